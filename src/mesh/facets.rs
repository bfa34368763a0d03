//! Checks an unstructured mesh's cells, and matches their faces to find the outer boundary.
//!
//! Each face adds a hash of itself to its lowest node, or takes it away, by the side that its cell is on. Matched faces
//! cancel, so only the faces of nodes whose sum is not zero need be matched one by one. Others cancel by a chance of 2^-63.
//!
//! A face belongs to the band of nodes that holds its lowest one, and each band matches its faces in a table that fits
//! in a cache. The cells come in the order of their lowest nodes, so a cell's faces are in its own band or a later one.
//! A thread takes a chunk of bands in turn; the few faces that cross into another chunk are collected beforehand.

use super::lagrange::Jet;
use super::shape::{Shape, position, vertex_set};
use super::{Facet, Mesh, Point, cross, difference, dot, lagrange};
use crate::error::{Result, refuse};
use crate::parallel::Spread;
use crate::ragged::NONE;
use rayon::prelude::*;

const BAND_NODES: u32 = 32;
const CHUNK_BANDS: usize = 128;
const CHUNK_NODES: u32 = BAND_NODES * CHUNK_BANDS as u32;

/// Finds the sign of a cell's Jacobian determinant, and detects degenerate and tangled cells.
struct OrientationCheck<'a> {
    mesh: &'a Mesh,
    /// For each shape of the mesh's dimension, the geometry's shape functions at the centre and then at each node.
    samples: [Vec<Vec<Jet>>; 7],
}

impl<'a> OrientationCheck<'a> {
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
    fn is_positive(&self, cell: usize) -> Result<bool, &'static str> {
        let mesh = self.mesh;
        let nodes = self.mesh.cells.row(cell);
        let edge = |to: usize| difference(mesh.points[nodes[to] as usize], mesh.points[nodes[0] as usize]);
        // A straight simplex's tangents are its edges from the first vertex.
        match (mesh.shapes[cell], mesh.order) {
            (Shape::Tet, 1) => Ok(volume([edge(1), edge(2), edge(3)])? > 0.0),
            (Shape::Triangle, 1) => Ok(volume([edge(1), edge(2), [0.0, 0.0, 1.0]])? > 0.0),
            _ => self.is_positive_throughout(cell),
        }
    }

    fn is_positive_throughout(&self, cell: usize) -> Result<bool, &'static str> {
        let samples = &self.samples[self.mesh.shapes[cell] as usize];
        let frame = |jets: &Vec<Jet>| self.mesh.frame_from(cell, jets.iter().copied());
        let volume = volume(frame(&samples[0]).tangents)?;
        if samples[1..].iter().any(|jets| frame(jets).determinant() / volume < -1e-6) {
            return Err("is tangled: it turns inside out");
        }
        Ok(volume > 0.0)
    }
}

/// The signed volume that the tangents span. It is an error if that is nearly zero.
#[inline(always)]
fn volume([a, b, c]: [Point; 3]) -> Result<f64, &'static str> {
    let volume = dot(a, cross(b, c));
    let lengths = (dot(a, a) * dot(b, b) * dot(c, c)).sqrt();
    if volume.is_normal() && volume.abs() > 1e-12 * lengths { Ok(volume) } else { Err("is degenerate: it has no size") }
}

/// A face with the orientation that one of its cells gives it. An inner face has two of these.
#[derive(Clone, Copy, Default, PartialEq)]
struct HalfFace {
    /// The two neighbours of the face's lowest node. With that node they identify the face.
    neighbours: u64,
    /// The lowest node, above two bits for the direction. Two cells on opposite sides of a face go round it in
    /// opposite directions.
    lowest_and_direction: u32,
    cell: u32,
}

const DIRECTIONS: u32 = 0b11;
const _: () = assert!(crate::limits::MAX_COUNT < 1 << 30);

