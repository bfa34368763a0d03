//! The loop around every method: correct the answer until its true f64 residual meets the tolerance, and then look for
//! what that residual may hide.

pub mod accuracy;
mod corrections;
pub mod gauge;
mod offset;
mod small_rows;

pub use corrections::{Criterion, Task};

use crate::error::Result;
use crate::solver::methods::corrector::{BEST_F64_REDUCTION, Corrector};
use crate::solver::methods::monitor::Termination;
use corrections::{Corrections, Iterate};
use gauge::GaugeProblem;
use offset::Offset;

/// A method has stalled when more than this many corrections have failed to halve the residual.
const MOST_POOR_CORRECTIONS: usize = 2;

pub struct Outcome {
    pub end: Termination,
    /// The true relative residual of `x`.
    pub residual: f64,
    /// What the residual's entries sum to.
    pub net_residual: f64,
    /// The relative residual after each iteration, as the method estimated it.
    pub history: Vec<f64>,
    /// By what factor the residual fell, in decimal digits.
    pub digits_gained: f64,
    /// The iterations in `history`, and those that were spent on estimating the error.
    pub iterations: usize,
    /// The residual is above the tolerance, but within the rounding of its own terms.
    pub is_at_floor: bool,
    /// The error that rounding leaves in `x`, relative to its largest entry, if there was cause to estimate it.
    pub rounding_error: Option<f64>,
}

/// Improves `x` until it meets the task's criterion or no longer gets better.
pub fn refine(
    task: &Task,
    x: &mut Vec<f64>,
    corrector: &mut dyn Corrector,
    gauge: Option<&mut GaugeProblem>,
) -> Result<Outcome> {
    let mut correct_gauge = gauge.map(|gauge| |x: &mut [f64]| gauge.correct(x, task.deadline));
    let mut corrections = Corrections::new(task, corrector);
    if let Some(correct_gauge) = &mut correct_gauge {
        corrections.correct_gauge = Some(correct_gauge);
    }
    let mut best = corrections.evaluate(std::mem::take(x));
    let first_residual = best.relative.min(1.0);
    let verdict = iterate_and_check(&mut corrections, &mut best);
    // The caller goes on from the best answer even if a device has failed.
    *x = best.x;
    let Verdict { end, is_at_floor, rounding_error } = verdict?;
    let width = task.matrix.field.width();
    let sum_of_part = |part: usize| best.residual.iter().skip(part).step_by(width).sum::<f64>().abs();
    Ok(Outcome {
        end,
        residual: best.relative,
        net_residual: (0..width).map(sum_of_part).sum(),
        history: corrections.history,
        digits_gained: (first_residual / best.relative.max(BEST_F64_REDUCTION)).log10().max(0.0),
        iterations: corrections.iterations,
        is_at_floor,
        rounding_error,
    })
}

/// The fields are those of [`Outcome`].
struct Verdict {
    end: Termination,
    is_at_floor: bool,
    rounding_error: Option<f64>,
}

fn iterate_and_check(corrections: &mut Corrections, best: &mut Iterate) -> Result<Verdict> {
    let task = corrections.task;
    // A guess that is worse than zero, or is not a number, is dropped.
    let is_worth_keeping = best.relative <= 1.0;
    if !is_worth_keeping {
        *best = corrections.evaluate(vec![0.0; best.x.len()]);
    }
    if corrections.correct_gauge.is_some() {
        *best = corrections.complete(best.x.clone())?;
    }
    let mut tolerance = task.criterion.tolerance;
    if !task.criterion.residual_only
        && let Some(offset) = Offset::of(task)
    {
        tolerance = offset.tolerance;
        let constant = corrections.evaluate(offset.guess);
        if constant.relative < best.relative {
            *best = constant;
        }
    }
    let end = reach_tolerance(corrections, best, tolerance)?;
    corrections.observer = None;
    let has_given_up = !matches!(end, Termination::Converged | Termination::TimedOut | Termination::Interrupted);
    let is_at_floor =
        has_given_up && best.relative * corrections.scale <= accuracy::noise(task.matrix.term_size(&best.x));
    if task.criterion.residual_only {
        return Ok(Verdict { end, is_at_floor, rounding_error: None });
    }
    if end == Termination::Converged && task.structure.one_unit {
        small_rows::improve(corrections, best, tolerance)?;
    }
    if task.structure.dimension.is_none() && (end == Termination::Converged || is_at_floor) {
        let end = small_rows::meet_scaled_tolerance(corrections, best)?;
        if end != Termination::Converged {
            return Ok(Verdict { end, is_at_floor: false, rounding_error: None });
        }
    }
    let (end, rounding_error) = accuracy::check(corrections, best, end, is_at_floor)?;
    Ok(Verdict { end, is_at_floor, rounding_error })
}

fn reach_tolerance(corrections: &mut Corrections, best: &mut Iterate, tolerance: f64) -> Result<Termination> {
    let aim = corrections.task.criterion.aim * tolerance;
    let mut poor_corrections = 0;
    while best.relative > tolerance {
        let (next, end) = corrections.correct(best, aim / best.relative)?;
        let is_better = next.relative < best.relative;
        if next.relative > 0.5 * best.relative {
            poor_corrections += 1;
        }
        if is_better {
            *best = next;
        }
        let gives_up = !is_better
            || poor_corrections > MOST_POOR_CORRECTIONS
            || corrections.is_out_of_iterations()
            || matches!(end, Termination::TimedOut | Termination::Interrupted);
        if gives_up && best.relative > tolerance {
            return Ok(corrections.failure(end));
        }
    }
    Ok(Termination::Converged)
}
