//! One check of an answer: the richer solves, and the error bars that they give.

use super::bars::{Bar, Sample};
use super::figures::{Entry, Figures, Kind};
use super::indicator::CellErrors;
use super::richer::{Enrichment, Successor, job_for_check};
use super::sizes::{self, Sizes};
use crate::analysis::Solved;
use crate::analysis::answer::SolveOptions;
use crate::analysis::results::{Definition, Reduction};
use crate::error::{Error, Result};
use crate::formula::Interval;
use crate::progress::{self, Level};
use crate::sparse::norm;

/// Costs of a solve, as [`Enrichment::cost`] counts them. The first takes a fraction of a second, and the second a few
/// seconds. A third solve may cost the last only if bars were asked for, and a figure has itself shown the need. Rough
/// cells are a weaker sign, since a thin layer has them too.
const CHEAP: f64 = 3e6;
const AFFORDABLE: f64 = 3e7;
const DEAREST: f64 = 2e8;
/// The times during a transient run at which its cells' errors are looked at.
const TIME_SAMPLES: usize = 8;
/// An extreme that moves by this share of itself may have no limit.
const MOVING_EXTREME: f64 = 0.02;
/// A figure does not converge only if it still moves by this share of its size.
const STILL_MOVING: f64 = 0.01;
/// No bar is narrower than this share of its figure.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

pub struct Request<'a> {
    /// For each number, whether a tolerance applies to it.
    pub chosen: &'a [bool],
    /// An earlier check found a chosen figure to converge slowly.
    pub was_slow: bool,
    /// The cells' errors are wanted too.
    pub locates_errors: bool,
}

/// How far one number may be from its limit.
#[derive(Clone, Copy, Default)]
pub struct NumberError {
    pub space: Bar,
    pub time: Bar,
    /// What the solver's residual and rounding may leave.
    solver: f64,
}

impl NumberError {
    pub fn width(&self) -> f64 {
        self.space.width + self.time.width + self.solver
    }
}

pub struct Estimate {
    pub figures: Figures,
    /// For each number.
    pub errors: Vec<NumberError>,
    /// For each entry that is prominent or chosen, what its error is measured against.
    pub sizes: Vec<Option<f64>>,
    /// Present if they were asked for.
    pub cell_errors: Option<CellErrors>,
}

impl Estimate {
    /// The entries that have a size, each with its place and that size.
    pub fn sized(&self) -> impl Iterator<Item = (usize, &Entry, f64)> {
        let entries = self.figures.entries.iter().zip(&self.sizes).enumerate();
        entries.filter_map(|(index, (entry, size))| Some((index, entry, (*size)?)))
    }

    /// An entry's widest bar, as a share of this size.
    pub fn share(&self, entry: &Entry, size: f64) -> f64 {
        self.errors[entry.numbers.clone()].iter().fold(0.0, |most: f64, error| most.max(error.width() / size))
    }

    pub fn diverges(&self, entry: &Entry, size: f64) -> bool {
        let grows = |bar: &Bar| bar.diverges() && bar.last_change > STILL_MOVING * size;
        self.errors[entry.numbers.clone()].iter().any(|error| grows(&error.space) || grows(&error.time))
    }
}

/// The figures' values at rising resolutions, from the answer's own on.
struct Sequence<'a> {
    figures: &'a Figures,
    levels: Vec<(f64, Vec<f64>)>,
    /// That of the values of the richer solutions, over the mesh and the run.
    range: Interval,
}

impl<'a> Sequence<'a> {
    fn new(figures: &'a Figures) -> Self {
        Self { figures, levels: vec![(1.0, figures.values.clone())], range: Interval::EMPTY }
    }

    /// Solves a richer job than the `last` one, and records its figures.
    fn extend(&mut self, last: &Solved, enrichment: Enrichment, samples: usize) -> Result<(Successor, Solved)> {
        let what = if enrichment == Enrichment::HalvedSteps { "shorter steps" } else { "finer elements" };
        progress::report(Level::Check, || format!("checking with {what}"));
        let job = job_for_check(last, enrichment, enrichment.cost(last) <= CHEAP);
        let successor = enrichment.apply(job, &last.prepared)?;
        let richer = successor.solve(last, SolveOptions { samples, skips_notes: true, ..SolveOptions::default() })?;
        let resolution = self.levels[self.levels.len() - 1].0 * enrichment.gain(&last.prepared);
        self.levels.push((resolution, self.figures.values_in(&richer.report)?));
        self.range = self.range.joined(sizes::overall_range(&richer));
        Ok((successor, richer))
    }

