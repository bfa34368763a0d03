//! Rows of indices of differing lengths: cell connectivity, adjacency and matrix portraits.

use crate::parallel::Spread;
use crate::simd::{GROUP, widest};
use rayon::prelude::*;
use std::ops::Range;

/// Stands for "no index".
pub const NONE: u32 = u32::MAX;
/// Rows that parallel work takes, or skips, together.
const BLOCK_ROWS: usize = 128;
/// The fewest items that are worth a thread in a transpose.
const LEAST_BAND_ITEMS: usize = 16_384;

#[derive(Clone, Debug, PartialEq)]
pub struct Ragged {
    pub starts: Vec<usize>,
    pub items: Vec<u32>,
}

impl Default for Ragged {
    fn default() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }
}

impl Ragged {
    /// Rows that all have `width` items.
    pub fn uniform(items: Vec<u32>, width: usize) -> Self {
        Self { starts: (0..items.len() / width + 1).into_par_iter().map(|row| row * width).collect_vec(), items }
    }

    /// Groups items by row, keeping their order. `pairs` yields the same `(row, item)` on both calls.
    pub fn grouped<I: Iterator<Item = (u32, u32)>>(rows: usize, pairs: impl Fn() -> I) -> Self {
        let mut starts = vec![0; rows + 2];
        pairs().for_each(|(row, _)| starts[row as usize + 2] += 1);
        for row in 2..starts.len() {
            starts[row] += starts[row - 1];
        }
        let mut items = vec![0; starts[rows + 1]];
        pairs().for_each(|(row, item)| {
            let next = &mut starts[row as usize + 1];
            items[*next] = item;
            *next += 1;
        });
        starts.pop();
        Self { starts, items }
    }

