//! `--check` and `--accuracy`: what gets a bar or a note, and what refinement reaches.

mod common;

use common::{Folder, flux, number, result, solve, try_solve};
use std::f64::consts::PI;
use std::ops::ControlFlow;
use wgfem::{ErrorKind, Problem, Report, Stop};

const CHECK: (&str, &str) = ("accuracy.check", "true");

/// A slit's tip on the side of a rectangle. The exact solution is the root of r times sin(angle / 2).
const CRACK: &str = "[mesh]\nx = { points = [-1, 0, 1], cells = 3 }\ny = { points = [0, 1], cells = 3 }\n\
    [[boundary]]\ndirichlet = 'sqrt(abs(sqrt(x^2 + y^2) - x) / 2)'\n[[boundary]]\non = 'ymin'\nwhere = 'x < 0'\nneumann = 0\n\
    [result.energy]\nintegral = 'u_x^2 + u_y^2'\n";

const SQUARE: &str = "[mesh]\nx = { points = [0, 1], cells = 4 }\ny = { points = [0, 1], cells = 4 }\n\
    [[boundary]]\ndirichlet = 0\n";

/// The integral of 1 / (4 r) over the crack's rectangle.
fn crack_energy() -> f64 {
    1f64.asinh()
}

fn bar(report: &Report, path: &str) -> f64 {
    report
        .accuracy
        .as_ref()
        .and_then(|accuracy| accuracy.error_bar(path))
        .unwrap_or_else(|| panic!("{path}: {:?}", report.notes))
}

fn reached(report: &Report) -> bool {
    report.accuracy.as_ref().unwrap().reached.unwrap()
}

#[track_caller]
fn assert_meets(report: &Report, name: &str, exact: f64, tolerance: f64) {
    let error = (result(report, name) - exact).abs();
    let bar = bar(report, &format!("results.{name}"));
    assert!(
        reached(report) && error <= bar && bar <= 1.01 * tolerance * exact.abs(),
        "{error} {bar} {:?}",
        report.notes
    );
}

#[test]
fn the_program_checks_small_jobs_and_the_library_only_when_asked() {
    assert!(solve(CRACK, &[]).accuracy.is_none());
    let folder = Folder::new();
    folder.write("crack.toml", CRACK);
    let mut checked = folder.json("solve crack.toml");
    let mut plain = folder.json("solve crack.toml --no-check");
    let error = number(&checked, "/results/energy") - crack_energy();
    assert!((error..10.0 * error).contains(&number(&checked, "/accuracy/errors/results/energy")));
    assert!(checked["notes"][0].as_str().unwrap().contains("error bar"));
    for report in [&mut checked, &mut plain] {
        report.as_object_mut().unwrap().retain(|key, _| !["accuracy", "notes", "seconds"].contains(&key.as_str()));
    }
    assert_eq!(checked, plain);

    assert!(folder.run("solve crack.toml -o crack.html").out.contains(" ± "));
    assert!(folder.read("crack.html").contains(" ± "));
    let large = folder.run("solve crack.toml --refine 5").out;
    assert!(large.contains("--check") && !large.contains('±'), "{large}");
}

#[test]
fn every_kind_of_element_is_checked() {
    let text = format!("{SQUARE}[equation]\nf = '2*pi^2*sin(pi*x)*sin(pi*y)'\n[result.total]\nintegral = 'u'");
    let kinds = [
        ("discretization.order", "3"),
        ("discretization.basis", "hermite"),
        ("discretization.method", "fdm"),
        ("discretization.interpolate", "{ f = 1 }"),
        ("discretization.quadrature", "1"),
        ("mesh.split", "[{ x = [0, 0.5], y = [0.25, 0.75] }]"),
    ];
    for kind in kinds {
        let report = solve(&text, &[kind, CHECK]);
        let error = (result(&report, "total") - 4.0 / (PI * PI)).abs();
        assert!((error..10.0 * error).contains(&bar(&report, "results.total")), "{kind:?}");
        assert_meets(&solve(&text, &[kind, ("accuracy.tolerance", "1e-4")]), "total", 4.0 / (PI * PI), 1e-4);
    }
}

