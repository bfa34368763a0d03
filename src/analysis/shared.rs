//! A linear problem whose rows are shared among processes, and solved by another program.

use super::answer::{Answer, Statistics};
use super::equation_solver::assemble_linear;
use super::pure_neumann::PureNeumann;
use super::report::timed;
use super::results::CompiledResults;
use super::transient::TimeLevel;
use super::{Prepared, Snapshot, Solved, terminals};
use crate::error::{Error, Result};
use crate::physics::TerminalCase;
use crate::physics::symbols::U_PARTS;
use crate::solver::SolverReport;
use crate::sparse::Matrix;
use std::ops::Range;
use std::time::Instant;

/// Some rows of `A x = b`.
pub struct OwnRows {
    pub range: Range<usize>,
    /// Its other rows are empty.
    pub matrix: Matrix,
    /// The problem's own, then one for each terminal. Only these rows of them.
    pub right_sides: Vec<Vec<f64>>,
    pub symmetric: bool,
    /// As far as these rows show.
    pub definite: bool,
}

/// What it takes to turn the solutions into a report.
pub struct DistributedSystem {
    pub prepared: Prepared,
    pure_neumann: Option<PureNeumann>,
    terminals: Vec<Box<dyn TerminalCase>>,
    notes: Vec<String>,
    assembly_seconds: f64,
    started: Instant,
}

/// Refuses what cannot be shared.
pub fn unshared(problem: &str, what: &str) -> Error {
    Error::input(format!(
        "{problem}: {what} cannot be solved on several processes, which take linear steady or harmonic scalar \
         problems only; solve it on one machine"
    ))
}

impl DistributedSystem {
    /// Assembles the `index`th of `count` ranges of rows. `name` is the problem's.
    pub fn new(prepared: Prepared, name: &str, index: usize, count: usize) -> Result<(Self, OwnRows)> {
        debug_assert!(index < count);
        let started = Instant::now();
        let physics = &prepared.physics;
        let equation = prepared.equation();
        if equation.nonlinear {
            return Err(unshared(name, "a nonlinear problem"));
        }
        if prepared.job.settings.accuracy.asks_for_bars() {
            return Err(unshared(name, "a problem that asks for error bars, with [accuracy],"));
        }
        // A mistake in a result should not wait for the solve.
        CompiledResults::new(&prepared)?;
        let unknowns = equation.constraints().count();
        let width = equation.parts();
        let end_of = |index: usize| (unknowns as u128 * index as u128).div_ceil(count as u128) as usize;
        let range = end_of(index)..end_of(index + 1);
        let own = |whole: &[f64]| whole[width * range.start..width * range.end].to_vec();

        let mut pure_neumann = PureNeumann::of(&**physics)?;
        let level = TimeLevel::at(equation, 0.0)?;
        let lift = equation.lift(0.0)?;
        let mut notes = Vec::new();
        let mut assembly_seconds = 0.0;
        let mut balanced = None;
        if let Some(pure_neumann) = pure_neumann.as_mut().filter(|pure_neumann| pure_neumann.is_conservative()) {
            // The net source is a sum over all rows.
            let state = level.state().with_parts(U_PARTS, &lift);
            let mut b = equation.assembler.assemble(&[&equation.residual()], &state, &[])?.vectors;
            equation.add_nodal_loads(0.0, &mut b, width)?;
            pure_neumann.balance(&mut b);
            notes.extend(pure_neumann.check_balance(&**physics, &level.state())?);
            balanced = Some(own(&b));
        }
        let mut assembled = timed(&mut assembly_seconds, || {
            equation.assembler.keep_to(range.clone());
            assemble_linear(equation, &lift, &level.state())
        })?;
        equation.add_nodal_loads(0.0, &mut assembled.vectors, width)?;
        let mut matrix = assembled.matrix.expect("the integrand has a matrix");
        if let Some(pure_neumann) = &pure_neumann {
            if !(assembled.symmetric && pure_neumann.is_conservative()) {
                return Err(unshared(name, "a pure Neumann problem that is not symmetric and conservative"));
            }
            matrix = pure_neumann.anchored(&matrix);
        }
        let terminals = physics.terminal_cases()?;
        let loads = terminals::right_sides(&terminals)?;
        let mut right_sides = vec![balanced.unwrap_or_else(|| own(&assembled.vectors))];
        right_sides.extend(loads.iter().map(|load| own(load)));
        let symmetric = assembled.symmetric;
        let definite = assembled.symmetric && !assembled.negative_reaction;
        let shared = Self { prepared, pure_neumann, terminals, notes, assembly_seconds, started };
        Ok((shared, OwnRows { range, matrix, right_sides, symmetric, definite }))
    }

    /// How many solutions [`Self::finish`] takes, and how many numbers each has.
    pub fn solution_shape(&self) -> (usize, usize) {
        let equation = self.prepared.equation();
        (1 + self.terminals.len(), equation.constraints().count() * equation.parts())
    }

    /// Measures the answer, given the whole solution for each right-hand side.
    pub fn finish(&self, mut solutions: Vec<Vec<f64>>, solver: SolverReport) -> Result<Solved> {
        let prepared = &self.prepared;
        let equation = self.prepared.equation();
        let mut x = solutions.remove(0);
        let mut parts = equation.lift(0.0)?;
        if let Some(pure_neumann) = &self.pure_neumann {
            pure_neumann.set_means(&mut x);
        }
        for (index, part) in parts.iter_mut().enumerate() {
            equation.constraints().add(x.get(index..).unwrap_or_default(), equation.parts(), part);
        }
        let level = TimeLevel::at(equation, 0.0)?;
        let snapshot = Snapshot { parts, given: level.given.clone(), ..prepared.blank_snapshot() };
        let answer = Answer { snapshot, level, run: None, terminals: terminals::matrix(&self.terminals, &solutions)? };
        let mut statistics = Statistics {
            notes: self.notes.clone(),
            flux_error: if self.pure_neumann.is_none() { solver.flux_error() } else { 0.0 },
            seconds: prepared.seconds.with_solver(&solver, self.started, self.assembly_seconds),
            solver,
            ..Statistics::default()
        };
        statistics.add_notes(&mut prepared.monitors()?, &answer)?;
        prepared.measure(Ok(answer), statistics, &CompiledResults::new(prepared)?)
    }
}
