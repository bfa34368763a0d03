//! Source currents in 3D, made free of divergence on the mesh.
//!
//! Where nothing conducts, the equations have a solution only if the source has no part along any discrete gradient. That
//! part is found by Laplace's equation in the source's own cells, and taken away, so the current stays where it was put.

use super::model::vector_of;
use super::{Around, Circuit, Magnetics, Medium, Source};
use crate::disjoint::DisjointSets;
use crate::error::{Error, Result, refuse};
use crate::fem::calculus::{Vector, curl, dot, vector};
use crate::fem::symbols::{TEST, TIME};
use crate::fem::{Check, ConstraintsBuilder, Domain, Form, Integrand, Space, State};
use crate::formula::{Expr, Symbol, Unary};
use crate::mesh::{self, Mesh};
use crate::physics::laplace::{Laplace, gradient};
use crate::physics::{GivenFunction, GivenValues};
use crate::ragged::NONE;
use crate::sparse::C64;
use std::f64::consts::TAU;
use std::sync::{Arc, Mutex, PoisonError};

/// The potential whose gradient is taken from the given densities. Numbered by part.
const DIVERGENCE: Symbol = Symbol::function("divergence");
/// Numbered by winding: the rise along each edge of the angle about its axis, what bends that into the winding's shape,
/// what then evens out the density, and that density's size, which is the same at every node.
const ANGLE: Symbol = Symbol::function("angle");
const BEND: Symbol = Symbol::function("bend");
const EVENING: Symbol = Symbol::function("evening");
const SIZE: Symbol = Symbol::function("size");

/// The share of a given density that may be taken away.
const MOST_DIVERGENCE: f64 = 0.1;
/// The same for a winding's even density, which at sharp corners and changes of section is far from closing.
const MOST_UNEVENNESS: f64 = 0.35;
/// What is left of the divergence bounds the residual that the field's own solve can reach.
const TOLERANCE: f64 = 1e-13;
/// A winding that ends on planes of symmetry leaves at least this angle empty.
const LEAST_GAP: f64 = 0.5;
/// Each end of such a winding lies within this share of the angle that it spans.
const MOST_END_SHARE: f64 = 1.0 / 3.0;

/// The degree of the rule for every load, which must be the same here and in the equation.
pub fn load_degree(mesh: &Mesh) -> usize {
    if mesh.order == 1 && mesh.shapes.iter().all(|shape| shape.is_simplex()) { 2 } else { 3 }
}

/// A point across a winding's axis.
fn across_axis(Around { at, axis }: Around, point: mesh::Point) -> C64 {
    let first = mesh::cross(axis, if axis[0].abs() < 0.6 { [1.0, 0.0, 0.0] } else { [0.0, 1.0, 0.0] });
    let [x, y] = [first, mesh::cross(axis, first)].map(|along| mesh::dot(mesh::difference(point, at), along));
    C64::new(x, y)
}

/// The current of a solid ring of the winding's shape. On the edges the angle has no curl, so this does not depend on
/// where in the opening the axis lies.
fn ring_current(number: usize) -> Vector {
    vector(ANGLE.numbered(number)) - gradient(BEND.numbered(number))
}

fn direction(number: usize) -> Vector {
    let length = square(&ring_current(number)).unary(Unary::Sqrt);
    ring_current(number).map(|part| (part / &length).unary(Unary::FiniteOrZero))
}

/// For a unit current.
pub fn winding_density(number: usize) -> Vector {
    (direction(number) - gradient(EVENING.numbered(number))) * SIZE.numbered(number)
}

/// One part of a medium's source, in terms of the functions that [`given_functions`] gives.
pub fn source_density(model: &Magnetics, medium: &Medium, part: usize) -> Vector {
    match &medium.source {
        Source::Density(density) if has_densities(model, part) => {
            vector_of(&density[part]) - gradient(DIVERGENCE.numbered(part))
        }
        Source::Circuit(number) => winding_density(*number) * &model.circuits[*number].current[part].expr,
        _ => Vector::default(),
    }
}

