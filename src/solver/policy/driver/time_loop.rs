//! What a linear time loop needs of the solver, since it judges most steps itself and may keep its vectors on a GPU.

use super::Solver;
use crate::backend::gpu::{GpuUsage, SharedVector};
use crate::error::Result;
use crate::solver::methods::corrector::correction_target;
use crate::solver::methods::monitor::{Monitor, Termination};
use crate::solver::options::SolverOptions;
use crate::solver::policy::thresholds::SMALL_FACTOR_VECTORS;
use crate::solver::refinement::Outcome;
use crate::solver::report::SolverReport;
use crate::sparse::Matrix;
use std::sync::Arc;

impl Solver {
    pub(in crate::solver) fn options(&self) -> &SolverOptions {
        &self.options
    }

    /// The counts and times so far, to which the time loop adds its own.
    pub(in crate::solver) fn counts(&mut self) -> &mut SolverReport {
        &mut self.report
    }

    /// Whether its present matrix is this one, or a clone of it.
    pub(in crate::solver) fn holds(&self, matrix: &Matrix) -> bool {
        self.matrix.as_ref().is_some_and(|held| Arc::ptr_eq(&held.values, &matrix.values))
    }

    /// Whether a solve costs less than working out a good guess for it would.
    pub(in crate::solver) fn solves_cheaply(&self) -> bool {
        let (Some(setup), Some(matrix)) = (&self.setup, &self.matrix) else { return false };
        let factors_are_small = setup.corrector.bytes() <= SMALL_FACTOR_VECTORS * size_of::<f64>() * matrix.rows();
        self.report.method.is_direct() && !setup.age.is_old() && factors_are_small
    }

    /// Records all that the time loop's present back end has asked of the GPU.
    pub(in crate::solver) fn set_time_loop_usage(&mut self, usage: Option<GpuUsage>) {
        self.time_loop_usage = usage;
    }

    /// Keeps those counts when the time loop gives up that back end.
    pub(in crate::solver) fn close_time_loop_usage(&mut self) {
        if let Some(usage) = self.time_loop_usage.take() {
            self.report.add_gpu_usage(&usage);
        }
    }

    /// Overwrites a residual of norm 1 on the GPU with a correction that reduces it by `needed`. The caller multiplies
    /// that by the factor that is returned. `relative` is the true relative residual, for the report. Returns `None` if
    /// the solve must be done on the host.
    pub(in crate::solver) fn correct_on_gpu(
        &mut self,
        residual: &SharedVector,
        relative: f64,
        needed: f64,
    ) -> Result<Option<f64>> {
        if !self.prepare_current_attempt() {
            return Ok(None);
        }
        let max_iterations = self.iterations_left(self.options.tolerance);
        let corrector = &mut self.setup.as_mut().expect("the attempt was just set up").corrector;
        let target = correction_target(needed, corrector.best_reduction());
        let mut monitor = Monitor::new(target, max_iterations, self.options.deadline, relative);
        let Some((factor, end)) = corrector.correct_in_place(residual, &mut monitor)? else { return Ok(None) };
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
        Ok((end == Termination::Converged).then_some(factor))
    }
}
