//! Large rows can make up nearly all of `|b|`, so that the residual's norm says nothing of the small ones. Dividing each
//! row by its size lets all be seen.

use super::accuracy::{expected_error, noise};
use super::corrections::{Corrections, Iterate};
use crate::error::Result;
use crate::solver::methods::monitor::Termination;
use crate::sparse::{HIDDEN_MARGIN, Matrix, norm};

/// No correction is asked to reduce the residual by more than this.
const DEEPEST_CORRECTION: f64 = 1e-12;
/// Each correction may serve only the largest rows that are left, so very different sizes take several.
const MOST_CORRECTIONS: usize = 12;

/// For unknowns of one unit: corrects, for as long as that helps, until the row-scaled residual is small beside `x`.
pub fn improve(corrections: &mut Corrections, best: &mut Iterate, tolerance: f64) -> Result<()> {
    let matrix = corrections.task.matrix;
    let allowed = tolerance * corrections.scale / norm(corrections.task.b);
    let mut hidden = matrix.hidden_residual(&best.residual, &best.x);
    while hidden > allowed && !corrections.is_out_of_iterations() {
        let needed = (0.1 * allowed / hidden).max(DEEPEST_CORRECTION);
        let (next, _) = corrections.correct(best, needed)?;
        let next_hidden = matrix.hidden_residual(&next.residual, &next.x);
        let helps = next.relative <= tolerance && next_hidden < 0.9 * hidden;
        if !helps {
            break;
        }
        *best = next;
        hidden = next_hidden;
    }
    Ok(())
}

/// For a bare matrix, whose unknowns may differ in unit: corrects until the tolerance would also hold if every equation
/// were divided by its size. That test does not change when a row is scaled. Returns how it failed, if it did.
pub fn meet_scaled_tolerance(corrections: &mut Corrections, best: &mut Iterate) -> Result<Termination> {
    let task = corrections.task;
    let matrix = task.matrix;
    let tolerance = task.criterion.tolerance;
    if matrix.row_sizes().contrast() <= HIDDEN_MARGIN {
        return Ok(Termination::Converged);
    }
    let scaled_b = matrix.row_scaled_norm(task.b);
    let allowed = HIDDEN_MARGIN * tolerance * scaled_b;
    let mut residual = without_noise(matrix, best);
    let mut scaled = matrix.row_scaled_norm(&residual);
    let mut end = Termination::Converged;
    for _ in 0..MOST_CORRECTIONS {
        if scaled <= allowed || corrections.is_out_of_iterations() || end == Termination::TimedOut {
            break;
        }
        let needed = (0.1 * allowed / scaled).max(DEEPEST_CORRECTION);
        let next;
        (next, end) = corrections.correct_for(&best.x, residual.clone(), needed)?;
        let next_residual = without_noise(matrix, &next);
        let next_scaled = matrix.row_scaled_norm(&next_residual);
        let gains = next_scaled < 0.5 * scaled || norm(&next_residual) < 0.5 * norm(&residual);
        // At the floor that rounding sets, the plain residual may rise a little.
        let stays_small =
            next.relative <= tolerance || (best.relative > tolerance && next.relative < 2.0 * best.relative);
        if !(gains && stays_small) {
            break;
        }
        *best = next;
        residual = next_residual;
        scaled = next_scaled;
    }
    let is_met = scaled <= allowed.max(expected_error(tolerance) * scaled_b);
    Ok(if is_met { Termination::Converged } else { corrections.failure(end) })
}

/// The residual, with zero in each row that is met to its own rounding. The rounding of a huge row would otherwise be
/// all that a correction sees.
fn without_noise(matrix: &Matrix, iterate: &Iterate) -> Vec<f64> {
    let mut residual = iterate.residual.clone();
    for (row, terms) in residual.chunks_mut(matrix.field.width()).zip(matrix.term_sizes(&iterate.x)) {
        if row.iter().all(|part| part.abs() <= noise(terms)) {
            row.fill(0.0);
        }
    }
    residual
}
