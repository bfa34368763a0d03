//! Systems whose residual is small while the answer is wrong, and eigenproblems on which a plain iteration crawls.

mod common;

use approx::assert_relative_eq;
use common::{solve, try_solve};
use std::f64::consts::{PI, TAU};
use wgfem::{Device, Method, Preconditioner, Report, SolverOptions, SparseMatrix};

const SIDE: usize = 24;

fn is_on_border(node: usize) -> bool {
    [node % SIDE, node / SIDE].iter().any(|&index| index == 0 || index == SIDE - 1)
}

/// The five-point Laplacian on a square, in which `border` gives the diagonal and the scale of the border's rows.
fn laplacian(border: impl Fn(usize) -> (f64, f64)) -> Vec<(usize, usize, f64)> {
    let mut entries = Vec::new();
    for node in 0..SIDE * SIDE {
        let (penalty, scale) = if is_on_border(node) { border(node) } else { (0.0, 1.0) };
        entries.push((node, node, scale * (4.0 + penalty)));
        let is_neighbour =
            |other: usize| (other % SIDE).abs_diff(node % SIDE) + (other / SIDE).abs_diff(node / SIDE) == 1;
        entries.extend((0..SIDE * SIDE).filter(|&other| is_neighbour(other)).map(|other| (node, other, -scale)));
    }
    entries
}

fn options(method: Method, preconditioner: Preconditioner, device: Device) -> SolverOptions {
    let mut options = SolverOptions::default();
    options.method = method;
    options.preconditioner = preconditioner;
    options.device = device;
    options
}

fn assert_solves(matrix: &SparseMatrix, exact: &[f64], options: &SolverOptions, case: &str) {
    let b = matrix.multiply(exact).unwrap();
    let solution = matrix.solve(&b, options).unwrap_or_else(|error| panic!("{case}, {options:?}: {error}"));
    let errors = solution.x.iter().zip(exact).map(|(got, exact)| (got / exact - 1.0).abs());
    let error = errors.fold(0.0, f64::max);
    assert!(error < 1e-4, "{case}, {options:?}: {error}");
}

#[test]
fn penalty_rows_and_scaled_rows_do_not_hide_the_others() {
    let exact: Vec<f64> = (0..SIDE * SIDE).map(|node| 2.0 + (0.1 * node as f64).sin()).collect();
    for size in [1e6, 1e10, 1e16, 1e30] {
        let penalised = SparseMatrix::from_triplets(SIDE * SIDE, laplacian(|_| (size, 1.0))).unwrap();
        for options in [
            SolverOptions::default(),
            options(Method::Cg, Preconditioner::Jacobi, Device::Cpu),
            options(Method::Cg, Preconditioner::Amg, Device::Cpu),
            options(Method::Gmres, Preconditioner::Ilu, Device::Cpu),
            options(Method::Auto, Preconditioner::Auto, Device::Gpu),
        ] {
            assert_solves(&penalised, &exact, &options, &format!("penalty {size:e}"));
        }
        let scaled = SparseMatrix::from_triplets(SIDE * SIDE, laplacian(|_| (0.0, size))).unwrap();
        for options in [SolverOptions::default(), options(Method::Bicgstab, Preconditioner::Ilu, Device::Cpu)] {
            assert_solves(&scaled, &exact, &options, &format!("scale {size:e}"));
        }
    }
}

#[test]
fn a_saddle_point_system_solves_in_any_units() {
    let velocities = SIDE * SIDE;
    let pressures = velocities / 4;
    for viscosity in [1e-6, 1.0, 1e9] {
        let mut entries = laplacian(|_| (0.0, 1.0));
        entries.iter_mut().for_each(|entry| entry.2 *= viscosity);
        for pressure in 0..pressures {
            for (velocity, sign) in [(4 * pressure, 1.0), (4 * pressure + 1, -1.0)] {
                entries.extend([(velocities + pressure, velocity, sign), (velocity, velocities + pressure, sign)]);
            }
        }
        let matrix = SparseMatrix::from_triplets(velocities + pressures, entries).unwrap();
        let unit = |row: usize| if row < velocities { 1.0 } else { viscosity };
        let exact: Vec<f64> = (0..matrix.rows()).map(|row| unit(row) * (2.0 + (0.3 * row as f64).cos())).collect();
        assert_solves(&matrix, &exact, &SolverOptions::default(), &format!("viscosity {viscosity:e}"));
    }
}

