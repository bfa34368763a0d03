//! One solve of a job's equations, on its mesh and with its steps.

use super::equation_solver::EquationSolver;
use super::nonlinear::Nonlinear;
use super::report::{Figure, NonlinearReport, Probe, Seconds, Terminals, TimeReport};
use super::results::{CompiledResults, PhysicalFigure};
use super::transient::{TimeIntegrator, TimeLevel, TimeState};
use super::{Prepared, Settings, Snapshot, Solved, TimeOptions, terminals};
use crate::error::{Cause, Result};
use crate::formula::Interval;
use crate::physics::Monitors;
use crate::physics::symbols::{U_PARTS, U_RATE};
use crate::solver::SolverReport;
use std::time::Instant;

/// The start of a transient run, or the end of one of its steps.
pub struct Step {
    pub number: usize,
    pub is_last: bool,
    pub snapshot: Snapshot,
    pub probes: Vec<Probe>,
    /// Finite or not: a quotient may have no value at the start.
    pub results: Vec<(String, Figure)>,
    /// The physics' own.
    pub totals: Vec<PhysicalFigure>,
}

pub type Observer<'a> = &'a mut (dyn FnMut(&Step) -> Result<()> + Send);

/// What a solve may be given, or be asked for, beside its job.
#[derive(Default)]
pub struct SolveOptions<'a> {
    /// The parts of a first guess at a steady or harmonic answer, in this job's space.
    pub guess: Option<Vec<Vec<f64>>>,
    pub observer: Option<Observer<'a>>,
    /// A transient run keeps its solution at the start, and after each of this many equal parts of the run.
    pub samples: usize,
    /// Only the figures are wanted, so no monitor runs.
    pub skips_notes: bool,
}

/// What is kept of a transient run beside its end.
#[derive(Clone)]
pub struct RunRecord {
    pub report: TimeReport,
    /// The ends of the steps, if a tolerance chose them.
    pub chosen_ends: Vec<f64>,
    /// The steps passed over something in the data.
    pub misses_data: bool,
    /// Roughly that of the values of `u` over the whole run.
    pub range: Interval,
    pub samples: Vec<Snapshot>,
}

/// The answer of the equations, before anything is measured on it.
pub struct Answer {
    pub snapshot: Snapshot,
    /// The time, the histories and the given functions that the equations were solved with.
    pub level: TimeLevel,
    pub run: Option<RunRecord>,
    pub terminals: Option<Terminals>,
}

/// How an answer was found, or how that failed.
#[derive(Default)]
pub struct Statistics {
    pub solver: SolverReport,
    pub nonlinear: Option<NonlinearReport>,
    pub notes: Vec<String>,
    /// Those of the notes that error bars make redundant.
    pub resolution_notes: Vec<String>,
    /// By how much the solver's residual leaves the fluxes out of balance.
    pub flux_error: f64,
    pub seconds: Seconds,
}

impl Statistics {
    /// Adds what the monitors say of an answer.
    pub fn add_notes(&mut self, monitors: &mut Monitors, answer: &Answer) -> Result<()> {
        let state = answer.level.state().with_parts(U_PARTS, &answer.snapshot.parts);
        for monitor in monitors {
            self.notes.extend(monitor.notes(&state)?);
            self.resolution_notes.extend(monitor.resolution_notes(&state)?);
        }
        self.notes.extend(self.resolution_notes.iter().cloned());
        Ok(())
    }
}

/// The solvers of one equation.
struct Solvers<'a> {
    linear: EquationSolver<'a>,
    nonlinear: Option<Nonlinear<'a>>,
}

impl<'a> Solvers<'a> {
    fn new(physics: &'a dyn crate::physics::Discretised, settings: &'a Settings) -> Result<Self> {
        let is_nonlinear = physics.equation().nonlinear;
        Ok(Self {
            linear: EquationSolver::new(physics, &settings.solver)?,
            nonlinear: is_nonlinear.then(|| Nonlinear::new(physics, &settings.nonlinear, settings.solver.deadline)),
        })
    }

