//! Norms and errors of the solution, and what is taken cell by cell.

use super::Scalar;
use crate::error::Result;
use crate::fem::calculus::dot;
use crate::fem::symbols::{POSITION, TEST};
use crate::fem::{Bindings, Errors, Form, Integrand, Item, Local, Norms, Patch, Site, integral_and_norms};
use crate::formula::{Coefficient, Expr, Unary};
use crate::physics::symbols::U_PARTS;

impl Scalar {
    /// The integral of each part, and the norms.
    pub(super) fn integral_and_norms(&self, parts: &[Vec<f64>]) -> Result<(Vec<f64>, Norms)> {
        integral_and_norms(self.equation.domain(), self.model.coordinates, parts, 0.0, |_| None)
    }

    /// The integral of each part less `exact`, and the norms of that.
    pub(super) fn against_exact(&self, parts: &[Vec<f64>], time: f64) -> Result<(Vec<f64>, Norms)> {
        let exact = |zone: usize| self.model.materials[zone].exact.clone();
        integral_and_norms(self.equation.domain(), self.model.coordinates, parts, time, exact)
    }

    /// The coefficients that `interpolate` makes of each part of `exact`, which every material must have.
    pub(super) fn exact_coefficients(
        &self,
        interpolate: impl Fn(&Coefficient, &[Site]) -> Result<Vec<f64>>,
    ) -> Result<Vec<Vec<f64>>> {
        let mut parts = vec![vec![0.0; self.space().len()]; self.equation.parts()];
        for (zone, material) in (0..).zip(&self.model.materials) {
            let sites = self.space().sites_in_zone(zone);
            for (part, formula) in parts.iter_mut().zip(material.exact.iter().flatten()) {
                sites
                    .iter()
                    .zip(interpolate(formula, &sites)?)
                    .for_each(|(site, value)| part[site.dof as usize] = value);
            }
        }
        Ok(parts)
    }

    pub(super) fn errors(&self, parts: &[Vec<f64>], time: f64) -> Result<Option<Errors>> {
        if self.model.materials.iter().any(|material| material.exact.is_none()) {
            return Ok(None);
        }
        let exact =
            self.exact_coefficients(|formula, sites| Ok(self.space().coefficients(&formula.expr, sites, time)))?;
        Ok(Some(Errors::new(self.space(), self.against_exact(parts, time)?.1, parts, &exact)))
    }

    /// Each cell's mean of `-lambda grad u`: three physical components for each part.
    pub(super) fn mean_fluxes(&self, state: &Bindings) -> Result<Vec<f64>> {
        let form = |_, patch: &Patch| {
            let mut totals = vec![1.0.into()];
            let fluxes = self.model.flux_parts(self.material(patch), &U_PARTS.map(Expr::from));
            for flux in fluxes.into_iter().take(self.equation.parts()) {
                totals.extend(flux.0.map(|component| (-component).unary(Unary::FiniteOrZero)));
            }
            patch
                .is_cell()
                .then(|| self.equation.bind(Form { totals, ..Form::by_gauss(2 * patch.element.order() - 1) }))
        };
        let domain = self.equation.domain();
        Integrand::new(domain, form).collect(state, &domain.items, |means, _, local| {
            means.extend(local.totals[1..].iter().map(|total| total / local.totals[0]));
        })
    }

    /// Each cell's zone, told apart further by the tests of position in its lambda, which may jump at them.
    pub(super) fn classes_of_cells(&self) -> Vec<u32> {
        let mesh = self.equation.mesh();
        let lambdas = self.model.materials.iter().flat_map(|material| material.lambda.iter().flatten());
        let mut tests: Vec<Expr> = Vec::new();
        for test in lambdas.flat_map(|entry| entry.expr.comparisons_in(POSITION)) {
            if !tests.contains(&test) {
                tests.push(test);
            }
        }
        let mut classes = mesh.zones.clone();
        if tests.is_empty() {
            return classes;
        }
        let centres: Vec<_> = (0..classes.len()).map(|cell| mesh.centre(cell)).collect();
        for test in tests {
            let outcomes = test.evaluate(centres.len(), |cell, variable| centres[cell][variable.component]);
            let mut numbers = rustc_hash::FxHashMap::default();
            for (cell, (class, outcome)) in classes.iter_mut().zip(outcomes).enumerate() {
                let lambda = &self.model.materials[mesh.zones[cell] as usize].lambda;
                let applies = lambda.iter().flatten().any(|entry| entry.expr.uses(POSITION));
                let next = numbers.len() as u32;
                *class = *numbers.entry((*class, applies && outcome != 0.0)).or_insert(next);
            }
        }
        classes
    }

    /// The largest cell Peclet number `|v| h / (2 lambda)`, with `h` and `lambda` along the flow. Above 1, Galerkin's
    /// solution may oscillate.
    pub(super) fn peclet_number(&self, state: &Bindings) -> Result<f64> {
        let form = |_, patch: &Patch| {
            let material = self.material(patch);
            let velocity = self.material(patch).flow();
            let spread = dot(&(&material.lambda_tensor() * velocity.clone()), &velocity);
            // The basis functions' slopes along the flow add up to `2 |v| / h`.
            let vectors = vec![dot(&velocity, &self.model.grad(&TEST.into()))];
            let totals = vec![dot(&velocity, &velocity).power(2.0) / spread];
            (patch.is_cell() && !velocity.is_zero())
                .then(|| self.equation.bind(Form { vectors, totals, ..Form::by_gauss(1) }))
        };
        let raise = |most: &mut f64, _: Item, local: &Local| {
            *most = most.max(local.totals[0] / local.vectors.iter().map(|slope| slope.abs()).sum::<f64>());
        };
        let domain = self.equation.domain();
        Ok(Integrand::new(domain, form).fold(state, &domain.items, || 0.0, raise)?.into_iter().fold(0.0, f64::max))
    }
}
