//! Checks an unstructured mesh's cells, and matches their faces to find the outer boundary.
//!
//! Each face adds a hash of itself to its lowest node, or takes it away, by the side that its cell is on. Matched faces
//! cancel, so only the faces of nodes whose sum is not zero need be matched one by one. Others cancel by a chance of 2^-63.
//!
//! A face belongs to the band of nodes that holds its lowest one, and each band matches its faces in a table that fits
//! in a cache. The cells come in the order of their lowest nodes, so a cell's faces are in its own band or a later one.
//! A thread takes a stretch of bands in turn; the few faces that cross into another stretch are collected beforehand.

use super::lagrange::Jet;
use super::shape::{Shape, position, vertex_set};
use super::{Facet, Mesh, Point, cross, difference, dot, lagrange};
use crate::error::{Result, refuse};
use crate::ragged::NONE;
use rayon::prelude::*;

const BAND_NODES: u32 = 32;
const STRETCH_BANDS: usize = 128;
const STRETCH_NODES: u32 = BAND_NODES * STRETCH_BANDS as u32;

/// Tells whether a cell has its reference cell's orientation, or that it is flat or turns inside out.
struct Judge<'a> {
    mesh: &'a Mesh,
    /// For each shape of the mesh's dimension, the geometry's functions at the centre and then at the nodes.
    samples: [Vec<Vec<Jet>>; 7],
}

impl<'a> Judge<'a> {
    fn new(mesh: &'a Mesh) -> Self {
        let samples = Shape::ALL.map(|shape| {
            if shape.dimension() != mesh.dimension {
                return Vec::new();
            }
            // A pyramid's apex has no Jacobian.
            let nodes = shape.lattice(mesh.order).into_iter().filter(|node| shape != Shape::Pyramid || node[2] == 0);
            let points = [shape.centre()].into_iter().chain(nodes.map(|node| position(node, mesh.order)));
            points.map(|point| lagrange(shape, mesh.order).evaluate(point)).collect()
        });
        Self { mesh, samples }
    }

    #[inline(always)]
    fn is_upright(&self, cell: usize) -> Result<bool, &'static str> {
        let mesh = self.mesh;
        let nodes = self.mesh.cells.row(cell);
        let edge = |to: usize| difference(mesh.points[nodes[to] as usize], mesh.points[nodes[0] as usize]);
        // A straight simplex's tangents are its edges from the first vertex.
        match (mesh.shapes[cell], mesh.order) {
            (Shape::Tet, 1) => Ok(volume([edge(1), edge(2), edge(3)])? > 0.0),
            (Shape::Triangle, 1) => Ok(volume([edge(1), edge(2), [0.0, 0.0, 1.0]])? > 0.0),
            _ => self.is_upright_throughout(cell),
        }
    }

    fn is_upright_throughout(&self, cell: usize) -> Result<bool, &'static str> {
        let samples = &self.samples[self.mesh.shapes[cell] as usize];
        let frame = |jets: &Vec<Jet>| self.mesh.frame_from(cell, jets.iter().copied());
        let volume = volume(frame(&samples[0]).tangents)?;
        if samples[1..].iter().any(|jets| frame(jets).determinant() / volume < -1e-6) {
            return Err("is tangled: it turns inside out");
        }
        Ok(volume > 0.0)
    }
}

/// The signed volume that the tangents span, unless it is next to nothing.
#[inline(always)]
fn volume([a, b, c]: [Point; 3]) -> Result<f64, &'static str> {
    let volume = dot(a, cross(b, c));
    let lengths = (dot(a, a) * dot(b, b) * dot(c, c)).sqrt();
    if volume.is_normal() && volume.abs() > 1e-12 * lengths { Ok(volume) } else { Err("is degenerate: it has no size") }
}

/// A face as one of its cells sees it.
#[derive(Clone, Copy, Default, PartialEq)]
struct Side {
    /// The lowest node and the two beside it identify the face.
    beside: u64,
    /// The lowest node, above two bits for the direction. Two cells on opposite sides of a face go round it in
    /// opposite directions.
    lowest_and_direction: u32,
    cell: u32,
}

const DIRECTIONS: u32 = 0b11;
const _: () = assert!(crate::limits::MAX_COUNT < 1 << 30);

