//! One scalar unknown: heat conduction, electrostatics, diffusion, sound, and a magnetic potential in 2D.

mod checks;
mod contact;
mod dirichlet;
mod estimate;
mod floating;
mod flux;
mod g;
mod guess;
mod initial;
mod kinks;
mod latent;
mod manufacture;
mod measure;
mod model;
mod names;
mod pure_neumann;
mod setup;
mod streamline;
mod terminals;
mod terms;

pub use contact::Contact;
pub use floating::Floating;
pub use latent::Latent;
pub use model::{
    BoundaryEntry, Condition, Drive, Elements, Interpolated, Material, Model, Nodal, NodalValues, PointSource, Scheme,
};
pub use names::rate_of;
pub use terminals::Terminal;

use super::{
    Boundaries, Discretised, Equation, FreeLevel, Guesses, InitialState, Measures, Monitors, NamedTable, Physics,
    Vocabulary,
};
use crate::error::Result;
use crate::fem::{Coordinates, Domain, Errors, Patch, Space, State};
use crate::formula::{Coefficient, Symbol};
use crate::mesh::locate::Location;
use crate::mesh::matching::Matching;
use crate::mesh::{Facet, Mesh};
use crate::sparse::C64;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// The interpolants of the sin and cos parts of `g`.
const G_PARTS: [Symbol; 2] = [Symbol::function("g"), Symbol::function("g_cos")];

/// What a group of cells or facets is for.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Role {
    Cells,
    Boundary {
        entry: usize,
        placement: Placement,
    },
    /// One side of each border between materials.
    Interface,
    /// The first side of a contact.
    Contact(usize),
    Periodic,
}

/// Where the facets of a boundary entry lie, as far as that changes their terms.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Placement {
    Plain,
    /// Inside the body. That matters only where the data are manufactured.
    Inner,
    /// On a contact, on the side that the mesh gives. Each side takes half of a source.
    OnContact,
    /// On the other side of that contact.
    BehindContact,
}

impl Placement {
    fn is_on_contact(self) -> bool {
        matches!(self, Self::OnContact | Self::BehindContact)
    }
}

/// A model on a mesh.
pub struct Scalar {
    model: Arc<Model>,
    equation: Equation,
    /// The Dirichlet, floating and periodic facets, which add nothing to the equation.
    held: Arc<Domain>,
    /// What later entries leave of each boundary entry.
    entry_facets: Vec<Vec<Facet>>,
    /// For each facet of an entry that lies on a contact, the same facet as the cells on the other side have it.
    behind_contacts: FxHashMap<Facet, Vec<Facet>>,
    matchings: Vec<Matching>,
    latent_heat: Option<Arc<latent::LatentHeat>>,
    /// A basis function of each floating conductor.
    floating: Vec<u32>,
    /// The last nodal loads are what flows in through this many floating boundaries.
    floating_boundaries: usize,
    /// By group, of either domain.
    roles: Vec<Role>,
}

impl Physics for Model {
    fn discretise(self: Arc<Self>, mesh: &Arc<Mesh>) -> Result<Arc<dyn Discretised>> {
        Ok(Arc::new(Scalar::new(self, mesh)?))
    }

    fn vocabulary(&self) -> Vocabulary {
        self.names()
    }

    fn entry_names(&self) -> Vec<Option<&str>> {
        self.boundaries.iter().map(|entry| entry.name.as_deref()).collect()
    }
}

impl Scalar {
    fn space(&self) -> &Arc<Space> {
        self.equation.space()
    }

    fn material(&self, patch: &Patch) -> &Material {
        &self.model.materials[patch.zone]
    }

    /// The condition that holds on a patch of either domain, if it is a boundary's.
    fn condition(&self, patch: &Patch) -> Option<Condition> {
        let Role::Boundary { entry, placement } = self.roles[patch.group] else { return None };
        Some(self.model.condition(entry, self.material(patch), placement))
    }

    /// The formulas that a patch's terms are made from.
    fn formulas_on(&self, patch: &Patch) -> Vec<Coefficient> {
        if let Role::Contact(contact) = self.roles[patch.group] {
            return vec![self.model.contacts[contact].conductance.clone()];
        }
        match self.condition(patch) {
            Some(condition) => condition.coefficients().into_iter().cloned().collect(),
            None => self.model.coefficients(self.material(patch)).filter(|_| patch.is_cell()).cloned().collect(),
        }
    }
}