    /// Adds a third level. If its solve fails, two levels still give bars.
    fn try_to_extend(&mut self, last: &Solved, enrichment: Enrichment) -> Result<()> {
        match self.extend(last, enrichment, 0) {
            Err(error) if last.prepared.job.settings.solver.deadline.passed() => Err(error),
            _ => Ok(()),
        }
    }

    fn bar(&self, number: usize) -> Bar {
        let sample = |(resolution, values): &(f64, Vec<f64>)| Sample { resolution: *resolution, value: values[number] };
        Bar::from_samples(&self.levels.iter().map(sample).collect::<Vec<Sample>>())
    }

    /// Whether a result that is a highest or a lowest value has moved far.
    fn has_moving_extreme(&self, solved: &Solved) -> bool {
        self.figures.entries.iter().any(|entry| {
            let Kind::Result(result) = entry.kind else { return false };
            let definition = &solved.prepared.job.requests.results[result].definition;
            let number = entry.numbers.start;
            matches!(definition, Definition::Reduced(Reduction::Min | Reduction::Max, _))
                && self.bar(number).change.abs() > MOVING_EXTREME * self.figures.values[number].abs()
        })
    }
}

/// Richer elements with the same steps. It takes a rate from a third solve where that is cheap or needed.
fn refine_in_space<'a>(
    solved: &Solved,
    figures: &'a Figures,
    request: &Request,
) -> Result<(Sequence<'a>, Option<CellErrors>)> {
    let mut sequence = Sequence::new(figures);
    let samples = if request.locates_errors { TIME_SAMPLES } else { 0 };
    let (successor, richer) = sequence.extend(solved, Enrichment::in_space(&solved.prepared), samples)?;
    let next = Enrichment::in_space(&richer.prepared);
    let cost = next.cost(&richer);
    let was_asked = solved.prepared.job.settings.accuracy.asks_for_bars();
    let depends_on_roughness = cost > CHEAP && cost <= AFFORDABLE;
    let mut cell_errors = None;
    if request.locates_errors || depends_on_roughness {
        cell_errors = Some(CellErrors::new(solved, &successor, &richer)?);
    }
    drop(successor);
    let is_rough = depends_on_roughness && cell_errors.as_ref().is_some_and(CellErrors::are_mostly_rough);
    let is_needed = request.was_slow || sequence.has_moving_extreme(solved);
    let most_cost = if was_asked { DEAREST } else { AFFORDABLE };
    if cost <= CHEAP || is_rough || (is_needed && cost <= most_cost) {
        sequence.try_to_extend(&richer, next)?;
    }
    Ok((sequence, cell_errors))
}

/// Shorter steps with the same elements.
fn refine_in_time<'a>(solved: &Solved, figures: &'a Figures) -> Result<Sequence<'a>> {
    let mut sequence = Sequence::new(figures);
    if solved.run.is_some() {
        let (_, richer) = sequence.extend(solved, Enrichment::HalvedSteps, 0)?;
        if Enrichment::HalvedSteps.cost(&richer) <= CHEAP {
            sequence.try_to_extend(&richer, Enrichment::HalvedSteps)?;
        }
    }
    Ok(sequence)
}

/// The errors in space and in time are estimated apart, and their sizes are added, so that they cannot cancel by chance.
pub fn estimate(solved: &Solved, figures: Figures, request: &Request) -> Result<Estimate> {
    let (in_space, cell_errors) = refine_in_space(solved, &figures, request)?;
    let in_time = refine_in_time(solved, &figures)?;
    let report = &solved.report;
    let nonlinear_residual = report.nonlinear.as_ref().and_then(|nonlinear| nonlinear.history.last().copied());
    let residual =
        nonlinear_residual.unwrap_or(report.solver.residual).min(solved.prepared.job.settings.solver.tolerance);
    let mut errors = Vec::new();
    for entry in &figures.entries {
        let solver = residual.max(ROUNDING) * norm(&figures.values[entry.numbers.clone()]);
        errors.extend(entry.numbers.clone().map(|number| NumberError {
            space: in_space.bar(number),
            time: in_time.bar(number),
            solver,
        }));
    }
    if !errors.iter().all(|error| error.width().is_finite()) {
        return Err(Error::no_solution("a finer solve gave figures that are too large to compare"));
    }
    let measure = Sizes::new(solved, in_space.range.joined(in_time.range));
    let mut sizes = Vec::new();
    for entry in &figures.entries {
        let numbers = entry.numbers.clone();
        let is_watched = entry.is_prominent || request.chosen[numbers.clone()].contains(&true);
        sizes.push(
            is_watched.then(|| measure.size(entry, &figures.values[numbers.clone()], &errors[numbers])).transpose()?,
        );
    }
    Ok(Estimate { figures, errors, sizes, cell_errors })
}
