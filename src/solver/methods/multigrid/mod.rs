//! Smoothed-aggregation multigrid. The levels are built on the CPU; the cycle is back-end operations.

mod auxiliary;
mod coarsen;
mod coarsest;
mod convection;
mod cycle;
pub mod standalone;
mod survey;

use super::operator::Operator;
use super::remedies::check_memory;
use crate::backend::{Backend, Float};
use crate::error::Result;
use crate::solver::structure::Structure;
use crate::sparse::galerkin::triple_product;
use crate::sparse::row_sum::RowSum;
use crate::sparse::{C64, Matrix, NumberKind};
use auxiliary::Auxiliary;
use coarsen::Couplings;
use convection::PecletSample;
use cycle::{CoarseCorrection, Cycle};
use std::borrow::Cow;
use std::sync::Arc;

/// The levels and what builds them, against the matrix's own memory.
const MEMORY_OVER_MATRIX: f64 = 1.5;

/// Smoothing steps on the edges, before and after the correction from the auxiliary spaces.
const EDGE_SMOOTHING_STEPS: usize = 2;

#[derive(Clone, Copy)]
pub struct CycleOptions {
    /// The cycle approximates the inverse of this times the matrix.
    pub scale: f64,
    /// The width of its vectors.
    pub float: Float,
    /// It must be symmetric, whatever the matrix is.
    pub symmetric: bool,
}

/// Turns `P + iC` into `P + C`, each with the sign that makes its trace positive.
fn real_matrix_like(matrix: &Matrix, structure: &Structure) -> Matrix {
    if matrix.field == NumberKind::Real && structure.definite {
        return matrix.clone();
    }
    let trace: C64 = matrix.diagonal().iter().sum();
    let real_sign = trace.re.signum();
    let imaginary_sign = trace.im.signum();
    if matrix.field == NumberKind::Real && real_sign > 0.0 {
        return matrix.clone();
    }
    matrix.map(NumberKind::Real, |value| (real_sign * value.re + imaginary_sign * value.im).into())
}

fn symmetric_part(matrix: &Matrix) -> Matrix {
    let transposed = matrix.transposed();
    Matrix::from_rows(
        (matrix.rows(), matrix.columns),
        || RowSum::new(matrix.columns),
        |sum, row, columns, values| {
            sum.add_rows(matrix, &[row as u32], &[0.5]);
            sum.add_rows(&transposed, &[row as u32], &[0.5]);
            sum.finish(columns, values);
        },
    )
}

struct Builder<'a> {
    backend: &'a mut dyn Backend,
    /// Whether the vectors are real or complex.
    field: NumberKind,
    /// Here `symmetric` is also true if the matrix is.
    options: CycleOptions,
    structure: &'a Structure,
    /// The threshold of strong couplings, which the first level that aggregates chooses for all.
    strong_share: Option<f64>,
    /// A level with no more rows is the last, and is inverted.
    dense_rows: usize,
}

