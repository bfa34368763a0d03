//! Resonances and decay rates: `stiffness u = eigenvalue inertia u`.

use super::answer::{Answer, Statistics};
use super::report::{Mode, timed};
use super::results::CompiledResults;
use super::transient::TimeLevel;
use super::{Prepared, Settings, Snapshot, Solved};
use crate::error::{Result, refuse};
use crate::fem::Bindings;
use crate::formula::Symbol;
use crate::physics::{Field, Listing, Signal, System, Vocabulary};
use crate::progress;
use crate::solver::{Eigenpair, Wanted, eigenpairs};
use std::f64::consts::TAU;
use std::sync::Arc;
use std::time::Instant;

/// Numbered from the lowest.
const MODE: Symbol = Symbol::function("mode");

#[derive(Clone, Debug)]
pub struct ModeOptions {
    pub wanted: Wanted,
    /// The problem gives chi, so its modes are motions in time. Otherwise a negative eigenvalue may be a bound state.
    pub oscillates: bool,
    pub origin: String,
}

impl ModeOptions {
    /// Makes each mode's shape a field.
    pub fn add_fields(&self, vocabulary: &mut Vocabulary) {
        let zones = vocabulary.names[0].meanings.len();
        for number in 0..self.wanted.count {
            let name = format!("mode_{}", number + 1);
            let shape =
                vocabulary.define(&name, (0..zones).map(|_| Some(Signal::steady(MODE.numbered(number).into()))));
            vocabulary.fields.push(Field::built_in(&name, vec![shape], false, Listing::Physical, ""));
        }
    }
}

impl Snapshot {
    /// The coefficients of each mode, if it has any.
    pub fn modes(&self) -> impl Iterator<Item = &[f64]> {
        self.given.iter().filter(|given| given.0.numbered(0) == MODE).map(|given| &given.1[..])
    }
}

impl Prepared {
    pub(super) fn eigenpairs(
        &self,
        settings: &Settings,
        options: &ModeOptions,
    ) -> Result<(Vec<Eigenpair>, Statistics)> {
        progress::task("assembling");
        let equation = self.equation();
        let started = Instant::now();
        let mut assembly = 0.0;
        let matrix =
            |order: usize| equation.assembler.assemble(&[&equation.matrix_of_order(order)], &Bindings::default(), &[]);
        let common = equation.structure();
        let (stiffness, mass) = timed(&mut assembly, || (matrix(0), matrix(2)));
        let stiffness = System::new(stiffness?, &common);
        let mass = System::new(mass?, &common);
        if !stiffness.structure.symmetric {
            refuse!(
                "{}: the problem is not symmetric, so its modes are not real; remove `velocity`, and make lambda symmetric",
                options.origin
            );
        }
        if !mass.structure.definite {
            refuse!("{}: chi is negative somewhere, and it weighs the modes; make it positive", options.origin);
        }
        let available = mass.matrix.diagonal().iter().filter(|entry| entry.re > 0.0).count();
        if options.wanted.count > available {
            refuse!(
                "{}: {} modes are more than the {available} unknowns that have any chi; lower `count`, or refine the mesh",
                options.origin,
                options.wanted.count
            );
        }
        let (pairs, solver) =
            eigenpairs(&stiffness.matrix, &mass.matrix, &stiffness.structure, options.wanted, &settings.solver)
                .map_err(|error| error.with_remedies(|cause| self.remedy_for(cause)))?;
        let seconds = self.seconds.with_solver(&solver, started, assembly);
        Ok((pairs, Statistics { solver, seconds, ..Statistics::default() }))
    }

    /// A mode's coefficients, scaled so that its largest value is 1.
    fn shape(&self, unknowns: &[f64]) -> Vec<f64> {
        let space = self.equation().space();
        let mut shape = vec![0.0; self.equation().space().len()];
        self.equation().constraints().add(unknowns, 1, &mut shape);
        let values = || shape.iter().enumerate().filter(|(dof, _)| space.is_value(*dof)).map(|own| *own.1);
        let size = values().fold(0.0, |size: f64, value| size.max(value.abs()));
        // The first of the nodes that tie for the peak, so that rounding does not choose the sign.
        let peak = values().find(|value| value.abs() > 0.999 * size).map_or(1.0, |value| size.copysign(value));
        shape.iter().map(|value| value / peak).collect()
    }

    /// The report's `u` is the first mode.
    pub(super) fn solve_modes(&self, options: &ModeOptions, totals: &CompiledResults) -> Result<Solved> {
        let (pairs, mut statistics) = self.eigenpairs(&self.job.settings, options)?;
        let shapes =
            pairs.iter().enumerate().map(|(number, pair)| (MODE.numbered(number), Arc::new(self.shape(&pair.vector))));
        let mut all = Snapshot { given: shapes.collect(), ..self.blank_snapshot() };
        let mut modes = Vec::new();
        for (number, pair) in pairs.iter().enumerate().rev() {
            all.parts = vec![all.given[number].1.to_vec()];
            let eigenvalue = pair.value + 0.0;
            let results = totals.finite(&all.state())?;
            modes.insert(
                0,
                Mode { eigenvalue, frequency: eigenvalue.max(0.0).sqrt() / TAU, residual: pair.residual, results },
            );
        }
        if options.oscillates && modes[0].eigenvalue < 0.0 {
            statistics
                .notes
                .push("a negative eigenvalue is a mode that grows, and its frequency is given as 0".to_owned());
        }
        let answer = Answer { snapshot: all, level: TimeLevel::default(), run: None, terminals: None };
        let mut solved = self.measure(Ok(answer), statistics, totals)?;
        solved.report.modes = modes;
        Ok(solved)
    }
}