#[test]
fn refinement_follows_a_singular_point_on_any_cells() {
    for shape in ["quad", "triangle"] {
        let report = solve(CRACK, &[("mesh.shape", shape), ("accuracy.tolerance", "'0.05%'")]);
        assert_meets(&report, "energy", crack_energy(), 5e-4);
        assert!(report.dofs < 5000 && report.notes.is_empty(), "{} {:?}", report.dofs, report.notes);
        assert_eq!(report.accuracy.unwrap().steps.last().unwrap().dofs, report.dofs);
    }
    for shape in ["hex", "prism"] {
        let extruded =
            [("mesh.z", "{ points = [0, 0.3], cells = 1 }"), ("mesh.shape", shape), ("accuracy.tolerance", "0.05")];
        let text = format!("{CRACK}[[boundary]]\non = ['zmin', 'zmax']\nneumann = 0");
        assert_meets(&solve(&text, &extruded), "energy", 0.3 * crack_energy(), 0.05);
    }
}

#[test]
fn refinement_keeps_contacts_and_periodic_pairs() {
    let text = "[mesh]\nx = { points = [0, 1, 2], cells = 2 }\ny = { points = [0, 1], cells = 3 }\n\
                block = [{ name = 'left', x = [0, 1] }, { name = 'right', x = [1, 2] }]\n\
                [[contact]]\nbetween = ['left', 'right']\nconductance = 4\n[[periodic]]\non = ['ymin', 'ymax']\n\
                [[boundary]]\non = 'xmax'\ndirichlet = 0\n[[point_source]]\nat = [0.3, 0.02]\nvalue = 1\n\
                [result.warmth]\nmean = 'u'\nover = 'left'\n[accuracy]\ntolerance = 1e-4";
    // The mean across y obeys the equation of a rod.
    assert_meets(
        &solve(text, &[("output.probes", "[[0.5, 0.9]]"), ("accuracy.of", "['results', 'probes.0.u']")]),
        "warmth",
        1.25 + 0.455,
        1e-4,
    );
}

#[test]
fn steps_are_shortened_and_an_observer_sees_only_the_last_run() {
    let text = format!(
        "{SQUARE}[equation]\nsigma = 1\n[time]\npoints = [0, 0.1]\nsteps = 3\ninitial = 'sin(pi*x)*sin(pi*y)'\n\
         [result.total]\nintegral = 'u'\n[accuracy]\ntolerance = 0.002"
    );
    let exact = 4.0 / (PI * PI) * (-0.2 * PI * PI).exp();
    assert_meets(&solve(&text, &[("time.tolerance", "0.01")]), "total", exact, 0.002);
    let mut numbers = Vec::new();
    let count = |step: wgfem::Step| {
        numbers.push(step.number);
        ControlFlow::Continue(())
    };
    let solution = Problem::parse(&text).unwrap().solve_with(count).unwrap();
    assert_meets(solution.report(), "total", exact, 0.002);
    let steps = solution.report().accuracy.as_ref().unwrap().steps.last().unwrap().time_steps.unwrap();
    assert_eq!(numbers, Vec::from_iter(0..=steps));
}

#[test]
fn eigenvalues_meet_a_tolerance_and_a_zero_one_gets_no_note() {
    let report = solve(SQUARE, &[("boundary", "[]"), ("modes.count", "3"), ("accuracy.tolerance", "1e-4")]);
    assert!(reached(&report) && report.notes.is_empty(), "{:?}", report.notes);
    assert!((report.modes[2].eigenvalue / (PI * PI) - 1.0).abs() < 1e-4);
}

#[test]
fn a_figure_that_vanishes_by_symmetry_neither_refines_nor_earns_a_note() {
    let text = format!(
        "{SQUARE}[equation]\nf = 'x - 0.5'\n[result.total]\nintegral = 'u * (1 + y)'\n[result.twice]\nvalue = '2 * total'\n\
         [output]\nprobes = [[0.5, 0.3]]\n[accuracy]\ntolerance = 0.02\nof = ['results', 'fluxes.all', 'probes.0.u']"
    );
    for shape in ["quad", "triangle"] {
        let report = solve(&text, &[("mesh.shape", shape), ("discretization.order", "2")]);
        assert!(reached(&report) && report.notes.is_empty() && report.dofs < 300, "{} {:?}", report.dofs, report.notes);
    }
    let uniform = solve(SQUARE, &[("boundary.0.dirichlet", "293.15"), ("accuracy.tolerance", "1e-6")]);
    assert!(reached(&uniform) && uniform.dofs == 25);
}

