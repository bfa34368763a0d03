//! The interpolant of `g`, which each cell has to itself, since `g` may differ between regions.

use super::{G_PARTS, Model, Nodal};
use crate::error::Result;
use crate::fem::symbols::TIME;
use crate::fem::{Site, Space};
use crate::physics::{GivenFunction, GivenValues};
use std::sync::Arc;

fn coefficients(model: &Model, space: &Space, part: usize, time: f64) -> Result<Vec<f64>> {
    let mut all = vec![0.0; space.cells.items.len()];
    for (zone, material) in (0..).zip(&model.materials).filter(|(_, material)| !material.g[part].is_zero()) {
        let cells: Vec<usize> = (0..space.mesh.cell_count()).filter(|&cell| space.mesh.zones[cell] == zone).collect();
        let values = match &material.g[part] {
            Nodal::Formula(formula) => {
                let dofs = cells.iter().flat_map(|&cell| space.cells.row(cell));
                let sites: Vec<Site> = dofs.map(|&dof| Site { dof, direction: [0.0; 3] }).collect();
                space.interpolate(formula, &sites, time)?
            }
            Nodal::Values(values) => values.coefficients(space, &cells)?,
        };
        cells.iter().flat_map(|&cell| space.cells.span(cell)).zip(values).for_each(|(place, value)| all[place] = value);
    }
    Ok(all)
}

pub fn given_functions(model: &Arc<Model>, space: &Arc<Space>) -> Result<Vec<GivenFunction>> {
    let mut functions = Vec::new();
    for (part, symbol) in G_PARTS.into_iter().enumerate() {
        let all = || model.materials.iter().map(|material| &material.g[part]);
        if all().all(Nodal::is_zero) {
            continue;
        }
        let values = if all().filter_map(Nodal::formula).any(|formula| formula.expr.uses(TIME)) {
            let model = model.clone();
            let space = space.clone();
            GivenValues::InTime(Arc::new(move |time| coefficients(&model, &space, part, time)))
        } else {
            GivenValues::Constant(Arc::new(coefficients(model, space, part, 0.0)?))
        };
        functions.push(GivenFunction { symbol, space: Arc::new(space.broken()), values });
    }
    Ok(functions)
}