fn density_of(medium: &Medium, part: usize) -> Vector {
    if let Source::Density(density) = &medium.source { vector_of(&density[part]) } else { Vector::default() }
}

fn has_densities(model: &Magnetics, part: usize) -> bool {
    model.media.iter().any(|medium| !density_of(medium, part).is_zero())
}

/// Takes the divergence out of vectors on some zones.
struct Projector {
    laplace: Laplace,
    /// Their vertices' functions on boundaries through which current may leave.
    outlets: Vec<u32>,
    /// Of the functions that are not in its own space.
    spaces: Vec<(Symbol, Arc<Space>)>,
}

impl Projector {
    /// `walls` has for each vertex's function the connected tangent boundary that it is on, or `NONE`. Current may leave
    /// through such a boundary, if it returns through the same one.
    fn new(space: &Arc<Space>, walls: &[u32], wanted: impl Fn(usize) -> bool) -> Result<Self> {
        let domain = Domain::of_zones(space, wanted);
        let mut constraints = ConstraintsBuilder::new(space.len());
        let mut pieces = DisjointSets::new(space.len());
        let mut is_inside = vec![false; space.len()];
        for dofs in domain.items.iter().map(|&item| domain.dofs_of(item)) {
            for &dof in dofs {
                pieces.join(dofs[0], dof);
                is_inside[dof as usize] = true;
            }
        }
        let mut first_on_wall = rustc_hash::FxHashMap::default();
        let is_outlet = |&dof: &u32| is_inside[dof as usize] && walls[dof as usize] != NONE;
        let outlets: Vec<u32> = (0..space.len() as u32).filter(is_outlet).collect();
        for &dof in &outlets {
            let first = *first_on_wall.entry(walls[dof as usize]).or_insert(dof);
            constraints.tie(dof, first, 1.0, None);
            pieces.join(dof, first);
        }
        (0..space.len() as u32).filter(|&dof| pieces.root(dof) == dof).for_each(|dof| constraints.fix(dof));
        let laplace = Laplace::new(domain, constraints.finish(), load_degree(&space.mesh), TOLERANCE)?;
        Ok(Self { laplace, outlets, spaces: Vec::new() })
    }

    fn integrand(&self, form_in: impl Fn(usize) -> Form + Sync) -> Integrand {
        let domain = &self.laplace.assembler.domain;
        let rule = Form::by_gauss(load_degree(domain.mesh())).rule;
        let spaces = &self.spaces;
        Integrand::new(domain, |_, patch| Some(Form { rule, spaces: spaces.clone(), ..form_in(patch.zone) }))
    }

    /// The potential whose gradient is a vector's part that does not close.
    fn potential(
        &mut self,
        state: &State,
        vector_in: impl Fn(usize) -> (Vector, Vec<Check>) + Sync,
    ) -> Result<Vec<f64>> {
        let load = self.integrand(|zone| {
            let (vector, checks) = vector_in(zone);
            Form { vectors: vec![dot(&vector, &gradient(TEST))], checks, ..Form::default() }
        });
        self.laplace.solve(&load, state)
    }

    fn integrals(&self, state: &State, totals_in: impl Fn(usize) -> Vec<Expr> + Sync) -> Result<Vec<f64>> {
        self.integrand(|zone| Form { totals: totals_in(zone), ..Form::default() }).totals(state)
    }
}

fn square(vector: &Vector) -> Expr {
    dot(vector, vector)
}

