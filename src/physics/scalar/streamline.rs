//! Streamline-upwind Petrov-Galerkin: each cell's residual is tested with the derivative along the flow too.

use super::{Material, Model};
use crate::fem::Patch;
use crate::fem::calculus::{Vector, dot};
use crate::fem::symbols::{INVERSE_JACOBIAN, TEST, component};
use crate::formula::{Expr, Unary};
use crate::mesh::Mesh;

/// The square of the speed over the cell's length along the flow, whichever way the cell's vertices are numbered.
fn squared_crossing_rate(model: &Model, material: &Material, patch: &Patch) -> Expr {
    let along = |reference: usize| {
        let gradient = |axis: usize| match axis < model.dimension {
            true => INVERSE_JACOBIAN.part(3 * reference + axis) * model.coordinates.gradient_factor(axis),
            false => Expr::default(),
        };
        dot(&material.flow(), &Vector::from_fn(gradient))
    };
    // A simplex has one barycentric coordinate more than it has axes.
    let of_simplex = |axes: std::ops::Range<usize>| {
        let last: Expr = axes.clone().map(along).sum();
        (axes.map(|axis| along(axis).power(2.0)).sum::<Expr>() + last.power(2.0)) * 0.5
    };
    patch.element.shape().factor_axes().map(of_simplex).sum()
}

/// What is added to the test function. Its time scale is Shakib's blend of those of convection, diffusion and decay, on
/// the distance between nodes. It leaves the time step out, so that a steady state does not depend on that.
pub fn upwind_test(model: &Model, material: &Material, patch: &Patch) -> Expr {
    let flow = material.flow();
    let order = patch.element.order() as f64;
    let rate = squared_crossing_rate(model, material, patch) * (order * order);
    let lambda_over_speed = dot(&(&material.lambda_tensor() * flow.clone()), &flow) / dot(&flow, &flow).power(2.0);
    let diffusion = &rate * lambda_over_speed * 12.0;
    let time_scale =
        Expr::from(1.0) / (rate * 4.0 + diffusion.power(2.0) + material.gamma.expr.power(2.0)).unary(Unary::Sqrt);
    time_scale.unary(Unary::FiniteOrZero) * dot(&flow, &model.grad(&TEST.into()))
}

/// For linear functions, which have none. That spares their cost.
pub fn without_second_partials(expr: &Expr) -> Expr {
    expr.replace(|variable| {
        let is_second = (component::SECOND_PARTIALS..component::PARTNER).contains(&variable.component);
        (variable.symbol.is_function && is_second).then(Expr::default)
    })
}

/// The second-order term within one cell.
pub fn diffusion_in_cell(model: &Model, mesh: &Mesh, patch: &Patch, flux: &Vector) -> Expr {
    let is_linear = patch.element.order() == 1 && patch.element.shape().is_simplex() && mesh.order == 1;
    if is_linear { without_second_partials(&model.diffusion(flux)) } else { model.diffusion(flux) }
}
