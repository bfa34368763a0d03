//! Knyazev's locally optimal block iteration, for the eigenvalues of largest size of `A x = mu B x`.
//!
//! It works on a block, and so finds every copy of a repeated eigenvalue. The basis holds the block, the last steps and the
//! new directions, and is kept orthonormal in `B`.

use super::block::{self, inner, product};
use crate::error::Result;
use crate::sparse::Matrix;
use faer::Mat;

pub enum Pencil<'a> {
    /// Both matrices are at hand, and the inverse that is given is roughly that of `b`.
    Explicit { a: &'a Matrix, b: &'a Matrix },
    /// `A` is `b S^-1 b`, for the exact inverse of some `S`.
    Inverted { b: &'a Matrix },
}

/// The preconditioner of an explicit pencil, or the `S^-1` of an inverted one.
pub trait Inverse {
    fn apply(&mut self, b: &[f64]) -> Result<Vec<f64>>;

    /// Lets it adapt to a slow iteration. Of the block's estimates, which ascend, the first so many have converged.
    fn focus(&mut self, _eigenvalues: &[f64], _converged: usize) -> Result<()> {
        Ok(())
    }
}

pub struct Lobpcg<'a> {
    pencil: Pencil<'a>,
    /// The number of vectors that are improved together.
    width: usize,
    basis: Mat<f64>,
    /// `B` times the basis.
    weighted: Mat<f64>,
    /// `A` times the basis; of an inverted pencil, `B^-1 A` times it.
    images: Mat<f64>,
    /// `A` on the columns that are kept.
    projected: Mat<f64>,
    /// The block's estimates of `mu`, the largest first.
    pub values: Vec<f64>,
}

impl<'a> Lobpcg<'a> {
    pub fn new(pencil: Pencil<'a>, rows: usize, width: usize) -> Self {
        let [basis, weighted, images] = [(); 3].map(|()| Mat::zeros(rows, 3 * width));
        Self { pencil, width, basis, weighted, images, projected: Mat::zeros(0, 0), values: Vec::new() }
    }

    /// The best approximation to an eigenvector. Inverting once more leaves out what `B` does not see.
    pub fn vector(&self, index: usize) -> &[f64] {
        if let Pencil::Explicit { .. } = self.pencil { &self.basis } else { &self.images }.col_as_slice(index)
    }

    /// A vector's residual, and the size of the term that it is the excess over.
    pub fn residual(&self, index: usize) -> (Vec<f64>, f64) {
        let against = if let Pencil::Explicit { .. } = self.pencil { &self.weighted } else { &self.basis };
        let image = self.images.col_as_slice(index);
        (
            crate::sparse::plus_scaled(image, -self.values[index], against.col_as_slice(index)),
            crate::sparse::norm(image),
        )
    }

    /// Forgets all but the block, whose products have gathered rounding.
    pub fn restart(&mut self, inverse: &mut dyn Inverse) -> Result<bool> {
        let block: Vec<Vec<f64>> = (0..self.values.len()).map(|index| self.vector(index).to_vec()).collect();
        self.projected = Mat::zeros(0, 0);
        self.values = Vec::new();
        self.extend(block, &[], inverse)
    }

    /// One iteration on the block's vectors that are `active`, with their residuals.
    pub fn improve(
        &mut self,
        active: &[usize],
        mut residuals: Vec<Vec<f64>>,
        inverse: &mut dyn Inverse,
    ) -> Result<bool> {
        if let Pencil::Explicit { .. } = self.pencil {
            for residual in &mut residuals {
                *residual = inverse.apply(residual)?;
            }
        }
        self.extend(residuals, active, inverse)
    }

    /// Adds directions to the basis, and takes the best block in it. Says whether `B` has stayed positive.
    pub fn extend(&mut self, directions: Vec<Vec<f64>>, active: &[usize], inverse: &mut dyn Inverse) -> Result<bool> {
        let kept = self.projected.nrows();
        let added = directions.len();
        let size = kept + added;
        for (index, direction) in directions.into_iter().enumerate() {
            self.basis.col_as_slice_mut(kept + index).copy_from_slice(&direction);
        }
        let overlap = inner(self.weighted.subcols(0, kept), self.basis.subcols(kept, added));
        let (old, new) = self.basis.as_mut().subcols_mut(0, size).split_at_col_mut(kept);
        block::subtract(new, old.as_ref(), overlap.as_ref());
        let left = match self.pencil {
            Pencil::Explicit { a, b } => {
                block::multiply(b, &self.basis, &mut self.weighted, kept..size);
                block::multiply(a, &self.basis, &mut self.images, kept..size);
                &self.basis
            }
            Pencil::Inverted { b } => {
                block::multiply(b, &self.basis, &mut self.weighted, kept..size);
                for column in kept..size {
                    self.images
                        .col_as_slice_mut(column)
                        .copy_from_slice(&inverse.apply(self.weighted.col_as_slice(column))?);
                }
                &self.weighted
            }
        };
        let bordered = |border: Mat<f64>, corner: &dyn Fn(usize, usize) -> f64| {
            Mat::from_fn(size, size, |row, column| match row.max(column).checked_sub(kept) {
                None => corner(row, column),
                Some(later) => border[(row.min(column), later)],
            })
        };
        let a = bordered(inner(left.subcols(0, size), self.images.subcols(kept, added)), &|row, column| {
            self.projected[(row, column)]
        });
        let b = bordered(inner(self.basis.subcols(0, size), self.weighted.subcols(kept, added)), &|row, column| {
            f64::from(row == column)
        });
        self.rayleigh_ritz(&a, &b, active)
    }

    /// Takes the best block in the basis, on which `A` and `B` are `a` and `b`. Returns whether `b` is positive.
    fn rayleigh_ritz(&mut self, a: &Mat<f64>, b: &Mat<f64>, active: &[usize]) -> Result<bool> {
        let size = a.nrows();
        let Some(orthonormal) = block::orthonormalising(b.as_ref())? else { return Ok(false) };
        let (values, vectors) = block::eigen(
            product(orthonormal.transpose(), product(a.as_ref(), orthonormal.as_ref()).as_ref()).as_ref(),
        )?;
        let mut order: Vec<usize> = (0..values.len()).collect();
        order.sort_by(|&first, &second| values[second].abs().total_cmp(&values[first].abs()));
        let ritz = product(
            orthonormal.as_ref(),
            Mat::from_fn(values.len(), values.len(), |row, column| vectors[(row, order[column])]).as_ref(),
        );
        let width = self.width.min(values.len());

        // The steps just taken span the same as the old vectors' parts outside the new block.
        let rest = ritz.subcols(width, values.len() - width);
        let outside =
            product(rest.transpose(), Mat::from_fn(size, active.len(), |row, own| b[(row, active[own])]).as_ref());
        let steps = product(rest, block::orthonormal(outside)?.as_ref());
        let coefficients = Mat::from_fn(size, width + steps.ncols(), |row, column| {
            if column < width { ritz[(row, column)] } else { steps[(row, column - width)] }
        });
        for columns in [&mut self.basis, &mut self.weighted, &mut self.images] {
            block::recombine(columns.as_mut(), coefficients.as_ref());
        }
        self.projected = product(coefficients.transpose(), product(a.as_ref(), coefficients.as_ref()).as_ref());
        self.values = order[..width].iter().map(|&index| values[index]).collect();
        Ok(true)
    }
}
