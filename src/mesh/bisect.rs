//! Refines chosen lines, triangles and tetrahedra by halving each one's longest edge.
//!
//! A cell with a halved edge is halved in turn until none is left, so the mesh stays conforming. Both cells at a face halve
//! that face's longest edge first, so they divide it alike. A triangle's smallest angle falls by half at most.

use super::matching::Matching;
use super::refine::Subdivided;
use super::shape::members;
use super::simplices::{Simplex, mesh_of_simplices};
use super::{Facet, Mesh, Point, difference, dot};
use crate::parallel::Spread;
use crate::ragged::{NONE, Ragged};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// How many times the cells are to be bisected.
pub struct Depths {
    /// For each cell, the number of bisections that all its descendants get.
    pub of_cells: Vec<u8>,
    /// For each node, the number of bisections that the cells touching it get.
    pub at_nodes: Vec<u8>,
}

/// An edge, as its two vertices in ascending order.
type Edge = [u32; 2];

#[derive(Clone, Copy)]
struct Piece {
    parent: u32,
    depth: u8,
    vertices: [u32; 4],
    /// Each vertex's barycentric coordinates in the parent cell. Halves of halves are exact in f32.
    weights: [[f32; 4]; 4],
}

struct Bisector<'a> {
    depths: &'a Depths,
    corners: usize,
    /// The vertices, scaled so that lengths along different axes can be compared. A curved edge counts as its chord.
    points: Vec<Point>,
    middles: FxHashMap<Edge, u32>,
    /// For each vertex, the last sweep that halved an edge at it.
    touched: Vec<u32>,
    sweep: u32,
    /// For each periodic pair: the vertices of its second side with their images on the first, and the reverse.
    images: Vec<[FxHashMap<u32, u32>; 2]>,
}

fn edge(a: u32, b: u32) -> Edge {
    [a.min(b), a.max(b)]
}

fn image_of([a, b]: Edge, images: &FxHashMap<u32, u32>) -> Option<Edge> {
    Some(edge(*images.get(&a)?, *images.get(&b)?))
}

impl Bisector<'_> {
    fn edges(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        (1..self.corners).flat_map(|second| (0..second).map(move |first| (first, second)))
    }

    /// The key by which edges are sorted by length. Periodic images get the same length, however their coordinates were
    /// rounded.
    fn rank(&self, own: Edge) -> (f64, Edge, Edge) {
        let first = self.images.iter().fold(own, |own, [to_first, _]| image_of(own, to_first).unwrap_or(own));
        let chord = difference(self.points[first[0] as usize], self.points[first[1] as usize]);
        (dot(chord, chord), first, own)
    }

    fn middle(&mut self, own: Edge) -> u32 {
        if let Some(&known) = self.middles.get(&own) {
            return known;
        }
        let middle = self.points.len() as u32;
        self.points.push(super::toward(self.points[own[0] as usize], self.points[own[1] as usize], 0.5));
        self.touched.push(self.sweep);
        for &end in own.iter() {
            self.touched[end as usize] = self.sweep;
        }
        self.middles.insert(own, middle);
        for (pair, side) in (0..self.images.len()).flat_map(|pair| [(pair, 0), (pair, 1)]) {
            if let Some(image) = image_of(own, &self.images[pair][side]) {
                let other = self.middle(image);
                self.images[pair][side].insert(middle, other);
                self.images[pair][1 - side].insert(other, middle);
            }
        }
        middle
    }

    /// Edges that were halved before the sweep `since` have been dealt with.
    fn must_split(&self, piece: &Piece, since: u32) -> bool {
        let vertices = &piece.vertices[..self.corners];
        let wanted = vertices.iter().filter_map(|&vertex| self.depths.at_nodes.get(vertex as usize));
        let is_touched = |corner: usize| self.touched[vertices[corner] as usize] >= since;
        let is_too_coarse =
            wanted.chain([&self.depths.of_cells[piece.parent as usize]]).any(|&depth| piece.depth < depth);
        let has_hanging_node = |(a, b): (usize, usize)| {
            is_touched(a) && is_touched(b) && self.middles.contains_key(&edge(vertices[a], vertices[b]))
        };
        is_too_coarse || self.edges().any(has_hanging_node)
    }

    fn split(&mut self, piece: Piece) -> [Piece; 2] {
        let ranked = self.edges().map(|(a, b)| (self.rank(edge(piece.vertices[a], piece.vertices[b])), (a, b)));
        let ((.., longest), (a, b)) =
            ranked.reduce(|best, next| if next.0 > best.0 { next } else { best }).expect("a cell has an edge");
        let middle = self.middle(longest);
        let weights = std::array::from_fn(|at| 0.5 * (piece.weights[a][at] + piece.weights[b][at]));
        [b, a].map(|replaced| {
            let mut half = Piece { depth: piece.depth + 1, ..piece };
            half.vertices[replaced] = middle;
            half.weights[replaced] = weights;
            half
        })
    }

    fn run(&mut self, pieces: &mut Vec<Piece>) {
        let mut pending = Vec::new();
        loop {
            self.sweep += 1;
            let since = (self.sweep - 1).max(1);
            let due: Vec<usize> =
                (0..pieces.len()).into_par_iter().spread().filter(|&at| self.must_split(&pieces[at], since)).collect();
            if due.is_empty() {
                return;
            }
            for place in due {
                pending.extend(self.split(pieces[place]));
                let mut free_place = Some(place);
                while let Some(piece) = pending.pop() {
                    if self.must_split(&piece, 1) {
                        pending.extend(self.split(piece));
                    } else if let Some(place) = free_place.take() {
                        pieces[place] = piece;
                    } else {
                        pieces.push(piece);
                    }
                }
            }
        }
    }
}

