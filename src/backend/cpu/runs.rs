//! A grid's matrix in runs of like rows.
//!
//! Along a line of a grid, each row has the columns of the one before moved on by one. Such a run keeps one list of
//! columns and is applied with contiguous vector loads; if its values repeat too, it keeps one list of those.

use super::ROWS;
use super::stored::words_for;
use crate::parallel::Spread;
use crate::ragged::split_lengths;
use crate::sparse::product::row_times;
use crate::sparse::{Matrix, Number, NumberKind, Repetition};
use bytemuck::{cast_slice, cast_slice_mut};
use num_traits::Zero;
use rayon::prelude::*;
use std::ops::Mul;

/// Rows of a run whose values lie interleaved.
const BLOCK: usize = 8;
/// A block's entries are dealt out to this many arrays, since a core reads three streams a third faster than one.
const STREAMS: usize = 3;

struct RowRun {
    rows: u16,
    /// One row's values serve all. Otherwise they are in blocks, of which the last overlaps the one before.
    repeated: bool,
    entries: u32,
}

/// The runs of `ROWS` rows with their columns, and where their values begin.
struct RunChunk {
    runs: Vec<RowRun>,
    columns: Vec<u32>,
    /// In each stream, and last among the values that are in none.
    first_values: [usize; STREAMS + 1],
}

pub struct Runs {
    chunks: Vec<RunChunk>,
    /// The numbers, of any type.
    words: Vec<f64>,
}

/// Where each block of a run begins.
#[inline(always)]
fn blocks(rows: usize) -> impl Iterator<Item = usize> {
    (0..rows.div_ceil(BLOCK)).map(move |block| (block * BLOCK).min(rows - BLOCK))
}

/// A run's first row, its length, and whether it is repeated.
type Planned = (usize, usize, bool);

fn runs_of(repetitions: &[Repetition], first: usize) -> Vec<Planned> {
    let length = |from: usize, least: Repetition| {
        1 + repetitions[from + 1..].iter().take_while(|&&repetition| repetition >= least).count()
    };
    let mut runs = Vec::new();
    let mut row = 0;
    while row < repetitions.len() {
        let repeated = length(row, Repetition::Repeated);
        let shifted = length(row, Repetition::Shifted);
        let varied = (row..row + shifted).take_while(|&from| length(from, Repetition::Repeated) < BLOCK / 2).count();
        let rows = if varied >= BLOCK { varied } else { repeated };
        runs.push((first + row, rows, varied < BLOCK));
        row += rows;
    }
    runs
}

/// `E` is the number type of `S` in the width to store.
fn pack<E: Number, S: Number>(matrix: &Matrix, scale: f64) -> (Vec<RunChunk>, Vec<f64>) {
    let repetitions = matrix.repetitions().par_chunks(ROWS).enumerate();
    let plans: Vec<_> = repetitions.map(|(chunk, repetitions)| runs_of(repetitions, chunk * ROWS)).collect_vec();
    let room = |array: usize, &(first, rows, repeated): &Planned| {
        let entries = matrix.portrait.span(first).len();
        match (repeated, array == STREAMS) {
            (true, unstreamed) => entries * usize::from(unstreamed),
            (false, true) => entries % STREAMS * rows.next_multiple_of(BLOCK),
            (false, false) => entries / STREAMS * rows.next_multiple_of(BLOCK),
        }
    };
    // By array and then by chunk, so that each stream runs unbroken through the whole product.
    let rooms: Vec<usize> = (0..=STREAMS)
        .flat_map(|array| plans.iter().map(move |runs| runs.iter().map(|run| room(array, run)).sum()))
        .collect();
    let firsts: Vec<usize> = rooms.iter().scan(0, |next, room| Some(std::mem::replace(next, *next + room))).collect();
    let mut words = words_for::<E>(rooms.iter().sum());
    let mut pieces = split_lengths(cast_slice_mut::<f64, E>(&mut words), rooms);
    let place = |chunk: usize| -> [usize; STREAMS + 1] { std::array::from_fn(|array| array * plans.len() + chunk) };
    let pieces: Vec<[&mut [E]; STREAMS + 1]> =
        (0..plans.len()).map(|chunk| place(chunk).map(|index| std::mem::take(&mut pieces[index]))).collect();
    let values: &[S] = cast_slice(&matrix.values);
    let fill = |(index, (plan, pieces)): (usize, (&Vec<Planned>, [&mut [E]; STREAMS + 1]))| {
        let first_values = place(index).map(|index| firsts[index]);
        let mut chunk = RunChunk { runs: Vec::new(), columns: Vec::new(), first_values };
        let mut places = pieces.map(|piece| piece.iter_mut());
        let mut put = |array: usize, value: S| {
            *places[array].next().expect("there is room for every value") = E::from_complex(value.to_complex() * scale)
        };
        for &(first, rows, repeated) in plan {
            let span = matrix.portrait.span(first);
            let before = chunk.columns.len();
            if repeated {
                // Entries that cancel, as between face neighbours on a cube, leave only the diagonal's rounding. A
                // transfer between two spaces has no diagonal to measure by.
                let diagonal = if matrix.is_square() { matrix.entry(first, first).l1_norm() } else { 0.0 };
                let rounding = 4.0 * f64::EPSILON * diagonal;
                for (column, value) in
                    matrix.row::<S>(first).filter(|(_, value)| value.to_complex().l1_norm() > rounding)
                {
                    chunk.columns.push(column as u32);
                    put(STREAMS, value);
                }
            } else {
                chunk.columns.extend(matrix.portrait.row(first));
                for (block, entry) in blocks(rows).flat_map(|block| span.clone().map(move |entry| (block, entry))) {
                    let is_left_over = entry >= span.end - span.len() % STREAMS;
                    let array = if is_left_over { STREAMS } else { (entry - span.start) % STREAMS };
                    (block..block + BLOCK).for_each(|row| put(array, values[entry + row * span.len()]));
                }
            }
            chunk.runs.push(RowRun { rows: rows as u16, repeated, entries: (chunk.columns.len() - before) as u32 });
        }
        chunk
    };
    (plans.par_iter().zip(pieces).enumerate().map(fill).collect_vec(), words)
}

