//! The names that results and fields of the scalar equation may use.

use super::{Material, Model};
use crate::fem::calculus::partial;
use crate::fem::symbols::POSITION;
use crate::formula::{Coefficient, Expr};
use crate::physics::symbols::{U_PARTS, U_RATE};
use crate::physics::{Field, Listing, Regime, Signal, Vocabulary};

/// The parts of the time derivative of something linear in the solution.
pub fn rate_of(regime: Regime, [first, second]: [Expr; 2]) -> [Expr; 2] {
    match regime {
        Regime::Steady => Default::default(),
        Regime::Transient => [first.renamed(U_PARTS[0], U_RATE), Expr::default()],
        Regime::Harmonic { omega } => [second * -omega, first * omega],
    }
}

impl Model {
    /// A tensor's one value, if it is a multiple of the identity.
    fn isotropic(&self, tensor: &[[Coefficient; 3]; 3]) -> Option<Expr> {
        let is_as_first = |(row, column): (usize, usize)| match row == column {
            true => tensor[row][column].expr == tensor[0][0].expr,
            false => tensor[row][column].expr.is_zero(),
        };
        let mut places = (0..self.dimension).flat_map(|row| (0..self.dimension).map(move |column| (row, column)));
        places.all(is_as_first).then(|| tensor[0][0].expr.clone())
    }

    /// `u` and its derivatives.
    pub fn names_of_u(&self) -> Vocabulary {
        let mut vocabulary = Vocabulary::default();
        let harmonic = self.regime.is_harmonic();
        let mut define =
            |name: String, signal: Signal| vocabulary.define(name, self.materials.iter().map(|_| Some(signal.clone())));
        let u = U_PARTS.map(Expr::from);
        let value = define("u".into(), Signal::of_parts(u.clone(), harmonic));
        define("u_t".into(), Signal::of_parts(rate_of(self.regime, u.clone()), harmonic));
        for (axis, name) in self.axes().iter().enumerate() {
            define(format!("u_{name}"), Signal::of_parts(u.each_ref().map(|part| partial(part, axis)), harmonic));
        }
        if harmonic {
            let [sin, cos] = u;
            define("u_sin".into(), Signal::steady(sin));
            define("u_cos".into(), Signal::steady(cos));
        }
        vocabulary.field_lines = self.curl_curl.then(|| POSITION.part(0) * &value);
        vocabulary.fields.push(Field::built_in("u", vec![value], false, Listing::OnRequest, ""));
        vocabulary
    }

    pub fn names(&self) -> Vocabulary {
        let mut vocabulary = self.names_of_u();
        let harmonic = self.regime.is_harmonic();
        let mut define = |name: &str, meaning: &dyn Fn(&Material) -> Option<Signal>| {
            vocabulary.define(name, self.materials.iter().map(meaning))
        };
        let steady = |coefficient: &Coefficient| Some(Signal::steady(coefficient.expr.clone()));
        let lambda = |material: &Material| self.isotropic(&material.lambda).map(Signal::steady);
        define("lambda", &|material| if material.has_complex_lambda() { None } else { lambda(material) });
        define("gamma", &|material| if material.gamma_im.expr.is_zero() { steady(&material.gamma) } else { None });
        define("sigma", &|material| steady(&material.sigma));
        define("chi", &|material| steady(&material.chi));
        define("f", &|material| Some(Signal::of_parts(material.source.clone().map(|part| part.expr), harmonic)));
        if harmonic {
            define("lambda_re", &lambda);
            define("lambda_im", &|material| self.isotropic(&material.lambda_im).map(Signal::steady));
            define("gamma_re", &|material| steady(&material.gamma));
            define("gamma_im", &|material| steady(&material.gamma_im));
        }
        let mut components = Vec::new();
        for (axis, name) in self.axes().iter().enumerate() {
            components.push(define(&format!("flux_{name}"), &|material| {
                let parts = self.flux_parts(material, &U_PARTS.map(Expr::from));
                Some(Signal::of_parts(parts.map(|flux| -flux[axis].clone()), harmonic))
            }));
        }
        vocabulary.fields.push(Field::built_in("flux", components, true, Listing::OnRequest, ""));
        vocabulary
    }
}
