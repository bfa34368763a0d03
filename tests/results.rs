//! Results, fields, ranges and their extrapolation.

mod common;

use approx::assert_relative_eq;
use common::{Folder, flux, number, result, solve, try_solve};
use std::f64::consts::PI;
use wgfem::Figure;

/// Glass beside air between two plates, in which the field is 2000 and 500 V/m.
const PLATES: &str = "[mesh]\nx = { points = [0, 0.01, 0.03], cells = 3 }\ny = { points = [0, 0.02], cells = 2 }\n\
    [[mesh.block]]\nname = 'glass'\nx = [0.01, 0.03]\n[equation]\nlambda = 'eps0'\n[region.glass]\nlambda = '4*eps0'\n\
    [[boundary]]\non = 'xmin'\ndirichlet = 0\n[[boundary]]\nname = 'live'\nwhere = 'n_x > 0.5'\ndirichlet = 30\n";
const EPS0: f64 = 8.854_187_812_8e-12;

#[test]
fn totals_and_fields_are_exact_on_every_element_and_keep_the_jump_between_materials() {
    let text = format!(
        "{PLATES}[result.capacitance]\nvalue = '2*energy/30^2'\n[result.energy]\nintegral = 'lambda*(u_x^2 + u_y^2)/2'\n\
         [result.charge]\nintegral = '-flux_x*n_x'\nover = 'live'\n[result.weakest]\nmin = 'abs(u_x)'\n\
         [result.middle]\nmean = 'u'\nover = 'glass'\n[field.E]\nvalue = ['-u_x', '-u_y']\n\
         [output]\nprobes = [[0.0099, 0.01], [0.0101, 0.01]]"
    );
    for scheme in [
        ("mesh.shape", "triangle"),
        ("discretization.order", "3"),
        ("discretization.basis", "hermite"),
        ("discretization.method", "fdm"),
        ("mesh.split", "[{ y = [0, 0.01] }]"),
    ] {
        let report = solve(&text, &[scheme]);
        let charge = EPS0 * 2000.0 * 0.02;
        for (name, value) in [("capacitance", charge / 30.0), ("charge", charge), ("weakest", 500.0), ("middle", 25.0)]
        {
            assert_relative_eq!(result(&report, name), value, max_relative = 1e-8, epsilon = 0.0);
        }
        assert_relative_eq!(flux(&report, "live"), charge, max_relative = 1e-8, epsilon = 0.0);
        for (probe, strength) in report.probes.iter().zip([-2000.0, -500.0]) {
            assert_relative_eq!(probe.field("E").unwrap()[0].value(), strength, max_relative = 1e-8);
        }
        assert_eq!((report.range.max, report.range.max_at[0], report.range.min), (30.0, 0.03, 0.0));
    }
}

#[test]
fn a_field_is_not_smoothed_across_a_jump_that_a_formula_makes() {
    let text = "[mesh]\nx = { points = [0, 1], cells = 4 }\n[equation]\nlambda = 'if(x < 0.5, 1, 4)'\n[[boundary]]\ndirichlet = '5*x'\n\
        [field.slope]\nvalue = 'u_x'\n[output]\nprobes = [[0.49], [0.51]]";
    for (probe, slope) in solve(text, &[]).probes.iter().zip([8.0, 2.0]) {
        assert_relative_eq!(probe.field("slope").unwrap()[0].value(), slope, epsilon = 1e-10);
    }
}

#[test]
fn a_recovered_slope_is_exact_for_a_parabola_on_a_graded_line() {
    let text = "[mesh]\nx = { points = [0, 1], cells = 7, ratio = 1.4 }\n[equation]\nf = -2\n[[boundary]]\ndirichlet = 'x^2'\n\
        [field.slope]\nvalue = 'u_x'\n[output]\nprobes = [[0.3]]";
    assert_relative_eq!(solve(text, &[]).probes[0].field("slope").unwrap()[0].value(), 0.6, epsilon = 1e-10);
}

