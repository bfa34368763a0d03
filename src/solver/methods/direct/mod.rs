//! Direct methods. The outer correction loop gives each of them iterative refinement.

mod band;
mod dense;
mod frontal;
mod general;
mod profile;
mod thomas;
mod tree;

pub use general::SymmetricFactors;
pub use thomas::Tridiagonal;
pub use tree::Elimination;

use super::corrector::Corrector;
use super::krylov;
use super::monitor::{Monitor, Termination};
use super::operator::OnHost;
use super::remedies::{USE_DIRECT, check_memory};
use crate::error::{Cause, Error, Result};
use crate::solver::deadline::Deadline;
use crate::solver::options::Method;
use crate::solver::structure::Structure;
use crate::sparse::renumber::Envelope;
use crate::sparse::{Matrix, Number, with_number_type};
use std::sync::Arc;

/// A factorisation costs this many substitutions, and one more for so many multiplications with each entry of a factor.
const LEAST_FACTORISATION_COST: f64 = 4.0;
const MULTIPLICATIONS_PER_SUBSTITUTION: f64 = 8.0;
/// Factors that cost fewer substitutions than this are always made anew.
const WORTH_KEEPING: f64 = 7.0;

const USE_ITERATIONS: &str = "use an iterative solver, as `solver.method = \"auto\"` does";

/// Factors of a matrix.
trait Substitution: Send + Sync {
    /// Overwrites a right-hand side with the solution.
    fn substitute(&self, x: &mut [f64]);
    fn bytes(&self) -> usize;
}

/// Factors of the matrix in an envelope's order.
trait EnvelopeFactors<S>: Send + Sync {
    fn substitute(&self, x: &mut [S]);
    fn bytes(&self) -> usize;
}

struct Renumbered<S> {
    order: Vec<u32>,
    factors: Box<dyn EnvelopeFactors<S>>,
}

impl<S: Number> Substitution for Renumbered<S> {
    fn substitute(&self, values: &mut [f64]) {
        let values: &mut [S] = bytemuck::cast_slice_mut(values);
        let mut x: Vec<S> = self.order.iter().map(|&row| values[row as usize]).collect();
        self.factors.substitute(&mut x);
        self.order.iter().zip(x).for_each(|(&row, value)| values[row as usize] = value);
    }

    fn bytes(&self) -> usize {
        4 * self.order.len() + self.factors.bytes()
    }
}

struct Factored {
    factors: Arc<dyn Substitution>,
    bytes: usize,
    /// The cost of the factorisation, counted in substitutions.
    cost: f64,
    /// Once the matrix has changed, the factors precondition an iteration by this method.
    method: Method,
    iteration: Option<Box<dyn Corrector>>,
}

impl Corrector for Factored {
    fn correct(&mut self, mut residual: Vec<f64>, monitor: &mut Monitor) -> Result<(Vec<f64>, Termination)> {
        if let Some(iteration) = &mut self.iteration {
            return iteration.correct(residual, monitor);
        }
        self.factors.substitute(&mut residual);
        Ok((residual, Termination::Converged))
    }

    fn bytes(&self) -> usize {
        self.bytes + self.iteration.as_ref().map_or(0, |iteration| iteration.bytes())
    }

    fn update_matrix(&mut self, matrix: &Matrix) -> bool {
        if let Some(iteration) = &mut self.iteration {
            return iteration.update_matrix(matrix);
        }
        if self.cost >= WORTH_KEEPING {
            let factors = self.factors.clone();
            let inverse = Arc::new(OnHost(move |x: &mut [f64]| factors.substitute(x)));
            self.iteration = krylov::around(self.method, matrix, inverse).ok();
        }
        self.iteration.is_some()
    }

    fn setup_cost(&self) -> f64 {
        self.cost
    }
}

/// `elimination` keeps the analysis of the portrait from one call to the next.
pub fn prepare(
    method: Method,
    matrix: &Matrix,
    structure: &Structure,
    elimination: &mut Option<Arc<Elimination>>,
    deadline: Deadline,
) -> Result<Box<dyn Corrector>> {
    if let Some(row) = matrix.row_sizes().each.iter().position(|&size| size == 0.0) {
        let statement = format!("the matrix is singular: row {} is all zeros", row + 1);
        return Err(Error::unsolved(Cause::Singular, statement, "check that every unknown has an equation"));
    }
    let matrix = &structure.regular(matrix);
    let (factors, cost) = if method == Method::Direct {
        let tree = match elimination {
            Some(tree) => tree,
            None => elimination.insert(Arc::new(Elimination::of(matrix, structure, deadline)?)),
        };
        let cost =
            LEAST_FACTORISATION_COST + tree.multiplications() / tree.entries() / MULTIPLICATIONS_PER_SUBSTITUTION;
        (general::factorise(matrix, structure, tree, deadline)?, cost)
    } else {
        (factorise_envelope(method, matrix, structure, deadline)?, LEAST_FACTORISATION_COST)
    };
    let method = if structure.definite { Method::Cg } else { Method::Gmres };
    Ok(Box::new(Factored { bytes: factors.bytes(), factors, cost, method, iteration: None }))
}

fn factorise_envelope(
    method: Method,
    matrix: &Matrix,
    structure: &Structure,
    deadline: Deadline,
) -> Result<Arc<dyn Substitution>> {
    check_room::<u8>(matrix.bytes() as f64, "ordering the matrix")?;
    let widest = |widths: &[usize]| widths.iter().copied().max().unwrap_or(0);
    let in_profile = matches!(method, Method::ProfileLu | Method::ProfileLlt);
    let envelope = Envelope::smallest(matrix, |widths| if in_profile { widths.iter().sum() } else { widest(widths) });
    let reach = widest(&envelope.widths);
    if method == Method::Thomas && reach > 1 {
        let statement = format!(
            "`thomas` needs a tridiagonal matrix, as linear elements in 1D give, and this one reaches {reach} from the diagonal"
        );
        return Err(Error::input(statement).with_remedy("use band-lu or direct"));
    }
    with_number_type!(matrix.field, S => {
        let factors: Box<dyn EnvelopeFactors<S>> = match method {
            Method::Thomas => Box::new(Tridiagonal::new(matrix, &envelope.order)?),
            Method::BandLu => Box::new(band::BandFactors::new(matrix, &envelope, reach, deadline)?),
            Method::ProfileLu => Box::new(profile::Profile::lu(matrix, &envelope, deadline)?),
            _ => Box::new(profile::Profile::llt(matrix, &envelope, structure.hermitian, deadline)?),
        };
        Ok(Arc::new(Renumbered { order: envelope.order, factors }))
    })
}

/// Refuses a pivot that a method without pivoting cannot divide by. `row` counts from 0, in the user's order.
fn check_pivot<S: Number>(pivot: S, row: u32) -> Result<S> {
    if pivot.magnitude().is_normal() {
        return Ok(pivot);
    }
    let statement = format!("the pivot in row {} is zero: the matrix is singular or needs pivoting", row + 1);
    Err(Error::unsolved(Cause::NoPivot, statement, format!("try {USE_DIRECT}")))
}

/// Refuses factors of `entries` numbers that cannot fit.
fn check_room<S>(entries: f64, what: &str) -> Result<()> {
    check_memory(entries * size_of::<S>() as f64, what, USE_ITERATIONS)
}
