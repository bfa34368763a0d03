//! The report of one solve, as tables for a reader.

use super::bars::Bars;
use super::summary::{DIGITS, Summary};
use super::table::{Cell, Table};
use crate::analysis::report::{Components, Quantity, Range, Report, Terminals};
use crate::text::{counted, show_number, show_point};

pub fn of_solve(report: &Report) -> Summary {
    let bars = Bars::of(report);
    let mut facts = how_it_was_solved(report);
    add_solution_facts(&mut facts, report, &bars);
    add_accuracy_facts(&mut facts, report);
    let tables = vec![
        facts,
        probe_values(report, &bars),
        probes_in_time(report, &bars),
        probe_fields(report, &bars),
        named_quantities(["boundary", "inflow (lambda du/dn)"], &report.fluxes, "fluxes", &bars),
        named_quantities(["floating", "u"], &report.floating, "floating", &bars),
        terminals(report, &bars),
        totals(report, &bars),
        modes(report, &bars),
        results(report, &bars),
    ];
    Summary { notes: [&report.solver.notes[..], &report.notes].concat(), ..Summary::new(&report.title, tables) }
}

fn how_it_was_solved(report: &Report) -> Table {
    let mut facts = Table::default();
    let Report { dimension, nodes, cells, dofs, .. } = report;
    facts.fact("mesh", format!("{dimension}D, {nodes} nodes, {}, {dofs} basis functions", counted(*cells, "cell")));
    if let Some(time) = &report.time {
        let steps = counted(time.steps, "step");
        let rejected =
            if time.rejected > 0 { format!(", and {} tried again shorter", time.rejected) } else { String::new() };
        let end = show_number(time.end, DIGITS);
        facts.fact("time", format!("{steps} of {}{rejected}; the values below are at t = {end}", time.scheme));
    }
    if let Some(nonlinear) = &report.nonlinear {
        let most = if report.time.is_some() { "at most " } else { "" };
        let iterations = counted(nonlinear.iterations, "iteration");
        let residual = nonlinear.history.last().unwrap_or(&0.0);
        facts.fact("nonlinear", format!("{}: {most}{iterations}, residual {residual:.1e}", nonlinear.method));
    }
    facts.solver_facts(&report.solver, report.verify, &report.seconds);
    facts
}

fn add_solution_facts(facts: &mut Table, report: &Report, bars: &Bars) {
    let Range { min, max, min_at, max_at } = &report.range;
    let lowest = format!("{} at {}", show_number(*min, DIGITS), show_point(min_at));
    let highest = format!("{} at {}", show_number(*max, DIGITS), show_point(max_at));
    let words = &report.words;
    let unit = if words.unit.is_empty() { String::new() } else { format!(" ({})", words.unit) };
    facts.fact(words.range, format!("from {lowest} to {highest}{unit}"));
    if words.main_field.is_none() {
        facts.fact("integral", bars.quantity(report.integral, "integral"));
        facts.fact(
            "norms",
            format!("L2 {}, H1 {}", show_number(report.norms.l2, DIGITS), show_number(report.norms.h1, DIGITS)),
        );
    }
}

fn add_accuracy_facts(facts: &mut Table, report: &Report) {
    let outcome = |reached: bool| if reached { "reached" } else { "not reached" };
    if let Some(adapt) = &report.adapt {
        let estimate = show_number(adapt.estimate, 3);
        let solves = counted(adapt.steps.len(), "solve");
        facts.fact("adapt", format!("{}: estimated error {estimate} after {solves}", outcome(adapt.reached)));
    }
    if let Some(errors) = report.errors {
        facts.fact(
            "errors",
            format!("L2 {:.3e}, H1 {:.3e}, max {:.3e}, nodal {:.3e}", errors.l2, errors.h1, errors.max, errors.nodal),
        );
    }
    if report.suggests_check {
        facts.fact("accuracy", "not checked, since the job is large; --check would give each figure an error bar");
    }
    if let Some(accuracy) = &report.accuracy
        && let (Some(reached), Some(last)) = (accuracy.reached, accuracy.steps.last())
    {
        let solves = counted(accuracy.steps.len(), "solve");
        let widest = last
            .error
            .map_or(String::new(), |share| format!("; the widest error bar is {}%", show_number(100.0 * share, 2)));
        facts.fact("accuracy", format!("{} after {solves}, at order {}{widest}", outcome(reached), last.order));
    }
}

fn probe_values(report: &Report, bars: &Bars) -> Table {
    let is_harmonic = matches!(report.integral, Quantity::Harmonic { .. });
    let mut table =
        Table::new(if is_harmonic { &["probe", "u", "amplitude", "phase (rad)"][..] } else { &["probe", "u", "grad"] });
    if report.words.main_field.is_some() || !report.modes.is_empty() {
        return table;
    }
    for (index, probe) in report.probes.iter().enumerate() {
        let path = |key: &str| format!("probes.{index}.{key}");
        let mut row: Vec<Cell> = vec![show_point(&probe.at).into(), bars.quantity(probe.u, &path("u")).into()];
        if let Some(oscillation) = &probe.oscillation {
            row.push(bars.cell(oscillation.amplitude, &path("amplitude")));
            let has_bar = bars.get(&path("phase")).is_some();
            row.push(if has_bar {
                bars.cell(oscillation.phase, &path("phase"))
            } else {
                Cell::fixed(Some(oscillation.phase), 4)
            });
        } else {
            row.push(gradient(probe.grad.iter().map(|part| part.value()).collect(), &path("grad"), bars));
        }
        table.rows.push(row);
    }
    table
}

