//! Newton's method and simple iteration, both as corrections driven by the residual of the nonlinear system.

mod step;

use super::equations::Equations;
use super::report::NonlinearReport;
use crate::error::{Error, ErrorKind, Result};
use crate::fem::{Discretisation, Integrand, State, Wanted};
use crate::formula::Expr;
use crate::model::Coefficient;
use crate::model::variables::Function;
use crate::progress::{self, Level};
use crate::solver::Deadline;
use crate::sparse::{Matrix, largest};
use step::Step;

/// Iterations without a new lowest residual that count as stagnation.
const PATIENCE: usize = 30;

#[derive(Clone, Debug)]
pub struct NonlinearOptions {
    pub newton: bool,
    /// A fixed factor, or `None` for a line search.
    pub relaxation: Option<f64>,
    /// The first guess, of a steady problem.
    pub initial: Coefficient,
    pub tolerance: f64,
    pub max_iterations: usize,
}

impl NonlinearOptions {
    pub fn name(&self) -> &'static str {
        if self.newton { "newton" } else { "picard" }
    }
}

pub struct Nonlinear<'a> {
    options: &'a NonlinearOptions,
    deadline: Deadline,
    residual: Integrand<'a>,
    matrix: Integrand<'a>,
    pub report: NonlinearReport,
}

impl<'a> Nonlinear<'a> {
    pub fn new(of: &'a Discretisation, options: &'a NonlinearOptions, deadline: Deadline) -> Self {
        let matrix = match options.newton {
            true => Wanted::Jacobian,
            false if of.only_sources_fix_level() => Wanted::MatrixAndSourceSlope,
            false => Wanted::Matrix,
        };
        Self {
            options,
            deadline,
            residual: Integrand::of_equation(of, Wanted::ResidualAndRightSide),
            matrix: Integrand::of_equation(of, matrix),
            report: NonlinearReport { method: options.name(), ..Default::default() },
        }
    }

    pub fn solve_steady(&mut self, equations: &mut Equations<'a>, state: State) -> Result<Vec<f64>> {
        let of = equations.of;
        let mut guess = of.space.interpolate(&self.options.initial, &of.space.all_sites(), 0.0)?;
        let Some(floating) = &equations.floating else { return self.solve_from_any_level(equations, state, &guess) };
        floating.centre(of, &mut guess);
        let check_balance = |equations: &mut Equations, u: &[f64]| {
            let state = state.with(Function::U, u);
            let mut residual = equations.assemble(&Integrand::of_equation(of, Wanted::Residual), &state)?.vectors;
            equations.balance(&mut residual, &state)
        };
        // Unless the equations sum to the net source, only their solution shows whether the data balance.
        if of.is_conservative() {
            check_balance(equations, &guess)?;
        }
        let u = self.solve(equations, state, &guess, false)?;
        if !of.is_conservative() {
            check_balance(equations, &u)?;
        }
        Ok(u)
    }

    /// Terms such as radiation have no slope at zero, so where the matrix is singular at a guess of zero, this tries 1.
    fn solve_from_any_level(&mut self, equations: &mut Equations<'a>, state: State, guess: &[f64]) -> Result<Vec<f64>> {
        let of = equations.of;
        let error = match self.solve(equations, state, guess, false) {
            Err(error) if error.kind() == ErrorKind::NoSolution && largest(guess) == 0.0 => error,
            outcome => return outcome,
        };
        // Without Dirichlet data, rounding may hide that the first matrix was singular.
        if self.report.history.len() > 1 && of.constraints.count < of.space.len() {
            return Err(error);
        }
        equations.solver.forget_failures();
        equations.notes.push("the iteration failed from u = 0 and started again from u = 1".to_owned());
        let ones: Vec<f64> = (0..guess.len()).map(|dof| f64::from(of.space.is_value(dof))).collect();
        self.report.iterations = 0;
        self.solve(equations, state, &ones, false).map_err(|_| error)
    }

