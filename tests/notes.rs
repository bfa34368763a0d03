//! A note stands where an answer is in doubt, and nowhere else.

mod common;

use approx::assert_relative_eq;
use common::{flux, solve, try_solve};

fn notes(text: &str, settings: &[(&str, &str)]) -> String {
    solve(text, settings).notes.join("\n")
}

const ROD: &str = "[mesh]\nx = { points = [0, 1], cells = 12 }\n";

#[test]
fn a_narrow_source_is_found_whenever_it_acts() {
    for (from, to) in [(0.0, 0.05), (0.3, 0.301), (0.97, 1.0)] {
        let points = if from == 0.0 { format!("[0, {to}, 1]") } else { format!("[0, {from}, {to}, 1.01]") };
        let text = format!(
            "{ROD}[equation]\nsigma = 1\nf = 'x + if({from} < t < {to} and abs(x - 0.46) < 0.002, 900, 0)'\n\
             [time]\npoints = {points}\nsteps = 4"
        );
        assert!(notes(&text, &[]).contains("too narrow"), "from {from}");
    }
}

#[test]
fn the_trapezoidal_rule_damps_a_layer_that_stores_nothing_and_notes_other_ringing() {
    let wall = "[mesh]\nx = { points = [0, 1, 2], cells = 15 }\nblock = [{ name = 'light', x = [1, 2] }]\n\
                [equation]\nsigma = 1\n[[boundary]]\non = 'xmin'\nrobin = { beta = 1, u = 0 }\n\
                [[boundary]]\non = 'xmax'\nrobin = { beta = 1, u = 8 }\n\
                [time]\npoints = [0, 60]\nsteps = 40\nscheme = 'crank-nicolson'\ninitial = 1";
    for sigma in ["0", "1e-3"] {
        let damped = solve(wall, &[("region.light.sigma", sigma)]);
        assert_relative_eq!(flux(&damped, "xmax"), 2.0, max_relative = 1e-3);
        assert!(!damped.notes.concat().contains("rings"));
    }
    // A jump that moves through the body is no jump in a function of time alone.
    let moving =
        [("region.light.sigma", "1e-3"), ("boundary.1", "{ on = 'xmax', dirichlet = 'if(t > 15*x + 0.7, 8, 1)' }")];
    assert!(notes(wall, &moving).contains("rings"));
}

#[test]
fn freezing_with_latent_heat_and_a_bound_state_get_no_note() {
    let freezing = "[mesh]\nx = { points = [0, 0.4], cells = 160 }\n[equation]\nlambda = 'if(u < 0, 2, 0.6)'\n\
                    sigma = 'if(u < 0, 2e6, 4e6)'\nlatent = { heat = 3e8, from = 0, to = 0 }\n\
                    [[boundary]]\non = 'xmin'\ndirichlet = -8\n[time]\npoints = [0, 5e4]\nsteps = 16\ninitial = 4";
    assert_eq!(notes(freezing, &[]), "");
    let well = format!("{ROD}[equation]\ngamma = -50\n[[boundary]]\ndirichlet = 0\n[modes]\ncount = 1");
    assert_eq!(notes(&well, &[]), "");
    assert!(notes(&well, &[("equation.chi", "2")]).contains("grows"));
}

#[test]
fn a_thermostat_that_switches_without_end_is_refused_with_the_remedy() {
    let text = format!(
        "{ROD}[equation]\nsigma = 1\n[[boundary]]\non = 'xmin'\nneumann = 'if(u < 1, 5, 0)'\n\
         [[boundary]]\non = 'xmax'\ndirichlet = 0\n[time]\npoints = [0, 4]\ntolerance = 1e-3"
    );
    assert!(try_solve(&text, &[]).err().unwrap().to_string().contains("smooth"));
    let smooth = solve(&text, &[("boundary.0.neumann", "2.5*(1 - tanh((u - 1)/0.01))")]);
    assert_relative_eq!(flux(&smooth, "xmin"), 1.0, max_relative = 0.01);
}

/// A slab of steel 8 mm thick in four cells, with a coil beside it that gives it a field of `100 * current` A/m.
const SLAB: &str = "[mesh]\nx = { points = [0, 0.008, 0.012], cells = [4, 1] }\ny = { points = [0, 0.01], cells = 1 }\n\
                    block = [{ name = 'steel', x = [0, 0.008] }, { name = 'coil', x = [0.008, 0.012] }]\n[magnetics]\n\
                    [[boundary]]\non = ['ymin', 'ymax', 'xmax']\nflux = 'normal'\n";

