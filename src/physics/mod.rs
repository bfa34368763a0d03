//! The physics that can be solved, each in a folder of its own, and what the analyses ask of one.

mod equation;
mod forms;
mod laplace;

pub mod magnetics;
mod monitor;
mod nodal_terms;
mod periodic;
pub mod scalar;
mod selector;
mod separate;
pub mod symbols;
mod system;
mod tables;
mod vocabulary;

pub use equation::{Equation, GivenFunction, GivenValues, NodalLoad, Prescribed, Regime};
pub use forms::{TermFilter, Terms};
pub use monitor::{Monitor, Monitors};
pub use nodal_terms::{InternalState, NodalSystem, NodalTerms};
pub use periodic::Periodic;
pub use selector::{Boundaries, Selector};
pub use separate::SeparatedLoads;
pub use system::System;
pub use tables::NamedTable;
pub use vocabulary::{Field, Listing, NAME, Signal, Total, Vocabulary};

use crate::error::{Result, refuse};
use crate::fem::{Errors, Norms, Space, State};
use crate::formula::Coefficient;
use crate::mesh::locate::Location;
use crate::mesh::matching::Matching;
use crate::mesh::{Facet, Mesh};
use crate::solver::History;
use crate::sparse::C64;

use std::sync::Arc;

/// The sin and cos parts of harmonic data. Otherwise the second is zero.
pub type Pair = [Coefficient; 2];

/// What to solve, in terms that hold for any mesh with the same regions and boundaries.
pub trait Physics: Send + Sync {
    fn discretise(self: Arc<Self>, mesh: &Arc<Mesh>) -> Result<Arc<dyn Discretised>>;

    fn vocabulary(&self) -> Vocabulary;

    /// The `name` of each boundary entry, as [`Boundaries`] counts them.
    fn entry_names(&self) -> Vec<Option<&str>>;

    /// What a user's formula calls each of the `totals`, and whether that is linear.
    fn total_names(&self) -> Vec<(String, bool)> {
        Vec::new()
    }

    /// Checks that need the physics' own data, beside those of [`Discretised::monitors`].
    fn monitors<'a>(&'a self, _equation: &'a Equation) -> Monitors<'a> {
        Vec::new()
    }

    /// The figures that every solve reports. It adds to `notes` what the user should know of them.
    fn totals(&self, _discretised: &dyn Discretised, _notes: &mut Vec<String>) -> Result<Vec<Total>> {
        Ok(Vec::new())
    }
}

/// A physics on one mesh. Its [`Equation`] is all that solving needs; the rest is for starting, checking and reporting.
pub trait Discretised: Send + Sync {
    fn equation(&self) -> &Equation;

    /// `state` binds the answer, whose `parts` are given too. `nodal_sinks` is the latent heat being taken up.
    fn measure(&self, state: &State, parts: &[Vec<f64>], nodal_sinks: &[(u32, f64)]) -> Result<Measures>;

    /// The inflow through each named boundary.
    fn fluxes(&self, _state: &State, _nodal_sinks: &[(u32, f64)]) -> Result<Vec<(String, C64)>> {
        Ok(Vec::new())
    }

    /// The norms of `parts - reference`.
    fn difference(&self, parts: &[Vec<f64>], reference: &[Vec<f64>]) -> Result<Errors>;

    /// What two answers of one problem must agree in, which is less than their coefficients where a gauge is free.
    fn comparable(&self, parts: &[Vec<f64>]) -> Result<Vec<f64>> {
        Ok(parts.concat())
    }

    /// Each cell's mean flux: three physical components for each part. Empty if there is no such thing.
    fn cell_fluxes(&self, _state: &State) -> Result<Vec<f64>> {
        Ok(Vec::new())
    }

    /// Each cell's squared error over the solution's squared energy norm. `recovery` is split where the material jumps.
    fn squared_errors(&self, _state: &State, _recovery: &Arc<Space>) -> Result<Vec<f64>> {
        refuse!("{}: these elements have no estimate of their error; remove [adapt]", self.equation().mesh().name)
    }

    fn periodic_matchings(&self) -> &[Matching] {
        &[]
    }

    /// Among the mesh's regions, the one whose data hold in a zone.
    fn region_of(&self, zone: usize) -> Option<usize>;

    /// `initial` gives `u` and its rate where nothing else does.
    fn initial_state(&self, initial: &[Coefficient; 2], time: f64) -> Result<InitialState>;

    /// A steady problem on the same basis, whose answer a transient run starts from unless it is given another start.
    fn steady_start(&self) -> Result<Option<Box<dyn Discretised>>> {
        Ok(None)
    }

    fn monitors<'a>(&'a self, tables: &'a [NamedTable]) -> Result<Monitors<'a>>;

    fn first_guesses(&self, state: &State) -> Result<Guesses<'_>>;

    fn facets_of(&self, boundaries: &Boundaries) -> Result<Vec<Facet>>;

    /// For each cell, a number that changes wherever the material jumps.
    fn material_classes(&self) -> Vec<u32> {
        self.equation().mesh().zones.clone()
    }

    /// Each terminal's name, and the problem with the same matrix in which that one alone is at 1.
    fn terminal_cases(&self) -> Result<Vec<(String, Box<dyn Discretised>)>> {
        Ok(Vec::new())
    }

    /// What the user should know of a probe there.
    fn probe_note(&self, _location: Location) -> Option<&'static str> {
        None
    }

    /// Present if the solution is known only up to a constant.
    fn free_level(&self) -> Result<Option<FreeLevel>> {
        Ok(None)
    }

    /// Where the level is free: refuses data whose `imbalance`, one for each part, discretisation does not explain, and
    /// gives a note on one that it does.
    fn check_balance(&self, _imbalance: &[f64], _state: &State) -> Result<Option<String>> {
        Ok(None)
    }

    /// Whether `A(u)` is singular, and only the sources' dependence on `u` can fix the level.
    fn only_sources_fix_level(&self) -> bool {
        false
    }
}

pub struct Measures {
    pub integral: C64,
    pub norms: Norms,
    pub fluxes: Vec<(String, C64)>,
    /// The value of each floating conductor.
    pub floating: Vec<(String, C64)>,
    pub errors: Option<Errors>,
}

/// What picks one answer of a pure Neumann problem.
pub struct FreeLevel {
    /// The integral of each unknown's function, over the whole volume.
    pub shares: Vec<f64>,
    /// The unknowns of the constant 1.
    pub constant: Vec<f64>,
    /// The mean of each part of the answer.
    pub means: Vec<f64>,
    /// What flows out of one cell flows into the next, so that the equations sum to the net source.
    pub conservative: bool,
}

pub struct InitialState {
    /// With the Dirichlet data in place.
    pub history: History,
    pub internal: InternalState,
    pub note: Option<String>,
}

/// First guesses for a steady nonlinear problem, the best first.
pub struct Guesses<'a> {
    pub candidates: Vec<Guess<'a>>,
    /// The net source has one sign for every uniform `u`.
    pub never_balances: bool,
}

pub struct Guess<'a> {
    pub description: String,
    /// Called only if the guess is needed.
    pub coefficients: Box<dyn Fn() -> Result<Vec<f64>> + 'a>,
}

impl<'a> Guess<'a> {
    pub fn uniform(equation: &'a Equation, level: f64) -> Self {
        let description = format!("u = {}", crate::text::show_number(level, 4));
        Self { description, coefficients: Box::new(move || Ok(equation.space().constant(level))) }
    }
}
