//! Tables as C1 cubics that are monotone where the data are, continued by straight lines beyond their ends.

use crate::error::{Result, refuse};

#[derive(Debug)]
pub struct Spline {
    /// Argument, value and slope.
    knots: Vec<[f64; 3]>,
}

impl Spline {
    /// The arguments may run upward or downward.
    pub fn new(mut points: Vec<[f64; 2]>) -> Result<Self> {
        if points.len() < 2 {
            refuse!("a table needs at least two points");
        }
        if points[0][0] > points[points.len() - 1][0] {
            points.reverse();
        }
        if let Some(pair) = points.windows(2).find(|pair| pair[0][0] >= pair[1][0]) {
            refuse!(
                "a table's arguments must increase, but {} stands beside {}; sort the rows and remove repeats",
                pair[0][0],
                pair[1][0]
            );
        }
        let step = |index: usize| points[index + 1][0] - points[index][0];
        let secant = |index: usize| (points[index + 1][1] - points[index][1]) / step(index);
        let slope = |index: usize| {
            let (before, after) = (index.saturating_sub(1), index.min(points.len() - 2));
            // Fritsch and Butland's weighted harmonic mean, which at either end is the secant itself.
            let (first, second) = (2.0 * step(after) + step(before), step(after) + 2.0 * step(before));
            let turns = secant(before).signum() != secant(after).signum();
            if turns { 0.0 } else { (first + second) / (first / secant(before) + second / secant(after)) }
        };
        Ok(Self { knots: points.iter().enumerate().map(|(index, &[x, y])| [x, y, slope(index)]).collect() })
    }

    /// The derivative of this order; the value for 0.
    pub fn evaluate(&self, x: f64, order: u32) -> f64 {
        let next = self.knots.partition_point(|knot| knot[0] <= x);
        let [x0, y0, slope0] = self.knots[next.saturating_sub(1)];
        let (mut square, mut cube) = (0.0, 0.0);
        if let Some(&[x1, y1, slope1]) = self.knots.get(next).filter(|_| next > 0) {
            let (step, secant) = (x1 - x0, (y1 - y0) / (x1 - x0));
            square = (3.0 * secant - 2.0 * slope0 - slope1) / step;
            cube = (slope0 + slope1 - 2.0 * secant) / (step * step);
        }
        let s = x - x0;
        match order {
            0 => y0 + s * (slope0 + s * (square + s * cube)),
            1 => slope0 + s * (2.0 * square + 3.0 * s * cube),
            2 => 2.0 * square + 6.0 * s * cube,
            3 => 6.0 * cube,
            _ => 0.0,
        }
    }
}
