//! The error of `x` itself, for when its residual does not vouch for it.
//!
//! That is so when rounding keeps the residual above the tolerance, when the tolerance is loose, and when some rows
//! are so much larger than others that a small residual says nothing of the small ones. Other solves skip all this.

use super::corrections::{Corrections, Iterate};
use crate::error::{Cause, Error, Result};
use crate::solver::methods::monitor::Termination;
use crate::solver::methods::remedies::CHECK_THE_PROBLEM;
use crate::solver::structure::Structure;
use crate::sparse::{C64, Matrix, largest, norm, plus_scaled};

/// An answer whose estimated relative error is larger is refused.
const LARGEST_ERROR: f64 = 3e-3;
/// An error below this is never worth a note or more iterations.
const HARMLESS_ERROR: f64 = 1e-6;
/// On a sound problem the error stays within this many tolerances.
const ERROR_OVER_TOLERANCE: f64 = 1e3;
/// A tolerance above this can be met before the iteration has carried the data across the mesh.
const LOOSE_TOLERANCE: f64 = 1e-6;
/// If the tolerance times the contrast is above this, the large rows can hide the whole residual of the small ones.
const HIDING_CONTRAST: f64 = 1e-3;
/// From this contrast on, a region that conducts almost perfectly is the likely cause of trouble.
const CONDUCTOR_CONTRAST: f64 = 1e7;
/// A residual within this many roundings of its row's terms is noise.
const NOISE: f64 = 10.0;
/// A correction or an estimate must reduce its residual by this factor before its size can be believed.
const ESTIMATE_REDUCTION: f64 = 1e-3;
const MOST_SETTLING_PASSES: usize = 8;

pub const REDUCE_THE_CONTRAST: &str = "reduce the contrast between the materials";

/// The relative error that the user of this tolerance expects at most.
pub fn expected_error(tolerance: f64) -> f64 {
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

/// Corrects an answer further and estimates its error, if its residual does not vouch for it. `end` is how the iterations
/// ended. Returns how the solve ends after all, and the error from rounding if that was estimated.
pub fn check(
    corrections: &mut Corrections,
    best: &mut Iterate,
    end: Termination,
    is_at_floor: bool,
) -> Result<(Termination, Option<f64>)> {
    let task = corrections.task;
    let matrix = task.matrix;
    let tolerance = task.criterion.tolerance;
    let doubtful = is_doubtful(matrix, task.structure, tolerance);
    if !(is_at_floor || (end == Termination::Converged && doubtful)) {
        return Ok((end, None));
    }
    let mut unsettled = 0.0;
    if doubtful {
        match settle(corrections, best)? {
            Ok(last_change) => unsettled = last_change,
            Err(end) => return Ok((end, None)),
        }
    }
    // The condition number is at most about the contrast times the square of the mesh's width in nodes.
    let width_squared = (matrix.rows() as f64).powi(if task.structure.dimension == Some(1) { 2 } else { 1 });
    let worst_case = f64::EPSILON * matrix.row_sizes().contrast() * width_squared;
    if best.relative <= tolerance && worst_case.max(unsettled) <= expected_error(tolerance) {
        return Ok((Termination::Converged, None));
    }
    let mut estimate = rounding_error(corrections, &best.x)?;
    if doubtful && worst_case > LARGEST_ERROR && estimate.is_ok_and(|error| error <= LARGEST_ERROR) {
        // Rounding can tie a conductor to zero, where it leaves no terms for the first estimate to see.
        estimate = match conductor_leak(corrections)? {
            Ok(leak) if leak <= LARGEST_ERROR => estimate,
            other => other,
        };
    }
    Ok(match estimate {
        Ok(error) => (Termination::Converged, Some(error.max(unsettled))),
        Err(end) => (end, None),
    })
}

/// The norm of the residual after each row's own rounding noise is taken off.
fn significant_residual(matrix: &Matrix, iterate: &Iterate) -> f64 {
    let terms = matrix.term_sizes(&iterate.x);
    let width = matrix.field.width();
    let mut significant = iterate.residual.clone();
    for (index, value) in significant.iter_mut().enumerate() {
        *value = (value.abs() - noise(terms[index / width])).max(0.0);
    }
    norm(&significant)
}

/// Corrects until the small rows are met too and a correction barely moves `x`. Returns the relative change that
/// rounding still makes in each correction, or how the iterations failed.
fn settle(corrections: &mut Corrections, best: &mut Iterate) -> Result<Result<f64, Termination>> {
    let matrix = corrections.task.matrix;
    let tolerance = corrections.task.criterion.tolerance;
    let mut significant = significant_residual(matrix, best);
    let mut moves = tolerance > LOOSE_TOLERANCE;
    for _ in 0..MOST_SETTLING_PASSES {
        // The residual that an error of the tolerance's size would leave in the smallest rows.
        let allowed = tolerance * matrix.row_sizes().least * norm(&best.x);
        let hides = has_hiding_rows(matrix, tolerance) && significant > allowed;
        if best.relative == 0.0 || !(hides || moves) {
            return Ok(Ok(0.0));
        }
        let needed = if hides { 0.5 * allowed / (best.relative * corrections.scale) } else { 1.0 };
        let (next, end) = corrections.correct(best, needed.clamp(f64::EPSILON, ESTIMATE_REDUCTION))?;
        let change = largest(&plus_scaled(&next.x, -1.0, &best.x)) / largest(&next.x);
        let next_significant = significant_residual(matrix, &next);
        let gains = next_significant < 0.5 * significant;
        moves = change > expected_error(tolerance);
        if end != Termination::Converged && !gains {
            // Noise is all that is left to iterate on, and on a singular matrix it has no solution.
            let is_solved = significant == 0.0 && end != Termination::TimedOut;
            return Ok(if is_solved { Ok(0.0) } else { Err(end) });
        }
        if !gains {
            return Ok(Ok(change));
        }
        *best = next;
        significant = next_significant;
        if end != Termination::Converged && (corrections.is_out_of_iterations() || end == Termination::TimedOut) {
            return Ok(Err(end));
        }
    }
    Ok(Err(Termination::Stalled))
}

/// How far `x` moves if the rounding errors of all rows act in the same direction, as those of equal cells do.
/// No solver can win that back, since the assembled entries themselves are rounded.
fn rounding_error(corrections: &mut Corrections, x: &[f64]) -> Result<Result<f64, Termination>> {
    let matrix = corrections.task.matrix;
    let field = corrections.task.matrix.field;
    let size = largest(x);
    let mut perturbation: Vec<C64> = Vec::with_capacity(matrix.rows());
    for (row, terms) in matrix.term_sizes(x).into_iter().enumerate() {
        let value = field.get(x, row);
        let direction = if value == C64::ZERO { C64::ONE } else { value / value.norm() };
        perturbation.push(direction * (0.5 * f64::EPSILON * terms / size));
    }
    Ok(response(corrections, perturbation, ESTIMATE_REDUCTION)?.map(|moved| largest(&moved)))
}

/// The share of its potential that any good conductor may lose through the rounding of its rows.
fn conductor_leak(corrections: &mut Corrections) -> Result<Result<f64, Termination>> {
    let sizes = corrections.task.matrix.row_sizes();
    let width = corrections.task.matrix.field.width();
    // A leak as large as the smallest row is fatal already, and a larger one would only hide the others.
    let leaks = sizes.each.iter().map(|size| (0.5 * f64::EPSILON * size).min(sizes.least).into()).collect();
    Ok(response(corrections, leaks, ESTIMATE_REDUCTION.powi(2))?.map(|moved| {
        let rows = moved.chunks(width).zip(&sizes.each);
        let conductors = rows.filter(|&(_, &size)| size >= CONDUCTOR_CONTRAST * sizes.least);
        conductors.flat_map(|(parts, _)| parts).fold(0.0, |most, part| part.abs().max(most))
    }))
}

/// `A^-1 perturbation`, roughly. Values that are not finite become the largest that are.
fn response(
    corrections: &mut Corrections,
    mut perturbation: Vec<C64>,
    reduction: f64,
) -> Result<Result<Vec<f64>, Termination>> {
    if corrections.task.structure.anchor.is_some() {
        // A matrix that is singular by a constant can answer only what sums to zero.
        let mean = perturbation.iter().sum::<C64>() / perturbation.len() as f64;
        perturbation.iter_mut().for_each(|value| *value -= mean);
    }
    let (mut moved, end) = corrections.solve_other(corrections.task.matrix.field.flatten(perturbation), reduction)?;
    moved.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = f64::MAX);
    Ok(if end == Termination::Converged { Ok(moved) } else { Err(end) })
}

