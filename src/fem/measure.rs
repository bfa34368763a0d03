//! Integrals, norms and errors of a discrete solution.

use super::calculus::{dot, partial};
use super::symbols::Place;
use super::{
    Bindings, Check, Coordinates, Domain, Form, Integrand, Item, Local, Patch, Quadrature, Space, gauss_degree,
    quadrature,
};
use crate::error::Result;
use crate::formula::{Coefficient, Expr, Interval, Symbol};
use crate::mesh::{Mesh, Point, Shape, lagrange};
use crate::parallel::Spread;
use crate::ragged::ranges;
use crate::sparse::{largest, relative_difference};
use rayon::prelude::*;
use serde::Serialize;
use std::sync::Arc;

/// Norms of the solution, in the volume element of its coordinates.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Norms {
    /// The root of the integral of `u^2`.
    pub l2: f64,
    /// The root of the integral of `u^2 + |grad u|^2`.
    pub h1: f64,
}

/// The difference from the exact solution.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Errors {
    /// Its L2 norm.
    pub l2: f64,
    /// Its full H1 norm.
    pub h1: f64,
    /// Its largest magnitude at a node.
    pub max: f64,
    /// Its Euclidean norm at the nodes, over the exact solution's.
    pub nodal: f64,
}

/// The mesh's length, area or volume, in the volume element of its coordinates.
pub fn measure_of_mesh(mesh: &Mesh, coordinates: Coordinates) -> f64 {
    let rules = Shape::ALL.map(|shape| {
        let degree = if shape.is_simplex() && mesh.order == 1 && !coordinates.is_radial() { 0 } else { 3 * mesh.order };
        let sample = |(point, weight): (Point, f64)| (lagrange(shape, mesh.order).evaluate(point), weight);
        quadrature::on_cell(shape, degree).into_iter().map(sample).collect::<Vec<_>>()
    });
    let in_block = |cells: std::ops::Range<usize>| {
        let samples = cells.flat_map(|cell| {
            rules[mesh.shapes[cell] as usize]
                .iter()
                .map(move |(jets, weight)| (mesh.frame_from(cell, jets.iter().copied()), *weight))
        });
        let (points, weights): (Vec<Point>, Vec<f64>) =
            samples.map(|(frame, weight)| (frame.position, weight * frame.determinant().abs())).unzip();
        let volumes = coordinates
            .volume()
            .evaluate(points.len(), |index, variable| Place::at(points[index], 0.0).value_of(variable));
        volumes.iter().zip(weights).map(|(volume, weight)| volume * weight).sum::<f64>()
    };
    ranges(mesh.cell_count(), usize::MAX, 1024).into_par_iter().map(in_block).collect_vec().iter().sum()
}

/// Over a domain's cells: the integral of each part of a function less `exact`, and the norms of that difference.
pub fn integral_and_norms(
    domain: &Arc<Domain>,
    coordinates: Coordinates,
    parts: &[Vec<f64>],
    time: f64,
    exact_in_zone: impl Fn(usize) -> Option<[Coefficient; 2]> + Sync,
) -> Result<(Vec<f64>, Norms)> {
    const PARTS: [Symbol; 2] = [Symbol::function("first part"), Symbol::function("second part")];
    let mesh = domain.mesh();
    // Squares are taken of values near 1, so that they neither overflow nor vanish.
    let size = parts.iter().map(|part| largest(part)).fold(0.0, f64::max);
    let unit = if size.is_normal() && !(1e-60..1e60).contains(&size) { size } else { 1.0 };
    let form = |_, patch: &Patch| {
        let exact = exact_in_zone(patch.zone);
        let mut totals = vec![Expr::default(); 2];
        let mut checks = Vec::new();
        for (symbol, exact) in PARTS.into_iter().zip(exact.clone().unwrap_or_default()).take(parts.len()) {
            let difference = (Expr::from(symbol) - &exact.expr) / unit;
            let gradient = coordinates.grad(mesh.dimension, &difference);
            totals[0] = &totals[0] + difference.power(2.0);
            totals[1] = &totals[1] + dot(&gradient, &gradient);
            totals.push(difference);
            let checked = (0..mesh.dimension).map(|axis| partial(&exact.expr, axis));
            let checked = [exact.expr.clone()].into_iter().chain(checked);
            checks.extend(checked.map(|expr| Check { value: exact.with(expr), when_negative: None }));
        }
        let totals = totals.into_iter().map(|total| total * coordinates.volume()).collect();
        let extra = if exact.is_some() { 4 } else { 2 * usize::from(coordinates.is_radial()) };
        patch.is_cell().then(|| Form { totals, checks, ..Form::by_gauss(gauss_degree(mesh, patch.element) + extra) })
    };
    let totals = Integrand::new(domain, form).totals(&Bindings::at(time).with_parts(PARTS, parts))?;
    let norms = Norms { l2: unit * totals[0].sqrt(), h1: unit * (totals[0] + totals[1]).sqrt() };
    Ok((totals[2..].iter().map(|total| unit * total).collect(), norms))
}

/// The lowest and highest value of a formula on each patch that has one, at the points of a rule.
pub fn extremes(
    domain: &Arc<Domain>,
    state: &Bindings,
    formula: impl Fn(usize, &Patch) -> Option<(Expr, Quadrature)> + Sync,
) -> Result<Interval> {
    let form = |number: usize, patch: &Patch| {
        formula(number, patch).map(|(expr, rule)| Form { values: vec![expr], rule, ..Form::default() })
    };
    let widen = |range: &mut Interval, _: Item, local: &Local| {
        *range = range.joined(Interval::around(local.values.iter().copied()));
    };
    let blocks = Integrand::new(domain, form).fold(state, &domain.items, || Interval::EMPTY, widen)?;
    Ok(blocks.into_iter().fold(Interval::EMPTY, Interval::joined))
}

impl Errors {
    /// From the norms of the difference between two functions, and their coefficients.
    pub(crate) fn new(space: &Space, Norms { l2, h1 }: Norms, parts: &[Vec<f64>], reference: &[Vec<f64>]) -> Self {
        // An exact solution such as sin(r)/r has no value at some nodes.
        let mut nodes = space.nodes();
        nodes.retain(|&node| reference.iter().all(|part| part[node as usize].is_finite()));
        let [got, expected] = [parts, reference].map(|parts| {
            nodes.iter().flat_map(|&node| parts.iter().map(move |part| part[node as usize])).collect::<Vec<f64>>()
        });
        let at_node = |(got, expected): (&[f64], &[f64])| {
            got.iter().zip(expected).fold(0.0, |size: f64, (got, expected)| size.hypot(got - expected))
        };
        let max = got.chunks(parts.len()).zip(expected.chunks(parts.len())).map(at_node).fold(0.0, f64::max);
        Errors { l2, h1, max, nodal: relative_difference(&got, &expected) }
    }
}
