//! Numbers lattice nodes so that cells agree on those that they share, whatever their orientation.
//!
//! A node is known by its weights on the vertices around it, which every cell that holds it computes alike.

use super::shape::{Index, Shape, VertexSet, position};
use crate::ragged::NONE;
use rustc_hash::FxHashMap;

/// The vertices of the smallest face, edge or vertex that holds a lattice node, each with its weight.
#[derive(Clone, Debug)]
pub struct Support {
    weights: Vec<(usize, u32)>,
    pub vertices: VertexSet,
    interior: bool,
}

impl Support {
    pub fn new(shape: Shape, index: Index, order: usize) -> Self {
        let whole = |jet: [f64; 4]| (jet[0] * order.pow(3) as f64).round() as u32;
        let weights: Vec<(usize, u32)> = super::lagrange(shape, 1)
            .jets(position(index, order))
            .map(whole)
            .enumerate()
            .filter(|pair| pair.1 > 0)
            .collect();
        let vertices = weights.iter().fold(0, |set, (vertex, _)| set | 1 << vertex);
        Self { weights, vertices, interior: vertices == shape.all_vertices() }
    }

    /// The midpoint of an edge of a 2D or 3D cell.
    pub fn between([from, to]: [usize; 2]) -> Self {
        Self { weights: vec![(from, 1), (to, 1)], vertices: 1 << from | 1 << to, interior: false }
    }

    pub fn of_lattice(shape: Shape, order: usize) -> Vec<Self> {
        shape.lattice(order).into_iter().map(|index| Self::new(shape, index, order)).collect()
    }

    /// Whether it is inside its cell, where no other cell has it.
    pub fn is_interior(&self) -> bool {
        self.interior
    }

    /// A key that distinguishes this node from the others that have the same lowest vertex.
    #[inline]
    pub fn packed_key(&self, vertices: &[u32]) -> u128 {
        let packed = |(vertex, weight): (u32, u32)| u128::from(vertex) << 8 | u128::from(weight);
        match self.weights[..] {
            [_] => 0,
            [(a, first), (b, second)] => packed((vertices[a], first).max((vertices[b], second))),
            _ => self.key(vertices)[1..].iter().fold(0, |key, &next| key << 40 | packed(next)),
        }
    }

    fn key(&self, vertices: &[u32]) -> [(u32, u32); 4] {
        let mut key = std::array::from_fn(|index| {
            self.weights.get(index).map_or((NONE, 0), |&(vertex, weight)| (vertices[vertex], weight))
        });
        key.sort_unstable();
        key
    }
}

/// Numbers are given in the order of first use, which keeps neighbours close.
pub struct SharedNodes {
    at_vertices: Vec<u32>,
    between: FxHashMap<[(u32, u32); 4], u32>,
    count: u32,
}

impl SharedNodes {
    pub fn new(old_nodes: usize) -> Self {
        Self { at_vertices: vec![NONE; old_nodes], between: FxHashMap::default(), count: 0 }
    }

    /// The node's number, and whether this is its first use. Ask only once for a node inside a cell.
    pub fn number(&mut self, vertices: &[u32], support: &Support) -> (u32, bool) {
        let mut unshared = NONE;
        let slot = match support.weights[..] {
            [(vertex, _)] => &mut self.at_vertices[vertices[vertex] as usize],
            _ if support.interior => &mut unshared,
            _ => self.between.entry(support.key(vertices)).or_insert(NONE),
        };
        let first_use = *slot == NONE;
        if first_use {
            *slot = self.count;
            self.count += 1;
        }
        (*slot, first_use)
    }

    /// The number of a node on an edge or face, if some cell has asked for it.
    pub fn find(&self, vertices: &[u32], support: &Support) -> Option<u32> {
        self.between.get(&support.key(vertices)).copied()
    }
}
