//! Adds local matrices and vectors into the system over the free unknowns.

use super::integrand::Integrand;
use super::kernel::Local;
use super::layout::Band;
use super::{Discretisation, Item, State};
use crate::error::{Result, refuse};
use crate::ragged::{NONE, split_lengths};
use crate::simd::widest;
use crate::sparse::{C64, Field, Matrix, Number, largest};
use bytemuck::{cast_slice, cast_slice_mut};
use rayon::prelude::*;

pub struct Assembled {
    pub matrix: Option<Matrix>,
    /// The vectors, with their entries alternating; a complex vector is two of them.
    pub vectors: Vec<f64>,
    /// Somewhere the matrix's reaction term is negative, so it may be indefinite.
    pub negative_reaction: bool,
}

/// One band's share of the output.
struct Scatter<'a> {
    of: &'a Discretisation,
    band: &'a Band,
    values: &'a mut [f64],
    vectors: &'a mut [f64],
    /// Rows that repeat the one before are left for `copy_repeats`.
    skips_repeats: bool,
    /// Where in its row each local entry went last time, which on a grid is nearly always where it goes now.
    guesses: Vec<u32>,
}

impl Scatter<'_> {
    /// An unknown's place among the band's rows, if it is to be added to.
    #[inline(always)]
    fn place(&self, unknown: u32) -> Option<usize> {
        let place = (unknown as usize).wrapping_sub(self.band.rows.start);
        self.band.repeats.get(place).filter(|&&repeats| !(repeats && self.skips_repeats)).map(|_| place)
    }

    #[inline(always)]
    fn add_vectors(&mut self, unknowns: &[u32], local: &Local, count: usize) {
        for (index, &unknown) in unknowns.iter().enumerate() {
            if let Some(place) = self.place(unknown) {
                (0..count)
                    .for_each(|vector| self.vectors[place * count + vector] += local.vectors[index * count + vector]);
            }
        }
    }

    /// The columns of fixed functions go to the right-hand side, times `fixed`, which keeps a symmetric matrix symmetric.
    #[inline(always)]
    fn add_matrix<S: Number>(&mut self, item: Item, unknowns: &[u32], local: &Local, fixed: &[&[f64]]) {
        let (portrait, size) = (&*self.of.layout.portrait, unknowns.len());
        let (entries, base): (&[S], usize) = (cast_slice(&local.matrix), portrait.starts[self.band.rows.start]);
        let on_grid = self.of.space.mesh.affine;
        self.guesses.resize(self.guesses.len().max(size * size), 0);
        for (index, &row) in unknowns.iter().enumerate() {
            let Some(place) = self.place(row) else { continue };
            let (span, entries) = (portrait.span(row as usize), &entries[index * size..][..size]);
            let sums = &mut cast_slice_mut::<f64, S>(self.values)[span.start - base..span.end - base];
            let (columns, onward) = (&portrait.items[span.clone()], &portrait.items[span.start..]);
            for ((&column, &entry), guess) in unknowns.iter().zip(entries).zip(&mut self.guesses[index * size..]) {
                if !on_grid || columns.get(*guess as usize) != Some(&column) {
                    *guess = find(onward, columns.len(), column);
                }
                if columns.get(*guess as usize) == Some(&column) {
                    sums[*guess as usize] += entry;
                }
            }
            if !fixed.is_empty() && unknowns.contains(&NONE) {
                let dofs = self.of.space.cells.row(item.cell as usize);
                for ((_, &dof), &entry) in
                    unknowns.iter().zip(dofs).zip(entries).filter(|((column, _), _)| **column == NONE)
                {
                    let value = C64::new(fixed[0][dof as usize], fixed[fixed.len() - 1][dof as usize]);
                    cast_slice_mut::<f64, S>(self.vectors)[place] -= entry * S::from_complex(value);
                }
            }
        }
    }

    fn copy_repeats(&mut self, matrices: usize, vectors: usize) {
        let starts = &self.of.layout.portrait.starts[self.band.rows.start..];
        for (place, _) in self.band.repeats.iter().enumerate().filter(|(_, repeats)| **repeats) {
            let [before, start] = [place - 1, place].map(|place| (starts[place] - starts[0]) * matrices);
            self.values.copy_within(before..start, start);
            (place * vectors..(place + 1) * vectors)
                .for_each(|entry| self.vectors[entry] = self.vectors[entry - vectors]);
        }
    }
}