impl Side {
    #[inline(always)]
    fn new([lowest, lower, higher]: [u32; 3], direction: bool, cell: usize) -> Self {
        let beside = u64::from(lower) << 32 | u64::from(higher);
        Self { beside, lowest_and_direction: lowest << 2 | (1 + u32::from(direction)), cell: cell as u32 }
    }

    fn of_face(mesh: &Mesh, cell: usize, face: &[usize], upright: bool) -> Self {
        let node = |at: usize| mesh.cells.row(cell)[face[at]];
        let first = (1..face.len()).fold(0, |best, at| if node(at) < node(best) { at } else { best });
        let before = if first > 0 {
            node(first - 1)
        } else if face.len() > 2 {
            node(face.len() - 1)
        } else {
            NONE
        };
        let after = if first + 1 < face.len() {
            node(first + 1)
        } else if face.len() > 2 {
            node(0)
        } else {
            NONE
        };
        let forward = if face.len() == 1 { face[0] == 0 } else { before < after };
        Self::new([node(first), before.min(after), before.max(after)], forward == upright, cell)
    }

    #[inline(always)]
    fn lowest(self) -> u32 {
        self.lowest_and_direction >> 2
    }

    /// The two sides of a face have opposite ones.
    #[inline(always)]
    fn signed_hash(self) -> u64 {
        let wide = u128::from(self.beside ^ 0x243F_6A88_85A3_08D3) * 0x9E37_79B9_7F4A_7C15;
        let folded = wide as u64 ^ (wide >> 64) as u64;
        // An odd number that is mixed again has no pattern in which several could cancel.
        let hash = folded.wrapping_mul(folded.rotate_left(32)) | 1;
        std::hint::select_unpredictable(self.lowest_and_direction & 1 == 1, hash, hash.wrapping_neg())
    }

    #[inline(always)]
    fn is_other_face(self, other: Self) -> bool {
        (self.beside != other.beside) | (self.lowest() != other.lowest())
    }

    #[inline(always)]
    fn weigh_in(self, balances: &mut [u64; STRETCH_NODES as usize]) {
        let balance = &mut balances[(self.lowest() % STRETCH_NODES) as usize];
        *balance = balance.wrapping_add(self.signed_hash());
    }

    fn facet(self, mesh: &Mesh) -> Facet {
        let cell = self.cell as usize;
        let shape = mesh.shapes[self.cell as usize];
        let known = [self.lowest(), (self.beside >> 32) as u32, self.beside as u32];
        let places = mesh.vertices(cell).iter().enumerate();
        let set = places.fold(0, |set, (vertex, node)| set | u8::from(known.contains(node)) << vertex);
        // Three corners settle the fourth.
        let mut faces = shape.faces().iter().map(|face| vertex_set(face));
        Facet {
            cell: self.cell,
            vertices: if shape.is_simplex() { set } else { faces.find(|face| face & set == set).unwrap_or(set) },
        }
    }
}

/// Hands each of a cell's sides to `visit`, and whether it is known to hold the cell's lowest node.
///
/// A simplex's sides follow from its sorted vertices, without a branch: each swap turns it over.
#[inline(always)]
fn sides(mesh: &Mesh, cell: usize, upright: bool, mut visit: impl FnMut(Side, bool)) {
    let mut upright_sorted = upright;
    let mut order = |a: u32, b: u32| {
        upright_sorted ^= a > b;
        (a.min(b), a.max(b))
    };
    match (mesh.shapes[cell], mesh.cells.row(cell)) {
        (Shape::Tet, &[a, b, c, d, ..]) => {
            let (a, b) = order(a, b);
            let (c, d) = order(c, d);
            let (a, c) = order(a, c);
            let (b, d) = order(b, d);
            let (b, c) = order(b, c);
            visit(Side::new([a, b, c], upright_sorted, cell), true);
            visit(Side::new([a, b, d], !upright_sorted, cell), true);
            visit(Side::new([a, c, d], upright_sorted, cell), true);
            visit(Side::new([b, c, d], !upright_sorted, cell), false);
        }
        (Shape::Triangle, &[a, b, c, ..]) => {
            let (a, b) = order(a, b);
            let (a, c) = order(a, c);
            let (b, c) = order(b, c);
            visit(Side::new([a, b, NONE], !upright_sorted, cell), true);
            visit(Side::new([a, c, NONE], upright_sorted, cell), true);
            visit(Side::new([b, c, NONE], !upright_sorted, cell), false);
        }
        (shape, _) => shape.faces().iter().for_each(|face| visit(Side::of_face(mesh, cell, face, upright), false)),
    }
}

