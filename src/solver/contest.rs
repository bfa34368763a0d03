//! Whether `auto` moves to a GPU. Every job starts on the CPU. If enough of it is left once the GPU is ready, the same
//! method is set up there and a few of its iterations are timed, while the CPU goes on. The faster device continues.

use super::correction::Corrector;
use super::monitor::Monitor;
use super::plan::Plan;
use super::{Deadline, Device, SolverOptions, Structure, krylov};
use crate::backend::gpu::warmup::{self, Needs, Warmup};
use crate::backend::gpu::{GpuUsage, without_remedy};
use crate::error::Result;
use crate::limits::STACK_BYTES;
use crate::sparse::{Field, Matrix};
use std::thread::JoinHandle;
use std::time::Instant;

/// A job of this many matrix entries, or the like in many solves, opens the GPU before it needs one.
const PROMISING_ENTRIES: f64 = 2e7;
/// A later solve of a job costs about this share of the first.
const LATER_SOLVE_SHARE: f64 = 0.1;
/// With less CPU time than this to save, no driver is started.
const LEAST_SECONDS_LEFT: f64 = 1.0;
/// What is left must take this many times as long as a set-up, which bounds what a lost trial costs.
const LEAST_SETUPS_LEFT: f64 = 10.0;
/// Packing and uploading take about as long as this many iterations.
const UPLOAD_ITERATIONS: f64 = 5.0;
/// Iterations that are timed on each device.
const TIMED_ITERATIONS: usize = 8;
/// An iteration must be this much faster on the GPU, which needs more of them in mixed precision.
const LEAST_SPEED_UP: f64 = 1.5;
/// A solve's forecast is at most this many times the iterations that it has taken.
const LONGEST_FORECAST: f64 = 10.0;

/// What can be told of a job before it is assembled.
pub struct Outlook {
    pub entries: f64,
    pub solves: f64,
    pub field: Field,
}

/// Starts the GPU in the background if the job asks for it, or may gain from it.
pub fn warm_up_gpu(options: &SolverOptions, Outlook { entries, solves, field }: Outlook) -> Option<Warmup> {
    let is_optional = options.device == Device::Auto;
    let is_promising = entries * (1.0 + LATER_SOLVE_SHARE * (solves - 1.0)) >= PROMISING_ENTRIES;
    (options.device == Device::Gpu || (is_optional && is_promising && !options.method.is_direct()))
        .then(|| warmup::begin(Needs { field, time_steps: solves > 1.0, is_optional }))
}

/// The GPU's side of a contest.
pub struct Entrant {
    pub plan: Plan,
    /// The one that it was set up for.
    pub matrix: Matrix,
    pub corrector: Box<dyn Corrector>,
    /// It compiled while the CPU worked, so nobody waited.
    pub compile_seconds: f64,
}

#[derive(Default)]
enum Stage {
    #[default]
    Open,
    /// The thread returns the seconds of one iteration.
    Trial {
        thread: JoinHandle<(Entrant, Result<f64>)>,
        cpu_seconds: f64,
    },
    /// With the entrant, until the solver takes it.
    Won(Option<Entrant>),
    Lost,
}

#[derive(Default)]
pub struct Contest {
    stage: Stage,
    /// Why the device is what it is, once a GPU has come into question.
    pub reason: Option<String>,
    /// That of a trial that was lost.
    pub usage: Option<GpuUsage>,
    /// Spent on setting the GPU up, in the middle of the CPU's iterations.
    pub setup_seconds: f64,
    warmup: Option<Warmup>,
    /// The quickest of the CPU's iterations, and how many were timed.
    cpu_seconds: Option<f64>,
    timed: usize,
    /// When the last iteration ended, and its number in its correction.
    last: Option<(Instant, usize)>,
}

/// The attempt that the CPU is making.
pub struct Incumbent<'a> {
    /// Its twin on the GPU.
    pub gpu_plan: Plan,
    pub matrix: &'a Matrix,
    pub structure: &'a Structure,
    pub restart: usize,
    /// Right-hand sides that iterate together.
    pub columns: usize,
    pub setup_seconds: f64,
    /// A forecast for the job's solves after this one.
    pub later_seconds: f64,
}

fn time_iterations(corrector: &mut dyn Corrector, length: usize) -> Result<f64> {
    // Its norm is about 1. A constant would not do, since a singular matrix may turn it into zero.
    let residual: Vec<f64> = (0..length).map(|row| (row as f64).cos() * (2.0 / length as f64).sqrt()).collect();
    let mut seconds_for_each = |iterations: usize| {
        let started = Instant::now();
        let mut monitor = Monitor::new(0.0, iterations, Deadline::NEVER, 1.0);
        corrector.correct(residual.clone(), &mut monitor)?;
        Ok(started.elapsed().as_secs_f64() / monitor.norms.len().max(1) as f64)
    };
    // The first compiles the kernels and finishes the upload.
    seconds_for_each(1)?;
    seconds_for_each(TIMED_ITERATIONS)
}

impl Contest {
    pub fn is_won(&self) -> bool {
        matches!(self.stage, Stage::Won(_))
    }

    /// Whether it has won and the solver has yet to move.
    pub fn has_winner(&self) -> bool {
        matches!(self.stage, Stage::Won(Some(_)))
    }

    /// Keeps the rest of the job on the CPU.
    pub fn lose(&mut self, reason: String) {
        self.stage = Stage::Lost;
        self.reason = Some(reason);
    }

