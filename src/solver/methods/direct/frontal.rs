//! Multifrontal `L D L^T` and `L U`, with factorisation and substitution both parallel over the branches of the tree.
//!
//! LU swaps rows only within a front, so the order of elimination survives. That suits finite element matrices, and
//! takes a fraction of the time and memory of an order that allows any pivot.

use super::band::subtract_scaled;
use super::dense::{DenseFront, Entry};
use super::tree::{Branch, Elimination};
use super::{Substitution, check_room};
use crate::error::Result;
use crate::parallel::Spread;
use crate::ragged::{split_lengths, zeros};
use crate::simd::widest;
use crate::solver::deadline::Deadline;
use crate::sparse::{GRAIN, Matrix, Number, conjugate_if};
use rayon::prelude::*;
use std::sync::Arc;

/// The remainders that wait, and the copies made while one is worked on, in sizes of the largest front.
const WORKING_FRONTS: f64 = 3.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Symmetry {
    Hermitian,
    Symmetric,
    General,
}

/// The factors of one branch's fronts.
struct BranchFactors<S> {
    forks: Vec<BranchFactors<S>>,
    /// For each front, the pivots' columns; in LU, then the rest of their rows.
    values: Vec<S>,
    /// In LU, for each unknown, which of its front's rows its pivot came from.
    pivot_rows: Vec<u32>,
    /// How many pivots, of these fronts and of the forks', are not positive.
    nonpositive_pivots: usize,
}

pub struct Multifrontal<S> {
    tree: Arc<Elimination>,
    symmetry: Symmetry,
    trunk: BranchFactors<S>,
}

/// The numbers that a front keeps.
#[inline(always)]
fn kept(symmetry: Symmetry, (pivots, later): (usize, usize)) -> usize {
    pivots * (pivots + later * if symmetry == Symmetry::General { 2 } else { 1 })
}

struct Factoriser<'a> {
    tree: &'a Elimination,
    symmetry: Symmetry,
    matrix: &'a Matrix,
    /// In LU, where the pivots' columns are read from.
    transposed: Option<Matrix>,
    deadline: Deadline,
}

impl Factoriser<'_> {
    /// Returns the factors, and the remainder of the branch's last front.
    fn factorise<S: Entry>(&self, branch: &Branch) -> Result<(BranchFactors<S>, Vec<S>)> {
        let forks = branch.forks.par_iter().map(|fork| self.factorise::<S>(fork)).collect_vec();
        let forks: Result<Vec<_>> = forks.into_iter().collect();
        let (forks, mut remainders): (Vec<_>, Vec<Vec<S>>) = forks?.into_iter().unzip();
        let sizes = branch.fronts.clone().map(|front| kept(self.symmetry, self.tree.shape(front)));
        let mut values: Vec<S> = zeros(sizes.clone().sum());
        let mut nonpositive_pivots = forks.iter().map(|fork| fork.nonpositive_pivots).sum();
        let mut pivot_rows = Vec::new();
        for (front, values) in branch.fronts.clone().zip(split_lengths(&mut values, sizes)) {
            let (pivots, later) = self.tree.shape(front);
            let (panel, beside) = values.split_at_mut(pivots * (pivots + later));
            let mut rest: Vec<S> = zeros(later * later);
            let mut dense = DenseFront { pivots, later, panel, rest: &mut rest, deadline: self.deadline };
            self.place_entries(front, dense.panel, beside);
            for places in self.tree.places_of_children(front).rev() {
                let remainder = remainders.pop().expect("each child has left a remainder");
                self.add_remainder(&remainder, places, &mut dense, beside);
            }
            match self.symmetry {
                Symmetry::General => pivot_rows.extend(dense.eliminate_general(beside).iter().map(|&row| row as u32)),
                symmetry => dense.eliminate_symmetric(symmetry == Symmetry::Hermitian),
            }
            self.deadline.check()?;
            let diagonal = panel.iter().step_by(pivots + later + 1);
            nonpositive_pivots += pivots - diagonal.filter(|pivot| pivot.to_complex().re > 0.0).count();
            remainders.push(rest);
        }
        debug_assert_eq!(remainders.len(), 1);
        Ok((BranchFactors { forks, values, pivot_rows, nonpositive_pivots }, remainders.remove(0)))
    }

    /// Copies in the matrix's entries of the pivots' rows and columns.
    fn place_entries<S: Number>(&self, front: usize, panel: &mut [S], beside: &mut [S]) {
        let own = self.tree.fronts[front].own.clone();
        let touched = self.tree.touched.row(front);
        let pivots = own.len();
        let later = touched.len();
        let place_of = |unknown: usize| match self.tree.rank[unknown] {
            position if (position as usize) < own.end => (position as usize).checked_sub(own.start),
            position => Some(pivots + touched.partition_point(|&other| other < position)),
        };
        let columns = self.transposed.as_ref().unwrap_or(self.matrix);
        let conjugated = self.symmetry == Symmetry::Hermitian;
        for (pivot, &unknown) in self.tree.order[own.clone()].iter().enumerate() {
            for (row, value) in columns.row::<S>(unknown as usize) {
                if let Some(place) = place_of(row) {
                    panel[pivot * (pivots + later) + place] = conjugate_if(value, conjugated);
                }
            }
            if self.symmetry == Symmetry::General {
                for (column, value) in self.matrix.row::<S>(unknown as usize) {
                    if let Some(place) = place_of(column).and_then(|place| place.checked_sub(pivots)) {
                        beside[pivot * later + place] = value;
                    }
                }
            }
        }
    }

    fn add_remainder<S: Number>(&self, remainder: &[S], places: &[u32], dense: &mut DenseFront<S>, beside: &mut [S]) {
        let pivots = dense.pivots;
        let later = dense.later;
        let count = places.len();
        let among_pivots = places.partition_point(|&place| (place as usize) < pivots);
        for (index, &place) in places.iter().enumerate() {
            let values = &remainder[index * count..][..count];
            let place = place as usize;
            let mut first = if self.symmetry == Symmetry::General { 0 } else { index };
            let (column, offset) = if place < pivots {
                (&mut dense.panel[place * (pivots + later)..][..pivots + later], 0)
            } else {
                for row in first..among_pivots {
                    beside[places[row] as usize * later + place - pivots] += values[row];
                }
                first = first.max(among_pivots);
                (&mut dense.rest[(place - pivots) * later..][..later], pivots)
            };
            for (&row, &value) in places[first..].iter().zip(&values[first..]) {
                column[row as usize - offset] += value;
            }
        }
    }
}

