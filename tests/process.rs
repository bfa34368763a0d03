//! The program under limits and signals.
#![cfg(target_os = "linux")]

mod common;

use common::Folder;
use serde_json::Value;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Output, Stdio};

fn cube() -> Folder {
    let folder = Folder::new();
    let axes = ["x", "y", "z"].map(|axis| format!("{axis} = {{ points = [0, 1], cells = 2 }}\n")).concat();
    let rest = "[equation]\nf = 'x'\n[[boundary]]\ndirichlet = 0\n[output]\nprobes = [[0.4, 0.4, 0.4]]";
    folder.write("p.toml", format!("[mesh]\n{axes}{rest}"));
    folder
}

fn command_under(limit: &str, folder: &Folder, arguments: &str) -> Command {
    let script = format!("ulimit -c 0 && ulimit {limit} && exec \"$0\" \"$@\"");
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_wgfem")]).args(arguments.split(' '));
    shell.current_dir(folder.path());
    shell
}

fn under(limit: &str, folder: &Folder, arguments: &str) -> Output {
    command_under(limit, folder, arguments).output().unwrap()
}

/// The id of a process that `parent` has started.
fn child_of(parent: u32) -> Option<u32> {
    let line = format!("\nPPid:\t{parent}\n");
    let mut ids =
        std::fs::read_dir("/proc").unwrap().flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    ids.find(|id| std::fs::read_to_string(format!("/proc/{id}/status")).is_ok_and(|status| status.contains(&line)))
}

fn drafts(folder: &Folder) -> Vec<u64> {
    let entries = std::fs::read_dir(folder.path()).unwrap().flatten();
    let hidden = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(".wgfem-"));
    hidden.filter_map(|entry| Some(entry.metadata().ok()?.len())).collect()
}

#[test]
fn a_job_under_a_memory_limit_runs_or_is_refused_in_words() {
    let folder = cube();
    for (limit, flags, fits) in [
        ("-v 1100000", "--refine 3 --threads 64", true),
        ("-v 300000", "--refine 3", true),
        ("-d 200000", "--refine 3", true),
        ("-v 1500000", "--refine 7", false),
        ("-d 200000", "--refine 6", false),
        ("-v 400000", "--refine 5 --solver direct", false),
    ] {
        let output = under(limit, &folder, &format!("solve p.toml --json {flags}"));
        let report: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(output.status.code(), Some(if fits { 0 } else { 2 }), "{limit} {flags}: {report}");
        assert!(fits || report["error"].as_str().is_some_and(|error| error.contains("memory")), "{report}");
    }
}

#[test]
fn an_abort_under_a_memory_limit_is_not_blamed_on_memory() {
    let folder = cube();
    let mut command = command_under("-v 4000000", &folder, "solve p.toml --set time={points=[0,1],steps=90000000}");
    let mut supervisor = command.stderr(Stdio::piped()).spawn().unwrap();
    let job = loop {
        assert!(supervisor.try_wait().unwrap().is_none(), "it ended before its job was seen");
        if let Some(job) = child_of(supervisor.id()) {
            break job;
        }
    };
    Command::new("sh").args(["-c", &format!("kill -ABRT {job}")]).status().unwrap();
    let output = supervisor.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(128 + 6));
    assert!(!String::from_utf8_lossy(&output.stderr).contains("memory"), "{output:?}");
}

#[test]
fn an_allocation_that_no_estimate_foresaw_is_reported_as_out_of_memory() {
    let folder = cube();
    // Parsing takes many times the room of the text.
    folder.write("p.toml", format!("title = [{}]", "0,".repeat(7_000_000)));
    let output = under("-v 300000", &folder, "solve p.toml");
    assert_eq!(output.status.code(), Some(2), "{output:?}");
    assert!(String::from_utf8_lossy(&output.stderr).contains("ran out of memory under `ulimit -v`"), "{output:?}");
}

#[test]
fn a_full_disk_leaves_whole_files() {
    let folder = cube();
    for name in ["u.pvd", "u.csv"] {
        // Each step's own file fits; the one that grows does not.
        let output = under("-f 16", &folder, &format!("solve p.toml --set time={{points=[0,1],steps=900}} -o {name}"));
        assert_eq!(output.status.code(), Some(1), "{output:?}");
    }
    assert!(folder.read("u.pvd").ends_with(".vtu\"/>\n</Collection>\n</VTKFile>\n"));
    let history = folder.read("u.csv");
    assert!(history.len() > 8000 && history.ends_with('\n') && history.lines().all(|row| row.split(',').count() == 5));
    assert_eq!(under("-f 1", &folder, "solve p.toml -o u.vtu").status.code(), Some(1));
    assert!(drafts(&folder).is_empty() && !folder.path().join("u.vtu").exists());
}

#[test]
fn a_signal_during_a_write_leaves_no_temporary_file() {
    let folder = cube();
    let outputs: String = (0..200).map(|number| format!(" -o {number}.csv")).collect();
    let mut job = folder.command(&format!("solve p.toml -q --refine 4{outputs}")).spawn().unwrap();
    while !drafts(&folder).iter().any(|&size| size > 0) {
        assert!(job.try_wait().unwrap().is_none(), "it ended before a write was seen");
    }
    Command::new("sh").args(["-c", &format!("kill -TERM {}", job.id())]).status().unwrap();
    assert_eq!(job.wait().unwrap().signal(), Some(15));
    assert!(drafts(&folder).is_empty());
}

#[test]
fn drivers_say_nothing_of_a_missing_desktop() {
    let output = Folder::new().command("devices").env_remove("XDG_RUNTIME_DIR").output().unwrap();
    assert!(output.status.success() && !String::from_utf8_lossy(&output.stderr).contains("XDG_RUNTIME_DIR"));
}
