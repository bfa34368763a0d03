//! Rows of indices of differing lengths: cell connectivity, adjacency and matrix portraits.

use rayon::prelude::*;
use std::ops::Range;

/// Stands for "no index".
pub const NONE: u32 = u32::MAX;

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
        Self { starts: (0..items.len() / width + 1).into_par_iter().map(|row| row * width).collect(), items }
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
        Self::grouped(count, || {
            self.rows().zip(0..).flat_map(|(row, index)| row.iter().map(move |&item| (item, index)))
        })
    }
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
    let mut whole: Vec<T> = bytemuck::zeroed_vec(parts.iter().map(Vec::len).sum());
    let pieces = split_lengths(&mut whole, parts.iter().map(Vec::len));
    pieces.into_par_iter().zip(parts).for_each(|(piece, part)| piece.copy_from_slice(&part));
    whole
}

/// The inverse of a permutation.
pub fn inverted(order: &[u32]) -> Vec<u32> {
    let mut rank = vec![0; order.len()];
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
