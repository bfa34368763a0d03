//! Source currents in 3D, made free of divergence on the mesh.
//!
//! Where nothing conducts, the equations have a solution only if the source has no part along any discrete gradient. That
//! part is found by Laplace's equation in the source's own cells, and taken away, so the current stays where it was put.

use super::model::vector_of;
use super::winding::{self, winding_density};
use super::{Magnetics, Medium, Source};
use crate::disjoint::DisjointSets;
use crate::error::{Result, refuse};
use crate::fem::calculus::{Vector, dot};
use crate::fem::symbols::{TEST, TIME};
use crate::fem::{Bindings, Check, ConstraintsBuilder, Domain, Form, Integrand, Space};
use crate::formula::{Expr, Symbol};
use crate::mesh::Mesh;
use crate::physics::laplace::{Laplace, gradient};
use crate::physics::{GivenFunction, GivenValues};
use crate::ragged::NONE;

use std::sync::{Arc, Mutex, PoisonError};

/// The potential whose gradient is taken from the given densities. Numbered by part.
const DIVERGENCE: Symbol = Symbol::function("divergence");
/// The share of a given density that may be taken away.
const MOST_DIVERGENCE: f64 = 0.1;
/// What is left of the divergence bounds the residual that the field's own solve can reach.
const TOLERANCE: f64 = 1e-13;
/// The degree of the rule for every load, which must be the same here and in the equation.
pub fn load_degree(mesh: &Mesh) -> usize {
    if mesh.order == 1 && mesh.shapes.iter().all(|shape| shape.is_simplex()) { 2 } else { 3 }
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
pub struct Projector {
    laplace: Laplace,
    /// Of the functions that are not in its own space.
    pub spaces: Vec<(Symbol, Arc<Space>)>,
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
        for dof in (0..space.len() as u32).filter(is_outlet) {
            let first = *first_on_wall.entry(walls[dof as usize]).or_insert(dof);
            constraints.tie(dof, first, 1.0, None);
            pieces.join(dof, first);
        }
        (0..space.len() as u32).filter(|&dof| pieces.root(dof) == dof).for_each(|dof| constraints.fix(dof));
        let laplace = Laplace::new(domain, constraints.finish(), load_degree(&space.mesh), TOLERANCE)?;
        Ok(Self { laplace, spaces: Vec::new() })
    }

    pub fn domain(&self) -> &Arc<Domain> {
        &self.laplace.assembler.domain
    }

    fn integrand(&self, form_in: impl Fn(usize) -> Form + Sync) -> Integrand {
        let domain = self.domain();
        let rule = Form::by_gauss(load_degree(domain.mesh())).rule;
        let spaces = &self.spaces;
        Integrand::new(domain, |_, patch| Some(Form { rule, spaces: spaces.clone(), ..form_in(patch.zone) }))
    }

    /// The potential whose gradient is a vector's part that does not close.
    pub fn potential(
        &mut self,
        state: &Bindings,
        vector_in: impl Fn(usize) -> (Vector, Vec<Check>) + Sync,
    ) -> Result<Vec<f64>> {
        let load = self.integrand(|zone| {
            let (vector, checks) = vector_in(zone);
            Form { vectors: vec![dot(&vector, &gradient(TEST))], checks, ..Form::default() }
        });
        self.laplace.solve(&load, state)
    }

    pub fn integrals(&self, state: &Bindings, totals_in: impl Fn(usize) -> Vec<Expr> + Sync) -> Result<Vec<f64>> {
        self.integrand(|zone| Form { totals: totals_in(zone), ..Form::default() }).totals(state)
    }
}

pub fn square(vector: &Vector) -> Expr {
    dot(vector, vector)
}

fn divergence_potential(model: &Magnetics, projector: &mut Projector, part: usize, time: f64) -> Result<Vec<f64>> {
    let given = |zone: usize| {
        if let Source::Density(density) = &model.media[zone].source { density[part].to_vec() } else { Vec::new() }
    };
    let checked = |zone: usize| given(zone).into_iter().map(|value| Check { value, when_negative: None }).collect();
    let potential =
        projector.potential(&Bindings::at(time), |zone| (density_of(&model.media[zone], part), checked(zone)))?;
    // Zone by zone, so that a strong coil does not hide a weak one that is open.
    let squares = projector.integrals(&Bindings::at(time).with(DIVERGENCE, &potential), |zone| {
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

/// For each of the mesh's nodes, the connected tangent boundary that it is on, or `NONE`.
fn connected_walls(edges: &Space, fixed_edges: impl Iterator<Item = usize>) -> Vec<u32> {
    let count = edges.mesh.points.len();
    let mut joined = DisjointSets::new(count);
    let mut on_wall = vec![false; count];
    for [from, to] in fixed_edges.map(|dof| edges.edge_ends[dof]) {
        joined.join(from, to);
        on_wall[from as usize] = true;
        on_wall[to as usize] = true;
    }
    (0..).zip(on_wall).map(|(node, on_wall)| if on_wall { joined.root(node) } else { NONE }).collect()
}

/// The potential of one part of the given densities, which is found anew at each time if they change.
fn divergence_values(model: &Arc<Magnetics>, mut projector: Projector, part: usize) -> Result<GivenValues> {
    let changes = |medium: &Medium| density_of(medium, part).0.iter().any(|component| component.uses(TIME));
    if !model.media.iter().any(changes) {
        return Ok(GivenValues::Constant(Arc::new(divergence_potential(model, &mut projector, part, 0.0)?)));
    }
    let model = model.clone();
    let projector = Mutex::new(projector);
    Ok(GivenValues::InTime(Arc::new(move |time| {
        divergence_potential(&model, &mut projector.lock().unwrap_or_else(PoisonError::into_inner), part, time)
    })))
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
    let walls_of_nodes = connected_walls(edges, fixed_edges);
    let mut walls = vec![NONE; space.len()];
    for (dofs, nodes) in space.cells.rows().zip(edges.mesh.cells.rows()) {
        dofs.iter().zip(nodes).for_each(|(&dof, &node)| walls[dof as usize] = walls_of_nodes[node as usize]);
    }
    for part in (0..2).filter(|&part| has_densities(model, part)) {
        let projector = Projector::new(&space, &walls, |zone| matches!(model.media[zone].source, Source::Density(_)))?;
        let values = divergence_values(model, projector, part)?;
        functions.push(GivenFunction { symbol: DIVERGENCE.numbered(part), space: space.clone(), values });
    }
    for (number, circuit) in model.circuits.iter().enumerate() {
        let is_own = |zone: usize| matches!(model.media[zone].source, Source::Circuit(own) if own == number);
        let projector = Projector::new(&space, &walls, is_own)?;
        functions.extend(winding::given_functions(number, circuit, edges, &walls_of_nodes, projector)?);
    }
    Ok(functions)
}