impl Discretised for Scalar {
    fn equation(&self) -> &Equation {
        &self.equation
    }

    fn measure(&self, state: &State, parts: &[Vec<f64>], nodal_sinks: &[(u32, f64)]) -> Result<Measures> {
        let (measures, fluxes) = rayon::join(|| self.integral_and_norms(parts), || self.fluxes(state, nodal_sinks));
        let (integral, norms) = measures?;
        let integral = self.model.regime.field().get(&integral, 0);
        let value = |dof: u32| C64::new(parts[0][dof as usize], parts.get(1).map_or(0.0, |part| part[dof as usize]));
        let floating =
            self.model.floating.iter().zip(&self.floating).map(|(own, &dof)| (own.name.clone(), value(dof))).collect();
        Ok(Measures { integral, norms, fluxes: fluxes?, floating, errors: self.errors(parts, state.time)? })
    }

    fn fluxes(&self, state: &State, nodal_sinks: &[(u32, f64)]) -> Result<Vec<(String, C64)>> {
        if self.model.reports_fluxes { self.boundary_fluxes(state, nodal_sinks) } else { Ok(Vec::new()) }
    }

    fn squared_errors(&self, state: &State, recovery: &Arc<Space>) -> Result<Vec<f64>> {
        Scalar::squared_errors(self, state, recovery)
    }

    fn periodic_matchings(&self) -> &[Matching] {
        &self.matchings
    }

    fn facets_of(&self, boundaries: &Boundaries) -> Result<Vec<Facet>> {
        boundaries.facets(self.equation.mesh(), self.model.coordinates, &self.entry_facets)
    }

    fn material_classes(&self) -> Vec<u32> {
        self.classes_of_cells()
    }

    fn terminal_cases(&self) -> Result<Vec<(String, Box<dyn Discretised>)>> {
        if self.model.terminals.is_empty() {
            return Ok(Vec::new());
        }
        let names = self.model.terminals.iter().map(|terminal| terminal.name.clone());
        Ok(names.zip(terminals::cases(self)?.into_iter().map(|case| Box::new(case) as _)).collect())
    }

    fn difference(&self, parts: &[Vec<f64>], reference: &[Vec<f64>]) -> Result<Errors> {
        let less_reference =
            |(part, reference): (&Vec<f64>, &Vec<f64>)| crate::sparse::plus_scaled(part, -1.0, reference);
        let differences: Vec<Vec<f64>> = parts.iter().zip(reference).map(less_reference).collect();
        Ok(Errors::new(self.space(), self.integral_and_norms(&differences)?.1, parts, reference))
    }

    fn cell_fluxes(&self, state: &State) -> Result<Vec<f64>> {
        if self.model.reports_fluxes { self.mean_fluxes(state) } else { Ok(Vec::new()) }
    }

    fn region_of(&self, zone: usize) -> Option<usize> {
        self.model.materials[zone].region
    }

    fn initial_state(&self, initial: &[Coefficient; 2], time: f64) -> Result<InitialState> {
        initial::state(self, initial, time)
    }

    fn steady_start(&self) -> Result<Option<Box<dyn Discretised>>> {
        let Some(model) = self.model.with_impressed_flux_alone() else { return Ok(None) };
        Ok(Some(Box::new(Scalar::new(Arc::new(model), &self.space().mesh)?)))
    }

    fn monitors<'a>(&'a self, tables: &'a [NamedTable]) -> Result<Monitors<'a>> {
        Ok(vec![Box::new(checks::Checks::new(self, tables)?)])
    }

    fn first_guesses(&self, state: &State) -> Result<Guesses<'_>> {
        guess::from_data(self, state)
    }

    fn probe_note(&self, Location { cell, .. }: Location) -> Option<&'static str> {
        let mesh = self.equation.mesh();
        let at_origin =
            self.model.coordinates == Coordinates::Polar && mesh.cell_points(cell).any(|point| point[0] == 0.0);
        (at_origin && mesh.shapes[cell].is_simplex()).then_some(
            "is in a triangle at the polar origin, whose gradient along phi does not converge; use quadrilaterals",
        )
    }

    fn free_level(&self) -> Result<Option<FreeLevel>> {
        pure_neumann::free_level(self)
    }

    fn check_balance(&self, imbalance: &[f64], state: &State) -> Result<Option<String>> {
        pure_neumann::check_balance(self, imbalance, state)
    }

    fn only_sources_fix_level(&self) -> bool {
        pure_neumann::only_sources_fix_it(self)
    }
}
