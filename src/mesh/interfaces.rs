//! The facets inside the body at which one zone ends and another begins.

use super::shape::vertex_set;
use super::{Facet, Mesh};
use crate::ragged::NONE;
use rustc_hash::{FxHashMap, FxHashSet};

/// One side of a border between zones.
#[derive(Clone, Copy, Debug)]
pub struct Interface {
    pub facet: Facet,
    /// The same face as a facet of the other cell. There is none where a rectangle borders two finer ones.
    pub opposite: Option<Facet>,
}

impl Mesh {
    /// A facet's vertices in ascending order, which is the same from either side.
    pub fn facet_key(&self, facet: Facet) -> [u32; 4] {
        let mut key = [NONE; 4];
        for (place, vertex) in key.iter_mut().zip(super::shape::members(facet.vertices)) {
            *place = self.cells.row(facet.cell as usize)[vertex];
        }
        key.sort_unstable();
        key
    }

    /// Both sides of every border, in the order of the cells.
    pub fn interfaces(&self) -> Vec<Interface> {
        let mut first_zones = vec![NONE; self.points.len()];
        let mut on_border = vec![false; self.points.len()];
        for (nodes, &zone) in self.cells.rows().zip(&self.zones) {
            for &node in nodes {
                let first = std::mem::replace(&mut first_zones[node as usize], zone);
                on_border[node as usize] |= first != NONE && first != zone;
            }
        }
        let mut sides: FxHashMap<[u32; 4], Vec<Facet>> = FxHashMap::default();
        for (cell, nodes) in self.cells.rows().enumerate() {
            for face in self.shapes[cell].faces() {
                if face.iter().all(|&vertex| on_border[nodes[vertex] as usize]) {
                    let facet = Facet { cell: cell as u32, vertices: vertex_set(face) };
                    sides.entry(self.facet_key(facet)).or_default().push(facet);
                }
            }
        }
        let outer: FxHashSet<&Facet> = self.outer.iter().collect();
        let mut interfaces = Vec::new();
        for sides in sides.values() {
            match sides[..] {
                [facet] if !outer.contains(&facet) => interfaces.push(Interface { facet, opposite: None }),
                [a, b] if self.zones[a.cell as usize] != self.zones[b.cell as usize] => interfaces
                    .extend([Interface { facet: a, opposite: Some(b) }, Interface { facet: b, opposite: Some(a) }]),
                _ => {}
            }
        }
        interfaces.sort_unstable_by_key(|interface| interface.facet);
        interfaces
    }
}
