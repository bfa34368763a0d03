//! What the mesh says of the regions that have a given current.

use super::{Magnetics, Source};
use crate::error::{Result, refuse};
use crate::fem::{Bindings, Domain, Form, Integrand, Patch, Space};
use crate::mesh::Mesh;
use std::sync::Arc;

/// Refuses a circuit with no cells, and in 2D gives each its area or its conductance.
pub fn measure_circuits(model: &mut Magnetics, mesh: &Arc<Mesh>) -> Result<()> {
    for (number, circuit) in model.circuits.iter().enumerate() {
        if !mesh
            .zones
            .iter()
            .any(|&zone| matches!(model.media[zone as usize].source, Source::Circuit(own) if own == number))
        {
            refuse!(
                "{}: later sections give all of `{}` another source; remove one of them",
                circuit.origin,
                circuit.name
            );
        }
    }
    if mesh.dimension == 3 || model.circuits.is_empty() {
        return Ok(());
    }
    let space = Arc::new(Space::lagrange(mesh, mesh.order)?);
    for number in 0..model.circuits.len() {
        let is_own = |zone: usize| matches!(model.media[zone].source, Source::Circuit(own) if own == number);
        let domain = Domain::of_zones(&space, is_own);
        let circuit = &model.circuits[number];
        let conducts = |patch: &Patch| !model.media[patch.zone].conductivity.expr.is_zero();
        let is_solid = circuit.turns.is_none() && domain.patches.iter().any(conducts);
        let on_axis =
            || domain.items.iter().flat_map(|&item| mesh.cell_points(domain.cell(item))).any(|point| point[0] == 0.0);
        if is_solid && model.coordinates.is_radial() && on_axis() {
            refuse!(
                "{}: a solid ring that reaches the axis has no resistance there; give it `turns`, or a hole",
                circuit.origin
            );
        }
        let density = |zone: usize| {
            if is_solid { &model.media[zone].conductivity.expr * model.field_of_voltage() } else { 1.0.into() }
        };
        let integrand = Integrand::new(&domain, |_, patch| {
            Some(Form { totals: vec![density(patch.zone)], ..Form::by_gauss(2 * mesh.order + 4) })
        });
        let Some(size) = integrand.totals(&Bindings::default())?.pop().filter(|&size| size > 0.0 && size.is_finite())
        else {
            refuse!(
                "{}: `{}` has no cross-section that could carry it; check its conductivity, and later sections",
                circuit.origin,
                circuit.name
            );
        };
        model.circuits[number].size = size;
        model.circuits[number].is_solid = is_solid;
    }
    Ok(())
}
