//! One level of a V-cycle, in back-end operations.

use crate::backend::{Backend, DeviceMatrix, Dot, Product, Vector};
use crate::error::Result;
use crate::solver::methods::operator::Operator;
use std::sync::Arc;

/// A correction from another space: `prolong * inverse * restrict`.
pub struct CoarseCorrection {
    pub restrict: DeviceMatrix,
    pub inverse: Arc<dyn Operator>,
    pub prolong: DeviceMatrix,
    /// The right-hand side and the solution in that space.
    pub b: Vector,
    pub x: Vector,
}

/// Smoothing, a coarse correction, and the same smoothing again.
pub struct Cycle {
    pub matrix: DeviceMatrix,
    /// One over each row's absolute sum. It bounds the spectrum by 1, so the smoother needs no eigenvalue estimate.
    pub damping: Vector,
    /// The weight of each smoothing step. The same steps come before and after the coarse correction.
    pub weights: Vec<f32>,
    pub spare: Vector,
    /// Absent where smoothing alone is enough.
    pub coarse: Option<CoarseCorrection>,
}

impl Operator for Cycle {
    fn apply(&self, backend: &mut dyn Backend, b: Vector, x: Vector, dot: Option<Dot>) -> Result<()> {
        let degree = self.weights.len();
        // The steps alternate between two vectors, an odd number of times, and so end in `x`.
        let mut current = self.spare;
        let mut other = x;
        backend.scale(self.damping, self.weights[0], b, current, None);
        for step in 1..2 * degree {
            if step == degree
                && let Some(coarse) = &self.coarse
            {
                backend.multiply(self.matrix, current, other, Product::Residual { b });
                coarse.restrict.apply(backend, other, coarse.b, None)?;
                coarse.inverse.apply(backend, coarse.b, coarse.x, None)?;
                backend.multiply(coarse.prolong, coarse.x, current, Product::Add);
            }
            let smooth = Product::Smooth { b, diagonal: self.damping, weight: self.weights[step % degree] };
            backend.multiply(self.matrix, current, other, smooth);
            std::mem::swap(&mut current, &mut other);
        }
        backend.dot(dot, x);
        Ok(())
    }
}
