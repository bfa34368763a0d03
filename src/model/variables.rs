//! What each variable of a formula stands for.

use crate::formula::{Expr, Variable, Variables};

pub const TIME: Variable = Variable(0);
/// The time derivative of `u` is `RATE * u + RateHistory`.
pub const RATE: Variable = Variable(1);
/// Its second derivative is `RATE_SQUARED * u + AccelerationHistory`.
pub const RATE_SQUARED: Variable = Variable(2);

pub const fn position(axis: usize) -> Variable {
    Variable(3 + axis)
}

/// Of a facet, as drawn in the plane of the coordinates.
pub const fn normal(axis: usize) -> Variable {
    Variable(6 + axis)
}

/// Of the cell or facet.
pub const fn centre(axis: usize) -> Variable {
    Variable(9 + axis)
}

/// A function given by its coefficients in the basis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    /// The solution, or its sin part.
    U,
    /// The cos part; in a nonlinear problem, the Dirichlet values alone.
    Second,
    RateHistory,
    AccelerationHistory,
    /// The interpolant of `g`, or its sin part.
    G,
    SecondG,
}

impl Function {
    pub const ALL: [Self; 6] =
        [Self::U, Self::Second, Self::RateHistory, Self::AccelerationHistory, Self::G, Self::SecondG];
    /// The solution's sin and cos parts.
    pub const PARTS: [Self; 2] = [Self::U, Self::Second];
    pub const G_PARTS: [Self; 2] = [Self::G, Self::SecondG];

    /// Component 0 is the value, and 1 to 3 are the plain partial derivatives.
    pub const fn component(self, component: usize) -> Variable {
        Variable(12 + 4 * self as usize + component)
    }

    pub fn jet(self) -> [Expr; 4] {
        std::array::from_fn(|component| self.component(component).into())
    }

    pub const fn all(self) -> Variables {
        0b1111 << self.component(0).0
    }
}

/// A coefficient that is replaced by its interpolant.
pub const fn interpolant(index: usize) -> Variable {
    Variable(36 + index)
}

pub const POSITIONS: Variables = 0b111 << position(0).0;
pub const NORMALS: Variables = 0b111 << normal(0).0;
pub const CENTRES: Variables = 0b111 << centre(0).0;
/// Those that are the same in every cell.
pub const UNIFORM: Variables = TIME.bit() | RATE.bit() | RATE_SQUARED.bit();
