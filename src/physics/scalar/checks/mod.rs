//! Cheap checks that the mesh and the steps can see the data. Each that fails gives a note with the remedy.

mod heat;
mod narrow;
mod overshoot;
mod tables;

pub use narrow::missed_data;

use super::Scalar;
use crate::error::Result;
use crate::fem::{Bindings, Quadrature, extremes};
use crate::formula::Interval;
use crate::physics::symbols::U;
use crate::physics::{Monitor, NamedTable, Regime};
use crate::solver::{DifferenceFormula, History};
use crate::text::show_number;
use heat::HeatLedger;
use overshoot::Ranges;
use tables::TableMonitor;

/// Above this cell Peclet number, Galerkin's solution oscillates visibly.
const OSCILLATING_PECLET: f64 = 2.0;

pub struct Checks<'a> {
    scalar: &'a Scalar,
    tables: TableMonitor<'a>,
    ranges: Ranges,
    heat: Option<HeatLedger>,
    /// From the start to the present. `None` unless a transient run has started.
    times: Option<Interval>,
}

impl<'a> Checks<'a> {
    pub fn new(scalar: &'a Scalar, tables: &'a [NamedTable]) -> Result<Self> {
        let tables = TableMonitor::new(scalar, tables);
        let heat = HeatLedger::new(scalar)?;
        Ok(Self { scalar, tables, ranges: Ranges::default(), heat, times: None })
    }

    fn times_until(&self, end: f64) -> Interval {
        self.times.unwrap_or(Interval::at(0.0)).joined(Interval::at(end))
    }
}

impl Monitor for Checks<'_> {
    fn needs_every_step(&self) -> bool {
        self.heat.is_some() || self.tables.follows_u()
    }

    fn start(&mut self, u: &History, time: f64) -> Result<()> {
        if self.times.is_none() {
            self.times = Some(Interval::at(time));
            self.ranges.add_initial(self.scalar, &u.value);
        }
        if let Some(heat) = &mut self.heat {
            heat.restart(self.scalar, u, time);
        }
        Ok(())
    }

    fn step(&mut self, u: &History, formula: DifferenceFormula, state: &Bindings) -> Result<()> {
        self.times = self.times.map(|times| times.joined(Interval::at(state.time)));
        self.ranges.add(self.scalar, &u.value);
        if let Some(heat) = &mut self.heat {
            heat.step(self.scalar, u, formula, state.time);
        }
        self.tables.record(&state.with(U, &u.value), false)
    }

    fn notes(&mut self, state: &Bindings) -> Result<Vec<String>> {
        let scalar = self.scalar;
        let times = self.times_until(state.time);
        self.ranges.add(scalar, state.coefficients(U));
        self.tables.record(state, true)?;
        let mut notes = NamedTable::notes(self.tables.tables, &scalar.equation.data, times);
        notes.extend(narrow::note(scalar, state, times));
        notes.extend(self.heat.as_ref().and_then(|heat| heat.note(scalar)));
        notes.extend(negative_capacity(scalar, state)?);
        Ok(notes)
    }

    fn resolution_notes(&mut self, state: &Bindings) -> Result<Vec<String>> {
        let peclet = if self.scalar.model.scheme.upwind { 0.0 } else { self.scalar.peclet_number(state)? };
        if peclet <= OSCILLATING_PECLET {
            return Ok(Vec::from_iter(self.ranges.note(self.scalar, self.times_until(state.time))));
        }
        Ok(vec![format!(
            "the cell Peclet number reaches {}, so the solution may oscillate; set `discretization.stabilization = \"supg\"`, or refine along the flow",
            show_number(peclet, 2)
        )])
    }
}

fn negative_capacity(scalar: &Scalar, state: &Bindings) -> Result<Option<String>> {
    if scalar.model.regime != Regime::Transient {
        return Ok(None);
    }
    for (zone, material) in scalar.model.materials.iter().enumerate() {
        for capacity in [&material.sigma, &material.chi] {
            if capacity.expr.bounds(|_| Interval::ANY).low >= 0.0 {
                continue;
            }
            let range = extremes(scalar.equation.domain(), state, |_, patch| {
                let own = patch.is_cell() && patch.zone == zone;
                own.then(|| (capacity.expr.clone(), Quadrature::Gauss { degree: 1 }))
            })?;
            if range.low < 0.0 {
                let origin = &capacity.origin;
                let lowest = show_number(range.low, 4);
                return Ok(Some(format!(
                    "{origin}: it falls to {lowest}, and where it is negative u grows without bound; check its sign"
                )));
            }
        }
    }
    Ok(None)
}
