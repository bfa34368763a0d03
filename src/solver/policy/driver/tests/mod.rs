pub mod devices;
mod reuse;
mod rounding;

use super::*;
use crate::solver::methods::monitor;
use crate::solver::options::Precision;
use crate::sparse::samples::{laplacian, noise};
use crate::sparse::{C64, NumberKind, relative_difference};

const KRYLOV: [Method; 6] = [Method::Cg, Method::Los, Method::Bicg, Method::Bicgstab, Method::Gmres, Method::Cocg];
const PRECONDITIONERS: [Preconditioner; 5] =
    [Preconditioner::None, Preconditioner::Jacobi, Preconditioner::Ilu, Preconditioner::Ic, Preconditioner::Amg];

fn options(method: Method, preconditioner: Preconditioner) -> SolverOptions {
    SolverOptions { method, preconditioner, tolerance: 1e-10, ..Default::default() }
}

/// Solves for a known answer, and returns the error with the report.
fn solve(matrix: &Matrix, options: &SolverOptions) -> Result<(f64, SolverReport)> {
    let exact = noise(matrix.rows() * matrix.field.width(), 3);
    let mut solver = Solver::new(options)?;
    solver.set_matrix(matrix.clone(), Structure::of(matrix))?;
    let x = solver.solve(&matrix.multiply(&exact))?;
    Ok((relative_difference(&x, &exact), solver.report()))
}

fn real(size: usize, entries: &[(u32, u32, f64)]) -> Matrix {
    Matrix::from_triplets(size, entries.iter().map(|&(i, j, value)| (i, j, value.into())).collect(), NumberKind::Real)
}

/// Symmetric, non-symmetric, complex symmetric, complex non-symmetric and Hermitian.
fn systems(nx: u32, ny: u32) -> Vec<Matrix> {
    let mut systems = [(0.0, 0.0), (0.0, 0.3), (0.5, 0.0), (0.5, 0.3)]
        .map(|(im, drift)| laplacian(nx, ny, C64::new(0.5, im), drift))
        .to_vec();
    let twist = |(i, j, value): (u32, u32, C64)| (i, j, value * C64::cis(0.3 * (f64::from(i) - f64::from(j))));
    systems.push(Matrix::from_triplets(
        systems[0].rows(),
        systems[0].triplets().map(twist).collect(),
        NumberKind::Complex,
    ));
    systems
}

fn every_combination_solves(device: Device, precision: Precision) {
    let mut solved = 0;
    for matrix in systems(13, 9) {
        for (method, preconditioner) in
            KRYLOV.into_iter().flat_map(|method| PRECONDITIONERS.map(|preconditioner| (method, preconditioner)))
        {
            match solve(&matrix, &SolverOptions { device, precision, restart: 7, ..options(method, preconditioner) }) {
                Err(error) if error.kind() == ErrorKind::Input => {
                    assert!(error.to_string().contains("symmetric"), "{error}")
                }
                outcome => {
                    let (error, report) = outcome.unwrap();
                    assert!(error < 1e-8 && report.residual <= 1e-10, "{report:?}");
                    assert_eq!(
                        (report.method, report.preconditioner, report.device, report.precision),
                        (method, preconditioner, device, precision)
                    );
                    solved += 1;
                }
            }
        }
    }
    assert_eq!(solved, 112);
}

#[test]
fn every_krylov_method_and_preconditioner_solves_on_the_host() {
    every_combination_solves(Device::Reference, Precision::F64);
    every_combination_solves(Device::Cpu, Precision::F64);
    every_combination_solves(Device::Cpu, Precision::Mixed);
}

#[test]
fn every_krylov_method_and_preconditioner_solves_on_the_gpu() {
    every_combination_solves(Device::Gpu, Precision::Mixed);
    if crate::backend::gpu::device::chosen_adapter().unwrap().info.f64 {
        every_combination_solves(Device::Gpu, Precision::F64);
    }
}

#[test]
fn an_exact_preconditioner_converges_at_once() {
    let identity = real(2, &[(0, 0, 1.0), (1, 1, 1.0)]);
    for matrix in [identity, laplacian(20, 1, C64::ONE, 0.0), laplacian(20, 1, C64::I, 0.0)] {
        for method in KRYLOV.into_iter().skip(matrix.field.width() - 1) {
            for preconditioner in [Preconditioner::Ilu, Preconditioner::Ic] {
                assert_eq!(solve(&matrix, &options(method, preconditioner)).unwrap().1.iterations, 1, "{method}");
            }
        }
    }
}

