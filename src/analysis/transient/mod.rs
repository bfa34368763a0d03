//! Time stepping: where the steps end, and what is done when one fails or is too inexact.
//!
//! A step is an interval halved some number of times. So it changes seldom, and always ends on the interval's end.

mod control;
mod jumps;
mod level;
mod ringing;
mod scheme;
mod stepper;
mod stored;

pub use level::TimeLevel;
pub use scheme::TimeScheme;

use super::nonlinear::Nonlinear;
use super::report::TimeReport;
use super::solving::Solving;
use crate::error::{Error, ErrorKind, Result};
use crate::formula::{Coefficient, Interval};
use crate::limits::MAX_TIME_STEPS;
use crate::mesh::grid::Axis;
use crate::physics::Monitors;
use crate::progress::{self, Level};
use crate::solver::{Deadline, DifferenceFormula};
use crate::text::show_number;
use control::Control;
use jumps::{TimeFactors, nudge};
use std::collections::VecDeque;
use stepper::Stepper;

/// A step whose nonlinear iteration fails is halved at most this many times, unless there is a tolerance.
const MOST_CUTS: u32 = 12;
/// With a tolerance, an interval is halved at most this many times.
const MOST_HALVINGS: u32 = 44;
/// With a tolerance, no step is longer than this share of the run, so that a source that comes late is met.
const LONGEST_STEP: f64 = 1.0 / 16.0;
/// The steps that a run with a tolerance is guessed to take, and the lengths that they are guessed to have.
const USUAL_STEPS_AND_LENGTHS: (usize, usize) = (200, 10);
/// This many shortest steps in a row that all miss the tolerance mean that the solution blows up.
const MOST_LEAPS: usize = 20;
/// With a tolerance, a run is given up if its nonlinear iteration fails this often within `LEAST_PROGRESS` of its length.
const MOST_FAILURES: usize = 40;
const LEAST_PROGRESS: f64 = 1e-3;

#[derive(Clone, Debug)]
pub struct TimeOptions {
    /// With a `tolerance`, its steps are only the first ones to try.
    pub grid: Axis,
    pub scheme: TimeScheme,
    /// `u` and its rate at the start.
    pub initial: [Coefficient; 2],
    pub tolerance: Option<f64>,
}

impl TimeOptions {
    /// From the first time to the last.
    pub fn run(&self) -> Interval {
        Interval { low: self.grid.intervals[0].from, high: self.grid.intervals[self.grid.intervals.len() - 1].to }
    }

    /// What is planned.
    pub fn report(&self) -> TimeReport {
        let end = self.run().high;
        let scheme = TimeScheme::NAMED[self.scheme as usize].0;
        TimeReport { scheme, steps: self.grid.cells() as usize, rejected: 0, end }
    }

    /// The number of steps, and of runs of equal steps among them.
    fn planned_steps_and_lengths(&self) -> (usize, usize) {
        if self.tolerance.is_some() {
            return USUAL_STEPS_AND_LENGTHS;
        }
        let steps = self.grid.cells() as usize;
        let intervals = &self.grid.intervals;
        (steps, if intervals.iter().all(|interval| interval.ratio == 1.0) { intervals.len() } else { steps })
    }
}

/// The start, or the end of a step that is kept.
pub struct Moment {
    pub number: usize,
    pub time: f64,
    pub is_last: bool,
    pub u: Vec<f64>,
    /// Empty unless it is asked for.
    pub rate: Vec<f64>,
    pub level: TimeLevel,
}

pub struct MomentObserver<'a> {
    pub observe: &'a mut (dyn FnMut(Moment) -> Result<()> + Send),
    pub wants_rate: bool,
}

/// The end of a run.
pub struct Marched {
    pub u: Vec<f64>,
    /// The last step's equation, whose histories are the rate and the acceleration.
    pub level: TimeLevel,
    pub report: TimeReport,
}

/// An interval that is being crossed, in units of its shortest possible step.
struct Crossing {
    span: Interval,
    /// When the data of its end are taken.
    data_end: f64,
    most_cuts: u32,
    done: u64,
}

