//! Files as people have them, and bad input.

mod common;

use approx::assert_relative_eq;
use common::meshes::*;
use common::{Folder, solve, try_solve};
use wgfem::ErrorKind;

const FORMATS: [(&str, bool); 6] =
    [("2.2", false), ("2.2", true), ("4", false), ("4", true), ("4.1", false), ("4.1", true)];
const SQUARE: &str =
    "[mesh]\nx = { points = [0, 1], cells = 4 }\ny = { points = [0, 1], cells = 4 }\n[[boundary]]\ndirichlet = 0\n";

/// Two materials, an unused node, and a cell and an edge that are each in two groups.
fn layered() -> Mesh {
    let mut mesh = Mesh::slabs(&[QUADS, TRIANGLES]);
    mesh.node([9.0, 9.0, 9.0]);
    mesh.elements.push((3, 5, mesh.elements[0].2.clone()));
    for (group, x) in [(1, 0.0), (2, 1.0), (3, 1.0)] {
        mesh.add(1, group, &[[x, 0.0, 0.0], [x, 0.5, 0.0]]);
        mesh.add(1, group, &[[x, 0.5, 0.0], [x, 1.0, 0.0]]);
    }
    mesh.names = vec![(2, 1, "мой чип"), (1, 1, "left"), (1, 2, "right")];
    mesh
}

fn layered_problem(file: &str) -> String {
    format!(
        "[mesh]\nfile = {file}\n[region.'мой чип']\nlambda = 3\n[[boundary]]\non = 'left'\ndirichlet = 0\n[[boundary]]\non = ['right', 3]\nneumann = 6\n[output]\nprobes = [[1, 0.3]]"
    )
}

fn refusal(text: &str, settings: &[(&str, &str)]) -> String {
    let error = try_solve(text, settings).expect_err(text);
    assert_eq!(error.kind(), ErrorKind::Input, "{error}");
    error.to_string()
}

#[test]
fn every_msh_version_and_encoding_gives_the_same_answer() {
    let text = String::from_utf8(layered().to_msh("4.1", false)).unwrap();
    let resaved = [
        format!("\u{feff}{}", text.replace('\n', "\r\n")).into_bytes(),
        [0xFEFF].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect(),
        encoding_rs::WINDOWS_1251.encode(&text).0.into_owned(),
        text.replace("0.5 ", "5.0D-01 ").into_bytes(),
    ];
    let folder = Folder::new();
    for bytes in FORMATS.map(|(version, binary)| layered().to_msh(version, binary)).into_iter().chain(resaved) {
        let report = solve(&layered_problem(&folder.write("m.msh", bytes)), &[]);
        assert_eq!((report.nodes, report.cells), (9, 6));
        assert_relative_eq!(report.probes[0].u.value(), 4.0, epsilon = 1e-12);
    }
}

/// Two unit squares side by side, each a partition. The curve between them lists the surface's group, 1, which is also
/// the number of the group `left`. The ghost element repeats the second square.
const PARTITIONED_4_1: &str = r#"$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "left"
1 2 "right"
2 1 "body"
$EndPhysicalNames
$Entities
0 2 1 0
1 0 0 0 0 1 0 1 1 0
2 2 0 0 2 1 0 1 2 0
1 0 0 0 2 1 0 1 1 0
$EndEntities
$PartitionedEntities
2
1
4 1
0 3 2 0
3 1 1 1 1 0 0 0 0 1 0 1 1 0
4 1 2 1 2 2 0 0 2 1 0 1 2 0
5 2 1 2 1 2 1 0 0 1 1 0 1 1 0
2 2 1 1 1 0 0 0 1 1 0 1 1 2 3 5
3 2 1 1 2 1 0 0 2 1 0 1 1 2 4 -5
$EndPartitionedEntities
$Nodes
3 6 1 6
1 3 0 2
1
4
0 0 0
0 1 0
1 4 0 2
3
6
2 0 0
2 1 0
1 5 0 2
2
5
1 0 0
1 1 0
$EndNodes
$Elements
5 5 1 5
1 3 1 1
1 1 4
1 4 1 1
2 3 6
1 5 1 1
3 2 5
2 2 3 1
4 1 2 5 4
2 3 3 1
5 2 3 6 5
$EndElements
$GhostElements
1
5 2 1 1
$EndGhostElements
"#;

/// The same mesh. An element's tags after the second are its partitions, of which a negative one holds it as a ghost.
const PARTITIONED_2_2: &str = r#"$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "left"
1 2 "right"
2 1 "body"
$EndPhysicalNames
$Nodes
6
1 0 0 0
2 1 0 0
3 2 0 0
4 0 1 0
5 1 1 0
6 2 1 0
$EndNodes
$Elements
4
1 1 4 1 1 1 1 1 4
2 1 4 2 2 1 2 3 6
4 3 5 1 1 2 1 -2 1 2 5 4
5 3 5 1 1 2 2 -1 2 3 6 5
$EndElements
"#;

