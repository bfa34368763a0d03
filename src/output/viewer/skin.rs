//! The triangles that the page draws: a 2D mesh's cells, or the surface of each zone of a 3D one.

use crate::mesh::locate::Location;
use crate::mesh::{Point, difference};
use crate::output::picture::scene::{Bounds, Scene, extremes};
use crate::output::picture::surface::{corners_of, triangles};
use rustc_hash::FxHashMap;

/// A coarse mesh is cut into about this many triangles, to show its curves and what goes on within its cells.
const AMPLE_TRIANGLES: usize = 30_000;
const MOST_STEPS: usize = 12;
/// Beyond this many, corners that are near each other are merged.
const MOST_TRIANGLES: usize = 250_000;
/// The steps into which a position's longest axis is divided.
pub const POSITION_STEPS: f64 = (1 << 22) as f64;

#[derive(Default)]
pub struct Skin {
    /// The positions, in units of one step from the drawing's lowest corner.
    pub points: Vec<[i32; 3]>,
    pub locations: Vec<Location>,
    /// In 3D, anticlockwise as seen from outside their zone.
    pub triangles: Vec<[u32; 3]>,
}

/// Builds the surface, and merges corners that are in the same zone and in the same cube of a lattice.
struct VertexMerger<'a> {
    skin: Skin,
    zones: &'a [u32],
    spacing: i32,
    /// Each cube's one position, which keeps the zones on either side of a border together.
    positions: FxHashMap<[i32; 3], [i32; 3]>,
    numbers: FxHashMap<([i32; 3], u32), u32>,
}

impl<'a> VertexMerger<'a> {
    fn new(zones: &'a [u32], spacing: i32) -> Self {
        Self { skin: Skin::default(), zones, spacing, positions: FxHashMap::default(), numbers: FxHashMap::default() }
    }

    fn corner(&mut self, point: [i32; 3], location: Location) -> u32 {
        let cube = point.map(|steps| steps / self.spacing);
        *self.numbers.entry((cube, self.zones[location.cell])).or_insert_with(|| {
            self.skin.points.push(*self.positions.entry(cube).or_insert(point));
            self.skin.locations.push(location);
            self.skin.points.len() as u32 - 1
        })
    }

    fn triangle(&mut self, [a, b, c]: [u32; 3]) {
        if a != b && b != c && c != a {
            self.skin.triangles.push([a, b, c]);
        }
    }
}

/// A point of the drawing, as a share of its longest axis from its lowest corner.
pub fn scaled([low, high]: Bounds, point: Point) -> Point {
    difference(point, low).map(|offset| offset / extremes(difference(high, low))[1])
}

impl Skin {
    pub fn of(scene: &Scene) -> Self {
        let mesh = scene.mesh();
        let drawn = scene.drawn(scene.whole);
        let count = if mesh.dimension == 3 { scene.borders.len() } else { mesh.cell_count() };
        let steps_for = |triangles: usize| (triangles / (2 * count)).isqrt();
        let order = scene.sampler.space.order();
        let steps = steps_for(AMPLE_TRIANGLES).max(order.min(steps_for(MOST_TRIANGLES))).clamp(1, MOST_STEPS);
        let mut merger = VertexMerger::new(&mesh.zones, 1);
        for index in 0..count {
            let (cell, mut corners) = if mesh.dimension == 3 {
                (scene.borders[index].facet.cell as usize, corners_of(mesh, scene.borders[index].facet))
            } else {
                let shape = mesh.shapes[index];
                (index, (0..shape.vertices().len()).map(|vertex| shape.vertex(vertex)).collect())
            };
            if mesh.dimension == 3 && mesh.frame(cell, mesh.shapes[cell].centre()).determinant() < 0.0 {
                corners.reverse();
            }
            for references in triangles(&corners, steps) {
                let numbers = references.map(|reference| {
                    let point = scaled(drawn, scene.position(cell, reference));
                    merger.corner(
                        point.map(|share| (share * POSITION_STEPS).round() as i32),
                        Location { cell, reference },
                    )
                });
                merger.triangle(numbers);
            }
        }
        let mut skin = merger.skin;
        let mut spacing = 1 << 10;
        while skin.triangles.len() > MOST_TRIANGLES {
            let mut merger = VertexMerger::new(&mesh.zones, spacing);
            let numbers: Vec<u32> = skin
                .points
                .iter()
                .zip(&skin.locations)
                .map(|(&point, &location)| merger.corner(point, location))
                .collect();
            for corners in &skin.triangles {
                merger.triangle(corners.map(|corner| numbers[corner as usize]));
            }
            skin = merger.skin;
            spacing += spacing / 3;
        }
        skin
    }
}
