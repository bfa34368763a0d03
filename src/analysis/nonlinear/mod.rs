//! Newton's method and simple iteration, both as corrections driven by the residual of the nonlinear system.

mod linear_part;
mod search;
mod stopping;
mod system;

pub use system::Iterate;

use super::report::NonlinearReport;
use super::solving::Solving;
use super::variation;
use crate::error::{Error, ErrorKind, Result};
use crate::fem::{Integrand, State};
use crate::formula::{Coefficient, Interval};

use crate::physics::symbols::{LIFT, U};
use crate::physics::{Discretised, Guess, InternalState, TermFilter};
use crate::progress::{self, Level};
use crate::solver::Deadline;
use crate::sparse::{Matrix, largest, norm};
use linear_part::LinearPart;
use search::Line;
use stopping::{Standing, Stopping, Verdict};
use system::NonlinearSystem;

/// At the rounding floor, an answer is given if a further correction would move it by less than this share.
const TRUSTED_ERROR: f64 = 1e-4;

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
            false if physics.only_sources_fix_level() => equation.matrix_with_source_slope(filter),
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
    pub fn solve_steady(&mut self, solving: &mut Solving, state: &State, near: Option<&[f64]>) -> Result<Iterate> {
        let equation = solving.equation;
        let space = solving.equation.space();
        let given = self
            .options
            .initial
            .as_ref()
            .map(|initial| space.interpolate(initial, &space.all_sites(), 0.0))
            .transpose()?;
        let given = near.map(<[f64]>::to_vec).or(given);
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
        let check_balance = |solving: &mut Solving, u: &[f64]| {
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
    fn solve_from_any(&mut self, solving: &mut Solving, state: &State, guesses: &[Guess]) -> Result<Iterate> {
        let mut first_error = None;
        for guess in guesses {
            let coefficients = (guess.coefficients)()?;
            self.report.iterations = 0;
            match self.solve(solving, state, Start::Guess(&coefficients)) {
                Ok(answer) => {
                    let [first, last] = [&guesses[0].description, &guess.description];
                    let note = format!("the iteration failed from {first} and started again from {last}");
                    solving.notes.extend(first_error.map(|_| note));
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
    pub fn solve(&mut self, solving: &mut Solving, state: &State, start: Start) -> Result<Iterate> {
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
        self.linear.iter_mut().for_each(LinearPart::forget_base);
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

enum Failure {
    Stopped(Verdict),
    LinearSolver(Error),
    OutOfRange(Error),
    /// The estimated error at the rounding floor.
    Rounding(f64),
}

/// The iteration on one system.
struct Iteration<'i> {
    options: &'i NonlinearOptions,
    stopping: Stopping,
    report: &'i mut NonlinearReport,
    /// The Dirichlet values alone.
    fixed: &'i [f64],
    last_step: Option<&'i [f64]>,
    /// The latest, by which the residual is measured.
    matrix: Option<Matrix>,
    /// A symmetric Jacobian turned out not to be positive.
    not_convex: bool,
    floor: Option<[f64; 2]>,
}

impl Iteration<'_> {
    fn run(
        &mut self,
        system: &mut NonlinearSystem,
        mut iterate: Iterate,
        deadline: Deadline,
    ) -> Result<Result<Iterate, Failure>> {
        let first_size = largest(&iterate.u);
        loop {
            // A solution of zero has no scale of its own, so iterates that vanish are replaced by it.
            if largest(&iterate.u) < self.options.tolerance * first_size
                && let Ok(zero) = system.evaluate(self.fixed.to_vec(), iterate.internal.clone())
                && zero.norm == 0.0
            {
                iterate = zero;
            }
            let standing = self.measure(system, &mut iterate)?;
            let forcing = self.stopping.forcing(standing, self.options.tolerance);
            let verdict = self.stopping.judge(standing);
            match verdict {
                Verdict::Converged => return Ok(Ok(iterate)),
                Verdict::GoOn | Verdict::AtRoundingFloor => deadline.check()?,
                _ => return Ok(Err(Failure::Stopped(verdict))),
            }
            self.report.total_iterations += 1;
            let linearised = system.assemble_matrix(&iterate)?;
            let has_energy = self.options.newton && linearised.structure.symmetric;
            self.matrix = Some(linearised.matrix.clone());
            let direction = match system.correction(&iterate, linearised, forcing.filter(|_| verdict == Verdict::GoOn))
            {
                Err(error) if error.kind() == ErrorKind::NoSolution => return Ok(Err(Failure::LinearSolver(error))),
                outcome => outcome?,
            };
            if verdict == Verdict::AtRoundingFloor {
                let error = norm(&direction) / variation::norm_about_level(system.solving.equation, &iterate.u);
                self.floor = (error <= TRUSTED_ERROR).then_some([standing.relative, error]);
                return Ok(if self.floor.is_some() { Ok(iterate) } else { Err(Failure::Rounding(error)) });
            }
            let mut line = Line { system, from: &iterate, direction: &direction };
            let downhill = has_energy && line.descent(&iterate) > 0.0;
            self.not_convex |= has_energy && !downhill && !standing.meets_tolerance;
            let next = match self.options.relaxation {
                Some(factor) => line.fixed(factor),
                // At the level of rounding, the residual no longer tells a good step from a bad one.
                None if standing.meets_tolerance => line.fixed(1.0),
                None if downhill && !self.not_convex => line.lowest_energy(),
                None => line.lowest_residual(self.options.newton),
            };
            match next {
                Ok(next) => iterate = next,
                Err(_) if standing.meets_tolerance => return Ok(Ok(iterate)),
                Err(error) => return Ok(Err(Failure::OutOfRange(error))),
            }
        }
    }

    /// Records an iterate's residual. If only small rows keep it from the tolerance, they become the merit.
    fn measure(&mut self, system: &mut NonlinearSystem, iterate: &mut Iterate) -> Result<Standing> {
        let tolerance = self.options.tolerance;
        let done = self.report.history.len();
        // A solution may pass through zero in time, and then the last step gives it its size.
        let last = self.last_step.unwrap_or(&iterate.u);
        let mut sizes: Vec<f64> = iterate.u.iter().zip(last).map(|(now, last)| now.abs().max(last.abs())).collect();
        if let (Some(nodal), Some(matrix)) = (&system.nodal, &self.matrix) {
            nodal.add_sizes(&iterate.internal, matrix, &mut sizes);
        }
        let free_sizes = system.solving.equation.constraints().restrict(&sizes);
        let terms = self.matrix.as_ref().map_or(0.0, |matrix| matrix.term_size(&free_sizes));
        let relative = iterate.relative(terms);
        self.report.history.push(relative);
        self.report.iterations = self.report.iterations.max(done);
        progress::report(Level::Nonlinear, || format!("{} {done}, residual {relative:.1e}", self.options.name()));

        let mut meets_tolerance = relative <= tolerance;
        let mut variation_goal = None;
        if meets_tolerance && iterate.norm > 0.0 && (done > 0 || self.last_step.is_none()) {
            let matrix = match &self.matrix {
                Some(matrix) => matrix.clone(),
                None => system.assemble_matrix(iterate)?.matrix,
            };
            meets_tolerance = matrix.hidden_residual(&iterate.residual, &sizes) <= tolerance;
            let equation = system.solving.equation;
            let range: Interval = equation.space().range(&iterate.u).joined(equation.space().range(last));
            if let Some(level) = variation::dominant_level(equation, range) {
                let deviation = equation.constraints().restrict(&variation::less_level(equation, &iterate.u, level));
                variation_goal = Some(tolerance * norm(&matrix.multiply(&deviation)));
            }
            if !meets_tolerance && system.scaling.is_none() {
                iterate.merit = matrix.row_scaled_norm(&iterate.residual);
                system.scaling = Some(matrix);
                self.stopping.forget_merits();
            }
        }
        Ok(Standing {
            norm: iterate.norm,
            relative,
            terms,
            merit: iterate.merit,
            meets_tolerance,
            variation_goal,
            advanced: iterate.advanced,
        })
    }
}

fn explain(failure: &Failure, options: &NonlinearOptions, history: &[f64], evidence: Option<&str>) -> Error {
    const SHOWN: usize = 8;
    let what = match failure {
        Failure::Stopped(Verdict::Diverged) => "diverged".to_owned(),
        Failure::Stopped(Verdict::Stagnated) => "stagnated".to_owned(),
        Failure::Stopped(_) => "did not converge".to_owned(),
        Failure::LinearSolver(error) => format!("met a linear system that it could not solve ({error})"),
        Failure::OutOfRange(error) => format!("diverged out of the range of its formulas ({error})"),
        Failure::Rounding(error) => {
            format!("stalled on rounding, with an error in u of about {error:.0e} of its variation,")
        }
    };
    let advice = match (failure, evidence) {
        (Failure::Rounding(_), _) => "lower the contrast in lambda: make a nearly perfect conductor `floating`".to_owned(),
        _ if history[history.len() - 1] <= options.tolerance => {
            "the equations of the larger cells are still unmet, so try the other `nonlinear.method` or a better `nonlinear.initial`".to_owned()
        }
        (_, Some(evidence)) => format!("there may be no solution, since {evidence}; try a weaker source"),
        _ if options.relaxation.is_some() => {
            "try `nonlinear.relaxation = \"auto\"`, a better `nonlinear.initial` or more `nonlinear.max_iterations`".to_owned()
        }
        _ if !options.newton => "try `nonlinear.method = \"newton\"` or a better `nonlinear.initial`".to_owned(),
        _ => "try a better `nonlinear.initial` or more `nonlinear.max_iterations`, and smooth any jump of a formula in u".to_owned(),
    };
    let last: Vec<String> =
        history[history.len().saturating_sub(SHOWN)..].iter().map(|residual| format!("{residual:.2e}")).collect();
    let name = options.name();
    let done = crate::text::counted(history.len() - 1, "iteration");
    let tolerance = options.tolerance;
    Error::no_solution(format!(
        "{name} {what} after {done}; its last residuals were {} (tolerance {tolerance:.1e}); {advice}",
        last.join(", ")
    ))
}
