//! A note on conductors whose cells are too thick for their skin depth.

use super::model::MU0;
use super::{Magnetics, Medium, Permeability};
use crate::error::Result;
use crate::fem::calculus::{Vector, cross, dot};
use crate::fem::symbols::{NORMAL, TIME};
use crate::fem::{Bindings, Domain, Form, Integrand, Patch};
use crate::formula::{Coefficient, Expr, Interval, Unary};
use crate::mesh::matching::distance;
use crate::mesh::{self, Facet, Mesh, bounds, difference};
use crate::physics::{Equation, Monitor, Regime};
use crate::solver::History;
use crate::text::show_number;
use std::f64::consts::PI;

/// With nodes this many skin depths apart, the loss is wrong by tens of percent.
const TOO_THICK: f64 = 1.5;
/// The share of a conductor's surface that may be too coarse, weighted by the square of the field along it.
const TOLERATED_SHARE: f64 = 0.5;
/// The times at which the data of a transient run are sampled, to find how often they turn.
const TIME_SAMPLES: usize = 4096;

pub struct SkinCheck<'a> {
    model: &'a Magnetics,
    equation: &'a Equation,
    start: Option<f64>,
}

/// A facet of a conductor's surface.
struct Surface {
    zone: usize,
    /// The integral of the square of the tangential field.
    weight: f64,
    skin_depth: f64,
    /// How far its cell reaches behind it.
    thickness: f64,
}

fn thickness(mesh: &Mesh, facet: Facet) -> f64 {
    let (centre, normal) = mesh.centre_and_normal(facet);
    let depths = mesh.cell_points(facet.cell as usize).map(|point| mesh::dot(difference(centre, point), normal));
    depths.fold(0.0, f64::max)
}

/// The angular frequency of a sine that rises and falls as often as the data do. A source that is only switched on or
/// ramped counts as half a period, which gives the depth that the field has reached by the end.
fn equivalent_frequency(data: &[Coefficient], run: Interval) -> f64 {
    let mut half_periods = 1.0f64;
    for factor in data.iter().flat_map(|formula| formula.expr.parts_in(TIME, &[TIME])) {
        let mut values =
            factor.evaluate(TIME_SAMPLES, |index, _| run.low + run.width() * index as f64 / (TIME_SAMPLES - 1) as f64);
        values.retain(|value| value.is_finite());
        let travel: f64 = values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum();
        half_periods = half_periods.max(travel / Interval::around(values).width());
    }
    PI * half_periods / run.width()
}

impl<'a> SkinCheck<'a> {
    pub fn new(model: &'a Magnetics, equation: &'a Equation) -> Self {
        Self { model, equation, start: None }
    }

    /// The angular frequency of the eddy currents, if anything drives any.
    fn frequency(&self, end: f64) -> Option<f64> {
        let data = &self.equation.data;
        match self.model.regime {
            Regime::Harmonic { omega } if omega > 0.0 => Some(omega),
            Regime::Transient if self.model.has_sources() || data.iter().any(|formula| formula.expr.uses(TIME)) => {
                Some(equivalent_frequency(data, Interval { low: self.start?, high: end }))
            }
            _ => None,
        }
    }

    /// No skin depth in a medium is below this. It is infinite where nothing conducts.
    fn least_depth(&self, medium: &Medium, omega: f64) -> f64 {
        let highest = |formula: &Expr| formula.bounds(|_| Interval::ANY).high;
        let permeability = match &medium.permeability {
            Permeability::Relative(mu_r) => MU0 * highest(&mu_r.expr),
            Permeability::Curve(curve, _) => curve.points()[1..].iter().map(|[b, h]| b / h).fold(MU0, f64::max),
        };
        let conductivity = highest(&self.model.eddy_conductivity(medium).expr);
        if conductivity > 0.0 { (2.0 / (omega * permeability * conductivity)).sqrt() } else { f64::INFINITY }
    }

    /// The surface of the zones in which some cell may be too thick.
    fn surface(&self, omega: f64, state: &Bindings) -> Result<Vec<Surface>> {
        let Self { model, equation, .. } = self;
        let mesh = equation.mesh();
        let spacing = TOO_THICK * equation.space().order() as f64;
        let limits: Vec<f64> = model.media.iter().map(|medium| spacing * self.least_depth(medium, omega)).collect();
        let mut is_suspect = vec![false; limits.len()];
        for (cell, zone) in mesh.zones.iter().map(|&zone| zone as usize).enumerate() {
            if limits[zone].is_finite() && !is_suspect[zone] {
                let [low, high] = bounds(mesh.cell_points(cell));
                is_suspect[zone] = distance(low, high) > limits[zone];
            }
        }
        if !is_suspect.contains(&true) {
            return Ok(Vec::new());
        }
        let borders = mesh.interfaces().into_iter().map(|interface| interface.facet);
        let facets = borders.chain(mesh.outer.iter().copied());
        let domain = Domain::of_facets(
            equation.space(),
            facets.filter(|facet| is_suspect[mesh.zones[facet.cell as usize] as usize]),
        );
        let flux_density = model.flux_density();
        let normal = Vector::from_fn(|axis| NORMAL.part(axis));
        let tangential = flux_density[..equation.parts()].iter().map(|part| cross(&normal, part));
        let weight = tangential.map(|part| dot(&part, &part)).sum::<Expr>() * model.coordinates.area();
        let form = |_, patch: &Patch| {
            let medium = &model.media[patch.zone];
            let square =
                model.eddy_conductivity(medium).expr * (0.5 * omega) / medium.reluctivity(&flux_density[0]).expr;
            let totals = [weight.clone(), &weight * square.unary(Unary::Sqrt)];
            Some(Form { totals: totals.map(|total| total.unary(Unary::FiniteOrZero)).to_vec(), ..Form::by_gauss(1) })
        };
        Integrand::new(&domain, form).collect(state, &domain.items, |surface, item, local| {
            surface.push(Surface {
                zone: domain.patch(item).zone,
                weight: local.totals[0],
                skin_depth: local.totals[0] / local.totals[1],
                thickness: thickness(mesh, domain.facet(item)),
            });
        })
    }
}

impl Monitor for SkinCheck<'_> {
    fn start(&mut self, _: &History, time: f64) -> Result<()> {
        self.start.get_or_insert(time);
        Ok(())
    }

    fn resolution_notes(&mut self, state: &Bindings) -> Result<Vec<String>> {
        let Some(omega) = self.frequency(state.time) else { return Ok(Vec::new()) };
        let surface = self.surface(omega, state)?;
        let spacing = TOO_THICK * self.equation.space().order() as f64;
        for (zone, medium) in self.model.media.iter().enumerate() {
            let own = || surface.iter().filter(|facet| facet.zone == zone);
            let coarse = || own().filter(|facet| facet.thickness > spacing * facet.skin_depth);
            let coarse_weight: f64 = coarse().map(|facet| facet.weight).sum();
            if coarse_weight > TOLERATED_SHARE * own().map(|facet| facet.weight).sum::<f64>()
                && let Some(worst) = coarse().max_by(|a, b| a.weight.total_cmp(&b.weight))
            {
                return Ok(vec![format!(
                    "the skin depth in `{}` is {} m, and the cells at its surface are {} times as thick, so its loss and \
                     currents are not to be trusted; give it layers of cells thinner than that depth",
                    medium.region.map_or("", |region| &self.equation.mesh().regions[region].name),
                    show_number(worst.skin_depth, 2),
                    show_number(worst.thickness / worst.skin_depth, 2)
                )]);
            }
        }
        Ok(Vec::new())
    }
}
