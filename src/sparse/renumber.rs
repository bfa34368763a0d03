//! Breadth-first orderings of a matrix's graph.

use super::Matrix;
use crate::ragged::{NONE, Ragged, inverted};
use std::sync::Arc;

/// The portrait of `A + A^T`.
pub fn symmetric_graph(matrix: &Matrix) -> Arc<Ragged> {
    let transposed = matrix.portrait.transposed(matrix.columns);
    if transposed == *matrix.portrait {
        return matrix.portrait.clone();
    }
    let mut graph = Ragged::default();
    for (forward, backward) in matrix.portrait.rows().zip(transposed.rows()) {
        let mut both = [forward, backward].concat();
        both.sort_unstable();
        both.dedup();
        graph.push(both);
    }
    Arc::new(graph)
}

/// Visits the unvisited part around `start`, neighbours of low degree first, and notes each node's distance.
pub fn sweep(graph: &Ragged, start: u32, distances: &mut [u32]) -> Vec<u32> {
    let mut order = vec![start];
    distances[start as usize] = 0;
    let mut next = 0;
    while let Some(&node) = order.get(next) {
        let first_new = order.len();
        for &neighbour in graph.row(node as usize) {
            if distances[neighbour as usize] == NONE {
                distances[neighbour as usize] = distances[node as usize] + 1;
                order.push(neighbour);
            }
        }
        order[first_new..].sort_by_key(|&node| graph.span(node as usize).len());
        next += 1;
    }
    order
}

fn reverse_cuthill_mckee(graph: &Ragged) -> Vec<u32> {
    let mut distances = vec![NONE; graph.len()];
    let mut order = Vec::with_capacity(graph.len());
    for seed in 0..graph.len() {
        if distances[seed] == NONE {
            let mut part = sweep(graph, seed as u32, &mut distances);
            // Starting again from the farthest node finds a long, thin level structure.
            for _ in 0..2 {
                part.iter().for_each(|&node| distances[node as usize] = NONE);
                part = sweep(graph, part[part.len() - 1], &mut distances);
            }
            order.extend(part);
        }
    }
    order.reverse();
    order
}

/// An order of the unknowns, and how far left of the diagonal each renumbered row or column reaches.
pub struct Envelope {
    pub order: Vec<u32>,
    pub rank: Vec<u32>,
    pub widths: Vec<usize>,
}

impl Envelope {
    /// The better of the given order and reverse Cuthill-McKee, by `cost` of the widths.
    pub fn smallest(matrix: &Matrix, cost: impl Fn(&[usize]) -> usize) -> Self {
        let graph = symmetric_graph(matrix);
        let [given, renumbered] =
            [(0..graph.len() as u32).collect(), reverse_cuthill_mckee(&graph)].map(|order: Vec<u32>| {
                let rank = inverted(&order);
                let width = |&node: &u32| {
                    let reach = graph
                        .row(node as usize)
                        .iter()
                        .map(|&other| rank[node as usize].saturating_sub(rank[other as usize]));
                    reach.max().unwrap_or(0) as usize
                };
                Self { widths: order.iter().map(width).collect(), order, rank }
            });
        if cost(&renumbered.widths) < cost(&given.widths) { renumbered } else { given }
    }
}