fn divergence_potential(model: &Magnetics, projector: &mut Projector, part: usize, time: f64) -> Result<Vec<f64>> {
    let given = |zone: usize| {
        if let Source::Density(density) = &model.media[zone].source { density[part].to_vec() } else { Vec::new() }
    };
    let checked = |zone: usize| given(zone).into_iter().map(|value| Check { value, when_negative: None }).collect();
    let potential =
        projector.potential(&State::at(time), |zone| (density_of(&model.media[zone], part), checked(zone)))?;
    // Zone by zone, so that a strong coil does not hide a weak one that is open.
    let squares = projector.integrals(&State::at(time).with(DIVERGENCE, &potential), |zone| {
        let own = [square(&gradient(DIVERGENCE)), square(&density_of(&model.media[zone], part))];
        (0..model.media.len()).flat_map(|other| if other == zone { own.clone() } else { Default::default() }).collect()
    })?;
    let shares = squares.chunks(2).map(|own| if own[1] > 0.0 { (own[0] / own[1]).sqrt() } else { 0.0 });
    if let Some((zone, share)) =
        shares.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).filter(|worst| worst.1 > MOST_DIVERGENCE)
    {
        refuse!(
            "{}: this current does not close, and {:.0}% of it is divergence; lead it around a loop, or out through boundaries \
             with flux = \"tangent\", or for a coil give `current`, `turns` and `around`",
            given(zone)[0].origin,
            100.0 * share.min(1.0)
        );
    }
    Ok(potential)
}

/// The angle that a winding spans about its axis, which is less than a turn where boundaries cut it.
struct Span {
    angle: f64,
    /// For each of the mesh's nodes, what to add to its angle so that each end has one angle, whatever its shape. Every
    /// tube of current then crosses the whole span.
    levelling: Vec<f64>,
}

impl Span {
    /// `None` if the winding meets a boundary far from both ends of its span.
    fn of(Projector { laplace, outlets, .. }: &Projector, around: Around) -> Option<Self> {
        let domain = &laplace.assembler.domain;
        let angle_of = |dof: u32| across_axis(around, domain.space.points[dof as usize]).arg();
        let items = if outlets.is_empty() { &[] } else { &domain.items[..] };
        let mut angles: Vec<f64> =
            items.iter().flat_map(|&item| domain.dofs_of(item)).map(|&dof| angle_of(dof)).collect();
        angles.sort_by(f64::total_cmp);
        angles.extend(angles.first().map(|first| first + TAU));
        let mut levelling = vec![0.0; domain.mesh().points.len()];
        let gaps = angles.windows(2).map(|pair| (pair[1] - pair[0], pair[1]));
        let Some((gap, start)) = gaps.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|widest| widest.0 > LEAST_GAP) else {
            return Some(Self { angle: TAU, levelling });
        };
        let angle = TAU - gap;
        for &item in items {
            let vertices = domain.dofs_of(item).iter().zip(domain.mesh().vertices(domain.cell(item)));
            for (&dof, &node) in vertices.filter(|(dof, _)| outlets.binary_search(dof).is_ok()) {
                // From the middle of the gap, so that rounding cannot carry an end around.
                let own = (angle_of(dof) - start + 0.5 * gap).rem_euclid(TAU) - 0.5 * gap;
                let to_end = if own < 0.5 * angle { -own } else { angle - own };
                levelling[node as usize] = Some(to_end).filter(|turn| turn.abs() <= MOST_END_SHARE * angle)?;
            }
        }
        Some(Self { angle, levelling })
    }
}

