//! The solver's moves between the CPU and a GPU, and its corrections of vectors that stay on one.

use super::contest::{Entrant, Incumbent};
use super::correction::{Outcome, first_pass};
use super::monitor::{End, Monitor};
use super::plan::{self, Plan};
use super::reuse::Wear;
use super::{Device, Setup, Solver};
use crate::backend::gpu::{SharedVector, warmup, without_remedy};
use crate::error::{Error, Result};
use crate::sparse::Matrix;
use std::cell::RefCell;
use std::sync::Arc;

/// Told of each iteration, with the norms so far and their target. It returns whether the solve should stop, to go on
/// elsewhere.
pub type Observer<'a> = &'a dyn Fn(&[f64], f64) -> bool;

impl Solver {
    /// Runs iterations of the current plan, with the contest looking on if a GPU could take their place.
    pub(super) fn observed<T>(
        &mut self,
        matrix: &Matrix,
        columns: usize,
        iterate: impl FnOnce(&mut Setup, &super::Structure, Option<Observer>) -> T,
    ) -> T {
        let setup = self.setup.as_mut().expect("the plan is set up");
        let structure = &self.structure;
        let Some(gpu_plan) = plan::challenger(&self.options, self.plans[0]) else {
            return iterate(setup, structure, None);
        };
        let solves = structure.expected_solves.max(1) * structure.expected_matrices.max(1);
        let report = &self.report;
        let finished = report.solves.saturating_sub(1);
        let incumbent = Incumbent {
            gpu_plan,
            matrix,
            structure,
            restart: self.options.restart,
            columns,
            setup_seconds: setup.seconds,
            later_seconds: report.solve_seconds / finished.max(1) as f64 * solves.saturating_sub(report.solves) as f64,
        };
        let contest = RefCell::new(&mut self.contest);
        let result =
            iterate(setup, structure, Some(&|norms, target| contest.borrow_mut().observe(&incumbent, norms, target)));
        let setup_seconds = std::mem::take(&mut self.contest.setup_seconds);
        self.report.setup_seconds += setup_seconds;
        self.report.solve_seconds -= setup_seconds;
        result
    }

    /// Puts the GPU's attempts first, if it has just won.
    pub(super) fn move_to_gpu_if_faster(&mut self) -> Result<()> {
        let (Some(current), Some(&plan)) = (self.matrix.clone(), self.plans.first()) else { return Ok(()) };
        let Some(Entrant { plan: gpu_plan, matrix, corrector, compile_seconds }) = self.contest.take_winner() else {
            return Ok(());
        };
        if plan::challenger(&self.options, plan).is_none() {
            self.contest.lose(format!("{plan} took over while the GPU was being timed"));
            return Ok(());
        }
        let seconds = self.setup.as_ref().map_or(0.0, |setup| setup.seconds);
        self.retire();
        self.setup = Some(Setup { wear: Wear::new(corrector.setup_cost()), corrector, seconds });
        self.report.setups += 1;
        self.report.gpu_usage().compile_seconds -= compile_seconds;
        self.plans = plan::plans(&self.options, &current, &self.structure, true)?;
        let is_current = |other: &Plan| (other.method, other.preconditioner) == (plan.method, plan.preconditioner);
        self.plans.drain(..self.plans.iter().position(is_current).unwrap_or(0));
        if self.plans[0] != gpu_plan || !Arc::ptr_eq(&matrix.values, &current.values) {
            self.retire();
        }
        Ok(())
    }

    /// Leaves a GPU that has failed under `auto`, for good.
    pub(super) fn abandon_gpu(&mut self, error: &Error) {
        let cause = without_remedy(error);
        if self.contest.is_won() {
            self.report.note(format!("{cause}; fell back to the CPU"));
            self.contest.lose(cause);
        }
        if self.plans.first().is_some_and(|plan| plan.device == Device::Gpu) {
            self.retire();
        }
        self.plans.retain(|plan| plan.device != Device::Gpu);
        if let Some(&plan) = self.plans.first() {
            self.adopt(plan);
        }
    }

    pub(super) fn is_on_gpu(&self) -> bool {
        self.options.device == Device::Gpu || self.plans.first().is_some_and(|plan| plan.device == Device::Gpu)
    }

    /// Why `auto` chose the device that the report names, and whether there was a GPU to choose.
    pub(super) fn device_reason(&self) -> (String, bool) {
        let plan = self.plans.first().filter(|&&plan| plan.device == Device::Cpu);
        let is_stuck = plan.is_some_and(|&plan| plan::challenger(&self.options, plan).is_none());
        let reason = match (plan, self.contest.reason.clone()) {
            (Some(plan), _) if self.contest.is_won() && !self.contest.has_winner() => {
                format!("the GPU was faster, but the last system fell to {plan}")
            }
            (Some(_), _) if self.contest.is_won() => "the CPU finished while the GPU was being timed".to_owned(),
            (_, Some(reason)) => reason,
            (Some(plan), None) if is_stuck => format!("{plan} runs best on the CPU"),
            (_, None) => match warmup::fitness() {
                Some(Err(reason)) => reason,
                _ => "the job is too short to repay setting up a GPU".to_owned(),
            },
        };
        let has_choice = warmup::fitness().is_some_and(|fitness| fitness != Err(warmup::NO_HARDWARE.to_owned()));
        (reason, has_choice)
    }

    /// One correction of a residual of norm 1 on the GPU, towards `needed` times that. It stands for a relative residual
    /// of `relative`, and becomes the step over the factor that is returned. `None` leaves the solve to the host.
    pub(super) fn correct_on_gpu(
        &mut self,
        residual: &SharedVector,
        relative: f64,
        needed: f64,
    ) -> Result<Option<f64>> {
        if !self.prepare_first_plan() {
            return Ok(None);
        }
        let budget = self.budget(self.options.tolerance);
        let deadline = self.options.deadline;
        let setup = self.setup.as_mut().expect("the plan was just set up");
        let mut monitor = Monitor::new(first_pass(needed, setup.corrector.reach()), budget, deadline, relative);
        let Some((factor, end)) = setup.corrector.correct_in_place(residual, &mut monitor)? else { return Ok(None) };
        let reduction = monitor.norms.last().copied().filter(|norm| norm.is_normal()).unwrap_or(1.0);
        self.record(&Outcome {
            end,
            residual: relative * reduction,
            net_residual: 0.0,
            history: monitor.norms.iter().map(|norm| norm * relative).collect(),
            digits_gained: (-reduction.log10()).max(0.0),
            iterations: monitor.norms.len(),
            is_at_floor: false,
            rounding_error: None,
        });
        Ok((end == End::Reached).then_some(factor))
    }
}
