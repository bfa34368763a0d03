//! A note on B-H tables that end far below saturation, where the answer passes their end.
//!
//! Beyond its last point a curve has the slope of air. That is right for saturated steel, and otherwise it understates B.

use super::model::MU0;
use super::{Magnetics, Permeability};
use crate::error::Result;
use crate::fem::calculus::dot;
use crate::fem::{Bindings, Domain, Form, Integrand};
use crate::formula::{Binary, Expr};
use crate::physics::symbols::U;
use crate::physics::{Equation, Monitor, Monitors};
use crate::solver::{DifferenceFormula, History};
use crate::text::show_number;
use std::sync::Arc;

/// A table whose last interval is steeper than this many times air's ends below saturation.
const UNSATURATED: f64 = 10.0;
/// The answer has passed a table's end where its H is this many times the last one.
const PASSED: f64 = 1.5;
/// Less than this share of the steel may be no more than its sharp corners.
const CORNERS: f64 = 0.005;

struct CurveEnd {
    origin: Arc<str>,
    region: String,
    last_b: f64,
    /// The volume that is past the end, and the whole volume.
    volumes: Integrand,
    /// The largest share of the volume that has been past the end at one time.
    largest_share: f64,
}

/// One for each curve that ends early.
pub fn monitors<'a>(model: &Magnetics, equation: &Equation) -> Monitors<'a> {
    let origin_in = |zone: usize| match &model.media[zone].permeability {
        Permeability::Curve(_, origin) => Some(origin),
        Permeability::Relative(_) => None,
    };
    let mut monitors = Monitors::new();
    for (zone, medium) in model.media.iter().enumerate() {
        let Permeability::Curve(curve, origin) = &medium.permeability else { continue };
        let [.., [earlier_b, earlier_h], [last_b, last_h]] = curve.points()[..] else { continue };
        let is_first = (0..zone).all(|earlier| origin_in(earlier) != Some(origin));
        if !is_first || last_b - earlier_b < UNSATURATED * MU0 * (last_h - earlier_h) {
            continue;
        }
        let [flux_density, _] = model.flux_density();
        let limit = last_b + MU0 * (PASSED - 1.0) * last_h;
        let is_past = Expr::from(limit * limit).binary(Binary::Less, dot(&flux_density, &flux_density));
        let totals = vec![is_past * model.coordinates.volume(), model.coordinates.volume()];
        let domain = Domain::of_zones(equation.space(), |zone| origin_in(zone) == Some(origin));
        let degree = 2 * equation.space().order() - 1;
        let volumes = Integrand::new(&domain, |_, _| Some(Form { totals: totals.clone(), ..Form::by_gauss(degree) }));
        let region = medium.region.map_or(String::new(), |region| equation.mesh().regions[region].name.clone());
        monitors.push(Box::new(CurveEnd { origin: origin.clone(), region, last_b, volumes, largest_share: 0.0 }));
    }
    monitors
}

impl CurveEnd {
    fn record(&mut self, state: &Bindings) -> Result<()> {
        if let [past, whole] = self.volumes.totals(state)?[..] {
            self.largest_share = self.largest_share.max(past / whole);
        }
        Ok(())
    }
}

impl Monitor for CurveEnd {
    fn needs_every_step(&self) -> bool {
        true
    }

    fn step(&mut self, u: &History, _: DifferenceFormula, state: &Bindings) -> Result<()> {
        self.record(&state.with(U, &u.value))
    }

    fn notes(&mut self, state: &Bindings) -> Result<Vec<String>> {
        self.record(state)?;
        if self.largest_share <= CORNERS {
            return Ok(Vec::new());
        }
        Ok(vec![format!(
            "{}: the table ends at {} T, below saturation, and {}% of `{}` is driven past that, where the curve goes on \
             like air and B comes out too low; add points up to saturation",
            self.origin,
            show_number(self.last_b, 3),
            show_number(100.0 * self.largest_share, 3),
            self.region
        )])
    }
}
