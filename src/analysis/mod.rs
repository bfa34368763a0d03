//! The analyses: steady, harmonic, nonlinear and transient solves, and the studies made of several solves.
//!
//! A [`Job`] is prepared on its mesh, solved for an answer, and measured for a report. Nothing here names a physics.

pub mod accuracy;
mod adapt;
mod answer;
pub mod compare;
pub mod converge;
mod equation_solver;
mod job;
mod measure;
mod modes;
mod nonlinear;
mod pure_neumann;
mod refinement;
pub mod report;
pub mod results;
pub mod shared;
mod snapshot;
mod terminals;
mod transient;
mod variation;
mod verify;

pub use crate::physics::System;
pub use adapt::AdaptOptions;
pub use answer::{Observer, Step};
pub use job::{Job, Prepared, Settings};
pub use measure::Solved;
pub use modes::ModeOptions;
pub use nonlinear::NonlinearOptions;
pub use snapshot::Snapshot;
pub use transient::{TimeOptions, TimeScheme};

#[cfg(test)]
mod tests;
