//! One step of iterative refinement: ask a method for a correction, and recompute the true residual in f64.

use crate::error::Result;
use crate::solver::deadline::Deadline;
use crate::solver::methods::corrector::{Corrector, correction_target};
use crate::solver::methods::monitor::{Monitor, Observer, Termination};
use crate::solver::structure::Structure;
use crate::sparse::{Matrix, divide, largest, norm, scale_and_add};

/// No method can take a weak conductor's gradients out of the residual. So with one, a correction aims no further than
/// this before the gauge is corrected.
const BEST_GAUGED_REDUCTION: f64 = 1e-4;

/// When a solve may stop.
#[derive(Clone, Copy, Debug)]
pub struct Criterion {
    pub tolerance: f64,
    /// The residual's norm is the only test, because the caller judges the answer itself.
    pub residual_only: bool,
    /// The residual is relative to `|b|` or to this, whichever is larger.
    pub least_scale: f64,
    /// If iterations are needed at all, they aim at this share of the tolerance.
    pub aim: f64,
    /// `x` is the change of a solution, so a constant in it is no arbitrary offset.
    pub is_increment: bool,
}

impl Criterion {
    pub fn of(tolerance: f64) -> Self {
        Self { tolerance, residual_only: false, least_scale: 0.0, aim: 1.0, is_increment: false }
    }
}

/// `A x = b`, and what may be spent on it.
pub struct Task<'a> {
    pub matrix: &'a Matrix,
    pub structure: &'a Structure,
    pub b: &'a [f64],
    pub criterion: Criterion,
    pub max_iterations: usize,
    pub deadline: Deadline,
    /// It is told of each iteration until the tolerance is first met.
    pub observer: Option<Observer<'a>>,
}

/// An approximate answer with its true residual.
pub struct Iterate {
    pub x: Vec<f64>,
    pub residual: Vec<f64>,
    /// The residual's norm, divided by [`Corrections::scale`].
    pub relative: f64,
}

type CorrectGauge<'a> = &'a mut dyn FnMut(&mut [f64]) -> Result<()>;

/// Makes the corrections of one solve, and counts their iterations.
pub struct Corrections<'a> {
    pub task: &'a Task<'a>,
    /// What residuals are relative to.
    pub scale: f64,
    pub observer: Option<Observer<'a>>,
    /// The relative residual after each iteration, as the method estimated it.
    pub history: Vec<f64>,
    /// The iterations in `history`, and those that were spent on estimating the error.
    pub iterations: usize,
    /// With weak conductors, this sets the gradient part of each iterate.
    pub correct_gauge: Option<CorrectGauge<'a>>,
    corrector: &'a mut dyn Corrector,
}

impl<'a> Corrections<'a> {
    pub fn new(task: &'a Task<'a>, corrector: &'a mut dyn Corrector) -> Self {
        let scale = norm(task.b).max(task.criterion.least_scale);
        Self {
            task,
            scale,
            observer: task.observer,
            history: Vec::new(),
            iterations: 0,
            correct_gauge: None,
            corrector,
        }
    }

    /// Computes the true residual of `x`.
    pub fn evaluate(&self, x: Vec<f64>) -> Iterate {
        let size = largest(&x);
        let residual = if size == 0.0 { self.task.b.to_vec() } else { self.task.matrix.residual(&x, self.task.b) };
        let relative = if size.is_finite() { norm(&residual) / self.scale } else { f64::INFINITY };
        Iterate { x, residual, relative }
    }

    /// Corrects the gauge of `x`, if it has one, and computes its true residual.
    pub fn complete(&mut self, mut x: Vec<f64>) -> Result<Iterate> {
        if let Some(correct_gauge) = &mut self.correct_gauge
            && largest(&x).is_finite()
        {
            correct_gauge(&mut x)?;
        }
        Ok(self.evaluate(x))
    }

    pub fn is_out_of_iterations(&self) -> bool {
        self.history.len() >= self.task.max_iterations
    }

    /// Approximates `A^-1 b`, for a `b` whose norm is `size`.
    fn apply_inverse(&mut self, mut b: Vec<f64>, size: f64, monitor: &mut Monitor) -> Result<(Vec<f64>, Termination)> {
        divide(&mut b, size);
        let (x, end) = self.corrector.correct(b, monitor)?;
        self.iterations += monitor.norms.len();
        Ok((x, end))
    }

    /// Solves for another right-hand side, with a limit on iterations of its own, and leaves no history.
    pub fn solve_other(&mut self, b: Vec<f64>, reduction: f64) -> Result<(Vec<f64>, Termination)> {
        let size = norm(&b);
        if !size.is_normal() {
            return Ok((b, Termination::Converged));
        }
        let mut monitor = Monitor::new(reduction, self.task.max_iterations, self.task.deadline, 1.0);
        let (x, end) = self.apply_inverse(b, size, &mut monitor)?;
        Ok((x.iter().map(|value| value * size).collect(), end))
    }

    /// Makes one correction, towards a residual that is `needed` times that of `from`.
    pub fn correct(&mut self, from: &Iterate, needed: f64) -> Result<(Iterate, Termination)> {
        self.correct_for(&from.x, from.residual.clone(), needed)
    }

    /// Adds to `x` the correction for `residual`, which may be only a part of its true residual.
    pub fn correct_for(&mut self, x: &[f64], residual: Vec<f64>, needed: f64) -> Result<(Iterate, Termination)> {
        let size = norm(&residual);
        let relative = size / self.scale;
        let iterations_left = self.task.max_iterations.saturating_sub(self.history.len()).max(1);
        let mut best_reduction = self.corrector.best_reduction();
        if self.correct_gauge.is_some() {
            best_reduction = best_reduction.max(BEST_GAUGED_REDUCTION);
        }
        let target = correction_target(needed, best_reduction);
        let mut monitor = Monitor::new(target, iterations_left, self.task.deadline, relative);
        monitor.observer = self.observer;
        let (mut next, end) = self.apply_inverse(residual, size, &mut monitor)?;
        scale_and_add(&mut next, size, x);
        for norm in monitor.norms {
            self.history.push(if norm.is_finite() { norm * relative } else { relative });
        }
        Ok((self.complete(next)?, end))
    }

    /// Says why a solve that gives up here has failed, given how its last correction ended.
    pub fn failure(&self, last_correction: Termination) -> Termination {
        match last_correction {
            Termination::Converged if self.is_out_of_iterations() => Termination::OutOfIterations,
            Termination::Converged => Termination::Stalled,
            end => end,
        }
    }
}
