//! Magnetics in the plane, about an axis and in 3D, against exact solutions and against one another.

mod common;

use approx::assert_relative_eq;
use common::meshes::*;
use common::{Folder, fitted_order, number, result, solve, try_solve};
use num_complex::Complex64;
use std::f64::consts::PI;
use wgfem::{Quantity, Report};

const MU0: f64 = 4e-7 * PI;

fn total(report: &Report, path: &str) -> f64 {
    report.magnetic(path).unwrap_or_else(|| panic!("no {path} in {report:?}")).value()
}

fn phasor(quantity: Quantity) -> Complex64 {
    Complex64::from_polar(quantity.amplitude(), quantity.phase())
}

fn at_probe(report: &Report, field: &str, axis: usize) -> Quantity {
    report.probes[0].magnetic(field).unwrap()[axis]
}

/// A bar from x = 0 to 0.01 and another to 0.02, in which the field is along y and is zero at x = 0.
fn slabs(shape: &str, cells: usize) -> String {
    let (z, probe) = if shape == "quad" { ("", "") } else { ("z = { points = [0, 1], cells = 1 }", ", 0.5") };
    format!(
        "[mesh]\nshape = '{shape}'\nx = {{ points = [0, 0.01, 0.02], cells = {cells} }}\ny = {{ points = [0, 0.01], cells = 2 }}\n{z}\n\
         [[mesh.block]]\nname = 'first'\nx = [0, 0.01]\n[[mesh.block]]\nname = 'second'\nx = [0.01, 0.02]\n[magnetics]\n\
         [[boundary]]\non = ['xmin', 'ymin', 'ymax']\nflux = 'normal'\n[output]\nprobes = [[0.015, 0.005{probe}]]\n"
    )
}

#[test]
fn a_curve_passes_through_its_points_ends_like_air_and_stores_its_integral() {
    let table = "[table.steel]\nkind = 'linear'\npoints = [[1, 200], [2, 4200]]\n[region.second]\nbh = 'steel'\n[result.stored]\nmean = 'energy_density'\nover = 'second'";
    for (strength, flux_density, stored) in
        [(100.0, 0.5, 25.0), (2200.0, 1.5, 700.0), (4200.0 + 0.1 / MU0, 2.1, 2720.0 + 0.005 / MU0)]
    {
        for shape in ["quad", "hex"] {
            let density =
                if shape == "quad" { format!("{strength}/0.01") } else { format!("[0, 0, '{strength}/0.01']") };
            let report = solve(&(slabs(shape, 2) + table), &[("region.first.current_density", &density)]);
            assert_relative_eq!(at_probe(&report, "H", 1).value(), strength, max_relative = 1e-6);
            assert_relative_eq!(at_probe(&report, "B", 1).value(), flux_density, max_relative = 1e-6);
            assert_relative_eq!(result(&report, "stored"), stored, max_relative = 1e-6);
        }
    }
}

#[test]
fn a_solid_bar_has_the_impedance_of_a_slot_conductor() {
    let text = slabs("quad", 12) + "[discretization]\norder = 3\n[region.first]\nconductivity = 5.8e7\ncurrent = 3";
    let resistance = 2.0 / (5.8e7 * 1e-4);
    let omega = 2.0 * PI * 400.0;
    let direct = solve(&text, &[("magnetics.depth", "2")]);
    assert_relative_eq!(total(&direct, "regions.first.voltage"), 3.0 * resistance, max_relative = 1e-9);
    assert_relative_eq!(total(&direct, "regions.first.loss"), 9.0 * resistance, max_relative = 1e-9);

    let depths = (Complex64::I * omega * MU0 * 5.8e7).sqrt() * 0.01;
    let impedance = resistance * depths / depths.tanh() + Complex64::I * omega * MU0 * 2.0;
    let harmonic = solve(&text, &[("magnetics.depth", "2"), ("harmonic.frequency", "400")]);
    assert!((phasor(harmonic.magnetic("regions.first.voltage").unwrap()) / (3.0 * impedance) - 1.0).norm() < 1e-6);
    assert_relative_eq!(total(&harmonic, "regions.first.loss"), 4.5 * impedance.re, max_relative = 1e-6);

    let time = ("time", "{ points = [0, 0.02], steps = 4000, scheme = 'bdf2' }");
    let transient = solve(&text, &[("magnetics.depth", "2"), ("region.first.current", "3*sin(800*pi*t)"), time]);
    assert_relative_eq!(total(&transient, "regions.first.voltage"), 3.0 * impedance.im, max_relative = 1e-3);
    assert_relative_eq!(total(&transient, "regions.first.current"), 0.0, epsilon = 1e-6);
}

