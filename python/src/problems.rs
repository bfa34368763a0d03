//! Meshes, problems and their solutions.

use crate::arrays::{self, Array};
use crate::errors::{InputError, raised};
use crate::waiting::{locked, run, run_briefly, run_with};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use serde_json::{Map, Value, json};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard};
use wgfem::{CellShape, Device, ExternalSolver, Method, Precision, Preconditioner, Rows, Step};

#[pyclass(frozen, module = "wgfem._native")]
pub struct Mesh(wgfem::Mesh);

/// The cell shape that meshio calls by this name.
fn shape(name: &str) -> PyResult<CellShape> {
    Ok(match name {
        "vertex" => CellShape::Point,
        "line" => CellShape::Line,
        "triangle" => CellShape::Triangle,
        "quad" => CellShape::Quadrilateral,
        "tetra" => CellShape::Tetrahedron,
        "hexahedron" => CellShape::Hexahedron,
        "wedge" => CellShape::Prism,
        "pyramid" => CellShape::Pyramid,
        _ => return Err(InputError::new_err(format!("the mesh: there are no cells of the shape `{name}`"))),
    })
}

#[pymethods]
impl Mesh {
    #[new]
    fn new(
        axes: usize,
        coordinates: &Bound<'_, PyAny>,
        cells: Vec<(String, usize, Bound<'_, PyAny>)>,
        groups: Vec<(String, Option<i64>, Bound<'_, PyAny>)>,
    ) -> PyResult<Self> {
        let mut mesh = wgfem::Mesh::new(axes, &arrays::read(coordinates)?).map_err(raised)?;
        for (name, nodes_per_cell, nodes) in cells {
            mesh.add_cells(shape(&name)?, nodes_per_cell, &arrays::read(&nodes)?).map_err(raised)?;
        }
        for (name, number, cells) in groups {
            mesh.add_group(&name, number, &arrays::read(&cells)?).map_err(raised)?;
        }
        Ok(Self(mesh))
    }
}

#[pyclass(module = "wgfem._native")]
pub struct Problem(wgfem::Problem);

#[pymethods]
impl Problem {
    #[staticmethod]
    fn open(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        run(py, move |_| wgfem::Problem::open(path)).map(Self)
    }

    #[staticmethod]
    fn parse(py: Python<'_>, text: &str) -> PyResult<Self> {
        run_briefly(py, || wgfem::Problem::parse_generated(text)).map(Self)
    }

    fn set(&mut self, key: &str, value: &str) -> PyResult<()> {
        self.0.set(key, value).map(drop).map_err(raised)
    }

    fn set_mesh(&mut self, mesh: &Mesh) {
        self.0.set_mesh(&mesh.0);
    }

    fn set_outputs(&mut self, paths: Vec<PathBuf>) {
        self.0.set_outputs(paths);
    }

    fn solve(&self, py: Python<'_>, callback: Option<Bound<'_, PyAny>>) -> PyResult<Solution> {
        let mut problem = self.0.clone();
        let calls_back = callback.is_some();
        let on_step = |Step { number, is_last, state, probes, results, .. }: Step| {
            let results: Map<String, Value> = results.into_iter().map(|(name, value)| (name, json!(value))).collect();
            let facts = json!({ "number": number, "is_last": is_last, "probes": probes, "results": results });
            let arguments = (State(Arc::new(state)), facts.to_string());
            callback.as_ref().map_or(Ok(()), |callback| callback.call1(arguments).map(drop))
        };
        let solved = run_with(
            py,
            move |caller| {
                problem.set_stop(&caller.stop);
                if calls_back { problem.solve_with(|step| caller.call_back(step)) } else { problem.solve() }
            },
            on_step,
        );
        solved.map(Solution::new)
    }

    fn assemble_part<'py>(&self, py: Python<'py>, index: usize, count: usize) -> PyResult<(Part, Bound<'py, PyDict>)> {
        let problem = self.0.clone();
        let (part, rows) = run(py, move |_| problem.assemble_part(index, count))?;
        let Rows { unknowns, starts, columns, values, right_sides, complex, symmetric, definite, options, .. } = rows;
        let right_sides: PyResult<Vec<Array>> =
            right_sides.iter().map(|b| arrays::of_numbers(py, b, complex)).collect();
        let choices = (options.method, options.preconditioner, options.device, options.precision);
        let fields = PyDict::new(py);
        fields.set_item("unknowns", unknowns)?;
        fields.set_item("starts", arrays::of_sizes(py, &starts)?)?;
        fields.set_item("columns", arrays::of_indices(py, &columns)?)?;
        drop(columns);
        fields.set_item("values", arrays::of_numbers(py, &values, complex)?)?;
        fields.set_item("right_sides", right_sides?)?;
        fields.set_item("symmetric", symmetric)?;
        fields.set_item("definite", definite)?;
        fields.set_item("tolerance", options.tolerance)?;
        fields.set_item("max_iterations", options.max_iterations)?;
        fields
            .set_item("names_solver", choices != (Method::Auto, Preconditioner::Auto, Device::Auto, Precision::Auto))?;
        Ok((Part(Arc::new(Mutex::new(part))), fields))
    }
}

#[pyclass(frozen, module = "wgfem._native")]
pub struct Part(Arc<Mutex<wgfem::Part>>);

#[pymethods]
impl Part {
    fn finish(
        &self,
        py: Python<'_>,
        solutions: Vec<Bound<'_, PyAny>>,
        record: &Bound<'_, PyAny>,
    ) -> PyResult<Solution> {
        let mut solver = ExternalSolver::default();
        solver.device = record.getattr("device")?.extract()?;
        solver.method = record.getattr("method")?.extract()?;
        solver.preconditioner = record.getattr("preconditioner")?.extract()?;
        solver.ranks = record.getattr("ranks")?.extract()?;
        solver.iterations = record.getattr("iterations")?.extract()?;
        solver.residual = record.getattr("residual")?.extract()?;
        solver.setups = record.getattr("setups")?.extract()?;
        solver.net_residual = record.getattr("net_residual")?.extract()?;
        solver.rounding_error = record.getattr("rounding_error")?.extract()?;
        solver.setup_seconds = record.getattr("setup_seconds")?.extract()?;
        solver.solve_seconds = record.getattr("solve_seconds")?.extract()?;
        solver.notes = record.getattr("notes")?.extract()?;
        let part = self.0.clone();
        let solutions = arrays::read_each(&solutions)?;
        run(py, move |_| locked(&part).finish(solutions, solver)).map(Solution::new)
    }

