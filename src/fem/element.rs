//! The finite elements: their basis functions on the reference cell, and what each coefficient means.

use super::symbols::component;
use crate::mesh::lagrange::{Jet, affine, times};
use crate::mesh::shape::{members, position};
use crate::mesh::shared_nodes::Support;
use crate::mesh::{Point, Shape, VertexSet, lagrange};

/// A basis function's components at one point.
pub type Components = [f64; component::COUNT];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Element {
    Lagrange(Shape, usize),
    /// A bilinear rectangle with a node in the middle of each of these sides, one bit a side.
    Transition(u8),
    /// Cubics on a line or bicubics on a rectangle.
    Hermite(Shape),
    /// Vectors, with one function for each edge.
    Edge(Shape),
}

/// What a basis function's coefficient is: a value or a derivative at a point.
#[derive(Clone, Copy, Debug)]
pub struct Node {
    pub at: Point,
    /// The vertices of the smallest face, edge or vertex that holds the point.
    pub support: VertexSet,
    /// The reference axes that it is differentiated along, one bit each.
    pub derivative: usize,
}

impl Element {
    pub fn shape(self) -> Shape {
        match self {
            Self::Lagrange(shape, _) | Self::Hermite(shape) | Self::Edge(shape) => shape,
            Self::Transition(_) => Shape::Quad,
        }
    }

    pub fn order(self) -> usize {
        match self {
            Self::Lagrange(_, order) => order,
            Self::Transition(_) | Self::Edge(_) => 1,
            Self::Hermite(_) => 3,
        }
    }

    pub fn nodes(self) -> Vec<Node> {
        let shape = self.shape();
        let between =
            |support: VertexSet, derivative: usize| Node { at: shape.centre_of(support), support, derivative };
        let vertices = members(shape.all_vertices()).map(|vertex| 1 << vertex);
        match self {
            Self::Lagrange(_, order) => {
                let node = |&index| Node {
                    at: position(index, order),
                    support: Support::new(shape, index, order).vertices,
                    derivative: 0,
                };
                lagrange(shape, order).nodes.iter().map(node).collect()
            }
            Self::Transition(sides) => {
                let middles = members(sides).map(|side| 1 << side | 1 << ((side + 1) % 4));
                vertices.chain(middles).map(|support| between(support, 0)).collect()
            }
            Self::Edge(_) => {
                super::edge::edges(shape).into_iter().map(|[from, to]| between(1 << from | 1 << to, 0)).collect()
            }
            Self::Hermite(_) => vertices
                .flat_map(|vertex| (0..1 << shape.dimension()).map(move |derivative| between(vertex, derivative)))
                .collect(),
        }
    }

    /// The basis functions whose trace on a facet is not zero.
    pub fn nodes_on(self, facet: VertexSet) -> Vec<usize> {
        let shape = self.shape();
        let centre = shape.centre_of(facet);
        let tangents =
            (0..shape.dimension()).filter(|&axis| centre[axis].fract() != 0.0).fold(0, |axes, axis| axes | 1 << axis);
        let lies_on = |node: &Node| node.support & !facet == 0 && node.derivative & !tangents == 0;
        self.nodes().iter().enumerate().filter(|(_, node)| lies_on(node)).map(|(index, _)| index).collect()
    }

    /// Every component of each basis function, by the reference coordinates.
    pub fn tabulate(self, point: Point, with_second_partials: bool) -> Vec<Components> {
        /// Differences over five points are exact for the gradients of these polynomials.
        const STENCIL: [(f64, f64); 4] = [(-2.0, 1.0), (-1.0, -8.0), (1.0, 8.0), (2.0, -1.0)];
        const SPACING: f64 = 1.0 / 128.0;
        if let Self::Edge(shape) = self {
            return super::edge::tabulate(shape, point);
        }
        let padded = |jet: Jet| std::array::from_fn(|part| jet.get(part).copied().unwrap_or(0.0));
        let mut table: Vec<Components> = self.evaluate(point).into_iter().map(padded).collect();
        if let Self::Lagrange(Shape::Triangle | Shape::Quad, 1) = self {
            for (vertex, function) in table.iter_mut().enumerate() {
                function[component::COEFFICIENTS + vertex] = 1.0;
            }
        }
        let axes = if with_second_partials { self.shape().dimension() } else { 0 };
        for along in 0..axes {
            for (steps, weight) in STENCIL {
                let mut moved = point;
                moved[along] += steps * SPACING;
                for (row, jet) in table.iter_mut().zip(self.evaluate(moved)) {
                    for other in along..axes {
                        row[component::second_partial(along, other)] += weight / (12.0 * SPACING) * jet[1 + other];
                    }
                }
            }
        }
        table
    }

