//! The library's entry points.

mod matrix;
mod mesh;
mod part;
mod problem;
mod solution;
#[cfg(test)]
mod tests;

pub use matrix::{LinearSolution, LinearSystem, Multigrid, Solver, SparseMatrix};
pub use mesh::{CellShape, Mesh};
pub use part::{Part, Rows};
pub use problem::Problem;
pub use solution::{NodalField, Solution, State, Step};
