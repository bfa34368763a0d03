//! A flat view: a 2D mesh, or a slice of a 3D one, with its outlines.

use super::Pen;
use super::canvas::{Canvas, Pixel};
use super::contour::Polyline;
use super::scale::Scale;
use super::scene::{Bounds, Scene};
use super::surface::{corners_of, crossing, triangles};
use super::svg::map_size;
use crate::mesh::shape::vertex_set;
use crate::mesh::{Facet, Point, toward};
use crate::parallel::Spread;
use rayon::prelude::*;
use rustc_hash::FxHashSet;

const DENSITY: f64 = 1.5;
/// A mesh with more cells in view is drawn into the pixels, which keeps the file small.
const MOST_STROKED_CELLS: usize = 30_000;

struct Plane<'a> {
    scene: &'a Scene<'a>,
    /// The drawing's axes along the picture's width and height.
    axes: [usize; 2],
    /// The third axis and the position on it.
    across: (usize, f64),
    scales: [Scale; 2],
    size: [f64; 2],
}

impl Plane<'_> {
    fn pixels(&self, [width, height]: [usize; 2]) -> Vec<Option<Pixel>> {
        let pixel = |index: usize, last: &mut Option<usize>| {
            let shares =
                [((index % width) as f64 + 0.5) / width as f64, 1.0 - ((index / width) as f64 + 0.5) / height as f64];
            let mut point = [self.across.1; 3];
            for ((axis, scale), share) in self.axes.into_iter().zip(self.scales).zip(shares) {
                point[axis] = scale.low + share * (scale.high - scale.low);
            }
            self.scene.locate_drawn(point, last).map(|location| Pixel { location, light: 1.0, is_edge: false })
        };
        let row = |row: usize| (row * width..(row + 1) * width).scan(None, move |last, index| Some(pixel(index, last)));
        (0..height).into_par_iter().spread().flat_map_iter(row).collect()
    }

    /// The lines in which these facets meet the picture's plane.
    fn traces(&self, facets: impl Iterator<Item = Facet>) -> Vec<Polyline> {
        let steps = self.scene.curved_steps();
        let mut lines = Vec::new();
        let mut add = |points: &[Point]| {
            let share = |point: &Point, side: usize| self.scales[side].share(point[self.axes[side]]);
            let is_beside = |side: usize| {
                points.iter().all(|at| share(at, side) < -0.01) || points.iter().all(|at| share(at, side) > 1.01)
            };
            if !is_beside(0) && !is_beside(1) {
                lines.push(
                    points
                        .iter()
                        .map(|at| [share(at, 0) * self.size[0], (1.0 - share(at, 1)) * self.size[1]])
                        .collect(),
                );
            }
        };
        for facet in facets {
            let position = |reference: Point| self.scene.position(facet.cell as usize, reference);
            match corners_of(self.scene.mesh(), facet)[..] {
                [from, to] => {
                    let along = (0..=steps).map(|step| position(toward(from, to, step as f64 / steps as f64)));
                    add(&along.collect::<Vec<Point>>());
                }
                ref corners => {
                    let flat = triangles(corners, steps).into_iter().map(|triangle| triangle.map(position));
                    flat.filter_map(|triangle| crossing(triangle, self.across)).for_each(|ends| add(&ends));
                }
            }
        }
        lines
    }

    fn add_mesh(&self, canvas: &mut Canvas) {
        let mesh = self.scene.mesh();
        let mut cells: Vec<usize> = canvas.pixels.iter().flatten().map(|pixel| pixel.location.cell).collect();
        cells.sort_unstable();
        cells.dedup();
        if cells.len() > MOST_STROKED_CELLS {
            return canvas.darken_cell_sides();
        }
        // In 2D all cells are drawn, including those that are so small that they fall between pixels.
        if mesh.dimension == 2 && mesh.cell_count() <= MOST_STROKED_CELLS {
            cells = (0..mesh.cell_count()).collect();
        }
        let facets_of = |cell: usize| {
            mesh.shapes[cell].faces().iter().map(move |face| Facet { cell: cell as u32, vertices: vertex_set(face) })
        };
        let mut seen = FxHashSet::default();
        let facets = cells.into_iter().flat_map(facets_of).filter(|&facet| seen.insert(mesh.facet_key(facet)));
        canvas.strokes.push((Pen::Mesh, self.traces(facets)));
    }
}

pub fn canvas(scene: &Scene, window: Bounds, (normal, position): (usize, f64), with_mesh: bool) -> Canvas {
    // A slice along the cells' faces is moved off them, so that pixels and outlines agree on its side.
    let nudge = 1e-7 * (scene.whole[1][normal] - scene.whole[0][normal]);
    let across = (normal, (position - nudge).max(scene.whole[0][normal] + nudge));
    let [low, high] = scene.drawn(window);
    let axes = [[1, 2], [0, 2], [0, 1]][normal];
    let scales = axes.map(|axis| Scale::around([low[axis], high[axis]], false));
    let plane = Plane { scene, axes, across, scales, size: map_size(&scales) };
    let counts = plane.size.map(|size| (size * DENSITY) as usize);
    let mut canvas = Canvas {
        width: counts[0],
        density: DENSITY,
        pixels: plane.pixels(counts),
        directions: axes.map(|axis| std::array::from_fn(|other| f64::from(other == axis))),
        axes: Some((axes.map(|axis| scene.axis_names()[axis].to_owned()), scales)),
        strokes: Vec::new(),
        labels: Vec::new(),
    };
    if with_mesh {
        plane.add_mesh(&mut canvas);
    }
    let once_each = scene.borders.iter().filter(|border| border.beyond < Some(border.zone));
    canvas.strokes.push((Pen::Outline, plane.traces(once_each.map(|border| border.facet))));
    canvas
}
