//! Multifrontal LU on the supernodes of a Cholesky analysis, with faer's dense kernels.
//!
//! Rows are swapped only within a supernode, so the nested-dissection order survives. That suits finite element
//! matrices, and takes a fraction of the time and memory of an order that allows any pivot.

use crate::error::Result;
use crate::solver::Deadline;
use crate::sparse::{Matrix, Number};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_unit_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::sparse::linalg::cholesky::{SymbolicCholesky, SymbolicCholeskyRaw};
use faer::traits::ComplexField;
use faer::{Accum, Mat, Par};

/// Fronts smaller than this are not worth threads.
const PARALLEL_FROM: usize = 192;

/// One supernode's part of the factors.
struct Front<S> {
    /// The matrix's unknowns: those eliminated here, then those that they touch.
    unknowns: Vec<usize>,
    /// Which of the first unknowns' rows each pivot came from.
    pivot_rows: Vec<usize>,
    /// The pivots' columns: `L` and `U` together, and below them the rest of `L`.
    columns: Mat<S>,
    /// The rest of `U`.
    rows: Mat<S>,
}

pub struct Multifrontal<S>(Vec<Front<S>>);

impl<S: Number + ComplexField> Front<S> {
    /// Eliminates the first `pivots` unknowns of a dense front, and returns what is left of the others.
    fn eliminate(mut dense: Mat<S>, unknowns: Vec<usize>, pivots: usize) -> (Self, Mat<S>) {
        let par = if unknowns.len() < PARALLEL_FROM { Par::Seq } else { Par::rayon(0) };
        let (mut block, beside, mut below, mut rest) = dense.split_at_mut(pivots, pivots);
        let (mut pivot_rows, mut inverse) = (vec![0usize; pivots], vec![0usize; pivots]);
        let mut memory = MemBuffer::new(lu_in_place_scratch::<usize, S>(pivots, pivots, par, Default::default()));
        lu_in_place(block.as_mut(), &mut pivot_rows, &mut inverse, par, MemStack::new(&mut memory), Default::default());
        let mut rows = Mat::from_fn(pivots, beside.ncols(), |row, column| beside[(pivot_rows[row], column)]);
        solve_unit_lower_triangular_in_place(block.as_ref(), rows.as_mut(), par);
        solve_lower_triangular_in_place(block.as_ref().transpose(), below.as_mut().transpose_mut(), par);
        matmul(rest.as_mut(), Accum::Add, below.as_ref(), rows.as_ref(), S::from_f64(-1.0), par);
        let left = rest.to_owned();
        (Self { unknowns, pivot_rows, columns: dense.subcols(0, pivots).to_owned(), rows }, left)
    }
}

impl<S: Number + ComplexField> Multifrontal<S> {
    /// `analysis` is a supernodal one of the portrait of `A + A^T`. A zero pivot shows as a solution that is not finite.
    pub fn new(matrix: &Matrix, analysis: &SymbolicCholesky<usize>, deadline: Deadline) -> Result<Option<Self>> {
        let (SymbolicCholeskyRaw::Supernodal(tree), Some(order)) = (analysis.raw(), analysis.perm()) else {
            return Ok(None);
        };
        let ((order, rank), transposed) = (order.arrays(), matrix.transposed());
        let mut fronts: Vec<Front<S>> = Vec::new();
        // For each supernode, the children whose remainders it must add.
        let mut waiting: Vec<Vec<(usize, Mat<S>)>> = vec![Vec::new(); tree.n_supernodes()];
        let mut places = vec![0; matrix.rows()];
        for supernode in 0..tree.n_supernodes() {
            deadline.check()?;
            let (own, touched) = (
                tree.supernode_begin()[supernode]..tree.supernode_end()[supernode],
                tree.supernode(supernode).pattern(),
            );
            let unknowns: Vec<usize> =
                own.clone().chain(touched.iter().copied()).map(|position| order[position]).collect();
            unknowns.iter().enumerate().for_each(|(place, &unknown)| places[unknown] = place);
            let mut dense = Mat::<S>::zeros(unknowns.len(), unknowns.len());
            for (place, &unknown) in unknowns[..own.len()].iter().enumerate() {
                matrix
                    .row::<S>(unknown)
                    .filter(|entry| rank[entry.0] >= own.start)
                    .for_each(|(column, value)| dense[(place, places[column])] = value);
                transposed
                    .row::<S>(unknown)
                    .filter(|entry| rank[entry.0] >= own.end)
                    .for_each(|(row, value)| dense[(places[row], place)] = value);
            }
            for (child, remainder) in std::mem::take(&mut waiting[supernode]) {
                let child: &Front<S> = &fronts[child];
                let targets: Vec<usize> =
                    child.unknowns[child.pivot_rows.len()..].iter().map(|&unknown| places[unknown]).collect();
                for (column, &target) in targets.iter().enumerate() {
                    let sums = dense.col_as_slice_mut(target);
                    targets.iter().zip(remainder.col_as_slice(column)).for_each(|(&row, &value)| sums[row] += value);
                }
            }
            let (front, remainder) = Front::eliminate(dense, unknowns, own.len());
            if let Some(&first) = touched.iter().min() {
                waiting[tree.supernode_end().partition_point(|&end| end <= first)].push((supernode, remainder));
            }
            fronts.push(front);
        }
        Ok(Some(Self(fronts)))
    }

    pub fn solve(&self, x: &mut [S]) {
        let gather = |x: &[S], unknowns: &[usize]| Mat::from_fn(unknowns.len(), 1, |row, _| x[unknowns[row]]);
        let scatter = |x: &mut [S], unknowns: &[usize], values: &Mat<S>| {
            unknowns.iter().zip(values.col_as_slice(0)).for_each(|(&unknown, &value)| x[unknown] = value)
        };
        for front in &self.0 {
            let ((own, touched), (block, below)) =
                (front.unknowns.split_at(front.pivot_rows.len()), front.columns.split_at_row(front.pivot_rows.len()));
            let (mut solved, mut rest) =
                (Mat::from_fn(own.len(), 1, |row, _| x[own[front.pivot_rows[row]]]), gather(x, touched));
            solve_unit_lower_triangular_in_place(block, solved.as_mut(), Par::Seq);
            matmul(rest.as_mut(), Accum::Add, below, solved.as_ref(), S::from_f64(-1.0), Par::Seq);
            scatter(x, own, &solved);
            scatter(x, touched, &rest);
        }
        for front in self.0.iter().rev() {
            let (own, touched) = front.unknowns.split_at(front.pivot_rows.len());
            let mut solved = gather(x, own);
            matmul(solved.as_mut(), Accum::Add, front.rows.as_ref(), gather(x, touched), S::from_f64(-1.0), Par::Seq);
            solve_upper_triangular_in_place(front.columns.subrows(0, own.len()), solved.as_mut(), Par::Seq);
            scatter(x, own, &solved);
        }
    }

    pub fn bytes(&self) -> usize {
        self.0
            .iter()
            .map(|front| size_of::<S>() * front.pivot_rows.len() * (2 * front.unknowns.len() - front.pivot_rows.len()))
            .sum()
    }
}
