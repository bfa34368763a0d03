//! Small meshes, and their MSH files in each version.

/// A Gmsh element: its type, physical group and nodes, counted from 0.
pub type Element = (i32, i32, Vec<usize>);

#[derive(Clone, Default)]
pub struct Mesh {
    pub points: Vec<[f64; 3]>,
    pub elements: Vec<Element>,
    /// Dimension, number and name.
    pub names: Vec<(i32, i32, &'static str)>,
}

pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, count: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % count
    }
}

/// Ways to fill a box: each cell's Gmsh type and its corners as digits. The digit 2 is the middle.
pub const LINES: &[(i32, &str)] = &[(1, "0 1")];
pub const TRIANGLES: &[(i32, &str)] = &[(2, "00 10 11"), (2, "00 11 01")];
pub const QUADS: &[(i32, &str)] = &[(3, "00 10 11 01")];
pub const HEXES: &[(i32, &str)] = &[(5, "000 100 110 010 001 101 111 011")];
pub const TETS: &[(i32, &str)] = &[
    (4, "000 100 110 111"),
    (4, "000 110 010 111"),
    (4, "000 010 011 111"),
    (4, "000 011 001 111"),
    (4, "000 001 101 111"),
    (4, "000 101 100 111"),
];
pub const PRISMS_ALONG_X: &[(i32, &str)] = &[(6, "000 010 011 100 110 111"), (6, "000 011 001 100 111 101")];
pub const PRISMS_ALONG_Y: &[(i32, &str)] = &[(6, "000 100 101 010 110 111"), (6, "000 101 001 010 111 011")];
pub const PRISMS_ALONG_Z: &[(i32, &str)] = &[(6, "000 100 110 001 101 111"), (6, "000 110 010 001 111 011")];
/// Five pyramids, and two tetrahedra that give the far x side the diagonal of `TETS`.
pub const PYRAMIDS: &[(i32, &str)] = &[
    (7, "000 100 110 010 222"),
    (7, "001 101 111 011 222"),
    (7, "000 100 101 001 222"),
    (7, "010 110 111 011 222"),
    (7, "000 010 011 001 222"),
    (4, "100 110 111 222"),
    (4, "100 111 101 222"),
];

fn dimension_of(kind: i32) -> i32 {
    match kind {
        15 => 0,
        1 | 8 => 1,
        2 | 3 | 9 | 16 => 2,
        _ => 3,
    }
}

/// Every order of a cell's vertices that is the same cell, mirror images included.
fn valid_orders(kind: i32, count: usize) -> Vec<Vec<usize>> {
    let edges = match kind {
        3 => "01 12 23 30",
        5 => "01 12 23 30 45 56 67 74 04 15 26 37",
        6 => "01 12 20 34 45 53 03 14 25",
        7 => "01 12 23 30 04 14 24 34",
        _ => "",
    };
    let joined = |a: usize, b: usize| edges.contains(&format!("{a}{b}")) || edges.contains(&format!("{b}{a}"));
    (0..count).fold(vec![Vec::new()], |orders, next| {
        let fits = |order: &Vec<usize>, vertex: usize| {
            order
                .iter()
                .enumerate()
                .all(|(place, &other)| other != vertex && joined(place, next) == joined(other, vertex))
        };
        orders
            .iter()
            .flat_map(|order| {
                (0..count)
                    .filter(|&vertex| fits(order, vertex))
                    .map(|vertex| [&order[..], &[vertex]].concat())
                    .collect::<Vec<_>>()
            })
            .collect()
    })
}

impl Mesh {
    /// The unit box in slabs along x, each filled its own way and a group of its own, two boxes across.
    pub fn slabs(fills: &[&[(i32, &str)]]) -> Self {
        let mut mesh = Self::default();
        let dimension = dimension_of(fills[0][0].0) as usize;
        for (slab, fill) in fills.iter().enumerate() {
            for (across, (kind, corners)) in
                (0..1 << (dimension - 1)).flat_map(|across| fill.iter().map(move |cell| (across, cell)))
            {
                let nodes = corners.split(' ').map(|corner| {
                    let offset = |axis: usize| {
                        corner.as_bytes().get(axis).map_or(0.0, |digit| [0.0, 1.0, 0.5][usize::from(digit - b'0')])
                    };
                    mesh.node([
                        (slab as f64 + offset(0)) / fills.len() as f64,
                        ((across & 1) as f64 + offset(1)) / 2.0,
                        ((across >> 1) as f64 + offset(2)) / 2.0,
                    ])
                });
                let element = (*kind, slab as i32 + 1, nodes.collect());
                mesh.elements.push(element);
            }
        }
        mesh
    }

    pub fn node(&mut self, point: [f64; 3]) -> usize {
        self.points.iter().position(|other| *other == point).unwrap_or_else(|| {
            self.points.push(point);
            self.points.len() - 1
        })
    }

    pub fn add(&mut self, kind: i32, group: i32, points: &[[f64; 3]]) {
        let nodes = points.iter().map(|&point| self.node(point)).collect();
        self.elements.push((kind, group, nodes));
    }

