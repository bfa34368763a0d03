//! Several right-hand sides. They iterate together, sharing each pass over the matrix, and then each is judged alone.

use super::Solver;
use crate::backend::columns::MOST_COLUMNS;
use crate::error::Result;
use crate::limits::check_memory;
use crate::solver::methods::corrector::correction_target;
use crate::solver::methods::monitor::{Monitor, Termination};
use crate::solver::policy::thresholds::MOST_SHARED_CORRECTIONS;
use crate::sparse::{divide, norm, plus_scaled};
use std::time::Instant;

impl Solver {
    /// Returns one solution for each right-hand side, from one set-up. The report's residual is the largest.
    pub fn solve_many(&mut self, right_sides: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        let mut solutions = Vec::with_capacity(right_sides.len());
        let mut largest_residual = 0.0;
        for group in right_sides.chunks(MOST_COLUMNS) {
            let before = self.report.iterations;
            let guesses = self.iterate_together(group)?;
            let shared_iterations = self.report.iterations - before;
            for (b, guess) in group.iter().zip(guesses) {
                match self.solve_from(b, guess) {
                    Ok(x) => solutions.push(x),
                    Err(error) if right_sides.len() == 1 => return Err(error),
                    Err(error) => return Err(error.at(format!("column {}", solutions.len() + 1))),
                }
                self.costs.add_iterations(shared_iterations);
                largest_residual = self.report.residual.max(largest_residual);
            }
        }
        self.report.residual = largest_residual;
        Ok(solutions)
    }

    /// Returns guesses that are usually the answers. If anything fails here, the solves that follow deal with it.
    fn iterate_together(&mut self, group: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        let mut guesses = vec![vec![0.0; group[0].len()]; group.len()];
        let sizes: Vec<f64> = group.iter().map(|b| norm(b)).collect();
        self.move_to_gpu_if_faster()?;
        let iterates = self.attempts.first().is_some_and(|attempt| attempt.method.is_krylov());
        let can_share =
            group.len() > 1 && iterates && self.gauge.is_none() && sizes.iter().all(|size| size.is_normal());
        if !can_share || !self.prepare_current_attempt() {
            return Ok(guesses);
        }
        // The vectors of one column take no more memory than the whole set-up does.
        let bytes = self.setup.as_ref().map_or(0, |setup| setup.corrector.bytes());
        let fits = check_memory((group.len() * bytes) as f64, "several columns", "").is_ok();
        if fits && self.use_columns(group.len()) {
            let started = Instant::now();
            self.report.history.clear();
            self.correct_together(group, &sizes, &mut guesses);
            self.report.solve_seconds += started.elapsed().as_secs_f64();
            self.use_columns(1);
        }
        Ok(guesses)
    }

    fn use_columns(&mut self, count: usize) -> bool {
        self.setup.as_mut().is_some_and(|setup| setup.corrector.use_columns(count))
    }

    /// `sizes` are the norms of the right-hand sides in `group`.
    fn correct_together(&mut self, group: &[Vec<f64>], sizes: &[f64], guesses: &mut [Vec<f64>]) {
        let matrix = self.matrix();
        let tolerance = self.options.tolerance;
        let deadline = self.options.deadline;
        let mut iterations_left = self.iterations_left(tolerance);
        let mut last_norm = f64::MAX;
        for _ in 0..MOST_SHARED_CORRECTIONS {
            // Each residual is relative to its own right-hand side, so if the whole meets the tolerance then all do.
            let mut stacked = Vec::with_capacity(group.len() * group[0].len());
            for ((b, x), size) in group.iter().zip(&*guesses).zip(sizes) {
                stacked.extend(matrix.residual(x, b).iter().map(|value| value / size));
            }
            let stacked_norm = norm(&stacked);
            let is_worth_correcting = stacked_norm >= tolerance && stacked_norm < 0.5 * last_norm;
            if !is_worth_correcting || iterations_left == 0 {
                return;
            }
            last_norm = stacked_norm;
            divide(&mut stacked, stacked_norm);
            let (outcome, iterations) = self.iterate_observed(&matrix, group.len(), |corrector, _, observer| {
                let target = correction_target(tolerance / stacked_norm, corrector.best_reduction());
                let mut monitor = Monitor::new(target, iterations_left, deadline, stacked_norm);
                monitor.observer = observer;
                (corrector.correct(stacked, &mut monitor), monitor.norms.len())
            });
            self.report.iterations += iterations;
            iterations_left = iterations_left.saturating_sub(iterations);
            let Ok((steps, Termination::Converged)) = outcome else { return };
            for ((x, step), size) in guesses.iter_mut().zip(steps.chunks(group[0].len())).zip(sizes) {
                *x = plus_scaled(x, stacked_norm * size, step);
            }
        }
    }
}
