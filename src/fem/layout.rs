//! The matrix's portrait from the connectivity, and the division of its rows among threads.

use super::{Constraints, Item, Space};
use crate::ragged::{NONE, Ragged, ranges};
use crate::sparse::GRAIN;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// Consecutive rows, and the cells and facets that add to them, in the mesh's order.
///
/// One thread owns a band, and a cell on the border between two is integrated by both. So no entry is shared, and each
/// sums its terms in the same order for any number of threads.
pub struct Band {
    pub rows: Range<usize>,
    pub items: Vec<Item>,
}

pub struct Layout {
    pub portrait: Arc<Ragged>,
    pub bands: Vec<Band>,
    /// `Space::cells` with unknowns in place of basis functions.
    pub cell_unknowns: Vec<u32>,
}

impl Layout {
    /// With `five_point`, opposite corners of a rectangle are not coupled.
    pub fn new(space: &Space, constraints: &Constraints, items: &[Item], five_point: bool) -> Self {
        let cells = &*space.cells;
        let cell_unknowns: Vec<u32> =
            cells.items.par_iter().with_min_len(GRAIN).map(|&dof| constraints.unknowns[dof as usize]).collect();
        let unknowns_of = |cell: u32| &cell_unknowns[cells.span(cell as usize)];
        // Adding one turns `NONE` into zero, out of the way of the maximum.
        let reach_of = |items: &[Item]| {
            let all = items.iter().flat_map(|item| unknowns_of(item.cell));
            all.fold((NONE, 0), |(low, end), &unknown| (low.min(unknown), end.max(unknown.wrapping_add(1))))
        };
        const BLOCK: usize = 256;
        let reaches: Vec<(u32, u32)> = items.par_chunks(BLOCK).map(reach_of).collect();
        let band = |rows: Range<usize>| {
            let mut own = Vec::new();
            for (block, &(low, end)) in items.chunks(BLOCK).zip(&reaches) {
                if (low as usize) < rows.end && end as usize > rows.start {
                    own.extend(block.iter().filter(|item| {
                        unknowns_of(item.cell).iter().any(|&unknown| rows.contains(&(unknown as usize)))
                    }));
                }
            }
            let portrait = band_portrait(&rows, &own, &unknowns_of, constraints.count, five_point);
            (Band { rows, items: own }, portrait)
        };
        let parts = rayon::current_num_threads() * if constraints.count > 400_000 { 4 } else { 1 };
        let (bands, portraits): (Vec<Band>, Vec<Ragged>) =
            ranges(constraints.count, parts, 512).into_par_iter().map(band).unzip();
        Self { portrait: Arc::new(Ragged::joined(portraits)), bands, cell_unknowns }
    }
}

fn band_portrait<'a>(
    rows: &Range<usize>,
    items: &[Item],
    unknowns_of: &impl Fn(u32) -> &'a [u32],
    count: usize,
    five_point: bool,
) -> Ragged {
    let within = |item: &Item| {
        let cell = item.cell;
        unknowns_of(cell)
            .iter()
            .filter(|&&unknown| rows.contains(&(unknown as usize)))
            .map(move |&unknown| (unknown - rows.start as u32, cell))
    };
    let cells_at = Ragged::grouped(rows.len(), || items.iter().flat_map(within));
    let follows = |(&cell, &before): (&u32, &u32)| {
        let (now, before) = (unknowns_of(cell), unknowns_of(before));
        now.len() == before.len()
            && now.iter().zip(before).fold(true, |all, (&now, &before)| all & (now == before.saturating_add(1)))
    };
    let mut portrait = Ragged::default();
    let mut last_seen_in = vec![0; count];
    for (index, (row, cells)) in rows.clone().zip(cells_at.rows()).enumerate() {
        let first = portrait.items.len();
        // Along a grid line, each row's cells are the last row's moved on by one, and so are its columns.
        if index > 0
            && cells_at.span(index - 1).len() == cells.len()
            && cells.iter().zip(cells_at.row(index - 1)).all(follows)
        {
            portrait.items.extend_from_within(portrait.span(index - 1));
            portrait.items[first..].iter_mut().for_each(|column| *column += 1);
        } else {
            for unknowns in cells.iter().map(|&cell| unknowns_of(cell)) {
                for (corner, &column) in unknowns.iter().enumerate().filter(|(_, column)| **column != NONE) {
                    let opposite = five_point && unknowns[corner ^ 2] as usize == row;
                    if !opposite
                        && std::mem::replace(&mut last_seen_in[column as usize], row as u32 + 1) != row as u32 + 1
                    {
                        portrait.items.push(column);
                    }
                }
            }
            portrait.items[first..].sort_unstable();
        }
        portrait.end_row();
    }
    portrait
}
