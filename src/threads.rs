//! The worker threads. All work runs on them, for their deep stacks and so that short parallel loops start at once.

use crate::limits::{STACK_BYTES, address_limit};
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::sync::{Mutex, PoisonError};

/// With the process that started it, since a forked child has none of its parent's threads.
static POOL: Mutex<Option<(u32, Option<&'static ThreadPool>)>> = Mutex::new(None);

/// Starts the pool unless it is running. Zero means one thread a core.
pub fn start(count: usize) -> Option<&'static ThreadPool> {
    let mut known = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    let process = std::process::id();
    if let Some((_, pool)) = known.filter(|&(owner, _)| owner == process) {
        return pool;
    }
    let pool = ThreadPoolBuilder::new().num_threads(affordable(count)).stack_size(STACK_BYTES).build().ok();
    known.insert((process, pool.map(|pool| &*Box::leak(Box::new(pool))))).1
}

/// Stacks count in full against a limit on the address space, so there they get a share of it and no more.
fn affordable(count: usize) -> usize {
    const SHARE: f64 = 0.25;
    let Some((_, limit)) = address_limit() else { return count };
    let wanted = if count == 0 { std::thread::available_parallelism().map_or(1, usize::from) } else { count };
    wanted.min((SHARE * limit) as usize / STACK_BYTES).max(1)
}

pub fn run<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    match start(0) {
        Some(pool) => pool.install(work),
        None => work(),
    }
}
