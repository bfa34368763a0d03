//! Plots of histories and of convergence.

use super::{Curve, Panel};
use crate::analysis::compare::Run;
use crate::analysis::converge::Study;
use crate::analysis::report::{AdaptReport, AdaptStep, Figure, Report};
use crate::output::series::TimeHistory;
use crate::output::summary::{NORM_NAMES, run_name, solver_name};
use crate::text::show_point;

const MOST_RESULTS: usize = 7;

fn history(name: String, residuals: &[f64]) -> Curve {
    let kept = residuals
        .iter()
        .enumerate()
        .filter(|(index, _)| index % residuals.len().div_ceil(2000) == 0 || index + 1 == residuals.len());
    Curve {
        name,
        points: kept.map(|(iteration, &residual)| [iteration as f64, residual]).collect(),
        ..Curve::default()
    }
}

fn residual_panel(title: &str, curves: Vec<Curve>) -> Panel {
    Panel::of_curves(title, ["iteration", "relative residual"], [false, true], curves)
}

/// The nonlinear iteration's residuals and the last linear system's, where there are any.
pub fn solve_history(report: &Report) -> Vec<Panel> {
    let solver = &report.solver;
    let nonlinear = report.nonlinear.iter().map(|nonlinear| (nonlinear.method.to_owned(), nonlinear.history.clone()));
    let linear = (!solver.history.is_empty()).then(|| (solver_name(solver), [&[1.0], &solver.history[..]].concat()));
    nonlinear
        .chain(linear)
        .map(|(name, residuals)| {
            residual_panel(&format!("Residual of {name}"), vec![history(String::new(), &residuals)])
        })
        .collect()
}

/// The probes of a transient run on one panel, and each result or total that is not always zero on its own.
pub fn histories(trace: &TimeHistory, report: &Report) -> Vec<Panel> {
    if trace.rows.is_empty() {
        return Vec::new();
    }
    let curve = |column: usize, name: String| Curve {
        name,
        points: trace.rows.iter().map(|(time, values)| [*time, values[column]]).collect(),
        ..Curve::default()
    };
    let probes = report.probes.iter().enumerate().map(|(column, probe)| curve(column, show_point(&probe.at)));
    let at_probes = report
        .probes
        .first()
        .map(|first| Panel::of_curves("Probes", ["t", &TimeHistory::followed(first).0], [false; 2], probes.collect()));
    let figures =
        trace.figures.iter().zip(report.probes.len()..).map(|(name, column)| (name, curve(column, String::new())));
    let moving = figures.filter(|(_, curve)| curve.points.iter().any(|point| point[1] != 0.0));
    let panels =
        moving.take(MOST_RESULTS).map(|(name, curve)| Panel::of_curves(name, ["t", ""], [false; 2], vec![curve]));
    at_probes.into_iter().chain(panels).collect()
}

/// The estimated error, and how each result settled, against the unknowns.
pub fn adaptation(AdaptReport { steps, .. }: &AdaptReport) -> Vec<Panel> {
    let curve = |name: &str, value: &dyn Fn(&AdaptStep) -> f64| Curve {
        name: name.to_owned(),
        points: steps.iter().map(|step| [step.dofs as f64, value(step)]).collect(),
        ..Curve::default()
    };
    let estimates = vec![curve("", &|step| step.estimate)];
    let mut panels =
        vec![Panel::of_curves("Estimated error", ["unknowns", "relative, in the energy norm"], [true; 2], estimates)];
    for (index, (name, figure)) in steps.last().iter().flat_map(|last| last.results.iter().enumerate()) {
        let parts = |step: &AdaptStep| match step.results.get(index).map(|result| result.1) {
            Some(Figure::Periodic { mean, sin, cos }) => [mean, sin.hypot(cos)],
            other => [other.map_or(f64::NAN, Figure::value), 0.0],
        };
        // A pure oscillation has a mean of rounding size, so its amplitude is plotted.
        let [mean, amplitude] = steps.last().map_or([0.0; 2], parts);
        let curves = match figure {
            Figure::Periodic { .. } if amplitude > 1e9 * mean.abs() => vec![curve("amplitude", &|step| parts(step)[1])],
            Figure::Periodic { .. } => vec![curve("mean", &|step| parts(step)[0])],
            Figure::Real(_) => vec![curve("", &|step| parts(step)[0])],
        };
        panels.push(Panel::of_curves(name, ["unknowns", ""], [true, false], curves));
    }
    panels
}

/// A direct solver has no history, so it shows as one step down to its residual.
pub fn comparison(runs: &[Run]) -> Panel {
    let residuals =
        |run: &Run| Some(run.history()).filter(|history| history.len() > 1).unwrap_or(vec![1.0, run.solver.residual]);
    residual_panel("Residual histories", runs.iter().map(|run| history(run_name(run), &residuals(run))).collect())
}

pub fn convergence(study: &Study) -> Panel {
    let curve = |(norm, name): (usize, &&str)| {
        let order = study.levels.last().and_then(|level| level.orders.to_array()[norm]);
        let points = study
            .levels
            .iter()
            .zip(0..)
            .map(|(level, index)| [0.5f64.powi(index), level.errors.to_array()[norm]])
            .collect();
        Curve {
            name: order.map_or(name.to_string(), |order| format!("{name}, order {order:.2}")),
            points,
            ..Curve::default()
        }
    };
    let labels = ["step, as a share of the first level's", if study.estimated { "estimated error" } else { "error" }];
    Panel::of_curves("Convergence", labels, [true; 2], NORM_NAMES.iter().enumerate().map(curve).collect())
}
