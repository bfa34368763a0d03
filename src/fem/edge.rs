//! Lowest-order edge (Nedelec) elements, whose coefficients are a vector's integrals along the edges.
//!
//! Each edge runs from its lower vertex number to its higher, so that all the cells at it agree on its direction.

use super::element::Components;
use super::symbols::component::{COUNT, CURL, VECTOR};
use super::{Constraints, Space};
use crate::disjoint::DisjointSets;
use crate::mesh::lagrange::{Jet, affine, times};
use crate::mesh::{Point, Shape, cross, difference};
use crate::ragged::NONE;
use crate::sparse::Matrix;

/// The pairs of vertices that differ in one factor of the shape alone, ascending.
pub fn edges(shape: Shape) -> Vec<[usize; 2]> {
    let vertices = shape.vertices();
    let is_edge = |&[a, b]: &[usize; 2]| {
        shape.factor_axes().filter(|axes| vertices[a][axes.clone()] != vertices[b][axes.clone()]).count() == 1
    };
    (0..vertices.len()).flat_map(|a| (a + 1..vertices.len()).map(move |b| [a, b])).filter(is_edge).collect()
}

/// Each edge's function and its curl on the reference cell: Whitney's form in the factor that the edge lies in, times the
/// linear functions of the other factors.
pub fn tabulate(shape: Shape, point: Point) -> Vec<Components> {
    let barycentric = |vertex: usize, axes: std::ops::Range<usize>| -> Jet {
        match axes.clone().find(|&axis| shape.vertices()[vertex][axis] == 1) {
            Some(axis) => affine(point, [axis], 0.0, 1.0),
            None => affine(point, axes, 1.0, -1.0),
        }
    };
    let gradient = |jet: Jet| [jet[1], jet[2], jet[3]];
    let function = |[a, b]: [usize; 2]| {
        let mut across = [1.0, 0.0, 0.0, 0.0];
        let mut from = Jet::default();
        let mut to = Jet::default();
        for axes in shape.factor_axes() {
            if shape.vertices()[a][axes.clone()] == shape.vertices()[b][axes.clone()] {
                across = times(across, barycentric(a, axes));
            } else {
                from = barycentric(a, axes.clone());
                to = barycentric(b, axes);
            }
        }
        let whitney: Point = std::array::from_fn(|axis| from[0] * to[1 + axis] - to[0] * from[1 + axis]);
        let bend = cross(gradient(across), whitney);
        let twist = cross(gradient(from), gradient(to));
        let mut components = [0.0; COUNT];
        for axis in 0..3 {
            components[VECTOR + axis] = across[0] * whitney[axis];
            components[CURL + axis] = bend[axis] + 2.0 * across[0] * twist[axis];
        }
        components
    };
    edges(shape).into_iter().map(function).collect()
}

/// The unknown edges as a graph. Each connected wall of fixed edges is one node, since a potential is constant on it.
pub struct EdgeGraph {
    pub ends: Vec<[u32; 2]>,
    pub nodes: usize,
    /// The nodes below this number are the walls.
    pub walls: usize,
}

impl Space {
    pub fn edge_graph(&self, constraints: &Constraints) -> EdgeGraph {
        let mut groups = DisjointSets::new(self.mesh.points.len());
        let on_walls: Vec<[u32; 2]> =
            (0..self.edge_ends.len()).filter(|&dof| constraints.is_fixed(dof)).map(|dof| self.edge_ends[dof]).collect();
        for &[from, to] in &on_walls {
            groups.join(from, to);
        }
        let mut numbers = vec![NONE; self.mesh.points.len()];
        let mut nodes = 0;
        let mut node_of = |vertex: u32| {
            let number = &mut numbers[groups.root(vertex) as usize];
            if *number == NONE {
                *number = nodes;
                nodes += 1;
            }
            *number
        };
        let walls = on_walls.iter().map(|ends| node_of(ends[0]) as usize + 1).max().unwrap_or(0);
        let ends = constraints.restrict(&self.edge_ends).into_iter().map(|ends| ends.map(&mut node_of)).collect();
        EdgeGraph { ends, nodes: nodes as usize, walls }
    }