    /// The parts of the steady or harmonic answer with the data of `level`, which gets its nodal sinks.
    fn solve_steady(&mut self, level: &mut TimeLevel, guess: Option<&[Vec<f64>]>) -> Result<Vec<Vec<f64>>> {
        let Some(nonlinear) = &mut self.nonlinear else { return self.linear.solve_linear(&level.state(), guess) };
        let answer = nonlinear.solve_steady(&mut self.linear, &level.state(), guess.map(|parts| &parts[0][..]))?;
        let at_rest = vec![0.0; answer.internal.values.len()];
        level.set_nodal_sinks(self.linear.equation, &answer.u, &answer.internal.values, &at_rest)?;
        Ok(vec![answer.u])
    }
}

impl Prepared {
    /// Solves on this mesh with these steps, and measures the answer.
    pub(super) fn solve_once(&self, solve_options: SolveOptions) -> Result<Solved> {
        // A mistake in a result should not wait for the solve.
        let started = Instant::now();
        let results = CompiledResults::new(self)?;
        let compiling = started.elapsed().as_secs_f64();
        if let Some(options) = &self.job.settings.modes {
            return self.solve_modes(options, &results);
        }
        let (answer, mut statistics) = self.answer(&self.job.settings, solve_options, Some(&results));
        statistics.seconds.total += compiling;
        self.measure(answer, statistics, &results)
    }

    /// An observer needs `results`.
    pub(super) fn answer(
        &self,
        settings: &Settings,
        solve_options: SolveOptions,
        results: Option<&CompiledResults>,
    ) -> (Result<Answer>, Statistics) {
        let started = Instant::now();
        let mut statistics = Statistics::default();
        let mut solvers = match Solvers::new(&*self.physics, settings) {
            Ok(solvers) => solvers,
            Err(error) => return (Err(error), statistics),
        };
        let answer = self.monitored_answer(&mut solvers, settings, solve_options, results, &mut statistics);
        statistics.solver = solvers.linear.solver.report();
        statistics.solver.add_remedies(|cause| self.remedy_for(cause));
        statistics.nonlinear = solvers.nonlinear.map(|nonlinear| nonlinear.report);
        statistics.flux_error = solvers.linear.flux_error;
        statistics.seconds = self.seconds.with_solver(&statistics.solver, started, solvers.linear.assembly_seconds);
        (answer.map_err(|error| error.with_remedies(|cause| self.remedy_for(cause))), statistics)
    }

    /// The physics' own advice on a solver's failure.
    pub(super) fn remedy_for(&self, cause: Cause) -> Option<String> {
        (self.job.physics.words().remedy)(cause).map(str::to_owned)
    }

