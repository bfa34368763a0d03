//! Solves, estimates the error, and refines where it is largest, until it meets a tolerance.

mod mark;

use super::report::{AdaptReport, AdaptStep, timed};
use super::results::CompiledResults;
use super::{Job, Prepared, Solved};
use crate::error::{Result, refuse};
use crate::fem::Coordinates;
use crate::mesh::bisect::{Bisected, bisect};
use crate::mesh::bounds;
use crate::progress::{self, Level};
use crate::text::show_number;
use mark::Marker;
use std::sync::Arc;
use std::time::Instant;

/// The least factor by which a round multiplies the cells. It bounds the cost of all rounds by a few times the last.
const LEAST_GROWTH: f64 = 1.4;
/// The most, before the cells that conformity adds. It keeps a coarse mesh's estimate from being trusted too far.
const MOST_GROWTH: f64 = 2.5;
/// A round that passed `max_dofs` is tried again for this share of the room, unless it would mark less than `LEAST_MARKED`.
const RETRY_SHARE: f64 = 0.8;
const LEAST_MARKED: f64 = 0.01;
/// A round aims at this share of the tolerance, so that it is the last.
const AIM: f64 = 0.85;
/// Near `max_dofs`, a round that would add less than this share is not worth its solve.
const LEAST_GAIN: f64 = 0.1;

#[derive(Clone, Debug)]
pub struct AdaptOptions {
    pub tolerance: f64,
    pub max_dofs: usize,
    pub origin: String,
}

enum Next {
    Refined(Box<Prepared>, Vec<usize>),
    /// What keeps it from the tolerance.
    Stuck(String),
}

fn refine(last: &Prepared, options: &AdaptOptions, errors: &[f64]) -> Result<Next> {
    let space = last.equation().space();
    let mesh = &last.equation().space().mesh;
    // An angle counts as the arc at the middle radius.
    let [low, high] = bounds(mesh.points.iter().copied());
    let stretch =
        [1.0, if last.equation().coordinates == Coordinates::Polar { 0.5 * (low[0] + high[0]) } else { 1.0 }, 1.0];
    let marker = Marker::new(mesh, space.order(), errors);
    let periodic = last.physics.periodic_matchings();
    let room = options.max_dofs as f64 / space.len() as f64;
    let mut most = MOST_GROWTH.min(room);
    while room > 1.0 + LEAST_GAIN && most > 1.0 + LEAST_MARKED {
        let depths = marker.mark(|forecast| {
            forecast.growth >= most || (forecast.growth >= LEAST_GROWTH && forecast.estimate <= AIM * options.tolerance)
        });
        let Bisected { mesh: finer, parents } = bisect(mesh, &depths, stretch, periodic);
        if finer.cell_count() == mesh.cell_count() {
            return Ok(Next::Stuck(
                "the cells that hold the error are as small as rounding allows, so look for data that jump".to_owned(),
            ));
        }
        let next = Job { mesh: Arc::new(finer), mesh_seconds: 0.0, ..last.job.clone() }.prepare()?;
        let grown = next.equation().space().len() as f64 / space.len() as f64;
        if grown <= room {
            return Ok(Next::Refined(Box::new(next), parents));
        }
        most = 1.0 + (most - 1.0) * RETRY_SHARE * (room - 1.0) / (grown - 1.0);
    }
    Ok(Next::Stuck(format!(
        "a finer mesh would pass `adapt.max_dofs` = {}; raise that, or `discretization.order`",
        options.max_dofs
    )))
}

pub fn solve(first: &Prepared, options: &AdaptOptions) -> Result<Solved> {
    let started = Instant::now();
    let dofs = first.equation().space().len();
    if dofs > options.max_dofs {
        refuse!(
            "{}: the first mesh has {dofs} basis functions, which is past `max_dofs`; raise that, or start coarser",
            options.origin
        );
    }
    let mut refined: Option<Box<Prepared>> = None;
    let mut near: Option<Vec<Vec<f64>>> = None;
    let mut steps = Vec::new();
    let mut earlier = super::report::Seconds::default();
    let mut refining = 0.0;
    loop {
        let prepared = refined.as_deref().unwrap_or(first);
        let dofs = prepared.equation().space().len();
        progress::report(Level::Run, || format!("mesh {}, {dofs} basis functions", steps.len() + 1));
        let totals = CompiledResults::new(prepared)?;
        let (answer, effort) = prepared.answer(&prepared.job.settings, near.as_deref(), None);
        let answer =
            answer.map_err(|error| error.with("dofs", dofs).with("adapt", serde_json::json!({ "steps": steps })))?;
        let snapshot = &answer.snapshot;
        let errors = prepared.physics.squared_errors(&snapshot.state(), &snapshot.recovery_space()?)?;
        let estimate = errors.iter().sum::<f64>().sqrt();
        if !estimate.is_finite() {
            refuse!(
                "{}: the error has no finite estimate; look for a formula that is not finite inside a cell",
                options.origin
            );
        }
        let mut results = totals.measure(&snapshot.state())?;
        results.retain(|result| result.1.is_finite());
        steps.push(AdaptStep { dofs, estimate, results });
        let next = (estimate > options.tolerance)
            .then(|| timed(&mut refining, || refine(prepared, options, &errors)))
            .transpose()?;
        if let Some(Next::Refined(next, parents)) = next {
            near = Some(snapshot.coefficients_from_parents(next.equation().space(), |cell| Some(parents[cell])));
            earlier.setup += effort.seconds.setup;
            earlier.solve += effort.seconds.solve;
            earlier.assemble += effort.seconds.assemble;
            drop(totals);
            refined = Some(next);
            continue;
        }
        let mut solved = prepared.measure(Ok(answer), effort, &totals)?;
        let report = &mut solved.report;
        let before = first.seconds.mesh + first.seconds.assemble;
        if let Some(Next::Stuck(reason)) = &next {
            report.notes.push(format!(
                "the estimated error is {}, above `adapt.tolerance`: {reason}",
                show_number(estimate, 3)
            ));
        }
        report.adapt = Some(AdaptReport { reached: next.is_none(), estimate, steps });
        let seconds = &mut report.seconds;
        seconds.mesh = first.seconds.mesh + refining;
        seconds.total = before + started.elapsed().as_secs_f64();
        seconds.assemble = seconds.assemble + earlier.assemble;
        seconds.setup = seconds.setup + earlier.setup;
        seconds.solve = seconds.solve + earlier.solve;
        solved.snapshot.cell_errors = Arc::new(errors.into_iter().map(f64::sqrt).collect());
        return Ok(solved);
    }
}
