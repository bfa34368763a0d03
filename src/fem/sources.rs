//! Sources that are not formulas at quadrature points: point sources, and the nodal values of `g`.

use super::Discretisation;
use super::space::{Site, Space, place_variable};
use crate::error::{Error, Result, refuse};
use crate::mesh::locate::Location;
use crate::mesh::{Point, difference, dot, lagrange};
use crate::model::Nodal;
use crate::text::csv::Sheet;

impl Discretisation {
    /// Each point source's load on each basis function that it touches: the function, the part and the amount.
    pub fn point_loads(&self, time: f64) -> Result<Vec<(usize, usize, f64)>> {
        let mut loads = Vec::new();
        for (source, &location) in self.model.point_sources.iter().zip(&self.source_locations) {
            for (part, value) in source.value[..self.model.field().width()].iter().enumerate() {
                let strength =
                    value.expr.evaluate(1, |_, variable| place_variable(variable, source.at, [0.0; 3], time))[0];
                if !strength.is_finite() {
                    refuse!("{}: it is {strength}; a point source's strength must be finite", value.origin);
                }
                loads.extend(self.space.basis_at(location).map(|(dof, jet)| (dof, part, strength * jet[0])));
            }
        }
        Ok(loads)
    }

    /// Adds the point sources to a load or residual whose entries are `stride` apart.
    pub fn add_point_loads(&self, time: f64, vectors: &mut [f64], stride: usize) -> Result<()> {
        for (dof, part, load) in self.point_loads(time)? {
            if let Some(entry) =
                vectors.get_mut((self.constraints.unknowns[dof] as usize).saturating_mul(stride).saturating_add(part))
            {
                *entry += load;
            }
        }
        Ok(())
    }

    /// The coefficients of each part of `g`'s interpolant, cell by cell; empty where that part is zero.
    pub fn g_coefficients(&self, time: f64) -> Result<[Vec<f64>; 2]> {
        let space = &self.space;
        let mut parts = [Vec::new(), Vec::new()];
        for (zone, material) in self.model.materials.iter().enumerate() {
            for (g, coefficients) in material.g.iter().zip(&mut parts).filter(|(g, _)| !g.is_zero()) {
                coefficients.resize(space.cells.items.len(), 0.0);
                let cells: Vec<usize> =
                    (0..space.mesh.cell_count()).filter(|&cell| space.mesh.zones[cell] as usize == zone).collect();
                let values = match g {
                    Nodal::Formula(formula) => {
                        let sites: Vec<Site> = cells
                            .iter()
                            .flat_map(|&cell| space.cells.row(cell))
                            .map(|&dof| Site { dof, normal: [0.0; 3] })
                            .collect();
                        space.interpolate(formula, &sites, time)?
                    }
                    Nodal::Column { sheet, values, origin } => {
                        let axes = &self.model.coordinates.axes()[..self.model.dimension];
                        from_rows(space, &cells, sheet, values, axes).map_err(|error| error.at(origin))?
                    }
                };
                cells
                    .iter()
                    .flat_map(|&cell| space.cells.span(cell))
                    .zip(values)
                    .for_each(|(place, value)| coefficients[place] = value);
            }
        }
        Ok(parts)
    }
}

/// The cells' coefficients from a row for each of the basis's nodes, or for each of the mesh's.
fn from_rows(space: &Space, cells: &[usize], sheet: &Sheet, values: &[f64], axes: &[&str]) -> Result<Vec<f64>> {
    let mesh = &space.mesh;
    if space.slopes.is_none() && values.len() == space.len() {
        let nodal = arrange(space, sheet, values, axes, (&space.cells, &space.points), space.nodes())?;
        return Ok(cells.iter().flat_map(|&cell| space.cells.row(cell)).map(|&dof| nodal[dof as usize]).collect());
    }
    if values.len() != mesh.points.len() {
        refuse!(
            "the file has {} rows and the mesh {} nodes; write it with `-o FILE.csv` on the same mesh",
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