#[test]
fn direct_methods_solve_every_kind_of_system() {
    let indefinite = laplacian(60, 40, C64::from(-1.3), 0.0);
    for matrix in systems(13, 9)
        .into_iter()
        .chain(systems(60, 40))
        .chain([indefinite.map(NumberKind::Complex, |value| value), indefinite])
    {
        let structure = Structure::of(&matrix);
        for method in [Method::Direct, Method::ProfileLu, Method::ProfileLlt, Method::BandLu] {
            let fits = method != Method::ProfileLlt
                || (matrix.entry(0, 0).re > 4.0 && (structure.symmetric || structure.hermitian));
            match solve(&matrix, &options(method, Preconditioner::Auto)) {
                Ok((error, report)) => assert!(fits && error < 1e-8 && report.iterations == 0, "{method}: {error}"),
                Err(error) => assert!(!fits && error.to_string().contains("symmetric"), "{method}: {error}"),
            }
        }
    }
}

#[test]
fn lu_of_a_convection_matrix_costs_about_two_cholesky_factors() {
    let bytes = |drift| {
        solve(&laplacian(70, 60, C64::ZERO, drift), &options(Method::Direct, Preconditioner::Auto)).unwrap().1.bytes
    };
    assert!(bytes(3.0) < 4 * bytes(0.0));
}

#[test]
fn thomas_renumbers_a_scrambled_line_and_refuses_a_plane() {
    let scramble = |(i, j, value): (u32, u32, C64)| (i * 7 % 31, j * 7 % 31, value);
    let matrix = Matrix::from_triplets(
        31,
        laplacian(31, 1, C64::I, 0.4).triplets().map(scramble).collect(),
        NumberKind::Complex,
    );
    assert!(solve(&matrix, &options(Method::Thomas, Preconditioner::Auto)).unwrap().0 < 1e-13);
    let error = solve(&systems(5, 5)[0], &options(Method::Thomas, Preconditioner::Auto)).unwrap_err();
    assert!(error.to_string().contains("tridiagonal"));
}

#[test]
fn over_relaxation_speeds_up_block_relaxation() {
    let matrix = laplacian(20, 20, C64::ZERO, 0.0);
    let sweeps = |relaxation| {
        solve(&matrix, &SolverOptions { relaxation, ..options(Method::BlockRelaxation, Preconditioner::Auto) })
            .unwrap()
            .1
            .iterations
    };
    assert!(3 * sweeps(1.65) < sweeps(1.0));
}

#[test]
fn multigrid_iterations_barely_grow_with_the_mesh() {
    for side in [40, 320] {
        let (_, report) =
            solve(&laplacian(side, side, C64::ZERO, 0.0), &options(Method::Cg, Preconditioner::Amg)).unwrap();
        assert!(report.iterations <= 22, "{side}: {}", report.iterations);
    }
}

#[test]
fn missing_pivots_are_shifted_named_or_pivoted_around() {
    let swap = real(3, &[(0, 1, 1.0), (1, 0, 2.0), (2, 2, 1.0)]);
    assert!(solve(&swap, &options(Method::Gmres, Preconditioner::Ilu)).unwrap().1.notes[0].contains("row 1"));
    for (method, preconditioner) in [(Method::Gmres, Preconditioner::Jacobi), (Method::ProfileLu, Preconditioner::Auto)]
    {
        assert!(solve(&swap, &options(method, preconditioner)).unwrap_err().to_string().contains("row 1"));
    }
    let symmetric_swap = real(2, &[(0, 1, 1.0), (1, 0, 1.0)]);
    for (matrix, method) in [(&swap, Method::Direct), (&swap, Method::BandLu), (&symmetric_swap, Method::Direct)] {
        assert!(solve(matrix, &options(method, Preconditioner::Auto)).unwrap().0 < 1e-14);
    }
}

#[test]
fn an_inconsistent_system_fails_with_a_finite_residual() {
    let singular = real(2, &[(0, 0, 1.0), (0, 1, 1.0), (1, 0, 1.0), (1, 1, 1.0)]);
    for method in Method::NAMES.iter().map(|name| name.parse().unwrap()) {
        let mut solver = Solver::new(&options(method, Preconditioner::Auto)).unwrap();
        solver.set_matrix(singular.clone(), Structure::of(&singular)).unwrap();
        assert_eq!(solver.solve(&[0.0, 0.0]).unwrap(), [0.0, 0.0]);
        assert_eq!(solver.solve(&[1.0, 0.0]).unwrap_err().kind(), ErrorKind::NoSolution, "{method}");
        assert!(solver.report().residual <= 1.0);
    }
}

