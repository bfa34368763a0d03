//! Whether a factorisation would repay itself over the right-hand sides still to come.
//!
//! Guesses from earlier solutions make most steps of a smooth time loop nearly free, which cannot be known in advance.
//! So iterations go on until they have cost as much as a factorisation, and only then is the rest forecast. Costs are
//! counted in the time that a product takes for one entry of the matrix.

use super::{Preconditioner, Structure};
use crate::sparse::Matrix;

/// An iteration, for each entry of the matrix.
const MULTIGRID_ITERATION: f64 = 11.0;
const PLAIN_ITERATION: f64 = 2.5;
/// Substitution, for each entry of the factor.
const SUBSTITUTION: f64 = 3.0;
/// Factorisation, for each multiplication and each entry of the factor, and ordering for each entry of the matrix.
const MULTIPLICATION: f64 = 0.25;
const FILLING: f64 = 20.0;
const ORDERING: f64 = 800.0;
/// Factors are never made just to save time if they would have more entries than this.
const MOST_ENTRIES: f64 = 2e8;
/// The weight of the last solve in the averages.
const RECENCY: f64 = 0.125;

#[derive(Default)]
pub struct Tally {
    solves: usize,
    iterations: usize,
    /// For each recent solve: its iterations, and whether its guess fell short.
    recent_iterations: f64,
    recent_calls: f64,
    /// The factors in use were chosen here, and not because an iteration failed.
    pub has_chosen_factors: bool,
}

/// The entries of a factor and the multiplications that make it, as nested dissection gives them on a compact body.
fn factor_size(rows: f64, dimension: usize) -> (f64, f64) {
    match dimension {
        3 => (9.0 * rows.powf(4.0 / 3.0), 2.0 * rows * rows),
        _ => (3.4 * rows * rows.log2(), 10.0 * rows.powf(1.5)),
    }
}

impl Tally {
    pub fn begin_solve(&mut self) {
        self.solves += 1;
        self.recent_iterations *= 1.0 - RECENCY;
        self.recent_calls *= 1.0 - RECENCY;
    }

    /// Those of this solve, shared with other right-hand sides or not.
    pub fn add_iterations(&mut self, iterations: usize) {
        self.iterations += iterations;
        self.recent_iterations += RECENCY * iterations as f64;
    }

    pub fn record(&mut self, iterations: usize) {
        self.add_iterations(iterations);
        self.recent_calls += RECENCY;
    }

    pub fn factorising_pays(&self, preconditioner: Preconditioner, matrix: &Matrix, structure: &Structure) -> bool {
        let Some(dimension) = structure.dimension else { return false };
        let nonzeros = matrix.nonzeros() as f64;
        let (mut entries, mut multiplications) = factor_size(matrix.rows() as f64, dimension);
        if !structure.is_mirrored() {
            entries = 2.0 * entries;
            multiplications = 2.0 * multiplications;
        }
        let factorisation = ORDERING * nonzeros + FILLING * entries + MULTIPLICATION * multiplications;
        let iteration =
            nonzeros * if preconditioner == Preconditioner::Amg { MULTIGRID_ITERATION } else { PLAIN_ITERATION };
        let saving = self.recent_iterations * iteration - self.recent_calls * SUBSTITUTION * entries;
        let solves_left = structure.expected_solves.saturating_sub(self.solves) as f64;
        entries <= MOST_ENTRIES
            && self.iterations as f64 * iteration >= factorisation
            && solves_left * saving > factorisation
    }
}
