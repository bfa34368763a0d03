//! The physics that can be solved, each in a folder of its own, and what the analyses ask of one.

mod discretised;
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
mod words;

pub use discretised::{
    ConstantNullSpace, Discretised, ErrorEstimator, Guess, Guesses, InitialState, LevelAnalysis, Measures, TerminalCase,
};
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
pub use words::Words;

use crate::error::Result;
use crate::formula::Coefficient;
use crate::mesh::Mesh;
use std::sync::Arc;

/// The sin and cos parts of harmonic data. Otherwise the second is zero.
pub type Pair = [Coefficient; 2];

/// What to solve, in terms that hold for any mesh with the same regions and boundaries. A physics brings its terms, its
/// figures and its words. Nothing that solves or reports names one.
pub trait Physics: Send + Sync {
    /// Its terms on a mesh.
    fn discretise(self: Arc<Self>, mesh: &Arc<Mesh>) -> Result<Arc<dyn Discretised>>;

    /// The same problem with plain elements of this order, and with nothing lumped or interpolated. `None` if it has none.
    fn with_order(&self, order: usize) -> Option<Arc<dyn Physics>>;

    /// The names that a user's results and fields may use.
    fn vocabulary(&self) -> Vocabulary;

    fn words(&self) -> Words;

    /// The `name` of each boundary entry, as [`Boundaries`] counts them.
    fn entry_names(&self) -> Vec<Option<&str>>;

    /// What a user's formula calls each of the `totals`, and whether that is linear in the solution.
    fn total_names(&self) -> Vec<(String, bool)> {
        Vec::new()
    }

    /// The figures that every solve reports. It adds to `notes` what the user should know of them.
    fn totals(&self, _equation: &Equation, _notes: &mut Vec<String>) -> Result<Vec<Total>> {
        Ok(Vec::new())
    }

    /// Checks that need the physics' own data, beside those of [`Discretised::monitors`].
    fn monitors<'a>(&'a self, _equation: &'a Equation) -> Monitors<'a> {
        Vec::new()
    }
}
