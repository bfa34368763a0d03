//! Laplace's equation on some cells, for the auxiliary functions that a physics needs. It is solved on the CPU.

use super::System;
use crate::error::Result;
use crate::fem::calculus::{Vector, dot, partial};
use crate::fem::symbols::{TEST, TRIAL};
use crate::fem::{Assembler, Bindings, Constraints, Coupling, Domain, Form, Integrand};
use crate::formula::{Expr, Symbol};
use crate::solver::{Device, Solver, SolverOptions, Structure};
use std::sync::Arc;

/// The plain partial derivatives of a scalar function.
pub fn gradient(function: Symbol) -> Vector {
    Vector::from_fn(|axis| partial(&function.into(), axis))
}

pub struct Laplace {
    pub assembler: Assembler,
    degree: usize,
    solver: Solver,
    has_matrix: bool,
}

impl Laplace {
    /// The constraints must fix every function that the domain lacks, and the level of each of its pieces.
    pub fn new(domain: Arc<Domain>, constraints: Constraints, degree: usize, tolerance: f64) -> Result<Self> {
        let solver = Solver::new(&SolverOptions { tolerance, device: Device::Cpu, ..Default::default() })?;
        Ok(Self { assembler: Assembler::new(domain, constraints, Coupling::All), degree, solver, has_matrix: false })
    }

    /// Hands the solver the matrix, and gives the load of a lift.
    fn set_up(&mut self, lift: &[&[f64]]) -> Result<Vec<f64>> {
        let domain = &self.assembler.domain;
        let matrices = vec![dot(&gradient(TRIAL), &gradient(TEST))];
        let form = Form { matrices, vectors: vec![Expr::default()], ..Form::by_gauss(self.degree) };
        let assembled = self.assembler.assemble(
            &[&Integrand::new(domain, |_, _| Some(form.clone()))],
            &Bindings::default(),
            lift,
        )?;
        let points = self.assembler.constraints.restrict(&domain.space.points);
        let System { matrix, structure, rhs } =
            System::new(assembled, &Structure::at_points(domain.mesh().dimension, &points));
        self.solver.set_matrix(matrix, structure)?;
        self.has_matrix = true;
        Ok(rhs)
    }

    /// The smoothest function with these given values.
    pub fn extension(mut self, mut lift: Vec<f64>) -> Result<Vec<f64>> {
        if self.assembler.constraints.count() > 0 {
            self.assembler.constraints.complete(&mut lift, &[]);
            let rhs = self.set_up(&[&lift])?;
            self.assembler.constraints.add(&self.solver.solve_as_far_as_possible(&rhs).0, 1, &mut lift);
        }
        Ok(lift)
    }

    /// The function that is zero where it is given, and has this load.
    pub fn solve(&mut self, load: &Integrand, state: &Bindings) -> Result<Vec<f64>> {
        let mut values = vec![0.0; self.assembler.domain.space.len()];
        if self.assembler.constraints.count() > 0 {
            if !self.has_matrix {
                self.set_up(&[])?;
            }
            let rhs = self.assembler.assemble(&[load], state, &[])?.vectors;
            self.assembler.constraints.add(&self.solver.solve_as_far_as_possible(&rhs).0, 1, &mut values);
        }
        Ok(values)
    }
}
