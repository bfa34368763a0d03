//! Copies to and from NumPy, through the buffer protocol. So no version of NumPy is built in, and no other thread can
//! change an array under a solve.

use pyo3::buffer::{Element, PyBuffer};
use pyo3::prelude::*;
use wgfem::Quantity;

pub type Array = Py<PyAny>;

pub fn read<T: Element>(array: &Bound<'_, PyAny>) -> PyResult<Vec<T>> {
    // An empty array's pointer need not be aligned.
    if array.is_empty()? { Ok(Vec::new()) } else { PyBuffer::get(array)?.to_vec(array.py()) }
}

pub fn read_each(arrays: &[Bound<'_, PyAny>]) -> PyResult<Vec<Vec<f64>>> {
    arrays.iter().map(read).collect()
}

fn new<T: Element>(py: Python<'_>, values: &[T], dtype: &str) -> PyResult<Array> {
    let array = py.import("numpy")?.call_method1("empty", (values.len(), dtype))?;
    if !values.is_empty() {
        PyBuffer::get(&array)?.copy_from_slice(py, values)?;
    }
    Ok(array.unbind())
}

pub fn of_indices(py: Python<'_>, values: &[u32]) -> PyResult<Array> {
    new(py, values, "uint32")
}

pub fn of_sizes(py: Python<'_>, values: &[usize]) -> PyResult<Array> {
    new(py, values, "uintp")
}

/// If it is `complex`, the numbers are real and imaginary parts alternately.
pub fn of_numbers(py: Python<'_>, values: &[f64], complex: bool) -> PyResult<Array> {
    let array = new(py, values, "float64")?;
    if complex { array.call_method1(py, "view", ("complex128",)) } else { Ok(array) }
}

/// The quantities must be all real, or all harmonic.
pub fn of_quantities(py: Python<'_>, quantities: &[Quantity]) -> PyResult<Array> {
    let mut values = Vec::with_capacity(quantities.len());
    for &quantity in quantities {
        match quantity {
            Quantity::Harmonic { sin, cos } => values.extend([sin, cos]),
            real => values.push(real.value()),
        }
    }
    of_numbers(py, &values, values.len() > quantities.len())
}
