//! The connected pieces of a mesh.

use super::shape::members;
use super::{Facet, Mesh};
use crate::disjoint::{DisjointSets, root};
use crate::lazy::cached;
use crate::parallel::Spread;
use crate::ragged::ranges;
use rayon::prelude::*;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

impl Mesh {
    pub fn piece_count(&self) -> usize {
        if self.connected {
            return 1;
        }
        *cached(&self.piece_count, || if self.has_connected_boundary() { 1 } else { self.count_pieces() })
    }

    /// Whether the outer facets are connected. Every piece has some, so then there is one piece, and the cells need not
    /// be visited.
    fn has_connected_boundary(&self) -> bool {
        let first_node = |facet: &Facet| self.cells.row(facet.cell as usize)[facet.vertices.trailing_zeros() as usize];
        let mut surfaces = DisjointSets::new(self.points.len());
        for facet in &self.outer {
            let nodes = self.cells.row(facet.cell as usize);
            let first = first_node(facet);
            members(facet.vertices).skip(1).for_each(|vertex| surfaces.join(first, nodes[vertex]));
        }
        let mut roots = self.outer.iter().map(|facet| surfaces.root(first_node(facet)));
        roots.next().is_some_and(|first| roots.all(|other| other == first))
    }

    fn count_pieces(&self) -> usize {
        let lowest_connected = self.join_nodes();
        // Only nodes that are joined to a lower one are counted, which leaves out those that no cell uses.
        let others = lowest_connected.iter().zip(0..).filter(|&(&lowest, node)| lowest != node);
        let mut pieces: Vec<u32> = Vec::new();
        for (&lowest, _) in others {
            if pieces.last() != Some(&lowest) {
                pieces.push(lowest);
            }
        }
        pieces.sort_unstable();
        pieces.dedup();
        pieces.len()
    }

    /// For each node, the lowest one that it is connected to.
    ///
    /// Union-find in which a parent is never higher than its child. Which trees the threads grow first is up to chance,
    /// but the lowest node of a piece is not.
    fn join_nodes(&self) -> Vec<u32> {
        let batches = ranges(self.cell_count(), 16, 1 << 14);
        let parents: Vec<AtomicU32> = (0..self.points.len() as u32).map(AtomicU32::new).collect();
        batches.par_iter().spread().for_each(|cells| {
            // Going backwards lets the first cells, which have the lowest nodes, write last.
            for nodes in cells.clone().rev().map(|cell| self.cells.row(cell)) {
                let lowest = nodes.iter().fold(u32::MAX, |lowest, &node| lowest.min(node));
                for &node in nodes.iter() {
                    parents[node as usize].store(lowest, Relaxed);
                }
            }
        });
        let mut parents: Vec<u32> = parents.into_iter().map(AtomicU32::into_inner).collect();
        flatten(&mut parents);
        // A sample of the cells joins most trees, which leaves little to the serial part of the full round.
        for stride in [16, 1] {
            let found: Vec<_> =
                batches.par_iter().map(|cells| self.bridges(cells.clone().step_by(stride), &parents)).collect_vec();
            for bridge in found.into_iter().flatten() {
                let [a, b] = bridge.map(|node| root(&mut parents, node));
                parents[a.max(b) as usize] = a.min(b);
            }
            flatten(&mut parents);
        }
        parents
    }

    /// The pairs of roots that these cells join.
    fn bridges(&self, cells: impl Iterator<Item = usize>, roots: &[u32]) -> Vec<[u32; 2]> {
        let mut bridges = Vec::new();
        for nodes in cells.map(|cell| self.cells.row(cell)) {
            let first = roots[nodes[0] as usize];
            for &node in &nodes[1..] {
                if roots[node as usize] != first {
                    bridges.push([first, roots[node as usize]]);
                }
            }
        }
        bridges
    }
}

/// Makes each node's root its parent.
fn flatten(parents: &mut [u32]) {
    for node in 0..parents.len() {
        parents[node] = parents[parents[node] as usize];
    }
}
