//! `[adapt]`: solves, estimates the error in the energy norm, and refines until that meets a tolerance.

use super::answer::SolveOptions;
use super::refinement::{Goal, Grading, Refined, refine_locally};
use super::report::{AdaptReport, AdaptStep, Seconds, timed};
use super::results::CompiledResults;
use super::{Prepared, Snapshot, Solved};
use crate::error::{Result, refuse};
use crate::progress::{self, Level};
use crate::text::show_number;
use std::sync::Arc;
use std::time::Instant;

const LEAST_GROWTH: f64 = 1.4;
const MOST_GROWTH: f64 = 2.5;
/// A round aims at this share of the tolerance, so that it is the last.
const AIM: f64 = 0.85;

#[derive(Clone, Debug)]
pub struct AdaptOptions {
    pub tolerance: f64,
    pub max_dofs: usize,
    pub origin: String,
}

/// Each cell's squared error, over the solution's squared energy norm.
fn squared_errors(snapshot: &Snapshot, options: &AdaptOptions) -> Result<Vec<f64>> {
    let Some(estimator) = snapshot.physics.error_estimator() else {
        refuse!("{}: these elements have no estimate of their error; remove this section", options.origin);
    };
    let errors = estimator.squared_errors(&snapshot.state(), &snapshot.recovery_space()?)?;
    if !errors.iter().sum::<f64>().is_finite() {
        refuse!(
            "{}: the error has no finite estimate; look for a formula that is not finite inside a cell",
            options.origin
        );
    }
    Ok(errors)
}

fn shortfall_note(outcome: &Refined, estimate: f64, options: &AdaptOptions) -> String {
    let reason = match outcome {
        Refined::AtRounding => {
            "the cells that hold the error are as small as rounding allows, so look for data that jump".to_owned()
        }
        _ => format!(
            "a finer mesh would pass `adapt.max_dofs` = {}; raise that, or `discretization.order`",
            options.max_dofs
        ),
    };
    format!("the estimated error is {}, above `adapt.tolerance`: {reason}", show_number(estimate, 3))
}

pub fn solve(first: &Prepared, options: &AdaptOptions) -> Result<Solved> {
    let started = Instant::now();
    if first.dofs() > options.max_dofs {
        refuse!(
            "{}: the first mesh has {} basis functions, which is past `max_dofs`; raise that, or start coarser",
            options.origin,
            first.dofs()
        );
    }
    let goal = Goal {
        estimate: AIM * options.tolerance,
        least_growth: LEAST_GROWTH,
        most_growth: MOST_GROWTH,
        max_dofs: options.max_dofs,
        grading: Grading::Gentle,
    };
    let mut prepared = first.clone();
    let mut guess = None;
    let mut steps = Vec::new();
    let mut earlier = Seconds::default();
    loop {
        let dofs = prepared.dofs();
        progress::report(Level::Refinement, || format!("mesh {}, {dofs} basis functions", steps.len() + 1));
        let compiled = CompiledResults::new(&prepared)?;
        let (answer, statistics) =
            prepared.answer(&prepared.job.settings, SolveOptions { guess, ..SolveOptions::default() }, None);
        let answer =
            answer.map_err(|error| error.with("dofs", dofs).with("adapt", serde_json::json!({ "steps": steps })))?;
        let errors = squared_errors(&answer.snapshot, options)?;
        let estimate = errors.iter().sum::<f64>().sqrt();
        let mut results = compiled.measure(&answer.snapshot.state())?;
        results.retain(|(_, figure)| figure.is_finite());
        steps.push(AdaptStep { dofs, estimate, results });

        let mut shortfall = None;
        if estimate > options.tolerance {
            match timed(&mut earlier.mesh, || refine_locally(&prepared, &errors, &goal))? {
                Refined::Finer(next, parents) => {
                    guess = Some(
                        answer.snapshot.coefficients_from_parents(next.equation().space(), |cell| Some(parents[cell])),
                    );
                    earlier.add_stages(&statistics.seconds);
                    drop(compiled);
                    prepared = *next;
                    continue;
                }
                stuck => shortfall = Some(shortfall_note(&stuck, estimate, options)),
            }
        }
        let mut solved = prepared.measure(Ok(answer), statistics, &compiled)?;
        let report = &mut solved.report;
        report.adapt = Some(AdaptReport { reached: shortfall.is_none(), estimate, steps });
        report.notes.extend(shortfall);
        report.seconds.add_stages(&earlier);
        report.seconds.mesh = first.seconds.mesh + earlier.mesh;
        report.seconds.total = first.seconds.mesh + first.seconds.assemble + started.elapsed().as_secs_f64();
        solved.snapshot.cell_errors = Arc::new(errors.into_iter().map(f64::sqrt).collect());
        return Ok(solved);
    }
}
