//! Numbers Hermite functions. Where the solution has a kink, each side of a node gets its own derivative.

use super::element::Element;
use crate::error::{Result, refuse};
use crate::mesh::{Mesh, Point, Shape, difference, dot, toward};
use crate::ragged::Ragged;
use rustc_hash::FxHashMap;

/// How far into a cell, as a share of it, one-sided limits are taken.
const NUDGE: f64 = 1e-10;

#[derive(Clone, Copy)]
pub struct HermiteDof {
    /// The mesh's axes that it is differentiated along, one bit each.
    pub axes: usize,
    /// The coefficient is the derivative times this, which gives all coefficients the unit of `u`.
    pub length: f64,
    /// A point just inside a cell that has it.
    beside: Point,
    /// That cell's centre.
    centre: Point,
}

impl HermiteDof {
    /// Where to sample a formula's derivative: beside the node, then ever farther into the cell along its own axes.
    pub fn sample_points(&self, node: Point) -> [Point; 4] {
        let inside = |share: f64| {
            let moved = toward(node, self.centre, share);
            std::array::from_fn(|axis| if self.axes >> axis & 1 == 1 { moved[axis] } else { self.beside[axis] })
        };
        [self.beside, inside(0.1), inside(0.7), inside(1.6)]
    }

    /// A derivative that no cubic could match to those inside, such as a root's, would make the interpolant overshoot
    /// without bound. It is taken from inside the cell.
    pub fn coefficient(&self, [beside, inside @ ..]: [f64; 4]) -> f64 {
        let is_too_steep = inside.iter().all(|slope| beside.abs() > 2.0 * slope.abs());
        self.length * if is_too_steep { inside[0] } else { beside }
    }
}

pub(super) struct Numbering {
    pub cells: Ragged,
    pub points: Vec<Point>,
    pub derivatives: Vec<HermiteDof>,
    /// For each of each cell's functions.
    pub scales: Vec<f64>,
}

/// One cell at one of its vertices.
pub struct Corner {
    pub node: usize,
    pub cell: usize,
    /// A point just inside the cell.
    pub beside: Point,
    /// The axes along which the cell lies above the vertex, one bit each.
    pub side: usize,
}

pub struct Corners {
    pub all: Vec<Corner>,
    /// For each node, the longest of its cells along each axis.
    pub lengths: Vec<Point>,
    alignments: Vec<Vec<(usize, f64)>>,
}

/// For each reference axis, the mesh's axis that it runs along and the cell's signed length there.
fn alignment(mesh: &Mesh, cell: usize) -> Result<Vec<(usize, f64)>> {
    let shape = mesh.shapes[cell];
    let frames = [[0.0; 3], shape.centre(), shape.vertex(shape.dimension())].map(|point| mesh.frame(cell, point));
    let align = |along: usize| {
        let tangent = frames[1].tangents[along];
        let axis = usize::from(tangent[1].abs() > tangent[0].abs());
        let straight = std::array::from_fn(|other| if other == axis { tangent[axis] } else { 0.0 });
        let off = |frame: &crate::mesh::Frame| difference(frame.tangents[along], straight);
        frames
            .iter()
            .all(|frame| dot(off(frame), off(frame)).sqrt() < 1e-7 * tangent[axis].abs())
            .then_some((axis, tangent[axis]))
    };
    match (0..mesh.dimension).map(align).collect() {
        Some(axes) if matches!(shape, Shape::Line | Shape::Quad) => Ok(axes),
        _ => refuse!(
            "{}: basis = \"hermite\" needs lines, or rectangles along the axes, and {} is neither; use basis = \"lagrange\" with order = 3",
            mesh.name,
            mesh.describe(cell)
        ),
    }
}

impl Corners {
    pub(super) fn of(mesh: &Mesh) -> Result<Self> {
        let alignments: Vec<Vec<(usize, f64)>> =
            (0..mesh.cell_count()).map(|cell| alignment(mesh, cell)).collect::<Result<_>>()?;
        let mut corners = Vec::new();
        let mut lengths = vec![[0.0; 3]; mesh.points.len()];
        for (cell, alignment) in alignments.iter().enumerate() {
            let centre = mesh.centre(cell);
            for node in mesh.vertices(cell).iter().map(|&node| node as usize) {
                let point = mesh.points[node];
                let side =
                    (0..mesh.dimension).fold(0, |side, axis| side | usize::from(centre[axis] > point[axis]) << axis);
                let clear_of_rounding =
                    |axis: usize| 8.0 * f64::EPSILON * (point[axis] / (centre[axis] - point[axis])).abs();
                corners.push(Corner {
                    node,
                    cell,
                    side,
                    beside: toward(point, centre, (0..mesh.dimension).map(clear_of_rounding).fold(NUDGE, f64::max)),
                });
                alignment
                    .iter()
                    .for_each(|&(axis, length)| lengths[node][axis] = f64::max(lengths[node][axis], length.abs()));
            }
        }
        Ok(Self { all: corners, lengths, alignments })
    }

    pub(super) fn number(&self, mesh: &Mesh, kinks: &[usize]) -> Numbering {
        let Self { all: corners, lengths, alignments } = self;
        let mut items = Vec::new();
        let mut points = Vec::new();
        let mut derivatives = Vec::new();
        let mut scales = Vec::new();
        let mut numbers: FxHashMap<(usize, usize, usize), u32> = FxHashMap::default();
        for corner in corners {
            for derivative in 0..1 << mesh.dimension {
                let along = alignments[corner.cell]
                    .iter()
                    .enumerate()
                    .filter(|(along, _)| derivative >> along & 1 == 1)
                    .map(|(_, &aligned)| aligned);
                let axes = along.clone().fold(0, |axes, (axis, _)| axes | 1 << axis);
                let length: f64 = along.clone().map(|(axis, _)| lengths[corner.node][axis]).product();
                // Cells that share an edge are on the same side along it, so the function stays continuous.
                items.push(
                    *numbers.entry((corner.node, axes, corner.side & axes & kinks[corner.node])).or_insert_with(|| {
                        points.push(mesh.points[corner.node]);
                        derivatives.push(HermiteDof {
                            axes,
                            length,
                            beside: corner.beside,
                            centre: mesh.centre(corner.cell),
                        });
                        points.len() as u32 - 1
                    }),
                );
                scales.push(along.map(|(_, extent)| extent).product::<f64>() / length);
            }
        }
        Numbering {
            cells: Ragged::uniform(items, Element::Hermite(mesh.shapes[0]).nodes().len()),
            points,
            derivatives,
            scales,
        }
    }
}
