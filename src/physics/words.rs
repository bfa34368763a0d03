//! How a physics speaks to its user.

use crate::error::Cause;

#[derive(Clone, Copy, Debug)]
pub struct Words {
    /// What the range of the solution is called in a summary.
    pub range: &'static str,
    /// Of the solution. It is empty where only the user knows it.
    pub unit: &'static str,
    /// The field that a probe stands for. `None` where that is the solution itself, whose integral and norms then matter too.
    pub main_field: Option<&'static str>,
    /// What to do about a failure, where the physics knows better than the solver.
    pub remedy: fn(Cause) -> Option<&'static str>,
}