impl HalfFace {
    #[inline(always)]
    fn new([lowest, lower, higher]: [u32; 3], direction: bool, cell: usize) -> Self {
        let neighbours = u64::from(lower) << 32 | u64::from(higher);
        Self { neighbours, lowest_and_direction: lowest << 2 | (1 + u32::from(direction)), cell: cell as u32 }
    }

    fn of_face(mesh: &Mesh, cell: usize, face: &[usize], positive: bool) -> Self {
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
        Self::new([node(first), before.min(after), before.max(after)], forward == positive, cell)
    }

    #[inline(always)]
    fn lowest(self) -> u32 {
        self.lowest_and_direction >> 2
    }

    /// A hash of the face, whose sign is the direction. So the hashes of an inner face's two halves cancel.
    #[inline(always)]
    fn signed_hash(self) -> u64 {
        let wide = u128::from(self.neighbours ^ 0x243F_6A88_85A3_08D3) * 0x9E37_79B9_7F4A_7C15;
        let folded = wide as u64 ^ (wide >> 64) as u64;
        // The second round of mixing leaves no pattern by which different faces could cancel, and an odd hash is never
        // zero.
        let hash = folded.wrapping_mul(folded.rotate_left(32)) | 1;
        std::hint::select_unpredictable(self.lowest_and_direction & 1 == 1, hash, hash.wrapping_neg())
    }

    #[inline(always)]
    fn is_other_face(self, other: Self) -> bool {
        (self.neighbours != other.neighbours) | (self.lowest() != other.lowest())
    }

    #[inline(always)]
    fn add_hash_to(self, hash_sums: &mut [u64; CHUNK_NODES as usize]) {
        let sum = &mut hash_sums[(self.lowest() % CHUNK_NODES) as usize];
        *sum = sum.wrapping_add(self.signed_hash());
    }

    fn facet(self, mesh: &Mesh) -> Facet {
        let cell = self.cell as usize;
        let shape = mesh.shapes[self.cell as usize];
        let known = [self.lowest(), (self.neighbours >> 32) as u32, self.neighbours as u32];
        let places = mesh.vertices(cell).iter().enumerate();
        let set = places.fold(0, |set, (vertex, node)| set | u8::from(known.contains(node)) << vertex);
        // Three corners of a quadrilateral face determine the fourth.
        let mut faces = shape.faces().iter().map(|face| vertex_set(face));
        Facet {
            cell: self.cell,
            vertices: if shape.is_simplex() { set } else { faces.find(|face| face & set == set).unwrap_or(set) },
        }
    }
}

/// Calls `visit` with each of a cell's faces, and with whether that face is known to hold the cell's lowest node.
///
/// A simplex's faces follow from its sorted vertices, without a branch: each swap reverses its orientation.
#[inline(always)]
fn for_each_face(mesh: &Mesh, cell: usize, positive: bool, mut visit: impl FnMut(HalfFace, bool)) {
    let mut sorted_is_positive = positive;
    let mut order = |a: u32, b: u32| {
        sorted_is_positive ^= a > b;
        (a.min(b), a.max(b))
    };
    match (mesh.shapes[cell], mesh.cells.row(cell)) {
        (Shape::Tet, &[a, b, c, d, ..]) => {
            let (a, b) = order(a, b);
            let (c, d) = order(c, d);
            let (a, c) = order(a, c);
            let (b, d) = order(b, d);
            let (b, c) = order(b, c);
            visit(HalfFace::new([a, b, c], sorted_is_positive, cell), true);
            visit(HalfFace::new([a, b, d], !sorted_is_positive, cell), true);
            visit(HalfFace::new([a, c, d], sorted_is_positive, cell), true);
            visit(HalfFace::new([b, c, d], !sorted_is_positive, cell), false);
        }
        (Shape::Triangle, &[a, b, c, ..]) => {
            let (a, b) = order(a, b);
            let (a, c) = order(a, c);
            let (b, c) = order(b, c);
            visit(HalfFace::new([a, b, NONE], !sorted_is_positive, cell), true);
            visit(HalfFace::new([a, c, NONE], sorted_is_positive, cell), true);
            visit(HalfFace::new([b, c, NONE], !sorted_is_positive, cell), false);
        }
        (shape, _) => {
            for face in shape.faces() {
                visit(HalfFace::of_face(mesh, cell, face, positive), false);
            }
        }
    }
}

