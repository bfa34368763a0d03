//! A discrete solution at one time.

use super::report::{Components, Figure, Oscillation, Probe, ProbeAtTime, Quantity, Range};
use super::results::{Harmonics, Requests, Sampler};
use crate::error::Result;
use crate::fem::symbols::Place;
use crate::fem::{Basis, Bindings, Coordinates, Space};
use crate::formula::Symbol;
use crate::mesh::locate::{Location, pull_back};
use crate::mesh::{Mesh, Point, dot, toward};
use crate::parallel::Spread;
use crate::physics::symbols::{GLOBAL, U_PARTS, U_RATE};
use crate::physics::{Discretised, Listing, Regime};
use crate::sparse::C64;
use rayon::prelude::*;
use std::sync::{Arc, OnceLock};

/// The lowest and the highest of some values, each of which comes with its position.
fn range_of<'p>(values: impl Iterator<Item = (f64, &'p [f64])>) -> Range {
    let mut lowest = (f64::INFINITY, &[][..]);
    let mut highest = (f64::NEG_INFINITY, &[][..]);
    for found in values {
        lowest = if found.0 < lowest.0 { found } else { lowest };
        highest = if found.0 > highest.0 { found } else { highest };
    }
    Range { min: lowest.0 + 0.0, max: highest.0 + 0.0, min_at: lowest.1.to_vec(), max_at: highest.1.to_vec() }
}

#[derive(Clone)]
pub struct Snapshot {
    pub physics: Arc<dyn Discretised>,
    /// The coefficients; in a harmonic problem, those of the sin part and of the cos part.
    pub parts: Vec<Vec<f64>>,
    pub time: f64,
    /// Of a transient solution. It may be empty if no result or field uses it.
    pub rate: Vec<f64>,
    /// The equation's given functions at this time.
    pub given: Vec<(Symbol, Arc<Vec<f64>>)>,
    pub requests: Arc<Requests>,
    /// Each cell's estimated error, over the solution's norm. Empty unless the mesh was adapted.
    pub cell_errors: Arc<Vec<f64>>,
    /// Made when first needed, for all snapshots on one mesh.
    pub recovery_space: Arc<OnceLock<Result<Arc<Space>>>>,
}

