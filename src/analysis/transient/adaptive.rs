//! Steps that are chosen as the run goes, so that each meets a tolerance.

use super::control::StepController;
use super::interval::{StepEnd, TimeInterval};
use super::{TimeIntegrator, TimeScheme};
use crate::error::{Error, Result};
use crate::fem::Space;
use crate::formula::Interval;
use crate::limits::MAX_TIME_STEPS;
use crate::progress::{self, Level};
use crate::text::show_number;
use std::collections::VecDeque;
use std::sync::Arc;

/// An interval is halved at most this many times.
const MOST_HALVINGS: u32 = 44;
/// No step is longer than this share of the run, so that a source that comes late is met.
const LONGEST_STEP: f64 = 1.0 / 16.0;
/// No step is shorter than this share of the time, whose rounding would otherwise show in the differences.
const SHORTEST_STEP: f64 = 1e4 * f64::EPSILON;
/// This many shortest steps in a row that all miss the tolerance mean that the solution blows up.
const MOST_MISSES: usize = 20;
/// A run is given up if its nonlinear iteration fails this often within `LEAST_PROGRESS` of its length.
const MOST_FAILURES: usize = 40;
const LEAST_PROGRESS: f64 = 1e-3;

pub struct AdaptiveSteps {
    tolerance: f64,
    control: StepController,
    /// The times that the present interval is halved, and the least and the most that it may be.
    halvings: u32,
    least_halvings: u32,
    most_halvings: u32,
    /// Shortest steps in a row that missed the tolerance.
    misses: usize,
    /// The times of the last steps whose nonlinear iteration failed.
    failures: VecDeque<f64>,
    /// Of the steps that were accepted.
    pub ends: Vec<f64>,
}

impl AdaptiveSteps {
    pub fn new(tolerance: f64, scheme: TimeScheme, space: &Arc<Space>) -> Self {
        Self {
            tolerance,
            control: StepController::new(tolerance, scheme, space.clone()),
            halvings: 0,
            least_halvings: 0,
            most_halvings: 0,
            misses: 0,
            failures: VecDeque::new(),
            ends: Vec::new(),
        }
    }

    /// Begins an interval of the `run`, from the solution `u`.
    pub fn begin(&mut self, span: Interval, data_end: f64, run: Interval, first_try: f64, u: &[f64]) -> TimeInterval {
        let halvings_for =
            |step: f64| ((span.width() / step).log2() - 1e-9).ceil().clamp(0.0, MOST_HALVINGS.into()) as u32;
        self.least_halvings = halvings_for(LONGEST_STEP * run.width());
        self.most_halvings = halvings_for(SHORTEST_STEP * span.size()).max(1);
        self.halvings = halvings_for(first_try).max(self.least_halvings).clamp(1, self.most_halvings);
        self.misses = 0;
        self.control.restart(u);
        TimeInterval::new(span, data_end, MOST_HALVINGS)
    }

    /// Takes one step, and tries it again shorter until it is good enough.
    pub fn step(&mut self, integrator: &mut TimeIntegrator, interval: &mut TimeInterval) -> Result<()> {
        let start = integrator.time();
        progress::report(Level::TimeStep, || format!("step {}, t = {}", self.ends.len() + 1, show_number(start, 4)));
        loop {
            let end = interval.next_end(self.halvings);
            let at_end = |error: Error| error.at(format_args!("t = {}", show_number(end.time, 6)));
            if !self.try_step(integrator, interval, end).map_err(at_end)? {
                continue;
            }
            self.ends.push(end.time);
            if self.misses > MOST_MISSES || self.ends.len() > MAX_TIME_STEPS {
                return Err(at_end(Error::no_solution(format!(
                    "even steps of {} miss `time.tolerance`, so the solution blows up or switches without end here; check the \
                     problem, or raise the tolerance",
                    show_number(end.time - start, 2)
                ))));
            }
            return Ok(());
        }
    }