/// The ratio of the rows' sizes on a mesh, if it is so large that it is the likely cause of a failure.
pub fn harmful_contrast(matrix: &Matrix, structure: &Structure) -> Option<f64> {
    let contrast = matrix.row_sizes().contrast();
    (structure.dimension.is_some() && contrast >= CONDUCTOR_CONTRAST).then_some(contrast)
}

pub fn describe_contrast(contrast: f64) -> String {
    format!("the equations differ in size by a factor of {contrast:.0e}")
}

/// The refusal of an answer whose estimated error is too large.
fn refusal(matrix: &Matrix, structure: &Structure, residual: f64, error: f64) -> Error {
    let by = if error < 1.0 { format!("{error:.0e} of its size") } else { "more than its size".to_owned() };
    let statement = format!("f64 rounding may make the answer wrong by {by}, at a residual of {residual:.1e}");
    if let Some(contrast) = harmful_contrast(matrix, structure) {
        let statement = format!("{statement}, since {}", describe_contrast(contrast));
        Error::unsolved(Cause::Contrast, statement, REDUCE_THE_CONTRAST)
    } else if structure.dimension.is_some() {
        let remedy = format!("{CHECK_THE_PROBLEM}, {REDUCE_THE_CONTRAST}, or use fewer cells of a higher order");
        Error::unsolved(Cause::Rounding, statement, remedy)
    } else {
        Error::unsolved(Cause::Singular, statement, format!("the matrix is singular or nearly so; {CHECK_THE_PROBLEM}"))
    }
}

/// Accepts an answer with this relative residual and estimated error, with a note if it needs one, or refuses it.
pub fn judge(
    matrix: &Matrix,
    structure: &Structure,
    tolerance: f64,
    residual: f64,
    error: f64,
) -> Result<Option<String>> {
    if error > LARGEST_ERROR {
        return Err(refusal(matrix, structure, residual, error));
    }
    if residual > tolerance && tolerance < f64::EPSILON {
        let statement = format!("f64 rounding stops the residual at {residual:.1e} (tolerance {tolerance:.1e})");
        let remedy = "no arithmetic of 16 digits meets such a tolerance, so set `solver.tolerance` to 1e-14 or more";
        return Err(Error::unsolved(Cause::ToleranceTooSmall, statement, remedy));
    }
    let estimate = format!("the answer's error is estimated at {error:.0e} of its size");
    Ok(if residual > tolerance {
        Some(format!("f64 rounding sets a floor of {residual:.1e} on the residual, above the tolerance; {estimate}"))
    } else {
        (error > expected_error(tolerance))
            .then(|| format!("f64 rounding limits this ill-conditioned system; {estimate}"))
    })
}
