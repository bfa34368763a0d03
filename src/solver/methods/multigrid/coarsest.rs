//! The coarsest level's solve, as a dense matrix that any back end can apply.

use crate::error::{Cause, Error, Result};
use crate::ragged::Ragged;
use crate::simd::widest;
use crate::solver::methods::remedies::USE_DIRECT;
use crate::sparse::{Matrix, NumberKind};
use faer::{Mat, Side};

/// The most rows of the last level, and the same where each launch costs time.
const MOST_ROWS: usize = 100;
const MOST_ROWS_TO_SPARE_LAUNCHES: usize = 500;
/// Eigenvalues below this, with the diagonal scaled to 1, belong to the null space.
const NULL_BELOW: f64 = 1e-11;
/// Pivots above this show that there are none.
const LEAST_SAFE_PIVOT: f64 = 1e-7;

/// The inverse of a definite matrix, and otherwise a positive semidefinite matrix in its place.
pub fn inverse(matrix: &Matrix) -> Result<Matrix> {
    let size = matrix.rows();
    let scale = |size: f64| if size == 0.0 { 1.0 } else { size.sqrt().recip() };
    let scales: Vec<f64> = matrix.diagonal().iter().map(|entry| scale(entry.re.abs())).collect();
    let mut balanced = vec![0.0; size * size];
    for row in 0..size {
        for (column, value) in matrix.row::<f64>(row) {
            balanced[row * size + column] = scales[row] * value * scales[column];
        }
    }
    let mut inverse = match gauss_jordan(balanced.clone(), size) {
        Some(inverse) => inverse,
        None => pseudo_inverse(&balanced, size)?,
    };
    for (row, scale) in inverse.chunks_mut(size.max(1)).zip(&scales) {
        row.iter_mut().zip(&scales).for_each(|(value, other)| *value *= scale * other);
    }
    let columns = (0..size).flat_map(|_| 0..size as u32).collect();
    Ok(Matrix::new(Ragged::uniform(columns, size.max(1)), inverse, size, NumberKind::Real))
}

/// On a GPU a small level's kernels take less time than their launches. So the cycle ends sooner there, on an inverse with
/// no more entries than the finest matrix.
pub fn most_rows(finest: &Matrix, launches_cost_time: bool) -> usize {
    let most = if launches_cost_time { MOST_ROWS_TO_SPARE_LAUNCHES } else { MOST_ROWS };
    finest.nonzeros().isqrt().clamp(MOST_ROWS, most)
}

/// Inverts in place, unless a pivot is not safely positive. At this size that takes less than faer does to start.
fn gauss_jordan(mut dense: Vec<f64>, size: usize) -> Option<Vec<f64>> {
    for step in 0..size {
        let pivot = std::mem::replace(&mut dense[step * size + step], 1.0);
        if pivot < LEAST_SAFE_PIVOT || !pivot.is_finite() {
            return None;
        }
        let pivot_row: Vec<f64> = dense[step * size..][..size].iter().map(|value| value / pivot).collect();
        widest!(for row in dense.chunks_exact_mut(size) {
            let factor = std::mem::take(&mut row[step]);
            row.iter_mut().zip(&pivot_row).for_each(|(value, above)| *value -= factor * above);
        });
        dense[step * size..][..size].copy_from_slice(&pivot_row);
    }
    Some(dense)
}

/// The inverse of `|S|` on its range, for the symmetric part `S`, which may be singular or indefinite.
fn pseudo_inverse(dense: &[f64], size: usize) -> Result<Vec<f64>> {
    let failed = |_| {
        let remedy = format!("try `solver.preconditioner = \"ilu\"` or {USE_DIRECT}");
        Error::unsolved(Cause::Breakdown, "multigrid's coarsest matrix has no eigenvalues", remedy)
    };
    let symmetric =
        Mat::from_fn(size, size, |row, column| 0.5 * (dense[row * size + column] + dense[column * size + row]));
    let eigen = symmetric.self_adjoint_eigen(Side::Lower).map_err(failed)?;
    let root = Mat::from_fn(size, size, |row, mode| match eigen.S()[mode].abs() {
        value if value > NULL_BELOW => eigen.U()[(row, mode)] / value.sqrt(),
        _ => 0.0,
    });
    let inverse = &root * root.transpose();
    Ok((0..size).flat_map(|column| inverse.col_as_slice(column)).copied().collect())
}
