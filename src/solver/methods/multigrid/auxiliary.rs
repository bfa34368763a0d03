//! Hiptmair and Xu's auxiliary spaces, which let nodal multigrid precondition edge elements.
//!
//! What smoothing leaves of an error is a smooth vector plus a gradient. The vector's three components, and the gradient's
//! potential where something conducts, are the blocks of one nodal matrix, so one cycle serves all four.

use crate::backend::Float;
use crate::parallel::Spread;
use crate::ragged::{NONE, concatenate, ranges};
use crate::solver::structure::EdgeSpace;
use crate::sparse::galerkin::triple_product;
use crate::sparse::product::row_times;
use crate::sparse::{Matrix, NumberKind};
use rayon::prelude::*;
use std::ops::Range;

/// A node whose gradient has less than this share of its edges' energy is where nothing conducts.
const LEAST_CONDUCTION: f64 = 1e-9;
/// An iteration in f32 cannot tell a share below this from the rounding of the matrix. It leaves such nodes out too,
/// if their currents are balanced apart.
const LEAST_F32_CONDUCTION: f64 = 1e-6;
/// Below this share, a cycle in f32 would lose the gradients in the rounding of the rest.
const F32_CONDUCTION: f64 = 1e-4;
/// Added to the potential's diagonal, as a share of it, since a conductor's level is free.
const SHIFT: f64 = 1e-6;
/// The cycle magnifies the rounding along that level by one over the shift, which an iteration in f32 must then bear.
const F32_SHIFT: f64 = 2e-3;

pub struct Auxiliary {
    /// From all the blocks to the edges.
    pub prolong: Matrix,
    pub matrix: Matrix,
    pub needs_f64: bool,
}

/// The matrices side by side, or along the diagonal.
fn joined(blocks: &[Matrix], along_diagonal: bool) -> Matrix {
    let mut firsts = vec![0];
    for block in blocks {
        firsts.push(firsts[firsts.len() - 1] + block.columns);
    }
    let size = firsts[blocks.len()];
    Matrix::from_rows(
        (if along_diagonal { size } else { blocks[0].rows() }, size),
        || (),
        |(), row, columns, values| {
            for (block, &first) in blocks.iter().zip(&firsts) {
                let own = if along_diagonal { row.wrapping_sub(first) } else { row };
                if own >= block.rows() {
                    continue;
                }
                for (column, value) in block.row::<f64>(own) {
                    columns.push((first + column) as u32);
                    values.push(value);
                }
            }
        },
    )
}

/// The gradients of the nodes in conductors, and the least share of conduction among them.
fn conducting_gradients(matrix: &Matrix, gradient: &Matrix, least_share: f64) -> (Matrix, f64) {
    let edges_at = gradient.transposed();
    let diagonal = matrix.diagonal();
    // `signs` holds the node's gradient, and zeros.
    let share = |signs: &mut Vec<f64>, node: usize| {
        let mut energy = 0.0;
        let mut size = 0.0;
        edges_at.row::<f64>(node).for_each(|(edge, sign)| signs[edge] = sign);
        for (edge, sign) in edges_at.row::<f64>(node) {
            size += diagonal[edge].re;
            energy += sign * row_times(matrix.portrait.row(edge), &matrix.values[matrix.portrait.span(edge)], signs);
        }
        edges_at.row::<f64>(node).for_each(|(edge, _)| signs[edge] = 0.0);
        energy / size
    };
    let in_block = |nodes: Range<usize>| {
        let mut signs = vec![0.0; matrix.columns];
        nodes.map(|node| share(&mut signs, node)).collect()
    };
    let shares = concatenate(
        ranges(edges_at.rows(), rayon::current_num_threads(), 256).into_par_iter().map(in_block).collect_vec(),
    );
    let mut numbers = vec![NONE; shares.len()];
    let mut count = 0;
    let mut least = 1.0f64;
    for (number, &share) in numbers.iter_mut().zip(&shares).filter(|pair| *pair.1 > least_share) {
        *number = count;
        count += 1;
        least = least.min(share);
    }
    let kept = Matrix::from_terms(gradient.rows(), count as usize, |edge, terms| {
        terms.extend(gradient.row::<f64>(edge).map(|(node, sign)| (numbers[node], sign)).filter(|term| term.0 != NONE));
    });
    (kept, least)
}

impl Auxiliary {
    /// `matrix` is real and positive semidefinite. `float` is the width of the iteration around the cycle.
    pub fn new(edges: &EdgeSpace, matrix: &Matrix, float: Float) -> Self {
        let leaves_more_out = float == Float::F32 && edges.has_conduction_apart;
        let least_share = if leaves_more_out { LEAST_F32_CONDUCTION } else { LEAST_CONDUCTION };
        let (gradient, least_conduction) = conducting_gradients(matrix, &edges.gradient, least_share);
        // The edges' lengths would otherwise set the components' scale apart from the potential's.
        let longest =
            edges.components.iter().map(|map| crate::sparse::largest(&map.values)).fold(f64::MIN_POSITIVE, f64::max);
        let mut maps: Vec<Matrix> =
            edges.components.iter().map(|map| map.map(NumberKind::Real, |value| value / longest)).collect();
        maps.push(gradient);
        let mut blocks: Vec<Matrix> = maps.iter().map(|map| triple_product(&map.transposed(), matrix, map)).collect();
        blocks[3] = blocks[3].with_diagonal_raised(if float == Float::F32 { F32_SHIFT } else { SHIFT });
        Self {
            prolong: joined(&maps, false),
            matrix: joined(&blocks, true),
            needs_f64: least_conduction < F32_CONDUCTION,
        }
    }
}
