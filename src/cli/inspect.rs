//! `wgfem mesh` and `wgfem devices`.

use super::Reply;
use super::arguments::Overrides;
use crate::backend::gpu::device::adapters;
use crate::error::Result;
use crate::fem::measure_of_mesh;
use crate::limits::show_bytes;
use crate::mesh::{Label, Shape, bounds};
use crate::output::summary::Summary;
use crate::output::table::{Cell, Table};
use crate::text::{decode, show_number};
use serde_json::{Map, Value, json};
use std::io::Read;
use std::path::Path;

#[derive(PartialEq)]
pub enum FileKind {
    Problem,
    Mesh,
    Matrix,
}

/// By its first bytes if they tell, otherwise by its extension. A pipe is not sniffed, since that would empty it.
pub fn kind_of(path: &Path) -> FileKind {
    let mut head = Vec::new();
    let _ = path.is_file().then(|| std::fs::File::open(path).and_then(|file| file.take(64).read_to_end(&mut head)));
    let (head, extension) = (decode(&head), path.extension().unwrap_or_default().to_string_lossy().to_lowercase());
    match (head.trim_start().chars().next(), extension.as_str()) {
        (Some('%'), _) | (_, "mtx" | "mm") => FileKind::Matrix,
        (Some('$'), _) | (_, "msh") => FileKind::Mesh,
        _ => FileKind::Problem,
    }
}

/// Groups with their sizes, as a table and as JSON. Groups of one name count together.
fn groups<'a>(header: [&str; 3], counts: impl Iterator<Item = (&'a Label, usize)>) -> (Table, Map<String, Value>) {
    let (mut table, mut json) = (Table::new(header), Map::new());
    for (label, count) in counts {
        table.rows.push(vec![
            label.name.as_str().into(),
            label.number.map_or(String::new(), |number| number.to_string()).into(),
            count.into(),
        ]);
        let known = json.get(&label.name).and_then(Value::as_u64).unwrap_or(0);
        json.insert(label.name.clone(), (known + count as u64).into());
    }
    (table, json)
}

pub fn mesh(path: &Path, overrides: &Overrides) -> Result<Reply> {
    let document = if kind_of(path) == FileKind::Mesh {
        let mut document = overrides.alone()?;
        document.set("mesh.file", &Value::from(path.to_string_lossy()).to_string())?;
        document
    } else {
        overrides.open(path)?
    };
    let (mesh, coordinates) = document.mesh()?;
    let (measure, dimension) = (measure_of_mesh(&mesh, coordinates), mesh.dimension);
    let shapes = Shape::ALL.map(|shape| (shape.name(), mesh.shapes.iter().filter(|&&other| other == shape).count()));
    let shapes: Map<String, Value> =
        shapes.into_iter().filter(|shape| shape.1 > 0).map(|(name, count)| (name.to_owned(), count.into())).collect();
    let mut zone_sizes = vec![0; mesh.zone_regions.len()];
    mesh.zones.iter().for_each(|&zone| zone_sizes[zone as usize] += 1);
    let size_of = |region: usize| {
        zone_sizes
            .iter()
            .zip(&mesh.zone_regions)
            .filter(|(_, regions)| regions.contains(&region))
            .map(|pair| pair.0)
            .sum()
    };
    let regions = groups(
        ["region", "number", "cells"],
        mesh.regions.iter().enumerate().map(|(region, label)| (label, size_of(region))),
    );
    let of_rank = |facets: bool| {
        mesh.boundaries
            .iter()
            .filter(move |group| (group.dimension + 1 == dimension) == facets)
            .map(|group| (&group.label, group.facets.len()))
    };
    let (boundaries, lower) = (
        groups(["boundary", "number", "facets"], of_rank(true)),
        groups(["point or curve", "number", "elements"], of_rank(false)),
    );
    let [low, high] = bounds(mesh.points.iter().copied());
    let pieces = mesh.piece_count();

    let mut facts = Table::default();
    facts.fact("dimension", dimension);
    facts.fact("nodes", mesh.points.len());
    facts.fact(
        "cells",
        format!(
            "{}, of order {}",
            shapes.iter().map(|(name, count)| format!("{count} {name}")).collect::<Vec<_>>().join(" + "),
            mesh.order
        ),
    );
    facts.fact("measure", show_number(measure, 7));
    facts.fact("bounds", format!("{} to {}", mesh.show(low), mesh.show(high)));
    facts.fact("outer facets", mesh.outer.len());
    facts.fact("pieces", pieces);
    let report = json!({
        "dimension": dimension, "nodes": mesh.points.len(), "cells": mesh.cell_count(), "order": mesh.order, "shapes": shapes, "measure": measure,
        "bounds": [&low[..dimension], &high[..dimension]], "pieces": pieces, "regions": regions.1, "boundaries": boundaries.1, "points_and_curves": lower.1,
    });
    let mut summary = Summary::new(path.display().to_string(), vec![facts, regions.0, boundaries.0, lower.0]);
    let astray = mesh.boundaries.iter().filter(|group| group.strays > 0);
    summary.notes.extend(astray.map(|group| {
        format!("{} element(s) of `{}` lie on no cell, so it can carry no condition", group.strays, group.label.name)
    }));
    Ok(Reply::new(&summary, report))
}

pub fn devices() -> Reply {
    let adapters: Vec<_> = adapters().into_iter().map(|adapter| adapter.info).collect();
    let threads = rayon::current_num_threads();
    let mut table = Table::new(["device", "name", "kind", "f64", "largest buffer", "driver"]);
    table.rows.push(["cpu", &format!("{threads} threads"), "", "yes", "", ""].map(Cell::from).to_vec());
    for info in &adapters {
        let (binding, driver) = (show_bytes(info.max_binding_bytes as f64), format!("{}, {}", info.api, info.driver));
        table.rows.push(
            ["gpu", &info.name, info.kind, if info.f64 { "yes" } else { "no" }, &binding, &driver]
                .map(Cell::from)
                .to_vec(),
        );
    }
    let note = match adapters.first() {
        None => "there is no GPU adapter, so everything runs on the CPU",
        Some(best) if best.hardware => {
            "`--device gpu` takes the first adapter, or the one that WGFEM_ADAPTER names; `auto` takes it for large systems"
        }
        Some(_) => {
            "a software adapter runs the real kernels, slowly: `--device gpu` takes it, and `auto` stays on the CPU"
        }
    };
    Reply::new(
        &Summary { notes: vec![note.to_owned()], ..Summary::new("Devices", vec![table]) },
        json!({ "threads": threads, "adapters": adapters }),
    )
}
