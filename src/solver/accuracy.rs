//! The error of `x` itself, for when its residual does not vouch for it.
//!
//! That is so when rounding keeps the residual above the tolerance, when the tolerance is loose, and when some rows
//! are so much larger than others that a small residual says nothing of the small ones. Other solves skip all this.

use super::Structure;
use super::correction::{Candidate, Improver};
use super::failure::{CHECK_THE_PROBLEM, Failure};
use super::monitor::End;
use crate::error::Result;
use crate::sparse::{C64, Matrix, largest, norm, plus_scaled};

/// An answer whose estimated relative error is larger is refused.
const LARGEST_ERROR: f64 = 3e-3;
/// An error below this is never worth a note or more iterations.
const HARMLESS_ERROR: f64 = 1e-6;
/// On a sound problem the error stays within this many tolerances.
const ERROR_OVER_TOLERANCE: f64 = 1e3;
/// A tolerance above this can be met before the iteration has carried the data across the mesh.
const LOOSE_TOLERANCE: f64 = 1e-6;
/// The tolerance times the contrast, from which the large rows can hide all that the small ones say.
const HIDING_CONTRAST: f64 = 1e-3;
/// From this contrast on, a region that conducts almost perfectly is the likely cause of trouble.
const CONDUCTOR_CONTRAST: f64 = 1e7;
/// A residual within this many roundings of its row's terms is noise.
const NOISE: f64 = 10.0;
/// What a correction or an estimate must reduce its residual by, so that its size can be believed.
const TELLING_REDUCTION: f64 = 1e-3;
const MOST_SETTLING_PASSES: usize = 8;

/// The relative error that the user of this tolerance expects at most.
fn expected_error(tolerance: f64) -> f64 {
    (ERROR_OVER_TOLERANCE * tolerance).clamp(HARMLESS_ERROR, LARGEST_ERROR)
}

/// The residual that rounding alone may leave, beside terms of this size.
pub fn noise(terms: f64) -> f64 {
    NOISE * f64::EPSILON * terms
}

fn has_hiding_rows(matrix: &Matrix, tolerance: f64) -> bool {
    tolerance * matrix.row_sizes().contrast() > HIDING_CONTRAST
}

/// Whether a residual within the tolerance may leave `x` wrong.
pub fn is_doubtful(matrix: &Matrix, structure: &Structure, tolerance: f64) -> bool {
    structure.one_unit && (tolerance > LOOSE_TOLERANCE || has_hiding_rows(matrix, tolerance))
}

/// Looks further into an answer whose iterations ended as given, if there is cause. Returns how the solve ends after
/// all, and the error from rounding if it was estimated.
pub fn scrutinise(improver: &mut Improver, best: &mut Candidate, end: End) -> Result<(End, Option<f64>)> {
    let task = improver.task;
    let matrix = task.matrix;
    let tolerance = task.demand.tolerance;
    let doubtful = is_doubtful(matrix, task.structure, tolerance);
    if !(improver.is_at_floor || (end == End::Reached && doubtful)) {
        return Ok((end, None));
    }
    let mut unsettled = 0.0;
    if doubtful {
        match settle(improver, best)? {
            Ok(last_change) => unsettled = last_change,
            Err(end) => return Ok((end, None)),
        }
    }
    // The condition number is at most about the contrast times the square of the mesh's width in nodes.
    let width_squared = (matrix.rows() as f64).powi(if task.structure.dimension == Some(1) { 2 } else { 1 });
    let worst_case = f64::EPSILON * matrix.row_sizes().contrast() * width_squared;
    if best.relative <= tolerance && worst_case.max(unsettled) <= expected_error(tolerance) {
        return Ok((End::Reached, None));
    }
    let mut estimate = rounding_error(improver, &best.x)?;
    if doubtful && worst_case > LARGEST_ERROR && estimate.is_ok_and(|error| error <= LARGEST_ERROR) {
        // Rounding can tie a conductor to zero, where it leaves no terms for the first estimate to see.
        estimate = match conductor_leak(improver)? {
            Ok(leak) if leak <= LARGEST_ERROR => estimate,
            other => other,
        };
    }
    Ok(match estimate {
        Ok(error) => (End::Reached, Some(error.max(unsettled))),
        Err(end) => (end, None),
    })
}

/// The norm of what stands out of each row's own noise.
fn significant_residual(matrix: &Matrix, candidate: &Candidate) -> f64 {
    let terms = matrix.term_sizes(&candidate.x);
    let width = matrix.field.width();
    let mut significant = candidate.residual.clone();
    for (index, value) in significant.iter_mut().enumerate() {
        *value = (value.abs() - noise(terms[index / width])).max(0.0);
    }
    norm(&significant)
}

/// Corrects until the small rows are met too and a correction barely moves `x`. Returns the relative change that
/// rounding still makes in each correction, or how the iterations failed.
fn settle(improver: &mut Improver, best: &mut Candidate) -> Result<Result<f64, End>> {
    let matrix = improver.task.matrix;
    let tolerance = improver.task.demand.tolerance;
    let mut significant = significant_residual(matrix, best);
    let mut moves = tolerance > LOOSE_TOLERANCE;
    for _ in 0..MOST_SETTLING_PASSES {
        // The residual that an error of the tolerance's size would leave in the smallest rows.
        let allowed = tolerance * matrix.row_sizes().least * norm(&best.x);
        let hides = has_hiding_rows(matrix, tolerance) && significant > allowed;
        if best.relative == 0.0 || !(hides || moves) {
            return Ok(Ok(0.0));
        }
        let needed = if hides { 0.5 * allowed / (best.relative * improver.scale) } else { 1.0 };
        let (next, end) = improver.correct(best, needed.clamp(f64::EPSILON, TELLING_REDUCTION))?;
        let change = largest(&plus_scaled(&next.x, -1.0, &best.x)) / largest(&next.x);
        let next_significant = significant_residual(matrix, &next);
        let gains = next_significant < 0.5 * significant;
        moves = change > expected_error(tolerance);
        if end != End::Reached && !gains {
            // Noise is all that is left to iterate on, and on a singular matrix it has no solution.
            let is_solved = significant == 0.0 && end != End::TimedOut;
            return Ok(if is_solved { Ok(0.0) } else { Err(end) });
        }
        if !gains {
            return Ok(Ok(change));
        }
        *best = next;
        significant = next_significant;
        if end != End::Reached && (improver.is_spent() || end == End::TimedOut) {
            return Ok(Err(end));
        }
    }
    Ok(Err(End::Stalled))
}

