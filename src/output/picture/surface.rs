//! Faces and sides of cells as flat triangles and straight segments.

use crate::mesh::{Facet, Mesh, Point, toward};

/// A facet's corners in its reference cell, anticlockwise as seen from outside.
pub fn corners_of(mesh: &Mesh, facet: Facet) -> Vec<Point> {
    let shape = mesh.shapes[facet.cell as usize];
    shape.face(facet.vertices).unwrap_or_default().iter().map(|&vertex| shape.vertex(vertex)).collect()
}

/// A triangle or a quadrilateral as triangles that turn the same way, with `steps` of them along each side.
pub fn triangles(corners: &[Point], steps: usize) -> Vec<[Point; 3]> {
    let point = |[along, up]: [usize; 2]| {
        let along = along as f64 / steps as f64;
        let up = up as f64 / steps as f64;
        match *corners {
            [a, b, c, d] => toward(toward(a, b, along), toward(d, c, along), up),
            _ => std::array::from_fn(|axis| {
                (1.0 - along - up) * corners[0][axis] + along * corners[1][axis] + up * corners[2][axis]
            }),
        }
    };
    let reach = if corners.len() == 4 { 2 * steps } else { steps };
    let mut triangles = Vec::new();
    for (i, j) in (0..steps).flat_map(|i| (0..steps).map(move |j| (i, j))) {
        if i + j < reach {
            triangles.push([[i, j], [i + 1, j], [i, j + 1]].map(point));
        }
        if i + j + 1 < reach {
            triangles.push([[i + 1, j], [i + 1, j + 1], [i, j + 1]].map(point));
        }
    }
    triangles
}

/// Where a triangle crosses the plane on which `axis` has this `position`.
pub fn crossing(triangle: [Point; 3], (axis, position): (usize, f64)) -> Option<[Point; 2]> {
    let mut crossings = (0..3).filter_map(|side| {
        let from = triangle[side];
        let to = triangle[(side + 1) % 3];
        let crosses = (from[axis] > position) != (to[axis] > position);
        crosses.then(|| toward(from, to, (position - from[axis]) / (to[axis] - from[axis])))
    });
    Some([crossings.next()?, crossings.next()?])
}
