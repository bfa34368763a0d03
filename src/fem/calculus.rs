//! Vectors of formulas and their derivatives, so that a form reads as on paper.

use super::symbols::{POSITION, component};
use crate::formula::{Expr, Symbol};
use std::ops::{Add, Index, Mul, Sub};

/// Physical components. Those beyond the mesh's dimension are zero.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Vector(pub [Expr; 3]);

/// By row.
#[derive(Clone, Debug, Default)]
pub struct Tensor(pub [Vector; 3]);

impl Vector {
    pub fn from_fn(part: impl FnMut(usize) -> Expr) -> Self {
        Self(std::array::from_fn(part))
    }

    pub fn map(&self, change: impl Fn(&Expr) -> Expr) -> Self {
        Self(self.0.each_ref().map(change))
    }

    pub fn is_zero(&self) -> bool {
        self.0.iter().all(Expr::is_zero)
    }
}

impl Index<usize> for Vector {
    type Output = Expr;

    fn index(&self, axis: usize) -> &Expr {
        &self.0[axis]
    }
}

impl Add for Vector {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::from_fn(|axis| &self[axis] + &other[axis])
    }
}

impl Sub for Vector {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self::from_fn(|axis| &self[axis] - &other[axis])
    }
}

impl<T: Into<Expr>> Mul<T> for Vector {
    type Output = Self;

    fn mul(self, factor: T) -> Self {
        let factor = factor.into();
        self.map(|part| part * &factor)
    }
}

impl Mul<Vector> for &Tensor {
    type Output = Vector;

    fn mul(self, vector: Vector) -> Vector {
        Vector::from_fn(|row| dot(&self.0[row], &vector))
    }
}

pub fn dot(a: &Vector, b: &Vector) -> Expr {
    (0..3).map(|axis| &a[axis] * &b[axis]).sum()
}

pub fn cross(a: &Vector, b: &Vector) -> Vector {
    Vector::from_fn(|axis| {
        let next = (axis + 1) % 3;
        let last = (axis + 2) % 3;
        &a[next] * &b[last] - &a[last] * &b[next]
    })
}

/// The plain derivative along an axis, through position and through every scalar function.
pub fn partial(expr: &Expr, axis: usize) -> Expr {
    let mut sum = expr.derivative(POSITION.at(axis));
    for &variable in expr.variables().iter().filter(|variable| variable.symbol.is_function) {
        debug_assert!(variable.component < component::SECOND_PARTIALS, "a basis has two derivatives at most");
        let next = match variable.component {
            component::VALUE => component::PARTIALS + axis,
            first => component::second_partial(first - component::PARTIALS, axis),
        };
        sum = sum + expr.derivative(variable) * variable.symbol.part(next);
    }
    sum
}

/// The value of a function of edge elements.
pub fn vector(function: Symbol) -> Vector {
    Vector::from_fn(|axis| function.part(component::VECTOR + axis))
}

/// The curl of a function of edge elements.
pub fn curl(function: Symbol) -> Vector {
    Vector::from_fn(|axis| function.part(component::CURL + axis))
}

impl Expr {
    /// With a formula of position in place of a scalar function.
    pub fn with_function(&self, function: Symbol, formula: &Expr) -> Expr {
        self.replace(|variable| {
            (variable.symbol == function).then(|| match variable.component {
                component::VALUE => formula.clone(),
                first @ ..component::SECOND_PARTIALS => partial(formula, first - component::PARTIALS),
                second @ ..component::PARTNER => {
                    let (first, second) = component::AXIS_PAIRS[second - component::SECOND_PARTIALS];
                    partial(&partial(formula, first), second)
                }
                _ => Expr::default(),
            })
        })
    }
}
