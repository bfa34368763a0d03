//! `direct`: the cheapest factorisation that proves sound.

use super::dense::Entry;
use super::frontal::{Multifrontal, Symmetry};
use super::tree::{Elimination, FaerPattern, out_of_memory};
use super::{Substitution, check_room};
use crate::error::{Cause, Error, Result};
use crate::solver::deadline::Deadline;
use crate::solver::methods::remedies::CHECK_THE_PROBLEM;
use crate::solver::structure::Structure;
use crate::sparse::{Matrix, NumberKind, norm, with_number_type};
use bytemuck::{cast_slice, cast_slice_mut};
use faer::MatMut;
use faer::linalg::solvers::Solve;
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::{LuError, solvers};
use std::sync::Arc;

/// Measured on 3D meshes: LU that pivots anywhere, with its workspace, against the Cholesky factor of the same portrait.
const LU_OVER_CHOLESKY: f64 = 14.0;
/// Factors that leave a larger relative residual in a trial solve are too inaccurate to refine.
const TRIAL_RESIDUAL: f64 = 1e-7;

pub fn factorise(
    matrix: &Matrix,
    structure: &Structure,
    tree: &Arc<Elimination>,
    deadline: Deadline,
) -> Result<Arc<dyn Substitution>> {
    // A harmonic matrix without damping is real, and one real factorisation serves both parts.
    if matrix.field == NumberKind::Complex && matrix.values.iter().skip(1).step_by(2).all(|&imaginary| imaginary == 0.0)
    {
        let real = factorise(&matrix.map(NumberKind::Real, |value| value), structure, tree, deadline)?;
        return Ok(Arc::new(ByParts(real)));
    }
    with_number_type!(matrix.field, S => {
        let is_hermitian = structure.hermitian || (structure.symmetric && matrix.field == NumberKind::Real);
        let symmetric = if is_hermitian { Symmetry::Hermitian } else { Symmetry::Symmetric };
        let symmetries: &[Symmetry] =
            if structure.is_mirrored() { &[symmetric, Symmetry::General] } else { &[Symmetry::General] };
        for &symmetry in symmetries {
            let factors = Multifrontal::<S>::new(matrix, tree, symmetry, deadline)?;
            if factors.is_definite() || is_accurate(matrix, &factors) {
                return Ok(Arc::new(factors));
            }
        }
        deadline.check()?;
        Ok(Arc::new(PivotedLu::<S>::new(matrix, LU_OVER_CHOLESKY * tree.entries())?))
    })
}

fn is_accurate(matrix: &Matrix, factors: &dyn Substitution) -> bool {
    let known: Vec<f64> = (0..matrix.rows() * matrix.field.width()).map(|index| (index as f64).cos()).collect();
    let b = matrix.multiply(&known);
    let mut x = b.clone();
    factors.substitute(&mut x);
    norm(&matrix.residual(&x, &b)) <= TRIAL_RESIDUAL * norm(&b)
}

/// `L D L^T` of a real symmetric matrix, which also tells the signs of its eigenvalues.
pub struct SymmetricFactors(Multifrontal<f64>);

impl SymmetricFactors {
    pub fn new(matrix: &Matrix, tree: &Arc<Elimination>, deadline: Deadline) -> Result<Self> {
        Multifrontal::new(matrix, tree, Symmetry::Hermitian, deadline).map(Self)
    }

    /// By Sylvester's law of inertia, `D` has as many as the matrix.
    pub fn nonpositive_eigenvalues(&self) -> usize {
        self.0.nonpositive_pivots()
    }

    pub fn solve(&self, b: &[f64]) -> Vec<f64> {
        let mut x = b.to_vec();
        self.0.substitute(&mut x);
        x
    }
}

/// Real factors, applied to each part of a complex vector.
struct ByParts(Arc<dyn Substitution>);

impl Substitution for ByParts {
    fn substitute(&self, x: &mut [f64]) {
        for part in 0..2 {
            let mut values: Vec<f64> = x.iter().skip(part).step_by(2).copied().collect();
            self.0.substitute(&mut values);
            x.iter_mut().skip(part).step_by(2).zip(values).for_each(|(x, value)| *x = value);
        }
    }

    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}

/// faer's LU, which pivots anywhere. It is of the transposed matrix.
struct PivotedLu<S> {
    factors: solvers::Lu<usize, S>,
    entries: f64,
}

impl<S: Entry> PivotedLu<S> {
    fn new(matrix: &Matrix, entries: f64) -> Result<Self> {
        check_room::<S>(entries, "the direct solver")?;
        let pattern = FaerPattern::of(&matrix.portrait);
        let symbolic = solvers::SymbolicLu::try_new(pattern.view()).map_err(out_of_memory)?;
        let view = SparseColMatRef::new(pattern.view(), cast_slice::<f64, S>(&matrix.values));
        match solvers::Lu::try_new_with_symbolic(symbolic, view) {
            Ok(factors) => Ok(Self { factors, entries }),
            Err(LuError::SymbolicSingular { .. }) => Err(Error::unsolved(
                Cause::Singular,
                "the matrix is singular: its entries leave a column without a pivot",
                CHECK_THE_PROBLEM,
            )),
            Err(other) => Err(out_of_memory(other)),
        }
    }
}

impl<S: Entry> Substitution for PivotedLu<S> {
    fn substitute(&self, x: &mut [f64]) {
        let x: &mut [S] = cast_slice_mut(x);
        let rows = x.len();
        self.factors.solve_transpose_in_place(MatMut::from_column_major_slice_mut(x, rows, 1));
    }

    fn bytes(&self) -> usize {
        self.entries as usize * size_of::<S>()
    }
}
