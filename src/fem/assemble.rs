//! Adds local matrices and vectors into the system over the free unknowns.

use super::integrand::Integrand;
use super::kernel::Local;
use super::layout::Band;
use super::{Discretisation, Item, State};
use crate::error::{Result, refuse};
use crate::ragged::{NONE, split_lengths};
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
    /// Where in its row each local entry went last time, which on a grid is nearly always where it goes now.
    guesses: Vec<u32>,
}

impl Scatter<'_> {
    #[inline(always)]
    fn add_vectors(&mut self, unknowns: &[u32], local: &Local) {
        let count = local.vectors.len() / unknowns.len();
        for (&unknown, terms) in unknowns.iter().zip(local.vectors.chunks_exact(count)) {
            if self.band.rows.contains(&(unknown as usize)) {
                let sums = &mut self.vectors[(unknown as usize - self.band.rows.start) * count..];
                sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
            }
        }
    }

    /// The columns of fixed functions go to the right-hand side, times `fixed`, which keeps a symmetric matrix symmetric.
    #[inline(always)]
    fn add_matrix<S: Number>(&mut self, item: Item, unknowns: &[u32], local: &Local, fixed: &[&[f64]]) {
        let (portrait, rows, size) = (&*self.of.layout.portrait, &self.band.rows, unknowns.len());
        let (values, base): (&mut [S], usize) = (cast_slice_mut(self.values), portrait.starts[rows.start]);
        if self.guesses.len() < size * size {
            self.guesses.resize(size * size, 0);
        }
        let local_rows =
            cast_slice::<f64, S>(&local.matrix).chunks_exact(size).zip(self.guesses.chunks_exact_mut(size));
        for (row, (entries, guesses)) in
            unknowns.iter().map(|&row| row as usize).zip(local_rows).filter(|(row, _)| rows.contains(row))
        {
            let columns = portrait.row(row);
            let sums = &mut values[portrait.starts[row] - base..][..columns.len()];
            for ((&column, &entry), guess) in unknowns.iter().zip(entries).zip(guesses) {
                if !self.of.space.mesh.affine || columns.get(*guess as usize) != Some(&column) {
                    *guess = find(columns, column);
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
                    cast_slice_mut::<f64, S>(self.vectors)[row - rows.start] -= entry * S::from_complex(value);
                }
            }
        }
    }
}

/// Where a column stands, or would stand, in a sorted row. Counting has no branch to mispredict.
#[inline(always)]
fn find(columns: &[u32], column: u32) -> u32 {
    if columns.len() > 48 {
        return columns.partition_point(|&other| other < column) as u32;
    }
    columns.iter().map(|&other| u32::from(other < column)).sum()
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
        let mut scatter = Scatter { of, band, values, vectors, guesses: Vec::new() };
        let mut negative_reaction = false;
        for integrand in integrands {
            integrand.visit(state, &band.items, |item, local| {
                let unknowns = &layout.cell_unknowns[of.space.cells.span(item.cell as usize)];
                match integrand.counts[0] {
                    0 => {}
                    1 => scatter.add_matrix::<f64>(item, unknowns, local, fixed),
                    _ => scatter.add_matrix::<C64>(item, unknowns, local, fixed),
                }
                if !local.vectors.is_empty() {
                    scatter.add_vectors(unknowns, local);
                }
                negative_reaction |= local.totals.first().is_some_and(|&total| total < 0.0);
            })?;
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
