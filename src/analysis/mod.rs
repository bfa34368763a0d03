//! The analyses: steady, harmonic, nonlinear and transient solves, and the studies made of several solves.

mod adapt;
pub mod compare;
pub mod converge;
mod modes;
mod nonlinear;
mod pure_neumann;
pub mod report;
pub mod results;
pub mod shared;
mod snapshot;
mod solving;
mod transient;
mod variation;
mod verify;

pub use crate::physics::System;
pub use adapt::AdaptOptions;
pub use modes::ModeOptions;
pub use nonlinear::NonlinearOptions;
pub use snapshot::Snapshot;
pub use transient::{TimeOptions, TimeScheme};

use crate::error::{Error, Result, refuse};
use crate::mesh::locate::Location;
use crate::mesh::{Mesh, Point};
use crate::physics::symbols::{U_PARTS, U_RATE};
use crate::physics::{Discretised, Equation, Measures, Monitors, NamedTable, Physics};
use crate::progress;
use crate::solver::{Solver, SolverOptions, SolverReport};
use crate::text::show_number;
use nonlinear::Nonlinear;
use report::{Figure, NonlinearReport, Probe, Report, Seconds, Terminals, TimeReport, Verification, timed};
use results::{CompiledResults, PhysicalFigure, Requests};
use solving::Solving;
use std::sync::Arc;
use std::time::Instant;
use transient::{Marched, Marcher, Moment, MomentObserver, TimeLevel};

#[cfg(test)]
mod tests;

/// The share of the fluxes by which they may miss the sources without a note.
const FLUX_IMBALANCE: f64 = 1e-3;

/// How to solve, as opposed to what.
#[derive(Clone)]
pub struct Settings {
    pub solver: SolverOptions,
    pub nonlinear: NonlinearOptions,
    pub time: Option<TimeOptions>,
    pub adapt: Option<AdaptOptions>,
    pub modes: Option<ModeOptions>,
}

impl Settings {
    /// Refuses what `purpose` cannot do, since it needs one mesh and one answer.
    pub fn refuse_studies(&self, purpose: &str) -> Result<()> {
        let origins = self.adapt.iter().map(|adapt| &adapt.origin).chain(self.modes.iter().map(|modes| &modes.origin));
        match origins.into_iter().next() {
            Some(origin) => {
                refuse!("{origin}: {purpose} cannot go with this section; remove it, or solve the problem instead")
            }
            None => Ok(()),
        }
    }
}

/// A problem, read and checked.
#[derive(Clone)]
pub struct Job {
    pub title: String,
    pub mesh: Arc<Mesh>,
    pub physics: Arc<dyn Physics>,
    pub settings: Settings,
    pub requests: Arc<Requests>,
    /// Each with the place where it was written.
    pub probes: Vec<(Point, String)>,
    /// When to evaluate a harmonic solution at the probes.
    pub probe_times: Vec<f64>,
    pub notes: Vec<String>,
    /// Those whose use beyond their range gets a note.
    pub tables: Vec<NamedTable>,
    pub mesh_seconds: f64,
    /// The GPU gets ready in the background for as long as this is held.
    pub _warmup: Option<Arc<crate::solver::Warmup>>,
}

/// A job with its basis numbered and its probes found.
pub struct Prepared {
    pub job: Job,
    pub physics: Arc<dyn Discretised>,
    probes: Vec<(Point, Location)>,
    notes: Vec<String>,
    seconds: Seconds,
}

/// The answer of the equations, before anything is measured on it.
struct Answer {
    snapshot: Snapshot,
    /// What else the equations depended on.
    level: TimeLevel,
    time: Option<TimeReport>,
    terminals: Option<Terminals>,
}

/// What an answer cost, or a failure.
#[derive(Default)]
struct Effort {
    solver: SolverReport,
    nonlinear: Option<NonlinearReport>,
    notes: Vec<String>,
    flux_error: f64,
    seconds: Seconds,
}

pub struct Solved {
    pub snapshot: Snapshot,
    pub report: Report,
}

/// The start of a transient run, or the end of one of its steps.
pub struct Step {
    pub number: usize,
    pub is_last: bool,
    pub snapshot: Snapshot,
    pub probes: Vec<Probe>,
    /// Finite or not: a quotient may have no value at the start.
    pub results: Vec<(String, Figure)>,
    pub magnetics: Vec<PhysicalFigure>,
}

pub type Observer<'a> = &'a mut (dyn FnMut(&Step) -> Result<()> + Send);

