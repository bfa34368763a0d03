//! Nonlinear and transient problems.

mod common;

use approx::assert_relative_eq;
use common::{fitted_order, flux, solve, try_solve};
use wgfem::ErrorKind;

const LINE: &str =
    "[mesh]\nx = { points = [0, 1], cells = 8 }\n[discretization]\norder = 2\n[output]\nprobes = [[0.4]]\n";
const HELD: &str = "[[boundary]]\ndirichlet = 0\n";

#[test]
fn newton_converges_quadratically_and_picard_to_the_same_answer() {
    let text = format!(
        "{LINE}{HELD}[equation]\nlambda = '1 + u^2 + u_x^2/9'\nf = '6 + sin(u)'\n[nonlinear]\ntolerance = 1e-13"
    );
    let newton = solve(&text, &[]);
    let picard = solve(&text, &[("nonlinear.method", "picard")]);
    let history = &newton.nonlinear.as_ref().unwrap().history;
    let close: Vec<_> = history.windows(2).filter(|pair| pair[0] < 0.1 && pair[1] > 1e-13).collect();
    assert!(close.len() >= 2 && close.iter().all(|pair| pair[1] < 2.0 * pair[0] * pair[0]), "{history:?}");
    assert!(picard.nonlinear.unwrap().iterations > 2 * history.len());
    assert_relative_eq!(picard.probes[0].u.value(), newton.probes[0].u.value(), epsilon = 1e-11);
}

#[test]
fn newton_takes_one_step_when_f_is_linear_in_u_even_if_the_matrix_is_indefinite() {
    let axis = "{ points = [0, 1], cells = 14 }";
    for source in ["1 - 3*u + u_x", "1 + 45*u"] {
        let report = solve(
            &format!(
                "[mesh]\nx = {axis}\ny = {axis}\nz = {axis}\n{HELD}[equation]\nf = '{source}'\n[solver]\ntolerance = 1e-10"
            ),
            &[],
        );
        assert_eq!(report.nonlinear.unwrap().iterations, 1);
        assert_ne!(report.solver.method, wgfem::Method::Cg);
    }
}

#[test]
fn the_residual_has_a_scale_where_b_is_zero() {
    for (rest, value) in
        [(format!("{HELD}[equation]\nlambda = '1 + u^2'"), 0.0), ("[equation]\nf = '2 - u^3'".to_owned(), 2f64.cbrt())]
    {
        let report = solve(&format!("{LINE}{rest}\n[nonlinear]\ninitial = '1 + x'"), &[]);
        assert_relative_eq!(report.probes[0].u.value(), value, epsilon = 1e-10);
    }
}

#[test]
fn failures_give_the_history_and_no_result() {
    let bratu = format!("{LINE}{HELD}[equation]\nf = '10*exp(u)'");
    for settings in [
        &[][..],
        &[("nonlinear.method", "picard"), ("nonlinear.relaxation", "1")],
        &[("equation.f", "exp(u)"), ("nonlinear.max_iterations", "1")],
    ] {
        let error = try_solve(&bratu, settings).unwrap_err();
        assert!(error.kind() == ErrorKind::NoSolution && error.to_string().contains("last residuals"), "{error}");
    }
}

#[test]
fn each_time_scheme_has_its_order_on_a_graded_grid() {
    // The basis holds the solution at each time, so all of the error is the scheme's.
    let text = format!(
        "{LINE}[equation]\nmanufactured = true\nexact = '(1 + x^2)*sin(1 + 2*t)'\n[[boundary]]\non = 'xmin'\ndirichlet = 0\n\
         [time]\npoints = [0, 1]\nsteps = 8\nratio = 1.1\n[nonlinear]\ntolerance = 1e-12"
    );
    for (scheme, order) in [("backward-euler", 1.0), ("crank-nicolson", 2.0), ("bdf2", 2.0), ("newmark", 2.0)] {
        for (sigma, chi) in [("2", "0"), ("1 + u^2 + t", "0"), ("1", "2"), ("1", "if(x < 0.5, 2, 0)")] {
            let settings = |refine| {
                [("time.scheme", scheme), ("equation.sigma", sigma), ("equation.chi", chi), ("time.refine", refine)]
            };
            let seen = fitted_order(&["2", "3", "4"].map(|refine| solve(&text, &settings(refine)).errors.unwrap().l2));
            assert!((seen - order).abs() < 0.2, "{scheme}, sigma {sigma}, chi {chi}: {seen}");
        }
    }
}

