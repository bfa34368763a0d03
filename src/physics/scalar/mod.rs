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
    BoundaryEntry, Condition, Elements, GlobalUnknown, Interpolated, Material, Model, Nodal, NodalValues, PointSource,
    Scheme, Voltage,
};
pub use names::rate_of;
pub use terminals::Terminal;

use super::{
    Discretised, Equation, ErrorEstimator, Guesses, InitialState, LevelAnalysis, Measures, Monitors, NamedTable,
    Physics, TerminalCase, Vocabulary, Words,
};
use crate::error::{Cause, Result};
use crate::fem::{Bindings, Domain, Errors, Patch, Space};
use crate::formula::{Coefficient, Symbol};
use crate::mesh::{Facet, Mesh};
use crate::sparse::{C64, plus_scaled};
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
    constrained: Arc<Domain>,
    /// For each facet of an entry that lies on a contact, the same facet as the cells on the other side have it.
    behind_contacts: FxHashMap<Facet, Vec<Facet>>,

    latent_heat: Option<Arc<latent::LatentHeat>>,
    /// A basis function of each floating conductor.
    floating: Vec<u32>,
    /// The last nodal loads are what flows in through this many floating boundaries.
    floating_boundaries: usize,
    /// By group, of either domain.
    roles: Vec<Role>,
}

fn remedy(cause: Cause) -> Option<&'static str> {
    match cause {
        Cause::Contrast => Some("lower the contrast in lambda, or make a nearly perfect conductor `floating`"),
        Cause::Rounding => Some(
            "check that a boundary, gamma or sigma fixes u in every part; if so, lower the contrast in lambda, make a nearly \
 perfect conductor `floating`, or use fewer cells of a higher order",
        ),
        Cause::Singular => {
            Some("check that lambda is positive, and that a boundary, gamma or sigma fixes u in every part")
        }
        Cause::NoLowestEigenvalue => Some("give `modes.near`, or give chi to every part in which gamma is negative"),
        Cause::IndefiniteMass => Some("make chi positive"),
        Cause::Runaway => Some("try a weaker source"),
        _ => None,
    }
}

impl Physics for Model {
    fn discretise(self: Arc<Self>, mesh: &Arc<Mesh>) -> Result<Arc<dyn Discretised>> {
        Ok(Arc::new(Scalar::new(self, mesh)?))
    }

    fn with_order(&self, order: usize) -> Option<Arc<dyn Physics>> {
        Some(Arc::new(Self { scheme: self.scheme.plain(order), ..self.clone() }))
    }

    fn vocabulary(&self) -> Vocabulary {
        self.names()
    }

    fn words(&self) -> Words {
        let range = if self.regime.is_harmonic() { "amplitude" } else { "range" };
        Words { range, unit: "", main_field: None, remedy }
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
            None if patch.is_cell() => self.model.coefficients(self.material(patch)).cloned().collect(),
            None => Vec::new(),
        }
    }
}

impl Discretised for Scalar {
    fn equation(&self) -> &Equation {
        &self.equation
    }

    fn measure(&self, state: &Bindings, parts: &[Vec<f64>], nodal_sinks: &[(u32, f64)]) -> Result<Measures> {
        let fluxes =
            || if self.model.reports_fluxes { self.boundary_fluxes(state, nodal_sinks) } else { Ok(Vec::new()) };
        let (measures, fluxes) = rayon::join(|| self.integral_and_norms(parts), fluxes);
        let (integral, norms) = measures?;
        let integral = self.model.regime.number_kind().get(&integral, 0);
        let value = |dof: u32| C64::new(parts[0][dof as usize], parts.get(1).map_or(0.0, |part| part[dof as usize]));
        let floating =
            self.model.floating.iter().zip(&self.floating).map(|(own, &dof)| (own.name.clone(), value(dof))).collect();
        Ok(Measures { integral, norms, fluxes: fluxes?, floating, errors: self.errors(parts, state.time)? })
    }

    fn difference(&self, parts: &[Vec<f64>], reference: &[Vec<f64>]) -> Result<Errors> {
        let differences: Vec<Vec<f64>> =
            parts.iter().zip(reference).map(|(part, reference)| plus_scaled(part, -1.0, reference)).collect();
        Ok(Errors::new(self.space(), self.integral_and_norms(&differences)?.1, parts, reference))
    }

    fn monitors<'a>(&'a self, tables: &'a [NamedTable]) -> Result<Monitors<'a>> {
        Ok(vec![Box::new(checks::Checks::new(self, tables)?)])
    }

    fn cell_fluxes(&self, state: &Bindings) -> Result<Vec<f64>> {
        if self.model.reports_fluxes { self.mean_fluxes(state) } else { Ok(Vec::new()) }
    }

    fn material_classes(&self) -> Vec<u32> {
        self.classes_of_cells()
    }

    fn initial_state(&self, initial: &[Coefficient; 2], time: f64) -> Result<InitialState> {
        initial::state(self, initial, time)
    }

    fn steady_start(&self) -> Result<Option<Box<dyn Discretised>>> {
        let Some(model) = self.model.with_impressed_flux_alone() else { return Ok(None) };
        Ok(Some(Box::new(Scalar::new(Arc::new(model), &self.space().mesh)?)))
    }

    fn first_guesses(&self, state: &Bindings) -> Result<Guesses<'_>> {
        guess::from_data(self, state)
    }

    fn terminal_cases(&self) -> Result<Vec<Box<dyn TerminalCase>>> {
        terminals::cases(self)
    }

    fn level_analysis(&self) -> Option<&dyn LevelAnalysis> {
        Some(self)
    }

    fn error_estimator(&self) -> Option<&dyn ErrorEstimator> {
        Some(self)
    }
}
