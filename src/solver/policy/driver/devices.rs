//! The solver's moves between the CPU and a GPU.

use super::{Setup, Solver};
use crate::backend::gpu::warmup;
use crate::error::{Error, Result};
use crate::solver::methods::corrector::Corrector;
use crate::solver::methods::monitor::Observer;
use crate::solver::options::Device;
use crate::solver::policy::attempts::{self, Attempt};
use crate::solver::policy::gpu_trial::{CPU_FINISHED_FIRST, CpuSolve};
use crate::solver::structure::Structure;
use crate::sparse::Matrix;
use std::cell::RefCell;
use std::sync::Arc;

/// Whether there was a GPU that `auto` could have chosen.
pub fn had_choice() -> bool {
    warmup::suitability().is_some_and(|suitability| suitability != Err(warmup::NO_HARDWARE.to_owned()))
}

impl Solver {
    /// Runs iterations of the current attempt. If a GPU could take their place, its trial observes them.
    pub(super) fn iterate_observed<T>(
        &mut self,
        matrix: &Matrix,
        columns: usize,
        iterate: impl FnOnce(&mut dyn Corrector, &Structure, Option<Observer>) -> T,
    ) -> T {
        let later_seconds = self.forecast_later_solves();
        let setup = self.setup.as_mut().expect("the attempt is set up");
        let structure = &self.structure;
        let Some(gpu_attempt) = attempts::on_gpu(&self.options, self.attempts[0]) else {
            return iterate(setup.corrector.as_mut(), structure, None);
        };
        let solve = CpuSolve {
            gpu_attempt,
            matrix,
            structure,
            restart: self.options.restart,
            columns,
            setup_seconds: setup.seconds,
            later_seconds,
        };
        let trial = RefCell::new(&mut self.gpu_trial);
        let observer = |norms: &[f64], target: f64| trial.borrow_mut().observe(&solve, norms, target);
        let result = iterate(setup.corrector.as_mut(), structure, Some(&observer));
        let setup_seconds = std::mem::take(&mut self.gpu_trial.setup_seconds);
        self.report.setup_seconds += setup_seconds;
        self.report.solve_seconds -= setup_seconds;
        result
    }

    /// The time that the job's solves after this one will take, if they are like those so far.
    fn forecast_later_solves(&self) -> f64 {
        let expected = self.structure.expected_solves.max(1) * self.structure.expected_matrices.max(1);
        let finished = self.report.solves.saturating_sub(1);
        let seconds_for_each = self.report.solve_seconds / finished.max(1) as f64;
        seconds_for_each * expected.saturating_sub(self.report.solves) as f64
    }

    /// Puts the GPU's attempts first, if its trial has just shown it to be faster.
    pub(in crate::solver) fn move_to_gpu_if_faster(&mut self) -> Result<()> {
        let Some(matrix) = self.matrix.clone() else { return Ok(()) };
        let Some(&current) = self.attempts.first() else { return Ok(()) };
        let Some(gpu) = self.gpu_trial.take_gpu_setup() else { return Ok(()) };
        if attempts::on_gpu(&self.options, current).is_none() {
            self.gpu_trial.choose_cpu(format!("{current} took over while the GPU was being timed"));
            return Ok(());
        }
        let seconds = self.setup.as_ref().map_or(0.0, |setup| setup.seconds);
        self.drop_setup();
        self.setup = Some(Setup::new(gpu.corrector, seconds));
        self.report.setups += 1;
        self.report.gpu_usage().compile_seconds -= gpu.compile_seconds;
        self.attempts = attempts::list(&self.options, &matrix, &self.structure, true)?;
        let is_current =
            |other: &Attempt| other.method == current.method && other.preconditioner == current.preconditioner;
        let failed = self.attempts.iter().position(is_current).unwrap_or(0);
        self.attempts.drain(..failed);
        // The CPU may have gone on to another attempt or another matrix during the trial.
        if self.attempts[0] != gpu.attempt || !Arc::ptr_eq(&gpu.matrix.values, &matrix.values) {
            self.drop_setup();
        }
        Ok(())
    }

    /// Leaves, for good, a GPU that has failed under `auto`.
    pub(in crate::solver) fn abandon_gpu(&mut self, error: &Error) {
        if self.gpu_trial.gpu_is_faster() {
            self.report.note_with_cause(format!("{}; fell back to the CPU", error.statement()), error.cause());
            self.gpu_trial.choose_cpu(error.statement());
        }
        if self.attempts.first().is_some_and(|attempt| attempt.device == Device::Gpu) {
            self.drop_setup();
        }
        self.attempts.retain(|attempt| attempt.device != Device::Gpu);
        if let Some(attempt) = self.attempts.first() {
            self.report.set_configuration(attempt.configuration());
        }
    }

    pub(in crate::solver) fn is_on_gpu(&self) -> bool {
        self.options.device == Device::Gpu || self.attempts.first().is_some_and(|attempt| attempt.device == Device::Gpu)
    }

    /// Why `auto` chose the device that the report names.
    pub(super) fn device_reason(&self) -> String {
        let on_cpu = self.attempts.first().filter(|attempt| attempt.device == Device::Cpu);
        if let Some(attempt) = on_cpu
            && self.gpu_trial.gpu_is_faster()
        {
            return if self.gpu_trial.move_is_due() {
                CPU_FINISHED_FIRST.to_owned()
            } else {
                format!("the GPU was faster, but the last system fell to {attempt}")
            };
        }
        if let Some(reason) = &self.gpu_trial.reason {
            return reason.clone();
        }
        if let Some(&attempt) = on_cpu
            && attempts::on_gpu(&self.options, attempt).is_none()
        {
            return format!("{attempt} runs best on the CPU");
        }
        match warmup::suitability() {
            Some(Err(reason)) => reason,
            _ => "the job is too short to repay setting up a GPU".to_owned(),
        }
    }
}
