//! Formulas: parsed once, simplified as they are built, differentiated exactly and compiled for many points at a time.

mod derive;
mod identity;
pub mod integrate;
mod interval;
mod operators;
mod parse;
mod parts;
mod program;
mod spline;

pub use interval::{Bounder, Interval};
pub use operators::{Binary, Unary};
pub use parse::{Scope, is_reserved, names_in};
pub use parts::TableCall;
pub use program::{Program, Slot};
pub use spline::{Interpolation, Outside, Spline};

use rustc_hash::FxHashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

/// A named input of formulas, with any number of components.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Symbol {
    pub name: &'static str,
    /// It stands for a function on the mesh, whose components are its value and derivatives.
    pub is_function: bool,
    /// Tells apart several of one name.
    number: u32,
}

/// One component of a symbol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Variable {
    pub symbol: Symbol,
    pub component: usize,
}

impl Symbol {
    pub const fn number(name: &'static str) -> Self {
        Self { name, is_function: false, number: 0 }
    }

    pub const fn function(name: &'static str) -> Self {
        Self { name, is_function: true, number: 0 }
    }

    pub const fn numbered(self, number: usize) -> Self {
        Self { number: number as u32, ..self }
    }

    pub const fn at(self, component: usize) -> Variable {
        Variable { symbol: self, component }
    }

    pub fn part(self, component: usize) -> Expr {
        self.at(component).into()
    }
}

impl From<Symbol> for Variable {
    fn from(symbol: Symbol) -> Self {
        symbol.at(0)
    }
}

/// A formula, and where it was written.
#[derive(Clone, Debug, Default)]
pub struct Coefficient {
    pub expr: Expr,
    pub origin: Arc<str>,
}

impl Coefficient {
    /// Another formula that answers to the same place.
    pub fn with(&self, expr: Expr) -> Self {
        Self { expr, origin: self.origin.clone() }
    }
}

#[derive(Clone, Debug)]
enum Kind {
    Constant(f64),
    Variable(Variable),
    Unary(Unary),
    Binary(Binary),
    /// The test, the value where it holds and the value where it does not.
    If,
    /// A table's derivative of this order.
    Table(Arc<Spline>, u32),
}

#[derive(Debug)]
struct Node {
    kind: Kind,
    operands: Vec<Expr>,
    /// Equal for equal expressions, which is how shared parts are found.
    fingerprint: u64,
    /// Ascending.
    variables: Arc<[Variable]>,
    depth: usize,
}

/// An immutable expression. Clones are cheap and share their parts.
#[derive(Clone, Debug)]
pub struct Expr(Arc<Node>);

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        self.0.fingerprint == other.0.fingerprint
    }
}

impl Default for Expr {
    fn default() -> Self {
        0.0.into()
    }
}

impl From<f64> for Expr {
    fn from(value: f64) -> Self {
        // Adding zero makes -0 plain 0, so that both have one fingerprint.
        Self::node(Kind::Constant(value + 0.0), Vec::new())
    }
}

impl From<Variable> for Expr {
    fn from(variable: Variable) -> Self {
        Self::node(Kind::Variable(variable), Vec::new())
    }
}

impl From<Symbol> for Expr {
    fn from(symbol: Symbol) -> Self {
        symbol.part(0)
    }
}

impl From<&Expr> for Expr {
    fn from(expr: &Expr) -> Self {
        expr.clone()
    }
}

/// The variables of all of these. Most nodes can share an operand's list.
fn variables_of(operands: &[Expr]) -> Arc<[Variable]> {
    let Some(most) = operands.iter().max_by_key(|operand| operand.variables().len()) else { return Arc::default() };
    let others = operands.iter().filter(|operand| !Arc::ptr_eq(&operand.0.variables, &most.0.variables));
    let mut all: Vec<Variable> =
        others.flat_map(Expr::variables).copied().filter(|&variable| !most.uses_variable(variable)).collect();
    if all.is_empty() {
        return most.0.variables.clone();
    }
    all.extend(most.variables());
    all.sort();
    all.dedup();
    all.into()
}

impl Expr {
    fn node(kind: Kind, operands: Vec<Expr>) -> Self {
        let mut hasher = DefaultHasher::new();
        match &kind {
            Kind::Constant(value) => (0, value.to_bits()).hash(&mut hasher),
            Kind::Variable(variable) => (1, variable).hash(&mut hasher),
            Kind::Unary(operator) => (2, operator).hash(&mut hasher),
            Kind::Binary(operator) => (3, operator).hash(&mut hasher),
            Kind::If => 4.hash(&mut hasher),
            Kind::Table(spline, order) => (5, Arc::as_ptr(spline), order).hash(&mut hasher),
        }
        operands.iter().for_each(|operand| operand.0.fingerprint.hash(&mut hasher));
        let variables = if let Kind::Variable(variable) = kind { [variable].into() } else { variables_of(&operands) };
        let depth = 1 + operands.iter().map(|operand| operand.0.depth).max().unwrap_or(0);
        Self(Arc::new(Node { kind, operands, fingerprint: hasher.finish(), variables, depth }))
    }