#[test]
fn a_temperature_in_kelvin_is_measured_against_its_variation() {
    let text = format!("{SQUARE}[equation]\nf = 1\n[result.mean]\nmean = 'u'\n[accuracy]\ntolerance = 0.001");
    let in_kelvin = solve(&text, &[("boundary.0.dirichlet", "293.15")]);
    assert!((result(&in_kelvin, "mean") - 293.15 - 0.035_144_25).abs() < 0.001 * 0.0737);
}

#[test]
fn a_peak_at_a_sharp_corner_is_named_and_the_rest_is_still_refined() {
    let text = format!("{CRACK}[result.steepest]\nmax = 'sqrt(u_x^2 + u_y^2)'");
    let checked = solve(&text, &[CHECK]);
    assert!(
        checked.notes.iter().any(|note| note.contains("does not converge for results.steepest")),
        "{:?}",
        checked.notes
    );
    let refined = solve(&text, &[("accuracy.tolerance", "0.001")]);
    assert!(!reached(&refined) && refined.dofs < 20_000, "{}", refined.dofs);
    assert!(
        refined.notes[0].contains("results.steepest") && refined.notes[0].contains("no limit"),
        "{:?}",
        refined.notes
    );
    assert!((result(&refined, "energy") / crack_energy() - 1.0).abs() < 0.001);
}

#[test]
fn max_dofs_and_a_stop_leave_the_last_answer_with_its_bars() {
    let capped = solve(CRACK, &[("accuracy", "{ tolerance = 1e-6, max_dofs = 400 }")]);
    assert!(!reached(&capped) && capped.dofs <= 400 && capped.notes.concat().contains("max_dofs"));
    assert!((result(&capped, "energy") - crack_energy()).abs() < bar(&capped, "results.energy"));

    let stop = Stop::default();
    stop.request();
    let mut problem = Problem::parse(CRACK).unwrap();
    problem.set("accuracy.tolerance", "1e-3").unwrap().set_stop(&stop);
    assert_eq!(problem.solve().unwrap_err().kind(), ErrorKind::Stopped);
}

#[cfg(unix)]
#[test]
fn ctrl_c_ends_a_refinement_with_its_last_answer() {
    let folder = Folder::new();
    // No mesh that fits in memory resolves this source.
    folder.write(
        "rough.toml",
        format!("{SQUARE}[equation]\nf = 'sign(sin(1e4*x*y))'\n[result.square]\nintegral = 'u^2'"),
    );
    let mut command = folder.command("solve rough.toml --accuracy 1e-9 --json -o rough.csv");
    let child = command.stdout(std::process::Stdio::piped()).spawn().unwrap();
    std::thread::sleep(std::time::Duration::from_secs(4));
    assert!(std::process::Command::new("kill").args(["-INT", &child.id().to_string()]).status().unwrap().success());
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success());
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(report["notes"].to_string().contains("stopped") && report["accuracy"]["reached"] == false);
    assert_eq!(folder.read("rough.csv").lines().count() as f64, number(&report, "/dofs") + 1.0);
}

#[test]
fn a_check_that_fails_keeps_the_answer() {
    // Only richer elements have a node at x = 1/8.
    let report = solve(SQUARE, &[("boundary.0.dirichlet", "'1 + 1e-9/(x - 0.125)'"), CHECK]);
    assert!(flux(&report, "all").abs() < 1e-6);
    assert!(report.notes[0].contains("no error bars") && report.accuracy.unwrap().failure.unwrap().contains("finite"));
}

#[test]
fn sweeps_show_their_bars() {
    let folder = Folder::new();
    folder.write("square.toml", format!("{SQUARE}[equation]\nf = 1\n[result.total]\nintegral = 'u'"));
    let run = folder.run("solve square.toml --sweep equation.f=1,2,3 --accuracy 0.1% -o sweep.svg -o sweep.csv");
    assert_eq!(run.out.matches(" ± ").count(), 3, "{}{}", run.out, run.err);
    assert_eq!(folder.read("sweep.svg").matches("error-bar").count(), 3);
    assert!(folder.read("sweep.csv").contains(",accuracy.errors.results.total"));
}

