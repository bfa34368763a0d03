//! What to integrate over a cell or facet, and the values that its symbols take.

use super::Space;
use super::element::Element;
use super::symbols::{TEST, TIME, TRIAL};
use crate::formula::{Coefficient, Expr, Symbol, Variable};
use crate::mesh::Mesh;
use std::sync::Arc;

/// A value that must be finite at every quadrature point.
#[derive(Clone, Debug)]
pub struct Check {
    pub value: Coefficient,
    /// If it must not be negative either, what to say when it is.
    pub when_negative: Option<&'static str>,
}

/// A variable that stands for a formula's interpolant, cell by cell.
#[derive(Clone)]
pub struct Interpolant {
    pub variable: Variable,
    pub order: usize,
    pub expr: Expr,
    /// For Newton: the function being solved for, and the linear form by which the left side changes with this
    /// variable. The chain through the nodes joins the first matrix.
    pub sensitivity: Option<(Symbol, Expr)>,
}

#[derive(Clone, Default)]
pub struct Form {
    /// Bilinear in `TRIAL` and `TEST`: none, a real matrix, or the two parts of a complex one.
    pub matrices: Vec<Expr>,
    /// Linear in `TEST`.
    pub vectors: Vec<Expr>,
    /// Plain integrals.
    pub totals: Vec<Expr>,
    /// Formulas whose value at each point of the rule is wanted.
    pub values: Vec<Expr>,
    pub checks: Vec<Check>,
    pub interpolants: Vec<Interpolant>,
    /// The spaces of the functions that are not in the domain's own.
    pub spaces: Vec<(Symbol, Arc<Space>)>,
    pub rule: Quadrature,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Quadrature {
    Gauss {
        degree: usize,
    },
    /// Gauss's rule for each basis function's integral, with every function taken at that one's node. It sums a mass
    /// matrix's rows onto its diagonal.
    Lumped {
        degree: usize,
    },
    /// The trapezoidal rule on a line or rectangle.
    #[default]
    AtVertices,
    /// The nodes of the Lagrange element of this order, for `values` alone.
    AtNodes {
        order: usize,
    },
    /// The same a hair inside the cell or facet, where a formula has its limit on the axis or at a jump.
    BesideNodes {
        order: usize,
    },
}

impl Form {
    pub fn by_gauss(degree: usize) -> Self {
        Self { rule: Quadrature::Gauss { degree }, ..Self::default() }
    }

    /// All that is integrated or evaluated.
    pub fn formulas(&self) -> impl Iterator<Item = &Expr> {
        self.matrices.iter().chain(&self.vectors).chain(&self.totals).chain(&self.values)
    }

    /// Every variable, those of its checks and interpolants too.
    pub fn variables(&self) -> impl Iterator<Item = Variable> {
        let checked = self.checks.iter().map(|check| &check.value.expr);
        let interpolated = self.interpolants.iter().map(|interpolant| &interpolant.expr);
        self.formulas().chain(checked).chain(interpolated).flat_map(Expr::variables).copied()
    }
}

/// The coefficient of each component of `function` in a formula that is linear in it.
pub(super) fn coefficients(expr: &Expr, function: Symbol) -> Vec<(usize, Expr)> {
    let own = expr.variables().iter().filter(|variable| variable.symbol == function);
    own.map(|&variable| (variable.component, expr.derivative(variable))).filter(|term| !term.1.is_zero()).collect()
}

/// A bilinear form's coefficients, each with its test and its trial component.
pub(super) fn bilinear_coefficients(form: &Expr) -> Vec<(usize, usize, Expr)> {
    let mut terms = Vec::new();
    for (test, row) in coefficients(form, TEST) {
        for (trial, coefficient) in coefficients(&row, TRIAL) {
            debug_assert!(!coefficient.uses(TEST) && !coefficient.uses(TRIAL), "a matrix's form is bilinear");
            terms.push((test, trial, coefficient));
        }
    }
    terms
}

/// The degree of a product of two basis functions, with an allowance for curved cells.
pub fn gauss_degree(mesh: &Mesh, element: Element) -> usize {
    2 * element.order() + (mesh.dimension - 1).max(1) * (mesh.order - 1)
}

/// The values of the symbols that a form does not get from the mesh, by name.
#[derive(Clone, Default)]
pub struct Bindings<'a> {
    pub time: f64,
    numbers: Vec<(Variable, f64)>,
    functions: Vec<(Symbol, &'a [f64])>,
}

impl<'a> Bindings<'a> {
    pub fn at(time: f64) -> Self {
        Self { time, ..Self::default() }
    }

    pub fn with_number(&self, variable: impl Into<Variable>, value: f64) -> Self {
        let mut state = self.clone();
        state.numbers.push((variable.into(), value));
        state
    }

    pub fn with(&self, function: Symbol, coefficients: &'a [f64]) -> Self {
        let mut state = self.clone();
        state.functions.push((function, coefficients));
        state
    }

    /// Binds as many of the functions as there are parts.
    pub fn with_parts(&self, functions: [Symbol; 2], parts: &'a [Vec<f64>]) -> Self {
        let mut state = self.clone();
        state.functions.extend(functions.into_iter().zip(parts.iter().map(Vec::as_slice)));
        state
    }

    /// The latest binding holds.
    pub fn number(&self, variable: Variable) -> f64 {
        let bound = self.numbers.iter().rfind(|number| number.0 == variable).map(|number| number.1);
        bound.or((variable.symbol == TIME).then_some(self.time)).unwrap_or_else(|| panic!("{variable:?} has no value"))
    }

    pub fn coefficients(&self, function: Symbol) -> &'a [f64] {
        let bound = self.functions.iter().rfind(|bound| bound.0 == function);
        bound.unwrap_or_else(|| panic!("`{}` has no coefficients", function.name)).1
    }
}
