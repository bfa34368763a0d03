//! Each built-in example, written out by `wgfem init` and checked against physics.

mod common;

use approx::assert_relative_eq;
use common::{Folder, number};
use serde_json::Value;
use std::f64::consts::PI;

const MU0: f64 = 4e-7 * PI;

fn run(name: &str, arguments: &str) -> Value {
    let folder = Folder::new();
    folder.json(&format!("init {name}"));
    folder.json(format!("solve {name}.toml --no-check {arguments}").trim_end())
}

#[test]
fn all_are_listed_and_none_replaces_an_edited_file() {
    let folder = Folder::new();
    assert_eq!(folder.json("init")["examples"].as_array().unwrap().len(), 18);
    folder.write("coax.toml", "mine");
    assert_eq!((folder.run("init coax").code, folder.read("coax.toml")), (1, "mine".to_owned()));
}

#[test]
fn eddy_currents_balance_the_coils_current() {
    let report = run("eddy-currents", "--verify");
    assert_eq!(report["nodes"], 50_653);
    assert!(number(&report, "/probes/2/amplitude") < 0.2 * number(&report, "/probes/1/amplitude"));
    let insulating = run("eddy-currents", "--set parameters.conductivity=0");
    assert_relative_eq!(number(&insulating, "/fluxes/all/sin"), -2e6 * 0.04 * 0.02 * 0.16, max_relative = 1e-6);
}

#[test]
fn skin_effect_matches_the_bessel_solution() {
    let report = run("skin-effect", "");
    // The centre's amplitude is J0 over the modulus of J_0(q a sqrt(-i)), whose series is summed here.
    let quarter = num_complex::Complex64::new(0.0, 2.0 * PI * 1e4 * MU0 * 5.8e7 * 0.002f64.powi(2) / 4.0);
    let bessel: num_complex::Complex64 =
        (0..20).map(|k| quarter.powi(k) / (1..=k).map(f64::from).product::<f64>().powi(2)).sum();
    assert_relative_eq!(number(&report, "/probes/0/amplitude"), 1e6 / bessel.norm(), max_relative = 1e-3);
    assert!(number(&report, "/errors/nodal") < 1e-4);
}

#[test]
fn the_heat_sink_gives_off_the_chips_power() {
    assert_relative_eq!(number(&run("heat-sink", ""), "/fluxes/fins"), -15.0, max_relative = 1e-6);
}

#[test]
fn the_coax_has_the_formulas_capacitance() {
    let formula = 2.0 * PI * 8.854_187_812_8e-12 * 2.25 / (1.475f64 / 0.45).ln();
    assert_relative_eq!(number(&run("coax", ""), "/fluxes/core"), formula, max_relative = 1e-4);
    let on_the_shield = run("coax", "--set output.probes=[[\"b*cos(0.05)\",\"b*sin(0.05)\"]]");
    assert!(number(&on_the_shield, "/probes/0/u").abs() < 1e-4);
}

#[test]
fn the_magnet_follows_amperes_law_until_it_saturates() {
    let gap_field =
        |turns: f64| -number(&run("magnet", &format!("--set parameters.ampere_turns={turns}")), "/probes/0/grad/0");
    assert_relative_eq!(gap_field(500.0), MU0 * 500.0 / 0.002, max_relative = 0.12);
    assert!(gap_field(5000.0) < 5.0 * gap_field(500.0));
}

#[test]
fn the_flange_cools_fastest_at_its_rim_and_not_at_all_in_a_hot_room() {
    let report = run("cooling", "");
    let [hub, rim] = [0, 1].map(|probe| number(&report, &format!("/probes/{probe}/u")));
    assert!(20.0 < rim && rim < hub && hub < 300.0, "{rim} {hub}");
    assert_relative_eq!(
        number(&run("cooling", "--set parameters.room=850"), "/probes/0/u"),
        850.0,
        max_relative = 1e-10
    );
}

#[test]
fn a_mixed_plume_carries_the_discharge_downstream() {
    let report = run("plume", "--set equation.lambda=[1,100] --set equation.gamma=0");
    assert_relative_eq!(number(&report, "/probes/2/u"), 50.0 / (2.0 * 40.0 * 0.4), max_relative = 1e-2);
    assert!(number(&run("plume", ""), "/probes/0/u") > 1.5 * number(&report, "/probes/0/u"));
}

#[test]
fn the_induction_coils_field_turns_a_radian_in_a_skin_depth() {
    let report = run("induction-coil", "");
    assert_relative_eq!(
        number(&report, "/probes/0/phase") - number(&report, "/probes/1/phase"),
        1.0,
        max_relative = 0.05
    );
}

#[test]
fn the_plate_takes_the_power_that_the_coil_gives_and_is_pushed_away() {
    let report = run("coil-over-plate", "");
    assert!((45_000.0..55_000.0).contains(&number(&report, "/nodes")));
    // The current is a sine, so the cosine part of the flux linkage makes the voltage that is in phase with it.
    let volts = -2.0 * PI * 50.0 * number(&report, "/magnetics/regions/coil/flux_linkage/cos");
    assert_relative_eq!(number(&report, "/magnetics/regions/plate/loss"), volts * 5.0 / 2.0, max_relative = 1e-4);
    assert!(number(&report, "/magnetics/bodies/plate/force/2") < 0.0);
}

