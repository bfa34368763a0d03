//! A finite element solver whose linear solvers run as WGSL compute shaders on any GPU, or on the CPU.
//!
//! A [`Problem`] is the same TOML that the `wgfem` program reads:
//!
//! ```
//! let mut problem = wgfem::Problem::parse(
//!     r#"
//!     [mesh]
//!     x = { points = [0, 1], cells = 8 }
//!
//!     [equation]
//!     f = 2
//!
//!     [[boundary]]
//!     dirichlet = 0
//!     "#,
//! )?;
//! problem.set("discretization.order", "2")?;
//! let solution = problem.solve()?;
//!
//! // The exact solution is x (1 - x).
//! assert!((solution.probe(&[0.3])?.u.value() - 0.21).abs() < 1e-12);
//! assert!(solution.report().solver.residual < 1e-8);
//! # Ok::<(), wgfem::Error>(())
//! ```
//!
//! The linear solvers also take a bare [`SparseMatrix`]:
//!
//! ```
//! use wgfem::{Method, SolverOptions, SparseMatrix};
//!
//! let matrix = SparseMatrix::from_triplets(2, [(0, 0, 4.0), (0, 1, 1.0), (1, 0, 1.0), (1, 1, 3.0)])?;
//! let mut options = SolverOptions::default();
//! options.method = Method::Cg;
//! let solution = matrix.solve(&[6.0, 7.0], &options)?;
//!
//! assert!((solution.x[0] - 1.0).abs() < 1e-7 && (solution.x[1] - 2.0).abs() < 1e-7);
//! assert_eq!(solution.report.method, Method::Cg);
//! # Ok::<(), wgfem::Error>(())
//! ```
//!
//! A [`Mesh`] can come from arrays, a [`Solver`] keeps its set-up from one right-hand side to the next, and
//! [`Problem::solve_with`] calls back at each time step.
//!
//! The Cargo features are all on by default. With `default-features = false`, take those that you need:
//!
//! | feature | what it brings | without it |
//! |---|---|---|
//! | `cli` | the `wgfem` program | only the library is built |
//! | `gpu` | wgpu and the kernels | no adapter is found, so `auto` keeps to the CPU |
//! | `pictures` | the renderer and its font | `.png`, `.svg` and `.html` files are refused |

#![forbid(unsafe_code)]
#![warn(missing_docs)]
// Some code serves only the program or the GPU. The default build still finds all that is unused.
#![cfg_attr(not(all(feature = "cli", feature = "gpu")), allow(unused))]

mod analysis;
mod api;
mod backend;
#[cfg(feature = "cli")]
mod cli;
mod disjoint;
mod error;
mod fem;
mod formula;
mod lazy;
mod limits;
mod mesh;
mod output;
mod parallel;
mod physics;
mod problem;
mod progress;
mod ragged;
mod simd;
mod solver;
mod sparse;
mod text;
mod threads;

pub use analysis::accuracy::{AccuracyReport, AccuracyStep};
pub use analysis::report::{
    AdaptReport, AdaptStep, Figure, Mode, NonlinearReport, Probe, Quantity, Range, Report, Seconds, Terminals,
};
pub use api::{
    CellShape, LinearSolution, LinearSystem, Mesh, Multigrid, NodalField, Part, Problem, Rows, Solution, Solver,
    SparseMatrix, State, Step,
};
pub use backend::gpu::GpuUsage;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as run_command_line;
#[cfg(feature = "cli")]
pub use cli::run_program;
pub use error::{Error, ErrorKind, Result};
pub use fem::{Errors, Norms};
pub use solver::{
    Device, ExternalSolver, Method, Precision, Preconditioner, RoundingReport, SolverOptions, SolverReport, Stop,
};
