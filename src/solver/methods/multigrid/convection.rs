//! Levels of a matrix that is not symmetric.
//!
//! The cell Peclet number grows on each coarser level, and Jacobi steps stop smoothing where it is large. So each level
//! gets as much diffusion as upwinding would give it, worked out from the entries alone.

use crate::parallel::Spread;
use crate::sparse::{GRAIN, Matrix, NumberKind};
use rayon::prelude::*;

/// A row is upwinded as far as its Peclet number is above this.
const STABLE_PECLET: f64 = 1.5;
/// Rows that are looked at to see whether convection matters.
const SAMPLED_ROWS: usize = 499;
/// Nothing is upwinded if no such row's Peclet number is above this.
const HARMLESS_PECLET: f64 = 1.0;
/// From this mean Peclet number on, the spectrum is too far from the real line for Chebyshev's weights.
const CONVECTIVE_PECLET: f64 = 0.5;
const CONVECTIVE_WEIGHTS: [f32; 2] = [1.2, 2.2];

/// The size of a row's skew part over its diagonal, given each entry with the one across the diagonal.
fn peclet_number(entries: impl Iterator<Item = (f64, f64)>, diagonal: f64) -> f64 {
    let skew: f64 = entries.map(|(value, mirrored)| 0.5 * (value - mirrored).abs()).sum();
    if skew > 0.0 { skew / diagonal.abs() } else { 0.0 }
}

/// The Peclet numbers of some rows. The default is that of a symmetric matrix.
#[derive(Default)]
pub struct PecletSample {
    mean: f64,
    largest: f64,
}

impl PecletSample {
    pub fn of(matrix: &Matrix) -> Self {
        let rows = (0..matrix.rows()).step_by((matrix.rows() / SAMPLED_ROWS) | 1);
        let count = rows.len() as f64;
        let mut sample = Self::default();
        for row in rows {
            let entries = matrix.row::<f64>(row).map(|(column, value)| (value, matrix.entry(column, row).re));
            let peclet = peclet_number(entries, matrix.entry(row, row).re);
            sample.mean += peclet.min(STABLE_PECLET) / count;
            sample.largest = sample.largest.max(peclet);
        }
        sample
    }

    pub fn needs_upwinding(&self) -> bool {
        self.largest > HARMLESS_PECLET
    }

    /// The weights that replace Chebyshev's, if convection is strong.
    pub fn smoothing_weights(&self) -> Option<Vec<f32>> {
        (self.mean > CONVECTIVE_PECLET).then(|| CONVECTIVE_WEIGHTS.to_vec())
    }
}

/// For each entry, the one across the diagonal.
fn mirrored_values(matrix: &Matrix) -> Vec<f64> {
    let transposed = matrix.transposed();
    if transposed.portrait == matrix.portrait {
        return std::sync::Arc::unwrap_or_clone(transposed.values);
    }
    matrix.triplets().map(|(row, column, _)| transposed.entry(row as usize, column as usize).re).collect()
}

/// Adds diffusion along each coupling in proportion to its skew part, which keeps the rows' and columns' sums.
/// Returns the result and its symmetric part.
pub fn upwinded(matrix: &Matrix) -> (Matrix, Matrix) {
    let portrait = &matrix.portrait;
    let mirrored = mirrored_values(matrix);
    let diagonal = matrix.diagonal();
    let share_of = |row: usize| {
        let entries = portrait.span(row).map(|entry| (matrix.values[entry], mirrored[entry]));
        (1.0 - STABLE_PECLET / peclet_number(entries, diagonal[row].re)).max(0.0)
    };
    let shares: Vec<f64> = (0..matrix.rows()).into_par_iter().with_min_len(GRAIN / 16).map(share_of).collect_vec();
    let mut values = matrix.values.to_vec();
    portrait.update_rows(&mut values, |row, values| {
        let mut added = 0.0;
        let mut diagonal = None;
        for ((value, &column), mirrored) in values.iter_mut().zip(portrait.row(row)).zip(&mirrored[portrait.span(row)])
        {
            let diffusion = shares[row].max(shares[column as usize]) * 0.5 * (*value - mirrored).abs();
            *value -= diffusion;
            added += diffusion;
            if column as usize == row {
                diagonal = Some(value);
            }
        }
        if let Some(diagonal) = diagonal {
            *diagonal += added;
        }
    });
    let mut symmetric = mirrored;
    symmetric.par_iter_mut().enumerate().with_min_len(GRAIN).spread().for_each(|(entry, value)| {
        *value = values[entry] - 0.5 * (matrix.values[entry] - *value);
    });
    let on_portrait = |values: Vec<f64>| Matrix::new(portrait.clone(), values, matrix.columns, NumberKind::Real);
    (on_portrait(values), on_portrait(symmetric))
}
