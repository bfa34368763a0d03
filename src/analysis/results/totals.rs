//! Integrals, means and extremes of formulas over regions or boundaries, and formulas of those.

use super::period::{Expanded, PHASE};
use super::{PhysicalTotals, Requests};
use crate::analysis::Prepared;
use crate::analysis::report::Figure;
use crate::error::{Result, refuse};
use crate::fem::symbols::{POSITION, TIME};
use crate::fem::{Domain, Form, Integrand, Item, Local, Patch, Quadrature, State, gauss_degree};
use crate::formula::{Coefficient, Expr, Symbol};
use crate::physics::{Boundaries, Discretised, Equation, Vocabulary};
use std::f64::consts::TAU;

/// Three components for each result: its value or mean, and its sin and cos parts.
pub const RESULT: Symbol = Symbol::number("result");

/// Two components for each of the physics' own totals: its value, or its sin and cos parts.
pub const PHYSICAL: Symbol = Symbol::number("physical total");

/// Beyond that of two basis functions, for whatever else a user's formula holds.
const EXTRA_DEGREE: usize = 3;
/// An extreme over the period is first looked for at this many phases.
const PHASES: usize = 24;
const GOLDEN_SECTIONS: usize = 40;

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
    integrands: Vec<Option<(Reduction, Integrand)>>,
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

fn compile(
    requests: &Requests,
    physics: &dyn Discretised,
    formula: &Coefficient,
    reduction: Reduction,
    over: &Over,
) -> Result<Integrand> {
    let equation = physics.equation();
    let vocabulary = &requests.vocabulary;
    let domain = match over {
        Over::Zones(zones) => Domain::of_zones(equation.space(), |zone| zones[zone]),
        Over::Boundaries(boundaries) => Domain::of_facets(equation.space(), physics.facets_of(boundaries)?),
    };
    if domain.items.is_empty() {
        refuse!("{}: no cell is left in the regions that it is taken over; name others in `over`", formula.origin);
    }
    domain.patches.iter().try_for_each(|patch| vocabulary.check_defined(&formula.expr, &formula.origin, patch.zone))?;
    let form = |_, patch: &Patch| {
        if let Reduction::Integral | Reduction::Mean = reduction {
            return Some(integral_form(vocabulary, equation, &formula.expr, patch, EXTRA_DEGREE));
        }
        let expanded = Expanded::new(&formula.expr, |name| vocabulary.meaning(name, patch.zone));
        let value = expanded.at_phase(&PHASE.into()) * if reduction == Reduction::Min { -1.0 } else { 1.0 };
        let order = patch.element.order();
        let rule = if value.uses(POSITION) { Quadrature::BesideNodes { order } } else { Quadrature::AtNodes { order } };
        Some(equation.bind(Form { values: vec![value], rule, ..Form::default() }))
    };
    Ok(Integrand::new(&domain, form))
}

/// The highest value at the nodes of these items, and the item that has it. NaN wins.
fn highest(integrand: &Integrand, state: &State, items: &[Item]) -> Result<(f64, Item)> {
    let raise = |best: &mut (f64, Item), found: (f64, Item)| {
        if found.0 > best.0 || found.0.is_nan() {
            *best = found;
        }
    };
    let mut best = (f64::NEG_INFINITY, items[0]);
    let in_item =
        |best: &mut _, item: Item, local: &Local| local.values.iter().for_each(|&value| raise(best, (value, item)));
    integrand.fold(state, items, || best, in_item)?.into_iter().for_each(|found| raise(&mut best, found));
    Ok(best)
}

/// The highest value over the nodes and over the period.
fn highest_in_period(integrand: &Integrand, state: &State) -> Result<f64> {
    let at = |phase: f64, items: &[Item]| highest(integrand, &state.with_number(PHASE, phase), items);
    let all = &integrand.domain.items[..];
    let spacing = TAU / PHASES as f64;
    let mut phase = 0.0;
    let mut best = at(0.0, all)?;
    if !integrand.uses(PHASE) {
        return Ok(best.0);
    }
    for trial in (1..PHASES).map(|index| index as f64 * spacing) {
        let found = at(trial, all)?;
        if found.0 > best.0 || found.0.is_nan() {
            phase = trial;
            best = found;
        }
    }
    // The best item's own peak, at which another item may be higher still.
    for _ in 0..2 {
        let mut low = phase - spacing;
        let mut high = phase + spacing;
        for _ in 0..GOLDEN_SECTIONS {
            let [left, right] = [0.382, 0.618].map(|share| low + share * (high - low));
            if at(left, &[best.1])?.0 < at(right, &[best.1])?.0 { low = left } else { high = right }
        }
        let found = at(low, all)?;
        if found.0 > best.0 {
            phase = low;
            best = found;
        }
    }
    Ok(best.0)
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
                    Some((*reduction, compile(requests, physics, &request.formula, *reduction, over)?))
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
        for (own, (reduction, integrand)) in
            parts.iter_mut().zip(&self.integrands).filter_map(|(own, found)| Some((own, found.as_ref()?)))
        {
            match reduction {
                Reduction::Min => own[0] = -highest_in_period(integrand, state)?,
                Reduction::Max => own[0] = highest_in_period(integrand, state)?,
                Reduction::Integral | Reduction::Mean => {
                    let totals = integrand.totals(state)?;
                    *own = std::array::from_fn(|part| {
                        totals[part] / if *reduction == Reduction::Mean { totals[3] } else { 1.0 }
                    });
                }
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
