//! The `[mesh]` section.

use super::document::{Node, Value};
use super::reader::{Reader, optional};
use crate::error::{Result, refuse};
use crate::fem::Coordinates;
use crate::limits::{MAX_COUNT, MAX_REFINEMENTS};
use crate::mesh::gmsh::Placement;
use crate::mesh::grid::{Axis, Grid, Segment, Selection};
use crate::mesh::{Mesh, Shape, bounds, gmsh, refine};
use crate::progress;
use std::sync::Arc;

const ALL_AXES: [&str; 5] = ["x", "y", "z", "r", "phi"];

impl Reader<'_> {
    pub fn mesh(&mut self) -> Result<(Mesh, Coordinates)> {
        let blank = Node::empty(self.root.origin.clone());
        let Some(section) = self.root.get("mesh").or(self.given_mesh.map(|_| &blank)) else {
            refuse!(
                "{}: there is no [mesh]; add one with file = \"part.msh\", or with x = {{ points = [0, 1], cells = 10 }}",
                self.root.origin
            );
        };
        let coordinates = optional(section.get("coordinates"), |node| node.choice(&Coordinates::NAMED))?
            .unwrap_or(Coordinates::Cartesian);
        let refinements = self.refinements(section)?;
        let scale = optional(section.get("scale"), |node| self.positive(node))?;
        let plane = optional(section.get("plane"), |node| node.choice(&Placement::PLANES))?;
        let placement = Placement { scale: scale.unwrap_or(1.0), plane };
        let mut mesh = match (self.given_mesh, section.get("file")) {
            (Some(arrays), _) => arrays.build(placement)?,
            (None, Some(file)) => {
                if let Some(node) =
                    ALL_AXES.iter().chain(&["shape", "block", "hole", "split"]).find_map(|key| section.get(key))
                {
                    return Err(
                        node.fault("this describes a grid, but the mesh comes from `file`; remove one of the two")
                    );
                }
                progress::task("reading the mesh");
                gmsh::read(&self.input(file)?, placement)?
            }
            _ if scale.is_some() => {
                return Err(section
                    .require("scale", "")?
                    .fault("`scale` is for mesh files; write a grid's points in the units that you want"));
            }
            _ if plane.is_some() => {
                return Err(section.require("plane", "")?.fault("`plane` is for mesh files; remove it"));
            }
            _ => self.grid(section, coordinates, refinements)?.build()?,
        };
        // An angle has no unit of length to convert.
        if coordinates == Coordinates::Polar
            && let Some(scale) = scale
        {
            Arc::make_mut(&mut mesh.points).iter_mut().for_each(|point| point[1] /= scale);
        }
        let axes = coordinates.axes();
        if mesh.dimension > axes.len() || (coordinates == Coordinates::Polar && mesh.dimension < 2) {
            return Err(section.fault(format_args!(
                "{} coordinates have the axes {}, and this mesh is {}D",
                coordinates.name(),
                axes.join(", "),
                mesh.dimension
            )));
        }
        if coordinates.is_radial() {
            snap_to_axis(&mut mesh).map_err(|error| error.at(&section.origin))?;
        }
        if (self.given_mesh.is_some() || section.get("file").is_some()) && refinements > 0 {
            let as_drawn = Arc::new(mesh.clone());
            mesh = refine::refine(mesh, refinements).map_err(|error| error.at(&section.origin))?;
            mesh.unrefined = Some(as_drawn);
        }
        Ok((mesh, coordinates))
    }

    pub fn refinements(&self, section: &Node) -> Result<usize> {
        Ok(optional(section.get("refine"), |node| self.whole(node, 0..=MAX_REFINEMENTS))?.unwrap_or(0))
    }

    /// An axis, or with `steps` for `cells` the time grid.
    pub fn axis(&self, node: &Node, count_key: &str, refine: usize) -> Result<Axis> {
        let listed = node.require("points", "[0, 1]")?;
        let points = self.numbers(listed)?;
        if points.len() < 2
            || points.windows(2).any(|pair| pair[0] >= pair[1])
            || points.iter().any(|point| point.abs() > 1e60)
        {
            return Err(
                listed.fault("there must be two or more points, in increasing order and within the limit of 1e60")
            );
        }
        let for_interval = |key: &str, index: usize| match node.items_of(key) {
            [] if node.get(key).is_none() => Ok(None),
            [only] => Ok(Some(only)),
            each if each.len() == points.len() - 1 => Ok(Some(&each[index])),
            each => Err(node.require(key, "")?.fault(format_args!(
                "{} values stand for {} interval(s); give one value, or one for each",
                each.len(),
                points.len() - 1
            ))),
        };
        if points.len() == 2 && node.get("tolerance").is_none() {
            node.require(count_key, "10")?;
        }
        let interval = |index: usize| {
            Ok(Segment {
                from: points[index],
                to: points[index + 1],
                cells: optional(for_interval(count_key, index)?, |node| self.whole(node, 1..=MAX_COUNT))?.unwrap_or(1),
                ratio: optional(for_interval("ratio", index)?, |node| self.positive(node))?.unwrap_or(1.0),
            })
        };
        Ok(Axis {
            intervals: (0..points.len() - 1).map(interval).collect::<Result<_>>()?,
            refine,
            origin: node.origin.clone(),
        })
    }

    fn grid(&self, section: &Node, coordinates: Coordinates, refine: usize) -> Result<Grid> {
        let names: Vec<&'static str> =
            coordinates.axes().iter().copied().take_while(|name| section.get(name).is_some()).collect();
        let check_axes = |table: &Node| match ALL_AXES
            .iter()
            .filter(|name| !names.contains(name))
            .find_map(|name| table.get(name))
        {
            Some(node) => Err(node.fault(format_args!(
                "this is not one of the grid's axes; {} coordinates have {}, in that order",
                coordinates.name(),
                coordinates.axes().join(", ")
            ))),
            None => Ok(()),
        };
        check_axes(section)?;
        section.require(coordinates.axes()[0], "{ points = [0, 1], cells = 10 }, or name a Gmsh `file`")?;
        let shapes = [&[Shape::Line][..], &[Shape::Quad, Shape::Triangle], &[Shape::Hex, Shape::Tet, Shape::Prism]]
            [names.len() - 1];
        let named_shapes: Vec<(&str, Shape)> = shapes.iter().map(|&shape| (shape.name(), shape)).collect();
        let selection = |table: &Node| {
            check_axes(table)?;
            let mut ranges = [[f64::NEG_INFINITY, f64::INFINITY]; 3];
            for (range, node) in
                ranges.iter_mut().zip(&names).filter_map(|(range, name)| Some((range, table.get(name)?)))
            {
                let end = |node: &Node| if let Value::Number(end) = node.value { Ok(end) } else { self.number(node) };
                *range = match node.items() {
                    [low, high] if end(low)? < end(high)? => [end(low)?, end(high)?],
                    _ => return Err(node.fault("this should be [low, high], in increasing order")),
                };
            }
            Ok(Selection { ranges, origin: table.origin.clone() })
        };
        let block = |table: &Node| Ok((table.require("name", "\"steel\"")?.name()?, selection(table)?));
        Ok(Grid {
            name: self.root.origin.clone(),
            axes: names
                .iter()
                .map(|&name| Ok((name, self.axis(section.require(name, "")?, "cells", refine)?)))
                .collect::<Result<_>>()?,
            shape: optional(section.get("shape"), |node| node.choice(&named_shapes))?.unwrap_or(shapes[0]),
            blocks: section.items_of("block").iter().map(block).collect::<Result<_>>()?,
            holes: section.items_of("hole").iter().map(selection).collect::<Result<_>>()?,
            splits: section.items_of("split").iter().map(selection).collect::<Result<_>>()?,
        })
    }
}

