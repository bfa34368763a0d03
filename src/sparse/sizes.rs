//! The sizes of a matrix's rows and of the terms of its products, which residuals are measured by.

use super::{GRAIN, Matrix, Number, norm, with_number_type};
use crate::lazy::cached;
use crate::parallel::Spread;
use rayon::prelude::*;

/// A row-scaled residual may exceed the tolerance by this factor.
pub const HIDDEN_MARGIN: f64 = 10.0;

#[derive(Debug)]
pub struct RowSizes {
    /// The sum of each row's magnitudes, in which a complex entry counts as its two parts.
    pub each: Vec<f64>,
    /// Of the rows that are not zero.
    pub least: f64,
    pub most: f64,
}

impl RowSizes {
    pub fn contrast(&self) -> f64 {
        self.most / self.least
    }
}

impl Matrix {
    pub fn row_sizes(&self) -> &RowSizes {
        cached(&self.row_sizes, || {
            let width = self.field.width();
            let each = self.per_row(|row| {
                let span = self.portrait.span(row);
                self.values[span.start * width..span.end * width].iter().map(|value| value.abs()).sum::<f64>()
            });
            let mut least = f64::MAX;
            let mut most = 0.0;
            for &size in &each {
                least = if size > 0.0 && size < least { size } else { least };
                most = if size > most { size } else { most };
            }
            RowSizes { each, least, most }
        })
    }

    /// The norm of a residual whose rows are each divided by the size of that row, which gives it the unit of `x`.
    pub fn row_scaled_norm(&self, residual: &[f64]) -> f64 {
        let sizes = &self.row_sizes().each;
        let width = self.field.width();
        let mut scaled = residual.to_vec();
        scaled.par_chunks_mut(GRAIN * width).zip(sizes.par_chunks(GRAIN)).spread().for_each(|(rows, sizes)| {
            for (row, &size) in rows.chunks_exact_mut(width).zip(sizes) {
                row.iter_mut().for_each(|value| *value = if size == 0.0 { 0.0 } else { *value / size });
            }
        });
        norm(&scaled)
    }

    /// The row-scaled residual over `|x|`, less a margin. It exceeds the relative residual only where a few large rows, as
    /// of tiny cells or a stiff boundary, make up `|b|` and hide the error of the rest.
    pub fn hidden_residual(&self, residual: &[f64], x: &[f64]) -> f64 {
        self.row_scaled_norm(residual) / (HIDDEN_MARGIN * norm(x)).max(f64::MIN_POSITIVE)
    }

    /// `|A| |x|`: rounding alone leaves a residual of about 1e-16 times this in each row.
    pub fn term_sizes(&self, x: &[f64]) -> Vec<f64> {
        with_number_type!(self.field, S => {
            let x: &[S] = bytemuck::cast_slice(x);
            let size = |row: usize| self.row::<S>(row).map(|(column, value)| (value * x[column]).to_complex().l1_norm()).sum();
            (0..self.rows()).into_par_iter().with_min_len(GRAIN / 16).map(size).collect_vec()
        })
    }

    /// The norm of the terms' sizes.
    pub fn term_size(&self, x: &[f64]) -> f64 {
        norm(&self.term_sizes(x))
    }
}
