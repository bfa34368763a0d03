//! Ctrl-C ends the program at once, with two exceptions. A writer first tidies up its half-written file, and a
//! refinement first gives its last answer.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

static NO_WRITER: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| Arc::new(AtomicBool::new(true)));
/// The signal that arrived during a write, or zero.
static ARRIVED: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);
static WRITERS: Mutex<usize> = Mutex::new(0);

/// Takes over the signals. The program does this; the library leaves them to its host.
#[cfg(feature = "cli")]
pub fn watch() {
    use signal_hook::consts::{SIGINT, SIGTERM};
    use signal_hook::flag;

    // A signal that the parent ignores, as `nohup` does, stays ignored. Only Linux tells which those are.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    let signals = [SIGINT, SIGTERM].into_iter();
    #[cfg(unix)]
    let signals = signals.chain(ignored.map(|_| signal_hook::consts::SIGHUP));
    // A signal that cannot be taken over keeps its default, which is nearly as good.
    for signal in signals.filter(|signal| ignored.unwrap_or(0) >> (signal - 1) & 1 == 0) {
        let _ = flag::register_conditional_default(signal, NO_WRITER.clone())
            .and_then(|_| flag::register_usize(signal, ARRIVED.clone(), signal as usize));
    }
    // Past `ulimit -f` a write then fails as on a full disk, and does not kill.
    #[cfg(unix)]
    let _ = flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
}

pub fn has_arrived() -> bool {
    ARRIVED.load(SeqCst) != 0
}

/// Holds signals back for as long as it lives.
pub struct SignalGuard(());

impl SignalGuard {
    pub fn new() -> Self {
        let mut writers = WRITERS.lock().unwrap_or_else(PoisonError::into_inner);
        *writers += 1;
        NO_WRITER.store(false, SeqCst);
        Self(())
    }
}

impl Drop for SignalGuard {
    fn drop(&mut self) {
        let mut writers = WRITERS.lock().unwrap_or_else(PoisonError::into_inner);
        *writers -= 1;
        NO_WRITER.store(*writers == 0, SeqCst);
        #[cfg(feature = "cli")]
        if *writers == 0 && has_arrived() {
            let _ = signal_hook::low_level::emulate_default_handler(ARRIVED.load(SeqCst) as i32);
        }
    }
}

/// Runs `work`, during which the first Ctrl-C only requests the `stop`. A second ends the program as usual, and so does
/// the first if the work then has no answer to give.
#[cfg(feature = "cli")]
pub fn stopping_on_ctrl_c<T, E>(stop: &crate::solver::Stop, work: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
    use signal_hook::consts::SIGINT;
    use std::sync::mpsc::{RecvTimeoutError, channel};
    const BETWEEN_LOOKS: std::time::Duration = std::time::Duration::from_millis(20);

    let guard = SignalGuard::new();
    let outcome = std::thread::scope(|scope| {
        // The channel closes when the work ends, even by a panic.
        let (_working, ended) = channel::<()>();
        scope.spawn(move || {
            while !has_arrived() && ended.recv_timeout(BETWEEN_LOOKS) == Err(RecvTimeoutError::Timeout) {}
            if ARRIVED.compare_exchange(SIGINT as usize, 0, SeqCst, SeqCst).is_ok() {
                stop.request();
            }
            drop(guard);
        });
        work()
    });
    if outcome.is_err() && stop.deadline().passed() {
        let _ = signal_hook::low_level::emulate_default_handler(SIGINT);
    }
    outcome
}
