//! Elements, coordinate systems and kinds of data, against exact solutions.

mod common;

use approx::assert_relative_eq;
use common::meshes::*;
use common::{Folder, fitted_order, flux, solve, try_solve};
use std::f64::consts::PI;

const SQUARE: &str = "[mesh]\nx = { points = [0, 1], cells = 4 }\ny = { points = [0, 1], cells = 4 }\n";
const TIGHT: (&str, &str) = ("solver.tolerance", "1e-12");

/// A problem whose data follow from `exact`, with each kind of boundary. `first` is the first axis.
fn manufactured(mesh: &str, first: &str, exact: &str) -> String {
    format!(
        "[mesh]\n{mesh}\n[equation]\nmanufactured = true\nlambda = 2\ngamma = 1\nexact = {exact}\n\
         [[boundary]]\nwhere = 'n_{first} > 0.5'\nrobin = {{ beta = 3 }}\n[[boundary]]\nwhere = 'n_{first} < -0.5'\ndirichlet = 0\n\
         [solver]\ntolerance = 1e-11\n"
    )
}

#[test]
fn polynomials_are_exact_on_distorted_cells_of_any_vertex_order() {
    let folder = Folder::new();
    let meshes = [
        (1, 3, vec![LINES, LINES, LINES]),
        (2, 3, vec![TRIANGLES, QUADS, QUADS]),
        (3, 3, vec![HEXES, HEXES]),
        (3, 3, vec![TETS, PRISMS_ALONG_X]),
        (3, 3, vec![PRISMS_ALONG_Y, HEXES, PRISMS_ALONG_Z]),
        (3, 1, vec![HEXES, PYRAMIDS, TETS]),
    ];
    for (seed, (dimension, highest, fills)) in (0..).zip(meshes) {
        let file = folder.write("m.msh", Mesh::slabs(&fills).scrambled(seed).to_msh("4.1", true));
        for order in 1..=highest {
            let exact = format!("'({})^{order}'", ["0.3 + x", "- 0.7*y", "+ 0.5*z"][..dimension].join(" "));
            let text = manufactured(&format!("file = {file}"), "x", &exact)
                + &format!("[discretization]\norder = {order}\nquadrature = 10");
            for refine in ["0", "1"] {
                let report = solve(&text, &[("mesh.refine", refine)]);
                assert!(
                    report.errors.unwrap().h1 < 1e-8,
                    "{fills:?}, order {order}, refined {refine}: {:?}",
                    report.errors
                );
            }
        }
    }
}