    fn write_outputs(&self, py: Python<'_>, solution: &Solution) -> PyResult<()> {
        let part = self.0.clone();
        let solution = solution.0.clone();
        run(py, move |_| locked(&part).write_outputs(&mut solution.write().unwrap_or_else(PoisonError::into_inner)))
    }
}

#[pyclass(frozen, module = "wgfem._native")]
pub struct Solution(Arc<RwLock<wgfem::Solution>>);

fn read(solution: &RwLock<wgfem::Solution>) -> RwLockReadGuard<'_, wgfem::Solution> {
    solution.read().unwrap_or_else(PoisonError::into_inner)
}

impl Solution {
    fn new(solution: wgfem::Solution) -> Self {
        Self(Arc::new(RwLock::new(solution)))
    }
}

#[pymethods]
impl Solution {
    fn report(&self) -> String {
        json!(read(&self.0).report()).to_string()
    }

    fn summary(&self) -> String {
        read(&self.0).to_string()
    }

    fn state(&self) -> State {
        State(Arc::new(read(&self.0).state().clone()))
    }

    fn write(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        let solution = self.0.clone();
        run(py, move |_| read(&solution).write(path))
    }
}

#[pyclass(frozen, module = "wgfem._native")]
pub struct State(Arc<wgfem::State>);

#[pymethods]
impl State {
    fn time(&self) -> f64 {
        self.0.time()
    }

    fn nodes(&self, py: Python<'_>) -> PyResult<(Array, Array)> {
        let mut coordinates = Vec::new();
        let mut values = Vec::new();
        run_briefly(py, || {
            for (point, value) in self.0.nodes() {
                coordinates.extend(point);
                values.push(value);
            }
            Ok(())
        })?;
        Ok((arrays::of_numbers(py, &coordinates, false)?, arrays::of_quantities(py, &values)?))
    }

    fn probe(&self, py: Python<'_>, point: Vec<f64>) -> PyResult<String> {
        run_briefly(py, || Ok(json!(self.0.probe(&point)?).to_string()))
    }

    fn field_names(&self) -> Vec<&str> {
        self.0.field_names().collect()
    }

    fn field(&self, py: Python<'_>, name: String) -> PyResult<(Array, Option<usize>)> {
        let state = self.0.clone();
        let field = run(py, move |_| state.field(&name))?;
        Ok((arrays::of_quantities(py, &field.values)?, field.components))
    }

    fn modes(&self, py: Python<'_>) -> PyResult<Vec<Array>> {
        self.0.modes().iter().map(|mode| arrays::of_numbers(py, mode, false)).collect()
    }
}
