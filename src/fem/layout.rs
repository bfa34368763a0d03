//! The matrix's portrait from the connectivity, and the division of its rows among threads.

use super::domain::by_patch;
use super::pattern::{BandPortrait, Members, Places, PortraitInput};
use super::{Constraints, Domain, Item};
use crate::parallel::Spread;
use crate::ragged::{NONE, Ragged, ranges, split_lengths, zeros};
use crate::sparse::Repetition;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// Items that a band takes a closer look at, or skips, together.
const BLOCK: usize = 512;
/// Each thread gets a further band for this many rows: off a grid, and on one, whose bands are thin slabs with wide borders.
const ROWS_PER_BAND: usize = 25_000;
const GRID_ROWS_PER_BAND: usize = 250_000;
const MOST_BANDS_PER_THREAD: usize = 16;
const LEAST_BAND_ROWS: usize = 512;

/// Which of an item's basis functions have entries with one another.
#[derive(Clone, Copy, PartialEq)]
pub enum Coupling {
    All,
    /// Opposite corners of a rectangle have none.
    FivePoint,
    /// There is no matrix.
    None,
}

/// Consecutive rows, and the cells and facets that add to them, in an order that is the same in every band.
///
/// One thread owns a band, and a cell on the border between two is integrated by both. So no entry is shared, and each
/// sums its terms in the same order for any number of threads.
pub struct Band {
    pub rows: Range<usize>,
    pub members: Members,
    /// For each row, whether its cells are congruent to the last row's, of the same materials, and have nothing fixed.
    /// With constant coefficients it is then a copy of that row.
    pub repeats: Vec<bool>,
    /// The items that add to the other rows. Empty unless the mesh has congruent cells.
    pub distinct_items: Vec<Item>,
    /// Without them, each entry is looked for in its row.
    pub places: Option<Places>,
}

pub struct Layout {
    /// Those of the bands. The portrait's other rows are empty.
    pub rows: Range<usize>,
    pub portrait: Arc<Ragged>,
    pub bands: Vec<Band>,
}

/// The lowest unknown of some items, and one more than the highest.
fn reach_of(domain: &Domain, unknowns: &[u32], items: &[Item]) -> Range<usize> {
    let mut low = NONE;
    let mut end = 0;
    for run in items.chunk_by(|a, b| a.row + 1 == b.row) {
        let starts = &domain.dofs.starts;
        for &dof in &domain.dofs.items[starts[run[0].row as usize]..starts[run[0].row as usize + run.len()]] {
            // Adding one turns `NONE` into zero, out of the way of the maximum.
            let unknown = unknowns[dof as usize];
            low = low.min(unknown);
            end = end.max(unknown.wrapping_add(1));
        }
    }
    low as usize..end as usize
}

/// The items of these blocks that add to the input's rows.
fn members_of(domain: &Domain, unknowns: &[u32], input: &PortraitInput, blocks: &[&[Item]]) -> Members {
    let most = BLOCK * blocks.len();
    let fixed = input.unknowns as u32;
    let mut members = Members { items: Vec::with_capacity(most), unknowns: Vec::new(), ends: Vec::with_capacity(most) };
    members.unknowns.reserve(blocks.iter().map(|block| BLOCK * domain.dofs_of(block[0]).len()).sum());
    let mut add = |&item: &Item| {
        let first = members.unknowns.len();
        let mut adds = false;
        members.unknowns.extend(domain.dofs_of(item).iter().map(|&dof| {
            let unknown = unknowns[dof as usize];
            adds |= (unknown as usize).wrapping_sub(input.rows.start) < input.rows.len();
            unknown.min(fixed)
        }));
        if adds {
            members.items.push(item);
            members.ends.push(members.unknowns.len() as u32);
        } else {
            members.unknowns.truncate(first);
        }
    };
    for &block in blocks {
        // A grid's rows are compared item by item, so its order must stay.
        if input.congruence.is_some() { block.into() } else { by_patch(block) }.iter().for_each(&mut add);
    }
    members.items.shrink_to_fit();
    members.unknowns.shrink_to_fit();
    members.ends.shrink_to_fit();
    members
}

