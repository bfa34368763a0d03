//! The two forms in which a GPU holds a matrix. `shaders/spmv.wgsl` reads them.
//!
//! **Slices** (sliced ELL). Nearby rows are sorted by length and dealt out to workgroups, a long row to several
//! invocations. The entries of 32 invocations lie interleaved, so that neighbours read neighbouring memory.
//!
//! **Stencils**. On an even grid each row names one of a few lists of values, whose columns count from the row.

use super::kernels::{Arguments, GROUP, MOST_GROUPS};
use crate::backend::Float;
use crate::parallel::Spread;
use crate::ragged::{Ragged, split_lengths};
use crate::sparse::{Matrix, NumberKind, Repetition};
use bytemuck::Pod;
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// As in the shader.
const SLICE: usize = 32;
const NO_ROW: u32 = u32::MAX;
/// Rows are sorted within windows of this many, which keeps their columns close together.
const WINDOW: usize = 16 * GROUP;
/// The entries that one invocation takes of a row, until a row has a whole workgroup. A matrix with few rows is
/// spread wider, since it would leave most of a GPU idle.
const ENTRIES_PER_LANE: usize = 64;
const ENTRIES_PER_LANE_OF_FEW_ROWS: usize = 16;
const FEW_ROWS: usize = 8_192;
/// Longer rows would keep their one invocation too long.
const LONGEST_STENCIL: usize = 512;

/// The rows of one workgroup, the longest first.
struct Tile {
    rows: Vec<u32>,
    /// Invocations for each row: a power of two.
    lanes: usize,
    /// Entries in each slice, with padding.
    sizes: [usize; GROUP / SLICE],
}

/// The part of a matrix that one dispatch takes, without its values.
pub struct Indices {
    /// Where each slice or stencil starts; each invocation's row or stencil; each tile's lanes; each entry's column.
    pub words: Vec<u32>,
    /// Those that describe `words`.
    pub arguments: Arguments,
}

/// Where a portrait's entries go in slices.
pub struct Slices {
    tiles: Vec<Tile>,
    /// The tiles of each dispatch, which fit in one binding.
    pub chunks: Vec<Range<usize>>,
}

impl Tile {
    fn size(&self) -> usize {
        self.sizes.iter().sum()
    }

    /// The row of an invocation, if it has one.
    fn row(&self, slot: usize) -> Option<usize> {
        self.rows.get(slot / self.lanes).map(|&row| row as usize)
    }

    /// Padding is left as it was.
    fn interleave<T>(&self, portrait: &Ragged, out: &mut [T], item: impl Fn(usize) -> T) {
        let mut start = 0;
        for (slice, size) in self.sizes.iter().enumerate() {
            for slot in slice * SLICE..(slice + 1) * SLICE {
                let entries = self.row(slot).map_or(0..0, |row| portrait.span(row));
                for (round, entry) in entries.skip(slot % self.lanes).step_by(self.lanes).enumerate() {
                    out[start + round * SLICE + slot % SLICE] = item(entry);
                }
            }
            start += size;
        }
    }
}

fn tiles_of_window(portrait: &Ragged, window: usize) -> Vec<Tile> {
    let length = |row: usize| portrait.span(row).len();
    let per_lane = if portrait.len() < FEW_ROWS { ENTRIES_PER_LANE_OF_FEW_ROWS } else { ENTRIES_PER_LANE };
    let mut order: Vec<u32> = (window * WINDOW..portrait.len()).take(WINDOW).map(|row| row as u32).collect();
    order.sort_by_key(|&row| std::cmp::Reverse(length(row as usize)));
    let mut tiles = Vec::new();
    let mut rest = &order[..];
    while let Some(&longest) = rest.first() {
        let lanes = length(longest as usize).div_ceil(per_lane).next_power_of_two().min(GROUP);
        let rows;
        (rows, rest) = rest.split_at(rest.len().min(GROUP / lanes));
        let mut tile = Tile { rows: rows.to_vec(), lanes, sizes: Default::default() };
        tile.sizes = std::array::from_fn(|slice| SLICE * tile.row(slice * SLICE).map_or(0, length).div_ceil(lanes));
        tiles.push(tile);
    }
    tiles
}

impl Slices {
    /// A chunk holds at most `capacity` entries and indices.
    pub fn new(portrait: &Ragged, capacity: usize) -> Self {
        let windows = (0..portrait.len().div_ceil(WINDOW)).into_par_iter();
        let tiles: Vec<Tile> =
            windows.map(|window| tiles_of_window(portrait, window)).collect_vec().into_iter().flatten().collect();
        let mut chunks = Vec::<Range<usize>>::new();
        let mut filled = 0;
        for (index, tile) in tiles.iter().enumerate() {
            let words = tile.size() + GROUP + tile.sizes.len() + 2;
            filled += words;
            match chunks.last_mut() {
                Some(chunk) if filled <= capacity && chunk.len() < MOST_GROUPS => chunk.end += 1,
                _ => {
                    chunks.push(index..index + 1);
                    filled = words;
                }
            }
        }
        Self { tiles, chunks }
    }

