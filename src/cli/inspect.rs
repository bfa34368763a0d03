//! `wgfem mesh` and `wgfem devices`.

use super::Reply;
use super::arguments::Overrides;
use crate::backend::gpu::device::adapters;
use crate::error::Result;
use crate::fem::measure_of_mesh;
use crate::limits::show_bytes;
use crate::mesh::{Facet, Label, Mesh, Shape, bounds};
use crate::output::summary::Summary;
use crate::output::table::{Cell, Table};
use crate::text::{counted, decode, read_start, show_number};
use rustc_hash::FxHashSet;
use serde_json::{Map, Value, json};
use std::path::Path;

#[derive(PartialEq)]
pub enum FileKind {
    Problem,
    Mesh,
    Matrix,
}

/// Tells a file's kind by its first bytes, or failing that by its extension.
pub fn kind_of(path: &Path) -> FileKind {
    let start = read_start(path);
    let name = path.to_string_lossy().to_lowercase();
    let head = decode(&start);
    let extension = name.trim_end_matches(".gz").rsplit_once('.').unwrap_or_default().1;
    match (head.trim_start().chars().next(), extension) {
        (Some('%'), _) | (_, "mtx" | "mm") => FileKind::Matrix,
        (Some('$'), _) | (_, "msh") => FileKind::Mesh,
        _ => FileKind::Problem,
    }
}

/// Groups with their sizes, as a table and as JSON. Groups of one name are one: `size` counts what is in any of them.
fn groups(header: [&str; 3], labels: &[&Label], size: impl Fn(&[usize]) -> usize) -> (Table, Map<String, Value>) {
    let mut table = Table::new(header);
    let mut json = Map::new();
    for label in labels {
        if json.contains_key(&label.name) {
            continue;
        }
        let namesakes: Vec<usize> = (0..labels.len()).filter(|&other| labels[other].name == label.name).collect();
        let numbers: Vec<String> =
            namesakes.iter().filter_map(|&group| Some(labels[group].number?.to_string())).collect();
        let size = size(&namesakes);
        table.rows.push(vec![label.name.as_str().into(), numbers.join(", ").into(), size.into()]);
        json.insert(label.name.clone(), size.into());
    }
    (table, json)
}

fn regions(mesh: &Mesh) -> (Table, Map<String, Value>) {
    let mut zone_sizes = vec![0; mesh.zone_regions.len()];
    for &zone in &mesh.zones {
        zone_sizes[zone as usize] += 1;
    }
    groups(["region", "number", "cells"], &Vec::from_iter(&mesh.regions), |namesakes| {
        let is_inside = |zone: &usize| mesh.zone_regions[*zone].iter().any(|region| namesakes.contains(region));
        (0..zone_sizes.len()).filter(is_inside).map(|zone| zone_sizes[zone]).sum()
    })
}

/// The groups of facets, or those of lower dimension.
fn boundaries(mesh: &Mesh, header: [&str; 3], of_facets: bool) -> (Table, Map<String, Value>) {
    let chosen: Vec<_> =
        mesh.boundaries.iter().filter(|group| (group.dimension + 1 == mesh.dimension) == of_facets).collect();
    groups(header, &Vec::from_iter(chosen.iter().map(|group| &group.label)), |namesakes| {
        namesakes.iter().flat_map(|&group| &chosen[group].facets).collect::<FxHashSet<&Facet>>().len()
    })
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
    let measure = measure_of_mesh(&mesh, coordinates);
    let dimension = mesh.dimension;
    let shapes = Shape::ALL.map(|shape| (shape.name(), mesh.shapes.iter().filter(|&&other| other == shape).count()));
    let shapes: Map<String, Value> =
        shapes.into_iter().filter(|shape| shape.1 > 0).map(|(name, count)| (name.to_owned(), count.into())).collect();
    let regions = regions(&mesh);
    let lower = boundaries(&mesh, ["point or curve", "number", "elements"], false);
    let boundaries = boundaries(&mesh, ["boundary", "number", "facets"], true);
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
    let mut report = json!({
        "dimension": dimension, "nodes": mesh.points.len(), "cells": mesh.cell_count(), "order": mesh.order, "shapes": shapes, "measure": measure,
        "bounds": [&low[..dimension], &high[..dimension]], "pieces": pieces, "regions": regions.1, "boundaries": boundaries.1, "points_and_curves": lower.1,
    });
    let mut summary = Summary::new(path.display().to_string(), vec![facts, regions.0, boundaries.0, lower.0]);
    let astray = mesh.boundaries.iter().filter(|group| group.strays > 0);
    summary.notes.extend(astray.map(|group| {
        format!("{} element(s) of `{}` lie on no cell, so it can carry no condition", group.strays, group.label.name)
    }));
    summary.notes.extend(
        mesh.empty_groups.iter().filter_map(|Label { name, .. }| {
            Some(format!("`{name}` cannot be used: {}", mesh.missing_group_hint(name)?))
        }),
    );
    if !summary.notes.is_empty() {
        report["notes"] = json!(summary.notes);
    }
    Ok(Reply::new(&summary, report))
}

pub fn devices() -> Reply {
    let adapters: Vec<_> = adapters().into_iter().map(|adapter| adapter.info).collect();
    let threads = rayon::current_num_threads();
    let mut table = Table::new(["device", "name", "kind", "f64", "largest buffer", "driver"]);
    table.rows.push(["cpu", &counted(threads, "thread"), "", "yes", "", ""].map(Cell::from).to_vec());
    for info in &adapters {
        let binding = show_bytes(info.max_binding_bytes as f64);
        let driver = format!("{}, {}", info.api, info.driver);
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
