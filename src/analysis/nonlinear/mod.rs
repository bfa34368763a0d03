//! Newton's method and simple iteration, both as corrections driven by the residual of the nonlinear system.

mod failure;
mod iteration;
mod linear_part;
mod search;
mod stopping;
mod system;

pub use system::Iterate;

use super::equation_solver::EquationSolver;
use super::report::NonlinearReport;

use crate::error::{Error, ErrorKind, Result};
use crate::fem::{Bindings, Integrand};
use crate::formula::Coefficient;
use failure::explain;

use crate::physics::symbols::{LIFT, U};
use crate::physics::{Discretised, Guess, InternalState, TermFilter};

use crate::solver::Deadline;
use crate::sparse::largest;
use iteration::Iteration;
use linear_part::LinearPart;

use stopping::Stopping;
use system::NonlinearSystem;

#[derive(Clone, Debug)]
pub struct NonlinearOptions {
    pub newton: bool,
    /// A fixed factor, or `None` for a line search.
    pub relaxation: Option<f64>,
    /// The first guess of a steady problem, or `None` for one that the data suggest.
    pub initial: Option<Coefficient>,
    pub tolerance: f64,
    pub max_iterations: usize,
}

impl NonlinearOptions {
    pub fn name(&self) -> &'static str {
        if self.newton { "newton" } else { "picard" }
    }
}

/// Where an iteration starts.
pub enum Start<'s> {
    Guess(&'s [f64]),
    /// The last time step's answer. In this step each internal variable changes at `rate * value + history`.
    LastStep {
        u: &'s [f64],
        internal: &'s InternalState,
        rate: f64,
        history: Vec<f64>,
    },
}

pub struct Nonlinear<'a> {
    options: &'a NonlinearOptions,
    deadline: Deadline,
    linear: Option<LinearPart>,
    /// Of all but the linear part.
    residual: Integrand,
    matrix: Integrand,
    /// What has been seen that speaks against there being a solution.
    evidence: Option<&'static str>,
    /// The largest relative residual and estimated error of the answers that were taken at the rounding floor.
    floor: Option<[f64; 2]>,
    pub report: NonlinearReport,
}

impl<'a> Nonlinear<'a> {
    pub fn new(physics: &dyn Discretised, options: &'a NonlinearOptions, deadline: Deadline) -> Self {
        let equation = physics.equation();
        let linear = LinearPart::of(equation);
        let filter = if linear.is_some() { TermFilter::Nonlinear } else { TermFilter::All };
        let matrix = match options.newton {
            true => equation.jacobian(filter),
            false if physics.level_analysis().is_some_and(|level| level.only_sources_fix_level()) => {
                equation.matrix_with_source_slope(filter)
            }
            false => equation.matrix_of(filter),
        };
        Self {
            options,
            deadline,
            linear,
            residual: equation.residual_and_right_side(filter),
            matrix,
            evidence: None,
            floor: None,
            report: NonlinearReport { method: options.name(), ..Default::default() },
        }
    }

    pub fn note(&self) -> Option<String> {
        self.floor.map(|[residual, error]| {
            format!(
                "rounding keeps the nonlinear residual at {residual:.1e}, above the tolerance; the error of u is estimated at {error:.0e} of its variation"
            )
        })
    }

    /// `near` is an answer on a coarser mesh, if there is one.
    pub fn solve_steady(
        &mut self,
        solving: &mut EquationSolver,
        state: &Bindings,
        near: Option<&[f64]>,
    ) -> Result<Iterate> {
        let equation = solving.equation;
        let space = solving.equation.space();
        let given = match (near, &self.options.initial) {
            (Some(near), _) => Some(near.to_vec()),
            (None, Some(initial)) => Some(space.interpolant(initial, 0.0)?),
            (None, None) => None,
        };
        let Some(pure_neumann) = &solving.pure_neumann else {
            return match given {
                Some(guess) if largest(&guess) > 0.0 => self.solve(solving, state, Start::Guess(&guess)),
                Some(_) => {
                    self.solve_from_any(solving, state, &[0.0, 1.0].map(|level| Guess::uniform(equation, level)))
                }
                None => {
                    let guesses = solving.physics.first_guesses(state)?;
                    self.evidence = guesses.never_balances.then_some("the sources and losses balance at no uniform u");
                    self.solve_from_any(solving, state, &guesses.candidates)
                }
            };
        };
        let mut guess = given.unwrap_or_else(|| space.constant(0.0));
        let conservative = pure_neumann.is_conservative();
        pure_neumann.centre(equation.constraints(), &mut guess);
        let check_balance = |solving: &mut EquationSolver, u: &[f64]| {
            let state = state.with(U, u);
            let mut residual = solving.assemble(&equation.residual(), &state)?.vectors;
            solving.balance(&mut residual, &state)
        };
        // Unless the equations sum to the net source, only their solution shows whether the data balance.
        if conservative {
            check_balance(solving, &guess)?;
        }
        let answer = self.solve(solving, state, Start::Guess(&guess))?;
        if !conservative {
            check_balance(solving, &answer.u)?;
        }
        Ok(answer)
    }

