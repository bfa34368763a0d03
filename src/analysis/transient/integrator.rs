//! Advances one equation in time: where its steps end, what is done at a jump in the data, and what when a step fails.

use super::adaptive::AdaptiveSteps;
use super::interval::{StepEnd, TimeInterval};
use super::jumps::{TimeFactors, nudge};
use super::stepper::Stepper;
use super::{TimeLevel, TimeOptions, ringing};
use crate::analysis::equation_solver::EquationSolver;
use crate::analysis::nonlinear::Nonlinear;
use crate::analysis::report::TimeReport;
use crate::error::{ErrorKind, Result};
use crate::formula::Interval;
use crate::physics::Monitors;
use crate::progress::{self, Level};
use crate::solver::{Deadline, DifferenceFormula};
use crate::text::show_number;

/// A step of the grid whose nonlinear iteration fails is halved at most this many times.
const MOST_HALVINGS: u32 = 12;

/// The solution at the start, or at the end of a step.
pub struct TimeState {
    pub time: f64,
    pub u: Vec<f64>,
    /// Empty unless it was asked for.
    pub rate: Vec<f64>,
    pub level: TimeLevel,
}

/// What is known of a run once it has ended.
pub struct FinishedRun {
    /// Its level's histories are the rate and the acceleration.
    pub last: TimeState,
    pub report: TimeReport,
    /// The ends of the steps, if a tolerance chose them.
    pub chosen_ends: Vec<f64>,
    /// The steps passed over something in the data.
    pub misses_data: bool,
    /// Of the values of `u` at the start, at the end, and at a few steps between.
    pub range: Interval,
}

pub struct TimeIntegrator<'m, 'a> {
    pub(super) stepper: Stepper<'m, 'a>,
    pub(super) options: &'m TimeOptions,
    pub(super) time_factors: TimeFactors,
    pub(super) report: TimeReport,
    monitors: &'m mut Monitors<'a>,
    deadline: Deadline,
    /// Whether the rate at the start must meet the equation, even if the scheme has no use for it.
    shows_rate: bool,
    /// The ends of the intervals that are still to come: the grid's steps, or with a tolerance the listed points.
    ends: Box<dyn Iterator<Item = f64> + 'm>,
    interval: TimeInterval,
    /// The intervals that have been begun.
    intervals_begun: usize,
    /// The listed points that have been made the end of an interval.
    listed_points_reached: usize,
    /// The data may jump at the end of the present interval, since that is a listed point.
    ends_at_listed_point: bool,
    /// The times that a step of the grid is halved at present.
    halvings: u32,
    adaptive: Option<AdaptiveSteps>,
    /// The solution at the last few steps, where the scheme may ring.
    last_values: Vec<Vec<f64>>,
    range: Interval,
}

impl<'m, 'a> TimeIntegrator<'m, 'a> {
    pub fn new(
        solving: &'m mut EquationSolver<'a>,
        options: &'m TimeOptions,
        nonlinear: Option<&'m mut Nonlinear<'a>>,
        monitors: &'m mut Monitors<'a>,
        deadline: Deadline,
    ) -> Self {
        let equation = solving.equation;
        let ends: Box<dyn Iterator<Item = f64>> = match options.tolerance {
            Some(_) => Box::new(options.grid.intervals.iter().map(|interval| interval.to)),
            None => Box::new(options.grid.points().skip(1)),
        };
        Self {
            stepper: Stepper::new(solving, options, nonlinear),
            options,
            time_factors: TimeFactors::of(&equation.data, options.run()),
            report: TimeReport { steps: 0, ..options.report() },
            monitors,
            deadline,
            shows_rate: false,
            ends,
            interval: TimeInterval::new(options.run(), options.run().high, 0),
            intervals_begun: 0,
            listed_points_reached: 0,
            ends_at_listed_point: true,
            halvings: 0,
            adaptive: options
                .tolerance
                .map(|tolerance| AdaptiveSteps::new(tolerance, options.scheme, equation.space())),
            last_values: Vec::new(),
            range: Interval::EMPTY,
        }
    }

