//! From an answer that misses its tolerance to the next job: a higher order, finer cells or shorter steps.

use super::check::Estimate;
use super::figures::Kind;
use super::indicator::Focus;
use super::richer::{Enrichment, HIGHEST_ORDER, Successor, with_order};
use crate::analysis::refinement::{Goal, Grading, Refined, refine_locally};
use crate::analysis::results::CompiledResults;
use crate::analysis::{Job, Prepared, Solved, TimeScheme};
use crate::error::Result;
use crate::fem::{Basis, Coordinates};
use crate::mesh::Shape;
use crate::mesh::simplices::split_into_simplices;

/// The next answer aims at this share of the tolerance, so that it is the last.
const AIM: f64 = 0.8;
/// Space or time is left alone while its part of the bars is below this share of the tolerance.
const SMALL_PART: f64 = 0.35;
/// The factors by which a local refinement multiplies the cells.
const LEAST_GROWTH: f64 = 1.6;
const MOST_GROWTH: f64 = 4.0;
/// Below this tolerance, cubic elements pay in 1D and 2D.
const CUBIC_TOLERANCE: f64 = 1e-6;
/// Quadrilaterals and hexahedra stay whole while half of the error is spread over at least this share of them.
const SPREAD: f64 = 0.15;
/// The share of their integral that the cells may miss of the data.
const MISSED_DATA: f64 = 0.05;
/// Steps that are chosen as the run goes start with this share of the figures' tolerance.
const STEP_SHARE: f64 = 0.1;
/// The solvers' tolerances are kept below this share of the figures', and above `TIGHTEST_SOLVER`.
const SOLVER_SHARE: f64 = 1e-3;
const TIGHTEST_SOLVER: f64 = 1e-13;
/// The last answer is so good a guess that the usual tolerance would often take it as it is.
const LOOSEST_NONLINEAR: f64 = 1e-10;
/// A run may take this many times `max_dofs` in basis functions times steps, and no more than `MOST_STEPS`.
const STEPS_PER_MAX_DOFS: usize = 500;
pub const MOST_STEPS: usize = 200_000;

/// What keeps the figures from their tolerance.
pub struct Shortfall {
    /// The entries that miss it.
    pub entries: Vec<usize>,
    /// The largest parts of their bars that come from the elements and from the steps, over the tolerance.
    pub in_space: f64,
    pub in_time: f64,
    pub misses_data_in_space: bool,
    pub misses_data_in_time: bool,
}

/// Why there is no better answer.
#[derive(Clone, Copy, PartialEq)]
pub enum Limit {
    MaxDofs,
    Steps,
    Rounding,
}

/// The next job, unless a limit is in the way.
pub fn next_job(
    last: &Solved,
    estimate: &Estimate,
    shortfall: &Shortfall,
    tolerance: f64,
) -> Result<Result<Successor, Limit>> {
    let mut job = last.prepared.job.clone();
    let settings = &mut job.settings;
    let max_dofs = settings.accuracy.max_dofs;
    let solver_tolerance = (SOLVER_SHARE * tolerance).max(TIGHTEST_SOLVER);
    settings.solver.tolerance = settings.solver.tolerance.min(solver_tolerance);
    settings.nonlinear.tolerance = settings.nonlinear.tolerance.min(solver_tolerance).min(LOOSEST_NONLINEAR);

    if shortfall.misses_data_in_time
        && let Some(time) = &mut job.settings.time
    {
        time.scheme = second_order_scheme(&last.prepared, time.scheme);
        time.tolerance = Some(STEP_SHARE * tolerance);
        return Ok(Ok(Successor { prepared: job.prepare()?, parents: None }));
    }
    let refines_time = shortfall.in_time > SMALL_PART;
    let refines_space = shortfall.in_space > SMALL_PART || shortfall.misses_data_in_space || !refines_time;
    let aim_beside = |other: f64| if other > SMALL_PART { 0.5 * AIM } else { AIM - other };
    let mut steps = last.run.as_ref().map_or(0, |run| run.report.steps);
    if refines_time {
        steps *= shorten_steps(&mut job, &last.prepared, shortfall.in_time / aim_beside(shortfall.in_space));
    }
    let mut next = Successor { prepared: job.prepare()?, parents: None };
    if refines_space {
        let reduction = shortfall.in_space / aim_beside(shortfall.in_time);
        let shares = cell_shares(last, estimate, shortfall)?;
        match refine_space(&next.prepared, shares, reduction, tolerance)? {
            Ok(finer) => next = finer,
            // Shorter steps are of no use once the elements make most of the error.
            Err(limit) if !refines_time || shortfall.in_space > shortfall.in_time => return Ok(Err(limit)),
            Err(_) => {}
        }
    }
    let is_too_long =
        steps > MOST_STEPS || steps.saturating_mul(next.prepared.dofs()) > max_dofs.saturating_mul(STEPS_PER_MAX_DOFS);
    Ok(if refines_time && is_too_long { Err(Limit::Steps) } else { Ok(next) })
}

