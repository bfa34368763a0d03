//! Force and torque on a body.
//!
//! Maxwell's stress on one contour is noisy. So it is integrated against the gradient of a weight that falls from 1 on the
//! body to 0 across the air around it, which averages over all the contours there.

use super::model::MU0;
use super::{Body, Magnetics};
use crate::error::{Result, refuse};
use crate::fem::calculus::{Vector, cross, dot, partial};
use crate::fem::symbols::POSITION;
use crate::fem::{ConstraintsBuilder, Coordinates, Domain, Space};
use crate::formula::{Expr, Symbol, Unary};
use crate::mesh::{self, Facet, Mesh};
use crate::physics::laplace::Laplace;
use crate::physics::{Equation, Periodic, Selector, Total};
use std::sync::Arc;

const WEIGHT: Symbol = Symbol::function("weight");
/// Any weight gives the force, and a smooth one gives it best.
const TOLERANCE: f64 = 1e-5;
/// Facets are in one plane if they miss it by less than this share of their distance.
const FLAT: f64 = 1e-6;

/// The outer facets on which the weight is zero: all but periodic ones, and the planes of symmetry that cut the body. Says
/// whether there are such planes.
fn far_facets(model: &Magnetics, body: &Body, mesh: &Mesh) -> Result<(Vec<Facet>, bool)> {
    const MOST_PLANES: usize = 64;
    let mut outer = Selector::whole_outside().facets(mesh, model.coordinates)?;
    for side in model.periodic.iter().flat_map(|periodic| &periodic.sides) {
        let periodic = side.facets(mesh, model.coordinates)?;
        outer.retain(|facet| periodic.binary_search(facet).is_err());
    }
    let (cut, mut far): (Vec<Facet>, Vec<Facet>) =
        outer.into_iter().partition(|facet| body.zones[mesh.zones[facet.cell as usize] as usize]);
    let lies_in = |(centre, normal): (mesh::Point, mesh::Point), (on, across): &(mesh::Point, mesh::Point)| {
        let offset = mesh::difference(centre, *on);
        mesh::dot(normal, *across) > 1.0 - FLAT
            && mesh::dot(offset, *across).abs() <= FLAT * mesh::dot(offset, offset).sqrt()
    };
    let mut planes = Vec::new();
    for placed in cut.iter().map(|&facet| mesh.centre_and_normal(facet)) {
        if planes.len() < MOST_PLANES && !planes.iter().any(|plane| lies_in(placed, plane)) {
            planes.push(placed);
        }
    }
    far.retain(|&facet| !planes.iter().any(|plane| lies_in(mesh.centre_and_normal(facet), plane)));
    Ok((far, !cut.is_empty()))
}

fn weight(
    model: &Magnetics,
    body: &Body,
    air: &[bool],
    equation: &Equation,
    notes: &mut Vec<String>,
) -> Result<(Arc<Space>, Vec<f64>)> {
    let space = Arc::new(equation.space().with_order(1)?);
    let mesh = &space.mesh;
    let mut constraints = ConstraintsBuilder::new(space.len());
    let mut lift = vec![0.0; space.len()];
    let cells_where = |test: &dyn Fn(usize) -> bool| {
        (0..mesh.cell_count()).filter(|&cell| test(mesh.zones[cell] as usize)).collect::<Vec<usize>>()
    };
    for &dof in cells_where(&|zone| body.zones[zone]).into_iter().flat_map(|cell| space.cells.row(cell)) {
        constraints.fix(dof);
        lift[dof as usize] = 1.0;
    }
    for cell in cells_where(&|zone| !body.zones[zone] && !air[zone]) {
        if let Some(&dof) = space.cells.row(cell).iter().find(|&&dof| lift[dof as usize] == 1.0) {
            let other =
                mesh.zone_regions[mesh.zones[cell] as usize].last().map_or("", |&region| &mesh.regions[region].name);
            refuse!(
                "{}: it touches `{other}` at {}, and its force is taken in the air around it; add that region to the body, or leave a gap",
                body.origin,
                mesh.show(space.points[dof as usize])
            );
        }
        space.cells.row(cell).iter().for_each(|&dof| constraints.fix(dof));
    }
    let (far, is_cut) = far_facets(model, body, mesh)?;
    for facet in far {
        let dofs = space.cells.row(facet.cell as usize);
        space
            .element(facet.cell as usize)
            .nodes_on(facet.vertices)
            .into_iter()
            .for_each(|node| constraints.fix(dofs[node]));
    }
    for (periodic, matching) in model.periodic.iter().zip(&equation.periodic) {
        Periodic { sign: 1.0, jump: Default::default(), ..periodic.clone() }.tie(
            0,
            matching,
            &space,
            &mut constraints,
        )?;
    }
    if is_cut {
        notes.push(format!(
            "`{}` reaches the outside of the mesh: its force is that on the part shown, and has no meaning across that boundary",
            body.name
        ));
    }
    let domain = Domain::of_zones(&space, |zone| air[zone]);
    let values = Laplace::new(domain, constraints.finish(), 2, TOLERANCE)?.extension(lift)?;
    Ok((space, values))
}

/// `flux_density` is in the vocabulary's names.
pub fn totals(
    model: &Magnetics,
    body: &Body,
    flux_density: &Vector,
    equation: &Equation,
    notes: &mut Vec<String>,
) -> Result<Vec<Total>> {
    let air: Vec<bool> =
        model.media.iter().zip(&body.zones).map(|(medium, &inside)| !inside && model.is_like_air(medium)).collect();
    if !equation.mesh().zones.iter().any(|&zone| air[zone as usize]) {
        refuse!("{}: its force is taken in the air around it, and the mesh has none; add some", body.origin);
    }
    let (space, values) = weight(model, body, &air, equation, notes)?;
    let in_mesh = |part: &dyn Fn(usize) -> Expr| {
        Vector::from_fn(|axis| if axis < model.dimension { part(axis) } else { Expr::default() })
    };
    let slope = in_mesh(&|axis| partial(&WEIGHT.into(), axis));
    let mut density = (slope.clone() * (dot(flux_density, flux_density) * 0.5)
        - flux_density.clone() * dot(flux_density, &slope))
        * (1.0 / MU0);
    let mut torque = cross(&in_mesh(&|axis| POSITION.part(axis)), &density)[2].clone();
    if model.coordinates == Coordinates::Cylindrical {
        density.0[0] = Expr::default();
        torque = Expr::default();
    }
    let stress = dot(flux_density, flux_density) * dot(&slope, &slope).unary(Unary::Sqrt) * (0.5 / MU0);
    let arm = (POSITION.part(0).power(2.0) + POSITION.part(1).power(2.0)).unary(Unary::Sqrt);
    let function = Some((WEIGHT, space, Arc::new(values)));
    let total = |path: &[&str], unit, density: Expr| Total {
        function: function.clone(),
        scale_density: if unit == "N" { stress.clone() } else { &stress * &arm },
        ..Total::average(path, unit, air.clone(), density)
    };
    let force = |axis: usize| Total {
        component: Some(axis),
        ..total(&["bodies", &body.name, "force"], "N", density[axis].clone())
    };
    Ok((0..model.dimension).map(force).chain([total(&["bodies", &body.name, "torque"], "N m", torque)]).collect())
}