#[test]
fn a_sinusoidal_source_settles_to_the_harmonic_solution() {
    let base = format!("{LINE}{HELD}[equation]\nsigma = 2\nchi = 0.05\n");
    let harmonic = solve(&format!("{base}f = {{ sin = 'x', cos = 1 }}\n[harmonic]\nomega = 6"), &[]).probes[0].u;
    for end in [4.0, 4.3] {
        let transient =
            solve(&format!("{base}f = 'x*sin(6*t) + cos(6*t)'\n[time]\npoints = [0, {end}]\nsteps = 2000"), &[]);
        assert_relative_eq!(
            transient.probes[0].u.value(),
            harmonic.at_angle(6.0 * end),
            epsilon = 1e-4 * harmonic.amplitude()
        );
    }
}

#[test]
fn a_set_up_lasts_as_long_as_its_matrix() {
    let text = format!(
        "{LINE}{HELD}[equation]\nsigma = 1\nf = 't'\n[time]\npoints = [0.1, 0.7, 3]\nsteps = 30\n[solver]\nmethod = 'cg'\npreconditioner = 'amg'"
    );
    for (settings, setups) in
        [(&[("solver.device", "gpu")], 2), (&[("time.scheme", "bdf2")], 4), (&[("equation.lambda", "1 + t")], 10)]
    {
        let solver = solve(&text, settings).solver;
        assert!(solver.solves == 60 && (1..=setups).contains(&solver.setups), "{settings:?}: {solver:?}");
    }
}

#[test]
fn changes_below_the_tolerance_are_not_lost_and_fluxes_include_the_stored_heat() {
    let text = format!(
        "{LINE}[equation]\nsigma = 1\n[[boundary]]\ndirichlet = '1e6 + t*1e-3'\n[time]\npoints = [0, 10]\nsteps = 100\ninitial = 1e6\n[solver]\nmethod = 'cg'"
    );
    let report = solve(&text, &[]);
    assert_relative_eq!(report.probes[0].u.value() - 1e6, 1e-3 * (10.0 - 0.12), max_relative = 1e-4);
    assert_relative_eq!(flux(&report, "all"), 1e-3, max_relative = 1e-3);
}

#[test]
fn trapezoidal_fluxes_do_not_ring_after_a_kink_in_dirichlet_data() {
    let text = format!(
        "{LINE}[equation]\nsigma = 1\n[[boundary]]\non = 'xmin'\ndirichlet = 'min(4*t, 1)'\n[[boundary]]\non = 'xmax'\ndirichlet = 0\n[time]\npoints = [0, 4]"
    );
    for (scheme, chi) in [("crank-nicolson", "0"), ("newmark", "0.01")] {
        for steps in ["4000", "4001"] {
            let report = solve(&text, &[("time.scheme", scheme), ("equation.chi", chi), ("time.steps", steps)]);
            assert_relative_eq!(flux(&report, "xmin"), 1.0, epsilon = 1e-3);
        }
    }
}

#[test]
fn the_trapezoidal_rule_keeps_its_order_when_sigma_starts_at_zero() {
    let text = format!(
        "{LINE}[equation]\nsigma = 't'\ngamma = 1\nf = 't*exp(t) + exp(t)'\nexact = 'exp(t)'\n[time]\npoints = [0, 1]\nscheme = 'crank-nicolson'\ninitial = 1"
    );
    let seen =
        fitted_order(&["64", "128", "256"].map(|steps| solve(&text, &[("time.steps", steps)]).errors.unwrap().l2));
    assert!((seen - 2.0).abs() < 0.2, "{seen}");
}

#[test]
fn a_solution_may_decay_to_nothing() {
    let text = format!("{LINE}{HELD}[equation]\nsigma = 1\n[time]\npoints = [0, 1000]\nsteps = 1500\ninitial = 1");
    for settings in [&[][..], &[("equation.lambda", "1 + u^2")], &[("equation.f", "exp(-t)")]] {
        assert!(solve(&text, settings).norms.l2 < 1e-200, "{settings:?}");
    }
}

