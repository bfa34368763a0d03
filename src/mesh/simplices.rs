//! Splits cells of any shape into triangles or tetrahedra, and makes a mesh of simplices that lie inside another's cells.

use super::refine::Subdivided;
use super::shape::position;
use super::shared_nodes::Support;
use super::{Facet, Frame, Mesh, Point, Shape, Source, VertexSet, difference, lagrange, numbering};
use crate::parallel::Spread;
use crate::ragged::{NONE, Ragged};
use rayon::prelude::*;
use std::sync::Arc;

/// A weight below this is the rounding of a zero.
const ROUNDING: f64 = 1e-13;

/// A line, triangle or tetrahedron inside a cell. Corners beyond its own are not used.
#[derive(Clone, Copy)]
pub(super) struct Simplex {
    pub parent: u32,
    pub vertices: [u32; 4],
    /// Each corner's reference coordinates in the parent. Halves of halves are exact in f32.
    pub references: [[f32; 3]; 4],
    /// For each corner, the parent's vertices that it lies between.
    pub supports: [VertexSet; 4],
}

/// The facets into which these facets of the parents are divided. `firsts` has each parent's first simplex, and then the
/// count of all.
fn inherited(facets: &[Facet], simplices: &[Simplex], firsts: &[usize], corners: usize) -> Vec<Facet> {
    let mut found = Vec::new();
    for &Facet { cell, vertices: parent } in facets {
        let span = firsts[cell as usize]..firsts[cell as usize + 1];
        for (index, simplex) in span.clone().zip(&simplices[span]) {
            let lying_on = (0..corners).filter(|&corner| simplex.supports[corner] & !parent == 0);
            let vertices = lying_on.fold(0, |set: VertexSet, corner| set | 1 << corner);
            if vertices.count_ones() == parent.count_ones().min(3) {
                found.push(Facet { cell: index as u32, vertices });
            }
        }
    }
    found
}

/// The simplices are in the order of their parents, and `vertices` has a point for each vertex that they name.
pub(super) fn mesh_of_simplices(mesh: &Arc<Mesh>, vertices: Vec<Point>, simplices: &[Simplex]) -> Subdivided {
    let corners = mesh.dimension + 1;
    let shape = [Shape::Line, Shape::Triangle, Shape::Tet][mesh.dimension - 1];
    let cells = simplices.iter().flat_map(|simplex| &simplex.vertices[..corners]).copied().collect();
    let straight = Mesh {
        points: Arc::new(vertices),
        cells: Arc::new(Ragged::uniform(cells, corners)),
        shapes: vec![shape; simplices.len()],
        ..Mesh::default()
    };
    let supports = Shape::ALL.map(|own| if own == shape { Support::of_lattice(shape, mesh.order) } else { Vec::new() });
    let numbering = numbering::number(&straight, &supports);
    let weights_at = |node| lagrange(shape, 1).jets(position(node, mesh.order)).map(|jet| jet[0]).collect();
    let lattice: Vec<Vec<f64>> = shape.lattice(mesh.order).into_iter().map(weights_at).collect();
    // New nodes are placed by the parent's own map, which keeps the shape of curved cells.
    let place = |&(cell, node): &(u32, u32)| {
        let simplex = &simplices[cell as usize];
        let parent = simplex.parent as usize;
        let mut reference = [0.0; 3];
        let mut support = 0;
        for (corner, &weight) in lattice[node as usize].iter().enumerate().filter(|(_, weight)| **weight > ROUNDING) {
            reference =
                std::array::from_fn(|axis| reference[axis] + weight * f64::from(simplex.references[corner][axis]));
            support |= simplex.supports[corner];
        }
        mesh.node_position(parent, support, &lagrange(mesh.shapes[parent], mesh.order).evaluate(reference))
    };
    let parents: Vec<usize> = simplices.iter().map(|simplex| simplex.parent as usize).collect();
    let firsts: Vec<usize> =
        (0..=mesh.cell_count()).map(|cell| parents.partition_point(|&parent| parent < cell)).collect();
    let inherit = |facets: &[Facet]| inherited(facets, simplices, &firsts, corners);
    let finer = Mesh {
        points: Arc::new(numbering.firsts.par_iter().map(place).collect_vec()),
        cells: Arc::new(numbering.cells),
        shapes: straight.shapes,
        boundaries: mesh.boundaries_with(inherit),
        outer: inherit(&mesh.outer),
        unrefined: Some(mesh.as_drawn()),
        source: Source::Unstructured,
        connected: mesh.piece_count() == 1,
        ..mesh.refined_skeleton(&parents)
    };
    Subdivided { mesh: finer, parents }
}

