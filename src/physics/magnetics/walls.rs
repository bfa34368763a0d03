//! The potential on the boundaries.

use super::model::vector_of;
use super::{Magnetics, VectorPair, Wall};
use crate::error::{Result, refuse};
use crate::fem::Coordinates;
use crate::fem::calculus::{Vector, cross};
use crate::fem::symbols::{POSITION, Place};
use crate::formula::Expr;
use crate::mesh::shape::members;
use crate::mesh::{Facet, Mesh, Point, bounds, toward};
use crate::physics::{Periodic, Selector};
use rustc_hash::FxHashSet;

/// A field runs along a facet if its cosine with the normal is below this.
const PARALLEL: f64 = 1e-6;
/// Potentials that differ by less than this share of their size are the same.
const SAME: f64 = 1e-6;
/// Any time will show whether two formulas differ.
const ARBITRARY_TIME: f64 = 0.618;

/// What holds on one boundary entry.
pub enum Potential {
    /// The flux is normal.
    Free,
    /// In 2D it is the third component.
    Given(Box<VectorPair>),
    /// In a plane: one unknown value, with no current.
    Floating,
}

pub struct Walls {
    pub potentials: Vec<Potential>,
    /// With the jumps that an applied field gives them.
    pub periodic: Vec<Periodic>,
}

/// The potential of a uniform field, which is zero at `origin`.
fn of_uniform(model: &Magnetics, field: &VectorPair, origin: Point) -> VectorPair {
    let offset =
        Vector::from_fn(
            |axis| if axis < model.dimension { POSITION.part(axis) - origin[axis] } else { Expr::default() },
        );
    field.each_ref().map(|part| {
        let potential = match (model.dimension, model.coordinates) {
            (3, _) => cross(&vector_of(part), &offset) * 0.5,
            (_, Coordinates::Cylindrical) => {
                Vector([Expr::default(), Expr::default(), &part[1].expr * POSITION.at(0) * 0.5])
            }
            _ => cross(&vector_of(part), &offset),
        };
        potential.0.map(|component| part[0].with(component))
    })
}

fn runs_along(field: &VectorPair, normal: Point) -> bool {
    field.iter().all(|part| match part.each_ref().map(|component| component.expr.constant()) {
        [Some(x), Some(y), Some(z)] => crate::mesh::dot([x, y, z], normal).abs() <= PARALLEL * x.hypot(y).hypot(z),
        _ => part.iter().zip(normal).all(|(component, along)| component.expr.is_zero() || along.abs() <= PARALLEL),
    })
}

/// Where an applied field's potential is zero. That is where it drives no current, so it is the middle of the mesh, or of
/// the tangent boundaries across an axis, which are planes of symmetry.
fn origin(mesh: &Mesh, tangent: &[(Point, Point)]) -> Point {
    let middle = |[low, high]: [Point; 2]| toward(low, high, 0.5);
    let mut origin = middle(bounds(mesh.points.iter().copied()));
    for (axis, coordinate) in origin.iter_mut().enumerate() {
        let across = || tangent.iter().filter(|(_, normal)| normal[axis].abs() > 1.0 - PARALLEL).map(|facet| facet.0);
        if across().next().is_some() {
            *coordinate = middle(bounds(across()))[axis];
        }
    }
    origin
}

