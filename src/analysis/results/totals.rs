//! Integrals, means and extremes of formulas over regions or boundaries, and formulas of those.

use super::extremes::Extreme;
use super::period::{Expanded, PHASE};
use super::sides::{self, Side};
use super::{PhysicalTotals, Requests};
use crate::analysis::Prepared;
use crate::analysis::report::Figure;
use crate::error::{Result, refuse};
use crate::fem::symbols::TIME;
use crate::fem::{Bindings, Domain, Form, Integrand, Patch, gauss_degree};
use crate::formula::{Coefficient, Expr, Symbol, Unary, Variable};
use crate::mesh::Point;
use crate::physics::{Boundaries, Equation, Vocabulary};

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

impl Request {
    pub fn is_integral(&self) -> bool {
        matches!(self.definition, Definition::Reduced(Reduction::Integral, _))
    }
}

/// What the formula of a `value` may use.
struct Inputs {
    time: f64,
    reduced: Vec<[f64; 3]>,
    physical: Vec<f64>,
}

impl Inputs {
    fn evaluate(&self, formula: &Expr) -> f64 {
        formula.evaluate(1, |_, variable| match variable.symbol {
            TIME => self.time,
            PHYSICAL => self.physical[variable.component],
            _ => self.reduced.as_flattened()[variable.component],
        })[0]
    }
}