#[test]
fn errors_fall_at_the_order_of_each_element_in_each_coordinate_system() {
    let axes = |names: &[&str]| {
        names
            .iter()
            .map(|name| format!("{name} = {{ points = [0.5, 1.5], cells = 2, ratio = 1.2 }}\n"))
            .collect::<String>()
    };
    let lagrange: &[&str] = &["order = 1", "order = 2", "order = 3"];
    let all: &[&str] = &["order = 1", "order = 2", "order = 3", "basis = 'hermite'"];
    for (names, extra, operator, schemes) in [
        (&["x"][..], "", "div-grad", all),
        (&["r"], "coordinates = 'spherical'", "div-grad", all),
        (&["x", "y"], "shape = 'triangle'", "div-grad", lagrange),
        (&["r", "phi"], "coordinates = 'polar'", "div-grad", all),
        (&["r", "z"], "coordinates = 'cylindrical'", "curl-curl", all),
        (&["r", "z"], "coordinates = 'cylindrical'", "div-grad", &["method = 'fdm'"]),
        (&["r", "phi"], "coordinates = 'polar'", "div-grad", &["method = 'fdm'"]),
        (&["x", "y"], "[[mesh.split]]\nx = [0, 0.95]\ny = [0, 0.95]", "div-grad", &["order = 1"]),
        (&["x", "y", "z"], "", "div-grad", lagrange),
        (&["x", "y", "z"], "shape = 'tet'", "div-grad", lagrange),
        (&["x", "y", "z"], "shape = 'prism'", "div-grad", lagrange),
    ] {
        for scheme in schemes {
            let exact = format!("'sin({}) * exp({}/2)'", names.join(" + "), names[0]);
            let text = manufactured(&(axes(names) + extra), names[0], &exact) + &format!("[discretization]\n{scheme}");
            let lambda = format!("1 + {}", names[0]);
            let first = if names.len() < 3 { 2 } else { 1 };
            let level = |refine: usize| {
                solve(
                    &text,
                    &[
                        ("mesh.refine", &refine.to_string()),
                        ("equation.operator", operator),
                        ("equation.lambda", &lambda),
                    ],
                )
                .errors
                .unwrap()
            };
            let errors: Vec<_> =
                (first..first + if names.len() == 3 && *scheme == "order = 3" { 2 } else { 3 }).map(level).collect();
            let order = scheme
                .strip_prefix("order = ")
                .map_or(if scheme.contains("fdm") { 1.0 } else { 3.0 }, |order| order.parse().unwrap());
            let l2 = fitted_order(&errors.iter().map(|errors| errors.l2).collect::<Vec<_>>());
            let h1 = fitted_order(&errors.iter().map(|errors| errors.h1).collect::<Vec<_>>());
            assert!(
                (l2 - order - 1.0).abs() < 0.15 && (h1 - order).abs() < 0.15,
                "{names:?} {extra} {scheme}: {l2}, {h1}"
            );
        }
    }
}

#[test]
fn a_harmonic_field_is_exact_with_every_scheme() {
    let exact = "{ sin = '1 + 2*x - y', cos = 'x*y' }";
    let text = manufactured(&SQUARE[7..], "x", exact)
        + "[harmonic]\nfrequency = 2\n[output]\nprobes = [[0.5, 0.5]]\ntimes = [0.125]";
    for scheme in [
        ("discretization.order", "2"),
        ("discretization.basis", "hermite"),
        ("discretization.method", "fdm"),
        ("mesh.split", "[{ x = [0, 0.5] }]"),
    ] {
        let report =
            solve(&text, &[scheme, ("equation.sigma", "3"), ("equation.chi", "0.1"), ("equation.velocity", "[1, -2]")]);
        assert!(report.errors.unwrap().h1 < 1e-9, "{scheme:?}");
        let probe = serde_json::to_value(&report.probes[0]).unwrap();
        for (pointer, value) in [
            ("/amplitude", 1.5f64.hypot(0.25)),
            ("/phase", 0.25f64.atan2(1.5)),
            ("/times/0/u", 1.5),
            ("/times/0/grad/1", -1.0),
            ("/grad/0/cos", 0.5),
        ] {
            assert_relative_eq!(common::number(&probe, pointer), value, epsilon = 1e-9);
        }
    }
}

#[test]
fn a_cell_with_finer_neighbours_on_every_side_is_conforming() {
    let splits = "[[mesh.split]]\nx = [0, 0.25]\n[[mesh.split]]\nx = [0.5, 1]\n[[mesh.split]]\ny = [0, 0.25]\n[[mesh.split]]\ny = [0.5, 1]";
    let report = solve(&manufactured(&format!("{}{splits}", &SQUARE[7..]), "x", "'x*y + x'"), &[]);
    assert_eq!((report.cells, report.dofs), (61, 80));
    assert!(report.errors.unwrap().h1 < 1e-10);
}