    /// Takes the initial values, or the coefficients `initial` in their place. It comes before the first step. With
    /// `shows_rate`, every [`Self::state`] has its rate.
    pub fn start(&mut self, initial: Option<Vec<f64>>, shows_rate: bool) -> Result<()> {
        self.shows_rate = shows_rate;
        self.begin_interval(initial)
    }

    pub fn time(&self) -> f64 {
        self.stepper.current.time
    }

    pub fn is_finished(&self) -> bool {
        self.time() == self.report.end
    }

    pub fn state(&mut self) -> Result<TimeState> {
        let rate = if self.shows_rate { self.stepper.history()?.rate.clone() } else { Vec::new() };
        Ok(TimeState { time: self.time(), u: self.stepper.value()?, rate, level: self.stepper.current.level.clone() })
    }

    /// Takes the grid's next step, or with a tolerance the next step that meets it.
    pub fn step(&mut self) -> Result<()> {
        debug_assert!(self.intervals_begun > 0 && !self.is_finished());
        if self.interval.is_crossed() {
            self.begin_interval(None)?;
        }
        let Some(mut adaptive) = self.adaptive.take() else { return self.cross_interval() };
        let mut interval = self.interval;
        let outcome = adaptive.step(self, &mut interval);
        self.interval = interval;
        self.adaptive = Some(adaptive);
        outcome
    }

    pub fn finish(self) -> Result<FinishedRun> {
        let space = self.stepper.solving.equation.space();
        self.stepper.solving.notes.extend(self.time_factors.note());
        self.stepper.solving.notes.extend(ringing::note(&self.last_values));
        let (u, level) = self.stepper.finish()?;
        Ok(FinishedRun {
            misses_data: self.time_factors.note().is_some(),
            range: self.range.joined(space.range(&u)),
            last: TimeState { time: self.report.end, u, rate: level.histories[0].clone(), level },
            report: self.report,
            chosen_ends: self.adaptive.map_or(Vec::new(), |adaptive| adaptive.ends),
        })
    }

    /// Moves on to the next interval. The scheme starts afresh at the first, and wherever the data jump.
    fn begin_interval(&mut self, initial: Option<Vec<f64>>) -> Result<()> {
        /// With a tolerance, the first step is guessed to be this share of its interval.
        const SHORT_STEP: f64 = 1e-4;
        let span = Interval { low: self.time(), high: self.ends.next().expect("the run has not ended") };
        let first_step = span.width() * if self.adaptive.is_some() { SHORT_STEP } else { 1.0 };
        let offset = nudge(span.low, first_step);
        let starts_at_jump = self.ends_at_listed_point && self.time_factors.jump_at(span.low, offset);
        let data_start = if starts_at_jump { span.low + offset } else { span.low };
        if self.intervals_begun == 0 {
            self.stepper.initialise(data_start, initial)?;
        }
        let last_step = self.stepper.current.last_step;
        if self.intervals_begun == 0 || starts_at_jump {
            self.restart(data_start, span.high)?;
        }
        self.intervals_begun += 1;

        let listed = self.options.grid.intervals[self.listed_points_reached];
        self.ends_at_listed_point = listed.to == span.high;
        self.listed_points_reached += usize::from(self.ends_at_listed_point);
        let offset = nudge(span.high, span.width());
        let ends_at_jump = self.ends_at_listed_point && self.time_factors.jump_at(span.high, -offset);
        let data_end = if ends_at_jump { span.high - offset } else { span.high };
        self.interval = match &mut self.adaptive {
            Some(adaptive) => {
                let first_try = last_step.map_or(span.width() / listed.cells as f64, |last| 2.0 * last);
                adaptive.begin(span, data_end, self.options.run(), first_try, &self.stepper.comparable()?)
            }
            None => TimeInterval::new(span, data_end, MOST_HALVINGS),
        };
        Ok(())
    }

