//! Files that grow as a transient run goes, and are whole after every step.

use super::interrupt::SignalGuard;
use super::names::{NameSource, distinct_names};
use super::table::{csv_field, escape, exact};
use super::{file, vtu};
use crate::analysis::report::{Components, Probe};
use crate::analysis::{Snapshot, Step};
use crate::error::Result;
use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

/// A file that ends in a fixed footer. The first entry replaces any older file at once; each later one is one write.
struct GrowingFile {
    path: PathBuf,
    footer: &'static str,
    open: Option<File>,
}

impl GrowingFile {
    fn append(&mut self, header: impl FnOnce() -> String, entry: &str) -> Result<()> {
        let Some(open) = &mut self.open else {
            file::write_bytes(&self.path, header() + entry + self.footer)?;
            self.open = Some(File::options().write(true).open(&self.path).map_err(file::unwritable(&self.path))?);
            return Ok(());
        };
        let _guard = SignalGuard::new();
        let end = open.seek(SeekFrom::End(-(self.footer.len() as i64))).map_err(file::unwritable(&self.path))?;
        open.write_all([entry, self.footer].concat().as_bytes()).map_err(|error| {
            // The file was whole at its old length, so putting that back needs no room.
            let _ = open
                .set_len(end + self.footer.len() as u64)
                .and_then(|()| open.seek(SeekFrom::Start(end)))
                .and_then(|_| open.write_all(self.footer.as_bytes()));
            file::unwritable(&self.path)(error)
        })
    }
}

/// A ParaView collection, with one `.vtu` a step in a folder beside it.
pub struct Collection(GrowingFile);

impl Collection {
    pub fn new(path: &Path) -> Self {
        Self(GrowingFile { path: path.to_owned(), footer: "</Collection>\n</VTKFile>\n", open: None })
    }

    pub fn add(&mut self, step: usize, snapshot: &Snapshot) -> Result<()> {
        let folder_name = format!("{}_steps", self.0.path.file_stem().unwrap_or_default().to_string_lossy());
        let folder = self.0.path.with_file_name(&folder_name);
        let name = format!("{step:06}.vtu");
        std::fs::create_dir_all(&folder).map_err(file::unwritable(&folder))?;
        vtu::write(&folder.join(&name), snapshot)?;
        let entry =
            format!("<DataSet timestep=\"{}\" file=\"{}/{name}\"/>\n", exact(snapshot.time), escape(&folder_name));
        self.0.append(
            || "<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"0.1\">\n<Collection>\n".to_owned(),
            &entry,
        )
    }
}

fn results_of(step: &Step) -> impl Iterator<Item = (String, f64)> {
    step.results.iter().map(|(name, figure)| (name.clone(), figure.value()))
}

fn totals_of(step: &Step) -> impl Iterator<Item = (String, f64)> {
    step.totals
        .iter()
        .filter(|figure| !figure.is_nil)
        .map(|figure| (figure.label(step.snapshot.axes()), figure.value.value()))
}

/// The probes' values, gradients and fields, and the results, a row a step.
pub struct ProbeLog(GrowingFile);

impl ProbeLog {
    pub fn new(path: &Path) -> Self {
        Self(GrowingFile { path: path.to_owned(), footer: "", open: None })
    }

    pub fn add(&mut self, step: &Step) -> Result<()> {
        let columns = columns_of(step);
        let shown = |column: &Column| if column.value.is_finite() { exact(column.value) } else { String::new() };
        let row: Vec<String> = columns.iter().map(shown).collect();
        let header = || {
            let names = distinct_names(columns.iter().map(|column| (column.name.clone(), column.source)));
            names.iter().map(|name| csv_field(name)).collect::<Vec<String>>().join(",") + "\n"
        };
        self.0.append(header, &(row.join(",") + "\n"))
    }
}

/// One column of a [`ProbeLog`], with its value at one step.
struct Column {
    name: String,
    source: NameSource,
    value: f64,
}

fn columns_of(step: &Step) -> Vec<Column> {
    let axes = step.snapshot.axes();
    let mut columns = vec![Column { name: "t".to_owned(), source: NameSource::Format, value: step.snapshot.time }];
    let mut add = |stem: String, is_vector: bool, components: Vec<f64>| {
        for (index, &value) in components.iter().enumerate() {
            let axis = axes.get(index).map_or((index + 1).to_string(), |axis| (*axis).to_owned());
            let name = if is_vector { format!("{stem}_{axis}") } else { stem.clone() };
            columns.push(Column { name, source: NameSource::Derived, value });
        }
    };
    for (number, probe) in (1..).zip(&step.probes) {
        if !probe.grad.is_empty() {
            add(format!("u{number}"), false, vec![probe.u.value()]);
            add(format!("grad{number}"), true, probe.grad.iter().map(|part| part.value()).collect());
        }
    }
    for (number, probe) in (1..).zip(&step.probes) {
        for (name, values, _) in &probe.physical {
            let components = values.all().iter().map(|part| part.value()).collect();
            add(format!("{name}{number}"), matches!(values, Components::Several(_)), components);
        }
        for (name, values) in &probe.fields {
            let components = values.all().iter().map(|part| part.value()).collect();
            add(format!("{name}{number}"), matches!(values, Components::Several(_)), components);
        }
    }
    columns.extend(totals_of(step).map(|(name, value)| Column { name, source: NameSource::Derived, value }));
    columns.extend(results_of(step).map(|(name, value)| Column { name, source: NameSource::Given, value }));
    columns
}

/// The probes, results and totals, for a plot. When it is full it drops every other row, so memory does not grow with the steps.
#[derive(Default)]
pub struct TimeHistory {
    pub rows: Vec<(f64, Vec<f64>)>,
    /// The names of the columns after the probes.
    pub figures: Vec<String>,
    halvings: u32,
}

impl TimeHistory {
    /// The name and value of what is plotted of a probe: the size of the physics' own first field, or else `u`.
    pub fn followed(probe: &Probe) -> (String, f64) {
        match probe.physical.first() {
            Some((name, parts, unit)) => {
                (format!("|{name}| ({unit})"), parts.all().iter().fold(0.0, |length, part| part.value().hypot(length)))
            }
            None => ("u".to_owned(), probe.u.value()),
        }
    }

    pub fn add(&mut self, step: &Step) {
        const MOST_ROWS: usize = 4096;
        if self.rows.len() == MOST_ROWS {
            self.rows = self.rows.drain(..).step_by(2).collect();
            self.halvings += 1;
        }
        if step.number.is_multiple_of(1 << self.halvings) || step.is_last {
            let mut row: Vec<f64> = step.probes.iter().map(|probe| Self::followed(probe).1).collect();
            let (names, values): (Vec<String>, Vec<f64>) = results_of(step).chain(totals_of(step)).unzip();
            row.extend(values);
            self.rows.push((step.snapshot.time, row));
            self.figures = names;
        }
    }
}
