//! Whether `auto` moves to a GPU. Every job starts on the CPU. If enough of it is left once the GPU is ready, the same
//! method is set up there and a few of its iterations are timed, while the CPU goes on. The faster device continues.

use super::attempts::Attempt;
use super::thresholds::{
    GPU_WARMUP_ENTRIES, LATER_SOLVE_SHARE, LEAST_SECONDS_LEFT, LEAST_SETUPS_LEFT, LEAST_SPEED_UP, LONGEST_FORECAST,
    TIMED_ITERATIONS, UPLOAD_ITERATIONS,
};
use crate::backend::gpu::GpuUsage;
use crate::backend::gpu::warmup::{self, Needs, Warmup};
use crate::error::Result;
use crate::limits::STACK_BYTES;
use crate::solver::deadline::Deadline;
use crate::solver::methods::corrector::Corrector;
use crate::solver::methods::krylov;
use crate::solver::methods::monitor::Monitor;
use crate::solver::options::{Device, SolverOptions};
use crate::solver::structure::Structure;
use crate::sparse::{Matrix, NumberKind};
use std::thread::JoinHandle;
use std::time::Instant;

pub const CPU_FINISHED_FIRST: &str = "the CPU finished while the GPU was being timed";

/// The size of a job, as estimated before it is assembled.
pub struct ExpectedWork {
    pub entries: f64,
    pub solves: f64,
    pub field: NumberKind,
}

/// Starts the GPU in the background if the job asks for it, or may gain from it.
pub fn warm_up_gpu(options: &SolverOptions, ExpectedWork { entries, solves, field }: ExpectedWork) -> Option<Warmup> {
    let is_optional = options.device == Device::Auto;
    let work = entries * (1.0 + LATER_SOLVE_SHARE * (solves - 1.0));
    let may_gain = is_optional && work >= GPU_WARMUP_ENTRIES && !options.method.is_direct();
    if options.device == Device::Gpu || may_gain {
        Some(warmup::begin(Needs { field, time_steps: solves > 1.0, is_optional }))
    } else {
        None
    }
}

/// The method as it was set up on the GPU for the trial.
pub struct GpuSetup {
    pub attempt: Attempt,
    /// The matrix that it was set up for.
    pub matrix: Matrix,
    pub corrector: Box<dyn Corrector>,
    /// The kernels compiled while the CPU worked, so nobody waited for this time.
    pub compile_seconds: f64,
}

/// The solve that is running on the CPU.
pub struct CpuSolve<'a> {
    /// The same method and preconditioner, on the GPU.
    pub gpu_attempt: Attempt,
    pub matrix: &'a Matrix,
    pub structure: &'a Structure,
    pub restart: usize,
    /// The number of right-hand sides that iterate together.
    pub columns: usize,
    pub setup_seconds: f64,
    /// The time that the job's later solves are forecast to take.
    pub later_seconds: f64,
}

#[derive(Default)]
enum Stage {
    #[default]
    NotStarted,
    /// The thread returns the time of one iteration on the GPU.
    Timing {
        thread: JoinHandle<(GpuSetup, Result<f64>)>,
        cpu_seconds: f64,
    },
    /// The set-up is kept here until the solver takes it.
    GpuChosen(Option<GpuSetup>),
    CpuChosen,
}

/// Times the CPU's iterations.
#[derive(Default)]
struct IterationClock {
    quickest_seconds: Option<f64>,
    timed_iterations: usize,
    /// When the last iteration ended, and its number within its correction.
    last: Option<(Instant, usize)>,
}

impl IterationClock {
    fn record(&mut self, iteration: usize, columns: usize) {
        let now = Instant::now();
        if let Some((then, last_iteration)) = self.last
            && last_iteration + 1 == iteration
        {
            let seconds = (now - then).as_secs_f64() / columns as f64;
            self.quickest_seconds = Some(self.quickest_seconds.map_or(seconds, |quickest| quickest.min(seconds)));
            self.timed_iterations += 1;
        }
        self.last = Some((now, iteration));
    }
}

#[derive(Default)]
pub struct GpuTrial {
    stage: Stage,
    /// Why the device is what it is, once a GPU has been considered.
    pub reason: Option<String>,
    /// What the GPU did in a trial after which the CPU was kept.
    pub usage: Option<GpuUsage>,
    /// The time that setting the GPU up took, in the middle of the CPU's iterations.
    pub setup_seconds: f64,
    warmup: Option<Warmup>,
    clock: IterationClock,
}

/// The time of one iteration.
fn time_iterations(corrector: &mut dyn Corrector, length: usize) -> Result<f64> {
    // This residual's norm is about 1. A constant would not do, since a singular matrix may turn it into zero.
    let residual: Vec<f64> = (0..length).map(|row| (row as f64).cos() * (2.0 / length as f64).sqrt()).collect();
    let mut seconds_for_each = |iterations: usize| {
        let started = Instant::now();
        let mut monitor = Monitor::new(0.0, iterations, Deadline::NEVER, 1.0);
        corrector.correct(residual.clone(), &mut monitor)?;
        Ok(started.elapsed().as_secs_f64() / monitor.norms.len().max(1) as f64)
    };
    // The first iteration compiles the kernels and finishes the upload.
    seconds_for_each(1)?;
    seconds_for_each(TIMED_ITERATIONS)
}

impl GpuTrial {
    pub fn gpu_is_faster(&self) -> bool {
        matches!(self.stage, Stage::GpuChosen(_))
    }

    /// Whether the GPU is faster and the solver has yet to move to it.
    pub fn move_is_due(&self) -> bool {
        matches!(self.stage, Stage::GpuChosen(Some(_)))
    }