impl Crossing {
    /// The end of a step of `2^-cuts` of the whole, and the time of its data.
    fn ahead(&self, cuts: u32) -> (u64, [f64; 2]) {
        let whole = 1u64 << self.most_cuts;
        let next = self.done + (whole >> cuts);
        let between = self.span.low + self.span.width() * (next as f64 / whole as f64);
        (next, if next == whole { [self.span.high, self.data_end] } else { [between; 2] })
    }

    fn is_crossed(&self) -> bool {
        self.done == 1 << self.most_cuts
    }

    /// Whether steps of twice this length would end on its end too.
    fn may_double(&self, cuts: u32) -> bool {
        cuts > 0 && self.done.is_multiple_of(1 << (self.most_cuts + 1 - cuts))
    }
}

pub struct Marcher<'m, 'a> {
    stepper: Stepper<'m, 'a>,
    options: &'m TimeOptions,
    monitors: &'m mut Monitors<'a>,
    observer: Option<MomentObserver<'m>>,
    deadline: Deadline,
    time_factors: TimeFactors,
    /// Times that the present interval is halved.
    cuts: u32,
    report: TimeReport,
}

impl<'m, 'a> Marcher<'m, 'a> {
    pub fn new(
        solving: &'m mut Solving<'a>,
        options: &'m TimeOptions,
        nonlinear: Option<&'m mut Nonlinear<'a>>,
        monitors: &'m mut Monitors<'a>,
        observer: Option<MomentObserver<'m>>,
        deadline: Deadline,
    ) -> Result<Self> {
        let time_factors = TimeFactors::of(&solving.equation.data, options.run());
        let report = TimeReport { steps: 0, ..options.report() };
        Ok(Self {
            stepper: Stepper::new(solving, options, nonlinear)?,
            options,
            monitors,
            observer,
            deadline,
            time_factors,
            cuts: 0,
            report,
        })
    }

    pub fn march(mut self, mut start: Option<Vec<f64>>) -> Result<Marched> {
        let grid = &self.options.grid;
        let planned = self.options.report().steps;
        let listed = || grid.intervals.iter().map(|interval| interval.to);
        let space = self.stepper.solving.equation.space();
        let mut control =
            self.options.tolerance.map(|tolerance| Control::new(tolerance, self.options.scheme, space.clone()));
        let ends: Box<dyn Iterator<Item = f64>> =
            if control.is_some() { Box::new(listed()) } else { Box::new(grid.points().skip(1)) };
        let mut listed = listed().peekable();
        // Whether the data may jump at the present time, which is so at each of the listed points.
        let mut at_listed_point = true;
        let may_ring = self.options.scheme.is_trapezoidal() && !self.stepper.solving.equation.has_inertia();
        let mut last_values = Vec::new();
        for (index, end) in ends.enumerate() {
            let span = Interval { low: self.stepper.present.time, high: end };
            let offset = nudge(span.low, span.width() * if control.is_some() { 1e-4 } else { 1.0 });
            let jumped = at_listed_point && self.time_factors.jump_at(span.low, offset);
            let data_start = if jumped { span.low + offset } else { span.low };
            if index == 0 {
                self.stepper.initialise(data_start, start.take())?;
            }
            let last_step = self.stepper.present.last_step;
            if index == 0 || jumped {
                self.start(data_start, end)?;
            }
            if index == 0 {
                self.observe(0)?;
            }
            at_listed_point = listed.next_if_eq(&end).is_some();
            let offset = nudge(end, span.width());
            let data_end = if at_listed_point && self.time_factors.jump_at(end, -offset) { end - offset } else { end };
            if let Some(control) = &mut control {
                let first_try = last_step.map_or(span.width() / grid.intervals[index].cells as f64, |last| 2.0 * last);
                self.cross_within(control, Crossing { span, data_end, most_cuts: MOST_HALVINGS, done: 0 }, first_try)?;
            } else {
                progress::report(Level::TimeStep, || format!("step {} of {planned}", index + 1));
                let outcome = self.cross(Crossing { span, data_end, most_cuts: MOST_CUTS, done: 0 });
                outcome.map_err(|error| error.at(format_args!("step {}, t = {}", index + 1, show_number(end, 6))))?;
                self.observe(index + 1)?;
                if may_ring && index + ringing::STEPS >= planned {
                    last_values.push(self.stepper.comparable()?);
                }
            }
        }
        self.stepper.solving.notes.extend(self.time_factors.note());
        self.stepper.solving.notes.extend(ringing::note(&last_values));
        let (u, level) = self.stepper.finish()?;
        Ok(Marched { u, level, report: self.report })
    }

