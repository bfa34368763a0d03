//! Reports as tables for a reader. The terminal, CSV and the HTML page all show these.

use super::table::{Cell, Table, printable};
use crate::analysis::compare::Run;
use crate::analysis::converge::Study;
use crate::analysis::report::{Seconds, Verification, numbers_in};
use crate::limits::show_bytes;
use crate::solver::SolverReport;
use crate::text::counted;

pub use super::solve_summary::of_solve;

pub const DIGITS: usize = 7;

/// A title, tables and notes.
#[derive(Default)]
pub struct Summary {
    pub title: String,
    pub tables: Vec<Table>,
    pub notes: Vec<String>,
}

impl Summary {
    pub fn new(title: impl Into<String>, tables: Vec<Table>) -> Self {
        Self {
            title: title.into(),
            tables: tables.into_iter().filter(|table| !table.rows.is_empty()).collect(),
            notes: Vec::new(),
        }
    }

    pub fn to_text(&self) -> String {
        let notes: String = self.notes.iter().map(|note| format!("note: {}\n", printable(note))).collect();
        let blocks: Vec<String> =
            self.tables.iter().map(Table::to_text).chain((!notes.is_empty()).then_some(notes)).collect();
        format!("{}\n{}", printable(&self.title), blocks.join("\n"))
    }
}

impl Table {
    /// Adds a row to a list of names and values.
    pub fn fact(&mut self, name: &str, value: impl Into<Cell>) {
        self.rows.push(vec![name.into(), value.into()]);
    }

    pub fn solver_facts(&mut self, solver: &SolverReport, verify: Option<Verification>, seconds: &Seconds) {
        let iterations = if solver.method.is_direct() && solver.iterations == 0 {
            String::new()
        } else {
            counted(solver.iterations, "iteration") + ", "
        };
        let systems = if solver.solves > 1 { format!("{} systems, ", solver.solves) } else { String::new() };
        self.fact(
            "solver",
            format!("{}: {systems}{iterations}true residual {:.1e}", solver_name(solver), solver.residual),
        );
        if solver.had_choice_of_device
            && let Some(reason) = solver.device_reason.as_ref()
        {
            self.fact("device", format!("{}: {reason}", solver.device));
        }
        if let Some(gpu) = &solver.gpu {
            let [uploaded, downloaded] =
                [gpu.bytes_uploaded, gpu.bytes_downloaded].map(|bytes| show_bytes(bytes as f64));
            self.fact(
                "gpu",
                format!(
                    "{}: {} dispatches, {}, {uploaded} uploaded, {downloaded} downloaded",
                    gpu.adapter,
                    gpu.dispatches,
                    counted(gpu.readbacks as usize, "read-back")
                ),
            );
        }
        if let Some(verify) = verify {
            self.fact("verified", format!("the plain reference differs by {:.1e}", verify.difference));
        }
        let Seconds { mesh, assemble, setup, compile, solve, check, total } = seconds;
        let check = if *check > 0.0 { format!(", check {check:.3}") } else { String::new() };
        let compile = if *compile > 0.0 { format!("compile {compile:.3}, ") } else { String::new() };
        self.fact(
            "seconds",
            format!(
                "{total:.3} (read {mesh:.3}, assemble {assemble:.3}, set up {setup:.3}, {compile}solve {solve:.3}{check})"
            ),
        );
    }
}

pub fn solver_name(solver: &SolverReport) -> String {
    if let Some(other) = &solver.external {
        format!("{} + {} ({}, {})", other.method, other.preconditioner, other.device, counted(other.ranks, "rank"))
    } else if solver.method.is_krylov() {
        format!("{} + {} ({}, {})", solver.method, solver.preconditioner, solver.device, solver.precision)
    } else {
        solver.method.to_string()
    }
}

pub fn sweep_value(value: &serde_json::Value) -> Cell {
    match value {
        serde_json::Value::String(text) => text.as_str().into(),
        number => Cell::rounded(number.as_f64().unwrap_or_default(), DIGITS),
    }
}

/// What tells one run from the others.
pub fn run_name(run: &Run) -> String {
    let swept = run.sweep.iter().map(|(key, value)| {
        format!("{}={}", key.rsplit('.').next().unwrap_or(key), value.to_string().trim_matches('"'))
    });
    let linear =
        if run.nonlinear.is_some() && run.solver.method.is_direct() { None } else { Some(solver_name(&run.solver)) };
    run.nonlinear
        .iter()
        .map(|nonlinear| nonlinear.method.to_owned())
        .chain(linear)
        .chain(swept)
        .collect::<Vec<_>>()
        .join(", ")
}

