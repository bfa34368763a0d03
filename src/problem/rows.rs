//! A column of a file with a row for each node, as coefficients of a space.

use crate::error::{Error, Result, refuse};
use crate::fem::{Basis, Space};
use crate::mesh::locate::Location;
use crate::mesh::{Point, difference, dot, lagrange};
use crate::physics::scalar::NodalValues;
use crate::text::csv::Sheet;
use std::sync::Arc;

pub struct Rows {
    pub sheet: Arc<Sheet>,
    pub values: Vec<f64>,
    /// The headings of the coordinates, which the file may have too.
    pub axes: &'static [&'static str],
    pub origin: String,
}

impl NodalValues for Rows {
    fn coefficients(&self, space: &Space, cells: &[usize]) -> Result<Vec<f64>> {
        from_rows(space, cells, &self.sheet, &self.values, self.axes).map_err(|error| error.at(&self.origin))
    }
}

/// The cells' coefficients from a row for each of the basis's nodes, or for each of the mesh's.
fn from_rows(space: &Space, cells: &[usize], sheet: &Sheet, values: &[f64], axes: &[&str]) -> Result<Vec<f64>> {
    let mesh = &space.mesh;
    if space.basis != Basis::Hermite && values.len() == space.function_count() {
        let nodal = arrange(space, sheet, values, axes, (&space.cells, &space.points), space.nodes())?;
        return Ok(cells.iter().flat_map(|&cell| space.cells.row(cell)).map(|&dof| nodal[dof as usize]).collect());
    }
    if values.len() != mesh.points.len() {
        refuse!(
            "the file has {} rows and the mesh {} nodes; use the .csv output of a solve on the same mesh",
            values.len(),
            mesh.points.len()
        );
    }
    // A Hermite result lists the nodes in its own order, but then the file has their coordinates too.
    let order = if mesh.file_order.is_empty() { (0..values.len() as u32).collect() } else { mesh.file_order.clone() };
    let nodal = arrange(space, sheet, values, axes, (&mesh.cells, &mesh.points), order)?;
    let mut coefficients = Vec::new();
    for &cell in cells {
        let geometry = lagrange(mesh.shapes[cell], mesh.order);
        let component = |at: Point, component: usize| {
            geometry
                .jets(at)
                .zip(mesh.cells.row(cell))
                .map(|(jet, &node)| jet[component] * nodal[node as usize])
                .sum::<f64>()
        };
        for (index, node) in space.element(cell).nodes().iter().enumerate() {
            let value = match node.derivative {
                3 => component([node.at[0], 1.0, 0.0], 1) - component([node.at[0], 0.0, 0.0], 1),
                derivative => component(node.at, derivative),
            };
            coefficients.push(value / space.scales(cell).map_or(1.0, |scales| scales[index]));
        }
    }
    Ok(coefficients)
}

/// Values by node. Rows are matched by their coordinates if the file has them, and otherwise taken in `order`.
fn arrange(
    space: &Space,
    sheet: &Sheet,
    values: &[f64],
    axes: &[&str],
    (cells, points): (&crate::ragged::Ragged, &[Point]),
    order: Vec<u32>,
) -> Result<Vec<f64>> {
    let columns: Vec<Vec<f64>> =
        axes.iter().map_while(|axis| sheet.find(axis)).map(|column| sheet.column(column)).collect::<Result<_>>()?;
    let mut nodal = vec![f64::NAN; points.len()];
    for (row, (&listed, &value)) in order.iter().zip(values).enumerate() {
        let point: Point = std::array::from_fn(|axis| columns.get(axis).map_or(0.0, |column| column[row]));
        let distance = |node: u32, from: Point| {
            dot(difference(points[node as usize], from), difference(points[node as usize], from))
        };
        let nearest = |Location { cell, .. }: Location| {
            let nodes = cells.row(cell);
            let node = nodes.iter().copied().min_by(|&a, &b| distance(a, point).total_cmp(&distance(b, point)))?;
            (distance(node, point) < 1e-4 * distance(nodes[0], points[nodes[1] as usize])).then_some(node)
        };
        let node = if columns.len() < axes.len() || points[listed as usize] == point {
            Some(listed)
        } else {
            space.locate(point).and_then(nearest)
        };
        let astray = || {
            Error::input(format!(
                "row {} of the file is at {}, where the mesh has no node; write it on the same mesh",
                row + 1,
                space.mesh.show(point)
            ))
        };
        nodal[node.ok_or_else(astray)? as usize] = value;
    }
    match nodal.iter().position(|value| value.is_nan()) {
        Some(node) => {
            refuse!("the file has no row for the node at {}; write it on the same mesh", space.mesh.show(points[node]))
        }
        None => Ok(nodal),
    }
}