    /// Builds a node, folding constants and dropping operations that do nothing.
    fn build(kind: Kind, operands: Vec<Expr>) -> Self {
        use Binary::{Add, Divide, Multiply, Power, Subtract};
        let values: Vec<Option<f64>> = operands.iter().map(Expr::constant).collect();
        match (&kind, &values[..]) {
            (Kind::Unary(operator), &[Some(a)]) => operator.apply(a).into(),
            (Kind::Binary(operator), &[Some(a), Some(b)]) => operator.apply(a, b).into(),
            (Kind::Table(spline, order), &[Some(a)]) => {
                spline.record_argument(a);
                spline.evaluate(a, *order).into()
            }
            (Kind::If, &[Some(test), ..]) => operands[if test != 0.0 { 1 } else { 2 }].clone(),
            (Kind::If, _) if operands[1] == operands[2] => operands[1].clone(),
            (Kind::Binary(Multiply | Divide), [Some(0.0), _]) | (Kind::Binary(Multiply), [_, Some(0.0)]) => 0.0.into(),
            (Kind::Binary(Add | Subtract), [_, Some(0.0)])
            | (Kind::Binary(Multiply | Divide | Power), [_, Some(1.0)]) => operands[0].clone(),
            (Kind::Binary(Add), [Some(0.0), _]) | (Kind::Binary(Multiply), [Some(1.0), _]) => operands[1].clone(),
            (Kind::Binary(Power), [_, Some(0.0)]) => 1.0.into(),
            (Kind::Binary(Power), &[_, Some(power)]) if power.fract() == 0.0 && (2.0..=16.0).contains(&power) => {
                let half = operands[0].power((power / 2.0).floor());
                &half * &half * operands[0].power(power % 2.0)
            }
            _ => Self::node(kind, operands),
        }
    }

    pub fn table(table: &Arc<Spline>, argument: Expr) -> Self {
        Self::build(Kind::Table(table.clone(), 0), vec![argument])
    }

    pub fn unary(&self, operator: Unary) -> Self {
        Self::build(Kind::Unary(operator), vec![self.clone()])
    }

    pub fn binary(&self, operator: Binary, other: impl Into<Expr>) -> Self {
        Self::build(Kind::Binary(operator), vec![self.clone(), other.into()])
    }

    pub fn power(&self, exponent: impl Into<Expr>) -> Self {
        self.binary(Binary::Power, exponent)
    }

    pub fn choose(&self, then: Expr, otherwise: Expr) -> Self {
        Self::build(Kind::If, vec![self.clone(), then, otherwise])
    }

    pub fn constant(&self) -> Option<f64> {
        if let Kind::Constant(value) = self.0.kind { Some(value) } else { None }
    }

    pub fn is_zero(&self) -> bool {
        self.constant() == Some(0.0)
    }

    pub fn variables(&self) -> &[Variable] {
        &self.0.variables
    }

    pub fn uses(&self, symbol: Symbol) -> bool {
        self.variables().iter().any(|variable| variable.symbol == symbol)
    }

    pub fn uses_variable(&self, variable: Variable) -> bool {
        self.variables().iter().any(|own| own.component == variable.component && own.symbol == variable.symbol)
    }

    pub fn uses_only(&self, symbols: &[Symbol]) -> bool {
        self.variables().iter().all(|variable| symbols.contains(&variable.symbol))
    }

    /// Replaces variables by expressions.
    pub fn substitute(&self, replacements: &[(Variable, Expr)]) -> Self {
        let is_touched = |expr: &Expr| replacements.iter().any(|(variable, _)| expr.uses_variable(*variable));
        self.fold(
            &mut FxHashMap::default(),
            &mut |expr| (!is_touched(expr)).then(|| expr.clone()),
            &mut |expr, operands| {
                let own =
                    |(variable, _): &&(Variable, Expr)| matches!(expr.0.kind, Kind::Variable(own) if own == *variable);
                match replacements.iter().find(own) {
                    Some((_, replacement)) => replacement.clone(),
                    None => Self::build(expr.0.kind.clone(), operands),
                }
            },
        )
    }

    /// Replaces each variable for which `replacement` gives an expression.
    pub fn replace(&self, replacement: impl Fn(Variable) -> Option<Expr>) -> Self {
        let pairs = self.variables().iter().filter_map(|&variable| Some((variable, replacement(variable)?)));
        self.substitute(&pairs.collect::<Vec<_>>())
    }

    /// Puts one symbol's components in place of another's.
    pub fn renamed(&self, from: Symbol, to: Symbol) -> Self {
        self.replace(|variable| (variable.symbol == from).then(|| to.part(variable.component)))
    }

    /// Combines results from the leaves up, once for each distinct part. `shortcut` may settle a part unseen.
    fn fold<T: Clone>(
        &self,
        known: &mut FxHashMap<u64, T>,
        shortcut: &mut dyn FnMut(&Expr) -> Option<T>,
        combine: &mut dyn FnMut(&Expr, Vec<T>) -> T,
    ) -> T {
        if let Some(result) = known.get(&self.0.fingerprint).cloned().or_else(|| shortcut(self)) {
            return result;
        }
        let operands = self.0.operands.iter().map(|operand| operand.fold(known, shortcut, combine)).collect();
        let result = combine(self, operands);
        known.insert(self.0.fingerprint, result.clone());
        result
    }
}

macro_rules! arithmetic {
    ($($name:ident $method:ident $operator:ident),*) => {$(
        impl<T: Into<Expr>> std::ops::$name<T> for &Expr {
            type Output = Expr;

            fn $method(self, other: T) -> Expr {
                self.binary(Binary::$operator, other)
            }
        }

        impl<T: Into<Expr>> std::ops::$name<T> for Expr {
            type Output = Expr;

            fn $method(self, other: T) -> Expr {
                self.binary(Binary::$operator, other)
            }
        }
    )*};
}
arithmetic!(Add add Add, Sub sub Subtract, Mul mul Multiply, Div div Divide);

impl std::ops::Neg for Expr {
    type Output = Expr;

    fn neg(self) -> Expr {
        self.unary(Unary::Negate)
    }
}

impl std::iter::Sum for Expr {
    fn sum<I: Iterator<Item = Expr>>(terms: I) -> Expr {
        terms.fold(Expr::default(), |sum, term| sum + term)
    }
}

#[cfg(test)]
mod tests;
