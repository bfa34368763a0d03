//! What the CPU needs to go on if a GPU fails with the history on it: the last history that the host saw, and the
//! steps since.

use super::history::{DifferenceFormula, History};

/// A new history is fetched after this many steps, or once the steps' own loads take the room of this many vectors.
const MOST_STEPS: usize = 256;
const MOST_LOADS: usize = 32;

#[derive(Clone)]
pub struct Step {
    pub formula: DifferenceFormula,
    pub amounts: Vec<f64>,
    pub extra: Option<Vec<f64>>,
}

pub struct Checkpoint {
    pub start: History,
    pub steps: Vec<Step>,
}

impl Checkpoint {
    pub fn new(start: History) -> Self {
        Self { start, steps: Vec::new() }
    }

    pub fn is_full(&self) -> bool {
        self.steps.len() >= MOST_STEPS || self.steps.iter().filter(|step| step.extra.is_some()).count() >= MOST_LOADS
    }
}
