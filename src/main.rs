//! The `wgfem` program.

/// It backs large arrays with huge pages and reuses freed ones, which saves most of the time spent on page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    wgfem::run_command_line()
}
