//! Products of a CSR matrix with a vector.

use super::{Matrix, Number, with_number_type};
use crate::parallel::Spread;
use crate::ragged::zeros;
use crate::simd::{prefetch, widest};
use bytemuck::{cast_slice, cast_slice_mut};
use rayon::prelude::*;
use std::ops::Mul;

/// One row times a vector. Four running sums hide the latency of addition.
#[inline(always)]
pub fn row_times<E: Copy, V: Number + Mul<E, Output = V>>(columns: &[u32], values: &[E], x: &[V]) -> V {
    let mut sums = [V::zero(); 4];
    let (column_fours, last_columns) = columns.as_chunks::<4>();
    let (value_fours, last_values) = values.as_chunks::<4>();
    for (columns, values) in column_fours.iter().zip(value_fours) {
        for lane in 0..4 {
            sums[lane] += x[columns[lane] as usize] * values[lane];
        }
    }
    for (&column, &value) in last_columns.iter().zip(last_values) {
        sums[0] += x[column as usize] * value;
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}

/// Consecutive rows times a vector, from the row whose start comes first in `starts`.
#[inline(always)]
pub fn rows_times<E: Copy, V: Number + Mul<E, Output = V>>(
    starts: &[usize],
    columns: &[u32],
    values: &[E],
    x: &[V],
    y: &mut [V],
) {
    // The hardware's own prefetch leaves a sixth of the bandwidth unused on a matrix beyond the cache.
    const AHEAD: usize = 256;
    const BEYOND_CACHE: usize = 2_000_000;
    for (y, ends) in y.iter_mut().zip(starts.windows(2)) {
        if values.len() > BEYOND_CACHE {
            prefetch(values, ends[0] + AHEAD, 32);
            prefetch(columns, ends[0] + AHEAD, 32);
        }
        *y = row_times(&columns[ends[0]..ends[1]], &values[ends[0]..ends[1]], x);
    }
}

impl Matrix {
    /// `y = A x` in f64, on the entries exactly as stored; given `b`, then `y = b - A x`.
    fn product_into(&self, x: &[f64], b: Option<&[f64]>, y: &mut [f64]) {
        const ROWS: usize = 2048;
        let reals = ROWS * self.field.width();
        y.par_chunks_mut(reals).enumerate().spread().for_each(|(chunk, y)| {
            let starts = &self.portrait.starts[chunk * ROWS..];
            let columns = &self.portrait.items;
            with_number_type!(self.field, S => {
                widest!(rows_times::<S, S>(starts, columns, cast_slice(&self.values), cast_slice(x), cast_slice_mut(y)))
            });
            if let Some(b) = b {
                y.iter_mut().zip(&b[chunk * reals..]).for_each(|(y, b)| *y = b - *y);
            }
        });
    }

    pub fn multiply_into(&self, x: &[f64], y: &mut [f64]) {
        self.product_into(x, None, y);
    }

    pub fn multiply(&self, x: &[f64]) -> Vec<f64> {
        let mut y = zeros(self.rows() * self.field.width());
        self.multiply_into(x, &mut y);
        y
    }

    /// `b - A x`.
    pub fn residual(&self, x: &[f64], b: &[f64]) -> Vec<f64> {
        let mut residual = zeros(b.len());
        self.product_into(x, Some(b), &mut residual);
        residual
    }
}