#[test]
fn harmonic_results_are_of_the_real_signals() {
    // u = 3 sin + 4 cos everywhere.
    let text = "[mesh]\ncoordinates = 'spherical'\nr = { points = [0, 2], cells = 2 }\n[harmonic]\nomega = 5\n\
        [equation]\ngamma = 1\nf = { sin = 3, cos = 4 }\n[result.square]\nmean = 'u^2'\n[result.rate]\nintegral = 'u_t'\n\
        [result.rectified]\nmean = 'abs(u)'\n[result.mixed]\nmean = 'u*cos(5*t)'\n[result.peak]\nmax = 'u^3 + r'\n\
        [result.size]\nvalue = 'sqrt(rate_sin^2 + rate_cos^2)'";
    let report = solve(text, &[]);
    let volume = 32.0 * PI / 3.0;
    for (name, value) in [("square", 12.5), ("mixed", 2.0), ("peak", 127.0), ("size", 25.0 * volume)] {
        assert_relative_eq!(result(&report, name), value, max_relative = 1e-8);
    }
    assert_relative_eq!(result(&report, "rectified"), 10.0 / PI, max_relative = 2e-3);
    let Figure::Periodic { sin, cos, .. } = report.results[1].1 else { panic!("{:?}", report.results) };
    assert_relative_eq!(sin / volume, -20.0, epsilon = 1e-9);
    assert_relative_eq!(cos / volume, 15.0, epsilon = 1e-9);
}

#[test]
fn a_history_has_a_column_for_each_result_and_a_vtu_each_field() {
    let folder = Folder::new();
    folder.write(
        "p.toml",
        "[mesh]\nx = { points = [0, 2], cells = 3 }\n[equation]\nsigma = 4\nf = 6\n[time]\npoints = [0, 1]\nsteps = 2\n\
         [result.\"=rate\"]\nmean = 'u_t'\n[result.heat]\nintegral = 'sigma*u'\n[result.power]\nvalue = 'heat/t'\n[field.twice]\nvalue = '2*u'",
    );
    folder.json("solve p.toml -o h.csv -o u.vtu");
    let history = folder.read("h.csv");
    let rows: Vec<Vec<&str>> = history.lines().map(|row| row.split(',').collect()).collect();
    assert_eq!((&rows[0][..], rows[1][3], rows.len()), (&["t", "'=rate", "heat", "power"][..], "", 4));
    for (row, column, value) in [(1, 1, 1.5), (2, 2, 6.0), (3, 1, 1.5), (3, 3, 12.0)] {
        assert_relative_eq!(rows[row][column].parse::<f64>().unwrap(), value, epsilon = 1e-9);
    }
    assert!(folder.read("u.vtu").contains("Name=\"twice\""));
}

#[test]
fn a_study_extrapolates_results_fluxes_and_probes() {
    let folder = Folder::new();
    folder.write(
        "p.toml",
        "[mesh]\nx = { points = [0, 1], cells = 4 }\n[equation]\ngamma = 1\n[[boundary]]\ndirichlet = 'exp(x)'\n\
         [result.total]\nintegral = 'u'\n[output]\nprobes = [[0.5]]",
    );
    let study = folder.json("converge p.toml --levels 4");
    let e = 1f64.exp();
    for (figure, exact) in [("results/total", e - 1.0), ("fluxes/xmax", e), ("probes/0/u", e.sqrt())] {
        let [last, limit] =
            ["levels/3", "extrapolated"].map(|part| (number(&study, &format!("/{part}/{figure}")) - exact).abs());
        assert!(limit < 0.01 * last, "{figure}: {limit} after {last}");
    }
}

#[test]
fn what_cannot_be_measured_is_refused_by_name() {
    for (settings, words) in [
        (&[("result.a", "{ mean = 'u', over = 'glas' }")][..], "`glass`"),
        (&[("result.a", "{ mean = 'u', over = ['glass', 'live'] }")], "a result for each"),
        (&[("result.a", "{ mean = 'u', max = 'u' }")], "exactly one"),
        (&[("result.a.value", "b + 1"), ("result.b.value", "2*a")], "a -> b -> a"),
        (&[("result.a.integral", "n_x")], "only a boundary has a normal"),
        (&[("result.a.max", "1/u")], "result.a.max"),
        (&[("result.a.mean", "lambda"), ("region.glass.lambda", "[1, 2]")], "tensor"),
        (&[("field.u.value", "1")], "taken"),
        (&[("field.a.value", "sqrt(-1 - u)"), ("output.probes", "[[0, 0]]")], "not a finite number"),
    ] {
        let error = try_solve(PLATES, settings).unwrap_err().to_string();
        assert!(error.contains(words), "{settings:?}: {error}");
    }
}
