//! A report's figures as text, each with its error bar if it has one.

use super::summary::DIGITS;
use super::table::Cell;
use crate::analysis::report::{Components, Figure, Quantity, Report};
use crate::text::show_number;
use rustc_hash::FxHashMap;

/// A value has a fixed number of decimals if it needs at most this many decimals and digits.
const MOST_DECIMALS: i32 = 6;
const MOST_PLAIN_DIGITS: i32 = 8;
/// The digits that an f64 holds for certain.
const MOST_DIGITS: i32 = 15;
/// A bar that would begin with a lower digit than this gets a second one.
const LEAST_LONE_DIGIT: f64 = 2.0;
/// A part of a signal below this share of the others is rounding.
const ROUNDING: f64 = 1e-12;

/// As in `104.07 ± 0.08`. The bar is rounded up, and the value ends at the bar's last digit.
pub fn with_bar(value: f64, bar: Option<f64>) -> String {
    let Some(bar) = bar.filter(|bar| bar.is_normal()) else { return show_number(value, DIGITS) };
    let first_place = bar.log10().floor() as i32;
    let last_place = first_place - i32::from(bar < LEAST_LONE_DIGIT * 10f64.powi(first_place));
    let unit = 10f64.powi(last_place);
    let bar = (bar / unit - 1e-9).ceil() * unit;
    let rounded = (value / unit).round() * unit + 0.0;
    if !rounded.is_finite() {
        return format!("{} ± {}", show_number(value, DIGITS), show_number(bar, 2));
    }
    let digits = (rounded.abs().max(unit).log10().floor() as i32 - last_place + 1).clamp(1, MOST_DIGITS);
    if last_place >= -MOST_DECIMALS && digits + last_place.max(0) <= MOST_PLAIN_DIGITS {
        let decimals = last_place.min(0).unsigned_abs() as usize;
        return format!("{rounded:.decimals$} ± {bar:.decimals$}");
    }
    format!("{} ± {}", show_number(rounded, digits as usize), show_number(bar, 2))
}

/// The error bars of a report, by the dotted paths of its numbers.
pub struct Bars(FxHashMap<String, f64>);

impl Bars {
    pub fn of(report: &Report) -> Self {
        Self(report.accuracy.iter().flat_map(|accuracy| accuracy.error_bars()).collect())
    }

    pub fn get(&self, path: &str) -> Option<f64> {
        self.0.get(path).copied()
    }

    pub fn number(&self, value: f64, path: &str) -> String {
        with_bar(value, self.get(path))
    }

    pub fn cell(&self, value: f64, path: &str) -> Cell {
        Cell::Number(value, self.number(value, path))
    }

    pub fn quantity(&self, quantity: Quantity, path: &str) -> String {
        let (sin, cos) = match quantity {
            Quantity::Real(value) => return self.number(value, path),
            Quantity::Harmonic { sin, cos } => (sin, cos),
        };
        let part = |value: f64, name: &str| {
            let text = self.number(value, &format!("{path}.{name}"));
            if text.contains('±') { format!("({text}) {name}") } else { format!("{text} {name}") }
        };
        format!("{} {} {}", part(sin, "sin"), if cos < 0.0 { '-' } else { '+' }, part(cos.abs(), "cos"))
    }

    pub fn figure(&self, figure: Figure, path: &str) -> String {
        let parts = match figure {
            Figure::Real(value) => return self.number(value, path),
            Figure::Periodic { mean, sin, cos } => [mean, sin, cos],
        };
        // What a signal lacks comes out as rounding.
        let size = parts[0].abs().max(parts[1].hypot(parts[2]));
        let [mean, sin, cos] = parts.map(|part| if part.abs() < ROUNDING * size { 0.0 } else { part });
        let mean = if mean == 0.0 {
            "mean 0".to_owned()
        } else {
            format!("mean {}", self.number(mean, &format!("{path}.mean")))
        };
        if sin == 0.0 && cos == 0.0 {
            return mean;
        }
        format!("{mean}, {}", self.quantity(Quantity::Harmonic { sin, cos }, path))
    }

    /// One value, or a vector in brackets. `show` is given each component with its path.
    pub fn components<T: Copy>(
        &self,
        values: &Components<T>,
        path: &str,
        show: impl Fn(&Self, T, &str) -> String,
    ) -> String {
        match values {
            Components::One(value) => show(self, *value, path),
            Components::Several(values) => {
                let parts =
                    values.iter().enumerate().map(|(index, &value)| show(self, value, &format!("{path}.{index}")));
                format!("({})", parts.collect::<Vec<String>>().join(", "))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_digits_that_mean_something_are_shown() {
        let cases = [
            (104.0712, 0.0771, "104.07 ± 0.08"),
            (104.0981, 0.0121, "104.098 ± 0.013"),
            (-0.49996, 0.003, "-0.500 ± 0.003"),
            (123_456.0, 420.0, "123500 ± 500"),
            (2.345_678e-9, 4.2e-12, "2.346e-9 ± 5e-12"),
            (-1e-17, 3e-12, "0 ± 3e-12"),
            (-0.001, 0.3, "0.0 ± 0.3"),
            (2.0, 3e-15, "2 ± 3e-15"),
            (2400.0, 3e-6, "2400 ± 3e-6"),
            (1_175_912.0, 390.0, "1175900 ± 400"),
            (1.234_567_89, 0.0, "1.234568"),
        ];
        for (value, bar, expected) in cases {
            assert_eq!(with_bar(value, Some(bar)), expected);
        }
    }
}
