//! Races solvers on one system, or on one whole nonlinear or transient problem.

use super::answer::SolveOptions;
use super::report::{NonlinearReport, Seconds, as_object, timed};
use super::{Prepared, Settings, System};
use crate::backend::gpu::device::chosen_adapter;
use crate::error::{ErrorKind, Result};
use crate::progress::{self, Level};
use crate::solver::{
    Deadline, Device, Method, Precision, Preconditioner, SolverOptions, SolverReport, Structure, fitting_methods,
};
use crate::sparse::relative_difference;
use serde::Serialize;
use std::time::{Duration, Instant};

/// What the user asked to see side by side. An empty list leaves the choice open.
#[derive(Clone, Default)]
pub struct Contenders {
    pub methods: Vec<Method>,
    pub preconditioners: Vec<Preconditioner>,
    pub devices: Vec<Device>,
    pub precisions: Vec<Precision>,
    /// Keys that a sweep or `--set` has chosen, which the default contenders then leave alone.
    pub chosen_keys: Vec<String>,
    /// The plain reference runs too.
    pub with_reference: bool,
    pub timeout: Duration,
}

#[derive(Serialize)]
pub struct Run {
    #[serde(serialize_with = "as_object", skip_serializing_if = "Vec::is_empty")]
    pub sweep: Vec<(String, serde_json::Value)>,
    pub converged: bool,
    pub unknowns: usize,
    pub solver: SolverReport,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nonlinear: Option<NonlinearReport>,
    pub seconds: Seconds,
    pub bytes: usize,
    /// From the converged answer with the lowest residual.
    pub difference: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

impl Run {
    /// The nonlinear residuals if there are any, otherwise the linear ones from the start.
    pub fn history(&self) -> Vec<f64> {
        self.nonlinear
            .as_ref()
            .map_or_else(|| [&[1.0], &self.solver.history[..]].concat(), |nonlinear| nonlinear.history.clone())
    }

    fn new<T>(
        options: &SolverOptions,
        outcome: &Result<T>,
        mut solver: SolverReport,
        unknowns: usize,
        seconds: Seconds,
    ) -> Self {
        if solver.solves == 0 {
            let SolverOptions { method, preconditioner, device, precision, .. } = *options;
            solver = SolverReport { method, preconditioner, device, precision, residual: 1.0, ..solver };
        }
        let error = outcome.as_ref().err().map(ToString::to_string);
        Self {
            sweep: Vec::new(),
            converged: error.is_none(),
            unknowns,
            bytes: solver.bytes,
            solver,
            nonlinear: None,
            seconds,
            difference: None,
            error,
        }
    }
}

impl Contenders {
    fn leaves_open(&self, key: &str) -> bool {
        !self.chosen_keys.iter().any(|chosen| chosen == key)
    }

    /// The direct solver and a spread of iterative ones that fit.
    fn usual_pairs(structure: &Structure) -> Vec<(Method, Preconditioner)> {
        use Preconditioner::{Amg, Ic, Ilu, Jacobi};
        let methods = fitting_methods(structure);
        let mirrored = structure.symmetric || structure.hermitian;
        let incomplete = if mirrored { Ic } else { Ilu };
        let others =
            methods[1..].iter().take(2).map(|&method| (method, if method == Method::Los { incomplete } else { Ilu }));
        [(Method::Direct, Preconditioner::Auto)]
            .into_iter()
            .chain([Jacobi, incomplete, Amg].map(|preconditioner| (methods[0], preconditioner)))
            .chain(others)
            .collect()
    }

    /// With no structure to choose by, the contender is the problem's own solver unless others are asked for.
    fn contenders(&self, base: &SolverOptions, structure: Option<&Structure>) -> Vec<SolverOptions> {
        fn or_else<T: Copy>(asked: &[T], own: T) -> Vec<T> {
            if asked.is_empty() { vec![own] } else { asked.to_vec() }
        }
        let open = self.methods.is_empty()
            && self.preconditioners.is_empty()
            && self.leaves_open("solver.method")
            && self.leaves_open("solver.preconditioner");
        let usual = if open { structure.map(Self::usual_pairs) } else { None };
        let mut devices = or_else(&self.devices, base.device);
        if usual.is_some() && devices == [Device::Auto] && chosen_adapter().is_ok_and(|adapter| adapter.info.hardware) {
            devices = vec![Device::Cpu, Device::Gpu];
        }
        let with_each = |method: Method| {
            or_else(&self.preconditioners, base.preconditioner)
                .into_iter()
                .map(move |preconditioner| (method, preconditioner))
        };
        let mut contenders: Vec<SolverOptions> = Vec::new();
        for (method, preconditioner) in
            usual.unwrap_or_else(|| or_else(&self.methods, base.method).into_iter().flat_map(with_each).collect())
        {
            if method.is_krylov() || method == Method::Auto {
                let precisions = or_else(&self.precisions, base.precision);
                let targets =
                    devices.iter().flat_map(|&device| precisions.iter().map(move |&precision| (device, precision)));
                contenders.extend(targets.map(|(device, precision)| SolverOptions {
                    method,
                    preconditioner,
                    device,
                    precision,
                    ..base.clone()
                }));
            } else if contenders.iter().all(|other| other.method != method) {
                contenders.push(SolverOptions {
                    method,
                    preconditioner: Preconditioner::None,
                    device: Device::Cpu,
                    precision: Precision::F64,
                    ..base.clone()
                });
            }
        }
        contenders.extend(self.with_reference.then(|| base.for_verification()));
        contenders
    }

