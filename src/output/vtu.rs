//! VTK's unstructured grid, for ParaView.

use super::file;
use super::names::{NameSource, distinct_names};
use super::nodal::{self, Nodal, NodalColumn};
use super::table::escape;
use crate::analysis::Snapshot;
use crate::error::Result;
use crate::fem::element::Element;
use crate::fem::{Coordinates, Space};
use crate::mesh::shape::{indices, members};
use crate::mesh::{Mesh, Point, Shape, lagrange};
use crate::parallel::Spread;
use crate::sparse::C64;
use base64::engine::general_purpose::STANDARD;
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::io::{self, Write};
use std::path::Path;

/// VTK's type of an element, and the nodes of each VTK cell that it becomes. VTK sums signed volumes, so a cell of
/// negative orientation is `mirrored`.
///
/// The cubic hexahedron has the order that goes with file version 1.0, the last that every reader accepts.
fn vtk_cells(element: Element, mirrored: bool) -> (u8, Vec<Vec<usize>>) {
    use Shape::{Hex, Line, Prism, Pyramid, Quad, Tet, Triangle};
    if let Element::Transition(sides) = element {
        // VTK cannot interpolate in a polygon with straight angles, so it is a fan of triangles about a middle node.
        let middle = |side: usize| members(sides).position(|other| other == side).map(|index| 4 + index);
        let around = (0..4)
            .map(|step| (sides.trailing_zeros() as usize + 1 + step) % 4)
            .flat_map(|corner| [Some(corner), middle(corner)]);
        let rim: Vec<usize> = around.flatten().filter(|&node| node != 4).collect();
        return (5, rim.windows(2).map(|edge| vec![4, edge[0], edge[1]]).collect());
    }
    let lattice = &lagrange(element.shape(), element.order()).nodes;
    let (kind, listed) = match (element.shape(), element.order()) {
        // A prism is a Lagrange wedge, since the plain wedge's orientation differs between versions of VTK.
        (shape, 1) | (shape @ Pyramid, _) => ([3, 5, 9, 10, 12, 73, 14][shape as usize], ""),
        (Line, 2) => (21, "0 2 1"),
        (Line, _) => (68, "0 3 1 2"),
        (Triangle, 2) => (22, "00 20 02 10 11 01"),
        (Triangle, _) => (69, "00 30 03 10 20 21 12 02 01 11"),
        (Quad, 2) => (28, "00 20 22 02 10 21 12 01 11"),
        (Quad, _) => (70, "00 30 33 03 10 20 31 32 13 23 01 02 11 21 12 22"),
        (Tet, 2) => (24, "000 200 020 002 100 110 010 001 101 011"),
        (Tet, _) => (71, "000 300 030 003 100 200 210 120 020 010 001 002 201 102 021 012 101 111 011 110"),
        (Hex, 2) => (
            29,
            "000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 001 201 221 021 011 211 101 121 110 112 111",
        ),
        (Hex, _) => (
            72,
            "000 300 330 030 003 303 333 033 100 200 310 320 130 230 010 020 103 203 313 323 133 233 013 023 001 002 301 \
             302 031 032 331 332 011 021 012 022 311 321 312 322 101 201 102 202 131 231 132 232 110 210 120 220 113 213 \
             123 223 111 211 121 221 112 212 122 222",
        ),
        (Prism, 2) => (73, "000 200 020 002 202 022 100 110 010 102 112 012 001 201 021 101 111 011"),
        (Prism, _) => (
            73,
            "000 300 030 003 303 033 100 200 210 120 020 010 103 203 213 123 023 013 001 002 301 302 031 032 110 113 101 \
             201 102 202 211 121 212 122 021 011 022 012 111 112",
        ),
    };
    let place =
        |&[x, y, z]: &[u8; 3]| lattice.iter().position(|&node| node == if mirrored { [y, x, z] } else { [x, y, z] });
    (kind, vec![if listed.is_empty() { lattice.clone() } else { indices(listed) }.iter().filter_map(place).collect()])
}

fn array<T: bytemuck::Pod>(
    out: &mut dyn Write,
    kind: &str,
    name: &str,
    components: usize,
    values: &[T],
) -> io::Result<()> {
    let name = escape(name);
    let tuples = values.len() / components;
    write!(
        out,
        "<DataArray type=\"{kind}\" Name=\"{name}\" NumberOfComponents=\"{components}\" NumberOfTuples=\"{tuples}\" format=\"binary\">"
    )?;
    let mut encoder = base64::write::EncoderWriter::new(&mut *out, &STANDARD);
    encoder.write_all(&(size_of_val(values) as u64).to_ne_bytes())?;
    encoder.write_all(bytemuck::cast_slice(values))?;
    writeln!(encoder.finish()?, "</DataArray>")
}

/// Each part's mean flux in each cell, along the drawing's axes.
fn cell_fluxes(snapshot: &Snapshot) -> Result<Vec<Vec<Point>>> {
    let parts = snapshot.parts.len();
    let means = snapshot.physics.cell_fluxes(&snapshot.state())?;
    let drawn = |(cell, &flux): (usize, &Point)| match snapshot.coordinates() {
        Coordinates::Polar => {
            let turned = C64::new(flux[0], flux[1]) * C64::cis(snapshot.mesh().centre(cell)[1]);
            [turned.re, turned.im, 0.0]
        }
        _ => flux,
    };
    Ok((0..parts)
        .map(|part| means.as_chunks::<3>().0.iter().skip(part).step_by(parts).enumerate().map(drawn).collect())
        .collect())
}

