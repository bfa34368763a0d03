//! Files that grow as a transient run goes, and are whole after every step.

use super::interrupt::Hold;
use super::table::{csv_field, escape, exact};
use super::{file, vtu};
use crate::analysis::report::{Components, Probe};
use crate::analysis::{Snapshot, Step};
use crate::error::Result;
use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

/// A file that ends in a fixed footer. The first entry replaces any older file at once; each later one is one write.
struct Growing {
    path: PathBuf,
    footer: &'static str,
    open: Option<File>,
}

impl Growing {
    fn append(&mut self, header: impl FnOnce() -> String, entry: &str) -> Result<()> {
        let Some(open) = &mut self.open else {
            file::write_bytes(&self.path, header() + entry + self.footer)?;
            self.open = Some(File::options().write(true).open(&self.path).map_err(file::unwritable(&self.path))?);
            return Ok(());
        };
        let _hold = Hold::new();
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
pub struct Collection(Growing);

impl Collection {
    pub fn new(path: &Path) -> Self {
        Self(Growing { path: path.to_owned(), footer: "</Collection>\n</VTKFile>\n", open: None })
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
    step.magnetics
        .iter()
        .filter(|figure| !figure.is_nil)
        .map(|figure| (figure.label(step.snapshot.axes()), figure.value.value()))
}

/// The probes' values, gradients and fields, and the results, a row a step.
pub struct ProbeLog(Growing);

impl ProbeLog {
    pub fn new(path: &Path) -> Self {
        Self(Growing { path: path.to_owned(), footer: "", open: None })
    }

    pub fn add(&mut self, step: &Step) -> Result<()> {
        let axes = step.snapshot.axes();
        let mut columns = vec![("t".to_owned(), step.snapshot.time)];
        let mut add = |name: String, is_vector: bool, values: &mut dyn Iterator<Item = f64>| {
            for (index, value) in values.enumerate() {
                let axis = axes.get(index).map_or((index + 1).to_string(), |axis| (*axis).to_owned());
                columns.push((if is_vector { format!("{name}_{axis}") } else { name.clone() }, value));
            }
        };
        for (number, probe) in (1..).zip(&step.probes).filter(|(_, probe)| !probe.grad.is_empty()) {
            add(format!("u{number}"), false, &mut [probe.u.value()].into_iter());
            add(format!("grad{number}"), true, &mut probe.grad.iter().map(|part| part.value()));
        }
        for (number, probe) in (1..).zip(&step.probes) {
            for (name, values, _) in &probe.physical {
                add(
                    format!("{name}{number}"),
                    matches!(values, Components::Several(_)),
                    &mut values.all().iter().map(|part| part.value()),
                );
            }
            for (name, values) in &probe.fields {
                add(
                    format!("{name}{number}"),
                    matches!(values, Components::Several(_)),
                    &mut values.all().iter().map(|part| part.value()),
                );
            }
        }
        columns.extend(totals_of(step).chain(results_of(step)));
        let row: Vec<String> =
            columns.iter().map(|column| if column.1.is_finite() { exact(column.1) } else { String::new() }).collect();
        let header = || columns.iter().map(|column| csv_field(&column.0)).collect::<Vec<String>>().join(",") + "\n";
        self.0.append(header, &(row.join(",") + "\n"))
    }
}

/// The probes, results and totals, for a plot. When it is full it drops every other row, so memory does not grow with the steps.
#[derive(Default)]
pub struct Trace {
    pub rows: Vec<(f64, Vec<f64>)>,
    /// The names of the columns after the probes.
    pub figures: Vec<String>,
    halvings: u32,
}

impl Trace {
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
