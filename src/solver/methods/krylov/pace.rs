//! How many iterations to queue before the status is checked. Each check waits for the device, and each iteration that is
//! queued past convergence launches idle kernels.

/// Iterations queued while nothing is known of the rate.
const FIRST_BATCH: usize = 4;
/// A forecast goes no further than this many times the iterations that it rests on.
const LONGEST_EXTRAPOLATION: usize = 3;
/// Krylov methods speed up, so a forecast beyond this many iterations is cut to a share of itself.
const LONG_FORECAST: f64 = 16.0;
const LONG_SHARE: f64 = 0.75;
/// Iterations added to a forecast, so that one that is nearly right costs no second check.
const MARGIN: f64 = 0.5;

#[derive(Default)]
pub struct Pace {
    /// The natural logarithm of what one iteration reduced the residual by, in the last correction.
    last_gain: Option<f64>,
    last_iterations: usize,
}

impl Pace {
    /// `norms` are those of this correction so far, which started from 1.
    pub fn iterations_to_queue(&self, norms: &[f64], target: f64) -> usize {
        let norm = norms.last().copied().unwrap_or(1.0);
        // The later half shows the present rate.
        let half = norms.len() / 2;
        let recent_gain = (half > 0).then(|| (norms[half - 1] / norm).ln() / (norms.len() - half) as f64);
        let most = (LONGEST_EXTRAPOLATION * norms.len().max(self.last_iterations)).max(FIRST_BATCH);
        match [recent_gain, self.last_gain].into_iter().flatten().find(|&gain| gain > 0.0) {
            Some(gain) => {
                let needed = (norm / target).ln() / gain;
                let forecast = if needed > LONG_FORECAST { LONG_SHARE * needed } else { needed };
                ((forecast + MARGIN).ceil() as usize).clamp(1, most)
            }
            None => norms.len().max(FIRST_BATCH),
        }
    }

    pub fn finish_correction(&mut self, norms: &[f64]) {
        if let Some(norm) = norms.last() {
            self.last_gain = Some(-norm.ln() / norms.len() as f64);
            self.last_iterations = norms.len();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_steady_rate_is_met_in_few_looks_with_nothing_idle() {
        let mut pace = Pace::default();
        for most_looks in [2, 1] {
            let mut norms = Vec::new();
            let mut looks = 0;
            while norms.last().is_none_or(|&norm| norm > 1e-4) {
                let queued = norms.len() + pace.iterations_to_queue(&norms, 1e-4);
                norms = (1..=queued).map(|iteration| 0.5f64.powi(iteration as i32)).collect();
                looks += 1;
            }
            assert_eq!((norms.len(), looks), (14, most_looks));
            pace.finish_correction(&norms);
        }
    }
}
