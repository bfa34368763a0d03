//! Finds the shift or turn that lays one boundary on another, for periodic conditions.

use super::{Facet, Mesh, Point, difference, dot};
use crate::sparse::C64;
use rustc_hash::FxHashMap;

/// Points match if they are within this share of the least distance between a facet's vertices.
const NEAR: f64 = 1e-2;
/// Matching facets face each other: the cosine between their normals is below this.
const FACING: f64 = -0.99;

/// A rotation about z, followed by a translation.
#[derive(Clone, Copy, Debug)]
pub struct Motion {
    turn: C64,
    shift: Point,
}

impl Motion {
    /// The motion with this rotation that takes `from` to `to`.
    fn taking(from: Point, to: Point, turn: C64) -> Self {
        Self { turn, shift: difference(to, Self { turn, shift: [0.0; 3] }.turned(from)) }
    }

    fn turned(self, [x, y, z]: Point) -> Point {
        let turned = C64::new(x, y) * self.turn;
        [turned.re, turned.im, z]
    }

    pub fn apply(self, point: Point) -> Point {
        let turned = self.turned(point);
        std::array::from_fn(|axis| turned[axis] + self.shift[axis])
    }
}

pub struct Matching {
    pub motion: Motion,
    /// Each facet of the first boundary, with its image on the second.
    pub pairs: Vec<[Facet; 2]>,
    /// The distance within which two points are one.
    pub tolerance: f64,
}

impl Matching {
    /// Whether a point of the second boundary is the image of one of the first.
    pub fn joins(&self, first: Point, second: Point) -> bool {
        distance(self.motion.apply(first), second) <= self.tolerance
    }
}

pub fn distance(a: Point, b: Point) -> f64 {
    dot(difference(a, b), difference(a, b)).sqrt()
}

/// A boundary's facets, each with its centre and normal.
struct Side {
    facets: Vec<(Facet, Point, Point)>,
    middle: Point,
}

impl Side {
    fn new(mesh: &Mesh, facets: &[Facet]) -> Self {
        let mut placed = Vec::new();
        let mut middle = [0.0; 3];
        for &facet in facets {
            let (centre, normal) = mesh.centre_and_normal(facet);
            for axis in 0..3 {
                middle[axis] += centre[axis] / facets.len() as f64;
            }
            placed.push((facet, centre, normal));
        }
        Self { facets: placed, middle }
    }
}

/// A boundary's facets, by the box that each one's centre is in.
struct Boxes {
    width: f64,
    members: FxHashMap<[i64; 3], Vec<usize>>,
}

impl Boxes {
    fn new(side: &Side, width: f64) -> Self {
        let mut boxes = Self { width, members: FxHashMap::default() };
        for (index, &(_, centre, _)) in side.facets.iter().enumerate() {
            boxes.members.entry(centre.map(|part| (part / width).round() as i64)).or_default().push(index);
        }
        boxes
    }

    /// The facets within half a box of a point, and perhaps some farther ones.
    fn near(&self, point: Point) -> impl Iterator<Item = usize> {
        let corner = move |corner: usize| -> [i64; 3] {
            std::array::from_fn(|axis| (point[axis] / self.width).floor() as i64 + (corner >> axis & 1) as i64)
        };
        (0..8).filter_map(move |index| self.members.get(&corner(index))).flatten().copied()
    }
}

/// The rotations that could map one boundary onto the other. Each aligns the first boundary's first facet with some
/// facet of the second.
fn possible_turns(first: &Side, second: &Side, tolerance: f64) -> Vec<C64> {
    let in_plane = |vector: Point| C64::new(vector[0], vector[1]);
    let Some(&(_, centre, normal)) =
        first.facets.iter().max_by(|a, b| in_plane(a.2).norm().total_cmp(&in_plane(b.2).norm()))
    else {
        return Vec::new();
    };
    let arm = difference(centre, first.middle);
    let mut turns = Vec::new();
    for &(_, other_centre, other_normal) in &second.facets {
        let other_arm = difference(other_centre, second.middle);
        if (in_plane(arm).norm() - in_plane(other_arm).norm()).hypot(arm[2] - other_arm[2]) <= tolerance {
            // Long vectors give the angle more exactly than a small facet's normal does.
            let by_arms = (in_plane(arm).norm() > tolerance / NEAR).then(|| in_plane(other_arm) / in_plane(arm));
            let both = by_arms.into_iter().chain([-in_plane(other_normal) / in_plane(normal)]);
            turns.extend(both.map(|turn| turn / turn.norm()).filter(|turn| turn.is_finite()));
        }
    }
    turns
}

/// `None` unless each facet of one boundary lies on one of the other, vertex on vertex and face to face.
pub fn match_boundaries(mesh: &Mesh, sides: [&[Facet]; 2], may_turn: bool) -> Option<Matching> {
    if sides[0].len() != sides[1].len() {
        return None;
    }
    let size_of = |facet: &Facet| {
        let points: Vec<Point> = match mesh.dimension {
            1 => mesh.cell_points(facet.cell as usize).collect(),
            _ => mesh.facet_points(*facet).collect(),
        };
        let pairs = (1..points.len()).flat_map(|second| (0..second).map(move |first| (first, second)));
        pairs
            .map(|(first, second)| distance(points[first], points[second]))
            .filter(|&apart| apart > 0.0)
            .fold(f64::MAX, f64::min)
    };
    let tolerance = NEAR * sides[0].iter().map(size_of).fold(f64::MAX, f64::min);
    let [first, second] = sides.map(|facets| Side::new(mesh, facets));
    let boxes = Boxes::new(&second, 4.0 * tolerance);
    let with_turn = |turn: C64| {
        let motion = Motion::taking(first.middle, second.middle, turn);
        let mut pairs = Vec::new();
        for &(facet, centre, normal) in &first.facets {
            let is_image = |&(other, _, other_normal): &(Facet, Point, Point)| {
                let has_image = |point: Point| {
                    mesh.facet_points(other).any(|image| distance(motion.apply(point), image) <= tolerance)
                };
                dot(motion.turned(normal), other_normal) < FACING && mesh.facet_points(facet).all(has_image)
            };
            let image = boxes.near(motion.apply(centre)).map(|index| second.facets[index]).find(is_image)?;
            pairs.push([facet, image.0]);
        }
        Some(Matching { motion, pairs, tolerance })
    };
    let turned = || possible_turns(&first, &second, tolerance).into_iter().find_map(with_turn);
    with_turn(C64::ONE).or_else(|| if may_turn { turned() } else { None })
}
