//! Where the solution's derivative may jump, which a Hermite basis must be told.

use super::Model;
use crate::fem::hermite::Corners;
use crate::fem::symbols::POSITION;
use crate::formula::Variable;
use crate::mesh::shape::members;
use crate::mesh::{Facet, Mesh};
use crate::ragged::Ragged;
use rustc_hash::FxHashSet;

/// Two values of lambda, or two positions as a share of a cell, that differ by less than this are the same.
const SAME: f64 = 1e-6;
/// Any values of t and u will show whether two sides differ.
const ARBITRARY: f64 = 0.618;

/// For each node, the axes along which the derivative may jump, one bit each. `sheets` are facets that carry a source.
pub fn of(mesh: &Mesh, model: &Model, corners: &Corners, sheets: &[Facet]) -> Vec<usize> {
    let mut kinks = at_jumps_in_lambda(mesh, model, corners);
    let outer: FxHashSet<&Facet> = mesh.outer.iter().collect();
    for &facet in sheets.iter().filter(|facet| !outer.contains(facet)) {
        let normal = mesh.centre_and_normal(facet).1;
        for axis in (0..mesh.dimension).filter(|&axis| normal[axis].abs() > 0.5 || normal == [0.0; 3]) {
            members(facet.vertices)
                .for_each(|vertex| kinks[mesh.vertices(facet.cell as usize)[vertex] as usize] |= 1 << axis);
        }
    }
    for source in &model.point_sources {
        for (node, point) in mesh.points.iter().enumerate() {
            if (0..mesh.dimension)
                .all(|axis| (point[axis] - source.at[axis]).abs() <= SAME * corners.lengths[node][axis])
            {
                kinks[node] = 0b11;
            }
        }
    }
    kinks
}

fn at_jumps_in_lambda(mesh: &Mesh, model: &Model, corners: &Corners) -> Vec<usize> {
    let corners = &corners.all;
    let mut kinks = vec![0; mesh.points.len()];
    let at_node = Ragged::grouped(kinks.len(), || corners.iter().map(|corner| corner.node as u32).zip(0..));
    let in_zone =
        Ragged::grouped(model.materials.len(), || corners.iter().map(|corner| mesh.zones[corner.cell]).zip(0..));
    for (row, column) in (0..mesh.dimension).flat_map(|row| (0..mesh.dimension).map(move |column| (row, column))) {
        let mut lambdas = vec![0.0; corners.len()];
        for (material, members) in model.materials.iter().zip(in_zone.rows()) {
            let input = |index: usize, variable: Variable| match variable.symbol {
                POSITION => corners[members[index] as usize].beside[variable.component],
                _ => ARBITRARY,
            };
            let values = material.lambda[row][column].expr.evaluate(members.len(), input);
            members.iter().zip(values).for_each(|(&corner, value)| lambdas[corner as usize] = value);
        }
        for (kink, around) in kinks.iter_mut().zip(at_node.rows()) {
            for (a, b) in around.iter().flat_map(|&a| around.iter().map(move |&b| (a as usize, b as usize))) {
                let across = corners[a].side ^ corners[b].side;
                let are_neighbours = across.is_power_of_two() || around.len() == 2;
                if are_neighbours && (lambdas[a] - lambdas[b]).abs() > SAME * lambdas[a].abs() {
                    *kink |= across;
                }
            }
        }
    }
    kinks
}