#[test]
fn a_current_that_is_switched_on_settles_at_its_resistive_voltage_under_every_scheme() {
    let text = slabs("quad", 6)
        + "[region.first]\nconductivity = 5.8e7\ncurrent = 3\n[time]\npoints = [0, 0.05]\nsteps = 1001";
    for setting in [("time.scheme", "crank-nicolson"), ("time.scheme", "bdf2"), ("discretization.method", "fdm")] {
        assert_relative_eq!(
            total(&solve(&text, &[setting]), "regions.first.voltage"),
            3.0 / 5.8e3,
            max_relative = 1e-4
        );
    }
}

#[test]
fn an_applied_field_does_not_depend_on_the_origin_and_passes_through_periodic_pairs() {
    let square = |x: f64| {
        format!(
            "[mesh]\nx = {{ points = [{x}, '{x} + 1', '{x} + 2', '{x} + 3'], cells = 4 }}\ny = {{ points = [0, 1, 2, 3], cells = 4 }}\n\
             [[mesh.block]]\nname = 'bar'\nx = ['{x} + 1', '{x} + 2']\ny = [1, 2]\n[magnetics]\n[[boundary]]\napplied = [0.2, 1]\n[output]\nprobes = [['{x} + 0.1', 1.5]]"
        )
    };
    let [near, far] =
        [-1.5, 40.0].map(|x| solve(&square(x), &[("harmonic.omega", "1"), ("region.bar.conductivity", "1e6")]));
    assert_relative_eq!(total(&near, "regions.bar.loss"), total(&far, "regions.bar.loss"), max_relative = 1e-8);
    let strip = solve(&square(7.0), &[("periodic", "[{ on = ['xmin', 'xmax'] }]")]);
    assert_relative_eq!(at_probe(&strip, "B", 1).value(), 1.0, epsilon = 1e-8);
}

#[test]
fn a_moving_plate_is_braked_by_the_power_that_it_loses() {
    let text = "[mesh]\nx = { points = [0, 0.1], cells = 24 }\ny = { points = [0, 0.005, 0.01, 0.015, 0.03], cells = 4 }\n[discretization]\norder = 2\n\
        [[mesh.block]]\nname = 'magnets'\ny = [0, 0.005]\n[[mesh.block]]\nname = 'plate'\ny = [0.01, 0.015]\n\
        [magnetics]\nbodies = { plate = ['plate'] }\n[region.magnets]\nremanence = [0, 'sin(10*pi*x)']\n\
        [region.plate]\nconductivity = 3e7\nvelocity = [4, 0]\n[[periodic]]\non = ['xmin', 'xmax']\nsign = -1";
    let report = solve(text, &[]);
    assert_relative_eq!(
        -4.0 * total(&report, "bodies.plate.force.0"),
        total(&report, "regions.plate.loss"),
        max_relative = 2e-3
    );
    assert!(total(&report, "bodies.plate.force.1") > 0.0 && report.notes.is_empty(), "{report:?}");
}

