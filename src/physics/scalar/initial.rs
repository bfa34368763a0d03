//! `u` at the start, where regions may each have their own.

use super::Scalar;
use super::latent::{Latent, LatentNode, with_fractions};
use crate::error::Result;
use crate::fem::symbols::Place;
use crate::fem::{NodalShare, nodal_shares};
use crate::formula::integrate::Curve;
use crate::formula::{Coefficient, Expr, Interval};
use crate::physics::{InitialState, InternalState};

use crate::physics::symbols::U;
use crate::solver::History;
use rustc_hash::FxHashMap;

const BISECTIONS: usize = 60;
/// A basis function whose integral is below this share of its volume cannot weigh a mean.
const LEAST_INTEGRAL: f64 = 0.01;
/// Fixed-point rounds for a sigma that depends on the mixed value.
const MIXING_ROUNDS: usize = 6;
/// Stands for a capacity of zero, so that zones with none still have a mean.
const NO_CAPACITY: f64 = 1e-100;

/// `u` at the start, with its rate and acceleration as far as the data give them.
pub fn state(scalar: &Scalar, [value, rate]: &[Coefficient; 2], time: f64) -> Result<InitialState> {
    let space = scalar.space();
    let exact = |order: usize| {
        let parts =
            scalar.exact_coefficients(|formula, sites| space.interpolate(&formula.time_derivative(order), sites, time));
        parts.map(|mut parts| parts.remove(0))
    };
    let (initial, rate, acceleration) = if scalar.model.manufactured {
        (Initial::given(exact(0)?), exact(1)?, exact(2)?)
    } else {
        (Initial::by_region(scalar, value, time)?, space.interpolant(rate, time)?, vec![0.0; space.len()])
    };
    let mut derivatives = [initial.u.clone(), rate, acceleration];
    for (order, coefficients) in derivatives.iter_mut().enumerate() {
        scalar.equation.impose(0, time, order, coefficients)?;
    }
    let [u, rate, acceleration] = derivatives;
    let nodes = scalar.latent_heat.as_ref().map_or(&[][..], |latent_heat| &latent_heat.nodes);
    let internal = initial.liquid_fractions(nodes, &u);
    let is_undecided = |(node, fraction): &(&LatentNode, &f64)| {
        **fraction == 0.0 && node.latent.is_sharp() && initial.u[node.dof as usize] == node.latent.from
    };
    let undecided = nodes.iter().zip(&internal.values).filter(is_undecided).count();
    let note = (2 * undecided > nodes.len()).then(|| {
"u starts exactly on a sharp front, which is taken as solid, with no latent heat stored; for a liquid, start just above it".to_owned()
    });
    Ok(InitialState { history: History::new(u, rate, acceleration), internal, note })
}

/// A formula at one place, as a function of the value of `u` alone.
pub fn curve_in_u(expr: &Expr, place: Place) -> Curve {
    let known = expr.replace(|variable| match variable.symbol {
        U => (variable.component > 0).then(Expr::default),
        _ => Some(place.value_of(variable).into()),
    });
    Curve::new(known, U)
}

struct Initial {
    u: Vec<f64>,
    /// Of the nodes where regions meet on a sharp front: the share of the latent heat that they start with.
    front_shares: FxHashMap<u32, f64>,
}

/// One zone's part of a node where zones with different values meet.
struct Part {
    start: f64,
    /// Its mean sigma times its volume.
    capacity: f64,
    latent: Option<Latent>,
}

/// The heat that the parts would gain if all came to `u`. At a sharp front it is that just below.
fn gain(parts: &[Part], u: f64) -> f64 {
    let latent_gain =
        |part: &Part| part.latent.map_or(0.0, |heat| heat.heat * (heat.fraction_at(u) - heat.fraction_at(part.start)));
    parts.iter().map(|part| part.capacity * (u - part.start) + latent_gain(part)).sum()
}

/// The value that keeps the parts' heat, and the share taken up if that is on a sharp front.
fn mixed(parts: &[Part]) -> (f64, Option<f64>) {
    let sharp = || parts.iter().filter_map(|part| part.latent).filter(|latent| latent.from == latent.to);
    for front in sharp() {
        let heat: f64 = sharp().filter(|other| other.from == front.from).map(|other| other.heat).sum();
        let share = -gain(parts, front.from) / heat;
        if (0.0..=1.0).contains(&share) {
            return (front.from, Some(share));
        }
    }
    let mut bracket = Interval::around(parts.iter().map(|part| part.start));
    for _ in 0..BISECTIONS {
        let middle = bracket.middle();
        if gain(parts, middle) < 0.0 { bracket.low = middle } else { bracket.high = middle }
    }
    (bracket.middle(), None)
}

