//! The first guess of a steady problem, from what its data suggest.

use super::{Condition, Scalar};
use crate::error::Result;
use crate::fem::calculus::{self, Vector, partial};
use crate::fem::symbols::{TEST, TRIAL};
use crate::fem::{Bindings, Form, Integrand};
use crate::formula::{Expr, Interval};
use crate::mesh::{bounds, difference, dot};
use crate::physics::{Equation, Guess, Guesses, System};
use crate::solver::{Device, Solver, SolverOptions};

/// The powers of ten among which a level that balances the sources is looked for.
const DECADES: std::ops::RangeInclusive<i32> = -6..=12;
const BISECTIONS: usize = 14;

pub fn from_data<'a>(scalar: &'a Scalar, state: &Bindings) -> Result<Guesses<'a>> {
    let equation = &scalar.equation;
    let lift = scalar.equation.lift(0.0)?.remove(0);
    let fixed = (0..lift.len()).filter(|&dof| equation.constraints().is_fixed(dof) && equation.space().is_value(dof));
    let range = Interval::around(fixed.map(|dof| lift[dof]));
    let mut candidates = Vec::new();
    let mut levels = Vec::new();
    let mut never_balances = false;
    if range.width() > 0.0 {
        candidates.push(Guess {
            description: "a u between the boundary values".to_owned(),
            coefficients: Box::new(move || between_boundary_values(equation, &lift, range)),
        });
    } else if range.width() == 0.0 {
        levels.push(range.low);
    } else {
        let net_source = scalar.net_source_by_level(state)?;
        let outward = |sign: f64| [0.0].into_iter().chain(DECADES.map(move |decade| sign * 10f64.powi(decade)));
        levels.extend(balanced_level(&net_source, outward(1.0))?);
        if levels.is_empty() {
            levels.extend(balanced_level(&net_source, outward(-1.0))?);
        }
        if levels.is_empty() && !scalar.model.has_flow() {
            let nets = Interval::around(outward(1.0).chain(outward(-1.0)).filter_map(|level| net_source(level).ok()));
            never_balances = nets.low > 0.0 || nets.high < 0.0;
        }
    }
    let surroundings = scalar.model.boundaries.iter().find_map(|entry| match &entry.condition {
        Condition::Robin { outside, .. } => outside[0].expr.constant(),
        _ => None,
    });
    // Terms such as radiation have no slope at zero, so 1 is the last resort.
    for level in surroundings.into_iter().chain([0.0, 1.0]) {
        if !levels.contains(&level) {
            levels.push(level);
        }
    }
    candidates.extend(levels.into_iter().map(|level| Guess::uniform(equation, level)));
    Ok(Guesses { candidates, never_balances })
}

/// The first level at which the net source falls through zero as `u` rises, so that the body would settle there.
fn balanced_level(net_source: impl Fn(f64) -> Result<f64>, levels: impl Iterator<Item = f64>) -> Result<Option<f64>> {
    let mut last: Option<(f64, f64)> = None;
    for level in levels {
        let net = net_source(level)?;
        if net == 0.0 {
            return Ok(Some(level));
        }
        if let Some((last_level, last_net)) = last.replace((level, net))
            && net * last_net < 0.0
            && (net - last_net) * (level - last_level) < 0.0
        {
            let mut bracket = Interval::around([last_level, level]);
            for _ in 0..BISECTIONS {
                let middle = bracket.middle();
                if net_source(middle)? > 0.0 { bracket.low = middle } else { bracket.high = middle }
            }
            return Ok(Some(bracket.middle()));
        }
    }
    Ok(None)
}

/// The smoothest function with the Dirichlet values, which stays within their range.
fn between_boundary_values(equation: &Equation, lift: &[f64], range: Interval) -> Result<Vec<f64>> {
    let space = equation.space();
    let mut guess = space.constant(range.middle());
    let from_middle =
        |dof: usize| if equation.constraints().is_fixed(dof) { lift[dof] - guess[dof] } else { lift[dof] };
    let lift: Vec<f64> = (0..lift.len()).map(from_middle).collect();
    let [low, high] = bounds(space.points.iter().copied());
    // A faint pull to the middle of the range settles any piece that has no Dirichlet values.
    let pull = 1e-3 / dot(difference(high, low), difference(high, low));
    let grad = |function| Vector::from_fn(|axis| partial(&Expr::from(function), axis));
    let laplacian = Integrand::new(equation.domain(), |_, patch| {
        let matrices = vec![calculus::dot(&grad(TRIAL), &grad(TEST)) + Expr::from(pull) * TRIAL * TEST];
        patch.is_cell().then(|| Form {
            matrices,
            vectors: vec![Expr::default()],
            ..Form::by_gauss(2 * patch.element.order())
        })
    });
    let system =
        System::new(equation.assembler.assemble(&[&laplacian], &Bindings::default(), &[&lift])?, &equation.structure());
    let mut solver = Solver::new(&SolverOptions { tolerance: 1e-5, device: Device::Cpu, ..Default::default() })?;
    solver.set_matrix(system.matrix, system.structure)?;
    equation.constraints().add(&solver.solve_as_far_as_possible(&system.rhs).0, 1, &mut guess);
    for dof in (0..guess.len()).filter(|&dof| space.is_value(dof)) {
        guess[dof] = guess[dof].clamp(range.low, range.high);
    }
    Ok(guess)
}
