//! A 3D body, seen from above a corner and shaded.

use super::canvas::{Canvas, Pixel};
use super::scene::{Bounds, Scene, axes_by_size, extremes};
use super::surface::{corners_of, triangles};
use super::svg::FRAME;
use super::{Label, Pen};
use crate::mesh::locate::Location;
use crate::mesh::{Point, bounds, cross, difference, dot};
use crate::parallel::Spread;
use rayon::prelude::*;

const DENSITY: f64 = 2.0;
/// Two faces meet at an edge that is drawn if the cosine between their normals is below this.
const CREASE_COSINE: f64 = 0.75;
/// Where the light comes from, along the camera's directions.
const LIGHT_DIRECTION: Point = [-0.25, 0.5, 0.83];
/// The length of the lines that show the axes, in the units of the drawing.
const AXIS_MARKER_LENGTH: f64 = 24.0;

fn unit(vector: Point) -> Point {
    let length = dot(vector, vector).sqrt();
    vector.map(|part| part / length)
}

/// What a pixel's ray meets first.
#[derive(Clone, Copy)]
struct Hit {
    location: Location,
    /// The distance towards the viewer, in pixels.
    height: f64,
    /// The surface's normal, in the camera's coordinates.
    normal: Point,
}

/// A parallel projection.
pub struct Camera {
    /// Right, up and towards the eye.
    directions: [Point; 3],
    /// The picture's top left corner along the first two of those.
    corner: [f64; 2],
    pixel: f64,
    counts: [usize; 2],
}

/// Right, up and towards the eye. A device's parts lie flat; any other body has z up.
pub fn viewing_directions(scene: &Scene) -> [Point; 3] {
    let has_parts = scene.is_air.contains(&true);
    let upward = if has_parts { axes_by_size(scene.around_zones(|zone| !scene.is_air[zone]))[0] } else { 2 };
    let turned = |vector: Point| std::array::from_fn(|axis| vector[(axis + 2 - upward) % 3]);
    let eye = unit(turned([0.45, -0.7, 0.62]));
    let right = unit(cross(turned([0.0, 0.0, 1.0]), eye));
    [right, cross(eye, right), eye]
}

impl Camera {
    /// A camera that has all these points in view.
    fn new(directions: [Point; 3], shown: impl Iterator<Item = Point>) -> Self {
        let [low, high] = bounds(shown.map(|point| directions.map(|direction| dot(point, direction))));
        let size = difference(high, low);
        let pixel = 1.02 * (size[0] / FRAME[0]).max(size[1] / FRAME[1]) / DENSITY;
        let counts = [0, 1].map(|side| ((1.02 * size[side] / pixel) as usize).max(200));
        let half = counts.map(|count| 0.5 * count as f64 * pixel);
        let corner = [0.5 * (low[0] + high[0]) - half[0], 0.5 * (low[1] + high[1]) + half[1]];
        Self { directions, corner, pixel, counts }
    }

    /// Returns a point's column, row and height, in pixels. The centres of pixels are at whole numbers.
    fn project(&self, point: Point) -> Point {
        let [right, up, height] = self.directions.map(|direction| dot(point, direction));
        [(right - self.corner[0]) / self.pixel - 0.5, (self.corner[1] - up) / self.pixel - 0.5, height / self.pixel]
    }

    fn point(&self, index: usize, height: f64) -> Point {
        let column = (index % self.counts[0]) as f64 + 0.5;
        let row = (index / self.counts[0]) as f64 + 0.5;
        let along = [self.corner[0] + column * self.pixel, self.corner[1] - row * self.pixel, height * self.pixel];
        std::array::from_fn(|axis| dot(along, self.directions.map(|direction| direction[axis])))
    }

    /// Calls `visit` with each pixel in a projected triangle, and the weights of the corners there.
    fn fill(&self, corners: [Point; 3], mut visit: impl FnMut(usize, Point)) {
        let area = cross(difference(corners[1], corners[0]), difference(corners[2], corners[0]))[2];
        let span = |side: usize| {
            let [low, high] = extremes(corners.map(|corner| corner[side]));
            low.ceil() as usize..((high + 1.0) as usize).min(self.counts[side])
        };
        for (row, column) in span(1).flat_map(|row| span(0).map(move |column| (row, column))) {
            let offsets = corners.map(|corner| difference(corner, [column as f64, row as f64, 0.0]));
            let weights = [0, 1, 2].map(|at| cross(offsets[(at + 1) % 3], offsets[(at + 2) % 3])[2] / area);
            if weights.iter().all(|weight| (-1e-9..=1.0 + 1e-9).contains(weight)) {
                visit(row * self.counts[0] + column, weights);
            }
        }
    }

    /// The nearest point of the zones' surface for each pixel, within a box.
    fn surface(&self, scene: &Scene, zones: &[bool], kept: Bounds) -> Vec<Option<Hit>> {
        let mut hits: Vec<Option<Hit>> = vec![None; self.counts[0] * self.counts[1]];
        let slack = 0.01 * self.pixel;
        let is_kept =
            |at: Point| (0..3).all(|axis| (kept[0][axis] - slack..=kept[1][axis] + slack).contains(&at[axis]));
        for border in
            scene.borders.iter().filter(|own| zones[own.zone] && !own.beyond.is_some_and(|other| zones[other]))
        {
            let cell = border.facet.cell as usize;
            for references in triangles(&corners_of(scene.mesh(), border.facet), scene.curved_steps()) {
                let points = references.map(|reference| scene.position(cell, reference));
                let normal = unit(cross(difference(points[1], points[0]), difference(points[2], points[0])));
                let normal = self.directions.map(|direction| dot(normal, direction));
                let projected = points.map(|point| self.project(point));
                self.fill(projected, |index, weights| {
                    let blend =
                        |of: [Point; 3]| std::array::from_fn(|axis| dot(weights, of.map(|corner| corner[axis])));
                    let [_, _, height] = blend(projected);
                    if hits[index].is_none_or(|hit| hit.height < height) && is_kept(blend(points)) {
                        hits[index] =
                            Some(Hit { location: Location { cell, reference: blend(references) }, height, normal });
                    }
                });
            }
        }
        hits
    }

