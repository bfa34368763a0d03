//! A file's elements of lower dimension, as the sides, edges and vertices of cells.

use super::Block;
use crate::mesh::shape::members;
use crate::mesh::{Boundary, Facet, Label, Mesh, cross, difference, dot};
use crate::parallel::Spread;
use crate::ragged::{NONE, Ragged, ranges};
use rayon::prelude::*;
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// The groups of lower dimension, those of the facets' own dimension first.
pub fn boundaries(
    mesh: &Mesh,
    mut borders: Vec<Block>,
    numbers: &[u32],
    label: impl Fn(usize, i64) -> Label,
) -> Vec<Boundary> {
    borders.retain(|block| !block.groups.is_empty());
    borders.iter_mut().flat_map(|block| &mut block.nodes).for_each(|node| *node = numbers[*node as usize]);
    let mut groups: BTreeMap<(Reverse<usize>, i64), Boundary> = BTreeMap::new();
    for (block, found) in borders.iter().zip(find_facets(mesh, &borders)) {
        let dimension = block.kind.dimension();
        for &number in &block.groups {
            let new = || Boundary { label: label(dimension, number), dimension, facets: Vec::new(), strays: 0 };
            let boundary = groups.entry((Reverse(dimension), number)).or_insert_with(new);
            boundary.facets.extend(found.iter().flatten());
            boundary.strays += found.iter().filter(|facet| facet.is_none()).count();
        }
    }
    let mut boundaries: Vec<Boundary> = groups.into_values().collect();
    boundaries.par_iter_mut().spread().for_each(|boundary| {
        boundary.facets.sort_unstable_by_key(|facet| u64::from(facet.cell) << 8 | u64::from(facet.vertices));
        boundary.facets.dedup();
    });
    boundaries
}

/// Finds the facet that each element of each block lies on. Most are outer facets, and only the rest are looked for
/// among all cells.
fn find_facets(mesh: &Mesh, borders: &[Block]) -> Vec<Vec<Option<Facet>>> {
    if borders.is_empty() {
        return Vec::new();
    }
    let outer: Vec<[u32; 4]> = mesh
        .outer
        .par_iter()
        .with_min_len(4096)
        .map(|&facet| {
            let own = mesh.cells.row(facet.cell as usize);
            sorted(members(facet.vertices).map(|vertex| own[vertex]))
        })
        .collect_vec();
    let outer_at = Ragged::grouped(mesh.points.len(), || outer.iter().map(|nodes| nodes[0]).zip(0..));
    let outer_facet_of = |vertices: &[u32]| {
        if vertices.contains(&NONE) {
            return None;
        }
        let nodes = sorted(vertices.iter().copied());
        let facet = outer_at.row(nodes[0] as usize).iter().find(|&&facet| outer[facet as usize] == nodes)?;
        Some(mesh.outer[*facet as usize])
    };
    let mut found: Vec<Vec<_>> =
        borders.par_iter().map(|block| elements(block).map(outer_facet_of).collect()).collect_vec();

    let mut wanted = Vec::new();
    for (block, found) in borders.iter().zip(&found) {
        let firsts = block.nodes.iter().step_by(block.kind.nodes.into());
        for (&node, facet) in firsts.zip(found) {
            if facet.is_none() && node != NONE {
                wanted.push(node);
            }
        }
    }
    if !wanted.is_empty() {
        let cells_at = cells_at(mesh, &wanted);
        borders.par_iter().zip(&mut found).spread().for_each(|(block, found)| {
            elements(block).zip(found).for_each(|(vertices, facet)| {
                if facet.is_none() && !vertices.contains(&NONE) {
                    *facet = facet_of(mesh, vertices, block.kind.dimension(), cells_at.row(vertices[0] as usize));
                }
            });
        });
    }
    found
}

/// Each element's vertices.
fn elements(block: &Block) -> impl IndexedParallelIterator<Item = &[u32]> {
    block.nodes.par_chunks(block.kind.nodes.into()).with_min_len(1024).map(|nodes| &nodes[..block.kind.vertices()])
}

/// Up to four nodes in ascending order, filled up with `NONE`.
fn sorted(nodes: impl Iterator<Item = u32>) -> [u32; 4] {
    let mut four = [NONE; 4];
    four.iter_mut().zip(nodes).for_each(|(slot, node)| *slot = node);
    for (low, high) in [(0, 1), (2, 3), (0, 2), (1, 3), (1, 2)] {
        (four[low], four[high]) = (four[low].min(four[high]), four[low].max(four[high]));
    }
    four
}

/// The cells at each of these nodes, ascending. Other nodes' rows are empty.
fn cells_at(mesh: &Mesh, nodes: &[u32]) -> Ragged {
    let mut wanted = vec![false; mesh.points.len()];
    for &node in nodes.iter() {
        wanted[node as usize] = true;
    }
    let node_cell_pairs = |cells: std::ops::Range<usize>| {
        let mut pairs = Vec::new();
        for cell in cells {
            pairs.extend(
                mesh.cells.row(cell).iter().filter(|&&node| wanted[node as usize]).map(|&node| (node, cell as u32)),
            );
        }
        pairs
    };
    let pairs: Vec<Vec<(u32, u32)>> =
        ranges(mesh.cell_count(), 64, 4096).into_par_iter().map(node_cell_pairs).collect_vec();
    Ragged::grouped(mesh.points.len(), || pairs.iter().flatten().copied())
}

/// The cell that has these vertices. Of two, the one behind the element, so that the normal is the element's own.
fn facet_of(mesh: &Mesh, vertices: &[u32], dimension: usize, candidates: &[u32]) -> Option<Facet> {
    let as_facet = |&cell: &u32| {
        let own = mesh.vertices(cell as usize);
        let set =
            vertices.iter().try_fold(0, |set, node| Some(set | 1 << own.iter().position(|other| other == node)?))?;
        (dimension + 1 < mesh.dimension || mesh.shapes[cell as usize].face(set).is_some())
            .then_some(Facet { cell, vertices: set })
    };
    let facets: Vec<Facet> = candidates.iter().filter_map(as_facet).take(2).collect();
    let edge = |to: usize| {
        vertices.get(to).map(|&node| difference(mesh.points[node as usize], mesh.points[vertices[0] as usize]))
    };
    let normal = cross(edge(1).unwrap_or([0.0, 1.0, 0.0]), edge(2).unwrap_or([0.0, 0.0, 1.0]));
    match facets[..] {
        [first, second] if dot(mesh.centre_and_normal(first).1, normal) < 0.0 => Some(second),
        _ => facets.first().copied(),
    }
}
