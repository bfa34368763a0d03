//! The worker threads. All work runs on them, for their deep stacks and so that short parallel loops start at once.

use crate::error::{Error, Result};
use crate::limits::{STACK_BYTES, address_limit};
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::sync::{Mutex, PoisonError};

/// The shared pool, with the id of the process that started it, since a forked child has none of its parent's threads.
static POOL: Mutex<Option<(u32, Option<&'static ThreadPool>)>> = Mutex::new(None);

/// Starts the pool unless it is running. Zero means one thread a core.
pub fn start(count: usize) -> Option<&'static ThreadPool> {
    let mut known = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    let process = std::process::id();
    if let Some((_, pool)) = known.filter(|&(owner, _)| owner == process) {
        return pool;
    }
    let pool = build(affordable(count)).ok().map(|pool| &*Box::leak(Box::new(pool)));
    *known = Some((process, pool));
    pool
}

fn build(count: usize) -> Result<ThreadPool> {
    let pool = ThreadPoolBuilder::new().num_threads(count).stack_size(STACK_BYTES).build();
    pool.map_err(|error| {
        Error::input(format!("worker threads cannot be started: {error}; raise the limit on threads or on memory"))
    })
}

/// Stacks count in full against a limit on the address space, so there they get a share of it and no more.
fn affordable(count: usize) -> usize {
    const SHARE: f64 = 0.25;
    let Some((_, limit)) = address_limit() else { return count };
    let wanted = if count == 0 { std::thread::available_parallelism().map_or(1, usize::from) } else { count };
    wanted.min((SHARE * limit) as usize / STACK_BYTES).max(1)
}

/// Runs `work` on the shared pool. It must not wait for other threads' work; see [`run_on_own_pool`].
pub fn run<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    with_result(work, &|job| match start(0) {
        Some(pool) => pool.install(job),
        None => job(),
    })
}

/// Runs `work` on a new pool, which has as many threads as the shared one.
///
/// This is for work that calls the user's code, which may wait for anything. On the shared pool it could hold the
/// very worker that the awaited work needs, or be run on top of that work by a worker that steals it.
pub fn run_on_own_pool<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let pool = build(start(0).map_or(1, ThreadPool::current_num_threads))?;
    with_result(work, &|job| pool.install(job))
}

type Job<'a> = Box<dyn FnOnce() + Send + 'a>;

/// Hands `work` to `execute` with its type erased, so that rayon's machinery is compiled once and not for each caller.
fn with_result<T: Send>(work: impl FnOnce() -> T + Send, execute: &dyn Fn(Job)) -> T {
    let mut result = None;
    execute(Box::new(|| result = Some(work())));
    result.expect("the job has run")
}
