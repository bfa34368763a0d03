//! The trapezoidal rule does not damp what is too fast for its step. That changes sign from step to step instead.

use crate::formula::Interval;
use crate::text::show_number;

/// The last steps that are looked at.
pub const STEPS: usize = 5;
/// A zigzag of this share of the solution's variation spoils the fluxes, which see it across single cells.
const TOLERATED: f64 = 1e-3;
/// A zigzag below this share of the solution's size may be the solver's error.
const NOISE: f64 = 1e-7;

/// A note if the solution zigzags over these last steps.
pub fn note(last_values: &[Vec<f64>]) -> Option<String> {
    if last_values.len() < STEPS {
        return None;
    }
    let amplitude_at = |index: usize| {
        let bends: Vec<f64> =
            last_values.windows(3).map(|three| three[0][index] - 2.0 * three[1][index] + three[2][index]).collect();
        let alternates = bends.windows(2).all(|pair| pair[0] * pair[1] < 0.0);
        if alternates { 0.25 * bends.iter().fold(f64::MAX, |least, bend| least.min(bend.abs())) } else { 0.0 }
    };
    let amplitude = (0..last_values[0].len()).map(amplitude_at).fold(0.0, f64::max);
    let range = Interval::around(last_values.iter().flatten().copied());
    (amplitude > (TOLERATED * range.width()).max(NOISE * range.size())).then(|| {
        format!(
            "the solution rings: it still oscillates from step to step by {}% of its variation, since this scheme does \
             not damp a rough start or a jump; use `time.scheme = \"bdf2\"`, or shorter steps",
            show_number(100.0 * amplitude / range.width(), 2)
        )
    })
}