    /// The cut face: where a pixel's ray enters the box, if that is inside the zones.
    fn cut_face(
        &self,
        scene: &Scene,
        zones: &[bool],
        kept: Bounds,
        index: usize,
        last: &mut Option<usize>,
    ) -> Option<Hit> {
        let start = self.point(index, 0.0);
        let eye = self.directions[2];
        let heights =
            |axis: usize| extremes(kept.map(|corner| (corner[axis] - start[axis]) / (eye[axis] * self.pixel)));
        let axis = (0..3).min_by(|&a, &b| heights(a)[1].total_cmp(&heights(b)[1]))?;
        let height = heights(axis)[1] - 1e-3;
        if (0..3).any(|other| heights(other)[0] > height) {
            return None;
        }
        let location = scene.locate_drawn(self.point(index, height), last)?;
        let normal = self.directions.map(|direction| direction[axis]);
        zones[scene.mesh().zones[location.cell] as usize].then_some(Hit { location, height, normal })
    }

    fn shade(&self, scene: &Scene, hits: &[Option<Hit>], index: usize) -> Option<Pixel> {
        let hit = hits[index]?;
        let zones = &scene.mesh().zones;
        let place = |index: usize| [(index % self.counts[0]) as f64, -((index / self.counts[0]) as f64)];
        let is_apart = |other: usize, creases: bool| {
            let Some(Some(next)) = hits.get(other) else { return true };
            let [right, up] = [0, 1].map(|side| place(other)[side] - place(index)[side]);
            let step = [right, up, next.height - hit.height];
            let is_step = dot(step, hit.normal).abs().max(dot(step, next.normal).abs()) > 2.5;
            let is_crease = dot(hit.normal, next.normal).abs() < CREASE_COSINE
                || zones[next.location.cell] != zones[hit.location.cell];
            is_step || (creases && is_crease)
        };
        let neighbours = |steps: [isize; 2]| steps.map(|step| index.wrapping_add_signed(step));
        let width = self.counts[0] as isize;
        let is_edge = neighbours([1, width]).iter().any(|&other| is_apart(other, true))
            || neighbours([-1, -width]).iter().any(|&other| is_apart(other, false));
        let light = if is_edge { 0.2 } else { 0.68 + 0.36 * dot(hit.normal, LIGHT_DIRECTION).abs() };
        Some(Pixel { location: hit.location, light: light.min(1.0) as f32, is_edge })
    }
}

/// The `zones`, as far as they are in the window. With a `cut`, what is on the eye's side of that plane is taken away.
pub fn canvas(scene: &Scene, zones: &[bool], window: Bounds, cut: Option<(usize, f64)>, with_mesh: bool) -> Canvas {
    let solid = scene.around_zones(|zone| zones[zone]);
    let directions = viewing_directions(scene);
    let mut kept: Bounds = [
        std::array::from_fn(|axis| solid[0][axis].max(window[0][axis])),
        std::array::from_fn(|axis| solid[1][axis].min(window[1][axis])),
    ];
    if (0..3).any(|axis| kept[0][axis] >= kept[1][axis]) {
        kept = window;
    }
    if let Some((axis, position)) = cut.filter(|&(axis, at)| kept[0][axis] < at && at < kept[1][axis]) {
        kept[usize::from(directions[2][axis] > 0.0)][axis] = position;
    }
    let camera = if kept == solid && scene.curved_steps() == 1 {
        let borders = scene.borders.iter().filter(|border| zones[border.zone]);
        Camera::new(directions, borders.flat_map(|border| scene.mesh().facet_points(border.facet)))
    } else {
        Camera::new(directions, (0..8).map(|bits: usize| std::array::from_fn(|axis| kept[bits >> axis & 1][axis])))
    };
    let mut hits = camera.surface(scene, zones, kept);
    if kept != solid {
        hits.par_chunks_mut(camera.counts[0]).enumerate().spread().for_each(|(row, hits)| {
            let mut last = None;
            for (index, hit) in (row * camera.counts[0]..).zip(hits) {
                *hit = camera.cut_face(scene, zones, kept, index, &mut last).or(*hit);
            }
        });
    }
    let mut canvas = Canvas {
        width: camera.counts[0],
        density: DENSITY,
        pixels: (0..hits.len()).into_par_iter().map(|index| camera.shade(scene, &hits, index)).collect_vec(),
        directions: [directions[0], directions[1]],
        axes: None,
        strokes: Vec::new(),
        labels: Vec::new(),
    };
    if with_mesh {
        canvas.darken_cell_sides();
    }
    let origin = [-1.5 * AXIS_MARKER_LENGTH, canvas.size()[1] - AXIS_MARKER_LENGTH];
    for (axis, name) in scene.axis_names().iter().enumerate() {
        let end = |length: f64| [origin[0] + length * directions[0][axis], origin[1] - length * directions[1][axis]];
        canvas.strokes.push((Pen::Outline, vec![vec![origin, end(AXIS_MARKER_LENGTH)]]));
        canvas.labels.push(Label { at: end(1.35 * AXIS_MARKER_LENGTH), text: (*name).to_owned() });
    }
    canvas
}
