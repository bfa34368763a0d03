//! Whole runs on a Gmsh mesh, from reading it to the report.

use crate::Report;
use crate::backend::bandwidth::Target;
use crate::backend::gpu::device::Context;
use crate::cli::examples;
use crate::error::{Error, ErrorKind, Result};
use crate::output::table::{Cell, Table};
use crate::problem::Document;
use serde_json::{Value, json};

const MESH: &str = "heat-sink.msh";
/// Roughly how many nodes that mesh has, and the factor by which each refinement multiplies them.
const MESH_NODES: f64 = 1_900.0;
const GROWTH: f64 = 6.0;
/// More refinements than this would make the runs long.
const MOST_REFINEMENTS: f64 = 2.0;
const NODES_PER_STEP: usize = 250;
const MOST_STEPS: usize = 200;

/// Aluminium, cooled by air.
const PROBLEM: &str = "[equation]\nlambda = 200\nsigma = 2.4e6\n[[boundary]]\nrobin = { beta = 25, u = 0 }\n";

pub struct Runs {
    pub table: Table,
    /// The CPU's times, with which those of other devices are compared.
    cpu_seconds: Vec<f64>,
}

/// Each run's name and settings.
fn cases(nodes: usize) -> [(String, [(&'static str, String); 2]); 2] {
    let steps = (nodes / NODES_PER_STEP).min(MOST_STEPS);
    let harmonic = [("harmonic.frequency", "0.1".to_owned()), ("equation.f", "'1e6 * (1 + 20 * x)'".to_owned())];
    let transient = [
        ("time", format!("{{ points = [0, {steps}], steps = {steps} }}")),
        ("equation.f", "'1e6 * (1 + 20 * x) * (1 + sin(0.3 * t))'".to_owned()),
    ];
    [("harmonic".to_owned(), harmonic), (format!("{steps} time steps"), transient)]
}

fn solve(settings: &[(&str, String)], nodes: usize, device: &str) -> Result<Report> {
    let unwritable = |error| Error::new(ErrorKind::Output, format!("the benchmark's mesh cannot be written: {error}"));
    let folder = tempfile::tempdir().map_err(unwritable)?;
    let path = folder.path().join(MESH);
    std::fs::write(&path, examples::companion(MESH).expect("an example has this mesh")).map_err(unwritable)?;
    let mut document = Document::parse(PROBLEM, "bench")?;
    let refinements = (nodes as f64 / MESH_NODES).log(GROWTH).round().clamp(0.0, MOST_REFINEMENTS);
    document.set("mesh.file", &json!(path.to_string_lossy()).to_string())?;
    document.set("mesh.scale", "0.001")?;
    document.set("mesh.refine", &refinements.to_string())?;
    document.set("solver.device", device)?;
    for (key, value) in settings.iter() {
        document.set(key, value)?;
    }
    Ok(document.load()?.job.prepare()?.solve(None)?.report)
}

impl Runs {
    pub fn new() -> Self {
        let header = ["run", "device", "dofs", "iterations", "set up", "compile", "solve", "whole", "speed-up"];
        Self { table: Table::new(header), cpu_seconds: Vec::new() }
    }

    /// Adds a device's rows. Every device must be given the same `nodes`.
    pub fn measure(&mut self, name: &str, target: &Target, nodes: usize) -> Result<Value> {
        let mut runs = Vec::new();
        for (index, (case, settings)) in cases(nodes).into_iter().enumerate() {
            let Report { dofs, solver, seconds, .. } = match target {
                Target::Cpu => solve(&settings, nodes, "cpu"),
                Target::Gpu(context) => Context::while_shared(context, || solve(&settings, nodes, "gpu")),
            }?;
            self.cpu_seconds.extend(matches!(target, Target::Cpu).then_some(seconds.total));
            let speed_up = self.cpu_seconds.get(index).map(|on_cpu| on_cpu / seconds.total);
            let mut row: Vec<Cell> = vec![case.as_str().into(), name.into(), dofs.into(), solver.iterations.into()];
            row.extend(
                [seconds.setup, seconds.compile, seconds.solve, seconds.total].map(|part| Cell::fixed(Some(part), 3)),
            );
            row.push(Cell::fixed(speed_up, 2));
            self.table.rows.push(row);
            runs.push(
                json!({ "name": case, "dofs": dofs, "solver": solver, "seconds": seconds, "speed_up": speed_up }),
            );
        }
        Ok(runs.into())
    }
}
