//! `wgfem linsolve` and `wgfem export`.

use super::Reply;
use super::arguments::{Export, Linsolve};
use crate::analysis::System;
use crate::analysis::report::{Seconds, Verification, timed};
use crate::error::{Cause, Result, refuse};
use crate::output::file;
use crate::output::summary::Summary;
use crate::output::table::Table;
use crate::solver::{Solver, SolverOptions, Structure};
use crate::sparse::market::{self, Entries};
use crate::sparse::{C64, Matrix, NumberKind, norm, petsc};
use crate::text::show_number;
use serde_json::json;
use std::path::{Path, PathBuf};
use std::time::Instant;

/// A matrix and its right-hand sides. Without a file of them, the one side is the matrix times a vector of ones.
fn read_sides(matrix: &Path, rhs: Option<&Path>) -> Result<(Matrix, Vec<Vec<f64>>)> {
    crate::progress::task("reading the matrix");
    let mut entries = Entries::read(matrix)?;
    let rhs = rhs.map(Entries::read).transpose()?;
    if rhs.as_ref().is_some_and(|rhs| rhs.field == NumberKind::Complex) {
        entries.field = NumberKind::Complex;
    }
    let matrix = entries.into_matrix()?;
    let sides = match rhs {
        Some(rhs) => rhs.into_columns(matrix.rows(), matrix.field)?,
        None => vec![matrix.multiply(&matrix.field.flatten(std::iter::repeat_n(C64::ONE, matrix.rows())))],
    };
    Ok((matrix, sides))
}

pub fn read_system(matrix: &Path, rhs: Option<&Path>) -> Result<System> {
    let (matrix, mut sides) = read_sides(matrix, rhs)?;
    if let Some(rhs) = rhs
        && sides.len() > 1
    {
        refuse!("{}: it has {} columns; give one, or solve for all with `wgfem linsolve`", rhs.display(), sides.len());
    }
    Ok(System { structure: Structure::of(&matrix), matrix, rhs: sides.remove(0) })
}

fn describe(matrix: &Matrix, structure: &Structure) -> String {
    let symmetry = [(structure.symmetric, "symmetric"), (structure.hermitian, "Hermitian")]
        .into_iter()
        .find(|kind| kind.0)
        .map_or("not symmetric", |kind| kind.1);
    format!(
        "{} rows, {} entries, {}, {symmetry}",
        matrix.rows(),
        matrix.nonzeros(),
        if matrix.field == NumberKind::Real { "real" } else { "complex" }
    )
}

/// The remedies that differ when the user has given the matrix itself.
fn remedy_for(cause: Cause) -> Option<String> {
    match cause {
        Cause::Rounding => Some("check that the matrix is not nearly singular".to_owned()),
        _ => None,
    }
}

/// Checks each solution against the reference, and returns the largest difference.
fn verify_all(
    matrix: &Matrix,
    structure: &Structure,
    sides: &[Vec<f64>],
    solutions: &[Vec<f64>],
    options: &SolverOptions,
) -> Result<Option<Verification>> {
    let mut worst: Option<Verification> = None;
    for (side, x) in sides.iter().zip(solutions) {
        let system = System { matrix: matrix.clone(), structure: structure.clone(), rhs: side.clone() };
        let found = system.verify(x, options)?;
        if worst.is_none_or(|worst| found.difference >= worst.difference) {
            worst = Some(found);
        }
    }
    Ok(worst)
}

pub fn linsolve(arguments: &Linsolve) -> Result<Reply> {
    let options = arguments.overrides.alone()?.solver(true)?;
    let inputs: Vec<PathBuf> = [arguments.matrix.clone()].into_iter().chain(arguments.rhs.clone()).collect();
    file::check_all(&arguments.output, &["mtx"], &inputs)?;
    let mut seconds = Seconds::default();
    let (matrix, sides) = timed(&mut seconds.mesh, || read_sides(&arguments.matrix, arguments.rhs.as_deref()))?;
    let structure = timed(&mut seconds.mesh, || Structure::of(&matrix));
    let name = arguments.matrix.display();
    let rows = matrix.rows();
    let columns = sides.len();
    let started = Instant::now();
    let mut solver = Solver::new(&options)?;
    let expecting = Structure { expected_solves: columns, ..structure.clone() };
    let solutions = solver.set_matrix(matrix.clone(), expecting).and_then(|()| solver.solve_many(&sides));
    let mut solver = solver.report();
    solver.add_remedies(remedy_for);
    let seconds = seconds.with_solver(&solver, started, 0.0);
    let solutions = solutions
        .map_err(|error| error.with_remedies(remedy_for).at(&name).with("rows", rows).with("seconds", seconds))?;
    let verify = if arguments.verify { verify_all(&matrix, &structure, &sides, &solutions, &options)? } else { None };
    for path in &arguments.output {
        file::write(path, |out| market::write_columns(out, &solutions, matrix.field))?;
    }
    let [b_norm, x_norm] = [&sides, &solutions].map(|all| all.iter().map(|column| norm(column)).fold(0.0, f64::hypot));
    let mut facts = Table::default();
    facts.fact("matrix", describe(&matrix, &structure));
    facts.solver_facts(&solver, verify, &seconds);
    facts.fact("norms", format!("b {}, x {}", show_number(b_norm, 7), show_number(x_norm, 7)));
    arguments.output.iter().for_each(|path| facts.fact("wrote", path.display().to_string()));
    let mut report = json!({
        "converged": true, "rows": rows, "columns": columns, "solver": solver, "norms": { "b": b_norm, "x": x_norm },
        "seconds": seconds,
    });
    if let Some(verify) = verify {
        report["verify"] = json!(verify);
    }
    Ok(Reply::new(&Summary { notes: solver.notes, ..Summary::new(name.to_string(), vec![facts]) }, report))
}

pub fn export(arguments: &Export) -> Result<Reply> {
    const FORMATS: &[&str] = &["mtx", "petsc", "bin", "dat"];
    let loaded = arguments.overrides.open(&arguments.problem)?.load()?;
    let is_market = |path: &Path| file::extension(path, FORMATS).is_ok_and(|format| format == "mtx");
    let rhs_beside =
        |path: &Path| path.with_file_name(format!("{}_b.mtx", path.file_stem().unwrap_or_default().to_string_lossy()));
    let files: Vec<PathBuf> = arguments
        .output
        .iter()
        .flat_map(|path| [path.clone()].into_iter().chain(is_market(path).then(|| rhs_beside(path))))
        .collect();
    file::check_all(&files, FORMATS, &loaded.inputs)?;
    let prepared = loaded.job.prepare()?;
    let system = prepared.system()?;
    let System { matrix, structure, rhs } = &system;
    for path in &arguments.output {
        if is_market(path) {
            file::write(path, |out| market::write_matrix(out, matrix, structure.symmetric))?;
            file::write(&rhs_beside(path), |out| market::write_columns(out, std::slice::from_ref(rhs), matrix.field))?;
        } else {
            file::write(path, |out| petsc::write_system(out, matrix, rhs))?;
        }
    }
    let names: Vec<String> = files.iter().map(|path| path.display().to_string()).collect();
    let mut facts = Table::default();
    facts.fact("matrix", describe(matrix, structure));
    names.iter().for_each(|name| facts.fact("wrote", name.as_str()));
    let report = json!({ "rows": matrix.rows(), "entries": matrix.nonzeros(), "complex": matrix.field == NumberKind::Complex, "symmetric": structure.symmetric, "files": names });
    Ok(Reply::new(&Summary::new(&prepared.job.title, vec![facts]), report))
}
