//! Data that are narrower than the cells.

use crate::fem::symbols::{POSITION, TIME};
use crate::fem::{Domain, Patch, Quadrature, missed_by_quadrature};
use crate::formula::{Coefficient, Expr, Interval};
use crate::physics::scalar::Scalar;
use crate::text::show_number;

/// The share of its integral that the cells may miss of a formula.
const MISSED: f64 = 0.02;
/// Where in the run's time a formula that moves is looked at.
const TIME_SHARES: [f64; 3] = [0.13, 0.52, 0.91];

fn integrated_formulas(scalar: &Scalar, patch: &Patch) -> Vec<Coefficient> {
    let mut formulas = scalar.formulas_on(patch);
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
    rule_of: impl Fn(usize) -> Quadrature,
) -> Vec<(Coefficient, Vec<Option<Quadrature>>)> {
    let patches = &domain.patches;
    let mut parts = Vec::<(Coefficient, Vec<Option<Quadrature>>)>::new();
    for (index, patch) in patches.iter().enumerate().filter(|(_, patch)| patch.is_cell() || patch.face().is_some()) {
        for formula in integrated_formulas(scalar, patch) {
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

/// The cells that miss some of a steady problem's data, each with its part of the square of the share that is missed.
pub fn missed_data(scalar: &Scalar) -> Vec<(usize, f64)> {
    let equation = &scalar.equation;
    let mut found = Vec::new();
    let of_terms = varying_parts(scalar, equation.domain(), |patch| equation.terms[patch][0].rule);
    let of_values = varying_parts(scalar, &scalar.held, |_| Quadrature::Gauss { degree: equation.space().order() });
    for (domain, parts) in [(equation.domain(), of_terms), (&scalar.held, of_values)] {
        for (part, rules) in parts {
            let missed = missed_by_quadrature(domain, &part.expr, 0.0, &rules);
            let squares: f64 = missed.items.iter().map(|item| item.1 * item.1).sum();
            // Errors of one sign add up to more than their squares say.
            let scale = squares.max(missed.net().powi(2)) / (squares * missed.gross * missed.gross);
            found.extend(
                missed
                    .items
                    .iter()
                    .filter(|_| scale.is_finite())
                    .map(|&(item, own)| (domain.cell(item), scale * own * own)),
            );
        }
    }
    found
}

pub fn note(scalar: &Scalar, times: Interval) -> Option<String> {
    let domain = scalar.equation.domain();
    for (part, rules) in varying_parts(scalar, domain, |patch| scalar.equation.terms[patch][0].rule) {
        let looks = if part.expr.uses(TIME) { TIME_SHARES.len() } else { 1 };
        for share in &TIME_SHARES[..looks] {
            let missed = missed_by_quadrature(domain, &part.expr, times.low + share * times.width(), &rules);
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
