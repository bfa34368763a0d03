//! Error bars on a report's figures, and refinement until they meet a tolerance.
//!
//! A check solves the job again with richer elements and shorter steps, and sees how far each figure moves. It needs
//! nothing from a physics but its reports, so a new physics has error bars from the start.

mod bars;
mod check;
mod figures;
mod improve;
mod indicator;
mod notes;
mod richer;
mod sizes;
mod tolerance;

pub(super) use tolerance::solve_to;

use super::Solved;
use crate::error::Result;
use figures::Figures;
use serde::Serialize;
use serde_json::Value;
use std::time::Instant;

/// A job is small, and checked without being asked, up to this many unknowns and this many unknowns times steps.
const SMALL_UNKNOWNS: usize = 10_000;
const SMALL_UNKNOWNS_TIMES_STEPS: usize = 1_000_000;

/// When an answer gets error bars.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Check {
    /// The problem leaves it open. The libraries then do not check, and the program makes this [`Self::IfSmall`].
    Auto,
    IfSmall,
    Always,
    Never,
}

#[derive(Clone, Debug)]
pub struct AccuracyOptions {
    pub check: Check,
    /// The share of its size that the bar of each figure in `of` may reach.
    pub tolerance: Option<f64>,
    /// Paths in the report, each with the place where it was written. Empty for the usual figures.
    pub of: Vec<(String, String)>,
    pub max_dofs: usize,
    pub origin: String,
}

impl AccuracyOptions {
    /// Whether the user asked for error bars, and so will wait for them.
    pub fn asks_for_bars(&self) -> bool {
        self.check == Check::Always || self.tolerance.is_some()
    }
}

/// How far the figures may be from those of the exact solution.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct AccuracyReport {
    /// It has the shape of the report.
    errors: serde_json::Map<String, Value>,
    /// The job was not just checked for being small.
    #[serde(skip)]
    pub(crate) was_asked_for: bool,
    /// Why there are no error bars, if there are none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failure: Option<String>,
    /// With a tolerance, whether every figure that it applies to meets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reached: Option<bool>,
    /// With a tolerance, each answer in turn. The rest of the report is of the last.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<AccuracyStep>,
}

/// One answer on the way to a tolerance.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct AccuracyStep {
    /// Its basis functions.
    pub dofs: usize,
    /// The order of its elements.
    pub order: usize,
    /// Its time steps, in a transient problem.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_steps: Option<usize>,
    /// The widest error bar among the figures that the tolerance applies to, as a share of that figure's size.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<f64>,
}

impl AccuracyReport {
    /// The error bar of one number, by its dotted path in the JSON report, such as `results.force` or `probes.0.u.sin`.
    pub fn error_bar(&self, path: &str) -> Option<f64> {
        self.error_bars().into_iter().find(|(own, _)| own == path).map(|(_, bar)| bar)
    }

    /// Every error bar, with the path of its number.
    pub fn error_bars(&self) -> Vec<(String, f64)> {
        super::report::numbers_in(&Value::Object(self.errors.clone()))
    }
}

fn is_small(solved: &Solved) -> bool {
    let unknowns = solved.prepared.equation().constraints().count();
    let steps = solved.run.as_ref().map_or(1, |run| run.report.steps);
    unknowns <= SMALL_UNKNOWNS && unknowns * steps <= SMALL_UNKNOWNS_TIMES_STEPS
}

/// Adds error bars to the report, if the job asks for them. A check that fails leaves a note, and never an error.
pub(super) fn check_if_asked(solved: &mut Solved) -> Result<()> {
    let options = solved.prepared.job.settings.accuracy.clone();
    let is_checked = options.check == Check::Always || (options.check == Check::IfSmall && is_small(solved));
    solved.report.suggests_check = options.check == Check::IfSmall && !is_checked;
    if !is_checked {
        return Ok(());
    }
    let started = Instant::now();
    let figures = Figures::of(&solved.report);
    let chosen = figures.chosen(&options.of)?;
    let request = check::Request { chosen: &chosen, was_slow: false, locates_errors: false };
    match check::estimate(solved, figures, &request) {
        Ok(estimate) => notes::add_bars(solved, &estimate, &[], &[]),
        Err(error) => notes::add_failure(solved, &error),
    }
    solved.report.seconds.check = started.elapsed().as_secs_f64();
    solved.report.seconds.total += solved.report.seconds.check;
    Ok(())
}
