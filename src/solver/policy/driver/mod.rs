//! The `Solver`: it keeps a matrix and its set-up, and works through the attempts until one gives an answer.

mod columns;
mod devices;
mod time_loop;

use super::age::PreconditionerAge;
use super::attempts::{self, Attempt};
use super::costs::SolveCosts;
use super::failure::{self, FailedAttempt};
use super::gpu_trial::GpuTrial;
use crate::backend::gpu::GpuUsage;
use crate::error::{Cause, Error, ErrorKind, Result, refuse};
use crate::progress;
use crate::solver::deadline::Deadline;
use crate::solver::methods::corrector::Corrector;
use crate::solver::methods::monitor::Termination;
use crate::solver::methods::{direct, krylov, relaxation};
use crate::solver::options::{Device, Method, Preconditioner, SolverOptions};
use crate::solver::refinement::gauge::{self, Gauge, GaugeProblem};
use crate::solver::refinement::{self, Criterion, Outcome, Task, accuracy};
use crate::solver::report::{RoundingReport, SolverReport};
use crate::solver::structure::Structure;
use crate::sparse::{Matrix, norm};
use std::sync::Arc;
use std::time::Instant;

/// A method that is ready for a matrix.
struct Setup {
    corrector: Box<dyn Corrector>,
    age: PreconditionerAge,
    /// The time that making it took.
    seconds: f64,
}

impl Setup {
    fn new(corrector: Box<dyn Corrector>, seconds: f64) -> Self {
        Self { age: PreconditionerAge::new(corrector.setup_cost()), corrector, seconds }
    }
}

