//! Several right-hand sides. They iterate together, sharing each pass over the matrix, and then each is judged alone.

use super::Solver;
use super::correction::first_pass;
use super::monitor::{End, Monitor};
use crate::backend::columns::MOST_COLUMNS;
use crate::error::Result;
use crate::limits::check_memory;
use crate::sparse::{Matrix, norm, plus_scaled};
use std::time::Instant;

/// Corrections made together. What they leave is for each column's own solve.
const MOST_PASSES: usize = 4;

impl Solver {
    /// One solution for each right-hand side, from one set-up. The report's residual is the largest.
    pub fn solve_many(&mut self, right_sides: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        let mut solutions = Vec::with_capacity(right_sides.len());
        let mut largest_residual = 0.0;
        for group in right_sides.chunks(MOST_COLUMNS) {
            let before = self.report.iterations;
            let guesses = self.iterate_together(group)?;
            let shared_iterations = self.report.iterations - before;
            for (b, guess) in group.iter().zip(guesses) {
                let column = solutions.len() + 1;
                let x = self.solve_from(b, guess);
                solutions.push(if right_sides.len() > 1 {
                    x.map_err(|error| error.at(format!("column {column}")))
                } else {
                    x
                }?);
                self.tally.add_iterations(shared_iterations);
                largest_residual = self.report.residual.max(largest_residual);
            }
        }
        self.report.residual = largest_residual;
        Ok(solutions)
    }

    /// Guesses that are usually the answers. If anything fails here, the solves that follow meet it too and deal with it.
    fn iterate_together(&mut self, group: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        let matrix = self.matrix.clone().expect("values are set before a solve");
        let mut guesses = vec![vec![0.0; group[0].len()]; group.len()];
        let sizes: Vec<f64> = group.iter().map(|b| norm(b)).collect();
        self.move_to_gpu_if_faster()?;
        let iterates = self.plans.first().is_some_and(|plan| plan.method.is_krylov());
        if group.len() == 1 || !iterates || !sizes.iter().all(|size| size.is_normal()) || !self.prepare_first_plan() {
            return Ok(guesses);
        }
        // A column's vectors take no more than the whole set-up does.
        let bytes = self.setup.as_ref().map_or(0, |setup| setup.corrector.bytes());
        if check_memory((group.len() * bytes) as f64, "several columns", "").is_ok() && self.use_columns(group.len()) {
            let started = Instant::now();
            self.report.history.clear();
            self.correct_together(&matrix, (group, &sizes), &mut guesses);
            self.report.solve_seconds += started.elapsed().as_secs_f64();
            self.use_columns(1);
        }
        Ok(guesses)
    }

    fn use_columns(&mut self, count: usize) -> bool {
        self.setup.as_mut().is_some_and(|setup| setup.corrector.use_columns(count))
    }

    fn correct_together(&mut self, matrix: &Matrix, (group, sizes): (&[Vec<f64>], &[f64]), guesses: &mut [Vec<f64>]) {
        let tolerance = self.options.tolerance;
        let deadline = self.options.deadline;
        let mut budget = self.budget(tolerance);
        let mut last_whole = f64::MAX;
        for _ in 0..MOST_PASSES {
            // Each residual is relative to its own right-hand side, so if the whole meets the tolerance then all do.
            let mut stacked = Vec::with_capacity(group.len() * group[0].len());
            for ((b, x), size) in group.iter().zip(&*guesses).zip(sizes) {
                stacked.extend(matrix.residual(x, b).iter().map(|value| value / size));
            }
            let whole = norm(&stacked);
            if !(tolerance..0.5 * last_whole).contains(&whole) || budget == 0 {
                return;
            }
            last_whole = whole;
            stacked.iter_mut().for_each(|value| *value /= whole);
            let (outcome, iterations) = self.observed(matrix, group.len(), |setup, _, observer| {
                let mut monitor =
                    Monitor::new(first_pass(tolerance / whole, setup.corrector.reach()), budget, deadline, whole);
                monitor.observer = observer;
                (setup.corrector.correct(stacked, &mut monitor), monitor.norms.len())
            });
            self.report.iterations += iterations;
            budget = budget.saturating_sub(iterations);
            let Ok((steps, End::Reached)) = outcome else { return };
            for ((x, step), size) in guesses.iter_mut().zip(steps.chunks(group[0].len())).zip(sizes) {
                *x = plus_scaled(x, whole * size, step);
            }
        }
    }
}