    /// The parts' rows, one part after another.
    pub fn joined(parts: Vec<Ragged>) -> Self {
        let mut starts = Vec::with_capacity(parts.iter().map(Ragged::len).sum::<usize>() + 1);
        starts.push(0);
        for part in &parts {
            let base = starts[starts.len() - 1];
            starts.extend(part.starts[1..].iter().map(|start| base + start));
        }
        Self { starts, items: concatenate(parts.into_iter().map(|part| part.items).collect()) }
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[u32] {
        &self.items[self.span(row)]
    }

    pub fn rows(&self) -> impl Iterator<Item = &[u32]> {
        self.starts.windows(2).map(|ends| &self.items[ends[0]..ends[1]])
    }

    /// Closes the row made of the items pushed since the last one.
    pub fn end_row(&mut self) {
        self.starts.push(self.items.len());
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = u32>) {
        self.items.extend(row);
        self.end_row();
    }

    /// For each of `count` items, the rows that hold it, ascending.
    pub fn transposed(&self, count: usize) -> Self {
        self.transposed_with(count, &vec![(); self.items.len()]).0
    }

    /// Transposes as [`Self::transposed`] does, and carries along a value for each item.
    ///
    /// Each thread makes a band of the new rows, and skips the blocks of old rows that have no item in it.
    pub fn transposed_with<T: bytemuck::Pod + Send + Sync>(&self, count: usize, values: &[T]) -> (Self, Vec<T>) {
        let blocks = ranges(self.len(), usize::MAX, BLOCK_ROWS);
        let items_of = |rows: &Range<usize>| &self.items[self.starts[rows.start]..self.starts[rows.end]];
        let reach_of = |rows: &Range<usize>| {
            let items = items_of(rows).iter();
            let (first, last) =
                widest!(items.fold((NONE, 0), |(first, last), &item| (first.min(item), last.max(item))));
            (first as usize, last as usize)
        };
        let reaches: Vec<(usize, usize)> = blocks.par_iter().with_min_len(BLOCK_ROWS).map(reach_of).collect_vec();
        let blocks_in = |band: Range<usize>| {
            let meeting =
                blocks.iter().zip(&reaches).filter(move |(_, reach)| reach.0 < band.end && reach.1 >= band.start);
            meeting.map(|(rows, _)| rows)
        };
        let threads = rayon::current_num_threads().min(self.items.len() / LEAST_BAND_ITEMS).max(1);
        let bands = ranges(count, threads, 1);

        // This first holds each row's length, then its start, and in the end the next row's start.
        let mut starts = vec![0; count + 1];
        let lengths = split_lengths(&mut starts[1..], bands.iter().map(Range::len));
        bands.par_iter().zip(lengths).spread().for_each(|(band, lengths)| {
            for &item in blocks_in(band.clone()).flat_map(items_of) {
                if let Some(length) = lengths.get_mut((item as usize).wrapping_sub(band.start)) {
                    *length += 1;
                }
            }
        });
        let mut total = 0;
        for start in &mut starts[1..] {
            let length = *start;
            *start = total;
            total += length;
        }
        let start_of = |row: usize| starts.get(row + 1).copied().unwrap_or(total);
        let sizes: Vec<usize> = bands.iter().map(|band| start_of(band.end) - start_of(band.start)).collect();

        let mut items = zeros(total);
        let mut moved = zeros(total);
        let pieces = split_lengths(&mut items, sizes.clone()).into_par_iter().zip(split_lengths(&mut moved, sizes));
        let nexts = split_lengths(&mut starts[1..], bands.iter().map(Range::len));
        bands.par_iter().zip(nexts).zip(pieces).spread().for_each(|((band, nexts), (items, moved))| {
            let first = nexts[0];
            for row in blocks_in(band.clone()).flat_map(Range::clone) {
                for (&item, &value) in self.row(row).iter().zip(&values[self.span(row)]) {
                    if let Some(next) = nexts.get_mut((item as usize).wrapping_sub(band.start)) {
                        items[*next - first] = row as u32;
                        moved[*next - first] = value;
                        *next += 1;
                    }
                }
            }
        });
        (Self { starts, items }, moved)
    }

    /// Calls `update` in parallel with each row's number and its part of `values`, which has one for each item.
    pub fn update_rows<T: Send>(&self, values: &mut [T], update: impl Fn(usize, &mut [T]) + Sync) {
        let blocks = ranges(self.len(), usize::MAX, BLOCK_ROWS);
        let pieces = split_lengths(values, blocks.iter().map(|rows| self.starts[rows.end] - self.starts[rows.start]));
        blocks.into_par_iter().zip(pieces).spread().for_each(|(rows, piece)| {
            let first = self.starts[rows.start];
            rows.for_each(|row| update(row, &mut piece[self.starts[row] - first..self.starts[row + 1] - first]));
        });
    }
}

/// A vector of zeros that is filled in parallel. An allocator would clear a large block, or fetch its pages, on one
/// thread.
pub fn zeros<T: bytemuck::Zeroable + Send>(count: usize) -> Vec<T> {
    const PIECE: usize = 512;
    const LEAST_BYTES: usize = 1 << 20;
    if count * size_of::<T>() < LEAST_BYTES {
        return bytemuck::zeroed_vec(count);
    }
    let pieces =
        (0..count.div_ceil(PIECE)).into_par_iter().with_min_len(LEAST_BYTES / 4 / size_of::<[T; PIECE]>().max(1));
    let mut zeros = pieces.map(|_| <[T; PIECE] as bytemuck::Zeroable>::zeroed()).collect_vec().into_flattened();
    zeros.truncate(count);
    zeros
}

/// Cuts a slice into consecutive pieces that threads can fill independently.
pub fn split_lengths<T>(mut whole: &mut [T], lengths: impl IntoIterator<Item = usize>) -> Vec<&mut [T]> {
    let cut = |length: usize| {
        let (piece, rest) = std::mem::take(&mut whole).split_at_mut(length);
        whole = rest;
        piece
    };
    lengths.into_iter().map(cut).collect()
}

/// Joins vectors in parallel, freeing each as soon as it is copied.
pub fn concatenate<T: bytemuck::Pod + Send>(mut parts: Vec<Vec<T>>) -> Vec<T> {
    if parts.len() == 1 {
        return parts.remove(0);
    }
    let mut whole: Vec<T> = zeros(parts.iter().map(Vec::len).sum());
    let pieces = split_lengths(&mut whole, parts.iter().map(Vec::len));
    pieces.into_par_iter().zip(parts).spread().for_each(|(piece, part)| piece.copy_from_slice(&part));
    whole
}

/// A stable counting sort, which replaces each key by its position in the sorted order. Returns where each key's
/// positions begin, followed by their end.
pub fn rank_by_key(keys: &mut [u32], key_count: usize) -> Vec<u32> {
    let mut starts = vec![0; key_count + 2];
    let counts = &mut starts[2..];
    let (groups, rest) = keys.as_chunks_mut::<GROUP>();
    for &group in &*groups {
        for key in group {
            counts[key as usize] += 1;
        }
    }
    for &key in rest.iter() {
        counts[key as usize] += 1;
    }
    for key in 2..starts.len() {
        starts[key] += starts[key - 1];
    }
    let nexts = &mut starts[1..];
    let mut place = |key: u32| {
        nexts[key as usize] += 1;
        nexts[key as usize] - 1
    };
    for group in groups {
        let keys = *group;
        for lane in 0..GROUP {
            group[lane] = place(keys[lane]);
        }
    }
    for key in rest.iter_mut() {
        *key = place(*key);
    }
    starts.pop();
    starts
}

/// The inverse of a permutation.
pub fn inverted(order: &[u32]) -> Vec<u32> {
    let mut rank = vec![0u32; order.len()];
    for (position, &index) in (0..).zip(order) {
        rank[index as usize] = position;
    }
    rank
}

/// Cuts `0..count` into about `parts` consecutive ranges of at least `least` each.
pub fn ranges(count: usize, parts: usize, least: usize) -> Vec<Range<usize>> {
    let size = count.div_ceil(parts).max(least);
    (0..count.div_ceil(size)).map(|part| part * size..count.min((part + 1) * size)).collect()
}
