//! Meshes as meshers leave them: other planes, repeated groups, an axis that is a little off, and faceted rims.

mod common;

use approx::assert_relative_eq;
use common::meshes::*;
use common::{Folder, solve, try_solve};

/// Rectangles between these lines, or boxes one deep, cut into cells.
fn lattice(xs: &[f64], ys: &[f64], fill: &[(i32, &str)]) -> Mesh {
    let layers = if fill[0].1.find(' ') == Some(3) { 2 } else { 1 };
    let mut mesh = Mesh::default();
    for z in 0..layers {
        mesh.points.extend(ys.iter().flat_map(|&y| xs.iter().map(move |&x| [x, y, f64::from(z)])));
    }
    for (i, j) in (1..xs.len()).flat_map(|i| (1..ys.len()).map(move |j| (i - 1, j - 1))) {
        let node = |corner: &str| {
            let step = |axis: usize| usize::from(corner.as_bytes().get(axis) == Some(&b'1'));
            i + step(0) + xs.len() * (j + step(1) + ys.len() * step(2))
        };
        mesh.elements.extend(fill.iter().map(|(kind, corners)| (*kind, 1, corners.split(' ').map(node).collect())));
    }
    mesh
}

fn evenly(cells: usize) -> Vec<f64> {
    (0..=cells).map(|line| line as f64 / cells as f64).collect()
}

#[test]
fn cells_in_two_groups_count_once_and_groups_of_one_name_are_one() {
    let folder = Folder::new();
    for fill in [TRIANGLES, TETS] {
        let mut mesh = lattice(&evenly(40), &evenly(40), fill);
        let cells = mesh.elements.len();
        let dimension = fill[0].0 / 2 + 1;
        mesh.elements.extend(mesh.elements.clone().into_iter().map(|(kind, _, nodes)| (kind, 2, nodes)));
        mesh.names = vec![(dimension, 1, "body"), (dimension, 2, "body")];
        let text = String::from_utf8(mesh.to_msh("2.2", false)).unwrap();
        folder.write("m.msh", text.replace("2.2 0 8", "2.000000 0 8"));
        let report = folder.json("mesh m.msh");
        assert_eq!([&report["cells"], &report["regions"]["body"]], [cells; 2]);
    }
}

#[test]
fn files_from_a_wrong_setting_name_that_setting() {
    let folder = Folder::new();
    folder.write("m.msh", "(1 \"meshio 5.3.5\")\n(2 2)\n");
    assert!(folder.run("mesh m.msh").err.contains("file_format=\"gmsh22\""));
    let mut mesh = Mesh::slabs(&[QUADS]);
    mesh.names = vec![(2, 1, "body")];
    mesh.elements.iter_mut().for_each(|element| element.1 = 0);
    folder.write("m.msh", mesh.to_msh("2.2", false));
    assert!(folder.run("mesh m.msh --refine 1").out.contains("SaveAll"));
}

#[test]
fn a_mesh_in_another_plane_takes_those_axes() {
    let mut mesh = Mesh::slabs(&[QUADS]);
    mesh.points.iter_mut().for_each(|point| *point = [point[0], 5.0, 3.0 * point[1]]);
    let folder = Folder::new();
    let text =
        format!("[mesh]\nfile = {}\n[equation]\ngamma = 1\nf = 'x'", folder.write("m.msh", mesh.to_msh("4.1", true)));
    for (plane, integral) in [("xz", 1.5), ("zx", 4.5)] {
        assert_relative_eq!(solve(&text, &[("mesh.plane", plane)]).integral.value(), integral, epsilon = 1e-9);
    }
    for settings in [&[][..], &[("mesh.plane", "yz")]] {
        assert!(try_solve(&text, settings).unwrap_err().to_string().contains("plane = \"xz\""));
    }
}

#[test]
fn an_axis_a_little_off_is_the_axis_and_a_resolved_bore_is_not() {
    let folder = Folder::new();
    let middle = |radii: &[f64], refine: &str| {
        let file = folder.write("m.msh", lattice(radii, &[0.0, 1.0], QUADS).to_msh("2.2", false));
        let text = format!(
            "[mesh]\nfile = {file}\ncoordinates = 'cylindrical'\n[discretization]\norder = 2\n[equation]\nf = 4\n\
             [[boundary]]\nwhere = 'abs(n_r) > 0.5'\ndirichlet = 0\n[output]\nprobes = [[0.5, 0.5]]"
        );
        try_solve(&text, &[("mesh.refine", refine)]).map(|solution| solution.report().probes[0].u.value())
    };
    for (axis, refine) in [(1e-9, "0"), (-1e-9, "0"), (1e-7, "2"), (-1e-7, "2")] {
        assert_relative_eq!(middle(&[axis, 0.25, 0.6, 1.0], refine).unwrap(), 0.75, epsilon = 1e-7);
    }
    assert!(middle(&[-1e-3, 0.5, 1.0], "0").unwrap_err().to_string().contains("negative"));
    let graded: Vec<f64> = evenly(60).iter().map(|share| 1e-9f64.powf(1.0 - share)).collect();
    assert_relative_eq!(middle(&graded, "0").unwrap(), 0.75 - 0.5f64.ln() / 1e-9f64.ln(), epsilon = 1e-3);
}