#[test]
fn the_actuators_force_is_the_slope_of_its_coenergy_and_saturates() {
    let force = |report: &Value| number(report, "/magnetics/bodies/plunger/force/1");
    let coenergy = |gap: f64| {
        let report = run("actuator", &format!("--set parameters.gap={gap}"));
        3.0 * number(&report, "/magnetics/regions/coil/flux_linkage") - number(&report, "/magnetics/energy")
    };
    let runs = &run("actuator", "--sweep parameters.current=0.25,0.5,1.5,3")["runs"];
    assert_relative_eq!(force(&runs[3]), (coenergy(0.00105) - coenergy(0.00095)) / 1e-4, max_relative = 0.01);
    assert_relative_eq!(force(&runs[1]) / force(&runs[0]), 4.0, max_relative = 0.01);
    assert!(force(&runs[3]) / force(&runs[2]) < 2.0);
}

#[test]
fn the_motors_rotor_loses_the_power_of_its_slip() {
    let report = run("induction-motor", "--sweep parameters.speed=200,600");
    for (run, speed) in [(&report["runs"][0], 200.0), (&report["runs"][1], 600.0)] {
        let loss = number(run, "/magnetics/regions/core/loss") + number(run, "/magnetics/regions/sleeve/loss");
        let torque = number(run, "/magnetics/bodies/rotor/torque");
        assert_relative_eq!(number(run, "/results/torque/mean"), torque, max_relative = 1e-3);
        // The windings' harmonics in space, which turn at other speeds, add a little.
        assert_relative_eq!(loss, torque * (2.0 * PI * 60.0 - speed), max_relative = 0.03);
    }
}

#[test]
fn the_thermal_bridges_couplings_give_its_heat_flow() {
    let report = run("thermal-bridge", "");
    let coupling = |room: usize| -number(&report, &format!("/terminals/matrix/0/{room}"));
    assert_relative_eq!(
        -number(&report, "/fluxes/outside"),
        20.0 * coupling(1) + 15.0 * coupling(2),
        max_relative = 1e-5
    );
}

#[test]
fn a_lone_thin_track_in_air_has_a_microstrips_capacitance() {
    let entry = |report: &Value, at: &str| number(report, &format!("/terminals/matrix/{at}"));
    let pair = run("capacitance-matrix", "");
    assert_relative_eq!(entry(&pair, "0/0"), entry(&pair, "1/1"), max_relative = 1e-3);
    assert_relative_eq!(number(&pair, "/fluxes/left"), entry(&pair, "0/0") - entry(&pair, "0/1"), max_relative = 1e-6);

    let lone = run(
        "capacitance-matrix",
        "--set parameters.reach=0.01 --set parameters.gap=0.005 --set parameters.copper=2e-7 --set parameters.permittivity=1",
    );
    // The usual closed form for a strip that is wider than it is high, good to about 1%.
    let aspect: f64 = 0.35 / 0.2;
    let formula = 8.854_187_812_8e-12 * (aspect + 1.393 + 0.667 * (aspect + 1.444).ln());
    assert_relative_eq!(entry(&lone, "0/0") / formula, 1.0, max_relative = 0.01);
}

#[test]
fn the_periodic_cell_has_rayleighs_conductivity() {
    let fraction = PI * (3.5f64 / 9.0).powi(2);
    let contrast = (1.1 + 0.2) / (1.1 - 0.2);
    let series = contrast - fraction - 0.305_827 * fraction.powi(4) / contrast;
    let conductivity = number(&run("periodic-cell", ""), "/results/conductivity");
    assert_relative_eq!(conductivity, 0.2 * (1.0 + 2.0 * fraction / series), max_relative = 5e-4);
}

#[test]
fn the_busbars_corner_has_the_conformal_maps_resistance() {
    let report = run("busbar-bend", "");
    assert_eq!(report["adapt"]["reached"], true);
    let error = |pointer: &str| (number(&report, pointer) - (1.0 - 2.0 * 2f64.ln() / PI)).abs();
    assert!(error("/results/corner") < 1e-3 && error("/adapt/steps/0/results/corner") > 0.1);
}

#[test]
fn the_laser_heats_a_half_space_and_its_energy_stays() {
    let spread = (4.0 * 45.0 / 3.6e6 * 0.005f64).sqrt() / 0.5e-3;
    let peak = 150.0 / (PI.powf(1.5) * 45.0 * 0.5e-3) * spread.atan();
    assert_relative_eq!(
        number(&run("laser-pulse", "--set time.points=[0,0.005]"), "/probes/0/u"),
        peak,
        max_relative = 2e-3
    );
    let report = run("laser-pulse", "");
    assert_relative_eq!(number(&report, "/results/joules"), 150.0 * 0.005, max_relative = 1e-6);
    assert!(number(&report, "/time/steps") < 400.0);
}

#[test]
fn the_rod_has_a_thin_layers_heat_flow_and_a_wake_without_wiggles() {
    let cools_steadily = |report: &Value| {
        let wake = [0, 1, 2, 3, 4].map(|probe| number(report, &format!("/probes/{probe}/u")));
        wake.is_sorted_by(|upstream, downstream| upstream > downstream)
    };
    let report = run("rod-in-a-stream", "");
    let peclet = 1.1e6 * 3.0 * 0.02 / 72.0;
    let nusselt = (32.0 * peclet / PI.powi(3)).sqrt();
    assert_relative_eq!(number(&report, "/fluxes/rod"), PI * 72.0 * nusselt * 50.0, max_relative = 5e-3);
    assert!(cools_steadily(&report));
    assert!(!cools_steadily(&run("rod-in-a-stream", "--set discretization.stabilization=none")));
}

#[test]
fn the_drums_third_tone_is_that_of_one_square() {
    assert_relative_eq!(
        number(&run("drum", ""), "/modes/2/frequency"),
        100.0 / (0.2 * 2f64.sqrt()),
        max_relative = 1e-4
    );
}
