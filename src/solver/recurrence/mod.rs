//! Linear time loops, `M2 x'' + M1 x' + K x = f(t)`, on stored matrices.
//!
//! Each step solves for its change, so that the tolerance bounds the error of the change itself. It starts from a
//! projection on earlier changes, and calls the solver only if the true residual of that is too large. Where the solver is
//! on a GPU with f64, all of that stays there.

mod checkpoint;
mod equation;
mod history;
mod projection;
mod stepper;
mod workspace;

pub use history::{DifferenceFormula, History};

use super::options::Device;
use super::policy::Solver;
use super::structure::Structure;
use crate::backend::gpu::device::Context;
use crate::error::{ErrorKind, Result};
use crate::sparse::{Matrix, NumberKind};
use checkpoint::{Checkpoint, Step};
use equation::Equation;
use std::time::Instant;
use stepper::Stepper;

pub struct Recurrence {
    equation: Equation,
    progress: Progress,
    /// Kept while the history is on a GPU that `auto` chose.
    checkpoint: Option<Checkpoint>,
}

/// Where the history is.
enum Progress {
    NotStarted(History),
    Started(Box<Stepper>),
}

impl Recurrence {
    /// The load is the sum of `loads`, each times an amount that a step is given. The matrices share one portrait.
    pub fn new(
        stiffness: Matrix,
        masses: [Option<Matrix>; 2],
        loads: Vec<Vec<f64>>,
        structure: Structure,
        start: History,
    ) -> Self {
        debug_assert!(stiffness.field == NumberKind::Real && start.value.len() == stiffness.rows());
        debug_assert!(masses.iter().flatten().all(|mass| mass.portrait == stiffness.portrait));
        Self {
            equation: Equation { stiffness, masses, loads, structure },
            progress: Progress::NotStarted(start),
            checkpoint: None,
        }
    }

    /// One step, to a time at which the load is `sum of amounts[k] * loads[k] + extra`. A failure changes no history.
    pub fn step(
        &mut self,
        solver: &mut Solver,
        formula: DifferenceFormula,
        amounts: &[f64],
        extra: Option<&[f64]>,
    ) -> Result<()> {
        debug_assert_eq!(amounts.len(), self.equation.loads.len());
        let started = Instant::now();
        let counted = solver.counts().setup_seconds + solver.counts().solve_seconds;
        let outcome = self.follow_solver(solver).and_then(|()| {
            self.on_stepper(solver, |stepper, equation, solver| stepper.step(equation, solver, formula, amounts, extra))
        });
        if let (Ok(()), Some(checkpoint)) = (&outcome, &mut self.checkpoint) {
            checkpoint.steps.push(Step { formula, amounts: amounts.to_vec(), extra: extra.map(<[f64]>::to_vec) });
        }
        let report = solver.counts();
        report.solve_seconds = counted + started.elapsed().as_secs_f64() - report.setup_seconds;
        outcome
    }

    /// `x` after the last step.
    pub fn value(&mut self, solver: &mut Solver) -> Result<Vec<f64>> {
        self.fetch(solver, |start| start.value.clone(), Stepper::value)
    }

    /// `x` to seven digits of its largest entry, which is half as much to fetch from a GPU.
    pub fn approximate_value(&mut self, solver: &mut Solver) -> Result<Vec<f64>> {
        self.fetch(solver, |start| start.value.clone(), Stepper::approximate_value)
    }

    /// `x` and those of its derivatives that the equation has, with no past.
    pub fn present(&mut self, solver: &mut Solver) -> Result<History> {
        self.fetch(solver, History::clone, Stepper::present)
    }

    pub fn history(&mut self, solver: &mut Solver) -> Result<History> {
        let history = self.fetch(solver, History::clone, Stepper::history)?;
        if let Some(checkpoint) = &mut self.checkpoint {
            *checkpoint = Checkpoint::new(history.clone());
        }
        Ok(history)
    }