impl Job {
    pub fn prepare(self) -> Result<Prepared> {
        progress::task("numbering");
        let mut seconds = Seconds { mesh: self.mesh_seconds, ..Seconds::default() };
        let physics = timed(&mut seconds.assemble, || self.physics.clone().discretise(&self.mesh))?;
        let mut probes = Vec::new();
        let mut notes = self.notes.clone();
        for (point, origin) in &self.probes {
            let location = physics.equation().space().locate_given(*point, origin)?;
            notes.extend(
                physics.probe_note(location).map(|note| format!("the probe at {} {note}", self.mesh.show(*point))),
            );
            probes.push((*point, location));
        }
        Ok(Prepared { job: self, physics, probes, notes, seconds })
    }
}

impl Prepared {
    fn equation(&self) -> &Equation {
        self.physics.equation()
    }

    /// Whether the whole problem is one regular linear system.
    pub fn is_one_system(&self) -> Result<bool> {
        Ok(self.equation().space().basis != crate::fem::Basis::Edge
            && self.job.settings.time.is_none()
            && !self.equation().nonlinear
            && self.physics.free_level()?.is_none())
    }

    /// The linear system of a steady or harmonic problem. That of a pure Neumann problem is anchored at its first unknown.
    pub fn system(&self) -> Result<System> {
        let equation = self.equation();
        self.job.settings.refuse_studies("one linear system")?;
        if self.job.settings.time.is_some() || equation.nonlinear {
            refuse!(
                "{}: a transient or nonlinear problem has no one linear system; remove [time] and the formulas' use of u",
                equation.mesh().name
            );
        }
        let mut solving = Solving::new(&*self.physics, &self.job.settings.solver)?;
        let mut system = solving.linear_system(&equation.lift(0.0)?, &TimeLevel::at(equation, 0.0)?.state())?;
        if let Some(row) = system.structure.anchor.take() {
            system.matrix = system.matrix.anchored(row);
        }
        Ok(system)
    }

    /// With no coefficients yet.
    fn blank_snapshot(&self) -> Snapshot {
        Snapshot {
            physics: self.physics.clone(),
            parts: Vec::new(),
            time: 0.0,
            rate: Vec::new(),
            given: Vec::new(),
            requests: self.job.requests.clone(),
            cell_errors: Arc::default(),
            recovery_space: Arc::default(),
        }
    }

    /// Whether any result or field uses the solution's rate.
    fn shows_rate(&self) -> bool {
        let requests = &self.job.requests;
        let of_fields = requests.reported_fields().into_iter().flat_map(|field| &field.components);
        let mut formulas = requests.results.iter().map(|request| &request.formula.expr).chain(of_fields);
        // Magnetics always needs it, for J and the voltages among its totals.
        requests.vocabulary.depth.is_some()
            || formulas.any(|formula| requests.vocabulary.any_meaning(formula, |meaning| meaning.uses(U_RATE)))
    }

