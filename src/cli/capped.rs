//! Under `ulimit -v` or `-d`, the job runs in a second process, which the first one supervises.
//!
//! Under a tight limit the job's allocators must not reserve address space in advance, and only the environment at its
//! start can tell them so. Also, a failed allocation aborts a Rust program, so it takes a supervisor to report it.

use crate::error::Result;

/// The environment variable that gives the job its supervisor's process id.
const SUPERVISOR: &str = "WGFEM_SUPERVISOR";

/// Whether this process is the job. Its standard error is then a pipe to the supervisor.
pub fn is_supervised() -> bool {
    std::env::var_os(SUPERVISOR).is_some()
}

/// Returns the job's exit code, or `None` if this process is to run the job itself.
#[cfg(target_os = "linux")]
pub fn supervise() -> Option<Result<u8>> {
    use crate::error::Error;
    use crate::limits::{address_limit, show_bytes};
    use std::os::unix::process::{CommandExt, ExitStatusExt};
    use std::process::{Command, Stdio};

    /// The allocator reserves a gigabyte at a time, which makes it faster and wastes little of a limit this large.
    const ROOM_FOR_ARENAS: f64 = 8e9;
    let (flag, limit) = address_limit()?;
    if let Ok(supervisor) = std::env::var(SUPERVISOR) {
        if let Ok(id) = supervisor.parse() {
            end_with(id);
        }
        return None;
    }
    let mut command = Command::new(std::env::current_exe().ok()?);
    // Where this process is Python, it finds its packages by the name that it was started with.
    command.arg0(std::env::args_os().next()?);
    command.args(std::env::args_os().skip(1));
    command.env(SUPERVISOR, std::process::id().to_string());
    command.env("MALLOC_ARENA_MAX", "1");
    if limit < ROOM_FOR_ARENAS {
        command.env("MIMALLOC_ARENA_RESERVE", "0");
    }
    let mut job = command.stderr(Stdio::piped()).spawn().ok()?;
    let ran_out_of_memory = job.stderr.take().is_some_and(relay_errors);
    let status = job.wait().ok()?;
    Some(match status.signal() {
        Some(_) if ran_out_of_memory => Err(Error::input(format!(
            "the job ran out of memory under `{flag}`, which allows {}; raise the limit, or use a coarser mesh",
            show_bytes(limit)
        ))),
        // Any other crash ends as a shell would report it without the limit.
        Some(signal) => Ok(128 + signal as u8),
        None => Ok(status.code().unwrap_or(1) as u8),
    })
}

/// Copies the job's standard error to this process's until the job ends. Returns whether it told of a failed allocation.
#[cfg(target_os = "linux")]
fn relay_errors(errors: impl std::io::Read) -> bool {
    use std::io::{BufRead, BufReader, Write};

    /// What Rust's runtime and the C library print before they abort for want of memory, in lower case.
    const FAILED_ALLOCATION: [&str; 4] =
        ["memory allocation of", "cannot allocate memory", "failed to allocate", "out of memory"];
    let mut ran_out_of_memory = false;
    for line in BufReader::new(errors).split(b'\n').map_while(std::io::Result::ok) {
        let line = String::from_utf8_lossy(&line);
        let lower_case = line.to_lowercase();
        ran_out_of_memory |= FAILED_ALLOCATION.iter().any(|words| lower_case.contains(words));
        // The job goes on even if nobody reads its messages.
        let _ = writeln!(std::io::stderr(), "{line}");
    }
    ran_out_of_memory
}

/// Ends the job when its supervisor has been killed.
#[cfg(target_os = "linux")]
fn end_with(supervisor: u32) {
    let watch = move || {
        while std::os::unix::process::parent_id() == supervisor {
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
        signal_hook::low_level::raise(signal_hook::consts::SIGTERM)
    };
    // Without the thread the job still runs.
    let _ = std::thread::Builder::new().stack_size(1 << 16).spawn(watch);
}

#[cfg(not(target_os = "linux"))]
pub fn supervise() -> Option<Result<u8>> {
    None
}
