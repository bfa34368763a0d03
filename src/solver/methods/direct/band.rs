//! Band LU with partial pivoting.

use super::{EnvelopeFactors, check_room};
use crate::error::{Cause, Error, Result};
use crate::simd::widest;
use crate::solver::deadline::Deadline;
use crate::solver::methods::remedies::CHECK_THE_PROBLEM;
use crate::sparse::renumber::Envelope;
use crate::sparse::{Matrix, Number};

/// Stored by columns, each from `2 reach` above the diagonal, which leaves room for row swaps, to `reach` below.
pub struct BandFactors<S> {
    reach: usize,
    values: Vec<S>,
    swaps: Vec<usize>,
}

impl<S: Number> BandFactors<S> {
    fn place(&self, row: usize, column: usize) -> usize {
        column * (3 * self.reach + 1) + 2 * self.reach + row - column
    }

    pub fn new(matrix: &Matrix, envelope: &Envelope, reach: usize, deadline: Deadline) -> Result<Self> {
        let size = matrix.rows();
        check_room::<S>(size as f64 * (3 * reach + 1) as f64, "band-lu")?;
        let mut band =
            Self { reach, values: bytemuck::zeroed_vec(size * (3 * reach + 1)), swaps: Vec::with_capacity(size) };
        for (row, column, value) in matrix.triplets() {
            let place = band.place(envelope.rank[row as usize] as usize, envelope.rank[column as usize] as usize);
            band.values[place] = S::from_complex(value);
        }
        let mut last_touched = 0;
        let mut multipliers = Vec::new();
        for step in 0..size {
            deadline.check()?;
            let below = reach.min(size - 1 - step);
            let diagonal = band.place(step, step);
            let size_at = |offset: &usize| band.values[diagonal + offset].to_complex().l1_norm();
            let best = (0..=below).rev().max_by(|a, b| size_at(a).total_cmp(&size_at(b))).unwrap_or(0);
            if !size_at(&best).is_normal() {
                let column = envelope.order[step] + 1;
                let statement = format!("the matrix is singular: column {column} has no pivot");
                return Err(Error::unsolved(Cause::Singular, statement, CHECK_THE_PROBLEM));
            }
            band.swaps.push(step + best);
            last_touched = last_touched.max(size.min(step + best + reach + 1));
            for column in step..last_touched {
                let place = band.place(step, column);
                band.values.swap(place, place + best);
            }
            let inverse = band.values[diagonal].reciprocal();
            multipliers.clear();
            multipliers.extend(band.values[diagonal + 1..][..below].iter().map(|&value| value * inverse));
            band.values[diagonal + 1..][..below].copy_from_slice(&multipliers);
            widest!(for column in step + 1..last_touched {
                let place = band.place(step, column);
                let above = band.values[place];
                subtract_scaled(&mut band.values[place + 1..][..below], above, &multipliers);
            });
        }
        Ok(band)
    }
}

#[inline(always)]
pub fn subtract_scaled<S: Number>(y: &mut [S], factor: S, x: &[S]) {
    y.iter_mut().zip(x).for_each(|(y, &x)| *y -= factor * x);
}

impl<S: Number> EnvelopeFactors<S> for BandFactors<S> {
    fn substitute(&self, x: &mut [S]) {
        for (step, &swap) in self.swaps.iter().enumerate() {
            x.swap(step, swap);
            let known = x[step];
            subtract_scaled(&mut x[step + 1..], known, &self.values[self.place(step, step) + 1..][..self.reach]);
        }
        for step in (0..x.len()).rev() {
            let known = x[step] * self.values[self.place(step, step)].reciprocal();
            x[step] = known;
            let first = step.saturating_sub(2 * self.reach);
            subtract_scaled(&mut x[first..step], known, &self.values[self.place(first, step)..]);
        }
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.values[..]) + size_of_val(&self.swaps[..])
    }
}
