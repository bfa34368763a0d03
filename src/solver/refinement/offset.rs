//! Solutions that are a large constant plus a small variation, as temperatures in kelvin are.
//!
//! The constant then makes up nearly all of `|b|`, and a residual that is small beside it can leave the variation wrong.
//! So the solve starts from the constant, and the tolerance applies to the part of `b` that the constant does not explain.

use super::accuracy::noise;
use super::corrections::Task;
use crate::sparse::{NumberKind, Pairing, dot, norm, plus_scaled};

/// A constant is looked after only if it leaves less than this share of `|b|`.
const LARGEST_REMAINDER: f64 = 0.1;

pub struct Offset {
    /// The constant function that leaves the smallest residual.
    pub guess: Vec<f64>,
    /// What `|b - Ax| / |b|` must reach for the variation to meet the task's tolerance, or as near as rounding allows.
    pub tolerance: f64,
}

impl Offset {
    pub fn of(task: &Task) -> Option<Self> {
        let constant = task.structure.constant.as_ref()?;
        if !task.structure.one_unit || task.criterion.is_increment || task.matrix.field != NumberKind::Real {
            return None;
        }
        let image = task.matrix.multiply(constant);
        let image_norm = norm(&image);
        let direction: Vec<f64> = image.iter().map(|value| value / image_norm).collect();
        let along = dot(&direction, task.b, Pairing::Hermitian).re;
        let b_norm = norm(task.b);
        // This cheap test is Pythagoras's theorem. It also fails on what is not a number.
        let dominates = (along / b_norm).powi(2) > 1.0 - LARGEST_REMAINDER.powi(2);
        if !dominates {
            return None;
        }
        let level = along / image_norm;
        let guess: Vec<f64> = constant.iter().map(|value| level * value).collect();
        let remainder = norm(&plus_scaled(task.b, -along, &direction));
        let floor = noise(task.matrix.term_size(&guess));
        let asked = task.criterion.tolerance;
        Some(Self { guess, tolerance: ((asked * remainder).max(floor) / b_norm).min(asked) })
    }
}
