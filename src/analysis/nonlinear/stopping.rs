//! When a nonlinear iteration stops. It sees only numbers, so it can be tried alone.

/// Iterations without progress that count as stagnation.
const PATIENCE: usize = 30;
/// A merit counts as a new lowest below this share of the last.
const PROGRESS: f64 = 0.999;
/// An answer that meets the tolerance is improved further only while each iteration leaves less than this share.
const STEADY_GAIN: f64 = 0.95;
/// A merit this many times its lowest has diverged, unless the residual is still below `SMALL_RESIDUAL`.
const DIVERGED: f64 = 1e12;
const SMALL_RESIDUAL: f64 = 1e-3;
/// Rounding leaves a residual of up to this many epsilons of the terms that it is summed from.
const ROUNDINGS: f64 = 4.0;

/// The most of its residual that a correction may leave.
const LOOSEST_FORCING: f64 = 1e-2;
/// The last correction aims at this share of the tolerance.
const AIM: f64 = 0.03;
/// After this many iterations, rough corrections may be what keeps the iteration from converging.
const ROUGH_ITERATIONS: usize = 25;

/// How large an iterate's residual is, by each measure.
#[derive(Clone, Copy, Debug, Default)]
pub struct ResidualNorms {
    /// The norm of the residual.
    pub norm: f64,
    /// That over the norm of the right-hand side.
    pub relative: f64,
    /// The norm of `|A| |u|`, or zero before there is a matrix.
    pub terms: f64,
    /// What the steps try to lower.
    pub merit: f64,
    /// The residual meets the tolerance, in the small rows too.
    pub meets_tolerance: bool,
    /// Where `u` lies far from zero, the norm at which the residual meets the tolerance on the variation of `u` too.
    pub variation_goal: Option<f64>,
    /// The last step lowered an energy or changed the active set, which is progress whatever the residual did.
    pub advanced: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    GoOn,
    Converged,
    /// The tolerance is out of reach, since the residual is all rounding.
    AtRoundingFloor,
    OutOfIterations,
    Diverged,
    Stagnated,
}

pub struct Stopping {
    max_iterations: usize,
    /// In a time step, the norm at which the step's own change is known well enough.
    change_goal: Option<f64>,
    iteration: usize,
    lowest_merit: f64,
    last_progress: usize,
    last_norm: f64,
    last_merit: f64,
}

impl Stopping {
    pub fn new(max_iterations: usize, change_goal: Option<f64>) -> Self {
        Self {
            max_iterations,
            change_goal,
            iteration: 0,
            lowest_merit: f64::MAX,
            last_progress: 0,
            last_norm: f64::MAX,
            last_merit: f64::MAX,
        }
    }

    /// From now on the merit is measured in another way.
    pub fn forget_merits(&mut self) {
        self.lowest_merit = f64::MAX;
        self.last_merit = f64::MAX;
        self.last_progress = self.iteration;
    }

    /// The share of its residual that the correction to an iterate may leave, asked before the iterate is judged. It
    /// follows Eisenstat and Walker: there is no use in solving more exactly than the linearisation holds.
    pub fn forcing(&self, now: ResidualNorms, tolerance: f64) -> Option<f64> {
        let expected = if self.iteration == 0 { 1.0 } else { 0.1 * (now.norm / self.last_norm).powi(2) };
        let needed = (tolerance / now.relative).min(self.change_goal.map_or(f64::MAX, |goal| goal / now.norm));
        (self.iteration < ROUGH_ITERATIONS).then_some(expected.max(AIM * needed).min(LOOSEST_FORCING))
    }

    /// Judges the first guess, and then each iterate in turn.
    pub fn judge(&mut self, now: ResidualNorms) -> Verdict {
        let iteration = self.iteration;
        let at_floor = now.norm <= ROUNDINGS * f64::EPSILON * now.terms;
        let halved = now.norm < 0.5 * self.last_norm;
        let merit_halved = now.merit < 0.5 * self.last_merit;
        let gains = now.norm < STEADY_GAIN * self.last_norm;
        if now.merit < PROGRESS * self.lowest_merit {
            self.lowest_merit = now.merit;
            self.last_progress = iteration;
        } else if now.advanced && !at_floor {
            self.last_progress = iteration;
        }
        self.iteration = iteration + 1;
        self.last_norm = now.norm;
        self.last_merit = now.merit;

        // In a short step, `b` is mostly the last step's `u`. So the change is solved for too, while that goes quickly.
        let change_is_rough = self.change_goal.is_some_and(|goal| iteration == 0 || (now.norm > goal && !at_floor));
        let refines_change = change_is_rough && (halved || now.advanced) && iteration < self.max_iterations;
        // Far from zero, `b` is mostly the level of `u`. So its variation is solved for too.
        let variation_is_rough = now.variation_goal.is_some_and(|goal| now.norm > goal && !at_floor);
        let refines_variation = variation_is_rough && (gains || now.advanced) && iteration < self.max_iterations;
        if now.norm == 0.0 || (now.meets_tolerance && !refines_change && !refines_variation) {
            Verdict::Converged
        } else if at_floor && !merit_halved && !now.meets_tolerance {
            Verdict::AtRoundingFloor
        } else if iteration >= self.max_iterations {
            Verdict::OutOfIterations
        } else if now.merit > DIVERGED * self.lowest_merit && now.relative > SMALL_RESIDUAL {
            Verdict::Diverged
        } else if iteration - self.last_progress >= PATIENCE {
            Verdict::Stagnated
        } else {
            Verdict::GoOn
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first verdict that stops, and its iteration. The tolerance is 1e-8.
    fn outcome(mut stopping: Stopping, base: ResidualNorms, norm: impl Fn(i32) -> f64) -> (Verdict, i32) {
        let norms =
            |norm: f64| ResidualNorms { norm, relative: norm, merit: norm, meets_tolerance: norm <= 1e-8, ..base };
        let mut verdicts = (0..).map(|iteration| (stopping.judge(norms(norm(iteration))), iteration));
        verdicts.find(|verdict| verdict.0 != Verdict::GoOn).unwrap()
    }

    #[test]
    fn each_way_of_ending_is_told_apart() {
        let steady = || Stopping::new(200, None);
        let plain = ResidualNorms::default();
        assert_eq!(outcome(steady(), plain, |k| 0.09f64.powi(k)), (Verdict::Converged, 8));
        assert_eq!(outcome(steady(), plain, |k| 0.99f64.powi(k)), (Verdict::OutOfIterations, 200));
        assert_eq!(outcome(steady(), plain, |k| 1e5f64.powi(k)), (Verdict::Diverged, 3));
        assert_eq!(outcome(steady(), plain, |_| 1.0), (Verdict::Stagnated, 30));
        let descending = ResidualNorms { advanced: true, ..plain };
        assert_eq!(outcome(steady(), descending, |_| 1.0), (Verdict::OutOfIterations, 200));
        let large_terms = ResidualNorms { terms: 1e8, ..plain };
        assert_eq!(outcome(steady(), large_terms, |k| 1e-4f64.powi(k).max(3e-8)), (Verdict::AtRoundingFloor, 3));
    }

    #[test]
    fn a_time_step_solves_for_its_change_while_that_goes_quickly() {
        let step = || Stopping::new(200, Some(2e-15));
        let plain = ResidualNorms::default();
        assert_eq!(outcome(step(), plain, |k| 1e-9 * 0.01f64.powi(k)), (Verdict::Converged, 3));
        assert_eq!(outcome(step(), plain, |k| 1e-9 * 0.9f64.powi(k)), (Verdict::Converged, 1));
    }
}