/// The cells as VTK lists them. A transition element becomes several.
#[derive(Default)]
struct VtkCells {
    types: Vec<u8>,
    connectivity: Vec<i32>,
    /// Where each cell's nodes end in `connectivity`.
    offsets: Vec<i64>,
    /// The cell of the mesh that each one comes from.
    parents: Vec<usize>,
}

impl VtkCells {
    fn new(mesh: &Mesh, space: &Space) -> Self {
        let is_mirrored =
            |cell: usize| mesh.dimension > 1 && mesh.frame(cell, mesh.shapes[cell].centre()).determinant() < 0.0;
        let mirrored: Vec<bool> = (0..mesh.cell_count()).into_par_iter().map(is_mirrored).collect_vec();
        let mut layouts = FxHashMap::default();
        let mut cells = Self::default();
        for (cell, dofs) in space.cells.rows().enumerate() {
            let (vtk_type, pieces) = layouts
                .entry((space.element(cell), mirrored[cell]))
                .or_insert_with_key(|&(element, mirrored)| vtk_cells(element, mirrored));
            for nodes in pieces {
                cells.types.push(*vtk_type);
                cells.connectivity.extend(nodes.iter().map(|&node| dofs[node] as i32));
                cells.offsets.push(cells.connectivity.len() as i64);
                cells.parents.push(cell);
            }
        }
        cells
    }

    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "<Cells>")?;
        array(out, "Int32", "connectivity", 1, &self.connectivity)?;
        array(out, "Int64", "offsets", 1, &self.offsets)?;
        array(out, "UInt8", "types", 1, &self.types)?;
        writeln!(out, "</Cells>")
    }
}

fn region_number(mesh: &Mesh, region: usize) -> i64 {
    mesh.regions[region].number.unwrap_or(region as i64 + 1)
}

/// Writes the number that stands for each region in the cell data.
fn write_region_legend(out: &mut dyn Write, mesh: &Mesh) -> io::Result<()> {
    let names = mesh.regions.iter().map(|label| (format!("region {}", label.name), NameSource::Given));
    writeln!(out, "<FieldData>")?;
    for (region, name) in distinct_names(names).iter().enumerate() {
        array(out, "Int64", name, 1, &[region_number(mesh, region)])?;
    }
    writeln!(out, "</FieldData>")
}

fn write_points(out: &mut dyn Write, points: &[Point], coordinates: Coordinates) -> io::Result<()> {
    let drawn: Vec<Point> = points.iter().map(|&point| coordinates.to_drawing(point)).collect();
    writeln!(out, "<Points>")?;
    array(out, "Float64", "Points", 3, drawn.as_flattened())?;
    writeln!(out, "</Points>")
}

fn write_point_data(out: &mut dyn Write, columns: &[NodalColumn]) -> io::Result<()> {
    let shown_first = columns.iter().find(|column| column.name == "amplitude").unwrap_or(&columns[0]);
    let attribute = if shown_first.width == 1 { "Scalars" } else { "Vectors" };
    writeln!(out, "<PointData {attribute}=\"{}\">", escape(&shown_first.name))?;
    for column in columns {
        array(out, "Float64", &column.name, column.width, &column.values)?;
    }
    writeln!(out, "</PointData>")
}

fn write_cell_data(
    out: &mut dyn Write,
    snapshot: &Snapshot,
    fluxes: &[Vec<Point>],
    parents: &[usize],
) -> io::Result<()> {
    let mesh = snapshot.mesh();
    writeln!(out, "<CellData>")?;
    for (flux, (name_of_u, _)) in fluxes.iter().zip(nodal::columns(snapshot)) {
        if !flux.is_empty() {
            let values: Vec<f64> = parents.iter().flat_map(|&cell| flux[cell]).collect();
            array(out, "Float64", &name_of_u.replacen('u', "flux", 1), 3, &values)?;
        }
    }
    if !snapshot.cell_errors.is_empty() {
        array(out, "Float64", "estimate", 1, &snapshot.cell_errors)?;
    }
    // A cell that is in several regions gets the one whose material it has.
    let region_of = |&cell: &usize| {
        let zone = mesh.zones[cell] as usize;
        let region = snapshot.physics.equation().zone_regions[zone].or(mesh.zone_regions[zone].last().copied());
        region.map_or(0, |region| region_number(mesh, region))
    };
    let regions: Vec<i64> = parents.iter().map(region_of).collect();
    array(out, "Int64", "region", 1, &regions)?;
    writeln!(out, "</CellData>")
}

pub fn write(path: &Path, snapshot: &Snapshot) -> Result<()> {
    let Nodal { space, columns } = Nodal::for_cells(snapshot)?;
    let fluxes = cell_fluxes(snapshot)?;
    let cells = VtkCells::new(snapshot.mesh(), &space);
    let points = &space.points[..space.function_count()];
    let order = if cfg!(target_endian = "little") { "LittleEndian" } else { "BigEndian" };
    file::write(path, |out| {
        writeln!(out, "<?xml version=\"1.0\"?>")?;
        writeln!(
            out,
            "<VTKFile type=\"UnstructuredGrid\" version=\"1.0\" byte_order=\"{order}\" header_type=\"UInt64\">"
        )?;
        writeln!(out, "<UnstructuredGrid>")?;
        write_region_legend(out, snapshot.mesh())?;
        writeln!(out, "<Piece NumberOfPoints=\"{}\" NumberOfCells=\"{}\">", points.len(), cells.types.len())?;
        write_points(out, points, snapshot.coordinates())?;
        cells.write(out)?;
        write_point_data(out, &columns)?;
        write_cell_data(out, snapshot, &fluxes, &cells.parents)?;
        writeln!(out, "</Piece>\n</UnstructuredGrid>\n</VTKFile>")
    })
}
