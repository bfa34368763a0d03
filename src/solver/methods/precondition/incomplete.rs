//! Incomplete `L D U` and `L D L^T` on the matrix's own portrait, factorised and applied on the CPU.

use super::Inverse;
use crate::error::{Cause, Error, Result};
use crate::ragged::Ragged;
use crate::solver::methods::remedies::{USE_DIRECT, check_memory};
use crate::solver::options::Preconditioner;
use crate::solver::structure::Structure;
use crate::sparse::product::row_times;
use crate::sparse::{Matrix, Number, conjugate_if};

/// What the diagonal is shifted by, one after another, as shares of each row's size.
const SHIFTS: [f64; 7] = [0.0, 1e-3, 1e-2, 1e-1, 1.0, 1e1, 1e3];
/// A pivot below this share of its row's size has vanished.
const LEAST_PIVOT: f64 = 1e-14;

/// A triangular factor with ones on its diagonal, which is not stored.
struct Triangle<S> {
    portrait: Ragged,
    values: Vec<S>,
    lower: bool,
}

impl<S: Number> Triangle<S> {
    fn new(lower: bool) -> Self {
        Self { portrait: Ragged::default(), values: Vec::new(), lower }
    }

    fn push(&mut self, row: impl Iterator<Item = (usize, S)>) {
        for (column, value) in row {
            self.portrait.items.push(column as u32);
            self.values.push(value);
        }
        self.portrait.end_row();
    }

    #[inline]
    fn row(&self, row: usize) -> impl Iterator<Item = (usize, S)> {
        self.portrait
            .row(row)
            .iter()
            .zip(&self.values[self.portrait.span(row)])
            .map(|(&column, &value)| (column as usize, value))
    }

    fn solve(&self, x: &mut [S]) {
        for step in 0..x.len() {
            let row = if self.lower { step } else { x.len() - 1 - step };
            let known = row_times::<S, S>(self.portrait.row(row), &self.values[self.portrait.span(row)], x);
            x[row] -= known;
        }
    }

    fn solve_transposed(&self, x: &mut [S], conjugated: bool) {
        for step in 0..x.len() {
            let row = if self.lower { x.len() - 1 - step } else { step };
            let known = x[row];
            self.row(row).for_each(|(column, value)| x[column] -= known * conjugate_if(value, conjugated));
        }
    }
}

pub struct Factors<S> {
    lower: Triangle<S>,
    pivots: Vec<S>,
    inverse_pivots: Vec<S>,
    /// Absent where it is `lower` mirrored.
    upper: Option<Triangle<S>>,
    hermitian: bool,
}

impl<S: Number> Factors<S> {
    /// Factors of `scale * matrix`. A pivot that vanishes starts it again with the diagonal shifted away from zero.
    pub fn new(
        matrix: &Matrix,
        structure: &Structure,
        kind: Preconditioner,
        scale: f64,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        // The factors grow by doubling.
        check_memory(2.0 * matrix.bytes() as f64, &kind.to_string(), "use `solver.preconditioner = \"jacobi\"`")?;
        let mut first_failure = None;
        for shift in SHIFTS {
            match Self::factorise(matrix, structure, kind == Preconditioner::Ic, shift) {
                Err(row) => first_failure = first_failure.or(Some(row + 1)),
                Ok(mut factors) => {
                    if let Some(row) = first_failure {
                        notes.push(format!(
                            "{kind} met a zero, missing or wrongly signed pivot in row {row}, so the diagonal was \
                             shifted by {shift} of each row's size"
                        ));
                    }
                    factors.pivots.iter_mut().for_each(|pivot| *pivot *= S::from_f64(scale));
                    factors.inverse_pivots = factors.pivots.iter().map(|pivot| pivot.reciprocal()).collect();
                    return Ok(factors);
                }
            }
        }
        let row = first_failure.unwrap_or(0);
        Err(Error::unsolved(
            Cause::NoPivot,
            format!("{kind} has no pivot in row {row}, however it is shifted"),
            format!("the matrix may be singular, so try {USE_DIRECT}"),
        ))
    }

