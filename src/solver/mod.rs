//! Linear solvers. They know matrices and back ends, and nothing of meshes.

mod accuracy;
mod contest;
mod correction;
mod deadline;
mod devices;
mod direct;
mod eigen;
mod failure;
mod krylov;
mod many;
mod monitor;
mod multigrid;
mod operator;
mod options;
mod plan;
mod precondition;
mod recurrence;
mod relaxation;
mod report;
mod reuse;
mod structure;
mod tally;

pub use crate::backend::gpu::warmup::Warmup;
pub use contest::{Outlook, warm_up_gpu};
pub use deadline::{Deadline, Stop};
pub use eigen::{Eigenpair, Wanted, eigenpairs};
pub use multigrid::EdgeSpace;
pub use multigrid::LoneCycle;
pub use options::{Device, Method, Precision, Preconditioner, SolverOptions};
pub use plan::fitting_methods;
pub use recurrence::{DifferenceFormula, History, Recurrence};
pub use report::{ExternalSolver, RoundingReport, SolverReport};
pub use structure::Structure;

use crate::backend::gpu::GpuUsage;
use crate::error::{Error, ErrorKind, Result, refuse};
use crate::progress;
use crate::sparse::{Matrix, norm};
use contest::Contest;
use correction::{Corrector, Demand, Outcome, Task};
use failure::{Attempted, Failure};
use monitor::End;
use plan::Plan;
use reuse::Wear;
use std::sync::Arc;
use std::time::Instant;
use tally::Tally;

/// A method made ready for a matrix.
struct Setup {
    corrector: Box<dyn Corrector>,
    wear: Wear,
    /// What making it took.
    seconds: f64,
}

/// Solves one system after another. Pattern, values and solve are separate calls, and each keeps what it can.
pub struct Solver {
    options: SolverOptions,
    structure: Structure,
    matrix: Option<Matrix>,
    /// The attempts left, the current one first.
    plans: Vec<Plan>,
    setup: Option<Setup>,
    /// The direct solver's analysis of the portrait, which outlives a set-up.
    elimination: Option<Arc<direct::Elimination>>,
    tally: Tally,
    contest: Contest,
    /// What a time loop's own vectors have asked of the GPU.
    stepping_usage: Option<GpuUsage>,
    report: SolverReport,
    /// That of `report.rounding`.
    rounding_note: Option<String>,
}

impl Solver {
    pub fn new(options: &SolverOptions) -> Result<Self> {
        if let Some((key, fault)) = options.fault() {
            refuse!("the solver's `{key}` {fault}");
        }
        Ok(Self {
            options: options.clone(),
            structure: Structure::default(),
            matrix: None,
            plans: Vec::new(),
            setup: None,
            elimination: None,
            tally: Tally::default(),
            contest: Contest::default(),
            stepping_usage: None,
            report: SolverReport::default(),
            rounding_note: None,
        })
    }

    pub fn set_deadline(&mut self, deadline: Deadline) {
        self.options.deadline = deadline;
    }

    /// Begins a new system, whose values are still to come.
    pub fn set_pattern(&mut self, structure: Structure) {
        self.retire();
        self.structure = structure;
        self.matrix = None;
        self.elimination = None;
    }

    /// Gives the system new numbers. If they lie on the last matrix's portrait, its analysis is kept, and its
    /// preconditioner or factors too for as long as they work.
    pub fn set_values(&mut self, matrix: Matrix) -> Result<()> {
        let started = Instant::now();
        let last = self.matrix.take().filter(|last| {
            last.field == matrix.field
                && (Arc::ptr_eq(&last.portrait, &matrix.portrait) || last.portrait == matrix.portrait)
        });
        if last.is_none() {
            self.elimination = None;
        }
        // A direct method that the user names is not turned into an iteration.
        let follows = match (&mut self.setup, last) {
            (Some(setup), Some(last)) if !self.options.method.is_direct() => {
                setup.wear.lasts(&last, &matrix) && setup.corrector.follow(&matrix)
            }
            _ => false,
        };
        if !follows {
            self.retire();
            self.choose_plans(&matrix)?;
        }
        self.matrix = Some(matrix);
        self.report.setup_seconds += started.elapsed().as_secs_f64();
        Ok(())
    }

    pub fn set_matrix(&mut self, matrix: Matrix, structure: Structure) -> Result<()> {
        self.set_pattern(structure);
        self.set_values(matrix)
    }

