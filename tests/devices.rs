//! Magnetic devices whose answers depend on the gauge, the start or the path of a current.

mod common;

use approx::assert_relative_eq;
use common::{result, solve, try_solve};
use std::f64::consts::PI;
use wgfem::Report;

const MU0: f64 = 4e-7 * PI;

fn total(report: &Report, path: &str) -> f64 {
    report.magnetic(path).unwrap_or_else(|| panic!("no {path} in {report:?}")).value()
}

#[test]
fn the_window_of_an_axisymmetric_core_holds_no_false_field() {
    // A long core with a winding on it and a wide empty space outside, cut from an endless solenoid.
    let text = "[mesh]\ncoordinates = 'cylindrical'\nr = { points = [0, 1, 1.01, 6], cells = [2, 1, 3] }\n\
                z = { points = [0, 1], cells = 2 }\nblock = [{ name = 'core', r = [0, 1] }, { name = 'coil', r = [1, 1.01] }]\n\
                [magnetics]\n[region]\ncore.mu_r = 1e5\ncoil = { current = 1, turns = 1 }\n[[boundary]]\nflux = 'normal'\n\
                [output]\nprobes = [[0, 0.3], [3, 0.6]]";
    for shape in ["quad", "triangle"] {
        let report = solve(text, &[("mesh.shape", shape)]);
        assert_relative_eq!(total(&report, "regions.coil.flux_linkage"), 1e5 * MU0 * PI, max_relative = 1e-5);
        let [on_axis, outside] = [0, 1].map(|probe| report.probes[probe].magnetic("B").unwrap()[1].value());
        assert_relative_eq!(on_axis, 1e5 * MU0, max_relative = 1e-5);
        assert_relative_eq!(report.probes[0].grad[0].value(), 0.5e5 * MU0, max_relative = 1e-5);
        assert!(outside.abs() < 1e-6 * on_axis);
    }
}

#[test]
fn a_slice_between_tangent_planes_loses_what_its_cross_section_does() {
    let section = "[mesh]\nx = { points = [-3, -1, 1, 3], cells = [2, 4, 2] }\ny = { points = [-3, -1, 1, 3], cells = [2, 4, 2] }\n\
                   block = [{ name = 'bar', x = [-1, 1], y = [-1, 1] }]\n[magnetics]\n[harmonic]\nomega = 1\n\
                   [region.bar]\nconductivity = 1e5\n[[boundary]]\non = ['xmin', 'xmax', 'ymin', 'ymax']\n";
    let plane = solve(section, &[("boundary.0.applied", "[0.3, 1]"), ("magnetics.depth", "9")]);
    let slice = solve(section, &[("boundary.0.applied", "[0.3, 1, 0]"), ("mesh.z", "{ points = [2, 11], cells = 3 }")]);
    assert_relative_eq!(total(&slice, "regions.bar.loss"), total(&plane, "regions.bar.loss"), max_relative = 1e-5);
}

/// A wire of unit section that follows these corners through a box of unit cells, with its current measured at `z = 1`.
fn wire(corners: &[[i32; 3]], size: [i32; 3]) -> String {
    let mut text = "[mesh]\n".to_owned();
    for (axis, cells) in ["x", "y", "z"].into_iter().zip(size) {
        text += &format!("{axis} = {{ points = [0, {cells}], cells = {} }}\n", 2 * cells);
    }
    for ends in corners.windows(2) {
        let [x, y, z] = [0, 1, 2].map(|axis| [ends[0][axis].min(ends[1][axis]), ends[0][axis].max(ends[1][axis]) + 1]);
        text += &format!("[[mesh.block]]\nname = 'wire'\nx = {x:?}\ny = {y:?}\nz = {z:?}\n");
    }
    text + "[magnetics]\n[region.wire]\ncurrent = 20\nturns = 1\naround = { at = [3.4, 3.6, 0], axis = [0, 0, 1] }\n\
            [result.amps]\nintegral = 'if(z < 1, J_z, 0)'\nover = 'wire'"
}

#[test]
fn a_winding_with_leads_and_a_helix_carry_the_given_current() {
    let with_leads = [[5, 3, 0], [5, 3, 2], [5, 5, 2], [1, 5, 2], [1, 1, 2], [5, 1, 2], [5, 1, 4]];
    let helix =
        [&with_leads[..], &[[5, 5, 4], [1, 5, 4], [1, 1, 4], [3, 1, 4], [3, 1, 6], [5, 1, 6], [5, 1, 7]]].concat();
    assert_relative_eq!(result(&solve(&wire(&with_leads, [7, 7, 5]), &[]), "amps"), 20.0, max_relative = 1e-8);
    assert_relative_eq!(result(&solve(&wire(&helix, [7, 7, 8]), &[]), "amps"), 20.0, max_relative = 1e-8);
    let loose_end = try_solve(&wire(&with_leads[..6], [7, 7, 5]), &[]);
    assert!(loose_end.err().unwrap().to_string().contains("does not close"));
}

