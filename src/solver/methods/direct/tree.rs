//! The order of elimination as a tree of dense fronts, cut into branches that threads can take independently.

use super::{USE_ITERATIONS, check_room};
use crate::error::{Cause, Error, Result};
use crate::ragged::{NONE, Ragged, inverted};
use crate::solver::deadline::Deadline;
use crate::solver::structure::Structure;
use crate::sparse::Matrix;
use crate::sparse::dissection::nested_dissection;
use crate::sparse::renumber::symmetric_graph;
use faer::Side;
use faer::perm::PermRef;
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::linalg::{SupernodalThreshold, SymbolicSupernodalParams};
use std::ops::Range;

/// Below this many rows, minimum degree alone orders well enough.
const DISSECT_FROM: usize = 2_000;
/// What ordering and analysis hold at their peak, for each entry and each row of the matrix.
const ANALYSIS_BYTES_PER_ENTRY: usize = 32;
const ANALYSIS_BYTES_PER_ROW: usize = 200;
/// Fronts are merged up to these many pivots, if at most this share of the result is zeros.
const MERGING: [(usize, f64); 4] = [(4, 1.0), (16, 0.4), (48, 0.1), (usize::MAX, 0.05)];
/// A subtree is worth a task if it has this share of the factor's entries, and at least this many.
const BRANCH_SHARE: usize = 64;
const LEAST_BRANCH_ENTRIES: usize = 20_000;

/// Unknowns that are eliminated together, in one dense matrix with those that they touch.
pub struct Front {
    /// Their positions in the order.
    pub own: Range<usize>,
    /// The fronts whose remainders it takes in.
    pub children: Range<usize>,
}

/// Consecutive fronts for one thread, which follow all those of its forks.
#[derive(Default)]
pub struct Branch {
    pub forks: Vec<Branch>,
    pub fronts: Range<usize>,
    /// The unknowns of these fronts and of all the forks'.
    pub unknowns: usize,
}

/// Every front comes after its children, so that the remainders of these lie on top of a stack.
pub struct Elimination {
    /// The unknown at each position, and each unknown's position.
    pub order: Vec<u32>,
    pub rank: Vec<u32>,
    pub fronts: Vec<Front>,
    /// Indexed by `Front::children`.
    children: Vec<u32>,
    /// For each front, the later positions that it touches, ascending.
    pub touched: Ragged,
    /// Where each item of `touched` lies in the parent's front.
    places: Vec<u32>,
    pub trunk: Branch,
}

pub fn out_of_memory<E>(_: E) -> Error {
    Error::input("the direct solver ran out of memory").caused_by(Cause::OutOfMemory).with_remedy(USE_ITERATIONS)
}

/// faer's indices, of a CSR portrait as CSC and so of the transposed matrix.
pub struct FaerPattern<'a> {
    starts: &'a [usize],
    indices: Vec<usize>,
}

fn widened(indices: &[u32]) -> Vec<usize> {
    indices.iter().map(|&index| index as usize).collect()
}

impl<'a> FaerPattern<'a> {
    pub fn of(portrait: &'a Ragged) -> Self {
        Self { starts: &portrait.starts, indices: widened(&portrait.items) }
    }

    pub fn view(&self) -> SymbolicSparseColMatRef<'_, usize> {
        let size = self.starts.len() - 1;
        SymbolicSparseColMatRef::new_checked(size, size, self.starts, None, &self.indices)
    }

    fn analyse(&self, ordering: SymmetricOrdering<usize>) -> Result<SymbolicCholesky<usize>> {
        let parameters = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SUPERNODAL,
            supernodal_params: SymbolicSupernodalParams { relax: Some(&MERGING) },
            ..Default::default()
        };
        factorize_symbolic_cholesky(self.view(), Side::Lower, ordering, parameters).map_err(out_of_memory)
    }
}

