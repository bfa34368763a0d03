//! An equation with its linear solver: what the steady, nonlinear and transient analyses share.

use super::pure_neumann::PureNeumann;
use super::report::timed;
use super::variation;
use crate::error::Result;
use crate::fem::{Assembled, Bindings, Integrand};
use crate::physics::symbols::U;
use crate::physics::{Discretised, Equation, System};
use crate::progress;
use crate::solver::{Solver, SolverOptions, SolverReport, Structure};
use crate::sparse::{largest, norm, plus_scaled};

/// A residual below this is zero. A decaying solution would otherwise sink to where f64 has too few digits to solve for it.
const NEGLIGIBLE: f64 = 1e-250;

/// Sources whose sum is below this share of their magnitudes cancel.
const CANCELLED: f64 = 1e-3;
/// A constant `u` explains most of a right-hand side if it leaves less than this share of it.
const LEFT_BY_LEVEL: f64 = 0.1;
/// An imbalance below this share of the sources' magnitudes is rounding.
const BALANCED: f64 = 1e-10;
/// The matrices that a nonlinear system is guessed to take.
const USUAL_ITERATIONS: usize = 6;

/// The matrix and load of a steady or harmonic linear problem, given its Dirichlet values. Nodal loads are left out.
pub fn assemble_linear(equation: &Equation, lift: &[Vec<f64>], state: &Bindings) -> Result<Assembled> {
    let mut integrands = vec![equation.matrix_and_load()];
    // A matrix that congruent cells share is kept apart from a load that they may not.
    if !equation.mesh().congruent.is_empty() && !integrands[0].reuses_cells() {
        let matrix = equation.matrix();
        if matrix.reuses_cells() {
            integrands = vec![matrix, equation.load()];
        }
    }
    let homogeneous = lift.iter().all(|part| largest(part) == 0.0);
    let lift: Vec<&[f64]> = if homogeneous { Vec::new() } else { lift.iter().map(Vec::as_slice).collect() };
    equation.assembler.assemble_once(&integrands.iter().collect::<Vec<_>>(), state, &lift)
}

pub struct EquationSolver<'a> {
    pub physics: &'a dyn Discretised,
    pub equation: &'a Equation,
    pub solver: Solver,
    pub pure_neumann: Option<PureNeumann>,
    pub assembly_seconds: f64,
    /// By how much a steady or harmonic linear solve leaves the fluxes out of balance.
    pub flux_error: f64,
    pub notes: Vec<String>,
    /// The last note on the balance of a time step.
    pub imbalance_note: Option<String>,
    /// What holds for all of the equation's matrices.
    pub structure: Structure,
    /// Whether the solver's present pattern is symmetric, and whether it is definite.
    pattern: Option<[bool; 2]>,
}

impl<'a> EquationSolver<'a> {
    pub fn new(physics: &'a dyn Discretised, options: &SolverOptions) -> Result<Self> {
        let equation = physics.equation();
        Ok(Self {
            physics,
            equation,
            solver: Solver::new(options)?,
            pure_neumann: PureNeumann::of(physics)?,
            assembly_seconds: 0.0,
            flux_error: 0.0,
            notes: Vec::new(),
            imbalance_note: None,
            structure: Structure {
                expected_matrices: if equation.nonlinear { USUAL_ITERATIONS } else { 1 },
                ..equation.structure()
            },
            pattern: None,
        })
    }

    /// The matrix that was assembled, with what is known of it.
    pub fn system(&mut self, assembled: Assembled) -> System {
        let mut system = System::new(assembled, &self.structure);
        if let Some(pure_neumann) = &mut self.pure_neumann {
            pure_neumann.prepare(&mut system);
        }
        system
    }

    /// The system of a steady or harmonic linear problem, given its Dirichlet values.
    pub fn linear_system(&mut self, lift: &[Vec<f64>], state: &Bindings) -> Result<System> {
        progress::task("assembling");
        let equation = self.equation;
        let assembled = timed(&mut self.assembly_seconds, || assemble_linear(equation, lift, state))?;
        let mut system = self.system(assembled);
        equation.add_nodal_loads(0.0, &mut system.rhs, equation.parts())?;
        if self.pure_neumann.as_ref().is_some_and(PureNeumann::is_conservative) {
            self.balance(&mut system.rhs, state)?;
        }
        Ok(system)
    }

    /// In a pure Neumann problem, makes a right-hand side consistent, and refuses data that cannot be.
    pub fn balance(&mut self, b: &mut [f64], state: &Bindings) -> Result<()> {
        if let Some(pure_neumann) = &mut self.pure_neumann {
            pure_neumann.balance(b);
            self.notes.extend(pure_neumann.check_balance(self.physics, state)?);
        }
        Ok(())
    }

    pub fn assemble_integrals(&mut self, integrand: &Integrand, state: &Bindings) -> Result<Assembled> {
        timed(&mut self.assembly_seconds, || self.equation.assembler.assemble(&[integrand], state, &[]))
    }

    /// Sums an integrand of the equation. Its vectors get the nodal loads.
    pub fn assemble(&mut self, integrand: &Integrand, state: &Bindings) -> Result<Assembled> {
        let mut assembled = self.assemble_integrals(integrand, state)?;
        self.equation.add_nodal_loads(state.time, &mut assembled.vectors, integrand.vectors)?;
        if largest(&assembled.vectors) < NEGLIGIBLE {
            assembled.vectors.fill(0.0);
        }
        Ok(assembled)
    }

