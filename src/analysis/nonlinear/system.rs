//! One nonlinear system: its residual, its matrix, and the correction that they give.

use super::linear_part::LinearPart;
use crate::analysis::equation_solver::EquationSolver;
use crate::error::{ErrorKind, Result};
use crate::fem::{Basis, Bindings, Integrand};
use crate::physics::{InternalState, NodalSystem, System};

use crate::physics::symbols::U;
use crate::sparse::{Matrix, norm};

/// A correction that leaves more of its residual than this is of no use.
const USELESS_CORRECTION: f64 = 0.1;

/// With fewer unknowns, a rough correction saves less than a further iteration costs.
const LEAST_ROUGH_UNKNOWNS: usize = 10_000;
/// The share of its residual that the most exact correction on edge elements leaves.
const TIGHTEST_ON_EDGES: f64 = 1e-5;

/// A `u` with its residual.
pub struct Iterate {
    pub u: Vec<f64>,
    /// Empty without nodal terms.
    pub internal: InternalState,
    pub residual: Vec<f64>,
    pub norm: f64,
    /// What a step should lower.
    pub merit: f64,
    /// The step to it lowered an energy or changed the active set.
    pub advanced: bool,
    /// The norm of `b(u)`.
    pub right_side: f64,
}

impl Iterate {
    /// `|A(u) u - b(u)| / |b(u)|`. Where `b` is lost in the rounding of the `terms` of `A u`, these are the scale.
    pub fn relative(&self, terms: f64) -> f64 {
        match if self.right_side > 1e3 * f64::EPSILON * terms { self.right_side } else { terms } {
            _ if self.norm == 0.0 => 0.0,
            0.0 => 1.0,
            scale => (self.norm / scale).min(f64::MAX),
        }
    }
}

pub struct NonlinearSystem<'s, 'a> {
    pub solving: &'s mut EquationSolver<'a>,
    /// What `residual` and `matrix` leave out.
    pub linear: Option<&'s mut LinearPart>,
    pub residual: &'s Integrand,
    pub matrix: &'s Integrand,
    /// Everything but `u`, the lift included.
    pub state: Bindings<'s>,
    pub nodal: Option<Box<dyn NodalSystem + 's>>,
    /// Once only small rows are left to solve, the merit is the residual over this matrix's row sizes.
    pub scaling: Option<Matrix>,
}

impl NonlinearSystem<'_, '_> {
    pub fn evaluate(&mut self, u: Vec<f64>, internal: InternalState) -> Result<Iterate> {
        let state = self.state.with(U, &u);
        let both = match &mut self.linear {
            None => self.solving.assemble(self.residual, &state)?.vectors,
            Some(linear) => {
                let rest = self.solving.assemble_integrals(self.residual, &state)?.vectors;
                let mut both = linear.vectors(self.solving, &self.state, &u)?;
                both.iter_mut().zip(rest).for_each(|(sum, term)| *sum += term);
                both
            }
        };
        let [mut residual, mut right_side] =
            [0, 1].map(|vector| both.iter().skip(vector).step_by(2).copied().collect::<Vec<f64>>());
        if let Some(nodal) = &mut self.nodal {
            nodal.add_to_residual(&state, &internal, &mut residual, &mut right_side)?;
        }
        if let Some(pure_neumann) = &mut self.solving.pure_neumann {
            pure_neumann.balance(&mut residual);
        }
        let size = norm(&residual);
        let merit = self.scaling.as_ref().map_or(size, |matrix| matrix.row_scaled_norm(&residual));
        Ok(Iterate { u, internal, norm: size, merit, residual, advanced: false, right_side: norm(&right_side) })
    }

    pub fn moved(&mut self, from: &Iterate, factor: f64, direction: &[f64]) -> Result<Iterate> {
        let mut u = from.u.clone();
        let mut internal = from.internal.clone();
        let mut change: Vec<f64> = direction.iter().map(|part| factor * part).collect();
        let advanced = self.nodal.as_ref().is_some_and(|nodal| nodal.limit_step(&u, &mut internal, &mut change));
        self.solving.equation.constraints().add(&change, 1, &mut u);
        Ok(Iterate { advanced, ..self.evaluate(u, internal)? })
    }

    /// The matrix at an iterate, without the nodal terms.
    pub fn assemble_matrix(&mut self, at: &Iterate) -> Result<System> {
        let mut assembled = self.solving.assemble(self.matrix, &self.state.with(U, &at.u))?;
        if let Some(linear) = &mut self.linear {
            assembled.add_matrix(linear.assembled(self.solving, &self.state)?);
        }
        Ok(self.solving.system(assembled))
    }

    /// `forcing` is the share of its residual that the correction may leave, unless it must be as good as can be.
    pub fn correction(&mut self, from: &Iterate, mut system: System, forcing: Option<f64>) -> Result<Vec<f64>> {
        if let Some(nodal) = &mut self.nodal {
            system.matrix = nodal.add_to_jacobian(&from.internal, &system.matrix);
        }
        self.solving.set_system(system)?;
        let EquationSolver { solver, pure_neumann, equation, .. } = self.solving;
        if let Some(pure_neumann) = pure_neumann {
            return pure_neumann.solve(solver, &from.residual, &equation.constraints().restrict(&from.u));
        }
        // A correction need only be good, since the nonlinear residual is the judge. But rows of very different sizes would
        // hide the errors of a rough one.
        let rows_are_alike = self.nodal.is_none() && self.scaling.is_none();
        let forcing = if rows_are_alike { forcing } else { None };
        let outcome = match forcing {
            // On edges, the last residuals are too small for what rounding leaves along the gradients.
            _ if equation.space().basis == Basis::Edge => {
                solver.solve_roughly(&from.residual, forcing.unwrap_or(TIGHTEST_ON_EDGES))
            }
            Some(forcing) if from.residual.len() >= LEAST_ROUGH_UNKNOWNS => {
                solver.solve_roughly(&from.residual, forcing)
            }
            _ => solver.solve_as_far_as_possible(&from.residual),
        };
        match outcome {
            (_, Err(error))
                if error.kind() != ErrorKind::NoSolution || solver.report().residual > USELESS_CORRECTION =>
            {
                Err(error)
            }
            (direction, _) => Ok(direction),
        }
    }
}