/// By nested dissection or minimum degree, whichever fills less. In space that is surely the first.
fn best_analysis(graph: &Ragged, structure: &Structure, deadline: Deadline) -> Result<SymbolicCholesky<usize>> {
    let pattern = FaerPattern::of(graph);
    let by_degree = || pattern.analyse(SymmetricOrdering::Amd);
    let by_dissection = || {
        let positions = structure.positions.as_ref().map(|positions| &positions[..]);
        let order = nested_dissection(graph, positions, &|| deadline.passed());
        deadline.check()?;
        let forward = widened(&order);
        let backward = widened(&inverted(&order));
        pattern.analyse(SymmetricOrdering::Custom(PermRef::new_checked(&forward, &backward, order.len())))
    };
    match structure.dimension {
        _ if graph.len() < DISSECT_FROM => by_degree(),
        Some(1) => by_degree(),
        Some(3) => by_dissection(),
        _ => {
            let (first, second) = rayon::join(by_dissection, by_degree);
            Ok(std::cmp::min_by_key(first?, second?, SymbolicCholesky::len_val))
        }
    }
}

/// The fronts as the analysis numbers them, and one more that is the parent of all the roots.
struct Supernodes<'a> {
    order: &'a [usize],
    own: Vec<Range<usize>>,
    touched: Vec<&'a [usize]>,
    /// Those that are worth a task come first.
    children: Ragged,
    is_heavy: Vec<bool>,
}

impl<'a> Supernodes<'a> {
    fn of(analysis: &'a SymbolicCholesky<usize>) -> Self {
        let order = analysis.perm().expect("the analysis was given an ordering").arrays().0;
        let (mut own, mut touched): (Vec<Range<usize>>, Vec<&[usize]>) = match analysis.raw() {
            SymbolicCholeskyRaw::Supernodal(tree) => (0..tree.n_supernodes())
                .map(|node| (tree.supernode_begin()[node]..tree.supernode_end()[node], tree.supernode(node).pattern()))
                .unzip(),
            // faer finds no supernodes where there is no arithmetic to do. Each column begins with its diagonal.
            SymbolicCholeskyRaw::Simplicial(factor) => (0..order.len())
                .map(|node| (node..node + 1, &factor.row_idx()[factor.col_ptr()[node] + 1..factor.col_ptr()[node + 1]]))
                .unzip(),
        };
        let root = own.len();
        let parent_of = |touched: &&[usize]| match touched.iter().min() {
            Some(&first) => own.partition_point(|range| range.end <= first),
            None => root,
        };
        let parents: Vec<usize> = touched.iter().map(parent_of).collect();
        let mut entries = vec![0; root + 1];
        for node in 0..root {
            entries[node] += own[node].len() * (own[node].len() + touched[node].len());
            entries[parents[node]] += entries[node];
        }
        let heavy_from = (entries[root] / BRANCH_SHARE).max(LEAST_BRANCH_ENTRIES);
        let is_heavy: Vec<bool> = entries.iter().map(|&entries| entries >= heavy_from).collect();
        let children = Ragged::grouped(root + 1, || {
            let heavy = (0..root).filter(|&node| is_heavy[node]);
            let light = (0..root).filter(|&node| !is_heavy[node]);
            heavy.chain(light).map(|node| (parents[node] as u32, node as u32))
        });
        own.push(order.len()..order.len());
        touched.push(&[]);
        Self { order, own, touched, children, is_heavy }
    }

    /// Appends the subtree of `top` to `sequence`, children first, and returns its branches.
    fn visit(&self, top: usize, sequence: &mut Vec<usize>) -> Branch {
        let mut branch = Branch::default();
        let mut first = sequence.len();
        // Each node on the way down, with the number of its children that are done. A chain may be too long to recurse.
        let mut path = vec![(top, 0)];
        while let Some((node, done)) = path.pop() {
            let children = self.children.row(node);
            let heavy = children.iter().take_while(|&&child| done == 0 && self.is_heavy[child as usize]).count();
            if heavy > 1 {
                branch.forks = children[..heavy].iter().map(|&child| self.visit(child as usize, sequence)).collect();
                first = sequence.len();
                path.push((node, heavy));
            } else if let Some(&child) = children.get(done) {
                path.extend([(node, done + 1), (child as usize, 0)]);
            } else {
                sequence.push(node);
                branch.unknowns += self.own[node].len();
            }
        }
        branch.fronts = first..sequence.len();
        branch.unknowns += branch.forks.iter().map(|fork| fork.unknowns).sum::<usize>();
        branch
    }
}

