//! Products of a CSR matrix with a vector and with another matrix.

use super::{Matrix, Number, in_field};
use crate::ragged::NONE;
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

impl Matrix {
    /// `y = A x` in f64, on the entries exactly as stored.
    pub fn multiply_into(&self, x: &[f64], y: &mut [f64]) {
        const ROWS: usize = 2048;
        in_field!(self.field, S => {
            let (values, x): (&[S], &[S]) = (bytemuck::cast_slice(&self.values), bytemuck::cast_slice(x));
            bytemuck::cast_slice_mut::<f64, S>(y).par_chunks_mut(ROWS).enumerate().for_each(|(chunk, y)| {
                for (y, ends) in y.iter_mut().zip(self.portrait.starts[chunk * ROWS..].windows(2)) {
                    *y = row_times::<S, S>(&self.portrait.items[ends[0]..ends[1]], &values[ends[0]..ends[1]], x);
                }
            });
        });
    }

    pub fn multiply(&self, x: &[f64]) -> Vec<f64> {
        let mut y = vec![0.0; self.rows() * self.field.width()];
        self.multiply_into(x, &mut y);
        y
    }

    /// `b - A x`.
    pub fn residual(&self, x: &[f64], b: &[f64]) -> Vec<f64> {
        super::plus_scaled(b, -1.0, &self.multiply(x))
    }

    /// The norm of `|A| |x|`: rounding alone leaves a residual of about 1e-16 times this.
    pub fn term_size(&self, x: &[f64]) -> f64 {
        let size = |row: usize| {
            self.complex_row(row).map(|(column, value)| (value * self.field.get(x, column)).l1_norm()).sum()
        };
        super::norm(&(0..self.rows()).into_par_iter().map(size).collect::<Vec<f64>>())
    }
}

/// Gathers the terms of one sparse row.
pub struct RowSum {
    /// Where each column stands among `columns`, or `NONE`.
    slots: Vec<u32>,
    terms: Vec<(u32, f64)>,
}

impl RowSum {
    pub fn new(columns: usize) -> Self {
        Self { slots: vec![NONE; columns], terms: Vec::new() }
    }

    #[inline(always)]
    pub fn add(&mut self, column: usize, value: f64) {
        let slot = &mut self.slots[column];
        match self.terms.get_mut(*slot as usize) {
            Some(term) => term.1 += value,
            None => {
                *slot = self.terms.len() as u32;
                self.terms.push((column as u32, value));
            }
        }
    }

    /// Hands over the sums, in no order, and starts afresh.
    #[inline(always)]
    pub fn drain(&mut self, mut take: impl FnMut(usize, f64)) {
        for (column, value) in self.terms.drain(..) {
            self.slots[column as usize] = NONE;
            take(column as usize, value);
        }
    }

    /// Appends the sums as a sorted row, and starts afresh.
    pub fn finish(&mut self, columns: &mut Vec<u32>, values: &mut Vec<f64>) {
        self.terms.sort_unstable_by_key(|term| term.0);
        self.drain(|column, value| {
            columns.push(column as u32);
            values.push(value);
        });
    }
}

/// The real product `R A P`, row by row, so that no intermediate matrix is stored.
pub fn triple_product(r: &Matrix, a: &Matrix, p: &Matrix) -> Matrix {
    let scratch = || (RowSum::new(a.columns), RowSum::new(p.columns));
    Matrix::from_rows((r.rows(), p.columns), scratch, |(ra, rap), row, columns, values| {
        for (middle, weight) in r.row::<f64>(row) {
            a.row::<f64>(middle).for_each(|(column, value)| ra.add(column, weight * value));
        }
        ra.drain(|middle, weight| p.row::<f64>(middle).for_each(|(column, value)| rap.add(column, weight * value)));
        rap.finish(columns, values);
    })
}
