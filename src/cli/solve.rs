//! `wgfem solve`.

use super::Reply;
use super::arguments::Solve;
use super::sweep::{Combination, combinations, reported};
use crate::analysis::accuracy::Check;
use crate::analysis::{Job, Observer, Solved};
use crate::error::{Error, ErrorKind, Result};
use crate::output::sweep::{Sweep, SweptRun};
use crate::output::{self, Outputs, STUDY_FORMATS, file, interrupt, summary};
use crate::problem::{Document, LastMesh, Loaded};
use crate::progress;
use crate::solver::Stop;
use serde_json::json;

/// Solves a job as the program does, and says whether Ctrl-C cut its refinement short.
fn solve(arguments: &Solve, mut job: Job, observer: Option<Observer>) -> Result<(Solved, bool)> {
    let settings = &mut job.settings;
    if settings.accuracy.check == Check::Auto {
        settings.accuracy.check = Check::IfSmall;
    }
    let stop = Stop::default();
    let outcome = if settings.accuracy.tolerance.is_some() {
        settings.solver.deadline = stop.deadline();
        let prepared = job.prepare()?;
        interrupt::stopping_on_ctrl_c(&stop, || prepared.solve(observer))
    } else {
        job.prepare()?.solve(observer)
    };
    // Errors in the input already say where they are.
    let named = |error: Error| {
        if error.kind() == ErrorKind::NoSolution { error.at(arguments.problem.display()) } else { error }
    };
    Ok((outcome.map_err(named)?, stop.deadline().passed()))
}

pub fn run(arguments: &Solve) -> Result<Reply> {
    let document = arguments.all_overrides().open(&arguments.problem)?;
    if !arguments.sweep.is_empty() {
        return sweep(arguments, &document);
    }
    let Loaded { job, outputs, drawings, inputs, style } = document.load()?;
    let paths = [outputs, arguments.output.clone()].concat();
    let drawn: Vec<_> = drawings.iter().map(|drawing| drawing.0.clone()).collect();
    let mut outputs = Outputs::open(&paths, &inputs, style, &job)?.with_drawings(drawings, &paths, &inputs)?;
    let follows_steps = outputs.follows_steps();
    let mut add_step = |step: &_| outputs.add_step(step);
    let (mut solved, was_stopped) = solve(arguments, job, if follows_steps { Some(&mut add_step) } else { None })?;
    let verified = (arguments.verify && !was_stopped).then(|| solved.verify()).transpose();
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
    let overrides = arguments.all_overrides();
    let combinations = combinations(&arguments.sweep, &overrides)?;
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
            let (mut solved, was_stopped) = solve(arguments, loaded.job, None)?;
            solved.report.verify = (arguments.verify && !was_stopped).then(|| solved.verify()).transpose()?;
            if has_files {
                let note =
                    "a sweep does not write the files that the problem names; solve one value with --set for those";
                solved.report.notes.push(note.to_owned());
            }
            Ok((SweptRun { sweep: reported(combination), report: solved.report }, was_stopped))
        };
        match solve_one().map_err(|error: Error| error.at(format_args!("with {name}"))) {
            Ok((run, was_stopped)) => {
                runs.push(run);
                if was_stopped {
                    break;
                }
            }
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
