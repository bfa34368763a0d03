//! Makes formulas that jump from cell to cell continuous, by averaging their values at the nodes.

use super::symbols::POSITION;
use super::{Bindings, Domain, Form, Integrand, Item, Local, Patch, Quadrature, Space};
use crate::error::Result;
use crate::formula::Expr;
use crate::mesh::Point;
use crate::mesh::matching::distance;
use std::sync::Arc;

/// Cells whose values are held at one time.
const CHUNK: usize = 1 << 16;

/// The cells that share a basis function with any of these.
fn neighbourhood(space: &Space, cells: &[usize]) -> Vec<bool> {
    let mut is_wanted = vec![false; space.len()];
    cells.iter().flat_map(|&cell| space.cells.row(cell)).for_each(|&dof| is_wanted[dof as usize] = true);
    space.cells.rows().map(|dofs| dofs.iter().any(|&dof| is_wanted[dof as usize])).collect()
}

/// For each function of a Lagrange space, the mean of each of its cells' `formulas`, which are given by zone. A cell counts
/// for more the nearer its centre is, which on a line is exact for a parabola's slope. With `only`, the answer is good
/// in those cells alone. `bind` completes each form.
pub fn recover(
    domain: &Arc<Domain>,
    space: &Space,
    state: &Bindings,
    only: Option<&[usize]>,
    formulas: impl Fn(usize) -> Vec<Expr> + Sync,
    bind: impl Fn(Form) -> Form + Sync,
) -> Result<Vec<f64>> {
    let order = space.order();
    let width = formulas(domain.patches[0].zone).len();
    if width == 0 {
        return Ok(Vec::new());
    }
    let integrand = Integrand::new(domain, |_, patch: &Patch| {
        let values = formulas(patch.zone);
        let beside = values.iter().any(|value| value.uses(POSITION));
        let rule = if beside { Quadrature::BesideNodes { order } } else { Quadrature::AtNodes { order } };
        patch.is_cell().then(|| bind(Form { values, rule, ..Form::default() }))
    });
    let near = only.map(|cells| neighbourhood(space, cells));
    let is_wanted =
        |item: &&Item| domain.patch(**item).is_cell() && near.as_ref().is_none_or(|near| near[domain.cell(**item)]);
    let items: Vec<Item> = domain.items.iter().filter(is_wanted).copied().collect();
    // For each node of each cell: its weight, then its values times that.
    let weigh = |found: &mut Vec<f64>, item: Item, local: &Local| {
        let points = space.cells.row(domain.cell(item)).iter().map(|&dof| space.points[dof as usize]);
        let count = points.len() as f64;
        let centre: Point =
            points.clone().fold([0.0; 3], |sum, point| std::array::from_fn(|axis| sum[axis] + point[axis] / count));
        for (point, values) in points.zip(local.values.chunks_exact(width)) {
            // A collapsed corner has no gradient.
            if values.iter().all(|value| value.is_finite()) {
                let weight = Some(distance(point, centre).recip()).filter(|weight| weight.is_finite()).unwrap_or(1.0);
                found.push(weight);
                found.extend(values.iter().map(|value| weight * value));
            } else {
                found.resize(found.len() + 1 + width, 0.0);
            }
        }
    };
    let mut sums = vec![0.0; space.len() * width];
    let mut weights = vec![0.0; space.len()];
    for chunk in items.chunks(CHUNK) {
        let blocks = integrand.fold(state, chunk, Vec::new, weigh)?;
        let dofs = chunk.iter().flat_map(|&item| space.cells.row(domain.cell(item)));
        for (&dof, found) in dofs.zip(blocks.iter().flat_map(|block| block.chunks_exact(1 + width))) {
            weights[dof as usize] += found[0];
            sums[dof as usize * width..].iter_mut().zip(&found[1..]).for_each(|(sum, value)| *sum += value);
        }
    }
    for (own, weight) in sums.chunks_exact_mut(width).zip(weights).filter(|pair| pair.1 > 0.0) {
        own.iter_mut().for_each(|sum| *sum /= weight);
    }
    Ok(sums)
}
