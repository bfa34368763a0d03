//! One time level: all that its equation depends on beside `u`, and the rate and acceleration that this gives `u`.

use crate::analysis::equation_solver::EquationSolver;
use crate::error::Result;
use crate::fem::Bindings;
use crate::formula::Symbol;
use crate::physics::symbols::{HISTORIES, RATE, U};
use crate::physics::{Equation, System};
use crate::solver::{Device, Solver, SolverOptions, Structure};
use crate::sparse::{C64, Matrix, NumberKind, largest};
use std::sync::Arc;

/// A row of the equation is unmet if its residual is above this share of the largest.
const UNMET: f64 = 1e-9;

#[derive(Clone, Default)]
pub struct TimeLevel {
    pub time: f64,
    /// The factor on `u` in its time derivative: `u_t = rate u + history`.
    pub rate: f64,
    /// With a `rate` of zero, these are the rate and the acceleration themselves.
    pub histories: [Vec<f64>; 2],
    pub given: Vec<(Symbol, Arc<Vec<f64>>)>,
    /// What the nodal terms take from each basis function's equation.
    pub nodal_sinks: Vec<(u32, f64)>,
}

fn has_mass(mass: &System) -> Vec<bool> {
    mass.matrix.diagonal().iter().map(|entry| entry.re != 0.0).collect()
}

impl TimeLevel {
    pub fn at(equation: &Equation, time: f64) -> Result<Self> {
        Ok(Self { time, given: equation.given_at(time)?, ..Self::default() })
    }

    pub fn state(&self) -> Bindings<'_> {
        let state = Bindings::at(self.time).with_number(RATE, self.rate).with_parts(HISTORIES, &self.histories);
        self.given.iter().fold(state, |state, (symbol, values)| state.with(*symbol, values))
    }

    /// Finds the nodal sinks of an answer, from its internal variables and their rates.
    pub fn set_nodal_sinks(&mut self, equation: &Equation, u: &[f64], values: &[f64], rates: &[f64]) -> Result<()> {
        if let Some(terms) = &equation.nodal_terms {
            self.nodal_sinks = terms.sinks(&self.state().with(U, u), values, rates)?;
        }
        Ok(())
    }

    /// Takes a rate and an acceleration, with those of the Dirichlet data at `time` in their places.
    pub fn set_derivatives(&mut self, equation: &Equation, derivatives: [Vec<f64>; 2], time: f64) -> Result<()> {
        self.rate = 0.0;
        self.histories = derivatives;
        (1..).zip(&mut self.histories).try_for_each(|(order, values)| equation.impose(0, time, order, values))
    }

    /// The matrices of the first and of the second time derivative.
    fn masses(&self, solving: &mut EquationSolver, u: &[f64], time: f64) -> Result<[System; 2]> {
        let mut state = self.state().with(U, u);
        state.time = time;
        let mut mass = |order: usize| -> Result<System> {
            let assembled = solving.assemble(&solving.equation.matrix_of_order(order), &state)?;
            Ok(System::new(assembled, &solving.structure))
        };
        Ok([mass(1)?, mass(2)?])
    }

    /// Whether sigma or chi is zero somewhere now and not `later`, so that the equation cannot give a derivative yet.
    pub fn gains_mass(&self, solving: &mut EquationSolver, u: &[f64], later: f64) -> Result<bool> {
        let terms = solving.equation.terms.iter().flatten();
        if !terms.flat_map(|terms| [&terms.damping, &terms.inertia]).any(|mass| mass.uses(crate::fem::symbols::TIME)) {
            return Ok(false);
        }
        let now = self.masses(solving, u, self.time)?;
        let later = self.masses(solving, u, later)?;
        let gains = |(now, later): (&System, &System)| {
            has_mass(now).into_iter().zip(has_mass(later)).any(|(now, later)| later && !now)
        };
        Ok(now.iter().zip(&later).any(gains))
    }

    /// Makes the highest derivative at each free node meet the equation: the rate where there is no chi, then the
    /// acceleration. Says whether the equation is met at the nodes that have neither too, where `u` alone must do so.
    pub fn meet_equation(&mut self, solving: &mut EquationSolver, u: &[f64]) -> Result<bool> {
        let constraints = solving.equation.constraints();
        let masses = self.masses(solving, u, self.time)?;
        let [with_sigma, with_chi] = masses.each_ref().map(has_mass);
        let first_order = with_sigma.iter().zip(&with_chi).map(|(&sigma, &chi)| sigma && !chi).collect();
        let residual = solving.equation.residual();
        let has_no_mass: Vec<bool> = with_sigma.iter().zip(&with_chi).map(|(&sigma, &chi)| !sigma && !chi).collect();
        let mut is_met = true;
        if has_no_mass.contains(&true) && has_no_mass.contains(&false) {
            let defect = solving.assemble(&residual, &self.state().with(U, u))?.vectors;
            let tolerated = UNMET * largest(&defect);
            is_met = defect.iter().zip(has_no_mass).all(|(defect, no_mass)| !no_mass || defect.abs() <= tolerated);
        }
        for (index, active) in [first_order, with_chi].iter().enumerate().filter(|(_, active)| active.contains(&true)) {
            let mut defect = solving.assemble(&residual, &self.state().with(U, u))?.vectors;
            self.nodal_sinks.iter().for_each(|&(dof, sink)| constraints.add_load(dof, -sink, 1, &mut defect));
            constraints.add(&solve_mass(&masses[index], active, &defect)?, 1, &mut self.histories[index]);
        }
        Ok(is_met)
    }
}

/// Solves with a mass matrix's active rows and columns, scaled to a unit diagonal; the rest of the answer is zero.
fn solve_mass(System { matrix: mass, structure, .. }: &System, active: &[bool], b: &[f64]) -> Result<Vec<f64>> {
    let scales: Vec<f64> = mass
        .diagonal()
        .iter()
        .zip(active)
        .map(|(entry, &active)| if active { entry.re.abs().powf(-0.5) } else { 0.0 })
        .collect();
    let entry = |(row, column, value): (u32, u32, C64)| match scales[row as usize] * scales[column as usize] {
        0.0 => f64::from(row == column),
        scale => value.re * scale,
    };
    let matrix =
        Matrix::new(mass.portrait.clone(), mass.triplets().map(entry).collect(), mass.columns, NumberKind::Real);
    let scaled = |values: &[f64]| values.iter().zip(&scales).map(|(value, scale)| value * scale).collect::<Vec<f64>>();
    let mut solver = Solver::new(&SolverOptions { tolerance: 1e-12, device: Device::Cpu, ..Default::default() })?;
    solver.set_matrix(matrix, Structure { one_unit: false, transfers: Vec::new(), ..structure.clone() })?;
    Ok(scaled(&solver.solve_as_far_as_possible(&scaled(b)).0))
}