    pub(super) fn monitors(&self) -> Result<Monitors<'_>> {
        let mut monitors = self.physics.monitors(&self.job.tables)?;
        monitors.extend(self.job.physics.monitors(self.equation()));
        Ok(monitors)
    }

    fn monitored_answer<'a>(
        &'a self,
        solvers: &mut Solvers<'a>,
        settings: &Settings,
        solve_options: SolveOptions,
        results: Option<&CompiledResults>,
        statistics: &mut Statistics,
    ) -> Result<Answer> {
        let mut monitors = if solve_options.skips_notes { Vec::new() } else { self.monitors()? };
        let answer = match &settings.time {
            Some(time) => {
                let initial = self.steady_start(settings, time)?;
                let Solvers { linear, nonlinear } = solvers;
                let deadline = settings.solver.deadline;
                let mut integrator = TimeIntegrator::new(linear, time, nonlinear.as_mut(), &mut monitors, deadline);
                integrator.start(initial, solve_options.observer.is_some() && self.shows_rate())?;
                self.integrate(integrator, time.run(), solve_options, results)?
            }
            None => self.steady_answer(solvers, solve_options.guess.as_deref())?,
        };
        statistics.notes.append(&mut solvers.linear.notes);
        statistics.notes.extend(solvers.nonlinear.as_ref().and_then(Nonlinear::note));
        statistics.notes.extend(solvers.linear.imbalance_note.take());
        statistics.add_notes(&mut monitors, &answer)?;
        Ok(answer)
    }

    fn steady_answer(&self, solvers: &mut Solvers, guess: Option<&[Vec<f64>]>) -> Result<Answer> {
        let mut level = TimeLevel::at(self.equation(), 0.0)?;
        let cases = self.physics.terminal_cases()?;
        solvers.linear.structure.expected_solves = 1 + cases.len();
        let parts = solvers.solve_steady(&mut level, guess)?;
        let mut solutions = Vec::new();
        if !cases.is_empty() {
            solutions = solvers.linear.solver.solve_many(&terminals::right_sides(&cases)?)?;
        }
        let snapshot = Snapshot { parts, given: level.given.clone(), ..self.blank_snapshot() };
        Ok(Answer { snapshot, level, run: None, terminals: terminals::matrix(&cases, &solutions)? })
    }

    /// The coefficients that a transient run starts from, if they are the answer of a steady problem.
    fn steady_start(&self, settings: &Settings, time: &TimeOptions) -> Result<Option<Vec<f64>>> {
        if !time.initial[0].expr.is_zero() {
            return Ok(None);
        }
        let Some(physics) = self.physics.steady_start()? else { return Ok(None) };
        let mut level = TimeLevel::at(physics.equation(), time.run().low)?;
        let parts = Solvers::new(&*physics, settings)?.solve_steady(&mut level, None);
        let mut u = parts.map_err(|error| error.at("the steady state at the start"))?.remove(0);
        // Global unknowns that exist only in time start from zero.
        u.resize(self.dofs(), 0.0);
        Ok(Some(u))
    }

    /// Whether any result or field uses the solution's rate.
    fn shows_rate(&self) -> bool {
        let requests = &self.job.requests;
        let of_fields = requests.reported_fields().into_iter().flat_map(|field| &field.components);
        let mut formulas = requests.results.iter().map(|request| &request.formula.expr).chain(of_fields);
        formulas.any(|formula| requests.vocabulary.any_meaning(formula, |meaning| meaning.uses(U_RATE)))
    }

    /// Steps from the start to the end of the `run`.
    fn integrate(
        &self,
        mut integrator: TimeIntegrator,
        run: Interval,
        mut solve_options: SolveOptions,
        results: Option<&CompiledResults>,
    ) -> Result<Answer> {
        let blank = self.blank_snapshot();
        let snapshot_of = |TimeState { time, u, rate, level }: TimeState| Snapshot {
            parts: vec![u],
            rate,
            time,
            given: level.given,
            ..blank.clone()
        };
        let mut samples = Vec::new();
        for number in 0.. {
            if let (Some(observer), Some(results)) = (&mut solve_options.observer, results) {
                let snapshot = snapshot_of(integrator.state()?);
                observer(&self.measure_step(number, integrator.is_finished(), snapshot, results)?)?;
            }
            let share = (integrator.time() - run.low) / run.width();
            if solve_options.samples > 0 && share * solve_options.samples as f64 >= samples.len() as f64 {
                samples.push(snapshot_of(integrator.state()?));
            }
            if integrator.is_finished() {
                break;
            }
            integrator.step()?;
        }
        let finished = integrator.finish()?;
        let record = RunRecord {
            report: finished.report,
            chosen_ends: finished.chosen_ends,
            misses_data: finished.misses_data,
            range: finished.range,
            samples,
        };
        let level = finished.last.level.clone();
        Ok(Answer { snapshot: snapshot_of(finished.last), level, run: Some(record), terminals: None })
    }
}
