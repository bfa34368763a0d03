//! Elimination within one dense front, on faer's kernels.
//!
//! Large products are cut into fixed strips for the threads, so results do not depend on their number, and a deadline
//! is seen within one strip's time.

use super::band::subtract_scaled;
use crate::simd::widest;
use crate::solver::deadline::Deadline;
use crate::sparse::{Number, conjugate_if};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};
use faer::linalg::matmul::{matmul, triangular};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_unit_lower_triangular_in_place};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::traits::ComplexField;
use faer::{Accum, MatMut, MatRef, Par};

/// Rows or columns in one thread's strip.
const STRIP: usize = 256;
/// Plain loops are quicker than faer's kernels for up to this many pivots, or this many multiplications.
const SMALL_BLOCK: usize = 16;
const SMALL_WORK: usize = 2_000;

pub trait Entry: Number + ComplexField {}
impl<S: Number + ComplexField> Entry for S {}

/// Calls `work` on strips of columns, with the number of each one's first. Strips after the deadline are skipped.
fn in_strips<S: Entry>(whole: MatMut<S>, first: usize, deadline: Deadline, work: &(dyn Fn(usize, MatMut<S>) + Sync)) {
    if whole.ncols() > STRIP {
        let middle = whole.ncols().div_ceil(2 * STRIP) * STRIP;
        let (left, right) = whole.split_at_col_mut(middle);
        rayon::join(|| in_strips(left, first, deadline, work), || in_strips(right, first + middle, deadline, work));
    } else if !deadline.passed() {
        work(first, whole);
    }
}

/// A dense front `[A B; C E]` by columns. `panel` is `[A; C]`, and `rest` is `E`.
pub struct DenseFront<'a, S> {
    pub pivots: usize,
    pub later: usize,
    pub panel: &'a mut [S],
    pub rest: &'a mut [S],
    pub deadline: Deadline,
}

impl<S: Entry> DenseFront<'_, S> {
    fn blocks(&mut self) -> [MatMut<'_, S>; 3] {
        let panel = MatMut::from_column_major_slice_mut(self.panel, self.pivots + self.later, self.pivots);
        let (block, below) = panel.split_at_row_mut(self.pivots);
        [block, below, MatMut::from_column_major_slice_mut(self.rest, self.later, self.later)]
    }

    /// `L D L^T`, or `L D L^H`, of the lower triangle, with `D` on the diagonal of `L`.
    pub fn eliminate_symmetric(mut self, hermitian: bool) {
        let size = self.pivots + self.later;
        let deadline = self.deadline;
        if self.pivots * size * size <= 2 * SMALL_WORK {
            return widest!(eliminate_by_columns(self.panel, self.rest, self.pivots, size, hermitian));
        }
        let [block, below, rest] = self.blocks();
        eliminate_blocks(block, below, rest, hermitian, deadline);
    }

    /// `L U` with row swaps among the pivots. `beside` is `B` transposed. Returns the row that each pivot came from.
    pub fn eliminate_general(mut self, beside: &mut [S]) -> Vec<usize> {
        let pivots = self.pivots;
        let later = self.later;
        let deadline = self.deadline;
        let [mut block, mut below, rest] = self.blocks();
        let mut pivot_rows = vec![0usize; pivots];
        let mut inverse = vec![0usize; pivots];
        let mut memory = MemBuffer::new(lu_in_place_scratch::<usize, S>(pivots, pivots, Par::Seq, Default::default()));
        let stack = MemStack::new(&mut memory);
        lu_in_place(block.rb_mut(), &mut pivot_rows, &mut inverse, Par::Seq, stack, Default::default());
        let unswapped = beside.to_vec();
        for (pivot, &row) in pivot_rows.iter().enumerate() {
            beside[pivot * later..][..later].copy_from_slice(&unswapped[row * later..][..later]);
        }
        let block = block.rb();
        let mut beside = MatMut::from_column_major_slice_mut(beside, later, pivots).transpose_mut();
        in_strips(beside.rb_mut(), 0, deadline, &|_, strip| {
            solve_unit_lower_triangular_in_place(block, strip, Par::Seq)
        });
        in_strips(below.rb_mut().transpose_mut(), 0, deadline, &|_, strip| {
            solve_lower_triangular_in_place(block.transpose(), strip, Par::Seq)
        });
        let below = below.rb();
        let beside = beside.rb();
        in_strips(rest, 0, deadline, &|first, strip| {
            let columns = beside.subcols(first, strip.ncols());
            matmul(strip, Accum::Add, below, columns, S::from_f64(-1.0), Par::Seq)
        });
        pivot_rows
    }
}

