//! How the data depend on time alone: where they jump, and what they do between the steps.

use crate::fem::symbols::TIME;
use crate::formula::integrate::Curve;
use crate::formula::{Coefficient, Expr, Interval};
use crate::text::show_number;
use std::sync::Arc;

/// The data on either side of a time are taken this share of a step away from it.
const NUDGE: f64 = 1e-9;
/// The steps are said to miss data whose integral they get wrong by this share: in sum, or step by step.
const MISSED_IN_SUM: f64 = 0.05;
const MISSED_BY_STEP: f64 = 0.25;

/// A part of a formula that depends on time alone, with what the steps have made of it so far.
struct TimeFactor {
    curve: Curve,
    origin: Arc<str>,
    /// The integral of its magnitude.
    gross: f64,
    /// Its integral less the trapezoidal rule's, and the sum of the magnitudes of each step's.
    missed: f64,
    missed_by_step: f64,
    /// The step that missed most, and how much.
    worst: (Interval, f64),
    /// These are found when they are first asked for: the integral of its magnitude, and its first two derivatives.
    whole: Option<f64>,
    derivatives: Option<[Curve; 2]>,
}

impl TimeFactor {
    /// The integral of its magnitude over the whole run.
    fn whole(&mut self, run: Interval) -> f64 {
        *self.whole.get_or_insert_with(|| self.curve.integrals(run)[1])
    }

    /// Whether its value or its slope changes over a step by more than its derivatives explain.
    fn has_kink(&mut self, step: Interval) -> bool {
        /// The share of the slope, or of the change, that must be unexplained.
        const UNEXPLAINED: f64 = 0.1;
        let [slope, bend] = self.derivatives.get_or_insert_with(|| {
            let slope = self.curve.expr.derivative(TIME);
            [slope.clone(), slope.derivative(TIME)].map(|derivative| Curve::new(derivative, TIME))
        });
        // A kink at the end of one step belongs to the next.
        let ends = [step.low, step.high].map(|time| time - nudge(time, step.width()));
        let is_unexplained = |function: &Curve, derivative: &Curve, scale: f64| {
            let change = function.at(ends[1]) - function.at(ends[0]);
            let by_simpson = (derivative.at(ends[0]) + 4.0 * derivative.at(step.middle()) + derivative.at(ends[1]))
                * step.width()
                / 6.0;
            (change - by_simpson).abs() > UNEXPLAINED * scale.max(change.abs())
        };
        let steepest = slope.at(ends[0]).abs().max(slope.at(ends[1]).abs());
        is_unexplained(slope, bend, steepest) || is_unexplained(&self.curve, slope, steepest * step.width())
    }

    /// Over one step: the integral of its magnitude, what the trapezoidal rule misses of its integral, and all that the
    /// step's ends do not show.
    fn over(&self, step: Interval) -> [f64; 3] {
        let ends = [step.low, step.high].map(|time| self.curve.at(time));
        let trapezoid = 0.5 * step.width() * (ends[0] + ends[1]);
        // What barely varies, beside its own size or its past, needs no closer look.
        let is_tame = self.curve.bounds(step).width() * step.width() <= 0.02 * trapezoid.abs().max(0.1 * self.gross);
        let [integral, gross] = if is_tame { [trapezoid, trapezoid.abs()] } else { self.curve.integrals(step) };
        let missed = integral - trapezoid;
        // A whole signal between two steps has no net integral.
        [gross, missed, missed.abs().max(gross - 0.5 * step.width() * (ends[0].abs() + ends[1].abs()))]
    }
}

pub struct TimeFactors(Vec<TimeFactor>);

/// How far from `time` the data are clear of a jump there, for a step of this length.
pub fn nudge(time: f64, step: f64) -> f64 {
    (NUDGE * step).max(16.0 * f64::EPSILON * time.abs()).min(0.01 * step)
}