/// A pair without a jump gets the one that the applied potential has.
fn with_jump(periodic: &Periodic, potential: &VectorPair, mesh: &Mesh, coordinates: Coordinates) -> Result<Periodic> {
    let mut periodic = periodic.clone();
    if periodic.jump.iter().any(|part| !part.expr.is_zero()) {
        return Ok(periodic);
    }
    let pairs = periodic.matching(mesh, coordinates)?.pairs;
    for (jump, part) in periodic.jump.iter_mut().zip(potential) {
        let at = |facet: Facet| {
            let centre = mesh.centre_and_normal(facet).0;
            part[2].expr.replace(|variable| (variable.symbol == POSITION).then(|| centre[variable.component].into()))
        };
        let value = |expr: &Expr| Place::at([0.0; 3], ARBITRARY_TIME).evaluate(expr);
        let between = |&[first, second]: &[Facet; 2]| at(second) - at(first) * periodic.sign;
        let size = pairs.as_flattened().iter().fold(0.0, |size: f64, &facet| size.max(value(&at(facet)).abs()));
        *jump = part[2].with(between(&pairs[0]));
        if pairs.iter().any(|pair| (value(&between(pair)) - value(&jump.expr)).abs() > SAME * size) {
            refuse!(
                "{}: the applied field does not repeat as this pair does; model the whole, or change `sign`",
                periodic.origin
            );
        }
        // What is only rounding would contradict a pair that meets at a point.
        jump.expr = &jump.expr * f64::from(value(&jump.expr).abs() > SAME * size || jump.expr.constant().is_none());
    }
    Ok(periodic)
}

/// No flux crosses a tangent boundary if its potential is zero, nor if that is an applied field's that runs along it. Only
/// the second fits that field's own boundaries, so it is taken where it can be.
pub fn of(model: &Magnetics, mesh: &Mesh) -> Result<Walls> {
    let is_applied = |wall: &Wall| matches!(wall, Wall::Applied(_));
    let Some(Wall::Applied(field)) = model.walls.iter().map(|entry| &entry.wall).rfind(|wall| is_applied(wall)) else {
        let potential =
            |wall: &Wall| if let Wall::Normal = wall { Potential::Free } else { Potential::Given(Box::default()) };
        return Ok(Walls {
            potentials: model.walls.iter().map(|entry| potential(&entry.wall)).collect(),
            periodic: model.periodic.clone(),
        });
    };
    let mut facets = Selector::later_wins(model.walls.iter().map(|entry| &entry.selector), mesh, model.coordinates)?;
    for side in model.periodic.iter().flat_map(|periodic| &periodic.sides) {
        let periodic = side.facets(mesh, model.coordinates)?;
        facets.iter_mut().for_each(|own| own.retain(|facet| periodic.binary_search(facet).is_err()));
    }
    let nodes_of = |facet: &Facet| {
        members(facet.vertices).map(|corner| mesh.vertices(facet.cell as usize)[corner]).collect::<Vec<u32>>()
    };
    let mut on_applied = FxHashSet::default();
    let mut along_field = Vec::new();
    let mut is_along = Vec::new();
    for (entry, own) in model.walls.iter().zip(&facets) {
        let placed: Vec<(Point, Point)> = own.iter().map(|&facet| mesh.centre_and_normal(facet)).collect();
        is_along
            .push(matches!(entry.wall, Wall::Tangent) && placed.iter().all(|&(_, normal)| runs_along(field, normal)));
        if is_along[is_along.len() - 1] {
            along_field.extend(placed);
        } else if is_applied(&entry.wall) {
            on_applied.extend(own.iter().flat_map(nodes_of));
        }
    }
    let origin = origin(mesh, &along_field);
    let mut potentials = Vec::new();
    let applied = of_uniform(model, field, origin);
    for ((entry, own), is_along) in model.walls.iter().zip(&facets).zip(is_along) {
        potentials.push(match &entry.wall {
            Wall::Normal => Potential::Free,
            Wall::Applied(field) => Potential::Given(Box::new(of_uniform(model, field, origin))),
            Wall::Tangent if is_along => Potential::Given(Box::new(applied.clone())),
            Wall::Tangent if own.iter().flat_map(nodes_of).any(|node| on_applied.contains(&node)) => refuse!(
                "{}: the applied field crosses a neighbouring boundary that flux must run along, as it does where there is no entry; \
                 apply the field there too, or set flux = \"normal\"",
                field[0][0].origin
            ),
            Wall::Tangent if model.dimension == 2 && !model.coordinates.is_radial() => Potential::Floating,
            Wall::Tangent => Potential::Given(Box::default()),
        });
    }
    let periodic = model.periodic.iter().map(|periodic| with_jump(periodic, &applied, mesh, model.coordinates));
    Ok(Walls { potentials, periodic: periodic.collect::<Result<_>>()? })
}