    fn choose_plans(&mut self, matrix: &Matrix) -> Result<()> {
        let mut plans = plan::plans(&self.options, matrix, &self.structure, self.contest.is_won())?;
        if std::mem::take(&mut self.tally).has_chosen_factors {
            self.plans.clear();
        }
        // What failed on the last matrix is not tried again on its successor.
        let failed = plans.iter().position(|plan| Some(plan) == self.plans.first()).unwrap_or(0);
        plans.drain(..failed);
        if let Some(note) = plan::ignored_settings(&self.options, plans[0]) {
            self.report.note(note);
        }
        self.adopt(plans[0]);
        self.plans = plans;
        Ok(())
    }

    /// Lets the next matrix start from the first choice of method again.
    pub fn forget_failures(&mut self) {
        self.retire();
        self.plans.clear();
        self.report.notes.clear();
        self.report.rounding = None;
        self.rounding_note = None;
    }

    pub fn report(&self) -> SolverReport {
        let mut report = self.report.clone();
        let current_usage = self.setup.as_ref().and_then(|setup| setup.corrector.gpu_usage());
        for usage in [&current_usage, &self.contest.usage, &self.stepping_usage].into_iter().flatten() {
            report.add_gpu_usage(usage);
        }
        if self.options.device == Device::Auto {
            let (reason, had_choice) = self.device_reason();
            report.device_reason = Some(reason);
            report.had_choice_of_device = had_choice;
        }
        report.notes.extend(self.rounding_note.clone());
        report
    }

    pub fn solve(&mut self, b: &[f64]) -> Result<Vec<f64>> {
        self.solve_from(b, vec![0.0; b.len()])
    }

    pub fn solve_from(&mut self, b: &[f64], guess: Vec<f64>) -> Result<Vec<f64>> {
        let (x, outcome) = self.meet(Demand::of(self.options.tolerance), b, guess);
        outcome.map(|()| x)
    }

    /// The best `x` that was found, and whether it meets the tolerance.
    pub fn solve_as_far_as_possible(&mut self, b: &[f64]) -> (Vec<f64>, Result<()>) {
        self.meet(Demand::of(self.options.tolerance), b, vec![0.0; b.len()])
    }

    /// The best `x` that was found, and whether its residual meets the given tolerance. Nothing else is checked.
    pub fn solve_roughly(&mut self, b: &[f64], tolerance: f64) -> (Vec<f64>, Result<()>) {
        debug_assert!(tolerance > 0.0 && tolerance < 1.0);
        self.meet(Demand { rough: true, ..Demand::of(tolerance) }, b, vec![0.0; b.len()])
    }

    /// A cheap approximation to `A^-1 b`, which is linear in `b`: one application of the factors or of the preconditioner.
    pub fn precondition(&mut self, b: &[f64]) -> Result<Vec<f64>> {
        let matrix = self.matrix.clone().expect("values are set before a solve");
        let size = norm(b);
        if !size.is_normal() {
            return Ok(vec![0.0; b.len()]);
        }
        let mut setup = match self.setup.take() {
            Some(setup) => setup,
            None => {
                // Jacobi is only ever on trial for a whole solve.
                let plan = self
                    .plans
                    .iter()
                    .find(|plan| plan.preconditioner != Preconditioner::Jacobi)
                    .unwrap_or(&self.plans[0]);
                let plan = *plan;
                self.adopt(plan);
                self.set_up(plan, &matrix).map_err(|failure| failure.error)?
            }
        };
        let image = setup.corrector.precondition(b.iter().map(|value| value / size).collect());
        self.setup = Some(setup);
        Ok(image?.into_iter().map(|value| value * size).collect())
    }

    fn meet(&mut self, demand: Demand, b: &[f64], mut x: Vec<f64>) -> (Vec<f64>, Result<()>) {
        debug_assert_eq!(b.len(), x.len());
        let size = norm(b);
        self.count_solve(if size == 0.0 { 0.0 } else { 1.0 });
        let outcome = if size == 0.0 {
            x.fill(0.0);
            Ok(())
        } else if size.is_finite() {
            self.work_through_plans(demand, b, &mut x)
        } else {
            Err(Error::input("the right-hand side is too large to hold; scale the problem"))
        };
        (x, outcome.map_err(|error| error.with("solver", self.report())))
    }

