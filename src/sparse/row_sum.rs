//! A sum of sparse rows, gathered in a dense one.

use super::Matrix;
use crate::simd::{prefetch, rank_distinct};

/// Terms that are added together: their columns differ, so all are loaded before any is stored (see `simd::GROUP`).
pub const TERMS: usize = 4;
/// Of each row that is about to be added.
const PREFETCHED_ENTRIES: usize = 16;

/// A row of a matrix whose rows are all short. It is filled up with the columns that follow the matrix's last.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct ShortRow {
    pub columns: [u32; TERMS],
    pub values: [f64; TERMS],
}

/// Sums that are exactly zero are left out. No branch asks whether a column is new, since that cannot be predicted.
pub struct RowSum {
    /// These two have `TERMS` columns more, which take the padding and are never listed.
    sums: Vec<f64>,
    /// 1 or 0.
    is_new: Vec<u8>,
    /// The first `count` are the columns so far.
    listed: Vec<u32>,
    count: usize,
}

/// The same, borrowed so that it stays in registers.
struct Adder<'a> {
    sums: &'a mut [f64],
    is_new: &'a mut [u8],
    listed: &'a mut [u32],
    count: usize,
}

impl Adder<'_> {
    #[inline(always)]
    fn add(&mut self, columns: [u32; TERMS], values: &[f64; TERMS], weight: f64) {
        let listed = &mut self.listed[self.count..][..TERMS];
        let news = columns.map(|column| usize::from(self.is_new[column as usize]));
        let mut count = 0;
        for lane in 0..TERMS {
            self.sums[columns[lane] as usize] += weight * values[lane];
            self.is_new[columns[lane] as usize] = 0;
            listed[count % TERMS] = columns[lane];
            count += news[lane];
        }
        self.count += count;
    }
}

/// Adds a row without listing its columns, and says whether any is new.
#[inline(always)]
fn add_unlisted(sums: &mut [f64], is_new: &[u8], columns: &[u32], values: &[f64], weight: f64) -> bool {
    let is_new = &is_new[..sums.len()];
    let mut any_new = 0;
    let (groups, rest) = columns.as_chunks::<TERMS>();
    let (value_groups, last_values) = values.as_chunks::<TERMS>();
    let mut add = |column: u32, value: f64| {
        sums[column as usize] += weight * value;
        any_new |= is_new[column as usize];
    };
    for (&columns, values) in groups.iter().zip(value_groups) {
        (0..TERMS).for_each(|lane| add(columns[lane], values[lane]));
    }
    rest.iter().zip(last_values).for_each(|(&column, &value)| add(column, value));
    any_new != 0
}

impl RowSum {
    pub fn new(columns: usize) -> Self {
        let mut is_new = vec![1; columns + TERMS];
        is_new[columns..].fill(0);
        Self { sums: vec![0.0; columns + TERMS], is_new, listed: Vec::new(), count: 0 }
    }

