//! Opens the device and compiles the usual kernels on a thread of their own, while the CPU has other work.

pub use crate::backend::usage::{NO_HARDWARE, Needs};

use super::Gpu;
use super::device::{Context, chosen_adapter};
use super::kernels::EntryPoint::{Advance, Combine, Convert, Dots, Multiply, Scalars, Scale};
use super::kernels::Kernel;
use crate::backend::scalars::FIRST_FREE;
use crate::backend::{Backend, Float};
use crate::error::Result;
use crate::limits::{STACK_BYTES, address_limit};
use crate::sparse::NumberKind;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread::JoinHandle;
use std::time::Instant;

/// Bytes a second that any CPU's memory exceeds. A device that copies more slowly is not worth an upload.
const LEAST_BANDWIDTH: f64 = 5e9;
/// The probe copies a vector of this length, so many times between two waits.
const PROBE_LENGTH: usize = 1 << 22;
const PROBE_COPIES: usize = 2;
/// A GPU that was idle takes a moment to raise its clocks, so the probe goes on for this long.
const PROBE_SECONDS: f64 = 0.05;

static THREAD: Mutex<Option<JoinHandle<()>>> = Mutex::new(None);
static IS_STOPPING: AtomicBool = AtomicBool::new(false);
static SUITABILITY: OnceLock<Result<(), String>> = OnceLock::new();

/// Dropping this waits for the step in hand and skips the rest. A process that exits with a thread inside a driver
/// may crash.
#[must_use]
pub struct Warmup(());

impl Drop for Warmup {
    fn drop(&mut self) {
        let mut thread = THREAD.lock().unwrap_or_else(PoisonError::into_inner);
        IS_STOPPING.store(true, Ordering::Relaxed);
        drop(thread.take().map(JoinHandle::join));
        IS_STOPPING.store(false, Ordering::Relaxed);
    }
}

/// Returns at once. It starts nothing while an earlier warm-up lasts.
pub fn begin(needs: Needs) -> Warmup {
    let mut thread = THREAD.lock().unwrap_or_else(PoisonError::into_inner);
    // A driver takes much address space, which the job may need.
    if address_limit().is_some() {
        SUITABILITY.get_or_init(|| Err("no GPU driver is loaded under a limit on the address space".into()));
    }
    if thread.is_some() || address_limit().is_some() || Context::has_stand_in() {
        return Warmup(());
    }
    let work = move || {
        if !needs.is_optional || SUITABILITY.get_or_init(examine).is_ok() {
            compile(needs);
        }
    };
    *thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(work).ok();
    Warmup(())
}

/// Whether the GPU is worth a trial, or why not. `None` until that is known.
pub fn suitability() -> Option<Result<(), String>> {
    SUITABILITY.get().cloned()
}

fn examine() -> Result<(), String> {
    let adapter = chosen_adapter().ok().filter(|adapter| adapter.info.hardware);
    let name = &adapter.ok_or(NO_HARDWARE)?.info.name;
    match Context::shared().and_then(bandwidth) {
        Ok(rate) if rate >= LEAST_BANDWIDTH => Ok(()),
        Ok(rate) => Err(format!("{name} was measured to be slower than the CPU: it copies {:.1} GB/s", rate / 1e9)),
        Err(error) => Err(error.statement().to_owned()),
    }
}

/// In bytes a second, or as much of it as shows the device to be fast enough.
fn bandwidth(context: Arc<Context>) -> Result<f64> {
    let mut gpu = Gpu::new(context, NumberKind::Real, Float::F32, FIRST_FREE as usize, 1)?;
    let [x, y] = [(); 2].map(|()| gpu.vector(PROBE_LENGTH, Float::F32));
    let mut copy = |copies: usize| {
        let started = Instant::now();
        (0..copies).for_each(|_| gpu.stream(x, y));
        gpu.status().map(|_| (8 * PROBE_LENGTH * copies) as f64 / started.elapsed().as_secs_f64())
    };
    // The first compiles the kernel and touches the memory.
    let mut best = copy(1)?;
    let started = Instant::now();
    while best < LEAST_BANDWIDTH && started.elapsed().as_secs_f64() < PROBE_SECONDS {
        best = best.max(copy(PROBE_COPIES)?);
    }
    Ok(best)
}

fn compile(Needs { field, time_steps, .. }: Needs) {
    let Ok(context) = Context::shared() else { return };
    let mut kernels = [Multiply, Combine, Scale, Scalars, Advance].map(|entry| entry.on(Float::F32, field)).to_vec();
    kernels.push(Kernel { entries: field, ..Multiply.on(Float::F32, field) });
    if time_steps && context.info.f64 {
        kernels.extend(
            [Multiply, Combine, Scale, Scalars, Dots, Convert].map(|entry| entry.on(Float::F64, NumberKind::Real)),
        );
    }
    for kernel in kernels.into_iter().take_while(|_| !IS_STOPPING.load(Ordering::Relaxed)) {
        context.guarded(|| context.compiled(kernel));
    }
}