impl Elimination {
    /// For the portrait of `A + A^T`.
    pub fn of(matrix: &Matrix, structure: &Structure, deadline: Deadline) -> Result<Self> {
        let bytes = ANALYSIS_BYTES_PER_ENTRY * matrix.nonzeros() + ANALYSIS_BYTES_PER_ROW * matrix.rows();
        check_room::<u8>(bytes as f64, "the direct solver")?;
        let analysis = best_analysis(&symmetric_graph(matrix), structure, deadline)?;
        deadline.check()?;
        let nodes = Supernodes::of(&analysis);
        let mut sequence = Vec::with_capacity(nodes.own.len());
        let trunk = nodes.visit(nodes.own.len() - 1, &mut sequence);

        let mut order = Vec::new();
        let mut fronts = Vec::new();
        let mut children = Vec::new();
        let mut numbers = vec![NONE; sequence.len()];
        for &node in &sequence {
            let first_position = order.len();
            let first_child = children.len();
            order.extend(nodes.order[nodes.own[node].clone()].iter().map(|&unknown| unknown as u32));
            children.extend(nodes.children.row(node).iter().map(|&child| numbers[child as usize]));
            numbers[node] = fronts.len() as u32;
            fronts.push(Front { own: first_position..order.len(), children: first_child..children.len() });
        }
        let rank = inverted(&order);
        let mut touched = Ragged::default();
        for &node in &sequence {
            let first = touched.items.len();
            touched.push(nodes.touched[node].iter().map(|&position| rank[nodes.order[position]]));
            touched.items[first..].sort_unstable();
        }
        let mut elimination = Self { order, rank, fronts, children, touched, places: Vec::new(), trunk };
        elimination.places = elimination.places_in_parents();
        Ok(elimination)
    }

    fn places_in_parents(&self) -> Vec<u32> {
        let mut places = vec![0; self.touched.items.len()];
        let mut place_of = vec![0; self.order.len()];
        for (index, front) in self.fronts.iter().enumerate() {
            let later = self.touched.row(index).iter().map(|&position| position as usize);
            for (place, position) in (0..).zip(front.own.clone().chain(later)) {
                place_of[position] = place;
            }
            for &child in &self.children[front.children.clone()] {
                for item in self.touched.span(child as usize) {
                    places[item] = place_of[self.touched.items[item] as usize];
                }
            }
        }
        places
    }

    /// For each child of a front, where the unknowns of its remainder lie in the front, ascending.
    #[inline(always)]
    pub fn places_of_children(&self, front: usize) -> impl DoubleEndedIterator<Item = &[u32]> {
        let children = &self.children[self.fronts[front].children.clone()];
        children.iter().map(|&child| &self.places[self.touched.span(child as usize)])
    }

    /// A front's pivots, and the later unknowns that it touches.
    #[inline(always)]
    pub fn shape(&self, front: usize) -> (usize, usize) {
        (self.fronts[front].own.len(), self.touched.span(front).len())
    }

    fn sum_over_fronts(&self, count: impl Fn(f64, f64) -> f64) -> f64 {
        (0..self.fronts.len()).map(|front| self.shape(front)).map(|(own, later)| count(own as f64, later as f64)).sum()
    }

    /// Of one triangular factor.
    pub fn entries(&self) -> f64 {
        self.sum_over_fronts(|own, later| own * (own + later))
    }

    /// Multiplications in a symmetric factorisation.
    pub fn multiplications(&self) -> f64 {
        self.sum_over_fronts(|own, later| ((own + later).powi(3) - later.powi(3)) / 6.0)
    }

    /// The entries of the largest front.
    pub fn largest_front(&self) -> f64 {
        let sizes = (0..self.fronts.len()).map(|front| self.shape(front)).map(|(own, later)| own + later);
        (sizes.max().unwrap_or(0) as f64).powi(2)
    }
}
