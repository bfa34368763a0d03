//! Meshes: built from grids, read from Gmsh files, refined and searched.

pub mod arrays;
pub mod bisect;
mod facet_map;
mod facets;
pub mod gmsh;
pub mod grid;
pub mod interfaces;
pub mod lagrange;
pub mod locate;
pub mod matching;
pub mod numbering;
mod pieces;
pub mod refine;
pub mod rim;
pub mod shape;
pub mod shared_nodes;
pub mod simplices;

pub use facet_map::FacetMap;
pub use shape::{Shape, VertexSet};

use crate::ragged::Ragged;
use crate::text::show_point;
use lagrange::{Jet, Lagrange};
use std::sync::{Arc, OnceLock};

/// Coordinates beyond the mesh's dimension are zero.
pub type Point = [f64; 3];

/// A face of a cell; in a Gmsh group of lower dimension, an edge or a vertex.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Facet {
    pub cell: u32,
    pub vertices: VertexSet,
}

/// What a problem file calls a region or boundary. A Gmsh group without a name is called by its number.
#[derive(Clone, Debug, PartialEq)]
pub struct Label {
    pub name: String,
    pub number: Option<i64>,
}

#[derive(Clone, Debug)]
pub struct Boundary {
    pub label: Label,
    pub dimension: usize,
    pub facets: Vec<Facet>,
    /// How many of the group's elements are no cell's face, edge or vertex.
    pub strays: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Source {
    /// A tensor grid: every cell is an affine image of its reference cell, and boxes lie along the axes.
    Grid,
    #[default]
    Unstructured,
}

#[derive(Clone, Debug, Default)]
pub struct Mesh {
    /// The file that it came from, for messages.
    pub name: String,
    pub dimension: usize,
    /// The polynomial order of the cells' geometry.
    pub order: usize,
    pub points: Arc<Vec<Point>>,
    /// Each cell's nodes in the order of its shape's lattice, then any nodes in the middle of its sides.
    pub cells: Arc<Ragged>,
    pub shapes: Vec<Shape>,
    /// Each cell's zone. A zone is a set of regions, since a cell may be in several.
    pub zones: Vec<u32>,
    pub zone_regions: Vec<Vec<usize>>,
    pub regions: Vec<Label>,
    pub boundaries: Vec<Boundary>,
    /// Groups that the file names and puts no element in.
    pub empty_groups: Vec<Label>,
    /// The facets that belong to one cell only.
    pub outer: Vec<Facet>,
    /// For each rectangle, the sides that border two finer cells. Empty unless boxes were split.
    pub midsides: Vec<u8>,
    /// For each cell, the first cell of which it is a translated copy. It is empty unless most cells are such copies.
    pub congruent: Vec<u32>,
    /// The cells' numbers in the file. Empty for a grid.
    pub tags: Vec<u64>,
    /// The nodes in the order that the file lists them. It is empty if they are numbered in that order.
    pub file_order: Vec<u32>,
    /// The file's own mesh, if this one is refined from it.
    pub unrefined: Option<Arc<Mesh>>,
    pub source: Source,
    /// Whether the mesh is already known to be in one piece.
    pub connected: bool,
    /// What the user should know of how it was built.
    pub notes: Vec<String>,
    piece_count: OnceLock<usize>,
}

#[inline(always)]
pub fn difference(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

#[inline(always)]
pub fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline(always)]
pub fn cross<T: Copy + std::ops::Mul<Output = T> + std::ops::Sub<Output = T>>(a: [T; 3], b: [T; 3]) -> [T; 3] {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

/// The point a `share` of the way from `from` to `to`.
pub fn toward(from: Point, to: Point, share: f64) -> Point {
    std::array::from_fn(|axis| from[axis] + share * (to[axis] - from[axis]))
}

/// The lowest and highest corner of a box around points.
pub fn bounds(points: impl IntoIterator<Item = Point>) -> [Point; 2] {
    points.into_iter().fold([[f64::MAX; 3], [f64::MIN; 3]], |[low, high], point| {
        [
            std::array::from_fn(|axis| low[axis].min(point[axis])),
            std::array::from_fn(|axis| high[axis].max(point[axis])),
        ]
    })
}

/// The Lagrange polynomials of orders 1 to 3, made once.
pub fn lagrange(shape: Shape, order: usize) -> &'static Lagrange {
    static ALL: [[OnceLock<Lagrange>; 3]; 7] = [const { [const { OnceLock::new() }; 3] }; 7];
    ALL[shape as usize][order - 1].get_or_init(|| Lagrange::new(shape, order))
}

/// The map from the reference cell to a cell, and its Jacobian, at one point.
pub struct Frame {
    pub position: Point,
    /// The derivative of position along each reference axis; unit vectors beyond the mesh's dimension.
    pub tangents: [Point; 3],
}

impl Frame {
    pub fn determinant(&self) -> f64 {
        dot(self.tangents[0], cross(self.tangents[1], self.tangents[2]))
    }

    /// The gradient of each reference coordinate.
    pub fn dual(&self) -> [Point; 3] {
        let determinant = self.determinant();
        std::array::from_fn(|axis| {
            cross(self.tangents[(axis + 1) % 3], self.tangents[(axis + 2) % 3]).map(|part| part / determinant)
        })
    }

