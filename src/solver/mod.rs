//! Linear solvers. They know matrices and back ends, and nothing of meshes.

mod correction;
mod direct;
mod krylov;
mod multigrid;
mod options;
mod plan;
mod precondition;
mod relaxation;
mod structure;

pub use options::{Deadline, Device, Method, Precision, Preconditioner, SolverOptions};
pub use plan::fitting_methods;
pub use structure::Structure;

use crate::backend::gpu::GpuUsage;
use crate::error::{Error, ErrorKind, Result, refuse};
use crate::progress;
use crate::sparse::{Matrix, norm};
use correction::{Corrector, End, Goal, Outcome};
use plan::Plan;
use serde::Serialize;
use std::time::Instant;

/// What really ran, and how it went. Counts are totals over all the linear systems of a run.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct SolverReport {
    /// The method that gave the answer.
    pub method: Method,
    /// Its preconditioner.
    pub preconditioner: Preconditioner,
    /// Its device.
    pub device: Device,
    /// Its precision.
    pub precision: Precision,
    /// Iterations, those of abandoned attempts included. A direct method takes none.
    pub iterations: usize,
    /// The true `|b - Ax| / |b|` in f64, of the last system.
    pub residual: f64,
    /// Linear systems solved.
    pub solves: usize,
    /// Factorisations and preconditioner set-ups.
    pub setups: usize,
    /// What the GPU did, if one was used.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gpu: Option<GpuUsage>,
    /// Fall-backs, pivot shifts and settings that did not apply.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
    /// What the entries of the last residual sum to.
    #[serde(skip)]
    pub(crate) net_residual: f64,
    /// The relative residual after each iteration on the last system.
    #[serde(skip)]
    pub(crate) history: Vec<f64>,
    #[serde(skip)]
    pub(crate) setup_seconds: f64,
    #[serde(skip)]
    pub(crate) solve_seconds: f64,
    /// The most memory that the matrix and the solver held.
    #[serde(skip)]
    pub(crate) bytes: usize,
}

/// Solves for one matrix after another, keeping each set-up for as long as its matrix stays.
pub struct Solver {
    options: SolverOptions,
    system: Option<(Matrix, Structure)>,
    /// The attempts left, the current one first.
    plans: Vec<Plan>,
    prepared: Option<Box<dyn Corrector>>,
    report: SolverReport,
}

impl Solver {
    pub fn new(options: &SolverOptions) -> Result<Self> {
        if let Some((key, fault)) = options.fault() {
            refuse!("the solver's `{key}` {fault}");
        }
        Ok(Self {
            options: options.clone(),
            system: None,
            plans: Vec::new(),
            prepared: None,
            report: SolverReport::default(),
        })
    }

    pub fn set_matrix(&mut self, matrix: Matrix, structure: Structure) -> Result<()> {
        self.retire();
        let started = Instant::now();
        let mut plans = plan::plans(&self.options, &matrix, &structure)?;
        // What failed on the last matrix is not tried again on its successor.
        let failed = plans.iter().position(|plan| Some(plan) == self.plans.first()).unwrap_or(0);
        plans.drain(..failed);
        let ignored = !matches!(self.options.preconditioner, Preconditioner::Auto | Preconditioner::None)
            || self.options.precision == Precision::Mixed;
        if ignored && !plans[0].method.is_krylov() {
            self.note(format!("{} takes no preconditioner and always runs in f64", plans[0].method));
        }
        (self.plans, self.system) = (plans, Some((matrix, structure)));
        self.adopt(self.plans[0]);
        self.report.setup_seconds += started.elapsed().as_secs_f64();
        Ok(())
    }

    /// Lets the next matrix start from the first choice of method again.
    pub fn forget_failures(&mut self) {
        self.plans.clear();
        self.report.notes.clear();
    }

    pub fn report(&self) -> SolverReport {
        let mut report = self.report.clone();
        if let Some(usage) = self.prepared.as_ref().and_then(|prepared| prepared.gpu_usage()) {
            report
                .gpu
                .get_or_insert_with(|| GpuUsage { adapter: usage.adapter.clone(), ..Default::default() })
                .add(&usage);
        }
        report
    }

    pub fn solve(&mut self, b: &[f64]) -> Result<Vec<f64>> {
        let (x, outcome) = self.solve_as_far_as_possible(b);
        outcome.map(|()| x)
    }

    /// The best `x` that was found, and whether it meets the tolerance.
    pub fn solve_as_far_as_possible(&mut self, b: &[f64]) -> (Vec<f64>, Result<()>) {
        let mut x = vec![0.0; b.len()];
        self.report.history.clear();
        self.report.solves += 1;
        let size = norm(b);
        self.report.residual = if size == 0.0 { 0.0 } else { 1.0 };
        let outcome = match size {
            0.0 => Ok(()),
            size if !size.is_finite() => {
                Err(Error::input("the right-hand side is too large to hold; scale the problem"))
            }
            _ => self.work_through_plans(b, &mut x),
        };
        (x, outcome.map_err(|error| error.with("solver", self.report())))
    }