impl Snapshot {
    pub fn state(&self) -> Bindings<'_> {
        let mut state = Bindings::at(self.time).with_parts(U_PARTS, &self.parts).with(U_RATE, &self.rate);
        for (number, dof) in (self.space().function_count()..self.space().len()).enumerate() {
            let value = self.coefficient(dof);
            for (part, value) in
                [value.re, value.im, self.rate.get(dof).copied().unwrap_or(0.0)].into_iter().enumerate()
            {
                state = state.with_number(GLOBAL.numbered(number).at(part), value);
            }
        }
        self.given.iter().fold(state, |state, (symbol, values)| state.with(*symbol, values))
    }

    /// Lagrange elements that hold the solution, and may jump wherever the material does.
    pub fn recovery_space(&self) -> Result<Arc<Space>> {
        let make = || {
            let classes = self.physics.material_classes();
            Ok(Arc::new(self.space().with_order(self.space().order())?.split_by(|cell, _| classes[cell])))
        };
        crate::lazy::cached(&self.recovery_space, make).clone()
    }

    /// Whether the solution is a scalar `u`. Otherwise the length of the first field stands for it.
    pub fn is_scalar(&self) -> bool {
        self.space().basis != Basis::Edge
    }

    pub fn range(&self) -> Result<Range> {
        if !self.is_scalar() {
            let field = &self.requests.vocabulary.fields[0];
            let sampler = Sampler::new(self, &[field])?;
            let sizes = sampler.sizes(field, &sampler.space.node_locations());
            return Ok(range_of(sizes.into_iter().zip(sampler.space.points.iter().map(|point| &point[..]))));
        }
        let space = self.space();
        let harmonic = self.regime().is_harmonic();
        let size = |dof: usize| if harmonic { self.coefficient(dof).norm() } else { self.parts[0][dof] };
        let nodes = (0..space.len()).filter(|&dof| space.is_value(dof));
        Ok(range_of(nodes.map(|dof| (size(dof), &space.points[dof][..space.mesh.dimension]))))
    }

    /// The solution and its fields at points. `times` are those at which to evaluate a harmonic solution.
    pub fn probes(&self, places: &[(Point, Location)], times: &[f64]) -> Result<Vec<Probe>> {
        let mut probes: Vec<Probe> = places.iter().map(|&(at, location)| self.probe(at, location, times)).collect();
        let fields = self.requests.reported_fields();
        if fields.is_empty() || places.is_empty() {
            return Ok(probes);
        }
        let locations: Vec<Location> = places.iter().map(|place| place.1).collect();
        let sampler =
            Sampler::around(self, &fields, Some(&locations.iter().map(|at| at.cell).collect::<Vec<usize>>()))?;
        let harmonic = self.regime().is_harmonic();
        let figure =
            |signal: &Harmonics| if harmonic { Figure::periodic(signal.to_array()) } else { Figure::real(signal.mean) };
        let quantity = |signal: &Harmonics| {
            self.quantity(if harmonic { C64::new(signal.sin, signal.cos) } else { signal.mean.into() })
        };
        for field in fields {
            for (probe, own) in
                probes.iter_mut().zip(sampler.sample_finite(field, &locations)?.chunks(field.components.len()))
            {
                let name = field.name.clone();
                if field.listing == Listing::User {
                    probe.fields.push((name, Components::new(own.iter().map(figure).collect(), field.is_vector)));
                } else {
                    probe.physical.push((
                        name,
                        Components::new(own.iter().map(quantity).collect(), field.is_vector),
                        field.unit,
                    ));
                }
            }
        }
        if self.is_scalar() {
            return Ok(probes);
        }
        for probe in &mut probes {
            let length = |part: fn(C64) -> f64| {
                probe.physical[0].1.all().iter().fold(0.0, |sum: f64, own| sum.hypot(part(own.complex())))
            };
            probe.u = self.quantity(C64::new(length(|own| own.re), length(|own| own.im)));
            probe.grad = Vec::new();
            probe.oscillation = None;
        }
        Ok(probes)
    }

    pub fn space(&self) -> &Arc<Space> {
        self.physics.equation().space()
    }

    pub fn mesh(&self) -> &Arc<Mesh> {
        &self.space().mesh
    }

    pub fn coordinates(&self) -> Coordinates {
        self.physics.equation().coordinates
    }

    /// The names of the mesh's axes.
    pub fn axes(&self) -> &'static [&'static str] {
        &self.coordinates().axes()[..self.mesh().dimension]
    }

    pub fn regime(&self) -> Regime {
        self.physics.equation().regime
    }

    pub fn quantity(&self, value: C64) -> Quantity {
        Quantity::new(self.regime().number_kind(), value)
    }

    pub fn coefficient(&self, dof: usize) -> C64 {
        C64::new(self.parts[0][dof], self.parts.get(1).map_or(0.0, |part| part[dof]))
    }

    /// The value and its plain partial derivatives.
    pub fn jet(&self, location: Location) -> [C64; 4] {
        let add = |sum: [C64; 4], (dof, jet): (usize, [f64; 4])| {
            std::array::from_fn(|part| sum[part] + self.coefficient(dof) * jet[part])
        };
        self.space().basis_at(location).fold([C64::ZERO; 4], add)
    }

    fn probe(&self, at: Point, location: Location, times: &[f64]) -> Probe {
        let coordinates = self.coordinates();
        let mesh = self.mesh();
        let mut jet = self.jet(location);
        let u = self.quantity(jet[0]);
        // At a polar origin or a collapsed corner the gradient is a limit from inside.
        let mut beside = at;
        if (coordinates == Coordinates::Polar && at[0] <= 0.0) || !jet.iter().all(|part| part.is_finite()) {
            let reference = toward(location.reference, mesh.shapes[location.cell].centre(), 1e-7);
            jet = self.jet(Location { reference, ..location });
            beside = mesh.frame(location.cell, reference).position;
        }
        let factor = |axis: usize| Place::at(beside, 0.0).evaluate(&coordinates.gradient_factor(axis));
        let grad: Vec<Quantity> = (0..mesh.dimension).map(|axis| self.quantity(jet[1 + axis] * factor(axis))).collect();
        let oscillation = match self.regime() {
            Regime::Harmonic { omega } => {
                let moment = |&t: &f64| ProbeAtTime {
                    t,
                    u: u.at_angle(omega * t),
                    grad: grad.iter().map(|part| part.at_angle(omega * t)).collect(),
                };
                Some(Oscillation {
                    amplitude: u.amplitude(),
                    phase: u.phase(),
                    times: times.iter().map(moment).collect(),
                })
            }
            _ => None,
        };
        Probe { at: at[..mesh.dimension].to_vec(), u, grad, oscillation, physical: Vec::new(), fields: Vec::new() }
    }

    /// The same function's coefficients in another space, whose cells each lie inside one of this mesh's.
    pub fn coefficients_in(&self, target: &Space) -> Vec<Vec<f64>> {
        let same_mesh = Arc::ptr_eq(self.mesh(), &target.mesh);
        // The search tree is built once here, and not by each thread that finds it missing.
        if !same_mesh {
            self.space().locate(target.mesh.centre(0));
        }
        self.coefficients_from_parents(target, |cell| match same_mesh {
            true => Some(cell),
            false => self.space().locate(target.mesh.centre(cell)).map(|location| location.cell),
        })
    }

    /// The same, where `parent_of` knows which cell each of the other space's lies in.
    pub fn coefficients_from_parents(
        &self,
        target: &Space,
        parent_of: impl Fn(usize) -> Option<usize> + Sync,
    ) -> Vec<Vec<f64>> {
        let own = self.space();
        let mut hosts = vec![0; target.len()];
        target
            .cells
            .rows()
            .enumerate()
            .for_each(|(cell, dofs)| dofs.iter().for_each(|&dof| hosts[dof as usize] = cell));
        let parents: Vec<Option<usize>> = (0..target.mesh.cell_count()).into_par_iter().map(&parent_of).collect_vec();
        let coefficient = |dof: usize| {
            if let Some(global) = dof.checked_sub(target.function_count()) {
                return Some(self.coefficient(own.global(&target.globals[global]) as usize));
            }
            let cell = parents[hosts[dof]]?;
            if !self.is_scalar() {
                let functions =
                    own.vectors_at(Location { cell, reference: pull_back(&own.mesh, cell, target.points[dof])? });
                return Some(
                    functions
                        .map(|(other, vector)| self.coefficient(other) * dot(vector, target.edge_vector(dof)))
                        .sum(),
                );
            }
            let jet = |point: Point| Some(self.jet(Location { cell, reference: pull_back(&own.mesh, cell, point)? }));
            let point = target.points[dof];
            match target.derivatives.get(dof) {
                None => Some(jet(point)?[0]),
                Some(slope) if slope.axes < 3 => Some(jet(point)?[slope.axes] * slope.length),
                // The mixed derivative, by a central difference inside one polynomial.
                Some(slope) => {
                    let step = 1e-4 * (target.mesh.centre(hosts[dof])[1] - point[1]);
                    let [ahead, behind] = [step, -step].map(|step| jet([point[0], point[1] + step, 0.0]));
                    Some((ahead?[1] - behind?[1]) * (0.5 * slope.length / step))
                }
            }
        };
        let values: Vec<C64> =
            (0..target.len()).into_par_iter().map(|dof| coefficient(dof).unwrap_or_default()).collect_vec();
        (0..self.parts.len()).map(|part| values.iter().map(|value| [value.re, value.im][part]).collect()).collect()
    }
}
