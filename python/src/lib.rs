//! `wgfem._native`: the library's public API, in terms of flat arrays and JSON. The Python package gives it its shape.

#![forbid(unsafe_code)]

mod arrays;
mod errors;
mod matrices;
mod problems;
mod waiting;

use pyo3::prelude::*;
use std::ffi::OsString;

/// The program uses the same allocator. It serves only this module's own allocations.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pyfunction]
fn run_program(py: Python<'_>, words: Vec<OsString>) -> u8 {
    py.detach(|| wgfem::run_program(&words))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(run_program, module)?)?;
    module.add_class::<matrices::Matrix>()?;
    module.add_class::<matrices::Multigrid>()?;
    module.add_class::<matrices::Solver>()?;
    module.add_class::<problems::Mesh>()?;
    module.add_class::<problems::Part>()?;
    module.add_class::<problems::Problem>()?;
    module.add_class::<problems::Solution>()?;
    module.add_class::<problems::State>()
}