fn vertex_images(mesh: &Mesh, matching: &Matching) -> [FxHashMap<u32, u32>; 2] {
    let vertices = |facet: Facet| members(facet.vertices).map(move |corner| mesh.vertices(facet.cell as usize)[corner]);
    let mut images = [FxHashMap::default(), FxHashMap::default()];
    for &[first, second] in &matching.pairs {
        for (own, image) in vertices(first).flat_map(|own| vertices(second).map(move |image| (own, image))) {
            if matching.joins(mesh.points[own as usize], mesh.points[image as usize]) {
                images[0].insert(image, own);
                images[1].insert(own, image);
            }
        }
    }
    images
}

/// The mesh must be of one kind of simplex. `stretch` multiplies each axis where lengths are compared.
pub fn bisect(mesh: &Arc<Mesh>, depths: &Depths, stretch: Point, periodic: &[Matching]) -> Subdivided {
    let corners = mesh.dimension + 1;
    debug_assert!(mesh.shapes.iter().all(|shape| shape.is_simplex()));
    let whole = |cell: usize| Piece {
        parent: cell as u32,
        depth: 0,
        vertices: std::array::from_fn(|corner| mesh.vertices(cell).get(corner).copied().unwrap_or(NONE)),
        weights: std::array::from_fn(|corner| std::array::from_fn(|at| f32::from(corner == at))),
    };
    let mut pieces: Vec<Piece> = (0..mesh.cell_count()).into_par_iter().map(whole).collect_vec();
    let mut bisector = Bisector {
        depths,
        corners,
        points: mesh.points.iter().map(|point| std::array::from_fn(|axis| point[axis] * stretch[axis])).collect(),
        middles: FxHashMap::default(),
        touched: vec![0; mesh.points.len()],
        sweep: 0,
        images: periodic.iter().map(|matching| vertex_images(mesh, matching)).collect(),
    };
    bisector.run(&mut pieces);
    let by_parent = Ragged::grouped(mesh.cell_count(), || pieces.iter().map(|piece| piece.parent).zip(0..));
    let pieces: Vec<Piece> = by_parent.items.par_iter().map(|&index| pieces[index as usize]).collect_vec();

    let simplex = |piece: &Piece| Simplex {
        parent: piece.parent,
        vertices: piece.vertices,
        references: piece.weights.map(|weights| [1, 2, 3].map(|corner| weights[corner])),
        supports: piece
            .weights
            .map(|weights| (0..4).filter(|&corner| weights[corner] > 0.0).fold(0, |set, corner| set | 1 << corner)),
    };
    mesh_of_simplices(mesh, bisector.points, &pieces.par_iter().map(simplex).collect_vec())
}