    /// Gives each cell a random valid vertex order, and moves the nodes at random but within the box's sides.
    pub fn scrambled(mut self, seed: u64) -> Self {
        let mut random = Random(seed);
        let mut known = std::collections::HashMap::new();
        for (kind, _, nodes) in &mut self.elements {
            let orders = known.entry(*kind).or_insert_with(|| valid_orders(*kind, nodes.len()));
            *nodes = orders[random.below(orders.len())].iter().map(|&vertex| nodes[vertex]).collect();
        }
        self.points
            .iter_mut()
            .flatten()
            .filter(|part| **part > 0.0 && **part < 1.0)
            .for_each(|part| *part += (random.below(101) as f64 - 50.0) * 6e-4);
        self
    }

    /// Node tags have gaps and run backwards.
    fn tag(&self, node: usize) -> i64 {
        7 * (self.points.len() - node) as i64
    }

    /// `version` is "2.2", "4" or "4.1".
    pub fn to_msh(&self, version: &str, binary: bool) -> Vec<u8> {
        let mut out = Writer { bytes: Vec::new(), binary };
        out.text(&format!("$MeshFormat\n{version} {} 8\n", u8::from(binary)));
        if binary {
            out.ints(&[1]);
        }
        out.text(&format!("\n$EndMeshFormat\n$Remark\nnot known\n$EndRemark\n$PhysicalNames\n{}\n", self.names.len()));
        self.names.iter().for_each(|(dimension, number, name)| out.text(&format!("{dimension} {number} \"{name}\"\n")));
        out.text("$EndPhysicalNames\n");
        if version == "2.2" {
            self.write_lists(&mut out)
        } else {
            self.write_blocks(&mut out, version == "4.1")
        }
        out.text("\n$EndElements\n");
        out.bytes
    }

    fn write_lists(&self, out: &mut Writer) {
        out.text(&format!("$Nodes\n{}\n", self.points.len()));
        for (node, point) in self.points.iter().enumerate() {
            out.ints(&[self.tag(node)]);
            out.reals(point);
        }
        out.text(&format!("\n$EndNodes\n$Elements\n{}\n", self.elements.len()));
        for (tag, (kind, group, nodes)) in (1..).zip(&self.elements) {
            let kind = i64::from(*kind);
            let group = i64::from(*group);
            out.ints(&if out.binary { vec![kind, 1, 2, tag, group, 1] } else { vec![tag, kind, 2, group, 1] });
            out.ints(&nodes.iter().map(|&node| self.tag(node)).collect::<Vec<_>>());
        }
    }

    /// Each element is an entity and a block of its own.
    fn write_blocks(&self, out: &mut Writer, newer: bool) {
        let tags = |out: &mut Writer, values: &[i64]| if newer { out.sizes(values) } else { out.ints(values) };
        let of_dimension =
            |dimension: i32| (1..).zip(&self.elements).filter(move |(_, element)| dimension_of(element.0) == dimension);
        out.text("$Entities\n");
        out.sizes(&[0, 1, 2, 3].map(|dimension| of_dimension(dimension).count() as i64));
        for (dimension, (tag, element)) in
            (0..4).flat_map(|dimension| of_dimension(dimension).map(move |entity| (dimension, entity)))
        {
            out.ints(&[tag]);
            out.reals(&[0.0; 6][..if dimension == 0 && newer { 3 } else { 6 }]);
            out.sizes(&[1]);
            out.ints(&[element.1.into()]);
            out.sizes(&[0][..usize::from(dimension > 0)]);
        }
        let nodes = self.points.len() as i64;
        let elements = self.elements.len() as i64;
        let header = if newer { 4 } else { 2 };
        out.text("\n$EndEntities\n$Nodes\n");
        out.sizes(&[nodes, nodes, 1, 7 * nodes][..header]);
        for (node, point) in self.points.iter().enumerate() {
            out.ints(&[1, 1, 0]);
            out.sizes(&[1]);
            tags(out, &[self.tag(node)]);
            out.reals(point);
        }
        out.text("\n$EndNodes\n$Elements\n");
        out.sizes(&[elements, elements, 1, elements][..header]);
        for (tag, (kind, _, nodes)) in (1..).zip(&self.elements) {
            let dimension = dimension_of(*kind).into();
            let kind = (*kind).into();
            out.ints(&if newer { [dimension, tag, kind] } else { [tag, dimension, kind] });
            out.sizes(&[1]);
            tags(out, &[tag].into_iter().chain(nodes.iter().map(|&node| self.tag(node))).collect::<Vec<_>>());
        }
    }
}

struct Writer {
    bytes: Vec<u8>,
    binary: bool,
}

impl Writer {
    fn text(&mut self, text: &str) {
        self.bytes.extend(text.bytes());
    }

    fn numbers<T: ToString + Copy, const WIDTH: usize>(&mut self, values: &[T], encode: fn(T) -> [u8; WIDTH]) {
        for &value in values {
            if self.binary { self.bytes.extend(encode(value)) } else { self.text(&(value.to_string() + " ")) }
        }
        self.text(if self.binary { "" } else { "\n" });
    }

    fn ints(&mut self, values: &[i64]) {
        self.numbers(values, |value| (value as i32).to_le_bytes());
    }

    fn sizes(&mut self, values: &[i64]) {
        self.numbers(values, i64::to_le_bytes);
    }

    fn reals(&mut self, values: &[f64]) {
        self.numbers(values, f64::to_le_bytes);
    }
}