/// Puts nodes that a mesher left just beside the axis on it, and refuses any beyond it.
fn snap_to_axis(mesh: &mut Mesh) -> Result<()> {
    let [low, high] = bounds(mesh.points.iter().copied());
    let rounding = 1e-11 * (high[0] - low[0]).max(high[1] - low[1]);
    let offset = if mesh.is_grid() { 0.0 } else { unresolved_offset(mesh, high[0]).max(rounding) };
    if low[0] < -offset {
        refuse!("the radius cannot be negative, and the mesh reaches r = {}; mesh only the half with r >= 0", low[0]);
    }
    Arc::make_mut(&mut mesh.points).iter_mut().filter(|point| point[0] <= offset).for_each(|point| point[0] = 0.0);
    Ok(())
}

/// How far from the axis those nodes are that were meant to be on it. A real bore has cells of about its own size.
fn unresolved_offset(mesh: &Mesh, radius: f64) -> f64 {
    /// The largest offset, as a share of the mesh's radius and of the cell's.
    const OF_MESH: f64 = 1e-5;
    const OF_CELL: f64 = 1e-4;
    /// A cell that ends within this many offsets of the axis resolves the gap.
    const RESOLVING: f64 = 100.0;
    let mut offset = 0.0f64;
    let mut least_reach = f64::MAX;
    for cell in 0..mesh.cell_count() {
        let radii = || mesh.cell_points(cell).map(|point| point[0].abs());
        let reach = radii().fold(0.0, f64::max);
        offset = radii().filter(|&r| r <= (OF_CELL * reach).min(OF_MESH * radius)).fold(offset, f64::max);
        least_reach = least_reach.min(reach);
    }
    // Twice, for the nodes that rounding left a little further out.
    if least_reach < RESOLVING * offset { 0.0 } else { 2.0 * offset }
}
