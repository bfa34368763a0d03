//! Refines a job's mesh where its cells' errors are largest.

mod mark;

use super::Prepared;
use crate::error::Result;
use crate::fem::Coordinates;
use crate::mesh::bisect::bisect;
use crate::mesh::bounds;
use crate::mesh::refine::Subdivided;
pub use mark::Grading;
use mark::Marker;

/// A refinement that passed `max_dofs` is tried again for this share of the room, unless it would add less than `LEAST_MARKED`.
const RETRY_SHARE: f64 = 0.8;
const LEAST_MARKED: f64 = 0.01;
/// Near `max_dofs`, a refinement that would add less than this share is not worth its solve.
const LEAST_GAIN: f64 = 0.1;

/// What a refinement should achieve.
pub struct Goal {
    /// The root of the sum of the squared errors.
    pub estimate: f64,
    /// The least factor by which the cells are multiplied. It bounds the cost of all rounds by a few times the last.
    pub least_growth: f64,
    /// The most, before the cells that conformity adds. It keeps a coarse mesh's estimate from being trusted too far.
    pub most_growth: f64,
    pub max_dofs: usize,
    pub grading: Grading,
}

pub enum Refined {
    /// With each new cell's parent.
    Finer(Box<Prepared>, Vec<usize>),
    /// The cells that hold the error are as small as rounding allows.
    AtRounding,
    PastMaxDofs,
}

/// The mesh must be of simplices. `errors` are the cells' squared ones.
pub fn refine_locally(last: &Prepared, errors: &[f64], goal: &Goal) -> Result<Refined> {
    let equation = last.equation();
    let mesh = &equation.space().mesh;
    // An angle counts as the arc at the middle radius.
    let [low, high] = bounds(mesh.points.iter().copied());
    let stretch = [1.0, if equation.coordinates == Coordinates::Polar { 0.5 * (low[0] + high[0]) } else { 1.0 }, 1.0];
    let marker = Marker::new(mesh, equation.space().order(), errors, goal.grading);
    let room = goal.max_dofs as f64 / last.dofs() as f64;
    let mut most_growth = goal.most_growth.min(room);
    while room > 1.0 + LEAST_GAIN && most_growth > 1.0 + LEAST_MARKED {
        let depths = marker.mark(|forecast| {
            forecast.growth >= most_growth
                || (forecast.growth >= goal.least_growth && forecast.estimate <= goal.estimate)
        });
        let Subdivided { mesh: finer, parents } = bisect(mesh, &depths, stretch, &equation.periodic);
        if finer.cell_count() == mesh.cell_count() {
            return Ok(Refined::AtRounding);
        }
        let next = last.job.on(finer).prepare()?;
        let growth = next.dofs() as f64 / last.dofs() as f64;
        if growth <= room {
            return Ok(Refined::Finer(Box::new(next), parents));
        }
        most_growth = 1.0 + (most_growth - 1.0) * RETRY_SHARE * (room - 1.0) / (growth - 1.0);
    }
    Ok(Refined::PastMaxDofs)
}
