//! Finds the cell that holds a point, through a tree of bounding boxes.
//!
//! Cells that are near in number are near in space, so the tree simply halves their range.

use super::{Mesh, Point, bounds, difference, dot};
use crate::parallel::Spread;
use rayon::prelude::*;

use std::ops::ControlFlow;

const LEAF_CELLS: usize = 8;
/// A point this far outside, as a share of the cell, is on the boundary. It forgives coordinates typed to seven digits.
const TOLERANCE: f64 = 1e-6;
/// Between its nodes a curved side misses the true boundary by up to about this.
const CURVED_TOLERANCE: f64 = 5e-3;
/// The same for a border inside the body. It is narrower, since a point just beside a border must keep its own side.
const CURVED_BORDER_TOLERANCE: f64 = 1e-4;
/// A point this far outside a cell is in it, but for rounding.
const ROUNDING: f64 = 1e-12;

#[derive(Clone, Copy, Debug)]
pub struct Location {
    pub cell: usize,
    pub reference: Point,
}

pub struct Locator {
    /// The leaves first, the root last.
    levels: Vec<Vec<[Point; 2]>>,
}

fn cell_box(mesh: &Mesh, cell: usize) -> [Point; 2] {
    let [low, high] = bounds(mesh.cell_points(cell));
    // A curved side may bulge beyond its nodes.
    let share = if mesh.order > 1 { 0.25 } else { 2.0 * TOLERANCE };
    [super::toward(low, high, -share), super::toward(high, low, -share)]
}

fn holds([low, high]: [Point; 2], point: Point) -> bool {
    (0..3).all(|axis| low[axis] <= point[axis] && point[axis] <= high[axis])
}

/// The reference coordinates of a point by Newton's method, inside the cell or not.
pub fn pull_back(mesh: &Mesh, cell: usize, point: Point) -> Option<Point> {
    let mut reference = mesh.shapes[cell].centre();
    let mut size = f64::MAX;
    for _ in 0..40 {
        let frame = mesh.frame(cell, reference);
        let step = frame.dual().map(|gradient| dot(gradient, difference(frame.position, point)));
        let last_size = std::mem::replace(&mut size, dot(step, step).sqrt());
        reference = difference(reference, step.map(|part| part / size.max(1.0)));
        let exact = mesh.order == 1 && (mesh.is_grid() || mesh.shapes[cell].is_simplex()) && size <= 1.0;
        if exact || size < 1e-13 || (size < TOLERANCE && size > 0.9 * last_size) {
            break;
        }
        if size.is_nan() {
            return None;
        }
    }
    let miss = difference(mesh.frame(cell, reference).position, point);
    let [low, high] = bounds(mesh.cell_points(cell));
    (dot(miss, miss) <= TOLERANCE.powi(2) * dot(difference(high, low), difference(high, low))).then_some(reference)
}

impl Locator {
    pub fn new(mesh: &Mesh) -> Self {
        let leaf = |leaf: usize| {
            bounds((leaf * LEAF_CELLS..mesh.cell_count()).take(LEAF_CELLS).flat_map(|cell| cell_box(mesh, cell)))
        };
        let mut levels: Vec<Vec<[Point; 2]>> =
            vec![(0..mesh.cell_count().div_ceil(LEAF_CELLS)).into_par_iter().map(leaf).collect_vec()];
        while let Some(below) = levels.last().filter(|level| level.len() > 1) {
            levels.push(below.chunks(2).map(|pair| bounds(pair.iter().flatten().copied())).collect());
        }
        Self { levels }
    }

    /// Hands `visit` each cell whose box holds the point, with the point's distance outside it, until that says to stop.
    fn search(&self, mesh: &Mesh, point: Point, visit: &mut dyn FnMut(Location, f64) -> ControlFlow<()>) {
        let mut pending = vec![(self.levels.len() - 1, 0)];
        while let Some((level, index)) = pending.pop() {
            if !self.levels[level].get(index).is_some_and(|&bounds| holds(bounds, point)) {
                continue;
            }
            if level > 0 {
                pending.extend([(level - 1, 2 * index + 1), (level - 1, 2 * index)]);
                continue;
            }
            let cells = (index * LEAF_CELLS..mesh.cell_count()).take(LEAF_CELLS);
            for cell in cells.filter(|&cell| holds(cell_box(mesh, cell), point)) {
                let Some(reference) = pull_back(mesh, cell, point) else { continue };
                if visit(Location { cell, reference }, mesh.shapes[cell].distance_outside(reference)).is_break() {
                    return;
                }
            }
        }
    }

    /// The first cell that holds the point, or else the one that it is least outside of, within the tolerance.
    pub fn locate(&self, mesh: &Mesh, point: Point) -> Option<Location> {
        let mut least_outside = if mesh.order > 1 { CURVED_TOLERANCE } else { TOLERANCE };
        let mut nearest = None;
        self.search(mesh, point, &mut |location, outside| {
            if outside < least_outside {
                least_outside = outside;
                nearest = Some(location);
            }
            if outside <= ROUNDING { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        nearest
    }

    /// One location in each zone that holds the point, so several for a point on a border. Within a zone it is the
    /// first cell that holds the point.
    pub fn locate_in_each_zone(&self, mesh: &Mesh, point: Point) -> Vec<Location> {
        let tolerance = if mesh.order > 1 { CURVED_BORDER_TOLERANCE } else { TOLERANCE };
        let mut found = Vec::new();
        self.search(mesh, point, &mut |location, outside| {
            if outside < tolerance {
                found.push((location, outside.max(ROUNDING)));
            }
            ControlFlow::Continue(())
        });
        if found.is_empty() {
            return self.locate(mesh, point).into_iter().collect();
        }
        found.sort_by(|(_, a), (_, b)| a.total_cmp(b));

        let mut locations: Vec<Location> = Vec::new();
        for (location, _) in found {
            if locations.iter().all(|known| mesh.zones[known.cell] != mesh.zones[location.cell]) {
                locations.push(location);
            }
        }
        locations
    }
}