/// The values of `ANGLE`, `BEND`, `EVENING` and `SIZE`.
fn winding(number: usize, circuit: &Circuit, edges: &Arc<Space>, mut projector: Projector) -> Result<[Vec<f64>; 4]> {
    /// Of the squared angle's gradient: what is left of it on a coil that does not go around, and its curl's share where
    /// the axis misses the coil.
    const ROUNDING: f64 = 1e-12;
    let around = circuit.around.expect("a winding in 3D has an axis");
    let angle = ANGLE.numbered(number);
    let does_not_close = || {
        Error::input(format!(
            "{}: `{}` does not close around the line that `around` gives; put `at` in the coil's opening and `axis` through it, and \
             end a part of a coil on boundaries with flux = \"tangent\"",
            circuit.origin, circuit.name
        ))
    };
    let span = Span::of(&projector, around).ok_or_else(does_not_close)?;
    let rise = |ends: &[u32; 2]| {
        let [from, to] = ends.map(|end| across_axis(around, edges.mesh.points[end as usize]));
        (to * from.conj()).arg() + span.levelling[ends[1] as usize] - span.levelling[ends[0] as usize]
    };
    let rises: Vec<f64> = edges.edge_ends.iter().map(rise).collect();
    projector.spaces.push((angle, edges.clone()));
    let state = State::default().with(angle, &rises);
    let bend = projector.potential(&state, |_| (vector(angle), Vec::new()))?;
    let state = state.with(BEND.numbered(number), &bend);
    let evening = projector.potential(&state, |_| (direction(number), Vec::new()))?;
    let crossing = dot(&(direction(number) - gradient(EVENING)), &vector(angle));
    let squares = [gradient(EVENING), vector(angle), ring_current(number), curl(angle)].map(|own| square(&own));
    let totals = projector
        .integrals(&state.with(EVENING, &evening), |_| [&squares[..], &[1.0.into(), crossing.clone()]].concat())?;
    let [removed, given, ring, twist, volume, crossing] = totals[..].try_into().expect("each total was asked for");
    // Each tube of current crosses the whole angle once.
    let current = crossing / span.angle;
    let goes_around = ring > ROUNDING * given && twist * volume < ROUNDING * given * given;
    if !goes_around || removed > MOST_UNEVENNESS.powi(2) * volume || current <= 0.0 {
        return Err(does_not_close());
    }
    let size = vec![circuit.turns.unwrap_or(1.0) / current; bend.len()];
    Ok([rises, bend, evening, size])
}

/// The functions that [`source_density`] is written in. `fixed_edges` are those on which the potential is given.
pub fn given_functions(
    model: &Arc<Magnetics>,
    edges: &Arc<Space>,
    fixed_edges: impl Iterator<Item = usize>,
) -> Result<Vec<GivenFunction>> {
    let mut functions = Vec::new();
    if model.media.iter().all(|medium| matches!(medium.source, Source::None)) {
        return Ok(functions);
    }
    let space = Arc::new(edges.with_order(1)?);
    let mesh = &edges.mesh;
    let mut joined = DisjointSets::new(mesh.points.len());
    let mut on_wall = vec![false; mesh.points.len()];
    for [from, to] in fixed_edges.map(|dof| edges.edge_ends[dof]) {
        joined.join(from, to);
        on_wall[from as usize] = true;
        on_wall[to as usize] = true;
    }
    let mut walls = vec![NONE; space.len()];
    for (dofs, nodes) in space.cells.rows().zip(mesh.cells.rows()) {
        dofs.iter()
            .zip(nodes)
            .filter(|pair| on_wall[*pair.1 as usize])
            .for_each(|(&dof, &node)| walls[dof as usize] = joined.root(node));
    }
    let mut add = |symbol: Symbol, values: GivenValues| {
        functions.push(GivenFunction {
            symbol,
            space: if symbol.numbered(0) == ANGLE { edges } else { &space }.clone(),
            values,
        });
    };
    for part in (0..2).filter(|&part| has_densities(model, part)) {
        let mut projector =
            Projector::new(&space, &walls, |zone| matches!(model.media[zone].source, Source::Density(_)))?;
        let values = if model
            .media
            .iter()
            .any(|medium| density_of(medium, part).0.iter().any(|component| component.uses(TIME)))
        {
            let model = model.clone();
            let projector = Mutex::new(projector);
            GivenValues::InTime(Box::new(move |time| {
                divergence_potential(&model, &mut projector.lock().unwrap_or_else(PoisonError::into_inner), part, time)
            }))
        } else {
            GivenValues::Constant(Arc::new(divergence_potential(model, &mut projector, part, 0.0)?))
        };
        add(DIVERGENCE.numbered(part), values);
    }
    for (number, circuit) in model.circuits.iter().enumerate() {
        let projector = Projector::new(
            &space,
            &walls,
            |zone| matches!(model.media[zone].source, Source::Circuit(own) if own == number),
        )?;
        for (symbol, values) in
            [ANGLE, BEND, EVENING, SIZE].into_iter().zip(winding(number, circuit, edges, projector)?)
        {
            add(symbol.numbered(number), GivenValues::Constant(Arc::new(values)));
        }
    }
    Ok(functions)
}
