//! Whether a factorisation would repay itself over the right-hand sides still to come.
//!
//! Guesses from earlier solutions make most steps of a smooth time loop nearly free, which cannot be known in advance.
//! So iterations go on until they have cost as much as a factorisation, and only then is the rest forecast. Costs are
//! counted in the time that a product takes for one entry of the matrix.

use super::thresholds::{
    FILL_COST, LAST_SOLVE_WEIGHT, MOST_FACTOR_ENTRIES, MULTIGRID_ITERATION_COST, MULTIPLICATION_COST, ORDERING_COST,
    PLAIN_ITERATION_COST, SUBSTITUTION_COST,
};
use crate::solver::options::Preconditioner;
use crate::solver::structure::Structure;
use crate::sparse::Matrix;

#[derive(Default)]
pub struct SolveCosts {
    solves: usize,
    iterations: usize,
    /// Running averages over the recent solves: of their iterations, and of whether they needed any.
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

impl SolveCosts {
    pub fn begin_solve(&mut self) {
        self.solves += 1;
        self.recent_iterations *= 1.0 - LAST_SOLVE_WEIGHT;
        self.recent_calls *= 1.0 - LAST_SOLVE_WEIGHT;
    }

    /// Adds iterations of this solve, which may have been shared with other right-hand sides.
    pub fn add_iterations(&mut self, iterations: usize) {
        self.iterations += iterations;
        self.recent_iterations += LAST_SOLVE_WEIGHT * iterations as f64;
    }

    pub fn record(&mut self, iterations: usize) {
        self.add_iterations(iterations);
        self.recent_calls += LAST_SOLVE_WEIGHT;
    }

    pub fn factorising_pays(&self, preconditioner: Preconditioner, matrix: &Matrix, structure: &Structure) -> bool {
        let Some(dimension) = structure.dimension else { return false };
        let nonzeros = matrix.nonzeros() as f64;
        let (mut entries, mut multiplications) = factor_size(matrix.rows() as f64, dimension);
        if !structure.is_mirrored() {
            entries *= 2.0;
            multiplications *= 2.0;
        }
        let factorisation = ORDERING_COST * nonzeros + FILL_COST * entries + MULTIPLICATION_COST * multiplications;
        let iteration = nonzeros
            * if preconditioner == Preconditioner::Amg { MULTIGRID_ITERATION_COST } else { PLAIN_ITERATION_COST };
        let saving = self.recent_iterations * iteration - self.recent_calls * SUBSTITUTION_COST * entries;
        let solves_left = structure.expected_solves.saturating_sub(self.solves) as f64;
        entries <= MOST_FACTOR_ENTRIES
            && self.iterations as f64 * iteration >= factorisation
            && solves_left * saving > factorisation
    }
}