impl Runs {
    pub fn new<E: Number, S: Number>(matrix: &Matrix, scale: f64) -> Self {
        let (chunks, words) = pack::<E, S>(matrix, scale);
        Self { chunks, words }
    }

    pub fn bytes(&self) -> usize {
        let indices = self.chunks.iter().map(|chunk| size_of_val(&chunk.runs[..]) + size_of_val(&chunk.columns[..]));
        indices.sum::<usize>() + size_of_val(&self.words[..])
    }

    #[inline(always)]
    pub fn multiply<E: Number, V: Number + Mul<E, Output = V>>(&self, chunk: usize, x: &[V], mut out: &mut [V]) {
        let chunk = &self.chunks[chunk];
        let values = cast_slice::<f64, E>(&self.words);
        let mut all_columns = &chunk.columns[..];
        let mut arrays = chunk.first_values.map(|first| &values[first..]);
        for run in &chunk.runs {
            let (columns, rows);
            (columns, all_columns) = all_columns.split_at(run.entries as usize);
            (rows, out) = out.split_at_mut(run.rows.into());
            if run.repeated {
                apply_repeated(columns, take(&mut arrays[STREAMS], columns.len()), x, rows);
                continue;
            }
            for block in blocks(rows.len()) {
                rows[block..block + BLOCK].copy_from_slice(&apply_block(columns, &mut arrays, &x[block..]));
            }
        }
    }
}

/// Splits off the first `count` values.
#[inline(always)]
fn take<'a, E>(values: &mut &'a [E], count: usize) -> &'a [E] {
    let first;
    (first, *values) = values.split_at(count);
    first
}

#[inline(always)]
fn apply_block<E: Number, V: Number + Mul<E, Output = V>>(
    columns: &[u32],
    arrays: &mut [&[E]; STREAMS + 1],
    x: &[V],
) -> [V; BLOCK] {
    let mut sums = [V::zero(); BLOCK];
    let (streamed, left_over) = columns.as_chunks::<STREAMS>();
    let mut streams: [&[[E; BLOCK]]; STREAMS] = [&[]; STREAMS];
    for stream in 0..STREAMS {
        streams[stream] = take(&mut arrays[stream], BLOCK * streamed.len()).as_chunks().0;
    }
    for (index, columns) in streamed.iter().enumerate() {
        for stream in 0..STREAMS {
            add_products(&mut sums, &x[columns[stream] as usize..], &streams[stream][index]);
        }
    }
    for &column in left_over {
        add_products(&mut sums, &x[column as usize..], take(&mut arrays[STREAMS], BLOCK));
    }
    sums
}

#[inline(always)]
fn add_products<E: Number, V: Number + Mul<E, Output = V>>(sums: &mut [V; BLOCK], x: &[V], values: &[E]) {
    let x = &x[..BLOCK];
    let values = &values[..BLOCK];
    for lane in 0..BLOCK {
        sums[lane] += x[lane] * values[lane];
    }
}

#[inline(always)]
fn apply_repeated<E: Number, V: Number + Mul<E, Output = V>>(columns: &[u32], values: &[E], x: &[V], out: &mut [V]) {
    // Only rows with entries move along `x`; a run of empty ones may be longer than `x` is.
    if columns.is_empty() {
        return out.fill(V::zero());
    }
    if size_of_val(out) < 32 {
        for (shift, out) in out.iter_mut().enumerate() {
            *out = row_times(columns, values, &x[shift..]);
        }
        return;
    }
    let reals: &[V::Real] = cast_slice(values);
    let imaginary = E::FIELD == NumberKind::Complex && reals.iter().skip(1).step_by(2).any(|part| !part.is_zero());
    let stencil = Stencil::<V> { columns, reals, entry_width: E::FIELD.width(), imaginary, x: cast_slice(x) };
    if size_of::<V::Real>() == 4 {
        stencil.apply::<32, 8>(cast_slice_mut(out))
    } else {
        stencil.apply::<16, 4>(cast_slice_mut(out))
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
