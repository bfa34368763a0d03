//! The solution at its nodes, as CSV.

use super::file;
use super::names::{NameSource, distinct_names};
use super::table::exact;
use crate::analysis::Snapshot;
use crate::analysis::results::Sampler;
use crate::error::Result;
use crate::fem::{Basis, Coordinates, Space};
use crate::mesh::Point;
use crate::mesh::locate::Location;
use crate::parallel::Spread;
use crate::physics::Field;
use crate::sparse::C64;
use rayon::prelude::*;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

/// A name, and how to get that quantity from a value of the solution.
pub type Column = (&'static str, fn(C64) -> f64);

pub fn columns(snapshot: &Snapshot) -> &'static [Column] {
    match snapshot.parts.len() {
        1 => &[("u", |u| u.re)],
        _ => &[("u_sin", |u| u.re), ("u_cos", |u| u.im), ("amplitude", C64::norm), ("phase", C64::arg)],
    }
}

/// A quantity at each node.
pub struct NodalColumn {
    pub name: String,
    source: NameSource,
    /// 1, or 3 for a vector along the drawing's axes.
    pub width: usize,
    pub values: Vec<f64>,
}

/// The solution and its fields on Lagrange elements.
pub struct Nodal {
    pub space: Arc<Space>,
    pub columns: Vec<NodalColumn>,
}

impl Nodal {
    /// The columns of a VTK file. If there are fields, a node where materials meet is listed once for each material.
    pub fn for_cells(snapshot: &Snapshot) -> Result<Self> {
        let fields = snapshot.requests.reported_fields();
        // VTK has no Hermite cells, and cubic Lagrange ones hold the same function.
        let keeps_space = fields.is_empty() && snapshot.space().basis != Basis::Hermite;
        let space = if keeps_space { snapshot.space().clone() } else { snapshot.recovery_space()? };
        let locations = if keeps_space { Vec::new() } else { space.node_locations() };
        let mut nodal = Self { space, columns: Vec::new() };
        if snapshot.is_scalar() {
            let u: Vec<C64> = if keeps_space {
                (0..nodal.space.function_count()).map(|dof| snapshot.coefficient(dof)).collect()
            } else {
                locations.par_iter().map(|&location| snapshot.jet(location)[0]).collect_vec()
            };
            for &(name, quantity) in columns(snapshot) {
                let values = u.iter().copied().map(quantity).collect();
                nodal.columns.push(NodalColumn { name: name.to_owned(), source: NameSource::Format, width: 1, values });
            }
        }
        if !fields.is_empty() {
            let sampler = Sampler::new(snapshot, &fields)?;
            for field in fields {
                nodal.add_field(snapshot, &sampler, field, &locations)?;
            }
        }
        let names = distinct_names(nodal.columns.iter().map(|column| (column.name.clone(), column.source)));
        for (column, name) in nodal.columns.iter_mut().zip(names) {
            column.name = name;
        }
        Ok(nodal)
    }

    fn add_field(
        &mut self,
        snapshot: &Snapshot,
        sampler: &Sampler,
        field: &Field,
        locations: &[Location],
    ) -> Result<()> {
        let signals = sampler.sample_finite(field, locations)?;
        let count = field.components.len();
        // The parts are numbered: 0 is the mean or the steady value, 1 the sine part and 2 the cosine part.
        let parts = match (snapshot.regime().is_harmonic(), sampler.oscillates(field)) {
            (false, _) => 0..1,
            (true, false) => 0..3,
            (true, true) => 1..3,
        };
        if parts.start > 0 {
            self.columns.push(NodalColumn {
                name: format!("{}_peak", field.name),
                source: NameSource::Derived,
                width: 1,
                values: sampler.sizes(field, locations),
            });
        }
        for part in parts {
            let width = if field.is_vector { 3 } else { 1 };
            let mut values = Vec::new();
            for (own, point) in signals.chunks(count).zip(self.space.points.iter()) {
                let mut vector: Point =
                    std::array::from_fn(|axis| own.get(axis).map_or(0.0, |signal| signal.to_array()[part]));
                if snapshot.coordinates() == Coordinates::Polar && count == 2 {
                    let turned = C64::new(vector[0], vector[1]) * C64::cis(point[1]);
                    vector = [turned.re, turned.im, 0.0];
                }
                values.extend(&vector[..width]);
            }
            self.columns.push(NodalColumn {
                name: format!("{}{}", field.name, ["", "_sin", "_cos"][part]),
                source: if part == 0 { NameSource::Given } else { NameSource::Derived },
                width,
                values,
            });
        }
        Ok(())
    }
}

/// `u` at its own nodes, then any modes; where there is no `u`, the fields.
pub fn write_csv(path: &Path, snapshot: &Snapshot) -> Result<()> {
    if snapshot.is_scalar() {
        return file::write(path, |out| write_u(out, snapshot));
    }
    let Nodal { space, columns } = Nodal::for_cells(snapshot)?;
    let mut names = ["x", "y", "z"].map(|axis| (axis.to_owned(), NameSource::Format)).to_vec();
    for column in &columns {
        if column.width == 1 {
            names.push((column.name.clone(), column.source));
        } else {
            names.extend(snapshot.axes().iter().map(|axis| (format!("{}_{axis}", column.name), NameSource::Derived)));
        }
    }
    file::write(path, |out| {
        writeln!(out, "{}", distinct_names(names).join(","))?;
        space.points.iter().enumerate().try_for_each(|(node, point)| {
            let values = columns.iter().flat_map(|column| &column.values[node * column.width..][..column.width]);
            writeln!(out, "{}", point.iter().chain(values).copied().map(exact).collect::<Vec<String>>().join(","))
        })
    })
}

fn write_u(out: &mut dyn Write, snapshot: &Snapshot) -> io::Result<()> {
    let modes: Vec<&[f64]> = snapshot.modes().collect();
    let axes = snapshot.axes();
    let space = snapshot.space();
    let columns = columns(snapshot);
    let names = axes.iter().copied().chain(columns.iter().map(|column| column.0));
    let names = names.map(str::to_owned).chain((1..=modes.len()).map(|number| format!("mode_{number}")));
    writeln!(out, "{}", names.collect::<Vec<_>>().join(","))?;
    for node in space.nodes().into_iter().map(|node| node as usize) {
        let values = columns
            .iter()
            .map(|column| column.1(snapshot.coefficient(node)))
            .chain(modes.iter().map(|mode| mode[node]));
        writeln!(
            out,
            "{}",
            space.points[node][..axes.len()].iter().copied().chain(values).map(exact).collect::<Vec<_>>().join(",")
        )?;
    }
    Ok(())
}