#[inline(always)]
fn eliminate_by_columns<S: Number>(panel: &mut [S], rest: &mut [S], pivots: usize, size: usize, hermitian: bool) {
    let later = size - pivots;
    for pivot in 0..pivots {
        let (column, others) = panel[pivot * size..].split_at_mut(size);
        let inverse = column[pivot].reciprocal();
        for other in pivot + 1..size {
            let target = match other.checked_sub(pivots) {
                None => &mut others[(other - pivot - 1) * size..][other..size],
                Some(place) => &mut rest[place * later..][place..later],
            };
            subtract_scaled(target, conjugate_if(column[other] * inverse, hermitian), &column[other..]);
        }
        column[pivot + 1..].iter_mut().for_each(|value| *value *= inverse);
    }
}

fn factorise_block<S: Entry>(mut block: MatMut<S>, hermitian: bool, deadline: Deadline) {
    let size = block.nrows();
    if size <= SMALL_BLOCK {
        let mut copy = [S::zero(); SMALL_BLOCK * SMALL_BLOCK];
        let lower = || (0..size).flat_map(|column| (column..size).map(move |row| (row, column)));
        lower().for_each(|(row, column)| copy[column * size + row] = block[(row, column)]);
        widest!(eliminate_by_columns(&mut copy, &mut [], size, size, hermitian));
        return lower().for_each(|(row, column)| block[(row, column)] = copy[column * size + row]);
    }
    let (first, _, below, mut rest) = block.split_at_mut(size / 2, size / 2);
    eliminate_blocks(first, below, rest.rb_mut(), hermitian, deadline);
    factorise_block(rest, hermitian, deadline);
}

fn eliminate_blocks<S: Entry>(
    mut block: MatMut<S>,
    mut below: MatMut<S>,
    rest: MatMut<S>,
    hermitian: bool,
    deadline: Deadline,
) {
    factorise_block(block.rb_mut(), hermitian, deadline);
    let block = block.rb();
    let pivots = below.ncols();
    let later = below.nrows();
    if later == 0 || deadline.passed() {
        return;
    }
    in_strips(below.rb_mut().transpose_mut(), 0, deadline, &|_, strip| match hermitian {
        true => solve_unit_lower_triangular_in_place(block.conjugate(), strip, Par::Seq),
        false => solve_unit_lower_triangular_in_place(block, strip, Par::Seq),
    });
    // `below` holds `L D` now. That, mirrored, is kept for the product, and `L` is left in its place.
    let mut scaled = Vec::with_capacity(later * pivots);
    for pivot in 0..pivots {
        let inverse = block[(pivot, pivot)].reciprocal();
        let column =
            below.rb_mut().col_mut(pivot).try_as_col_major_mut().expect("fronts lie by columns").as_slice_mut();
        scaled.extend(column.iter().map(|&value| conjugate_if(value, hermitian)));
        column.iter_mut().for_each(|value| *value *= inverse);
    }
    let below = below.rb();
    let scaled = MatRef::from_column_major_slice(&scaled, later, pivots).transpose();
    in_strips(rest, 0, deadline, &|first, strip| {
        use triangular::BlockStructure::{Rectangular, TriangularLower};
        let width = strip.ncols();
        let minus_one = S::from_f64(-1.0);
        let (corner, under) = strip.subrows_mut(first, later - first).split_at_row_mut(width);
        let (near, far) = below.subrows(first, later - first).split_at_row(width);
        let columns = scaled.subcols(first, width);
        triangular::matmul(
            corner,
            TriangularLower,
            Accum::Add,
            near,
            Rectangular,
            columns,
            Rectangular,
            minus_one,
            Par::Seq,
        );
        matmul(under, Accum::Add, far, columns, minus_one, Par::Seq);
    });
}
