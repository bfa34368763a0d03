//! Terms that no form can hold: they belong to the nodes, and depend on internal variables beside `u`.
//!
//! The analyses step the internal variables in time by the same formula as `u`, and never ask what they mean.

use crate::error::Result;
use crate::fem::Bindings;
use crate::sparse::Matrix;

/// The internal variables, with the active set of Newton's method.
#[derive(Clone, Debug, Default)]
pub struct InternalState {
    pub values: Vec<f64>,
    /// Whether each is free to change with `u`, or rests at a bound.
    pub is_active: Vec<bool>,
}

pub trait NodalTerms: Send + Sync {
    /// The internal state that goes with `u` where nothing is known of the past.
    fn state_for(&self, u: &[f64]) -> InternalState;

    /// The terms of one nonlinear system, in which each internal variable changes at `rate * value + history`.
    fn in_system<'a>(&'a self, rate: f64, history: Vec<f64>) -> Box<dyn NodalSystem + 'a>;

    /// What the terms take from each basis function's equation, given the internal variables and their rates.
    fn sinks(&self, state: &Bindings, values: &[f64], rates: &[f64]) -> Result<Vec<(u32, f64)>>;
}

/// What Newton's method asks of the nodal terms while it solves one system.
pub trait NodalSystem: Send {
    /// Brings the internal variables of the Dirichlet nodes into line with `u`.
    fn follow_dirichlet_values(&self, internal: &mut InternalState, u: &[f64]);

    /// Adds the terms to `b - A u` and to `b`, which are over the unknowns. `state` binds `u`.
    fn add_to_residual(
        &mut self,
        state: &Bindings,
        internal: &InternalState,
        residual: &mut [f64],
        right_side: &mut [f64],
    ) -> Result<()>;

    /// Adds to the size of each coefficient the change in `u` that its internal variables are worth.
    fn add_sizes(&self, internal: &InternalState, matrix: &Matrix, sizes: &mut [f64]);

    /// The matrix with the terms' derivatives added.
    fn add_to_jacobian(&mut self, internal: &InternalState, matrix: &Matrix) -> Matrix;

    /// Moves the internal state by a `change` of the unknowns, which it may cut short. Says whether the active set changed.
    fn limit_step(&self, u: &[f64], internal: &mut InternalState, change: &mut [f64]) -> bool;
}
