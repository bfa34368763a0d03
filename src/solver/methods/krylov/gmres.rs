//! Restarted GMRES, preconditioned on the right. It is the flexible form, since an f32 cycle is not quite linear.

use super::{Inverse, Krylov, Monitor, Termination, WORKING_REGISTERS, registers};
use crate::backend::scalars::Operation::{Add, ConjugateTimes, Divide, Multiply, Root, Subtract};
use crate::backend::scalars::{FIRST_FREE, ONE, Register, ZERO};
use crate::backend::{Backend, Product, Vector};
use crate::error::Result;
use crate::sparse::Pairing::Hermitian;

/// The registers of the small least-squares problem.
struct LeastSquares {
    restart: usize,
}

impl LeastSquares {
    fn at(&self, list: usize, index: usize) -> Register {
        Register(FIRST_FREE + (WORKING_REGISTERS + list * (self.restart + 1) + index) as u32)
    }

    fn cosine(&self, index: usize) -> Register {
        self.at(0, index)
    }

    fn sine(&self, index: usize) -> Register {
        self.at(1, index)
    }

    /// The rotated right-hand side, and in the end the solution.
    fn rhs(&self, index: usize) -> Register {
        self.at(2, index)
    }

    fn projection(&self, index: usize) -> Register {
        self.at(3, index)
    }

    fn triangle(&self, row: usize, column: usize) -> Register {
        self.at(4, column * (column + 1) / 2 + row)
    }
}

pub fn registers_needed(restart: usize) -> usize {
    4 * (restart + 1) + restart * (restart + 1) / 2
}

impl Krylov {
    fn basis(&mut self, index: usize) -> Vector {
        self.work_vector(2 * index)
    }

    fn preconditioned_basis(&mut self, index: usize) -> Vector {
        self.work_vector(2 * index + 1)
    }

    pub(super) fn gmres(&mut self, monitor: &mut Monitor) -> Result<Termination> {
        let small = LeastSquares { restart: self.restart };
        let [length, norm] = registers();
        let first = self.basis(0);
        self.backend.copy(self.r, first);
        loop {
            self.normalise(first, small.rhs(0));
            let before = monitor.norms.len();
            let mut end = None;
            for step in 0..self.restart {
                self.extend_basis(&small, step, length)?;
                self.rotate(&small, step, length);
                self.compute(norm, small.rhs(step + 1), ConjugateTimes, small.rhs(step + 1));
                end = self.end_iteration(norm, monitor, step + 1 == self.restart)?;
                if end.is_some() {
                    break;
                }
            }
            // A stopped back end skips operations, and the update of `x` is still to come.
            self.backend.start(monitor.target);
            self.update_solution(&small, monitor.norms.len() - before);
            if let Some(end) = end {
                return Ok(end);
            }
            self.backend.multiply(self.matrix, self.x, first, Product::Residual { b: self.r });
        }
    }

    fn normalise(&mut self, vector: Vector, length: Register) {
        let [_, _, inverse] = registers();
        self.backend.dots(&[(length, vector)], vector, Hermitian);
        self.compute(length, length, Root, ZERO);
        self.compute(inverse, ONE, Divide, length);
        self.backend.combine(vector, inverse, &[]);
    }

    /// Classical Gram-Schmidt, twice: as stable as the modified form, with two reductions in place of one a vector.
    fn extend_basis(&mut self, small: &LeastSquares, step: usize, length: Register) -> Result<()> {
        let last = self.basis(step);
        let preconditioned = self.preconditioned_basis(step);
        let next = self.basis(step + 1);
        self.precondition(Inverse::Whole, last, preconditioned, None)?;
        self.multiply(preconditioned, next, None);
        let terms: Vec<(Register, Vector)> =
            (0..=step).map(|index| (small.projection(index), self.basis(index))).collect();
        for pass in 0..2 {
            self.backend.dots(&terms, next, Hermitian);
            for (row, &(projection, _)) in terms.iter().enumerate() {
                let entry = small.triangle(row, step);
                self.compute(entry, if pass == 0 { ZERO } else { entry }, Add, projection);
                self.compute(projection, ZERO, Subtract, projection);
            }
            self.backend.combine(next, ONE, &terms);
        }
        self.normalise(next, length);
        Ok(())
    }

    /// Applies the earlier Givens rotations to the new column, then the one that removes `below` from under its diagonal.
    fn rotate(&mut self, small: &LeastSquares, step: usize, below: Register) {
        let [_, _, first, second, third] = registers();
        for row in 0..step {
            let upper = small.triangle(row, step);
            let lower = small.triangle(row + 1, step);
            self.compute(first, small.cosine(row), ConjugateTimes, upper);
            self.compute(second, small.sine(row), ConjugateTimes, lower);
            self.compute(third, small.sine(row), Multiply, upper);
            self.compute(lower, small.cosine(row), Multiply, lower);
            self.compute(lower, lower, Subtract, third);
            self.compute(upper, first, Add, second);
        }
        let diagonal = small.triangle(step, step);
        self.compute(first, diagonal, ConjugateTimes, diagonal);
        self.compute(second, below, Multiply, below);
        self.compute(first, first, Add, second);
        self.compute(first, first, Root, ZERO);
        self.compute(small.cosine(step), diagonal, Divide, first);
        self.compute(small.sine(step), below, Divide, first);
        self.assign(diagonal, first);
        self.compute(first, small.sine(step), Multiply, small.rhs(step));
        self.compute(small.rhs(step + 1), ZERO, Subtract, first);
        self.compute(small.rhs(step), small.cosine(step), ConjugateTimes, small.rhs(step));
    }

    fn update_solution(&mut self, small: &LeastSquares, steps: usize) {
        let [product] = registers();
        for row in (0..steps).rev() {
            for column in row + 1..steps {
                self.compute(product, small.triangle(row, column), Multiply, small.rhs(column));
                self.compute(small.rhs(row), small.rhs(row), Subtract, product);
            }
            self.compute(small.rhs(row), small.rhs(row), Divide, small.triangle(row, row));
        }
        let terms: Vec<(Register, Vector)> =
            (0..steps).map(|index| (small.rhs(index), self.preconditioned_basis(index))).collect();
        self.backend.combine(self.x, ONE, &terms);
    }
}