#[test]
fn edge_elements_converge_at_first_order_on_each_shape_in_any_vertex_order() {
    // A = (0, 0, sin(pi x) sin(pi y)) and its two rotations.
    let wave = |a: char, b: char| format!("sin(pi*{a})*sin(pi*{b})");
    let curl = |own: char, a: char, b: char| format!("pi*sin(pi*{own})*(cos(pi*{a}) - cos(pi*{b}))");
    let density =
        [wave('y', 'z'), wave('z', 'x'), wave('x', 'y')].map(|part| format!("'2*pi^2*{part}/mu0'")).join(", ");
    let squares = [('x', 'y', 'z'), ('y', 'z', 'x'), ('z', 'x', 'y')]
        .map(|(own, a, b)| format!("(B_{own} - {})^2", curl(own, a, b)))
        .join(" + ");
    let folder = Folder::new();
    for (seed, fills) in (0..).zip([
        [TETS, TETS],
        [HEXES, HEXES],
        [PRISMS_ALONG_X, PRISMS_ALONG_X],
        [PRISMS_ALONG_Y, HEXES],
        [TETS, PRISMS_ALONG_X],
    ]) {
        let file = folder.write("m.msh", Mesh::slabs(&fills).scrambled(seed).to_msh("4.1", true));
        let text = format!(
            "[mesh]\nfile = {file}\n[magnetics]\n[region.1]\ncurrent_density = [{density}]\n[region.2]\ncurrent_density = [{density}]\n[result.error]\nintegral = '{squares}'"
        );
        let reports =
            ["1", "2", "3"].map(|refine| solve(&text, &[("mesh.refine", refine), ("solver.preconditioner", "amg")]));
        let order = fitted_order(&reports.each_ref().map(|report| result(report, "error").sqrt()));
        assert!((order - 1.0).abs() < 0.15, "{fills:?}: {order}");
        assert!(reports[2].solver.iterations <= 30, "{fills:?}: {:?}", reports[2].solver);
    }
}

/// The radii and heights that bound the cells of a coil above a ring, both around a core.
const RADII: [f64; 13] = [0.0, 0.005, 0.01, 0.015, 0.02, 0.025, 0.03, 0.035, 0.04, 0.048, 0.06, 0.078, 0.1];
const HEIGHTS: [f64; 17] = [
    -0.08, -0.055, -0.035, -0.022, -0.015, -0.0125, -0.01, -0.005, 0.0, 0.005, 0.01, 0.015, 0.02, 0.027, 0.04, 0.058,
    0.08,
];

/// 1 is air, 2 the coil, 3 the ring and 4 the core.
fn group_at(r: f64, z: f64) -> i32 {
    match ((0.02..0.04).contains(&r), r < 0.01) {
        (true, _) if (0.005..0.02).contains(&z) => 2,
        (true, _) if (-0.015..-0.01).contains(&z) => 3,
        (_, true) if (0.0..0.02).contains(&z) => 4,
        _ => 1,
    }
}

/// The section itself, or with `sectors` of a turn in 32, the body that it sweeps.
fn body_of_revolution(sectors: Option<usize>) -> Mesh {
    let mut mesh = Mesh::default();
    for (r, z) in RADII.windows(2).flat_map(|r| HEIGHTS.windows(2).map(move |z| (r, z))) {
        let group = group_at(0.5 * (r[0] + r[1]), 0.5 * (z[0] + z[1]));
        if sectors.is_none() {
            mesh.add(3, group, &[[r[0], z[0], 0.0], [r[1], z[0], 0.0], [r[1], z[1], 0.0], [r[0], z[1], 0.0]]);
        }
        for sector in 0..sectors.unwrap_or(0) {
            let at = |radius: f64, ray: usize| Complex64::from_polar(radius, 2.0 * PI * (ray % 32) as f64 / 32.0);
            let mut base = vec![at(r[0], sector), at(r[1], sector), at(r[1], sector + 1)];
            base.extend((r[0] > 0.0).then(|| at(r[0], sector + 1)));
            let corners: Vec<[f64; 3]> =
                z.iter().flat_map(|&z| base.iter().map(move |point| [point.re, point.im, z])).collect();
            mesh.add(if base.len() == 3 { 6 } else { 5 }, group, &corners);
        }
    }
    mesh
}

