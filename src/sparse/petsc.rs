//! PETSc's binary format: big-endian, 32-bit indices, a matrix followed by a vector.

use super::Matrix;
use std::io::{self, Write};

const MATRIX_CLASS: usize = 1_211_216;
const VECTOR_CLASS: usize = 1_211_214;

/// Writes what `MatLoad` and then `VecLoad` read. A complex system needs a complex build of PETSc.
pub fn write_system(out: &mut dyn Write, matrix: &Matrix, rhs: &[f64]) -> io::Result<()> {
    let portrait = &matrix.portrait;
    write_indices(out, [MATRIX_CLASS, matrix.rows(), matrix.columns, matrix.nonzeros()])?;
    write_indices(out, portrait.rows().map(<[u32]>::len))?;
    write_indices(out, portrait.items.iter().map(|&column| column as usize))?;
    write_reals(out, &matrix.values)?;
    write_indices(out, [VECTOR_CLASS, matrix.rows()])?;
    write_reals(out, rhs)
}

fn write_indices(out: &mut dyn Write, indices: impl IntoIterator<Item = usize>) -> io::Result<()> {
    let too_many = |_| io::Error::other("the matrix has more entries than PETSc's 32-bit format holds; write .mtx");
    indices.into_iter().try_for_each(|index| out.write_all(&i32::try_from(index).map_err(too_many)?.to_be_bytes()))
}

fn write_reals(out: &mut dyn Write, values: &[f64]) -> io::Result<()> {
    values.iter().try_for_each(|value| out.write_all(&value.to_be_bytes()))
}
