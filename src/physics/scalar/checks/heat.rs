//! The heat that steps lose when they pass over a peak in `sigma(u)`.

use crate::error::Result;
use crate::fem::symbols::Place;
use crate::fem::{NodalShare, nodal_shares};
use crate::formula::integrate::GAUSS_PAIR;
use crate::formula::{Expr, Interval};
use crate::physics::Regime;
use crate::physics::scalar::Scalar;
use crate::physics::scalar::initial::curve_in_u;
use crate::physics::symbols::U;
use crate::solver::{DifferenceFormula, History};
use crate::text::show_number;

/// The share of the heat that may go astray without a note.
const TOLERATED: f64 = 0.01;

/// Compares, node by node, the heat that the scheme has counted with the integral of sigma over `u`.
pub struct HeatLedger {
    /// By zone.
    shares: Vec<Vec<NodalShare>>,
    /// The total, as the scheme's formula gives it from its rate.
    counted: History,
    /// For each share, what it has truly gained.
    gained: Vec<Vec<f64>>,
    /// The latent heat that has been taken up, which the steps never lose.
    latent_gain: f64,
    most_lost: f64,
    most_gained: f64,
}

/// Sigma at nodes, each with a value of `u`.
fn sigma_at(scalar: &Scalar, sigma: &Expr, places: &[(u32, f64)], time: f64) -> Vec<f64> {
    sigma.evaluate(places.len(), |index, variable| match places[index] {
        (_, u) if variable.symbol == U => u,
        (dof, _) => Place::at(scalar.space().points[dof as usize], time).value_of(variable),
    })
}

impl HeatLedger {
    /// `None` unless some sigma depends on `u`, and on none of its derivatives.
    pub fn new(scalar: &Scalar) -> Result<Option<Self>> {
        let sigmas = || scalar.model.materials.iter().map(|material| &material.sigma.expr);
        let of_u_alone = sigmas().any(|sigma| sigma.uses(U))
            && !sigmas().any(|sigma| (1..4).any(|part| sigma.uses_variable(U.at(part))));
        if scalar.model.regime != Regime::Transient || !of_u_alone {
            return Ok(None);
        }
        let mut shares = vec![Vec::new(); scalar.model.materials.len()];
        nodal_shares(scalar.space(), scalar.model.coordinates, |_| true)?
            .into_iter()
            .for_each(|share| shares[share.zone as usize].push(share));
        let gained = shares.iter().map(|shares| vec![0.0; shares.len()]).collect();
        let counted = History::new(vec![0.0], vec![0.0], vec![0.0]);
        Ok(Some(Self { shares, counted, gained, latent_gain: 0.0, most_lost: 0.0, most_gained: 0.0 }))
    }

    /// The sum of `sigma u_t`.
    fn uptake(&self, scalar: &Scalar, u: &History, time: f64) -> f64 {
        let mut uptake = 0.0;
        for (shares, material) in self.shares.iter().zip(&scalar.model.materials) {
            let places: Vec<(u32, f64)> = shares.iter().map(|share| (share.dof, u.value[share.dof as usize])).collect();
            for (share, sigma) in shares.iter().zip(sigma_at(scalar, &material.sigma.expr, &places, time)) {
                uptake += share.volume * sigma * u.rate[share.dof as usize];
            }
        }
        uptake
    }

    pub fn restart(&mut self, scalar: &Scalar, u: &History, time: f64) {
        self.counted = History::new(self.counted.value.clone(), vec![self.uptake(scalar, u, time)], vec![0.0]);
    }

    pub fn step(&mut self, scalar: &Scalar, u: &History, formula: DifferenceFormula, time: f64) {
        let counted = (self.uptake(scalar, u, time) - self.counted.known_parts(formula)[0][0]) / formula.rate;
        self.counted.advance(formula, vec![counted]);
        for ((shares, gained), material) in self.shares.iter().zip(&mut self.gained).zip(&scalar.model.materials) {
            let Some(first) = shares.first() else { continue };
            let ends = |share: &NodalShare| [u.earlier_value[share.dof as usize], u.value[share.dof as usize]];
            if let Some(latent) = material.latent {
                for share in shares {
                    let [before, after] = ends(share).map(|u| latent.fraction_at(u));
                    self.latent_gain += share.volume * latent.heat * (after - before);
                }
            }
            // Where sigma has its peaks, as seen at one node.
            let curve = curve_in_u(&material.sigma.expr, Place::at(scalar.space().points[first.dof as usize], time));
            let breakpoints = curve.breakpoints(Interval::around(shares.iter().flat_map(ends)));
            let mut places = Vec::new();
            let mut weights = Vec::new();
            for (index, share) in shares.iter().enumerate() {
                let [from, to] = ends(share);
                let span = Interval::around([from, to]);
                let inside = breakpoints[breakpoints.partition_point(|&point| point <= span.low)..].iter();
                let mut low = span.low;
                for high in inside.copied().take_while(|&point| point < span.high).chain([span.high]) {
                    places.extend(GAUSS_PAIR.map(|at| (share.dof, low + at * (high - low))));
                    weights.extend([(index, 0.5 * share.volume * (high - low).copysign(to - from)); 2]);
                    low = high;
                }
            }
            for ((index, weight), sigma) in
                weights.into_iter().zip(sigma_at(scalar, &material.sigma.expr, &places, time))
            {
                gained[index] += weight * sigma;
            }
        }
        let gains = || self.gained.iter().flatten();
        self.most_lost = self.most_lost.max((gains().sum::<f64>() - counted).abs());
        let gross_gain = gains().map(|gain| gain.abs()).sum::<f64>() + self.latent_gain.abs();
        self.most_gained = self.most_gained.max(gross_gain);
    }

    pub fn note(&self, scalar: &Scalar) -> Option<String> {
        let remedy = match scalar.model.has_latent_heat() {
            true => "take shorter steps",
            false => "write a change of phase as `latent`, or take shorter steps",
        };
        (self.most_lost > TOLERATED * self.most_gained).then(|| {
            let percent = show_number(100.0 * self.most_lost / self.most_gained, 2);
            format!(
                "the steps lost or made up {percent}% of the heat, since sigma changes with u within them; {remedy}"
            )
        })
    }
}
