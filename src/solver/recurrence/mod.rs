//! Linear time loops, `M2 x'' + M1 x' + K x = f(t)`, on stored matrices.
//!
//! Each step solves for its change, so that the tolerance bounds the error of the change itself. It starts from a
//! projection on earlier changes, and calls the solver only if the true residual of that is too large. Where the solver is
//! on a GPU with f64, all of that stays there.

mod history;
mod journal;
mod marcher;
mod projection;
mod workspace;

pub use history::{DifferenceFormula, History};

use super::{Device, Solver, Structure};
use crate::backend::gpu::device::Context;
use crate::error::{ErrorKind, Result};
use crate::sparse::{Field, Matrix};
use journal::{Journal, Step};
use marcher::Marcher;
use std::time::Instant;

pub struct Recurrence {
    equation: Equation,
    progress: Progress,
    /// Kept while the history is on a GPU that `auto` chose.
    journal: Option<Journal>,
}

struct Equation {
    stiffness: Matrix,
    /// Those of the first and of the second derivative.
    masses: [Option<Matrix>; 2],
    loads: Vec<Vec<f64>>,
    structure: Structure,
}

/// Where the history is.
enum Progress {
    NotStarted(History),
    Marching(Box<Marcher>),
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
        debug_assert!(stiffness.field == Field::Real && start.value.len() == stiffness.rows());
        debug_assert!(masses.iter().flatten().all(|mass| mass.portrait == stiffness.portrait));
        Self {
            equation: Equation { stiffness, masses, loads, structure },
            progress: Progress::NotStarted(start),
            journal: None,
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
        let counted = solver.report.setup_seconds + solver.report.solve_seconds;
        let outcome = self.follow_solver(solver).and_then(|()| {
            self.on_marcher(solver, |marcher, equation, solver| marcher.step(equation, solver, formula, amounts, extra))
        });
        if let (Ok(()), Some(journal)) = (&outcome, &mut self.journal) {
            journal.steps.push(Step { formula, amounts: amounts.to_vec(), extra: extra.map(<[f64]>::to_vec) });
        }
        let report = &mut solver.report;
        report.solve_seconds = counted + started.elapsed().as_secs_f64() - report.setup_seconds;
        outcome
    }

    /// `x` after the last step.
    pub fn value(&mut self, solver: &mut Solver) -> Result<Vec<f64>> {
        self.fetch(solver, |start| start.value.clone(), Marcher::value)
    }

    /// `x` to seven digits of its largest entry, which is half as much to fetch from a GPU.
    pub fn glance(&mut self, solver: &mut Solver) -> Result<Vec<f64>> {
        self.fetch(solver, |start| start.value.clone(), Marcher::glance)
    }

    /// `x` and those of its derivatives that the equation has, with no past.
    pub fn present(&mut self, solver: &mut Solver) -> Result<History> {
        self.fetch(solver, History::clone, Marcher::present)
    }

    pub fn history(&mut self, solver: &mut Solver) -> Result<History> {
        let history = self.fetch(solver, History::clone, Marcher::history)?;
        self.journal.iter_mut().for_each(|journal| *journal = Journal::new(history.clone()));
        Ok(history)
    }

    /// Goes on from another history, as after a jump in the data or a step that is tried again.
    pub fn set_history(&mut self, _solver: &mut Solver, history: History) {
        match &mut self.progress {
            Progress::NotStarted(start) => *start = history,
            Progress::Marching(marcher) => {
                marcher.set_history(&history);
                self.journal = self.journal.take().map(|_| Journal::new(history));
            }
        }
    }

    fn fetch<T>(
        &mut self,
        solver: &mut Solver,
        from_start: impl FnOnce(&History) -> T,
        from_marcher: impl Fn(&mut Marcher) -> Result<T>,
    ) -> Result<T> {
        match &self.progress {
            Progress::NotStarted(start) => Ok(from_start(start)),
            Progress::Marching(_) => self.on_marcher(solver, |marcher, _, _| from_marcher(marcher)),
        }
    }

    /// Puts the history on the solver's device, if that has f64, and otherwise on the CPU.
    fn follow_solver(&mut self, solver: &mut Solver) -> Result<()> {
        solver.move_to_gpu_if_faster()?;
        if self.journal.as_ref().is_some_and(Journal::is_full) {
            self.history(solver)?;
        }
        let is_on_gpu = match &self.progress {
            Progress::NotStarted(_) => None,
            Progress::Marching(marcher) => Some(marcher.work.is_on_gpu),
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
        let mut marcher = Marcher::new(&self.equation, &history, is_on_gpu)?;
        if let Progress::Marching(last) = &self.progress {
            marcher.inherit(last)?;
        }
        self.progress = Progress::Marching(Box::new(marcher));
        self.journal = (is_on_gpu && solver.options.device == Device::Auto).then(|| Journal::new(history));
        if let Some(usage) = solver.stepping_usage.take() {
            solver.report.add_gpu_usage(&usage);
        }
        Ok(())
    }

    /// If a GPU that `auto` chose fails, the CPU repeats the journal's steps and then does the work.
    fn on_marcher<T>(
        &mut self,
        solver: &mut Solver,
        work: impl Fn(&mut Marcher, &Equation, &mut Solver) -> Result<T>,
    ) -> Result<T> {
        let error = match self.work_once(solver, &work) {
            Err(error) if error.kind() == ErrorKind::Gpu => error,
            outcome => return outcome,
        };
        let Some(Journal { start, steps }) = self.journal.take() else { return Err(error) };
        solver.abandon_gpu(&error);
        self.restart(solver, start, false)?;
        let solves = solver.report.solves;
        for Step { formula, amounts, extra } in steps {
            self.work_once(solver, |marcher, equation, solver| {
                marcher.step(equation, solver, formula, &amounts, extra.as_deref())
            })?;
        }
        solver.report.solves = solves;
        self.work_once(solver, work)
    }

    fn work_once<T>(
        &mut self,
        solver: &mut Solver,
        work: impl Fn(&mut Marcher, &Equation, &mut Solver) -> Result<T>,
    ) -> Result<T> {
        let Progress::Marching(marcher) = &mut self.progress else { unreachable!("a step has started it") };
        let outcome = work(marcher, &self.equation, solver);
        solver.stepping_usage = marcher.work.backend.gpu_usage();
        outcome
    }
}

impl Equation {
    /// `K + rate M1 + rate^2 M2`
    fn step_matrix(&self, rate: f64) -> Matrix {
        let factors = [rate, rate * rate].into_iter().zip(&self.masses);
        let terms: Vec<(f64, &Matrix)> = factors.filter_map(|(factor, mass)| Some((factor, mass.as_ref()?))).collect();
        self.stiffness.plus(&terms)
    }
}

#[cfg(test)]
mod tests;