#[test]
fn a_probe_on_a_curved_rim_is_inside_and_one_beyond_a_straight_side_is_not() {
    let folder = Folder::new();
    for fill in [TRIANGLES, QUADS, TETS, HEXES] {
        // A quarter of a ring, or of a tube.
        let mut mesh = lattice(&[0.5, 0.75, 1.0], &evenly(8), fill);
        let polar = |r: f64, share: f64| [(90.0 * share).to_radians().cos() * r, (90.0 * share).to_radians().sin() * r];
        for point in &mut mesh.points {
            [point[0], point[1]] = polar(point[0], point[1]);
        }
        let dimension = if fill[0].0 > 3 { 3 } else { 2 };
        let text = format!(
            "[mesh]\nfile = {}\n[[boundary]]\ndirichlet = 'x'",
            folder.write("m.msh", mesh.to_msh("2.2", true))
        );
        for refine in ["0", "2"] {
            let solution = try_solve(&text, &[("mesh.refine", refine)]).unwrap();
            let probe = |[x, y]: [f64; 2], z: f64| solution.probe(&[x, y, z][..dimension]);
            for (share, z) in evenly(37).into_iter().zip([0.0, 0.3, 0.5, 1.0].into_iter().cycle()) {
                assert_relative_eq!(
                    probe(polar(1.0, share), z).unwrap().u.value(),
                    polar(1.0, share)[0],
                    epsilon = 5e-3
                );
                assert!(probe(polar(1.02, share), z).is_err() && probe(polar(0.49, share), z).is_err());
            }
            assert!(probe([0.9, -1e-4], 0.5).is_err() && (dimension == 2 || probe([0.6, 0.6], 1.0001).is_err()));
        }
    }
}

/// One block of nodes and one of cells, a record on each line, as Gmsh itself writes them.
fn in_long_runs(mesh: &Mesh, version: &str, binary: bool) -> Vec<u8> {
    let record = |ints: &[usize], sizes: &[usize], reals: &[f64]| -> Vec<u8> {
        if !binary {
            let words = ints.iter().chain(sizes).map(usize::to_string).chain(reals.iter().map(f64::to_string));
            return (words.collect::<Vec<_>>().join(" ") + "\n").into_bytes();
        }
        let wide = sizes.iter().map(|&size| size as u64).chain(reals.iter().map(|real| real.to_bits()));
        ints.iter().flat_map(|&int| (int as u32).to_le_bytes()).chain(wide.flat_map(u64::to_le_bytes)).collect()
    };
    let nodes = mesh.points.len();
    let cells = mesh.elements.len();
    let kind = mesh.elements[0].0 as usize;
    let header = |count: usize, third: usize| match version {
        "2.2" => format!("{count}\n").into_bytes(),
        _ => [record(&[], &[1, count, 1, count], &[]), record(&[3, 1, third], &[count], &[])].concat(),
    };
    let mut parts = vec![format!("$MeshFormat\n{version} {} 8\n", u8::from(binary)).into_bytes()];
    parts.extend(binary.then(|| record(&[1], &[], &[])));
    parts.extend([b"\n$EndMeshFormat\n$Nodes\n".to_vec(), header(nodes, 0)]);
    parts.extend((1..=nodes).filter(|_| version == "4.1").map(|tag| record(&[], &[tag], &[])));
    parts.extend(
        (1..).zip(&mesh.points).map(|(tag, point)| record(&[tag][..usize::from(version == "2.2")], &[], point)),
    );
    parts.extend([b"\n$EndNodes\n$Elements\n".to_vec(), header(cells, kind)]);
    for (tag, (_, _, nodes)) in (1..).zip(&mesh.elements) {
        let start = if version == "2.2" { vec![tag, kind, 2, 0, 1] } else { vec![tag] };
        parts.push(record(&[], &start.into_iter().chain(nodes.iter().map(|node| node + 1)).collect::<Vec<_>>(), &[]));
    }
    [parts.concat(), b"\n$EndElements\n".to_vec()].concat()
}

#[test]
fn a_large_mesh_is_read_and_checked_alike_in_every_format_and_on_any_threads() {
    let folder = Folder::new();
    folder.write("p.toml", "[mesh]\nfile = 'm.msh'\n[equation]\ngamma = 1\n[[boundary]]\nneumann = 1");
    let mut mesh = lattice(&evenly(70), &evenly(60), TETS);
    // Without one row of boxes it is in two pieces.
    mesh.elements.drain(6 * 60 * 30..6 * 60 * 31);
    let mut mesh = mesh.scrambled(5);
    mesh.points = lattice(&evenly(70), &evenly(60), TETS).points;
    let run = |bytes: Vec<u8>, threads: usize| {
        folder.write("m.msh", bytes);
        let report = folder.json(&format!("solve p.toml -o u.csv --threads {threads}"));
        assert_relative_eq!(common::number(&report, "/integral"), 4.0 + 4.0 * 69.0 / 70.0, max_relative = 1e-6);
        assert_eq!(folder.json("mesh m.msh")["pieces"], 2);
        folder.read("u.csv")
    };
    let word_by_word = run(mesh.to_msh("2.2", false), 1);
    for (version, binary, threads) in [("2.2", false, 2), ("4.1", false, 3), ("4.1", true, 5)] {
        assert!(run(in_long_runs(&mesh, version, binary), threads) == word_by_word, "{version} {binary}");
    }
    let mut random = Random(3);
    let extra = mesh.node([0.3137, 0.4711, 0.5309]);
    for _ in 0..12 {
        let mut faulty = mesh.clone();
        let mut cell = faulty.elements[random.below(mesh.elements.len())].clone();
        // Of a cell's four faces, the new node is on the cell's own side of at least one.
        for vertex in 0..4 {
            let old = std::mem::replace(&mut cell.2[vertex], extra);
            faulty.elements.push(cell.clone());
            cell.2[vertex] = old;
        }
        folder.write("m.msh", in_long_runs(&faulty, "4.1", true));
        assert!(folder.run("mesh m.msh").err.contains("on the same side of a face"));
    }
    mesh.elements[9999].2[2] = 77_777;
    folder.write("m.msh", in_long_runs(&mesh, "4.1", false));
    assert!(folder.run("mesh m.msh").err.contains("element 10000 uses node 77778"));
}