#[test]
fn picard_works_where_only_a_source_fixes_the_level() {
    for rest in ["[equation]\nf = '2 - u'", "[[boundary]]\nneumann = '16 - u^4'"] {
        let report = solve(&format!("{LINE}{rest}\n[nonlinear]\nmethod = 'picard'\ninitial = 1"), &[]);
        assert_relative_eq!(report.probes[0].u.value(), 2.0, epsilon = 1e-7);
    }
}

#[test]
fn a_nonlinear_pure_neumann_problem_with_convection_is_solved_if_its_data_balance() {
    let text = |terms: &str| format!("{LINE}[equation]\nexact = 'cos(pi*x)'\n{terms}");
    let source = "pi^2*cos(pi*x) - pi*sin(pi*x)";
    let by_velocity = text(&format!("velocity = ['1 + u']\nf = '{source} - pi*sin(pi*x)*cos(pi*x)'"));
    for method in ["newton", "picard"] {
        for text in [&by_velocity, &text(&format!("f = '{source} - u_x'"))] {
            assert!(solve(text, &[("nonlinear.method", method)]).errors.unwrap().l2 < 1e-3, "{method}: {text}");
        }
        let error = try_solve(&text("f = '1 - u_x'"), &[("nonlinear.method", method)]).unwrap_err();
        assert!(error.kind() == ErrorKind::Input && error.to_string().contains("imbalance"), "{error}");
    }
}

#[test]
fn newton_handles_a_pure_neumann_problem_whose_jacobian_is_regular() {
    let text = "[mesh]\ncoordinates = 'spherical'\nr = { points = [0, 1], cells = 30 }\n[discretization]\norder = 2\n\
        [equation]\nexact = 'r^2 - 0.6'\nmanufactured = true\nlambda = '1 + u^2'\nvelocity = ['r']\n[[boundary]]\nneumann = 0";
    let report = solve(text, &[]);
    assert!(report.errors.unwrap().l2 < 1e-7 && report.nonlinear.unwrap().iterations < 8);
}

#[test]
fn short_steps_do_not_hide_a_nonlinear_error() {
    let text = format!(
        "{LINE}[equation]\nchi = '1 + (u - 298)^2'\n[time]\npoints = [0, 1]\nsteps = 1000\ninitial = 300\ninitial_rate = 1"
    );
    for scheme in ["newmark", "bdf2"] {
        assert_relative_eq!(solve(&text, &[("time.scheme", scheme)]).integral.value(), 301.0, epsilon = 1e-6);
    }
}

#[test]
fn a_large_row_does_not_hide_a_nonlinear_error() {
    for (ratio, left) in [("1.5", "dirichlet = 1"), ("1", "robin = { beta = 1e9, u = 1 }")] {
        let text = format!(
            "[mesh]\nx = {{ points = [0, 1], cells = 40, ratio = {ratio} }}\n[[boundary]]\non = 'xmin'\n{left}\n\
             [[boundary]]\non = 'xmax'\nneumann = '-u^4'\n[output]\nprobes = [[1]]"
        );
        for (method, initial) in [("newton", "0"), ("picard", "0"), ("newton", "1")] {
            let end = solve(&text, &[("nonlinear.method", method), ("nonlinear.initial", initial)]).probes[0].u.value();
            assert_relative_eq!(1.0 - end, end.powi(4), epsilon = 1e-4);
        }
    }
}

#[test]
fn radiation_alone_needs_no_first_guess() {
    for loss in ["neumann = '-5.67e-8*(u^4 - 300^4)'", "robin = { beta = '5.67e-8*(u^2 + 300^2)*(u + 300)', u = 300 }"]
    {
        let report = solve(&format!("{LINE}[[boundary]]\nneumann = 1000\n[[boundary]]\non = 'xmax'\n{loss}"), &[]);
        let surface = (1000.0 / 5.67e-8 + 300f64.powi(4)).powf(0.25);
        assert_relative_eq!(report.probes[0].u.value(), surface + 600.0, max_relative = 1e-6);
    }
}