    /// Begins the record of a system whose best answer so far has this residual.
    fn count_solve(&mut self, residual: f64) {
        self.report.history.clear();
        self.report.solves += 1;
        self.tally.begin_solve();
        self.report.residual = residual;
        self.report.net_residual = 0.0;
    }

    fn work_through_plans(&mut self, demand: Demand, b: &[f64], x: &mut Vec<f64>) -> Result<()> {
        let matrix = self.matrix.clone().expect("values are set before a solve");
        if self.plans.is_empty() {
            self.choose_plans(&matrix)?;
        }
        self.consider_factorising(&matrix);
        // A direct solver's verdict explains more than the failures of the iterations after it.
        let mut verdict = None;
        loop {
            self.move_to_gpu_if_faster()?;
            let plan = self.plans[0];
            let was_old = self.setup.as_ref().is_some_and(|setup| setup.wear.is_old());
            let Err(failure) = self.attempt(plan, &matrix, demand, b, x) else { return Ok(()) };
            if failure.is_final || self.options.deadline.passed() {
                return Err(failure.error);
            }
            if self.contest.has_winner() {
                continue;
            }
            if failure.kind() == ErrorKind::Gpu && self.options.device == Device::Auto {
                self.abandon_gpu(&failure.error);
                continue;
            }
            if was_old && failure.kind() == ErrorKind::NoSolution {
                self.retire();
                continue;
            }
            let remaining = self.plans_after(&failure);
            if remaining.is_empty() {
                return Err(verdict.unwrap_or(failure.error));
            }
            self.report.note(format!("{}; fell back to {}", failure.cause, remaining[0]));
            if plan.method.is_direct() && failure.kind() == ErrorKind::NoSolution {
                verdict = Some(failure.error);
            }
            self.retire();
            self.plans = remaining;
        }
    }

    /// Moves `direct` to the front, if it is among the attempts and would save time from here on.
    fn consider_factorising(&mut self, matrix: &Matrix) {
        let current = self.plans[0];
        if let Some(direct @ 1..) = self.plans.iter().position(|plan| plan.method == Method::Direct)
            && current.device == Device::Cpu
            && self.tally.factorising_pays(current.preconditioner, matrix, &self.structure)
        {
            self.retire();
            self.plans[..=direct].rotate_right(1);
            self.tally.has_chosen_factors = true;
        }
    }

    /// Whether a solve costs less than working out a good guess for it would.
    fn solves_cheaply(&self) -> bool {
        /// Factors that are no larger than this many vectors.
        const SMALL_FACTORS: usize = 100;
        let (Some(setup), Some(matrix)) = (&self.setup, &self.matrix) else { return false };
        self.report.method.is_direct()
            && !setup.wear.is_old()
            && setup.corrector.bytes() <= SMALL_FACTORS * 8 * matrix.rows()
    }

    /// The attempts that still stand a chance.
    fn plans_after(&self, failure: &Failure) -> Vec<Plan> {
        let iterations_are_spent = self.report.history.len() >= self.options.max_iterations;
        let mut plans = self.plans[1..].to_vec();
        plans.retain(|plan| plan.method.is_direct() || !iterations_are_spent);
        plans.retain(|plan| plan.device != Device::Gpu || failure.kind() != ErrorKind::Gpu);
        plans
    }

    /// Whether the current plan is set up, or could be. A failure is left for a solve to meet again.
    fn prepare_first_plan(&mut self) -> bool {
        let (Some(matrix), Some(&plan)) = (self.matrix.clone(), self.plans.first()) else { return false };
        self.prepare(plan, &matrix).is_ok()
    }

    fn prepare(&mut self, plan: Plan, matrix: &Matrix) -> Attempted<()> {
        self.adopt(plan);
        if self.setup.is_none() {
            self.setup = Some(self.set_up(plan, matrix)?);
            self.contest.restart_clock();
        }
        Ok(())
    }

    /// The iterations that the current plan may still spend on this system.
    fn budget(&self, tolerance: f64) -> usize {
        let left = self.options.max_iterations.saturating_sub(self.report.history.len()).max(1);
        let trial = if self.plans.len() > 1 { self.plans[0].budget } else { usize::MAX };
        left.min(trial).min(self.setup.as_ref().map_or(usize::MAX, |setup| setup.wear.budget(tolerance)))
    }