/// Solves one system after another. Pattern, values and solve are separate calls, and each keeps what it can.
pub struct Solver {
    options: SolverOptions,
    structure: Structure,
    matrix: Option<Matrix>,
    /// The attempts that are left, with the current one first.
    attempts: Vec<Attempt>,
    setup: Option<Setup>,
    /// The direct solver's analysis of the portrait, which outlives a set-up.
    elimination: Option<Arc<direct::Elimination>>,
    /// Present if the matrix is harmonic, on edges, and has a weak conductor.
    gauge: Option<Gauge>,
    costs: SolveCosts,
    gpu_trial: GpuTrial,
    /// What a time loop has asked of the GPU for its own vectors.
    time_loop_usage: Option<GpuUsage>,
    report: SolverReport,
    /// The note that explains `report.rounding`.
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
            attempts: Vec::new(),
            setup: None,
            elimination: None,
            gauge: None,
            costs: SolveCosts::default(),
            gpu_trial: GpuTrial::default(),
            time_loop_usage: None,
            report: SolverReport::default(),
            rounding_note: None,
        })
    }

    pub fn set_deadline(&mut self, deadline: Deadline) {
        self.options.deadline = deadline;
    }

    /// Begins a new system, whose values are still to come.
    pub fn set_pattern(&mut self, structure: Structure) {
        self.drop_setup();
        self.structure = structure;
        self.matrix = None;
        self.elimination = None;
    }

    /// Gives the system new numbers. If they lie on the last matrix's portrait, its analysis is kept, and its
    /// preconditioner or factors too for as long as they work.
    pub fn set_values(&mut self, matrix: Matrix) -> Result<()> {
        let started = Instant::now();
        let keeps_setup = match self.matrix.take() {
            Some(last) if last.field == matrix.field && last.has_portrait_of(&matrix) => {
                self.update_setup(&last, &matrix)
            }
            _ => {
                self.elimination = None;
                false
            }
        };
        if !keeps_setup {
            self.drop_setup();
            self.choose_attempts(&matrix)?;
        }
        self.gauge = gauge::of_harmonic(&matrix, &self.structure, self.options.tolerance)?;
        self.matrix = Some(matrix);
        self.report.setup_seconds += started.elapsed().as_secs_f64();
        Ok(())
    }

    /// Returns whether the set-up can serve the next matrix.
    fn update_setup(&mut self, last: &Matrix, next: &Matrix) -> bool {
        // A direct method that the user names is not turned into an iteration.
        if self.options.method.is_direct() {
            return false;
        }
        let Some(setup) = &mut self.setup else { return false };
        setup.age.advance(last, next) && setup.corrector.update_matrix(next)
    }

    pub fn set_matrix(&mut self, matrix: Matrix, structure: Structure) -> Result<()> {
        self.set_pattern(structure);
        self.set_values(matrix)
    }

    fn matrix(&self) -> Matrix {
        self.matrix.clone().expect("values are set before a solve")
    }

    fn choose_attempts(&mut self, matrix: &Matrix) -> Result<()> {
        let mut attempts = attempts::list(&self.options, matrix, &self.structure, self.gpu_trial.gpu_is_faster())?;
        // What failed on the last matrix is not tried again on the next. A move to factors for speed was no failure.
        if !self.costs.has_chosen_factors {
            let failed = attempts.iter().position(|attempt| Some(attempt) == self.attempts.first()).unwrap_or(0);
            attempts.drain(..failed);
        }
        self.costs = SolveCosts::default();
        if let Some(note) = attempts::ignored_settings(&self.options, attempts[0]) {
            self.report.note(note);
        }
        self.report.set_configuration(attempts[0].configuration());
        self.attempts = attempts;
        Ok(())
    }

    /// Lets the next matrix start from the first choice of method again.
    pub fn forget_failures(&mut self) {
        self.drop_setup();
        self.attempts.clear();
        self.report.clear_notes();
        self.report.rounding = None;
        self.rounding_note = None;
    }

    pub fn report(&self) -> SolverReport {
        let mut report = self.report.clone();
        let current_usage = self.setup.as_ref().and_then(|setup| setup.corrector.gpu_usage());
        for usage in [&current_usage, &self.gpu_trial.usage, &self.time_loop_usage].into_iter().flatten() {
            report.add_gpu_usage(usage);
        }
        if self.options.device == Device::Auto {
            report.device_reason = Some(self.device_reason());
            report.had_choice_of_device = devices::had_choice();
        }
        if let Some(note) = &self.rounding_note {
            report.add_note(note.clone(), Some(Cause::Rounding));
        }
        report
    }

    /// The true relative residual of the last answer.
    pub fn residual(&self) -> f64 {
        self.report.residual
    }

    pub fn solve(&mut self, b: &[f64]) -> Result<Vec<f64>> {
        self.solve_from(b, vec![0.0; b.len()])
    }

    pub fn solve_from(&mut self, b: &[f64], guess: Vec<f64>) -> Result<Vec<f64>> {
        let (x, outcome) = self.solve_to(Criterion::of(self.options.tolerance), b, guess);
        outcome.map(|()| x)
    }

    /// Returns the best `x` that was found, and whether it meets the tolerance.
    pub fn solve_as_far_as_possible(&mut self, b: &[f64]) -> (Vec<f64>, Result<()>) {
        self.solve_to(Criterion::of(self.options.tolerance), b, vec![0.0; b.len()])
    }

    /// Returns the best `x` that was found, and whether its residual meets the given tolerance. Nothing else is checked.
    pub fn solve_roughly(&mut self, b: &[f64], tolerance: f64) -> (Vec<f64>, Result<()>) {
        debug_assert!(tolerance > 0.0 && tolerance < 1.0);
        self.solve_to(Criterion { residual_only: true, ..Criterion::of(tolerance) }, b, vec![0.0; b.len()])
    }

    /// Applies the factors or the preconditioner once: a cheap approximation to `A^-1 b`, which is linear in `b`.
    pub fn precondition(&mut self, b: &[f64]) -> Result<Vec<f64>> {
        let size = norm(b);
        if !size.is_normal() {
            return Ok(vec![0.0; b.len()]);
        }
        if self.setup.is_none() {
            // `auto` tries Jacobi only where a whole solve can show whether it is enough.
            let stronger = self.attempts.iter().find(|attempt| attempt.preconditioner != Preconditioner::Jacobi);
            let attempt = *stronger.unwrap_or(&self.attempts[0]);
            self.prepare(attempt, &self.matrix())?;
        }
        let setup = self.setup.as_mut().expect("an attempt was just set up");
        let image = setup.corrector.precondition(b.iter().map(|value| value / size).collect())?;
        Ok(image.into_iter().map(|value| value * size).collect())
    }

    /// Improves `x`. Returns the best that was found, and whether it meets the criterion.
    fn solve_to(&mut self, criterion: Criterion, b: &[f64], x: Vec<f64>) -> (Vec<f64>, Result<()>) {
        let mut gauge = self.gauge.take();
        let result = self.solve_with_gauge(criterion, b, x, gauge.as_mut().map(|gauge| gauge.harmonic(b)));
        self.gauge = gauge;
        result
    }

    /// The same, for a caller that keeps the gauge itself, as a time loop does.
    pub(in crate::solver) fn solve_with_gauge(
        &mut self,
        criterion: Criterion,
        b: &[f64],
        mut x: Vec<f64>,
        mut gauge: Option<GaugeProblem>,
    ) -> (Vec<f64>, Result<()>) {
        debug_assert_eq!(b.len(), x.len());
        let size = norm(b);
        self.count_solve(if size == 0.0 { 0.0 } else { 1.0 });
        let outcome = if size == 0.0 {
            x.fill(0.0);
            Ok(())
        } else if size.is_finite() {
            self.work_through_attempts(criterion, b, &mut x, gauge.as_mut())
        } else {
            Err(Error::input("the right-hand side is too large to hold; scale the problem"))
        };
        if outcome.is_ok() && gauge.is_some_and(|gauge| gauge.may_have_lost_a_load(&x)) {
            let note =
                "a conductor beside a wall with given values is so weak that f64 rounding may make its currents wrong";
            self.report.note(format!("{note}; leave a layer of insulating cells between them"));
        }
        (x, outcome.map_err(|error| error.with("solver", self.report())))
    }

    /// Begins the record of a system whose best answer so far has this residual.
    pub(in crate::solver) fn count_solve(&mut self, residual: f64) {
        self.report.history.clear();
        self.report.solves += 1;
        self.costs.begin_solve();
        self.report.residual = residual;
        self.report.net_residual = 0.0;
    }

    fn work_through_attempts(
        &mut self,
        criterion: Criterion,
        b: &[f64],
        x: &mut Vec<f64>,
        mut gauge: Option<&mut GaugeProblem>,
    ) -> Result<()> {
        let matrix = self.matrix();
        if self.attempts.is_empty() {
            self.choose_attempts(&matrix)?;
        }
        self.consider_factorising(&matrix);
        // The failure of a direct method explains more than those of the iterations after it.
        let mut direct_error = None;
        loop {
            self.move_to_gpu_if_faster()?;
            let attempt = self.attempts[0];
            let setup_was_old = self.setup.as_ref().is_some_and(|setup| setup.age.is_old());
            let outcome = self.make_attempt(attempt, &matrix, criterion, b, x, gauge.as_deref_mut());
            let Err(FailedAttempt { error, is_final }) = outcome else {
                return Ok(());
            };
            if is_final || self.options.deadline.passed() {
                return Err(error);
            }
            if self.gpu_trial.move_is_due() {
                continue;
            }
            if error.kind() == ErrorKind::Gpu && self.options.device == Device::Auto {
                self.abandon_gpu(&error);
                continue;
            }
            if setup_was_old && error.kind() == ErrorKind::NoSolution {
                self.drop_setup();
                continue;
            }
            let remaining = self.attempts_after(&error);
            let Some(&next) = remaining.first() else { return Err(direct_error.unwrap_or(error)) };
            self.report.note_with_cause(failure::fallback_note(attempt, &error, next), error.cause());
            if attempt.method.is_direct() && error.kind() == ErrorKind::NoSolution {
                direct_error = Some(error);
            }
            self.drop_setup();
            self.attempts = remaining;
        }
    }

    /// Moves `direct` to the front, if it is among the attempts and would save time from here on.
    fn consider_factorising(&mut self, matrix: &Matrix) {
        let current = self.attempts[0];
        if let Some(direct @ 1..) = self.attempts.iter().position(|attempt| attempt.method == Method::Direct)
            && current.device == Device::Cpu
            && self.costs.factorising_pays(current.preconditioner, matrix, &self.structure)
        {
            self.drop_setup();
            self.attempts[..=direct].rotate_right(1);
            self.costs.has_chosen_factors = true;
        }
    }

    /// The attempts that still stand a chance after the current one has failed.
    fn attempts_after(&self, error: &Error) -> Vec<Attempt> {
        let mut attempts = self.attempts[1..].to_vec();
        if self.report.history.len() >= self.options.max_iterations {
            attempts.retain(|attempt| attempt.method.is_direct());
        }
        if error.kind() == ErrorKind::Gpu {
            attempts.retain(|attempt| attempt.device != Device::Gpu);
        }
        attempts
    }

    /// Returns whether the current attempt is set up, or could be. If not, the next solve meets the error again.
    fn prepare_current_attempt(&mut self) -> bool {
        let Some(matrix) = self.matrix.clone() else { return false };
        let Some(&attempt) = self.attempts.first() else { return false };
        self.prepare(attempt, &matrix).is_ok()
    }

    fn prepare(&mut self, attempt: Attempt, matrix: &Matrix) -> Result<()> {
        self.report.set_configuration(attempt.configuration());
        if self.setup.is_none() {
            self.setup = Some(self.set_up(attempt, matrix)?);
            self.gpu_trial.restart_clock();
        }
        Ok(())
    }

    fn set_up(&mut self, attempt: Attempt, matrix: &Matrix) -> Result<Setup> {
        progress::task(&format!("setting up {attempt}"));
        let started = Instant::now();
        let options = &self.options;
        let structure = &self.structure;
        let mut notes = Vec::new();
        let corrector = match attempt.method {
            Method::BlockRelaxation => relaxation::prepare(matrix, structure, options.relaxation),
            method if method.is_direct() => {
                direct::prepare(method, matrix, structure, &mut self.elimination, options.deadline)
            }
            _ => krylov::prepare(attempt.configuration(), matrix, structure, options.restart, &mut notes),
        };
        let seconds = started.elapsed().as_secs_f64();
        self.report.setup_seconds += seconds;
        self.report.setups += 1;
        for note in notes {
            self.report.note(note);
        }
        Ok(Setup::new(corrector?, seconds))
    }

    /// Frees the set-up, and keeps its counts.
    fn drop_setup(&mut self) {
        if let Some(usage) = self.setup.take().and_then(|setup| setup.corrector.gpu_usage()) {
            self.report.add_gpu_usage(&usage);
        }
    }

    /// The iterations that the current attempt may still spend on this system.
    fn iterations_left(&self, tolerance: f64) -> usize {
        let mut left = self.options.max_iterations.saturating_sub(self.report.history.len()).max(1);
        if self.attempts.len() > 1 {
            left = left.min(self.attempts[0].max_iterations);
        }
        if let Some(setup) = &self.setup {
            left = left.min(setup.age.max_iterations(tolerance));
        }
        left
    }

    fn make_attempt(
        &mut self,
        attempt: Attempt,
        matrix: &Matrix,
        criterion: Criterion,
        b: &[f64],
        x: &mut Vec<f64>,
        gauge: Option<&mut GaugeProblem>,
    ) -> Result<(), FailedAttempt> {
        self.prepare(attempt, matrix)?;
        let max_iterations = self.iterations_left(criterion.tolerance);
        let deadline = self.options.deadline;
        let started = Instant::now();
        let outcome = self.iterate_observed(matrix, 1, |corrector, structure, observer| {
            let task = Task { matrix, structure, b, criterion, max_iterations, deadline, observer };
            refinement::refine(&task, x, corrector, gauge)
        });
        self.report.solve_seconds += started.elapsed().as_secs_f64();
        let outcome = outcome?;
        self.record(&outcome);
        if outcome.end != Termination::Converged {
            let contrast = accuracy::harmful_contrast(matrix, &self.structure);
            let error = failure::explain(attempt, &outcome, criterion.tolerance, contrast);
            // No method gets below the floor that rounding sets, and a caller that judges the answer can use this one.
            return Err(FailedAttempt { error, is_final: outcome.is_at_floor && criterion.residual_only });
        }
        match outcome.rounding_error {
            Some(error) => self.accept_rounding(matrix, criterion.tolerance, outcome.residual, error),
            None => Ok(()),
        }
    }

    /// Notes the error that rounding leaves in an answer, or refuses the answer.
    fn accept_rounding(
        &mut self,
        matrix: &Matrix,
        tolerance: f64,
        residual: f64,
        error: f64,
    ) -> Result<(), FailedAttempt> {
        match accuracy::judge(matrix, &self.structure, tolerance, residual, error) {
            Ok(Some(note)) if self.report.rounding.is_none_or(|worst| error > worst.error) => {
                self.report.rounding = Some(RoundingReport { floor: residual, error });
                self.rounding_note = Some(note);
                Ok(())
            }
            Ok(_) => Ok(()),
            // Another method may find a small solution of a bare singular matrix where this one found a huge one.
            Err(error) => Err(FailedAttempt { is_final: error.cause() != Some(Cause::Singular), error }),
        }
    }

    fn record(&mut self, outcome: &Outcome) {
        if let (Some(setup), Some(matrix)) = (&mut self.setup, &self.matrix) {
            self.report.bytes = self.report.bytes.max(matrix.bytes() + setup.corrector.bytes());
            setup.age.record(outcome);
        }
        self.costs.record(outcome.iterations);
        self.report.residual = outcome.residual;
        self.report.net_residual = outcome.net_residual;
        self.report.iterations += outcome.iterations;
        self.report.history.extend(&outcome.history);
    }
}

#[cfg(test)]
pub mod tests;
