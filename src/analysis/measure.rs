//! From an answer to its report.

use super::answer::{Answer, RunRecord, Statistics, Step};
use super::report::Report;
use super::results::CompiledResults;
use super::{Prepared, Snapshot};
use crate::error::{Error, Result};
use crate::physics::Measures;
use crate::physics::symbols::U_PARTS;
use crate::progress;
use crate::text::show_number;
use std::time::Instant;

/// The share of the fluxes by which they may miss the sources without a note.
const FLUX_IMBALANCE: f64 = 1e-3;

#[derive(Clone)]
pub struct Solved {
    pub snapshot: Snapshot,
    pub report: Report,
    /// What was solved, which refinement may have changed from what was asked.
    pub(super) prepared: Prepared,
    pub(super) run: Option<RunRecord>,
    /// Those of the report's notes that error bars make redundant.
    pub(super) resolution_notes: Vec<String>,
}

impl Prepared {
    pub(super) fn measure_step(
        &self,
        number: usize,
        is_last: bool,
        snapshot: Snapshot,
        results: &CompiledResults,
    ) -> Result<Step> {
        let probes = snapshot.probes(&self.probes, &[])?;
        let totals = results.physical.measure(&snapshot.state())?;
        let results = results.measure(&snapshot.state())?;
        Ok(Step { number, is_last, snapshot, probes, results, totals })
    }

    pub(super) fn measure(
        &self,
        answer: Result<Answer>,
        statistics: Statistics,
        results: &CompiledResults,
    ) -> Result<Solved> {
        let Statistics { solver, nonlinear, mut notes, resolution_notes, flux_error, mut seconds } = statistics;
        let with_costs = |error: Error| error.with("dofs", self.dofs()).with("seconds", seconds);
        let Answer { snapshot, level, run, terminals } = answer.map_err(with_costs)?;
        progress::task("measuring");
        let started = Instant::now();
        let state = level.state().with_parts(U_PARTS, &snapshot.parts);
        let Measures { integral, norms, fluxes, floating, errors } =
            self.physics.measure(&state, &snapshot.parts, &level.nodal_sinks)?;
        let gross_flux: f64 = fluxes.iter().map(|(_, flux)| flux.l1_norm()).sum();
        if !(norms.h1 + gross_flux).is_finite() {
            return Err(Error::no_solution(
                "the solution is too large to measure; check the problem's units, and that it is stable",
            ));
        }
        if gross_flux > 0.0 && flux_error > FLUX_IMBALANCE * gross_flux {
            notes.push(format!(
                "the fluxes balance the sources only to {}; for closer ones lower `solver.tolerance`, or set \
                 `solver.method = \"direct\"`",
                show_number(flux_error, 2)
            ));
        }
        notes.extend(results.physical.notes.iter().cloned());
        let probes = snapshot.probes(&self.probes, &self.job.probe_times)?;
        let (range, totals) = rayon::join(|| snapshot.range(), || results.physical.measure(&snapshot.state()));
        let range = range?;
        let totals = totals?;
        let results = results.finite(&snapshot.state())?;
        let named = |values: Vec<(String, _)>| {
            values.into_iter().map(|(name, value)| (name, snapshot.quantity(value))).collect()
        };
        seconds.total += started.elapsed().as_secs_f64();
        let mesh = self.equation().mesh();
        let report = Report {
            title: self.job.title.clone(),
            converged: true,
            words: self.job.physics.words(),
            dimension: mesh.dimension,
            nodes: mesh.points.len(),
            cells: mesh.cell_count(),
            dofs: self.dofs(),
            solver,
            nonlinear,
            time: run.as_ref().map(|run| run.report.clone()),
            verify: None,
            probes,
            integral: snapshot.quantity(integral),
            fluxes: named(fluxes),
            range,
            results,
            totals,
            adapt: None,
            accuracy: None,
            suggests_check: false,
            modes: Vec::new(),
            floating: named(floating),
            terminals,
            norms,
            errors,
            notes: [self.notes.clone(), notes].concat(),
            seconds,
        };
        Ok(Solved { snapshot, report, prepared: self.clone(), run, resolution_notes })
    }
}
