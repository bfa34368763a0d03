//! Solves, checks and refines until the chosen figures meet a tolerance.

use super::AccuracyStep;
use super::bars::Bar;
use super::check::{self, Estimate, NumberError, Request};
use super::figures::Figures;
use super::improve::{Limit, MOST_STEPS, Shortfall, misses_data_in_space, misses_data_in_time, next_job};
use super::indicator::smallest_cell_share;
use super::notes::{self, listed, percent};
use crate::analysis::answer::SolveOptions;
use crate::analysis::report::{Seconds, timed};
use crate::analysis::{Observer, Prepared, Solved};
use crate::error::{Error, Result};
use crate::progress::{self, Level};
use crate::solver::Deadline;
use std::time::Instant;

/// A figure has no limit if it has grown over at least this many answers and its bar has not halved, while the smallest
/// cell shrank by `SHRUNK` and to below `TINY` of the mesh. Those go by dimension, since small cells cost far more in 3D.
const PATIENCE: usize = 3;
const SHRUNK: [f64; 3] = [100.0, 100.0, 6.0];
const TINY: [f64; 3] = [1e-4, 1e-4, 0.04];
/// It must have grown by this many times the change that the earlier check found.
const RUNAWAY: f64 = 1.5;

/// An answer with its check.
struct Checked {
    solved: Solved,
    estimate: Estimate,
}

/// What is kept of each answer, to tell whether a figure converges.
struct Record {
    smallest_cell: f64,
    /// For each number, its value and the bar from the elements.
    values: Vec<f64>,
    bars: Vec<Bar>,
}

/// Why refinement ended short of the tolerance.
enum Ending {
    At(Limit),
    Failed(Error),
}

struct Refinement {
    tolerance: f64,
    /// For each number, whether the tolerance applies to it.
    chosen: Vec<bool>,
    /// The entries that have been given up.
    without_limit: Vec<usize>,
    was_slow: bool,
    records: Vec<Record>,
    steps: Vec<AccuracyStep>,
    /// Of all the answers and their checks.
    seconds: Seconds,
}

fn step_of(solved: &Solved, error: Option<f64>) -> AccuracyStep {
    let time_steps = solved.run.as_ref().map(|run| run.report.steps);
    AccuracyStep { dofs: solved.report.dofs, order: solved.snapshot.space().order(), time_steps, error }
}

impl Refinement {
    fn check(&mut self, solved: &Solved) -> Result<Estimate> {
        let request = Request { chosen: &self.chosen, was_slow: self.was_slow, locates_errors: true };
        self.seconds.add_stages(&solved.report.seconds);
        let estimate =
            timed(&mut self.seconds.check, || check::estimate(solved, Figures::of(&solved.report), &request))?;
        let bars = estimate.errors.iter().map(|error| error.space).collect();
        let values = estimate.figures.values.clone();
        self.records.push(Record { smallest_cell: smallest_cell_share(solved.snapshot.mesh()), values, bars });
        let worst = self.shares(&estimate, NumberError::width).map(|(_, share)| share).fold(0.0, f64::max);
        self.steps.push(step_of(solved, Some(worst)));
        Ok(estimate)
    }

    /// For each entry that is still refined for, the largest share of its size that `part` takes of a chosen number's error.
    fn shares(&self, estimate: &Estimate, part: impl Fn(&NumberError) -> f64) -> impl Iterator<Item = (usize, f64)> {
        let pursued = estimate.sized().filter(|(index, ..)| !self.without_limit.contains(index));
        pursued.map(move |(index, entry, size)| {
            let numbers = entry.numbers.clone().filter(|&number| self.chosen[number]);
            (index, numbers.map(|number| part(&estimate.errors[number]) / size).fold(0.0, f64::max))
        })
    }

    /// The entries that miss the tolerance, each with its share.
    fn unmet(&self, estimate: &Estimate) -> Vec<(usize, f64)> {
        self.shares(estimate, NumberError::width).filter(|&(_, share)| share > self.tolerance).collect()
    }

    fn has_no_limit(&self, number: usize, dimension: usize) -> bool {
        let Some((last, earlier)) = self.records.split_last() else { return false };
        let bar = last.bars[number];
        let stagnant = earlier.iter().rev().take_while(|record| bar.width > 0.5 * record.bars[number].width);

        let has_run_away = |record: &Record| {
            let growth = (last.values[number] - record.values[number]) / record.bars[number].change;
            record.smallest_cell > SHRUNK[dimension - 1] * last.smallest_cell && growth > RUNAWAY
        };
        let is_settling = bar.rate.is_some() && !bar.is_slow();
        !is_settling && last.smallest_cell < TINY[dimension - 1] && stagnant.skip(PATIENCE - 2).any(has_run_away)
    }

    /// `None` if nothing is left to refine for.
    fn shortfall(&mut self, Checked { solved, estimate }: &Checked) -> Option<Shortfall> {
        let runs_away = |&entry: &usize| {
            let mut numbers = estimate.figures.entries[entry].numbers.clone();
            let size = estimate.sizes[entry].unwrap_or_default();
            numbers.any(|number| {
                estimate.errors[number].space.width > self.tolerance * size
                    && self.has_no_limit(number, solved.report.dimension)
            })
        };
        let (given_up, entries): (Vec<usize>, Vec<usize>) =
            self.unmet(estimate).into_iter().map(|(entry, _)| entry).partition(runs_away);
        self.without_limit.extend(given_up);
        let numbers = entries.iter().flat_map(|&entry| estimate.figures.entries[entry].numbers.clone());
        let rates: Vec<bool> = numbers
            .filter(|&number| self.chosen[number] && estimate.errors[number].space.rate.is_some())
            .map(|number| estimate.errors[number].space.is_slow())
            .collect();
        if !rates.is_empty() {
            self.was_slow = rates.contains(&true);
        }
        let worst = |part: fn(&NumberError) -> f64| {
            let shares = self.shares(estimate, part).filter(|(entry, _)| entries.contains(entry));
            shares.map(|(_, share)| share / self.tolerance).fold(0.0, f64::max)
        };
        let in_space = worst(|error| error.width() - error.time.width);
        let in_time = worst(|error| error.time.width);
        let misses_data_in_space = misses_data_in_space(solved);
        let misses_data_in_time = misses_data_in_time(solved);
        let falls_short = !entries.is_empty() || misses_data_in_space || misses_data_in_time;
        falls_short.then_some(Shortfall { entries, in_space, in_time, misses_data_in_space, misses_data_in_time })
    }

