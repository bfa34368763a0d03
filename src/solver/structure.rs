//! What is known of a system beyond its entries.

use crate::sparse::{Matrix, NumberKind};
use std::sync::Arc;

/// The maps from values at the nodes to the unknowns of edge elements.
#[derive(Debug)]
pub struct EdgeSpace {
    pub gradient: Matrix,
    /// Each interpolates a vector that points along one axis.
    pub components: [Matrix; 3],
    /// The node that each unknown edge runs from, and the one that it runs to. Here each connected wall is one node.
    pub ends: Vec<[u32; 2]>,
    /// The number of those nodes, and of the walls, which come first.
    pub nodes: usize,
    pub walls: usize,
    /// The solver will have the conduction matrix apart from the rest, and so can balance weak conductors' currents.
    pub has_conduction_apart: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Structure {
    /// `A = A^T`.
    pub symmetric: bool,
    /// `A = A^H`.
    pub hermitian: bool,
    /// Hermitian, and positive definite as far as is known.
    pub definite: bool,
    /// The dimension of the mesh. A bare matrix has none.
    pub dimension: Option<usize>,
    /// Where each unknown lies, which gives a better elimination order than the graph alone.
    pub positions: Option<Arc<Vec<[f32; 3]>>>,
    /// The matrix is singular by one constant; factorisations anchor this row.
    pub anchor: Option<usize>,
    /// Right-hand sides expected for each matrix, over which a costly set-up may repay itself. 0 means one.
    pub expected_solves: usize,
    /// Matrices expected on this pattern, as in Newton's method. 0 means one.
    pub expected_matrices: usize,
    /// Real prolongations, the finest first, through which multigrid coarsens before it aggregates.
    pub transfers: Vec<Matrix>,
    /// Present if the unknowns are edges, and the matrix is singular by the gradients where nothing conducts.
    pub edges: Option<Arc<EdgeSpace>>,
    /// The unknowns share one unit, so the small rows' residual can be held to the tolerance too.
    pub one_unit: bool,
    /// The unknowns of the function that is 1 everywhere, if the zero of the solution may be arbitrary.
    pub constant: Option<Arc<Vec<f64>>>,
}

impl Structure {
    /// What can be seen in the entries of a bare matrix.
    pub fn of(matrix: &Matrix) -> Self {
        let symmetric = matrix.mirrors(|value| value);
        let hermitian = if matrix.field == NumberKind::Real { symmetric } else { matrix.mirrors(|value| value.conj()) };
        let definite = hermitian && matrix.diagonal().iter().all(|entry| entry.re > 0.0);
        Self { symmetric, hermitian, definite, ..Self::default() }
    }

    /// Whether the matrix is symmetric or Hermitian.
    pub fn is_mirrored(&self) -> bool {
        self.symmetric || self.hermitian
    }

    /// The matrix that factorisations should see.
    pub fn regular(&self, matrix: &Matrix) -> Matrix {
        /// This shift of the diagonal keeps the gradients' pivots clear of rounding. Iterative refinement undoes it.
        const GAUGE: f64 = 1e-11;
        if self.edges.is_some() {
            return matrix.with_diagonal_raised(GAUGE);
        }
        self.anchor.map_or_else(|| matrix.clone(), |row| matrix.anchored(row))
    }
}
