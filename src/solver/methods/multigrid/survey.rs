//! What multigrid needs to know of each row, found in one pass, and the smoother that follows from it.

use crate::parallel::Spread;
use crate::ragged::zeros;
use crate::sparse::{GRAIN, Matrix, NumberKind};
use rayon::prelude::*;

/// This cap keeps the damping of a tiny row within the range of f32.
const LARGEST_DAMPING: f64 = 1e30;
/// The smoother takes this many steps on each side, and one more for each `SHARE_PER_STEP` of the rows' sizes that
/// lies in positive entries off the diagonal.
const FEWEST_STEPS: f64 = 2.0;
const MOST_STEPS: f64 = 4.0;
const SHARE_PER_STEP: f64 = 0.1;
/// It damps the spectrum from this over the square of its steps, up to 1.
const LOWEST_DAMPED: f64 = 0.8;
/// The spectrum of well-shaped quadratic simplices ends well short of 1, and two steps on this part do the work of three.
/// Nothing up to the sum of its ends is magnified.
const QUADRATIC_DAMPED: [f64; 2] = [0.15, 0.86];

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct RowSurvey {
    /// The sum of the magnitudes.
    pub size: f64,
    /// The sum and the largest of the magnitudes of the negative entries off the diagonal.
    pub coupled: f64,
    pub strongest: f64,
    diagonal: f64,
}

pub fn survey(matrix: &Matrix) -> Vec<RowSurvey> {
    matrix.per_row(|row| RowSurvey::of(matrix, row))
}

/// A sample of the rows, which is enough to choose a smoother by.
pub fn sample(matrix: &Matrix) -> Vec<RowSurvey> {
    matrix.scattered_rows().map(|row| RowSurvey::of(matrix, row)).collect()
}

impl RowSurvey {
    #[inline(always)]
    fn of(matrix: &Matrix, row: usize) -> Self {
        let mut size = 0.0;
        let mut sum = 0.0;
        let mut lowest = 0.0;
        let mut left = 0;
        for (column, value) in matrix.row::<f64>(row) {
            size += value.abs();
            sum += value;
            lowest = if value < lowest { value } else { lowest };
            left += usize::from(column < row);
        }
        let on_diagonal = matrix.row::<f64>(row).nth(left).filter(|&(column, _)| column == row);
        let diagonal = on_diagonal.map_or(0.0, |(_, value)| value);
        if diagonal < 0.0 {
            let off_diagonal = matrix.row::<f64>(row).filter(|&(column, _)| column != row);
            lowest = off_diagonal.fold(0.0, |lowest, (_, value)| value.min(lowest));
        }
        let coupled = if lowest < 0.0 { 0.5 * (size - sum) + diagonal.min(0.0) } else { 0.0 };
        Self { size, coupled, strongest: -lowest, diagonal }
    }
}

/// One over each row's size in `scale * matrix`, as a vector of `field`.
pub fn damping(sizes: &[f64], scale: f64, field: NumberKind) -> Vec<f64> {
    let mut damping = zeros(sizes.len() * field.width());
    damping.par_chunks_mut(field.width()).zip(sizes).with_min_len(GRAIN).spread().for_each(|(entry, &size)| {
        entry[0] = if size > 0.0 { (1.0 / (scale * size)).min(LARGEST_DAMPING) } else { 0.0 };
    });
    damping
}

/// Damped Jacobi steps with the reciprocal roots of a Chebyshev polynomial as weights, so no ordering is needed.
///
/// Positive couplings, of stretched or high-order cells, put rough errors low in the spectrum; more steps reach them.
pub fn smoothing_weights(survey: &[RowSurvey], is_quadratic: bool) -> Vec<f32> {
    let rows = survey.iter().filter(|row| row.size > 0.0);
    let positive_share =
        rows.map(|row| 1.0 - (row.coupled + row.diagonal.abs()) / row.size).sum::<f64>() / survey.len() as f64;
    let steps = (FEWEST_STEPS + (positive_share / SHARE_PER_STEP).max(0.0).floor()).min(MOST_STEPS);
    if is_quadratic && steps == FEWEST_STEPS + 1.0 {
        return weights_between(FEWEST_STEPS, QUADRATIC_DAMPED);
    }
    chebyshev_weights(steps as usize)
}

pub fn chebyshev_weights(steps: usize) -> Vec<f32> {
    weights_between(steps as f64, [LOWEST_DAMPED / (steps * steps) as f64, 1.0])
}

fn weights_between(steps: f64, [lowest, highest]: [f64; 2]) -> Vec<f32> {
    let weight = |step: usize| {
        2.0 / (highest + lowest + (highest - lowest) * (std::f64::consts::PI * (step as f64 + 0.5) / steps).cos())
    };
    (0..steps as usize).map(|step| weight(step) as f32).collect()
}
