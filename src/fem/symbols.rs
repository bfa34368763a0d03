//! The symbols that every form may use, and what the components of a function are.

use crate::formula::{Expr, Symbol, Variable};
use crate::mesh::Point;

pub const TIME: Symbol = Symbol::number("t");
/// One component for each axis.
pub const POSITION: Symbol = Symbol::number("position");
/// A facet's outward unit normal, as drawn in the plane of the coordinates.
pub const NORMAL: Symbol = Symbol::number("normal");
/// Of the cell or facet.
pub const CENTRE: Symbol = Symbol::number("centre");
/// Component `3 * a + k` is the derivative of reference coordinate `a` along axis `k`.
pub const INVERSE_JACOBIAN: Symbol = Symbol::number("inverse jacobian");
/// One component for each coefficient of a form that is replaced by its interpolant.
pub const INTERPOLANT: Symbol = Symbol::number("interpolant");

pub const TEST: Symbol = Symbol::function("test");
pub const TRIAL: Symbol = Symbol::function("trial");

/// The components of a function symbol. A scalar basis has those up to `PARTNER`, and an edge basis the rest.
pub mod component {
    pub const VALUE: usize = 0;
    /// The first of three plain partial derivatives.
    pub const PARTIALS: usize = 1;
    /// The first of six: xx, xy, xz, yy, yz, zz.
    pub const SECOND_PARTIALS: usize = 4;
    /// The value of an item's partner: the other side of a contact, or an unknown that a whole region shares.
    pub const PARTNER: usize = 10;
    pub const VECTOR: usize = 11;
    pub const CURL: usize = 14;
    pub const COUNT: usize = 17;
    /// On the reference cell, a linear element in 2D has no vector. The first four of those places hold its coefficients
    /// themselves, for bases that depend on the cell's vertices.
    pub const COEFFICIENTS: usize = VECTOR;

    pub const fn second_partial(first: usize, second: usize) -> usize {
        SECOND_PARTIALS + [[0, 1, 2], [1, 3, 4], [2, 4, 5]][first][second]
    }

    /// The two axes of each second partial derivative.
    pub const AXIS_PAIRS: [(usize, usize); 6] = [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)];
}

/// A formula on a facet, as the cell on the other side must read it.
pub fn with_normal_reversed(expr: &Expr) -> Expr {
    expr.replace(|variable| (variable.symbol == NORMAL).then(|| -Expr::from(variable)))
}

/// All that a formula of the data may depend on.
#[derive(Clone, Copy, Debug, Default)]
pub struct Place {
    pub point: Point,
    pub normal: Point,
    pub time: f64,
}

impl Place {
    pub fn at(point: Point, time: f64) -> Self {
        Self { point, normal: [0.0; 3], time }
    }

    /// Whether a formula depends on nothing else.
    pub fn gives(expr: &Expr) -> bool {
        expr.uses_only(&[POSITION, NORMAL, TIME])
    }

    pub fn value_of(&self, variable: Variable) -> f64 {
        match variable.symbol {
            POSITION => self.point[variable.component],
            NORMAL => self.normal[variable.component],
            symbol => {
                debug_assert_eq!(symbol, TIME, "data depend on place and time alone");
                self.time
            }
        }
    }

    pub fn evaluate(&self, expr: &Expr) -> f64 {
        expr.evaluate(1, |_, variable| self.value_of(variable))[0]
    }
}
