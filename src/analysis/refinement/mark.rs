//! How often to halve each cell, so that the errors even out.

use crate::mesh::bisect::Depths;
use crate::mesh::matching::distance;
use crate::mesh::{Mesh, bounds};

/// Halvings of one cell throughout, in one round.
const MOST_DEPTH: u8 = 6;
const MOST_DEPTH_AT_SINGULAR_POINT: u8 = 12;
/// The same for steep grading, which expects each halving of the size to gain no more than this many powers of 2.
const MOST_STEEP_DEPTH: f32 = 24.0;
const STEEP_GAIN: f32 = 0.5;
/// A vertex is singular if all the cells at it have this many times the error of some cell at a neighbour.
const SINGULAR: f64 = 16.0;
/// No cell is made smaller than this share of its distance from the origin, where rounding would blur it, nor than
/// `SMALLEST` of the mesh.
const RESOLUTION: f64 = 1e-9;
const SMALLEST: f64 = 1e-14;

/// How the cells are graded toward a singular point.
#[derive(Clone, Copy, PartialEq)]
pub enum Grading {
    /// As for a crack. The cells at the point are halved throughout as well.
    Gentle,
    /// As for the strongest singularities. A few more small cells cost less than one more round with its check.
    Steep,
}

pub struct Marker<'a> {
    mesh: &'a Mesh,
    grading: Grading,
    errors: Vec<f64>,
    /// The logarithm to base 2 of each cell's squared error. It is minus infinity if the cell is too small to halve.
    logarithms: Vec<f32>,
    /// The singular vertices, each with the least of its cells' logarithms.
    singular_points: Vec<(u32, f32)>,
    /// By how many powers of 2 one halving lowers the squared error of a smooth solution, in sum.
    gain: f64,
}

/// What a threshold is expected to give.
pub struct Forecast {
    pub growth: f64,
    pub estimate: f64,
}

/// For each cell, its size over the smallest that it may have.
fn room_to_shrink(mesh: &Mesh) -> Vec<f64> {
    let [low, high] = bounds(mesh.points.iter().copied());
    let room = |cell: usize| {
        let [first, second] = [0, 1].map(|corner| mesh.points[mesh.vertices(cell)[corner] as usize]);
        distance(first, second) / (RESOLUTION * distance(first, [0.0; 3])).max(SMALLEST * distance(low, high))
    };
    (0..mesh.cell_count()).map(room).collect()
}

/// For each node, the least of its cells' values.
fn least_at_vertices(mesh: &Mesh, values: impl IntoIterator<Item = f32>) -> Vec<f32> {
    let mut least = vec![f32::INFINITY; mesh.points.len()];
    for (cell, value) in values.into_iter().enumerate() {
        for &vertex in mesh.vertices(cell) {
            least[vertex as usize] = least[vertex as usize].min(value);
        }
    }
    least
}

fn singular_points(mesh: &Mesh, logarithms: &[f32]) -> Vec<(u32, f32)> {
    // In 3D the singular places are mostly edges, and a vertex is only a point of one.
    if mesh.dimension == 3 {
        return Vec::new();
    }
    let least = least_at_vertices(mesh, logarithms.iter().copied());
    let mut highest_neighbour = vec![f32::NEG_INFINITY; least.len()];
    for vertices in (0..mesh.cell_count()).map(|cell| mesh.vertices(cell)) {
        for &own in vertices {
            for &other in vertices.iter().filter(|&&other| other != own) {
                highest_neighbour[own as usize] = highest_neighbour[own as usize].max(least[other as usize]);
            }
        }
    }
    let is_singular = |&(vertex, own): &(u32, f32)| {
        own.is_finite() && own - highest_neighbour[vertex as usize] > SINGULAR.log2() as f32
    };
    (0..).zip(least).filter(is_singular).collect()
}

impl<'a> Marker<'a> {
    /// `errors` are the cells' squared ones.
    pub fn new(mesh: &'a Mesh, order: usize, errors: &[f64], grading: Grading) -> Self {
        let logarithm = |(error, room): (&f64, f64)| if room > 1.0 { error.log2() as f32 } else { f32::NEG_INFINITY };
        let mut logarithms: Vec<f32> = errors.iter().zip(room_to_shrink(mesh)).map(logarithm).collect();
        let singular_points = singular_points(mesh, &logarithms);
        let mut errors = errors.to_vec();
        if grading == Grading::Steep {
            // The grading takes away all of these cells' error but about what their neighbours have.
            let is_singular = |vertex: &u32| singular_points.binary_search_by_key(vertex, |point| point.0).is_ok();
            for cell in (0..mesh.cell_count()).filter(|&cell| mesh.vertices(cell).iter().any(is_singular)) {
                errors[cell] /= SINGULAR;
                logarithms[cell] -= SINGULAR.log2() as f32;
            }
        }
        Self { mesh, grading, errors, logarithms, singular_points, gain: 2.0 * order as f64 / mesh.dimension as f64 }
    }

    /// The halvings that bring each piece of a cell below a threshold, which is a logarithm too.
    fn depth(&self, cell: usize, threshold: f32) -> u8 {
        (((self.logarithms[cell] - threshold) / (1.0 + self.gain as f32)).ceil() as u8).min(MOST_DEPTH)
    }

    fn forecast(&self, threshold: f32) -> Forecast {
        let mut by_depth = [(0.0, 0.0); MOST_DEPTH as usize + 1];
        for (cell, error) in self.errors.iter().enumerate() {
            let (count, sum) = &mut by_depth[usize::from(self.depth(cell, threshold))];
            *count += 1.0;
            *sum += error;
        }
        let total = |of: &dyn Fn(f64, (f64, f64)) -> f64| {
            (0..).zip(by_depth).map(|(depth, own)| of(f64::from(depth), own)).sum::<f64>()
        };
        Forecast {
            growth: total(&|depth, (count, _)| count * depth.exp2()) / self.errors.len() as f64,
            estimate: total(&|depth, (_, sum)| sum * (-self.gain * depth).exp2()).sqrt(),
        }
    }

    /// Marks as little as makes `is_enough` hold, or else as much as it can.
    pub fn mark(&self, is_enough: impl Fn(Forecast) -> bool) -> Depths {
        let mut high = self.logarithms.iter().copied().fold(f32::MIN, f32::max);
        let mut low = high - 64.0;
        for _ in 0..16 {
            let middle = 0.5 * (low + high);
            if is_enough(self.forecast(middle)) { low = middle } else { high = middle }
        }
        let of_cells = (0..self.errors.len()).map(|cell| self.depth(cell, low)).collect();
        Depths { of_cells, at_nodes: self.toward_singular_points(low) }
    }

    /// At a corner, a halving gains much less than elsewhere. So the cells there are graded toward it.
    fn toward_singular_points(&self, threshold: f32) -> Vec<u8> {
        let dimension = self.mesh.dimension as f32;
        let halvings_left =
            least_at_vertices(self.mesh, room_to_shrink(self.mesh).into_iter().map(|room| room.log2() as f32));
        let mut depths = vec![0; self.mesh.points.len()];
        for &(vertex, logarithm) in &self.singular_points {
            let excess = logarithm - threshold;
            depths[vertex as usize] = match self.grading {
                Grading::Gentle => ((excess * dimension / 2.0) as u8).min(MOST_DEPTH_AT_SINGULAR_POINT),
                Grading::Steep => {
                    (dimension * (excess / STEEP_GAIN).min(halvings_left[vertex as usize])).min(MOST_STEEP_DEPTH) as u8
                }
            };
        }
        depths
    }
}