#[test]
fn a_body_of_revolution_agrees_with_its_axisymmetric_model() {
    let folder = Folder::new();
    let text = |name: &str, sectors: Option<usize>| {
        let file = folder.write(name, body_of_revolution(sectors).to_msh("4.1", true));
        let (coordinates, around) =
            if sectors.is_some() { ("cartesian", "around = { axis = [0, 0, 1] }") } else { ("cylindrical", "") };
        format!(
            "[mesh]\nfile = {file}\ncoordinates = '{coordinates}'\n[harmonic]\nfrequency = 200\n[magnetics]\nbodies = {{ ring = [3] }}\n\
             [region.2]\ncurrent = 5\nturns = 100\n{around}\n[region.3]\nconductivity = 3.5e7\n[region.4]\nmu_r = 1000"
        )
    };
    let section = solve(&text("a.msh", None), &[]);
    let whole = text("b.msh", Some(32));
    let quarter = text("c.msh", Some(8));
    for (text, share, device) in [(&whole, 1.0, "cpu"), (&quarter, 0.25, "cpu"), (&quarter, 0.25, "gpu")] {
        let report = solve(text, &[("solver.device", device)]);
        for (own, flat) in
            [("energy", "energy"), ("regions.3.loss", "regions.3.loss"), ("bodies.ring.force.2", "bodies.ring.force.1")]
        {
            assert_relative_eq!(total(&report, own), share * total(&section, flat), max_relative = 0.05);
        }
        let [own, flat] = [&report, &section].map(|report| phasor(report.magnetic("regions.2.flux_linkage").unwrap()));
        assert!(
            (own / (share * flat) - 1.0).norm() < 0.03 && report.solver.iterations <= 70,
            "{own} {flat} {:?}",
            report.solver
        );
    }
}

#[test]
fn a_winding_does_not_depend_on_where_its_axis_is_put_and_a_thin_skin_is_noted() {
    let folder = Folder::new();
    let file = folder.write("m.msh", body_of_revolution(Some(32)).to_msh("4.1", true));
    let text = format!(
        "[mesh]\nfile = {file}\n[magnetics]\n[region.2]\ncurrent = 5\nturns = 100\n[result.twice]\nvalue = '2*energy'"
    );
    let [centred, askew] = ["{ axis = [0, 0, 1] }", "{ at = [0.015, 0.008, 0.01], axis = [0.1, 0, 1] }"]
        .map(|around| solve(&text, &[("region.2.around", around)]));
    assert_relative_eq!(result(&centred, "twice"), 5.0 * total(&askew, "regions.2.flux_linkage"), max_relative = 1e-6);
    let bar = slabs("quad", 4) + "[region.first]\nconductivity = 5.8e7\ncurrent = 3";
    let [slow, fast] = ["100", "1e5"].map(|frequency| solve(&bar, &[("harmonic.frequency", frequency)]).notes.concat());
    assert!(slow.is_empty() && fast.contains("skin depth in `first`"), "{slow} {fast}");
}

#[test]
fn every_command_works_on_edges() {
    let folder = Folder::new();
    let axis = "{ points = [-0.03, -0.01, 0.01, 0.03], cells = 2 }";
    folder.write(
        "p.toml",
        format!(
            "[mesh]\nx = {axis}\ny = {axis}\nz = {axis}\n[[mesh.block]]\nname = 'iron'\nx = [-0.01, 0.01]\ny = [-0.01, 0.01]\nz = [-0.01, 0.01]\n\
             [magnetics]\n[region.iron]\nmu_r = 2000\n[[boundary]]\napplied = [0, 0, 0.1]\n[output]\nprobes = [[0, 0, 0]]"
        ),
    );
    let solved = folder.json("solve p.toml --verify -o b.vtu -o b.csv");
    assert!(number(&solved, "/probes/0/B/2") > 0.2 && solved["probes"][0].get("u").is_none(), "{solved}");
    assert!(folder.read("b.csv").starts_with("x,y,z,B_x,B_y,B_z,H_x") && folder.read("b.vtu").contains("Name=\"J\""));
    for run in folder.json("compare p.toml --solver direct,cg --preconditioner jacobi,amg")["runs"].as_array().unwrap()
    {
        assert!(run["converged"] == true && number(run, "/difference") < 1e-5, "{run}");
    }
    let study = folder.json("converge p.toml --levels 3");
    assert!(
        number(&study, "/levels/2/orders/l2") > 0.5 && number(&study, "/extrapolated/magnetics/energy") > 0.0,
        "{study}"
    );
    folder.json("export p.toml -o a.mtx");
    assert!(number(&folder.json("linsolve a.mtx a_b.mtx"), "/solver/residual") < 1e-8);
}