/// A cube of side 0.2, off the middle of a box of air, beside a second block that shares a face with it.
const CUBE: &str = "
[mesh]
x = { points = [-0.5, 0, 0.2, 0.3, 0.4], cells = [2, 6, 2, 1] }
y = { points = [-0.2, 0, 0.2, 0.6], cells = [2, 6, 2] }
z = { points = [-0.2, 0, 0.2, 0.3], cells = [2, 2, 2] }
block = [
    { name = 'cube', x = [0, 0.2], y = [0, 0.2], z = [0, 0.2] },
    { name = 'other', x = [0.2, 0.3], y = [0, 0.2], z = [0, 0.2] },
]
[magnetics]
[[boundary]]
";

const WAYS: [&[(&str, &str)]; 5] = [
    &[("solver.preconditioner", "amg")],
    &[("solver.method", "direct")],
    &[("solver.precision", "mixed")],
    &[("solver.device", "gpu"), ("solver.precision", "mixed")],
    &[("solver.device", "reference")],
];

fn loss_in_cube(report: &Report) -> f64 {
    report.magnetic("regions.cube.loss").unwrap().value()
}

/// The loss in the cube for a unit conductivity and rate of change of B, if the eddy currents do not change B. The
/// currents' stream function solves the torsion problem of a square.
const UNIT_LOSS: f64 = 0.1406 * 0.2 * 0.2 * 0.2 * 0.2 * 0.2 / 4.0;

fn conductors(cube: f64, other: f64) -> String {
    format!("[region.cube]\nconductivity = {cube:e}\n[region.other]\nconductivity = {other:e}\n")
}

/// The loss in the cube, scaled to a unit conductivity and rate of change.
fn harmonic_loss(cube: f64, other: f64, frequency: f64, settings: &[(&str, &str)]) -> f64 {
    let text = format!("{CUBE}applied = [0, 0, 1]\n{}[harmonic]\nfrequency = {frequency:e}", conductors(cube, other));
    loss_in_cube(&solve(&text, settings)) / (0.5 * cube * (TAU * frequency).powi(2))
}

fn transient_loss(cube: f64, other: f64, step: f64, settings: &[(&str, &str)]) -> f64 {
    let time = format!("[time]\nsteps = 4\npoints = [0, {:e}]", 4.0 * step);
    let text = format!("{CUBE}applied = [0, 0, 't']\n{}{time}", conductors(cube, other));
    loss_in_cube(&solve(&text, settings)) / cube
}

#[test]
fn a_weak_conductor_has_its_loss_by_every_method() {
    let on_this_mesh = harmonic_loss(1e4, 0.0, 1.0, &[("solver.method", "direct")]);
    assert_relative_eq!(on_this_mesh, UNIT_LOSS, max_relative = 0.05);
    for settings in WAYS {
        for (conductivity, frequency) in [(1e-6, 1.0), (4.0, 10.0), (1e3, 1.0), (1e8, 1e-5)] {
            let loss = harmonic_loss(conductivity, 0.0, frequency, settings);
            assert_relative_eq!(loss, on_this_mesh, max_relative = 1e-4);
        }
        for conductivity in [1e-6, 4.0] {
            assert_relative_eq!(transient_loss(conductivity, 0.0, 0.01, settings), on_this_mesh, max_relative = 1e-4);
        }
    }
}

#[test]
fn a_weak_conductor_has_its_loss_in_a_nonlinear_run_too() {
    let iron = [("table.steel.points", "[[1, 4e5], [2, 9e5]]"), ("region.other.bh", "steel")];
    let expected = transient_loss(1e4, 0.0, 0.01, &iron);
    for method in [("solver.method", "direct"), ("solver.preconditioner", "amg")] {
        for conductivity in [1e-6, 4.0] {
            let loss = transient_loss(conductivity, 0.0, 0.01, &[iron[0], iron[1], method]);
            assert_relative_eq!(loss, expected, max_relative = 1e-3);
        }
    }
}

#[test]
fn a_weak_conductor_on_a_good_one_has_its_loss_by_every_method() {
    // Once the contrast is high, the good conductor sets the weak one's field, whatever that one's conductivity is.
    let direct = [("solver.method", "direct")];
    let harmonic = harmonic_loss(1e3, 1e8, 1.0, &direct);
    let transient = transient_loss(1e3, 1e8, 0.1, &direct);
    for settings in WAYS {
        for conductivity in [1e-6, 4.0] {
            assert_relative_eq!(harmonic_loss(conductivity, 1e8, 1.0, settings), harmonic, max_relative = 1e-3);
            assert_relative_eq!(transient_loss(conductivity, 1e8, 0.1, settings), transient, max_relative = 1e-3);
        }
    }
}