    fn record(&mut self, outcome: &Outcome) {
        if let (Some(setup), Some(matrix)) = (&mut self.setup, &self.matrix) {
            self.report.bytes = self.report.bytes.max(matrix.bytes() + setup.corrector.bytes());
            setup.wear.record(outcome);
        }
        self.tally.record(outcome.iterations);
        self.report.residual = outcome.residual;
        self.report.net_residual = outcome.net_residual;
        self.report.iterations += outcome.iterations;
        self.report.history.extend(&outcome.history);
    }

    fn attempt(&mut self, plan: Plan, matrix: &Matrix, demand: Demand, b: &[f64], x: &mut Vec<f64>) -> Attempted<()> {
        self.prepare(plan, matrix)?;
        let budget = self.budget(demand.tolerance);
        let deadline = self.options.deadline;
        let started = Instant::now();
        let outcome = self.observed(matrix, 1, |setup, structure, observer| {
            let task = Task { matrix, structure, b, demand, budget, deadline, observer };
            correction::improve(&task, x, setup.corrector.as_mut())
        });
        self.report.solve_seconds += started.elapsed().as_secs_f64();
        let outcome = outcome?;
        self.record(&outcome);
        if outcome.end != End::Reached {
            return Err(self.explain(plan, matrix, demand, &outcome));
        }
        if let Some(error) = outcome.rounding_error
            && let Some(note) = accuracy::rule(matrix, &self.structure, demand.tolerance, outcome.residual, error)?
            && self.report.rounding.is_none_or(|worst| error > worst.error)
        {
            self.report.rounding = Some(RoundingReport { floor: outcome.residual, error });
            self.rounding_note = Some(note);
        }
        Ok(())
    }

    fn set_up(&mut self, plan: Plan, matrix: &Matrix) -> Attempted<Setup> {
        progress::task(&format!("setting up {plan}"));
        let started = Instant::now();
        let options = &self.options;
        let structure = &self.structure;
        let mut notes = Vec::new();
        let corrector = match plan.method {
            Method::BlockRelaxation => relaxation::prepare(matrix, structure, options.relaxation),
            method if method.is_direct() => {
                direct::prepare(method, matrix, structure, &mut self.elimination, options.deadline)
            }
            _ => krylov::prepare(plan, matrix, structure, options.restart, &mut notes),
        };
        let seconds = started.elapsed().as_secs_f64();
        self.report.setup_seconds += seconds;
        self.report.setups += 1;
        notes.into_iter().for_each(|note| self.report.note(note));
        corrector.map(|corrector| Setup { wear: Wear::new(corrector.setup_cost()), corrector, seconds })
    }

    /// Says where an attempt ended and what to try.
    fn explain(&self, plan: Plan, matrix: &Matrix, demand: Demand, outcome: &Outcome) -> Failure {
        let after = match outcome.history.len() {
            0 => String::new(),
            iterations => format!(" after {}", crate::text::counted(iterations, "iteration")),
        };
        let how = outcome.end.verb();
        let residual = outcome.residual;
        let tolerance = demand.tolerance;
        let unsettled = if residual <= tolerance { ", with the answer not yet settled" } else { "" };
        let cause = format!("{plan} {how}{after} at residual {residual:.2e} (tolerance {tolerance:.1e}){unsettled}");
        let conductor = accuracy::conductor_remedy(matrix, &self.structure).filter(|_| outcome.end != End::TimedOut);
        let remedy = match conductor {
            Some(remedy) if plan.method.is_direct() => remedy,
            Some(remedy) => format!("{remedy}, or {}", failure::remedy_for(plan, outcome.end)),
            None => failure::remedy_for(plan, outcome.end),
        };
        // Nothing gets further than the floor that rounding sets, and the caller of a rough solve can use the answer.
        Failure { is_final: outcome.is_at_floor && demand.rough, ..Failure::no_solution(cause, &remedy) }
    }

    fn adopt(&mut self, plan: Plan) {
        let report = &mut self.report;
        report.method = plan.method;
        report.preconditioner = plan.preconditioner;
        report.device = plan.device;
        report.precision = plan.precision;
    }

    /// Frees the set-up, keeping its counts.
    fn retire(&mut self) {
        if let Some(usage) = self.setup.take().and_then(|setup| setup.corrector.gpu_usage()) {
            self.report.add_gpu_usage(&usage);
        }
    }
}

#[cfg(test)]
mod tests;
