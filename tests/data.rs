//! Data that the mesh or the steps could miss or misread: each gives the right value, or a note.

mod common;

use approx::assert_relative_eq;
use common::meshes::*;
use common::{Folder, flux, solve};

const SQUARE: &str = "[mesh]\nx = { points = [0, 1], cells = 10 }\ny = { points = [0, 1], cells = 10 }\n";
const HELD: &str = "[[boundary]]\ndirichlet = 0\n";
const IN_TIME: &str = "[time]\npoints = [0, 1]\nsteps = 10\n";
const TABLE: &str = "[table.k]\npoints = [[0, 1], [0.05, 2]]\n";

#[test]
fn what_the_mesh_or_the_steps_cannot_see_gets_a_note() {
    let spot = "1e6*exp(-((x - 0.43)^2 + (y - 1)^2)/1e-7)";
    for (rest, says) in [
        (format!("{HELD}[equation]\nf = '1 + 1e8*exp(-((x - 0.43)^2 + (y - 0.27)^2)/1e-8)'"), "do not resolve"),
        (format!("{HELD}[[boundary]]\non = 'ymax'\nneumann = '{spot} - u^4'"), "do not resolve"),
        (format!("{HELD}[equation]\nf = 1\nlambda = 'if(0.512 < x < 0.513, 1e-4, 1)'"), "do not resolve"),
        (format!("{IN_TIME}[equation]\nsigma = 1\nf = 'x*exp(-((t - 0.43)/1e-4)^2)'"), "between"),
        (format!("{IN_TIME}{HELD}[equation]\nsigma = 1\nf = 'sin(20*pi*t)'"), "between"),
        (format!("{IN_TIME}{HELD}[equation]\nsigma = '0.5 - x'"), "negative"),
        (format!("{HELD}{TABLE}[equation]\nf = 9\nlambda = 'k(u)'"), "outside its range"),
        (format!("{TABLE}[[boundary]]\ndirichlet = 'k(x)'"), "outside its range"),
        (format!("{TABLE}[[boundary]]\ndirichlet = 'k(3)'"), "outside its range"),
        (format!("[[mesh.block]]\nname = 'a'\nx = [0.2, 0.43]\n{HELD}"), "grid line"),
    ] {
        let notes = solve(&format!("{SQUARE}{rest}"), &[]).notes;
        assert!(notes.iter().any(|note| note.contains(says)), "{rest}: {notes:?}");
    }
}

#[test]
fn a_sound_problem_gets_no_note() {
    for rest in [
        format!("{HELD}[equation]\nf = 'exp(-((x - 0.43)^2 + (y - 0.27)^2)/0.01)'"),
        format!("{HELD}[equation]\nf = 'if(x < 0.3, 1e3, 0)'\nlambda = 'if(y > 0.7, 1e3, 1)'"),
        format!("{IN_TIME}{HELD}[equation]\nsigma = 1\nf = 'sin(5*t) + t^2'"),
        format!("{HELD}{TABLE}[equation]\nf = 0.5\nlambda = 'k(u)'"),
        format!("{HELD}{TABLE}[equation]\nf = 'if(x < 0.05, k(x), 1)'\n[discretization]\nquadrature = 7"),
        format!("{HELD}{TABLE}outside = 'extend'\n[equation]\nf = 'k(x)'"),
        format!("[[mesh.block]]\nname = 'a'\nx = [0.2, 9]\n{HELD}"),
    ] {
        let notes = solve(&format!("{SQUARE}{rest}"), &[]).notes;
        assert!(notes.is_empty(), "{rest}: {notes:?}");
    }
}

#[test]
fn a_g_that_differs_by_region_is_differentiated_as_it_jumps() {
    let text = format!(
        "{SQUARE}[[mesh.block]]\nname = 'a'\nx = [0.2, 0.6]\n[region.a]\ng = 5\n[[boundary]]\non = ['xmin', 'xmax']\ndirichlet = 0\n\
         [output]\nprobes = [[0.2, 0.3], [0.6, 0.3]]"
    );
    for scheme in [
        ("mesh.shape", "triangle"),
        ("discretization.basis", "hermite"),
        ("discretization.method", "fdm"),
        ("mesh.split", "[{ x = [0, 0.2] }]"),
    ] {
        let report = solve(&text, &[scheme]);
        assert_relative_eq!(report.probes[0].u.value(), 0.4, epsilon = 1e-9);
        assert_relative_eq!(report.probes[1].u.value(), -0.8, epsilon = 1e-9);
    }
}

