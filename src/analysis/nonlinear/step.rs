//! One nonlinear system: its residual, the correction that a matrix gives, and the search along it.

use crate::analysis::equations::Equations;
use crate::error::{ErrorKind, Result};
use crate::fem::{Integrand, State};
use crate::model::variables::Function;
use crate::sparse::{Matrix, norm};

const MOST_HALVINGS: i32 = 30;
const MOST_PICARD_HALVINGS: i32 = 5;

/// An iterate with its residual.
pub struct Trial {
    pub u: Vec<f64>,
    pub residual: Vec<f64>,
    pub size: f64,
    /// What a step should lower.
    pub merit: f64,
    /// The norm of `b(u)`.
    right_side: f64,
}

impl Trial {
    /// `|A(u) u - b(u)| / |b(u)|`. Where `b` is lost in the rounding of the `terms` of `A u`, these are the scale.
    pub fn relative(&self, terms: f64) -> f64 {
        match if self.right_side > 1e3 * f64::EPSILON * terms { self.right_side } else { terms } {
            _ if self.size == 0.0 => 0.0,
            0.0 => 1.0,
            scale => (self.size / scale).min(f64::MAX),
        }
    }
}

/// One nonlinear system: the state of everything but `u`, with the Dirichlet values as the second function.
pub struct Step<'s, 'a> {
    pub equations: &'s mut Equations<'a>,
    pub residual: &'s Integrand<'a>,
    pub state: State<'s>,
    /// Once only small rows are left to solve, the merit is the residual over this matrix's row sizes.
    pub scaling: Option<Matrix>,
}

impl Step<'_, '_> {
    pub fn evaluate(&mut self, u: Vec<f64>) -> Result<Trial> {
        let both = self.equations.assemble(self.residual, &self.state.with(Function::U, &u))?.vectors;
        let [mut residual, right_side] =
            [0, 1].map(|vector| both.iter().skip(vector).step_by(2).copied().collect::<Vec<f64>>());
        if let Some(floating) = &mut self.equations.floating {
            floating.balance(&mut residual);
        }
        let size = norm(&residual);
        let merit = self.scaling.as_ref().map_or(size, |matrix| matrix.row_scaled_norm(&residual));
        Ok(Trial { u, size, merit, residual, right_side: norm(&right_side) })
    }

    pub fn moved(&mut self, from: &Trial, factor: f64, direction: &[f64]) -> Result<Trial> {
        let mut u = from.u.clone();
        self.equations.of.constraints.add(factor, direction, 1, &mut u);
        self.evaluate(u)
    }

    /// Halves the step until the residual falls, and for as long as halving helps while the gain is poor.
    ///
    /// Simple iteration need not descend to converge, and tiny steps that do descend would stall it. So it tries few
    /// steps, and if none helps it takes the last.
    pub fn search(&mut self, from: &Trial, direction: &[f64], newton: bool) -> Result<Trial> {
        let (mut best, mut halvings): (Option<Trial>, i32) = (None, 0);
        loop {
            let factor = 0.5f64.powi(halvings);
            let outcome = self.moved(from, factor, direction);
            let is_last = halvings >= if newton || outcome.is_err() { MOST_HALVINGS } else { MOST_PICARD_HALVINGS };
            match (outcome, best.take()) {
                (Ok(trial), _) if trial.merit <= 0.5 * from.merit => return Ok(trial),
                (outcome, Some(best)) if !outcome.as_ref().is_ok_and(|trial| trial.merit < best.merit) => {
                    return Ok(best);
                }
                (outcome, _) if is_last => return outcome,
                (outcome, _) => best = outcome.ok().filter(|trial| trial.merit < (1.0 - 1e-4 * factor) * from.merit),
            }
            halvings += 1;
        }
    }

    pub fn direction(&mut self, from: &Trial) -> Result<Vec<f64>> {
        let current = self.equations.of.constraints.restrict(from.u.iter().copied());
        let Equations { solver, floating, .. } = self.equations;
        if let Some(floating) = floating {
            return floating.solve(solver, &from.residual, &current);
        }
        // A correction need only be good: the nonlinear residual is the judge.
        match solver.solve_as_far_as_possible(&from.residual) {
            (_, Err(error)) if error.kind() != ErrorKind::NoSolution || solver.report().residual > 1e-2 => Err(error),
            (direction, _) => Ok(direction),
        }
    }
}
