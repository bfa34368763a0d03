//! The outer loop of every method: compute the true f64 residual, ask for a correction, and judge it.

use super::Deadline;
use super::accuracy;
use super::devices::Observer;
use super::monitor::{End, Monitor};
use super::structure::Structure;
use crate::backend::gpu::{GpuUsage, SharedVector};
use crate::error::Result;
use crate::sparse::{GRAIN, Matrix, largest, norm};
use rayon::prelude::*;

/// The most that one correction in f64 is asked to reduce the residual by.
pub const F64_REACH: f64 = 1e-15;
/// Corrections that fail to halve the residual before a method has stalled.
const MOST_POOR_PASSES: usize = 2;

/// A method that has been set up for one matrix.
pub trait Corrector: Send {
    /// Approximates `A^-1 residual`, for a residual of norm 1.
    fn correct(&mut self, residual: Vec<f64>, monitor: &mut Monitor) -> Result<(Vec<f64>, End)>;

    /// The least that it can do towards that, for an iteration that is not its own.
    fn precondition(&mut self, residual: Vec<f64>) -> Result<Vec<f64>> {
        Ok(self.correct(residual, &mut Monitor::new(F64_REACH, 1, Deadline::NEVER, 1.0))?.0)
    }

    /// Memory held, beyond the matrix.
    fn bytes(&self) -> usize;

    /// The most that one correction can be trusted to reduce the residual by.
    fn reach(&self) -> f64 {
        F64_REACH
    }

    /// Moves on to a matrix of the same portrait and similar values, with what was set up as its preconditioner.
    /// Returns whether it could.
    fn follow(&mut self, _: &Matrix) -> bool {
        false
    }

    /// `correct` for a vector on its own GPU, which becomes the step over the factor that is returned. `None` if it is
    /// not there.
    fn correct_in_place(&mut self, _: &SharedVector, _: &mut Monitor) -> Result<Option<(f64, End)>> {
        Ok(None)
    }

    /// From now on `correct` takes this many residuals, one after another, as one. Returns whether it can.
    fn use_columns(&mut self, count: usize) -> bool {
        count == 1
    }

    /// What a new set-up would cost, counted in iterations.
    fn setup_cost(&self) -> f64 {
        0.0
    }

    fn gpu_usage(&self) -> Option<GpuUsage> {
        None
    }
}

/// The target of a correction, where the residual must fall to `needed` times itself. The passes are equal, as few as the
/// corrector's reach allows, and each aimed a little beyond its share.
pub fn first_pass(needed: f64, reach: f64) -> f64 {
    let passes = (needed.ln() / reach.ln()).ceil();
    let beyond = if reach > F64_REACH { 0.5 } else { 0.95 };
    beyond * needed.powf(1.0 / passes)
}

/// What the caller of a solve asks for.
#[derive(Clone, Copy, Debug)]
pub struct Demand {
    pub tolerance: f64,
    /// Only the residual counts, and the caller judges the answer.
    pub rough: bool,
    /// The residual is relative to `|b|` or to this, whichever is larger.
    pub least_scale: f64,
    /// Iterations, once they are needed at all, aim at this share of the tolerance.
    pub aim: f64,
}

impl Demand {
    pub fn of(tolerance: f64) -> Self {
        Self { tolerance, rough: false, least_scale: 0.0, aim: 1.0 }
    }
}

/// `A x = b`, and what may be spent on it.
pub struct Task<'a> {
    pub matrix: &'a Matrix,
    pub structure: &'a Structure,
    pub b: &'a [f64],
    pub demand: Demand,
    pub budget: usize,
    pub deadline: Deadline,
    /// It follows the corrections towards the tolerance.
    pub observer: Option<Observer<'a>>,
}

pub struct Outcome {
    pub end: End,
    /// The true relative residual of `x`.
    pub residual: f64,
    /// What the residual's entries sum to.
    pub net_residual: f64,
    /// The relative residual after each iteration, as the method estimated it.
    pub history: Vec<f64>,
    /// By what factor the residual fell, in decimal digits.
    pub digits_gained: f64,
    /// Those in `history`, and those that estimated the error.
    pub iterations: usize,
    /// The residual is above the tolerance, but within the rounding of its own terms.
    pub is_at_floor: bool,
    /// The error that rounding leaves in `x`, relative to its largest entry, where there was cause to estimate it.
    pub rounding_error: Option<f64>,
}

/// An answer with its true residual.
pub struct Candidate {
    pub x: Vec<f64>,
    pub residual: Vec<f64>,
    /// `|residual|` over the task's scale.
    pub relative: f64,
}

pub struct Improver<'a> {
    pub task: &'a Task<'a>,
    /// What residuals are relative to.
    pub scale: f64,
    corrector: &'a mut dyn Corrector,
    observer: Option<Observer<'a>>,
    history: Vec<f64>,
    iterations: usize,
    pub is_at_floor: bool,
}

