//! Numbers what cells share (vertices, and nodes on edges and faces) in the order of first use, in parallel.
//!
//! Each node belongs to the lowest vertex around it, so only the few cells at one vertex need be compared.

use super::shared_nodes::Support;
use super::{Mesh, Shape};
use crate::parallel::Spread;
use crate::ragged::Ragged;
use rayon::prelude::*;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

pub struct Numbering {
    /// The node numbers of each cell.
    pub cells: Ragged,
    /// For each node, the first cell that has it, and its local index in that cell.
    pub firsts: Vec<(u32, u32)>,
}

/// A shared node belongs to the lowest-numbered vertex of the edge or face that it lies on. This table lists the nodes
/// that belong to a cell's vertex `own`, given the set `lower` of the cell's vertices that have lower numbers. They are
/// in row `lower * vertex count + own`.
fn owned_nodes(shape: Shape, supports: &[Support]) -> Ragged {
    let count = if supports.is_empty() { 0 } else { shape.vertices().len() };
    let mut owned = Ragged::default();
    for (lower, own) in (0..1usize << count).flat_map(|lower| (0..count).map(move |own| (lower as u8, own))) {
        let is_owned =
            |node: &Support| node.vertices >> own & 1 == 1 && node.vertices & lower == 0 && !node.is_interior();
        owned.push((0..).zip(supports).filter(|(_, node)| is_owned(node)).map(|(index, _)| index));
    }
    owned
}

/// The nodes that belong to one vertex, in an open-addressed hash table. A slot is free unless it has the current
/// stamp, so raising the stamp empties the table.
#[derive(Default)]
struct NodeTable {
    /// Each slot holds a node's key, a stamp, and the node's first position in the connectivity list.
    slots: Vec<(u128, u32, u32)>,
    stamp: u32,
}

impl NodeTable {
    fn clear(&mut self, most: usize) {
        self.stamp += 1;
        if self.slots.len() <= most {
            self.slots = vec![(0, 0, 0); (most + 1).next_power_of_two()];
        }
    }

    /// Returns the position that was first stored with this key. If the key is new, that is `place`.
    #[inline(always)]
    fn first_place(&mut self, key: u128, place: u32) -> u32 {
        let mask = self.slots.len() - 1;
        let mut at = ((key as u64 ^ (key >> 64) as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as usize & mask;
        // Whether the slot is free or holds this key is unpredictable, so no branch asks.
        while u32::from(self.slots[at].1 == self.stamp) * u32::from(self.slots[at].0 != key) != 0 {
            at = (at + 1) & mask;
        }
        let first = std::hint::select_unpredictable(self.slots[at].1 == self.stamp, self.slots[at].2, place);
        self.slots[at] = (key, self.stamp, first);
        first
    }
}

/// Numbers the nodes of all cells. `supports` lists the nodes that a cell of each shape has.
pub fn number(mesh: &Mesh, supports: &[Vec<Support>; Shape::ALL.len()]) -> Numbering {
    let mut starts = Vec::with_capacity(mesh.cell_count() + 1);
    starts.push(0);
    for &shape in &mesh.shapes {
        starts.push(starts[starts.len() - 1] + supports[shape as usize].len());
    }
    let cells_at = mesh.cells.transposed(mesh.points.len());
    let most_nodes = supports.iter().map(Vec::len).max().unwrap_or(0);
    let owned = Shape::ALL.map(|shape| owned_nodes(shape, &supports[shape as usize]));
    // For each position in the connectivity list, this gets the first position that holds the same node.
    let first_places: Vec<AtomicU32> =
        (0..starts[mesh.cell_count()] as u32).into_par_iter().map(AtomicU32::new).collect_vec();
    (0..mesh.points.len()).into_par_iter().with_min_len(256).spread().for_each_init(
        NodeTable::default,
        |table, vertex| {
            table.clear(cells_at.row(vertex).len() * most_nodes);
            for &cell in cells_at.row(vertex) {
                let vertices = mesh.vertices(cell as usize);
                let shape = mesh.shapes[cell as usize] as usize;
                let mut own = 0u32;
                let mut lower = 0;
                for (index, &other) in vertices.iter().enumerate() {
                    own |= u32::from(other == vertex as u32) << index;
                    lower |= usize::from(other < vertex as u32) << index;
                }
                // This point is a mid-side node of a curved cell, and only vertices own nodes.
                if own == 0 {
                    break;
                }
                for &index in owned[shape].row(lower * vertices.len() + own.trailing_zeros() as usize) {
                    let key = supports[shape][index as usize].packed_key(vertices);
                    let place = starts[cell as usize] + index as usize;
                    first_places[place].store(table.first_place(key, place as u32), Relaxed);
                }
            }
        },
    );
    let mut items: Vec<u32> = first_places.into_iter().map(AtomicU32::into_inner).collect();
    let mut firsts = Vec::new();
    for (cell, span) in (0..).zip(starts.windows(2)) {
        for place in span[0]..span[1] {
            if items[place] as usize == place {
                items[place] = firsts.len() as u32;
                firsts.push((cell, (place - span[0]) as u32));
            } else {
                items[place] = items[items[place] as usize];
            }
        }
    }
    Numbering { cells: Ragged { starts, items }, firsts }
}