    /// With room for this many more terms.
    #[inline(always)]
    fn adder(&mut self, terms: usize) -> Adder<'_> {
        if self.listed.len() < self.count + terms + TERMS {
            self.listed.resize(2 * (self.count + terms + TERMS), 0);
        }
        let sums = &mut self.sums[..];
        let count = self.count;
        Adder { is_new: &mut self.is_new[..sums.len()], sums, listed: &mut self.listed, count }
    }

    /// Adds rows of a matrix, each times its weight.
    #[inline(never)]
    pub fn add_rows(&mut self, matrix: &Matrix, rows: &[u32], weights: &[f64]) {
        let starts = &matrix.portrait.starts[..];
        let columns = &matrix.portrait.items[..];
        let values = &matrix.values[..];
        let mut terms = 0;
        for &row in rows {
            prefetch(columns, starts[row as usize], PREFETCHED_ENTRIES);
            prefetch(values, starts[row as usize], PREFETCHED_ENTRIES);
            terms += starts[row as usize + 1] - starts[row as usize];
        }
        let mut adder = self.adder(terms);
        for (&row, &weight) in rows.iter().zip(weights) {
            let start = starts[row as usize];
            let end = starts[row as usize + 1];
            let (groups, rest) = columns[start..end].as_chunks();
            for (&columns, values) in groups.iter().zip(values[start..end].as_chunks().0) {
                adder.add(columns, values, weight);
            }
            let last = ShortRow::of(matrix, end - rest.len(), rest.len());
            adder.add(last.columns, &last.values, weight);
        }
        self.count = adder.count;
    }

    /// The same, and quicker if the longest of the rows has all the columns of the others.
    #[inline(never)]
    pub fn add_nested_rows(&mut self, matrix: &Matrix, rows: &[u32], weights: &[f64]) {
        let starts = &matrix.portrait.starts[..];
        let columns = &matrix.portrait.items[..];
        let values = &matrix.values[..];
        for &row in rows {
            prefetch(columns, starts[row as usize], 2 * PREFETCHED_ENTRIES);
            prefetch(values, starts[row as usize], 2 * PREFETCHED_ENTRIES);
        }
        let Some(longest) = (0..rows.len()).max_by_key(|&at| matrix.portrait.span(rows[at] as usize).len()) else {
            return;
        };
        self.add_rows(matrix, &[rows[longest]], &[weights[longest]]);
        for (_, (&row, &weight)) in rows.iter().zip(weights).enumerate().filter(|pair| pair.0 != longest) {
            let span = matrix.portrait.span(row as usize);
            if add_unlisted(&mut self.sums, &self.is_new, &columns[span.clone()], &values[span], weight) {
                self.add_rows(matrix, &[row], &[0.0]);
            }
        }
    }

    #[inline(never)]
    pub fn add_short_rows(&mut self, matrix: &[ShortRow], rows: &[u32], weights: &[f64]) {
        rows.iter().for_each(|&row| prefetch(matrix, row as usize, 1));
        let mut adder = self.adder(TERMS * rows.len());
        for (&row, &weight) in rows.iter().zip(weights) {
            let ShortRow { columns, values } = &matrix[row as usize];
            adder.add(*columns, values, weight);
        }
        self.count = adder.count;
    }

    /// Appends the sums in the order of their first terms, and starts afresh.
    #[inline(never)]
    pub fn finish_unsorted(&mut self, columns: &mut Vec<u32>, values: &mut Vec<f64>) {
        let first = values.len();
        let listed = &self.listed[..std::mem::take(&mut self.count)];
        let sums = &mut self.sums[..];
        let is_new = &mut self.is_new[..];
        values.extend(listed.iter().map(|&column| sums[column as usize]));
        columns.extend(listed);
        for &column in listed {
            sums[column as usize] = 0.0;
            is_new[column as usize] = 1;
        }
        if values[first..].iter().fold(false, |any, &sum| any | (sum == 0.0)) {
            let mut kept = first;
            for entry in first..values.len() {
                columns[kept] = columns[entry];
                values[kept] = values[entry];
                kept += usize::from(values[entry] != 0.0);
            }
            columns.truncate(kept);
            values.truncate(kept);
        }
    }

    /// The same as a sorted row.
    pub fn finish(&mut self, columns: &mut Vec<u32>, values: &mut Vec<f64>) {
        self.listed.resize(self.listed.len().max(2 * self.count), 0);
        let (found, sorted) = self.listed.split_at_mut(self.count);
        rank_distinct(found, |column, place| sorted[place] = column);
        self.listed.copy_within(self.count..2 * self.count, 0);
        self.finish_unsorted(columns, values);
    }
}

impl ShortRow {
    /// Of `length` entries of a matrix from `first` on.
    #[inline(always)]
    pub fn of(matrix: &Matrix, first: usize, length: usize) -> Self {
        let columns = &matrix.portrait.items[first..];
        let values = &matrix.values[first..];
        // Reading on into the next row spares a branch on the length.
        let mut row = match (columns.first_chunk(), values.first_chunk()) {
            (Some(&columns), Some(&values)) => Self { columns, values },
            _ => Self {
                columns: std::array::from_fn(|lane| columns.get(lane).copied().unwrap_or(0)),
                values: std::array::from_fn(|lane| values.get(lane).copied().unwrap_or(0.0)),
            },
        };
        for lane in 0..TERMS {
            let padding = (matrix.columns + lane) as u32;
            row.columns[lane] = std::hint::select_unpredictable(lane < length, row.columns[lane], padding);
        }
        row
    }
}
