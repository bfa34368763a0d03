//! `wgfem compare` and `wgfem converge`.

use super::Reply;
use super::arguments::{Compare, Converge, Overrides, Refined, key_and_value};
use super::inspect::{FileKind, kind_of};
use super::matrices::read_system;
use super::sweep::{Combination, combinations, reported};
use crate::analysis::compare::{Contenders, Run};
use crate::analysis::report::{Seconds, timed};
use crate::analysis::{Job, converge};
use crate::error::{Error, Result, refuse};
use crate::limits::MAX_TIME_STEPS;
use crate::output::{self, STUDY_FORMATS, file, summary};
use crate::problem::Document;
use serde_json::json;
use std::path::PathBuf;
use std::time::Duration;

fn contenders_asked(arguments: &Compare) -> Result<Contenders> {
    fn parsed<T: std::str::FromStr<Err = Error>>(names: &[String]) -> Result<Vec<T>> {
        names.iter().map(|name| name.parse()).collect()
    }
    let overrides = &arguments.overrides;
    let Some(timeout) = Duration::try_from_secs_f64(arguments.timeout).ok().filter(|timeout| !timeout.is_zero()) else {
        refuse!("--timeout: it must be a positive number of seconds");
    };
    let key = |setting: &String| Ok(key_and_value("--set or --sweep", setting)?.0.to_owned());
    Ok(Contenders {
        methods: parsed(&overrides.solver)?,
        preconditioners: parsed(&overrides.preconditioner)?,
        devices: parsed(&overrides.device)?,
        precisions: parsed(&overrides.precision)?,
        chosen_keys: overrides.set.iter().chain(&arguments.sweep).map(key).collect::<Result<_>>()?,
        with_reference: arguments.verify,
        timeout,
    })
}

pub fn compare(arguments: &Compare) -> Result<Reply> {
    let contenders_asked = contenders_asked(arguments)?;
    let overrides = Overrides {
        solver: vec![],
        preconditioner: vec![],
        device: vec![],
        precision: vec![],
        ..arguments.overrides.clone()
    };
    let inputs: Vec<PathBuf> = [arguments.input.clone()].into_iter().chain(arguments.rhs.clone()).collect();
    file::check_all(&arguments.output, STUDY_FORMATS, &inputs)?;
    let is_matrix = kind_of(&arguments.input) == FileKind::Matrix;
    if !is_matrix && let Some(rhs) = &arguments.rhs {
        refuse!("{}: only a matrix takes a right-hand side; leave it out", rhs.display());
    }
    let base = if is_matrix { overrides.alone()? } else { overrides.open(&arguments.input)? };
    // A mistake in the last value should not wait for the first ones to run.
    let with_values = |combination: &Combination| {
        let mut document = base.clone();
        for (key, value) in combination.iter() {
            document.set(key, value)?;
        }
        document.solver(is_matrix).map(|options| (document, options))
    };
    let combinations = combinations(&arguments.sweep, &arguments.overrides)?;
    let documents: Vec<(Document, _)> = combinations.iter().map(with_values).collect::<Result<_>>()?;
    let mut seconds = Seconds::default();
    let system = is_matrix
        .then(|| timed(&mut seconds.mesh, || read_system(&arguments.input, arguments.rhs.as_deref())))
        .transpose()?;

    let mut title = arguments.input.display().to_string();
    let mut runs = Vec::<Run>::new();
    let mut failure = None;
    for (combination, (document, options)) in combinations.iter().zip(&documents) {
        let mut race_problem = || {
            let loaded = document.load()?;
            file::check_all(&arguments.output, STUDY_FORMATS, &loaded.inputs)?;
            title = loaded.job.title.clone();
            contenders_asked.race(&loaded.job.prepare()?)
        };
        let sweep = reported(combination);
        let outcome = match &system {
            Some(system) => Ok(contenders_asked.race_on_system(system, options, seconds)),
            None => race_problem(),
        };
        match outcome {
            Ok(raced) => runs.extend(raced.into_iter().map(|run| Run { sweep: sweep.clone(), ..run })),
            Err(error) if runs.is_empty() => return Err(error),
            // The rows so far are kept, and the error follows them.
            Err(error) => failure = failure.or(Some(error)),
        }
    }
    let summary = summary::of_comparison(&title, &runs);
    let report = json!({ "title": title, "runs": runs });
    let written =
        output::write_comparison(&arguments.output, &runs, &summary, &report, (!is_matrix).then(|| base.description()));
    let none_converged =
        runs.iter().all(|run| !run.converged).then(|| Error::no_solution("no contender converged; the notes say why"));
    Ok(Reply { failure: failure.or(written.err()).or(none_converged), ..Reply::new(&summary, report) })
}

/// Refuses a study whose last level is past a limit, before the first one runs.
fn check_finest(job: &Job, refined: Refined, halvings: usize) -> Result<()> {
    if refined != Refined::Space
        && let Some(time) = &job.settings.time
    {
        let steps = time.report().steps as f64 * 2f64.powi(halvings as i32);
        if steps > MAX_TIME_STEPS as f64 {
            refuse!(
                "the last level's {steps:.2e} steps are past the limit of {:e}; use fewer levels",
                MAX_TIME_STEPS as f64
            );
        }
    }
    job.mesh.check_refined_size(if refined == Refined::Time { 0 } else { halvings })
}

pub fn converge(arguments: &Converge) -> Result<Reply> {
    let base = arguments.overrides.open(&arguments.problem)?;
    let in_space = base.refinements("mesh")?;
    let in_time = base.refinements("time")?;
    let refined = arguments.refined.unwrap_or(if in_time.is_some() { Refined::Both } else { Refined::Space });
    if refined != Refined::Space && in_time.is_none() {
        refuse!("--in: {} has no [time] to refine; leave the flag out", arguments.problem.display());
    }
    // Each level raises these keys by one, starting from the problem's own values.
    let mut refined_keys = Vec::new();
    if refined != Refined::Time
        && let Some(first) = in_space
    {
        refined_keys.push(("mesh.refine", first));
    }
    if refined != Refined::Space
        && let Some(first) = in_time
    {
        refined_keys.push(("time.refine", first));
    }
    let mut style = None;
    let study = converge::study(arguments.levels.into(), arguments.verify, |level| {
        let mut document = base.clone();
        for &(key, first) in &refined_keys {
            document.set(key, &(first + level).to_string())?;
        }
        let loaded = document.load()?;
        if level == 0 {
            file::check_all(&arguments.output, STUDY_FORMATS, &loaded.inputs)?;
            check_finest(&loaded.job, refined, usize::from(arguments.levels) - 1)
                .map_err(|error| error.at(format_args!("--levels {}", arguments.levels)))?;
        }
        style = Some(loaded.style);
        Ok(loaded.job)
    })?;
    let report = json!(study);
    let written = style.map_or(Ok(()), |style| {
        output::write_convergence(&arguments.output, &study, &report, base.description(), style)
    });
    Ok(Reply { failure: written.err(), ..Reply::new(&summary::of_study(&study), report) })
}
