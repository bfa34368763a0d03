//! The other sides of facets that lie inside the body.

use crate::mesh::shape::{members, vertex_set};
use crate::mesh::{Facet, Mesh};
use rustc_hash::{FxHashMap, FxHashSet};

/// For each facet, the same face, edge or vertex as each of the other cells at it has it.
pub fn cells_touching(mesh: &Mesh, facets: &[Facet]) -> Vec<Vec<Facet>> {
    let vertices_of =
        |facet: Facet| members(facet.vertices).map(move |vertex| mesh.vertices(facet.cell as usize)[vertex]);
    let outer: FxHashSet<&Facet> = mesh.outer.iter().collect();
    // Each inner facet is looked for in the cells at its first vertex.
    let mut at_vertex: FxHashMap<u32, Vec<usize>> = FxHashMap::default();
    for (index, facet) in facets.iter().enumerate().filter(|(_, facet)| !outer.contains(facet)) {
        let first = vertices_of(*facet).next().expect("a facet has a vertex");
        at_vertex.entry(first).or_default().push(index);
    }
    let mut others = vec![Vec::new(); facets.len()];
    if at_vertex.is_empty() {
        return others;
    }
    for cell in 0..mesh.cell_count() {
        let own = mesh.vertices(cell);
        for &index in own.iter().filter_map(|vertex| at_vertex.get(vertex)).flatten() {
            let places: Option<Vec<usize>> =
                vertices_of(facets[index]).map(|vertex| own.iter().position(|&other| other == vertex)).collect();
            if let Some(places) = places
                && cell != facets[index].cell as usize
            {
                others[index].push(Facet { cell: cell as u32, vertices: vertex_set(&places) });
            }
        }
    }
    others
}

/// For each face, the same face as the cell across it has it, if there is such a cell.
pub fn opposite_facets(mesh: &Mesh, faces: &[Facet]) -> Vec<Option<Facet>> {
    cells_touching(mesh, faces).into_iter().map(|others| others.first().copied()).collect()
}
