//! A value for some of a mesh's facets. Lists of facets follow the cells, so this is several times as quick as hashing.

use super::{Facet, Mesh, VertexSet};

pub struct FacetMap<T> {
    /// For each cell, one more than the index of its last entry, or 0.
    lasts: Vec<u32>,
    /// Each entry holds a facet's vertices, a link of the same kind to the cell's previous entry, and the value.
    entries: Vec<(VertexSet, u32, T)>,
}

impl<T: Default> FacetMap<T> {
    pub fn new(mesh: &Mesh) -> Self {
        Self { lasts: vec![0; mesh.cell_count()], entries: Vec::with_capacity(mesh.outer.len()) }
    }

    fn index(&self, facet: Facet) -> Option<usize> {
        let mut index = (self.lasts[facet.cell as usize] as usize).checked_sub(1)?;
        while self.entries[index].0 != facet.vertices {
            index = (self.entries[index].1 as usize).checked_sub(1)?;
        }
        Some(index)
    }

    pub fn get(&self, facet: Facet) -> Option<&T> {
        self.index(facet).map(|index| &self.entries[index].2)
    }

    /// The facet's value, which is the default if it had none.
    pub fn entry(&mut self, facet: Facet) -> &mut T {
        let index = self.index(facet).unwrap_or_else(|| {
            let before = std::mem::replace(&mut self.lasts[facet.cell as usize], self.entries.len() as u32 + 1);
            self.entries.push((facet.vertices, before, T::default()));
            self.entries.len() - 1
        });
        &mut self.entries[index].2
    }
}
