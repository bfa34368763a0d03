//! What ends a solve early: a time-out, or a request from another thread.

use crate::error::{Cause, Error, ErrorKind, Result};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

/// The numbers of the stops that have been requested. A deadline refers to its stop by number, and so can be copied.
fn requested() -> MutexGuard<'static, Vec<u64>> {
    static REQUESTED: Mutex<Vec<u64>> = Mutex::new(Vec::new());
    REQUESTED.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Debug)]
struct Ticket(u64);

impl Drop for Ticket {
    fn drop(&mut self) {
        requested().retain(|&number| number != self.0);
    }
}

/// Lets one thread end another's solve. Clones are the same stop.
///
/// The solve fails with [`ErrorKind::Stopped`] at its next iteration, time step or block of a factorisation.
#[derive(Clone, Debug)]
pub struct Stop(Arc<Ticket>);

impl Default for Stop {
    fn default() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(Arc::new(Ticket(NEXT.fetch_add(1, Ordering::Relaxed))))
    }
}

impl Stop {
    /// Ends every solve that has this stop, now and later.
    pub fn request(&self) {
        requested().push(self.0.0);
    }

    /// The deadline passes when this stop is requested. It is valid for as long as the stop lives.
    pub(crate) fn deadline(&self) -> Deadline {
        Deadline { time: None, stop: Some(self.0.0) }
    }

    /// Replaces the outcome if a stop was requested, since work that was cut short may have failed in any way.
    pub(crate) fn overrule<T>(&self, outcome: Result<T>) -> Result<T> {
        if self.deadline().passed() { Err(Error::new(ErrorKind::Stopped, "stopped on request")) } else { outcome }
    }
}

/// When a solve must give up.
#[derive(Clone, Copy, Debug)]
pub struct Deadline {
    time: Option<Instant>,
    stop: Option<u64>,
}

impl Deadline {
    pub const NEVER: Self = Self::at(None);

    pub const fn at(time: Option<Instant>) -> Self {
        Self { time, stop: None }
    }

    pub fn passed(self) -> bool {
        self.time.is_some_and(|time| Instant::now() > time) || self.stop.is_some_and(|stop| requested().contains(&stop))
    }

    pub fn check(self) -> Result<()> {
        if self.passed() { Err(Error::unsolved(Cause::TimedOut, "timed out", "raise the time-out")) } else { Ok(()) }
    }
}
