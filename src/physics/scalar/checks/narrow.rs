//! Data that are narrower than the cells.

use crate::fem::symbols::{POSITION, TIME};
use crate::fem::{Bindings, Domain, Patch, Quadrature, missed_by_quadrature};
use crate::formula::integrate::panels;
use crate::formula::{Bounder, Coefficient, Expr, Interval};
use crate::mesh::{Mesh, bounds};
use crate::physics::scalar::{Condition, Scalar};
use crate::physics::symbols::U;
use crate::text::show_number;

/// The share of its integral that the cells may miss of a formula.
const MISSED: f64 = 0.02;
/// The run is cut into at most this many spans, which are shortest where a formula varies most over the body.
const MOST_SPANS: usize = 128;
/// The times at which a formula that changes is integrated closely.
const INSTANTS: usize = 5;

/// Values of `u` among them are measured from `level`, so that the zero of `u` does not matter.
fn integrated_formulas(scalar: &Scalar, patch: &Patch, level: f64) -> Vec<Coefficient> {
    let mut formulas = scalar.formulas_on(patch);
    for entry in &scalar.model.boundaries {
        if let Condition::Dirichlet([value, _]) | Condition::Robin { outside: [value, _], .. } = &entry.condition {
            for formula in
                formulas.iter_mut().filter(|formula| formula.origin == value.origin && formula.expr == value.expr)
            {
                formula.expr = &formula.expr - level;
            }
        }
    }
    let lambda = &scalar.material(patch).lambda[0][0];
    // A thin layer that insulates shows in the reciprocal.
    if patch.is_cell() && lambda.expr.bounds(|_| Interval::ANY).low > 0.0 {
        formulas.push(lambda.with(Expr::from(1.0) / &lambda.expr));
    }
    formulas
}

/// The parts of a domain's formulas that vary in space, each with the rule of every patch that integrates it.
fn varying_parts(
    scalar: &Scalar,
    domain: &Domain,
    state: &Bindings,
    rule_of: impl Fn(usize) -> Quadrature,
) -> Vec<(Coefficient, Vec<Option<Quadrature>>)> {
    let patches = &domain.patches;
    let level = if scalar.model.regime.is_harmonic() { 0.0 } else { scalar.space().range(state.coefficients(U)).low };
    let mut parts = Vec::<(Coefficient, Vec<Option<Quadrature>>)>::new();
    for (index, patch) in patches.iter().enumerate().filter(|(_, patch)| patch.is_cell() || patch.face().is_some()) {
        for formula in integrated_formulas(scalar, patch, level) {
            for expr in formula.expr.parts_in(POSITION, &[POSITION, TIME]) {
                let part = formula.with(expr * scalar.model.coordinates.volume());
                let is_same = |known: &Coefficient| known.expr == part.expr && known.origin == part.origin;
                let place = parts.iter().position(|known| is_same(&known.0)).unwrap_or(parts.len());
                if place == parts.len() {
                    parts.push((part, vec![None; patches.len()]));
                }
                parts[place].1[index] = Some(rule_of(index));
            }
        }
    }
    parts
}

/// See [`crate::physics::ErrorEstimator::missed_data`].
pub fn missed_data(scalar: &Scalar, state: &Bindings) -> Vec<(usize, f64)> {
    let equation = &scalar.equation;
    let mut found = Vec::new();
    let of_terms = varying_parts(scalar, equation.domain(), state, |patch| equation.terms[patch][0].rule);
    let of_values =
        varying_parts(scalar, &scalar.constrained, state, |_| Quadrature::Gauss { degree: equation.space().order() });
    for (domain, parts) in [(equation.domain(), of_terms), (&scalar.constrained, of_values)] {
        for (part, rules) in parts {
            let missed = missed_by_quadrature(domain, &part.expr, 0.0, &rules);
            let squares: f64 = missed.items.iter().map(|item| item.1 * item.1).sum();
            // Errors of one sign add up to more than their squares say.
            let scale = squares.max(missed.net().powi(2)) / (squares * missed.gross * missed.gross);
            if scale.is_finite() {
                found.extend(missed.items.iter().map(|&(item, own)| (domain.cell(item), scale * own * own)));
            }
        }
    }
    found
}

/// The times at which a formula varies most over the body, however short they are. Interval bounds find them.
fn active_times(expr: &Expr, mesh: &Mesh, run: Interval) -> Vec<f64> {
    if !expr.uses(TIME) {
        return vec![run.low];
    }
    let [low, high] = bounds(mesh.points.iter().copied());
    let bounder = Bounder::new(expr);
    let time_at = |share: f64| run.low + share * run.width();
    let bounds_over = |shares: Interval| {
        bounder.bounds(|variable| match variable.symbol {
            TIME => Interval { low: time_at(shares.low), high: time_at(shares.high) },
            _ => Interval { low: low[variable.component], high: high[variable.component] },
        })
    };
    let mut spans: Vec<Interval> =
        panels(1, MOST_SPANS, 0.0, |panel| bounds_over(panel[0])).iter().map(|panel| panel[0]).collect();
    spans.sort_by(|a, b| a.low.total_cmp(&b.low));
    let variation = |span: &Interval| bounds_over(Interval::at(span.middle())).width().min(f64::MAX.sqrt());
    // The instants divide the integral of the variation into equal parts, and one more is at its peak.
    let total: f64 = spans.iter().map(|span| span.width() * variation(span)).sum();
    let mut chosen = Vec::new();
    let mut passed = 0.0;
    for span in &spans {
        passed += span.width() * variation(span);
        if passed > total * (chosen.len() as f64 + 0.5) / (INSTANTS - 1) as f64 {
            chosen.push(span);
        }
    }
    chosen.extend(spans.iter().max_by(|a, b| variation(a).total_cmp(&variation(b))));
    chosen.into_iter().map(|span| time_at(span.middle())).collect()
}

pub fn note(scalar: &Scalar, state: &Bindings, times: Interval) -> Option<String> {
    let domain = scalar.equation.domain();
    for (part, rules) in varying_parts(scalar, domain, state, |patch| scalar.equation.terms[patch][0].rule) {
        for time in active_times(&part.expr, domain.mesh(), times) {
            let missed = missed_by_quadrature(domain, &part.expr, time, &rules);
            if missed.net().abs() > MISSED * missed.gross {
                let worst = missed.items.iter().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))?.0;
                let mesh = domain.mesh();
                let percent = show_number(100.0 * missed.net().abs() / missed.gross, 2);
                return Some(format!(
                    "{}: the cells do not resolve it, and get its integral wrong by about {percent}%; it is too narrow or jumps near {}, \
                     so refine there or give it a region of its own",
                    part.origin,
                    mesh.show(mesh.centre(domain.cell(worst)))
                ));
            }
        }
    }
    None
}
