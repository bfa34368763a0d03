//! How far to go along a correction.

use super::system::{Iterate, NonlinearSystem};
use crate::error::{Error, Result};

const MOST_TRIALS: i32 = 40;
const MOST_PICARD_HALVINGS: i32 = 5;
/// No step may raise the residual by this factor.
const EXPLOSION: f64 = 1e6;
/// An energy's minimum along the correction is near enough where its slope is this share of the first.
const FLAT_ENOUGH: f64 = 0.3;

/// The points `from + factor * direction`.
pub struct Line<'l, 's, 'a> {
    pub system: &'l mut NonlinearSystem<'s, 'a>,
    pub from: &'l Iterate,
    pub direction: &'l [f64],
}

impl Line<'_, '_, '_> {
    /// It fails where a formula is out of its range, or the residual explodes.
    fn at(&mut self, factor: f64) -> Result<Iterate> {
        let trial = self.system.moved(self.from, factor, self.direction)?;
        if trial.merit > EXPLOSION * self.from.merit {
            return Err(Error::no_solution("every step raises the residual a millionfold"));
        }
        Ok(trial)
    }

    /// How fast an energy, whose gradient the residual is, falls along the line.
    pub fn descent(&self, at: &Iterate) -> f64 {
        at.residual.iter().zip(self.direction).map(|(residual, direction)| residual * direction).sum()
    }

    /// The given factor, or where that fails, the first half of it that does not.
    pub fn fixed(&mut self, factor: f64) -> Result<Iterate> {
        let mut outcome = self.at(factor);
        for halvings in 1..MOST_TRIALS {
            if outcome.is_ok() {
                break;
            }
            outcome = self.at(factor * 0.5f64.powi(halvings));
        }
        outcome
    }

    /// Halves the step until the residual falls, and for as long as halving helps while the gain is poor.
    ///
    /// Simple iteration need not descend to converge, and tiny steps that do descend would stall it. So it tries few
    /// steps, and if none helps it takes the last.
    pub fn lowest_residual(&mut self, newton: bool) -> Result<Iterate> {
        let mut best: Option<Iterate> = None;
        let mut halvings: i32 = 0;
        loop {
            let factor = 0.5f64.powi(halvings);
            let outcome = self.at(factor);
            let is_last = halvings >= if newton || outcome.is_err() { MOST_TRIALS } else { MOST_PICARD_HALVINGS };
            match (outcome, best.take()) {
                (Ok(trial), _) if trial.merit <= 0.5 * self.from.merit || trial.advanced => return Ok(trial),
                (outcome, Some(best)) if !outcome.as_ref().is_ok_and(|trial| trial.merit < best.merit) => {
                    return Ok(best);
                }
                (outcome, _) if is_last => return outcome,
                (outcome, _) => {
                    best = outcome.ok().filter(|trial| trial.merit < (1.0 - 1e-4 * factor) * self.from.merit);
                }
            }
            halvings += 1;
        }
    }

    /// Brackets the energy's minimum by its slope. At a sharp knee the residual's norm has false minima, and this has none.
    pub fn lowest_energy(&mut self) -> Result<Iterate> {
        let first = self.descent(self.from);
        debug_assert!(first > 0.0, "the direction must lead downhill");
        let mut short = 0.0;
        let mut short_descent = first;
        let mut best = None;
        let mut long = 1.0;
        let mut long_descent = f64::NEG_INFINITY;
        let mut factor = 1.0;
        for _ in 0..MOST_TRIALS {
            match self.at(factor) {
                Ok(trial) => {
                    let descent = self.descent(&trial);
                    let whole_step_is_good = factor == 1.0 && (descent > 0.0 || trial.merit <= 0.5 * self.from.merit);
                    if whole_step_is_good || trial.advanced {
                        return Ok(trial);
                    }
                    if descent.abs() <= FLAT_ENOUGH * first {
                        return Ok(Iterate { advanced: true, ..trial });
                    }
                    if descent > 0.0 {
                        short = factor;
                        short_descent = descent;
                        best = Some(trial);
                    } else {
                        long = factor;
                        long_descent = descent;
                    }
                }
                Err(_) => (long, long_descent) = (factor, f64::NEG_INFINITY),
            }
            // Beyond a knee the slope is so steep that the secant would creep.
            let secant = short_descent / (short_descent - long_descent);
            let share = secant.clamp(if short == 0.0 { 0.25 } else { 0.4 }, 0.9);
            factor = short + share * (long - short);
        }
        best.map_or_else(|| self.lowest_residual(true), Ok)
    }
}
