//! Questions about what a formula is made of.

use super::{Binary, Expr, Kind, Spline, Symbol, Unary, Variable};
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// One use of a table in a formula.
pub struct TableCall {
    pub table: Arc<Spline>,
    /// The call's argument. Where an `if` skips the call, it is the table's first abscissa, which is always in range.
    pub argument: Expr,
}

impl Expr {
    /// Visits each distinct subexpression from the top down. It descends into the operands only if `visit` returns
    /// true.
    fn walk(&self, seen: &mut FxHashSet<u64>, visit: &mut dyn FnMut(&Expr) -> bool) {
        if seen.insert(self.0.fingerprint) && visit(self) {
            for operand in &self.0.operands {
                operand.walk(seen, visit);
            }
        }
    }

    /// Its degree as a polynomial, given each variable's. `None` if it is not one.
    pub fn degree(&self, degree_of: impl Fn(Variable) -> usize) -> Option<usize> {
        self.fold(&mut FxHashMap::default(), &mut |_| None, &mut |part, degrees: Vec<Option<usize>>| {
            let degrees: Vec<usize> = degrees.into_iter().collect::<Option<_>>()?;
            match (&part.0.kind, &degrees[..]) {
                (Kind::Variable(variable), _) => Some(degree_of(*variable)),
                (Kind::Binary(Binary::Add | Binary::Subtract), &[a, b]) | (Kind::If, &[0, a, b]) => Some(a.max(b)),
                (Kind::Binary(Binary::Multiply), &[a, b]) => Some(a.saturating_add(b)),
                (Kind::Binary(Binary::Divide), &[a, 0]) | (Kind::Unary(Unary::Negate), &[a]) => Some(a),
                _ => degrees.iter().all(|&degree| degree == 0).then_some(0),
            }
        })
    }

    /// The largest subexpressions that use `wanted` and no symbol outside `allowed`.
    pub fn parts_in(&self, wanted: Symbol, allowed: &[Symbol]) -> Vec<Expr> {
        let mut parts = Vec::new();
        self.walk(&mut FxHashSet::default(), &mut |part| {
            let found = part.uses(wanted) && part.uses_only(allowed);
            if found {
                parts.push(part.clone());
            }
            !found && part.uses(wanted)
        });
        parts
    }

    /// The comparisons that use `wanted` and nothing else, at which a formula may jump.
    pub fn comparisons_in(&self, wanted: Symbol) -> Vec<Expr> {
        let mut found = Vec::new();
        self.walk(&mut FxHashSet::default(), &mut |part| {
            let compares = matches!(part.0.kind, Kind::Binary(Binary::Less | Binary::LessOrEqual));
            found.extend((compares && part.uses_only(&[wanted])).then(|| part.clone()));
            part.uses(wanted)
        });
        found
    }

    /// Returns the formula with `replacement(index)` in place of each of these subexpressions.
    pub fn with_parts_replaced(&self, parts: &[Expr], replacement: impl Fn(usize) -> Expr) -> Expr {
        let mut replaced = |expr: &Expr| parts.iter().position(|part| part == expr).map(&replacement);
        self.fold(&mut FxHashMap::default(), &mut replaced, &mut |part, operands| {
            if operands.is_empty() { part.clone() } else { Self::build(part.0.kind.clone(), operands) }
        })
    }

    pub fn table_calls(&self) -> Vec<TableCall> {
        let mut calls = Vec::new();
        self.collect_table_calls(&[], &mut FxHashSet::default(), &mut calls);
        calls
    }

    fn collect_table_calls(&self, tests: &[Expr], seen: &mut FxHashSet<u64>, calls: &mut Vec<TableCall>) {
        if !seen.insert(self.0.fingerprint) {
            return;
        }
        let operands = &self.0.operands;
        if let Kind::Table(table, _) = &self.0.kind {
            let inside = Expr::from(table.range()[0]);
            let argument =
                tests.iter().fold(operands[0].clone(), |argument, test| test.choose(argument, inside.clone()));
            calls.push(TableCall { table: table.clone(), argument });
        }
        for (index, operand) in operands.iter().enumerate() {
            let test = match (&self.0.kind, index) {
                (Kind::If, 1) => Some(operands[0].clone()),
                (Kind::If, 2) => Some(operands[0].unary(Unary::Not)),
                _ => None,
            };
            operand.collect_table_calls(&[tests, test.as_slice()].concat(), seen, calls);
        }
    }
}
