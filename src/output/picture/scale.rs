//! The range of an axis, and its ticks.

use crate::text::show_number;

#[derive(Clone, Copy, Debug)]
pub struct Scale {
    /// The ends of the range. A logarithmic scale holds their logarithms.
    pub low: f64,
    pub high: f64,
    logarithmic: bool,
}

/// The least round number that is at least this.
fn round_step(rough: f64) -> f64 {
    let unit = 10f64.powf(rough.log10().floor());
    [1.0, 2.0, 5.0, 10.0]
        .map(|digit| digit * unit)
        .into_iter()
        .find(|&step| step >= rough * (1.0 - 1e-9))
        .unwrap_or(rough)
}

impl Scale {
    /// The range of some values, widened if they are all alike.
    pub fn around(values: impl IntoIterator<Item = f64>, logarithmic: bool) -> Self {
        let placed = values
            .into_iter()
            .map(|value| if logarithmic { value.log10() } else { value })
            .filter(|value| value.is_finite());
        let (low, high) = placed.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let (low, high) = if low > high { (0.0, 1.0) } else { (low, high) };
        let size = low.abs().max(high.abs());
        let margin = match size {
            _ if high - low > (1e-9 * size).max(1e-290) => 0.0,
            size if size > 1e-280 && !logarithmic => 0.1 * size,
            _ => 1.0,
        };
        Self { low: low - margin, high: high + margin, logarithmic }
    }

    pub fn padded(self) -> Self {
        let margin = 0.04 * (self.high - self.low);
        Self { low: self.low - margin, high: self.high + margin, ..self }
    }

    /// Moves each end to a round number if it is near one, since pixels just miss the values on the boundary.
    pub fn snapped(self) -> Self {
        let step = round_step(0.05 * (self.high - self.low));
        let reach = 0.01 * (self.high - self.low);
        let near = |end: f64, round: f64| if (round * step - end).abs() < reach { round * step } else { end };
        Self {
            low: near(self.low, (self.low / step).round()),
            high: near(self.high, (self.high / step).round()),
            ..self
        }
    }

    pub fn is_logarithmic(&self) -> bool {
        self.logarithmic
    }

    fn value_of(&self, placed: f64) -> f64 {
        if self.logarithmic { 10f64.powf(placed) } else { placed }
    }

    /// Returns `count` levels, each in the middle of an equal share of the range, and the step between them.
    pub fn even_levels(&self, count: usize) -> (Vec<f64>, f64) {
        let step = (self.high - self.low) / count as f64;
        ((0..count).map(|level| self.value_of(self.low + (level as f64 + 0.5) * step)).collect(), step)
    }

    /// Returns no more than about `most` round levels, and the step between them.
    pub fn round_levels(&self, most: f64) -> (Vec<f64>, f64) {
        let rough = round_step((self.high - self.low) / most);
        let step = if self.logarithmic && rough > 0.1 { rough.max(1.0) } else { rough };
        let multiples = (self.low / step).ceil() as i64..=(self.high / step).floor() as i64;
        (multiples.map(|multiple| self.value_of(multiple as f64 * step)).collect(), step)
    }

    /// How far along a value is, from 0 to 1.
    pub fn share(&self, value: f64) -> f64 {
        ((if self.logarithmic { value.log10() } else { value }) - self.low) / (self.high - self.low)
    }

    /// Round values, no more than about `most`: each one's share and label.
    pub fn ticks(&self, most: f64) -> Vec<(f64, String)> {
        let rough = (self.high - self.low) / most.max(1.5);
        // One notation serves the whole axis.
        let plain = (1e-3..1e6).contains(&if self.logarithmic {
            10f64.powf(self.high)
        } else {
            self.low.abs().max(self.high.abs())
        });
        let tick = |value: f64| {
            let rounded = show_number(value, 11).parse().unwrap_or(value);
            (self.share(value), if plain || rounded == 0.0 { format!("{rounded}") } else { format!("{rounded:e}") })
        };
        if self.logarithmic && self.high - self.low < 0.8 {
            let even = Self::around([self.low, self.high].map(|end| self.value_of(end)), false);
            return even.round_levels(most.clamp(1.5, 6.0)).0.into_iter().map(tick).collect();
        }
        if self.logarithmic && self.high - self.low < 2.0 {
            let decades = self.low.floor() as i32..=self.high.ceil() as i32;
            let ticks = decades.flat_map(|decade| [1.0, 2.5, 5.0].map(|digit| tick(digit * 10f64.powi(decade))));
            return ticks.filter(|tick| (0.0..=1.0).contains(&tick.0)).collect();
        }
        let step = if self.logarithmic { round_step(rough).max(1.0) } else { round_step(rough) };
        let multiples = (self.low / step - 1e-6).ceil() as i64..=(self.high / step + 1e-6).floor() as i64;
        let power = |exponent: f64| {
            (self.share(10f64.powf(exponent)), if exponent == 0.0 { "1".to_owned() } else { format!("1e{exponent}") })
        };
        multiples
            .take(50)
            .map(|multiple| multiple as f64 * step)
            .map(|value| if self.logarithmic { power(value) } else { tick(value) })
            .collect()
    }
}
