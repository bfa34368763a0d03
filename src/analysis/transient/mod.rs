//! Time stepping. A [`TimeIntegrator`] takes one step each time that it is asked, so several can advance together.

mod adaptive;
mod conservation;
mod control;
mod integrator;
mod interval;
mod jumps;
mod level;
mod ringing;
mod scheme;
mod stepper;
mod stored;

pub use integrator::{TimeIntegrator, TimeState};
pub use level::TimeLevel;
pub use scheme::TimeScheme;

use super::report::TimeReport;
use crate::formula::{Coefficient, Interval};
use crate::mesh::grid::{self, Axis};

/// The steps that a run with a tolerance is guessed to take, and the lengths that they are guessed to have.
const USUAL_STEPS_AND_LENGTHS: (usize, usize) = (200, 10);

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

    /// Halves the steps. With a tolerance, it lowers that by as much as halves a step of second order.
    pub fn halve_steps(&mut self) {
        self.grid.refine += 1;
        self.tolerance = self.tolerance.map(|tolerance| tolerance / 8.0);
    }

    /// The same run with fixed steps, which end at these times.
    pub fn with_ends(&self, ends: &[f64]) -> Self {
        /// Steps that differ by less than this share are equal but for rounding.
        const EQUAL: f64 = 1e-6;
        let mut intervals: Vec<grid::Segment> = Vec::new();
        let mut from = self.run().low;
        for &to in ends {
            let is_listed = self.grid.intervals.iter().any(|interval| interval.to == from);
            let continues = |last: &grid::Segment| {
                ((last.to - last.from) / last.cells as f64 - (to - from)).abs() < EQUAL * (to - from)
            };
            match intervals.last_mut() {
                Some(last) if !is_listed && continues(last) => {
                    *last = grid::Segment { to, cells: last.cells + 1, ..*last }
                }
                _ => intervals.push(grid::Segment { from, to, cells: 1, ratio: 1.0 }),
            }
            from = to;
        }
        Self { grid: Axis { intervals, refine: 0, origin: self.grid.origin.clone() }, tolerance: None, ..self.clone() }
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
