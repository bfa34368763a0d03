//! Heat is conserved: latent heat, jumps in time, and regions with their own initial values.

mod common;

use approx::assert_relative_eq;
use common::{flux, number, solve, try_solve};
use std::f64::consts::PI;

const SCHEMES: [&str; 3] = ["backward-euler", "bdf2", "crank-nicolson"];
const LUMP: &str = "[mesh]\nx = { points = [0, 0.01], cells = 2 }\n[output]\nprobes = [[0]]\n";

#[test]
fn a_step_across_the_melting_range_keeps_the_latent_heat() {
    let text = format!("{LUMP}[equation]\nsigma = 2e6\nf = 5e5\n[time]\npoints = [0, 800]\nsteps = 3\ninitial = -10");
    for scheme in SCHEMES {
        for range in ["from = -0.5, to = 0.5", "from = 0, to = 0"] {
            for element in
                [("discretization.order", "3"), ("discretization.basis", "hermite"), ("discretization.mass", "lumped")]
            {
                let latent = format!("{{ heat = 3e8, {range} }}");
                let report = solve(&text, &[("time.scheme", scheme), ("equation.latent", &latent), element]);
                assert_relative_eq!(report.integral.value() / 0.01, 40.0, max_relative = 1e-6);
            }
        }
    }
}

/// Neumann's solution for a liquid just above its melting point, whose wall is held 20 below it.
fn frozen_depth_and_wall_flux(time: f64) -> (f64, f64) {
    let stefan = 2e6 * 20.0 / 3e8;
    let diffusivity = 2.0 / 2e6;
    let mut root: f64 = 0.25;
    for _ in 0..60 {
        root = (stefan / PI.sqrt() * root / (root * root).exp() / libm::erf(root)).sqrt();
    }
    (2.0 * root * (diffusivity * time).sqrt(), -2.0 * 20.0 / (libm::erf(root) * (PI * diffusivity * time).sqrt()))
}

#[test]
fn a_sharp_front_follows_neumanns_solution() {
    let (depth, wall_flux) = frozen_depth_and_wall_flux(3600.0);
    let text = format!(
        "[mesh]\nx = {{ points = [0, 0.05], cells = 100 }}\ny = {{ points = [0, 0.001], cells = 2 }}\nshape = 'triangle'\n\
         [equation]\nlambda = 2\nsigma = 2e6\nlatent = {{ heat = 3e8, from = 273, to = 273 }}\n\
         [[boundary]]\non = 'xmin'\ndirichlet = 253\n[time]\npoints = [0, 3600]\nsteps = 60\ninitial = 273.001\n\
         [output]\nprobes = [[{}, 0], [{}, 0]]",
        0.9 * depth,
        1.1 * depth
    );
    for settings in [
        &[][..],
        &[("time.scheme", "bdf2"), ("discretization.order", "2")],
        &[("time.steps", "12"), ("solver.method", "cg")],
    ] {
        let report = solve(&text, settings);
        assert_relative_eq!(report.probes[0].u.value(), 271.1, epsilon = 0.4);
        assert_relative_eq!(report.probes[1].u.value(), 273.0, epsilon = 0.05);
        assert_relative_eq!(flux(&report, "xmin"), 0.001 * wall_flux, max_relative = 0.04);
    }
}

#[test]
fn heat_lost_over_a_peak_in_sigma_is_noted() {
    let text = format!("{LUMP}[equation]\nf = 4e5\n[time]\npoints = [0, 1000]\nsteps = 10\ninitial = -10");
    let notes = |sigma| solve(&text, &[("equation.sigma", sigma)]).notes;
    assert!(notes("2e6 + 6e8*exp(-u^2/0.25)/sqrt(pi)")[0].contains("`latent`"));
    assert!(notes("2e6 + 100*u").is_empty());
}

#[test]
fn a_step_that_fails_is_cut() {
    let text = format!(
        "{LUMP}[equation]\nsigma = 1\nf = '-1e-6*u^4'\n[time]\npoints = [0, 100]\nsteps = 4\ninitial = 1000\n[nonlinear]\nmax_iterations = 8"
    );
    let report = solve(&text, &[]);
    assert!(number(&serde_json::to_value(&report).unwrap(), "/time/rejected") > 0.0);
    assert_relative_eq!(report.probes[0].u.value(), (1e-9 + 3e-4f64).powf(-1.0 / 3.0), max_relative = 0.25);
}

#[test]
fn data_that_jump_at_a_listed_time_are_taken_from_inside_each_interval() {
    let text = format!(
        "{LUMP}[equation]\nsigma = 1\n[time]\npoints = [0, '0.1*3', 0.31, 2]\nsteps = 5\n\
         [table.p]\nkind = 'linear'\noutside = 'hold'\npoints = [[0.3, 0], [0.3, 100], [0.31, 100], [0.31, 0]]"
    );
    for scheme in SCHEMES {
        for pulse in
            ["if(0.3 < t < 0.31, 100, 0)", "if(0.3 <= t <= 0.31, 100, 0)", "p(t)", "p(t) + 0*u^2 + if(u > 9, 1, 0)"]
        {
            let report = solve(&text, &[("time.scheme", scheme), ("equation.f", pulse)]);
            assert_relative_eq!(report.probes[0].u.value(), 1.0, epsilon = 1e-7);
            assert!(report.notes.is_empty(), "{:?}", report.notes);
        }
    }
}