#[test]
fn hermite_derivatives_jump_only_where_they_must() {
    let line = "[mesh]\nx = { points = [0, 1], cells = 4 }\n[discretization]\nbasis = 'hermite'\n[[boundary]]\ndirichlet = 0\n[output]\nprobes = [[0.3]]\n";
    let kinked = solve(&format!("{line}[[point_source]]\nat = [0.5]\nvalue = 2"), &[]);
    assert_eq!((solve(line, &[]).dofs, kinked.dofs), (10, 11));
    assert_relative_eq!(kinked.probes[0].u.value(), 0.3, epsilon = 1e-12);

    let exact = "'if(x < 0.5, 4*x, 1.5 + x)'";
    let layers = format!(
        "{SQUARE}[discretization]\nbasis = 'hermite'\n[equation]\nlambda = 'if(x < 0.5, 1, 4)'\nexact = {exact}\n[[boundary]]\ndirichlet = {exact}"
    );
    let report = solve(&layers, &[]);
    assert_eq!(report.dofs, 110);
    assert!(report.errors.unwrap().h1 < 1e-9);
}

#[test]
fn hermite_rectangles_may_come_from_a_file_in_any_vertex_order() {
    let folder = Folder::new();
    let straight = Mesh::slabs(&[QUADS, QUADS, QUADS]);
    let turned = Mesh { points: straight.points.clone(), ..straight.clone().scrambled(1) };
    let run = |mesh: Mesh| {
        let file = folder.write("m.msh", mesh.to_msh("2.2", false));
        try_solve(
            &manufactured(&format!("file = {file}"), "x", "'x^3*y^3 - y^2'"),
            &[("discretization.basis", "hermite")],
        )
    };
    assert!(run(turned).unwrap().report().errors.unwrap().h1 < 1e-9);
    assert!(run(straight.scrambled(1)).unwrap_err().to_string().contains("rectangles along the axes"));
}

#[test]
fn curved_cells_keep_their_shape_when_refined() {
    // An 8-node square whose top is a parabola that adds two thirds of its height.
    let mut mesh = Mesh::default();
    mesh.add(
        16,
        1,
        &[[0., 0.], [1., 0.], [1., 1.], [0., 1.], [0.5, 0.], [1., 0.5], [0.5, 1.3], [0., 0.5]]
            .map(|[x, y]| [x, y, 0.0]),
    );
    let folder = Folder::new();
    let text = format!(
        "[mesh]\nfile = {}\n[equation]\ngamma = 1\nf = 1\n[output]\nprobes = [[0.5, 1.29]]",
        folder.write("m.msh", mesh.to_msh("4.1", false))
    );
    for (refine, order) in [("0", "2"), ("2", "1"), ("1", "3")] {
        assert_relative_eq!(
            solve(&text, &[("mesh.refine", refine), ("discretization.order", order)]).integral.value(),
            1.2,
            epsilon = 1e-10
        );
    }
}

#[test]
fn domains_may_touch_the_axis() {
    let disc = "[mesh]\ncoordinates = 'polar'\nr = { points = [0, 1], cells = 4 }\nphi = { points = [0, 'pi'], cells = 8 }\n\
                [equation]\nf = 4\nexact = '1 - r^2 + r*cos(phi)'\n[[boundary]]\non = 'rmax'\ndirichlet = 'cos(phi)'\n[output]\nprobes = [[0, 0], [0, 3]]";
    for scheme in [("discretization.order", "3"), ("discretization.basis", "hermite")] {
        let report = solve(disc, &[scheme]);
        assert!(report.errors.unwrap().l2 < 1e-4 && report.probes[0].u == report.probes[1].u, "{report:?}");
        assert_relative_eq!(report.probes[0].grad[0].value(), 1.0, epsilon = 1e-3);
        assert_relative_eq!(flux(&report, "rmax"), -2.0 * PI, epsilon = 1e-9);
    }
    // "all" leaves the centre of a ball free.
    let ball = "[mesh]\ncoordinates = 'spherical'\nr = { points = [0, 1], cells = 2 }\n[discretization]\norder = 2\n[equation]\nf = 6\nexact = '1 - r^2'\n[[boundary]]\ndirichlet = 0";
    assert!(solve(ball, &[]).errors.unwrap().h1 < 1e-12);
}

