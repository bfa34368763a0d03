//! A matrix as the CPU kernels hold it.
//!
//! Where a row is the one before it moved one column on, as along a line of an even grid, the run is stored once and
//! applied as a stencil with contiguous vector loads. A matrix with few such runs stays plain CSR.

use super::ROWS;
use crate::ragged::{Ragged, concatenate};
use crate::sparse::product::row_times;
use crate::sparse::{Field, GRAIN, Matrix, Number};
use bytemuck::{cast_slice, cast_slice_mut};
use num_traits::Zero;
use rayon::prelude::*;
use std::sync::Arc;

pub struct Stored {
    portrait: Arc<Ragged>,
    /// The reals, of either width.
    words: Arc<Vec<f64>>,
    field: Field,
    /// For each chunk of `ROWS` rows, the rows at which its runs begin. Each run has one row in `portrait`.
    runs: Option<Ragged>,
    /// Memory beyond what is shared with the matrix.
    pub bytes: usize,
}

/// Whether `row` is the row before it, one column on.
fn repeats(matrix: &Matrix, row: usize) -> bool {
    let portrait = &matrix.portrait;
    let width = matrix.field.width();
    let values = |row: usize| &matrix.values[portrait.starts[row] * width..portrait.starts[row + 1] * width];
    portrait.span(row).len() == portrait.span(row - 1).len()
        && portrait
            .row(row)
            .iter()
            .zip(portrait.row(row - 1))
            .fold(true, |all, (now, before)| all & (*now == before + 1))
        && values(row).iter().zip(values(row - 1)).fold(true, |all, (now, before)| all & (now == before))
}

/// Whether most of a sample of rows repeat, which makes a product several times cheaper.
pub fn is_stencil(matrix: &Matrix) -> bool {
    const SAMPLES: usize = 200;
    let rows = matrix.rows();
    let sample = |index: usize| 1 + ((index as f64 * 0.618_033_988_75).fract() * (rows - 1) as f64) as usize;
    rows > SAMPLES && 3 * (0..SAMPLES).filter(|&index| repeats(matrix, sample(index))).count() > 2 * SAMPLES
}

fn to_words<R: Number>(reals: &[f64], scale: f64) -> Vec<f64> {
    let mut words = vec![0.0; (reals.len() * size_of::<R>()).div_ceil(8)];
    let pairs = cast_slice_mut::<f64, R>(&mut words).par_chunks_mut(GRAIN).zip(reals.par_chunks(GRAIN));
    pairs.for_each(|(out, reals)| out.iter_mut().zip(reals).for_each(|(out, real)| *out = R::from_f64(real * scale)));
    words
}

impl Stored {
    pub fn new<R: Number>(matrix: &Matrix, scale: f64) -> Self {
        let field = matrix.field;
        if !is_stencil(matrix) {
            let shared = size_of::<R>() == 8 && scale == 1.0;
            let words = if shared { matrix.values.clone() } else { Arc::new(to_words::<R>(&matrix.values, scale)) };
            let bytes = if shared { 0 } else { 8 * words.len() };
            return Self { portrait: matrix.portrait.clone(), words, field, runs: None, bytes };
        }
        let pack = |chunk: usize| {
            let (mut firsts, mut portrait, mut reals) = (Ragged::default(), Ragged::default(), Vec::new());
            let rows = chunk * ROWS..matrix.rows().min((chunk + 1) * ROWS);
            for row in rows.filter(|&row| row % ROWS == 0 || !repeats(matrix, row)) {
                // Entries that cancel, as between face neighbours on a cube, leave only rounding.
                let rounding = 4.0 * f64::EPSILON * matrix.entry(row, row).l1_norm();
                for (column, value) in matrix.complex_row(row).filter(|(_, value)| value.l1_norm() > rounding) {
                    portrait.items.push(column as u32);
                    reals.extend_from_slice(&[value.re, value.im][..field.width()]);
                }
                portrait.end_row();
                firsts.items.push(row as u32);
            }
            firsts.end_row();
            (firsts, (portrait, reals))
        };
        let (runs, (portraits, reals)): (Vec<_>, (Vec<_>, Vec<_>)) =
            (0..matrix.rows().div_ceil(ROWS)).into_par_iter().map(pack).unzip();
        let (portrait, words) = (Ragged::joined(portraits), to_words::<R>(&concatenate(reals), scale));
        let bytes = 12 * portrait.len() + 4 * portrait.items.len() + 8 * words.len();
        Self { portrait: Arc::new(portrait), words: Arc::new(words), field, runs: Some(Ragged::joined(runs)), bytes }
    }

