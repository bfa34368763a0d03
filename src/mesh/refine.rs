//! Halves cells in every direction: all of them, keeping curved geometry, or the rectangles in some boxes.

use super::lagrange::Jet;
use super::shape::{Index, Shape, VertexSet, indices, members, position};
use super::shared_nodes::{SharedNodes, Support};
use super::{Boundary, Facet, Mesh, Point, difference, dot, lagrange};
use crate::error::Result;
use crate::ragged::Ragged;
use std::sync::Arc;

/// A tetrahedron's four corner children, and around each of three diagonals the four in its middle.
const TET_CORNERS: &str = "000 100 010 001,100 200 110 101,010 110 020 011,001 101 011 002";
const TET_MIDDLES: [&str; 3] = [
    "100 011 010 110,100 011 110 101,100 011 101 001,100 011 001 010",
    "010 101 100 110,010 101 110 011,010 101 011 001,010 101 001 100",
    "001 110 100 101,001 110 101 011,001 110 011 010,001 110 010 100",
];
const PYRAMID_CHILDREN: &str = "000 100 110 010 001,100 200 210 110 101,110 210 220 120 111,010 110 120 020 011,\
001 101 111 011 002,001 011 111 101 110,100 110 001 101,210 110 101 111,120 110 111 011,010 110 011 001";
const TRIANGLE_CHILDREN: &str = "00 10 01,10 20 11,01 11 02,11 01 10";

/// Each child's vertices on the parent's lattice of order 2.
fn child_vertices(shape: Shape, diagonal: usize) -> Vec<Vec<Index>> {
    let listed = |text: &str| text.split(',').map(indices).collect::<Vec<_>>();
    match shape {
        Shape::Triangle => listed(TRIANGLE_CHILDREN),
        Shape::Tet => [listed(TET_CORNERS), listed(TET_MIDDLES[diagonal])].concat(),
        Shape::Pyramid => listed(PYRAMID_CHILDREN),
        Shape::Prism => {
            let layer = |base: &[Index], z: u8| {
                [z, z + 1].iter().flat_map(|&z| base.iter().map(move |&[x, y, _]| [x, y, z])).collect()
            };
            listed(TRIANGLE_CHILDREN).iter().flat_map(|base| [layer(base, 0), layer(base, 1)]).collect()
        }
        _ => {
            let moved = |corner: &Index| {
                shape.vertices().iter().map(|vertex| std::array::from_fn(|axis| vertex[axis] + corner[axis])).collect()
            };
            shape.vertices().iter().map(moved).collect()
        }
    }
}

struct Child {
    shape: Shape,
    /// Indices into the pattern's lattice.
    nodes: Vec<usize>,
}

/// How one shape is divided.
struct Pattern {
    supports: Vec<Support>,
    /// The parent's geometry functions at each node of the finer lattice.
    geometry: Vec<Vec<Jet>>,
    children: Vec<Child>,
}

impl Pattern {
    fn new(shape: Shape, order: usize, diagonal: usize) -> Self {
        let lattice = shape.lattice(2 * order);
        let child = |vertices: Vec<Index>| {
            let shape = if shape == Shape::Pyramid && vertices.len() == 4 { Shape::Tet } else { shape };
            let place = |node: Index| {
                let weights = lagrange(shape, 1).evaluate(position(node, order));
                let along = |axis: usize| {
                    weights.iter().zip(&vertices).map(|(jet, vertex)| jet[0] * f64::from(vertex[axis])).sum::<f64>()
                };
                let index: Index = std::array::from_fn(|axis| (along(axis) * order as f64).round() as u8);
                lattice.iter().position(|&other| other == index).expect("a child's nodes are on the finer lattice")
            };
            Child { shape, nodes: shape.lattice(order).into_iter().map(place).collect() }
        };
        Self {
            supports: Support::of_lattice(shape, 2 * order),
            geometry: lattice.iter().map(|&node| lagrange(shape, order).evaluate(position(node, 2 * order))).collect(),
            children: child_vertices(shape, diagonal).into_iter().map(child).collect(),
        }
    }

    /// The facets into which a facet of the parent is divided, each with the number of its child.
    fn facets(&self, parent: VertexSet) -> impl Iterator<Item = (u32, VertexSet)> {
        let lying_on = move |child: &Child| {
            let on = |&vertex: &usize| self.supports[child.nodes[vertex]].vertices & !parent == 0;
            members(child.shape.all_vertices()).filter(on).fold(0, |set: VertexSet, vertex| set | 1 << vertex)
        };
        (0..)
            .zip(self.children.iter().map(lying_on))
            .filter(move |(_, set)| set.count_ones() >= parent.count_ones().min(3))
    }
}

/// Cutting a tetrahedron's middle along its shortest diagonal keeps the children from flattening.
fn shortest_diagonal(mesh: &Mesh, cell: usize) -> usize {
    let corner = |vertex: usize| mesh.points[mesh.cells.row(cell)[vertex] as usize];
    let length = |[a, b, c]: [usize; 3]| {
        let diagonal = difference(difference(corner(0), corner(b)), difference(corner(c), corner(a)));
        dot(diagonal, diagonal)
    };
    let lengths = [[1, 2, 3], [2, 1, 3], [3, 1, 2]].map(length);
    (0..3).min_by(|&a, &b| lengths[a].total_cmp(&lengths[b])).unwrap_or(0)
}

/// A mesh whose cells each lie inside one of another's.
pub struct Subdivided {
    pub mesh: Mesh,
    /// For each cell, the one that it lies in.
    pub parents: Vec<usize>,
}

