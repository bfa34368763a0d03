//! Floating conductors, terminals, contacts, periodic pairs, absorbing boundaries and lossy materials.

mod common;

use approx::assert_relative_eq;
use common::meshes::*;
use common::{Folder, flux, result, solve, try_solve};
use num_complex::Complex64;
use std::f64::consts::PI;
use wgfem::{Method, Quantity};

const SCHEMES: [(&str, &str); 4] = [
    ("mesh.shape", "triangle"),
    ("discretization.order", "2"),
    ("discretization.basis", "hermite"),
    ("discretization.method", "fdm"),
];
/// Three slabs along x, of which the outer two are `a` and `c`.
const SLABS: &str = "[mesh]\nx = { points = [0, 1, 2, 3], cells = 2 }\ny = { points = [0, 1, 2], cells = 2 }\n\
    [[mesh.block]]\nname = 'a'\nx = [0, 1]\n[[mesh.block]]\nname = 'b'\nx = [1, 2]\n[[mesh.block]]\nname = 'c'\nx = [2, 3]\n";

fn phasor(quantity: Quantity) -> Complex64 {
    Complex64::from_polar(quantity.amplitude(), quantity.phase())
}

#[test]
fn a_floating_conductor_takes_the_value_that_lets_its_total_out() {
    let text = format!(
        "{SLABS}[region.b]\nfloating = 6\n[[boundary]]\non = 'xmin'\ndirichlet = 0\n[[boundary]]\non = 'xmax'\nfloating = 2"
    );
    for scheme in SCHEMES {
        let report = solve(&text, &[scheme, ("equation.lambda", "2")]);
        assert_eq!([&report.floating[0].0, &report.floating[1].0], ["b", "xmax"]);
        assert_relative_eq!(report.floating[0].1.value(), 2.0, epsilon = 1e-9);
        assert_relative_eq!(report.floating[1].1.value(), 2.5, epsilon = 1e-9);
        assert_relative_eq!(flux(&report, "xmax"), 2.0, epsilon = 1e-9);
        assert_relative_eq!(flux(&report, "xmin"), -8.0, epsilon = 1e-9);
    }
}

#[test]
fn a_floating_region_stores_heat_as_one_lump() {
    let text = format!(
        "{SLABS}[region.b]\nfloating = '4*t'\nsigma = 5\n[time]\npoints = [0, 2]\nsteps = 4\nscheme = 'crank-nicolson'"
    );
    assert_relative_eq!(solve(&text, &[]).floating[0].1.value(), 0.8, epsilon = 1e-9);
    let warm = solve(&text, &[("equation.sigma", "5"), ("region.b.floating", "0"), ("region.b.initial", "7")]);
    assert_relative_eq!(warm.integral.value(), 14.0, epsilon = 1e-9);
}

#[test]
fn the_terminals_matrix_is_symmetric_and_ignores_the_data() {
    let text = format!(
        "{SLABS}[equation]\nf = 7\n[region.b]\nfloating = 3\n[[boundary]]\non = 'xmin'\ndirichlet = 9\n\
         [[boundary]]\nname = 'air'\non = 'xmax'\nrobin = {{ beta = 2, u = 4 }}\n[output]\nterminals = ['air', 'xmin']"
    );
    let report = solve(&text, &[]);
    for (entry, sign) in report.terminals.unwrap().matrix.concat().into_iter().zip([1.0, -1.0, -1.0, 1.0]) {
        assert_relative_eq!(entry, sign * 2.0 / 2.5, epsilon = 1e-9);
    }
    assert_eq!((report.solver.setups, report.solver.solves), (1, 3));
}

#[test]
fn contacts_add_their_resistances() {
    let text = format!(
        "{SLABS}[[contact]]\nbetween = ['a', 'b']\nconductance = 2\n[[contact]]\nbetween = ['c', 'b']\nconductance = 4\n\
         [[boundary]]\non = 'xmin'\ndirichlet = 0\n[[boundary]]\non = 'xmax'\ndirichlet = 3.75\n[output]\nprobes = [[0.999, 1], [1.001, 1]]"
    );
    for scheme in SCHEMES {
        let report = solve(&text, &[scheme]);
        assert_relative_eq!(flux(&report, "xmax"), 2.0, epsilon = 1e-9);
        assert_relative_eq!(report.probes[1].u.value() - report.probes[0].u.value(), 0.502, epsilon = 1e-9);
    }
    let folder = Folder::new();
    let file = folder.write(
        "m.msh",
        Mesh {
            points: Mesh::slabs(&[TETS, PRISMS_ALONG_X]).points,
            ..Mesh::slabs(&[TETS, PRISMS_ALONG_X]).scrambled(3)
        }
        .to_msh("4.1", true),
    );
    let text = format!(
        "[mesh]\nfile = {file}\n[discretization]\norder = 3\n[[contact]]\nbetween = [1, 2]\nconductance = 1\n\
         [[boundary]]\nname = 'ends'\nwhere = 'abs(n_x) > 0.5'\ndirichlet = '2*x'\n[result.flow]\nmean = 'u_x'"
    );
    assert_relative_eq!(result(&solve(&text, &[]), "flow"), 1.0, epsilon = 1e-9);
}

