//! Each step's own error, from the differences of the last few solutions.

use super::TimeScheme;
use crate::fem::Space;
use crate::formula::Interval;
use crate::sparse::largest;
use std::collections::VecDeque;
use std::sync::Arc;

/// A step is lengthened only if its error would then be below this share of the tolerance.
const SAFETY: f64 = 0.8;
/// Steps of one length before a longer one, so that a set-up is used several times.
const LEAST_REPEATS: usize = 3;
/// Halvings after one rejected step.
const MOST_HALVINGS: f64 = 6.0;
/// An error below this share of `|u|` may be all rounding, and is tolerated however little `u` varies.
const ROUNDING: f64 = 1e-11;

pub struct StepController {
    tolerance: f64,
    scheme: TimeScheme,
    space: Arc<Space>,
    /// Of the values of `u` so far. Trials count too, since a solution that starts at rest has no other variation.
    range: Interval,
    /// The last times since a start, with their solutions. The start is left out: it need not meet the equation.
    recent: VecDeque<(f64, Vec<f64>)>,
    /// The errors of the last steps that had the present length, over the tolerance.
    errors: Vec<f64>,
    /// A step has left `u` at rest, so only the data's changes in time drive it.
    has_rested: bool,
    /// What the tolerance is multiplied by.
    slack: f64,
}

impl StepController {
    pub fn new(tolerance: f64, scheme: TimeScheme, space: Arc<Space>) -> Self {
        Self {
            tolerance,
            scheme,
            space,
            range: Interval::EMPTY,
            recent: VecDeque::new(),
            errors: Vec::new(),
            has_rested: false,
            slack: 1.0,
        }
    }

    /// Is told what share of their whole the data have given. The far tail of a pulse that wakes a body at rest is all that
    /// `u` has been so far, but following it through hundreds of decades would be of no use.
    pub fn expect_more(&mut self, share_given: impl FnOnce() -> f64) {
        if self.has_rested {
            self.slack = (self.tolerance.sqrt() / share_given()).max(1.0);
        }
    }

    fn widen_range(&mut self, u: &[f64]) {
        let is_slope = |index: usize| self.space.derivatives.get(index).is_some_and(|dof| dof.axes != 0);
        let values = u.iter().enumerate().filter(|(index, _)| !is_slope(*index)).map(|(_, value)| *value);
        self.range = self.range.joined(Interval::around(values));
    }

    pub fn restart(&mut self, u: &[f64]) {
        self.widen_range(u);
        self.recent.clear();
        self.errors.clear();
    }

    /// Whether no step has been taken since a start.
    pub fn is_at_start(&self) -> bool {
        self.recent.is_empty()
    }

    /// An error over the tolerance.
    fn relative(&mut self, error: f64, u: &[f64]) -> f64 {
        self.widen_range(u);
        let allowed = (self.tolerance * self.slack * self.range.width()).max(ROUNDING * self.range.size());
        if error == 0.0 { 0.0 } else { error / allowed }
    }

    /// The error of one half over the tolerance, from one step and the same step in two halves.
    pub fn by_halving(&mut self, whole: &[f64], halves: &[f64]) -> f64 {
        // A whole step has at least four times the error of either half.
        self.relative(0.5 * largest(&crate::sparse::plus_scaled(whole, -1.0, halves)), halves)
    }

    /// The error over the tolerance of the step that ends in `u`. `None` for the first few, which halving has tried.
    pub fn error(&mut self, time: f64, u: &[f64]) -> Option<f64> {
        if self.recent.len() <= self.scheme.order() {
            return None;
        }
        let points: Vec<(f64, &[f64])> =
            self.recent.iter().map(|(time, u)| (*time, &u[..])).chain([(time, u)]).collect();
        let last = points.len() - 1;
        let step = time - points[last - 1].0;
        let earlier = points[last - 1].0 - points[last - 2].0;
        // The scheme's error constant, which multiplies the divided difference, whose times are counted in steps.
        let constant = match self.scheme {
            TimeScheme::BackwardEuler => 1.0,
            TimeScheme::Bdf2 => (step + earlier).powi(2) / (step * (2.0 * step + earlier)),
            TimeScheme::CrankNicolson | TimeScheme::Newmark => 0.5,
        };
        let mut difference = vec![0.0; u.len()];
        for &(own, values) in &points[..last] {
            let span: f64 = points.iter().filter(|other| other.0 != own).map(|other| (own - other.0) / step).product();
            difference
                .iter_mut()
                .zip(values.iter().zip(u))
                .for_each(|(sum, (value, newest))| *sum += (value - newest) / span);
        }
        Some(self.relative(constant * largest(&difference), u))
    }

    /// How many times to halve a step with this error.
    pub fn halvings(&mut self, error: f64) -> u32 {
        self.errors.clear();
        ((error / SAFETY).log2() / (self.scheme.order() + 1) as f64).ceil().clamp(1.0, MOST_HALVINGS) as u32
    }

    pub fn accept(&mut self, time: f64, u: Vec<f64>, error: Option<f64>) {
        self.widen_range(&u);
        self.has_rested |= self.range.width() <= ROUNDING * self.range.size();
        self.errors.extend(error);
        self.recent.push_back((time, u));
        if self.recent.len() > self.scheme.order() + 1 {
            self.recent.pop_front();
        }
    }

    /// Whether the last steps had room for one of twice their length. If so, they are forgotten.
    pub fn allows_doubling(&mut self) -> bool {
        let room = SAFETY / f64::from(2 << self.scheme.order());
        let allows = self.errors.len() >= LEAST_REPEATS && self.errors.iter().rev().take(2).all(|&error| error < room);
        if allows {
            self.errors.clear();
        }
        allows
    }
}
