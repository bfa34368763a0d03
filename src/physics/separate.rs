//! A transient load as a sum of fixed shapes, each times a function of time.

use super::{Equation, Terms};
use crate::error::Result;
use crate::fem::symbols::{POSITION, TIME};
use crate::fem::{Bindings, Integrand};
use crate::formula::{Expr, Symbol};

const AMOUNT: Symbol = Symbol::number("amount");
/// Each shape costs a vector and a pass over it in every step, so integrals beyond these are assembled anew.
const MOST_SHAPES: usize = 12;

pub struct SeparatedLoads {
    /// Functions of time alone. The first is 1.
    pub amounts: Vec<Expr>,
    /// Over the unknowns.
    pub shapes: Vec<Vec<f64>>,
    /// What has no such form, as a source that moves.
    pub rest: Integrand,
}

/// A formula with `AMOUNT` in place of its functions of time, if it is linear in them.
fn linear_in_amounts(expr: &Expr, amounts: &[Expr]) -> Option<Expr> {
    let replaced = expr.with_parts_replaced(&amounts[1..], |index| AMOUNT.part(index + 1));
    let degree = replaced.degree(|variable| usize::from(variable.symbol == AMOUNT))?;
    (degree <= 1 && !replaced.uses(TIME)).then_some(replaced)
}

impl Equation {
    /// `state` is that of any time in the run.
    pub fn separated_loads(&self, state: &Bindings) -> Result<SeparatedLoads> {
        let mut amounts = vec![Expr::from(1.0)];
        for load in self.terms.iter().flatten().map(|terms| &terms.load[0]) {
            let mut more = amounts.clone();
            more.extend(load.parts_in(TIME, &[TIME]).into_iter().filter(|part| !amounts.contains(part)));
            if more.len() <= MOST_SHAPES && linear_in_amounts(load, &more).is_some() {
                amounts = more;
            }
        }
        let separated = |terms: &Terms| {
            let load = linear_in_amounts(&terms.load[0], &amounts)?;
            (!self.changes_in_time(|symbol| load.uses(symbol))).then_some(load)
        };
        let of_shapes = self.integrand(|terms| {
            let load = separated(terms).unwrap_or_default();
            let steady = load.replace(|variable| (variable.symbol == AMOUNT).then(Expr::default));
            let vectors =
                [steady].into_iter().chain((1..amounts.len()).map(|index| load.derivative(AMOUNT.at(index)))).collect();
            // Data need have no value at the very start.
            let checks: Vec<_> =
                terms.load_checks.iter().filter(|check| !check.value.expr.uses(TIME)).cloned().collect();
            terms.form(Vec::new(), vectors, &[&checks])
        });
        let all = self.assembler.assemble(&[&of_shapes], state, &[])?.vectors;
        let mut shapes: Vec<Vec<f64>> =
            (0..amounts.len()).map(|own| all.iter().skip(own).step_by(amounts.len()).copied().collect()).collect();
        let rest = self.integrand_on(|_, terms| {
            separated(terms)
                .is_none()
                .then(|| terms.form(Vec::new(), vec![terms.load[0].clone()], &[&terms.load_checks]))
        });
        for load in &self.nodal_loads {
            let amount = load.value[0]
                .expr
                .replace(|variable| (variable.symbol == POSITION).then(|| load.at[variable.component].into()));
            let (amount, factor) = match amount.constant().filter(|factor| factor.is_finite()) {
                Some(factor) => (1.0.into(), factor),
                None => (amount, 1.0),
            };
            let place = amounts.iter().position(|known| *known == amount).unwrap_or(amounts.len());
            if place == amounts.len() {
                amounts.push(amount);
                shapes.push(vec![0.0; self.constraints().count()]);
            }
            load.shares
                .iter()
                .for_each(|&(dof, share)| self.constraints().add_load(dof, factor * share, 1, &mut shapes[place]));
        }
        Ok(SeparatedLoads { amounts, shapes, rest })
    }
}