    /// From an edge's first end to its second.
    pub fn edge_vector(&self, dof: usize) -> Point {
        let [from, to] = self.edge_ends[dof].map(|end| self.mesh.points[end as usize]);
        difference(to, from)
    }

    /// Among the mesh's nodes, the vertices that are on none of these edges, numbered; and their count.
    fn vertices_off(&self, edges: &[usize]) -> (Vec<u32>, usize) {
        let mut is_free = vec![false; self.mesh.points.len()];
        self.edge_ends.iter().flatten().for_each(|&end| is_free[end as usize] = true);
        edges.iter().flat_map(|&edge| self.edge_ends[edge]).for_each(|end| is_free[end as usize] = false);
        let mut numbers = vec![NONE; is_free.len()];
        let mut count = 0;
        for (number, _) in numbers.iter_mut().zip(is_free).filter(|pair| pair.1) {
            *number = count;
            count += 1;
        }
        (numbers, count as usize)
    }

    /// From values at vertices to the unknown edges: the gradient, and then the interpolation of a vector's component
    /// along each axis. The vector is left free on walls, which do not fix its normal part: on a graded grid that saves a
    /// quarter to a half of the iterations.
    pub fn nodal_maps(&self, constraints: &Constraints) -> [Matrix; 4] {
        let on_walls: Vec<usize> = (0..self.edge_ends.len()).filter(|&dof| constraints.is_fixed(dof)).collect();
        let off_walls = self.vertices_off(&on_walls);
        let all = self.vertices_off(&[]);
        let dofs = constraints.restrict(&(0..self.len()).collect::<Vec<usize>>());
        let map = |kind: usize| {
            let (numbers, count) = if kind == 0 { &off_walls } else { &all };
            Matrix::from_terms(dofs.len(), *count, |row, terms| {
                let weights = if kind == 0 { [-1.0, 1.0] } else { [0.5 * self.edge_vector(dofs[row])[kind - 1]; 2] };
                let ends = self.edge_ends[dofs[row]].map(|end| numbers[end as usize]);
                terms.extend(ends.into_iter().zip(weights).filter(|&(end, weight)| end != NONE && weight != 0.0));
            })
        };
        [0, 1, 2, 3].map(map)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mesh::{dot, lagrange, toward};

    const SHAPES: [(Shape, usize); 3] = [(Shape::Tet, 6), (Shape::Prism, 9), (Shape::Hex, 12)];

    #[test]
    fn each_function_has_a_unit_integral_along_its_own_edge_alone() {
        for (shape, count) in SHAPES {
            assert_eq!(edges(shape).len(), count);
            for (own, [from, to]) in edges(shape).into_iter().map(|ends| ends.map(|end| shape.vertex(end))).enumerate()
            {
                for (other, function) in tabulate(shape, toward(from, to, 0.3)).iter().enumerate() {
                    let along = dot([0, 1, 2].map(|axis| function[VECTOR + axis]), difference(to, from));
                    assert!((along - f64::from(own == other)).abs() < 1e-14, "{shape:?}: {other} along {own}");
                }
            }
        }
    }

    #[test]
    fn a_discrete_gradient_is_the_gradient_and_has_no_curl() {
        for (shape, _) in SHAPES {
            let point = [0.21, 0.32, 0.13];
            for (vertex, jet) in lagrange(shape, 1).jets(point).enumerate() {
                let rise = |[from, to]: [usize; 2]| f64::from(to == vertex) - f64::from(from == vertex);
                let sum = |part: usize| {
                    edges(shape)
                        .into_iter()
                        .zip(tabulate(shape, point))
                        .map(|(edge, own)| rise(edge) * own[part])
                        .sum::<f64>()
                };
                for axis in 0..3 {
                    assert!(
                        (sum(VECTOR + axis) - jet[1 + axis]).abs() < 1e-14 && sum(CURL + axis).abs() < 1e-14,
                        "{shape:?}"
                    );
                }
            }
        }
    }
}