#[test]
fn listing_times_changes_nothing_where_the_data_are_smooth() {
    let text = format!("{LUMP}[equation]\nsigma = 1\nf = 'sqrt(t) + abs(t - 0.5)'\n[time]\nscheme = 'bdf2'");
    let end = |points, steps| solve(&text, &[("time.points", points), ("time.steps", steps)]).probes[0].u.value();
    assert_relative_eq!(end("[0, 1]", "8"), end("[0, 0.25, 0.5, 0.75, 1]", "2"), epsilon = 1e-12);
}

#[test]
fn regions_with_their_own_initial_values_keep_their_heat() {
    let text = "[mesh]\ncoordinates = 'cylindrical'\nr = { points = [0, 1, 2], cells = [2, 3] }\nz = { points = [0, 1], cells = 2 }\n\
        [[mesh.block]]\nname = 'core'\nr = [0, 1]\n[equation]\nsigma = 1\nlambda = 1e3\n[region.core]\nsigma = 6\ninitial = 50\n\
        [time]\npoints = [0, 10]\nsteps = 10\ninitial = -10\n[output]\nprobes = [[0, 0]]";
    let end = |settings: &[(&str, &str)]| solve(text, settings).probes[0].u.value();
    for element in [("mesh.shape", "triangle"), ("discretization.order", "2"), ("discretization.mass", "lumped")] {
        assert_relative_eq!(end(&[element]), 30.0, max_relative = 1e-8);
        // The shell takes 3 * 30 as it melts.
        let melting = ("equation.latent", "{ heat = 30, from = 0, to = 0 }");
        assert_relative_eq!(end(&[element, melting]), 20.0, max_relative = 1e-7);
    }
}

#[test]
fn lumped_mass_does_not_undershoot_and_consistent_mass_says_that_it_does() {
    let text = "[mesh]\nx = { points = [0, 0.1], cells = 10 }\n[equation]\nlambda = 1\nsigma = 2e6\n\
        [[boundary]]\non = 'xmin'\nneumann = 1e5\n[time]\npoints = [0, 2]\nsteps = 4\ninitial = 20\n[output]\nprobes = [[0.01]]";
    let consistent = solve(text, &[]);
    let lumped = solve(text, &[("discretization.mass", "lumped")]);
    assert!(consistent.probes[0].u.value() < 19.0 && consistent.notes[0].contains("lumped"));
    assert!(lumped.probes[0].u.value() >= 20.0 && lumped.notes.is_empty());
    assert_relative_eq!(lumped.integral.value(), 2.1, max_relative = 1e-10);
    let refused = try_solve(text, &[("discretization.mass", "lumped"), ("discretization.order", "2")]);
    assert!(refused.unwrap_err().to_string().contains("order = 1"));
}

#[test]
fn a_wall_that_was_hot_between_the_watched_steps_causes_no_note() {
    let text = "[mesh]\nx = { points = [0, 1], cells = 20 }\n[equation]\nsigma = 1\n[[boundary]]\ndirichlet = 'if(0.66 < t < 0.98, 100, 0)'\n\
        [time]\npoints = [0, 1]\nsteps = 100";
    assert_eq!(solve(text, &[]).notes, Vec::<String>::new());
}

#[test]
fn a_flow_carries_its_latent_heat_through_a_steady_front() {
    // A melt enters at u = 1.2 and freezes at 1. The flow of enthalpy is one constant on both sides of the front.
    let [speed, heat] = [3.0, 0.8];
    let front_and_end = |total: f64| {
        let front = ((1.0 + heat - total) / (1.2 + heat - total)).ln() / speed;
        (front, total + (1.0 - total) * (speed * (1.0 - front)).exp())
    };
    let mut bracket = [2.0 + 1e-9, 10.0];
    for _ in 0..80 {
        let middle = 0.5 * (bracket[0] + bracket[1]);
        bracket[usize::from(front_and_end(middle).1 < 0.0)] = middle;
    }
    let text = format!(
        "[mesh]\nx = {{ points = [0, 1], cells = 200 }}\n[equation]\nsigma = 1\nvelocity = [{speed}]\n\
         latent = {{ heat = {heat}, from = 1, to = 1 }}\n[[boundary]]\non = 'xmin'\ndirichlet = 1.2\n\
         [[boundary]]\non = 'xmax'\ndirichlet = 0"
    );
    let variants = [
        ("discretization.order", "1"),
        ("discretization.order", "2"),
        ("equation.latent.to", "1.002"),
        ("mesh.y", "{ points = [0, 1], cells = 2 }"),
        ("time", "{ points = [0, 20], steps = 40, initial = 1.2 }"),
    ];
    for variant in variants {
        let velocity = if variant.0 == "mesh.y" { format!("[{speed}, 0]") } else { format!("[{speed}]") };
        let report = solve(&text, &[variant, ("equation.velocity", &velocity)]);
        assert_relative_eq!(flux(&report, "xmax"), -speed * bracket[0], max_relative = 5e-3);
        assert_relative_eq!(flux(&report, "all"), -speed * (1.2 + heat), max_relative = 1e-5);
        assert_eq!(report.notes, Vec::<String>::new());
    }
}
