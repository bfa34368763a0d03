//! Whether two formulas are the same on paper, however differently they were built.
//!
//! Both are evaluated exactly, modulo a large prime, at a point that is chosen by hashing. Two different rational functions
//! agree at such a point with a chance of about 1e-17 (Schwartz and Zippel). Every other operation, such as a sine, a table
//! or the test of an `if`, counts as one more unknown function of its operands. So each branch of a formula is compared,
//! however seldom it is taken, and no rounding can hide a difference or invent one.

use super::{Binary, Expr, Kind, Unary};
use rustc_hash::FxHashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

const PRIME: u64 = (1 << 61) - 1;

fn sum(a: u64, b: u64) -> u64 {
    (a + b) % PRIME
}

fn negative(a: u64) -> u64 {
    (PRIME - a) % PRIME
}

fn product(a: u64, b: u64) -> u64 {
    (u128::from(a) * u128::from(b) % u128::from(PRIME)) as u64
}

/// By Fermat's little theorem.
fn reciprocal(a: u64) -> u64 {
    let mut result = 1;
    for bit in (0..u64::BITS).rev() {
        result = product(result, result);
        if (PRIME - 2) >> bit & 1 == 1 {
            result = product(result, a);
        }
    }
    result
}

/// A float is an integer times a power of two, and 2^61 is 1 modulo the prime.
fn of_float(value: f64) -> u64 {
    let (mantissa, exponent, sign) = num_traits::Float::integer_decode(value);
    let size = product(mantissa, 1 << exponent.rem_euclid(61));
    if sign < 0 { negative(size) } else { size }
}

fn hashed(key: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    key.hash(&mut hasher);
    hasher.finish() % PRIME
}

fn residue(part: &Expr, operands: Vec<u64>) -> u64 {
    match (&part.0.kind, &operands[..]) {
        (Kind::Constant(value), _) => of_float(*value),
        (Kind::Variable(variable), _) => hashed(variable),
        (Kind::Unary(Unary::Negate), &[a]) => negative(a),
        (Kind::Unary(Unary::FiniteOrZero), &[a]) => a,
        (Kind::Binary(Binary::Add), &[a, b]) => sum(a, b),
        (Kind::Binary(Binary::Subtract), &[a, b]) => sum(a, negative(b)),
        (Kind::Binary(Binary::Multiply), &[a, b]) => product(a, b),
        (Kind::Binary(Binary::Divide), &[a, b]) => product(a, reciprocal(b)),
        (Kind::If, _) => {
            let gain = sum(operands[1], negative(operands[2]));
            sum(operands[2], product(hashed(("if", operands[0])), gain))
        }
        (Kind::Unary(operator), _) => hashed(("unary", operator, operands)),
        (Kind::Binary(operator), _) => hashed(("binary", operator, operands)),
        (Kind::Table(table, order), _) => hashed((Arc::as_ptr(table), order, operands)),
    }
}

impl Expr {
    /// Whether the rules of arithmetic turn one formula into the other. It knows no identities of other functions.
    pub fn agrees_with(&self, other: &Expr) -> bool {
        let mut known = FxHashMap::default();
        let mut evaluate = |expr: &Expr| expr.fold(&mut known, &mut |_| None, &mut residue);
        self == other || evaluate(self) == evaluate(other)
    }
}

#[cfg(test)]
mod tests {
    use crate::formula::{Scope, Symbol};

    fn agree(first: &str, second: &str) -> bool {
        let mut scope = Scope::default();
        for name in ["x", "y"] {
            scope.values.insert(name.to_owned(), Symbol::number(name).into());
        }
        scope.parse(first).unwrap().agrees_with(&scope.parse(second).unwrap())
    }

    #[test]
    fn arithmetic_is_seen_through_even_inside_functions() {
        assert!(agree("(x - y)*(x + y)/(0.5*x)", "2*x - 2*y*y/x"));
        assert!(agree("y*sin(x*(1 + y))", "sin(x + y*x)*y"));
        assert!(agree("(1e30 + x) - 1e30", "x"));
        assert!(agree("y*if(x > 1, x, 2)", "if(x > 1, y*x, 2*y)"));
    }

    #[test]
    fn a_difference_in_a_rare_branch_or_a_small_term_is_seen() {
        assert!(!agree("x + if(abs(y - 0.3) < 1e-9, y, 0)", "x"));
        assert!(!agree("x + 1e-30*y", "x"));
        assert!(!agree("sin(x)", "sin(y)"));
    }
}
