//! The iteration on one nonlinear system.

use super::NonlinearOptions;
use super::failure::Failure;
use super::search::Line;
use super::stopping::{ResidualNorms, Stopping, Verdict};
use super::system::{Iterate, NonlinearSystem};
use crate::analysis::report::NonlinearReport;
use crate::analysis::variation;
use crate::error::{ErrorKind, Result};
use crate::formula::Interval;
use crate::progress::{self, Level};
use crate::solver::Deadline;
use crate::sparse::{Matrix, largest, norm};

/// At the rounding floor, an answer is given if a further correction would move it by less than this share.
const TRUSTED_ERROR: f64 = 1e-4;

pub struct Iteration<'i> {
    pub options: &'i NonlinearOptions,
    pub stopping: Stopping,
    pub report: &'i mut NonlinearReport,
    /// The Dirichlet values alone.
    pub fixed: &'i [f64],
    pub last_step: Option<&'i [f64]>,
    /// The latest, by which the residual is measured.
    pub matrix: Option<Matrix>,
    /// A symmetric Jacobian turned out not to be positive.
    pub not_convex: bool,
    pub floor: Option<[f64; 2]>,
}

impl Iteration<'_> {
    pub fn run(
        &mut self,
        system: &mut NonlinearSystem,
        mut iterate: Iterate,
        deadline: Deadline,
    ) -> Result<Result<Iterate, Failure>> {
        let first_size = largest(&iterate.u);
        loop {
            // A solution of zero has no scale of its own, so iterates that vanish are replaced by it.
            if largest(&iterate.u) < self.options.tolerance * first_size
                && let Ok(zero) = system.evaluate(self.fixed.to_vec(), iterate.internal.clone())
                && zero.norm == 0.0
            {
                iterate = zero;
            }
            let norms = self.measure(system, &mut iterate)?;
            let forcing = self.stopping.forcing(norms, self.options.tolerance);
            let verdict = self.stopping.judge(norms);
            match verdict {
                Verdict::Converged => return Ok(Ok(iterate)),
                Verdict::GoOn | Verdict::AtRoundingFloor => deadline.check()?,
                _ => return Ok(Err(Failure::Stopped(verdict))),
            }
            self.report.total_iterations += 1;
            let linearised = system.assemble_matrix(&iterate)?;
            let has_energy = self.options.newton && linearised.structure.symmetric;
            self.matrix = Some(linearised.matrix.clone());
            // At the rounding floor the correction measures the error, so it must be as good as can be.
            let forcing = if verdict == Verdict::GoOn { forcing } else { None };
            let direction = match system.correction(&iterate, linearised, forcing) {
                Err(error) if error.kind() == ErrorKind::NoSolution => return Ok(Err(Failure::LinearSolver(error))),
                outcome => outcome?,
            };
            if verdict == Verdict::AtRoundingFloor {
                let error = norm(&direction) / variation::norm_about_level(system.solving.equation, &iterate.u);
                self.floor = (error <= TRUSTED_ERROR).then_some([norms.relative, error]);
                return Ok(if self.floor.is_some() { Ok(iterate) } else { Err(Failure::Rounding(error)) });
            }
            let mut line = Line { system, from: &iterate, direction: &direction };
            let downhill = has_energy && line.descent(&iterate) > 0.0;
            self.not_convex |= has_energy && !downhill && !norms.meets_tolerance;
            let next = match self.options.relaxation {
                Some(factor) => line.fixed(factor),
                // At the level of rounding, the residual no longer tells a good step from a bad one.
                None if norms.meets_tolerance => line.fixed(1.0),
                None if downhill && !self.not_convex => line.lowest_energy(),
                None => line.lowest_residual(self.options.newton),
            };
            match next {
                Ok(next) => iterate = next,
                Err(_) if norms.meets_tolerance => return Ok(Ok(iterate)),
                Err(error) => return Ok(Err(Failure::OutOfRange(error))),
            }
        }
    }

    /// Records an iterate's residual. If only small rows keep it from the tolerance, they become the merit.
    fn measure(&mut self, system: &mut NonlinearSystem, iterate: &mut Iterate) -> Result<ResidualNorms> {
        let tolerance = self.options.tolerance;
        let done = self.report.history.len();
        // A solution may pass through zero in time, and then the last step gives it its size.
        let last = self.last_step.unwrap_or(&iterate.u);
        let mut sizes: Vec<f64> = iterate.u.iter().zip(last).map(|(now, last)| now.abs().max(last.abs())).collect();
        if let (Some(nodal), Some(matrix)) = (&system.nodal, &self.matrix) {
            nodal.add_sizes(&iterate.internal, matrix, &mut sizes);
        }
        let free_sizes = system.solving.equation.constraints().restrict(&sizes);
        let terms = self.matrix.as_ref().map_or(0.0, |matrix| matrix.term_size(&free_sizes));
        let relative = iterate.relative(terms);
        self.report.history.push(relative);
        self.report.iterations = self.report.iterations.max(done);
        progress::report(Level::Nonlinear, || format!("{} {done}, residual {relative:.1e}", self.options.name()));

        let mut meets_tolerance = relative <= tolerance;
        let mut variation_goal = None;
        if meets_tolerance && iterate.norm > 0.0 && (done > 0 || self.last_step.is_none()) {
            let matrix = match &self.matrix {
                Some(matrix) => matrix.clone(),
                None => system.assemble_matrix(iterate)?.matrix,
            };
            meets_tolerance = matrix.hidden_residual(&iterate.residual, &sizes) <= tolerance;
            let equation = system.solving.equation;
            let range: Interval = equation.space().range(&iterate.u).joined(equation.space().range(last));
            if let Some(level) = variation::dominant_level(equation, range) {
                let deviation = equation.constraints().restrict(&variation::less_level(equation, &iterate.u, level));
                variation_goal = Some(tolerance * norm(&matrix.multiply(&deviation)));
            }
            if !meets_tolerance && system.scaling.is_none() {
                iterate.merit = matrix.row_scaled_norm(&iterate.residual);
                system.scaling = Some(matrix);
                self.stopping.forget_merits();
            }
        }
        Ok(ResidualNorms {
            norm: iterate.norm,
            relative,
            terms,
            merit: iterate.merit,
            meets_tolerance,
            variation_goal,
            advanced: iterate.advanced,
        })
    }
}
