//! Bare sparse matrices, and the solvers that are kept for them.

use crate::error::{Error, Result, refuse};
use crate::parallel::Spread;
use crate::ragged::Ragged;
use crate::solver::{self, SolverOptions, SolverReport, StandaloneCycle, Stop, Structure};
use crate::sparse::market::Entries;
use crate::sparse::{C64, Matrix, NumberKind, largest};
use crate::{limits, threads};
use rayon::prelude::*;
use std::path::Path;

/// A square sparse matrix, real or complex. Vectors of a complex one hold real and imaginary parts alternately.
#[derive(Clone, Debug)]
pub struct SparseMatrix {
    pub(super) matrix: Matrix,
    pub(super) structure: Structure,
}

/// `matrix x = rhs`. In a harmonic problem the real part is the sin part, and the imaginary part the cos part.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LinearSystem {
    /// The matrix.
    pub matrix: SparseMatrix,
    /// The right-hand side.
    pub rhs: Vec<f64>,
}

/// The solution of a linear system, whose true residual meets the tolerance.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LinearSolution {
    /// The solution.
    pub x: Vec<f64>,
    /// How it was found.
    pub report: SolverReport,
}

impl SparseMatrix {
    /// A real matrix from `(row, column, value)`, counted from 0. Repeated entries are summed.
    pub fn from_triplets(size: usize, triplets: impl IntoIterator<Item = (usize, usize, f64)>) -> Result<Self> {
        Self::build(
            size,
            triplets.into_iter().map(|(row, column, value)| (row, column, [value, 0.0])),
            NumberKind::Real,
        )
    }

    /// A complex matrix from `(row, column, [real, imaginary])`.
    pub fn from_complex_triplets(
        size: usize,
        triplets: impl IntoIterator<Item = (usize, usize, [f64; 2])>,
    ) -> Result<Self> {
        Self::build(size, triplets.into_iter(), NumberKind::Complex)
    }

    fn build(size: usize, triplets: impl Iterator<Item = (usize, usize, [f64; 2])>, field: NumberKind) -> Result<Self> {
        limits::check_count(size as f64, "rows", "check the size")?;
        limits::check_memory(40.0 * size as f64, "the matrix", "check the size")?;
        let checked = |(row, column, [real, imaginary]): (usize, usize, [f64; 2])| {
            if row >= size || column >= size || !(real.is_finite() && imaginary.is_finite()) {
                refuse!(
                    "the entry ({row}, {column}) is not finite, or is outside a matrix of {size} rows counted from 0"
                );
            }
            Ok((row as u32, column as u32, C64::new(real, imaginary)))
        };
        let triplets = triplets.map(checked).collect::<Result<_>>()?;
        threads::run(|| Self::examined(Matrix::from_triplets(size, triplets, field)))
    }

    /// A real matrix in compressed rows (CSR): row `i` has the entries from `starts[i]` up to `starts[i + 1]`. Its
    /// columns may be in any order, and repeated ones are summed.
    pub fn from_rows(starts: Vec<usize>, columns: Vec<u32>, values: Vec<f64>) -> Result<Self> {
        threads::run(|| Self::compressed(Ragged { starts, items: columns }, values, NumberKind::Real))
    }

    /// The same of a complex matrix, whose `values` hold real and imaginary parts alternately.
    pub fn from_complex_rows(starts: Vec<usize>, columns: Vec<u32>, values: Vec<f64>) -> Result<Self> {
        threads::run(|| Self::compressed(Ragged { starts, items: columns }, values, NumberKind::Complex))
    }

    fn compressed(portrait: Ragged, values: Vec<f64>, field: NumberKind) -> Result<Self> {
        let starts = &portrait.starts;
        let entries = portrait.items.len();
        if starts.first() != Some(&0) || starts.last() != Some(&entries) || !starts.is_sorted() {
            refuse!("the matrix's row starts must rise from 0 to its {entries} entries");
        }
        if values.len() != entries * field.width() {
            refuse!("the matrix has {entries} column numbers and {} values", values.len() / field.width());
        }
        let size = portrait.len();
        limits::check_count(size as f64, "rows", "check the size")?;
        let matrix = Matrix::new(portrait, values, size, field);
        let is_tidy = |row: usize| {
            let columns = matrix.portrait.row(row);
            columns.is_sorted_by(|a, b| a < b) && columns.last().is_none_or(|&last| (last as usize) < size)
        };
        if (0..size).into_par_iter().spread().all(is_tidy) && largest(&matrix.values).is_finite() {
            return Self::examined(matrix);
        }
        // Sorting and summing, or finding the entry that is at fault.
        let triplets =
            matrix.triplets().map(|(row, column, value)| (row as usize, column as usize, [value.re, value.im]));
        Self::build(size, triplets, field)
    }