#[test]
fn fluxes_are_exact_for_an_exact_solution_and_always_sum_to_the_source() {
    let exact = solve(
        &format!("{SQUARE}[discretization]\norder = 2\n[equation]\nf = -2\n[[boundary]]\ndirichlet = 'x^2 + 3*y'"),
        &[("mesh.shape", "triangle")],
    );
    for (name, value) in [("xmin", 0.0), ("xmax", 2.0), ("ymin", -3.0), ("ymax", 3.0), ("all", 2.0)] {
        assert_relative_eq!(flux(&exact, name), value, epsilon = 1e-10);
    }
    let rough = format!(
        "{SQUARE}[equation]\nlambda = '1 + u^2'\nf = '6*x*y'\n[[point_source]]\nat = [0.1, 0.9]\nvalue = 2\n[[boundary]]\ndirichlet = 'x'\n\
         [[boundary]]\non = 'xmax'\nrobin = {{ beta = 3, u = 1 }}\n[[boundary]]\non = 'ymin'\nneumann = 0.25\n[nonlinear]\ntolerance = 1e-12"
    );
    for scheme in [("discretization.order", "1"), ("discretization.basis", "hermite"), ("discretization.method", "fdm")]
    {
        let report = solve(&rough, &[scheme]);
        assert_relative_eq!(
            ["xmin", "xmax", "ymin", "ymax"].map(|name| flux(&report, name)).iter().sum::<f64>(),
            -3.5,
            epsilon = 1e-9
        );
        assert_relative_eq!(flux(&report, "ymin"), 0.25, epsilon = 1e-12);
    }
}

#[test]
fn conditions_hold_on_a_curve_or_point_inside_the_domain() {
    let mut mesh = Mesh::slabs(&[QUADS, TRIANGLES]);
    mesh.add(1, 7, &[[0.5, 0.0, 0.0], [0.5, 0.5, 0.0]]);
    mesh.add(1, 7, &[[0.5, 0.5, 0.0], [0.5, 1.0, 0.0]]);
    mesh.add(15, 8, &[[0.5, 0.5, 0.0]]);
    mesh.names = vec![(1, 7, "sheet"), (0, 8, "pin")];
    let folder = Folder::new();
    let file = folder.write("m.msh", mesh.to_msh("4.1", false));
    let base = format!(
        "[mesh]\nfile = {file}\nrefine = 1\n[output]\nprobes = [[0.5, 0.5]]\n[[boundary]]\nwhere = 'abs(n_x) > 0.5'\ndirichlet = 0\n[[boundary]]\n"
    );
    for condition in ["dirichlet = 1", "neumann = '4*n_x'", "robin = { beta = 2, u = 3 }"] {
        let report = solve(&format!("{base}on = 'sheet'\n{condition}"), &[]);
        assert_relative_eq!(report.probes[0].u.value(), 1.0, epsilon = 1e-10);
        assert_relative_eq!(flux(&report, "sheet"), 4.0, epsilon = 1e-10);
    }
    assert_relative_eq!(
        solve(&format!("{base}on = 'pin'\ndirichlet = 5"), &[]).probes[0].u.value(),
        5.0,
        epsilon = 1e-12
    );
}

