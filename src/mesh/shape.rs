//! Reference cells. They lie in the unit cube, with vertices in Gmsh's order.

use super::Point;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Shape {
    Line,
    Triangle,
    Quad,
    Tet,
    Hex,
    Prism,
    Pyramid,
}

/// A lattice point of a reference cell: its coordinates times the element's order.
pub type Index = [u8; 3];

/// A set of a cell's vertices, one bit each. It names a face, an edge or a vertex.
pub type VertexSet = u8;

pub fn vertex_set(vertices: &[usize]) -> VertexSet {
    vertices.iter().fold(0, |set, vertex| set | 1 << vertex)
}

pub fn members(set: VertexSet) -> impl Iterator<Item = usize> + Clone {
    (0..8).filter(move |vertex| set >> vertex & 1 == 1)
}

/// Reads a list of lattice points written as digits, such as `"00 20 02"`.
pub fn indices(text: &str) -> Vec<Index> {
    text.split(' ')
        .map(|word| std::array::from_fn(|axis| word.as_bytes().get(axis).map_or(0, |digit| digit - b'0')))
        .collect()
}

pub fn position(index: Index, order: usize) -> Point {
    index.map(|steps| f64::from(steps) / order as f64)
}

impl Shape {
    pub const ALL: [Self; 7] =
        [Self::Line, Self::Triangle, Self::Quad, Self::Tet, Self::Hex, Self::Prism, Self::Pyramid];

    pub fn name(self) -> &'static str {
        ["line", "triangle", "quad", "tet", "hex", "prism", "pyramid"][self as usize]
    }

    /// The dimensions of the simplices whose product this is. A pyramid is a cube with its top collapsed.
    pub fn factors(self) -> &'static [usize] {
        match self {
            Self::Line => &[1],
            Self::Triangle => &[2],
            Self::Quad => &[1, 1],
            Self::Tet => &[3],
            Self::Hex | Self::Pyramid => &[1, 1, 1],
            Self::Prism => &[2, 1],
        }
    }

    /// The axes that each factor spans.
    pub fn factor_axes(self) -> impl Iterator<Item = std::ops::Range<usize>> {
        self.factors().iter().scan(0, |first, dimension| Some(std::mem::replace(first, *first + dimension)..*first))
    }

    pub fn dimension(self) -> usize {
        self.factors().iter().sum()
    }

    pub fn is_simplex(self) -> bool {
        self.factors().len() == 1
    }

    #[inline]
    pub fn vertices(self) -> &'static [Index] {
        const CUBE: &[Index] =
            &[[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]];
        const TET: &[Index] = &[[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]];
        match self {
            Self::Line => &CUBE[..2],
            Self::Triangle => &TET[..3],
            Self::Quad => &CUBE[..4],
            Self::Tet => TET,
            Self::Hex => CUBE,
            Self::Prism => &[[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [0, 1, 1]],
            Self::Pyramid => &CUBE[..5],
        }
    }

    /// The facets' vertices, anticlockwise as seen from outside.
    #[inline]
    pub fn faces(self) -> &'static [&'static [usize]] {
        match self {
            Self::Line => &[&[0], &[1]],
            Self::Triangle => &[&[0, 1], &[1, 2], &[2, 0]],
            Self::Quad => &[&[0, 1], &[1, 2], &[2, 3], &[3, 0]],
            Self::Tet => &[&[0, 2, 1], &[0, 1, 3], &[0, 3, 2], &[1, 2, 3]],
            Self::Hex => &[&[0, 3, 2, 1], &[0, 1, 5, 4], &[0, 4, 7, 3], &[1, 2, 6, 5], &[2, 3, 7, 6], &[4, 5, 6, 7]],
            Self::Prism => &[&[0, 2, 1], &[3, 4, 5], &[0, 1, 4, 3], &[0, 3, 5, 2], &[1, 2, 5, 4]],
            Self::Pyramid => &[&[0, 3, 2, 1], &[0, 1, 4], &[1, 2, 4], &[2, 3, 4], &[3, 0, 4]],
        }
    }

    pub fn face(self, set: VertexSet) -> Option<&'static [usize]> {
        self.faces().iter().copied().find(|face| vertex_set(face) == set)
    }

    pub fn vertex(self, vertex: usize) -> Point {
        position(self.vertices()[vertex], 1)
    }

    pub fn all_vertices(self) -> VertexSet {
        ((1u16 << self.vertices().len()) - 1) as VertexSet
    }

    pub fn centre_of(self, set: VertexSet) -> Point {
        std::array::from_fn(|axis| {
            members(set).map(|vertex| self.vertex(vertex)[axis]).sum::<f64>() / f64::from(set.count_ones())
        })
    }

    pub fn centre(self) -> Point {
        self.centre_of(self.all_vertices())
    }

    /// Returns the two edges from a face's first vertex, and the face's outward normal, whose length is the area of
    /// their parallelogram.
    pub fn face_frame(self, face: &[usize]) -> ([Point; 2], Point) {
        let edge = |to: usize| super::difference(self.vertex(to), self.vertex(face[0]));
        match *face {
            [end] => ([[0.0; 3]; 2], [2.0 * end as f64 - 1.0, 0.0, 0.0]),
            [_, next] => ([edge(next), [0.0; 3]], [edge(next)[1], -edge(next)[0], 0.0]),
            _ => {
                let edges = [edge(face[1]), edge(face[face.len() - 1])];
                (edges, super::cross(edges[0], edges[1]))
            }
        }
    }

    /// How far a point is outside the cell; negative inside.
    pub fn distance_outside(self, point: Point) -> f64 {
        if self == Self::Pyramid {
            return [-point[0], -point[1], -point[2], point[0].max(point[1]) + point[2] - 1.0]
                .into_iter()
                .fold(f64::MIN, f64::max);
        }
        let beyond = |axes: std::ops::Range<usize>| {
            point[axes.clone()].iter().fold(point[axes].iter().sum::<f64>() - 1.0, |most, x| most.max(-x))
        };
        self.factor_axes().map(beyond).fold(f64::MIN, f64::max)
    }

    /// The evenly spaced nodes of an order, the vertices first.
    pub fn lattice(self, order: usize) -> Vec<Index> {
        let mut nodes: Vec<Index> = self.vertices().iter().map(|vertex| vertex.map(|end| end * order as u8)).collect();
        let side = order + 1;
        for count in 0..side.pow(self.dimension() as u32) {
            let index = [count % side, count / side % side, count / (side * side)].map(|steps| steps as u8);
            if self.distance_outside(position(index, order)) < 1e-9 && !nodes.contains(&index) {
                nodes.push(index);
            }
        }
        nodes
    }
}
