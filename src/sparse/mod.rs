//! Sparse matrices in CSR form, their orderings and their file formats.

pub mod dissection;
pub mod galerkin;
pub mod market;
mod number;

pub mod petsc;
pub mod product;
pub mod renumber;
mod repetition;
pub mod row_sum;
mod sizes;
mod vector;

pub(crate) use number::with_number_type;
pub use number::{C64, Number, NumberKind, conjugate_if};
pub use repetition::Repetition;
pub use sizes::HIDDEN_MARGIN;
pub use vector::{Pairing, divide, dot, largest, norm, plus_scaled, relative_difference, scale_and_add};

use crate::parallel::Spread;
use crate::ragged::{Ragged, concatenate, ranges, zeros};
use rayon::prelude::*;
use std::sync::{Arc, OnceLock};

/// Fewest items worth a task of their own in a light loop.
pub const GRAIN: usize = 16_384;

/// A real or complex matrix whose rows are sorted by column. Clones share the storage.
#[derive(Clone, Debug)]
pub struct Matrix {
    pub portrait: Arc<Ragged>,
    pub values: Arc<Vec<f64>>,
    pub columns: usize,
    pub field: NumberKind,
    diagonal: Arc<OnceLock<Vec<C64>>>,
    repetitions: Arc<OnceLock<Vec<Repetition>>>,
    row_sizes: Arc<OnceLock<sizes::RowSizes>>,
}

impl Matrix {
    pub fn new(portrait: impl Into<Arc<Ragged>>, values: Vec<f64>, columns: usize, field: NumberKind) -> Self {
        Self {
            portrait: portrait.into(),
            values: Arc::new(values),
            columns,
            field,
            diagonal: Arc::default(),
            repetitions: Arc::default(),
            row_sizes: Arc::default(),
        }
    }

    /// A square matrix from `(row, column, value)`; repeated entries are summed.
    pub fn from_triplets(size: usize, mut triplets: Vec<(u32, u32, C64)>, field: NumberKind) -> Self {
        triplets.par_sort_by_key(|&(row, column, _)| (row, column));
        triplets.dedup_by(|next, kept| {
            let repeated = (next.0, next.1) == (kept.0, kept.1);
            if repeated {
                kept.2 += next.2;
            }
            repeated
        });
        let portrait = Ragged::grouped(size, || triplets.iter().map(|&(row, column, _)| (row, column)));
        Self::new(portrait, field.flatten(triplets.iter().map(|triplet| triplet.2)), size, field)
    }

    /// Builds a real matrix in parallel. `fill` appends one row's columns and values, using scratch from `scratch`.
    pub fn from_rows<T>(
        (rows, columns): (usize, usize),
        scratch: impl Fn() -> T + Sync,
        fill: impl Fn(&mut T, usize, &mut Vec<u32>, &mut Vec<f64>) + Sync,
    ) -> Self {
        const SAMPLE_SHARE: usize = 16;
        const LEAST_ROWS: usize = 32;
        let build = |range: std::ops::Range<usize>| {
            let mut state = scratch();
            let mut portrait = Ragged::default();
            let mut values = Vec::new();
            portrait.starts.reserve(range.len());
            for row in range.clone() {
                fill(&mut state, row, &mut portrait.items, &mut values);
                portrait.end_row();
                // The first rows show how much room all need, which spares the copies and fresh memory of doubling.
                if portrait.len() == range.len() / SAMPLE_SHARE {
                    let room = values.len() * SAMPLE_SHARE * 5 / 4;
                    portrait.items.reserve(room);
                    values.reserve(room);
                }
            }
            (portrait, values)
        };
        let parts = ranges(rows, 2 * rayon::current_num_threads(), LEAST_ROWS);
        let (portraits, values): (Vec<_>, Vec<_>) = parts.into_par_iter().map(build).collect_vec().into_iter().unzip();
        Self::new(Ragged::joined(portraits), concatenate(values), columns, NumberKind::Real)
    }

    /// A real matrix whose rows `fill` gives as columns with values, in any order. Repeated columns are summed.
    pub fn from_terms(rows: usize, columns: usize, fill: impl Fn(usize, &mut Vec<(u32, f64)>) + Sync) -> Self {
        Self::from_rows((rows, columns), Vec::new, |terms, row, columns, values| {
            terms.clear();
            fill(row, terms);
            terms.sort_unstable_by_key(|term| term.0);
            for same in terms.chunk_by(|a, b| a.0 == b.0) {
                columns.push(same[0].0);
                values.push(same.iter().map(|term| term.1).sum());
            }
        })
    }

    pub fn rows(&self) -> usize {
        self.portrait.len()
    }

