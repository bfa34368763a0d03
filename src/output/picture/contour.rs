//! Contour lines of values on a grid, by marching squares.

use std::collections::{BTreeMap, BTreeSet};

/// How far a simplified line may stray, in steps of the grid.
const SIMPLIFY_TOLERANCE: f64 = 0.15;

pub type Polyline = Vec<[f64; 2]>;

/// For each side of a square at which a line enters: the side where it leaves, and the two crossings.
type Segments = BTreeMap<usize, (usize, [[f64; 2]; 2])>;

/// For each of the ascending `levels`, its lines, in steps of the grid. They end at values that are not finite.
pub fn trace(values: &[f64], width: usize, levels: &[f64]) -> Vec<Vec<Polyline>> {
    let mut segments = vec![Segments::new(); levels.len()];
    for first in (0..values.len().saturating_sub(width)).filter(|first| first % width + 1 < width) {
        let corners = [first, first + 1, first + width + 1, first + width];
        let own = corners.map(|corner| values[corner]);
        if !own.iter().all(|value| value.is_finite()) {
            continue;
        }
        let bands = own.map(|value| levels.partition_point(|&level| level < value));
        let sides = [2 * first, 2 * first + 3, 2 * (first + width), 2 * first + 1];
        for level in bands.into_iter().min().unwrap_or(0)..bands.into_iter().max().unwrap_or(0) {
            let is_above = |corner: usize| bands[corner % 4] > level;
            let crossing = |side: usize| {
                // Both squares at a side go the same way along it, so that a loop closes exactly.
                let (from, to) = [(0, 1), (1, 2), (3, 2), (0, 3)][side % 4];
                let share = (levels[level] - own[from]) / (own[to] - own[from]);
                let [from, to] = [from, to].map(|end| [corners[end] % width, corners[end] / width].map(|at| at as f64));
                [0, 1].map(|axis| from[axis] + share * (to[axis] - from[axis]))
            };
            // Going round, a line runs from where the values rise to where they next fall. A neighbour goes along the
            // shared side the other way, so the lines join head to tail.
            for rise in (0..4).filter(|&side| !is_above(side) && is_above(side + 1)) {
                let fall = (rise + 1..rise + 4).find(|&side| !is_above(side + 1)).unwrap_or(rise);
                segments[level].insert(sides[rise], (sides[fall % 4], [crossing(rise), crossing(fall)]));
            }
        }
    }
    segments.into_iter().map(join).collect()
}

fn join(mut segments: Segments) -> Vec<Polyline> {
    let tails: BTreeSet<usize> = segments.values().map(|segment| segment.0).collect();
    let (in_loops, heads): (Vec<usize>, Vec<usize>) = segments.keys().partition(|side| tails.contains(side));
    let mut lines = Vec::new();
    for mut side in heads.into_iter().chain(in_loops) {
        let mut line = Polyline::new();
        while let Some((next, ends)) = segments.remove(&side) {
            line.extend(&ends[usize::from(!line.is_empty())..]);
            side = next;
        }
        if !line.is_empty() {
            lines.push(simplified(&line));
        }
    }
    lines
}

/// Simplifies a line by Douglas and Peucker's method.
fn simplified(line: &[[f64; 2]]) -> Polyline {
    let mut kept = vec![line[0]];
    let mut from = 0;
    let mut pending = vec![line.len() - 1];
    while let Some(&to) = pending.last() {
        let offset = |index: usize| [line[index][0] - line[from][0], line[index][1] - line[from][1]];
        let chord = offset(to);
        let stray = |index: usize| {
            let [x, y] = offset(index);
            let share = (x * chord[0] + y * chord[1]) / (chord[0] * chord[0] + chord[1] * chord[1]).max(1e-30);
            (x - share.clamp(0.0, 1.0) * chord[0]).hypot(y - share.clamp(0.0, 1.0) * chord[1])
        };
        match (from + 1..to)
            .max_by(|&a, &b| stray(a).total_cmp(&stray(b)))
            .filter(|&worst| stray(worst) > SIMPLIFY_TOLERANCE)
        {
            Some(worst) => pending.push(worst),
            None => {
                kept.push(line[to]);
                from = to;
                pending.pop();
            }
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_contours_of_a_cone_are_closed_circles_unless_the_edge_cuts_them() {
        let radius = |[x, y]: [f64; 2]| (x - 20.2).hypot(y - 19.7);
        let values: Vec<f64> = (0..41 * 41).map(|at| radius([f64::from(at % 41), f64::from(at / 41)])).collect();
        let lines = trace(&values, 41, &[10.0, 24.0]);
        assert_eq!((lines[0].len(), lines[1].len()), (1, 4));
        let circle = &lines[0][0];
        assert!(circle.first() == circle.last() && (16..50).contains(&circle.len()));
        assert!(circle.iter().all(|&point| (radius(point) - 10.0).abs() < 0.02));
    }
}
