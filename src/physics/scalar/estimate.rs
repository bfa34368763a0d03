//! Each cell's share of the error in the energy norm.
//!
//! It is the larger of two estimates. The recovered gradient sees what jumps between cells, and is not misled by a
//! material's kink. The cell's own residual sees what elements of even order, or a lone cell, hide from that.

use super::checks::missed_data;
use super::{Material, Scalar};
use crate::error::Result;
use crate::fem::calculus::{Vector, dot, partial};
use crate::fem::symbols::{INVERSE_JACOBIAN, TEST, component};
use crate::fem::{Bindings, Form, Integrand, Patch, Space, gauss_degree, recover};
use crate::formula::{Binary, Expr, Symbol, Unary};
use crate::mesh::bounds;
use crate::mesh::matching::distance;
use crate::physics::symbols::U_PARTS;
use crate::physics::{ErrorEstimator, Regime, Terms};
use std::sync::Arc;

/// Numbered by part and axis.
const RECOVERED: Symbol = Symbol::function("recovered slope");
/// A solution that varies by less than this share of its size is flat, and what it has of a gradient is rounding.
const FLAT: f64 = 1e-9;
/// The same for a harmonic solution, whose solver's error is a share of its size and not of its variation.
const FLAT_IF_HARMONIC: f64 = 1e-5;

impl Scalar {
    fn slopes(&self) -> Vec<Vector> {
        U_PARTS[..self.equation.parts()].iter().map(|&part| self.model.slope(&part.into())).collect()
    }

    /// The square of a slope in the energy norm.
    fn energy_of(&self, material: &Material, slope: &Vector) -> Expr {
        let [real, imaginary] = [material.lambda_tensor(), material.lambda_im_tensor()]
            .map(|lambda| dot(&(&lambda * slope.clone()), slope));
        if imaginary.is_zero() { real } else { real + imaginary.unary(Unary::Abs) }
    }

    fn reaction_size(&self, material: &Material) -> Expr {
        let omega = if let Regime::Harmonic { omega } = self.model.regime { omega } else { 0.0 };
        let parts = [
            &material.gamma.expr - &material.chi.expr * (omega * omega),
            &material.gamma_im.expr + &material.sigma.expr * omega,
        ];
        parts.iter().map(|part| part.unary(Unary::Abs)).sum()
    }

    /// The squared error that the equation's residual inside a cell stands for, with the volume element. On a line it is
    /// exact for the leading term of the error.
    fn residual_error(&self, patch: &Patch, terms: &Terms) -> Expr {
        let model = &self.model;
        let material = self.material(patch);
        let order = patch.element.order() as f64;
        if material.floating.is_some() {
            return Expr::default();
        }
        let is_linear = order == 1.0 && self.equation.mesh().order == 1 && !self.space().interpolates_flux;
        let strong = |weak: &Expr| {
            let by_parts: Expr = (0..model.dimension)
                .map(|axis| partial(&weak.derivative(TEST.at(component::PARTIALS + axis)), axis))
                .sum();
            let residual = weak.derivative(TEST) - by_parts;
            if is_linear { super::streamline::without_second_partials(&residual) } else { residual }
        };
        let squares: Expr = terms.residual(model.regime, U_PARTS).iter().map(|weak| strong(weak).power(2.0)).sum();
        let gradient = |reference: usize| {
            Vector::from_fn(|axis| {
                INVERSE_JACOBIAN.part(3 * reference + axis)
                    * model.coordinates.gradient_factor(axis)
                    * f64::from(axis < model.dimension)
            })
        };
        let barycentric = (0..model.dimension)
            .map(gradient)
            .chain([(0..model.dimension).map(gradient).fold(Vector::default(), |sum, one| sum + one)]);
        let mut diffusion = Expr::default();
        let mut convection = Expr::default();
        for gradient in barycentric {
            diffusion = diffusion + self.energy_of(material, &gradient) * (order * (order + 1.0) * (2.0 * order + 1.0));
            convection = convection + dot(&material.flow(), &gradient).unary(Unary::Abs) * order;
        }
        (squares / (model.coordinates.volume() * (diffusion + convection + self.reaction_size(material))))
            .unary(Unary::FiniteOrZero)
    }