    /// Converts a gradient in reference coordinates to one in the mesh's coordinates.
    pub fn gradient(&self, reference: Point) -> Point {
        let dual = self.dual();
        std::array::from_fn(|axis| dot(reference, [dual[0][axis], dual[1][axis], dual[2][axis]]))
    }
}

impl Mesh {
    pub fn is_grid(&self) -> bool {
        self.source == Source::Grid
    }

    pub fn cell_count(&self) -> usize {
        self.shapes.len()
    }

    #[inline]
    pub fn vertices(&self, cell: usize) -> &[u32] {
        &self.cells.row(cell)[..self.shapes[cell].vertices().len()]
    }

    pub fn cell_points(&self, cell: usize) -> impl Iterator<Item = Point> {
        self.cells.row(cell).iter().map(|&node| self.points[node as usize])
    }

    pub fn facet_points(&self, facet: Facet) -> impl Iterator<Item = Point> + Clone {
        shape::members(facet.vertices)
            .map(move |vertex| self.points[self.cells.row(facet.cell as usize)[vertex] as usize])
    }

    pub fn frame(&self, cell: usize, reference: Point) -> Frame {
        self.frame_from(cell, lagrange(self.shapes[cell], self.order).jets(reference))
    }

    /// The frame at a point at which the geometry's shape functions have already been evaluated.
    #[inline]
    pub fn frame_from(&self, cell: usize, jets: impl IntoIterator<Item = Jet>) -> Frame {
        // Positions are measured from the first node, so that a small cell far from the origin keeps its digits.
        let origin = self.points[self.cells.row(cell)[0] as usize];
        let mut sums = [[0.0; 3]; 4];
        for (jet, point) in jets.into_iter().zip(self.cell_points(cell)) {
            let offset = difference(point, origin);
            for (sum, weight) in sums.iter_mut().zip(jet) {
                for axis in 0..3 {
                    sum[axis] += weight * offset[axis];
                }
            }
        }
        for axis in self.dimension..3 {
            sums[1 + axis][axis] = 1.0;
        }
        Frame {
            position: std::array::from_fn(|axis| origin[axis] + sums[0][axis]),
            tangents: [sums[1], sums[2], sums[3]],
        }
    }

    /// A lattice node's position, measured from a vertex of its support, so that a node on a side such as the axis
    /// lies on it exactly.
    pub fn node_position(&self, cell: usize, support: VertexSet, geometry: &[Jet]) -> Point {
        let origin = self.points[self.cells.row(cell)[support.trailing_zeros() as usize] as usize];
        let weighted = geometry.iter().zip(self.cell_points(cell)).filter(|(jet, _)| jet[0].abs() > 1e-13);
        weighted.fold(origin, |sum, (jet, point)| {
            std::array::from_fn(|axis| sum[axis] + jet[0] * (point[axis] - origin[axis]))
        })
    }

    pub fn centre(&self, cell: usize) -> Point {
        self.frame(cell, self.shapes[cell].centre()).position
    }

    /// A facet's centre and its outward unit normal there. An edge or vertex of lower dimension has a zero normal.
    pub fn centre_and_normal(&self, facet: Facet) -> (Point, Point) {
        let shape = self.shapes[facet.cell as usize];
        let frame = self.frame(facet.cell as usize, shape.centre_of(facet.vertices));
        let normal = shape.face(facet.vertices).map(|face| frame.gradient(shape.face_frame(face).1));
        (frame.position, normal.map_or([0.0; 3], |normal| normal.map(|part| part / dot(normal, normal).sqrt())))
    }

    /// Refuses, before any work, a refinement that could not be solved on.
    pub fn check_refined_size(&self, times: usize) -> crate::error::Result<()> {
        let growth = 2f64.powi((times * self.dimension) as i32);
        check_size(self.points.len() as f64 * growth, self.cell_count() as f64 * growth, self.dimension)
    }

    pub fn show(&self, point: Point) -> String {
        show_point(&point[..self.dimension])
    }

    /// A cell as a message names it.
    pub fn describe(&self, cell: usize) -> String {
        let name = self.tags.get(cell).map_or("the cell".to_owned(), |tag| format!("element {tag}"));
        format!("{name} (a {} near {})", self.shapes[cell].name(), self.show(self.centre(cell)))
    }

    /// Why a group that the file names is neither a region nor a boundary, with the remedy.
    pub fn missing_group_hint(&self, name: &str) -> Option<&'static str> {
        let is_meant = |label: &Label| label.name == name || label.number.is_some_and(|n| n.to_string() == name);
        if !self.empty_groups.iter().any(is_meant) {
            None
        } else if self.regions.is_empty() && self.boundaries.is_empty() {
            Some(
                "the file names it, but no element is in any group, as when Gmsh writes MSH 2.2 with Mesh.SaveAll; \
                 export it without SaveAll, or as MSH 4.1",
            )
        } else {
            Some("the file names it, but it holds no elements; in Gmsh, check that its entities exist and are meshed")
        }
    }
}

/// Refuses a mesh that could not be solved on, before it is built.
fn check_size(nodes: f64, cells: f64, dimension: usize) -> crate::error::Result<()> {
    const REMEDY: &str = "use fewer cells or less refinement";
    crate::limits::check_count(nodes.max(cells), "nodes or cells", REMEDY)?;
    crate::limits::check_memory(
        nodes * 150.0 * dimension as f64 + cells * 60.0,
        &format!("a mesh of {nodes:.2e} nodes"),
        REMEDY,
    )
}