#[test]
fn a_contact_closes_at_its_tip_and_does_not_leak_where_cells_touch_at_a_point() {
    let grid = "[mesh]\nx = { points = [0, 1, 2], cells = 4 }\ny = { points = [0, 1, 2], cells = 4 }\n\
        [[boundary]]\non = 'xmin'\ndirichlet = 0\n[[boundary]]\non = 'xmax'\ndirichlet = 1\n[[contact]]\nbetween = ['a', 'b']\nconductance = 0\n";
    let block = |name: &str, x: u8, y: u8| {
        format!("[[mesh.block]]\nname = '{name}'\nx = [{x}, {}]\ny = [{y}, {}]\n", x + 1, y + 1)
    };
    let crack = solve(&format!("{grid}{}{}", block("a", 0, 0), block("b", 1, 0)), &[]);
    assert_eq!(crack.dofs, 81 + 4);
    assert!((0.7..0.9).contains(&flux(&crack, "xmax")), "{:?}", crack.fluxes);
    let chequered =
        solve(&[grid.to_owned(), block("a", 0, 0), block("a", 1, 1), block("b", 1, 0), block("b", 0, 1)].concat(), &[]);
    assert_relative_eq!(flux(&chequered, "xmax"), 0.0, epsilon = 1e-12);
}

#[test]
fn a_periodic_cell_gives_the_means_of_its_layers_and_its_flux() {
    let text = format!(
        "{SLABS}[region.b]\nlambda = 4\n[[periodic]]\non = ['xmin', 'xmax']\njump = 4.5\n[[periodic]]\non = ['ymin', 'ymax']\njump = -2\n\
         [result.across]\nmean = '-flux_x'\n[result.along]\nmean = '-flux_y'"
    );
    for scheme in SCHEMES {
        let report = solve(&text, &[scheme]);
        assert_relative_eq!(result(&report, "across"), 2.0, epsilon = 1e-9);
        assert_relative_eq!(result(&report, "along"), -2.0, epsilon = 1e-9);
        assert_relative_eq!(flux(&report, "xmax"), 4.0, epsilon = 1e-9);
        assert_relative_eq!(flux(&report, "ymin"), 6.0, epsilon = 1e-9);
        assert!(report.integral.value().abs() < 1e-9 && report.notes.is_empty(), "{report:?}");
    }
}

#[test]
fn a_film_is_not_shorted_by_a_periodic_pair() {
    let text = "[mesh]\nx = { points = [0, 1], cells = 2 }\ny = { points = [0, 1], cells = 2 }\nz = { points = [0, 1e-5], cells = 2 }\n\
        [discretization]\norder = 2\n[[periodic]]\non = ['xmin', 'xmax']\n[[boundary]]\nwhere = 'abs(n_z) > 0.5'\ndirichlet = 'z'";
    assert_relative_eq!(flux(&solve(text, &[]), "zmax"), 1.0, max_relative = 1e-8);
}

/// A quarter or a half of a ring, whose straight sides are the groups 5 and 6.
fn sector(angle: f64) -> Mesh {
    let mut mesh = Mesh::default();
    let at = |ring: usize, ray: usize| {
        let point = Complex64::from_polar(1.0 + ring as f64 / 8.0, angle * ray as f64 / 24.0);
        [point.re, point.im, 0.0]
    };
    for ring in 0..8 {
        (0..24).for_each(|ray| {
            mesh.add(3, 1, &[at(ring, ray), at(ring + 1, ray), at(ring + 1, ray + 1), at(ring, ray + 1)])
        });
        mesh.add(1, 5, &[at(ring, 0), at(ring + 1, 0)]);
        mesh.add(1, 6, &[at(ring, 24), at(ring + 1, 24)]);
    }
    mesh
}

#[test]
fn a_sector_is_turned_even_where_a_shift_would_match_its_nodes() {
    let folder = Folder::new();
    for (angle, sign, exact) in [(PI / 2.0, -1, "x^2 - y^2 + 3*x*y"), (PI, 1, "x^2 - y^2 + 3*x*y"), (PI, -1, "x + 2*y")]
    {
        let file = folder.write("m.msh", sector(angle).to_msh("2.2", false));
        let text = format!(
            "[mesh]\nfile = {file}\n[discretization]\norder = 2\n[equation]\nexact = '{exact}'\n[[boundary]]\ndirichlet = '{exact}'\n\
             [[periodic]]\non = [5, 6]\nsign = {sign}"
        );
        assert!(solve(&text, &[]).errors.unwrap().h1 < 1e-8, "{angle} {sign}");
    }
}