#[test]
fn a_failure_has_a_cause_and_never_advises_what_failed() {
    let matrix = laplacian(40, 40, C64::ZERO, 0.0);
    for preconditioner in [Preconditioner::Jacobi, Preconditioner::Amg] {
        let short = SolverOptions { max_iterations: 2, ..options(Method::Cg, preconditioner) };
        let error = solve(&matrix, &short).unwrap_err();
        assert_eq!(error.cause(), Some(Cause::OutOfIterations));
        assert_eq!(error.to_string().contains("\"amg\""), preconditioner != Preconditioner::Amg, "{error}");
        let expected = format!("{}; wait", error.statement());
        assert_eq!(error.with_remedy("wait").to_string(), expected);
    }
}

#[test]
fn los_reports_its_stall_on_a_skew_matrix() {
    let error = solve(&real(2, &[(0, 1, 1.0), (1, 0, -1.0)]), &options(Method::Los, Preconditioner::None))
        .unwrap_err()
        .to_string();
    assert!(error.contains("stalled") || error.contains("broke down"), "{error}");
}

#[test]
fn a_stalled_f32_correction_moves_to_f64_only_under_auto() {
    // The second row differs from the first by less than f32 resolves.
    let matrix = real(2, &[(0, 0, 1.0), (0, 1, 1.0), (1, 0, 1.0), (1, 1, 1.0 + 1e-9)]);
    let run = |precision| {
        let mut solver = Solver::new(&SolverOptions {
            device: Device::Gpu,
            precision,
            tolerance: 1e-5,
            ..options(Method::Cg, Preconditioner::None)
        })?;
        solver.set_matrix(matrix.clone(), Structure::of(&matrix))?;
        solver.solve(&[1.0, 0.0]).map(|_| solver.report())
    };
    assert!(run(Precision::Mixed).unwrap_err().to_string().contains("solver.precision = \"f64\""));
    if crate::backend::gpu::device::chosen_adapter().unwrap().info.f64 {
        let report = run(Precision::Auto).unwrap();
        assert!(report.precision == Precision::F64 && report.notes[0].contains("fell back"), "{report:?}");
    }
}

#[test]
fn tiny_and_huge_entries_are_scaled_into_range() {
    for (size, precision) in [(1e-60, Precision::Mixed), (1e60, Precision::Mixed), (1e-200, Precision::F64)] {
        let matrix = laplacian(15, 15, C64::ZERO, 0.0).map(NumberKind::Real, |value| value * size);
        for preconditioner in PRECONDITIONERS {
            assert!(
                solve(&matrix, &SolverOptions { precision, ..options(Method::Cg, preconditioner) }).unwrap().0 < 1e-7
            );
        }
    }
}

#[test]
fn no_vector_crosses_the_bus_while_multigrid_iterates() {
    let matrix = laplacian(70, 70, C64::ZERO, 0.0);
    let on_gpu = SolverOptions {
        device: Device::Gpu,
        precision: Precision::Mixed,
        tolerance: 1e-8,
        ..options(Method::Cg, Preconditioner::Amg)
    };
    let usage = solve(&matrix, &on_gpu).unwrap().1.gpu.unwrap();
    assert!(usage.readbacks <= 6 && usage.bytes_downloaded < 3 * 4 * 4900, "{usage:?}");
}

#[test]
fn the_reference_says_that_it_ignores_mixed_precision() {
    let on_reference = SolverOptions { device: Device::Reference, precision: Precision::Mixed, ..Default::default() };
    let (_, report) = solve(&laplacian(9, 9, C64::ZERO, 0.0), &on_reference).unwrap();
    assert!(report.precision == Precision::F64 && report.notes[0].contains("mixed"), "{report:?}");
}