/// A vertex of a cell, or a node in the middle of its side.
#[derive(Clone, Copy)]
struct Corner {
    node: u32,
    support: VertexSet,
}

/// The triangles that fan out from the corner `first` of a polygon, in its own sense of rotation.
fn fan(polygon: &[Corner], first: usize) -> impl Iterator<Item = Vec<Corner>> {
    let corner = move |step: usize| polygon[(first + step) % polygon.len()];
    (1..polygon.len() - 1).map(move |step| vec![corner(0), corner(step), corner(step + 1)])
}

fn lowest_numbered(corners: &[Corner]) -> usize {
    (0..corners.len()).min_by_key(|&corner| corners[corner].node).unwrap_or(0)
}

/// A cell's simplices. Every face is cut through its lowest-numbered vertex, so both of its cells cut it alike.
fn split_cell(mesh: &Mesh, cell: usize) -> Vec<Vec<Corner>> {
    let vertices: Vec<Corner> =
        (0..).zip(mesh.vertices(cell)).map(|(vertex, &node)| Corner { node, support: 1 << vertex }).collect();
    if mesh.shapes[cell].is_simplex() {
        return vec![vertices];
    }
    if mesh.dimension == 2 {
        let divided_sides = mesh.midsides.get(cell).copied().unwrap_or(0);
        let mut middles = mesh.cells.row(cell)[vertices.len()..].iter();
        let mut polygon = Vec::new();
        for (side, &vertex) in vertices.iter().enumerate() {
            polygon.push(vertex);
            if divided_sides >> side & 1 == 1 {
                let support = vertex.support | vertices[(side + 1) % vertices.len()].support;
                polygon.extend(middles.next().map(|&node| Corner { node, support }));
            }
        }
        // A fan from the middle of a side has no flat triangle.
        let middle = polygon.iter().position(|corner| corner.support.count_ones() == 2);
        return fan(&polygon, middle.unwrap_or(0)).collect();
    }
    let apex = lowest_numbered(&vertices);
    let mut simplices = Vec::new();
    for face in mesh.shapes[cell].faces().iter().filter(|face| !face.contains(&apex)) {
        let polygon: Vec<Corner> = face.iter().map(|&vertex| vertices[vertex]).collect();
        simplices.extend(fan(&polygon, lowest_numbered(&polygon)).map(|base| [vec![vertices[apex]], base].concat()));
    }
    simplices
}

/// Whether a simplex turns the same way as its cell.
fn is_upright(mesh: &Mesh, cell: usize, corners: &[Corner]) -> bool {
    let mut tangents = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
    let first = mesh.points[corners[0].node as usize];
    for (tangent, corner) in tangents.iter_mut().zip(&corners[1..]) {
        *tangent = difference(mesh.points[corner.node as usize], first);
    }
    Frame { position: first, tangents }.determinant() * mesh.frame(cell, mesh.shapes[cell].centre()).determinant() > 0.0
}

/// A conforming mesh of simplices with the same vertices. `None` if a cell is so distorted that one would be inverted.
pub fn split_into_simplices(mesh: &Arc<Mesh>) -> Option<Subdivided> {
    let mut simplices = Vec::new();
    for (cell, shape) in mesh.shapes.iter().enumerate() {
        for corners in split_cell(mesh, cell) {
            if !shape.is_simplex() && !is_upright(mesh, cell, &corners) {
                return None;
            }
            let mut simplex =
                Simplex { parent: cell as u32, vertices: [NONE; 4], references: [[0.0; 3]; 4], supports: [0; 4] };
            for (place, corner) in corners.iter().enumerate() {
                simplex.vertices[place] = corner.node;
                simplex.references[place] = shape.centre_of(corner.support).map(|coordinate| coordinate as f32);
                simplex.supports[place] = corner.support;
            }
            simplices.push(simplex);
        }
    }
    Some(mesh_of_simplices(mesh, mesh.points.to_vec(), &simplices))
}
