//! What the analyses ask of a physics on one mesh.

use super::{Equation, InternalState, Monitors, NamedTable};
use crate::error::Result;
use crate::fem::{Bindings, Errors, Norms, Space};
use crate::formula::Coefficient;
use crate::solver::History;
use crate::sparse::C64;
use std::sync::Arc;

/// A physics on one mesh. Its [`Equation`] is all that solving needs, and the next three methods are for reporting. The rest
/// have defaults that suit a plain problem.
pub trait Discretised: Send + Sync {
    fn equation(&self) -> &Equation;

    /// `state` binds the answer, whose `parts` are given too. `nodal_sinks` is what the nodal terms take.
    fn measure(&self, state: &Bindings, parts: &[Vec<f64>], nodal_sinks: &[(u32, f64)]) -> Result<Measures>;

    /// The norms of `parts - reference`.
    fn difference(&self, parts: &[Vec<f64>], reference: &[Vec<f64>]) -> Result<Errors>;

    fn monitors<'a>(&'a self, tables: &'a [NamedTable]) -> Result<Monitors<'a>>;

    /// What two answers of one problem must agree in, which is less than their coefficients where a gauge is free.
    fn comparable(&self, parts: &[Vec<f64>]) -> Result<Vec<f64>> {
        Ok(parts.concat())
    }

    /// Each cell's mean flux: three physical components for each part. Empty if there is no such thing.
    fn cell_fluxes(&self, _state: &Bindings) -> Result<Vec<f64>> {
        Ok(Vec::new())
    }

    /// For each cell, a number that changes wherever the material jumps.
    fn material_classes(&self) -> Vec<u32> {
        self.equation().mesh().zones.clone()
    }

    /// The start of a transient run. `initial` gives `u` and its rate where nothing else does.
    fn initial_state(&self, _initial: &[Coefficient; 2], time: f64) -> Result<InitialState> {
        let u = self.equation().lift(time)?.remove(0);
        let at_rest = vec![0.0; u.len()];
        Ok(InitialState {
            history: History::new(u, at_rest.clone(), at_rest),
            internal: InternalState::default(),
            note: None,
        })
    }

    /// A steady problem on the same basis, whose answer a transient run starts from unless it is given another start.
    fn steady_start(&self) -> Result<Option<Box<dyn Discretised>>> {
        Ok(None)
    }

    fn first_guesses(&self, _state: &Bindings) -> Result<Guesses<'_>> {
        Ok(Guesses { candidates: vec![Guess::uniform(self.equation(), 0.0)], never_balances: false })
    }

    /// The problems whose inflows are the columns of the matrix between terminals.
    fn terminal_cases(&self) -> Result<Vec<Box<dyn TerminalCase>>> {
        Ok(Vec::new())
    }

    /// Present if a constant might be added to the solution.
    fn level_analysis(&self) -> Option<&dyn LevelAnalysis> {
        None
    }

    /// Present if it can estimate its error from one solution.
    fn error_estimator(&self) -> Option<&dyn ErrorEstimator> {
        None
    }
}

/// A problem with the same matrix as another, in which one terminal is at 1 and all other data are zero.
pub trait TerminalCase: Send + Sync {
    /// Of the terminal that is at 1.
    fn name(&self) -> &str;

    fn equation(&self) -> &Equation;

    /// What flows in through each terminal, in their order.
    fn inflows(&self, u: &[f64]) -> Result<Vec<f64>>;
}

/// Whether anything fixes the level of the solution, and what follows if nothing does.
pub trait LevelAnalysis {
    /// Present if the solution is known only up to a constant.
    fn constant_null_space(&self) -> Result<Option<ConstantNullSpace>>;

    /// Where the level is free: refuses data whose `imbalance`, one for each part, discretisation does not explain, and
    /// gives a note on one that it does.
    fn check_balance(&self, imbalance: &[f64], state: &Bindings) -> Result<Option<String>>;

    /// Whether `A(u)` is singular, and only the sources' dependence on `u` can fix the level.
    fn only_sources_fix_level(&self) -> bool;
}

pub trait ErrorEstimator {
    /// Each cell's squared error over the solution's squared energy norm. `recovery` is split where the material jumps.
    fn squared_errors(&self, state: &Bindings, recovery: &Arc<Space>) -> Result<Vec<f64>>;

    /// The cells whose quadrature misses some of a steady problem's data, each with its contribution to the squared relative
    /// error of that quadrature.
    fn missed_data(&self, state: &Bindings) -> Vec<(usize, f64)>;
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
pub struct ConstantNullSpace {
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
