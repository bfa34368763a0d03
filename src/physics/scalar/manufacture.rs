//! The source and boundary data for which `exact` is the solution, derived symbolically.

use super::{Condition, Material, Model, Placement};
use crate::fem::calculus::dot;
use crate::fem::symbols::TIME;
use crate::formula::{Coefficient, Expr};
use crate::physics::symbols::U;
use crate::physics::{Pair, Regime};

fn exact_of(material: &Material) -> Pair {
    material.exact.clone().unwrap_or_default()
}

fn exact_parts(material: &Material) -> [Expr; 2] {
    exact_of(material).map(|part| part.expr)
}

/// Puts the exact solution in place of `u`.
fn on_exact(expr: &Expr, material: &Material) -> Expr {
    expr.with_function(U, &exact_of(material)[0].expr)
}

/// Data that equal `wanted` on the exact solution, and still depend on `u` as the given data do.
fn matched(given: &Pair, material: &Material, wanted: impl Fn(usize, &Expr) -> Expr) -> Pair {
    let exact = exact_of(material);
    std::array::from_fn(|part| {
        let given = &given[part].expr;
        let varying = if given.uses(U) { given - on_exact(given, material) } else { Expr::default() };
        let origin = format!("{}, and the data derived from it", exact[part].origin).into();
        Coefficient { expr: on_exact(&wanted(part, &exact[part].expr), material) + varying, origin }
    })
}

impl Model {
    /// Replaces each material's source. Every material must have `exact`.
    pub fn manufacture(&mut self) {
        let source =
            |material: &Material| matched(&material.source, material, |part, u| self.left_side(material, part, u));
        let sources: Vec<Pair> = self.materials.iter().map(source).collect();
        self.materials.iter_mut().zip(sources).for_each(|(material, source)| material.source = source);
        self.manufactured = true;
    }

    fn left_side(&self, material: &Material, part: usize, u: &Expr) -> Expr {
        let (rate, acceleration) = match self.regime {
            Regime::Steady => Default::default(),
            Regime::Transient => (u.derivative(TIME), u.derivative(TIME).derivative(TIME)),
            Regime::Harmonic { omega } => {
                (&exact_of(material)[1 - part].expr * if part == 0 { -omega } else { omega }, u * -(omega * omega))
            }
        };
        let exact = exact_parts(material);
        self.diffusion(&self.flux_parts(material, &exact)[part].map(|part| on_exact(part, material)))
            + &material.gamma_im.expr * &exact[1 - part] * if part == 0 { -1.0 } else { 1.0 }
            + dot(&material.flow(), &self.grad(u))
            + &material.gamma.expr * u
            + &material.sigma.expr * rate
            + &material.chi.expr * acceleration
    }

    pub(super) fn exact_normal_flux(&self, material: &Material, part: usize) -> Expr {
        on_exact(&self.normal_flux(material, &exact_parts(material))[part], material)
    }

    /// An entry's condition where it borders a material.
    pub(super) fn condition(&self, entry: usize, material: &Material, placement: Placement) -> Condition {
        // Inside the body, what leaves one side enters the other.
        let flux = |part: usize| match placement {
            Placement::Plain => self.exact_normal_flux(material, part),
            _ => Expr::default(),
        };
        match &self.boundaries[entry].condition {
            given if placement == Placement::BehindContact => given.with_normal_reversed(),
            given if !self.manufactured => given.clone(),
            Condition::Dirichlet(_) => Condition::Dirichlet(exact_of(material)),
            Condition::Neumann(given) => Condition::Neumann(matched(given, material, |part, _| flux(part))),
            Condition::Robin { beta, rate, outside, inflow } => Condition::Robin {
                beta: beta.clone(),
                rate: rate.clone(),
                outside: matched(outside, material, |_, u| u.clone()),
                inflow: matched(inflow, material, |part, _| flux(part)),
            },
            floating @ Condition::Floating(_) => floating.clone(),
        }
    }
}
