use super::*;
use crate::backend::gpu::testing::lose;
use crate::solver::policy::testing::{SLOW_CPU, hold_trial, on_own_device};
use crate::solver::{Method, Preconditioner, SolverOptions};
use crate::sparse::samples::{laplacian, noise};
use crate::sparse::{C64, plus_scaled, relative_difference};

const SIDE: u32 = 24;
const ROWS: usize = (SIDE * SIDE) as usize;

fn backward_euler(step: f64) -> DifferenceFormula {
    DifferenceFormula { rate: 1.0 / step, last: -1.0 / step, earlier: 0.0, carried: 0.0 }
}

fn trapezoidal(step: f64) -> DifferenceFormula {
    DifferenceFormula { rate: 2.0 / step, last: -2.0 / step, earlier: 0.0, carried: -1.0 }
}

fn bdf2(step: f64) -> DifferenceFormula {
    DifferenceFormula { rate: 1.5 / step, last: -2.0 / step, earlier: 0.5 / step, carried: 0.0 }
}

fn solver(method: Method, preconditioner: Preconditioner) -> Solver {
    Solver::new(&SolverOptions { method, preconditioner, ..Default::default() }).unwrap()
}

fn mass(stiffness: &Matrix, size: f64) -> Matrix {
    stiffness.map(NumberKind::Real, |value| C64::from(size * value.re.abs() / 8.0))
}

fn heat(start: Vec<f64>) -> Recurrence {
    let stiffness = laplacian(SIDE, SIDE, C64::ZERO, 0.0);
    let structure = Structure { one_unit: true, ..Structure::of(&stiffness) };
    let start = History::new(start, vec![0.0; ROWS], vec![0.0; ROWS]);
    Recurrence::new(stiffness.clone(), [Some(mass(&stiffness, 1.0)), None], vec![vec![1.0; ROWS]], structure, start)
}

#[test]
fn steps_agree_with_the_formulas_solved_plainly() {
    for (drift, formula_of) in [(0.0, backward_euler as fn(f64) -> _), (0.0, trapezoidal), (0.4, bdf2)] {
        let stiffness = laplacian(SIDE, SIDE, C64::ZERO, drift);
        let first = mass(&stiffness, 0.7);
        let second = mass(&stiffness, 0.2);
        let load = noise(ROWS, 1);
        let structure = Structure { one_unit: true, ..Structure::of(&stiffness) };
        let mut expected = History::new(noise(ROWS, 2), noise(ROWS, 3), noise(ROWS, 4));
        let masses = [Some(first.clone()), Some(second.clone())];
        let mut recurrence =
            Recurrence::new(stiffness.clone(), masses, vec![load.clone()], structure.clone(), expected.clone());
        let mut iterative = solver(Method::Auto, Preconditioner::Amg);
        let mut direct = solver(Method::Direct, Preconditioner::Auto);
        for number in 0..70 {
            let formula = formula_of(if number < 60 { 0.5 } else { 0.1 * f64::from(number - 55) });
            let amount = (0.3 * f64::from(number)).sin();
            let extra = noise(ROWS, 10 + number as u64);
            recurrence.step(&mut iterative, formula, &[amount], Some(&extra)).unwrap();
            assert!(iterative.report().residual <= 1e-8);

            let known = expected.known_parts(formula);
            let b = second.residual(&known[1], &first.residual(&known[0], &plus_scaled(&extra, amount, &load)));
            let matrix = stiffness.plus(&[(formula.rate, &first), (formula.rate.powi(2), &second)]);
            direct.set_matrix(matrix, structure.clone()).unwrap();
            expected.advance(formula, direct.solve(&b).unwrap());
        }
        let got = recurrence.history(&mut iterative).unwrap();
        for (got, expected) in [
            (got.value, expected.value),
            (got.rate, expected.rate),
            (got.acceleration, expected.acceleration),
            (got.earlier_value, expected.earlier_value),
            (got.earlier_rate, expected.earlier_rate),
        ] {
            assert!(relative_difference(&got, &expected) < 1e-6, "{}", relative_difference(&got, &expected));
        }
    }
}

#[test]
fn a_smooth_load_soon_needs_few_iterations() {
    let mut recurrence = heat(vec![0.0; ROWS]);
    let mut solver = solver(Method::Cg, Preconditioner::Amg);
    let mut iterations = Vec::new();
    for number in 1..=100 {
        recurrence.step(&mut solver, bdf2(2.0), &[1.0 + (0.2 * f64::from(number)).sin()], None).unwrap();
        iterations.push(solver.report().iterations);
    }
    assert_eq!((solver.report().solves, solver.report().setups), (100, 1));
    assert!(iterations[99] - iterations[49] < 5 * iterations[0], "{iterations:?}");
}

