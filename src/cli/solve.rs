//! `wgfem solve`.

use super::Reply;
use super::arguments::Solve;
use super::sweep::{Combination, combinations, reported};
use crate::analysis::{Observer, Prepared, Solved};
use crate::error::{Error, ErrorKind, Result};
use crate::output::sweep::{Sweep, SweptRun};
use crate::output::{self, Outputs, STUDY_FORMATS, file, summary};
use crate::problem::{Document, LastMesh, Loaded};
use crate::progress;
use serde_json::json;

fn solve(arguments: &Solve, prepared: &Prepared, observe: Option<Observer>) -> Result<Solved> {
    // Errors in the input already say where they are.
    let named = |error: Error| {
        if error.kind() == ErrorKind::NoSolution { error.at(arguments.problem.display()) } else { error }
    };
    prepared.solve(observe).map_err(named)
}

pub fn run(arguments: &Solve) -> Result<Reply> {
    let document = arguments.overrides.open(&arguments.problem)?;
    if !arguments.sweep.is_empty() {
        return sweep(arguments, &document);
    }
    let Loaded { job, outputs, drawings, inputs, style } = document.load()?;
    let paths = [outputs, arguments.output.clone()].concat();
    let drawn: Vec<_> = drawings.iter().map(|drawing| drawing.0.clone()).collect();
    let mut outputs = Outputs::open(&paths, &inputs, style, &job)?.with_drawings(drawings, &paths, &inputs)?;
    let prepared = job.prepare()?;
    let follows_steps = outputs.follows_steps();
    let mut add_step = |step: &_| outputs.add_step(step);
    let mut solved = solve(arguments, &prepared, if follows_steps { Some(&mut add_step) } else { None })?;
    let verified = arguments.verify.then(|| prepared.verify(&solved)).transpose();
    // The report is shown even if what follows it fails: the solve is not lost.
    let finished = verified.and_then(|verification| {
        solved.report.verify = verification;
        outputs.finish(&solved.snapshot, &solved.report, document.description())
    });
    let mut summary = summary::of_solve(&solved.report);
    if finished.is_ok() {
        paths.iter().chain(&drawn).for_each(|path| summary.tables[0].fact("wrote", path.display().to_string()));
    }
    Ok(Reply { failure: finished.err(), ..Reply::new(&summary, &solved.report) })
}

fn sweep(arguments: &Solve, base: &Document) -> Result<Reply> {
    // A mistyped key should not wait for the first values to run.
    let with_values = |combination: &Combination| {
        let mut document = base.clone();
        for (key, value) in combination.iter() {
            document.set(key, value)?;
        }
        document.solver(false).map(|_| document)
    };
    let combinations = combinations(&arguments.sweep, &arguments.overrides)?;
    let documents: Vec<Document> = combinations.iter().map(with_values).collect::<Result<_>>()?;
    let mut last_mesh = LastMesh::default();
    let mut runs = Vec::new();
    let mut failure = None;
    for (combination, document) in combinations.iter().zip(&documents) {
        let name = combination.iter().map(|(key, value)| format!("{key}={value}")).collect::<Vec<String>>().join(", ");
        progress::report(progress::Level::Run, || name.clone());
        let mut solve_one = || {
            let loaded = document.load_after(&mut last_mesh)?;
            file::check_all(&arguments.output, STUDY_FORMATS, &loaded.inputs)?;
            let has_files = !loaded.outputs.is_empty() || !loaded.drawings.is_empty();
            let prepared = loaded.job.prepare()?;
            let mut solved = solve(arguments, &prepared, None)?;
            solved.report.verify = arguments.verify.then(|| prepared.verify(&solved)).transpose()?;
            if has_files {
                let note =
                    "a sweep does not write the files that the problem names; solve one value with --set for those";
                solved.report.notes.push(note.to_owned());
            }
            Ok(SweptRun { sweep: reported(combination), report: solved.report })
        };
        match solve_one().map_err(|error: Error| error.at(format_args!("with {name}"))) {
            Ok(run) => runs.push(run),
            Err(error) if runs.is_empty() => return Err(error),
            // The runs so far are kept, and the error follows them.
            Err(error) => {
                failure = Some(error);
                break;
            }
        }
    }
    let sweep = Sweep::new(&runs);
    let report = json!({ "title": runs[0].report.title, "runs": runs });
    let written = output::write_sweep(&arguments.output, &sweep, &report, base.description());
    Ok(Reply { failure: failure.or(written.err()), ..Reply::new(&sweep.summary(), report) })
}
