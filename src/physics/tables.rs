//! Notes on tables that are used beyond their range.

use crate::fem::symbols::TIME;
use crate::formula::integrate::Curve;
use crate::formula::{Coefficient, Interval, Spline};
use crate::text::show_number;
use std::sync::Arc;

/// Times at which an argument that depends on time alone is looked at.
const LOOKS: usize = 256;

/// A table, and where it was written.
#[derive(Clone)]
pub struct NamedTable {
    pub origin: String,
    pub table: Arc<Spline>,
}

impl NamedTable {
    /// Arguments that depend on more than time must have been recorded already.
    pub fn notes(tables: &[Self], data: &[Coefficient], times: Interval) -> Vec<String> {
        if tables.is_empty() {
            return Vec::new();
        }
        let calls = data.iter().flat_map(|formula| formula.expr.table_calls());
        for call in calls.filter(|call| call.argument.uses_only(&[TIME])) {
            let argument = Curve::new(call.argument, TIME);
            for look in (0..=LOOKS).rev() {
                call.table.record_argument(argument.at(times.low + times.width() * look as f64 / LOOKS as f64));
            }
        }
        let note = |Self { origin, table }: &Self| {
            let [argument, low, high] =
                [table.excursion()?, table.range()[0], table.range()[1]].map(|x| show_number(x, 4));
            Some(format!(
                "{origin}: it is used at {argument}, outside its range of {low} to {high}, where it goes on as a straight line; \
                 add points, or set `outside` to \"hold\" or \"extend\""
            ))
        };
        tables.iter().filter_map(note).collect()
    }
}