/// The cells whose lowest node is in one chunk of bands.
struct Chunk {
    end_node: u32,
    /// The first cell of each band, followed by the end of the last band.
    starts: [usize; CHUNK_BANDS + 1],
    positive: Vec<bool>,
    /// Those faces of its cells that belong to later chunks.
    leaving: Vec<HalfFace>,
    /// For each of its nodes, the sum of the signed hashes of the faces whose lowest node that is.
    hash_sums: Box<[u64; CHUNK_NODES as usize]>,
}

impl Chunk {
    fn new(check: &OrientationCheck, number: u32) -> Result<Self> {
        let mesh = check.mesh;
        let first_node = number * CHUNK_NODES;
        let starts = std::array::from_fn(|band| first_cell_from(mesh, first_node + band as u32 * BAND_NODES));
        let first = starts[0];
        let end = starts[CHUNK_BANDS];
        let end_node = first_node + CHUNK_NODES;
        let mut positive = vec![false; end - first];
        let mut leaving = Vec::new();
        let mut hash_sums = Box::new([0u64; CHUNK_NODES as usize]);
        for (cell, positive) in (first..end).zip(&mut positive) {
            match check.is_positive(cell) {
                Ok(sign) => *positive = sign,
                Err(fault) => {
                    refuse!("{}: {} {fault}; remesh or optimise the mesh there", mesh.name, mesh.describe(cell))
                }
            }
        }
        for (cell, &positive) in (first..end).zip(&positive) {
            for_each_face(
                mesh,
                cell,
                positive,
                #[inline(always)]
                |side, is_own| {
                    if is_own || side.lowest() < end_node {
                        side.add_hash_to(&mut hash_sums);
                    } else {
                        leaving.push(side);
                    }
                },
            );
        }
        Ok(Self { end_node, starts, positive, leaving, hash_sums })
    }