#[test]
fn direct_solves_large_fronts_many_branches_and_separate_parts() {
    let size = 600;
    let values = noise(size * size, 9);
    let entry = |(i, j): (usize, usize)| values[i.min(j) * size + i.max(j)] + if i == j { 60.0 } else { 0.0 };
    let full = (0..size * size).map(|k| (k / size, k % size)).map(|at| (at.0 as u32, at.1 as u32, entry(at).into()));
    let full = Matrix::from_triplets(size, full.collect(), NumberKind::Real);
    let plane = laplacian(70, 50, C64::ONE, 0.0);
    let copies = (0..3).flat_map(|copy| plane.triplets().map(move |(i, j, value)| (3 * i + copy, 3 * j + copy, value)));
    let apart = Matrix::from_triplets(3 * plane.rows(), copies.collect(), NumberKind::Real);
    let diagonal = real(3, &[(0, 0, 1.0), (1, 1, -2.0), (2, 2, 3.0)]);
    let twisted = full.map(NumberKind::Complex, |value| value + C64::I * value.re.abs().sqrt());
    for matrix in systems(110, 100).into_iter().chain([full, twisted, apart, diagonal]) {
        // Without refinement, which would hide inexact factors.
        let deadline = Deadline::NEVER;
        let mut factors =
            direct::prepare(Method::Direct, &matrix, &Structure::of(&matrix), &mut None, deadline).unwrap();
        let exact = noise(matrix.rows() * matrix.field.width(), 3);
        let (x, _) =
            factors.correct(matrix.multiply(&exact), &mut monitor::Monitor::new(0.0, 1, deadline, 1.0)).unwrap();
        assert!(relative_difference(&x, &exact) < 1e-12);
        assert!(factors.bytes() < 8 * matrix.field.width() * (100 * matrix.rows()).max(size * size + 1));
    }
}

#[test]
fn direct_stops_at_a_deadline() {
    let late =
        SolverOptions { deadline: Deadline::at(Some(Instant::now())), ..options(Method::Direct, Preconditioner::Auto) };
    assert!(solve(&laplacian(60, 60, C64::ZERO, 0.0), &late).unwrap_err().to_string().contains("timed out"));
}

#[test]
fn multigrid_coarsens_through_given_transfers() {
    // Linear interpolation on a line makes the coarse correction exact at every second point.
    let matrix = laplacian(199, 1, C64::from(-2.0), 0.0);
    let prolong = Matrix::from_rows(
        (199, 99),
        || (),
        |(), row, columns, values| {
            for column in (0..99).filter(|column| row.abs_diff(2 * column + 1) <= 1) {
                columns.push(column as u32);
                values.push(if row % 2 == 1 { 1.0 } else { 0.5 });
            }
        },
    );
    let iterations = |transfers: Vec<Matrix>| {
        let mut solver = Solver::new(&options(Method::Cg, Preconditioner::Amg)).unwrap();
        solver.set_matrix(matrix.clone(), Structure { transfers, ..Structure::of(&matrix) }).unwrap();
        solver.solve(&noise(199, 1)).unwrap();
        solver.report().iterations
    };
    let useless = prolong.map(NumberKind::Real, |value| (value.re - 0.7).into());
    assert!(4 * iterations(vec![prolong]) < iterations(vec![useless]));
}

#[test]
fn convection_of_any_strength_is_solved_without_factorising() {
    for drift in [0.01, 0.3, 1.0, 1.5, 3.0] {
        let matrix = laplacian(150, 150, C64::ZERO, drift);
        let mut solver = Solver::new(&SolverOptions::default()).unwrap();
        solver.set_matrix(matrix.clone(), Structure { dimension: Some(2), ..Structure::of(&matrix) }).unwrap();
        solver.solve(&vec![1.0; matrix.rows()]).unwrap();
        let report = solver.report();
        let by_multigrid = report.preconditioner == Preconditioner::Amg && report.iterations <= 70;
        // Central differences oscillate wildly at the last strength, where ILU may take over.
        assert!(report.method == Method::Bicgstab && (by_multigrid || drift > 2.0), "{drift}: {}", report.iterations);
    }
}

#[test]
fn answers_do_not_depend_on_the_number_of_threads() {
    let scramble = |index: u32| index / 64 * 64 + index * 37 % 64;
    for (drift, method) in [(0.0, Method::Cg), (1.5, Method::Bicgstab), (0.0, Method::Direct), (0.5, Method::Direct)] {
        let grid = laplacian(256, 160, C64::ZERO, drift);
        let entries = grid.triplets().map(|(row, column, value)| (scramble(row), scramble(column), value));
        let matrix = Matrix::from_triplets(grid.rows(), entries.collect(), NumberKind::Real);
        let [one, five] = [1, 5].map(|threads| {
            rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
                let mut solver = Solver::new(&options(method, Preconditioner::Amg)).unwrap();
                solver.set_matrix(matrix.clone(), Structure::of(&matrix)).unwrap();
                solver.solve(&noise(matrix.rows(), 1)).unwrap()
            })
        });
        assert!(one == five, "{method}, {drift}");
    }
}
