//! The outer loop of every method: compute the true f64 residual, ask for a correction, and judge it.

use super::options::Deadline;
use crate::backend::gpu::GpuUsage;
use crate::error::Result;
use crate::progress::{self, Level};
use crate::sparse::{Matrix, largest, norm, plus_scaled};
use rayon::prelude::*;

/// Why a method stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Reached,
    OutOfIterations,
    Stalled,
    BrokeDown,
    Diverged,
    TimedOut,
}

/// Follows the norms of one correction's iterations, which start from 1, and says when to stop.
pub struct Monitor {
    pub target: f64,
    pub norms: Vec<f64>,
    budget: usize,
    deadline: Deadline,
    /// The true relative residual that a norm of 1 stands for.
    start: f64,
    /// The last norm that was a real gain, and its iteration.
    gain: (f64, usize),
}

impl Monitor {
    pub fn remaining(&self) -> usize {
        self.budget.saturating_sub(self.norms.len())
    }

    /// Records iterations. `patience` is how many of them the method may spend without gain.
    pub fn record(&mut self, norms: &[f64], patience: usize) -> Option<End> {
        for &norm in norms {
            self.norms.push(norm);
            if norm < 0.999 * self.gain.0 {
                self.gain = (norm, self.norms.len());
            }
        }
        let (last, count) = (self.norms.last().copied().unwrap_or(1.0), self.norms.len());
        progress::report(Level::Task, || format!("iteration {count}, residual {:.1e}", last * self.start));
        let ends = [
            (last <= self.target, End::Reached),
            (last > 1e12 || last.is_nan(), End::Diverged),
            (self.remaining() == 0, End::OutOfIterations),
            (count - self.gain.1 > patience, End::Stalled),
            (self.deadline.passed(), End::TimedOut),
        ];
        ends.into_iter().find(|end| end.0).map(|end| end.1)
    }
}

/// A method that has been set up for one matrix.
pub trait Corrector: Send {
    /// Approximates `A^-1 residual`, for a residual of norm 1.
    fn correct(&mut self, residual: Vec<f64>, monitor: &mut Monitor) -> Result<(Vec<f64>, End)>;
    /// Memory held, beyond the matrix.
    fn bytes(&self) -> usize;

    /// The most that one correction can be trusted to reduce the residual by.
    fn reach(&self) -> f64 {
        1e-15
    }

    fn gpu_usage(&self) -> Option<GpuUsage> {
        None
    }
}

pub struct Goal {
    pub tolerance: f64,
    pub budget: usize,
    pub deadline: Deadline,
}

pub struct Outcome {
    pub end: End,
    /// The true relative residual of `x`.
    pub residual: f64,
    /// The relative residual after each iteration, as the method estimated it.
    pub history: Vec<f64>,
}

/// Improves `x` until its true residual meets the goal or no longer falls. `x` never gets worse.
pub fn improve(
    matrix: &Matrix,
    b: &[f64],
    x: &mut Vec<f64>,
    corrector: &mut dyn Corrector,
    goal: &Goal,
) -> Result<Outcome> {
    let scale = norm(b);
    let mut residual = if largest(x) == 0.0 { b.to_vec() } else { matrix.residual(x, b) };
    let mut outcome = Outcome { end: End::Reached, residual: norm(&residual) / scale, history: Vec::new() };
    let mut poor_passes = 0;
    while outcome.residual > goal.tolerance {
        // Equal passes, as few as the corrector's reach allows, each aimed a little beyond its share.
        let needed = goal.tolerance / outcome.residual;
        let passes = (needed.ln() / corrector.reach().ln()).ceil();
        let target = needed.powf(1.0 / passes) * if corrector.reach() > 1e-10 { 0.5 } else { 0.95 };
        let budget = goal.budget - outcome.history.len();
        let mut monitor = Monitor {
            target,
            norms: Vec::new(),
            budget,
            deadline: goal.deadline,
            start: outcome.residual,
            gain: (1.0, 0),
        };

        let size = outcome.residual * scale;
        residual.par_iter_mut().with_min_len(crate::sparse::GRAIN).for_each(|value| *value /= size);
        let (step, end) = corrector.correct(residual, &mut monitor)?;
        let estimates =
            monitor.norms.iter().map(|norm| if norm.is_finite() { norm * outcome.residual } else { outcome.residual });
        outcome.history.extend(estimates);

        let candidate = plus_scaled(x, size, &step);
        residual = matrix.residual(&candidate, b);
        let reached = norm(&residual) / scale;
        let better = reached < outcome.residual && largest(&candidate).is_finite();
        poor_passes += usize::from(reached > 0.5 * outcome.residual);
        if better {
            (*x, outcome.residual) = (candidate, reached);
        }
        let spent = outcome.history.len() >= goal.budget;
        if outcome.residual > goal.tolerance && (!better || poor_passes > 2 || spent || end == End::TimedOut) {
            outcome.end = match end {
                End::Reached if spent => End::OutOfIterations,
                End::Reached => End::Stalled,
                end => end,
            };
            break;
        }
    }
    Ok(outcome)
}
