//! Pure Neumann problems, whose answer is the one with zero mean.

use crate::error::Result;
use crate::fem::{Bindings, Constraints};
use crate::physics::{ConstantNullSpace, Discretised, System};
use crate::solver::Solver;
use crate::sparse::{Matrix, plus_scaled};

pub struct PureNeumann {
    level: ConstantNullSpace,
    /// What was added to the anchor's diagonal entry, if the solver holds that regular matrix and not the singular one.
    anchoring: Option<f64>,
    /// For each part, the net source that the equations could not absorb.
    pub imbalance: Vec<f64>,
}

/// The first unknown is always a value, so a constant is not zero there.
const ANCHOR: usize = 0;

fn weighted_sum(weights: &[f64], values: &[f64], part: usize, width: usize) -> f64 {
    weights.iter().zip(values[part..].iter().step_by(width)).map(|(weight, value)| weight * value).sum()
}

fn subtract(values: &mut [f64], part: usize, width: usize, factor: f64, terms: impl IntoIterator<Item = f64>) {
    values[part..].iter_mut().step_by(width).zip(terms).for_each(|(value, term)| *value -= factor * term);
}

impl PureNeumann {
    /// `None` if something fixes the level of the solution.
    pub fn of(physics: &dyn Discretised) -> Result<Option<Self>> {
        let Some(analysis) = physics.level_analysis() else { return Ok(None) };
        Ok(analysis.constant_null_space()?.map(|level| Self {
            imbalance: vec![0.0; level.means.len()],
            level,
            anchoring: None,
        }))
    }

    /// Refuses data whose last imbalance discretisation does not explain, and gives a note on one that it does.
    pub fn check_balance(&self, physics: &dyn Discretised, state: &Bindings) -> Result<Option<String>> {
        physics.level_analysis().map_or(Ok(None), |analysis| analysis.check_balance(&self.imbalance, state))
    }

    pub fn is_conservative(&self) -> bool {
        self.level.conservative
    }

    /// Spreads what quadrature leaves of the net source evenly over the body, which makes the system consistent.
    pub fn balance(&mut self, b: &mut [f64]) {
        for part in 0..self.imbalance.len() {
            self.imbalance[part] = weighted_sum(&self.level.constant, b, part, self.imbalance.len());
            subtract(b, part, self.imbalance.len(), self.imbalance[part], self.level.shares.iter().copied());
        }
    }

    /// Iterations converge best on the singular matrix itself, which is safe when it is symmetric.
    pub fn prepare(&mut self, System { matrix, structure, .. }: &mut System) {
        if structure.symmetric {
            self.anchoring = None;
            structure.anchor = Some(ANCHOR);
        } else {
            self.anchoring = Some(matrix.entry(ANCHOR, ANCHOR).re);
            *matrix = matrix.anchored(ANCHOR);
        }
    }

    /// The solution of `A x = b` for which `current + x` has zero mean.
    pub fn solve(&mut self, solver: &mut Solver, b: &[f64], current: &[f64]) -> Result<Vec<f64>> {
        let width = self.imbalance.len();
        let mut solve_real = |b: &mut dyn Iterator<Item = f64>| -> Result<Vec<f64>> {
            let x = solver.solve(&b.flat_map(|value| [value, 0.0].into_iter().take(width)).collect::<Vec<f64>>())?;
            Ok(x.into_iter().step_by(width).collect())
        };
        let unit = &mut (0..self.level.shares.len()).map(|row| f64::from(row == ANCHOR));
        let null = if self.anchoring.is_some() { solve_real(unit)? } else { self.level.constant.clone() };
        let response = match self.anchoring {
            Some(anchoring) if !self.level.conservative => {
                Some((anchoring, solve_real(&mut self.level.shares.iter().copied())?))
            }
            _ => None,
        };
        let mut x = solver.solve(b)?;
        let null_mean = weighted_sum(&self.level.shares, &null, 0, 1);
        for part in 0..width {
            let mean = weighted_sum(&self.level.shares, &plus_scaled(&x, 1.0, current), part, width);
            let mut shift = (mean - self.level.means[part]) / null_mean;
            // An even source and the shift must together cancel the anchor's pull. The shift alone changes that pull only
            // in Newton's matrix, which need not be singular.
            if let Some((anchoring, response)) = &response {
                let pull = null[ANCHOR] - 1.0 / anchoring;
                let response_shift = weighted_sum(&self.level.shares, response, 0, 1) / null_mean;
                let source = (x[ANCHOR * width + part] - pull * shift) / (response[ANCHOR] - pull * response_shift);
                subtract(&mut x, part, width, source, response.iter().copied());
                self.imbalance[part] = source;
                shift -= source * response_shift;
            }
            subtract(&mut x, part, width, shift, null.iter().copied());
        }
        Ok(x)
    }

    /// A regular matrix in place of a symmetric one. Its solution needs [`Self::set_means`].
    pub fn anchored(&self, matrix: &Matrix) -> Matrix {
        matrix.anchored(ANCHOR)
    }

    /// Adds to each part of `x` the constant that gives it its mean.
    pub fn set_means(&self, x: &mut [f64]) {
        let ConstantNullSpace { shares, constant, means, .. } = &self.level;
        for (part, mean) in means.iter().enumerate() {
            let excess = weighted_sum(shares, x, part, means.len()) - mean;
            subtract(x, part, means.len(), excess / weighted_sum(shares, constant, 0, 1), constant.iter().copied());
        }
    }

    /// Moves a first guess to zero mean.
    pub fn centre(&self, constraints: &Constraints, u: &mut [f64]) {
        let shift = self.level.means[0] - weighted_sum(&self.level.shares, &constraints.restrict(u), 0, 1);
        constraints.add(&self.level.constant.iter().map(|constant| shift * constant).collect::<Vec<f64>>(), 1, u);
    }
}
