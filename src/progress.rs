//! What long work is doing now. The command line shows it on a terminal; otherwise it costs nothing.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

/// Nested activities, outermost first.
#[derive(Clone, Copy)]
pub enum Level {
    /// One of several whole solves: a contender, a sweep value or a mesh level.
    Run,
    /// One of the answers on the way to a tolerance.
    Refinement,
    /// A richer solve for error bars.
    Check,
    TimeStep,
    Nonlinear,
    Task,
}

const LEVELS: usize = Level::Task as usize + 1;

static WATCHED: AtomicBool = AtomicBool::new(false);
static ACTIVITIES: Mutex<[String; LEVELS]> = Mutex::new([const { String::new() }; LEVELS]);

/// Starts an activity, which ends those nested inside the one that it replaces.
pub fn report(level: Level, describe: impl FnOnce() -> String) {
    if WATCHED.load(Ordering::Relaxed) {
        let mut activities = ACTIVITIES.lock().unwrap_or_else(PoisonError::into_inner);
        activities[level as usize..].fill(String::new());
        activities[level as usize] = describe();
    }
}

pub fn task(name: &str) {
    report(Level::Task, || name.to_owned());
}

pub fn watch() {
    WATCHED.store(true, Ordering::Relaxed);
}

pub fn current() -> String {
    let activities = ACTIVITIES.lock().unwrap_or_else(PoisonError::into_inner);
    let running: Vec<&str> = activities.iter().map(String::as_str).filter(|text| !text.is_empty()).collect();
    running.join(" > ")
}