/// The cells whose lowest node is in one stretch of bands.
struct Stretch {
    end_node: u32,
    /// Each band's first cell, and the end.
    starts: [usize; STRETCH_BANDS + 1],
    upright: Vec<bool>,
    /// Their sides that belong to later stretches.
    leaving: Vec<Side>,
    /// For each of its nodes, the sum of its sides' signed hashes.
    balances: Box<[u64; STRETCH_NODES as usize]>,
}

impl Stretch {
    fn new(judge: &Judge, number: u32) -> Result<Self> {
        let mesh = judge.mesh;
        let first_node = number * STRETCH_NODES;
        let starts = std::array::from_fn(|band| first_cell_from(mesh, first_node + band as u32 * BAND_NODES));
        let first = starts[0];
        let end = starts[STRETCH_BANDS];
        let end_node = first_node + STRETCH_NODES;
        let mut upright = vec![false; end - first];
        let mut leaving = Vec::new();
        let mut balances = Box::new([0u64; STRETCH_NODES as usize]);
        for (cell, upright) in (first..end).zip(&mut upright) {
            match judge.is_upright(cell) {
                Ok(verdict) => *upright = verdict,
                Err(fault) => {
                    refuse!("{}: {} {fault}; remesh or optimise the mesh there", mesh.name, mesh.describe(cell))
                }
            }
        }
        for (cell, &upright) in (first..end).zip(&upright) {
            sides(
                mesh,
                cell,
                upright,
                #[inline(always)]
                |side, is_own| {
                    if is_own || side.lowest() < end_node {
                        side.weigh_in(&mut balances);
                    } else {
                        leaving.push(side);
                    }
                },
            );
        }
        Ok(Self { end_node, starts, upright, leaving, balances })
    }

    #[inline(always)]
    fn may_be_unmatched(&self, side: Side) -> bool {
        self.balances[(side.lowest() % STRETCH_NODES) as usize] != 0
    }
}

/// The first cell whose lowest vertex is this node or a later one.
fn first_cell_from(mesh: &Mesh, node: u32) -> usize {
    let mut range = 0..mesh.cell_count();
    while !range.is_empty() {
        let middle = range.start.midpoint(range.end);
        let is_earlier = mesh.vertices(middle).iter().any(|&vertex| vertex < node);
        range = if is_earlier { middle + 1..range.end } else { range.start..middle };
    }
    range.start
}

/// One thread's room for matching faces. It is empty between stretches.
#[derive(Default)]
struct Matcher {
    /// The sides that wait for each band of the stretch.
    waiting: Vec<Vec<Side>>,
    /// An open-addressed table. A slot has every direction that its face was seen in, and a free one has none.
    slots: Vec<Side>,
    /// The slot of each side.
    taken: Vec<u32>,
}

impl Matcher {
    /// The stretch's faces that have one side only, or else a side whose direction its face has seen already.
    fn unmatched(&mut self, mesh: &Mesh, stretch: &mut Stretch, arriving: &[Side]) -> Result<Vec<Facet>, Side> {
        arriving.iter().for_each(|side| side.weigh_in(&mut stretch.balances));
        let Self { waiting, slots, taken } = self;
        waiting.resize(STRETCH_BANDS, Vec::new());
        let band_of = |side: Side| (side.lowest() / BAND_NODES) as usize % STRETCH_BANDS;
        arriving
            .iter()
            .filter(|&&side| stretch.may_be_unmatched(side))
            .for_each(|&side| waiting[band_of(side)].push(side));
        let mut outer = Vec::new();
        let mut clash = None;
        for (band, ends) in stretch.starts.windows(2).enumerate() {
            let most_faces = 2 * mesh.dimension * (ends[1] - ends[0]) + waiting[band].len();
            let size = (most_faces + 2).next_power_of_two();
            slots.resize(size.max(slots.len()), Side::default());
            taken.resize(size.max(taken.len()), 0);
            let mut table = Table { slots: &mut slots[..size], taken, count: 0, clash };
            for (cell, &upright) in (ends[0]..ends[1]).zip(&stretch.upright[ends[0] - stretch.starts[0]..]) {
                sides(
                    mesh,
                    cell,
                    upright,
                    #[inline(always)]
                    |side, is_own| {
                        if !stretch.may_be_unmatched(side) {
                            return;
                        }
                        if is_own {
                            table.add(side);
                        } else if side.lowest() < stretch.end_node {
                            waiting[band_of(side)].push(side);
                        }
                    },
                );
            }
            for side in waiting[band].drain(..) {
                table.add(side);
            }
            for &at in &table.taken[..table.count] {
                let side = std::mem::take(&mut table.slots[at as usize]);
                if (1..DIRECTIONS).contains(&(side.lowest_and_direction & DIRECTIONS)) {
                    outer.push(side.facet(mesh));
                }
            }
            clash = table.clash;
        }
        clash.map_or(Ok(outer), Err)
    }
}