impl Improver<'_> {
    pub fn judge(&self, x: Vec<f64>) -> Candidate {
        let size = largest(&x);
        let residual = if size == 0.0 { self.task.b.to_vec() } else { self.task.matrix.residual(&x, self.task.b) };
        let relative = if size.is_finite() { norm(&residual) / self.scale } else { f64::INFINITY };
        Candidate { x, residual, relative }
    }

    pub fn is_spent(&self) -> bool {
        self.history.len() >= self.task.budget
    }

    /// `A^-1 b` for a `b` of the given norm, with a residual that the method believes to be `target` times that.
    fn apply_inverse(&mut self, mut b: Vec<f64>, size: f64, monitor: &mut Monitor) -> Result<(Vec<f64>, End)> {
        b.par_iter_mut().with_min_len(GRAIN).for_each(|value| *value /= size);
        let (mut x, end) = self.corrector.correct(b, monitor)?;
        x.par_iter_mut().with_min_len(GRAIN).for_each(|value| *value *= size);
        self.iterations += monitor.norms.len();
        Ok((x, end))
    }

    /// A solve with another right-hand side, which has a budget of its own and leaves no history.
    pub fn solve_aside(&mut self, b: Vec<f64>, reduction: f64) -> Result<(Vec<f64>, End)> {
        let size = norm(&b);
        if !size.is_normal() {
            return Ok((b, End::Reached));
        }
        self.apply_inverse(b, size, &mut Monitor::new(reduction, self.task.budget, self.task.deadline, 1.0))
    }

    /// One correction, towards a residual that is `needed` times that of `from`.
    pub fn correct(&mut self, from: &Candidate, needed: f64) -> Result<(Candidate, End)> {
        let budget = self.task.budget.saturating_sub(self.history.len()).max(1);
        let target = first_pass(needed, self.corrector.reach());
        let mut monitor = Monitor::new(target, budget, self.task.deadline, from.relative);
        monitor.observer = self.observer;
        let (mut x, end) = self.apply_inverse(from.residual.clone(), from.relative * self.scale, &mut monitor)?;
        x.par_iter_mut().zip(&from.x).with_min_len(GRAIN).for_each(|(x, old)| *x += old);
        for norm in monitor.norms {
            self.history.push(if norm.is_finite() { norm * from.relative } else { from.relative });
        }
        Ok((self.judge(x), end))
    }

    /// How a solve has ended that stops here, after a correction that ended as given.
    pub fn stopped(&self, last_correction: End) -> End {
        match last_correction {
            End::Reached if self.is_spent() => End::OutOfIterations,
            End::Reached => End::Stalled,
            end => end,
        }
    }

    fn reach_tolerance(&mut self, best: &mut Candidate) -> Result<End> {
        let Demand { tolerance, aim, .. } = self.task.demand;
        let mut poor_passes = 0;
        while best.relative > tolerance {
            let (next, end) = self.correct(best, aim * tolerance / best.relative)?;
            let better = next.relative < best.relative;
            poor_passes += usize::from(next.relative > 0.5 * best.relative);
            if better {
                *best = next;
            }
            let gives_up = !better
                || poor_passes > MOST_POOR_PASSES
                || self.is_spent()
                || matches!(end, End::TimedOut | End::Interrupted);
            if gives_up && best.relative > tolerance {
                return Ok(self.stopped(end));
            }
        }
        Ok(End::Reached)
    }

    /// Goes on, as far as that helps, until the hidden residual meets the tolerance too.
    fn even_out(&mut self, best: &mut Candidate) -> Result<()> {
        const DEEPEST_CORRECTION: f64 = 1e-12;
        let matrix = self.task.matrix;
        let tolerance = self.task.demand.tolerance;
        let allowed = tolerance * self.scale / norm(self.task.b);
        let mut hidden = matrix.hidden_residual(&best.residual, &best.x);
        while hidden > allowed && !self.is_spent() {
            let (next, _) = self.correct(best, (0.1 * allowed / hidden).max(DEEPEST_CORRECTION))?;
            let next_hidden = matrix.hidden_residual(&next.residual, &next.x);
            let helps = next.relative <= tolerance && next_hidden < 0.9 * hidden;
            if !helps {
                break;
            }
            *best = next;
            hidden = next_hidden;
        }
        Ok(())
    }

    fn run(&mut self, best: &mut Candidate) -> Result<(End, Option<f64>)> {
        // A guess that is worse than none is dropped.
        let worth_keeping = best.relative <= 1.0;
        if !worth_keeping {
            *best = self.judge(vec![0.0; best.x.len()]);
        }
        let end = self.reach_tolerance(best)?;
        self.observer = None;
        self.is_at_floor = !matches!(end, End::Reached | End::TimedOut | End::Interrupted)
            && best.relative * self.scale <= accuracy::noise(self.task.matrix.term_size(&best.x));
        if self.task.demand.rough {
            return Ok((end, None));
        }
        if end == End::Reached && self.task.structure.one_unit {
            self.even_out(best)?;
        }
        accuracy::scrutinise(self, best, end)
    }
}

/// Improves `x` until it meets the demand or no longer gets better.
pub fn improve(task: &Task, x: &mut Vec<f64>, corrector: &mut dyn Corrector) -> Result<Outcome> {
    let scale = norm(task.b).max(task.demand.least_scale);
    let mut improver = Improver {
        task,
        scale,
        corrector,
        observer: task.observer,
        history: Vec::new(),
        iterations: 0,
        is_at_floor: false,
    };
    let mut best = improver.judge(std::mem::take(x));
    let first_residual = best.relative.min(1.0);
    let ending = improver.run(&mut best);
    *x = best.x;
    let (end, rounding_error) = ending?;
    let width = task.matrix.field.width();
    let net = |part: usize| best.residual.iter().skip(part).step_by(width).sum::<f64>().abs();
    Ok(Outcome {
        end,
        residual: best.relative,
        net_residual: (0..width).map(net).sum(),
        history: improver.history,
        digits_gained: (first_residual / best.relative.max(F64_REACH)).log10().max(0.0),
        iterations: improver.iterations,
        is_at_floor: improver.is_at_floor,
        rounding_error,
    })
}
