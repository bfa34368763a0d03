//! Gmsh's element types, and where each puts its nodes.

use crate::error::{Result, refuse};
use crate::mesh::shape::{Index, Shape, indices, position};
use crate::mesh::{Point, lagrange};

/// Each shape's nodes at orders 2 and 3, in Gmsh's order. A serendipity element has only the first part of the list.
fn curved_nodes(shape: Shape, order: usize) -> &'static str {
    let [second, third] = match shape {
        Shape::Line => ["0 2 1", "0 3 1 2"],
        Shape::Triangle => ["00 20 02 10 11 01", "00 30 03 10 20 21 12 02 01 11"],
        Shape::Quad => ["00 20 22 02 10 21 12 01 11", "00 30 33 03 10 20 31 32 23 13 02 01 11 21 22 12"],
        Shape::Tet => [
            "000 200 020 002 100 110 010 001 011 101",
            "000 300 030 003 100 200 210 120 020 010 002 001 012 021 102 201 110 101 011 111",
        ],
        Shape::Hex => [
            "000 200 220 020 002 202 222 022 100 010 001 210 201 120 221 021 102 012 212 122 110 101 011 211 121 112 111",
            "000 300 330 030 003 303 333 033 100 200 010 020 001 002 310 320 301 302 230 130 331 332 031 032 103 203 013 \
             023 313 323 233 133 110 120 220 210 101 201 202 102 011 012 022 021 311 321 322 312 231 131 132 232 113 213 \
             223 123 111 211 221 121 112 212 222 122",
        ],
        Shape::Prism => [
            "000 200 020 002 202 022 100 010 001 110 201 021 102 012 112 101 011 111",
            "000 300 030 003 303 033 100 200 010 020 001 002 210 120 301 302 031 032 103 203 013 023 213 123 110 113 101 \
             201 202 102 011 012 022 021 211 121 122 212 111 112",
        ],
        Shape::Pyramid => unreachable!("curved pyramids are refused"),
    };
    if order == 2 { second } else { third }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Kind {
    /// A point element has no shape.
    pub shape: Option<Shape>,
    pub order: u8,
    pub nodes: u8,
}

impl Kind {
    pub fn of(number: i64) -> Result<Self> {
        use Shape::{Hex, Line, Prism, Pyramid, Quad, Tet, Triangle};
        let (shape, order, nodes) = match number {
            15 => return Ok(Self { shape: None, order: 1, nodes: 1 }),
            1 => (Line, 1, 2),
            8 => (Line, 2, 3),
            26 => (Line, 3, 4),
            2 => (Triangle, 1, 3),
            9 => (Triangle, 2, 6),
            20 => (Triangle, 3, 9),
            21 => (Triangle, 3, 10),
            3 => (Quad, 1, 4),
            16 => (Quad, 2, 8),
            10 => (Quad, 2, 9),
            39 => (Quad, 3, 12),
            36 => (Quad, 3, 16),
            4 => (Tet, 1, 4),
            11 => (Tet, 2, 10),
            137 => (Tet, 3, 16),
            29 => (Tet, 3, 20),
            5 => (Hex, 1, 8),
            17 => (Hex, 2, 20),
            12 => (Hex, 2, 27),
            99 => (Hex, 3, 32),
            92 => (Hex, 3, 64),
            6 => (Prism, 1, 6),
            18 => (Prism, 2, 15),
            13 => (Prism, 2, 18),
            111 => (Prism, 3, 24),
            90 => (Prism, 3, 40),
            7 => (Pyramid, 1, 5),
            14 | 19 | 118 | 125 => {
                refuse!("curved pyramids (element type {number}) are not supported; mesh with Mesh.ElementOrder = 1")
            }
            _ => refuse!("element type {number} is not supported; mesh with Mesh.ElementOrder from 1 to 3"),
        };
        Ok(Self { shape: Some(shape), order, nodes })
    }

    pub fn all() -> impl Iterator<Item = Self> {
        const HIGHEST_NUMBER: i64 = 137;
        (1..=HIGHEST_NUMBER).filter_map(|number| Self::of(number).ok())
    }

    pub fn dimension(self) -> usize {
        self.shape.map_or(0, Shape::dimension)
    }

    pub fn vertices(self) -> usize {
        self.shape.map_or(1, |shape| shape.vertices().len())
    }

    /// Where each node of the complete lattice comes from.
    pub fn sources(self) -> Vec<Source> {
        let (Some(shape), order @ 2..) = (self.shape, usize::from(self.order)) else {
            return (0..self.nodes.into()).map(Source::Listed).collect();
        };
        let listed = &indices(curved_nodes(shape, order))[..self.nodes.into()];
        let source = |node: Index| match listed.iter().position(|&other| other == node) {
            Some(index) => Source::Listed(index),
            None => Source::Blended(node, blend(shape, order, listed, position(node, order))),
        };
        shape.lattice(order).into_iter().map(source).collect()
    }
}

pub enum Source {
    Listed(usize),
    /// A node that the file leaves out, as a weight on each listed one.
    Blended(Index, Vec<f64>),
}

/// The straight cell plus each edge's bulge, faded away from that edge. This is the serendipity map itself.
fn blend(shape: Shape, order: usize, listed: &[Index], point: Point) -> Vec<f64> {
    let linear = |point: Point| lagrange(shape, 1).jets(point).map(|jet| jet[0]).collect::<Vec<f64>>();
    let here = linear(point);
    let vertices = shape.vertices().len();
    let mut weights = here.clone();
    for &node in &listed[vertices..] {
        let there = linear(position(node, order));
        let ends: Vec<usize> = (0..vertices).filter(|&vertex| there[vertex] > 1e-9).collect();
        let near = here[ends[0]] + here[ends[1]];
        let along = if near > 0.0 { here[ends[1]] / near } else { 0.0 };
        let steps = (there[ends[1]] * order as f64).round() as u8;
        let line = lagrange(Shape::Line, order);
        let bulge = line
            .jets([along, 0.0, 0.0])
            .zip(&line.nodes)
            .find(|(_, index)| index[0] == steps)
            .map_or(0.0, |(jet, _)| jet[0]);
        // Inside the simplex that the edge belongs to, the fading is quadratic.
        let [a, b] = [ends[0], ends[1]].map(|end| shape.vertices()[end]);
        let axes = shape.factor_axes().find(|axes| a[axes.clone()] != b[axes.clone()]).unwrap_or(0..0);
        let same_in_factor =
            |vertex: &usize| [a, b].iter().any(|end| end[axes.clone()] == shape.vertices()[*vertex][axes.clone()]);
        let weight = bulge * near * (0..vertices).filter(same_in_factor).map(|vertex| here[vertex]).sum::<f64>();
        for &end in ends.iter() {
            weights[end] -= weight * there[end];
        }
        weights.push(weight);
    }
    weights
}
