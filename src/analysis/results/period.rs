//! Formulas of signals that oscillate: their average and first harmonic.

use crate::formula::{Expr, Symbol, Unary};
use crate::physics::{NAME, Signal};
use std::f64::consts::TAU;

/// `omega t`
pub const PHASE: Symbol = Symbol::number("phase");
const SIN: Symbol = Symbol::number("sin of the phase");
const COS: Symbol = Symbol::number("cos of the phase");

/// Phases at which a formula is taken, unless it is a polynomial that needs fewer. The mean of `|sin|` is right to 0.15%.
const MOST_PHASES: usize = 48;

/// A formula with each name's meaning in its place.
pub struct Expanded(Expr);

impl Expanded {
    pub fn new(formula: &Expr, meaning: impl Fn(usize) -> Signal) -> Self {
        Self(formula.replace(|variable| {
            (variable.symbol == NAME).then(|| {
                let Signal { mean, sin, cos } = meaning(variable.component);
                mean + sin * SIN + cos * COS
            })
        }))
    }

    pub fn at_phase(&self, phase: &Expr) -> Expr {
        let [sin, cos] = [Unary::Sin, Unary::Cos].map(|function| phase.unary(function));
        self.0.substitute(&[(SIN.into(), sin), (COS.into(), cos), (PHASE.into(), phase.clone())])
    }

    /// The highest harmonic in it, if it has a highest.
    fn degree(&self) -> Option<usize> {
        if self.0.uses(PHASE) {
            return None;
        }
        self.0.degree(|variable| usize::from([SIN, COS].contains(&variable.symbol)))
    }

    /// Its average and first harmonic.
    pub fn harmonics(&self) -> Signal {
        let degree = self.degree();
        if degree.is_some_and(|degree| degree <= 1) {
            let mean = self.0.substitute(&[(SIN.into(), 0.0.into()), (COS.into(), 0.0.into())]);
            return Signal { mean, sin: self.0.derivative(SIN), cos: self.0.derivative(COS) };
        }
        let count = degree.map_or(MOST_PHASES, |degree| (degree + 2).min(MOST_PHASES));
        let mut sum = Signal::default();
        // Between the usual zeros, where a quotient has no value.
        for phase in (0..count).map(|index| TAU * (index as f64 + 0.21) / count as f64) {
            let value = self.at_phase(&phase.into()) / count as f64;
            sum = Signal {
                sin: sum.sin + &value * (2.0 * phase.sin()),
                cos: sum.cos + &value * (2.0 * phase.cos()),
                mean: sum.mean + value,
            };
        }
        sum
    }
}
