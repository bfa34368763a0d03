//! The factor by which a back end holds a matrix, so that its entries are within the range of f32.

use crate::backend::Float;
use crate::sparse::Matrix;

/// An f64 iteration holds the matrix unscaled if its largest row's size is within this factor of 1.
const UNSCALED_RANGE: f64 = 1e9;

/// How a back end holds a system.
#[derive(Clone, Copy)]
pub struct Scaling {
    pub float: Float,
    /// The iteration's matrix is this times the system's.
    pub scale: f64,
    /// This factor brings the size of the largest row near to 1.
    pub unit_scale: f64,
}

impl Scaling {
    /// The factors are powers of two, so that they do not round the entries.
    pub fn of(matrix: &Matrix, float: Float) -> Self {
        let size = matrix.row_sizes().most;
        let unit_scale = if size.is_normal() { (-size.log2().round()).exp2() } else { 1.0 };
        let is_in_range = float == Float::F64 && (1.0 / UNSCALED_RANGE..UNSCALED_RANGE).contains(&unit_scale);
        Self { float, scale: if is_in_range { 1.0 } else { unit_scale }, unit_scale }
    }
}
