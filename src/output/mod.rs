//! Everything that is written for a person or another program to read.

mod bars;
pub mod file;
pub mod interrupt;
mod line;
mod names;
mod nodal;
mod page;
mod picture;
mod series;
mod solve_summary;
pub mod summary;
pub mod sweep;
pub mod table;
mod viewer;
mod vtu;

pub use line::Line;
pub use picture::Picture;

use crate::analysis::compare::Run;
use crate::analysis::converge::Study;
use crate::analysis::report::Report;
use crate::analysis::results::Requests;
use crate::analysis::{Job, Snapshot, Step};
use crate::error::{Result, refuse};
use crate::physics::Field;
use crate::progress;
use names::{NameSource, distinct_names};
use picture::scene::Scene;
use picture::{Panel, charts, field};
use series::{Collection, ProbeLog, TimeHistory};
use std::path::{Path, PathBuf};
use summary::Summary;
use sweep::Sweep;
use table::Table;

pub const SOLUTION_FORMATS: &[&str] = &["vtu", "pvd", "csv", "png", "svg", "html"];
pub const STUDY_FORMATS: &[&str] = &["csv", "json", "png", "svg", "html"];
pub const PICTURE_FORMATS: &[&str] = &["png", "svg"];
pub const LINE_FORMATS: &[&str] = &["csv", "png", "svg"];

/// A problem as the user wrote it.
#[derive(Clone, Debug)]
pub struct Description {
    pub text: String,
    pub overrides: Vec<String>,
}

#[derive(Clone, Copy, Debug)]
pub struct Style {
    /// A series keeps one time step in this many, and the last.
    pub every: usize,
    /// The axis that a 3D picture's plane is normal to, and its position there.
    pub slice: Option<(usize, f64)>,
    /// The number of the field to draw, if not the usual one.
    pub field: Option<usize>,
}

impl Style {
    /// The default settings of a picture.
    pub fn picture(self, requests: &Requests) -> Picture {
        let field = self.field.map(|number| requests.vocabulary.fields[number].name.clone());
        Picture { field, slice: self.slice, ..Picture::default() }
    }
}

/// What a `[[picture]]` or a `[[line]]` asks for.
#[derive(Clone, Debug)]
pub enum Drawing {
    Picture(Picture),
    Line(Line),
}

/// The files of one solve.
pub struct Outputs {
    at_end: Vec<PathBuf>,
    collections: Vec<Collection>,
    logs: Vec<ProbeLog>,
    drawings: Vec<(PathBuf, Drawing)>,
    trace: TimeHistory,
    style: Style,
}

impl Outputs {
    /// Checks that every file can be written, before anything is solved.
    pub fn open(paths: &[PathBuf], inputs: &[PathBuf], style: Style, job: &Job) -> Result<Self> {
        file::check_all(paths, SOLUTION_FORMATS, inputs)?;
        let time = job.settings.time.as_ref();
        let mut outputs = Self {
            at_end: Vec::new(),
            collections: Vec::new(),
            logs: Vec::new(),
            drawings: Vec::new(),
            trace: TimeHistory::default(),
            style,
        };
        for (index, path) in paths.iter().enumerate() {
            if paths[..index].contains(path) {
                continue;
            }
            let has_no_history = job.probes.is_empty() && job.requests.results.is_empty() && !job.requests.has_totals;
            let nodal = has_no_history || path.to_string_lossy().to_lowercase().ends_with(".nodes.csv");
            match file::extension(path, SOLUTION_FORMATS)? {
                "pvd" if time.is_some() => outputs.collections.push(Collection::new(path)),
                "csv" if time.is_some() && !nodal => outputs.logs.push(ProbeLog::new(path)),
                _ => outputs.at_end.push(path.clone()),
            }
        }
        Ok(outputs)
    }

    /// Adds files that the problem describes, none of which may be among the `others`.
    pub fn with_drawings(
        self,
        drawings: Vec<(PathBuf, Drawing)>,
        others: &[PathBuf],
        inputs: &[PathBuf],
    ) -> Result<Self> {
        for (path, _) in &drawings {
            file::check_writable(path, inputs)?;
            if others.iter().any(|other| std::path::absolute(other).ok() == std::path::absolute(path).ok()) {
                refuse!(
                    "{}: a [[picture]] or [[line]] of the problem is written there; choose another name",
                    path.display()
                );
            }
        }
        Ok(Self { drawings, ..self })
    }

    /// Whether any file shows more of a transient run than its end.
    pub fn follows_steps(&self) -> bool {
        let is_picture = |path: &PathBuf| matches!(file::extension(path, SOLUTION_FORMATS), Ok("png" | "svg" | "html"));
        !self.collections.is_empty() || !self.logs.is_empty() || self.at_end.iter().any(is_picture)
    }

    pub fn add_step(&mut self, step: &Step) -> Result<()> {
        self.trace.add(step);
        for log in &mut self.logs {
            log.add(step)?;
        }
        if step.number.is_multiple_of(self.style.every) || step.is_last {
            for collection in &mut self.collections {
                collection.add(step.number, &step.snapshot)?;
            }
        }
        Ok(())
    }