/// A function of time less its median, if it stays far from zero. A pulse of a few kelvin then counts as much at 300 K as
/// it does at 0.
fn less_offset(factor: Expr, run: Interval) -> Expr {
    const SAMPLES: usize = 101;
    /// The median must be this many times the range of the samples.
    const FAR: f64 = 3.0;
    let mut values = factor.evaluate(SAMPLES, |index, _| run.low + run.width() * (index as f64 + 0.5) / SAMPLES as f64);
    let first = values[0];
    values.sort_by(f64::total_cmp);
    let median = values[SAMPLES / 2];
    // Brief pulses are ignored in finding the baseline, which must include the value at the start.
    let usual =
        Interval { low: values[SAMPLES / 10], high: values[SAMPLES - 1 - SAMPLES / 10] }.joined(Interval::at(first));
    if median.abs() > FAR * usual.width() { factor - median } else { factor }
}

impl TimeFactors {
    pub fn of(formulas: &[Coefficient], run: Interval) -> Self {
        let mut time_factors: Vec<TimeFactor> = Vec::new();
        for formula in formulas {
            for part in formula.expr.parts_in(TIME, &[TIME]) {
                let part = less_offset(part, run);
                if time_factors.iter().all(|known| known.curve.expr != part) {
                    let curve = Curve::new(part, TIME);
                    let origin = formula.origin.clone();
                    let worst = (Interval::EMPTY, 0.0);
                    time_factors.push(TimeFactor {
                        curve,
                        origin,
                        gross: 0.0,
                        missed: 0.0,
                        missed_by_step: 0.0,
                        worst,
                        whole: None,
                        derivatives: None,
                    });
                }
            }
        }
        Self(time_factors)
    }

    /// Whether any differs at `time` from its limit on one side, which `offset` gives.
    pub fn jump_at(&self, time: f64, offset: f64) -> bool {
        let jumps = |factor: &TimeFactor| {
            // From just across `time`, in case it misses the jump by a rounding.
            let [across, at, near, far] = [-1.0, 0.0, 1.0, 50.0].map(|steps| factor.curve.at(time + steps * offset));
            // Smooth data change far more over the longer distance.
            let is_jump = |from: f64| (from - near).abs() > (far - near).abs() + 1e-9 * near.abs();
            (at.is_finite() && is_jump(at)) || (across.is_finite() && is_jump(across))
        };
        self.0.iter().any(jumps)
    }

    /// Whether any has a jump or a kink in this step.
    pub fn has_kink(&mut self, step: Interval) -> bool {
        self.0.iter_mut().any(|factor| factor.has_kink(step))
    }

    /// Whether a step would pass over something in the data that matters to this tolerance.
    pub fn would_miss(&mut self, step: Interval, run: Interval, tolerance: f64) -> bool {
        self.0.iter_mut().any(|factor| {
            let [gross, _, unseen] = factor.over(step);
            unseen > MISSED_IN_SUM * gross && unseen > tolerance * factor.whole(run)
        })
    }

    /// The share of their whole run that the data have given by the end of a step: the largest of any of them.
    pub fn share_given(&mut self, step: Interval, run: Interval) -> f64 {
        let share = |factor: &mut TimeFactor| (factor.gross + factor.over(step)[0]) / factor.whole(run);
        self.0.iter_mut().map(share).reduce(f64::max).unwrap_or(1.0)
    }

    /// Is told of each step, by the times at which its data are taken.
    pub fn record(&mut self, step: Interval) {
        for factor in &mut self.0 {
            let [gross, missed, unseen] = factor.over(step);
            if !missed.is_finite() {
                continue;
            }
            factor.gross += gross;
            factor.missed += missed;
            factor.missed_by_step += unseen;
            if unseen > factor.worst.1 {
                factor.worst = (step, unseen);
            }
        }
    }

    pub fn note(&self) -> Option<String> {
        let is_missed = |factor: &&TimeFactor| {
            factor.missed.abs() > MISSED_IN_SUM * factor.gross || factor.missed_by_step > MISSED_BY_STEP * factor.gross
        };
        let factor = self.0.iter().find(is_missed)?;
        let [from, to] = [factor.worst.0.low, factor.worst.0.high].map(|time| show_number(time, 5));
        Some(format!(
            "{}: the steps miss what it does between them, most from t = {from} to {to}; put each jump among `time.points`, or take shorter steps",
            factor.origin
        ))
    }
}