impl Band {
    fn new(input: PortraitInput, members: Members, has_congruent_cells: bool) -> (Self, BandPortrait) {
        let (portrait, places) = input.pattern(&members);
        let repeats: Vec<bool> =
            portrait.repetitions.iter().map(|&repetition| repetition == Repetition::Repeated).collect();
        let is_distinct =
            |&unknown: &u32| repeats.get((unknown as usize).wrapping_sub(input.rows.start)) == Some(&false);
        let mut distinct_items = Vec::new();
        let mut start = 0;
        for (&item, &end) in members.items.iter().zip(&members.ends).take_while(|_| has_congruent_cells) {
            if members.unknowns[std::mem::replace(&mut start, end as usize)..end as usize].iter().any(is_distinct) {
                distinct_items.push(item);
            }
        }
        (Self { rows: input.rows, members, repeats, distinct_items, places }, portrait)
    }
}

impl Layout {
    pub fn new(domain: &Domain, constraints: &Constraints, coupling: Coupling, rows: Range<usize>) -> Self {
        let mesh = domain.mesh();
        let unknowns = &constraints.unknowns[..];
        let count = constraints.count();
        // Congruent cells give equal rows only if no tie has a weight or an offset.
        let may_repeat = !mesh.congruent.is_empty() && constraints.is_plain();
        let congruence = |a: Item, b: Item| {
            may_repeat && a.patch == b.patch && mesh.congruent[domain.cell(a)] == mesh.congruent[domain.cell(b)]
        };
        let reaches: Vec<Range<usize>> =
            domain.items.par_chunks(BLOCK).map(|items| reach_of(domain, unknowns, items)).collect_vec();
        let band = |rows: Range<usize>| {
            let meets = |(_, reach): &(_, &Range<usize>)| reach.start < rows.end && reach.end > rows.start;
            let blocks: Vec<&[Item]> =
                domain.items.chunks(BLOCK).zip(&reaches).filter(meets).map(|pair| pair.0).collect();
            let input =
                PortraitInput { rows, unknowns: count, coupling, congruence: mesh.is_grid().then_some(&congruence) };
            let members = members_of(domain, unknowns, &input, &blocks);
            Band::new(input, members, !mesh.congruent.is_empty())
        };
        let rows_per_band = if mesh.is_grid() { GRID_ROWS_PER_BAND } else { ROWS_PER_BAND };
        let parts = rayon::current_num_threads() * (rows.len() / rows_per_band).clamp(1, MOST_BANDS_PER_THREAD);
        let in_place = |band: Range<usize>| rows.start + band.start..rows.start + band.end;
        let (bands, portraits): (Vec<Band>, Vec<BandPortrait>) = ranges(rows.len(), parts, LEAST_BAND_ROWS)
            .into_par_iter()
            .map(in_place)
            .map(band)
            .collect_vec()
            .into_iter()
            .unzip();
        let mut starts = Vec::with_capacity(count + 1);
        starts.resize(rows.start + 1, 0);
        portraits
            .iter()
            .flat_map(BandPortrait::rows)
            .for_each(|(columns, _)| starts.push(starts[starts.len() - 1] + columns.len()));
        starts.resize(count + 1, starts[rows.end]);
        let mut columns = zeros(starts[count]);
        let pieces =
            split_lengths(&mut columns, bands.iter().map(|band| starts[band.rows.end] - starts[band.rows.start]));
        pieces.into_par_iter().zip(&portraits).spread().for_each(|(mut piece, portrait)| {
            for (listed, shift) in portrait.rows() {
                let row = piece.split_off_mut(..listed.len()).expect("the piece has room for its rows");
                row.iter_mut().zip(listed).for_each(|(column, listed)| *column = listed + shift);
            }
        });
        Self { rows, portrait: Arc::new(Ragged { starts, items: columns }), bands }
    }
}