/// A zone's mean sigma at a node as `u` crosses a span; failing that its chi.
fn mean_capacity(scalar: &Scalar, share: &NodalShare, span: Interval, time: f64) -> f64 {
    let material = &scalar.model.materials[share.zone as usize];
    let expr = if material.sigma.expr.is_zero() { &material.chi.expr } else { &material.sigma.expr };
    let curve = curve_in_u(expr, Place::at(scalar.space().points[share.dof as usize], time));
    if span.width() > 0.0 && expr.uses(U) { curve.integrals(span)[0] / span.width() } else { curve.at(span.low) }
}

impl Initial {
    fn given(u: Vec<f64>) -> Self {
        Self { u, front_shares: FxHashMap::default() }
    }

    /// Each region's own formula, or else `everywhere`. Where regions meet, the node keeps the heat of its parts.
    fn by_region(scalar: &Scalar, everywhere: &Coefficient, time: f64) -> Result<Self> {
        let space = scalar.space();
        let materials = &scalar.model.materials;
        if materials.iter().all(|material| material.initial.is_none()) && scalar.model.floating.is_empty() {
            return space.interpolant(everywhere, time).map(Self::given);
        }
        let mut initial = Self::given(vec![0.0; space.len()]);
        // Nodes that are tied to one value are one node.
        let constraints = scalar.equation.constraints();
        let node_of = |share: &NodalShare| constraints.equal_to(share.dof);
        let mut shares = nodal_shares(space, scalar.model.coordinates, |_| true)?;
        shares.sort_by_key(node_of);
        let mut starts = vec![0.0; shares.len()];
        for (zone, material) in (0..).zip(materials) {
            let sites = space.sites_in_zone(zone);
            let values = space.interpolate(material.initial.as_ref().unwrap_or(everywhere), &sites, time)?;
            sites.iter().zip(values).for_each(|(site, value)| initial.u[site.dof as usize] = value);
            for (start, share) in starts.iter_mut().zip(&shares).filter(|pair| pair.1.zone == zone) {
                *start = initial.u[share.dof as usize];
            }
        }
        let mut starts = &starts[..];
        for node in shares.chunk_by(|a, b| node_of(a) == node_of(b)) {
            let starts = starts.split_off(..node.len()).expect("each share has a start");
            if starts.iter().any(|&start| start != starts[0]) {
                initial.mix(scalar, node, starts, time);
            }
        }
        // A conductor has no slope.
        (0..space.len())
            .filter(|&dof| constraints.is_fixed(dof))
            .for_each(|dof| initial.u[dof] *= f64::from(space.is_value(dof)));
        Ok(initial)
    }

    fn mix(&mut self, scalar: &Scalar, node: &[NodalShare], starts: &[f64], time: f64) {
        let materials = &scalar.model.materials;
        // The functions' integrals keep the heat exactly, even if all are negative, but some elements' are zero.
        let sign = node[0].integral.signum();
        let by_integral = node.iter().all(|share| sign * share.integral > LEAST_INTEGRAL * share.volume);
        let varies = node.iter().any(|share| materials[share.zone as usize].sigma.expr.uses(U));
        let mut u = Interval::around(starts.iter().copied()).middle();
        // The mean of a sigma that depends on u depends on the answer.
        for _ in 0..if varies { MIXING_ROUNDS } else { 1 } {
            let part = |(share, &start): (&NodalShare, &f64)| {
                let volume = if by_integral { share.integral.abs() } else { share.volume };
                let capacity = mean_capacity(scalar, share, Interval::around([start, u]), time);
                let latent = materials[share.zone as usize].latent;
                Part {
                    start,
                    capacity: volume * if capacity > 0.0 { capacity } else { NO_CAPACITY },
                    latent: latent.map(|latent| Latent { heat: latent.heat * share.volume, ..latent }),
                }
            };
            let front_share;
            (u, front_share) = mixed(&node.iter().zip(starts).map(part).collect::<Vec<Part>>());
            self.front_shares.extend(node.iter().filter_map(|own| Some((own.dof, front_share?))));
        }
        node.iter().for_each(|own| self.u[own.dof as usize] = u);
    }

    /// The nodes' liquid fractions for `u`, which is this with the Dirichlet values.
    fn liquid_fractions(&self, nodes: &[LatentNode], u: &[f64]) -> InternalState {
        let fraction = |node: &LatentNode| {
            let value = u[node.dof as usize];
            match self.front_shares.get(&node.dof) {
                Some(&fraction) if node.latent.is_sharp() && value == node.latent.from => fraction,
                _ => node.latent.fraction_at(value),
            }
        };
        with_fractions(nodes.iter().map(fraction).collect())
    }
}
