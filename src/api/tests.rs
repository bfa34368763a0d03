//! The library's entry points, on problems whose solutions the elements hold exactly.

use super::{CellShape, Mesh, Problem};
use crate::analysis::report::Quantity;
use crate::error::ErrorKind;
use crate::solver::ExternalSolver;
use approx::assert_abs_diff_eq;
use std::f64::consts::PI;

/// Its solution is u = x (1 - x).
const ROD: &str =
    "mesh.x = { points = [0, 1], cells = 4 }\nequation = { lambda = 3, f = 6 }\nboundary = [{ dirichlet = 0 }]\n";

fn rod(more: &str) -> Problem {
    Problem::parse(&[ROD, more].concat()).unwrap()
}

#[test]
fn nodes_probes_and_fields_hold_the_exact_solution() {
    let solution = rod("discretization.order = 2\nfield.twice.value = '2*u'").solve().unwrap();
    let flux = solution.state().field("flux").unwrap();
    let twice = solution.state().field("twice").unwrap();
    assert_eq!((solution.nodes().count(), flux.components, twice.components), (9, Some(1), None));
    for (node, (point, u)) in solution.nodes().enumerate() {
        let x = point[0];
        assert_abs_diff_eq!(u.value(), x * (1.0 - x), epsilon = 1e-9);
        assert_abs_diff_eq!(flux.values[node].value(), 6.0 * x - 3.0, epsilon = 1e-8);
        assert_abs_diff_eq!(twice.values[node].value(), 2.0 * u.value(), epsilon = 1e-9);
    }
    let probe = solution.probe(&[0.3]).unwrap();
    assert_abs_diff_eq!(probe.u.value(), 0.21, epsilon = 1e-9);
    assert_abs_diff_eq!(probe.grad[0].value(), 0.4, epsilon = 1e-9);
}

#[test]
fn bad_probes_and_unknown_fields_are_input_errors() {
    let solution = rod("").solve().unwrap();
    for point in [&[0.5, 0.5][..], &[], &[f64::NAN], &[2.0]] {
        assert_eq!(solution.probe(point).unwrap_err().kind(), ErrorKind::Input, "{point:?}");
    }
    assert!(solution.state().field("flax").unwrap_err().to_string().contains("did you mean `flux`"));
}

#[test]
fn a_harmonic_field_is_an_oscillation_or_else_its_mean() {
    let mut problem = rod("harmonic.omega = 1\nfield.copy.value = 'u'\nfield.square.value = 'u^2'");
    problem.set("equation", "{}").unwrap().set("boundary.0.dirichlet", "{ sin = 3, cos = 4 }").unwrap();
    let solution = problem.solve().unwrap();
    let Quantity::Harmonic { sin, cos } = solution.state().field("copy").unwrap().values[2] else {
        panic!("a copy of u must oscillate");
    };
    let Quantity::Real(mean) = solution.state().field("square").unwrap().values[2] else {
        panic!("the square of u must be given by its mean");
    };
    assert_abs_diff_eq!([sin, cos, mean][..], [3.0, 4.0, 12.5], epsilon = 1e-8);
}

#[test]
fn the_modes_of_a_rod_are_sines() {
    let solution = rod("modes.count = 2").set("equation", "{}").unwrap().solve().unwrap();
    let modes = solution.state().modes();
    assert_eq!(modes.len(), 2);
    for (mode, waves) in modes.iter().zip([1.0, 2.0]) {
        let sines: Vec<f64> = solution.nodes().map(|(point, _)| (waves * PI * point[0]).sin()).collect();
        for (value, sine) in mode.iter().zip(&sines) {
            assert_abs_diff_eq!(value / mode[1], sine / sines[1], epsilon = 1e-6);
        }
    }
}

#[test]
fn a_dotted_key_keeps_its_section_and_a_table_replaces_it() {
    let middle = |key, value| rod("").set(key, value).unwrap().solve().unwrap().probe(&[0.5]).unwrap().u.value();
    assert_abs_diff_eq!(middle("equation.f", "24"), 1.0, epsilon = 1e-9);
    assert_abs_diff_eq!(middle("equation", "{ f = 24 }"), 3.0, epsilon = 1e-9);
}

#[test]
fn files_are_written_only_on_request() {
    let folder = tempfile::tempdir().unwrap();
    let own = folder.path().join("line.csv");
    let extra = folder.path().join("u.csv");
    let mut problem = rod(&format!("line = [{{ file = '{}', from = [0], to = [1] }}]", own.display()));
    problem.solve().unwrap();
    assert!(!own.exists());
    problem.set_outputs([&extra]).solve().unwrap();
    assert!(own.exists());
    assert!(std::fs::read_to_string(extra).unwrap().starts_with("x,u\n0,0\n0.25,0.187"));
}

#[test]
fn a_problem_keeps_its_mesh_as_it_was_given() {
    let mut mesh = Mesh::new(1, &[0.0, 1.0, 2.0, 3.0]).unwrap();
    mesh.add_cells(CellShape::Line, 2, &[0, 1, 1, 2]).unwrap();
    let mut problem = Problem::parse("equation.f = 2\nboundary = [{ dirichlet = 0 }]").unwrap();
    problem.set_mesh(&mesh);
    mesh.add_cells(CellShape::Line, 2, &[2, 3]).unwrap();
    assert_abs_diff_eq!(problem.solve().unwrap().probe(&[1.0]).unwrap().u.value(), 1.0, epsilon = 1e-9);
    assert_abs_diff_eq!(problem.set_mesh(&mesh).solve().unwrap().probe(&[1.0]).unwrap().u.value(), 2.0, epsilon = 1e-9);
}

#[test]
fn a_part_hands_out_its_rows_and_takes_back_a_solution() {
    let (part, rows) = rod("").assemble_part(0, 1).unwrap();
    assert_abs_diff_eq!(rows.values[..], [24.0, -12.0, -12.0, 24.0, -12.0, -12.0, 24.0], epsilon = 1e-12);
    assert_abs_diff_eq!(rows.right_sides[0][..], [1.5; 3], epsilon = 1e-12);
    let solution = part.finish(vec![vec![0.1875, 0.25, 0.1875]], ExternalSolver::default()).unwrap();
    assert_abs_diff_eq!(solution.probe(&[0.5]).unwrap().u.value(), 0.25, epsilon = 1e-12);
    for wrong in [vec![0.0; 2], vec![f64::NAN; 3]] {
        assert_eq!(part.finish(vec![wrong], ExternalSolver::default()).unwrap_err().kind(), ErrorKind::Input);
    }
    assert_eq!(rod("").assemble_part(1, 1).unwrap_err().kind(), ErrorKind::Input);
}
