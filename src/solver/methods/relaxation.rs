//! Block relaxation: successive over-relaxation with one tridiagonal block a grid line, on a matrix stored by diagonals.

use super::corrector::Corrector;
use super::direct::Tridiagonal;
use super::monitor::{Monitor, Termination};
use super::remedies::check_memory;
use crate::error::Result;
use crate::solver::structure::Structure;
use crate::sparse::{C64, Matrix, Number, norm, with_number_type};
use bytemuck::{cast_slice, cast_slice_mut};
use std::ops::Range;

/// Consecutive unknowns that are each coupled to the next.
struct Line<S> {
    rows: Range<usize>,
    block: Tridiagonal<S>,
    /// Each diagonal's offset from the main one, and its entries in these rows. A five-point grid has five.
    diagonals: Vec<(isize, Vec<S>)>,
}

struct Relaxation<S> {
    lines: Vec<Line<S>>,
    factor: f64,
}

pub fn prepare(matrix: &Matrix, structure: &Structure, factor: f64) -> Result<Box<dyn Corrector>> {
    let mut spans: Vec<(Range<usize>, Vec<isize>)> = Vec::new();
    let mut first = 0;
    for end in (1..=matrix.rows()).filter(|&row| row == matrix.rows() || matrix.entry(row, row - 1) == C64::ZERO) {
        let offsets_in =
            |row: usize| matrix.portrait.row(row).iter().map(move |&column| column as isize - row as isize);
        let mut offsets: Vec<isize> = (first..end).flat_map(offsets_in).collect();
        offsets.sort_unstable();
        offsets.dedup();
        spans.push((std::mem::replace(&mut first, end)..end, offsets));
    }
    let entries: f64 = spans.iter().map(|(rows, offsets)| rows.len() as f64 * offsets.len() as f64).sum();
    check_memory(
        entries * 8.0 * matrix.field.width() as f64,
        "storing this matrix by diagonals",
        "use `solver.method = \"auto\"`",
    )?;
    // Only a line that is the whole matrix shares its singularity.
    let blocks = if spans.len() == 1 { structure.regular(matrix) } else { matrix.clone() };
    with_number_type!(matrix.field, S => {
        let line = |(rows, offsets): (Range<usize>, Vec<isize>)| {
            let entry = |row: usize, offset: isize| row.checked_add_signed(offset).map_or(C64::ZERO, |column| matrix.entry(row, column));
            let diagonal = |offset: isize| (offset, rows.clone().map(|row| S::from_complex(entry(row, offset))).collect());
            let block = Tridiagonal::new(&blocks, &rows.clone().map(|row| row as u32).collect::<Vec<u32>>())?;
            Ok(Line { block, diagonals: offsets.into_iter().map(diagonal).collect(), rows })
        };
        Ok(Box::new(Relaxation::<S> { lines: spans.into_iter().map(line).collect::<Result<_>>()?, factor }))
    })
}

impl<S: Number> Line<S> {
    fn residual(&self, b: &[S], x: &[S], out: &mut [S]) {
        out.copy_from_slice(&b[self.rows.clone()]);
        for (offset, entries) in &self.diagonals {
            let first_column = self.rows.start as isize + offset;
            let outside = (-first_column).max(0) as usize;
            let terms = entries[outside..].iter().zip(&x[first_column.max(0) as usize..]);
            out[outside..].iter_mut().zip(terms).for_each(|(out, (&entry, &x))| *out -= entry * x);
        }
    }
}

impl<S: Number> Corrector for Relaxation<S> {
    fn correct(&mut self, residual: Vec<f64>, monitor: &mut Monitor) -> Result<(Vec<f64>, Termination)> {
        let mut step = vec![0.0; residual.len()];
        let mut defect = vec![0.0; residual.len()];
        let b: &[S] = cast_slice(&residual);
        let factor: S = S::from_f64(self.factor);
        loop {
            let x: &mut [S] = cast_slice_mut(&mut step);
            let changes: &mut [S] = cast_slice_mut(&mut defect);
            for line in &self.lines {
                let change = &mut changes[line.rows.clone()];
                line.residual(b, x, change);
                line.block.solve(change);
                x[line.rows.clone()].iter_mut().zip(change).for_each(|(x, change)| *x += factor * *change);
            }
            self.lines.iter().for_each(|line| line.residual(b, x, &mut changes[line.rows.clone()]));
            if let Some(end) = monitor.record(&[norm(&defect)], b.len().max(1000)) {
                return Ok((step, end));
            }
        }
    }

    fn bytes(&self) -> usize {
        self.lines.iter().map(|line| line.rows.len() * (line.diagonals.len() + 3) * size_of::<S>()).sum()
    }
}
