//! The worker threads. All work runs on them, for their deep stacks and so that short parallel loops start at once.

use crate::limits::STACK_BYTES;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::sync::OnceLock;

static POOL: OnceLock<Option<ThreadPool>> = OnceLock::new();

/// Starts the pool unless it is running. Zero means one thread a core.
pub fn start(count: usize) -> Option<&'static ThreadPool> {
    POOL.get_or_init(|| ThreadPoolBuilder::new().num_threads(count).stack_size(STACK_BYTES).build().ok()).as_ref()
}

pub fn run<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    match start(0) {
        Some(pool) => pool.install(work),
        None => work(),
    }
}