    pub fn has_portrait_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.portrait, &other.portrait) || self.portrait == other.portrait
    }

    pub fn is_square(&self) -> bool {
        self.rows() == self.columns
    }

    pub fn nonzeros(&self) -> usize {
        self.portrait.items.len()
    }

    pub fn bytes(&self) -> usize {
        8 * (self.rows() + self.values.len()) + 4 * self.nonzeros()
    }

    /// One row's columns and values, in the matrix's own number type.
    #[inline(always)]
    pub fn row<S: Number>(&self, row: usize) -> impl DoubleEndedIterator<Item = (usize, S)> + Clone {
        debug_assert_eq!(S::FIELD, self.field);
        let values = &bytemuck::cast_slice::<f64, S>(&self.values)[self.portrait.span(row)];
        self.portrait.row(row).iter().zip(values).map(|(&column, &value)| (column as usize, value))
    }

    /// One row's columns and values, whether the matrix is real or complex.
    pub fn complex_row(&self, row: usize) -> impl Iterator<Item = (usize, C64)> {
        self.portrait.span(row).map(|entry| (self.portrait.items[entry] as usize, self.field.get(&self.values, entry)))
    }

    pub fn triplets(&self) -> impl Iterator<Item = (u32, u32, C64)> {
        (0..self.rows())
            .flat_map(|row| self.complex_row(row).map(move |(column, value)| (row as u32, column as u32, value)))
    }

    pub fn entry(&self, row: usize, column: usize) -> C64 {
        let found = self.portrait.row(row).binary_search(&(column as u32));
        found.map_or(C64::ZERO, |offset| self.field.get(&self.values, self.portrait.starts[row] + offset))
    }

    pub fn diagonal(&self) -> &[C64] {
        // Counting reads the columns in order and has no branch to mispredict, unlike a search.
        let on_diagonal = |row: usize| {
            let columns = self.portrait.row(row);
            let left: u32 = columns.iter().map(|&column| u32::from(column < row as u32)).sum();
            let is_stored = columns.get(left as usize) == Some(&(row as u32));
            if is_stored { self.field.get(&self.values, self.portrait.starts[row] + left as usize) } else { C64::ZERO }
        };
        crate::lazy::cached::<Vec<_>>(&self.diagonal, || self.per_row(on_diagonal))
    }

    pub fn transposed(&self) -> Self {
        let (portrait, values) = match self.field {
            NumberKind::Real => self.portrait.transposed_with(self.columns, &self.values),
            NumberKind::Complex => {
                let (portrait, values) = self.portrait.transposed_with(self.columns, self.values.as_chunks::<2>().0);
                (portrait, values.into_flattened())
            }
        };
        Self::new(portrait, values, self.rows(), self.field)
    }

    /// The conjugate transpose.
    pub fn adjoint(&self) -> Self {
        let mut adjoint = self.transposed();
        if self.field == NumberKind::Complex {
            Arc::make_mut(&mut adjoint.values).iter_mut().skip(1).step_by(2).for_each(|part| *part = -*part);
        }
        adjoint
    }

    /// Whether each entry is `mirror` of the one across the diagonal, to rounding.
    pub fn mirrors(&self, mirror: impl Fn(C64) -> C64 + Sync) -> bool {
        const ROUNDING: f64 = 1e-14;
        let entry_mirrors = |row: usize, column: usize, value: C64| {
            let difference = (value - mirror(self.entry(column, row))).l1_norm();
            // An entry whose terms cancel is only their rounding, and they are as large as the diagonal's.
            let terms = || self.entry(row, row).l1_norm().min(self.entry(column, column).l1_norm());
            difference <= ROUNDING * value.l1_norm() || difference <= 0.1 * ROUNDING * terms()
        };
        let row_mirrors = |row: usize| self.complex_row(row).all(|(column, value)| entry_mirrors(row, column, value));
        (0..self.rows()).into_par_iter().spread().all(row_mirrors)
    }

    /// The same portrait with each entry replaced.
    pub fn map(&self, field: NumberKind, replace: impl Fn(C64) -> C64 + Sync) -> Self {
        let mut values = zeros(self.nonzeros() * field.width());
        with_number_type!(field, S => {
            let entries = bytemuck::cast_slice_mut::<f64, S>(&mut values).par_iter_mut().enumerate().with_min_len(GRAIN);
            entries.spread().for_each(|(entry, value)| *value = S::from_complex(replace(self.field.get(&self.values, entry))));
        });
        // Rows that repeated still do.
        Self {
            repetitions: Arc::new(OnceLock::clone(&self.repetitions)),
            ..Self::new(self.portrait.clone(), values, self.columns, field)
        }
    }

    /// With this share of its real part added to each diagonal entry.
    pub fn with_diagonal_raised(&self, share: f64) -> Self {
        let mut values = self.values.to_vec();
        for row in 0..self.rows() {
            if let Ok(place) = self.portrait.row(row).binary_search(&(row as u32)) {
                values[(self.portrait.starts[row] + place) * self.field.width()] *= 1.0 + share;
            }
        }
        Self::new(self.portrait.clone(), values, self.columns, self.field)
    }

    /// This plus a multiple of each of some others on the same portrait.
    pub fn plus(&self, terms: &[(f64, &Self)]) -> Self {
        debug_assert!(terms.iter().all(|(_, other)| other.portrait == self.portrait && other.field == self.field));
        let mut values = zeros(self.values.len());
        values.par_chunks_mut(GRAIN).enumerate().spread().for_each(|(chunk, sums)| {
            sums.copy_from_slice(&self.values[chunk * GRAIN..][..sums.len()]);
            for (factor, other) in terms {
                sums.iter_mut().zip(&other.values[chunk * GRAIN..]).for_each(|(sum, value)| *sum += factor * value);
            }
        });
        Self::new(self.portrait.clone(), values, self.columns, self.field)
    }

    /// Doubles one diagonal entry. A singular matrix whose null vector is not zero in that row becomes regular,
    /// and every consistent system keeps a solution: the one that is zero there.
    pub fn anchored(&self, row: usize) -> Self {
        let mut values = self.values.to_vec();
        if let Ok(offset) = self.portrait.row(row).binary_search(&(row as u32)) {
            values[(self.portrait.starts[row] + offset) * self.field.width()] *= 2.0;
        }
        Self::new(self.portrait.clone(), values, self.columns, self.field)
    }
}

#[cfg(test)]
pub mod samples;