impl Builder<'_> {
    /// The cycle on edges, whose coarse level is the auxiliary spaces.
    fn on_edges(
        &mut self,
        matrix: &Matrix,
        Auxiliary { prolong, matrix: nodal, .. }: Auxiliary,
    ) -> Result<Arc<dyn Operator>> {
        let mut cycle =
            self.smoother(matrix, &matrix.row_sizes().each, survey::chebyshev_weights(EDGE_SMOOTHING_STEPS));
        if prolong.columns > 0 {
            cycle.coarse = Some(self.correction(prolong.transposed(), prolong, nodal, 0)?);
        }
        Ok(Arc::new(cycle))
    }

    fn smoother(&mut self, matrix: &Matrix, row_sizes: &[f64], weights: Vec<f32>) -> Cycle {
        let rows = matrix.rows();
        let CycleOptions { scale, float, .. } = self.options;
        Cycle {
            matrix: self.backend.operator(matrix, scale, float),
            damping: self.backend.upload(&survey::damping(row_sizes, scale, self.field), rows, float),
            weights,
            spare: self.backend.vector(rows, float),
            coarse: None,
        }
    }

    fn correction(
        &mut self,
        restrict: Matrix,
        prolong: Matrix,
        coarse: Matrix,
        depth: usize,
    ) -> Result<CoarseCorrection> {
        let float = self.options.float;
        let [restrict, prolong] = [restrict, prolong].map(|transfer| self.backend.operator(&transfer, 1.0, float));
        let [b, x] = [(); 2].map(|()| self.backend.vector(coarse.rows(), float));
        Ok(CoarseCorrection { restrict, prolong, b, x, inverse: self.level(coarse, depth)? })
    }

    /// The cycle from this level down.
    fn level(&mut self, mut matrix: Matrix, depth: usize) -> Result<Arc<dyn Operator>> {
        let rows = matrix.rows();
        let CycleOptions { scale, float, symmetric } = self.options;
        if rows <= self.dense_rows {
            return Ok(Arc::new(self.backend.operator(&coarsest::inverse(&matrix)?, 1.0 / scale, float)));
        }
        let peclet = if symmetric { PecletSample::default() } else { PecletSample::of(&matrix) };
        let mut symmetric_part = None;
        if peclet.needs_upwinding() {
            let (upwinded, part) = convection::upwinded(&matrix);
            matrix = upwinded;
            symmetric_part = Some(part);
        }
        let given = self.structure.transfers.get(depth);
        let survey = if given.is_some() { survey::sample(&matrix) } else { survey::survey(&matrix) };
        let sizes: Cow<[f64]> = if given.is_some() {
            (&matrix.row_sizes().each).into()
        } else {
            survey.iter().map(|row| row.size).collect()
        };
        // Only on quadratic simplices does a node lie between as few as two vertices on average.
        let is_quadratic = given.is_some_and(|prolong| prolong.nonzeros() <= 2 * rows);
        let weights = peclet.smoothing_weights().unwrap_or_else(|| survey::smoothing_weights(&survey, is_quadratic));
        let prolong = match (given, symmetric_part) {
            (Some(given), _) => given.clone(),
            (None, Some(part)) => self.aggregated(&part, survey::survey(&part)),
            (None, None) => self.aggregated(&matrix, survey),
        };
        debug_assert!(prolong.rows() == rows && prolong.field == NumberKind::Real);
        let mut coarse = None;
        if prolong.columns > 0 {
            let restrict = prolong.transposed();
            let product = triple_product(&restrict, &matrix, &prolong);
            coarse = Some(self.correction(restrict, prolong, product, depth + 1)?);
        }
        // Stored last, in the memory that making the coarser levels has freed.
        Ok(Arc::new(Cycle { coarse, ..self.smoother(&matrix, &sizes, weights) }))
    }

    /// The prolongation from a matrix's aggregates. It has no columns if nothing is coupled.
    fn aggregated(&mut self, matrix: &Matrix, survey: Vec<survey::RowSurvey>) -> Matrix {
        let strong = *self.strong_share.get_or_insert_with(|| coarsen::strong_share(matrix, self.structure.dimension));
        let couplings = Couplings::new(&survey, strong);
        drop(survey);
        couplings.prolongation(matrix, &couplings.aggregate(matrix))
    }
}

/// The real matrix that the levels are built from.
pub struct RealApproximation {
    matrix: Matrix,
    /// Whether the system itself is real or complex.
    field: NumberKind,
    auxiliary: Option<Auxiliary>,
}

impl RealApproximation {
    /// `float` is the width of the iteration that the cycle will precondition.
    pub fn of(matrix: &Matrix, structure: &Structure, float: Float) -> Result<Self> {
        let remedy = "use `solver.preconditioner = \"jacobi\"` or a coarser mesh";
        let copies = if structure.is_mirrored() { 1.0 } else { 2.0 };
        check_memory(copies * MEMORY_OVER_MATRIX * matrix.bytes() as f64, "multigrid", remedy)?;
        let real = real_matrix_like(matrix, structure);
        Ok(Self {
            auxiliary: structure.edges.as_ref().map(|edges| Auxiliary::new(edges, &real, float)),
            matrix: real,
            field: matrix.field,
        })
    }

    pub fn needs_f64(&self) -> bool {
        self.auxiliary.as_ref().is_some_and(|auxiliary| auxiliary.needs_f64)
    }

    pub fn cycle(
        self,
        backend: &mut dyn Backend,
        structure: &Structure,
        options: CycleOptions,
    ) -> Result<Arc<dyn Operator>> {
        let options = CycleOptions { symmetric: options.symmetric || structure.is_mirrored(), ..options };
        let matrix = if options.symmetric && !structure.symmetric { symmetric_part(&self.matrix) } else { self.matrix };
        let dense_rows = coarsest::most_rows(&matrix, backend.lookahead() > 1);
        let mut builder = Builder { backend, field: self.field, options, structure, strong_share: None, dense_rows };
        match self.auxiliary {
            Some(auxiliary) => builder.on_edges(&matrix, auxiliary),
            None => builder.level(matrix, 0),
        }
    }
}
