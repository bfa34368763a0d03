//! Rows that are the row before them moved on by one column, as along a line of a grid. Work on one serves the rest.

use super::Matrix;
use crate::lazy::cached;
use crate::parallel::Spread;
use crate::ragged::zeros;
use crate::simd::widest;
use rayon::prelude::*;
use std::f64::consts::GOLDEN_RATIO;

const ROWS: usize = 2048;
const SAMPLED_ROWS: usize = 499;

/// How a row relates to the one before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Repetition {
    Unlike,
    /// The same columns, each moved on by one.
    Shifted,
    /// Also the same values.
    Repeated,
}

#[inline(always)]
fn all_pairs<T: Copy>(now: &[T], before: &[T], holds: impl Fn(T, T) -> bool) -> bool {
    // The first pair settles most rows that differ; the rest are compared without branches.
    let mut all = now.first().zip(before.first()).is_none_or(|(&now, &before)| holds(now, before));
    if all {
        for (&now, &before) in now.iter().zip(before) {
            all &= holds(now, before);
        }
    }
    all
}

impl Matrix {
    #[inline(always)]
    fn repetition(&self, row: usize) -> Repetition {
        let portrait = &self.portrait;
        let width = self.field.width();
        let [now, before] = [portrait.span(row), portrait.span(row.max(1) - 1)];
        if row == 0
            || now.len() != before.len()
            || !all_pairs(portrait.row(row), portrait.row(row - 1), |now, before| now == before + 1)
        {
            return Repetition::Unlike;
        }
        let [now, before] = [now, before].map(|span| &self.values[span.start * width..span.end * width]);
        if all_pairs(now, before, |now, before| now == before) { Repetition::Repeated } else { Repetition::Shifted }
    }

    /// A sample of the rows. It steps by the golden ratio, since a fixed stride could hit only the ends of a grid's lines.
    pub fn scattered_rows(&self) -> impl Iterator<Item = usize> {
        let rows = self.rows();
        (0..SAMPLED_ROWS.min(rows)).map(move |index| ((index as f64 * GOLDEN_RATIO).fract() * rows as f64) as usize)
    }

    pub fn repetitions(&self) -> &[Repetition] {
        cached::<Vec<_>>(&self.repetitions, || {
            let mut all = vec![Repetition::Unlike; self.rows()];
            // If none of a sample is like the row before, the few that may be are not looked for.
            if self.scattered_rows().all(|row| self.repetition(row) == Repetition::Unlike) {
                return all;
            }
            all.par_chunks_mut(ROWS).enumerate().spread().for_each(|(chunk, repetitions)| {
                widest!(for (row, repetition) in (chunk * ROWS..).zip(repetitions) {
                    *repetition = self.repetition(row);
                })
            });
            all
        })
    }

    /// Whether most rows have the columns of the one before, moved on by one, as on any grid.
    pub fn is_from_grid(&self) -> bool {
        self.is_mostly(Repetition::Shifted)
    }

    /// Whether most rows have its values too, as on an even grid.
    pub fn is_stencil(&self) -> bool {
        self.is_mostly(Repetition::Repeated)
    }

    /// Whether two rows in three repeat the one before at least this closely.
    fn is_mostly(&self, least: Repetition) -> bool {
        3 * self.repetitions().iter().filter(|&&repetition| repetition >= least).count() > 2 * self.rows()
    }

    /// Calls `find` for each row that does not repeat the one before. Its result may depend only on the row's values and
    /// on their offsets from the diagonal.
    pub fn per_row<T: bytemuck::Pod + Send>(&self, find: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let repetitions = self.repetitions();
        let mut all = zeros(self.rows());
        all.par_chunks_mut(ROWS).enumerate().spread().for_each(|(chunk, results): (usize, &mut [T])| {
            for (index, row) in (chunk * ROWS..).take(results.len()).enumerate() {
                results[index] =
                    if index > 0 && repetitions[row] == Repetition::Repeated { results[index - 1] } else { find(row) };
            }
        });
        all
    }
}