#[test]
fn a_step_can_be_taken_again_from_a_kept_history() {
    let mut recurrence = heat(noise(ROWS, 5));
    let mut solver = solver(Method::Auto, Preconditioner::Auto);
    recurrence.step(&mut solver, backward_euler(1.0), &[1.0], None).unwrap();
    let kept = recurrence.history(&mut solver).unwrap();
    recurrence.step(&mut solver, bdf2(1.0), &[2.0], None).unwrap();
    let first = recurrence.value(&mut solver).unwrap();
    recurrence.set_history(&mut solver, kept);
    // The solver may have served another system meanwhile.
    let other = laplacian(3, 3, C64::ONE, 0.0);
    solver.set_matrix(other.clone(), Structure::of(&other)).unwrap();
    recurrence.step(&mut solver, bdf2(1.0), &[2.0], None).unwrap();
    assert!(relative_difference(&recurrence.value(&mut solver).unwrap(), &first) < 1e-8);
}

#[test]
fn a_decay_keeps_its_accuracy_far_below_the_range_of_squares() {
    let run = |size: f64| {
        let start = noise(ROWS, 6).iter().map(|value| size * value).collect();
        let mut recurrence = heat(start);
        let mut solver = solver(Method::Cg, Preconditioner::Amg);
        for _ in 0..10 {
            recurrence.step(&mut solver, backward_euler(3.0), &[0.0], None).unwrap();
        }
        recurrence.value(&mut solver).unwrap().iter().map(|value| value / size).collect::<Vec<f64>>()
    };
    for size in [1e-200, 1e200] {
        assert!(relative_difference(&run(size), &run(1.0)) < 1e-5, "{size}");
    }
}

/// The last history of a run whose load is partly rough, with `before_step` called as it goes.
fn march(solver: &mut Solver, steps: u32, mut before_step: impl FnMut(u32, &mut Solver)) -> History {
    let mut recurrence = heat(noise(ROWS, 1));
    for number in 0..steps {
        before_step(number, solver);
        let extra = (number % 4 == 3).then(|| noise(ROWS, number.into()));
        let formula = bdf2(if number < 9 { 2.0 } else { 1.5 });
        recurrence.step(solver, formula, &[(0.2 * f64::from(number)).sin()], extra.as_deref()).unwrap();
        assert!(solver.report().residual <= 1e-8);
    }
    let history = recurrence.history(solver).unwrap();
    let approximation = recurrence.approximate_value(solver).unwrap();
    assert!(relative_difference(&approximation, &history.value) < 1e-7);
    history
}

fn assert_agrees_with_the_cpu(got: &History, steps: u32) {
    let expected = march(&mut solver(Method::Direct, Preconditioner::Auto), steps, |_, _| ());
    assert!(relative_difference(&got.value, &expected.value) < 1e-7);
    assert!(relative_difference(&got.earlier_rate, &expected.earlier_rate) < 1e-6);
}

#[test]
fn steps_stay_on_a_gpu_that_has_f64() {
    let mut solver = Solver::new(&SolverOptions { device: Device::Gpu, ..Default::default() }).unwrap();
    on_own_device(|context| {
        assert_agrees_with_the_cpu(&march(&mut solver, 30, |_, _| ()), 30);
        let report = solver.report();
        assert_eq!((report.solves, report.setups), (30, 1));
        // Five vectors of the history and half of one for the approximation, and then only numbers.
        assert!(!context.info.f64 || report.gpu.unwrap().bytes_downloaded < 12 * 8 * ROWS as u64);
    });
}

#[test]
fn auto_repeats_on_the_cpu_the_steps_that_a_lost_gpu_held() {
    for lost_at in [2, 3, 8, 11] {
        let mut solver = solver(Method::Cg, Preconditioner::Amg);
        let history = on_own_device(|context| {
            march(&mut solver, 12, |number, solver| {
                if number == 1 {
                    hold_trial(solver, SLOW_CPU);
                }
                if number == lost_at {
                    assert_eq!(solver.report().device, Device::Gpu);
                    lose(context);
                }
            })
        });
        assert_agrees_with_the_cpu(&history, 12);
        let report = solver.report();
        assert_eq!((report.device, report.solves, report.notes.len()), (Device::Cpu, 12, 1), "{report:?}");
        assert!(report.notes[0].contains("fell back to the CPU"));
    }
}