impl<S: Entry> Multifrontal<S> {
    /// A zero pivot shows as a solution that is not finite.
    pub fn new(matrix: &Matrix, tree: &Arc<Elimination>, symmetry: Symmetry, deadline: Deadline) -> Result<Self> {
        let factors = if symmetry == Symmetry::General { 2.0 } else { 1.0 };
        check_room::<S>(factors * tree.entries() + WORKING_FRONTS * tree.largest_front(), "the direct solver")?;
        let transposed = (symmetry == Symmetry::General).then(|| matrix.transposed());
        let (trunk, _) = Factoriser { tree, symmetry, matrix, transposed, deadline }.factorise(&tree.trunk)?;
        Ok(Self { tree: tree.clone(), symmetry, trunk })
    }

    /// Whether all pivots are positive, in which case the factorisation was stable.
    pub fn is_definite(&self) -> bool {
        self.symmetry == Symmetry::Hermitian && self.nonpositive_pivots() == 0
    }

    pub fn nonpositive_pivots(&self) -> usize {
        self.trunk.nonpositive_pivots
    }

    /// `x = L^-1 x` on a branch's unknowns. Returns what it adds to the later unknowns that it touches.
    fn forward(&self, branch: &Branch, factors: &BranchFactors<S>, x: &mut [S]) -> Vec<S> {
        let (parts, mut x) = split_among_forks(branch, x);
        let forks = branch.forks.par_iter().zip(&factors.forks).zip(parts);
        let mut stack = forks.map(|((fork, factors), x)| self.forward(fork, factors, x)).collect_vec().concat();
        let mut values = &factors.values[..];
        let mut pivot_rows = &factors.pivot_rows[..];
        let mut work = Vec::new();
        widest!(for front in branch.fronts.clone() {
            let (pivots, later) = self.tree.shape(front);
            let own = x.split_off_mut(..pivots).expect("the branch has these unknowns");
            let panel = values.split_off(..kept(self.symmetry, (pivots, later))).expect("the branch has these values");
            work.clear();
            work.extend_from_slice(own);
            work.resize(pivots + later, S::zero());
            for places in self.tree.places_of_children(front).rev() {
                let first = stack.len() - places.len();
                places.iter().zip(&stack[first..]).for_each(|(&place, &value)| work[place as usize] += value);
                stack.truncate(first);
            }
            if let Some(rows) = pivot_rows.split_off(..pivots) {
                own.iter_mut().zip(rows).for_each(|(x, &row)| *x = work[row as usize]);
                work[..pivots].copy_from_slice(own);
            }
            for pivot in 0..pivots {
                own[pivot] = work[pivot];
                let column = &panel[pivot * (pivots + later)..][pivot + 1..pivots + later];
                subtract_scaled(&mut work[pivot + 1..], own[pivot], column);
            }
            stack.extend_from_slice(&work[pivots..]);
        });
        stack
    }

