//! A mesh that a program holds in arrays. It is built in the same way as a Gmsh file's contents.

use super::gmsh::{self, Block, Contents, Kind, Placement};
use super::{Mesh, Point, Shape};
use crate::error::{Result, refuse};
use crate::limits::check_count;
use crate::text::excerpt;
use rustc_hash::FxHashMap;

/// What messages call it.
const NAME: &str = "the mesh";

#[derive(Clone, Debug)]
struct Cells {
    kind: Kind,
    nodes: Vec<u32>,
}

#[derive(Clone, Debug)]
struct Group {
    name: String,
    number: Option<i64>,
    cells: Vec<u32>,
}

/// A mesh as arrays, each of which has been checked on its own. Cells are numbered from 0 in the order in which they
/// were added.
#[derive(Clone, Debug, Default)]
pub struct Arrays {
    points: Vec<Point>,
    cells: Vec<Cells>,
    cell_count: usize,
    groups: Vec<Group>,
}

impl Arrays {
    pub fn new(columns: usize, coordinates: &[f64]) -> Result<Self> {
        if !(1..=3).contains(&columns) || !coordinates.len().is_multiple_of(columns) {
            refuse!(
                "{NAME}: {} numbers are not points of {columns} coordinates; give 1, 2 or 3 for each point",
                coordinates.len()
            );
        }
        check_count((coordinates.len() / columns) as f64, "points", "use a coarser mesh")?;
        if let Some(place) = coordinates.iter().position(|coordinate| !coordinate.is_finite()) {
            refuse!(
                "{NAME}: point {} has the coordinate {}, which must be finite",
                place / columns,
                coordinates[place]
            );
        }
        let point = |own: &[f64]| std::array::from_fn(|axis| own.get(axis).copied().unwrap_or(0.0));
        Ok(Self { points: coordinates.chunks(columns).map(point).collect(), ..Self::default() })
    }

    /// Adds cells of `width` nodes each. Cells without a shape are single points.
    pub fn add_cells(&mut self, shape: Option<Shape>, width: usize, nodes: &[u32]) -> Result<()> {
        let name = shape.map_or("point", Shape::name);
        let kinds = || Kind::all().filter(|kind| kind.shape == shape);
        let Some(kind) = kinds().find(|kind| usize::from(kind.nodes) == width) else {
            let mut widths: Vec<u8> = kinds().map(|kind| kind.nodes).collect();
            widths.sort_unstable();
            refuse!("{NAME}: a {name} cannot have {width} nodes; give one of {widths:?}");
        };
        if !nodes.len().is_multiple_of(width) {
            refuse!("{NAME}: {} numbers are not cells of {width} nodes each", nodes.len());
        }
        check_count((self.cell_count + nodes.len() / width) as f64, "cells", "use a coarser mesh")?;
        if let Some(place) = nodes.iter().position(|&node| node as usize >= self.points.len()) {
            refuse!(
                "{NAME}: cell {} (a {name}) has the node {}, and there are {} points; count them from 0",
                self.cell_count + place / width,
                nodes[place],
                self.points.len()
            );
        }
        self.cell_count += nodes.len() / width;
        self.cells.push(Cells { kind, nodes: nodes.to_vec() });
        Ok(())
    }

    pub fn add_group(&mut self, name: &str, number: Option<i64>, cells: &[u32]) -> Result<()> {
        if name.is_empty() {
            refuse!("{NAME}: a region or boundary has an empty name; give it one");
        }
        if let Some(cell) = cells.iter().find(|&&cell| cell as usize >= self.cell_count) {
            refuse!(
                "{NAME}: `{}` has the cell {cell}, and there are {} cells; count them from 0",
                excerpt(name),
                self.cell_count
            );
        }
        self.groups.push(Group { name: name.to_owned(), number, cells: cells.to_vec() });
        Ok(())
    }

    /// Returns the index of each cell's set of groups, and the list of those sets.
    fn memberships(&self) -> (Vec<usize>, Vec<Vec<i64>>) {
        let mut of_cells = vec![0; self.cell_count];
        let mut sets = vec![Vec::new()];
        for (index, group) in (0..).zip(&self.groups) {
            let mut widened: FxHashMap<usize, usize> = FxHashMap::default();
            for &cell in &group.cells {
                let set = &mut of_cells[cell as usize];
                if sets[*set].last() != Some(&index) {
                    *set = *widened.entry(*set).or_insert_with_key(|&old| {
                        sets.push([&sets[old][..], &[index]].concat());
                        sets.len() - 1
                    });
                }
            }
        }
        (of_cells, sets)
    }

    /// Sorts the cells into blocks by their kind and their set of groups. A group is identified by its index.
    fn blocks(&self) -> Vec<Block> {
        let (memberships, sets) = self.memberships();
        let mut blocks = Vec::new();
        let mut places = FxHashMap::default();
        let each = self.cells.iter().flat_map(|own| own.nodes.chunks(own.kind.nodes.into()).map(|row| (own.kind, row)));
        for ((kind, nodes), (cell, set)) in each.zip((0..).zip(memberships)) {
            let place = *places.entry((kind, set)).or_insert_with(|| {
                blocks.push(Block { kind, groups: sets[set].clone(), tags: Vec::new(), nodes: Vec::new() });
                blocks.len() - 1
            });
            blocks[place].tags.push(cell);
            blocks[place].nodes.extend(nodes);
        }
        blocks
    }

    pub fn build(&self, placement: Placement) -> Result<Mesh> {
        let blocks = self.blocks();
        if blocks.iter().all(|block| block.kind.shape.is_none()) {
            refuse!("{NAME}: it has no cells; give lines, surfaces or volumes");
        }
        let contents = Contents { names: FxHashMap::default(), points: self.points.clone(), blocks };
        let mut mesh = gmsh::build(contents, NAME, placement)?;
        for label in mesh.regions.iter_mut().chain(mesh.boundaries.iter_mut().map(|boundary| &mut boundary.label)) {
            let group = &self.groups[label.number.expect("each group was given a number") as usize];
            label.name = group.name.clone();
            label.number = group.number;
        }
        Ok(mesh)
    }
}
