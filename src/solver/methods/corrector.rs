//! The one interface of all methods: given a residual, return a correction.

use super::monitor::{Monitor, Termination};
use crate::backend::gpu::{GpuUsage, SharedVector};
use crate::error::Result;
use crate::solver::deadline::Deadline;
use crate::sparse::Matrix;

/// The most that one correction in f64 is asked to reduce the residual by.
pub const BEST_F64_REDUCTION: f64 = 1e-15;

/// A method that has been set up for one matrix.
pub trait Corrector: Send {
    /// Approximates `A^-1 residual`, for a residual of norm 1.
    fn correct(&mut self, residual: Vec<f64>, monitor: &mut Monitor) -> Result<(Vec<f64>, Termination)>;

    /// Applies the factors or the preconditioner once, for use within another iteration.
    fn precondition(&mut self, residual: Vec<f64>) -> Result<Vec<f64>> {
        let mut monitor = Monitor::new(BEST_F64_REDUCTION, 1, Deadline::NEVER, 1.0);
        Ok(self.correct(residual, &mut monitor)?.0)
    }

    /// The memory that it holds, not counting the caller's matrix.
    fn bytes(&self) -> usize;

    /// The most that one correction can be trusted to reduce the residual by.
    fn best_reduction(&self) -> f64 {
        BEST_F64_REDUCTION
    }

    /// Takes a new matrix with the same portrait and similar values, and keeps the old set-up as its preconditioner.
    /// Returns false if the method cannot do that.
    fn update_matrix(&mut self, _: &Matrix) -> bool {
        false
    }

    /// Overwrites a residual that is on the method's own GPU with its correction, which the caller must multiply by the
    /// factor that is returned. Returns `None` if the vector is on another device.
    fn correct_in_place(&mut self, _: &SharedVector, _: &mut Monitor) -> Result<Option<(f64, Termination)>> {
        Ok(None)
    }

    /// Makes `correct` take this many residuals, joined end to end. Returns false if the method cannot do that.
    fn use_columns(&mut self, count: usize) -> bool {
        count == 1
    }

    /// What a new set-up would cost, counted in iterations.
    fn setup_cost(&self) -> f64 {
        0.0
    }

    fn gpu_usage(&self) -> Option<GpuUsage> {
        None
    }
}

/// The target of the next correction, when the residual must still fall by the factor `needed`. That is shared equally
/// among as few corrections as `best_reduction` allows, and each aims a little beyond its share.
pub fn correction_target(needed: f64, best_reduction: f64) -> f64 {
    let corrections = (needed.ln() / best_reduction.ln()).ceil();
    let margin = if best_reduction > BEST_F64_REDUCTION { 0.5 } else { 0.95 };
    margin * needed.powf(1.0 / corrections)
}