/// What each result and each of the physics' totals would be if nothing in it cancelled.
pub struct NaturalScales {
    pub results: Vec<f64>,
    pub totals: Vec<f64>,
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

/// The integrals of the summed magnitudes of some formulas, and of 1.
pub(super) fn magnitude_form(vocabulary: &Vocabulary, equation: &Equation, formulas: &[&Expr], patch: &Patch) -> Form {
    let forms: Vec<Form> =
        formulas.iter().map(|formula| integral_form(vocabulary, equation, formula, patch, 0)).collect();
    let magnitude = forms.iter().flat_map(|form| &form.totals[..3]).map(|part| part.unary(Unary::Abs)).sum();
    Form { totals: vec![magnitude, forms[0].totals[3].clone()], ..forms[0].clone() }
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
    equation: &Equation,
    formula: &Coefficient,
    reduction: Reduction,
    over: &Over,
    between_nodes: bool,
) -> Result<Compiled> {
    let vocabulary = &requests.vocabulary;
    let domain = match over {
        Over::Zones(zones) => Domain::of_zones(equation.space(), |zone| zones[zone]),
        Over::Boundaries(boundaries) => sides::on_both_sides(equation.space(), &equation.facets_of(boundaries)?),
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
    let extreme = Extreme::new(equation, &domain, between_nodes, |patch| {
        Expanded::new(&formula.expr, |name| vocabulary.meaning(name, patch.zone)).at_phase(&PHASE.into()) * sign
    });
    Ok(Compiled::Extreme { extreme, sign })
}

impl<'a> CompiledResults<'a> {
    pub fn new(prepared: &'a Prepared) -> Result<Self> {
        let requests = &*prepared.job.requests;
        let equation = prepared.physics.equation();
        let physical = PhysicalTotals::new(&requests.vocabulary, &*prepared.job.physics, equation)?;
        let mut integrands = Vec::new();
        for request in &requests.results {
            integrands.push(match &request.definition {
                Definition::Reduced(reduction, over) => Some(compile(
                    requests,
                    equation,
                    &request.formula,
                    *reduction,
                    over,
                    prepared.job.seeks_extremes_between_nodes,
                )?),
                Definition::Value => None,
            });
        }
        Ok(Self { physical, requests: &requests.results, integrands, harmonic: equation.regime.is_harmonic() })
    }

    /// The parts of each result that is reduced, and those of the physics' totals if any result uses them.
    fn inputs(&self, state: &Bindings) -> Result<Inputs> {
        let mut reduced = vec![[0.0; 3]; self.requests.len()];
        for (own, compiled) in reduced.iter_mut().zip(&self.integrands) {
            match compiled {
                Some(Compiled::Extreme { extreme, sign }) => own[0] = sign * extreme.highest_in_period(state)?.0,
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
        let physical =
            physical.iter().map(|figure| figure.value.complex()).flat_map(|value| [value.re, value.im]).collect();
        Ok(Inputs { time: state.time, reduced, physical })
    }

    /// Each result, finite or not.
    pub fn measure(&self, state: &Bindings) -> Result<Vec<(String, Figure)>> {
        let inputs = self.inputs(state)?;
        let figure = |(request, own): (&Request, &[f64; 3])| match request.definition {
            Definition::Value => Figure::real(inputs.evaluate(&request.formula.expr)),
            Definition::Reduced(Reduction::Integral | Reduction::Mean, _) if self.harmonic => Figure::periodic(*own),
            Definition::Reduced(..) => Figure::real(own[0]),
        };
        let names = self.requests.iter().map(|request| request.name.clone());
        Ok(names.zip(self.requests.iter().zip(&inputs.reduced).map(figure)).collect())
    }

    pub fn natural_scales(
        &self,
        vocabulary: &Vocabulary,
        equation: &Equation,
        state: &Bindings,
    ) -> Result<NaturalScales> {
        let totals = self.physical.natural_scales(vocabulary, equation, state)?;
        let mut results = self.scales_of_reduced(vocabulary, equation, state)?;
        let inputs = self.inputs(state)?;
        for (index, request) in self.requests.iter().enumerate().filter(|(index, _)| self.integrands[*index].is_none())
        {
            // A formula takes its scale from those of its inputs, each times its slope.
            let formula = &request.formula.expr;
            let term = |&variable: &Variable| {
                let scale = match variable.symbol {
                    RESULT => results[variable.component / 3],
                    PHYSICAL => totals[variable.component / 2],
                    _ => 0.0,
                };
                scale * inputs.evaluate(&formula.derivative(variable)).abs()
            };
            results[index] = formula.variables().iter().map(term).filter(|term| term.is_finite()).sum();
        }
        Ok(NaturalScales { results, totals })
    }

    /// The results that are reduced and the physics' totals, by their numbers, that a result is made of.
    pub fn inputs_of(&self, result: usize) -> (Vec<usize>, Vec<usize>) {
        if self.integrands[result].is_some() {
            return (vec![result], Vec::new());
        }
        let used = |symbol: Symbol, parts: usize| {
            let variables = self.requests[result].formula.expr.variables().iter();
            variables.filter(|variable| variable.symbol == symbol).map(|variable| variable.component / parts).collect()
        };
        (used(RESULT, 3), used(PHYSICAL, 2))
    }

    /// The cells that an integral or a mean is taken in.
    pub fn cells_of(&self, result: usize) -> Vec<usize> {
        match &self.integrands[result] {
            Some(Compiled::Integral { integrand, .. }) => integrand.domain.cells(),
            _ => Vec::new(),
        }
    }

    /// It is zero for a result that is not reduced.
    fn scales_of_reduced(&self, vocabulary: &Vocabulary, equation: &Equation, state: &Bindings) -> Result<Vec<f64>> {
        let mut scales = Vec::new();
        for (request, compiled) in self.requests.iter().zip(&self.integrands) {
            let (domain, is_mean) = match compiled {
                Some(Compiled::Integral { integrand, is_mean }) => (&integrand.domain, *is_mean),
                Some(Compiled::Extreme { extreme, .. }) => (extreme.domain(), true),
                None => {
                    scales.push(0.0);
                    continue;
                }
            };
            let integrand = Integrand::new(domain, |_, patch| {
                let mut form = magnitude_form(vocabulary, equation, &[&request.formula.expr], patch);
                form.totals = form.totals.iter().map(|total| total * Side::of(patch).share()).collect();
                Some(form)
            });
            let totals = integrand.totals(state)?;
            scales.push(if is_mean { totals[0] / totals[1] } else { totals[0] });
        }
        Ok(scales)
    }

    /// For each result that is an extreme, the centre of the cell or facet that has it.
    pub fn places_of_extremes(&self, state: &Bindings) -> Result<Vec<Option<Point>>> {
        let place = |compiled: &Option<Compiled>| match compiled {
            Some(Compiled::Extreme { extreme, .. }) => Ok(extreme.highest_in_period(state)?.1),
            _ => Ok(None),
        };
        self.integrands.iter().map(place).collect()
    }

    /// Each result, which must be finite.
    pub fn finite(&self, state: &Bindings) -> Result<Vec<(String, Figure)>> {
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
