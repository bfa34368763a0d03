//! The solution at its nodes, as CSV.

use super::file;
use super::table::exact;
use crate::analysis::Snapshot;
use crate::analysis::results::Sampler;
use crate::error::Result;
use crate::fem::{Basis, Coordinates, Space};
use crate::mesh::Point;
use crate::mesh::locate::Location;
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
    /// With fields, a node where materials meet is there once for each.
    pub fn for_cells(snapshot: &Snapshot) -> Result<Self> {
        let fields = snapshot.requests.reported_fields();
        let own = snapshot.space();
        // VTK has no Hermite cells, and cubic Lagrange ones hold the same function.
        let is_own = fields.is_empty() && own.basis != Basis::Hermite;
        let space = if is_own { own.clone() } else { snapshot.recovery_space()? };
        let locations = if is_own { Vec::new() } else { space.node_locations() };
        let u: Vec<C64> = match is_own {
            true => (0..space.function_count()).map(|dof| snapshot.coefficient(dof)).collect(),
            false => locations.par_iter().map(|&location| snapshot.jet(location)[0]).collect(),
        };
        let of_u = |(name, quantity): &Column| NodalColumn {
            name: (*name).to_owned(),
            width: 1,
            values: u.iter().copied().map(quantity).collect(),
        };
        let mut nodal =
            Self { columns: columns(snapshot).iter().filter(|_| snapshot.is_scalar()).map(of_u).collect(), space };
        if !fields.is_empty() {
            let sampler = Sampler::new(snapshot, &fields)?;
            fields.into_iter().try_for_each(|field| nodal.add_field(snapshot, &sampler, field, &locations))?;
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
        let swings = sampler.sample_finite(field, locations)?;
        let count = field.components.len();
        let parts = match (snapshot.regime().is_harmonic(), sampler.oscillates(field)) {
            (false, _) => 0..1,
            (true, false) => 0..3,
            (true, true) => 1..3,
        };
        if parts.start > 0 {
            self.columns.push(NodalColumn {
                name: format!("{}_peak", field.name),
                width: 1,
                values: sampler.sizes(field, locations),
            });
        }
        for part in parts {
            let width = if field.is_vector { 3 } else { 1 };
            let mut values = Vec::new();
            for (own, point) in swings.chunks(count).zip(self.space.points.iter()) {
                let mut vector: Point =
                    std::array::from_fn(|axis| own.get(axis).map_or(0.0, |swing| swing.to_array()[part]));
                if snapshot.coordinates() == Coordinates::Polar && count == 2 {
                    let turned = C64::new(vector[0], vector[1]) * C64::cis(point[1]);
                    vector = [turned.re, turned.im, 0.0];
                }
                values.extend(&vector[..width]);
            }
            self.columns.push(NodalColumn {
                name: format!("{}{}", field.name, ["", "_sin", "_cos"][part]),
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
    let names_of = |column: &NodalColumn| match column.width {
        1 => vec![column.name.clone()],
        _ => snapshot.axes().iter().map(|axis| format!("{}_{axis}", column.name)).collect(),
    };
    file::write(path, |out| {
        writeln!(out, "x,y,z,{}", columns.iter().flat_map(names_of).collect::<Vec<String>>().join(","))?;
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
