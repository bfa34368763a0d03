//! Moves between the CPU and a GPU. The CPU's time is given, so that no test depends on the adapter's speed.

use super::*;
use crate::backend::gpu::device::{Context, chosen_adapter};
use crate::backend::gpu::testing::lose;
use crate::solver::policy::gpu_trial::CpuSolve;

/// Seconds for an iteration, which any adapter beats, and which none does.
pub const SLOW_CPU: f64 = 1e6;
const FAST_CPU: f64 = 1e-9;

/// Other tests do not use this device, so it may be lost.
pub fn on_own_device<T>(work: impl FnOnce(&Context) -> T) -> T {
    let context = Context::open(chosen_adapter().unwrap()).unwrap();
    Context::while_shared(&context, || work(&context))
}

/// Times the GPU on the solver's current attempt, and waits for the verdict.
pub fn hold_trial(solver: &mut Solver, cpu_seconds: f64) {
    let solve = CpuSolve {
        gpu_attempt: attempts::on_gpu(&solver.options, solver.attempts[0]).unwrap(),
        matrix: solver.matrix.as_ref().unwrap(),
        structure: &solver.structure,
        restart: solver.options.restart,
        columns: 1,
        setup_seconds: 0.0,
        later_seconds: 0.0,
    };
    solver.gpu_trial.start(&solve, cpu_seconds);
    solver.gpu_trial.wait_and_decide();
}

fn solver_for(matrix: &Matrix, options: &SolverOptions) -> Solver {
    let mut solver = Solver::new(options).unwrap();
    solver.set_matrix(matrix.clone(), Structure::of(matrix)).unwrap();
    solver
}

fn solve_rightly(solver: &mut Solver) -> SolverReport {
    let matrix = solver.matrix.clone().unwrap();
    let exact = noise(matrix.rows(), 5);
    assert!(relative_difference(&solver.solve(&matrix.multiply(&exact)).unwrap(), &exact) < 1e-7);
    solver.report()
}

#[test]
fn auto_keeps_the_device_that_was_measured_to_be_faster() {
    let matrix = laplacian(30, 30, C64::ZERO, 0.0);
    for (cpu_seconds, device, precision) in
        [(SLOW_CPU, Device::Gpu, Precision::Mixed), (FAST_CPU, Device::Cpu, Precision::F64)]
    {
        let mut solver = solver_for(&matrix, &options(Method::Cg, Preconditioner::Amg));
        assert_eq!(solve_rightly(&mut solver).device, Device::Cpu);
        hold_trial(&mut solver, cpu_seconds);
        // The verdict outlives a matrix that needs a new set-up.
        for factor in [1.0, 100.0] {
            let report = solve_rightly(&mut solver);
            assert_eq!((report.device, report.precision), (device, precision));
            assert!(report.device_reason.unwrap().contains("was measured") && report.notes.is_empty());
            solver.set_values(matrix.map(NumberKind::Real, |value| value * factor * 10.0)).unwrap();
        }
    }
}

#[test]
fn a_long_solve_is_interrupted_for_a_gpu_that_has_won() {
    let matrix = laplacian(60, 60, C64::ZERO, 0.0);
    let mut solver = solver_for(&matrix, &options(Method::Cg, Preconditioner::Jacobi));
    hold_trial(&mut solver, SLOW_CPU);
    let b = noise(3600, 1);
    let mut x = vec![0.0; 3600];
    let failure = solver.make_attempt(solver.attempts[0], &matrix, Criterion::of(1e-10), &b, &mut x, None).unwrap_err();
    assert!(
        failure.error.statement().contains("interrupted") && solver.report().iterations < 30,
        "{}",
        failure.error.statement()
    );
    solver.solve_from(&b, x).unwrap();
    assert_eq!(solver.report().device, Device::Gpu);
}

#[test]
fn a_lost_gpu_falls_back_to_the_cpu_and_says_so() {
    let matrix = laplacian(30, 30, C64::ZERO, 0.0);
    let mut solver = solver_for(&matrix, &options(Method::Cg, Preconditioner::Amg));
    on_own_device(|context| {
        hold_trial(&mut solver, SLOW_CPU);
        assert_eq!(solve_rightly(&mut solver).device, Device::Gpu);
        lose(context);
        // The new values go to a device that is gone, as in Newton's method.
        for factor in [1.1, 100.0] {
            solver.set_values(matrix.map(NumberKind::Real, |value| value * factor)).unwrap();
            let report = solve_rightly(&mut solver);
            assert_eq!(report.device, Device::Cpu);
            assert!(report.device_reason.unwrap().contains("failed"));
            assert!(matches!(&report.notes[..], [note] if note.ends_with("fell back to the CPU")));
        }
    });
}

#[test]
fn every_attempt_is_made_on_the_gpu_in_mixed_precision_first() {
    let matrix = laplacian(200, 200, C64::ONE, 0.3);
    let structure = Structure { dimension: Some(3), ..Structure::of(&matrix) };
    for device in [Device::Gpu, Device::Auto] {
        let attempts =
            attempts::list(&SolverOptions { device, ..Default::default() }, &matrix, &structure, true).unwrap();
        let suits = |attempt: &&Attempt| device == Device::Gpu || attempt.preconditioner == Preconditioner::Amg;
        for attempt in attempts.iter().filter(suits) {
            let is_alike =
                |other: &&Attempt| (other.method, other.preconditioner) == (attempt.method, attempt.preconditioner);
            let first = attempts.iter().find(is_alike).unwrap();
            assert_eq!((first.device, first.precision), (Device::Gpu, Precision::Mixed), "{attempt}");
        }
    }
}

#[test]
fn right_hand_sides_iterate_together() {
    let methods = [Method::Cg, Method::Bicgstab, Method::Cocg, Method::Gmres];
    for device in [Device::Cpu, Device::Gpu] {
        for (matrix, method) in systems(31, 23).into_iter().zip(methods) {
            let length = matrix.rows() * matrix.field.width();
            let exact: Vec<Vec<f64>> = (0..7)
                .map(|column| noise(length, column).iter().map(|value| value * 1e3f64.powi(column as i32)).collect())
                .collect();
            let sides: Vec<Vec<f64>> = exact.iter().map(|x| matrix.multiply(x)).collect();
            let mut solver = solver_for(&matrix, &SolverOptions { device, ..options(method, Preconditioner::Amg) });
            solver.solve(&sides[0]).unwrap();
            let alone = solver.report().iterations;
            for (got, exact) in solver.solve_many(&sides).unwrap().iter().zip(&exact) {
                assert!(relative_difference(got, exact) < 1e-8);
            }
            let report = solver.report();
            assert!(report.iterations - alone <= 3 * alone && report.residual <= 1e-10, "{alone}, {report:?}");
        }
    }
}
