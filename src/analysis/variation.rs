//! Errors in `u` are measured against its variation, so that it does not matter where its zero is.

use crate::fem::Basis;
use crate::formula::Interval;
use crate::physics::Equation;
use crate::sparse::{norm, plus_scaled};

/// Values whose size is this many times their range are mostly a level, as temperatures in kelvin are.
const LEVEL_DOMINATES: f64 = 3.0;
/// A variation below this share of the size of `u` is taken for rounding.
const LEAST_VARIATION: f64 = 1e-6;

/// Whether a constant can be added to the solution. An oscillation and a vector have a zero of their own.
pub fn has_arbitrary_zero(equation: &Equation) -> bool {
    !equation.regime.is_harmonic() && equation.space().basis != Basis::Edge
}

/// The middle of a range of values that is far from zero.
pub fn dominant_level(equation: &Equation, range: Interval) -> Option<f64> {
    (has_arbitrary_zero(equation) && range.size() > LEVEL_DOMINATES * range.width()).then(|| range.middle())
}

/// The coefficients of `u - level`.
pub fn less_level(equation: &Equation, u: &[f64], level: f64) -> Vec<f64> {
    plus_scaled(u, -1.0, &equation.space().constant(level))
}

/// The norm of the coefficients of `u`, less its level if that is most of it.
pub fn norm_about_level(equation: &Equation, u: &[f64]) -> f64 {
    if !has_arbitrary_zero(equation) {
        return norm(u);
    }
    match dominant_level(equation, equation.space().range(u)) {
        Some(level) => norm(&less_level(equation, u, level)).max(LEAST_VARIATION * norm(u)),
        None => norm(u),
    }
}