/// Where a column stands, or would stand, in the sorted row of this length that `columns` begins with.
#[inline(always)]
fn find(columns: &[u32], length: usize, column: u32) -> u32 {
    const WINDOW: usize = 32;
    match columns.first_chunk::<WINDOW>() {
        // Counting over a fixed window is a few signed vector comparisons, with no branch to mispredict.
        Some(window) if length <= WINDOW => {
            let mut before = 0;
            for (place, &other) in (0i32..).zip(window) {
                before += u32::from(((other as i32) < column as i32) & (place < length as i32));
            }
            before
        }
        _ => columns[..length].partition_point(|&other| other < column) as u32,
    }
}

/// Sums integrands into one matrix and one set of vectors. `fixed` holds the parts of the Dirichlet values to move to
/// the right-hand side, or nothing.
pub fn assemble(integrands: &[&Integrand], state: &State, fixed: &[&[f64]]) -> Result<Assembled> {
    let of = integrands[0].of;
    let (layout, unknowns) = (&of.layout, of.constraints.count);
    let [matrices, vector_count] =
        [0, 1].map(|kind| integrands.iter().map(|integrand| integrand.counts[kind]).max().unwrap_or(0));
    let entries = layout.portrait.items.len() * matrices;
    crate::limits::check_memory(8.0 * entries as f64, "the matrix", "use a coarser mesh or a lower order")?;
    let (mut values, mut vectors) = (vec![0.0; entries], vec![0.0; unknowns * vector_count]);
    let entries_of =
        |band: &Band| (layout.portrait.starts[band.rows.end] - layout.portrait.starts[band.rows.start]) * matrices;
    let value_parts = split_lengths(&mut values, layout.bands.iter().map(entries_of));
    let vector_parts = split_lengths(&mut vectors, layout.bands.iter().map(|band| band.rows.len() * vector_count));
    let fill = |((band, values), vectors): ((&Band, &mut [f64]), &mut [f64])| {
        let mut scatter = Scatter { of, band, values, vectors, skips_repeats: false, guesses: Vec::new() };
        let mut negative_reaction = false;
        for (index, integrand) in integrands.iter().enumerate() {
            // Copying overwrites, so only the first integrand may do it.
            scatter.skips_repeats = index == 0 && integrand.reuses_cells();
            let items = if scatter.skips_repeats { &band.distinct_items } else { &band.items };
            integrand.visit(state, items, |item, local| {
                let unknowns = &layout.cell_unknowns[of.space.cells.span(item.cell as usize)];
                match integrand.counts[0] {
                    0 => {}
                    1 => widest!(scatter.add_matrix::<f64>(item, unknowns, local, fixed)),
                    _ => widest!(scatter.add_matrix::<C64>(item, unknowns, local, fixed)),
                }
                scatter.add_vectors(unknowns, local, integrand.counts[1]);
                negative_reaction |= local.totals.first().is_some_and(|&total| total < 0.0);
            })?;
            if scatter.skips_repeats {
                scatter.copy_repeats(matrices, vector_count);
            }
        }
        Ok(negative_reaction)
    };
    let outcomes: Vec<Result<bool>> = layout.bands.par_iter().zip(value_parts).zip(vector_parts).map(fill).collect();
    let negative_reaction = outcomes.into_iter().collect::<Result<Vec<bool>>>()?.contains(&true);
    if !(largest(&values) + largest(&vectors)).is_finite() {
        refuse!(
            "{}: the discrete system is not finite, although each coefficient is; scale the problem's units",
            of.space.mesh.name
        );
    }
    let field = if matrices == 2 { Field::Complex } else { Field::Real };
    let matrix = (matrices > 0).then(|| Matrix::new(layout.portrait.clone(), values, unknowns, field));
    Ok(Assembled { matrix, vectors, negative_reaction })
}
