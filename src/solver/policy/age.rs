//! How long a set-up made for one matrix serves its successors. Iterations are counted, never timed, so that a run
//! repeats exactly.

use super::thresholds::{LARGEST_ROW_CHANGE, LEAST_MEASURED_DIGITS, OLD_SETUP_SLOWDOWN};
use crate::solver::refinement::Outcome;
use crate::sparse::Matrix;

pub struct PreconditionerAge {
    /// The row sizes of the matrix that the set-up was made for. They are kept once another matrix follows it.
    first_row_sizes: Option<Vec<f64>>,
    /// Iterations and decimal digits gained on that matrix.
    fresh_iterations: f64,
    fresh_digits: f64,
    /// Iterations on its successors, beyond those that new set-ups would have taken.
    lost_iterations: f64,
    /// What a new set-up costs, in iterations.
    setup_cost: f64,
}

impl PreconditionerAge {
    pub fn new(setup_cost: f64) -> Self {
        Self { first_row_sizes: None, fresh_iterations: 0.0, fresh_digits: 0.0, lost_iterations: 0.0, setup_cost }
    }

    /// Whether the set-up was made for an earlier matrix.
    pub fn is_old(&self) -> bool {
        self.first_row_sizes.is_some()
    }

    /// Moves from one matrix to the next, and says whether the set-up is still worth a try.
    pub fn advance(&mut self, last: &Matrix, next: &Matrix) -> bool {
        let first = self.first_row_sizes.get_or_insert_with(|| last.row_sizes().each.clone());
        let is_near =
            |(&first, &now): (&f64, &f64)| now <= LARGEST_ROW_CHANGE * first && first <= LARGEST_ROW_CHANGE * now;
        self.lost_iterations < self.setup_cost && first.iter().zip(&next.row_sizes().each).all(is_near)
    }

    fn fresh_iterations_for(&self, digits: f64) -> f64 {
        digits * self.fresh_iterations / self.fresh_digits.max(LEAST_MEASURED_DIGITS)
    }

    /// The iterations that a solve may spend before the set-up is made anew.
    pub fn max_iterations(&self, tolerance: f64) -> usize {
        if !self.is_old() {
            return usize::MAX;
        }
        (OLD_SETUP_SLOWDOWN * self.fresh_iterations_for(-tolerance.log10()) + self.setup_cost).ceil() as usize
    }

    pub fn record(&mut self, outcome: &Outcome) {
        let iterations = outcome.history.len() as f64;
        if self.is_old() {
            // One iteration is spared, for the rounding of a count, and for the substitution that new factors need too.
            self.lost_iterations += (iterations - 1.0 - self.fresh_iterations_for(outcome.digits_gained)).max(0.0);
        } else {
            self.fresh_iterations += iterations;
            self.fresh_digits += outcome.digits_gained;
        }
    }
}
