//! Linear solvers. They know matrices and back ends, and nothing of meshes.
//!
//! Each layer imports only from those after it in this list:
//!
//! - `eigen` and `recurrence`: eigenvalues and linear time loops, which use a `Solver`;
//! - `policy`: the `Solver`, which chooses a method, falls back, reuses set-ups and moves to a GPU;
//! - `refinement`: the loop around every method, which judges an answer by its true residual;
//! - `methods`: Krylov and direct methods and their preconditioners, which know nothing of who chooses them;
//! - `report`, `options`, `structure` and `deadline`: plain data.

mod deadline;
mod eigen;
mod methods;
mod options;
mod policy;
mod recurrence;
mod refinement;
mod report;
mod structure;

pub use crate::backend::gpu::warmup::Warmup;
pub use deadline::{Deadline, Stop};
pub use eigen::{Eigenpair, Wanted, eigenpairs};
pub use methods::multigrid::standalone::StandaloneCycle;
pub use options::{Device, Method, Precision, Preconditioner, SolverOptions};
pub use policy::{ExpectedWork, Solver, fitting_methods, warm_up_gpu};
pub use recurrence::{DifferenceFormula, History, Recurrence};
pub use refinement::gauge::Gauge;
pub use report::{ExternalSolver, RoundingReport, SolverReport};
pub use structure::{EdgeSpace, Structure};
