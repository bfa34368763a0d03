//! Magnetics by the vector potential: `curl H = J`, with `B = curl A` and `J = source - conductivity (A_t - v x B)`.
//!
//! In 2D the potential has one component, and the problem is lowered to the scalar equation. In 3D it lives on edges.

mod circuits;
mod currents;
mod edges;
mod force;
mod model;
mod names;
mod plane;
mod saturation;
mod skin;
mod walls;
mod winding;

pub use circuits::measure_circuits;
pub use model::{Around, BhCurve, Body, Circuit, Magnetics, Medium, Permeability, Source, VectorPair, Wall, WallEntry};

use super::{Discretised, Equation, Monitors, Physics, Total, Vocabulary};
use crate::error::Result;
use crate::mesh::Mesh;
use std::sync::Arc;

impl Physics for Magnetics {
    fn discretise(self: Arc<Self>, mesh: &Arc<Mesh>) -> Result<Arc<dyn Discretised>> {
        let walls = walls::of(&self, mesh)?;
        if self.dimension == 3 {
            Ok(Arc::new(edges::Edges::new(self, mesh, walls.potentials)?))
        } else {
            Arc::new(plane::lowered(&self, mesh, walls)).discretise(mesh)
        }
    }

    fn vocabulary(&self) -> Vocabulary {
        names::Names::of(self).vocabulary
    }

    fn entry_names(&self) -> Vec<Option<&str>> {
        self.walls.iter().map(|entry| entry.name.as_deref()).collect()
    }

    fn monitors<'a>(&'a self, equation: &'a Equation) -> Monitors<'a> {
        let mut monitors = saturation::monitors(self, equation);
        monitors.push(Box::new(skin::SkinCheck::new(self, equation)));
        monitors
    }

    fn totals(&self, discretised: &dyn Discretised, notes: &mut Vec<String>) -> Result<Vec<Total>> {
        let names = names::Names::of(self);
        let mut totals = Vec::new();
        for body in &self.bodies {
            totals.extend(force::totals(self, body, &names.flux_density, discretised, notes)?);
        }

        Ok([totals, names.totals(self)].concat())
    }

    fn total_names(&self) -> Vec<(String, bool)> {
        let axes = &self.coordinates.axes()[..self.dimension];
        let figures = || axes.iter().map(|axis| format!("force_{axis}")).chain(["torque".to_owned()]);
        let of_bodies =
            self.bodies.iter().flat_map(|body| figures().map(|figure| (format!("{}_{figure}", body.name), false)));
        let name = |total: Total| (total.path[usize::from(total.path.len() > 1)..].join("_"), total.is_linear);
        of_bodies.chain(names::Names::of(self).totals(self).into_iter().map(name)).collect()
    }
}
