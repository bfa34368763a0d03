//! Spaces whose functions may jump: between classes of cells, or across chosen facets.

use super::Space;
use crate::disjoint::DisjointSets;
use crate::mesh::Facet;
use crate::mesh::shape::{members, vertex_set};
use crate::ragged::{NONE, Ragged};
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

impl Space {
    /// Gives a function a copy for each further label that cells give it. `label` gets a cell, and the function's
    /// place among all the cells' functions.
    pub fn split_by(&self, mut label: impl FnMut(usize, usize) -> u32) -> Self {
        let mut split = self.clone();
        let mut items = self.cells.items.clone();
        let mut first_labels = vec![NONE; self.len()];
        let mut copies = FxHashMap::default();
        for cell in 0..self.cells.len() {
            for place in self.cells.span(cell) {
                let dof = items[place] as usize;
                let label = label(cell, place);
                if first_labels[dof] == NONE {
                    first_labels[dof] = label;
                } else if first_labels[dof] != label {
                    items[place] = *copies.entry((dof, label)).or_insert_with(|| {
                        Arc::make_mut(&mut split.points).push(self.points[dof]);
                        split.derivatives.extend(self.derivatives.get(dof));
                        split.len() as u32 - 1
                    });
                }
            }
        }
        if !copies.is_empty() {
            split.cells = Arc::new(Ragged { starts: self.cells.starts.clone(), items });
        }
        split
    }

    /// Cuts the space along inner facets. Cells around a node stay joined where they meet at a face that is not cut, so a
    /// cut that ends inside the body closes at its tip.
    pub fn cut_along(&self, cuts: &[Facet]) -> Self {
        let mesh = &self.mesh;
        let cut_faces: FxHashSet<[u32; 4]> = cuts.iter().map(|&facet| mesh.facet_key(facet)).collect();
        let mut on_cut = vec![false; mesh.points.len()];
        for facet in cuts {
            members(facet.vertices)
                .for_each(|vertex| on_cut[mesh.vertices(facet.cell as usize)[vertex] as usize] = true);
        }
        let mut may_split = vec![false; self.len()];
        for facet in cuts {
            let cell = facet.cell as usize;
            let element = self.element(facet.cell as usize);
            for (node, &dof) in element.nodes().iter().zip(self.cells.row(cell)) {
                may_split[dof as usize] |= node.support & !facet.vertices == 0;
            }
        }
        let mut joined = DisjointSets::new(self.cells.items.len());
        let mut first_cells = FxHashMap::default();
        for cell in 0..mesh.cell_count() {
            let touches_cut = |face: &&&[usize]| face.iter().any(|&at| on_cut[mesh.vertices(cell)[at] as usize]);
            for face in mesh.shapes[cell].faces().iter().filter(touches_cut) {
                let key = mesh.facet_key(Facet { cell: cell as u32, vertices: vertex_set(face) });
                if cut_faces.contains(&key) {
                    continue;
                }
                let Some(other) = first_cells.insert(key, cell) else { continue };
                for place in self.cells.span(cell) {
                    if let Some(same) = self.place_in(other, self.cells.items[place]) {
                        joined.join(place as u32, same as u32);
                    }
                }
            }
        }
        self.split_by(
            |_, place| if may_split[self.cells.items[place] as usize] { joined.root(place as u32) } else { 0 },
        )
    }

    /// Where a cell has a function, among all the cells' functions.
    fn place_in(&self, cell: usize, dof: u32) -> Option<usize> {
        self.cells.span(cell).find(|&place| self.cells.items[place] == dof)
    }

    /// For each function of `cell` in a space that was cut from this one, its copy in the cell `across`; itself if that
    /// cell has none.
    pub fn opposites(&self, cut: &Space, cell: usize, across: usize) -> Vec<u32> {
        let opposite = |place: usize| self.place_in(across, self.cells.items[place]).unwrap_or(place);
        self.cells.span(cell).map(|place| cut.cells.items[opposite(place)]).collect()
    }
}