    /// Iterates from the free part of `guess`.
    pub fn solve(
        &mut self,
        equations: &mut Equations<'a>,
        state: State,
        guess: &[f64],
        is_time_step: bool,
    ) -> Result<Vec<f64>> {
        let of = equations.of;
        let fixed = equations.boundary_values(state.time, Expr::clone)?.remove(0);
        let mut u = fixed.clone();
        of.constraints.add(1.0, &of.constraints.restrict(guess.iter().copied()), 1, &mut u);
        let first_size = largest(&u);
        let mut step =
            Step { equations, residual: &self.residual, state: state.with(Function::Second, &fixed), scaling: None };
        let at_first_guess = |error: Error| {
            Error::input(format!("{error} (if the first guess of u is the cause, set `nonlinear.initial`)"))
        };
        let mut trial = step.evaluate(u).map_err(|error| if is_time_step { error } else { at_first_guess(error) })?;
        let (mut matrix, mut lowest): (Option<Matrix>, _) = (None, (f64::MAX, 0));
        let (tolerance, mut last_residual) = (self.options.tolerance, f64::MAX);
        // With chi, an error in the change is one in the rate, and builds up over the steps.
        let has_chi = self.residual.variables & Function::AccelerationHistory.all() != 0;
        let change_goal = tolerance * trial.size * if has_chi { 1.0 } else { 100.0 };
        self.report.history.clear();
        let failure = loop {
            // A solution of zero has no scale of its own, so iterates that vanish are replaced by it.
            if largest(&trial.u) < tolerance * first_size
                && let Some(zero) = step.evaluate(fixed.clone()).ok().filter(|zero| zero.size == 0.0)
            {
                trial = zero;
            }
            // A solution may pass through zero in time, and then the last step gives it its size.
            let last = |dof: usize| if is_time_step { guess[dof].abs() } else { 0.0 };
            let sizes: Vec<f64> = trial.u.iter().enumerate().map(|(dof, value)| value.abs().max(last(dof))).collect();
            let terms =
                matrix.as_ref().map_or(0.0, |matrix| matrix.term_size(&of.constraints.restrict(sizes.iter().copied())));
            let (relative, done) = (trial.relative(terms), self.report.history.len());
            self.report.history.push(relative);
            self.report.iterations = self.report.iterations.max(done);
            progress::report(Level::Nonlinear, || format!("{} {done}, residual {relative:.1e}", self.options.name()));
            if trial.size == 0.0 {
                return Ok(trial.u);
            }
            let mut converged = relative <= tolerance;
            if converged && (done > 0 || !is_time_step) {
                if matrix.is_none() {
                    matrix = step.equations.assemble(&self.matrix, &step.state.with(Function::U, &trial.u))?.matrix;
                }
                let hidden = |matrix: &Matrix| matrix.hidden_residual(&trial.residual, &sizes);
                converged = matrix.as_ref().is_none_or(|matrix| hidden(matrix) <= tolerance);
                if !converged && step.scaling.is_none() {
                    (step.scaling, lowest) = (matrix.clone(), (f64::MAX, done));
                    trial = step.evaluate(trial.u)?;
                }
            }
            // In a short step, `b` is mostly the last step's `u`. So the change is solved for too, while that goes quickly.
            let refines_change = is_time_step
                && done < self.options.max_iterations
                && trial.size < 0.5 * std::mem::replace(&mut last_residual, trial.size)
                && (done == 0 || trial.size > f64::max(change_goal, 4.0 * f64::EPSILON * terms));
            if trial.merit < 0.999 * lowest.0 {
                lowest = (trial.merit, done);
            }
            match done {
                _ if converged && !refines_change => return Ok(trial.u),
                _ if done >= self.options.max_iterations => break "did not converge".to_owned(),
                _ if trial.merit > 1e12 * lowest.0 && relative > 1e-3 => break "diverged".to_owned(),
                _ if done - lowest.1 >= PATIENCE => break "stagnated".to_owned(),
                _ => self.deadline.check()?,
            }
            self.report.total_iterations += 1;
            matrix = Some(step.equations.set_matrix(&self.matrix, &step.state.with(Function::U, &trial.u), false)?);
            let direction = match step.direction(&trial) {
                Err(error) if error.kind() == ErrorKind::NoSolution => {
                    break format!("met a linear system that it could not solve ({error})");
                }
                outcome => outcome?,
            };
            let next = match self.options.relaxation {
                Some(factor) => step.moved(&trial, factor, &direction),
                // At the level of rounding, the residual no longer tells a good step from a bad one.
                None if converged => step.moved(&trial, 1.0, &direction),
                None => step.search(&trial, &direction, self.options.newton),
            };
            match next {
                Ok(next) => trial = next,
                Err(error) => break format!("diverged out of the range of its formulas ({error})"),
            }
        };
        Err(self.explain(&failure).with("nonlinear", &self.report).with("solver", step.equations.solver.report()))
    }

    fn explain(&self, failure: &str) -> Error {
        const SHOWN: usize = 8;
        let (options, history) = (self.options, &self.report.history);
        let last: Vec<String> =
            history[history.len().saturating_sub(SHOWN)..].iter().map(|residual| format!("{residual:.2e}")).collect();
        let advice = match (options.newton, options.relaxation) {
            _ if history[history.len() - 1] <= options.tolerance => {
                "the equations of the larger cells are still unmet, so try the other `nonlinear.method` or a better `nonlinear.initial`"
            }
            _ if history[history.len() - 1] < 1e-6 && failure == "stagnated" => {
                "rounding allows no better, so raise `nonlinear.tolerance`"
            }
            (_, Some(_)) => {
                "try `nonlinear.relaxation = \"auto\"`, a better `nonlinear.initial` or more `nonlinear.max_iterations`"
            }
            (false, None) => "try `nonlinear.method = \"newton\"` or a better `nonlinear.initial`",
            (true, None) => {
                "there may be no solution; try a weaker source, a better `nonlinear.initial` or, in time, shorter steps"
            }
        };
        let (name, done, tolerance) = (options.name(), history.len() - 1, options.tolerance);
        Error::no_solution(format!(
            "{name} {failure} after {done} iterations; its last residuals were {} (tolerance {tolerance:.1e}); {advice}",
            last.join(", ")
        ))
    }
}