    /// Keeps the rest of the job on the CPU.
    pub fn choose_cpu(&mut self, reason: impl Into<String>) {
        self.stage = Stage::CpuChosen;
        self.reason = Some(reason.into());
    }

    /// Forgets the CPU's times, which were those of another set-up.
    pub fn restart_clock(&mut self) {
        self.clock = IterationClock::default();
    }

    /// Is called after each of the CPU's iterations. Returns whether this solve should move to the GPU at once.
    pub fn observe(&mut self, solve: &CpuSolve, norms: &[f64], target: f64) -> bool {
        self.clock.record(norms.len(), solve.columns);
        let Some(cpu_seconds) = self.clock.quickest_seconds else { return false };
        let Some(&norm) = norms.last() else { return false };
        // At the rate so far, the iterations still to come are this multiple of those taken.
        let multiple = if norm < 1.0 { (target / norm).ln() / norm.ln() } else { 1.0 };
        let iterations_left = norms.len() as f64 * multiple.clamp(0.0, LONGEST_FORECAST);
        if matches!(self.stage, Stage::NotStarted) && self.clock.timed_iterations >= TIMED_ITERATIONS {
            let seconds_left = iterations_left * solve.columns as f64 * cpu_seconds + solve.later_seconds;
            self.start_if_worthwhile(solve, cpu_seconds, seconds_left);
        }
        self.decide_if_finished();
        // Moving restarts the method, which loses its Krylov space. That pays only if most of the solve is still to come.
        self.move_is_due() && solve.columns == 1 && norm < 1.0 && multiple > 1.0
    }

    fn start_if_worthwhile(&mut self, solve: &CpuSolve, cpu_seconds: f64, seconds_left: f64) {
        let trial_seconds = solve.setup_seconds + UPLOAD_ITERATIONS * cpu_seconds;
        if seconds_left < LEAST_SECONDS_LEFT.max(LEAST_SETUPS_LEFT * trial_seconds) {
            return;
        }
        match warmup::suitability() {
            Some(Ok(())) => self.start(solve, cpu_seconds),
            Some(Err(reason)) => self.choose_cpu(reason),
            None => {
                let needs = Needs { field: solve.matrix.field, time_steps: false, is_optional: true };
                self.warmup.get_or_insert_with(|| warmup::begin(needs));
                self.reason = Some("too little work was left by the time that a GPU could have been ready".into());
            }
        }
    }

    /// Sets the method up on the GPU, and times it on a thread of its own.
    pub fn start(&mut self, solve: &CpuSolve, cpu_seconds: f64) {
        let &CpuSolve { gpu_attempt: attempt, matrix, structure, restart, .. } = solve;
        let started = Instant::now();
        let prepared = krylov::prepare(attempt.configuration(), matrix, structure, restart, &mut Vec::new());
        self.setup_seconds += started.elapsed().as_secs_f64();
        let mut setup = match prepared {
            Ok(corrector) => GpuSetup { attempt, matrix: matrix.clone(), corrector, compile_seconds: 0.0 },
            Err(error) => return self.choose_cpu(error.statement()),
        };
        let length = matrix.rows() * matrix.field.width();
        let trial = move || {
            let seconds = time_iterations(setup.corrector.as_mut(), length);
            setup.compile_seconds = setup.corrector.gpu_usage().map_or(0.0, |usage| usage.compile_seconds);
            (setup, seconds)
        };
        match std::thread::Builder::new().stack_size(STACK_BYTES).spawn(trial) {
            Ok(thread) => {
                self.stage = Stage::Timing { thread, cpu_seconds };
                self.reason = Some(CPU_FINISHED_FIRST.into());
            }
            Err(error) => self.choose_cpu(format!("no thread could be started to time the GPU: {error}")),
        }
    }

    fn decide_if_finished(&mut self) {
        if matches!(&self.stage, Stage::Timing { thread, .. } if thread.is_finished()) {
            self.wait_and_decide();
        }
    }

    /// Waits for the timing to end, if one is running, and chooses the faster device.
    pub fn wait_and_decide(&mut self) {
        let (thread, cpu_seconds) = match std::mem::take(&mut self.stage) {
            Stage::Timing { thread, cpu_seconds } => (thread, cpu_seconds),
            other => {
                self.stage = other;
                return;
            }
        };
        let Ok((setup, seconds)) = thread.join() else { return self.choose_cpu("the GPU's trial crashed") };
        let usage = GpuUsage { compile_seconds: 0.0, ..setup.corrector.gpu_usage().unwrap_or_default() };
        let reason = match &seconds {
            Ok(seconds) => format!(
                "an iteration was measured at {:.2} ms on {} and {:.2} ms on the CPU",
                1e3 * seconds,
                usage.adapter,
                1e3 * cpu_seconds
            ),
            Err(error) => error.statement().to_owned(),
        };
        if seconds.is_ok_and(|seconds| LEAST_SPEED_UP * seconds <= cpu_seconds) {
            self.stage = Stage::GpuChosen(Some(setup));
            self.reason = Some(reason);
        } else {
            self.usage = Some(usage);
            self.choose_cpu(reason);
        }
    }

    /// Hands over the GPU's set-up, once, if the GPU is faster.
    pub fn take_gpu_setup(&mut self) -> Option<GpuSetup> {
        self.decide_if_finished();
        if let Stage::GpuChosen(setup) = &mut self.stage { setup.take() } else { None }
    }
}

impl Drop for GpuTrial {
    /// A process that exits with a thread inside a driver may crash.
    fn drop(&mut self) {
        self.wait_and_decide();
    }
}
