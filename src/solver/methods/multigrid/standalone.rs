//! The cycle on its own, as a preconditioner for a caller's iteration.

use super::{CycleOptions, RealApproximation};
use crate::backend::cpu::Cpu;
use crate::backend::scalars::FIRST_FREE;
use crate::backend::{Backend, Float, Vector};
use crate::error::Result;
use crate::solver::methods::operator::Operator;
use crate::solver::methods::scaling::Scaling;
use crate::solver::structure::Structure;
use crate::sparse::Matrix;
use std::sync::Arc;

/// It runs in f64, since the iteration around it may count on its being linear.
pub struct StandaloneCycle {
    backend: Cpu,
    cycle: Arc<dyn Operator>,
    /// The cycle approximates the inverse of this times the matrix.
    scale: f64,
    b: Vector,
    x: Vector,
}

impl StandaloneCycle {
    pub fn new(matrix: &Matrix, structure: &Structure) -> Result<Self> {
        let mut backend = Cpu::new(matrix.field, FIRST_FREE as usize);
        let scale = Scaling::of(matrix, Float::F64).unit_scale;
        let options = CycleOptions { scale, float: Float::F64, symmetric: false };
        let cycle = RealApproximation::of(matrix, structure, Float::F64)?.cycle(&mut backend, structure, options)?;
        let [b, x] = [(); 2].map(|()| backend.vector(matrix.rows(), Float::F64));
        Ok(Self { backend, cycle, scale, b, x })
    }

    pub fn apply(&mut self, b: &[f64]) -> Result<Vec<f64>> {
        self.backend.start(0.0);
        self.backend.write(self.b, b);
        self.cycle.apply(&mut self.backend, self.b, self.x, None)?;
        Ok(self.backend.read(self.x)?.into_iter().map(|value| value * self.scale).collect())
    }
}
