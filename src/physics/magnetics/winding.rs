//! The current density of a stranded winding in 3D.
//!
//! It starts from a field with no curl whose integral along the winding is 1. Less a gradient, that is the current of a solid
//! conductor of the winding's shape. Its direction is given an even density and is made free of divergence again. The integral
//! of such a density against the first field is the current that it carries, so it is scaled to exactly the given one.

use super::currents::{Projector, square};
use super::{Around, Circuit};
use crate::error::{Error, Result};
use crate::fem::calculus::{Vector, curl, dot, vector};
use crate::fem::{Bindings, Space};
use crate::formula::{Interval, Symbol, Unary};
use crate::mesh::{self, Mesh};
use crate::physics::laplace::gradient;
use crate::physics::{GivenFunction, GivenValues};
use crate::ragged::{NONE, Ragged};
use crate::sparse::C64;
use std::f64::consts::TAU;
use std::sync::Arc;

/// The field with no curl, on the edges. Like the next three, it is numbered by winding.
const CIRCULATION: Symbol = Symbol::function("circulation");
/// The potential whose gradient keeps that field inside the winding.
const SOLID_CORRECTION: Symbol = Symbol::function("solid correction");
/// The potential whose gradient takes the divergence out of the even density.
const EVEN_CORRECTION: Symbol = Symbol::function("even correction");
/// The size of the density for a unit current, which is the same at every node.
const DENSITY: Symbol = Symbol::function("density");

/// The share of the even density that may be divergence. At sharp corners and changes of section there is much.
const MOST_DIVERGENCE: f64 = 0.35;
/// Each end of an open winding lies within this share of the angle that the winding spans.
const MOST_END_SHARE: f64 = 1.0 / 3.0;
/// A square below this share of the circulation's is the rounding of a zero.
const ROUNDING: f64 = 1e-12;

fn solid_current(number: usize) -> Vector {
    vector(CIRCULATION.numbered(number)) - gradient(SOLID_CORRECTION.numbered(number))
}

fn direction(number: usize) -> Vector {
    let length = square(&solid_current(number)).unary(Unary::Sqrt);
    solid_current(number).map(|part| (part / &length).unary(Unary::FiniteOrZero))
}

/// For a unit current.
pub fn winding_density(number: usize) -> Vector {
    (direction(number) - gradient(EVEN_CORRECTION.numbered(number))) * DENSITY.numbered(number)
}

/// The angle about the axis from one node to another, the short way round.
fn angle_between(Around { at, axis }: Around, mesh: &Mesh, [from, to]: [u32; 2]) -> f64 {
    let first = mesh::cross(axis, if axis[0].abs() < 0.6 { [1.0, 0.0, 0.0] } else { [0.0, 1.0, 0.0] });
    let across = |node: u32| {
        let offset = mesh::difference(mesh.points[node as usize], at);
        C64::new(mesh::dot(offset, first), mesh::dot(offset, mesh::cross(axis, first)))
    };
    (across(to) * across(from).conj()).arg()
}

/// A connected part of a winding.
struct Piece {
    nodes: Vec<u32>,
    edges: Vec<u32>,
}

/// The winding's pieces, and each node's angle as it builds up along a path within its piece.
fn unwrap_angles(around: Around, space: &Space, edges: &[u32]) -> (Vec<Piece>, Vec<f64>) {
    let mesh = &space.mesh;
    let ends_of = |edge: u32| space.edge_ends[edge as usize];
    let edges_at =
        Ragged::grouped(mesh.points.len(), || edges.iter().flat_map(|&edge| ends_of(edge).map(|end| (end, edge))));
    let mut angles = vec![f64::NAN; mesh.points.len()];
    let mut pieces = Vec::new();
    for seed in edges.iter().map(|&edge| ends_of(edge)[0]) {
        if !angles[seed as usize].is_nan() {
            continue;
        }
        angles[seed as usize] = 0.0;
        let mut piece = Piece { nodes: vec![seed], edges: Vec::new() };
        let mut visited = 0;
        while let Some(&node) = piece.nodes.get(visited) {
            visited += 1;
            for &edge in edges_at.row(node as usize) {
                let [first, second] = ends_of(edge);
                let other = if first == node { second } else { first };
                if first == node {
                    piece.edges.push(edge);
                }
                if angles[other as usize].is_nan() {
                    angles[other as usize] = angles[node as usize] + angle_between(around, mesh, [node, other]);
                    piece.nodes.push(other);
                }
            }
        }
        pieces.push(piece);
    }
    (pieces, angles)
}