/// How far `x` moves if each row's entries are rounded so that they all push it one way, as those of like cells do.
/// No solver can win that back, since the assembled entries themselves are rounded.
fn rounding_error(improver: &mut Improver, x: &[f64]) -> Result<Result<f64, End>> {
    let matrix = improver.task.matrix;
    let field = improver.task.matrix.field;
    let size = largest(x);
    let mut push: Vec<C64> = Vec::with_capacity(matrix.rows());
    for (row, terms) in matrix.term_sizes(x).into_iter().enumerate() {
        let value = field.get(x, row);
        let direction = if value == C64::ZERO { C64::ONE } else { value / value.norm() };
        push.push(direction * (0.5 * f64::EPSILON * terms / size));
    }
    Ok(response(improver, push, TELLING_REDUCTION)?.map(|moved| largest(&moved)))
}

/// The share of its potential that any good conductor may lose through the rounding of its rows.
fn conductor_leak(improver: &mut Improver) -> Result<Result<f64, End>> {
    let sizes = improver.task.matrix.row_sizes();
    let width = improver.task.matrix.field.width();
    // A leak as large as the smallest row is fatal already, and a larger one would only hide the others.
    let leaks = sizes.each.iter().map(|size| (0.5 * f64::EPSILON * size).min(sizes.least).into()).collect();
    Ok(response(improver, leaks, TELLING_REDUCTION.powi(2))?.map(|moved| {
        let rows = moved.chunks(width).zip(&sizes.each);
        let conductors = rows.filter(|&(_, &size)| size >= CONDUCTOR_CONTRAST * sizes.least);
        conductors.flat_map(|(parts, _)| parts).fold(0.0, |most, part| part.abs().max(most))
    }))
}

/// `A^-1 push`, roughly. Values that are not finite become the largest that are.
fn response(improver: &mut Improver, mut push: Vec<C64>, reduction: f64) -> Result<Result<Vec<f64>, End>> {
    if improver.task.structure.anchor.is_some() {
        // A matrix that is singular by a constant can answer only what sums to zero.
        let mean = push.iter().sum::<C64>() / push.len() as f64;
        push.iter_mut().for_each(|value| *value -= mean);
    }
    let (mut moved, end) = improver.solve_aside(improver.task.matrix.field.flatten(push), reduction)?;
    moved.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = f64::MAX);
    Ok(if end == End::Reached { Ok(moved) } else { Err(end) })
}

/// The remedy, if the rows' sizes point to a nearly perfect conductor.
pub fn conductor_remedy(matrix: &Matrix, structure: &Structure) -> Option<String> {
    let contrast = matrix.row_sizes().contrast();
    (structure.dimension.is_some() && contrast >= CONDUCTOR_CONTRAST).then(|| {
        format!(
            "the equations differ in size by a factor of {contrast:.0e}, so give a nearly perfect conductor `floating` in place of its large `lambda`"
        )
    })
}

/// The ruling on an answer with this relative residual and estimated error: a note, none, or a refusal.
pub fn rule(
    matrix: &Matrix,
    structure: &Structure,
    tolerance: f64,
    residual: f64,
    error: f64,
) -> Result<Option<String>, Failure> {
    if error > LARGEST_ERROR {
        let by = if error < 1.0 { format!("{error:.0e} of its size") } else { "more than its size".to_owned() };
        let cause = format!("f64 rounding may make the answer wrong by {by}, at a residual of {residual:.1e}");
        let remedy = conductor_remedy(matrix, structure).unwrap_or_else(|| match structure.dimension {
            Some(_) => format!(
                "{CHECK_THE_PROBLEM}, make a nearly perfect conductor `floating`, or use fewer cells of a higher order"
            ),
            None => format!("the matrix is singular or nearly so; {CHECK_THE_PROBLEM}"),
        });
        // Another method may find a small solution of a bare singular matrix where this one found a huge one.
        return Err(Failure { is_final: structure.dimension.is_some(), ..Failure::no_solution(cause, &remedy) });
    }
    if residual > tolerance && tolerance < f64::EPSILON {
        let cause = format!("f64 rounding stops the residual at {residual:.1e} (tolerance {tolerance:.1e})");
        let remedy = "no arithmetic of 16 digits meets such a tolerance, so set `solver.tolerance` to 1e-14 or more";
        return Err(Failure { is_final: true, ..Failure::no_solution(cause, remedy) });
    }
    let estimate = format!("the answer's error is estimated at {error:.0e} of its size");
    Ok(if residual > tolerance {
        Some(format!("f64 rounding sets a floor of {residual:.1e} on the residual, above the tolerance; {estimate}"))
    } else {
        (error > expected_error(tolerance))
            .then(|| format!("f64 rounding limits this ill-conditioned system; {estimate}"))
    })
}
