//! Smoothed-aggregation multigrid. The levels are built on the CPU; the cycle is back-end operations in f32.

mod coarsen;
mod coarsest;

use super::Structure;
use crate::backend::{Backend, Float, Operator, Product, Vector};
use crate::error::Result;
use crate::limits;
use crate::sparse::product::triple_product;
use crate::sparse::{C64, Field, GRAIN, Matrix};
use rayon::prelude::*;

/// Smoothing steps on each side of the coarse correction.
const DEGREE: usize = 2;
/// The smoother damps eigenvalues from here to 1, of the matrix over its rows' absolute sums.
const SMOOTHED_FROM: f32 = 0.16;

struct Level {
    matrix: Operator,
    /// One over each row's absolute sum. It bounds the spectrum by 1, so the smoother needs no eigenvalue estimate.
    damping: Vector,
    spare: Vector,
    coarser: Option<Transfer>,
}

struct Transfer {
    restrict: Operator,
    prolong: Operator,
    b: Vector,
    x: Vector,
}

pub struct Cycle {
    levels: Vec<Level>,
    /// The pseudo-inverse of the coarsest matrix, unless the last level only smooths.
    inverse: Option<Operator>,
    /// The f32 copies of an f64 iteration's vectors.
    narrow: Option<(Vector, Vector)>,
}

/// A real symmetric matrix like the given one: its symmetric part, and of `p + ic` the sum `p + c`.
fn real_symmetric_likeness(matrix: &Matrix, structure: &Structure) -> Matrix {
    if matrix.field == Field::Real && structure.definite {
        return matrix.clone();
    }
    let trace: C64 = matrix.diagonal().iter().sum();
    let (real_sign, imaginary_sign) = (trace.re.signum(), trace.im.signum());
    let real = matrix.map(Field::Real, |value| (real_sign * value.re + imaginary_sign * value.im).into());
    if structure.symmetric {
        return real;
    }
    let transposed = real.transposed();
    let scratch = || crate::sparse::product::RowSum::new(real.columns);
    Matrix::from_rows((real.rows(), real.columns), scratch, |sum, row, columns, values| {
        real.row::<f64>(row).chain(transposed.row::<f64>(row)).for_each(|(column, value)| sum.add(column, 0.5 * value));
        sum.finish(columns, values);
    })
}

fn damping(matrix: &Matrix, scale: f64, field: Field) -> Vec<f64> {
    let mut damping = vec![0.0; matrix.rows() * field.width()];
    damping.par_chunks_mut(field.width()).enumerate().with_min_len(GRAIN / 16).for_each(|(row, entry)| {
        let sum: f64 = matrix.row::<f64>(row).map(|(_, value)| value.abs()).sum();
        entry[0] = if sum > 0.0 { (1.0 / (scale * sum)).min(1e30) } else { 0.0 };
    });
    damping
}

impl Cycle {
    /// A cycle that approximates the inverse of `scale * matrix`, for vectors of width `float`.
    pub fn new(
        backend: &mut dyn Backend,
        matrix: &Matrix,
        structure: &Structure,
        scale: f64,
        float: Float,
    ) -> Result<Self> {
        limits::check_memory(matrix.bytes() as f64, "multigrid", "use `--preconditioner jacobi` or a coarser mesh")?;
        let field = matrix.field;
        let narrow = (float == Float::F64)
            .then(|| (backend.vector(matrix.rows(), Float::F32), backend.vector(matrix.rows(), Float::F32)));
        let mut cycle = Self { levels: Vec::new(), inverse: None, narrow };
        let mut matrix = real_symmetric_likeness(matrix, structure);
        while matrix.rows() > coarsest::MOST_ROWS {
            let rows = matrix.rows();
            let mut level = Level {
                matrix: backend.operator(&matrix, scale, Float::F32),
                damping: backend.upload(&damping(&matrix, scale, field), rows, Float::F32),
                spare: backend.vector(rows, Float::F32),
                coarser: None,
            };
            let Some(prolong) = coarsen::prolongation(&matrix) else {
                cycle.levels.push(level);
                return Ok(cycle);
            };
            let restrict = prolong.transposed();
            matrix = triple_product(&restrict, &matrix, &prolong);
            level.coarser = Some(Transfer {
                restrict: backend.operator(&restrict, 1.0, Float::F32),
                prolong: backend.operator(&prolong, 1.0, Float::F32),
                b: backend.vector(matrix.rows(), Float::F32),
                x: backend.vector(matrix.rows(), Float::F32),
            });
            cycle.levels.push(level);
        }
        cycle.inverse = Some(backend.operator(&coarsest::pseudo_inverse(&matrix)?, 1.0 / scale, Float::F32));
        Ok(cycle)
    }

    pub fn apply(&self, backend: &mut dyn Backend, b: Vector, x: Vector) {
        let Some((narrow_b, narrow_x)) = self.narrow else { return self.descend(backend, 0, b, x) };
        backend.convert(b, narrow_b);
        self.descend(backend, 0, narrow_b, narrow_x);
        backend.convert(narrow_x, x);
    }

    fn descend(&self, backend: &mut dyn Backend, depth: usize, b: Vector, x: Vector) {
        let Some(level) = self.levels.get(depth) else {
            return backend.multiply(
                self.inverse.expect("the last transfer leads to an inverse"),
                b,
                x,
                Product::Assign(None),
            );
        };
        // Damped Jacobi steps with the reciprocal roots of a Chebyshev polynomial as weights: no ordering is needed.
        let weight = |step: usize| {
            let cosine = (std::f32::consts::PI * ((step % DEGREE) as f32 + 0.5) / DEGREE as f32).cos();
            2.0 / (1.0 + SMOOTHED_FROM + (1.0 - SMOOTHED_FROM) * cosine)
        };
        // The steps alternate between two vectors, an odd number of times, and so end in `x`.
        let (mut current, mut other) = (level.spare, x);
        backend.scale(level.damping, weight(0), b, current, None);
        for step in 1..2 * DEGREE {
            if let Some(coarser) = level.coarser.as_ref().filter(|_| step == DEGREE) {
                backend.multiply(level.matrix, current, other, Product::Residual { b });
                backend.multiply(coarser.restrict, other, coarser.b, Product::Assign(None));
                self.descend(backend, depth + 1, coarser.b, coarser.x);
                backend.multiply(coarser.prolong, coarser.x, current, Product::Add);
            }
            backend.multiply(
                level.matrix,
                current,
                other,
                Product::Smooth { b, diagonal: level.damping, weight: weight(step) },
            );
            std::mem::swap(&mut current, &mut other);
        }
    }
}
