//! Ctrl-C ends the program at once, except while a file is half written: then the writer tidies up first.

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
