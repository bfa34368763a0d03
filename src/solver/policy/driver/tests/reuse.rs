//! What a solver keeps from one matrix or right-hand side to the next.

use super::*;

/// On the same portrait, with each coupling scaled by `1 + strength * noise`.
fn perturbed(matrix: &Matrix, strength: f64) -> Matrix {
    let factors: Vec<f64> = noise(matrix.rows(), 4).iter().map(|value| (strength * value).exp()).collect();
    let values = matrix.triplets().map(|(i, j, value)| value * factors[i as usize] * factors[j as usize]);
    Matrix::new(matrix.portrait.clone(), matrix.field.flatten(values), matrix.columns, matrix.field)
}

fn solves_exactly(solver: &mut Solver, matrix: Matrix) {
    let exact = noise(matrix.rows() * matrix.field.width(), 3);
    let b = matrix.multiply(&exact);
    solver.set_values(matrix).unwrap();
    assert!(relative_difference(&solver.solve(&b).unwrap(), &exact) < 1e-6);
}

#[test]
fn a_set_up_serves_near_matrices_and_is_renewed_for_far_ones() {
    for matrix in systems(110, 100) {
        for preconditioner in [Preconditioner::Auto, Preconditioner::Amg, Preconditioner::Ilu] {
            let mut solver = Solver::new(&options(Method::Auto, preconditioner)).unwrap();
            solver.set_pattern(Structure { expected_matrices: 4, ..Structure::of(&matrix) });
            for (strength, setups) in [(0.0, 1), (1e-4, 1), (2e-4, 1), (1.0, 2)] {
                solves_exactly(&mut solver, perturbed(&matrix, strength));
                let report = solver.report();
                assert!(report.setups == setups && report.notes.is_empty(), "{strength}: {report:?}");
            }
        }
    }
}

#[test]
fn a_set_up_that_no_longer_works_is_replaced_within_the_solve_without_a_note() {
    let matrix = laplacian(110, 100, C64::ZERO, 0.0);
    let mut solver = Solver::new(&options(Method::Auto, Preconditioner::Auto)).unwrap();
    solver.set_pattern(Structure::of(&matrix));
    solves_exactly(&mut solver, matrix.clone());
    // The rows keep their sizes, but the smoothest modes become the roughest.
    solves_exactly(&mut solver, matrix.map(NumberKind::Real, |value| value.norm().into()));
    let report = solver.report();
    assert!(report.setups == 2 && report.notes.is_empty() && report.iterations < 30, "{report:?}");
}

#[test]
fn a_named_direct_method_never_iterates_and_another_portrait_starts_afresh() {
    let matrix = laplacian(110, 100, C64::ZERO, 0.0);
    let mut solver = Solver::new(&options(Method::Direct, Preconditioner::Auto)).unwrap();
    solver.set_pattern(Structure::of(&matrix));
    for matrix in [matrix.clone(), perturbed(&matrix, 1e-4), laplacian(100, 110, C64::ZERO, 0.0)] {
        solves_exactly(&mut solver, matrix);
    }
    assert_eq!((solver.report().setups, solver.report().iterations), (3, 0));
}

#[test]
fn rough_solves_guesses_and_several_columns() {
    let matrix = laplacian(50, 50, C64::ZERO, 0.0);
    let mut solver = Solver::new(&options(Method::Cg, Preconditioner::Amg)).unwrap();
    solver.set_matrix(matrix.clone(), Structure::of(&matrix)).unwrap();
    let columns = [noise(2500, 1), vec![0.0; 2500], noise(2500, 2)];
    let solutions = solver.solve_many(&columns).unwrap();
    for (x, b) in solutions.iter().zip(&columns) {
        assert!(relative_difference(&matrix.multiply(x), b) <= 1e-10);
    }
    let before = solver.report();
    assert_eq!((before.solves, before.setups), (3, 1));

    assert_eq!(solver.solve_from(&columns[0], solutions[0].clone()).unwrap(), solutions[0]);
    assert_eq!(solver.report().iterations, before.iterations);
    let from_nonsense = solver.solve_from(&columns[0], vec![f64::NAN; 2500]).unwrap();
    assert_eq!(from_nonsense, solutions[0]);

    let (x, outcome) = solver.solve_roughly(&columns[0], 1e-2);
    assert!(outcome.is_ok() && (1e-5..=1e-2).contains(&relative_difference(&matrix.multiply(&x), &columns[0])));
}

#[test]
fn factors_are_made_once_many_unrelated_right_hand_sides_will_repay_them() {
    let matrix = laplacian(260, 260, C64::ZERO, 0.0);
    for (expected_solves, method) in [(1, Method::Cg), (500, Method::Direct)] {
        let mut solver = Solver::new(&SolverOptions::default()).unwrap();
        let structure = Structure { dimension: Some(2), expected_solves, ..Structure::of(&matrix) };
        solver.set_matrix(matrix.clone(), structure).unwrap();
        solver.solve(&noise(matrix.rows(), 1)).unwrap();
        assert_eq!(solver.report().method, Method::Cg);
        solver.solve_many(&(2..20).map(|seed| noise(matrix.rows(), seed)).collect::<Vec<_>>()).unwrap();
        assert!(solver.report().method == method && solver.report().notes.is_empty(), "{:?}", solver.report());
    }
}