fn second_order_scheme(prepared: &Prepared, scheme: TimeScheme) -> TimeScheme {
    if !prepared.equation().has_inertia() {
        // The trapezoidal rule damps less, the finer the cells are.
        TimeScheme::Bdf2
    } else if scheme.order() == 1 {
        TimeScheme::Newmark
    } else {
        scheme
    }
}

/// Makes the scheme one of second order, and halves the steps once or twice. It returns the factor on their number.
fn shorten_steps(job: &mut Job, last: &Prepared, reduction: f64) -> usize {
    let Some(time) = &mut job.settings.time else { return 1 };
    let was_first_order = time.scheme.order() == 1;
    time.scheme = second_order_scheme(last, time.scheme);
    let halvings = if was_first_order || reduction <= 4.0 { 1 } else { 2 };
    (0..halvings).for_each(|_| time.halve_steps());
    1 << halvings
}

/// Data that quadrature misses leave no trace in any of the solutions.
fn missed_data(solved: &Solved) -> Vec<(usize, f64)> {
    let estimator = solved.prepared.physics.error_estimator();
    estimator.map_or(Vec::new(), |estimator| estimator.missed_data(&solved.snapshot.state()))
}

/// Whether the cells pass over some of the data, so that narrow bars prove nothing.
pub fn misses_data_in_space(solved: &Solved) -> bool {
    missed_data(solved).iter().map(|(_, squared_share)| squared_share).sum::<f64>().sqrt() > MISSED_DATA
}

/// The same for fixed steps. Those that a tolerance chooses look for such data themselves.
pub fn misses_data_in_time(solved: &Solved) -> bool {
    solved.run.as_ref().is_some_and(|run| run.misses_data && run.chosen_ends.is_empty())
}

/// Each cell's share of the error in the figures that miss the tolerance.
fn cell_shares(last: &Solved, estimate: &Estimate, shortfall: &Shortfall) -> Result<Vec<f64>> {
    let Some(cell_errors) = &estimate.cell_errors else { return Ok(Vec::new()) };
    let mut prepared = last.prepared.clone();
    prepared.job.seeks_extremes_between_nodes = true;
    let compiled = CompiledResults::new(&prepared)?;
    let peaks = compiled.places_of_extremes(&last.snapshot.state())?;
    let at_probe = |probe: usize, is_slope: bool| Focus::Point { at: last.prepared.probes[probe].0, is_slope };
    let mut foci = Vec::new();
    for &entry in &shortfall.entries {
        let (results, totals) = match &estimate.figures.entries[entry].kind {
            Kind::Result(result) => compiled.inputs_of(*result),
            Kind::Total(totals) => (Vec::new(), totals.clone().collect()),
            Kind::Value(Some(probe)) => {
                foci.push(at_probe(*probe, false));
                continue;
            }
            Kind::Gradient(probe) | Kind::Field(_, probe) => {
                foci.push(at_probe(*probe, true));
                continue;
            }
            _ => continue,
        };
        let keeps_growing = estimate.errors[estimate.figures.entries[entry].numbers.start].space.diverges();
        for result in results {
            match peaks[result] {
                // A peak that keeps growing is at a singular node, and not between the nodes.
                Some(at) if keeps_growing => foci.push(Focus::Point { at, is_slope: true }),
                Some(at) => foci.extend([Focus::Point { at, is_slope: true }, Focus::Peak(at)]),
                None => foci.push(Focus::Cells(compiled.cells_of(result))),
            }
        }
        foci.extend(totals.into_iter().map(|total| Focus::Cells(compiled.physical.cells_of(total))));
    }
    let mut shares = cell_errors.shares(&foci);
    let missed = missed_data(last);
    let total: f64 = missed.iter().map(|(_, squared_share)| squared_share).sum();
    let weight = if shortfall.misses_data_in_space { 1.0 / total } else { 1.0 };
    for (cell, squared_share) in missed {
        shares[cell] += weight * squared_share;
    }
    Ok(shares)
}

