//! Conserves the current after a step on edge elements that was assembled afresh, as a nonlinear one is.
//!
//! In a weak conductor, the residual does not see the gradient part of the potential. That part does not change the curl, so it
//! can be corrected after the step, whatever the stiffness depends on.

use super::TimeLevel;
use crate::analysis::equation_solver::EquationSolver;
use crate::error::Result;
use crate::fem::Integrand;
use crate::physics::Terms;
use crate::physics::symbols::{LIFT, RATE_HISTORY, U};
use crate::solver::{Deadline, Gauge};
use crate::sparse::plus_scaled;

pub struct Conservation {
    gauge: Gauge,
    /// The applied load, less the currents that the Dirichlet values induce.
    load: Integrand,
}

impl Conservation {
    /// `None` unless the elements are edge elements, and something conducts.
    pub fn of(solving: &mut EquationSolver, level: &TimeLevel, u: &[f64]) -> Result<Option<Self>> {
        let equation = solving.equation;
        let Some(edges) = solving.structure.edges.clone() else { return Ok(None) };
        if !equation.has_derivative(1) {
            return Ok(None);
        }
        let assembled = solving.assemble_integrals(&equation.matrix_of_order(1), &level.state().with(U, u))?;
        let Some(conduction) = assembled.matrix else { return Ok(None) };
        let load = equation.integrand(|terms| {
            let without_stiffness = Terms { stiffness: Default::default(), ..terms.clone() };
            terms.form(Vec::new(), without_stiffness.residual(equation.regime, [LIFT, LIFT]), &[])
        });
        Ok(Some(Self { gauge: Gauge::new(&edges, conduction)?, load }))
    }

    /// Adds to `u`, the answer at this `level`, the gradient that conserves the current.
    pub fn restore(
        &mut self,
        solving: &mut EquationSolver,
        level: &TimeLevel,
        u: &mut [f64],
        deadline: Deadline,
    ) -> Result<()> {
        let constraints = solving.equation.constraints();
        let lift = solving.equation.lift(level.time)?.remove(0);
        let free_history = constraints.restrict(&level.histories[0]);
        let mut fixed_history = level.histories[0].clone();
        constraints.add(&free_history.iter().map(|value| -value).collect::<Vec<f64>>(), 1, &mut fixed_history);
        let state = level.state().with(U, u).with(LIFT, &lift).with(RATE_HISTORY, &fixed_history);
        let load = solving.assemble(&self.load, &state)?.vectors;

        let before = constraints.restrict(u);
        let mut after = before.clone();
        self.gauge.time_step(&load, level.rate, free_history).correct(&mut after, deadline)?;
        constraints.add(&plus_scaled(&after, -1.0, &before), 1, u);
        Ok(())
    }
}
