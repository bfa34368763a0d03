//! Nested dissection by plane cuts. It uses the unknowns' positions, or graph distances in their place.

use super::renumber::sweep;
use crate::parallel::Spread;
use crate::ragged::{NONE, Ragged};
use rayon::prelude::*;

/// Parts this small are left in their given order.
const LEAF: usize = 24;

/// Parts from this size on are cut across their three axes at once.
const PARALLEL_FROM: usize = 2_000;

/// An elimination order with little fill for a symmetric graph. Once `gives_up`, what is left is not cut any further.
pub fn nested_dissection(graph: &Ragged, positions: Option<&[[f32; 3]]>, gives_up: &dyn Fn() -> bool) -> Vec<u32> {
    let estimated;
    let positions = match positions {
        Some(positions) => positions,
        None => {
            estimated = positions_from_distances(graph);
            &estimated
        }
    };
    let mut order = Vec::with_capacity(graph.len());
    let mut local = vec![NONE; graph.len()];
    // The order is found backwards, each separator before the parts that it separates.
    let mut parts: Vec<Vec<u32>> = vec![(0..graph.len() as u32).collect()];
    while let Some(nodes) = parts.pop() {
        let cut = if nodes.len() <= LEAF || gives_up() { None } else { cut(graph, positions, &nodes, &mut local) };
        match cut.map(|cut| cut.parts) {
            Some([near, far, separator]) => {
                order.extend(separator.iter().rev());
                parts.extend([near, far]);
            }
            None => order.extend(nodes.iter().rev()),
        }
    }
    order.reverse();
    order
}

/// The best cut across any axis. `local` is all `NONE`, before and after.
fn cut(graph: &Ragged, positions: &[[f32; 3]], nodes: &[u32], local: &mut [u32]) -> Option<Cut> {
    (0..).zip(nodes).for_each(|(index, &node)| local[node as usize] = index);
    let cut_across = |axis: usize| best_cut(graph, nodes, local, |node| positions[node as usize][axis]);
    let axes_in_a_task = if nodes.len() > PARALLEL_FROM { 1 } else { 3 };
    let cuts: Vec<Cut> = (0..3).into_par_iter().with_min_len(axes_in_a_task).map(cut_across).collect_vec();
    nodes.iter().for_each(|&node| local[node as usize] = NONE);
    cuts.into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost)).filter(|cut| cut.cost.is_finite())
}

struct Cut {
    cost: f64,
    /// The two sides and the separator.
    parts: [Vec<u32>; 3],
}

/// Sorts the nodes by `key` and tries every cut near the middle. The separator is the far nodes with a near neighbour.
fn best_cut(graph: &Ragged, nodes: &[u32], local: &[u32], key: impl Fn(u32) -> f32) -> Cut {
    let count = nodes.len();
    let mut sorted = nodes.to_vec();
    sorted.sort_by(|&a, &b| key(a).total_cmp(&key(b)));
    let mut ranks = vec![0; count];
    sorted.iter().enumerate().for_each(|(rank, &node)| ranks[local[node as usize] as usize] = rank);
    let rank_of = |&node: &u32| ranks.get(local[node as usize] as usize).copied();
    let earliest =
        |(rank, &node): (usize, &u32)| graph.row(node as usize).iter().filter_map(rank_of).fold(rank, usize::min);
    let reaches: Vec<usize> = sorted.iter().enumerate().map(earliest).collect();
    // A node is in the separator of every cut after its earliest neighbour, up to its own rank.
    let mut changes = vec![0isize; count + 1];
    for (rank, &reach) in reaches.iter().enumerate() {
        changes[reach + 1] += 1;
        changes[rank + 1] -= 1;
    }
    let mut size = 0;
    let mut best = (f64::INFINITY, 0);
    for (near, change) in changes.iter().enumerate().take(count) {
        size += change;
        let far = count - near - size as usize;
        let cost = (size as f64 + 0.5) / (near as f64 * far as f64);
        if 8 * near >= count && 4 * near <= 3 * count && cost < best.0 {
            best = (cost, near);
        }
    }
    let mut parts: [Vec<u32>; 3] = Default::default();
    for (rank, &node) in sorted.iter().enumerate() {
        parts[if rank < best.1 { 0 } else { 1 + usize::from(reaches[rank] < best.1) }].push(node);
    }
    Cut { cost: best.0, parts }
}

/// Three coordinates, each the difference of the distances from two landmarks that lie far apart.
fn positions_from_distances(graph: &Ragged) -> Vec<[f32; 3]> {
    let mut positions = vec![[0.0; 3]; graph.len()];
    let mut nearest_landmark = vec![NONE; graph.len()];
    let mut distances = vec![NONE; graph.len()];
    let mut offset = 0.0;
    for seed in 0..graph.len() {
        if nearest_landmark[seed] != NONE {
            continue;
        }
        let part = sweep(graph, seed as u32, &mut distances);
        part.iter().for_each(|&node| positions[node as usize] = [offset; 3]);
        offset += 2.0 * part.len() as f32;
        let mut landmark = part[part.len() - 1];
        for round in 0..6 {
            part.iter().for_each(|&node| distances[node as usize] = NONE);
            let farthest = sweep(graph, landmark, &mut distances)[part.len() - 1];
            for node in part.iter().map(|&node| node as usize) {
                positions[node][round / 2] += distances[node] as f32 * if round % 2 == 0 { 1.0 } else { -1.0 };
                nearest_landmark[node] = nearest_landmark[node].min(distances[node]);
            }
            let loneliest = part.iter().copied().max_by_key(|&node| nearest_landmark[node as usize]);
            landmark = if round % 2 == 1 { loneliest.unwrap_or(farthest) } else { farthest };
        }
    }
    positions
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sparse::{C64, samples};

    #[test]
    fn a_grid_is_cut_along_its_middle_line_last() {
        let matrix = samples::laplacian(21, 11, C64::ZERO, 0.0);
        let positions: Vec<_> = (0..231).map(|node| [(node % 21) as f32, (node / 21) as f32, 0.0]).collect();
        let order = nested_dissection(&matrix.portrait, Some(&positions), &|| false);
        assert!(order[220..].iter().all(|node| node % 21 == 10), "{order:?}");
        for mut order in [order, nested_dissection(&matrix.portrait, None, &|| false)] {
            order.sort_unstable();
            assert!(order.into_iter().eq(0..231));
        }
    }
}
