//! The `wgfem` program: arguments in, one command run, one report or error out.

mod arguments;
mod bench;
mod capped;
mod examples;
mod inspect;
mod matrices;
mod panics;
mod solve;
mod spinner;
mod studies;
mod sweep;

use crate::error::{Cause, Error, ErrorKind, Result};
use crate::output::interrupt;
use crate::output::summary::Summary;
use crate::output::table::printable;
use crate::threads;
use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};
use serde_json::Value;
use std::ffi::OsString;
use std::io::Write;

/// What a command has to say, in both forms. It may have a report and still have failed.
struct Reply {
    text: String,
    json: Value,
    failure: Option<Error>,
}

impl Reply {
    fn new(summary: &Summary, json: impl serde::Serialize) -> Self {
        Self { text: summary.to_text(), json: serde_json::to_value(json).unwrap_or_default(), failure: None }
    }

    fn failed(error: Error) -> Self {
        Self { text: String::new(), json: serde_json::json!({}), failure: Some(error) }
    }
}

fn dispatch(command: &Command) -> Result<Reply> {
    match command {
        Command::Solve(arguments) => solve::run(arguments),
        Command::Compare(arguments) => studies::compare(arguments),
        Command::Converge(arguments) => studies::converge(arguments),
        Command::Linsolve(arguments) => matrices::linsolve(arguments),
        Command::Export(arguments) => matrices::export(arguments),
        Command::Mesh { file, overrides } => inspect::mesh(file, overrides),
        Command::Init { example } => example.as_deref().map_or_else(|| Ok(examples::list()), examples::write),
        Command::Devices => Ok(inspect::devices()),
        Command::Bench { nodes, device } => bench::run(nodes.map(|nodes| nodes as usize), device.as_deref()),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Arguments::command(), "wgfem", &mut script);
            let text = String::from_utf8_lossy(&script).into_owned();
            Ok(Reply { json: serde_json::json!({ "script": text }), text, failure: None })
        }
    }
}

/// A reader that has gone away, as `head` does, is no failure.
fn print(text: &str) -> Result<()> {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::new(ErrorKind::Output, format!("standard output cannot be written: {error}")))
        }
        _ => Ok(()),
    }
}

fn finish(Reply { text, mut json, failure }: Reply, as_json: bool, quiet: bool) -> u8 {
    if let (Some(Value::Object(error)), Value::Object(fields)) = (failure.as_ref().map(Error::to_json), &mut json) {
        fields.extend(error);
    }
    let printed = print(&match (as_json, quiet) {
        (true, _) => format!("{json:#}\n"),
        (false, true) => String::new(),
        (false, false) => text,
    });
    let Some(error) = failure.or(printed.err()) else { return 0 };
    let message: Vec<String> = error.to_string().lines().map(printable).collect();
    // With standard error gone too, the exit code is all that is left to say it.
    let _ = writeln!(std::io::stderr(), "error: {}", message.join("\n"));
    match error.kind() {
        ErrorKind::Output => 1,
        ErrorKind::Input => 2,
        ErrorKind::NoSolution => 3,
        ErrorKind::Gpu => 4,
        ErrorKind::Internal | ErrorKind::Stopped => 5,
    }
}

/// Runs the `wgfem` program on these words, the first of which is its name, and returns its exit code.
///
/// It takes over the process's signals and may end the process, so it is for a `main` that does nothing else.
pub fn run_program(words: &[OsString]) -> u8 {
    let arguments = match Arguments::try_parse_from(words) {
        Ok(arguments) => arguments,
        Err(error) if error.use_stderr() && words.iter().any(|word| word == "--json") => {
            return finish(
                Reply::failed(Error::input(error.to_string().trim_start_matches("error: ").trim_end())),
                true,
                true,
            );
        }
        Err(error) => error.exit(),
    };
    without_session_warning(|| match capped::supervise() {
        Some(Ok(code)) => code,
        Some(Err(error)) => finish(Reply::failed(error), arguments.json, true),
        None => finish(run(&arguments), arguments.json, arguments.quiet),
    })
}

/// Runs the program on the process's arguments.
pub fn main() -> std::process::ExitCode {
    run_program(&std::env::args_os().collect::<Vec<OsString>>()).into()
}

fn run(arguments: &Arguments) -> Reply {
    panics::keep_quiet();
    interrupt::watch();
    let reply = panics::as_error(|| {
        let _spinner = spinner::Spinner::start(!arguments.quiet);
        threads::start(arguments.threads.map_or(0, usize::from));
        threads::run(|| dispatch(&arguments.command))
    });
    let remedy_for = |cause: Cause| (cause == Cause::NoGpu).then(|| "use `--device cpu`".to_owned());
    reply.unwrap_or_else(|error| Reply::failed(error.with_remedies(remedy_for)))
}

/// Mesa's drivers look for a Wayland session, and print an error if there is no folder to look in. This gives them an
/// empty place. It changes the environment, so it must come before any thread starts.
fn without_session_warning<T>(work: impl FnOnce() -> T) -> T {
    const FOLDER: &str = "XDG_RUNTIME_DIR";
    let is_set = std::env::var_os(FOLDER).is_some_and(|folder| std::path::Path::new(&folder).is_absolute());
    if is_set || !cfg!(target_os = "linux") { work() } else { temp_env::with_var(FOLDER, Some("/nonexistent"), work) }
}
