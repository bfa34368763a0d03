//! An unstructured matrix in slices of eight rows, whose entries lie interleaved (sliced ELL).
//!
//! A chunk's rows are sorted by length. So slices need almost no padding, the eight sums of one are vector arithmetic,
//! and loops end where the processor predicts. That is more than twice as fast as CSR.

use super::ROWS;
use super::stored::words_for;
use crate::parallel::Spread;
use crate::ragged::Ragged;
use crate::simd::{prefetch, widest};
use crate::sparse::{C64, Matrix, Number, NumberKind};
use bytemuck::{cast_slice, cast_slice_mut};
use rayon::prelude::*;
use std::ops::Index;
use std::sync::{Arc, Weak};

const LANES: usize = 8;
/// How far ahead of the arithmetic the entries are asked for.
const GROUPS_AHEAD: usize = 48;
/// The columns that 16 bits can tell apart.
const NEAR: usize = 1 << 16;

struct Slice {
    /// Within the chunk. The last slice is filled up with empty copies of its last row.
    rows: [u16; LANES],
    /// The length of its longest row. The others are padded with zeros.
    width: u32,
}

/// Counted from the chunk's first column, in 16 or 32 bits. A group is read in whole words, since loads limit the product.
enum Columns {
    Near(Vec<[u64; 2]>),
    Far(Vec<[u64; 4]>),
}

struct ChunkLayout {
    slices: Vec<Slice>,
    first_column: usize,
    columns: Columns,
}

/// Matrices on one portrait share one layout, in memory and in the cache.
#[derive(Default)]
pub struct SliceLayouts(Vec<(Weak<Ragged>, Arc<[ChunkLayout]>)>);

pub struct Slices {
    layout: Arc<[ChunkLayout]>,
    /// Each chunk's real parts and imaginary parts, of either width. Outside a conductor the second are all zero, and
    /// are left out.
    words: Vec<[Vec<f64>; 2]>,
}

/// Lays out something of each entry of a chunk's rows, slice by slice.
#[inline(always)]
fn interleave<T: Copy, U>(
    slices: &[Slice],
    starts: &[usize],
    items: &[T],
    out: &mut [[U; LANES]],
    convert: impl Fn(T) -> U,
) {
    // The rows are read in their own order, which the processor can fetch ahead.
    let mut places = [(0u32, 0u8); ROWS];
    let mut first = 0;
    for slice in slices {
        (0..LANES).rev().for_each(|lane| places[slice.rows[lane] as usize] = (first, lane as u8));
        first += slice.width;
    }
    for (ends, &(first, lane)) in starts.windows(2).zip(&places) {
        let groups = out[first as usize..].iter_mut();
        groups.zip(&items[ends[0]..ends[1]]).for_each(|(group, &item)| group[lane as usize % LANES] = convert(item));
    }
}

/// The numbers of these rows, by length.
fn by_length(starts: &[usize]) -> Vec<u16> {
    const BINS: usize = 256;
    let length = |row: usize| starts[row + 1] - starts[row];
    let rows = starts.len() - 1;
    let mut next = [0; BINS + 1];
    (0..rows).for_each(|row| next[length(row).min(BINS - 1) + 1] += 1);
    (1..BINS).for_each(|bin| next[bin] += next[bin - 1]);
    let mut order = vec![0; rows];
    let first_long = next[BINS - 1];
    for row in 0..rows {
        let place = &mut next[length(row).min(BINS - 1)];
        order[*place] = row as u16;
        *place += 1;
    }
    order[first_long..].sort_by_key(|&row| length(row.into()));
    order
}

impl ChunkLayout {
    fn new(portrait: &Ragged, chunk: usize) -> Self {
        let starts = &portrait.starts[chunk * ROWS..=portrait.len().min((chunk + 1) * ROWS)];
        let slice_of = |rows: &[u16]| {
            let last = rows[rows.len() - 1];
            let width = (starts[last as usize + 1] - starts[last as usize]) as u32;
            Slice { rows: std::array::from_fn(|lane| rows.get(lane).copied().unwrap_or(last)), width }
        };
        let slices: Vec<Slice> = by_length(starts).chunks(LANES).map(slice_of).collect();
        let groups = slices.iter().map(|slice| slice.width as usize).sum();
        let items = &portrait.items[starts[0]..starts[starts.len() - 1]];
        let (first, last) =
            widest!(items.iter().fold((u32::MAX, 0), |(first, last), &item| (first.min(item), last.max(item))));
        // As low as 16 bits allow, so that in a long vector all that they can name exists.
        let first = first.min(last.saturating_sub(u16::MAX.into()));
        let columns = if ((last - first) as usize) < NEAR {
            let mut near = bytemuck::zeroed_vec(groups);
            interleave(&slices, starts, &portrait.items, cast_slice_mut(&mut near), |column| (column - first) as u16);
            Columns::Near(near)
        } else {
            let mut far = bytemuck::zeroed_vec(groups);
            interleave(&slices, starts, &portrait.items, cast_slice_mut(&mut far), |column| column - first);
            Columns::Far(far)
        };
        Self { slices, first_column: first as usize, columns }
    }

