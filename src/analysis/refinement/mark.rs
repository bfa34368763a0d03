//! How often to halve each cell, so that the errors even out.

use crate::mesh::bisect::Depths;
use crate::mesh::matching::distance;
use crate::mesh::{Mesh, bounds};

/// Halvings of one cell throughout, in one round.
const MOST_DEPTH: u8 = 6;
const MOST_DEPTH_AT_SINGULAR_POINT: u8 = 12;
/// A vertex is singular if all the cells at it have this many times the error of some cell at a neighbour.
const SINGULAR: f64 = 16.0;
/// No cell is made smaller than this share of its distance from the origin, where rounding would blur it, nor than
/// `SMALLEST` of the mesh.
const RESOLUTION: f64 = 1e-9;
const SMALLEST: f64 = 1e-14;

pub struct Marker<'a> {
    mesh: &'a Mesh,
    errors: &'a [f64],
    /// The logarithm to base 2 of each cell's squared error. It is minus infinity if the cell is too small to halve.
    logarithms: Vec<f32>,
    /// By how many powers of 2 one halving lowers the squared error of a smooth solution, in sum.
    gain: f64,
}

/// What a threshold is expected to give.
pub struct Forecast {
    pub growth: f64,
    pub estimate: f64,
}

impl<'a> Marker<'a> {
    /// `errors` are the cells' squared ones.
    pub fn new(mesh: &'a Mesh, order: usize, errors: &'a [f64]) -> Self {
        let [low, high] = bounds(mesh.points.iter().copied());
        let logarithm = |(cell, error): (usize, &f64)| {
            let [first, second] = [0, 1].map(|corner| mesh.points[mesh.vertices(cell)[corner] as usize]);
            let least = (RESOLUTION * distance(first, [0.0; 3])).max(SMALLEST * distance(low, high));
            if distance(first, second) > least { error.log2() as f32 } else { f32::NEG_INFINITY }
        };
        let gain = 2.0 * order as f64 / mesh.dimension as f64;
        Self { mesh, errors, logarithms: errors.iter().enumerate().map(logarithm).collect(), gain }
    }

    /// The halvings that bring each piece of a cell below a threshold, which is a logarithm too.
    fn depth(&self, cell: usize, threshold: f32) -> u8 {
        (((self.logarithms[cell] - threshold) / (1.0 + self.gain as f32)).ceil() as u8).min(MOST_DEPTH)
    }

    fn forecast(&self, threshold: f32) -> Forecast {
        let mut by_depth = [(0.0, 0.0); MOST_DEPTH as usize + 1];
        for (cell, error) in self.errors.iter().enumerate() {
            let (count, sum) = &mut by_depth[usize::from(self.depth(cell, threshold))];
            *count = *count + 1.0;
            *sum = *sum + error;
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
        // In 3D the singular places are mostly edges, and a vertex is only a point of one.
        Depths {
            of_cells,
            at_nodes: if self.mesh.dimension < 3 { self.toward_singular_points(low) } else { Vec::new() },
        }
    }

    /// At a corner, a halving gains much less than elsewhere. So the cells there are graded toward it.
    fn toward_singular_points(&self, threshold: f32) -> Vec<u8> {
        let mesh = self.mesh;
        let mut least = vec![f32::INFINITY; self.mesh.points.len()];
        for (cell, &logarithm) in self.logarithms.iter().enumerate() {
            mesh.vertices(cell)
                .iter()
                .for_each(|&vertex| least[vertex as usize] = least[vertex as usize].min(logarithm));
        }
        let mut highest_neighbour = vec![f32::NEG_INFINITY; least.len()];
        for vertices in (0..mesh.cell_count()).map(|cell| mesh.vertices(cell)) {
            for (&own, &other) in vertices
                .iter()
                .flat_map(|own| vertices.iter().map(move |other| (own, other)))
                .filter(|pair| pair.0 != pair.1)
            {
                highest_neighbour[own as usize] = highest_neighbour[own as usize].max(least[other as usize]);
            }
        }
        let depth = |(own, neighbour): (&f32, f32)| {
            let is_singular = own.is_finite() && own - neighbour > SINGULAR.log2() as f32;
            if is_singular {
                (((own - threshold) * mesh.dimension as f32 / 2.0) as u8).min(MOST_DEPTH_AT_SINGULAR_POINT)
            } else {
                0
            }
        };
        least.iter().zip(highest_neighbour).map(depth).collect()
    }
}
