//! The time schemes. Each is one formula for a derivative, applied to `u` and, where chi is set, again to its rate.

use crate::solver::DifferenceFormula;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeScheme {
    BackwardEuler,
    CrankNicolson,
    Bdf2,
    /// With average acceleration, which is the trapezoidal rule twice.
    Newmark,
}

impl TimeScheme {
    pub const NAMED: [(&str, Self); 4] = [
        ("backward-euler", Self::BackwardEuler),
        ("crank-nicolson", Self::CrankNicolson),
        ("bdf2", Self::Bdf2),
        ("newmark", Self::Newmark),
    ];

    pub fn order(self) -> usize {
        if self == Self::BackwardEuler { 1 } else { 2 }
    }

    pub fn is_trapezoidal(self) -> bool {
        matches!(self, Self::CrankNicolson | Self::Newmark)
    }

    /// `last_step` is `None` at a start.
    pub fn formula(self, step: f64, last_step: Option<f64>) -> DifferenceFormula {
        match (self, last_step) {
            _ if self.is_trapezoidal() => {
                DifferenceFormula { rate: 2.0 / step, last: -2.0 / step, earlier: 0.0, carried: -1.0 }
            }
            (Self::Bdf2, Some(last_step)) => {
                let ratio = step / last_step;
                let last = -(1.0 + ratio) / step;
                let earlier = ratio * ratio / (1.0 + ratio) / step;
                DifferenceFormula { rate: -last - earlier, last, earlier, carried: 0.0 }
            }
            // One first-order step keeps BDF2's order, and damps a rough start.
            _ => DifferenceFormula { rate: 1.0 / step, last: -1.0 / step, earlier: 0.0, carried: 0.0 },
        }
    }
}