/// Halves every cell once. The mesh must have no nodes in the middle of its sides.
pub fn halved(mesh: &Arc<Mesh>) -> Result<Subdivided> {
    mesh.check_refined_size(1)?;
    let mut finer = subdivide(mesh, &vec![true; mesh.cell_count()]);
    finer.mesh.unrefined = Some(mesh.as_drawn());
    Ok(finer)
}

pub fn refine(mut mesh: Mesh, times: usize) -> Result<Mesh> {
    mesh.check_refined_size(times)?;
    for _ in 0..times {
        mesh = divide(&mesh, &vec![true; mesh.cell_count()]);
    }
    Ok(mesh)
}

/// Divides the chosen cells. Any others must be linear rectangles; they take up the new nodes on their sides.
pub fn divide(mesh: &Mesh, chosen: &[bool]) -> Mesh {
    subdivide(mesh, chosen).mesh
}

fn subdivide(mesh: &Mesh, chosen: &[bool]) -> Subdivided {
    let present: Vec<Shape> = Shape::ALL.into_iter().filter(|shape| mesh.shapes.contains(shape)).collect();
    let patterns: Vec<[Pattern; 3]> =
        present.iter().map(|&shape| [0, 1, 2].map(|diagonal| Pattern::new(shape, mesh.order, diagonal))).collect();
    let pattern_of = |cell: usize| {
        let shape = mesh.shapes[cell];
        let diagonal = if shape == Shape::Tet { shortest_diagonal(mesh, cell) } else { 0 };
        &patterns[present.partition_point(|&other| other < shape)][diagonal]
    };

    let mut shared = SharedNodes::new(mesh.points.len());
    let mut points = Vec::<Point>::new();
    let mut lattices = Ragged::default();
    for (cell, &divided) in chosen.iter().enumerate() {
        let pattern = pattern_of(cell);
        let vertices = mesh.vertices(cell);
        let count = if divided { pattern.supports.len() } else { vertices.len() };
        for (index, support) in pattern.supports[..count].iter().enumerate() {
            let (node, first_use) = shared.number(vertices, support);
            if first_use {
                points.push(mesh.node_position(cell, support.vertices, &pattern.geometry[index]));
            }
            lattices.items.push(node);
        }
        lattices.end_row();
    }

    let mut cells = Ragged::default();
    let mut shapes = Vec::new();
    let mut parents = Vec::new();
    let mut midsides = Vec::new();
    let mut first_children = Vec::new();
    let side_middles =
        indices("10 21 12 01").into_iter().map(|index| Support::new(Shape::Quad, index, 2)).collect::<Vec<_>>();
    for (cell, nodes) in lattices.rows().enumerate() {
        first_children.push(shapes.len() as u32);
        if chosen[cell] {
            for child in &pattern_of(cell).children {
                cells.push(child.nodes.iter().map(|&node| nodes[node]));
                shapes.push(child.shape);
            }
        } else {
            let middles: Vec<Option<u32>> =
                side_middles.iter().map(|support| shared.find(mesh.vertices(cell), support)).collect();
            cells.push(nodes.iter().chain(middles.iter().flatten()).copied());
            midsides.resize(shapes.len(), 0);
            midsides.push(middles.iter().rev().fold(0, |sides, middle| sides << 1 | u8::from(middle.is_some())));
            shapes.push(Shape::Quad);
        }
        parents.resize(shapes.len(), cell);
    }
    if !midsides.is_empty() {
        midsides.resize(shapes.len(), 0);
    }

    let inherit = |facets: &[Facet]| {
        let mut inherited = Vec::new();
        for &Facet { cell, vertices } in facets {
            let at =
                |(child, vertices): (u32, VertexSet)| Facet { cell: first_children[cell as usize] + child, vertices };
            if chosen[cell as usize] {
                inherited.extend(pattern_of(cell as usize).facets(vertices).map(at))
            } else {
                inherited.push(at((0, vertices)))
            }
        }
        inherited
    };
    let finer = Mesh {
        points: Arc::new(points),
        cells: Arc::new(cells),
        boundaries: mesh.boundaries_with(inherit),
        outer: inherit(&mesh.outer),
        shapes,
        midsides,
        ..mesh.refined_skeleton(&parents)
    };
    Subdivided { mesh: finer, parents }
}

impl Mesh {
    /// The mesh before any refinement.
    pub(super) fn as_drawn(self: &Arc<Self>) -> Arc<Self> {
        self.unrefined.as_ref().unwrap_or(self).clone()
    }
    /// The boundaries of a refined mesh. `inherit` turns a list of this mesh's facets into the facets that replace
    /// them.
    pub(super) fn boundaries_with(&self, inherit: impl Fn(&[Facet]) -> Vec<Facet>) -> Vec<Boundary> {
        let finer = |old: &Boundary| Boundary { label: old.label.clone(), facets: inherit(&old.facets), ..*old };
        self.boundaries.iter().map(finer).collect()
    }

    /// A refined mesh with all that it inherits from this one, but no nodes, cells or facets yet. `parents` gives each
    /// new cell's parent.
    pub(super) fn refined_skeleton(&self, parents: &[usize]) -> Self {
        Self {
            name: self.name.clone(),
            notes: self.notes.clone(),
            zones: parents.iter().map(|&parent| self.zones[parent]).collect(),
            zone_regions: self.zone_regions.clone(),
            regions: self.regions.clone(),
            empty_groups: self.empty_groups.clone(),
            tags: parents.iter().filter_map(|&parent| self.tags.get(parent).copied()).collect(),
            dimension: self.dimension,
            order: self.order,
            source: self.source,
            connected: self.connected,
            ..Self::default()
        }
    }
}
