//! The cells and facets of a nonlinear problem whose terms are linear. They are integrated once for each system.

use crate::analysis::equation_solver::EquationSolver;
use crate::error::Result;

use crate::fem::{Assembled, Bindings, Integrand};
use crate::physics::symbols::{RATE, U};
use crate::physics::{Equation, Regime, TermFilter};
use crate::sparse::plus_scaled;

pub struct LinearPart {
    residual: Integrand,
    matrix: Integrand,
    /// The matrix, with the rate and the time that it was made for.
    stored: Option<([f64; 2], Assembled)>,
    /// The unknowns of the present system's first iterate, and the vectors there.
    base: Option<[Vec<f64>; 2]>,
}

impl LinearPart {
    /// `None` unless some cells are linear.
    pub fn of(equation: &Equation) -> Option<Self> {
        let patches = equation.domain().patches.iter().zip(&equation.terms);
        patches
            .filter(|(patch, _)| patch.is_cell())
            .flat_map(|(_, terms)| terms)
            .any(|terms| TermFilter::Linear.holds(terms))
            .then(|| Self {
                residual: equation.residual_and_right_side(TermFilter::Linear),
                matrix: equation.matrix_of(TermFilter::Linear),
                stored: None,
                base: None,
            })
    }

    /// A new system begins.
    pub fn forget_base(&mut self) {
        self.base = None;
    }

    /// Its residual and right-hand side, with their entries alternating and with the nodal loads.
    pub fn vectors(&mut self, solving: &mut EquationSolver, state: &Bindings, u: &[f64]) -> Result<Vec<f64>> {
        let unknowns = solving.equation.constraints().restrict(u);
        let Some([first, vectors]) = &self.base else {
            let vectors = solving.assemble(&self.residual, &state.with(U, u))?.vectors;
            self.base = Some([unknowns, vectors.clone()]);
            return Ok(vectors);
        };
        // From the first iterate, so that a large level of u does not cost digits.
        let change = plus_scaled(&unknowns, -1.0, first);
        let mut vectors = vectors.clone();
        let matrix = self.assembled(solving, state)?.matrix.as_ref().expect("the integrand has a matrix");
        vectors
            .iter_mut()
            .step_by(2)
            .zip(matrix.multiply(&change))
            .for_each(|(residual, product)| *residual -= product);
        Ok(vectors)
    }

    pub fn assembled(&mut self, solving: &mut EquationSolver, state: &Bindings) -> Result<&Assembled> {
        let rate = if solving.equation.regime == Regime::Transient { state.number(RATE.into()) } else { 0.0 };
        let changes = solving.equation.changes_in_time(|symbol| self.matrix.uses(symbol));
        let key = [rate, if changes { state.time } else { 0.0 }];
        let assembled = match self.stored.take().filter(|stored| stored.0 == key) {
            Some((_, assembled)) => assembled,
            None => solving.assemble(&self.matrix, state)?,
        };
        Ok(&self.stored.insert((key, assembled)).1)
    }
}