    /// Says whether the step was accepted. If not, nothing has changed but the length of the next try.
    fn try_step(&mut self, integrator: &mut TimeIntegrator, interval: &mut TimeInterval, end: StepEnd) -> Result<bool> {
        let run = integrator.options.run();
        let data_span = Interval { low: integrator.stepper.current.level.time, high: end.data_time };
        let is_shortest = self.halvings >= self.most_halvings;
        // After a start there are no earlier steps to compare with, so the step is compared with one of twice its length.
        let needs_doubling = self.control.is_at_start() && !is_shortest;
        let cannot_be_judged = needs_doubling && !interval.allows_doubling(self.halvings);
        if !is_shortest && (integrator.time_factors.would_miss(data_span, run, self.tolerance) || cannot_be_judged) {
            self.halvings += 1;
            return Ok(false);
        }
        self.control.expect_more(|| integrator.time_factors.share_given(data_span, run));
        if needs_doubling {
            match self.error_by_doubling(integrator, interval)? {
                Some(error) if error <= 1.0 => {}
                error => return self.reject(integrator, error),
            }
        }
        let saved = integrator.stepper.save()?;
        let Some(formula) = integrator.try_step(end, is_shortest)? else { return self.reject(integrator, None) };
        let u = integrator.stepper.comparable()?;
        let error = self.control.error(end.time, &u);
        let misses_tolerance = error.is_some_and(|error| error > 1.0);
        if misses_tolerance && !is_shortest {
            integrator.stepper.restore(&saved);
            return self.reject(integrator, error);
        }
        integrator.accept(formula, data_span.low)?;
        interval.advance_to(end);
        if misses_tolerance {
            // No step is short enough for a jump in the Dirichlet data, so the scheme starts again behind it.
            self.misses += 1;
            integrator.restart(end.data_time, interval.span.high)?;
            self.control.restart(&u);
            return Ok(true);
        }
        self.control.accept(end.time, u, error);
        if self.halvings > self.least_halvings
            && interval.allows_doubling(self.halvings)
            && self.control.allows_doubling()
        {
            self.halvings -= 1;
            self.misses = 0;
        }
        Ok(true)
    }

    /// Shortens the next try by what this error asks for. A step whose nonlinear iteration failed has no error.
    fn reject(&mut self, integrator: &mut TimeIntegrator, error: Option<f64>) -> Result<bool> {
        integrator.report.rejected += 1;
        self.halvings = (self.halvings + self.control.halvings(error.unwrap_or(1.0))).min(self.most_halvings);
        if error.is_none() {
            self.failures.push_back(integrator.time());
        }
        if self.failures.len() > MOST_FAILURES
            && let Some(first) = self.failures.pop_front()
            && integrator.time() - first < LEAST_PROGRESS * integrator.options.run().width()
        {
            return Err(Error::no_solution(
                "the nonlinear iteration fails again and again, and the steps make no progress, as when a formula switches on \
                 and off without end at a jump in u; smooth that jump, for example with tanh",
            ));
        }
        Ok(false)
    }

    /// The error of the next step over the tolerance, from two such steps and one of twice their length. `None` if any of
    /// them fails. The solution is left as it was.
    fn error_by_doubling(&mut self, integrator: &mut TimeIntegrator, interval: &TimeInterval) -> Result<Option<f64>> {
        let saved = integrator.stepper.save()?;
        let half = interval.next_end(self.halvings);
        let whole = interval.next_end(self.halvings - 1);
        let mut answers = Vec::new();
        for ends in [&[whole][..], &[half, whole]] {
            let mut arrived = true;
            for &end in ends {
                arrived = arrived && integrator.try_step(end, false)?.is_some();
            }
            if arrived {
                answers.push(integrator.stepper.comparable()?);
            }
            integrator.stepper.restore(&saved);
        }
        Ok(if let [whole, halves] = &answers[..] { Some(self.control.by_halving(whole, halves)) } else { None })
    }
}