    /// Eliminates row by row in a dense work row. The error is the row whose pivot failed.
    fn factorise(matrix: &Matrix, structure: &Structure, cholesky: bool, shift: f64) -> Result<Self, usize> {
        let mut lower = Triangle::new(true);
        let mut upper = Triangle::new(false);
        let mut pivots: Vec<S> = Vec::with_capacity(matrix.rows());
        let mut work = vec![S::zero(); matrix.rows()];
        let hermitian = structure.hermitian;
        for row in 0..matrix.rows() {
            let entries = matrix.row::<S>(row);
            let left = || entries.clone().map(|entry| entry.0).take_while(|&column| column < row);
            // Fill outside the portrait lands in `work` too, and is overwritten or ignored from here on.
            work[row] = S::zero();
            entries.clone().for_each(|(column, value)| work[column] = value);
            let diagonal = work[row].magnitude();
            let size = if structure.definite {
                diagonal
            } else {
                entries.clone().map(|entry| entry.1.to_complex().l1_norm()).fold(0.0, f64::max)
            };
            let direction = if diagonal > 0.0 { work[row] * S::from_f64(1.0 / diagonal) } else { S::one() };
            work[row] += direction * S::from_f64(shift * size);
            let mut pivot = work[row];
            for column in left() {
                if cholesky {
                    // `work` holds `L D` of this row so far, and zero off its portrait.
                    let known = lower
                        .row(column)
                        .fold(S::zero(), |sum, (earlier, value)| sum + work[earlier] * conjugate_if(value, hermitian));
                    work[column] -= known;
                    pivot -= work[column] * conjugate_if(work[column] / pivots[column], hermitian);
                } else {
                    let multiplier = work[column];
                    upper.row(column).for_each(|(later, value)| work[later] -= multiplier * value);
                    pivot = work[row];
                }
            }
            let strength = if structure.definite { pivot.to_complex().re } else { pivot.magnitude() };
            if !(strength > LEAST_PIVOT * size && strength.is_finite()) {
                return Err(row);
            }
            lower.push(left().map(|column| (column, work[column] / pivots[column])));
            if cholesky {
                entries.for_each(|(column, _)| work[column] = S::zero());
                work[row] = S::zero();
            } else {
                upper.push(entries.filter(|entry| entry.0 > row).map(|(column, _)| (column, work[column] / pivot)));
            }
            pivots.push(pivot);
        }
        Ok(Self { lower, pivots, inverse_pivots: Vec::new(), upper: (!cholesky).then_some(upper), hermitian })
    }

    fn solve_whole(&self, side: Inverse, x: &mut [S]) {
        if side != Inverse::Right {
            self.lower.solve(x);
        }
        if side == Inverse::Whole {
            x.iter_mut().zip(&self.inverse_pivots).for_each(|(x, &inverse)| *x *= inverse);
        } else {
            x.iter_mut().zip(&self.pivots).for_each(|(x, &pivot)| *x *= side.of_pivot(pivot));
        }
        match &self.upper {
            _ if side == Inverse::Left => {}
            Some(upper) => upper.solve(x),
            None => self.lower.solve_transposed(x, self.hermitian),
        }
    }

    pub fn solve(&self, side: Inverse, values: &mut [f64]) {
        let x: &mut [S] = bytemuck::cast_slice_mut(values);
        match (side, &self.upper) {
            (Inverse::Adjoint, Some(upper)) => {
                upper.solve_transposed(x, true);
                x.iter_mut().zip(&self.inverse_pivots).for_each(|(x, inverse)| *x *= inverse.conjugate());
                self.lower.solve_transposed(x, true);
            }
            // The adjoint of symmetric factors is their conjugate, and of Hermitian ones themselves.
            (Inverse::Adjoint, None) => {
                x.iter_mut().for_each(|x| *x = conjugate_if(*x, !self.hermitian));
                self.solve_whole(Inverse::Whole, x);
                x.iter_mut().for_each(|x| *x = conjugate_if(*x, !self.hermitian));
            }
            _ => self.solve_whole(side, x),
        }
    }

    pub fn bytes(&self) -> usize {
        let entries = self.lower.values.len() + self.upper.as_ref().map_or(0, |upper| upper.values.len());
        entries * (4 + size_of::<S>()) + self.pivots.len() * (16 + 2 * size_of::<S>())
    }
}