    fn monitors(&self) -> Result<Monitors<'_>> {
        let mut monitors = self.physics.monitors(&self.job.tables)?;
        monitors.extend(self.job.physics.monitors(self.equation()));
        Ok(monitors)
    }

    /// The coefficients that a transient run starts from, if they are the answer of a steady problem.
    fn steady_start(&self, settings: &Settings, time: &TimeOptions) -> Result<Option<Vec<f64>>> {
        if !time.initial[0].expr.is_zero() {
            return Ok(None);
        }
        let Some(physics) = self.physics.steady_start()? else { return Ok(None) };
        let level = TimeLevel::at(physics.equation(), time.grid.intervals[0].from)?;
        let mut solving = Solving::new(&*physics, &settings.solver)?;
        let outcome = if physics.equation().nonlinear {
            let mut nonlinear = Nonlinear::new(&*physics, &settings.nonlinear, settings.solver.deadline);
            nonlinear.solve_steady(&mut solving, &level.state(), None).map(|answer| answer.u)
        } else {
            solving.solve_linear(&level.state(), None).map(|mut parts| parts.remove(0))
        };
        let mut u = outcome.map_err(|error| error.at("the steady state at the start"))?;
        // Unknowns that exist only in time start from zero.
        u.resize(self.equation().space().len(), 0.0);
        Ok(Some(u))
    }

    /// `near` is an answer on a coarser mesh, in this one's space.
    fn run<'a>(
        &'a self,
        solving: &mut Solving<'a>,
        mut nonlinear: Option<&mut Nonlinear<'a>>,
        settings: &Settings,
        near: Option<&[Vec<f64>]>,
        observe: Option<(Observer, &CompiledResults)>,
    ) -> Result<Answer> {
        let blank = self.blank_snapshot();
        let mut monitors = self.monitors()?;
        let snapshot = |parts: Vec<Vec<f64>>, rate: Vec<f64>, time: f64, level: &TimeLevel| Snapshot {
            parts,
            rate,
            time,
            given: level.given.clone(),
            ..blank.clone()
        };
        let answer = if let Some(time) = &settings.time {
            let mut relay = observe.map(|(observe, totals)| {
                |Moment { number, time, is_last, u, rate, level }: Moment| {
                    let snapshot = snapshot(vec![u], rate, time, &level);
                    let probes = snapshot.probes(&self.probes, &[])?;
                    let results = totals.measure(&snapshot.state())?;
                    let magnetics = totals.physical.measure(&snapshot.state())?;
                    observe(&Step { number, is_last, snapshot, probes, results, magnetics })
                }
            });
            let observer = relay.as_mut().map(|observe| MomentObserver { observe, wants_rate: self.shows_rate() });
            let start = self.steady_start(settings, time)?;
            let marcher = Marcher::new(
                solving,
                time,
                nonlinear.as_deref_mut(),
                &mut monitors,
                observer,
                settings.solver.deadline,
            )?;
            let Marched { u, level, report } = marcher.march(start)?;
            let snapshot = snapshot(vec![u], level.histories[0].clone(), report.end, &level);
            Answer { snapshot, level, time: Some(report), terminals: None }
        } else {
            let mut level = TimeLevel::at(self.equation(), 0.0)?;
            let cases = self.physics.terminal_cases()?;
            solving.structure.expected_solves = 1 + cases.len();
            let parts = match &mut nonlinear {
                Some(nonlinear) => {
                    let answer = nonlinear.solve_steady(solving, &level.state(), near.map(|near| &near[0][..]))?;
                    let at_rest = vec![0.0; answer.internal.values.len()];
                    level.set_nodal_sinks(self.equation(), &answer.u, &answer.internal.values, &at_rest)?;
                    vec![answer.u]
                }
                None => solving.solve_linear(&level.state(), near)?,
            };
            Answer {
                snapshot: snapshot(parts, Vec::new(), 0.0, &level),
                level,
                time: None,
                terminals: solving.terminals(cases)?,
            }
        };
        solving.notes.extend(nonlinear.and_then(|nonlinear| nonlinear.note()));
        solving.notes.extend(solving.imbalance_note.take());
        for monitor in &mut monitors {
            solving.notes.extend(monitor.notes(&answer.level.state().with_parts(U_PARTS, &answer.snapshot.parts))?);
        }
        Ok(answer)
    }

    fn answer(
        &self,
        settings: &Settings,
        near: Option<&[Vec<f64>]>,
        observe: Option<(Observer, &CompiledResults)>,
    ) -> (Result<Answer>, Effort) {
        let started = Instant::now();
        let mut solving = match Solving::new(&*self.physics, &settings.solver) {
            Ok(solving) => solving,
            Err(error) => return (Err(error), Effort::default()),
        };
        let mut nonlinear = self
            .equation()
            .nonlinear
            .then(|| Nonlinear::new(&*self.physics, &settings.nonlinear, settings.solver.deadline));
        let answer = self.run(&mut solving, nonlinear.as_mut(), settings, near, observe);
        let solver = solving.solver.report();
        let mut seconds = self.seconds.with_solver(&solver, started);
        seconds.total += seconds.assemble;
        seconds.assemble += solving.assembly_seconds;
        let Solving { notes, flux_error, .. } = solving;
        (answer, Effort { solver, nonlinear: nonlinear.map(|nonlinear| nonlinear.report), notes, flux_error, seconds })
    }

    pub fn solve(&self, observe: Option<Observer>) -> Result<Solved> {
        let settings = &self.job.settings;
        if let Some(options) = &settings.adapt {
            return adapt::solve(self, options);
        }
        // A mistake in a result should not wait for the solve.
        let started = Instant::now();
        let totals = CompiledResults::new(self)?;
        let compiling = started.elapsed().as_secs_f64();
        if let Some(options) = &settings.modes {
            return self.solve_modes(options, &totals);
        }
        let (answer, mut effort) = self.answer(settings, None, observe.map(|observe| (observe, &totals)));
        effort.seconds.total += compiling;
        self.measure(answer, effort, &totals)
    }

    fn measure(&self, answer: Result<Answer>, effort: Effort, totals: &CompiledResults) -> Result<Solved> {
        let Effort { solver, nonlinear, mut notes, flux_error, mut seconds } = effort;
        let space = self.equation().space();
        let mesh = self.equation().mesh();
        let measured = |error: Error| error.with("dofs", space.len()).with("seconds", seconds);
        let Answer { snapshot, level, time, terminals } = answer.map_err(measured)?;
        progress::task("measuring");
        let started = Instant::now();
        let state = level.state().with_parts(U_PARTS, &snapshot.parts);
        let Measures { integral, norms, fluxes, floating, errors } =
            self.physics.measure(&state, &snapshot.parts, &level.nodal_sinks)?;
        let gross_flux: f64 = fluxes.iter().map(|flux| flux.1.l1_norm()).sum();
        if !(norms.h1 + gross_flux).is_finite() {
            return Err(Error::no_solution(
                "the solution is too large to measure; check the problem's units, and that it is stable",
            ));
        }
        if gross_flux > 0.0 && flux_error > FLUX_IMBALANCE * gross_flux {
            notes.push(format!(
                "the fluxes balance the sources only to {}; for closer ones lower `solver.tolerance`, or set `solver.method = \"direct\"`",
                show_number(flux_error, 2)
            ));
        }
        let probes = snapshot.probes(&self.probes, &self.job.probe_times)?;
        let (range, magnetics) = rayon::join(|| snapshot.range(), || totals.physical.measure(&snapshot.state()));
        let range = range?;
        let magnetics = magnetics?;
        let results = totals.finite(&snapshot.state())?;
        notes.extend(totals.physical.notes.iter().cloned());
        let named = |values: Vec<(String, _)>| {
            values.into_iter().map(|(name, value)| (name, snapshot.quantity(value))).collect()
        };
        seconds.total += started.elapsed().as_secs_f64();
        let report = Report {
            title: self.job.title.clone(),
            converged: true,
            dimension: mesh.dimension,
            nodes: mesh.points.len(),
            cells: mesh.cell_count(),
            dofs: space.len(),
            solver,
            nonlinear,
            time,
            verify: None,
            probes,
            integral: snapshot.quantity(integral),
            fluxes: named(fluxes),
            range,
            results,
            magnetics,
            adapt: None,
            modes: Vec::new(),
            floating: named(floating),
            terminals,
            norms,
            errors,
            notes: [self.notes.clone(), notes].concat(),
            seconds,
        };
        Ok(Solved { snapshot, report })
    }

    /// Solves again on the plain reference, and compares.
    pub fn verify(&self, solved: &Solved) -> Result<Verification> {
        progress::report(progress::Level::Run, || "verifying".into());
        let Settings { solver, nonlinear, modes, .. } = &self.job.settings;
        let tolerance = solver.tolerance.max(if self.equation().nonlinear { nonlinear.tolerance } else { 0.0 });
        let settings = |options: &SolverOptions| Settings { solver: options.clone(), ..self.job.settings.clone() };
        if let Some(modes) = modes {
            // The shapes of a repeated eigenvalue are not unique.
            let found: Vec<f64> = solved.report.modes.iter().map(|mode| mode.eigenvalue).collect();
            return verify::verify(&found, 1.0, tolerance, solver, |options| {
                Ok(self.eigenpairs(&settings(options), modes)?.0.iter().map(|pair| pair.value).collect())
            });
        }
        let mesh = solved.snapshot.mesh().clone();
        let adapted =
            (!Arc::ptr_eq(&mesh, &self.job.mesh)).then(|| Job { mesh, ..self.job.clone() }.prepare()).transpose()?;
        let last = adapted.as_ref().unwrap_or(self);
        let u = &solved.snapshot.parts[0];
        let gain = (crate::sparse::norm(u) / variation::norm_about_level(last.equation(), u)).max(1.0);
        verify::verify(&last.physics.comparable(&solved.snapshot.parts)?, gain, tolerance, solver, |options| {
            last.physics.comparable(&last.answer(&settings(options), None, None).0?.snapshot.parts)
        })
    }
}

impl System {
    /// The solution if there is one, and the solver's report in any case.
    pub fn solve(&self, options: &SolverOptions) -> (Result<Vec<f64>>, SolverReport) {
        let mut solver = match Solver::new(options) {
            Ok(solver) => solver,
            Err(error) => return (Err(error), SolverReport::default()),
        };
        let x = solver.set_matrix(self.matrix.clone(), self.structure.clone()).and_then(|()| solver.solve(&self.rhs));
        (x, solver.report())
    }

    pub fn verify(&self, x: &[f64], options: &SolverOptions) -> Result<Verification> {
        verify::verify(x, 1.0, options.tolerance, options, |options| self.solve(options).0)
    }
}
