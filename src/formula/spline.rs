//! Tables: C1 cubics that are monotone where the data are, or straight lines, which may have steps.

use crate::error::{Result, refuse};
use std::sync::OnceLock;

/// An argument counts as outside a table from this share of its span on, which forgives rounding and tiny overshoots.
const RANGE_SLACK: f64 = 1e-3;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Interpolation {
    #[default]
    Spline,
    Linear,
}

/// What a table does beyond its ends.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Outside {
    /// It goes on with the slope of the end interval.
    #[default]
    Extend,
    Hold,
}

/// A cubic from `start` up to the next piece's.
#[derive(Clone, Copy, Debug)]
struct Piece {
    start: f64,
    /// Of the powers of the distance from `start`.
    coefficients: [f64; 4],
}

#[derive(Debug)]
pub struct Spline {
    /// The line that runs leftward from the first point.
    before: Piece,
    /// One from each point on. The last runs on for ever.
    pieces: Vec<Piece>,
    interpolation: Interpolation,
    /// Empty, unless this stands for the pieces' integral from the first point: then that at each point.
    integrals: Vec<f64>,
    /// The first argument that was found to lie outside the points.
    excursion: OnceLock<f64>,
}

impl Piece {
    fn integral_to(&self, x: f64) -> f64 {
        let [value, slope, square, cube] = self.coefficients;
        let s = x - self.start;
        s * (value + s * (slope / 2.0 + s * (square / 3.0 + s * cube / 4.0)))
    }
}

fn line(start: f64, value: f64, slope: f64) -> Piece {
    Piece { start, coefficients: [value, slope, 0.0, 0.0] }
}

fn check_order(points: &[[f64; 2]], interpolation: Interpolation) -> Result<()> {
    if points.len() < 2 || points[0][0] == points[points.len() - 1][0] {
        refuse!("a table needs at least two points with different arguments");
    }
    for pair in points.windows(2) {
        let first = pair[0][0];
        let second = pair[1][0];
        if first > second {
            refuse!("a table's arguments must increase, but {first} stands beside {second}; sort the rows");
        }
        if first == second && interpolation == Interpolation::Spline {
            refuse!(
                "a table's arguments must increase, but {first} is repeated; remove the repeat, or for a step set kind = \"linear\""
            );
        }
    }
    if let Some(three) = points.windows(3).find(|three| three[0][0] == three[2][0]) {
        refuse!("the argument {} stands three times, and a step has two values; remove one", three[0][0]);
    }
    Ok(())
}

impl Spline {
    /// A cubic table that extends its ends.
    pub fn new(points: Vec<[f64; 2]>) -> Result<Self> {
        Self::of_kind(points, Interpolation::Spline, Outside::Extend)
    }

    /// The arguments may run upward or downward. At a step the value is the later one.
    pub fn of_kind(mut points: Vec<[f64; 2]>, interpolation: Interpolation, outside: Outside) -> Result<Self> {
        if points.len() > 1 && points[0][0] > points[points.len() - 1][0] {
            points.reverse();
        }
        check_order(&points, interpolation)?;
        let last = points.len() - 1;
        let width = |index: usize| points[index + 1][0] - points[index][0];
        let secant = |index: usize| match width(index) {
            0.0 => 0.0,
            width => (points[index + 1][1] - points[index][1]) / width,
        };
        // Fritsch and Butland's weighted harmonic mean, which at either end is the secant itself.
        let slope = |index: usize| {
            let before = index.saturating_sub(1);
            let after = index.min(last - 1);
            let first = 2.0 * width(after) + width(before);
            let second = width(after) + 2.0 * width(before);
            let turns = secant(before).signum() != secant(after).signum();
            if turns { 0.0 } else { (first + second) / (first / secant(before) + second / secant(after)) }
        };
        let mut pieces = Vec::new();
        for (index, &[start, value]) in points[..last].iter().enumerate() {
            pieces.push(match interpolation {
                Interpolation::Linear => line(start, value, secant(index)),
                Interpolation::Spline => {
                    let left = slope(index);
                    let right = slope(index + 1);
                    let secant = secant(index);
                    let width = width(index);
                    let square = (3.0 * secant - 2.0 * left - right) / width;
                    let cube = (left + right - 2.0 * secant) / (width * width);
                    Piece { start, coefficients: [value, left, square, cube] }
                }
            });
        }
        let end_slope = |interval: usize| if outside == Outside::Hold { 0.0 } else { secant(interval) };
        pieces.push(line(points[last][0], points[last][1], end_slope(last - 1)));
        Ok(Self {
            before: line(points[0][0], points[0][1], end_slope(0)),
            pieces,
            interpolation,
            integrals: Vec::new(),
            excursion: OnceLock::new(),
        })
    }

    pub fn points(&self) -> Vec<[f64; 2]> {
        self.pieces.iter().map(|piece| [piece.start, piece.coefficients[0]]).collect()
    }

    /// A table of the same kind through other points.
    pub fn through(&self, points: Vec<[f64; 2]>) -> Result<Self> {
        Self::of_kind(points, self.interpolation, Outside::Extend)
    }

    /// With this slope beyond its last point.
    pub fn going_on_with(mut self, slope: f64) -> Self {
        self.pieces.last_mut().into_iter().for_each(|last| last.coefficients[1] = slope);
        self
    }

    /// Its integral from its first point. It is for values and derivatives, not for bounds.
    pub fn antiderivative(&self) -> Self {
        let mut integrals = vec![0.0];
        self.pieces
            .windows(2)
            .for_each(|pair| integrals.push(integrals[integrals.len() - 1] + pair[0].integral_to(pair[1].start)));
        Self { pieces: self.pieces.clone(), integrals, excursion: OnceLock::new(), ..*self }
    }

    /// The derivative of this order; the value for 0.
    pub fn evaluate(&self, x: f64, order: u32) -> f64 {
        let next = self.pieces.partition_point(|piece| piece.start <= x);
        let piece = if next == 0 { &self.before } else { &self.pieces[next - 1] };
        let [value, slope, square, cube] = piece.coefficients;
        let s = x - piece.start;
        let order = match self.integrals.get(next.saturating_sub(1)) {
            Some(integral) if order == 0 => return integral + piece.integral_to(x),
            Some(_) => order - 1,
            None => order,
        };
        match order {
            0 => value + s * (slope + s * (square + s * cube)),
            1 => slope + s * (2.0 * square + 3.0 * s * cube),
            2 => 2.0 * square + 6.0 * s * cube,
            3 => 6.0 * cube,
            _ => 0.0,
        }
    }

    /// The first and last argument.
    pub fn range(&self) -> [f64; 2] {
        [self.before.start, self.pieces[self.pieces.len() - 1].start]
    }

    /// The values at the points between two arguments. With those at the two, they bound it, since each piece is monotone.
    pub(super) fn values_between(&self, low: f64, high: f64) -> impl Iterator<Item = f64> {
        let first = self.pieces.partition_point(|piece| piece.start < low);
        self.pieces[first..].iter().take_while(move |piece| piece.start <= high).map(|piece| piece.coefficients[0])
    }

    /// Is told of an argument that an answer rests on, as opposed to one of a trial that was dropped.
    pub fn record_argument(&self, x: f64) {
        let [low, high] = self.range();
        let slack = RANGE_SLACK * (high - low);
        if x < low - slack || x > high + slack {
            self.excursion.get_or_init(|| x);
        }
    }

    pub fn excursion(&self) -> Option<f64> {
        self.excursion.get().copied()
    }
}
