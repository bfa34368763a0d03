//! Answers that a small residual does not vouch for.

use super::*;
use crate::sparse::largest;

const CELLS: u32 = 60;
const LINES: u32 = 40;

/// A strip between potentials of 0 and 1, with a conductivity for each column of cells, and its exact solution.
fn layered(conductivity: impl Fn(u32) -> f64) -> (Matrix, Vec<f64>, Vec<f64>) {
    let width = CELLS - 1;
    let rows = (width * LINES) as usize;
    let resistance = |cells: u32| (0..cells).map(|cell| 1.0 / conductivity(cell)).sum::<f64>();
    let mut entries = Vec::new();
    let mut b = vec![0.0; rows];
    let mut exact = Vec::new();
    for row in 0..rows as u32 {
        let left = conductivity(row % width) / 3.0;
        let right = conductivity(row % width + 1) / 3.0;
        entries.push((row, row, left + right));
        if row % width + 1 < width {
            entries.extend([(row, row + 1, -right), (row + 1, row, -right)]);
        } else {
            b[row as usize] = right;
        }
        if row >= width {
            let across = 0.37 * (left + right);
            let other = row - width;
            entries.extend([(row, row, across), (other, other, across), (row, other, -across), (other, row, -across)]);
        }
        exact.push(resistance(row % width + 1) / resistance(CELLS));
    }
    (real(rows, &entries), b, exact)
}

fn solve_strip(conductivity: impl Fn(u32) -> f64, options: &SolverOptions) -> Result<(f64, SolverReport)> {
    let (matrix, b, exact) = layered(conductivity);
    let mut solver = Solver::new(options)?;
    solver.set_matrix(matrix.clone(), Structure { dimension: Some(2), one_unit: true, ..Structure::of(&matrix) })?;
    let x = solver.solve(&b)?;
    Ok((largest(&crate::sparse::plus_scaled(&x, -1.0, &exact)), solver.report()))
}

fn ways(tolerance: f64) -> [SolverOptions; 4] {
    [Preconditioner::Auto, Preconditioner::Amg, Preconditioner::Jacobi, Preconditioner::Ic]
        .map(|preconditioner| SolverOptions { tolerance, ..options(Method::Auto, preconditioner) })
}

#[test]
fn a_floating_conductor_is_right_or_refused_at_any_contrast_and_tolerance() {
    for power in [0, 3, 6, 8, 9, 11, 13, 16] {
        // A second conductor on the electrode makes up nearly all of `b`, and so hides the first from the residual.
        for on_electrode in [false, true] {
            let is_metal = |cell: u32| (20..35).contains(&cell) || (on_electrode && cell >= 55);
            let conductivity = |cell: u32| if is_metal(cell) { 10f64.powi(power) } else { 1.0 };
            for options in [1e-8, 1e-4, 2e-2].into_iter().flat_map(ways) {
                let case = format!("1e{power}, {on_electrode}, {}, {}", options.tolerance, options.preconditioner);
                match solve_strip(conductivity, &options) {
                    Ok((error, report)) => {
                        let promised = (1e3 * options.tolerance).min(3e-3);
                        let stated = report.rounding.map_or(0.0, |rounding| rounding.error);
                        assert!(
                            error <= promised.max(2.0 * stated) && stated <= 3e-3,
                            "{case}: {error}, stated {stated}"
                        );
                        assert!(report.residual <= options.tolerance || report.rounding.is_some(), "{case}");
                        assert!(power > 3 || report.notes.is_empty(), "{case}: {report:?}");
                    }
                    Err(error) => {
                        let message = error.to_string();
                        assert!(power > 9 && error.cause() == Some(Cause::Contrast), "{case}: {message}");
                        assert!(!message.contains("solver.tolerance"), "{case}: {message}");
                    }
                }
            }
        }
    }
}

#[test]
fn a_floor_above_the_tolerance_is_stated_with_the_error() {
    for options in ways(1e-12) {
        let (error, report) = solve_strip(|cell| if (20..35).contains(&cell) { 1e6 } else { 1.0 }, &options).unwrap();
        let rounding = report.rounding.unwrap();
        assert!(rounding.floor == report.residual && rounding.floor > 1e-12, "{report:?}");
        assert!(error < 2.0 * rounding.error && rounding.error < 1e-5, "{error} {report:?}");
        assert!(report.notes.len() == 1 && report.notes[0].contains("floor"), "{report:?}");
        let mut report = report;
        report.add_remedies(|cause| (cause == Cause::Rounding).then(|| "try less".to_owned()));
        assert!(report.notes[0].ends_with("; try less"));
    }
}

#[test]
fn a_sound_problem_pays_no_iteration_for_the_checks() {
    let (matrix, b, _) = layered(|cell| 1.0 + f64::from(cell));
    let mut solver = Solver::new(&SolverOptions { preconditioner: Preconditioner::Amg, ..Default::default() }).unwrap();
    solver
        .set_matrix(matrix.clone(), Structure { dimension: Some(2), one_unit: true, ..Structure::of(&matrix) })
        .unwrap();
    let (rough, _) = solver.solve_roughly(&b, 1e-8);
    let iterations = solver.report().iterations;
    assert_eq!((solver.solve(&b).unwrap(), solver.report().iterations), (rough, 2 * iterations));
}
