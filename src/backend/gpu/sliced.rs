//! CSR to sliced ELL, in chunks that fit one binding.

use super::kernels::GROUP;
use crate::backend::Float;
use crate::ragged::{Ragged, split_lengths};
use crate::sparse::{Field, Matrix};
use rayon::prelude::*;
use std::ops::Range;

/// Rows in a slice, as in `shaders/spmv.wgsl`.
const SLICE: usize = 32;
/// Longer rows are cut up, which bounds a slice's padding and keeps loops far below a driver's limit of 65,535 rounds.
const LONGEST_ROW: usize = 256;

pub struct Chunk {
    pub rows: Range<usize>,
    /// The start of each slice, then the column of each entry.
    pub indices: Vec<u32>,
    pub first_column: usize,
    pub entries: Vec<u8>,
}

/// Reals as the device holds them.
pub fn encode(values: &[f64], scale: f64, float: Float) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(values.len() * float.bytes());
    match float {
        Float::F32 => values.iter().for_each(|value| bytes.extend(((value * scale) as f32).to_le_bytes())),
        Float::F64 => values.iter().for_each(|value| bytes.extend((value * scale).to_le_bytes())),
    }
    bytes
}

pub fn decode(bytes: &[u8], float: Float) -> Vec<f64> {
    match float {
        Float::F32 => bytes.as_chunks().0.iter().map(|&word| f32::from_le_bytes(word).into()).collect(),
        Float::F64 => bytes.as_chunks().0.iter().map(|&word| f64::from_le_bytes(word)).collect(),
    }
}

/// The entries of a row that the slices hold: all, or none of a long row.
fn short_span(portrait: &Ragged, row: usize) -> Range<usize> {
    Some(portrait.span(row)).filter(|span| span.len() <= LONGEST_ROW).unwrap_or(0..0)
}

/// The long rows as a product `gather * pieces`: each row of `pieces` is a short piece, and `gather` adds them up.
pub fn long_rows(matrix: &Matrix) -> Option<(Matrix, Matrix)> {
    let is_long = |row: &[u32]| row.len() > LONGEST_ROW;
    if !matrix.portrait.rows().any(is_long) {
        return None;
    }
    let (mut gather, mut pieces, mut values) = (Ragged::default(), Ragged::default(), Vec::new());
    let width = matrix.field.width();
    for (row, columns) in matrix.portrait.rows().enumerate() {
        if is_long(columns) {
            for piece in columns.chunks(LONGEST_ROW) {
                gather.items.push(pieces.len() as u32);
                pieces.push(piece.iter().copied());
            }
            values.extend_from_slice(&matrix.values[matrix.portrait.starts[row] * width..][..columns.len() * width]);
        }
        gather.end_row();
    }
    let count = pieces.len();
    Some((
        Matrix::new(gather, vec![1.0; count], count, Field::Real),
        Matrix::new(pieces, values, matrix.columns, matrix.field),
    ))
}

/// The short rows, one chunk at a time. Chunks begin on workgroup boundaries, as the partial sums need.
pub fn chunks(matrix: &Matrix, scale: f64, float: Float, binding_bytes: usize) -> impl Iterator<Item = Chunk> {
    let rows = matrix.rows();
    let widest = |slice: usize| {
        (slice * SLICE..rows.min((slice + 1) * SLICE)).map(|row| short_span(&matrix.portrait, row).len()).max()
    };
    let sizes: Vec<usize> = (0..rows.div_ceil(SLICE)).map(|slice| SLICE * widest(slice).unwrap_or(0)).collect();
    let capacity = binding_bytes.min(64 << 20) / (float.bytes() * matrix.field.width());
    let mut first = 0;
    std::iter::from_fn(move || {
        let (mut end, mut filled) = (first, 1);
        for group in sizes[first..].chunks(GROUP / SLICE) {
            filled += group.len() + group.iter().sum::<usize>();
            if filled > capacity && end > first {
                break;
            }
            end += group.len();
        }
        let slices = std::mem::replace(&mut first, end)..end;
        (!slices.is_empty())
            .then(|| pack(matrix, slices.start * SLICE..rows.min(end * SLICE), &sizes[slices], scale, float))
    })
}

fn pack(matrix: &Matrix, rows: Range<usize>, sizes: &[usize], scale: f64, float: Float) -> Chunk {
    let width = matrix.field.width();
    let mut indices = vec![0];
    sizes.iter().for_each(|&size| indices.push(indices[indices.len() - 1] + size as u32));
    let (first_column, total) = (indices.len(), sizes.iter().sum::<usize>());
    indices.resize(first_column + total, 0);
    let mut values = vec![0.0; total * width];
    let column_slices = split_lengths(&mut indices[first_column..], sizes.iter().copied());
    let value_slices = split_lengths(&mut values, sizes.iter().map(|size| size * width));
    column_slices.into_par_iter().zip(value_slices).enumerate().for_each(|(slice, (columns, values))| {
        for (lane, row) in (rows.start + slice * SLICE..rows.end).take(SLICE).enumerate() {
            let mut span = short_span(&matrix.portrait, row);
            // Padding is a zero that repeats the last column, which is already in cache.
            let mut column = 0;
            for place in (lane..columns.len()).step_by(SLICE) {
                if let Some(entry) = span.next() {
                    column = matrix.portrait.items[entry];
                    values[place * width..][..width].copy_from_slice(&matrix.values[entry * width..][..width]);
                }
                columns[place] = column;
            }
        }
    });
    Chunk { rows, indices, first_column, entries: encode(&values, scale, float) }
}