    /// Tries one guess after another. If all fail, the error is the first one's.
    fn solve_from_any(&mut self, solving: &mut EquationSolver, state: &Bindings, guesses: &[Guess]) -> Result<Iterate> {
        let mut first_error = None;
        for guess in guesses {
            let coefficients = (guess.coefficients)()?;
            self.report.iterations = 0;
            match self.solve(solving, state, Start::Guess(&coefficients)) {
                Ok(answer) => {
                    let [first, last] = [&guesses[0].description, &guess.description];
                    if first_error.is_some() {
                        solving.notes.push(format!("the iteration failed from {first} and started again from {last}"));
                    }
                    return Ok(answer);
                }
                Err(error) if error.kind() == ErrorKind::Gpu || self.deadline.passed() => return Err(error),
                Err(error) => first_error = first_error.or(Some(error)),
            }
            if self.report.iterations >= self.options.max_iterations {
                break;
            }
            solving.forget_failures();
        }
        Err(first_error.expect("there is always a guess"))
    }

    /// Iterates from the free part of the start.
    pub fn solve(&mut self, solving: &mut EquationSolver, state: &Bindings, start: Start) -> Result<Iterate> {
        let equation = solving.equation;
        let (guess, last_step) = match start {
            Start::Guess(guess) => (guess, None),
            Start::LastStep { u, .. } => (u, Some(u)),
        };
        let fixed = equation.lift(state.time)?.remove(0);
        let mut u = fixed.clone();
        equation.constraints().add(&equation.constraints().restrict(guess), 1, &mut u);
        let (nodal, internal) = match (&equation.nodal_terms, start) {
            (None, _) => (None, InternalState::default()),
            (Some(terms), Start::Guess(_)) => {
                let internal = terms.state_for(&u);
                (Some(terms.in_system(0.0, vec![0.0; internal.values.len()])), internal)
            }
            (Some(terms), Start::LastStep { internal, rate, history, .. }) => {
                let nodal = terms.in_system(rate, history);
                let mut internal = internal.clone();
                nodal.follow_dirichlet_values(&mut internal, &u);
                (Some(nodal), internal)
            }
        };
        if let Some(linear) = &mut self.linear {
            linear.forget_base();
        }
        let mut system = NonlinearSystem {
            solving,
            linear: self.linear.as_mut(),
            residual: &self.residual,
            matrix: &self.matrix,
            state: state.with(LIFT, &fixed),
            nodal,
            scaling: None,
        };
        let first = system.evaluate(u, internal).map_err(|error| match last_step {
            None => Error::input(format!("{error} (if the first guess of u is the cause, set `nonlinear.initial`)")),
            Some(_) => error,
        })?;
        // With chi, an error in the change is one in the rate, and builds up over the steps.
        let change_share = self.options.tolerance * if system.solving.equation.has_inertia() { 1.0 } else { 100.0 };
        self.report.history.clear();
        let mut iteration = Iteration {
            options: self.options,
            stopping: Stopping::new(self.options.max_iterations, last_step.map(|_| change_share * first.norm)),
            report: &mut self.report,
            fixed: &fixed,
            last_step,
            matrix: None,
            not_convex: false,
            floor: None,
        };
        let outcome = iteration.run(&mut system, first, self.deadline)?;
        let Iteration { not_convex, floor, .. } = iteration;
        if let Some([residual, error]) = floor {
            let worst = self.floor.unwrap_or_default();
            self.floor = Some([residual.max(worst[0]), error.max(worst[1])]);
        }
        let evidence =
            self.evidence.or(not_convex.then_some("a source rises with u faster than it can be carried off"));
        outcome.map_err(|failure| {
            let error = explain(&failure, self.options, &self.report.history, evidence);
            error.with("nonlinear", &self.report).with("solver", system.solving.solver.report())
        })
    }
}
