//! A matrix as the CPU kernels hold it: in runs of like rows if it comes from a grid, and otherwise in slices.

use super::ROWS;
use super::runs::Runs;
use super::slices::{SliceLayouts, Slices};
use crate::backend::Float;
use crate::sparse::product::rows_times;
use crate::sparse::{C64, Matrix, Number, NumberKind};
use num_complex::Complex;

/// From this mean length on, rows are multiplied nearly as fast where they lie.
const LONG_ROW: usize = 20;
/// The products that repay packing such rows. The iteration around multigrid seldom takes so many.
const PRODUCTS_WORTH_PACKING: usize = 16;

enum Format {
    Runs(Runs),
    Slices(Slices),
    /// The caller's own real matrix, with the products so far.
    Unpacked(Matrix, usize),
}

pub struct Stored {
    format: Format,
    field: NumberKind,
}

/// Room for `count` numbers of any type.
pub fn words_for<E>(count: usize) -> Vec<f64> {
    vec![0.0; (count * size_of::<E>()).div_ceil(8)]
}

impl Stored {
    pub fn new(matrix: &Matrix, scale: f64, float: Float, layouts: &mut SliceLayouts) -> Self {
        let has_long_rows = matrix.nonzeros() >= LONG_ROW * matrix.rows() && !matrix.is_from_grid();
        let format = match (matrix.field, float) {
            (NumberKind::Real, Float::F64) if has_long_rows && scale == 1.0 => Format::Unpacked(matrix.clone(), 0),
            (NumberKind::Real, Float::F32) => Format::new::<f32, f64>(matrix, scale, layouts),
            (NumberKind::Real, Float::F64) => Format::new::<f64, f64>(matrix, scale, layouts),
            (NumberKind::Complex, Float::F32) => Format::new::<Complex<f32>, C64>(matrix, scale, layouts),
            (NumberKind::Complex, Float::F64) => Format::new::<C64, C64>(matrix, scale, layouts),
        };
        Self { format, field: matrix.field }
    }

    /// Counts a product that is about to be taken.
    pub fn prepare_product(&mut self, layouts: &mut SliceLayouts) {
        if let Format::Unpacked(matrix, products) = &mut self.format {
            *products += 1;
            if *products > PRODUCTS_WORTH_PACKING {
                self.format = Format::new::<f64, f64>(matrix, 1.0, layouts);
            }
        }
    }

    /// Without the slices' layout, which matrices share.
    pub fn bytes(&self) -> usize {
        match &self.format {
            Format::Runs(runs) => runs.bytes(),
            Format::Slices(slices) => slices.bytes(),
            Format::Unpacked(..) => 0,
        }
    }

    /// `out = A x` on the rows of one chunk.
    #[inline(always)]
    pub fn multiply<V: Number>(&self, chunk: usize, x: &[V], out: &mut [V]) {
        match &self.format {
            Format::Runs(runs) if self.field == V::FIELD => runs.multiply::<V, V>(chunk, x, out),
            Format::Runs(runs) => runs.multiply::<V::Real, V>(chunk, x, out),
            Format::Slices(slices) => slices.multiply(chunk, x, out),
            Format::Unpacked(Matrix { portrait, values, .. }, _) => rows_times::<V::Real, V>(
                &portrait.starts[chunk * ROWS..],
                &portrait.items,
                bytemuck::cast_slice(values),
                x,
                out,
            ),
        }
    }
}

impl Format {
    /// `E` is the matrix's number type `S` in the width to store.
    fn new<E: Number, S: Number>(matrix: &Matrix, scale: f64, layouts: &mut SliceLayouts) -> Self {
        if matrix.is_from_grid() {
            Self::Runs(Runs::new::<E, S>(matrix, scale))
        } else {
            Self::Slices(Slices::new::<E::Real, S>(matrix, scale, layouts))
        }
    }
}
