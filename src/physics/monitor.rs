//! Checks that follow a solve, and say afterwards what the mesh, the steps or the data could not give.

use crate::error::Result;
use crate::fem::Bindings;
use crate::solver::{DifferenceFormula, History};

pub type Monitors<'a> = Vec<Box<dyn Monitor + 'a>>;

pub trait Monitor: Send {
    /// Whether it must be told of every time step. Otherwise it gets `u` alone, to seven digits, at a few of them.
    fn needs_every_step(&self) -> bool {
        false
    }

    /// Is called at the start of a transient run, and after each jump in its data.
    fn start(&mut self, _u: &History, _time: f64) -> Result<()> {
        Ok(())
    }

    /// `state` binds all but `u`.
    fn step(&mut self, _u: &History, _formula: DifferenceFormula, _state: &Bindings) -> Result<()> {
        Ok(())
    }

    /// `state` binds the answer.
    fn notes(&mut self, _state: &Bindings) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// Warnings of a coarse mesh or long steps, which are left out where error bars show that they did no harm. It is called
    /// after [`Self::notes`].
    fn resolution_notes(&mut self, _state: &Bindings) -> Result<Vec<String>> {
        Ok(Vec::new())
    }
}
