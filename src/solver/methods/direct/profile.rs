//! LU and Cholesky in profile (skyline) storage, which keeps each row from its first entry to the diagonal.

use super::band::subtract_scaled;
use super::{EnvelopeFactors, check_pivot, check_room};
use crate::error::{Cause, Error, Result};
use crate::simd::widest;
use crate::solver::deadline::Deadline;
use crate::sparse::renumber::Envelope;
use crate::sparse::{Matrix, Number, Pairing, dot};
use std::ops::Range;

/// `L` by rows and `U` by columns, on the same profile.
pub struct Profile<S> {
    starts: Vec<usize>,
    lower: Vec<S>,
    /// The diagonal of `L`; in LU, `U` has ones there.
    diagonal: Vec<S>,
    /// Absent in Cholesky, where it is `L` mirrored.
    upper: Option<Vec<S>>,
    hermitian: bool,
}

/// The dot product of two parts of rows that end at the same column.
#[inline(always)]
fn overlap<S: Number>(a: &[S], b: &[S], pairing: Pairing) -> S {
    let shared = a.len().min(b.len());
    S::from_complex(dot(&a[a.len() - shared..], &b[b.len() - shared..], pairing))
}

impl<S: Number> Profile<S> {
    fn from_csr(matrix: &Matrix, envelope: &Envelope, with_upper: bool, hermitian: bool) -> Result<Self> {
        let mut starts = vec![0];
        envelope.widths.iter().for_each(|width| starts.push(starts[starts.len() - 1] + width));
        let total = starts[matrix.rows()];
        check_room::<S>(total as f64 * if with_upper { 2.0 } else { 1.0 }, "the profile")?;
        let upper = with_upper.then(|| bytemuck::zeroed_vec(total));
        let mut profile = Self {
            starts,
            lower: bytemuck::zeroed_vec(total),
            diagonal: vec![S::zero(); matrix.rows()],
            upper,
            hermitian,
        };
        for (row, column, value) in matrix.triplets() {
            let row = envelope.rank[row as usize] as usize;
            let column = envelope.rank[column as usize] as usize;
            let place = profile.starts[row.max(column) + 1] - row.abs_diff(column);
            match (row.cmp(&column), &mut profile.upper) {
                (std::cmp::Ordering::Equal, _) => profile.diagonal[row] = S::from_complex(value),
                (std::cmp::Ordering::Greater, _) => profile.lower[place] = S::from_complex(value),
                (_, Some(upper)) => upper[place] = S::from_complex(value),
                (_, None) => {}
            }
        }
        Ok(profile)
    }

    #[inline(always)]
    fn span(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    pub fn lu(matrix: &Matrix, envelope: &Envelope, deadline: Deadline) -> Result<Self> {
        let mut profile = Self::from_csr(matrix, envelope, true, false)?;
        let mut upper = profile.upper.take().unwrap_or_default();
        for row in 0..matrix.rows() {
            deadline.check()?;
            let span = profile.span(row);
            widest!(for (place, column) in span.clone().zip(row - span.len()..) {
                let earlier = profile.span(column);
                let left = overlap(&profile.lower[span.start..place], &upper[earlier.clone()], Pairing::Bilinear);
                let above = overlap(&profile.lower[earlier], &upper[span.start..place], Pairing::Bilinear);
                profile.lower[place] -= left;
                upper[place] = (upper[place] - above) / profile.diagonal[column];
            });
            let pivot = profile.diagonal[row] - overlap(&profile.lower[span.clone()], &upper[span], Pairing::Bilinear);
            profile.diagonal[row] = check_pivot(pivot, envelope.order[row])?;
        }
        Ok(Self { upper: Some(upper), ..profile })
    }

    /// `L L^H` of a Hermitian matrix, or `L L^T` of a complex symmetric one.
    pub fn llt(matrix: &Matrix, envelope: &Envelope, hermitian: bool, deadline: Deadline) -> Result<Self> {
        let mut profile = Self::from_csr(matrix, envelope, false, hermitian)?;
        let pairing = if hermitian { Pairing::Hermitian } else { Pairing::Bilinear };
        for row in 0..matrix.rows() {
            deadline.check()?;
            let span = profile.span(row);
            widest!(for (place, column) in span.clone().zip(row - span.len()..) {
                let known = overlap(&profile.lower[profile.span(column)], &profile.lower[span.start..place], pairing);
                profile.lower[place] = (profile.lower[place] - known) / profile.diagonal[column];
            });
            let pivot = (profile.diagonal[row] - overlap(&profile.lower[span.clone()], &profile.lower[span], pairing))
                .to_complex();
            if hermitian && pivot.re < 0.0 {
                let row = envelope.order[row] + 1;
                let statement =
                    format!("the pivot in row {row} is negative: the matrix is symmetric but not positive definite");
                return Err(Error::unsolved(Cause::NoPivot, statement, "use profile-lu or direct"));
            }
            profile.diagonal[row] = check_pivot(S::from_complex(pivot.sqrt()), envelope.order[row])?;
        }
        Ok(profile)
    }
}

impl<S: Number> EnvelopeFactors<S> for Profile<S> {
    fn substitute(&self, x: &mut [S]) {
        for row in 0..x.len() {
            x[row] = (x[row] - overlap(&self.lower[self.span(row)], &x[..row], Pairing::Bilinear)) / self.diagonal[row];
        }
        // `L^H x = y` is `L^T conj(x) = conj(y)`.
        let conjugate_if_hermitian = |x: &mut [S]| {
            if self.hermitian {
                x.iter_mut().for_each(|x| *x = x.conjugate());
            }
        };
        conjugate_if_hermitian(x);
        for row in (0..x.len()).rev() {
            if self.upper.is_none() {
                x[row] /= self.diagonal[row];
            }
            let known = x[row];
            let column = &self.upper.as_ref().unwrap_or(&self.lower)[self.span(row)];
            subtract_scaled(&mut x[row - column.len()..row], known, column);
        }
        conjugate_if_hermitian(x);
    }

    fn bytes(&self) -> usize {
        let entries = self.lower.len() * if self.upper.is_some() { 2 } else { 1 } + self.diagonal.len();
        entries * size_of::<S>() + size_of_val(&self.starts[..])
    }
}