#[test]
fn a_weak_conductor_at_a_driven_wall_is_right_or_has_a_note() {
    let at_wall = CUBE.replace("x = [0, 0.2]", "x = [-0.5, 0.2]");
    let run = |conductivity: f64, drive: &str| {
        let report = solve(&format!("{at_wall}{drive}\n{}", conductors(conductivity, 0.0)), &[]);
        (loss_in_cube(&report) / conductivity, report.solver.notes.len())
    };
    let harmonic = "applied = [0, 0, 1]\n[harmonic]\nfrequency = 1";
    let transient = "applied = [0, 0, 't']\n[time]\nsteps = 3\npoints = [0, 3]";
    for (drive, weakest) in [(harmonic, 1e-9), (transient, 1.0)] {
        let (loss, notes) = run(weakest, drive);
        assert_relative_eq!(loss, run(1e3, drive).0, max_relative = 1e-3);
        assert_eq!(notes, 0);
    }
    assert_eq!(run(1e-9, transient).1, 1);
}

#[test]
fn a_small_variation_on_a_large_offset_keeps_its_accuracy() {
    let problem = |zero: f64, order: usize, time: &str| {
        format!(
            "[mesh]\nx = {{ points = [0, 1], cells = 30 }}\ny = {{ points = [0, 1], cells = 30 }}\n\
             [discretization]\norder = {order}\n[[boundary]]\ndirichlet = '{zero} + 1e-3*exp(x)*sin(y)'\n\
             [output]\nprobes = [[0.3, 0.6]]\n{time}"
        )
    };
    for settings in
        [[("solver.preconditioner", "amg")], [("solver.preconditioner", "jacobi")], [("solver.device", "gpu")]]
    {
        for (order, is_transient) in [(1, false), (2, false), (1, true)] {
            let variation = |zero: f64| {
                let time = format!("[equation]\nsigma = 1\n[time]\ninitial = {zero}\nsteps = 5\npoints = [0, 0.05]");
                let report = solve(&problem(zero, order, if is_transient { &time } else { "" }), &settings);
                assert!(report.solver.notes.is_empty(), "{:?}", report.solver.notes);
                report.probes[0].u.value() - zero
            };
            assert_relative_eq!(variation(300.0), variation(0.0), max_relative = 1e-6);
        }
    }
}

fn eigenvalues(text: &str) -> Vec<f64> {
    let solution = try_solve(text, &[]).unwrap_or_else(|error| panic!("{error}"));
    solution.report().modes.iter().map(|mode| mode.eigenvalue).collect()
}

#[test]
fn bound_states_far_above_the_potential_s_lowest_point_are_found() {
    let text = "[mesh]\ncoordinates = 'spherical'\nr = { points = [0, 50], cells = 120, ratio = 1.06 }\n\
                [discretization]\norder = 2\n[equation]\nlambda = 0.5\ngamma = '-2/r'\n\
                [[boundary]]\non = 'rmax'\ndirichlet = 0\n[modes]\ncount = 4";
    let values = eigenvalues(text);
    assert_eq!(values.len(), 4);
    for (level, value) in (1..).zip(values) {
        assert_relative_eq!(value, -2.0 / f64::from(level * level), max_relative = 1e-4);
    }
}

#[test]
fn crowded_eigenvalues_are_all_found() {
    // Across the strip the mode is always the lowest, so the eigenvalues differ only by those along it.
    let text = "[mesh]\nx = { points = [0, 500], cells = 100 }\ny = { points = [0, 1], cells = 3 }\n\
                [discretization]\norder = 2\n[[boundary]]\ndirichlet = 0\n[modes]\ncount = 5";
    let values = eigenvalues(text);
    assert_eq!(values.len(), 5);
    assert_relative_eq!(values[0], PI * PI, max_relative = 1e-2);
    for (waves, value) in (1..).zip(&values).skip(1) {
        assert_relative_eq!(
            value - values[0],
            f64::from(waves * waves - 1) * (PI / 500.0).powi(2),
            max_relative = 1e-3
        );
    }
}
