//! A file's contents to a mesh: flat, complete, without repeats, and numbered for locality.

use super::borders::boundaries;
use super::cells::{add_cells, merge_repeats};
use super::kinds::Source;
use super::points::renumbered;
use super::{Block, Contents, Placement};
use crate::error::{Result, refuse};
use crate::mesh::shared_nodes::{SharedNodes, Support};
use crate::mesh::{Label, Mesh, Point, facets};
use crate::ragged::NONE;
use std::collections::BTreeSet;
use std::sync::Arc;

pub(in crate::mesh) fn mesh(contents: Contents, name: &str, placement: Placement) -> Result<Mesh> {
    let Contents { names, mut points, mut blocks } = contents;
    blocks.retain(|block| !block.tags.is_empty());
    let dimension = blocks.iter().map(|block| block.kind.dimension()).max().unwrap_or(0);
    if dimension == 0 {
        refuse!(
            "{name}: it holds no lines, surfaces or volumes; in Gmsh, mesh the model and put the body in a physical group"
        );
    }
    let (mut bodies, borders): (Vec<Block>, Vec<Block>) =
        blocks.into_iter().partition(|block| block.kind.dimension() == dimension);
    let order = bodies[0].kind.order;
    if let Some(other) = bodies.iter().find(|block| block.kind.order != order) {
        refuse!(
            "{name}: element {} is of order {} and others of order {order}; set one Mesh.ElementOrder",
            other.tags[0],
            other.kind.order
        );
    }
    complete(&mut bodies, &mut points);
    let (points, numbers) = renumbered(&points, &bodies, dimension, placement).map_err(|error| error.at(name))?;
    let label = |dimension: usize, number: i64| {
        let name = names.get(&(dimension, number)).filter(|name| !name.is_empty());
        Label { name: name.cloned().unwrap_or(number.to_string()), number: Some(number) }
    };
    let mut mesh =
        Mesh { name: name.into(), dimension, order: order.into(), points: Arc::new(points), ..Mesh::default() };
    let groups = add_cells(&mut mesh, &bodies, &numbers);
    mesh.regions = groups.into_iter().map(|number| label(dimension, number)).collect();
    let mut empty: BTreeSet<(usize, i64)> = names.keys().copied().collect();
    for block in bodies.iter().chain(&borders) {
        for &number in &block.groups {
            empty.remove(&(block.kind.dimension(), number));
        }
    }
    mesh.empty_groups = empty.into_iter().map(|(dimension, number)| label(dimension, number)).collect();
    drop(bodies);
    // MSH 2 lists a cell once for each of its groups. That shows as an overlap, so only then are repeats looked for.
    mesh.outer = match facets::outer_facets(&mesh) {
        Err(_) if merge_repeats(&mut mesh) => facets::outer_facets(&mesh)?,
        outer => outer?,
    };
    mesh.boundaries = boundaries(&mesh, borders, &numbers, label);
    mesh.file_order = numbers.into_iter().filter(|&number| number != NONE).collect();
    Ok(mesh)
}

/// Puts curved cells' nodes in lattice order, and adds those that serendipity cells leave out.
fn complete(bodies: &mut [Block], points: &mut Vec<Point>) {
    let mut shared = SharedNodes::new(0);
    let first_added = points.len() as u32;
    for block in bodies.iter_mut().filter(|block| block.kind.order > 1) {
        let shape = block.kind.shape.expect("a point has order 1");
        let sources = block.kind.sources();
        let support = |source: &Source| match source {
            Source::Listed(_) => None,
            Source::Blended(index, _) => Some(Support::new(shape, *index, block.kind.order.into())),
        };
        let supports: Vec<Option<Support>> = sources.iter().map(support).collect();
        let mut nodes = Vec::with_capacity(block.tags.len() * sources.len());
        for listed in block.nodes.chunks(block.kind.nodes.into()) {
            for (source, support) in sources.iter().zip(&supports) {
                match (source, support) {
                    (Source::Blended(_, weights), Some(support)) => {
                        let (node, first_use) = shared.number(listed, support);
                        if first_use {
                            let along = |axis: usize| {
                                weights
                                    .iter()
                                    .zip(listed)
                                    .map(|(weight, &node)| weight * points[node as usize][axis])
                                    .sum()
                            };
                            points.push([along(0), along(1), along(2)]);
                        }
                        nodes.push(first_added + node);
                    }
                    (Source::Listed(index), _) => nodes.push(listed[*index]),
                    (Source::Blended(..), None) => unreachable!("every blended node has a support"),
                }
            }
        }
        block.nodes = nodes;
        block.kind.nodes = sources.len() as u8;
    }
}