#[test]
fn a_pure_neumann_problem_has_zero_mean_with_every_solver() {
    let text = format!("{SQUARE}[equation]\nf = '2*pi^2*cos(pi*x)*cos(pi*y)'\nexact = 'cos(pi*x)*cos(pi*y)'");
    let krylov = ["cg", "los", "bicg", "bicgstab", "gmres", "cocg"]
        .into_iter()
        .flat_map(|method| ["none", "jacobi", "ilu", "ic", "amg"].map(|with| (method, with, "cpu")));
    let others =
        ["direct", "profile-lu", "profile-llt", "band-lu", "block-relaxation"].map(|method| (method, "auto", "cpu"));
    for (method, with, device) in krylov.chain(others).chain([("cg", "amg", "gpu")]) {
        let report = solve(
            &text,
            &[
                ("mesh.refine", "2"),
                ("solver.method", method),
                ("solver.preconditioner", with),
                ("solver.device", device),
            ],
        );
        assert!(report.errors.unwrap().l2 < 3e-3 && report.integral.value().abs() < 1e-12, "{method} {with}");
    }
    for (key, value) in [
        ("equation.velocity", "[1, 2]"),
        ("equation.lambda", "1 + u^2"),
        ("discretization.basis", "hermite"),
        ("harmonic.omega", "1"),
    ] {
        let entries = ("boundary", "[{ neumann = 0 }]");
        let report = solve(&text, &[("mesh.refine", "2"), ("equation.manufactured", "true"), entries, (key, value)]);
        assert!(report.errors.unwrap().l2 < 3e-3 && report.integral.amplitude() < 1e-12, "{key}: {report:?}");
    }
    let line = "[mesh]\nx = { points = [0, 1], cells = 9 }\n[equation]\nf = 1\n[[boundary]]\nneumann = -0.5\n[solver]\nmethod = 'thomas'";
    assert!(solve(line, &[]).integral.value().abs() < 1e-14);
    let error = try_solve(line, &[("equation.f", "1.25")]).unwrap_err().to_string();
    assert!(error.contains("imbalance is 0.25"), "{error}");
}

#[test]
fn g_comes_from_a_formula_or_from_an_earlier_result_in_any_row_order() {
    let folder = Folder::new();
    for scheme in [("discretization.order", "2"), ("discretization.basis", "hermite")] {
        let first = try_solve(&format!("{SQUARE}[[boundary]]\ndirichlet = 'x*y'"), &[scheme, TIGHT]).unwrap();
        first.write(folder.path().join("first.csv")).unwrap();
        let text = folder.read("first.csv");
        let (header, rows) = text.split_once('\n').unwrap();
        let file = folder.write("g.csv", [header].into_iter().chain(rows.lines().rev()).collect::<Vec<_>>().join("\n"));
        let integral = |key: &str, value: &str| {
            solve(&format!("{SQUARE}[[boundary]]\ndirichlet = 0"), &[scheme, TIGHT, (key, value)]).integral.value()
        };
        assert_relative_eq!(integral("equation.g", "x*y"), integral("equation.f", "y"), max_relative = 1e-9);
        assert_relative_eq!(
            integral("equation.g", &format!("{{ file = {file} }}")),
            integral("equation.f", "y"),
            max_relative = 1e-9
        );
    }
}

#[test]
fn differences_are_the_five_point_scheme_and_exact_for_quadratics_on_a_comb() {
    let comb = "x = { points = [0, 1, 2, 3], cells = 3, ratio = 1.3 }\ny = { points = [0, 1, 2], cells = 3, ratio = 0.8 }\n[[mesh.hole]]\nx = [1, 2]\ny = [1, 2]";
    let text = manufactured(comb, "x", "'x^2 - 2*y^2 + x*y'") + "[discretization]\nmethod = 'fdm'";
    let report = solve(&text, &[("solver.method", "block-relaxation"), ("solver.relaxation", "1.4")]);
    assert!(report.errors.unwrap().max < 1e-8);
    let plain =
        wgfem::Problem::parse(&format!("{SQUARE}[discretization]\nmethod = 'fdm'\n[[boundary]]\ndirichlet = 0"))
            .unwrap();
    assert_eq!(plain.assemble().unwrap().matrix.entries(), 9 + 24);
}

