//! Shows on a terminal what long work is doing.

use crate::output::table::printable;
use crate::progress;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use std::io::IsTerminal;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::Duration;

/// Clears its line when it is dropped.
pub struct Spinner(Option<(Sender<()>, JoinHandle<()>)>);

impl Spinner {
    pub fn start(wanted: bool) -> Self {
        // A supervised job's standard error is a pipe, so it can reach the terminal only through its standard output.
        let (target, is_terminal) = if super::capped::is_supervised() {
            (ProgressDrawTarget::stdout(), std::io::stdout().is_terminal())
        } else {
            (ProgressDrawTarget::stderr(), std::io::stderr().is_terminal())
        };
        if !wanted || !is_terminal {
            return Self(None);
        }
        progress::watch();
        let (stop, stopped) = mpsc::channel();
        let show = move || {
            let bar = ProgressBar::with_draw_target(None, target);
            bar.set_style(
                ProgressStyle::with_template("{spinner} {elapsed} {wide_msg}")
                    .unwrap_or_else(|_| ProgressStyle::default_spinner()),
            );
            // Short work shows nothing.
            let mut wait = Duration::from_millis(400);
            while stopped.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
                bar.set_message(printable(&progress::current()));
                bar.tick();
                wait = Duration::from_millis(100);
            }
            bar.finish_and_clear();
        };
        Self(Some((stop, std::thread::spawn(show))))
    }
}

impl Drop for Spinner {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
