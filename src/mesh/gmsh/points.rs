//! A file's points: checked, placed, and numbered along a space-filling curve.

use super::{Block, Placement};
use crate::error::{Result, refuse};
use crate::mesh::{Point, bounds, difference};
use crate::parallel::Spread;
use crate::ragged::NONE;
use rayon::prelude::*;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// A mesh is flat along an axis if it is this thin there, as a share of its size.
const FLAT: f64 = 1e-7;
/// The least work that is worth a thread.
const BATCH: usize = 1 << 14;

/// Returns the points that cells use, scaled and sorted in Morton order, and for each point of the file its new number
/// or `NONE`.
pub fn renumbered(
    points: &[Point],
    bodies: &[Block],
    dimension: usize,
    placement: Placement,
) -> Result<(Vec<Point>, Vec<u32>)> {
    let used = used_points(points.len(), bodies);
    let boxes: Vec<[Point; 2]> =
        used.par_chunks(BATCH).map(|nodes| bounds(nodes.iter().map(|&node| points[node as usize]))).collect_vec();
    let [low, high] = bounds(boxes.into_iter().flatten());
    let size = difference(high, low).into_iter().fold(0.0, f64::max);
    let scale = placement.scale;
    if !(1e-60..1e60).contains(&(size * scale)) || low.iter().any(|low| (low * scale).abs() > 1e60) {
        refuse!("the mesh is {:e} across, outside the limits of 1e-60 to 1e60; set `mesh.scale`", size * scale);
    }
    let axes = flat_axes(placement, dimension, [low, high], size)?;
    let most_steps = ((1u64 << (60 / dimension)) - 1) as f64;
    let morton = |point: Point| {
        let steps = |axis: usize| ((point[axis] - low[axis]) / size * most_steps) as i64 as u64;
        (0..dimension).fold(0, |code, place| code | spread(steps(axes[place]), dimension) << place)
    };
    let codes: Vec<u64> = used.par_iter().with_min_len(BATCH).map(|&node| morton(points[node as usize])).collect_vec();
    let order: Vec<u32> =
        ascending(&codes).into_par_iter().with_min_len(BATCH).map(|at| used[at as usize]).collect_vec();
    let numbers = || {
        let mut numbers = vec![NONE; points.len()];
        (0..).zip(&order).for_each(|(number, &node)| numbers[node as usize] = number);
        numbers
    };
    let place = |&node: &u32| {
        std::array::from_fn(|axis| if axis < dimension { points[node as usize][axes[axis]] * scale } else { 0.0 })
    };
    Ok(rayon::join(|| order.par_iter().with_min_len(BATCH).map(place).collect_vec(), numbers))
}

/// Returns the indices that sort these 60-bit codes.
fn ascending(codes: &[u64]) -> Vec<u64> {
    // Plain integers sort fastest, so each index is packed into the low bits of its code. Those bits of the code are
    // needed only to break ties.
    let place = (codes.len() as u64).next_power_of_two() - 1;
    let mut words: Vec<u64> = codes.iter().zip(0..).map(|(code, at)| (code << 4) & !place | at).collect();
    sort_words(&mut words, rayon::current_num_threads());
    for ties in words.chunk_by_mut(|a, b| a & !place == b & !place) {
        for word in ties.iter_mut() {
            *word &= place;
        }
        if ties.len() > 1 {
            ties.sort_by_key(|&at| codes[at as usize]);
        }
    }
    words
}

/// The standard library's sort has no branches to mispredict, which makes it twice as fast as rayon's.
fn sort_words(words: &mut [u64], threads: usize) {
    if threads < 2 || words.len() < BATCH {
        return words.sort_unstable();
    }
    let (lower, _, higher) = words.select_nth_unstable(words.len() / 2);
    rayon::join(|| sort_words(lower, threads.div_ceil(2)), || sort_words(higher, threads.div_ceil(2)));
}

fn used_points(count: usize, bodies: &[Block]) -> Vec<u32> {
    let marks: Vec<AtomicBool> = (0..count).map(|_| AtomicBool::new(false)).collect();
    bodies.par_iter().flat_map(|block| block.nodes.par_chunks(4 * BATCH)).for_each(|nodes| {
        for mark in nodes.iter().map(|&node| &marks[node as usize]) {
            // Writing every time would pass the cache line back and forth between threads.
            if !mark.load(Relaxed) {
                mark.store(true, Relaxed);
            }
        }
    });
    let mut used = Vec::with_capacity(count);
    used.extend((0..count as u32).filter(|&node| marks[node as usize].load(Relaxed)));
    used
}

/// The file's axes in the mesh's order. Refuses a mesh that extends along one that it would lose.
fn flat_axes(placement: Placement, dimension: usize, [low, high]: [Point; 2], size: f64) -> Result<[usize; 3]> {
    if placement.plane.is_some() && dimension != 2 {
        refuse!("`mesh.plane` is for 2D meshes, and this one is {dimension}D; remove it");
    }
    let axes = placement.plane.unwrap_or([0, 1, 2]);
    let is_flat = |axis: usize| high[axis] - low[axis] <= FLAT * size;
    let Some(&axis) = axes[dimension..].iter().find(|&&axis| !is_flat(axis)) else { return Ok(axes) };
    if let Some((plane, _)) = Placement::PLANES.iter().find(|(_, axes)| dimension == 2 && is_flat(axes[2])) {
        refuse!(
            "this 2D mesh is drawn in the {plane} plane; to take those as its axes, set plane = \"{plane}\" under [mesh]"
        );
    }
    let name = ["x", "y", "z"][axis];
    let low = low[axis];
    let high = high[axis];
    let (cells, place, body) =
        [("lines", "along the x axis", "Surface"), ("a surface", "flat in a plane of two axes", "Volume")]
            [dimension - 1];
    refuse!(
        "its cells are {cells} whose {name} runs from {low} to {high}, and a {dimension}D mesh must lie {place}; \
         move it there, or if this is the boundary of a body, add a Physical {body} so that Gmsh saves the body too"
    )
}

/// Moves bit i to bit `i * dimension`, which interleaves coordinates into a Morton code.
#[inline]
fn spread(bits: u64, dimension: usize) -> u64 {
    let step = |bits: u64, (shift, mask): (u32, u64)| (bits | bits << shift) & mask;
    const TWO: [(u32, u64); 5] = [
        (16, 0x0000_FFFF_0000_FFFF),
        (8, 0x00FF_00FF_00FF_00FF),
        (4, 0x0F0F_0F0F_0F0F_0F0F),
        (2, 0x3333_3333_3333_3333),
        (1, 0x5555_5555_5555_5555),
    ];
    const THREE: [(u32, u64); 5] = [
        (32, 0x001F_0000_0000_FFFF),
        (16, 0x001F_0000_FF00_00FF),
        (8, 0x100F_00F0_0F00_F00F),
        (4, 0x10C3_0C30_C30C_30C3),
        (2, 0x1249_2492_4924_9249),
    ];
    match dimension {
        2 => TWO.into_iter().fold(bits, step),
        3 => THREE.into_iter().fold(bits, step),
        _ => bits,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn spreading_moves_each_bit_to_its_multiple() {
        for dimension in 1..=3 {
            assert!((0..60 / dimension).all(|bit| super::spread(1 << bit, dimension) == 1 << (bit * dimension)));
        }
    }
}
