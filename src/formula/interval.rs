//! Interval arithmetic: bounds on a formula over a box. They may be too wide, but no peak escapes them.

use super::{Binary, Expr, Kind, Unary, Variable};
use rustc_hash::FxHashMap;
use std::f64::consts::{FRAC_PI_2, PI, TAU};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const ANY: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };
    pub const EMPTY: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY };

    pub fn at(value: f64) -> Self {
        Self { low: value, high: value }
    }

    /// The smallest interval that holds these values. NaN is ignored.
    pub fn around(values: impl IntoIterator<Item = f64>) -> Self {
        values.into_iter().fold(Self::EMPTY, |interval, value| interval.joined(Self::at(value)))
    }

    pub fn joined(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    pub fn width(self) -> f64 {
        self.high - self.low
    }

    pub fn middle(self) -> f64 {
        0.5 * (self.low + self.high)
    }

    /// The largest magnitude in it.
    pub fn size(self) -> f64 {
        self.low.abs().max(self.high.abs())
    }

    fn holds(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    /// Whether it holds `phase` plus some multiple of `period`.
    fn holds_phase(self, phase: f64, period: f64) -> bool {
        phase + ((self.low - phase) / period).ceil() * period <= self.high
    }

    fn truth(may_fail: bool, may_hold: bool) -> Self {
        Self { low: f64::from(!may_fail), high: f64::from(may_hold) }
    }

    fn may_be_true(self) -> bool {
        self != Self::at(0.0)
    }

    fn unary(self, operator: Unary) -> Self {
        let at_ends = |interval: Self| Self::around([interval.low, interval.high].map(|end| operator.apply(end)));
        let within = |low: f64, high: f64| Self { low: self.low.clamp(low, high), high: self.high.clamp(low, high) };
        match operator {
            Unary::Not => Self::truth(self.may_be_true(), self.holds(0.0)),
            Unary::Sin | Unary::Cos => {
                let crest = if operator == Unary::Sin { FRAC_PI_2 } else { 0.0 };
                let ends = at_ends(self);
                Self {
                    low: if self.holds_phase(crest + PI, TAU) { -1.0 } else { ends.low },
                    high: if self.holds_phase(crest, TAU) { 1.0 } else { ends.high },
                }
            }
            Unary::Tan if self.holds_phase(FRAC_PI_2, PI) => Self::ANY,
            Unary::Abs | Unary::Cosh if self.holds(0.0) => at_ends(self).joined(Self::at(operator.apply(0.0))),
            Unary::Asin | Unary::Acos => at_ends(within(-1.0, 1.0)),
            Unary::Ln | Unary::Log10 | Unary::Sqrt => at_ends(within(0.0, f64::INFINITY)),
            Unary::FiniteOrZero => self,
            _ => at_ends(self),
        }
    }

    fn binary(self, operator: Binary, other: Self) -> Self {
        let at_corners = |a: Self, b: Self| {
            let corners = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)];
            Self::around(corners.map(|(a, b)| operator.apply(a, b)))
        };
        let overlap = self.low <= other.high && other.low <= self.high;
        match operator {
            Binary::Multiply if !self.may_be_true() || !other.may_be_true() => Self::at(0.0),
            Binary::Divide if other.holds(0.0) => Self::ANY,
            Binary::Power if self.holds(0.0) => {
                let through_zero = at_corners(self, other).joined(at_corners(Self::at(0.0), other));
                if self.low < 0.0 && other.low < 0.0 { Self::ANY } else { through_zero }
            }
            Binary::Equal => Self::truth(self != other || self.width() > 0.0, overlap),
            Binary::And => Self::truth(self.holds(0.0) || other.holds(0.0), self.may_be_true() && other.may_be_true()),
            Binary::Or => Self::truth(self.holds(0.0) && other.holds(0.0), self.may_be_true() || other.may_be_true()),
            Binary::Atan2 if self.holds(0.0) && other.low <= 0.0 => Self { low: -PI, high: PI },
            _ => at_corners(self, other),
        }
    }
}

/// A formula prepared for repeated evaluation in interval arithmetic.
pub struct Bounder {
    /// The subexpressions, each after its operands and with their indices.
    parts: Vec<(Kind, [usize; 3])>,
}

impl Bounder {
    pub fn new(expr: &Expr) -> Self {
        let mut parts = Vec::new();
        expr.fold(&mut FxHashMap::default(), &mut |_| None, &mut |part, operands: Vec<usize>| {
            parts.push((part.0.kind.clone(), std::array::from_fn(|index| operands.get(index).copied().unwrap_or(0))));
            parts.len() - 1
        });
        Self { parts }
    }

    pub fn bounds(&self, input: impl Fn(Variable) -> Interval) -> Interval {
        let mut found: Vec<Interval> = Vec::with_capacity(self.parts.len());
        for (kind, [first, second, third]) in &self.parts {
            let bounds = match kind {
                Kind::Constant(value) => Interval::at(*value),
                Kind::Variable(variable) => input(*variable),
                Kind::Unary(operator) => found[*first].unary(*operator),
                // A square is never negative, which the product of two intervals would not know.
                Kind::Binary(Binary::Multiply) if first == second => {
                    let size = found[*first].unary(Unary::Abs);
                    size.binary(Binary::Multiply, size)
                }
                Kind::Binary(operator) => found[*first].binary(*operator, found[*second]),
                Kind::If if !found[*first].holds(0.0) => found[*second],
                Kind::If if !found[*first].may_be_true() => found[*third],
                Kind::If => found[*second].joined(found[*third]),
                Kind::Table(spline, 0) if found[*first].size().is_finite() => {
                    let Interval { low, high } = found[*first];
                    let ends = [low, high].map(|end| spline.evaluate(end, 0));
                    Interval::around(spline.values_between(low, high).chain(ends))
                }
                Kind::Table(..) => Interval::ANY,
            };
            found.push(if bounds.low <= bounds.high { bounds } else { Interval::ANY });
        }
        found[found.len() - 1]
    }
}

impl Expr {
    pub fn bounds(&self, input: impl Fn(Variable) -> Interval) -> Interval {
        Bounder::new(self).bounds(input)
    }
}