#[test]
fn bad_keys_and_paths_are_refused() {
    let faults = [
        ("{ tolerance = 0.01, of = ['results.enrgy'] }", "did you mean `results.energy`"),
        ("{ tolerance = 5 }", "0.1%"),
        ("{ tolerance = '0%' }", "0.1%"),
        ("{ tolerance = 0.01, check = false }", "remove one"),
        ("{ check = 'yes' }", "true, false"),
        ("{ tolerence = 0.01 }", "did you mean `tolerance`"),
    ];
    for (section, expected) in faults {
        let error = try_solve(CRACK, &[("accuracy", section)]).unwrap_err();
        assert!(error.kind() == ErrorKind::Input && error.to_string().contains(expected), "{error}");
    }
}

#[test]
fn a_peak_between_the_nodes_is_found() {
    let slab = "[mesh]\nx = { points = [0, 1], cells = 4 }\n[equation]\nf = 2\n[[boundary]]\ndirichlet = '0.12*x'\n\
                [result.peak]\nmax = 'u'";
    let checked = solve(slab, &[CHECK]);
    assert!(bar(&checked, "results.peak") >= 0.56 * 0.56 - result(&checked, "peak"));
    let refined = solve(slab, &[("accuracy.tolerance", "1e-4")]);
    assert!(reached(&refined) && (result(&refined, "peak") / (0.56 * 0.56) - 1.0).abs() < 1e-4, "{:?}", refined.notes);
}

#[test]
fn a_small_flux_is_not_taken_for_one_that_vanishes() {
    let fin = "[mesh]\nx = { points = [0, 7.2], cells = 4 }\n[equation]\ngamma = 1\n[[boundary]]\ndirichlet = '1 - x/7.2'\n\
               [accuracy]\ntolerance = 0.01\nof = ['fluxes.xmax']";
    assert!((flux(&solve(fin, &[]), "xmax") * 7.2f64.sinh() + 1.0).abs() < 0.01);
}

#[test]
fn data_that_the_steps_or_the_cells_pass_over_are_refined_for() {
    // Every step, and every half and quarter of one, ends where the source is zero.
    let text = "[mesh]\nx = { points = [0, 1], cells = 4 }\n[equation]\nsigma = 1\nf = 'sin(pi*t)^2'\n\
                [time]\npoints = [0, 8]\nsteps = 2\n[result.mean]\nmean = 'u'\n[accuracy]\ntolerance = 0.01";
    assert_meets(&solve(text, &[]), "mean", 4.0, 0.01);
    let narrow = [("equation.f", "exp(-((x - 0.3137)/1e-4)^2) * 1e4 / sqrt(pi)")];
    assert_meets(&solve(text, &narrow), "mean", 8.0, 0.01);
}

#[test]
fn a_polar_origin_keeps_its_quadrilaterals() {
    let disc = "[mesh]\ncoordinates = 'polar'\nr = { points = [0, 1], cells = 2 }\nphi = { points = [0, 'pi'], cells = 4 }\n\
                [[boundary]]\non = 'rmax'\ndirichlet = 'cos(phi)'\n[output]\nprobes = [[0.01, 1]]\n\
                [accuracy]\ntolerance = 0.005\nof = ['probes.0.grad']";
    let report = solve(disc, &[]);
    assert!(reached(&report) && (report.probes[0].grad[1].value() + 1f64.sin()).abs() < 0.005, "{:?}", report.notes);
}

#[test]
fn the_net_flux_of_a_nonlinear_wall_is_not_refined_for() {
    let wall = "[mesh]\ncoordinates = 'spherical'\nr = { points = [0.02, 1], cells = 4 }\n[equation]\nlambda = '1 + 3*u'\n\
                [[boundary]]\non = 'rmin'\ndirichlet = 1\n[[boundary]]\non = 'rmax'\ndirichlet = 0\n[accuracy]\ntolerance = 1e-5";
    let report = solve(wall, &[]);
    assert!(reached(&report) && report.notes.is_empty(), "{:?}", report.notes);
    assert!((flux(&report, "rmax") / (10.0 * PI * 0.02 / 0.98) + 1.0).abs() < 1e-5);
}