    /// Starts the scheme afresh from the present `u`, with the data of `data_time`.
    pub(super) fn restart(&mut self, data_time: f64, next_time: f64) -> Result<()> {
        self.stepper.start(data_time, next_time, self.shows_rate && self.report.steps == 0)?;
        let space = self.stepper.solving.equation.space();
        let u = self.stepper.history()?;
        self.range = self.range.joined(space.range(&u.value));
        self.monitors.iter_mut().try_for_each(|monitor| monitor.start(u, data_time))
    }

    /// `None` if the nonlinear iteration failed, and may yet succeed in a shorter step.
    pub(super) fn try_step(&mut self, end: StepEnd, is_shortest: bool) -> Result<Option<DifferenceFormula>> {
        self.deadline.check()?;
        match self.stepper.step(end.time, end.data_time, self.deadline) {
            Ok(formula) => Ok(Some(formula)),
            Err(error) if error.kind() != ErrorKind::NoSolution || !self.stepper.is_nonlinear() => Err(error),
            Err(error) if is_shortest => {
                let [reached, step] = [self.time(), end.time - self.time()].map(|time| show_number(time, 6));
                Err(error.at(format_args!("from t = {reached}, even in a shorter step of {step}")))
            }
            Err(_) => {
                self.stepper.solving.forget_failures();
                Ok(None)
            }
        }
    }

    /// Counts the step that has just been taken, whose data began at `data_start`, and shows it to the monitors.
    pub(super) fn accept(&mut self, formula: DifferenceFormula, data_start: f64) -> Result<()> {
        let level = self.stepper.current.level.clone();
        let step = Interval { low: data_start, high: level.time };
        self.time_factors.record(step);
        if self.stepper.may_ring() && self.time_factors.has_kink(step) {
            self.stepper.smooth();
        }
        self.report.steps += 1;
        // Most monitors see only steps 1, 4, 16 and so on, since each look at the solution may wait for a GPU.
        let is_sampled = self.report.steps.is_power_of_two() && self.report.steps.ilog2().is_multiple_of(2);
        let space = self.stepper.solving.equation.space();
        let u = if self.monitors.iter().any(|monitor| monitor.needs_every_step()) {
            self.stepper.history()?
        } else if is_sampled {
            &self.stepper.rough_value()?
        } else {
            return Ok(());
        };
        self.range = self.range.joined(space.range(&u.value));
        self.monitors.iter_mut().try_for_each(|monitor| monitor.step(u, formula, &level.state()))
    }

    /// Takes one step of the grid: whole if it can, otherwise in halves, and in halves of those.
    fn cross_interval(&mut self) -> Result<()> {
        let number = self.intervals_begun;
        let planned = self.options.report().steps;
        progress::report(Level::TimeStep, || format!("step {number} of {planned}"));
        while !self.interval.is_crossed() {
            self.try_part_of_interval().map_err(|error| {
                error.at(format_args!("step {number}, t = {}", show_number(self.interval.span.high, 6)))
            })?;
        }
        if self.stepper.may_ring() && number + ringing::STEPS > planned {
            self.last_values.push(self.stepper.comparable()?);
        }
        Ok(())
    }

    fn try_part_of_interval(&mut self) -> Result<()> {
        let end = self.interval.next_end(self.halvings);
        let data_start = self.stepper.current.level.time;
        let Some(formula) = self.try_step(end, self.halvings == MOST_HALVINGS)? else {
            self.report.rejected += 1;
            self.halvings += 1;
            return Ok(());
        };
        self.accept(formula, data_start)?;
        self.interval.advance_to(end);
        if self.interval.allows_doubling(self.halvings) {
            self.halvings -= 1;
        }
        Ok(())
    }
}
