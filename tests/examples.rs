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
    folder.json(format!("solve {name}.toml {arguments}").trim_end())
}

#[test]
fn all_are_listed_and_none_replaces_an_edited_file() {
    let folder = Folder::new();
    assert_eq!(folder.json("init")["examples"].as_array().unwrap().len(), 8);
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
