//! Planar and axisymmetric magnetics as the scalar equation, whose `u` is the potential along z or phi.

use super::model::vector_of;
use super::walls::{Potential, Walls};
use super::{Circuit, Magnetics, Medium, Source};
use crate::fem::Coordinates;
use crate::fem::calculus::Vector;
use crate::formula::{Coefficient, Expr};
use crate::mesh::Mesh;
use crate::physics::Pair;
use crate::physics::scalar::{BoundaryEntry, Condition, Elements, Floating, GlobalUnknown, Material, Model, Voltage};
use crate::physics::symbols::U;

impl Magnetics {
    /// The scalar equation with no data.
    pub(super) fn bare_scalar(&self) -> Model {
        let curl_curl = self.coordinates == Coordinates::Cylindrical;
        Model {
            curl_curl,
            reports_fluxes: false,
            level_is_gauge: true,
            zone_ranks: self.zone_ranks.clone(),
            ..Model::new(self.dimension, self.coordinates, self.regime, self.scheme)
        }
    }

    /// From the scalar equation's slope to B. Minus this is its inverse.
    pub(super) fn turned(&self, slope: &Vector) -> Vector {
        let turned = Vector([slope[1].clone(), -slope[0].clone(), Expr::default()]);
        if self.coordinates == Coordinates::Cylindrical { turned * -1.0 } else { turned }
    }

    /// The electric field of a unit voltage along a unit depth, or around the axis. It turns volume into cross-section too.
    pub fn field_of_voltage(&self) -> Expr {
        Expr::from(1.0) / self.coordinates.volume()
    }

    /// The place of a circuit's voltage among the global unknowns, if it is one.
    pub(super) fn voltage_unknown(&self, number: usize) -> Option<usize> {
        let is_driven = |number: usize| {
            let moves = self
                .media
                .iter()
                .any(|medium| medium.moves() && matches!(medium.source, Source::Circuit(own) if own == number));
            self.circuits[number].is_solid && (self.changes() || moves)
        };
        is_driven(number).then(|| (0..number).filter(|&earlier| is_driven(earlier)).count())
    }

    /// The current density that is known beforehand.
    pub(super) fn given_density(&self, medium: &Medium) -> Pair {
        match &medium.source {
            Source::Density(density) => density.each_ref().map(|part| part[2].clone()),
            Source::Circuit(number) if self.voltage_unknown(*number).is_none() => {
                let Circuit { current, turns, size, is_solid, .. } = &self.circuits[*number];
                let shape = if *is_solid {
                    &medium.conductivity.expr * self.field_of_voltage()
                } else {
                    turns.unwrap_or(1.0).into()
                };
                current.each_ref().map(|part| part.with(&part.expr * (&shape / *size)))
            }
            _ => Pair::default(),
        }
    }
}

fn material(model: &Magnetics, scalar: &Model, medium: &Medium) -> Material {
    let reluctivity = medium.reluctivity(&scalar.slope(&U.into()));
    let sigma = model.eddy_conductivity(medium);
    let impressed = |part: &[Coefficient; 3]| {
        (model.turned(&vector_of(part)) * -reluctivity.expr.clone()).0.map(|component| part[0].with(component))
    };
    let driven = model.circuit_of(medium).filter(|(number, _)| model.voltage_unknown(*number).is_some());
    let mut material = Material {
        impressed_flux: medium.remanence.each_ref().map(impressed),
        velocity: medium.velocity.each_ref().map(|part| part.with(&part.expr * &sigma.expr)),
        sigma,
        source: model.given_density(medium),
        voltage: driven.map(|(_, circuit)| Voltage { name: circuit.voltage_name(), shape: model.field_of_voltage() }),
        region: medium.region,
        ..Material::default()
    };
    (0..model.dimension).for_each(|axis| material.lambda[axis][axis] = reluctivity.clone());
    material
}

pub fn lowered(model: &Magnetics, mesh: &Mesh, Walls { potentials, periodic }: Walls) -> Model {
    let mut scalar = model.bare_scalar();
    // Lumping and five-node rectangles rest on the plain linear functions.
    let is_plain_linear = scalar.scheme.elements == Elements::Lagrange(1) && !scalar.scheme.lumped;
    if scalar.curl_curl && is_plain_linear && mesh.midsides.is_empty() {
        scalar.scheme.elements = Elements::Axisymmetric;
    }
    scalar.materials = model.media.iter().map(|medium| material(model, &scalar, medium)).collect();
    for (entry, potential) in model.walls.iter().zip(potentials) {
        let condition = match potential {
            Potential::Given(potential) => Condition::Dirichlet(potential.each_ref().map(|part| part[2].clone())),
            Potential::Free => Condition::Neumann(Pair::default()),
            Potential::Floating => {
                let name =
                    entry.name.clone().unwrap_or_else(|| format!("tangent boundary {}", scalar.floating.len() + 1));
                scalar.floating.push(Floating { name, inflow: Pair::default(), origin: entry.selector.origin.clone() });
                Condition::Floating(scalar.floating.len() - 1)
            }
        };
        scalar.boundaries.push(BoundaryEntry { name: entry.name.clone(), selector: entry.selector.clone(), condition });
    }
    let driven = model.circuits.iter().enumerate().filter(|(number, _)| model.voltage_unknown(*number).is_some());
    let globals =
        driven.map(|(_, circuit)| GlobalUnknown { name: circuit.voltage_name(), load: circuit.current.clone() });
    Model { globals: globals.collect(), periodic, ..scalar }
}