#[test]
fn a_nonlinear_solution_may_pass_through_zero() {
    let text = format!(
        "{LINE}{HELD}[equation]\nmanufactured = true\nexact = '(0.3 - t)*x*(1 - x)'\nlambda = '1 + u^2'\nsigma = 1\n[time]\npoints = [0, 0.6]\nsteps = 6"
    );
    for method in ["newton", "picard"] {
        assert!(solve(&text, &[("nonlinear.method", method)]).errors.unwrap().l2 < 1e-8);
    }
}

#[test]
fn the_first_guess_comes_from_the_data() {
    let ends = |low: f64, high: f64| {
        format!("[[boundary]]\non = 'xmin'\ndirichlet = {low}\n[[boundary]]\non = 'xmax'\ndirichlet = {high}\n")
    };
    // By Kirchhoff's transformation, the integral of lambda over u is linear in x.
    for (rest, expected) in [
        (ends(0.0, 1.0) + "[equation]\nlambda = 'exp(8*u)'", (0.6 + 0.4 * 8f64.exp()).ln() / 8.0),
        (
            ends(300.0, 900.0) + "[equation]\nlambda = 'exp(-3000/u)/u^2'",
            -3000.0 / (0.6 * (-10f64).exp() + 0.4 * (-10f64 / 3.0).exp()).ln(),
        ),
        (
            "[equation]\nlambda = 1e3\nf = 2e3\n[[boundary]]\nneumann = '-5e-9*(u^4 - 293^4)'".to_owned(),
            (2e11 + 293f64.powi(4)).powf(0.25),
        ),
    ] {
        let report = solve(&format!("{LINE}{rest}"), &[("mesh.refine", "4")]);
        assert_relative_eq!(report.probes[0].u.value(), expected, max_relative = 1e-3);
        assert!(report.notes.is_empty(), "{:?}", report.notes);
    }
}

#[test]
fn newton_gets_past_a_sharp_knee() {
    let text = "[table.H]\npoints = [[0, 0], [1.6, 50], [1.605, 4000], [3, 1114000]]\n\
        [mesh]\nx = { points = [0, 1, 2], cells = 9 }\ny = { points = [0, 1], cells = 7 }\nshape = 'triangle'\n[[mesh.block]]\nname = 'sheet'\nx = [0, 1]\n\
        [equation]\nlambda = 'H(sqrt(u_x^2 + u_y^2 + 1e-12))/sqrt(u_x^2 + u_y^2 + 1e-12)'\n[region.sheet]\nlambda = 8e5\nf = 4000\n\
        [[boundary]]\non = 'xmax'\ndirichlet = 0\n[output]\nprobes = [[1.5, 0.5]]";
    assert_relative_eq!(solve(text, &[]).probes[0].grad[0].value(), -1.605, max_relative = 1e-4);
}

#[test]
fn no_solution_is_suggested_only_on_evidence() {
    let suggests =
        |rest: &str| try_solve(&format!("{LINE}{rest}"), &[]).unwrap_err().to_string().contains("may be no solution");
    assert!(suggests(&format!("{HELD}[equation]\nf = '10*exp(u)'")));
    assert!(suggests("[equation]\nf = '1 + u^2'"));
    assert!(!suggests(&format!("{HELD}[equation]\nf = 'exp(u)'\n[nonlinear]\nmax_iterations = 1")));
}

#[test]
fn a_jacobian_is_symmetric_only_if_it_is_so_in_every_branch() {
    let square = "[mesh]\nx = { points = [0, 1], cells = 12 }\ny = { points = [0, 1], cells = 12 }\n[equation]\nf = 30\n\
                  [[boundary]]\ndirichlet = 0\n[solver]\npreconditioner = 'jacobi'";
    let with_energy = solve(square, &[("equation.lambda", "1 + sqrt(1 + u_x^2 + u_y^2)")]);
    assert_eq!(with_energy.solver.method, wgfem::Method::Cg);
    let without = solve(square, &[("equation.lambda", "1 + 1e-3*(u_x^2 + u_y^2) + if(0.02 < y < 0.98, 4*u_y^2, 0)")]);
    assert_ne!(without.solver.method, wgfem::Method::Cg);
    assert!(without.nonlinear.unwrap().iterations <= 10);
}