fn halves(folder: &Folder, names: Vec<(i32, i32, &'static str)>) -> String {
    let mut mesh = Mesh::slabs(&[QUADS, TRIANGLES]);
    for (group, x) in [(7, 0.0), (8, 0.5), (9, 1.0)] {
        mesh.add(1, group, &[[x, 0.0, 0.0], [x, 0.5, 0.0]]);
        mesh.add(1, group, &[[x, 0.5, 0.0], [x, 1.0, 0.0]]);
    }
    mesh.names = names;
    format!("[mesh]\nfile = {}\n", folder.write("m.msh", mesh.to_msh("4.1", false)))
}

#[test]
fn manufactured_data_hold_with_inner_conditions_material_jumps_and_no_level() {
    let folder = Folder::new();
    let base = halves(&folder, Vec::new())
        + "[discretization]\norder = 2\n[equation]\nmanufactured = true\nexact = '3 + x^2 - x*y'\n";
    for rest in [
        "[[boundary]]\nneumann = 0",
        "[[boundary]]\non = 7\ndirichlet = 0\n[[boundary]]\non = 8\nneumann = 1",
        "[[boundary]]\non = 8\nrobin = { beta = 2 }",
        "[region.2]\nlambda = 7",
    ] {
        assert!(solve(&format!("{base}{rest}"), &[]).errors.unwrap().h1 < 1e-9, "{rest}");
    }
}

#[test]
fn groups_of_one_name_share_a_flux_and_all_stays_the_whole_outside() {
    let folder = Folder::new();
    let rest = "[equation]\nf = 1\n[[boundary]]\non = [7, 9]\ndirichlet = 0";
    let twice = solve(&(halves(&folder, vec![(1, 7, "wall"), (1, 9, "wall")]) + rest), &[]);
    assert_relative_eq!(flux(&twice, "wall"), -1.0, epsilon = 1e-10);
    let named_all = solve(&(halves(&folder, vec![(1, 7, "all")]) + rest), &[]);
    assert_relative_eq!(flux(&named_all, "all"), -1.0, epsilon = 1e-10);
    assert_relative_eq!(flux(&named_all, "7"), -0.5, epsilon = 1e-10);
    assert!(named_all.notes[0].contains("`all`"));
}

#[test]
fn robin_data_that_follow_u_leave_the_level_free() {
    let report = solve(&format!("{SQUARE}[equation]\nf = 8\n[[boundary]]\nrobin = {{ beta = 2, u = 'u - 1' }}"), &[]);
    assert_relative_eq!(report.integral.value(), 0.0, epsilon = 1e-10);
    assert_relative_eq!(flux(&report, "all"), -8.0, epsilon = 1e-10);
}

#[test]
fn random_unstructured_problems_are_solved_over_many_decades() {
    let folder = Folder::new();
    let mut random = Random(11);
    for seed in 0..40 {
        let (fills, refine) = [(vec![TETS, TETS], "3"), (vec![TRIANGLES, QUADS], "5")][seed % 2].clone();
        let file = folder.write("m.msh", Mesh::slabs(&fills).scrambled(seed as u64).to_msh("4.1", true));
        let mut decade =
            |low: i32, high: i32| 10f64.powf(f64::from(low) + random.below(10 * (high - low) as usize) as f64 / 10.0);
        let mass = decade(-3, 6);
        let contrast = decade(-5, 5);
        let step = decade(-6, 2);
        let text = format!(
            "[mesh]\nfile = {file}\nrefine = {refine}\n[equation]\nsigma = {mass:e}\nf = 1\n[region.2]\nlambda = {contrast:e}\n{HELD}\
             [time]\npoints = [0, {step:e}]\nsteps = 1"
        );
        let expected = solve(&text, &[("solver.method", "direct")]).integral.value();
        let by_multigrid = solve(&text, &[("solver.method", "cg"), ("solver.preconditioner", "amg")]);
        assert_relative_eq!(by_multigrid.integral.value(), expected, max_relative = 1e-6);
    }
}
