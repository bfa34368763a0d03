//! Tall matrices, whose columns are vectors, and the small dense problems that they give.
//!
//! Sums over rows go chunk by chunk in a fixed order, so they do not depend on the number of threads.

use crate::error::{Cause, Error, Result};
use crate::parallel::Spread;
use crate::sparse::Matrix;
use faer::linalg::matmul::matmul;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};
use rayon::prelude::*;

const CHUNK: usize = 1024;
/// With the columns scaled to unit length, a combination of them whose square is below this counts as zero.
const DEPENDENT: f64 = 1e-11;

pub fn product(a: MatRef<f64>, b: MatRef<f64>) -> Mat<f64> {
    let mut result = Mat::zeros(a.nrows(), b.ncols());
    matmul(&mut result, Accum::Replace, a, b, 1.0, Par::Seq);
    result
}

/// `a^T b`
pub fn inner(a: MatRef<f64>, b: MatRef<f64>) -> Mat<f64> {
    let chunks = a.par_row_chunks(CHUNK).zip(b.par_row_chunks(CHUNK));
    let parts: Vec<Mat<f64>> = chunks.map(|(a, b)| product(a.transpose(), b)).collect_vec();
    parts.into_iter().fold(Mat::zeros(a.ncols(), b.ncols()), |sum, part| sum + part)
}

/// `target -= basis * coefficients`
pub fn subtract(target: MatMut<f64>, basis: MatRef<f64>, coefficients: MatRef<f64>) {
    let chunks = target.par_row_chunks_mut(CHUNK).zip(basis.par_row_chunks(CHUNK));
    chunks.spread().for_each(|(target, basis)| matmul(target, Accum::Add, basis, coefficients, -1.0, Par::Seq));
}

/// Replaces the first columns by combinations of the first ones.
pub fn recombine(columns: MatMut<f64>, coefficients: MatRef<f64>) {
    columns.par_row_chunks_mut(CHUNK).spread().for_each(|mut rows| {
        let combined = product(rows.rb().subcols(0, coefficients.nrows()), coefficients);
        rows.rb_mut().subcols_mut(0, coefficients.ncols()).copy_from(combined);
    });
}

/// The products of a sparse matrix with some columns.
pub fn multiply(matrix: &Matrix, from: &Mat<f64>, into: &mut Mat<f64>, columns: std::ops::Range<usize>) {
    columns.for_each(|column| matrix.multiply_into(from.col_as_slice(column), into.col_as_slice_mut(column)));
}

/// The eigenvalues of a small symmetric matrix, ascending, and its eigenvectors.
pub fn eigen(matrix: MatRef<f64>) -> Result<(Vec<f64>, Mat<f64>)> {
    if matrix.nrows() == 0 {
        return Ok((Vec::new(), Mat::zeros(0, 0)));
    }
    let failed = || {
        Error::unsolved(
            Cause::Breakdown,
            "the iteration for the modes broke down",
            "check the problem's units, or set `solver.method = \"direct\"`",
        )
    };
    if !matrix.is_all_finite() {
        return Err(failed());
    }
    let found = matrix.self_adjoint_eigen(Side::Lower).map_err(|_| failed())?;
    Ok(((0..matrix.nrows()).map(|index| found.S()[index]).collect(), found.U().to_owned()))
}

/// Combinations that are orthonormal and span the same, of vectors with these inner products. `None` if the inner
/// product is not positive.
pub fn orthonormalising(gram: MatRef<f64>) -> Result<Option<Mat<f64>>> {
    const NEGATIVE: f64 = -1e-4;
    let size = gram.nrows();
    let scales: Vec<f64> = (0..size)
        .map(|own| Some(gram[(own, own)].abs().powf(-0.5)).filter(|scale| scale.is_finite()).unwrap_or(0.0))
        .collect();
    let (values, vectors) =
        eigen(Mat::from_fn(size, size, |row, column| scales[row] * gram[(row, column)] * scales[column]).as_ref())?;
    let first = values.partition_point(|&value| value < DEPENDENT);
    let combination =
        |row: usize, kept: usize| scales[row] * vectors[(row, first + kept)] / values[first + kept].sqrt();
    Ok(values.first().is_none_or(|&lowest| lowest > NEGATIVE).then(|| Mat::from_fn(size, size - first, combination)))
}

/// Orthonormal columns that span the same as those of a small matrix.
pub fn orthonormal(mut columns: Mat<f64>) -> Result<Mat<f64>> {
    // The second pass mends what the first loses on columns that are nearly dependent.
    for _ in 0..2 {
        let combinations = orthonormalising(product(columns.transpose(), columns.as_ref()).as_ref())?;
        columns = product(columns.as_ref(), combinations.unwrap_or(Mat::zeros(columns.ncols(), 0)).as_ref());
    }
    Ok(columns)
}