/// One band's faces.
struct Table<'a> {
    slots: &'a mut [Side],
    taken: &'a mut [u32],
    count: usize,
    clash: Option<Side>,
}

impl Table<'_> {
    #[inline(always)]
    fn add(&mut self, side: Side) {
        let mask = self.slots.len() - 1;
        let mixed = (side.beside ^ u64::from(side.lowest()) << 16).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let mut at = (((mixed >> 32) * self.slots.len() as u64) >> 32) as usize;
        // Whether the slot is free or holds this face is unpredictable, so no branch asks.
        while u32::from(self.slots[at].is_other_face(side)) * self.slots[at].lowest_and_direction != 0 {
            at = (at + 1) & mask;
        }
        let seen = self.slots[at].lowest_and_direction;
        if seen & side.lowest_and_direction & DIRECTIONS != 0 {
            self.clash = self.clash.or(Some(side));
        }
        self.slots[at] = Side { lowest_and_direction: seen | side.lowest_and_direction, ..side };
        self.taken[self.count] = at as u32;
        self.count += 1;
    }
}

/// The faces that belong to one cell only. Refuses cells that are unsound or overlap.
pub fn outer_facets(mesh: &Mesh) -> Result<Vec<Facet>> {
    debug_assert!((0..mesh.cell_count()).is_sorted_by_key(|cell| mesh.vertices(cell).iter().min()));
    let judge = Judge::new(mesh);
    let count = (mesh.points.len() as u32).div_ceil(STRETCH_NODES);
    // Collected first, so that the fault that is reported does not depend on the threads.
    let stretches: Vec<Result<Stretch>> =
        (0..count).into_par_iter().map(|number| Stretch::new(&judge, number)).collect();
    let mut stretches = stretches.into_iter().collect::<Result<Vec<Stretch>>>()?;
    let mut arriving = vec![Vec::new(); stretches.len()];
    for &side in stretches.iter().flat_map(|stretch| &stretch.leaving) {
        arriving[(side.lowest() / STRETCH_NODES) as usize].push(side);
    }
    let found: Vec<_> = (stretches.par_iter_mut().zip(arriving))
        .map_init(Matcher::default, |matcher, (stretch, arriving)| matcher.unmatched(mesh, stretch, &arriving))
        .collect();
    let mut outer = match found.into_iter().collect::<Result<Vec<_>, Side>>() {
        Ok(found) => found.concat(),
        Err(side) => {
            let [a, b] = overlapping(&judge, side).map(|cell| mesh.describe(cell));
            let name = &mesh.name;
            refuse!(
                "{name}: the mesh is tangled: {a} and {b} lie on the same side of a face that they share; remesh there"
            );
        }
    };
    outer.par_sort_unstable_by_key(|facet| u64::from(facet.cell) << 8 | u64::from(facet.vertices));
    Ok(outer)
}

/// The first cell that has this side's face and direction, and the side's own cell.
fn overlapping(judge: &Judge, clash: Side) -> [usize; 2] {
    let has_it = |&cell: &usize| {
        let mut found = false;
        sides(judge.mesh, cell, judge.is_upright(cell) == Ok(true), |side, _| {
            found |= side != clash && Side { cell: clash.cell, ..side } == clash;
        });
        found
    };
    [(0..judge.mesh.cell_count()).find(has_it).unwrap_or(clash.cell as usize), clash.cell as usize]
}