    /// The level from which the energy norm measures `u`: its mean, weighted by the reaction. So the zero of `u` does not
    /// matter. An oscillation and a vector potential have a zero of their own.
    fn level(&self, state: &Bindings) -> Result<f64> {
        if self.model.regime.is_harmonic() || self.model.curl_curl {
            return Ok(0.0);
        }
        let form = |_, patch: &Patch| {
            let weight = self.reaction_size(self.material(patch)) * self.model.coordinates.volume();
            let totals = vec![&weight * U_PARTS[0], weight];
            patch
                .is_cell()
                .then(|| Form { totals, ..Form::by_gauss(gauss_degree(self.equation.mesh(), patch.element)) })
        };
        let totals = Integrand::new(self.equation.domain(), form).totals(state)?;
        Ok(if totals[1] > 0.0 { totals[0] / totals[1] } else { 0.0 })
    }
}

impl ErrorEstimator for Scalar {
    fn missed_data(&self, state: &Bindings) -> Vec<(usize, f64)> {
        missed_data(self, state)
    }

    fn squared_errors(&self, state: &Bindings, recovery: &Arc<Space>) -> Result<Vec<f64>> {
        let equation = &self.equation;
        let dimension = self.model.dimension;
        let slopes = self.slopes();
        let domain = equation.domain();
        let width = slopes.len() * dimension;
        let formulas = |_| slopes.iter().flat_map(|slope| slope.0[..dimension].to_vec()).collect();
        let nodal = recover(domain, recovery, state, None, formulas, |form| form)?;
        let columns: Vec<Vec<f64>> =
            (0..width).map(|column| nodal.iter().skip(column).step_by(width).copied().collect()).collect();
        let state = columns
            .iter()
            .enumerate()
            .fold(state.clone(), |state, (number, column)| state.with(RECOVERED.numbered(number), column));

        let [low, high] = bounds(equation.mesh().points.iter().copied());
        let terms = self.plain_terms();
        let level = self.level(&state)?;
        let flat = if self.model.regime.is_harmonic() { FLAT_IF_HARMONIC } else { FLAT };
        let form = |number: usize, patch: &Patch| {
            let material = self.material(patch);
            let mut sums = [(); 2].map(|()| Expr::default());
            for (part, slope) in slopes.iter().enumerate() {
                let u = Expr::from(U_PARTS[part]);
                let recovered = Vector::from_fn(|axis| {
                    Expr::from(RECOVERED.numbered(part * dimension + axis)) * f64::from(axis < dimension)
                });
                let noise = Vector([&u * (flat / distance(low, high)), Expr::default(), Expr::default()]);
                sums[0] = &sums[0] + self.energy_of(material, &(recovered - slope.clone()));
                sums[1] = &sums[1]
                    + self.energy_of(material, slope).binary(Binary::Max, self.energy_of(material, &noise))
                    + self.reaction_size(material) * (&u - level).power(2.0);
            }
            let [by_recovery, energy] = sums.map(|sum| sum * self.model.coordinates.volume());
            let spaces = (0..width).map(|column| (RECOVERED.numbered(column), recovery.clone())).collect();
            patch.is_cell().then(|| {
                let totals = vec![by_recovery, self.residual_error(patch, &terms[number]), energy];
                equation.bind(Form { totals, spaces, ..Form::by_gauss(gauss_degree(equation.mesh(), patch.element)) })
            })
        };
        let found = Integrand::new(domain, form).collect(&state, &domain.items, |found, _, local| {
            found.push([local.totals[0].max(local.totals[1]), local.totals[2]]);
        })?;
        let [error, energy] = [0, 1].map(|column| found.iter().map(|own| own[column]).sum::<f64>());
        let mut errors: Vec<f64> = found.iter().map(|own| own[0] / energy.max(error).max(f64::MIN_POSITIVE)).collect();
        for (cell, squared_share) in missed_data(self, &state) {
            errors[cell] += squared_share;
        }
        Ok(errors)
    }
}