/// Whether half of the sum is spread over many cells.
fn is_spread(shares: &[f64]) -> bool {
    let mut sorted = shares.to_vec();
    sorted.sort_by(|a, b| b.total_cmp(a));
    let of_worst: f64 = sorted[..(SPREAD * shares.len() as f64).ceil() as usize].iter().sum();
    of_worst <= 0.5 * sorted.iter().sum::<f64>()
}

/// The same job on its cells split into simplices. `None` if those would be inverted, or a periodic pair would not match.
fn on_simplices(last: &Prepared) -> Option<Successor> {
    let split = split_into_simplices(&last.job.mesh)?;
    Some(Successor { prepared: last.job.on(split.mesh).prepare().ok()?, parents: Some(split.parents) })
}

/// Plain elements of a higher order than the job's, if they would pay.
fn with_higher_order(last: &Prepared, tolerance: f64) -> Result<Option<Successor>> {
    let space = last.equation().space();
    let mesh = &space.mesh;
    let order = if tolerance < CUBIC_TOLERANCE && mesh.dimension < 3 { HIGHEST_ORDER } else { 2 };
    if !matches!(space.basis, Basis::Lagrange(present) if present < order)
        || last.job.physics.with_order(order).is_none()
    {
        return Ok(None);
    }
    let mut next = Successor { prepared: last.clone(), parents: None };
    if !mesh.midsides.is_empty() || mesh.shapes.contains(&Shape::Pyramid) {
        let Some(split) = on_simplices(last) else { return Ok(None) };
        next = split;
    }
    next.prepared = with_order(next.prepared.job, order).prepare()?;
    Ok(Some(next))
}

/// A richer space, which should divide the error by `reduction`.
fn refine_space(last: &Prepared, shares: Vec<f64>, reduction: f64, tolerance: f64) -> Result<Result<Successor, Limit>> {
    let max_dofs = last.job.settings.accuracy.max_dofs;
    if let Some(next) = with_higher_order(last, tolerance)?
        && next.prepared.dofs() <= max_dofs
    {
        return Ok(Ok(next));
    }
    let space = last.equation().space();
    let mesh = &space.mesh;
    let halving_fits = last.dofs() << mesh.dimension <= max_dofs;
    let is_of_simplices = mesh.shapes.iter().all(|shape| shape.is_simplex());
    let has_error = shares.iter().any(|&share| share > 0.0);
    // Edge elements lose much of their accuracy on tetrahedra, and triangles at a polar origin have no gradient along phi.
    let has_polar_origin =
        last.equation().coordinates == Coordinates::Polar && mesh.points.iter().any(|point| point[0] == 0.0);
    let needs_cells = space.basis == Basis::Edge || has_polar_origin;
    let keeps_cells = !has_error || (!is_of_simplices && (needs_cells || (halving_fits && is_spread(&shares))));
    let plain = match space.basis {
        Basis::Hermite if !keeps_cells => with_order(last.job.clone(), HIGHEST_ORDER).prepare()?,
        _ => last.clone(),
    };
    let start = match (keeps_cells, is_of_simplices) {
        (true, _) => None,
        (false, true) => Some(Successor { prepared: plain, parents: None }),
        (false, false) => on_simplices(&plain),
    };
    let Some(start) = start else {
        if !halving_fits {
            return Ok(Err(Limit::MaxDofs));
        }
        return Enrichment::HalvedCells.apply(last.job.clone(), last).map(Ok);
    };
    let shares =
        start.parents.as_ref().map_or(shares.clone(), |parents| parents.iter().map(|&parent| shares[parent]).collect());
    // The error of a figure goes as the square of that in the energy norm.
    let estimate = (shares.iter().sum::<f64>() / reduction.max(1.0)).sqrt();
    // On a line, tiny cells have huge rows, which would hide the solver's error in the fluxes.
    let grading = if mesh.dimension == 1 { Grading::Gentle } else { Grading::Steep };
    let goal = Goal { estimate, least_growth: LEAST_GROWTH, most_growth: MOST_GROWTH, max_dofs, grading };
    Ok(match refine_locally(&start.prepared, &shares, &goal)? {
        Refined::Finer(prepared, mut parents) => {
            if let Some(grandparents) = &start.parents {
                parents.iter_mut().for_each(|parent| *parent = grandparents[*parent]);
            }
            Ok(Successor { prepared: *prepared, parents: Some(parents) })
        }
        Refined::AtRounding => Err(Limit::Rounding),
        Refined::PastMaxDofs => Err(Limit::MaxDofs),
    })
}
