//! Follows the iterations of one correction, and says when they should stop.

use crate::progress::{self, Level};
use crate::solver::deadline::Deadline;

/// A norm counts as a gain when it is below this share of the last gain.
const GAIN: f64 = 0.999;
/// A residual that has grown by this factor will not come back.
const DIVERGED_FROM: f64 = 1e12;

/// It is told of each iteration, with the norms so far and their target. It returns whether the solve should stop, in
/// order to go on on another device.
pub type Observer<'a> = &'a dyn Fn(&[f64], f64) -> bool;

/// Why a method stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Termination {
    Converged,
    OutOfIterations,
    Stalled,
    BrokeDown,
    Diverged,
    TimedOut,
    /// The observer has found a faster device.
    Interrupted,
}

impl Termination {
    /// The words that follow the method's name in a message.
    pub fn verb(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::OutOfIterations => "did not converge",
            Self::Stalled => "stalled",
            Self::BrokeDown => "broke down",
            Self::Diverged => "diverged",
            Self::TimedOut => "timed out",
            Self::Interrupted => "was interrupted",
        }
    }
}

/// It keeps the norm of the residual after each iteration, relative to the one that the correction started from.
pub struct Monitor<'a> {
    pub observer: Option<Observer<'a>>,
    pub target: f64,
    pub norms: Vec<f64>,
    max_iterations: usize,
    deadline: Deadline,
    /// The true relative residual that a norm of 1 stands for.
    start: f64,
    last_gain: f64,
    iterations_at_last_gain: usize,
}

impl Monitor<'_> {
    pub fn new(target: f64, max_iterations: usize, deadline: Deadline, start: f64) -> Self {
        Self {
            observer: None,
            target,
            norms: Vec::new(),
            max_iterations,
            deadline,
            start,
            last_gain: 1.0,
            iterations_at_last_gain: 0,
        }
    }

    pub fn remaining(&self) -> usize {
        self.max_iterations.saturating_sub(self.norms.len())
    }

    /// Records iterations. `patience` is how many of them the method may spend without gain.
    pub fn record(&mut self, norms: &[f64], patience: usize) -> Option<Termination> {
        for &norm in norms {
            self.norms.push(norm);
            if norm < GAIN * self.last_gain {
                self.last_gain = norm;
                self.iterations_at_last_gain = self.norms.len();
            }
        }
        let last = self.norms.last().copied().unwrap_or(1.0);
        let count = self.norms.len();
        progress::report(Level::Task, || format!("iteration {count}, residual {:.1e}", last * self.start));
        if last <= self.target {
            Some(Termination::Converged)
        } else if last > DIVERGED_FROM || last.is_nan() {
            Some(Termination::Diverged)
        } else if self.remaining() == 0 {
            Some(Termination::OutOfIterations)
        } else if count - self.iterations_at_last_gain > patience {
            Some(Termination::Stalled)
        } else if self.observer.is_some_and(|observer| observer(&self.norms, self.target)) {
            Some(Termination::Interrupted)
        } else {
            self.deadline.passed().then_some(Termination::TimedOut)
        }
    }
}