#[test]
fn a_thin_skin_is_noted_for_formulas_at_outer_faces_and_in_time() {
    let steel = "[region]\nsteel = { mu_r = 500, conductivity = '4e6*(1 + y)' }\n";
    let harmonic = format!("{SLAB}{steel}coil.current = 1\n[harmonic]\nfrequency = 3000");
    let transient = format!("{SLAB}{steel}coil.current = 'sin(2e4*t)'\n[time]\npoints = [0, 1e-3]\nsteps = 100");
    let outer = "[mesh]\nx = { points = [0, 0.02], cells = 3 }\ny = { points = [0, 0.02], cells = 3 }\nblock = [{ name = 'bar' }]\n\
                 [magnetics]\n[region.bar]\nconductivity = 3e7\n[[boundary]]\napplied = [1, 0]\n[harmonic]\nfrequency = 2e4";
    for text in [&harmonic, &transient, outer] {
        assert!(notes(text, &[]).contains("skin depth"), "{text}");
        assert_eq!(notes(text, &[("mesh.refine", "4")]), "", "{text}");
    }
}

#[test]
fn a_curve_that_ends_below_saturation_is_noted_once_the_answer_passes_its_end() {
    let text = format!(
        "{SLAB}[table.iron]\npoints = [[1, 400], [1.3, 900]]\n[region.steel]\nbh = 'iron'\n[region.coil]\ncurrent = 8"
    );
    assert_eq!(notes(&text, &[]), "");
    assert!(notes(&text, &[("region.coil.current", "40")]).contains("`steel` is driven past"));
    let pulse = [("region.coil.current", "40*sin(pi*t)"), ("time", "{ points = [0, 1], steps = 6 }")];
    assert!(notes(&text, &pulse).contains("`steel` is driven past"));
    let saturated = [("region.coil.current", "4000"), ("table.iron.points", "[[1, 400], [2, 3e4], [2.1, 9e4]]")];
    assert_eq!(notes(&text, &saturated), "");
}

#[test]
fn crank_nicolson_gives_the_heat_flow_into_a_thin_plate_after_a_start_and_after_a_kink() {
    let plate = "[mesh]\nx = { points = [0, 0.002], cells = 10 }\n[equation]\nlambda = 400\nsigma = 3.4e6\n\
                 [time]\npoints = [0, 100]\ninitial = 20\nscheme = 'crank-nicolson'\n[[boundary]]\non = 'xmin'";
    for ramp in ["20 + t", "30 + t", "20 + max(0, t - 42)"] {
        for steps in ["20", "21"] {
            let report = common::solve(plate, &[("boundary.0.dirichlet", ramp), ("time.steps", steps)]);
            assert!(
                (common::flux(&report, "xmin") / 6800.0 - 1.0).abs() < 0.01,
                "{ramp}, {steps}: {:?}",
                report.fluxes
            );
        }
    }
}

#[test]
fn a_brief_or_narrow_rise_in_the_surroundings_gets_a_note_whatever_the_zero() {
    let wall = "[mesh]\nx = { points = [0, 0.1], cells = 10 }\ny = { points = [0, 0.1], cells = 4 }\n[equation]\nlambda = 20\n\
                [[boundary]]\non = 'ymin'\ndirichlet = 'zero'\n[[boundary]]\non = 'ymax'\nrobin.beta = 100\n";
    for zero in ["-20", "0", "20", "273.15"] {
        let narrow =
            [("parameters.zero", zero), ("boundary.1.robin.u", "zero + 20 + 1500*exp(-((x - 0.0337)/1e-4)^2)")];
        assert!(common::solve(wall, &narrow).notes.concat().contains("do not resolve"), "{zero}");
        let brief = [
            ("parameters.zero", zero),
            ("boundary.1.robin.u", "zero + if(3.3 < t < 3.6, 10, 0)"),
            ("equation.sigma", "4e6"),
            ("time", "{ points = [0, 10], steps = 10, initial = 'zero' }"),
        ];
        assert!(common::solve(wall, &brief).notes.concat().contains("steps miss"), "{zero}");
    }
}