    fn work_through_plans(&mut self, b: &[f64], x: &mut Vec<f64>) -> Result<()> {
        // A direct solver's verdict explains more than the failures of the iterations after it.
        let mut verdict = None;
        loop {
            let plan = self.plans[0];
            let Err(error) = self.attempt(plan, b, x) else { return Ok(()) };
            let spent = self.report.history.len() >= self.options.max_iterations;
            let gpu_failed = error.kind() == ErrorKind::Gpu;
            let usable =
                |next: &&Plan| (!spent || next.method.is_direct()) && !(gpu_failed && next.device == Device::Gpu);
            let remaining: Vec<Plan> = self.plans[1..].iter().filter(usable).copied().collect();
            if remaining.is_empty() || self.options.deadline.passed() {
                return Err(verdict.unwrap_or(error));
            }
            let reason = error.to_string();
            self.note(format!("{}; fell back to {}", reason.split("; ").next().unwrap_or_default(), remaining[0]));
            if plan.method.is_direct() && error.kind() == ErrorKind::NoSolution {
                verdict = Some(error);
            }
            self.retire();
            self.plans = remaining;
        }
    }

    fn attempt(&mut self, plan: Plan, b: &[f64], x: &mut Vec<f64>) -> Result<()> {
        let (matrix, structure) = self.system.clone().expect("a matrix is set before a solve");
        self.adopt(plan);
        let corrector = match self.prepared.take() {
            Some(corrector) => corrector,
            None => self.prepare(plan, &matrix, &structure)?,
        };
        let corrector = self.prepared.insert(corrector);
        let left = self.options.max_iterations.saturating_sub(self.report.history.len()).max(1);
        let budget = if self.plans.len() > 1 { left.min(plan.budget) } else { left };
        let goal = Goal {
            tolerance: self.options.tolerance,
            budget,
            deadline: self.options.deadline,
            evenly: structure.one_unit,
        };
        let started = Instant::now();
        let outcome = correction::improve(&matrix, b, x, corrector.as_mut(), &goal);
        self.report.solve_seconds += started.elapsed().as_secs_f64();
        self.report.bytes = self.report.bytes.max(matrix.bytes() + corrector.bytes());
        let outcome = outcome?;
        (self.report.residual, self.report.net_residual) = (outcome.residual, outcome.net_residual);
        self.report.iterations += outcome.history.len();
        self.report.history.extend(&outcome.history);
        match outcome.end {
            End::Reached => Ok(()),
            _ => Err(self.explain(plan, &outcome, f64::EPSILON * matrix.term_size(x) / norm(b))),
        }
    }

    fn prepare(&mut self, plan: Plan, matrix: &Matrix, structure: &Structure) -> Result<Box<dyn Corrector>> {
        progress::task(&format!("setting up {plan}"));
        let started = Instant::now();
        let mut notes = Vec::new();
        let corrector = match plan.method {
            Method::BlockRelaxation => relaxation::prepare(matrix, structure, self.options.relaxation),
            method if method.is_direct() => {
                direct::prepare(method, &structure.regular(matrix), structure, self.options.deadline)
            }
            _ => krylov::prepare(plan, matrix, structure, self.options.restart, &mut notes),
        };
        self.report.setup_seconds += started.elapsed().as_secs_f64();
        self.report.setups += 1;
        notes.into_iter().for_each(|note| self.note(note));
        corrector
    }

    /// Says where an attempt ended and what to try. `rounding` is the residual that f64 itself leaves.
    fn explain(&self, plan: Plan, outcome: &Outcome, rounding: f64) -> Error {
        let how = match outcome.end {
            End::OutOfIterations => "did not converge",
            End::BrokeDown => "broke down",
            End::Diverged => "diverged",
            End::TimedOut => "timed out",
            End::Stalled | End::Reached => "stalled",
        };
        let advice = match outcome.end {
            End::TimedOut => "raise `--timeout`".to_owned(),
            _ if outcome.residual < (10.0 * rounding).min(1e-2) => {
                format!(
                    "f64 rounding allows no better on this ill-conditioned system, so set `--tolerance {:.0e}`",
                    3.0 * outcome.residual
                )
            }
            _ if plan.method.is_direct() && !matches!(plan.method, Method::Direct | Method::BandLu) => {
                "the matrix is singular or needs pivoting, so try `--solver direct`".to_owned()
            }
            _ if plan.method.is_direct() => {
                "the matrix is singular, so check that the problem determines its answer".to_owned()
            }
            End::OutOfIterations => {
                "raise `--max-iterations`, or try `--preconditioner amg` or `--solver direct`".to_owned()
            }
            _ if plan.precision == Precision::Mixed => {
                "try `--precision f64`, a stronger preconditioner or `--solver direct`".to_owned()
            }
            _ => "try `--solver gmres`, a stronger preconditioner or `--solver direct`".to_owned(),
        };
        let after = if plan.method.is_direct() {
            String::new()
        } else {
            format!(" after {} iterations", outcome.history.len())
        };
        let (residual, tolerance) = (outcome.residual, self.options.tolerance);
        Error::no_solution(format!(
            "{plan} {how}{after} at residual {residual:.2e} (tolerance {tolerance:.1e}); {advice}"
        ))
    }

    fn adopt(&mut self, plan: Plan) {
        let report = &mut self.report;
        (report.method, report.preconditioner, report.device, report.precision) =
            (plan.method, plan.preconditioner, plan.device, plan.precision);
    }

    /// Frees the set-up, keeping its counts.
    fn retire(&mut self) {
        self.report = self.report();
        self.prepared = None;
    }

    fn note(&mut self, note: String) {
        const MOST_NOTES: usize = 8;
        if self.report.notes.len() < MOST_NOTES && !self.report.notes.contains(&note) {
            self.report.notes.push(note);
        }
    }
}

#[cfg(test)]
mod tests;
