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

use super::{Discretised, Equation, Monitors, Physics, Total, Vocabulary, Words};
use crate::error::{Cause, Result};
use crate::mesh::Mesh;
use std::sync::Arc;

fn remedy(cause: Cause) -> Option<&'static str> {
    match cause {
        Cause::Rounding | Cause::Contrast => {
            Some("lower the highest `mu_r`; a million is already as good as perfect iron")
        }
        Cause::Singular => Some("check that every current closes, and that flux runs along some boundary"),
        Cause::Runaway => Some("check that H rises smoothly with B in each `bh` table"),
        _ => None,
    }
}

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

    /// Edge elements have the lowest order only.
    fn with_order(&self, order: usize) -> Option<Arc<dyn Physics>> {
        (self.dimension < 3).then(|| Arc::new(Self { scheme: self.scheme.plain(order), ..self.clone() }) as _)
    }

    fn words(&self) -> Words {
        let (range, unit) = if self.dimension == 3 { ("|B|", "T") } else { ("potential", "Wb/m") };
        Words { range, unit, main_field: Some("B"), remedy }
    }

    fn entry_names(&self) -> Vec<Option<&str>> {
        self.walls.iter().map(|entry| entry.name.as_deref()).collect()
    }

    fn monitors<'a>(&'a self, equation: &'a Equation) -> Monitors<'a> {
        let mut monitors = saturation::monitors(self, equation);
        monitors.push(Box::new(skin::SkinCheck::new(self, equation)));
        monitors
    }

    fn totals(&self, equation: &Equation, notes: &mut Vec<String>) -> Result<Vec<Total>> {
        let names = names::Names::of(self);
        let mut totals = Vec::new();
        for body in &self.bodies {
            totals.extend(force::totals(self, body, &names.flux_density, equation, notes)?);
        }

        totals.extend(names.totals(self));
        totals.iter_mut().for_each(|total| total.path.insert(0, "magnetics".to_owned()));
        Ok(totals)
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
