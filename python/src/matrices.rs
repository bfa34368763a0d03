//! Matrices and their solvers.

use crate::arrays::{self, Array};
use crate::errors::raised;
use crate::waiting::{locked, run, run_briefly};
use pyo3::prelude::*;
use serde_json::json;
use std::sync::{Arc, Mutex};
use wgfem::{SolverOptions, SparseMatrix};

#[pyclass(frozen, module = "wgfem._native")]
pub struct Matrix(SparseMatrix);

#[pymethods]
impl Matrix {
    #[new]
    fn new(
        starts: &Bound<'_, PyAny>,
        columns: &Bound<'_, PyAny>,
        values: &Bound<'_, PyAny>,
        complex: bool,
    ) -> PyResult<Self> {
        let py = starts.py();
        let starts = arrays::read(starts)?;
        let columns = arrays::read(columns)?;
        let values = arrays::read(values)?;
        let build = if complex { SparseMatrix::from_complex_rows } else { SparseMatrix::from_rows };
        run(py, move |_| build(starts, columns, values)).map(Self)
    }

    fn is_symmetric_or_hermitian(&self) -> bool {
        self.0.is_symmetric_or_hermitian()
    }
}

/// The keys of `[solver]`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Options {
    method: String,
    preconditioner: String,
    device: String,
    precision: String,
    tolerance: f64,
    max_iterations: usize,
    restart: usize,
    relaxation: f64,
}

impl Options {
    fn parse(&self) -> wgfem::Result<SolverOptions> {
        let mut options = SolverOptions::default();
        options.method = self.method.parse()?;
        options.preconditioner = self.preconditioner.parse()?;
        options.device = self.device.parse()?;
        options.precision = self.precision.parse()?;
        options.tolerance = self.tolerance;
        options.max_iterations = self.max_iterations;
        options.restart = self.restart;
        options.relaxation = self.relaxation;
        Ok(options)
    }
}

/// Its lock is taken only after the interpreter lock has been released, so the two cannot deadlock.
#[pyclass(frozen, module = "wgfem._native")]
pub struct Solver(Arc<Mutex<wgfem::Solver>>);

#[pymethods]
impl Solver {
    #[new]
    fn new(py: Python<'_>, matrix: &Matrix, options: Options) -> PyResult<Self> {
        let matrix = matrix.0.clone();
        let options = options.parse().map_err(raised)?;
        Ok(Self(Arc::new(Mutex::new(run(py, move |_| wgfem::Solver::new(&matrix, &options))?))))
    }

    fn solve(&self, py: Python<'_>, right_sides: Vec<Bound<'_, PyAny>>) -> PyResult<Vec<Array>> {
        let solver = self.0.clone();
        let right_sides = arrays::read_each(&right_sides)?;
        let solutions = run(py, move |stop| locked(&solver).set_stop(stop).solve_many(&right_sides))?;
        solutions.into_iter().map(|x| arrays::of_numbers(py, &x, false)).collect()
    }

    fn report(&self, py: Python<'_>) -> PyResult<String> {
        run_briefly(py, || Ok(json!(locked(&self.0).report()).to_string()))
    }
}

#[pyclass(frozen, module = "wgfem._native")]
pub struct Multigrid(Mutex<wgfem::Multigrid>);

#[pymethods]
impl Multigrid {
    #[new]
    fn new(py: Python<'_>, matrix: &Matrix) -> PyResult<Self> {
        let matrix = matrix.0.clone();
        Ok(Self(Mutex::new(run(py, move |_| wgfem::Multigrid::new(&matrix))?)))
    }

    fn apply(&self, py: Python<'_>, b: &Bound<'_, PyAny>) -> PyResult<Array> {
        let b = arrays::read(b)?;
        arrays::of_numbers(py, &run_briefly(py, || locked(&self.0).apply(&b))?, false)
    }
}
