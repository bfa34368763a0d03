//! The potential on the boundaries.

use super::model::vector_of;
use super::{Magnetics, VectorPair, Wall};
use crate::error::{Result, refuse};
use crate::fem::calculus::{Vector, cross, dot};
use crate::fem::symbols::POSITION;
use crate::fem::{Check, Coordinates};
use crate::formula::{Coefficient, Expr, Interval, Unary};
use crate::mesh::shape::members;
use crate::mesh::{self, Facet, Mesh, Point, bounds, toward};
use crate::physics::{Periodic, Selector};
use rustc_hash::FxHashSet;

/// A field runs along a facet if its cosine with the normal is below this.
const PARALLEL: f64 = 1e-6;
/// Potentials that differ by less than this share of their size are the same.
const SAME: f64 = 1e-6;
/// Tangent boundaries with more directions than this are curved, and only those across an axis are planes of symmetry.
const MOST_DIRECTIONS: usize = 3;
/// Rounds of projection onto the planes of symmetry, which bring a point to where they meet.
const PROJECTIONS: usize = 1000;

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

/// The choice among the potentials of a uniform field. It decides the electric field, which must have no part along a
/// tangent plane of symmetry.
struct Gauge {
    /// Where the potential is zero.
    origin: Point,
    /// The normal of two parallel tangent planes, if the body lies between such. The potential then points along it.
    slab: Option<Point>,
}

/// Parallel tangent boundaries.
struct Planes {
    normal: Point,
    /// Their distances from the origin of the coordinates.
    offsets: Interval,
}

impl Gauge {
    /// `tangent` holds the centres and normals of the tangent facets that the field runs along.
    fn new(mesh: &Mesh, tangent: &[(Point, Point)]) -> Self {
        let mut planes = Self::planes(tangent.iter().copied());
        if planes.len() > MOST_DIRECTIONS {
            let is_across_axis = |(_, normal): &(Point, Point)| normal.iter().any(|part| part.abs() > 1.0 - PARALLEL);
            planes = Self::planes(tangent.iter().copied().filter(is_across_axis));
        }
        let [low, high] = bounds(mesh.points.iter().copied());
        let mut origin = toward(low, high, 0.5);
        for Planes { normal, offsets } in planes.iter().cycle().take(PROJECTIONS) {
            let distance = offsets.middle() - mesh::dot(origin, *normal);
            origin = std::array::from_fn(|axis| origin[axis] + distance * normal[axis]);
        }
        let least_gap = SAME * mesh::matching::distance(low, high);
        let slabs: Vec<Point> =
            planes.iter().filter(|planes| planes.offsets.width() > least_gap).map(|planes| planes.normal).collect();
        Self { origin, slab: if let [only] = slabs[..] { Some(only) } else { None } }
    }

    /// The facets by direction. It gives up once there are too many directions.
    fn planes(facets: impl Iterator<Item = (Point, Point)>) -> Vec<Planes> {
        let mut planes: Vec<Planes> = Vec::new();
        for (centre, normal) in facets {
            match planes.iter_mut().find(|known| mesh::dot(known.normal, normal).abs() > 1.0 - PARALLEL) {
                Some(known) => known.offsets = known.offsets.joined(Interval::at(mesh::dot(centre, known.normal))),
                None => planes.push(Planes { normal, offsets: Interval::at(mesh::dot(centre, normal)) }),
            }
            if planes.len() > MOST_DIRECTIONS {
                break;
            }
        }
        planes
    }

    /// The potential of a uniform field.
    fn potential(&self, model: &Magnetics, field: &VectorPair) -> VectorPair {
        let offset = Vector::from_fn(|axis| match axis < model.dimension {
            true => POSITION.part(axis) - self.origin[axis],
            false => Expr::default(),
        });
        field.each_ref().map(|part| {
            let turning = cross(&vector_of(part), &offset);
            let potential = match (model.dimension, model.coordinates, self.slab) {
                (3, _, Some(normal)) if runs_along(field, normal) => {
                    let normal = Vector(normal.map(Expr::from));
                    normal.clone() * dot(&normal, &turning)
                }
                (3, ..) => turning * 0.5,
                (_, Coordinates::Cylindrical, _) => {
                    Vector([Expr::default(), Expr::default(), &part[1].expr * POSITION.at(0) * 0.5])
                }
                _ => turning,
            };
            potential.0.map(|component| part[0].with(component))
        })
    }
}