/// A magnet, a copper block and an iron one side by side, in 2D or 3D.
fn magnet_and_copper(is_3d: bool) -> String {
    let (z, along_z) = if is_3d { ("z = { points = [0, 0.03], cells = 3 }", ", 0") } else { ("", "") };
    format!(
        "[mesh]\nx = {{ points = [0, 0.05], cells = 5 }}\ny = {{ points = [0, 0.03], cells = 3 }}\n{z}\n\
         block = [{{ name = 'magnet', x = [0.01, 0.02], y = [0.01, 0.02] }}, {{ name = 'copper', x = [0.02, 0.03] }}, {{ name = 'iron', x = [0.03, 0.04] }}]\n\
         [magnetics]\n[table.iron]\npoints = [[1, 300], [2, 3e4], [2.1, 9e4]]\n\
         [region]\nmagnet.remanence = [1.1, 0.2{along_z}]\ncopper.conductivity = 6e7\niron.bh = 'iron'\n"
    )
}

#[test]
fn a_transient_run_starts_in_the_static_field_of_its_magnets() {
    for is_3d in [false, true] {
        let text = magnet_and_copper(is_3d);
        let energy = total(&solve(&text, &[]), "energy");
        for scheme in ["backward-euler", "crank-nicolson"] {
            let report = solve(&text, &[("time", "{ points = [0, 1e-4], steps = 4 }"), ("time.scheme", scheme)]);
            assert_relative_eq!(total(&report, "energy"), energy, max_relative = 1e-6);
            assert!(total(&report, "regions.copper.loss") * 1e-4 < 1e-10 * energy);
        }
    }
}

#[test]
fn a_magnet_in_3d_stores_its_coercive_energy_and_a_curve_keeps_newton_symmetric() {
    let text = "[mesh]\nx = { points = [0, 2], cells = 4 }\ny = { points = [0, 1], cells = 2 }\nz = { points = [0, 1], cells = 2 }\n\
                block = [{ name = 'gap' }, { name = 'magnet', x = [0, 1] }]\n[magnetics]\n[region.magnet]\nremanence = [1.2, 0, 0]\n\
                [table.iron]\npoints = [[1, 300], [2, 3e4], [2.1, 9e4]]\n[[boundary]]\nflux = 'normal'\n\
                [[boundary]]\non = ['ymin', 'ymax']\nflux = 'tangent'\n[output]\nprobes = [[1.7, 0.4, 0.4]]\n";
    let plane =
        text.replace("z = { points = [0, 1], cells = 2 }\n", "").replace("0, 0]", "0]").replace(", 0.4]]", "]]");
    let section = solve(&plane, &[]);
    for shape in ["hex", "prism"] {
        let walls = ("boundary.1.on", "['ymin', 'ymax', 'zmin', 'zmax']");
        let report = solve(text, &[("mesh.shape", shape), walls]);
        // No flux can pass along a tube whose wall has no potential, so the magnet is left with its coercive field.
        assert!(report.probes[0].magnetic("B").unwrap()[0].value().abs() < 1e-7);
        assert_relative_eq!(total(&report, "energy"), 0.5 * 1.2 * 1.2 / MU0, max_relative = 1e-7);
        assert_relative_eq!(total(&report, "energy"), total(&section, "energy"), max_relative = 1e-7);
    }
    let saturating = solve(&magnet_and_copper(true), &[("mesh.shape", "tet"), ("solver.preconditioner", "amg")]);
    assert_eq!(saturating.solver.method, wgfem::Method::Cg);
}

#[test]
fn iron_walls_all_round_need_no_level_in_time_but_need_the_currents_to_balance() {
    let text = "[mesh]\nx = { points = [0, 3], cells = 6 }\ny = { points = [0, 2], cells = 1 }\n\
                block = [{ name = 'go', x = [0, 1] }, { name = 'gap', x = [1, 2] }, { name = 'back', x = [2, 3] }]\n[magnetics]\n\
                [table.iron]\nkind = 'linear'\npoints = [[1, 100], [2, 1e6]]\n[region]\ngo.current = '4*t^2'\nback.current = '-4*t^2'\n\
                [[boundary]]\nflux = 'normal'\n[time]\npoints = [0, 2]\nsteps = 3\n[output]\nprobes = [[1.4, 1]]";
    for gap in [("region.gap.mu_r", "1"), ("region.gap.bh", "iron")] {
        assert_relative_eq!(solve(text, &[gap]).probes[0].magnetic("H").unwrap()[1].value(), 8.0, max_relative = 1e-6);
        let unbalanced = try_solve(text, &[gap, ("region.back.current", "-4*t")]);
        assert!(unbalanced.err().unwrap().to_string().contains("balance"));
    }
}

#[test]
fn an_applied_field_must_repeat_with_a_periodic_pair_at_every_time() {
    let text = "[mesh]\nx = { points = [0, 1], cells = 3 }\ny = { points = [0, 1], cells = 3 }\n[magnetics]\n\
                [time]\npoints = [0, 4]\nsteps = 8\n[[boundary]]\napplied = ['if(2.9 < t < 3.1, 1, 0)', 0]\n\
                [[periodic]]\non = ['xmin', 'xmax']";
    assert!(try_solve(text, &[]).is_ok());
    assert!(try_solve(text, &[("periodic.0.sign", "-1")]).err().unwrap().to_string().contains("does not repeat"));
}

#[test]
fn keys_that_only_spell_out_their_defaults_are_taken_in_3d() {
    let text = magnet_and_copper(true) + "[parameters]\nlowest = 1\n";
    let defaults = "{ method = 'fem', basis = 'lagrange', order = 'lowest', mass = 'consistent' }";
    assert_eq!(total(&solve(&text, &[("discretization", defaults)]), "energy"), total(&solve(&text, &[]), "energy"));
    assert!(try_solve(&text, &[("discretization.mass", "lumped")]).is_err());
}