/// Gives each end of an open piece one angle, whatever its shape, and returns the angle between the two. `None` if the
/// piece meets a boundary far from both.
fn level_ends(piece: &Piece, walls: &[u32], angles: &mut [f64]) -> Option<f64> {
    let outlets = || piece.nodes.iter().map(|&node| node as usize).filter(|&node| walls[node] != NONE);
    let span = Interval::around(outlets().map(|node| angles[node]));
    for node in outlets() {
        let end = if angles[node] < span.middle() { span.low } else { span.high };
        if (angles[node] - end).abs() > MOST_END_SHARE * span.width() {
            return None;
        }
        angles[node] = end;
    }
    (span.width() > ROUNDING).then_some(span.width())
}

/// The coefficients of `CIRCULATION`. `None` unless each piece closes around the axis, or runs between two ends.
fn circulation(around: Around, space: &Space, edges: &[u32], walls: &[u32]) -> Option<Vec<f64>> {
    let (pieces, mut angles) = unwrap_angles(around, space, edges);
    let rise = |angles: &[f64], [from, to]: [u32; 2]| angles[to as usize] - angles[from as usize];
    let mut coefficients = vec![0.0; space.len()];
    for piece in &pieces {
        let ends = || piece.edges.iter().map(|&edge| (edge as usize, space.edge_ends[edge as usize]));
        // An edge that closes a loop misses the unwrapped angles by the loop's turns about the axis.
        let loops =
            ends().map(|(_, ends)| ((angle_between(around, &space.mesh, ends) - rise(&angles, ends)) / TAU).round());
        let turns = Interval::around(loops.map(f64::abs).filter(|&turns| turns > 0.0));
        if turns == Interval::EMPTY {
            let span = level_ends(piece, walls, &mut angles)?;
            ends().for_each(|(edge, ends)| coefficients[edge] = rise(&angles, ends) / span);
        } else if turns.width() == 0.0 {
            let span = TAU * turns.low;
            ends().for_each(|(edge, ends)| coefficients[edge] = angle_between(around, &space.mesh, ends) / span);
        } else {
            return None;
        }
    }
    Some(coefficients)
}

/// The functions that [`winding_density`] is written in. `walls` has, for each of the mesh's nodes, the connected tangent
/// boundary that it is on.
pub fn given_functions(
    number: usize,
    circuit: &Circuit,
    edge_space: &Arc<Space>,
    walls: &[u32],
    mut projector: Projector,
) -> Result<Vec<GivenFunction>> {
    let does_not_close = || {
        Error::input(format!(
            "{}: `{}` does not close around the line that `around` gives; put `at` in the coil's opening and `axis` through it, and \
             end a part of a coil on boundaries with flux = \"tangent\"",
            circuit.origin, circuit.name
        ))
    };
    let domain = projector.domain().clone();
    let mut edges: Vec<u32> =
        domain.items.iter().flat_map(|&item| edge_space.cells.row(domain.cell(item))).copied().collect();
    edges.sort_unstable();
    edges.dedup();
    let around = circuit.around.expect("a winding in 3D has an axis");
    let circulation = circulation(around, edge_space, &edges, walls).ok_or_else(does_not_close)?;

    let [field, solid, even] = [CIRCULATION, SOLID_CORRECTION, EVEN_CORRECTION].map(|symbol| symbol.numbered(number));
    projector.spaces.push((field, edge_space.clone()));
    let state = Bindings::default().with(field, &circulation);
    let solid_correction = projector.potential(&state, |_| (vector(field), Vec::new()))?;
    let state = state.with(solid, &solid_correction);
    let even_correction = projector.potential(&state, |_| (direction(number), Vec::new()))?;
    let densities = vec![
        square(&gradient(even)),
        square(&vector(field)),
        square(&solid_current(number)),
        square(&curl(field)),
        1.0.into(),
        dot(&(direction(number) - gradient(even)), &vector(field)),
    ];
    let totals = projector.integrals(&state.with(even, &even_correction), |_| densities.clone())?;
    let [divergence, given, conducted, twist, volume, current] =
        totals[..].try_into().expect("each total was asked for");
    // The field has a curl where the axis passes through the winding itself.
    let goes_around = conducted > ROUNDING * given && twist * volume < ROUNDING * given * given;
    if !goes_around || divergence > MOST_DIVERGENCE.powi(2) * volume || current <= 0.0 {
        return Err(does_not_close());
    }
    let density = vec![circuit.turns.unwrap_or(1.0) / current; domain.space.len()];
    let function = |symbol: Symbol, space: &Arc<Space>, values: Vec<f64>| GivenFunction {
        symbol,
        space: space.clone(),
        values: GivenValues::Constant(Arc::new(values)),
    };
    Ok(vec![
        function(field, edge_space, circulation),
        function(solid, &domain.space, solid_correction),
        function(even, &domain.space, even_correction),
        function(DENSITY.numbered(number), &domain.space, density),
    ])
}