    #[inline(always)]
    fn multiply<V: Number>(&self, words: &[f64], x: &[V], out: &mut [V], put: impl Fn(&mut V, V)) {
        let values = cast_slice::<f64, V::Real>(words).as_chunks().0;
        let x = &x[self.first_column..];
        match (&self.columns, x.first_chunk::<NEAR>()) {
            // No index can be out of this array's bounds, and sparing the checks saves a sixth.
            (Columns::Near(columns), Some(x)) => multiply_slices(&self.slices, columns, values, x, out, put),
            (Columns::Near(columns), None) => multiply_slices(&self.slices, columns, values, x, out, put),
            (Columns::Far(columns), _) => multiply_slices(&self.slices, columns, values, x, out, put),
        }
    }

    /// Groups of one entry from each row of a slice, and the bytes of one group's columns.
    fn groups(&self) -> (usize, usize) {
        match &self.columns {
            Columns::Near(groups) => (groups.len(), size_of::<[u16; LANES]>()),
            Columns::Far(groups) => (groups.len(), size_of::<[u32; LANES]>()),
        }
    }
}

impl SliceLayouts {
    fn of(&mut self, portrait: &Arc<Ragged>) -> Arc<[ChunkLayout]> {
        if let Some((_, layout)) = self.0.iter().find(|(known, _)| known.as_ptr() == Arc::as_ptr(portrait)) {
            return layout.clone();
        }
        self.0.retain(|(_, layout)| Arc::strong_count(layout) > 1);
        let chunks = (0..portrait.len().div_ceil(ROWS)).into_par_iter().map(|chunk| ChunkLayout::new(portrait, chunk));
        let layout: Arc<[ChunkLayout]> = chunks.collect_vec().into();
        self.0.push((Arc::downgrade(portrait), layout.clone()));
        layout
    }

    pub fn bytes(&self) -> usize {
        let bytes = |chunk: &ChunkLayout| chunk.groups().0 * chunk.groups().1 + size_of_val(&chunk.slices[..]);
        self.0.iter().flat_map(|(_, layout)| layout.iter()).map(bytes).sum()
    }
}

impl Slices {
    /// `E` is the real type to store, and `S` the matrix's number type.
    pub fn new<E: Number, S: Number>(matrix: &Matrix, scale: f64, layouts: &mut SliceLayouts) -> Self {
        let layout = layouts.of(&matrix.portrait);
        let pack = |(chunk, layout): (usize, &ChunkLayout)| {
            let starts = &matrix.portrait.starts[chunk * ROWS..=matrix.rows().min((chunk + 1) * ROWS)];
            let values = cast_slice::<f64, S>(&matrix.values);
            let part = |is_imaginary: bool| {
                let of = |value: C64| if is_imaginary { value.im } else { value.re };
                let mut words = words_for::<E>(LANES * layout.groups().0);
                let groups = cast_slice_mut::<f64, E>(&mut words).as_chunks_mut().0;
                interleave(&layout.slices, starts, values, groups, |value| E::from_f64(of(value.to_complex()) * scale));
                words
            };
            let is_real = values[starts[0]..starts[starts.len() - 1]].iter().all(|value| value.to_complex().im == 0.0);
            [part(false), if is_real { Vec::new() } else { part(true) }]
        };
        Self { words: layout.par_iter().enumerate().map(pack).collect_vec(), layout }
    }

    pub fn bytes(&self) -> usize {
        self.words.iter().flatten().map(|words| size_of_val(&words[..])).sum()
    }

    #[inline(always)]
    pub fn multiply<V: Number>(&self, chunk: usize, x: &[V], out: &mut [V]) {
        let layout = &self.layout[chunk];
        let [real, imaginary] = &self.words[chunk];
        layout.multiply(real, x, out, |out, sum| *out = sum);
        if V::FIELD == NumberKind::Complex && !imaginary.is_empty() {
            layout.multiply(imaginary, x, out, |out, sum| *out += V::from_complex(C64::I) * sum);
        }
    }
}

/// One of the `LANES` numbers that lie in these words.
#[inline(always)]
fn unpacked<const WORDS: usize>(words: [u64; WORDS], lane: usize) -> usize {
    let per_word = LANES / WORDS;
    let bits = 64 * WORDS / LANES;
    let place = if cfg!(target_endian = "little") { lane % per_word } else { per_word - 1 - lane % per_word };
    (words[lane / per_word] >> (bits * place) & ((1 << bits) - 1)) as usize
}

#[inline(always)]
fn multiply_slices<const WORDS: usize, V: Number>(
    slices: &[Slice],
    mut columns: &[[u64; WORDS]],
    mut values: &[[V::Real; LANES]],
    x: &(impl Index<usize, Output = V> + ?Sized),
    out: &mut [V],
    put: impl Fn(&mut V, V),
) {
    for slice in slices {
        let (own_columns, own_values);
        (own_columns, columns) = columns.split_at(slice.width as usize);
        (own_values, values) = values.split_at(slice.width as usize);
        let mut sums = [V::zero(); LANES];
        for (columns, values) in own_columns.iter().zip(own_values) {
            prefetch(values, GROUPS_AHEAD * LANES, LANES);
            prefetch(columns, GROUPS_AHEAD * WORDS, WORDS);
            let mut gathered = [V::zero(); LANES];
            for lane in 0..LANES {
                gathered[lane] = x[unpacked(*columns, lane)];
            }
            for lane in 0..LANES {
                sums[lane] += gathered[lane] * values[lane];
            }
        }
        let rows: [u64; 2] = bytemuck::cast(slice.rows);
        // Backwards, so that a row has the last word over its empty copies.
        for lane in (0..LANES).rev() {
            put(&mut out[unpacked(rows, lane)], sums[lane]);
        }
    }
}
