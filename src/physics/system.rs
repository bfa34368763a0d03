//! An assembled system, with what a solver may know of it.

use super::Equation;
use crate::fem::{Assembled, Basis, transfer};
use crate::mesh::{Point, difference};
use crate::solver::{EdgeSpace, Structure};
use crate::sparse::{Matrix, NumberKind};
use std::borrow::Cow;
use std::sync::Arc;

/// `A x = b` over the unknowns.
#[derive(Clone)]
pub struct System {
    pub matrix: Matrix,
    pub structure: Structure,
    pub rhs: Vec<f64>,
}

impl Equation {
    /// What holds for all of its matrices.
    pub fn structure(&self) -> Structure {
        let space = self.space();
        let constraints = self.constraints();
        let edges = (space.basis == Basis::Edge).then(|| {
            let [gradient, components @ ..] = space.nodal_maps(constraints);
            let graph = space.edge_graph(constraints);
            Arc::new(EdgeSpace {
                gradient,
                components,
                ends: graph.ends,
                nodes: graph.nodes,
                walls: graph.walls,
                has_conduction_apart: !self.nonlinear,
            })
        });
        // A nonlinear iteration judges its own residual, and on edges the error along a gradient is of no account.
        let one_unit = !self.nonlinear && edges.is_none();
        let constant = one_unit.then(|| Arc::new(constraints.restrict(&space.constant(1.0))));
        // A global unknown has no place of its own, and any will do.
        let mut points = Cow::from(&space.points[..]);
        if !space.globals.is_empty() {
            points.to_mut().resize(space.len(), space.points[0]);
        }
        Structure {
            transfers: transfer::from_linear(space, constraints).into_iter().collect(),
            one_unit,
            constant,
            edges,
            ..Structure::at_points(self.mesh().dimension, &constraints.restrict(&points))
        }
    }
}

impl Structure {
    /// Of unknowns that lie at these points.
    pub fn at_points(dimension: usize, points: &[Point]) -> Self {
        let offset = |&point| difference(point, points[0]).map(|part| part as f32);
        Self {
            dimension: Some(dimension),
            positions: Some(Arc::new(points.iter().map(offset).collect())),
            ..Self::default()
        }
    }
}

impl System {
    /// `common` is the equation's [`Equation::structure`].
    pub fn new(assembled: Assembled, common: &Structure) -> Self {
        let symmetric = assembled.symmetric;
        let matrix = assembled.matrix.expect("the integrand has a matrix");
        let hermitian = symmetric && matrix.field == NumberKind::Real;
        let definite = hermitian && !assembled.negative_reaction;
        Self {
            matrix,
            structure: Structure { symmetric, hermitian, definite, ..common.clone() },
            rhs: assembled.vectors,
        }
    }
}
