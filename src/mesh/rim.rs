//! The gap between a curved boundary and the straight facets that stand for it.
//!
//! The file does not hold the curve, so its bend is estimated from how the facets' normals turn.

use super::locate::pull_back;
use super::{Facet, Mesh, Point, cross, difference, dot};
use rustc_hash::FxHashMap;

/// Facets whose normals have a lower cosine (55 degrees) meet at a corner. Gmsh gives a circle at least seven sides.
const SMOOTH_COSINE: f64 = 0.57;
/// How much wider than its estimate the gap may be.
const MARGIN: f64 = 1.5;
/// Keeps a little of the gap at the corners, for coordinates that are rounded.
const SLACK: f64 = 0.005;
/// Facets whose normals have a higher cosine lie in one plane.
const FLAT_COSINE: f64 = 1.0 - 1e-10;

/// If a point lies between a curved boundary and its straight facets, this returns the nearest point of the mesh.
pub fn onto_facets(mesh: &Mesh, point: Point) -> Option<Point> {
    // Refinement cuts facets up and leaves them flat.
    let mesh = mesh.unrefined.as_deref().unwrap_or(mesh);
    if mesh.is_grid() || mesh.order > 1 || mesh.dimension < 2 {
        return None;
    }
    let mut nearest: Option<(f64, Point, usize)> = None;
    for &facet in &mesh.outer {
        let mut points = mesh.facet_points(facet);
        let first = points.next()?;
        let reach = points.map(|other| squared_distance(first, other)).fold(0.0, f64::max);
        if squared_distance(first, point) > 2.0 * reach {
            continue;
        }
        let corners: Vec<Point> = nodes(mesh, facet).map(|node| mesh.points[node as usize]).collect();
        let weights = nearest_weights(&corners, point);
        let foot = interpolate(&corners, weights);
        let distance = squared_distance(foot, point).sqrt();
        if nearest.is_none_or(|(least, ..)| distance < least)
            && distance <= MARGIN * gap(mesh, facet, &corners, weights)
        {
            nearest = Some((distance, foot, facet.cell as usize));
        }
    }
    // A warped facet of four corners is not quite its two triangles.
    let (_, foot, cell) = nearest?;
    Some(mesh.frame(cell, pull_back(mesh, cell, foot)?.map(|part| part.clamp(0.0, 1.0))).position)
}

/// Whether the straight facets of a mesh file seem to stand for a curved boundary, or a curved border between regions.
pub fn looks_curved(mesh: &Mesh) -> bool {
    /// Facets whose normals have a higher cosine differ by the rounding of a file's coordinates.
    const ROUNDED_COSINE: f64 = 1.0 - 1e-7;
    /// Fewer facets than this may be chamfers.
    const LEAST_CURVED_FACETS: usize = 5;
    let mesh = mesh.unrefined.as_deref().unwrap_or(mesh);
    if mesh.is_grid() || mesh.order > 1 || mesh.dimension < 2 {
        return false;
    }
    let borders = mesh.interfaces().into_iter().map(|interface| interface.facet);
    let facets: Vec<Facet> = mesh.outer.iter().copied().chain(borders).collect();
    let mut normals: FxHashMap<u32, Vec<Point>> = FxHashMap::default();
    for &facet in &facets {
        let normal = mesh.centre_and_normal(facet).1;
        nodes(mesh, facet).for_each(|node| normals.entry(node).or_default().push(normal));
    }
    let bends_gently = |node: u32| {
        let own = &normals[&node];
        own.iter().any(|&other| (SMOOTH_COSINE..ROUNDED_COSINE).contains(&dot(own[0], other).abs()))
    };
    facets.iter().filter(|&&facet| nodes(mesh, facet).all(bends_gently)).count() >= LEAST_CURVED_FACETS
}

fn squared_distance(a: Point, b: Point) -> f64 {
    dot(difference(a, b), difference(a, b))
}

/// A facet's nodes, in their order around it.
fn nodes(mesh: &Mesh, facet: Facet) -> impl Iterator<Item = u32> {
    let cell = facet.cell as usize;
    let vertices = facet.vertices;
    mesh.shapes[cell].face(vertices).unwrap_or_default().iter().map(move |&vertex| mesh.vertices(cell)[vertex])
}

/// How far the true boundary lies outside the facet's point with these weights on its corners.
fn gap(mesh: &Mesh, facet: Facet, corners: &[Point], weights: [f64; 4]) -> f64 {
    let normal = mesh.centre_and_normal(facet).1;
    // For each corner, the change of the normal from this facet to each neighbour that continues it smoothly.
    let mut turns: Vec<Vec<Point>> = Vec::new();
    for node in nodes(mesh, facet) {
        let touches = |other: &&Facet| {
            let own = mesh.vertices(other.cell as usize).iter().position(|&own| own == node);
            own.is_some_and(|vertex| other.vertices >> vertex & 1 == 1)
        };
        let normals: Vec<Point> =
            mesh.outer.iter().filter(touches).map(|&other| mesh.centre_and_normal(other).1).collect();
        // A flat side stays flat up to where a curve leaves it.
        if normals.iter().all(|&other| dot(normal, other) > FLAT_COSINE) {
            return 0.0;
        }
        turns.push(
            normals
                .into_iter()
                .filter(|&other| dot(normal, other) > SMOOTH_COSINE)
                .map(|other| difference(other, normal))
                .collect(),
        );
    }
    // Along a chord, the turn times the length is the curvature times the length squared.
    let bend = |end: usize, start: usize| {
        turns[end].iter().map(|&turn| dot(turn, difference(corners[end], corners[start]))).fold(0.0, f64::max)
    };
    let chords = (0..corners.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
    chords.map(|(a, b)| 0.5 * (weights[a] * weights[b] + SLACK) * bend(a, b).max(bend(b, a))).sum()
}

fn interpolate(corners: &[Point], weights: [f64; 4]) -> Point {
    std::array::from_fn(|axis| corners.iter().zip(weights).map(|(corner, weight)| weight * corner[axis]).sum())
}

/// The facet's point that is nearest to `point`, as a weight on each corner.
fn nearest_weights(corners: &[Point], point: Point) -> [f64; 4] {
    let on_edge = |from: usize| {
        let to = (from + 1) % corners.len();
        let mut weights = [0.0; 4];
        let edge = difference(corners[to], corners[from]);
        weights[to] = (dot(difference(point, corners[from]), edge) / dot(edge, edge)).clamp(0.0, 1.0);
        weights[from] = 1.0 - weights[to];
        weights
    };
    let in_triangle = |last: usize| {
        let triangle = [0, last - 1, last];
        let mut weights = [0.0; 4];
        let normal = cross(difference(corners[last - 1], corners[0]), difference(corners[last], corners[0]));
        for (place, &corner) in triangle.iter().enumerate() {
            let [b, c] = [1, 2].map(|step| difference(corners[triangle[(place + step) % 3]], point));
            weights[corner] = dot(cross(b, c), normal) / dot(normal, normal);
        }
        weights.iter().all(|&weight| weight >= 0.0).then_some(weights)
    };
    let distance = |weights: &[f64; 4]| squared_distance(interpolate(corners, *weights), point);
    let candidates = (0..corners.len()).map(on_edge).chain((2..corners.len()).filter_map(in_triangle));
    candidates.min_by(|a, b| distance(a).total_cmp(&distance(b))).expect("a facet has an edge")
}
