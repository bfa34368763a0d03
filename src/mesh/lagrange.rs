//! Lagrange polynomials of any order on every reference cell. They give both curved geometry and solutions.

use super::Point;
use super::shape::{Index, Shape};

/// A value and its three partial derivatives.
pub type Jet = [f64; 4];

pub fn times(a: Jet, b: Jet) -> Jet {
    std::array::from_fn(|part| if part == 0 { a[0] * b[0] } else { a[0] * b[part] + a[part] * b[0] })
}

/// `offset + slope * (the sum of the coordinates on these axes)`.
pub fn affine(point: Point, axes: impl IntoIterator<Item = usize>, offset: f64, slope: f64) -> Jet {
    let mut jet = [offset, 0.0, 0.0, 0.0];
    for axis in axes {
        jet[0] += slope * point[axis];
        jet[1 + axis] = slope;
    }
    jet
}

#[derive(Clone, Debug)]
pub struct Lagrange {
    pub shape: Shape,
    pub order: usize,
    pub nodes: Vec<Index>,
}

impl Lagrange {
    pub fn new(shape: Shape, order: usize) -> Self {
        Self { shape, order, nodes: shape.lattice(order) }
    }

    pub fn evaluate(&self, point: Point) -> Vec<Jet> {
        self.jets(point).collect()
    }

    pub fn jets(&self, point: Point) -> impl Iterator<Item = Jet> {
        self.nodes.iter().map(move |&node| {
            if self.shape == Shape::Pyramid { pyramid(node, point) } else { self.product(node, point) }
        })
    }

    /// On a simplex, the product over barycentric coordinates of the planes that pass through all the other nodes.
    fn product(&self, node: Index, point: Point) -> Jet {
        let order = self.order as f64;
        let mut jet = [1.0, 0.0, 0.0, 0.0];
        for axes in self.shape.factor_axes() {
            let from_origin = self.order as u8 - node[axes.clone()].iter().sum::<u8>();
            let coordinates = axes.clone().map(|axis| (node[axis], axis..axis + 1, 0.0, order)).chain([(
                from_origin,
                axes,
                order,
                -order,
            )]);
            for (steps, axes, offset, slope) in coordinates {
                for plane in 0..steps {
                    let gap = f64::from(steps - plane);
                    jet = times(jet, affine(point, axes.clone(), (offset - f64::from(plane)) / gap, slope / gap));
                }
            }
        }
        jet
    }
}

/// The rational functions that are linear on the triangles and bilinear on the base.
fn pyramid(node: Index, point: Point) -> Jet {
    if node[2] == 1 {
        return affine(point, [2], 0.0, 1.0);
    }
    // They have no gradient at the apex itself, so it is taken just below.
    let point = if (1.0 - point[2]).abs() < 1e-13 { [0.0, 0.0, 1.0 - 1e-13] } else { point };
    let side = |axis: usize| {
        if node[axis] == 1 { affine(point, [axis], 0.0, 1.0) } else { affine(point, [axis, 2], 1.0, -1.0) }
    };
    let height = 1.0 - point[2];
    times(times(side(0), side(1)), [1.0 / height, 0.0, 0.0, 1.0 / (height * height)])
}
