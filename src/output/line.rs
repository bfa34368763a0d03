//! Fields along a straight line, as a table or as curves.

use super::picture::{self, Curve, Panel};
use super::table::{Cell, Table};
use super::{LINE_FORMATS, file};
use crate::analysis::Snapshot;
use crate::analysis::results::Sampler;
use crate::error::Result;
use crate::mesh::locate::Location;
use crate::mesh::matching::distance;
use crate::mesh::{Point, toward};
use crate::physics::Field;
use crate::text::show_point;
use std::path::Path;

#[derive(Clone, Debug)]
pub struct Line {
    pub from: Point,
    pub to: Point,
    pub points: usize,
    /// Empty for `u` and every reported field.
    pub fields: Vec<String>,
}

/// A name, and a value for each point that is in the mesh.
type Column = (String, Vec<f64>);

/// A field's components and their harmonics, then its size and phase where it has them.
fn columns_of(snapshot: &Snapshot, sampler: &Sampler, field: &Field, locations: &[Location]) -> Vec<Column> {
    let signals = sampler.sample(field, locations);
    let count = field.components.len();
    let oscillates = sampler.oscillates(field);
    let name = &field.name;
    let mut columns = Vec::new();
    for component in 0..count {
        let axis = snapshot.axes().get(component).map_or((component + 1).to_string(), |axis| (*axis).to_owned());
        let stem = if field.is_vector { format!("{name}_{axis}") } else { name.clone() };
        for part in usize::from(oscillates)..if snapshot.regime().is_harmonic() { 3 } else { 1 } {
            let values = signals.chunks(count).map(|own| own[component].to_array()[part]).collect();
            columns.push((format!("{stem}{}", ["", "_sin", "_cos"][part]), values));
        }
    }
    if name == "u" && oscillates {
        columns.push(("amplitude".to_owned(), sampler.sizes(field, locations)));
        columns.push(("phase".to_owned(), signals.iter().map(|own| own.cos.atan2(own.sin)).collect()));
    } else if oscillates || field.is_vector {
        columns.push((format!("{name}{}", if oscillates { "_peak" } else { "" }), sampler.sizes(field, locations)));
    }
    columns
}

impl Line {
    pub fn places(&self) -> impl Iterator<Item = Point> {
        (0..self.points).map(|index| toward(self.from, self.to, index as f64 / (self.points - 1) as f64))
    }

    pub fn write(&self, path: &Path, snapshot: &Snapshot, title: &str) -> Result<()> {
        let requests = &snapshot.requests;
        let axes = snapshot.axes();
        let fields: Vec<&Field> = match self.fields[..] {
            [] => requests.field("u").into_iter().chain(requests.reported_fields()).collect(),
            _ => self.fields.iter().filter_map(|name| requests.field(name)).collect(),
        };
        let places: Vec<Point> = self.places().collect();
        let found: Vec<Option<Location>> = places.iter().map(|&place| snapshot.space().locate_by_rank(place)).collect();
        let locations: Vec<Location> = found.iter().flatten().copied().collect();
        let cells: Vec<usize> = locations.iter().map(|location| location.cell).collect();
        let sampler = Sampler::around(snapshot, &fields, Some(&cells))?;
        let with_gaps = |(name, values): Column| {
            let mut values = values.into_iter();
            (name, found.iter().map(|own| own.and_then(|_| values.next()).unwrap_or(f64::NAN)).collect())
        };
        let columns = |field: &Field| columns_of(snapshot, &sampler, field, &locations).into_iter().map(with_gaps);
        // In polar coordinates the line may be an arc.
        let mut distances = vec![0.0];
        for ends in places.windows(2) {
            let [from, to] = [ends[0], ends[1]].map(|end| snapshot.coordinates().to_drawing(end));
            distances.push(distances[distances.len() - 1] + distance(from, to));
        }
        let along = |axis: usize| (axes[axis].to_owned(), places.iter().map(|place| place[axis]).collect());
        let mut leading: Vec<Column> = (0..axes.len()).map(along).chain([("distance".to_owned(), distances)]).collect();
        if file::extension(path, LINE_FORMATS)? == "csv" {
            leading.extend(fields.into_iter().flat_map(columns));
            return super::write_table(path, &table_of(&leading));
        }
        let moving: Vec<usize> = (0..axes.len()).filter(|&axis| self.from[axis] != self.to[axis]).collect();
        let (label, abscissa) = &leading[if let [only] = moving[..] { only } else { axes.len() }];
        let [from, to] = [self.from, self.to].map(|end| show_point(&end[..axes.len()]));
        let panel = |field: &Field| {
            let curve = |(name, values): Column| Curve {
                name,
                points: abscissa.iter().copied().zip(values).map(Into::into).collect(),
                ..Curve::default()
            };
            let curves = columns(field).filter(|column| column.0 != "phase").map(curve).collect();
            Panel::of_curves(&format!("{} from {from} to {to}", field.name), [label, field.unit], [false; 2], curves)
        };
        picture::write(path, title, &fields.into_iter().map(panel).collect::<Vec<Panel>>())
    }
}

fn table_of(columns: &[Column]) -> Table {
    let cell = |value: f64| if value.is_finite() { Cell::Number(value, String::new()) } else { "".into() };
    let row = |index: usize| columns.iter().map(|column| cell(column.1[index])).collect();
    Table { rows: (0..columns[0].1.len()).map(row).collect(), ..Table::new(columns.iter().map(|column| &column.0)) }
}