#[test]
fn multigrid_holds_on_grading_contrast_tetrahedra_high_order_and_harmonic_systems() {
    let axis = "{ points = [0, 1], cells = 18 }";
    let cube = format!(
        "[mesh]\nx = {axis}\ny = {axis}\nz = {axis}\n[equation]\nf = 1\n[[boundary]]\ndirichlet = 0\n[solver]\npreconditioner = 'amg'"
    );
    let contrast = ("equation.lambda", "if(abs(x - 0.5) < 1/6 and abs(y - 0.5) < 1/6, 1e4, 1)");
    for (settings, most) in [
        (&[contrast, ("mesh.z.ratio", "1.4")][..], 16),
        (&[contrast, ("mesh.shape", "tet")], 16),
        (&[("discretization.order", "2")], 16),
        (&[contrast, ("harmonic.omega", "100"), ("equation.sigma", "if(x < 0.5, 100, 0)")], 35),
    ] {
        let iterations = solve(&cube, settings).solver.iterations;
        assert!(iterations <= most, "{settings:?}: {iterations}");
    }
}

#[test]
fn hermite_data_may_be_steeper_at_a_node_than_a_cell_resolves() {
    let axis = "{ points = [0, 1], cells = 8 }";
    for (data, allowed) in [("sqrt(x)", 1e-3), ("tanh(1e6*x)", 2e-2), ("1 - exp(-1000*y)", 2e-2)] {
        let text = format!("[mesh]\nx = {axis}\ny = {axis}\n[[boundary]]\ndirichlet = '{data}'");
        let [hermite, lagrange] = [("discretization.basis", "hermite"), ("discretization.order", "3")]
            .map(|setting| solve(&text, &[setting]).integral.value());
        assert_relative_eq!(hermite, lagrange, max_relative = allowed);
    }
}

#[test]
fn a_stiff_boundary_does_not_hide_the_error_of_the_rest() {
    let axis = "{ points = [0, 1], cells = 14 }";
    for (beta, device) in [("1e9", "cpu"), ("1e12", "cpu"), ("1e9", "gpu")] {
        let text = format!(
            "[mesh]\nx = {axis}\ny = {axis}\nz = {axis}\n[[boundary]]\non = 'xmin'\nrobin = {{ beta = {beta}, u = 300 }}\n\
             [[boundary]]\non = 'xmax'\nneumann = 10\n[output]\nprobes = [[1, 0.5, 0.5]]"
        );
        let report = solve(&text, &[("solver.device", device)]);
        assert_relative_eq!(report.probes[0].u.value(), 310.0, max_relative = 1e-4);
        assert_relative_eq!(flux(&report, "xmin"), -10.0, max_relative = 1e-3);
    }
}

#[test]
fn an_exact_solution_need_not_be_finite_at_every_node() {
    let text = "[mesh]\ncoordinates = 'spherical'\nr = { points = [0, 1], cells = 16 }\n[discretization]\norder = 2\n\
        [equation]\nf = 'pi*sin(pi*r)/r'\nexact = 'sin(pi*r)/(pi*r)'\n[[boundary]]\ndirichlet = 0";
    let errors = solve(text, &[]).errors.unwrap();
    assert!(errors.max > 0.0 && errors.max < 1e-4 && errors.nodal < 1e-4, "{errors:?}");
}

#[test]
fn a_term_that_vanishes_on_the_mesh_does_not_fix_the_level() {
    let rod = "[mesh]\ncoordinates = 'cylindrical'\nr = { points = [0, 1], cells = 8 }\n[discretization]\norder = 2\n\
        [output]\nprobes = [[1]]\n[[boundary]]\nneumann = 2\n[equation]\nf = -4\n";
    for rest in ["gamma = 'if(r > 5, 1, 0)'", "[[boundary]]\non = 'rmin'\nrobin = { beta = 1, u = 7 }"] {
        assert_relative_eq!(solve(&format!("{rod}{rest}"), &[]).probes[0].u.value(), 0.5, epsilon = 1e-10);
    }
}

#[test]
fn balanced_data_may_jump_inside_a_cell() {
    for cells in 5..40 {
        let text =
            format!("[mesh]\nx = {{ points = [0, 1], cells = {cells} }}\n[equation]\nf = 'if(x < 0.37, 1, 0) - 0.37'");
        assert_relative_eq!(solve(&text, &[]).integral.value(), 0.0, epsilon = 1e-12);
    }
}
