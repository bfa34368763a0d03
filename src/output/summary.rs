//! Reports as tables for a reader. The terminal, CSV and the HTML page all show these.

use super::table::{Cell, Table, printable};
use crate::analysis::compare::Run;
use crate::analysis::converge::Study;
use crate::analysis::report::{Components, Figure, Quantity, Range, Report, Seconds, Terminals, Verification};
use crate::limits::show_bytes;
use crate::solver::SolverReport;
use crate::text::{counted, show_number, show_point};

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
        if let Some(reason) = solver.device_reason.as_ref().filter(|_| solver.had_choice_of_device) {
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
        let Seconds { mesh, assemble, setup, compile, solve, total } = seconds;
        let compile = if *compile > 0.0 { format!("compile {compile:.3}, ") } else { String::new() };
        self.fact(
            "seconds",
            format!(
                "{total:.3} (read {mesh:.3}, assemble {assemble:.3}, set up {setup:.3}, {compile}solve {solve:.3})"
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

fn show(quantity: Quantity) -> String {
    match quantity {
        Quantity::Real(value) => show_number(value, DIGITS),
        Quantity::Harmonic { sin, cos } => format!(
            "{} sin {} {} cos",
            show_number(sin, DIGITS),
            if cos < 0.0 { '-' } else { '+' },
            show_number(cos.abs(), DIGITS)
        ),
    }
}

fn show_figure(figure: Figure) -> String {
    match figure {
        Figure::Real(value) => show_number(value, DIGITS),
        Figure::Periodic { mean, sin, cos } => {
            // What a signal lacks comes out as rounding.
            let size = mean.abs().max(sin.hypot(cos));
            let [mean, sin, cos] = [mean, sin, cos].map(|part| if part.abs() < 1e-12 * size { 0.0 } else { part });
            let harmonic = if sin == 0.0 && cos == 0.0 {
                String::new()
            } else {
                format!(", {}", show(Quantity::Harmonic { sin, cos }))
            };
            format!("mean {}{harmonic}", show_number(mean, DIGITS))
        }
    }
}

fn show_components<T: Copy>(values: &Components<T>, show: impl Fn(T) -> String) -> String {
    match values {
        Components::One(value) => show(*value),
        Components::Several(values) => {
            format!("({})", values.iter().copied().map(show).collect::<Vec<String>>().join(", "))
        }
    }
}

pub fn of_solve(report: &Report) -> Summary {
    let mut facts = Table::default();
    facts.fact(
        "mesh",
        format!(
            "{}D, {} nodes, {}, {} basis functions",
            report.dimension,
            report.nodes,
            counted(report.cells, "cell"),
            report.dofs
        ),
    );
    if let Some(time) = &report.time {
        facts.fact(
            "time",
            format!(
                "{} of {}{}; the values below are at t = {}",
                counted(time.steps, "step"),
                time.scheme,
                if time.rejected > 0 { format!(", and {} tried again shorter", time.rejected) } else { String::new() },
                show_number(time.end, DIGITS)
            ),
        );
    }
    if let Some(nonlinear) = &report.nonlinear {
        let most = if report.time.is_some() { "at most " } else { "" };
        let residual = nonlinear.history.last().unwrap_or(&0.0);
        facts.fact(
            "nonlinear",
            format!(
                "{}: {most}{}, residual {residual:.1e}",
                nonlinear.method,
                counted(nonlinear.iterations, "iteration")
            ),
        );
    }
    facts.solver_facts(&report.solver, report.verify, &report.seconds);
    let harmonic = matches!(report.integral, Quantity::Harmonic { .. });
    let Range { min, max, min_at, max_at } = &report.range;
    let [lowest, highest] = [(min, min_at), (max, max_at)]
        .map(|(value, at)| format!("{} at {}", show_number(*value, DIGITS), show_point(at)));
    let is_magnetic = !report.magnetics.is_empty();
    let (name, unit) = match (is_magnetic, report.dimension, harmonic) {
        (true, 3, _) => ("|B|", " (T)"),
        (true, ..) => ("potential", " (Wb/m)"),
        (.., true) => ("amplitude", ""),
        _ => ("range", ""),
    };
    facts.fact(name, format!("from {lowest} to {highest}{unit}"));
    if !is_magnetic {
        facts.fact("integral", show(report.integral));
        facts.fact(
            "norms",
            format!("L2 {}, H1 {}", show_number(report.norms.l2, DIGITS), show_number(report.norms.h1, DIGITS)),
        );
    }
    if let Some(adapt) = &report.adapt {
        let outcome = if adapt.reached { "reached" } else { "not reached" };
        facts.fact(
            "adapt",
            format!(
                "{outcome}: estimated error {} after {}",
                show_number(adapt.estimate, 3),
                counted(adapt.steps.len(), "solve")
            ),
        );
    }
    let mut modes = Table::new(
        ["mode", "eigenvalue", "frequency", "residual"]
            .map(String::from)
            .into_iter()
            .chain(report.results.iter().map(|own| own.0.clone())),
    );
    for (index, mode) in report.modes.iter().enumerate() {
        let figures = [
            (index + 1).into(),
            Cell::rounded(mode.eigenvalue, DIGITS),
            Cell::rounded(mode.frequency, DIGITS),
            Cell::small(Some(mode.residual)),
        ];
        modes.rows.push(
            figures.into_iter().chain(mode.results.iter().map(|own| Cell::rounded(own.1.value(), DIGITS))).collect(),
        );
    }
    let mut magnetics = Table::new(["magnetics", "value", "unit"]);
    for same in
        report.magnetics.chunk_by(|a, b| a.path == b.path).filter(|same| same.iter().any(|figure| !figure.is_nil))
    {
        let values = Components::new(same.iter().map(|figure| figure.value).collect(), same[0].component.is_some());
        magnetics.rows.push(vec![
            same[0].label(&[]).into(),
            show_components(&values, show).into(),
            same[0].unit.into(),
        ]);
    }
    if let Some(errors) = report.errors {
        facts.fact(
            "errors",
            format!("L2 {:.3e}, H1 {:.3e}, max {:.3e}, nodal {:.3e}", errors.l2, errors.h1, errors.max, errors.nodal),
        );
    }
    let mut probes =
        Table::new(if harmonic { &["probe", "u", "amplitude", "phase (rad)"][..] } else { &["probe", "u", "grad"] });
    let mut moments = Table::new(["probe", "t", "u", "grad"]);
    let mut fields = Table::new(["probe", "field", "value"]);
    for probe in &report.probes {
        for (name, values, unit) in &probe.physical {
            let value = format!("{} {unit}", show_components(values, show));
            fields.rows.push(vec![show_point(&probe.at).into(), name.as_str().into(), value.into()]);
        }
        for (name, values) in &probe.fields {
            fields.rows.push(vec![
                show_point(&probe.at).into(),
                name.as_str().into(),
                show_components(values, show_figure).into(),
            ]);
        }
    }
    for probe in report.probes.iter().filter(|_| !is_magnetic && report.modes.is_empty()) {
        let rest = match &probe.oscillation {
            Some(oscillation) => {
                vec![Cell::rounded(oscillation.amplitude, DIGITS), Cell::fixed(Some(oscillation.phase), 4)]
            }
            None => vec![show_point(&probe.grad.iter().map(|part| part.value()).collect::<Vec<f64>>()).into()],
        };
        probes.rows.push([vec![show_point(&probe.at).into(), show(probe.u).into()], rest].concat());
        for moment in probe.oscillation.iter().flat_map(|oscillation| &oscillation.times) {
            moments.rows.push(vec![
                show_point(&probe.at).into(),
                Cell::rounded(moment.t, DIGITS),
                Cell::rounded(moment.u, DIGITS),
                show_point(&moment.grad).into(),
            ]);
        }
    }
    let mut fluxes = Table::new(["boundary", "inflow (lambda du/dn)"]);
    report.fluxes.iter().for_each(|(name, flux)| fluxes.fact(name, show(*flux)));
    let mut floating = Table::new(["floating", "u"]);
    report.floating.iter().for_each(|(name, value)| floating.fact(name, show(*value)));
    let mut results = Table::new(["result", "value"]);
    report
        .results
        .iter()
        .filter(|_| report.modes.is_empty())
        .for_each(|(name, figure)| results.fact(name, show_figure(*figure)));
    let terminals = report.terminals.as_ref().map_or(Table::default(), |Terminals { names, matrix }| {
        let mut table = Table::new(["terminal".to_owned()].into_iter().chain(names.iter().cloned()));
        for (name, row) in names.iter().zip(matrix) {
            table.rows.push(
                [name.as_str().into()]
                    .into_iter()
                    .chain(row.iter().map(|&entry| Cell::rounded(entry, DIGITS)))
                    .collect(),
            );
        }
        table
    });
    Summary {
        notes: [&report.solver.notes[..], &report.notes].concat(),
        ..Summary::new(
            &report.title,
            vec![facts, probes, moments, fields, fluxes, floating, terminals, magnetics, modes, results],
        )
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
    let outer = ["nonlinear", "outer iterations"].into_iter().filter(|_| nonlinear);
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

/// Each number in a part of a report, with its dotted path.
pub fn numbers_in(value: &serde_json::Value) -> Vec<(String, f64)> {
    let children: Vec<(String, &serde_json::Value)> = match value {
        serde_json::Value::Object(entries) => entries.iter().map(|(key, child)| (key.clone(), child)).collect(),
        serde_json::Value::Array(items) => {
            items.iter().enumerate().map(|(index, child)| (index.to_string(), child)).collect()
        }
        leaf => return Vec::from_iter(leaf.as_f64().map(|number| (String::new(), number))),
    };
    let below = |(key, child): (String, _)| {
        numbers_in(child)
            .into_iter()
            .map(move |(path, number)| (if path.is_empty() { key.clone() } else { format!("{key}.{path}") }, number))
    };
    children.into_iter().flat_map(below).collect()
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
