//! The `wgfem` program.

#[cfg(all(feature = "heap", target_os = "linux", target_pointer_width = "64"))]
mod heap;
#[cfg(all(feature = "heap", target_os = "linux", target_pointer_width = "64"))]
use heap::Allocator;
#[cfg(not(all(feature = "heap", target_os = "linux", target_pointer_width = "64")))]
use mimalloc::MiMalloc as Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

fn main() -> std::process::ExitCode {
    wgfem::run_command_line()
}