    pub fn finish(&self, snapshot: &Snapshot, report: &Report, problem: &Description) -> Result<()> {
        for path in &self.at_end {
            write_with_history(path, snapshot, report, problem, self.style, &self.trace)?;
        }
        for (path, drawing) in &self.drawings {
            progress::task(&format!("writing {}", path.display()));
            match drawing {
                Drawing::Picture(asked) => picture::write(path, &report.title, &panels(snapshot, report, asked)?)?,
                Drawing::Line(line) => line.write(path, snapshot, &report.title)?,
            }
        }
        Ok(())
    }
}

/// Writes a finished solution in the format that the extension picks.
pub fn write_solution(
    path: &Path,
    snapshot: &Snapshot,
    report: &Report,
    problem: &Description,
    style: Style,
) -> Result<()> {
    write_with_history(path, snapshot, report, problem, style, &TimeHistory::default())
}

fn write_with_history(
    path: &Path,
    snapshot: &Snapshot,
    report: &Report,
    problem: &Description,
    style: Style,
    trace: &TimeHistory,
) -> Result<()> {
    progress::task(&format!("writing {}", path.display()));
    let usual = style.picture(&snapshot.requests);
    match file::extension(path, SOLUTION_FORMATS)? {
        "vtu" => vtu::write(path, snapshot),
        "pvd" => Collection::new(path).add(0, snapshot),
        "csv" => nodal::write_csv(path, snapshot),
        "html" => file::write_bytes(path, solution_page(snapshot, report, problem, &usual, trace)?),
        _ => {
            let panels = [panels(snapshot, report, &usual)?, charts::histories(trace, report)].concat();
            picture::write(path, &report.title, &panels)
        }
    }
}

fn panels(snapshot: &Snapshot, report: &Report, picture: &Picture) -> Result<Vec<Panel>> {
    Ok(field::panels(&field::scene_for(snapshot, picture)?, picture, &report.modes))
}

fn solution_page(
    snapshot: &Snapshot,
    report: &Report,
    problem: &Description,
    picture: &Picture,
    trace: &TimeHistory,
) -> Result<String> {
    let fields: Vec<&Field> = snapshot.requests.vocabulary.fields.iter().collect();
    let scene = Scene::new(snapshot, &fields)?;
    let mut panels = field::panels(&scene, picture, &report.modes);
    if let Some(adapt) = &report.adapt {
        panels.push(field::mesh(&scene, picture));
        panels.extend(charts::adaptation(adapt));
    }
    panels.extend(charts::histories(trace, report).into_iter().chain(charts::solve_history(report)));
    let viewer = if snapshot.mesh().dimension > 1 { viewer::render(&scene, &fields, picture) } else { String::new() };
    Ok(page::render(&summary::of_solve(report), &panels, &viewer, Some(problem)))
}

/// Writes a table as CSV. Of two columns with one name, the first keeps it.
fn write_table(path: &Path, table: &Table) -> Result<()> {
    let header = distinct_names(table.header.iter().map(|name| (name.clone(), NameSource::Given)));
    file::write_bytes(path, Table { header, rows: table.rows.clone() }.to_csv())
}

/// Writes a study's table, report or plot. `extra` pictures go on the page only.
fn write_study(
    paths: &[PathBuf],
    (summary, table): (&Summary, &Table),
    json: &serde_json::Value,
    plots: &[Panel],
    extra: &dyn Fn() -> Result<Vec<Panel>>,
    problem: Option<&Description>,
) -> Result<()> {
    paths.iter().try_for_each(|path| match file::extension(path, STUDY_FORMATS)? {
        "csv" => write_table(path, table),
        "json" => file::write_bytes(path, format!("{json:#}\n")),
        "html" => file::write_bytes(path, page::render(summary, &[plots.to_vec(), extra()?].concat(), "", problem)),
        _ => picture::write(path, &summary.title, plots),
    })
}

pub fn write_comparison(
    paths: &[PathBuf],
    runs: &[Run],
    summary: &Summary,
    json: &serde_json::Value,
    problem: Option<&Description>,
) -> Result<()> {
    write_study(paths, (summary, &summary.tables[0]), json, &[charts::comparison(runs)], &|| Ok(Vec::new()), problem)
}

pub fn write_sweep(paths: &[PathBuf], sweep: &Sweep, json: &serde_json::Value, problem: &Description) -> Result<()> {
    write_study(
        paths,
        (&sweep.summary(), &sweep.whole_table()),
        json,
        &sweep.panels(),
        &|| Ok(Vec::new()),
        Some(problem),
    )
}

pub fn write_convergence(
    paths: &[PathBuf],
    study: &Study,
    json: &serde_json::Value,
    problem: &Description,
    style: Style,
) -> Result<()> {
    let finest = || {
        let Some(snapshot) = &study.finest else { return Ok(Vec::new()) };
        let picture = style.picture(&snapshot.requests);
        Ok(field::panels(&field::scene_for(snapshot, &picture)?, &picture, &[]))
    };
    let summary = summary::of_study(study);
    write_study(paths, (&summary, &summary.tables[0]), json, &[charts::convergence(study)], &finest, Some(problem))
}
