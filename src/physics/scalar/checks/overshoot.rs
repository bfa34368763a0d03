//! Values beyond all the data, which diffusion cannot produce but its discretisation can.

use crate::fem::symbols::{POSITION, TIME};
use crate::formula::{Expr, Interval, Variable};
use crate::mesh::bounds;
use crate::physics::Regime;
use crate::physics::scalar::{Condition, Material, Scalar};
use crate::physics::symbols::U;
use crate::text::show_number;

/// The share of the solution's range by which it may pass the data.
const TOLERATED: f64 = 0.01;
/// Less than this share of its size may be rounding.
const NOISE: f64 = 1e-10;

pub struct Ranges {
    /// Of the initial and Dirichlet values.
    data: Interval,
    solution: Interval,
}

impl Default for Ranges {
    fn default() -> Self {
        Self { data: Interval::EMPTY, solution: Interval::EMPTY }
    }
}

impl Ranges {
    pub fn add_initial(&mut self, scalar: &Scalar, u: &[f64]) {
        self.add(scalar, u);
        self.data = self.solution;
    }

    pub fn add(&mut self, scalar: &Scalar, u: &[f64]) {
        for dof in (0..u.len()).filter(|&dof| scalar.space().is_value(dof)) {
            self.solution = self.solution.joined(Interval::at(u[dof]));
            if scalar.equation.constraints().is_fixed(dof) {
                self.data = self.data.joined(Interval::at(u[dof]));
            }
        }
    }

    pub fn note(&self, scalar: &Scalar, times: Interval) -> Option<String> {
        let model = &scalar.model;
        let has_g = model.materials.iter().any(Material::has_g);
        let oscillates =
            matches!(model.regime, Regime::Harmonic { .. }) || (model.regime == Regime::Transient && model.has_chi());
        let is_tied = !scalar.equation.constraints().is_plain();
        if oscillates || !model.reports_fluxes || has_g || is_tied || model.curl_curl || model.manufactured {
            return None;
        }
        let margin = (TOLERATED * self.solution.width()).max(NOISE * self.solution.size());
        // If nothing pushes u that way even a margin short of its extreme, the extreme is the scheme's.
        let low = self.solution.low + margin;
        let high = self.solution.high - margin;
        let is_spurious = |level: f64, sign: f64| {
            inflows_at(scalar, level, times)
                .is_some_and(|inflow| if sign < 0.0 { inflow.low >= 0.0 } else { inflow.high <= 0.0 })
        };
        // Only some of the steps are seen, and Dirichlet data may have peaked between them.
        let changing =
            scalar.equation.prescribed.iter().map(|data| &data.value[0].expr).filter(|value| value.uses(TIME));
        let data = changing.fold(self.data, |data, value| data.joined(value.bounds(bounds_of(scalar, 0.0, times))));
        let (verb, extreme, side) = if low < data.low && is_spurious(low, -1.0) {
            ("falls", self.solution.low, "below")
        } else if high > data.high && is_spurious(high, 1.0) {
            ("rises", self.solution.high, "above")
        } else {
            return None;
        };
        // A value far from zero needs more digits to show that it is beyond the data.
        let digits = 5 + (self.solution.size() / self.solution.width()).log10().clamp(0.0, 10.0) as usize;
        let remedy = match model.regime {
            Regime::Transient if model.scheme.lumped => {
                "use scheme = \"backward-euler\", or cells without obtuse angles"
            }
            Regime::Transient => {
                "refine where u changes fastest, or use linear elements with `discretization.mass = \"lumped\"` and a scheme that damps"
            }
            _ => "refine where u changes fastest",
        };
        Some(format!(
            "u {verb} to {}, {side} anything that the data can cause, since a layer is thinner than the cells; {remedy}",
            show_number(extreme, digits)
        ))
    }
}

/// Bounds on each variable over the mesh and the run, where `u` has this level.
fn bounds_of(scalar: &Scalar, level: f64, times: Interval) -> impl Fn(Variable) -> Interval + Copy {
    let [low, high] = bounds(scalar.space().points.iter().copied());
    move |variable: Variable| match variable.symbol {
        TIME => times,
        POSITION => Interval { low: low[variable.component], high: high[variable.component] },
        U if variable.component == 0 => Interval::at(level),
        _ => Interval::ANY,
    }
}

/// Bounds on every source and boundary inflow where `u` has this level. `None` if nothing holds `u` to the data.
fn inflows_at(scalar: &Scalar, level: f64, times: Interval) -> Option<Interval> {
    let model = &scalar.model;
    let u = Expr::from(level);
    let mut inflows: Vec<Expr> = model.point_sources.iter().map(|source| source.value[0].expr.clone()).collect();
    inflows.extend(model.materials.iter().map(|material| &material.source[0].expr - &material.gamma.expr * &u));
    inflows.extend(model.floating.iter().map(|conductor| conductor.inflow[0].expr.clone()));
    let mut is_held = model.regime == Regime::Transient;
    for entry in &model.boundaries {
        is_held |= matches!(entry.condition, Condition::Dirichlet(_) | Condition::Robin { .. });
        match &entry.condition {
            Condition::Dirichlet(_) | Condition::Floating(_) => {}
            Condition::Neumann(flux) => inflows.push(flux[0].expr.clone()),
            Condition::Robin { beta, outside, inflow, .. } => {
                inflows.push(&beta.expr * (&outside[0].expr - &u) + &inflow[0].expr)
            }
        }
    }
    let input = bounds_of(scalar, level, times);
    // With a negative gamma, u feeds itself.
    let feeds_itself = model
        .materials
        .iter()
        .any(|material| (material.source[0].expr.derivative(U) - &material.gamma.expr).bounds(input).high > 0.0);
    (is_held && !feeds_itself)
        .then(|| inflows.iter().fold(Interval::EMPTY, |all, inflow| all.joined(inflow.bounds(input))))
}
