//! One process's part in solving a problem on several.

use super::solution::{Files, OutputContext};
use super::{Problem, Solution};
use crate::analysis::shared::{DistributedSystem, OwnRows, unshared};
use crate::error::{Result, refuse};
use crate::solver::{ExternalSolver, SolverOptions, SolverReport};
use crate::sparse::{NumberKind, largest};
use crate::threads;
use std::ops::Range;
use std::sync::Arc;

/// Consecutive rows of a problem's linear system, for a solver that runs on several processes.
///
/// Complex numbers are real and imaginary parts alternately. A pure Neumann problem is anchored at its first unknown.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rows {
    /// The numbers of these rows in the whole matrix.
    pub range: Range<usize>,
    /// How many rows the whole matrix has.
    pub unknowns: usize,
    /// Where each row's entries start, and where the last one's end.
    pub starts: Vec<usize>,
    /// Each entry's column in the whole matrix, ascending in a row.
    pub columns: Vec<u32>,
    /// Each entry's value.
    pub values: Vec<f64>,
    /// These rows of each right-hand side: the problem's own, then one for each terminal.
    pub right_sides: Vec<Vec<f64>>,
    /// Whether the problem is harmonic.
    pub complex: bool,
    /// Whether the whole matrix is its own transpose.
    pub symmetric: bool,
    /// Whether it is real and positive definite, as far as these rows show.
    pub definite: bool,
    /// The problem's `[solver]`.
    pub options: SolverOptions,
}

/// The mesh and the numbering, which turn the solution of all [`Rows`] into a [`Solution`].
pub struct Part {
    shared: DistributedSystem,
    context: OutputContext,
    files: Option<Files>,
}

impl std::fmt::Debug for Part {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Part").field("title", &self.shared.prepared.job.title).finish_non_exhaustive()
    }
}

impl Problem {
    /// Assembles the `index`th of `count` ranges of rows, and no others, of a linear steady or harmonic scalar problem.
    /// Part 0 is the one that writes the files of [`Self::set_outputs`].
    pub fn assemble_part(&self, index: usize, count: usize) -> Result<(Part, Rows)> {
        const OTHER_ANALYSES: [(&str, &str); 4] = [
            ("magnetics", "[magnetics]"),
            ("time", "a transient problem, with [time],"),
            ("modes", "[modes]"),
            ("adapt", "[adapt]"),
        ];
        if index >= count {
            refuse!("there is no part {index} among {count}; count them from 0");
        }
        let name = self.document.name();
        if let Some((_, what)) = OTHER_ANALYSES.iter().find(|other| self.document.has_section(other.0)) {
            return Err(unshared(name, what));
        }
        threads::run(|| {
            let (job, context, files) = self.load(index == 0)?;
            let options = job.settings.solver.clone();
            let (shared, own) = DistributedSystem::new(job.prepare()?, name, index, count)?;
            let OwnRows { range, matrix, right_sides, symmetric, definite } = own;
            let complex = matrix.field == NumberKind::Complex;
            let rows = Rows {
                unknowns: matrix.rows(),
                starts: matrix.portrait.starts[range.start..=range.end].to_vec(),
                columns: matrix.portrait.items.clone(),
                values: Arc::unwrap_or_clone(matrix.values),
                range,
                right_sides,
                complex,
                symmetric,
                definite: definite && !complex,
                options,
            };
            Ok((Part { shared, context, files }, rows))
        })
    }
}

impl Part {
    /// Measures the answer, given the whole solution for each right-hand side. The caller vouches for the residual.
    pub fn finish(&self, solutions: Vec<Vec<f64>>, solver: ExternalSolver) -> Result<Solution> {
        let (count, length) = self.shared.solution_shape();
        threads::run(|| {
            if solutions.len() != count || solutions.iter().any(|x| x.len() != length || !largest(x).is_finite()) {
                refuse!("there must be {count} solution(s), each of {length} finite numbers");
            }
            let solved = self.shared.finish(solutions, SolverReport::of_external(solver, count))?;
            Ok(Solution::new(solved, self.context.clone()))
        })
    }

    /// Writes the files of [`Problem::set_outputs`].
    pub fn write_outputs(&self, solution: &mut Solution) -> Result<()> {
        match &self.files {
            Some(files) => threads::run(|| solution.write_files(files)),
            None => Ok(()),
        }
    }
}