    /// `out = A x` on the rows of one chunk.
    #[inline(always)]
    pub fn multiply<V: Number>(&self, chunk: usize, x: &[V], out: &mut [V]) {
        if self.field == V::FIELD {
            self.multiply_as::<V, V>(chunk, x, out)
        } else {
            self.multiply_as::<V::Real, V>(chunk, x, out)
        }
    }

    #[inline(always)]
    fn multiply_as<E: Number, V: Number + std::ops::Mul<E, Output = V>>(&self, chunk: usize, x: &[V], out: &mut [V]) {
        let (portrait, entries): (&Ragged, &[E]) = (&self.portrait, cast_slice(&self.words));
        let Some(runs) = &self.runs else {
            for (out, ends) in out.iter_mut().zip(portrait.starts[chunk * ROWS..].windows(2)) {
                *out = row_times(&portrait.items[ends[0]..ends[1]], &entries[ends[0]..ends[1]], x);
            }
            return;
        };
        let (firsts, length) = (runs.row(chunk), out.len());
        for (index, run) in runs.span(chunk).enumerate() {
            let end = firsts.get(index + 1).map_or(length, |&next| next as usize % ROWS);
            let out = &mut out[firsts[index] as usize % ROWS..end];
            let (columns, values) = (portrait.row(run), &entries[portrait.span(run)]);
            if size_of_val(out) < 32 {
                for (shift, out) in out.iter_mut().enumerate() {
                    *out = row_times(columns, values, &x[shift..]);
                }
                continue;
            }
            let reals: &[V::Real] = cast_slice(values);
            let imaginary = E::FIELD == Field::Complex && reals.iter().skip(1).step_by(2).any(|part| !part.is_zero());
            let stencil = Stencil::<V> { columns, reals, entry_width: E::FIELD.width(), imaginary, x: cast_slice(x) };
            if size_of::<V::Real>() == 4 {
                stencil.apply::<32, 8>(cast_slice_mut(out))
            } else {
                stencil.apply::<16, 4>(cast_slice_mut(out))
            }
        }
    }
}

struct Stencil<'a, V: Number> {
    columns: &'a [u32],
    reals: &'a [V::Real],
    entry_width: usize,
    imaginary: bool,
    x: &'a [V::Real],
}

impl<V: Number> Stencil<'_, V> {
    /// Covers `out` with wide blocks, then narrow ones. The last block overlaps the one before it.
    #[inline(always)]
    fn apply<const WIDE: usize, const NARROW: usize>(&self, out: &mut [V::Real]) {
        let mut done = 0;
        while done < out.len() {
            if out.len() >= WIDE && out.len() - done > NARROW {
                done = self.block::<WIDE>(done.min(out.len() - WIDE), out);
            } else {
                done = self.block::<NARROW>(done.min(out.len() - NARROW), out);
            }
        }
    }

    #[inline(always)]
    fn block<const LANES: usize>(&self, offset: usize, out: &mut [V::Real]) -> usize {
        let mut sums = self.part::<LANES>(offset, 0);
        if self.imaginary {
            let turned = self.part::<LANES>(offset, 1);
            for pair in 0..LANES / 2 {
                sums[2 * pair] -= turned[2 * pair + 1];
                sums[2 * pair + 1] += turned[2 * pair];
            }
        }
        out[offset..offset + LANES].copy_from_slice(&sums);
        offset + LANES
    }

    /// The real or the imaginary parts of the entries, times `x`.
    #[inline(always)]
    fn part<const LANES: usize>(&self, offset: usize, part: usize) -> [V::Real; LANES] {
        let mut sums = [V::Real::zero(); LANES];
        for (&column, entry) in self.columns.iter().zip(self.reals.chunks_exact(self.entry_width)) {
            let start = column as usize * V::FIELD.width() + offset;
            let x = &self.x[start..start + LANES];
            for lane in 0..LANES {
                sums[lane] += x[lane] * entry[part];
            }
        }
        sums
    }
}