    #[inline(always)]
    fn may_be_unmatched(&self, side: HalfFace) -> bool {
        self.hash_sums[(side.lowest() % CHUNK_NODES) as usize] != 0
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

/// One thread's workspace for matching faces. It is empty between chunks.
#[derive(Default)]
struct Matcher {
    /// For each band of the chunk, the faces that cells of earlier bands have passed on to it.
    waiting: Vec<Vec<HalfFace>>,
    /// An open-addressed hash table. A slot records each direction in which its face was seen, and a free slot has
    /// none.
    slots: Vec<HalfFace>,
    /// The slot that each added face went into.
    taken: Vec<u32>,
}

impl Matcher {
    /// Returns the chunk's faces that belong to one cell only. The error is a face that two cells have in the same
    /// direction.
    fn unmatched(&mut self, mesh: &Mesh, chunk: &mut Chunk, arriving: &[HalfFace]) -> Result<Vec<Facet>, HalfFace> {
        for side in arriving.iter() {
            side.add_hash_to(&mut chunk.hash_sums);
        }
        let Self { waiting, slots, taken } = self;
        waiting.resize(CHUNK_BANDS, Vec::new());
        let band_of = |side: HalfFace| (side.lowest() / BAND_NODES) as usize % CHUNK_BANDS;
        for &side in arriving {
            if chunk.may_be_unmatched(side) {
                waiting[band_of(side)].push(side);
            }
        }
        let mut outer = Vec::new();
        let mut clash = None;
        for (band, ends) in chunk.starts.windows(2).enumerate() {
            let most_faces = 2 * mesh.dimension * (ends[1] - ends[0]) + waiting[band].len();
            let size = (most_faces + 2).next_power_of_two();
            slots.resize(size.max(slots.len()), HalfFace::default());
            taken.resize(size.max(taken.len()), 0);
            let mut table = FaceTable { slots: &mut slots[..size], taken, count: 0, clash };
            for (cell, &positive) in (ends[0]..ends[1]).zip(&chunk.positive[ends[0] - chunk.starts[0]..]) {
                for_each_face(
                    mesh,
                    cell,
                    positive,
                    #[inline(always)]
                    |side, is_own| {
                        if !chunk.may_be_unmatched(side) {
                            return;
                        }
                        if is_own {
                            table.add(side);
                        } else if side.lowest() < chunk.end_node {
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

/// The hash table of one band's faces.
struct FaceTable<'a> {
    slots: &'a mut [HalfFace],
    taken: &'a mut [u32],
    count: usize,
    clash: Option<HalfFace>,
}

impl FaceTable<'_> {
    #[inline(always)]
    fn add(&mut self, side: HalfFace) {
        let mask = self.slots.len() - 1;
        let mixed = (side.neighbours ^ u64::from(side.lowest()) << 16).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let mut at = (((mixed >> 32) * self.slots.len() as u64) >> 32) as usize;
        // Whether the slot is free or holds this face is unpredictable, so no branch asks.
        while u32::from(self.slots[at].is_other_face(side)) * self.slots[at].lowest_and_direction != 0 {
            at = (at + 1) & mask;
        }
        let seen = self.slots[at].lowest_and_direction;
        if seen & side.lowest_and_direction & DIRECTIONS != 0 {
            self.clash = self.clash.or(Some(side));
        }
        self.slots[at] = HalfFace { lowest_and_direction: seen | side.lowest_and_direction, ..side };
        self.taken[self.count] = at as u32;
        self.count += 1;
    }
}

/// The faces that belong to one cell only. Refuses cells that are unsound or overlap.
pub fn outer_facets(mesh: &Mesh) -> Result<Vec<Facet>> {
    debug_assert!((0..mesh.cell_count()).is_sorted_by_key(|cell| mesh.vertices(cell).iter().min()));
    let check = OrientationCheck::new(mesh);
    let count = (mesh.points.len() as u32).div_ceil(CHUNK_NODES);
    // All results are collected first, so that the fault that is reported does not depend on the threads.
    let chunks: Vec<Result<Chunk>> = (0..count).into_par_iter().map(|number| Chunk::new(&check, number)).collect_vec();
    let mut chunks = chunks.into_iter().collect::<Result<Vec<Chunk>>>()?;
    let mut arriving = vec![Vec::new(); chunks.len()];
    for &side in chunks.iter().flat_map(|chunk| &chunk.leaving) {
        arriving[(side.lowest() / CHUNK_NODES) as usize].push(side);
    }
    let found: Vec<_> = (chunks.par_iter_mut().zip(arriving))
        .spread()
        .map_init(Matcher::default, |matcher, (chunk, arriving)| matcher.unmatched(mesh, chunk, &arriving))
        .collect();
    let mut outer = match found.into_iter().collect::<Result<Vec<_>, HalfFace>>() {
        Ok(found) => found.concat(),
        Err(side) => {
            let [a, b] = overlapping(&check, side).map(|cell| mesh.describe(cell));
            let name = &mesh.name;
            refuse!(
                "{name}: the mesh is tangled: {a} and {b} lie on the same side of a face that they share; remesh there"
            );
        }
    };
    outer.par_sort_unstable_by_key(|facet| u64::from(facet.cell) << 8 | u64::from(facet.vertices));
    Ok(outer)
}

/// Returns two cells that overlap: the first other one that has this face in the same direction, and the face's own.
fn overlapping(check: &OrientationCheck, clash: HalfFace) -> [usize; 2] {
    let has_it = |&cell: &usize| {
        let mut found = false;
        for_each_face(check.mesh, cell, check.is_positive(cell) == Ok(true), |side, _| {
            found |= side != clash && HalfFace { cell: clash.cell, ..side } == clash;
        });
        found
    };
    [(0..check.mesh.cell_count()).find(has_it).unwrap_or(clash.cell as usize), clash.cell as usize]
}