pub fn of_comparison(title: &str, runs: &[Run]) -> Summary {
    let swept = runs.first().map_or(&[][..], |run| &run.sweep).iter().map(|(key, _)| key.as_str());
    let nonlinear = runs.iter().any(|run| run.nonlinear.is_some());
    let outer = if nonlinear { vec!["nonlinear", "outer iterations"] } else { Vec::new() };
    let rest = [
        "solver",
        "preconditioner",
        "device",
        "precision",
        "setup s",
        "solve s",
        "iterations",
        "memory",
        "residual",
        "difference",
        "result",
    ];
    let mut table = Table::new(swept.chain(["unknowns"]).chain(outer).chain(rest));
    let mut notes = Vec::new();
    for run in runs {
        let solver = &run.solver;
        let mut row: Vec<Cell> =
            run.sweep.iter().map(|(_, value)| sweep_value(value)).chain([run.unknowns.into()]).collect();
        if nonlinear {
            row.extend(
                run.nonlinear
                    .as_ref()
                    .map_or(["".into(), "".into()], |outer| [outer.method.into(), outer.total_iterations.into()]),
            );
        }
        row.extend(
            [
                solver.method.to_string(),
                solver.preconditioner.to_string(),
                solver.device.to_string(),
                solver.precision.to_string(),
            ]
            .map(Cell::from),
        );
        row.extend([
            Cell::fixed(Some(run.seconds.setup), 4),
            Cell::fixed(Some(run.seconds.solve), 4),
            solver.iterations.into(),
        ]);
        let residual =
            run.nonlinear.as_ref().and_then(|outer| outer.history.last().copied()).unwrap_or(solver.residual);
        row.extend([
            Cell::Number(run.bytes as f64, show_bytes(run.bytes as f64)),
            Cell::small(Some(residual)),
            Cell::small(run.difference),
        ]);
        row.push(
            run.error
                .as_ref()
                .map_or("converged", |error| if error.contains("timed out") { "timed out" } else { "failed" })
                .into(),
        );
        table.rows.push(row);
        notes.extend(run.error.iter().chain(&solver.notes).map(|note| format!("{}: {note}", run_name(run))));
    }
    Summary { notes, ..Summary::new(title, vec![table]) }
}

pub const NORM_NAMES: [&str; 4] = ["L2", "H1", "max", "nodal"];

pub fn of_study(study: &Study) -> Summary {
    let steps = study.levels.iter().any(|level| level.steps.is_some()).then_some("steps".to_owned());
    let norms = NORM_NAMES.iter().flat_map(|name| [format!("{name} error"), format!("{name} order")]);
    let mut table = Table::new(["level", "cells", "dofs"].map(String::from).into_iter().chain(steps).chain(norms));
    for (index, level) in study.levels.iter().enumerate() {
        let errors = level
            .errors
            .to_array()
            .into_iter()
            .zip(level.orders.to_array())
            .flat_map(|(error, order)| [Cell::small(Some(error)), Cell::fixed(order, 2)]);
        table.rows.push(
            [index, level.cells, level.dofs].into_iter().chain(level.steps).map(Cell::from).chain(errors).collect(),
        );
    }
    let mut figures = Table::new(
        ["figure".to_owned()]
            .into_iter()
            .chain((0..study.levels.len()).map(|level| format!("level {level}")))
            .chain(["extrapolated".to_owned()]),
    );
    let by_level: Vec<_> =
        study.levels.iter().map(|level| &level.figures).chain([&study.extrapolated]).map(numbers_in).collect();
    for (name, _) in by_level[0].iter().filter(|(name, _)| !name.contains(".at.")) {
        let cell = |numbers: &Vec<(String, f64)>| {
            numbers.iter().find(|own| own.0 == *name).map_or("".into(), |own| Cell::rounded(own.1, DIGITS))
        };
        figures.rows.push([name.as_str().into()].into_iter().chain(by_level.iter().map(cell)).collect());
    }
    let note = "there is no `exact`, so the errors are estimated from the differences between successive levels";
    Summary {
        notes: Vec::from_iter(study.estimated.then(|| note.to_owned())),
        ..Summary::new(&study.title, vec![table, figures])
    }
}
