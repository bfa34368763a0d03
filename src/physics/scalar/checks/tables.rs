//! Records the arguments that an answer gives its tables, where they depend on place or on `u`.

use crate::error::Result;
use crate::fem::symbols::{POSITION, Place, TIME};
use crate::fem::{Bindings, Domain, Form, Integrand, Item, Local, Patch, Quadrature};
use crate::formula::{Interval, Spline, TableCall};
use crate::physics::NamedTable;
use crate::physics::scalar::{Nodal, Scalar};
use crate::physics::symbols::U;
use std::sync::Arc;

pub struct TableMonitor<'a> {
    scalar: &'a Scalar,
    pub tables: &'a [NamedTable],
    /// For a table, its arguments at the quadrature points of one domain.
    arguments: Vec<(Arc<Spline>, Integrand)>,
}

impl<'a> TableMonitor<'a> {
    pub fn new(scalar: &'a Scalar, tables: &'a [NamedTable]) -> Self {
        let mut arguments = Vec::new();
        for NamedTable { table, .. } in tables {
            let mut watch = |domain: &Arc<Domain>, rule_of: &(dyn Fn(usize) -> Quadrature + Sync)| {
                let form = |number: usize, patch: &Patch| {
                    let mut formulas = scalar.formulas_on(patch);
                    if patch.is_cell() {
                        formulas.extend(scalar.material(patch).g.iter().filter_map(Nodal::formula).cloned());
                    }
                    let calls = formulas.into_iter().flat_map(|formula| formula.expr.table_calls());
                    let is_watched =
                        |call: &TableCall| Arc::ptr_eq(&call.table, table) && !call.argument.uses_only(&[TIME]);
                    let values: Vec<_> = calls.filter(is_watched).map(|call| call.argument).collect();
                    let has_rule = patch.is_cell() || patch.face().is_some();
                    (has_rule && !values.is_empty()).then(|| Form { values, rule: rule_of(number), ..Form::default() })
                };
                arguments.push((table.clone(), Integrand::new(domain, form)));
            };
            watch(scalar.equation.domain(), &|patch| scalar.equation.terms[patch][0].rule);
            watch(&scalar.constrained, &|_| Quadrature::AtNodes { order: 1 });
        }
        arguments.retain(|(_, integrand)| !integrand.is_empty());
        Self { scalar, tables, arguments }
    }

    pub fn follows_u(&self) -> bool {
        self.arguments.iter().any(|(_, integrand)| integrand.uses(U))
    }

    /// Arguments that cannot change wait for the `last` answer.
    pub fn record(&self, state: &Bindings, last: bool) -> Result<()> {
        if self.tables.is_empty() {
            return Ok(());
        }
        for source in &self.scalar.model.point_sources {
            for call in
                source.value.iter().flat_map(|part| part.expr.table_calls()).filter(|call| call.argument.uses(POSITION))
            {
                call.table.record_argument(Place::at(source.at, state.time).evaluate(&call.argument));
            }
        }
        for (table, integrand) in &self.arguments {
            if table.excursion().is_some() || !(last || integrand.uses(U) || integrand.uses(TIME)) {
                continue;
            }
            let widen = |range: &mut Interval, _: Item, local: &Local| {
                *range = range.joined(Interval::around(local.values.iter().copied()));
            };
            let blocks = integrand.fold(state, &integrand.domain.items, || Interval::EMPTY, widen)?;
            let range = blocks.into_iter().fold(Interval::EMPTY, Interval::joined);
            [range.high, range.low]
                .into_iter()
                .filter(|end| end.is_finite())
                .for_each(|end| table.record_argument(end));
        }
        Ok(())
    }
}