    /// `x = U^-1 x` on a branch's unknowns, given the later ones that it touches.
    fn backward(&self, branch: &Branch, factors: &BranchFactors<S>, x: &mut [S], mut stack: Vec<S>) {
        let (parts, mut x) = split_among_forks(branch, x);
        let mut values = &factors.values[..];
        let mut work = Vec::new();
        widest!(for front in branch.fronts.clone().rev() {
            let (pivots, later) = self.tree.shape(front);
            let own = x.split_off_mut(x.len() - pivots..).expect("the branch has these unknowns");
            let first_value = values.len() - kept(self.symmetry, (pivots, later));
            let panel = values.split_off(first_value..).expect("the branch has these values");
            work.clear();
            work.extend_from_slice(own);
            work.extend_from_slice(&stack[stack.len() - later..]);
            stack.truncate(stack.len() - later);
            self.substitute_back(panel, pivots, &mut work);
            own.copy_from_slice(&work[..pivots]);
            for places in self.tree.places_of_children(front) {
                stack.extend(places.iter().map(|&place| work[place as usize]));
            }
        });
        let known = split_lengths(&mut stack, branch.forks.iter().map(|fork| self.tree.shape(fork.fronts.end - 1).1));
        let forks = branch.forks.par_iter().zip(&factors.forks).zip(parts).zip(known);
        forks.spread().for_each(|(((fork, factors), x), known)| self.backward(fork, factors, x, known.to_vec()));
    }

    /// Solves for the first `pivots` of a front's unknowns.
    #[inline(always)]
    fn substitute_back(&self, panel: &[S], pivots: usize, work: &mut [S]) {
        let size = work.len();
        let later = work.len() - pivots;
        for pivot in (0..pivots).rev() {
            let column = &panel[pivot * size..][..size];
            if self.symmetry == Symmetry::General {
                let row = &panel[pivots * size + pivot * later..][..later];
                let value = (work[pivot] - product(row, &work[pivots..], false)) * column[pivot].reciprocal();
                work[pivot] = value;
                subtract_scaled(&mut work[..pivot], value, column);
            } else {
                let known = product(&column[pivot + 1..], &work[pivot + 1..], self.symmetry == Symmetry::Hermitian);
                work[pivot] = work[pivot] * column[pivot].reciprocal() - known;
            }
        }
    }
}

/// Each fork's unknowns, and the branch's own.
fn split_among_forks<'a, S>(branch: &Branch, x: &'a mut [S]) -> (Vec<&'a mut [S]>, &'a mut [S]) {
    let lengths = branch.forks.iter().map(|fork| fork.unknowns);
    let (below, own) = x.split_at_mut(lengths.clone().sum());
    (split_lengths(below, lengths), own)
}

/// A dot product with little to do at its ends, since most are short.
#[inline(always)]
fn product<S: Number>(a: &[S], x: &[S], conjugated: bool) -> S {
    const LANES: usize = 8;
    let (a_blocks, a_rest) = a.as_chunks::<LANES>();
    let (x_blocks, x_rest) = x.as_chunks::<LANES>();
    let mut sums = [S::zero(); LANES];
    for (a, x) in a_blocks.iter().zip(x_blocks) {
        for lane in 0..LANES {
            sums[lane] += conjugate_if(a[lane], conjugated) * x[lane];
        }
    }
    let rest = a_rest.iter().zip(x_rest).fold(S::zero(), |sum, (&a, &x)| sum + conjugate_if(a, conjugated) * x);
    let halves: [S; 4] = std::array::from_fn(|lane| sums[lane] + sums[lane + 4]);
    (halves[0] + halves[2]) + (halves[1] + halves[3]) + rest
}

impl<S: Entry> Substitution for Multifrontal<S> {
    fn substitute(&self, x: &mut [f64]) {
        let x: &mut [S] = bytemuck::cast_slice_mut(x);
        let in_order = self.tree.order.par_iter().with_min_len(GRAIN).map(|&unknown| x[unknown as usize]);
        let mut ordered: Vec<S> = in_order.collect_vec();
        self.forward(&self.tree.trunk, &self.trunk, &mut ordered);
        self.backward(&self.tree.trunk, &self.trunk, &mut ordered, Vec::new());
        x.par_iter_mut()
            .zip(&self.tree.rank)
            .with_min_len(GRAIN)
            .spread()
            .for_each(|(x, &rank)| *x = ordered[rank as usize]);
    }

    fn bytes(&self) -> usize {
        (0..self.tree.fronts.len()).map(|front| size_of::<S>() * kept(self.symmetry, self.tree.shape(front))).sum()
    }
}
