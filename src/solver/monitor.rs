//! Follows the iterations of one correction, and says when they should stop.

use super::Deadline;
use super::devices::Observer;
use crate::progress::{self, Level};

/// A norm counts as a gain when it is below this share of the last gain.
const GAIN: f64 = 0.999;
/// A residual that has grown by this factor will not come back.
const DIVERGED_FROM: f64 = 1e12;

/// Why a method stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Reached,
    OutOfIterations,
    Stalled,
    BrokeDown,
    Diverged,
    TimedOut,
    /// To go on on a faster device.
    Interrupted,
}

impl End {
    /// As it reads after the method's name.
    pub fn verb(self) -> &'static str {
        match self {
            Self::Reached => "converged",
            Self::OutOfIterations => "did not converge",
            Self::Stalled => "stalled",
            Self::BrokeDown => "broke down",
            Self::Diverged => "diverged",
            Self::TimedOut => "timed out",
            Self::Interrupted => "was interrupted",
        }
    }
}

/// The norms start from 1.
pub struct Monitor<'a> {
    pub observer: Option<Observer<'a>>,
    pub target: f64,
    pub norms: Vec<f64>,
    budget: usize,
    deadline: Deadline,
    /// The true relative residual that a norm of 1 stands for.
    start: f64,
    last_gain: f64,
    iterations_at_last_gain: usize,
}

impl Monitor<'_> {
    pub fn new(target: f64, budget: usize, deadline: Deadline, start: f64) -> Self {
        Self {
            observer: None,
            target,
            norms: Vec::new(),
            budget,
            deadline,
            start,
            last_gain: 1.0,
            iterations_at_last_gain: 0,
        }
    }

    pub fn remaining(&self) -> usize {
        self.budget.saturating_sub(self.norms.len())
    }

    /// Records iterations. `patience` is how many of them the method may spend without gain.
    pub fn record(&mut self, norms: &[f64], patience: usize) -> Option<End> {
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
            Some(End::Reached)
        } else if last > DIVERGED_FROM || last.is_nan() {
            Some(End::Diverged)
        } else if self.remaining() == 0 {
            Some(End::OutOfIterations)
        } else if count - self.iterations_at_last_gain > patience {
            Some(End::Stalled)
        } else if self.observer.is_some_and(|observer| observer(&self.norms, self.target)) {
            Some(End::Interrupted)
        } else {
            self.deadline.passed().then_some(End::TimedOut)
        }
    }
}