    fn start(&mut self, data_time: f64, next_time: f64) -> Result<()> {
        let shows_rate = self.report.steps == 0 && self.observer.as_ref().is_some_and(|observer| observer.wants_rate);
        self.stepper.start(data_time, next_time, shows_rate)?;
        let u = self.stepper.history()?;
        self.monitors.iter_mut().try_for_each(|monitor| monitor.start(u, data_time))
    }

    fn observe(&mut self, number: usize) -> Result<()> {
        let Some(observer) = &mut self.observer else { return Ok(()) };
        let rate = if observer.wants_rate { self.stepper.history()?.rate.clone() } else { Vec::new() };
        let u = self.stepper.value()?;
        let present = &self.stepper.present;
        (observer.observe)(Moment {
            number,
            time: present.time,
            is_last: present.time == self.report.end,
            u,
            rate,
            level: present.level.clone(),
        })
    }

    /// Counts a step that is kept, whose data began at `data_start`.
    fn keep(&mut self, formula: DifferenceFormula, data_start: f64) -> Result<()> {
        self.time_factors.record(Interval { low: data_start, high: self.stepper.present.level.time });
        self.report.steps += 1;
        if self.monitors.iter().any(|monitor| monitor.needs_every_step()) {
            let level = self.stepper.present.level.clone();
            let u = self.stepper.history()?;
            self.monitors.iter_mut().try_for_each(|monitor| monitor.step(u, formula, &level.state()))?;
        } else if self.report.steps.is_power_of_two() && self.report.steps.ilog2().is_multiple_of(2) {
            // Steps 1, 4, 16 and so on, since each glance may wait for a GPU.
            let u = self.stepper.glance()?;
            let state = self.stepper.present.level.state();
            self.monitors.iter_mut().try_for_each(|monitor| monitor.step(&u, formula, &state))?;
        }
        Ok(())
    }

    /// `None` if the nonlinear iteration failed, and may yet succeed in a shorter step.
    fn try_step(&mut self, [time, data_time]: [f64; 2], is_shortest: bool) -> Result<Option<DifferenceFormula>> {
        self.deadline.check()?;
        match self.stepper.step(time, data_time) {
            Ok(formula) => Ok(Some(formula)),
            Err(error) if error.kind() != ErrorKind::NoSolution || !self.stepper.is_nonlinear() => Err(error),
            Err(error) if is_shortest => {
                let [reached, step] =
                    [self.stepper.present.time, time - self.stepper.present.time].map(|time| show_number(time, 6));
                Err(error.at(format_args!("from t = {reached}, even in a shorter step of {step}")))
            }
            Err(_) => {
                self.stepper.solving.forget_failures();
                Ok(None)
            }
        }
    }

    /// Takes one step of the grid: whole if it can, otherwise in halves, and in halves of those.
    fn cross(&mut self, mut crossing: Crossing) -> Result<()> {
        while !crossing.is_crossed() {
            let (next, end) = crossing.ahead(self.cuts);
            let data_start = self.stepper.present.level.time;
            if let Some(formula) = self.try_step(end, self.cuts == MOST_CUTS)? {
                self.keep(formula, data_start)?;
                crossing.done = next;
                self.cuts -= u32::from(crossing.may_double(self.cuts));
            } else {
                self.report.rejected += 1;
                self.cuts += 1;
            }
        }
        Ok(())
    }

    /// The error of the first steps after a start, from one step of twice their length. It leaves the present as it was.
    fn try_halving(&mut self, control: &mut Control, crossing: &Crossing) -> Result<Option<f64>> {
        let saved = self.stepper.save()?;
        let (_, half) = crossing.ahead(self.cuts);
        let (_, whole) = crossing.ahead(self.cuts - 1);
        let mut answers = Vec::new();
        for ends in [&[whole][..], &[half, whole]] {
            let mut arrived = true;
            for &end in ends {
                arrived = arrived && self.try_step(end, false)?.is_some();
            }
            answers.extend(arrived.then(|| self.stepper.comparable()).transpose()?);
            self.stepper.restore(&saved);
        }
        Ok(if let [whole, halves] = &answers[..] { Some(control.by_halving(whole, halves)) } else { None })
    }

