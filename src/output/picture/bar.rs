//! The range of a picture's colours.

use super::Picture;
use super::palette::Palette;
use super::scale::Scale;

/// The share of a picture's pixels, at each end of their values, that may belong to a singularity.
const OUTLIER_SHARE: f64 = 0.003;
/// Those pixels are left out of the range if they would widen it by more than this share.
const MOST_WIDENING: f64 = 0.4;
/// The most decades that a logarithmic range spans by default.
const MOST_DECADES: i32 = 6;

#[derive(Clone, Copy)]
pub struct Bar {
    pub palette: Palette,
    pub values: Scale,
    /// The lowest and the highest value in the picture, if it is beyond the range.
    pub beyond: [Option<f64>; 2],
}

impl Bar {
    pub fn plain(palette: Palette, ends: [f64; 2]) -> Self {
        Self { palette, values: Scale::around(ends, false), beyond: [None; 2] }
    }

    /// Fits the range to values that each cover the same area of the picture.
    pub fn fitted(values: impl Iterator<Item = f64>, picture: &Picture) -> Self {
        let mut values: Vec<f64> = values.filter(|&value| value.is_finite() && (!picture.log || value > 0.0)).collect();
        if values.is_empty() {
            values.push(if picture.log { 1.0 } else { 0.0 });
        }
        let last = values.len() - 1;
        let outliers = (OUTLIER_SHARE * values.len() as f64) as usize;
        let [least, low, high, most] =
            [0, outliers, last - outliers, last].map(|rank| *values.select_nth_unstable_by(rank, f64::total_cmp).1);
        // If all other values are nearly equal, the extreme ones are all that there is to see, so they are kept.
        let is_singular = |excess: f64| excess > MOST_WIDENING * (high - low) && high - low > 1e-4 * excess;
        let scale = match picture.range {
            Some(range) => Scale::around(range, picture.log),
            None if picture.log => Scale::around([low.max(most * 0.1f64.powi(MOST_DECADES)), most], true),
            None => {
                let ends = [
                    if is_singular(low - least) { low } else { least },
                    if is_singular(most - high) { high } else { most },
                ];
                Scale::around(ends, false).snapped()
            }
        };
        let beyond = [(scale.share(least) < -0.02).then_some(least), (scale.share(most) > 1.02).then_some(most)];
        Self { palette: Palette::Magnitude, values: scale, beyond }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_singular_point_does_not_take_over_and_a_smooth_peak_is_kept() {
        let radii = || (1..10_000).map(|area| (f64::from(area) / 1e4).sqrt());
        let singular = Bar::fitted(radii().map(|r| 1.0 / r), &Picture::default());
        assert!(singular.values.high < 20.0 && singular.beyond == [None, Some(100.0)]);
        let smooth = Bar::fitted(radii().map(|r| (-30.0 * r * r).exp()), &Picture::default());
        assert!((smooth.values.low, smooth.values.high, smooth.beyond) == (0.0, 1.0, [None; 2]));
    }
}