    fn started(&self, options: &SolverOptions) -> SolverOptions {
        progress::report(Level::Run, || format!("{} + {}", options.method, options.preconditioner));
        SolverOptions { deadline: Deadline::at(Instant::now().checked_add(self.timeout)), ..options.clone() }
    }

    /// `seconds` is what reading and assembling the system took, once for all.
    pub fn race_on_system(&self, system: &System, base: &SolverOptions, seconds: Seconds) -> Vec<Run> {
        let run = |options: SolverOptions| {
            let (x, report) = system.solve(&self.started(&options));
            let setup = report.setup_seconds;
            let solve = report.solve_seconds;
            let seconds = Seconds { setup, solve, total: seconds.mesh + seconds.assemble + setup + solve, ..seconds };
            (Run::new(&options, &x, report, system.matrix.rows(), seconds), x.ok())
        };
        with_differences(self.contenders(base, Some(&system.structure)).into_iter().map(run).collect())
    }

    pub fn race(&self, prepared: &Prepared) -> Result<Vec<Run>> {
        let base = &prepared.job.settings;
        base.refuse_studies("a comparison of solvers")?;
        let nonlinear = prepared.equation().nonlinear;
        let steady = !nonlinear && base.time.is_none();
        let mut seconds = prepared.seconds;
        let system = steady.then(|| timed(&mut seconds.assemble, || prepared.system())).transpose()?;
        if let Some(system) = &system
            && prepared.is_one_system().unwrap_or(false)
        {
            return Ok(self.race_on_system(system, &base.solver, seconds));
        }
        let structure = system.map(|system| system.structure).or_else(|| {
            let symmetric = prepared.equation().matrix().is_symmetric();
            (!nonlinear).then(|| Structure {
                symmetric,
                hermitian: symmetric,
                definite: symmetric,
                ..Structure::default()
            })
        });
        let newtons = if nonlinear && self.leaves_open("nonlinear.method") {
            vec![false, true]
        } else {
            vec![base.nonlinear.newton]
        };
        let mut runs = Vec::new();
        for (newton, options) in newtons.into_iter().flat_map(|newton| {
            self.contenders(&base.solver, structure.as_ref()).into_iter().map(move |options| (newton, options))
        }) {
            let mut settings = Settings { solver: self.started(&options), ..base.clone() };
            settings.nonlinear.newton = newton;
            let (answer, statistics) = prepared.answer(&settings, SolveOptions::default(), None);
            if let Some(error) = answer.as_ref().err().filter(|error| {
                error.kind() == ErrorKind::Input
                    && statistics.solver.method == Method::Auto
                    && options.method == Method::Auto
            }) {
                return Err(error.clone());
            }
            let run = Run {
                nonlinear: statistics.nonlinear,
                ..Run::new(
                    &options,
                    &answer,
                    statistics.solver,
                    prepared.equation().constraints().count(),
                    statistics.seconds,
                )
            };
            runs.push((run, answer.and_then(|answer| prepared.physics.comparable(&answer.snapshot.parts)).ok()));
        }
        Ok(with_differences(runs))
    }
}

fn with_differences(runs: Vec<(Run, Option<Vec<f64>>)>) -> Vec<Run> {
    let residual = |run: &Run| {
        run.nonlinear.as_ref().and_then(|nonlinear| nonlinear.history.last().copied()).unwrap_or(run.solver.residual)
    };
    let best = runs
        .iter()
        .filter(|run| run.1.is_some())
        .min_by(|a, b| residual(&a.0).total_cmp(&residual(&b.0)))
        .and_then(|run| run.1.clone());
    let finish = |(run, x): (Run, Option<Vec<f64>>)| Run {
        difference: x.zip(best.as_ref()).map(|(x, best)| relative_difference(&x, best)),
        ..run
    };
    runs.into_iter().map(finish).collect()
}