    /// Forgets the CPU's times, which were those of another set-up.
    pub fn restart_clock(&mut self) {
        self.cpu_seconds = None;
        self.timed = 0;
        self.last = None;
    }

    /// Follows the CPU after each of its iterations. Returns whether this solve should move to the GPU at once.
    pub fn observe(&mut self, incumbent: &Incumbent, norms: &[f64], target: f64) -> bool {
        let now = Instant::now();
        let taken = norms.len();
        if let Some((then, _)) = self.last.replace((now, taken)).filter(|last| last.1 + 1 == taken) {
            let seconds = (now - then).as_secs_f64() / incumbent.columns as f64;
            self.cpu_seconds = Some(self.cpu_seconds.map_or(seconds, |least| least.min(seconds)));
            self.timed += 1;
        }
        let (Some(cpu_seconds), Some(&norm)) = (self.cpu_seconds, norms.last()) else { return false };
        let multiple = if norm < 1.0 { (target / norm).ln() / norm.ln() } else { 1.0 };
        let iterations_left = taken as f64 * multiple.clamp(0.0, LONGEST_FORECAST);
        if matches!(self.stage, Stage::Open) && self.timed >= TIMED_ITERATIONS {
            let seconds_left = iterations_left * incumbent.columns as f64 * cpu_seconds + incumbent.later_seconds;
            self.consider(incumbent, cpu_seconds, seconds_left);
        }
        self.conclude();
        // Moving restarts the method, which loses what the iterations so far have learnt.
        self.has_winner() && incumbent.columns == 1 && norm < 1.0 && multiple > 1.0
    }

    fn consider(&mut self, incumbent: &Incumbent, cpu_seconds: f64, seconds_left: f64) {
        let trial_seconds = incumbent.setup_seconds + UPLOAD_ITERATIONS * cpu_seconds;
        if seconds_left < LEAST_SECONDS_LEFT.max(LEAST_SETUPS_LEFT * trial_seconds) {
            return;
        }
        let Some(fitness) = warmup::fitness() else {
            let needs = Needs { field: incumbent.matrix.field, time_steps: false, is_optional: true };
            self.warmup.get_or_insert_with(|| warmup::begin(needs));
            self.reason = Some("too little work was left by the time that a GPU could have been ready".into());
            return;
        };
        match fitness {
            Ok(()) => self.begin_trial(incumbent, cpu_seconds),
            Err(reason) => self.lose(reason),
        }
    }

    pub fn begin_trial(&mut self, incumbent: &Incumbent, cpu_seconds: f64) {
        let &Incumbent { gpu_plan: plan, matrix, structure, restart, .. } = incumbent;
        let started = Instant::now();
        let prepared = krylov::prepare(plan, matrix, structure, restart, &mut Vec::new());
        self.setup_seconds += started.elapsed().as_secs_f64();
        let mut entrant = match prepared {
            Ok(corrector) => Entrant { plan, matrix: matrix.clone(), corrector, compile_seconds: 0.0 },
            Err(failure) => return self.lose(without_remedy(&failure.error)),
        };
        let length = matrix.rows() * matrix.field.width();
        let trial = move || {
            let seconds = time_iterations(entrant.corrector.as_mut(), length);
            entrant.compile_seconds = entrant.corrector.gpu_usage().map_or(0.0, |usage| usage.compile_seconds);
            (entrant, seconds)
        };
        match std::thread::Builder::new().stack_size(STACK_BYTES).spawn(trial) {
            Ok(thread) => {
                self.stage = Stage::Trial { thread, cpu_seconds };
                self.reason = Some("the CPU finished while the GPU was being timed".into());
            }
            Err(error) => self.lose(format!("no thread could be started to time the GPU: {error}")),
        }
    }

    /// Judges the trial if it is over.
    fn conclude(&mut self) {
        if matches!(&self.stage, Stage::Trial { thread, .. } if thread.is_finished()) {
            self.await_trial();
        }
    }

    pub fn await_trial(&mut self) {
        let (thread, cpu_seconds) = match std::mem::take(&mut self.stage) {
            Stage::Trial { thread, cpu_seconds } => (thread, cpu_seconds),
            other => return self.stage = other,
        };
        let Ok((entrant, seconds)) = thread.join() else { return self.lose("the GPU's trial crashed".into()) };
        let usage = GpuUsage { compile_seconds: 0.0, ..entrant.corrector.gpu_usage().unwrap_or_default() };
        let reason = match &seconds {
            Ok(seconds) => format!(
                "an iteration was measured at {:.2} ms on {} and {:.2} ms on the CPU",
                1e3 * seconds,
                usage.adapter,
                1e3 * cpu_seconds
            ),
            Err(error) => without_remedy(error),
        };
        if seconds.is_ok_and(|seconds| LEAST_SPEED_UP * seconds <= cpu_seconds) {
            self.stage = Stage::Won(Some(entrant));
            self.reason = Some(reason);
        } else {
            self.usage = Some(usage);
            self.lose(reason);
        }
    }

    /// The GPU's set-up, once, if it has won.
    pub fn take_winner(&mut self) -> Option<Entrant> {
        self.conclude();
        if let Stage::Won(entrant) = &mut self.stage { entrant.take() } else { None }
    }
}

impl Drop for Contest {
    /// No thread is left inside a driver.
    fn drop(&mut self) {
        self.await_trial();
    }
}
