//! The highest value of a formula at the nodes, and in a harmonic problem over the period too.

use super::period::PHASE;
use super::sides::Side;
use crate::error::Result;
use crate::fem::symbols::POSITION;
use crate::fem::{Bindings, Domain, Form, Integrand, Item, Local, Patch, Quadrature};
use crate::formula::Expr;
use crate::mesh::Point;
use crate::mesh::matching::distance;
use crate::physics::Equation;
use rustc_hash::FxHashMap;
use std::f64::consts::TAU;
use std::sync::Arc;

/// An extreme over the period is first looked for at this many phases.
const PHASES: usize = 24;
const GOLDEN_SECTIONS: usize = 40;
/// By dimension, the degree of the Gauss rule whose points lie between the nodes.
const INNER_DEGREES: [usize; 3] = [59, 15, 7];

pub struct Extreme {
    /// Its values are the formula's, and on a surface with two sides each is followed by its position.
    integrand: Integrand,
    /// The cells, or the facets that have one side.
    single: Vec<Item>,
    /// The two sides of each facet inside the body.
    pairs: Vec<[Item; 2]>,
}

/// A value, with the item or the two sides that have it.
#[derive(Clone, Copy)]
struct Peak {
    value: f64,
    single: Option<Item>,
    pair: Option<[Item; 2]>,
}

impl Peak {
    const NONE: Self = Self { value: f64::NEG_INFINITY, single: None, pair: None };

    /// NaN wins, so that it is reported.
    fn raise(&mut self, other: Self) {
        if other.value > self.value || other.value.is_nan() {
            *self = other;
        }
    }
}

impl Extreme {
    /// With `between_nodes`, the formula is taken at many points inside each cell or facet too.
    pub fn new(
        equation: &Equation,
        domain: &Arc<Domain>,
        between_nodes: bool,
        formula_on: impl Fn(&Patch) -> Expr + Sync,
    ) -> Self {
        let integrand = Integrand::new(domain, |_, patch| {
            let side = Side::of(patch);
            let value = side.reading(&formula_on(patch));
            let order = patch.element.order();
            let rule =
                if value.uses(POSITION) { Quadrature::BesideNodes { order } } else { Quadrature::AtNodes { order } };
            let mut values = vec![value];
            if side != Side::Only {
                values.extend((0..3).map(|axis| POSITION.part(axis)));
            }
            let mut rules = vec![rule];
            if between_nodes && side == Side::Only {
                rules.push(Quadrature::Gauss { degree: INNER_DEGREES[domain.mesh().dimension - 1] });
            }
            let form = |rule: Quadrature| equation.bind(Form { values: values.clone(), rule, ..Form::default() });
            rules.into_iter().map(form).collect::<Vec<Form>>()
        });
        let on = |side: Side| domain.items.iter().copied().filter(move |&item| Side::of(domain.patch(item)) == side);
        let key = |item: Item| domain.mesh().facet_key(domain.facet(item));
        let backs: FxHashMap<[u32; 4], Item> = on(Side::Back).map(|item| (key(item), item)).collect();
        let pairs = on(Side::Front).map(|item| [item, backs[&key(item)]]).collect();
        Self { integrand, single: on(Side::Only).collect(), pairs }
    }

    fn highest(&self, state: &Bindings, single: &[Item], pairs: &[[Item; 2]]) -> Result<Peak> {
        let mut best = Peak::NONE;
        let in_item = |best: &mut Peak, item: Item, local: &Local| {
            local.values.iter().for_each(|&value| best.raise(Peak { value, single: Some(item), pair: None }));
        };
        self.integrand.fold(state, single, || Peak::NONE, in_item)?.into_iter().for_each(|found| best.raise(found));
        let sides =
            self.integrand.collect(state, pairs.as_flattened(), |sides, _, local| sides.push(local.values.clone()))?;
        for (&pair, sides) in pairs.iter().zip(sides.chunks(2)) {
            for front in sides[0].chunks(4) {
                let gap = |back: &[f64]| distance([front[1], front[2], front[3]], [back[1], back[2], back[3]]);
                let back = sides[1].chunks(4).min_by(|a, b| gap(a).total_cmp(&gap(b))).unwrap_or(front);
                best.raise(Peak { value: 0.5 * (front[0] + back[0]), single: None, pair: Some(pair) });
            }
        }
        Ok(best)
    }

    pub fn domain(&self) -> &Arc<Domain> {
        &self.integrand.domain
    }

    /// The highest value, and the centre of the cell that has it.
    pub fn highest_in_period(&self, state: &Bindings) -> Result<(f64, Option<Point>)> {
        let best = self.peak_in_period(state)?;
        let item = best.single.or(best.pair.map(|[front, _]| front));
        Ok((best.value, item.map(|item| self.domain().mesh().centre(self.domain().cell(item)))))
    }

    fn peak_in_period(&self, state: &Bindings) -> Result<Peak> {
        let everywhere = |phase: f64| self.highest(&state.with_number(PHASE, phase), &self.single, &self.pairs);
        let mut best = everywhere(0.0)?;
        if !self.integrand.uses(PHASE) {
            return Ok(best);
        }
        let spacing = TAU / PHASES as f64;
        let mut phase = 0.0;
        for trial in (1..PHASES).map(|index| index as f64 * spacing) {
            let found = everywhere(trial)?;
            if found.value > best.value || found.value.is_nan() {
                phase = trial;
                best = found;
            }
        }
        // The best item has its own peak between those phases, and there another item may be higher still.
        for _ in 0..2 {
            let in_best = |phase: f64| -> Result<f64> {
                Ok(self.highest(&state.with_number(PHASE, phase), best.single.as_slice(), best.pair.as_slice())?.value)
            };
            let mut low = phase - spacing;
            let mut high = phase + spacing;
            for _ in 0..GOLDEN_SECTIONS {
                let [left, right] = [0.382, 0.618].map(|share| low + share * (high - low));
                if in_best(left)? < in_best(right)? { low = left } else { high = right }
            }
            let found = everywhere(low)?;
            if found.value > best.value {
                phase = low;
                best = found;
            }
        }
        Ok(best)
    }
}