    pub fn indices(&self, chunk: usize, portrait: &Ragged) -> Indices {
        let tiles = &self.tiles[self.chunks[chunk].clone()];
        let mut arguments = Arguments { count: (tiles.len() * GROUP) as u32, ..Default::default() };
        let mut words = vec![0];
        let mut size = 0;
        for slice_size in tiles.iter().flat_map(|tile| tile.sizes) {
            size += slice_size;
            words.push(size as u32);
        }
        arguments.slots_at = words.len() as u32;
        for tile in tiles {
            // Only the first of a row's invocations writes its result.
            words.extend((0..GROUP).map(|slot| match tile.row(slot) {
                Some(row) if slot % tile.lanes == 0 => row as u32,
                _ => NO_ROW,
            }));
        }
        if tiles.iter().any(|tile| tile.lanes > 1) {
            arguments.lanes_at = words.len() as u32;
            words.extend(tiles.iter().map(|tile| tile.lanes as u32));
        }
        arguments.columns_at = words.len() as u32;
        let mut all = vec![0; words.len() + size];
        all[..words.len()].copy_from_slice(&words);
        interleave(tiles, portrait, &mut all[words.len()..], |entry| portrait.items[entry]);
        Indices { words: all, arguments }
    }

    /// Hands a chunk's values, as the device holds them, to `take`.
    pub fn values<T>(
        &self,
        chunk: usize,
        matrix: &Matrix,
        scale: f64,
        float: Float,
        take: impl FnOnce(&[u8]) -> T,
    ) -> T {
        fn pack<E: Pod + Send, T>(
            (tiles, portrait): (&[Tile], &Ragged),
            item: impl Fn(usize) -> E + Sync,
            take: impl FnOnce(&[u8]) -> T,
        ) -> T {
            let mut packed: Vec<E> = bytemuck::zeroed_vec(tiles.iter().map(Tile::size).sum());
            interleave(tiles, portrait, &mut packed, item);
            take(bytemuck::cast_slice(&packed))
        }
        let places = (&self.tiles[self.chunks[chunk].clone()], &*matrix.portrait);
        let real = |entry: usize| matrix.values[entry] * scale;
        let complex = |entry: usize| [real(2 * entry), real(2 * entry + 1)];
        match (matrix.field, float) {
            (NumberKind::Real, Float::F32) => pack(places, |entry| real(entry) as f32, take),
            (NumberKind::Real, Float::F64) => pack(places, real, take),
            (NumberKind::Complex, Float::F32) => pack(places, |entry| complex(entry).map(|part| part as f32), take),
            (NumberKind::Complex, Float::F64) => pack(places, complex, take),
        }
    }
}

fn interleave<T: Send>(tiles: &[Tile], portrait: &Ragged, out: &mut [T], item: impl Fn(usize) -> T + Sync) {
    let pieces = split_lengths(out, tiles.iter().map(Tile::size));
    tiles.par_iter().zip(pieces).spread().for_each(|(tile, piece)| tile.interleave(portrait, piece, &item));
}

/// The matrix as stencils with their values, if most of its rows repeat and one chunk of this capacity holds it.
pub fn stencils(matrix: &Matrix, capacity: usize) -> Option<(Indices, Vec<f64>)> {
    let rows = matrix.rows();
    let width = matrix.field.width();
    if !matrix.is_square() || rows > MOST_GROUPS * GROUP || !matrix.is_stencil() {
        return None;
    }
    let mut known: FxHashMap<(Vec<u32>, &[u64]), u32> = FxHashMap::default();
    let mut offsets = Ragged::default();
    let mut values = Vec::new();
    let mut of_row = Vec::with_capacity(rows);
    for (row, &repetition) in matrix.repetitions().iter().enumerate() {
        if repetition == Repetition::Repeated {
            of_row.push(of_row[row - 1]);
            continue;
        }
        let span = matrix.portrait.span(row);
        if span.len() > LONGEST_STENCIL {
            return None;
        }
        let own_offsets = matrix.portrait.row(row).iter().map(|column| column.wrapping_sub(row as u32));
        let own_values = &matrix.values[span.start * width..span.end * width];
        let key = (own_offsets.clone().collect(), bytemuck::cast_slice(own_values));
        of_row.push(*known.entry(key).or_insert_with(|| {
            offsets.push(own_offsets);
            values.extend_from_slice(own_values);
            offsets.len() as u32 - 1
        }));
    }
    let starts: Vec<u32> = offsets.starts.iter().map(|&start| start as u32).collect();
    let arguments = Arguments {
        count: rows as u32,
        stencils: 1,
        slots_at: starts.len() as u32,
        columns_at: (starts.len() + rows) as u32,
        ..Default::default()
    };
    let words = [starts, of_row, offsets.items].concat();
    (words.len() <= capacity).then_some((Indices { words, arguments }, values))
}

/// Reals as the device holds them.
pub fn encode(values: &[f64], scale: f64, float: Float) -> Vec<u8> {
    match float {
        Float::F32 => {
            values.iter().map(|value| ((value * scale) as f32).to_le_bytes()).collect::<Vec<_>>().into_flattened()
        }
        Float::F64 => values.iter().map(|value| (value * scale).to_le_bytes()).collect::<Vec<_>>().into_flattened(),
    }
}

pub fn decode(bytes: &[u8], float: Float) -> Vec<f64> {
    match float {
        Float::F32 => bytes.as_chunks().0.iter().map(|&word| f32::from_le_bytes(word).into()).collect(),
        Float::F64 => bytes.as_chunks().0.iter().map(|&word| f64::from_le_bytes(word)).collect(),
    }
}
