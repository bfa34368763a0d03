//! An error bar from the values that a figure takes at two or three resolutions. It sees only numbers.
//!
//! The error is taken to fall as a power of the resolution. Two values cannot show that rate, so a slow one is assumed.
//! Three do show it.

/// The rate that two values are assumed to converge at. An energy at a sharp corner has 4/3, and at a crack 1.
const ASSUMED_RATE: f64 = 0.5;
/// An observed rate is trusted no lower than this, where the error that it implies grows without bound.
const SLOWEST_RATE: f64 = 0.15;
/// Changes that keep their sign and have a rate between these do not converge. Faster growth is an accident of the first.
const DIVERGENT_RATES: std::ops::Range<f64> = -1.2..0.1;
/// Margins on the change from the first value to the last, and on the error that the rate gives the last.
const MARGIN_ON_CHANGE: f64 = 1.25;
const MARGIN_ON_REST: f64 = 2.0;
/// The last value's error is taken for at least this many times the last change, since a slow part of the error may hide
/// behind a fast one. It is at most as many times the whole change.
const REST_PER_CHANGE: f64 = 6.0;
/// The same for changes of opposite signs, which have no rate.
const REST_PER_ERRATIC_CHANGE: f64 = 2.5;

/// A figure's value at one resolution, which doubles when the cells or the steps are halved.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub resolution: f64,
    pub value: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Bar {
    /// How far the first value may be from the limit.
    pub width: f64,
    /// The last value less the first.
    pub change: f64,
    /// The size of the change between the last two of three values.
    pub last_change: f64,
    /// Present if three values moved one way.
    pub rate: Option<f64>,
}

impl Bar {
    /// The samples begin with the answer's own.
    pub fn from_samples(samples: &[Sample]) -> Self {
        match *samples {
            [first, second] => {
                let change = second.value - first.value;
                let share_removed = 1.0 - (first.resolution / second.resolution).powf(ASSUMED_RATE);
                Self { width: change.abs() / share_removed, change, ..Self::default() }
            }
            [first, second, third] => Self::from_three(first, second, third),
            _ => Self::default(),
        }
    }

    fn from_three(first: Sample, second: Sample, third: Sample) -> Self {
        let change = third.value - first.value;
        let last_change = (third.value - second.value).abs();
        let ratio = (third.value - second.value) / (second.value - first.value);
        let resolutions = [first, second, third].map(|sample| sample.resolution);
        let rate = (ratio > 0.0 && ratio.is_finite()).then(|| observed_rate(resolutions, ratio));
        let rest = match rate {
            Some(rate) => {
                let gain = (third.resolution / second.resolution).powf(rate.max(SLOWEST_RATE));
                let by_rate = MARGIN_ON_REST * last_change / (gain - 1.0);
                by_rate.clamp(REST_PER_CHANGE * last_change, REST_PER_CHANGE * change.abs().max(last_change))
            }
            None => REST_PER_ERRATIC_CHANGE * last_change,
        };
        Self { width: MARGIN_ON_CHANGE * change.abs() + rest, change, last_change, rate }
    }

    pub fn diverges(&self) -> bool {
        self.rate.is_some_and(|rate| DIVERGENT_RATES.contains(&rate))
    }

    /// Whether two values would have given too narrow a bar.
    pub fn is_slow(&self) -> bool {
        self.rate.is_some_and(|rate| rate < MARGIN_ON_CHANGE * ASSUMED_RATE)
    }
}

/// The rate at which the second change would be `ratio` times the first, by bisection.
fn observed_rate([first, second, third]: [f64; 3], ratio: f64) -> f64 {
    let ratio_at = |rate: f64| (second.powf(-rate) - third.powf(-rate)) / (first.powf(-rate) - second.powf(-rate));
    // No midpoint is zero, where the quotient has no value.
    let mut slow = -3.1;
    let mut fast = 20.0;
    for _ in 0..30 {
        let middle = 0.5 * (slow + fast);
        if ratio_at(middle) > ratio {
            slow = middle;
        } else {
            fast = middle;
        }
    }
    0.5 * (slow + fast)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bar(resolutions: &[f64], value: impl Fn(f64) -> f64) -> Bar {
        let samples: Vec<Sample> =
            resolutions.iter().map(|&resolution| Sample { resolution, value: value(resolution) }).collect();
        Bar::from_samples(&samples)
    }

    #[test]
    fn a_bar_covers_an_error_that_falls_as_a_power_and_is_within_ten_times_it() {
        for resolutions in [[1.0, 3.0, 6.0], [1.0, 2.0, 4.0]] {
            for rate in [0.2, 0.35, 0.51, 1.0, 2.0, 4.0] {
                let value = |resolution: f64| 7.0 - resolution.powf(-rate);
                let of_three = bar(&resolutions, value);
                assert!((of_three.rate.unwrap() - rate).abs() < 1e-6 && !of_three.diverges());
                assert!((1.0..10.0).contains(&of_three.width), "{rate}: {of_three:?}");
                let of_two = bar(&resolutions[..2], value);
                assert!((1.0..10.0).contains(&of_two.width) || of_three.is_slow(), "{rate}: {of_two:?}");
            }
        }
    }

    #[test]
    fn growth_without_bound_is_told_from_noise() {
        assert!(bar(&[1.0, 3.0, 6.0], f64::ln).diverges());
        assert!(bar(&[1.0, 3.0, 6.0], f64::cbrt).diverges());
        assert!(!bar(&[1.0, 2.0, 4.0], |resolution| (resolution - 2.0).abs()).diverges());
        assert_eq!(bar(&[1.0, 2.0, 4.0], |_| 3.0).width, 0.0);
    }
}