    /// Goes on from another history, as after a jump in the data or a step that is tried again.
    pub fn set_history(&mut self, _solver: &mut Solver, history: History) {
        match &mut self.progress {
            Progress::NotStarted(start) => *start = history,
            Progress::Started(stepper) => {
                stepper.set_history(&history);
                if let Some(checkpoint) = &mut self.checkpoint {
                    *checkpoint = Checkpoint::new(history);
                }
            }
        }
    }

    fn fetch<T>(
        &mut self,
        solver: &mut Solver,
        from_start: impl FnOnce(&History) -> T,
        from_stepper: impl Fn(&mut Stepper) -> Result<T>,
    ) -> Result<T> {
        match &self.progress {
            Progress::NotStarted(start) => Ok(from_start(start)),
            Progress::Started(_) => self.on_stepper(solver, |stepper, _, _| from_stepper(stepper)),
        }
    }

    /// Puts the history on the solver's device, if that has f64, and otherwise on the CPU.
    fn follow_solver(&mut self, solver: &mut Solver) -> Result<()> {
        solver.move_to_gpu_if_faster()?;
        if self.checkpoint.as_ref().is_some_and(Checkpoint::is_full) {
            self.history(solver)?;
        }
        let is_on_gpu = match &self.progress {
            Progress::NotStarted(_) => None,
            Progress::Started(stepper) => Some(stepper.work.is_on_gpu),
        };
        let vector_bytes = 8 * self.equation.stiffness.rows() as u64;
        let suits = || {
            Context::shared().is_ok_and(|context| context.info.f64 && vector_bytes <= context.info.max_binding_bytes)
        };
        if is_on_gpu == Some(solver.is_on_gpu()) || (is_on_gpu == Some(false) && !suits()) {
            return Ok(());
        }
        let history = self.history(solver)?;
        self.restart(solver, history, solver.is_on_gpu() && suits())
    }

    fn restart(&mut self, solver: &mut Solver, history: History, is_on_gpu: bool) -> Result<()> {
        let mut stepper = Stepper::new(&self.equation, &history, is_on_gpu)?;
        if let Progress::Started(last) = &self.progress {
            stepper.inherit(last)?;
        }
        self.progress = Progress::Started(Box::new(stepper));
        self.checkpoint = (is_on_gpu && solver.options().device == Device::Auto).then(|| Checkpoint::new(history));
        solver.close_time_loop_usage();
        Ok(())
    }

    /// If a GPU that `auto` chose fails, the CPU repeats the steps since the checkpoint and then does the work.
    fn on_stepper<T>(
        &mut self,
        solver: &mut Solver,
        work: impl Fn(&mut Stepper, &Equation, &mut Solver) -> Result<T>,
    ) -> Result<T> {
        let error = match self.work_once(solver, &work) {
            Err(error) if error.kind() == ErrorKind::Gpu => error,
            outcome => return outcome,
        };
        let Some(Checkpoint { start, steps }) = self.checkpoint.take() else { return Err(error) };
        solver.abandon_gpu(&error);
        self.restart(solver, start, false)?;
        let solves = solver.counts().solves;
        for Step { formula, amounts, extra } in steps {
            self.work_once(solver, |stepper, equation, solver| {
                stepper.step(equation, solver, formula, &amounts, extra.as_deref())
            })?;
        }
        solver.counts().solves = solves;
        self.work_once(solver, work)
    }

    fn work_once<T>(
        &mut self,
        solver: &mut Solver,
        work: impl Fn(&mut Stepper, &Equation, &mut Solver) -> Result<T>,
    ) -> Result<T> {
        let Progress::Started(stepper) = &mut self.progress else { unreachable!("a step has started it") };
        let outcome = work(stepper, &self.equation, solver);
        solver.set_time_loop_usage(stepper.work.backend.gpu_usage());
        outcome
    }
}

#[cfg(test)]
mod tests;
