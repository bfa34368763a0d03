//! The tridiagonal algorithm, for `thomas` and for the blocks of block relaxation.

use super::{EnvelopeFactors, check_pivot};
use crate::error::Result;
use crate::sparse::{Matrix, Number};

pub struct Tridiagonal<S> {
    /// For each row: its entry below the diagonal, its inverse pivot, and its entry above over the pivot.
    rows: Vec<[S; 3]>,
}

impl<S: Number> Tridiagonal<S> {
    /// Factorises the entries that couple each of these unknowns to itself and to its neighbours in the list.
    pub fn new(matrix: &Matrix, unknowns: &[u32]) -> Result<Self> {
        let mut rows: Vec<[S; 3]> = Vec::with_capacity(unknowns.len());
        for (index, &row) in unknowns.iter().enumerate() {
            let entry = |index: usize| {
                unknowns
                    .get(index)
                    .map_or(S::zero(), |&column| S::from_complex(matrix.entry(row as usize, column as usize)))
            };
            let below = entry(index.wrapping_sub(1));
            let inverse =
                check_pivot(entry(index) - rows.last().map_or(S::zero(), |last| below * last[2]), row)?.reciprocal();
            rows.push([below, inverse, entry(index + 1) * inverse]);
        }
        Ok(Self { rows })
    }

    pub fn solve(&self, x: &mut [S]) {
        let mut carried = S::zero();
        for (x, &[below, inverse, _]) in x.iter_mut().zip(&self.rows) {
            carried = (*x - below * carried) * inverse;
            *x = carried;
        }
        for (x, &[_, _, above]) in x.iter_mut().zip(&self.rows).rev() {
            carried = *x - above * carried;
            *x = carried;
        }
    }
}

impl<S: Number> EnvelopeFactors<S> for Tridiagonal<S> {
    fn substitute(&self, x: &mut [S]) {
        self.solve(x);
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.rows[..])
    }
}