    /// Hands a matrix to the solver, which keeps its set-up if the last one was of the same kind.
    pub fn set_system(&mut self, System { matrix, structure, .. }: System) -> Result<()> {
        let kind = [structure.symmetric, structure.definite];
        if self.pattern.replace(kind) != Some(kind) {
            self.solver.set_pattern(structure);
        }
        self.solver.set_values(matrix)
    }

    /// Lets the next matrix start afresh, from the first choice of method.
    pub fn forget_failures(&mut self) {
        self.solver.forget_failures();
        self.pattern = None;
    }

    /// The constant that best solves a system, if it leaves little of the right-hand side. The tolerance would then apply
    /// to that level, and not to the variation of `u`.
    fn dominant_level(&self, system: &System) -> Option<f64> {
        if !variation::has_arbitrary_zero(self.equation) || self.pure_neumann.is_some() {
            return None;
        }
        let constant = self.equation.constraints().restrict(&self.equation.space().constant(1.0));
        let response = system.matrix.multiply(&constant);
        let size = norm(&response);
        let level = response.iter().zip(&system.rhs).map(|(response, load)| response / size * load).sum::<f64>() / size;
        let left = norm(&plus_scaled(&system.rhs, -level, &response));
        (level.is_finite() && left < LEFT_BY_LEVEL * norm(&system.rhs)).then_some(level)
    }

    /// Solves for the change of `u` in a linear time step.
    pub fn solve_change(&mut self, mut residual: Vec<f64>, state: &Bindings, u: &[f64]) -> Result<Vec<f64>> {
        let Some(pure_neumann) = &mut self.pure_neumann else { return self.solver.solve(&residual) };
        pure_neumann.balance(&mut residual);
        let change = pure_neumann.solve(&mut self.solver, &residual, &self.equation.constraints().restrict(u))?;
        self.check_step_balance(state, residual.iter().map(|load| load.abs()).sum())?;
        Ok(change)
    }

    /// In a time step of a pure Neumann problem, refuses data that do not balance. `gross` is the size of the sources.
    pub fn check_step_balance(&mut self, state: &Bindings, gross: f64) -> Result<()> {
        if let Some(pure_neumann) = &self.pure_neumann
            && largest(&pure_neumann.imbalance) > BALANCED * gross
        {
            let note = pure_neumann.check_balance(self.physics, state)?;
            self.imbalance_note = note.or(self.imbalance_note.take());
        }
        Ok(())
    }

    /// Solves a steady or harmonic linear problem. `near` is an answer on a coarser mesh, if there is one.
    pub fn solve_linear(&mut self, state: &Bindings, near: Option<&[Vec<f64>]>) -> Result<Vec<Vec<f64>>> {
        let mut parts = self.equation.lift(0.0)?;
        let mut system = self.linear_system(&parts, state)?;
        let lift_is_given = parts.iter().any(|part| largest(part) > 0.0);
        let level = self.dominant_level(&system);
        let mut rhs = std::mem::take(&mut system.rhs);
        if let Some(level) = level {
            // The residual is assembled, since a product with the matrix would turn the level's rounding into sources.
            self.equation.constraints().add(
                &self.equation.constraints().restrict(&self.equation.space().constant(level)),
                1,
                &mut parts[0],
            );
            rhs = self.assemble(&self.equation.residual(), &state.with(U, &parts[0]))?.vectors;
        }
        self.set_system(system)?;
        let x = match &mut self.pure_neumann {
            None => {
                let mut guess = vec![0.0; rhs.len()];
                for (index, part) in near.unwrap_or_default().iter().enumerate() {
                    let own = guess.iter_mut().skip(index).step_by(parts.len());
                    own.zip(self.equation.constraints().restrict(&plus_scaled(part, -1.0, &parts[index])))
                        .for_each(|(guess, value)| *guess = value);
                }
                let x = self.solver.solve_from(&rhs, guess)?;
                // Where the sources cancel, so do the fluxes, and any error would look large beside them.
                let (net, gross) =
                    rhs.iter().fold((0.0, 0.0), |(net, gross): (f64, f64), load| (net + load, gross + load.abs()));
                let fluxes_have_size = net.abs() > CANCELLED * gross || (lift_is_given && level.is_none());
                self.flux_error = if fluxes_have_size { self.solver.report().flux_error() } else { 0.0 };
                x
            }
            Some(pure_neumann) => {
                let x = pure_neumann.solve(&mut self.solver, &rhs, &vec![0.0; rhs.len()])?;
                if !pure_neumann.is_conservative() {
                    self.notes.extend(pure_neumann.check_balance(self.physics, state)?);
                }
                x
            }
        };
        let width = parts.len();
        for (index, part) in parts.iter_mut().enumerate() {
            self.equation.constraints().add(x.get(index..).unwrap_or_default(), width, part);
        }
        Ok(parts)
    }
}

impl System {
    /// The solution if there is one, and the solver's report in any case.
    pub fn solve(&self, options: &SolverOptions) -> (Result<Vec<f64>>, SolverReport) {
        let mut solver = match Solver::new(options) {
            Ok(solver) => solver,
            Err(error) => return (Err(error), SolverReport::default()),
        };
        let x = solver.set_matrix(self.matrix.clone(), self.structure.clone()).and_then(|()| solver.solve(&self.rhs));
        (x, solver.report())
    }
}
