//! The preconditioner for the lowest eigenvalues: an inverse of `K - shift M`, whose shift can follow them upwards.
//!
//! The iteration converges at the ratio of the eigenvalues' distances from the shift. So it crawls if they are crowded
//! far above it. The remedy is a shift just below the lowest eigenvalue that has not converged. The signs of the pivots
//! prove that no eigenvalue was passed.

use super::lobpcg::Inverse;
use crate::error::Result;
use crate::solver::methods::direct::{Elimination, SymmetricFactors};
use crate::solver::options::Method;
use crate::solver::policy::Solver;
use crate::solver::structure::Structure;
use crate::sparse::Matrix;
use std::sync::Arc;

/// The first try is below the eigenvalue by this share of the spread of those above it in the block.
const FIRST_DISTANCE: f64 = 0.1;
/// It is at least this share of the distance to the present shift.
const LEAST_DISTANCE: f64 = 1e-4;
/// After each try that passes an eigenvalue, the distance grows by this factor.
const RETREAT: f64 = 4.0;

pub struct ShiftedInverse<'a> {
    stiffness: &'a Matrix,
    mass: &'a Matrix,
    structure: &'a Structure,
    /// It holds the matrix with the first shift, which is below the whole spectrum.
    pub solver: Solver,
    first_shift: f64,
    /// The present shift and its factors, once the shift has moved.
    moved: Option<(f64, SymmetricFactors)>,
    elimination: Option<Arc<Elimination>>,
}

impl<'a> ShiftedInverse<'a> {
    pub fn new(stiffness: &'a Matrix, mass: &'a Matrix, structure: &'a Structure, solver: Solver, shift: f64) -> Self {
        Self { stiffness, mass, structure, solver, first_shift: shift, moved: None, elimination: None }
    }

    fn factorise(&mut self, shift: f64) -> Result<SymmetricFactors> {
        let deadline = self.solver.options().deadline;
        let tree = match &self.elimination {
            Some(tree) => tree,
            None => self.elimination.insert(Arc::new(Elimination::of(self.stiffness, self.structure, deadline)?)),
        };
        self.solver.counts().setups += 1;
        SymmetricFactors::new(&self.stiffness.plus(&[(-shift, self.mass)]), tree, deadline)
    }
}

impl Inverse for ShiftedInverse<'_> {
    fn apply(&mut self, b: &[f64]) -> Result<Vec<f64>> {
        match &self.moved {
            Some((_, factors)) => Ok(factors.solve(b)),
            None => self.solver.precondition(b),
        }
    }

    fn focus(&mut self, eigenvalues: &[f64], converged: usize) -> Result<()> {
        // New shifts cost factorisations, so they are only for a solver that uses one already.
        if self.solver.counts().method != Method::Direct {
            return Ok(());
        }
        let [next, .., last] = eigenvalues[converged..] else { return Ok(()) };
        self.moved.take_if(|(shift, _)| *shift >= next);
        let gap = next - self.moved.as_ref().map_or(self.first_shift, |(shift, _)| *shift);
        let mut distance = (FIRST_DISTANCE * (last - next)).max(LEAST_DISTANCE * gap);
        while distance > 0.0 && distance < 0.5 * gap {
            let factors = self.factorise(next - distance)?;
            if factors.nonpositive_eigenvalues() <= converged {
                self.moved = Some((next - distance, factors));
                break;
            }
            distance *= RETREAT;
        }
        Ok(())
    }
}
