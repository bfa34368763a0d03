//! Checks an unstructured mesh's cells, and matches their faces to find the outer boundary.

use super::lagrange::Jet;
use super::shape::{Shape, position, vertex_set};
use super::{Facet, Mesh, dot, lagrange};
use crate::error::{Result, refuse};
use crate::ragged::{NONE, Ragged, ranges};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::hint::select_unpredictable;

/// Whether each cell has its reference cell's orientation. Refuses one that is flat or turns inside out.
fn orientations(mesh: &Mesh) -> Result<Vec<bool>> {
    // The centre, then unless the map is affine the nodes. A pyramid's apex has no Jacobian.
    let samples = Shape::ALL.map(|shape| {
        let varies = mesh.order > 1 || !shape.is_simplex();
        let nodes =
            shape.lattice(mesh.order).into_iter().filter(|node| varies && (shape != Shape::Pyramid || node[2] == 0));
        let points = [shape.centre()].into_iter().chain(nodes.map(|node| position(node, mesh.order)));
        points.map(|point| lagrange(shape, mesh.order).evaluate(point)).collect::<Vec<Vec<Jet>>>()
    });
    let judge = |cell: usize| {
        let mut frames =
            samples[mesh.shapes[cell] as usize].iter().map(|jets| mesh.frame_from(cell, jets.iter().copied()));
        let centre = frames.next().expect("the centre is always sampled");
        let (volume, lengths) = (
            centre.determinant(),
            centre.tangents.iter().map(|&tangent| dot(tangent, tangent)).product::<f64>().sqrt(),
        );
        if !volume.is_normal() || volume.abs() <= 1e-12 * lengths {
            Err("is degenerate: it has no size")
        } else if frames.any(|frame| frame.determinant() / volume < -1e-6) {
            Err("is tangled: it turns inside out")
        } else {
            Ok(volume > 0.0)
        }
    };
    let verdicts: Vec<Option<bool>> = (0..mesh.cell_count()).into_par_iter().map(|cell| judge(cell).ok()).collect();
    match verdicts.iter().position(Option::is_none) {
        Some(cell) => refuse!(
            "{}: {} {}; remesh or optimise the mesh there",
            mesh.name,
            mesh.describe(cell),
            judge(cell).err().unwrap_or_default()
        ),
        None => Ok(verdicts.into_iter().flatten().collect()),
    }
}

/// A face as one of its cells sees it.
#[derive(Clone, Copy)]
struct Side {
    cell: u32,
    face: u8,
    /// Two cells on opposite sides of a face go round it in opposite directions.
    direction: bool,
}

/// Hands each of a cell's faces to `visit`, with its lowest node and the two beside that, which together identify it.
#[inline(always)]
fn sides(mesh: &Mesh, cell: usize, upright: bool, mut visit: impl FnMut(u32, u64, Side)) {
    let nodes = mesh.cells.row(cell);
    for (index, face) in mesh.shapes[cell].faces().iter().enumerate() {
        let (lowest, before, after) = match **face {
            [end] => (nodes[end], NONE, NONE),
            [a, b] if nodes[a] < nodes[b] => (nodes[a], NONE, nodes[b]),
            [a, b] => (nodes[b], nodes[a], NONE),
            // Selections in place of branches, which on tetrahedra would be mispredicted half the time.
            [a, b, c] => {
                let (a, b, c) = (nodes[a], nodes[b], nodes[c]);
                let later = select_unpredictable(b < c, (b, a, c), (c, b, a));
                select_unpredictable(a < later.0, (a, c, b), later)
            }
            _ => {
                let first =
                    (1..face.len()).fold(0, |best, at| if nodes[face[at]] < nodes[face[best]] { at } else { best });
                let around = |step: usize| {
                    nodes[face[if first + step >= face.len() { first + step - face.len() } else { first + step }]]
                };
                (around(0), around(face.len() - 1), around(1))
            }
        };
        let forward = if face.len() == 1 { index == 0 } else { before < after };
        let key = u64::from(before.min(after)) << 32 | u64::from(before.max(after));
        visit(lowest, key, Side { cell: cell as u32, face: index as u8, direction: forward == upright });
    }
}

/// The faces that belong to one cell only. Refuses cells that are unsound or overlap.
pub fn outer_facets(mesh: &Mesh) -> Result<Vec<Facet>> {
    let upright = orientations(mesh)?;
    let blocks = ranges(mesh.points.len(), usize::MAX, 1024);
    let block_of = |node: u32| node / blocks[0].len() as u32;
    let blocks_met = |cell: usize| {
        let vertices = mesh.vertices(cell);
        let fresh = move |&(at, &node): &(usize, &u32)| {
            vertices[..at].iter().all(|&earlier| block_of(earlier) != block_of(node))
        };
        vertices.iter().enumerate().filter(fresh).map(move |(_, &node)| (block_of(node), cell as u32))
    };
    let pairs: Vec<Vec<(u32, u32)>> =
        ranges(mesh.cell_count(), 64, 1024).into_par_iter().map(|cells| cells.flat_map(blocks_met).collect()).collect();
    let members = Ragged::grouped(blocks.len(), || pairs.iter().flatten().copied());
    // Each face's first side, and the second once it has been met.
    type Faces = FxHashMap<(u32, u64), (Side, Option<Side>)>;
    let match_block = |faces: &mut Faces, (block, nodes): (usize, &std::ops::Range<usize>)| {
        let mut clash = None;
        faces.clear();
        for &cell in members.row(block) {
            sides(mesh, cell as usize, upright[cell as usize], |lowest, key, side| {
                if nodes.contains(&(lowest as usize)) {
                    let matched = faces.entry((lowest, key)).and_modify(|(first, second)| {
                        let other = if first.direction == side.direction { Some(*first) } else { second.replace(side) };
                        clash = clash.or(other.map(|other| [other.cell, side.cell]));
                    });
                    matched.or_insert((side, None));
                }
            });
        }
        if let Some(cells) = clash {
            let ([a, b], name) = (cells.map(|cell| mesh.describe(cell as usize)), &mesh.name);
            refuse!(
                "{name}: the mesh is tangled: {a} and {b} lie on the same side of a face that they share; remesh there"
            );
        }
        let facet = |Side { cell, face, .. }: Side| Facet {
            cell,
            vertices: vertex_set(mesh.shapes[cell as usize].faces()[face as usize]),
        };
        Ok(faces.values().filter(|sides| sides.1.is_none()).map(|sides| facet(sides.0)).collect())
    };
    let found: Vec<Result<Vec<Facet>>> = blocks.par_iter().enumerate().map_init(Faces::default, match_block).collect();
    let mut outer = found.into_iter().collect::<Result<Vec<_>>>()?.concat();
    outer.sort_unstable();
    Ok(outer)
}
