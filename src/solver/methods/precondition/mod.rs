//! Preconditioners as a Krylov method applies them.

mod incomplete;

use super::multigrid::{self, CycleOptions};
use super::operator::{Diagonal, Identity, InF32, OnHost, Operator};
use super::remedies::USE_DIRECT;
use super::scaling::Scaling;
use crate::backend::{Backend, Float};
use crate::error::{Cause, Error, Result};
use crate::parallel::Spread;
use crate::solver::options::{Configuration, Method, Preconditioner};
use crate::solver::structure::Structure;
use crate::sparse::{C64, GRAIN, Matrix, Number, with_number_type};
use incomplete::Factors;
use rayon::prelude::*;
use std::sync::Arc;

/// What each set-up costs, in iterations with that preconditioner.
const JACOBI_COST: f64 = 4.0;
const INCOMPLETE_COST: f64 = 6.0;
const MULTIGRID_COST: f64 = 12.0;
/// Beyond this ratio of the rows' sizes, f32 loses the net residual of a good conductor in that of its single rows.
const F32_CONTRAST: f64 = 1e6;

/// Which inverse to apply, of a preconditioner `M = L U`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Inverse {
    /// `M^-1`
    Whole,
    /// `M^-H`
    Adjoint,
    /// `L^-1`
    Left,
    /// `U^-1`
    Right,
}

impl Inverse {
    fn used_by(method: Method) -> &'static [Self] {
        match method {
            Method::Los => &[Self::Left, Self::Right],
            Method::Bicg => &[Self::Whole, Self::Adjoint],
            _ => &[Self::Whole],
        }
    }

    /// Its factor for a pivot. `L` and `U` share the pivot's magnitude equally.
    #[inline]
    fn of_pivot<S: Number>(self, pivot: S) -> S {
        match self {
            Self::Whole => pivot.reciprocal(),
            Self::Adjoint => pivot.reciprocal().conjugate(),
            Self::Left => pivot.reciprocal() * S::from_f64(pivot.magnitude().sqrt()),
            Self::Right => S::from_f64(1.0 / pivot.magnitude().sqrt()),
        }
    }
}

/// The inverses that one method applies.
pub struct Inverses {
    operators: Vec<(Inverse, Arc<dyn Operator>)>,
    /// If this is false, `L` is the whole preconditioner and `U` is the identity.
    pub has_factors: bool,
    /// Memory held outside the back end.
    pub host_bytes: usize,
    /// They approximate the inverses of this times the matrix.
    pub scale: f64,
    /// The cost of the set-up, counted in iterations.
    pub setup_cost: f64,
}

impl Inverses {
    pub fn new(
        configuration: Configuration,
        backend: &mut dyn Backend,
        matrix: &Matrix,
        structure: &Structure,
        scaling: Scaling,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let method = configuration.method;
        let scale =
            if configuration.preconditioner == Preconditioner::Amg { scaling.unit_scale } else { scaling.scale };
        let inverses = match configuration.preconditioner {
            Preconditioner::Auto | Preconditioner::None => Ok(Self::of(method, JACOBI_COST, |_| Arc::new(Identity))),
            Preconditioner::Jacobi => Self::jacobi(method, backend, matrix, scaling),
            Preconditioner::Amg => Self::multigrid(method, backend, matrix, structure, scaling),
            kind @ (Preconditioner::Ilu | Preconditioner::Ic) => with_number_type!(matrix.field, S => {
                let factors = Arc::new(Factors::<S>::new(&structure.regular(matrix), structure, kind, scaling.scale, notes)?);
                let operator = |inverse: Inverse| -> Arc<dyn Operator> {
                    let factors = factors.clone();
                    Arc::new(OnHost(move |values: &mut [f64]| factors.solve(inverse, values)))
                };
                Ok(Self { host_bytes: factors.bytes(), ..Self::of(method, INCOMPLETE_COST, operator) })
            }),
        };
        inverses.map(|inverses| Self { scale, ..inverses })
    }

    /// Calls `operator` for each inverse that `method` uses.
    pub fn of(method: Method, setup_cost: f64, mut operator: impl FnMut(Inverse) -> Arc<dyn Operator>) -> Self {
        let operators = Inverse::used_by(method).iter().map(|&inverse| (inverse, operator(inverse))).collect();
        Self { operators, has_factors: true, host_bytes: 0, scale: 1.0, setup_cost }
    }

    fn multigrid(
        method: Method,
        backend: &mut dyn Backend,
        matrix: &Matrix,
        structure: &Structure,
        scaling: Scaling,
    ) -> Result<Self> {
        let real = multigrid::RealApproximation::of(matrix, structure, scaling.float)?;
        let has_high_contrast = structure.edges.is_none() && matrix.row_sizes().contrast() > F32_CONTRAST;
        let float = if real.needs_f64() || has_high_contrast { scaling.float } else { Float::F32 };
        // BiCG needs the cycle's adjoint and LOS its norm, which only a symmetric one has ready.
        let symmetric = matches!(method, Method::Bicg | Method::Los);
        let mut cycle = real.cycle(backend, structure, CycleOptions { scale: scaling.unit_scale, float, symmetric })?;
        if float != scaling.float {
            cycle = Arc::new(InF32::new(backend, cycle, matrix.rows()));
        }
        let operator = |inverse| if inverse == Inverse::Right { Arc::new(Identity) } else { cycle.clone() };
        Ok(Self { has_factors: false, ..Self::of(method, MULTIGRID_COST, operator) })
    }

    fn jacobi(method: Method, backend: &mut dyn Backend, matrix: &Matrix, scaling: Scaling) -> Result<Self> {
        let diagonal = matrix.diagonal();
        if let Some(row) = diagonal.iter().position(|&entry| entry == C64::ZERO) {
            return Err(Error::unsolved(
                Cause::NoPivot,
                format!("jacobi has no pivot in row {}: its diagonal entry is zero", row + 1),
                format!("try `solver.preconditioner = \"ilu\"` or {USE_DIRECT}"),
            ));
        }
        Ok(Self::of(method, JACOBI_COST, |inverse| {
            with_number_type!(matrix.field, S => {
                let invert = |&entry: &C64| inverse.of_pivot(S::from_complex(entry * scaling.scale));
                let entries: Vec<S> = diagonal.par_iter().with_min_len(GRAIN).map(invert).collect_vec();
                Arc::new(Diagonal(backend.upload(bytemuck::cast_slice(&entries), entries.len(), scaling.float)))
            })
        }))
    }

    pub fn get(&self, inverse: Inverse) -> &dyn Operator {
        let found = self.operators.iter().find(|(which, _)| *which == inverse);
        found.expect("each inverse that the method uses is stored").1.as_ref()
    }

    pub fn run_on_host(&self) -> bool {
        self.operators.iter().any(|(_, operator)| operator.runs_on_host())
    }
}