    /// Reads a Matrix Market file of any kind.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        threads::run(|| Self::examined(Entries::read(path)?.into_matrix()?))
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.matrix.rows()
    }

    /// The number of stored entries.
    pub fn entries(&self) -> usize {
        self.matrix.nonzeros()
    }

    /// Whether it is complex.
    pub fn is_complex(&self) -> bool {
        self.matrix.field == NumberKind::Complex
    }

    /// Whether it is its own transpose or conjugate transpose, to rounding.
    pub fn is_symmetric_or_hermitian(&self) -> bool {
        self.structure.is_mirrored()
    }

    fn check(&self, vector: &[f64]) -> Result<()> {
        let length = self.rows() * self.matrix.field.width();
        if vector.len() != length || !vector.iter().all(|value| value.is_finite()) {
            refuse!("the vector must have {length} finite numbers, and has {} numbers", vector.len());
        }
        Ok(())
    }

    /// `A x`, on the CPU.
    pub fn multiply(&self, x: &[f64]) -> Result<Vec<f64>> {
        threads::run(|| self.check(x).map(|()| self.matrix.multiply(x)))
    }

    /// Solves `A x = b`. For more than one `b`, keep a [`Solver`].
    pub fn solve(&self, b: &[f64], options: &SolverOptions) -> Result<LinearSolution> {
        self.check(b)?;
        let mut solver = Solver::new(self, options)?;
        Ok(LinearSolution { x: solver.solve(b)?, report: solver.report() })
    }

    fn examined(matrix: Matrix) -> Result<Self> {
        if !largest(&matrix.values).is_finite() {
            refuse!("repeated entries sum to more than a number can hold; scale the matrix");
        }
        Ok(Self { structure: Structure::of(&matrix), matrix })
    }
}

/// Solves with one matrix again and again. Its factors or preconditioner are made in the first solve, and kept.
///
/// ```
/// let matrix = wgfem::SparseMatrix::from_rows(vec![0, 1, 2], vec![0, 1], vec![2.0, 4.0])?;
/// let mut solver = wgfem::Solver::new(&matrix, &Default::default())?;
/// assert_eq!(solver.solve(&[2.0, 4.0])?, [1.0, 1.0]);
/// assert_eq!(solver.solve(&[4.0, 0.0])?, [2.0, 0.0]);
/// assert_eq!((solver.report().solves, solver.report().setups), (2, 1));
/// # Ok::<(), wgfem::Error>(())
/// ```
pub struct Solver {
    matrix: SparseMatrix,
    solver: solver::Solver,
    stop: Stop,
}

impl std::fmt::Debug for Solver {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Solver").field("report", &self.report()).finish_non_exhaustive()
    }
}

impl Solver {
    /// Refuses options that are out of range, or that do not suit the matrix.
    pub fn new(matrix: &SparseMatrix, options: &SolverOptions) -> Result<Self> {
        threads::run(|| {
            let mut solver = solver::Solver::new(options)?;
            solver.set_matrix(matrix.matrix.clone(), matrix.structure.clone())?;
            Ok(Self { matrix: matrix.clone(), solver, stop: Stop::default() })
        })
    }

    /// Lets another thread end the solves from now on. After that, a new stop makes the solver usable again.
    pub fn set_stop(&mut self, stop: &Stop) -> &mut Self {
        self.stop = stop.clone();
        self.solver.set_deadline(stop.deadline());
        self
    }

    /// An `x` whose true residual meets the tolerance.
    pub fn solve(&mut self, b: &[f64]) -> Result<Vec<f64>> {
        self.matrix.check(b)?;
        threads::run(|| self.stop.overrule(self.solver.solve(b)))
    }

    /// One solution for each right-hand side. The report's residual is the largest of theirs.
    pub fn solve_many(&mut self, right_sides: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        right_sides.iter().try_for_each(|b| self.matrix.check(b))?;
        threads::run(|| self.stop.overrule(self.solver.solve_many(right_sides)))
    }

    /// What has run so far.
    pub fn report(&self) -> SolverReport {
        self.solver.report()
    }
}

/// One cycle of smoothed-aggregation multigrid, on the CPU in f64: a preconditioner for an iteration of your own.
///
/// It is a real linear map, and symmetric if the matrix is symmetric or Hermitian. It is built from the matrix's real
/// part plus its imaginary part, each with the sign that makes its trace positive.
pub struct Multigrid {
    matrix: SparseMatrix,
    cycle: StandaloneCycle,
}

impl std::fmt::Debug for Multigrid {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Multigrid").field("rows", &self.matrix.rows()).finish_non_exhaustive()
    }
}

impl Multigrid {
    /// Builds the levels.
    pub fn new(matrix: &SparseMatrix) -> Result<Self> {
        Ok(Self {
            cycle: threads::run(|| StandaloneCycle::new(&matrix.matrix, &matrix.structure))?,
            matrix: matrix.clone(),
        })
    }

    /// Approximates `A^-1 b`.
    pub fn apply(&mut self, b: &[f64]) -> Result<Vec<f64>> {
        self.matrix.check(b)?;
        let x = threads::run(|| self.cycle.apply(b))?;
        if !x.iter().all(|value| value.is_finite()) {
            return Err(Error::no_solution("multigrid overflowed; scale the matrix, and check that it is regular"));
        }
        Ok(x)
    }
}