fn gradient(components: Vec<f64>, path: &str, bars: &Bars) -> Cell {
    if bars.get(&format!("{path}.0")).is_none() {
        return show_point(&components).into();
    }
    bars.components(&Components::Several(components), path, Bars::number).into()
}

/// A harmonic solution at `output.times`.
fn probes_in_time(report: &Report, bars: &Bars) -> Table {
    let mut table = Table::new(["probe", "t", "u", "grad"]);
    if report.words.main_field.is_some() {
        return table;
    }
    for (index, probe) in report.probes.iter().enumerate() {
        for (time, moment) in probe.oscillation.iter().flat_map(|oscillation| oscillation.times.iter().enumerate()) {
            let path = format!("probes.{index}.times.{time}");
            table.rows.push(vec![
                show_point(&probe.at).into(),
                Cell::rounded(moment.t, DIGITS),
                bars.cell(moment.u, &format!("{path}.u")),
                gradient(moment.grad.clone(), &format!("{path}.grad"), bars),
            ]);
        }
    }
    table
}

fn probe_fields(report: &Report, bars: &Bars) -> Table {
    let mut table = Table::new(["probe", "field", "value"]);
    for (index, probe) in report.probes.iter().enumerate() {
        let mut add =
            |name: &str, value: String| table.rows.push(vec![show_point(&probe.at).into(), name.into(), value.into()]);
        for (name, values, unit) in &probe.physical {
            add(name, format!("{} {unit}", bars.components(values, &format!("probes.{index}.{name}"), Bars::quantity)));
        }
        for (name, values) in &probe.fields {
            add(name, bars.components(values, &format!("probes.{index}.fields.{name}"), Bars::figure));
        }
    }
    table
}

/// `section` is where they stand in the report.
fn named_quantities(header: [&str; 2], quantities: &[(String, Quantity)], section: &str, bars: &Bars) -> Table {
    let mut table = Table::new(header);
    for (name, quantity) in quantities {
        table.fact(name, bars.quantity(*quantity, &format!("{section}.{name}")));
    }
    table
}

fn terminals(report: &Report, bars: &Bars) -> Table {
    let Some(Terminals { names, matrix }) = &report.terminals else { return Table::default() };
    let mut table = Table::new(["terminal"].into_iter().chain(names.iter().map(String::as_str)));
    for (row, (name, entries)) in names.iter().zip(matrix).enumerate() {
        let cells = entries
            .iter()
            .enumerate()
            .map(|(column, &entry)| bars.cell(entry, &format!("terminals.matrix.{row}.{column}")));
        table.rows.push([name.as_str().into()].into_iter().chain(cells).collect());
    }
    table
}

/// Those of the physics, under its name.
fn totals(report: &Report, bars: &Bars) -> Table {
    let Some(first) = report.totals.first() else { return Table::default() };
    let mut table = Table::new([first.path[0].as_str(), "value", "unit"]);
    for components in report.totals.chunk_by(|a, b| a.path == b.path) {
        if components.iter().all(|component| component.is_nil) {
            continue;
        }
        let total = &components[0];
        let values =
            Components::new(components.iter().map(|component| component.value).collect(), total.component.is_some());
        let shown = bars.components(&values, &total.path.join("."), Bars::quantity);
        table.rows.push(vec![total.label(&[]).into(), shown.into(), total.unit.into()]);
    }
    table
}

fn modes(report: &Report, bars: &Bars) -> Table {
    let names = report.results.iter().map(|(name, _)| name.as_str());
    let mut table = Table::new(["mode", "eigenvalue", "frequency", "residual"].into_iter().chain(names));
    for (index, mode) in report.modes.iter().enumerate() {
        let mut row = vec![
            (index + 1).into(),
            bars.cell(mode.eigenvalue, &format!("modes.{index}.eigenvalue")),
            bars.cell(mode.frequency, &format!("modes.{index}.frequency")),
            Cell::small(Some(mode.residual)),
        ];
        row.extend(
            mode.results
                .iter()
                .map(|(name, figure)| bars.cell(figure.value(), &format!("modes.{index}.results.{name}"))),
        );
        table.rows.push(row);
    }
    table
}

/// With modes, each has its own in their table.
fn results(report: &Report, bars: &Bars) -> Table {
    let mut table = Table::new(["result", "value"]);
    if report.modes.is_empty() {
        for (name, figure) in &report.results {
            table.fact(name, bars.figure(*figure, &format!("results.{name}")));
        }
    }
    table
}