#[test]
fn what_magnetics_cannot_do_is_refused_by_name() {
    let winding = ("region.first.turns", "9");
    let table = ("table.t.points", "[[100, 0.5], [900, 1.5]]");
    for (shape, settings, words) in [
        (
            "hex",
            &[("region.first.current_density", "[1, 0, 0]"), ("mesh.z.cells", "4")][..],
            "region.first.current_density",
        ),
        ("hex", &[("region.first.current", "1")], "`turns` and around"),
        (
            "hex",
            &[
                ("region.second.current", "1"),
                ("region.second.turns", "9"),
                ("region.second.around", "{ at = [0.012, 0.004, 0], axis = [0, 0, 1] }"),
            ],
            "does not close",
        ),
        ("hex", &[("discretization.order", "2")], "2D only"),
        ("hex", &[("region.first.velocity", "[1, 0, 0]")], "planar"),
        ("quad", &[winding], "`current`"),
        ("quad", &[table, ("region.first.bh", "t")], "tesla"),
        ("quad", &[table, ("region.first.bh", "t"), ("harmonic.omega", "1")], "linear"),
        ("quad", &[("region.first.lambda", "1")], "[magnetics]"),
        ("quad", &[("region.first.mu_r", "9"), ("magnetics.bodies.b", "['second']")], "has none"),
        ("quad", &[("boundary", "[{ on = 'xmin', applied = [1, 0] }]")], "neighbouring boundary"),
    ] {
        let error = try_solve(&slabs(shape, 4), settings).map(|_| ()).expect_err(words).to_string();
        assert!(error.contains(words), "{settings:?}: {error}");
    }
}

#[test]
fn mixed_precision_on_edges_costs_few_more_iterations_at_any_frequency() {
    let axis = "{ points = [-0.1, -0.02, -0.01, 0.01, 0.02, 0.1], cells = [3, 2, 3, 2, 3], ratio = [0.5, 1, 1, 1, 2] }";
    let text = format!(
        "[mesh]\nx = {axis}\ny = {axis}\nz = {axis}\nblock = [\
         {{ name = 'coil', x = [-0.02, 0.02], y = [-0.02, 0.02], z = [0.01, 0.02] }},\
         {{ name = 'air', x = [-0.01, 0.01], y = [-0.01, 0.01] }},\
         {{ name = 'plate', x = [-0.02, 0.02], y = [-0.02, 0.02], z = [-0.02, -0.01] }}]\n\
         [magnetics]\n[region]\nplate.conductivity = 3.5e7\ncoil = {{ current = 2, turns = 500, around.axis = [0, 0, 1] }}\n\
         [solver]\nmethod = 'cocg'\npreconditioner = 'amg'\ndevice = 'cpu'\nmax_iterations = 300"
    );
    for frequency in ["0.1", "1", "50", "5000"] {
        let [exact, mixed] = ["f64", "mixed"]
            .map(|precision| solve(&text, &[("harmonic.frequency", frequency), ("solver.precision", precision)]));
        assert!(mixed.solver.iterations < 3 * exact.solver.iterations, "{frequency}: {:?}", mixed.solver);
        assert_relative_eq!(
            total(&mixed, "regions.plate.loss"),
            total(&exact, "regions.plate.loss"),
            max_relative = 1e-5
        );
    }
}

/// A bar from wall to wall, whose ends lie in no plane through an axis beside it.
#[test]
fn a_winding_carries_its_whole_current_between_ends_of_any_shape() {
    let bar = |source: &str| {
        let text = format!(
            "[mesh]\nx = {{ points = [0, 1], cells = 10 }}\ny = {{ points = [0, 1], cells = 10 }}\nz = {{ points = [0, 1], cells = 10 }}\n\
             [[mesh.block]]\nname = 'bar'\ny = [0.4, 0.6]\nz = [0.4, 0.6]\n[magnetics]\n[region.bar]\n{source}\n\
             [output]\nprobes = [[0.45, 0.75, 0.55]]"
        );
        try_solve(&text, &[]).map(|solution| at_probe(solution.report(), "B", 2).value())
    };
    let wound = |around: &str| bar(&format!("current = 4\nturns = 10\naround = {around}"));
    let given = bar("current_density = [1000, 0, 0]").unwrap();
    assert_relative_eq!(wound("{ at = [0.5, 0.9, 0], axis = [0, 0, 1] }").unwrap(), given, max_relative = 1e-2);
    let along_it = wound("{ at = [0, 0.9, 0.5], axis = [1, 0, 0] }").unwrap_err();
    assert!(along_it.to_string().contains("does not close around"), "{along_it}");
}
