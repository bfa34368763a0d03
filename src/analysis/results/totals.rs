//! Integrals, means and extremes of formulas over regions or boundaries, and formulas of those.

use super::extremes::Extreme;
use super::period::{Expanded, PHASE};
use super::sides::{self, Side};
use super::{PhysicalTotals, Requests};
use crate::analysis::Prepared;
use crate::analysis::report::Figure;
use crate::error::{Result, refuse};
use crate::fem::symbols::TIME;
use crate::fem::{Domain, Form, Integrand, Patch, State, gauss_degree};
use crate::formula::{Coefficient, Expr, Symbol};
use crate::physics::{Boundaries, Discretised, Equation, Vocabulary};

/// Three components for each result: its value or mean, and its sin and cos parts.
pub const RESULT: Symbol = Symbol::number("result");

/// Two components for each of the physics' own totals: its value, or its sin and cos parts.
pub const PHYSICAL: Symbol = Symbol::number("physical total");

/// Beyond that of two basis functions, for whatever else a user's formula holds.
const EXTRA_DEGREE: usize = 3;
#[derive(Clone, Copy, PartialEq)]
pub enum Reduction {
    Integral,
    Mean,
    Min,
    Max,
}

pub enum Over {
    /// Whether each zone is among them.
    Zones(Vec<bool>),
    Boundaries(Boundaries),
}

pub enum Definition {
    Reduced(Reduction, Over),
    /// A formula of time and of results that are reduced.
    Value,
}

pub struct Request {
    pub name: String,
    pub formula: Coefficient,
    pub definition: Definition,
}

/// The results, compiled for one mesh.
pub struct CompiledResults<'a> {
    requests: &'a [Request],
    /// For each that is reduced.
    integrands: Vec<Option<Compiled>>,
    harmonic: bool,
    pub physical: PhysicalTotals,
}

/// The integrals of a formula's mean, of its sin and cos parts, and of 1.
pub(super) fn integral_form(
    vocabulary: &Vocabulary,
    equation: &Equation,
    formula: &Expr,
    patch: &Patch,
    extra_degree: usize,
) -> Form {
    let coordinates = equation.coordinates;
    let measure =
        if patch.is_cell() { coordinates.volume() } else { coordinates.area() } * vocabulary.depth.unwrap_or(1.0);
    let parts = Expanded::new(formula, |name| vocabulary.meaning(name, patch.zone)).harmonics();
    let totals = parts.parts().into_iter().chain([&Expr::from(1.0)]).map(|part| part * &measure).collect();
    equation.bind(Form { totals, ..Form::by_gauss(gauss_degree(equation.mesh(), patch.element) + extra_degree) })
}

/// A result that is reduced over cells or facets.
enum Compiled {
    /// Its totals are those of [`integral_form`].
    Integral { integrand: Integrand, is_mean: bool },
    /// The highest value of the formula times this sign.
    Extreme { extreme: Extreme, sign: f64 },
}

fn compile(
    requests: &Requests,
    physics: &dyn Discretised,
    formula: &Coefficient,
    reduction: Reduction,
    over: &Over,
) -> Result<Compiled> {
    let equation = physics.equation();
    let vocabulary = &requests.vocabulary;
    let domain = match over {
        Over::Zones(zones) => Domain::of_zones(equation.space(), |zone| zones[zone]),
        Over::Boundaries(boundaries) => sides::on_both_sides(equation.space(), &physics.facets_of(boundaries)?),
    };
    if domain.items.is_empty() {
        refuse!("{}: no cell is left in the regions that it is taken over; name others in `over`", formula.origin);
    }
    domain.patches.iter().try_for_each(|patch| vocabulary.check_defined(&formula.expr, &formula.origin, patch.zone))?;
    if let Reduction::Integral | Reduction::Mean = reduction {
        let integrand = Integrand::new(&domain, |_, patch| {
            let side = Side::of(patch);
            let mut form = integral_form(vocabulary, equation, &formula.expr, patch, EXTRA_DEGREE);
            form.totals = form.totals.iter().map(|total| side.reading(total) * side.share()).collect();
            Some(form)
        });
        return Ok(Compiled::Integral { integrand, is_mean: reduction == Reduction::Mean });
    }
    let sign = if reduction == Reduction::Min { -1.0 } else { 1.0 };
    let extreme = Extreme::new(equation, &domain, |patch| {
        Expanded::new(&formula.expr, |name| vocabulary.meaning(name, patch.zone)).at_phase(&PHASE.into()) * sign
    });
    Ok(Compiled::Extreme { extreme, sign })
}

impl<'a> CompiledResults<'a> {
    pub fn new(prepared: &'a Prepared) -> Result<Self> {
        let requests = &*prepared.job.requests;
        let physics = &*prepared.physics;
        let physical = PhysicalTotals::new(&requests.vocabulary, &*prepared.job.physics, physics)?;
        let mut integrands = Vec::new();
        for request in &requests.results {
            integrands.push(match &request.definition {
                Definition::Reduced(reduction, over) => {
                    Some(compile(requests, physics, &request.formula, *reduction, over)?)
                }
                Definition::Value => None,
            });
        }
        Ok(Self {
            physical,
            requests: &requests.results,
            integrands,
            harmonic: physics.equation().regime.is_harmonic(),
        })
    }

    /// Each result, finite or not.
    pub fn measure(&self, state: &State) -> Result<Vec<(String, Figure)>> {
        let mut parts = vec![[0.0; 3]; self.requests.len()];
        for (own, compiled) in parts.iter_mut().zip(&self.integrands) {
            match compiled {
                Some(Compiled::Extreme { extreme, sign }) => own[0] = sign * extreme.highest_in_period(state)?,
                Some(Compiled::Integral { integrand, is_mean }) => {
                    let totals = integrand.totals(state)?;
                    let divisor = if *is_mean { totals[3] } else { 1.0 };
                    *own = std::array::from_fn(|part| totals[part] / divisor);
                }
                None => {}
            }
        }
        let is_needed = self.requests.iter().any(|request| request.formula.expr.uses(PHYSICAL));
        let physical = if is_needed { self.physical.measure(state)? } else { Vec::new() };
        let physical: Vec<f64> =
            physical.iter().map(|figure| figure.value.complex()).flat_map(|value| [value.re, value.im]).collect();
        let figure = |(request, own): (&Request, &[f64; 3])| match request.definition {
            Definition::Value => Figure::real(
                request.formula.expr.evaluate(1, |_, variable| match variable.symbol {
                    TIME => state.time,
                    PHYSICAL => physical[variable.component],
                    _ => parts.as_flattened()[variable.component],
                })[0],
            ),
            Definition::Reduced(Reduction::Integral | Reduction::Mean, _) if self.harmonic => Figure::periodic(*own),
            Definition::Reduced(..) => Figure::real(own[0]),
        };
        let names = self.requests.iter().map(|request| request.name.clone());
        Ok(names.zip(self.requests.iter().zip(&parts).map(figure)).collect())
    }

    /// Each result, which must be finite.
    pub fn finite(&self, state: &State) -> Result<Vec<(String, Figure)>> {
        let figures = self.measure(state)?;
        let faulty = self.requests.iter().zip(&figures).filter(|(_, (_, figure))| !figure.is_finite());
        // A value is only as good as what it is made of.
        if let Some((request, _)) = faulty.min_by_key(|(request, _)| matches!(request.definition, Definition::Value)) {
            refuse!(
                "{}: it is not a finite number; look for a division by zero, or a root or logarithm out of range",
                request.formula.origin
            );
        }
        Ok(figures)
    }
}
