//! `wgfem bench`: each device's streaming bandwidth, the share of it that the kernels reach, and whole runs.

mod runs;

use super::Reply;
use crate::analysis::System;
use crate::backend::bandwidth::{self, Target, Timing};
use crate::backend::gpu::device::{Context, adapters, chosen_adapter};
use crate::error::Result;
use crate::output::summary::Summary;
use crate::output::table::{Cell, Table};
use crate::problem::Document;
use crate::progress::{self, Level};
use crate::solver::{Device, Method, Precision, Preconditioner, SolverOptions};
use runs::Runs;
use serde_json::{Value, json};

/// Poisson's equation on a slightly graded cube, so that no two rows are alike and every entry must be read.
fn test_system(nodes: usize) -> Result<System> {
    let axis = format!("{{ points = [0, 1], cells = {}, ratio = 1.001 }}", (nodes as f64).cbrt().round() - 1.0);
    let text = format!("[mesh]\nx = {axis}\ny = {axis}\nz = {axis}\n[equation]\nf = 1\n[[boundary]]\ndirichlet = 0");
    Document::parse(&text, "--nodes")?.load()?.job.prepare()?.system()
}

/// Conjugate gradients with Jacobi, whose traffic can be counted: a product and twelve passes over vectors an iteration.
fn whole_solve(system: &System, target: &Target, product: &Timing) -> Result<Timing> {
    let (device, precision) =
        if matches!(target, Target::Cpu) { (Device::Cpu, Precision::F64) } else { (Device::Gpu, Precision::Mixed) };
    let options = SolverOptions {
        method: Method::Cg,
        preconditioner: Preconditioner::Jacobi,
        device,
        precision,
        ..SolverOptions::default()
    };
    let (x, report) = match target {
        Target::Cpu => system.solve(&options),
        Target::Gpu(context) => Context::while_shared(context, || system.solve(&options)),
    };
    x?;
    let per_iteration = product.bytes + (12 * system.matrix.rows() * target.float().bytes()) as f64;
    Ok(Timing {
        name: "solve",
        seconds: report.solve_seconds - report.compile_seconds(),
        bytes: per_iteration * report.iterations as f64,
    })
}

fn measure(name: &str, kind: &str, target: &Target, nodes: usize, table: &mut Table) -> Result<Value> {
    progress::report(Level::Run, || format!("measuring {name}"));
    let system = test_system(nodes)?;
    let streams = bandwidth::streams(target)?;
    let stream = &streams[0];
    let mut timings = bandwidth::kernels(target, &system.matrix)?;
    timings.push(whole_solve(&system, target, &timings[0])?);
    let mut kernels = serde_json::Map::new();
    for timing in streams.iter().chain(&timings) {
        let share = timing.rate() / stream.rate();
        let figures = [
            Cell::rounded(1e3 * timing.seconds, 3),
            Cell::fixed(Some(timing.rate() / 1e9), 1),
            Cell::fixed(Some(100.0 * share), 0),
        ];
        table
            .rows
            .push([name.into(), system.matrix.rows().into(), timing.name.into()].into_iter().chain(figures).collect());
        kernels.insert(
            timing.name.to_owned(),
            json!({ "seconds": timing.seconds, "bytes_per_second": timing.rate(), "share": share }),
        );
    }
    Ok(
        json!({ "name": name, "kind": kind, "rows": system.matrix.rows(), "bandwidth": stream.rate(), "kernels": kernels }),
    )
}

pub fn run(nodes: Option<usize>, only: Option<&str>) -> Result<Reply> {
    let mut table = Table::new(["device", "rows", "kernel", "ms", "GB/s", "% of stream"]);
    let mut devices = Vec::new();
    let mut notes =
        vec!["the CPU runs f64 and adapters f32; a share over 100 means that the data stayed in cache".to_owned()];
    let adapters = if only == Some("cpu") { Vec::new() } else { adapters() };
    // Beside a software adapter alone, the whole runs are kept short.
    let is_software = !adapters.is_empty() && adapters.iter().all(|adapter| !adapter.info.hardware);
    let mut runs = Runs::new();
    let run_nodes = nodes.unwrap_or(if is_software { 2_500 } else { 100_000 });
    let mut measure_all = |name: &str, kind: &str, target: Target, nodes: usize, has_runs: bool| -> Result<Value> {
        // The runs come first, so that they compile their kernels as a user's run would.
        let whole_runs = has_runs.then(|| runs.measure(name, &target, run_nodes)).transpose()?;
        let mut measured = measure(name, kind, &target, nodes, &mut table)?;
        measured["runs"] = whole_runs.unwrap_or(json!([]));
        Ok(measured)
    };
    if only == Some("gpu") {
        chosen_adapter()?;
    } else {
        devices.push(measure_all("cpu", "cpu", Target::Cpu, nodes.unwrap_or(1_000_000), true)?);
    }
    for adapter in adapters {
        let info = &adapter.info;
        let nodes = nodes.unwrap_or(if info.hardware { 1_000_000 } else { 50_000 });
        match Context::open(&adapter).and_then(|context| {
            measure_all(&info.name, info.kind, Target::Gpu(context), nodes, info.hardware || is_software)
        }) {
            Ok(measured) => devices.push(measured),
            Err(error) => notes.push(error.to_string()),
        }
        notes.extend(
            (!info.hardware)
                .then(|| format!("{} is software on the CPU: its figures say nothing about a GPU", info.name)),
        );
    }
    let version = env!("CARGO_PKG_VERSION");
    let threads = rayon::current_num_threads();
    let system = format!("{} {}", std::env::consts::OS, std::env::consts::ARCH);
    let title = format!("Whole runs in seconds, and memory bandwidth (wgfem {version}, {system}, threads: {threads})");
    let report = json!({ "devices": devices, "notes": notes });
    Ok(Reply::new(&Summary { notes, ..Summary::new(title, vec![runs.table, table]) }, report))
}
