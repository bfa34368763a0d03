//! What long work is doing now. The command line shows it on a terminal; otherwise it costs nothing.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

/// Nested activities, outermost first.
#[derive(Clone, Copy)]
pub enum Level {
    /// One of several whole solves: a contender, a sweep value or a mesh level.
    Run,
    TimeStep,
    Nonlinear,
    Task,
}

static WATCHED: AtomicBool = AtomicBool::new(false);
static ACTIVITIES: Mutex<[String; 4]> = Mutex::new([const { String::new() }; 4]);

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