#[test]
fn a_jump_may_follow_time_and_a_wave_goes_round() {
    let ring = "[mesh]\nx = { points = [0, 1], cells = 40 }\n[discretization]\norder = 2\n[[periodic]]\non = ['xmin', 'xmax']\n";
    let ramp =
        format!("{ring}jump = 't'\n[equation]\nsigma = 1\nf = 'x'\nexact = 't*x'\n[time]\npoints = [0, 1]\nsteps = 3");
    assert!(solve(&ramp, &[]).errors.unwrap().h1 < 1e-8);
    let wave = format!(
        "{ring}[equation]\nchi = 1\nexact = 'sin(2*pi*(x - t))'\n[time]\npoints = [0, 0.7]\nsteps = 400\ninitial = 'sin(2*pi*x)'\ninitial_rate = '-2*pi*cos(2*pi*x)'"
    );
    assert!(solve(&wave, &[]).errors.unwrap().max < 1e-4);
}

#[test]
fn ties_and_contacts_keep_the_symmetry_and_multigrids_iterations() {
    let text =
        format!("{SLABS}[equation]\nf = 1\n[[boundary]]\non = 'xmin'\ndirichlet = 0\n[solver]\npreconditioner = 'amg'");
    let cube = [("mesh.z", "{ points = [0, 2], cells = 4 }"), ("mesh.refine", "2")];
    let plain = solve(&text, &cube).solver.iterations;
    for setting in [
        ("periodic", "[{ on = ['ymin', 'ymax'], sign = -1 }, { on = ['zmin', 'zmax'] }]"),
        ("contact", "[{ between = ['a', 'b'], conductance = 1e4 }, { between = ['b', 'c'], conductance = 0.01 }]"),
        ("region.b.floating", "1"),
    ] {
        let solver = solve(&text, &[cube[0], cube[1], setting]).solver;
        assert!(
            solver.method == Method::Cg && solver.iterations <= plain + 5,
            "{setting:?}: {solver:?} against {plain}"
        );
    }
}

#[test]
fn a_matched_boundary_absorbs_a_wave_in_a_lossy_material() {
    // lambda k^2 = omega^2 - gamma, and the boundary lets exp(-i k x) out.
    let lambda = Complex64::new(2.0, 0.3);
    let gamma = Complex64::new(1.0, 4.0);
    let k = ((36.0 - gamma) / lambda).sqrt();
    let impedance = Complex64::I * k * lambda;
    let text = format!(
        "[mesh]\nx = {{ points = [0, 1], cells = 30 }}\n[discretization]\norder = 3\n[harmonic]\nomega = 6\n\
         [equation]\nchi = 1\nlambda = {{ re = 2, im = 0.3 }}\ngamma = {{ re = 1, im = 4 }}\n[[boundary]]\non = 'xmin'\ndirichlet = 1\n\
         [[boundary]]\non = 'xmax'\nrobin = {{ beta = {}, rate = {} }}\n[output]\nprobes = [[0.6]]",
        impedance.re,
        impedance.im / 6.0
    );
    let report = solve(&text, &[]);
    assert!((phasor(report.probes[0].u) - (-Complex64::I * k * 0.6).exp()).norm() < 1e-6);
    assert!((phasor(report.fluxes[0].1) - impedance).norm() < 1e-6, "{:?}", report.fluxes);
}

#[test]
fn conditions_that_cannot_hold_are_refused() {
    let held = ("boundary", "[{ on = 'ymin', dirichlet = 0 }]");
    for (settings, words) in [
        (&[held, ("region.b.floating", "0")][..], "cannot float"),
        (&[("region.a.floating", "0"), ("region.b.floating", "0")], "touches `a`"),
        (&[("region.b.floating", "1")], "imbalance is 1"),
        (&[held, ("contact", "[{ between = ['a', 'c'], conductance = 1 }]")], "share no facet"),
        (
            &[
                ("boundary", "[{ on = 'xmin', dirichlet = 0 }]"),
                ("contact", "[{ between = ['a', 'b'], conductance = 0 }]"),
            ],
            "disconnected",
        ),
        (&[held, ("periodic", "[{ on = ['xmin', 'ymax'] }]")], "Periodic Curve"),
        (&[held, ("periodic", "[{ on = ['ymin', 'ymax'] }]")], "periodic too"),
        (&[held, ("output.terminals", "['xmin']")], "`dirichlet` or `robin`"),
        (&[held, ("output.terminals", "['ymin']"), ("harmonic.omega", "1")], "steady linear"),
        (&[held, ("equation.lambda", "{ re = 1, im = 1 }")], "[harmonic]"),
    ] {
        let error = try_solve(SLABS, settings).unwrap_err().to_string();
        assert!(error.contains(words), "{settings:?}: {error}");
    }
}

#[test]
fn manufactured_robin_data_hold_where_beta_is_zero() {
    let text = "[mesh]\nx = { points = [0, 1], cells = 2 }\ny = { points = [0, 1], cells = 2 }\n[discretization]\norder = 2\n\
                [equation]\nmanufactured = true\nexact = 'x^2 + 3*x*y'\n[[boundary]]\nrobin = { beta = 'if(x < 0.5, 2, 0)' }";
    assert!(solve(text, &[]).errors.unwrap().h1 < 1e-7);
}
