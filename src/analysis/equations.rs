//! The discrete equations with their linear solver: what the steady, nonlinear and transient analyses share.

use super::floating::Floating;
use super::report::timed;
use crate::error::Result;
use crate::fem::{Assembled, Discretisation, Integrand, State, Wanted, assemble};
use crate::formula::Expr;
use crate::model::variables::Function;
use crate::progress;
use crate::solver::{Solver, SolverOptions, Structure};
use crate::sparse::{Field, GRAIN, Matrix, largest};
use rayon::prelude::*;
use std::sync::Arc;

/// A residual below this is zero. A decaying solution would otherwise sink to where f64 has too few digits to solve for it.
const NEGLIGIBLE: f64 = 1e-250;

/// `A x = b` over the free unknowns.
#[derive(Clone)]
pub struct System {
    pub matrix: Matrix,
    pub structure: Structure,
    pub rhs: Vec<f64>,
}

pub struct Equations<'a> {
    pub of: &'a Discretisation,
    pub solver: Solver,
    pub floating: Option<Floating>,
    pub assembly_seconds: f64,
    /// By how much a steady or harmonic linear solve leaves the fluxes out of balance, unless that is mere rounding.
    pub flux_error: f64,
    pub notes: Vec<String>,
    positions: Arc<Vec<[f32; 3]>>,
}

impl<'a> Equations<'a> {
    pub fn new(of: &'a Discretisation, options: &SolverOptions) -> Result<Self> {
        let origin = of.space.points[0];
        let offsets = of
            .space
            .points
            .par_iter()
            .with_min_len(GRAIN)
            .map(|&point| crate::mesh::difference(point, origin).map(|part| part as f32));
        let positions = Arc::new(of.constraints.restrict(offsets.collect::<Vec<[f32; 3]>>()));
        Ok(Self {
            of,
            solver: Solver::new(options)?,
            floating: Floating::of(of)?,
            assembly_seconds: 0.0,
            flux_error: 0.0,
            notes: Vec::new(),
            positions,
        })
    }

    /// Each part's coefficients, with the Dirichlet data (or what `derive` makes of them) in place and zeros elsewhere.
    pub fn boundary_values(&self, time: f64, derive: impl Fn(&Expr) -> Expr) -> Result<Vec<Vec<f64>>> {
        let mut parts = vec![vec![0.0; self.of.space.len()]; self.of.model.field().width()];
        for (index, part) in parts.iter_mut().enumerate() {
            self.of.constraints.impose(&self.of.space, index, time, &derive, part)?;
        }
        Ok(parts)
    }

    /// The matrix that was assembled, with what is known of it.
    pub fn describe(&mut self, assembled: Assembled, symmetric: bool) -> System {
        let matrix = assembled.matrix.expect("the integrand has a matrix");
        let hermitian = symmetric && matrix.field == Field::Real;
        let mut structure = Structure {
            symmetric,
            hermitian,
            definite: hermitian && !assembled.negative_reaction,
            dimension: Some(self.of.model.dimension),
            positions: Some(self.positions.clone()),
            // A nonlinear iteration judges its own residual.
            one_unit: !self.of.model.is_nonlinear(),
            ..Structure::default()
        };
        let matrix = match &mut self.floating {
            Some(floating) => floating.prepare(matrix, &mut structure),
            None => matrix,
        };
        System { matrix, structure, rhs: assembled.vectors }
    }

    /// The system of a steady or harmonic linear problem, given its boundary values.
    pub fn linear_system(&mut self, fixed: &[Vec<f64>], state: &State) -> Result<System> {
        progress::task("assembling");
        let of = self.of;
        let (assembled, symmetric) = timed(&mut self.assembly_seconds, || {
            // A matrix that congruent cells share is kept apart from a load that they may not.
            let matrix = Integrand::of_equation(of, Wanted::Matrix);
            let both = Integrand::of_equation(of, Wanted::MatrixAndLoad);
            let load =
                (matrix.reuses_cells() && !both.reuses_cells()).then(|| Integrand::of_equation(of, Wanted::Load));
            let integrands = load.as_ref().map_or(vec![&both], |load| vec![&matrix, load]);
            let homogeneous = fixed.iter().all(|part| largest(part) == 0.0);
            let fixed: Vec<&[f64]> = fixed.iter().filter(|_| !homogeneous).map(Vec::as_slice).collect();
            assemble(&integrands, state, &fixed).map(|assembled| (assembled, both.is_symmetric()))
        })?;
        let mut system = self.describe(assembled, symmetric);
        of.add_point_loads(0.0, &mut system.rhs, fixed.len())?;
        if self.floating.is_some() && of.is_conservative() {
            self.balance(&mut system.rhs, state)?;
        }
        Ok(system)
    }

    /// In a floating problem, makes a right-hand side consistent, and refuses data that cannot be.
    pub fn balance(&mut self, b: &mut [f64], state: &State) -> Result<()> {
        if let Some(floating) = &mut self.floating {
            floating.balance(b);
            self.notes.extend(floating.check(self.of, state)?);
        }
        Ok(())
    }

    /// Sums an integrand of the equation. A residual gets its point sources.
    pub fn assemble(&mut self, integrand: &Integrand, state: &State) -> Result<Assembled> {
        let mut assembled = timed(&mut self.assembly_seconds, || assemble(&[integrand], state, &[]))?;
        let count = integrand.counts[1];
        for vector in 0..count.min(assembled.vectors.len()) {
            self.of.add_point_loads(state.time, &mut assembled.vectors[vector..], count)?;
        }
        if largest(&assembled.vectors) < NEGLIGIBLE {
            assembled.vectors.fill(0.0);
        }
        Ok(assembled)
    }

    /// Assembles a matrix and hands it to the solver.
    pub fn set_matrix(&mut self, integrand: &Integrand, state: &State, reused: bool) -> Result<Matrix> {
        let assembled = self.assemble(integrand, state)?;
        let System { matrix, structure, .. } = self.describe(assembled, integrand.is_symmetric());
        self.solver.set_matrix(matrix.clone(), Structure { reused, ..structure })?;
        Ok(matrix)
    }

    /// Solves a steady or harmonic linear problem.
    pub fn solve_linear(&mut self, g: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        let state = State::default().with_parts(Function::G_PARTS, g);
        let mut parts = self.boundary_values(0.0, Expr::clone)?;
        let System { matrix, structure, rhs } = self.linear_system(&parts, &state)?;
        self.solver.set_matrix(matrix, structure)?;
        let x = match &mut self.floating {
            None => {
                let x = self.solver.solve(&rhs)?;
                let report = self.solver.report();
                self.flux_error = if report.residual > 1e-13 { report.net_residual } else { 0.0 };
                x
            }
            Some(floating) => {
                let x = floating.solve(&mut self.solver, &rhs, &vec![0.0; rhs.len()])?;
                if !self.of.is_conservative() {
                    self.notes.extend(floating.check(self.of, &state)?);
                }
                x
            }
        };
        let width = parts.len();
        for (index, part) in parts.iter_mut().enumerate() {
            self.of.constraints.add(1.0, x.get(index..).unwrap_or_default(), width, part);
        }
        Ok(parts)
    }
}