    fn improve(&mut self, last: &Checked, shortfall: &Shortfall) -> Result<Checked, Ending> {
        let bar = percent(self.steps.last().and_then(|step| step.error).unwrap_or_default());
        progress::report(Level::Refinement, || format!("error bar {bar}, refining"));
        let next = timed(&mut self.seconds.mesh, || next_job(&last.solved, &last.estimate, shortfall, self.tolerance));
        let next = next.map_err(Ending::Failed)?.map_err(Ending::At)?;
        progress::report(Level::Refinement, || {
            format!("error bar {bar}, now {} basis functions", next.prepared.dofs())
        });
        let solved = next.solve(&last.solved, SolveOptions::default()).map_err(Ending::Failed)?;
        let estimate = self.check(&solved).map_err(Ending::Failed)?;
        Ok(Checked { solved, estimate })
    }

    /// The last answer that was checked, and what ended the refinement if the tolerance did not.
    fn run(&mut self, mut last: Checked) -> (Checked, Option<Ending>) {
        while let Some(shortfall) = self.shortfall(&last) {
            match self.improve(&last, &shortfall) {
                Ok(next) => last = next,
                Err(ending) => return (last, Some(ending)),
            }
        }
        (last, None)
    }

    fn shortfall_note(&self, Checked { solved, estimate }: &Checked, ending: &Ending) -> String {
        let settings = &solved.prepared.job.settings;
        let max_dofs = settings.accuracy.max_dofs;
        let reason = match ending {
            _ if settings.solver.deadline.passed() => "the refinement was stopped".to_owned(),
            Ending::At(Limit::MaxDofs) => format!("a finer mesh would pass `accuracy.max_dofs` = {max_dofs}"),
            Ending::At(Limit::Steps) => format!(
                "a run with shorter steps would pass {MOST_STEPS} steps, or be too long for `accuracy.max_dofs` = {max_dofs}; put each \
                 time at which the data jump among `time.points`"
            ),
            Ending::At(Limit::Rounding) => "the cells that hold the error are as small as rounding allows".to_owned(),
            Ending::Failed(error) => format!("a finer solve failed: {error}"),
        };
        let name =
            |(entry, share): (usize, f64)| format!("{} ({})", estimate.figures.entries[entry].name(), percent(share));
        let names: Vec<String> = self.unmet(estimate).into_iter().map(name).collect();
        if names.is_empty() {
            return format!("the error bars leave out data that the cells or the steps still miss, since {reason}");
        }
        format!(
            "the error bar is above the tolerance of {} for {}, since {reason}",
            percent(self.tolerance),
            listed(&names)
        )
    }
}

/// Runs the last answer's steps once more for an observer, who should see no run that was thrown away.
fn show_run(solved: &Solved, observer: Observer) -> Result<()> {
    let mut prepared = solved.prepared.clone();
    // A stop must not take away the answer, nor the series that belongs to it.
    prepared.job.settings.solver.deadline = Deadline::NEVER;
    prepared
        .solve_once(SolveOptions { observer: Some(observer), skips_notes: true, ..SolveOptions::default() })
        .map(|_| ())
}

/// Once there is a first answer, nothing that fails or is stopped takes it away.
pub fn solve_to(first: &Prepared, tolerance: f64, observer: Option<Observer>) -> Result<Solved> {
    let started = Instant::now();
    let mut solved = first.solve_once(SolveOptions::default())?;
    let mut refinement = Refinement {
        tolerance,
        chosen: Figures::of(&solved.report).chosen(&first.job.settings.accuracy.of)?,
        without_limit: Vec::new(),
        was_slow: false,
        records: Vec::new(),
        steps: Vec::new(),
        seconds: Seconds::default(),
    };
    let mut reached = false;
    match refinement.check(&solved) {
        Ok(estimate) => {
            let (last, ending) = refinement.run(Checked { solved, estimate });
            let note = ending.as_ref().map(|ending| refinement.shortfall_note(&last, ending));
            reached = ending.is_none() && refinement.without_limit.is_empty();
            solved = last.solved;
            let unmet: Vec<usize> = refinement.unmet(&last.estimate).into_iter().map(|(entry, _)| entry).collect();
            notes::add_bars(&mut solved, &last.estimate, &refinement.without_limit, &unmet);
            solved.report.notes.extend(note);
        }
        Err(error) => {
            refinement.steps.push(step_of(&solved, None));
            notes::add_failure(&mut solved, &error);
        }
    }
    if let (Some(observer), Some(_)) = (observer, &solved.run) {
        show_run(&solved, observer)?;
    }
    let before = first.seconds.mesh + first.seconds.assemble;
    let report = &mut solved.report;
    report.seconds = Seconds {
        mesh: first.seconds.mesh + refinement.seconds.mesh,
        total: before + started.elapsed().as_secs_f64(),
        ..refinement.seconds
    };
    if let Some(accuracy) = &mut report.accuracy {
        accuracy.reached = Some(reached);
        accuracy.steps = refinement.steps;
    }
    Ok(solved)
}
