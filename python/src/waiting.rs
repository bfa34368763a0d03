//! Long calls. The work runs on a thread of its own, while the caller's waits without the interpreter lock, listens for
//! Ctrl-C and makes the calls back.

use crate::errors::{Error, guarded};
use pyo3::prelude::*;
use std::ops::ControlFlow;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;
use wgfem::{Step, Stop};

const BETWEEN_SIGNAL_CHECKS: Duration = Duration::from_millis(50);

enum Message<T> {
    /// The work goes on when the sender answers, and ends if it is dropped.
    Step(Box<Step>, Sender<()>),
    Done(PyResult<T>),
}

/// The channel from the work to the Python thread that waits for it.
pub struct Caller<T> {
    pub stop: Stop,
    messages: Sender<Message<T>>,
}

impl<T> Caller<T> {
    pub fn call_back(&self, step: Step) -> ControlFlow<()> {
        let (answer, answered) = mpsc::channel();
        // If nobody waits any more, the message is dropped with its sender.
        drop(self.messages.send(Message::Step(Box::new(step), answer)));
        match answered.recv() {
            Ok(()) => ControlFlow::Continue(()),
            Err(_) => ControlFlow::Break(()),
        }
    }
}

/// On Ctrl-C it returns at once. The work, which never touches Python, is left to end at its next look at the stop.
pub fn run_with<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce(&Caller<T>) -> wgfem::Result<T> + Send + 'static,
    mut on_step: impl FnMut(Step) -> PyResult<()>,
) -> PyResult<T> {
    let (messages, mut received) = mpsc::channel();
    let stop = Stop::default();
    let caller = Caller { stop: stop.clone(), messages };
    std::thread::Builder::new().spawn(move || drop(caller.messages.send(Message::Done(guarded(|| work(&caller))))))?;
    loop {
        let receiver = &mut received;
        let going_on = match py.detach(move || receiver.recv_timeout(BETWEEN_SIGNAL_CHECKS)) {
            Ok(Message::Done(outcome)) => return outcome,
            Ok(Message::Step(step, answer)) => on_step(*step).map(|()| answer.send(()).unwrap_or_default()),
            Err(RecvTimeoutError::Timeout) => Ok(()),
            Err(RecvTimeoutError::Disconnected) => {
                Err(Error::new_err("internal fault: the solve ended with no answer"))
            }
        };
        going_on.and_then(|()| py.check_signals()).inspect_err(|_| stop.request())?;
    }
}

/// Runs long work that makes no callbacks.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce(&Stop) -> wgfem::Result<T> + Send + 'static,
) -> PyResult<T> {
    run_with(py, |caller| work(&caller.stop), |_| Ok(()))
}

/// Runs work that is too short to be worth a thread.
pub fn run_briefly<T: Send>(py: Python<'_>, work: impl FnOnce() -> wgfem::Result<T> + Send) -> PyResult<T> {
    py.detach(|| guarded(work))
}

/// Locks a mutex even if it is poisoned, since the panic has been reported to the call in which it happened.
pub fn locked<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
