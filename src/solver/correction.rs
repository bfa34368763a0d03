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
    /// Go on, as far as that helps, until the hidden residual meets the tolerance too.
    pub evenly: bool,
}

pub struct Outcome {
    pub end: End,
    /// The true relative residual of `x`.
    pub residual: f64,
    /// What the residual's entries sum to.
    pub net_residual: f64,
    /// The relative residual after each iteration, as the method estimated it.
    pub history: Vec<f64>,
}

/// An answer with its true residual.
struct Candidate {
    x: Vec<f64>,
    residual: Vec<f64>,
    /// `|residual| / |b|`.
    relative: f64,
}

struct Improver<'a> {
    matrix: &'a Matrix,
    b: &'a [f64],
    scale: f64,
    corrector: &'a mut dyn Corrector,
    goal: &'a Goal,
    history: Vec<f64>,
}

impl Improver<'_> {
    fn judge(&self, x: Vec<f64>) -> Candidate {
        let size = largest(&x);
        let residual = if size == 0.0 { self.b.to_vec() } else { self.matrix.residual(&x, self.b) };
        let relative = if size.is_finite() { norm(&residual) / self.scale } else { f64::INFINITY };
        Candidate { x, residual, relative }
    }

    fn is_spent(&self) -> bool {
        self.history.len() >= self.goal.budget
    }

    /// One correction, towards a residual that is `needed` times that of `from`. It uses up `from.residual`.
    fn correct(&mut self, from: &mut Candidate, needed: f64) -> Result<(Candidate, End)> {
        // Equal passes, as few as the corrector's reach allows, each aimed a little beyond its share.
        let reach = self.corrector.reach();
        let passes = (needed.ln() / reach.ln()).ceil();
        let mut monitor = Monitor {
            target: needed.powf(1.0 / passes) * if reach > 1e-10 { 0.5 } else { 0.95 },
            norms: Vec::new(),
            budget: self.goal.budget - self.history.len(),
            deadline: self.goal.deadline,
            start: from.relative,
            gain: (1.0, 0),
        };
        let (size, mut residual) = (from.relative * self.scale, std::mem::take(&mut from.residual));
        residual.par_iter_mut().with_min_len(crate::sparse::GRAIN).for_each(|value| *value /= size);
        let (step, end) = self.corrector.correct(residual, &mut monitor)?;
        self.history
            .extend(monitor.norms.iter().map(|&norm| if norm.is_finite() { norm } else { 1.0 } * from.relative));
        Ok((self.judge(plus_scaled(&from.x, size, &step)), end))
    }

    fn reach_tolerance(&mut self, best: &mut Candidate) -> Result<End> {
        let (tolerance, mut poor_passes) = (self.goal.tolerance, 0);
        while best.relative > tolerance {
            let (next, end) = self.correct(best, tolerance / best.relative)?;
            let better = next.relative < best.relative;
            poor_passes += usize::from(next.relative > 0.5 * best.relative);
            if better {
                *best = next;
            }
            if best.relative > tolerance && (!better || poor_passes > 2 || self.is_spent() || end == End::TimedOut) {
                return Ok(match end {
                    End::Reached if self.is_spent() => End::OutOfIterations,
                    End::Reached => End::Stalled,
                    end => end,
                });
            }
        }
        Ok(End::Reached)
    }

    fn even_out(&mut self, best: &mut Candidate) -> Result<()> {
        let (matrix, tolerance) = (self.matrix, self.goal.tolerance);
        let mut hidden = matrix.hidden_residual(&best.residual, &best.x);
        while hidden > tolerance && !self.is_spent() {
            let next = self.correct(best, (0.1 * tolerance / hidden).max(1e-12))?.0;
            let last = std::mem::replace(&mut hidden, matrix.hidden_residual(&next.residual, &next.x));
            if !(next.relative <= tolerance && hidden < 0.9 * last) {
                *best = self.judge(std::mem::take(&mut best.x));
                break;
            }
            *best = next;
        }
        Ok(())
    }
}

/// Improves `x` until its true residual meets the goal or no longer falls. `x` never gets worse.
pub fn improve(
    matrix: &Matrix,
    b: &[f64],
    x: &mut Vec<f64>,
    corrector: &mut dyn Corrector,
    goal: &Goal,
) -> Result<Outcome> {
    let mut improver = Improver { matrix, b, scale: norm(b), corrector, goal, history: Vec::new() };
    let mut best = improver.judge(std::mem::take(x));
    let end = improver.reach_tolerance(&mut best).and_then(|end| {
        if end == End::Reached && goal.evenly {
            improver.even_out(&mut best)?;
        }
        Ok(end)
    });
    *x = best.x;
    let width = matrix.field.width();
    let net = |part: usize| best.residual.iter().skip(part).step_by(width).sum::<f64>().abs();
    Ok(Outcome {
        end: end?,
        residual: best.relative,
        net_residual: (0..width).map(net).sum(),
        history: improver.history,
    })
}