#[test]
fn a_partitioned_mesh_is_one_body_with_no_boundary_at_the_cut() {
    let folder = Folder::new();
    for text in [PARTITIONED_4_1, PARTITIONED_2_2] {
        let problem = format!(
            "mesh.file = {}\nregion.body.lambda = 3\noutput.probes = [[1, 0.5], [2, 0.5]]\n\
             boundary = [{{ on = 'left', dirichlet = 0 }}, {{ on = 'right', neumann = 6 }}]",
            folder.write("m.msh", text)
        );
        let report = solve(&problem, &[]);
        assert_eq!((report.nodes, report.cells), (6, 2));
        assert_relative_eq!(report.probes[0].u.value(), 2.0, epsilon = 1e-9);
        assert_relative_eq!(report.probes[1].u.value(), 4.0, epsilon = 1e-9);
    }
}

#[test]
fn a_damaged_mesh_is_refused_by_name_or_read_but_never_a_panic() {
    let folder = Folder::new();
    let mut random = Random(11);
    for (version, binary) in FORMATS {
        let whole = layered().to_msh(version, binary);
        for _ in 0..150 {
            let cut = whole[..random.below(whole.len() - 20)].to_vec();
            assert!(refusal(&layered_problem(&folder.write("m.msh", cut)), &[]).contains("m.msh"));
            let mut damaged = whole.clone();
            damaged[random.below(whole.len())] = b"0919 \xff\x7f-"[random.below(8)];
            let outcome = try_solve(&layered_problem(&folder.write("m.msh", damaged)), &[]);
            assert!(outcome.map_or(true, |solution| solution.report().norms.h1.is_finite()));
        }
    }
}

#[test]
fn unsound_meshes_are_named() {
    let change = |edit: &dyn Fn(&mut Mesh)| {
        let mut mesh = Mesh::slabs(&[TRIANGLES, TRIANGLES]);
        edit(&mut mesh);
        mesh
    };
    let middle = |mesh: &mut Mesh| mesh.node([0.5, 0.5, 0.0]);
    let folder = Folder::new();
    for (mesh, says) in [
        (change(&|mesh| mesh.points[0][2] = 0.1), "flat in a plane"),
        (
            change(&|mesh| mesh.add(2, 1, &[[2., 0., 0.], [3., 0., 0.], [4., 0., 0.]])),
            "element 9 (a triangle near (3, 0)) is degenerate",
        ),
        (
            change(&|mesh| mesh.add(3, 1, &[[2., 0., 0.], [4., 0., 0.], [2., 1., 0.], [3., 1., 0.]])),
            "element 9 (a quad near (2.75, 0.5)) is tangled",
        ),
        (
            change(&|mesh| {
                let node = middle(mesh);
                mesh.points[node] = [0.95, 0.1, 0.0];
            }),
            "tangled",
        ),
        (
            change(&|mesh| mesh.add(2, 1, &[[2., 0., 0.], [3., 0., 0.], [2., 1., 0.]])),
            "element 9 (a triangle near (2.33333, 0.333333)) is disconnected",
        ),
    ] {
        let file = folder.write("m.msh", mesh.to_msh("2.2", false));
        let message = refusal(&format!("[mesh]\nfile = {file}\n[[boundary]]\nwhere = 'x < 0.01'\ndirichlet = 0"), &[]);
        assert!(message.contains(says) && message.contains("m.msh"), "{message}");
    }
}