fn runs_along(field: &VectorPair, normal: Point) -> bool {
    field.iter().all(|part| match part.each_ref().map(|component| component.expr.constant()) {
        [Some(x), Some(y), Some(z)] => crate::mesh::dot([x, y, z], normal).abs() <= PARALLEL * x.hypot(y).hypot(z),
        _ => part.iter().zip(normal).all(|(component, along)| component.expr.is_zero() || along.abs() <= PARALLEL),
    })
}

/// A pair without a jump gets the one that the potential of an applied field has, in 2D.
fn with_jump(
    periodic: &Periodic,
    model: &Magnetics,
    field: &VectorPair,
    gauge: &Gauge,
    mesh: &Mesh,
) -> Result<Periodic> {
    let mut periodic = periodic.clone();
    if periodic.jump.iter().any(|part| !part.expr.is_zero()) {
        return Ok(periodic);
    }
    // The potential is linear in the field, so each of its two components is followed along the pair as if it were 1.
    let centres: Vec<Point> = periodic
        .matching(mesh, model.coordinates)?
        .pairs
        .iter()
        .flatten()
        .map(|&facet| mesh.centre_and_normal(facet).0)
        .collect();
    let mut sizes = [0.0; 2];
    let mut jumps: [Vec<f64>; 2] = Default::default();
    for axis in 0..2 {
        let mut unit = VectorPair::default();
        unit[0][axis].expr = 1.0.into();
        let potential = gauge.potential(model, &unit)[0][2].expr.clone();
        let values = potential.evaluate(centres.len(), |index, variable| centres[index][variable.component]);
        sizes[axis] = Interval::around(values.iter().copied()).size();
        jumps[axis] = values.chunks(2).map(|pair| pair[1] - periodic.sign * pair[0]).collect();
    }
    // What is only rounding would contradict a pair that meets at a point.
    let cleaned = |axis: usize, jump: f64| if jump.abs() > SAME * sizes[axis] { jump } else { 0.0 };
    for (part, components) in field.iter().enumerate() {
        let combined = |factor: &dyn Fn(usize) -> f64| -> Expr {
            (0..2).map(|axis| &components[axis].expr * cleaned(axis, factor(axis))).sum()
        };
        periodic.jump[part] = components[0].with(combined(&|axis| jumps[axis][0]));
        let size: Expr = (0..2).map(|axis| components[axis].expr.unary(Unary::Abs) * sizes[axis]).sum();
        for own in &jumps {
            let deviation = |pair: &usize| (own[*pair] - own[0]).abs();
            let worst = (0..own.len()).max_by(|a, b| deviation(a).total_cmp(&deviation(b))).unwrap_or(0);
            let mismatch = combined(&|axis| jumps[axis][worst] - jumps[axis][0]);
            if !mismatch.is_zero() {
                periodic.checks.push(Check {
                    value: Coefficient {
                        expr: &size * SAME - mismatch.unary(Unary::Abs),
                        origin: periodic.origin.clone(),
                    },
                    when_negative: Some(
                        "the applied field does not repeat as this pair does; model the whole, or change `sign`",
                    ),
                });
            }
        }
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
    let gauge = Gauge::new(mesh, &along_field);
    let mut potentials = Vec::new();
    let applied = gauge.potential(model, field);
    for ((entry, own), is_along) in model.walls.iter().zip(&facets).zip(is_along) {
        potentials.push(match &entry.wall {
            Wall::Normal => Potential::Free,
            Wall::Applied(field) => Potential::Given(Box::new(gauge.potential(model, field))),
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
    let periodic = model.periodic.iter().map(|periodic| with_jump(periodic, model, field, &gauge, mesh));
    Ok(Walls { potentials, periodic: periodic.collect::<Result<_>>()? })
}