    /// Each function's scalar value and gradient. A vector has none.
    pub fn evaluate(self, point: Point) -> Vec<Jet> {
        match self {
            Self::Edge(_) => Vec::new(),
            Self::Lagrange(shape, order) => lagrange(shape, order).evaluate(point),
            Self::Transition(sides) => transition(sides, point),
            Self::Hermite(shape) => {
                let factor = |node: &Node, axis: usize| {
                    hermite(axis, point[axis], node.at[axis] == 1.0, node.derivative >> axis & 1 == 1)
                };
                let product = |node: &Node| {
                    (0..shape.dimension()).map(|axis| factor(node, axis)).fold([1.0, 0.0, 0.0, 0.0], times)
                };
                self.nodes().iter().map(product).collect()
            }
        }
    }
}

/// Each middle node gets a tent along its side, and the side's two corners give up half of it.
fn transition(sides: u8, point: Point) -> Vec<Jet> {
    let mut jets = lagrange(Shape::Quad, 1).evaluate(point);
    for side in members(sides) {
        let along = side % 2;
        let across = 1 - side % 2;
        let tent =
            if point[along] <= 0.5 { affine(point, [along], 0.0, 2.0) } else { affine(point, [along], 2.0, -2.0) };
        let fade =
            if matches!(side, 1 | 2) { affine(point, [across], 0.0, 1.0) } else { affine(point, [across], 1.0, -1.0) };
        let middle = times(tent, fade);
        for corner in [side, (side + 1) % 4] {
            jets[corner].iter_mut().zip(middle).for_each(|(part, tent)| *part -= 0.5 * tent);
        }
        jets.push(middle);
    }
    jets
}

/// The cubic on [0, 1] with value or slope 1 at one end, and the other three zero.
fn hermite(axis: usize, t: f64, at_one: bool, slope: bool) -> Jet {
    let [a, b, c, d] = match (at_one, slope) {
        (false, false) => [1.0, 0.0, -3.0, 2.0],
        (false, true) => [0.0, 1.0, -2.0, 1.0],
        (true, false) => [0.0, 0.0, 3.0, -2.0],
        (true, true) => [0.0, 0.0, -1.0, 1.0],
    };
    let mut jet = [a + t * (b + t * (c + t * d)), 0.0, 0.0, 0.0];
    jet[1 + axis] = b + t * (2.0 * c + 3.0 * t * d);
    jet
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    fn all() -> Vec<Element> {
        let lagrange = Shape::ALL.into_iter().flat_map(|shape| {
            (1..=if shape == Shape::Pyramid { 1 } else { 3 }).map(move |order| Element::Lagrange(shape, order))
        });
        lagrange
            .chain((1..16).map(Element::Transition))
            .chain([Shape::Line, Shape::Quad].map(Element::Hermite))
            .collect()
    }

    fn moved(mut point: Point, axis: usize, step: f64) -> Point {
        point[axis] += step;
        point
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 16, rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Default::default() })]

        /// Nodal values, reproduction of linear functions (so a partition of unity), gradients, and traces on faces.
        #[test]
        fn every_element_is_sound(weights in prop::array::uniform8(0.05..1.0f64)) {
            for element in all() {
                let shape = element.shape();
                let nodes = element.nodes();
                let inside = |set: VertexSet| -> Point {
                    let total: f64 = members(set).map(|vertex| weights[vertex]).sum();
                    std::array::from_fn(|axis| members(set).map(|vertex| weights[vertex] * shape.vertex(vertex)[axis]).sum::<f64>() / total)
                };
                for (own, node) in nodes.iter().enumerate().filter(|(_, node)| node.derivative < 3) {
                    for (other, jet) in element.evaluate(node.at).iter().enumerate() {
                        prop_assert!((jet[node.derivative] - f64::from(own == other)).abs() < 1e-12, "{element:?}: {other} at {own}");
                    }
                }
                let point = inside(shape.all_vertices());
                let jets = element.evaluate(point);
                let linear = |at: Point| 1.0 + 2.0 * at[0] - 3.0 * at[1] + 5.0 * at[2];
                let sum: f64 = nodes.iter().zip(&jets).map(|(node, jet)| jet[0] * [linear(node.at), 2.0, -3.0, 0.0][node.derivative]).sum();
                prop_assert!((sum - linear(point)).abs() < 1e-12, "{element:?}");
                for axis in 0..shape.dimension() {
                    let [ahead, behind] = [1e-6, -1e-6].map(|step| element.evaluate(moved(point, axis, step)));
                    for (index, jet) in jets.iter().enumerate() {
                        prop_assert!(((ahead[index][0] - behind[index][0]) / 2e-6 - jet[1 + axis]).abs() < 1e-7, "{element:?}: {index}");
                    }
                }
                for face in shape.faces().iter().map(|face| crate::mesh::shape::vertex_set(face)) {
                    let on_face = element.nodes_on(face);
                    let jets = element.evaluate(inside(face));
                    prop_assert!(jets.iter().enumerate().all(|(index, jet)| on_face.contains(&index) || jet[0].abs() < 1e-12), "{element:?}");
                }
            }
        }
    }
}