#[test]
fn mistakes_point_at_their_line_and_say_what_to_do() {
    for (added, says) in [
        ("[equation]\nlamda = 2", &["problem:7: equation.lamda", "did you mean `lambda`"][..]),
        ("[equation]\ntolerance = 1e-9", &["belongs under [accuracy] or [adapt] or [time] or [nonlinear] or [solver]"]),
        ("[equation]\nlambda = 2,5", &["problem:7", "decimal point"]),
        ("[equation]\nf = sin(x)", &["problem:7", "double quotes"]),
        ("[equation]\nf = 't'", &["no [time]"]),
        ("[equation]\nf = 'z'", &["unknown name `z`"]),
        ("[equation]\nlambda = '0.5 - x'", &["problem:7", "cannot be negative"]),
        ("[equation]\nlambda = [[1, 2], [2, 1]]", &["positive semidefinite"]),
        ("[equation]\nf = 'ln(x - 0.5)'", &["equation.f", "finite"]),
        ("[equation]\ngamma = 'sqrt(-1 - u^2)'", &["nonlinear.initial"]),
        ("[equation]\nlambda = 'u'\n[harmonic]\nomega = 1", &["must be linear"]),
        ("[equation]\nvelocity = [1, 0]\n[solver]\nmethod = 'cg'", &["bicgstab"]),
        ("[[boundary]]\non = 'xmn'\nneumann = 1", &["problem:7", "did you mean `xmin`"]),
        ("[[boundary]]\nwhere = 'x > 5'\nneumann = 1", &["picks no facet"]),
        ("[[boundary]]\ndirichlet = '1/x'", &["at the node (0,"]),
        ("[[mesh.block]]\nname = 'steel'\n[region.stel]\nf = 1", &["problem:8", "did you mean `steel`"]),
        ("[[mesh.hole]]\nx = [0.01, 0.02]", &["no cell's centre"]),
        ("[[mesh.split]]\nx = [0, 0.5]\n[discretization]\norder = 2", &["bilinear"]),
        ("[parameters]\na = 'b'\nb = 'a'", &["through itself"]),
        ("[parameters]\nx = 1", &["is a variable"]),
        ("[output]\nprobes = [[1.01, 0]]", &["problem:7", "outside"]),
        ("[solver]\ntolerance = 0", &["between 0 and 1"]),
        ("[time]\npoints = [0, 1]\nsteps = 1e9", &["limit"]),
    ] {
        let message = refusal(&format!("{SQUARE}{added}"), &[]);
        assert!(says.iter().all(|part| message.contains(part)), "{message}");
    }
    for (key, value, says) in [
        ("mesh.refine", "25", "limit"),
        ("mesh.x.cells", "2.5", "whole number"),
        ("mesh.x.ratio", "1e-9", "lost in rounding"),
        ("parameters.unused", "1", "no formula uses"),
        ("boundary.dirichlet", "1", "boundary.0.dirichlet"),
        ("solver.method", "gmers", "did you mean `gmres`"),
    ] {
        assert!(refusal(SQUARE, &[(key, value)]).contains(says), "{key}");
    }
}

#[test]
fn numbers_and_tables_are_read_as_people_save_them() {
    let folder = Folder::new();
    let table = folder.write("k.csv", "\u{feff}Conductivity\r\n\r\nT;k;note\r\n0,0;1,5;a\r\n2,0;3,5D0;b\r\n");
    let text = format!(
        "{SQUARE}[parameters]\nb = 'k(a)'\na = 5.0D−01\n[table.k]\nfile = {table}\ncolumns = ['T', 'k']\n[equation]\nf = 'b'"
    );
    assert_relative_eq!(
        solve(&text, &[]).integral.value(),
        solve(SQUARE, &[("equation.f", "2")]).integral.value(),
        max_relative = 1e-14
    );
    let swapped = folder.write("k.csv", "k (W/m/K),T\n1.5,0\n3.5,2\n");
    assert!(refusal(&format!("{SQUARE}[table.k]\nfile = {swapped}"), &[]).contains("headed `k`"));
}

#[test]
fn what_is_legal_but_probably_unmeant_gets_a_note() {
    let disc = "[mesh]\ncoordinates = 'polar'\nr = { points = [0, 1], cells = 2 }\nphi = { points = [0, 90], cells = 4 }\n[[boundary]]\ndirichlet = 0";
    assert!(solve(disc, &[]).notes[0].contains("radians"));
    assert!(solve(SQUARE, &[("equation.velocity", "[8, 0]")]).notes.is_empty());
    for (key, value, says) in [
        ("equation.velocity", "[400, 0]", "Peclet number reaches 50"),
        ("mesh.hole", "[{ x = [0.25, 0.5] }]", "several pieces"),
        ("equation.sigma", "1", "no effect"),
    ] {
        assert!(solve(SQUARE, &[(key, value)]).notes[0].contains(says), "{key}");
    }
}

#[test]
fn scale_leaves_an_angle_alone() {
    let folder = Folder::new();
    let file = folder.write("m.msh", Mesh::slabs(&[QUADS]).to_msh("4.1", false));
    let sector =
        solve(&format!("[mesh]\nfile = {file}\ncoordinates = 'polar'\nscale = 4\n[equation]\ngamma = 1\nf = 1"), &[]);
    assert_relative_eq!(sector.integral.value(), 8.0, epsilon = 1e-10);
}

#[test]
fn a_problem_with_nothing_left_to_solve_for_still_reports() {
    let report = solve(
        SQUARE,
        &[
            ("mesh.x.cells", "1"),
            ("boundary.0.dirichlet", "x"),
            ("solver.device", "gpu"),
            ("solver.preconditioner", "amg"),
        ],
    );
    assert_relative_eq!(report.integral.value(), 0.5, epsilon = 1e-14);
}