    /// Crosses an interval in steps that meet the tolerance.
    fn cross_within(&mut self, control: &mut Control, mut crossing: Crossing, first_try: f64) -> Result<()> {
        let span = crossing.span;
        let tolerance = self.options.tolerance.unwrap_or(1.0);
        let run = self.options.run();
        let cuts_for = |step: f64| ((span.width() / step).log2() - 1e-9).ceil().clamp(0.0, MOST_HALVINGS.into()) as u32;
        let least_cuts = cuts_for(LONGEST_STEP * run.width());
        // Below this, the rounding of the time itself would show in the differences.
        let most_cuts = cuts_for(1e4 * f64::EPSILON * span.size()).max(1);
        self.cuts = cuts_for(first_try).max(least_cuts).clamp(1, most_cuts);
        control.restart(&self.stepper.comparable()?);
        let mut leaps = 0;
        let mut failures = VecDeque::new();
        while !crossing.is_crossed() {
            let (next, end) = crossing.ahead(self.cuts);
            let is_shortest = self.cuts >= most_cuts;
            let time = self.stepper.present.time;
            let data_start = self.stepper.present.level.time;
            let place = |error: Error| error.at(format_args!("t = {}", show_number(end[0], 6)));
            progress::report(Level::TimeStep, || {
                format!("step {}, t = {}", self.report.steps + 1, show_number(time, 4))
            });
            let is_tried = control.is_at_start() && !is_shortest;
            let data_span = Interval { low: data_start, high: end[1] };
            if !is_shortest
                && (self.time_factors.would_miss(data_span, run, tolerance)
                    || (is_tried && !crossing.may_double(self.cuts)))
            {
                self.cuts += 1;
                continue;
            }
            control.expect_more(|| self.time_factors.share_given(data_span, run));
            let first_error = if is_tried { self.try_halving(control, &crossing).map_err(place)? } else { Some(0.0) };
            let saved = self.stepper.save()?;
            let formula = if first_error.is_some_and(|error| error <= 1.0) {
                self.try_step(end, is_shortest).map_err(place)?
            } else {
                None
            };
            let u = self.stepper.comparable()?;
            let error = if formula.is_some() { control.error(end[0], &u) } else { first_error };
            let Some(formula) = formula.filter(|_| is_shortest || error.is_none_or(|error| error <= 1.0)) else {
                if formula.is_none() && first_error.is_none_or(|error| error <= 1.0) {
                    failures.push_back(time);
                }
                if failures.len() > MOST_FAILURES
                    && failures.pop_front().is_some_and(|first| time - first < LEAST_PROGRESS * run.width())
                {
                    return Err(place(Error::no_solution(
                        "the nonlinear iteration fails again and again, and the steps make no progress, as when a formula \
                         switches on and off without end at a jump in u; smooth that jump, for example with tanh",
                    )));
                }
                self.stepper.restore(&saved);
                self.report.rejected += 1;
                self.cuts = (self.cuts + control.halvings(error.unwrap_or(1.0))).min(most_cuts);
                continue;
            };
            self.keep(formula, data_start)?;
            crossing.done = next;
            self.observe(self.report.steps)?;
            if error.is_some_and(|error| error > 1.0) {
                // No step is short enough for a jump in the Dirichlet data, so the scheme starts again behind it.
                leaps += 1;
                self.start(end[1], span.high)?;
                control.restart(&u);
            } else {
                control.accept(end[0], u, error);
                if self.cuts > least_cuts && crossing.may_double(self.cuts) && control.allows_doubling() {
                    self.cuts = self.cuts - 1;
                    leaps = 0;
                }
            }
            if leaps > MOST_LEAPS || self.report.steps > MAX_TIME_STEPS {
                return Err(place(Error::no_solution(format!(
                    "even steps of {} miss `time.tolerance`, so the solution blows up or switches without end here; check the problem, or raise the tolerance",
                    show_number(end[0] - time, 2)
                ))));
            }
        }
        Ok(())
    }
}
