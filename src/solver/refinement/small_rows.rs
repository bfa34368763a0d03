//! Large rows can make up nearly all of `|b|`, so that the residual's norm says nothing of the small ones. Dividing each
//! row by its size lets all be seen.

use super::corrections::{Corrections, Iterate};
use crate::error::Result;
use crate::sparse::norm;

/// No correction is asked to reduce the residual by more than this.
const DEEPEST_CORRECTION: f64 = 1e-12;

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
