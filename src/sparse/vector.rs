//! Norms, sums and dot products of vectors on the host.

use super::{C64, GRAIN, Number, NumberKind};
use crate::parallel::Spread;
use crate::simd::widest;
use bytemuck::cast_slice;
use rayon::prelude::*;

/// Whether a dot product conjugates its first vector.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Pairing {
    Hermitian,
    Bilinear,
}

#[inline(always)]
pub fn dot<V: Number>(x: &[V], y: &[V], pairing: Pairing) -> C64 {
    const LANES: usize = 16;
    // On the reals as they lie: the products of like parts, and for complex numbers those of unlike parts.
    let x: &[V::Real] = cast_slice(x);
    let y: &[V::Real] = cast_slice(y);
    let mut sums = [[V::Real::from_f64(0.0); LANES]; 2];
    let (x_blocks, x_rest) = x.as_chunks::<LANES>();
    let (y_blocks, y_rest) = y.as_chunks::<LANES>();
    for (x, y) in x_blocks.iter().zip(y_blocks) {
        for lane in 0..LANES {
            sums[0][lane] += x[lane] * y[lane];
            if V::FIELD == NumberKind::Complex {
                sums[1][lane] += x[lane] * y[lane ^ 1];
            }
        }
    }
    let mut totals = [[0.0; 2]; 2];
    for lane in 0..LANES {
        totals[0][lane % 2] += sums[0][lane].to_complex().re;
        totals[1][lane % 2] += sums[1][lane].to_complex().re;
    }
    for lane in 0..x_rest.len() {
        totals[0][lane % 2] += (x_rest[lane] * y_rest[lane]).to_complex().re;
        if V::FIELD == NumberKind::Complex {
            totals[1][lane % 2] += (x_rest[lane] * y_rest[lane ^ 1]).to_complex().re;
        }
    }
    let sign = if V::FIELD == NumberKind::Complex && pairing == Pairing::Bilinear { -1.0 } else { 1.0 };
    C64::new(totals[0][0] + sign * totals[0][1], totals[1][0] - sign * totals[1][1])
}

/// The largest magnitude, or NaN if any value is NaN.
pub fn largest(values: &[f64]) -> f64 {
    // The bit patterns of magnitudes order as the numbers do, with NaN on top.
    let in_chunk = |chunk: &[f64]| {
        widest!({
            let mut most = 0;
            for value in chunk {
                most = i64::max(most, value.abs().to_bits() as i64);
            }
            most as u64
        })
    };
    f64::from_bits(values.par_chunks(GRAIN).map(in_chunk).spread().max().unwrap_or(0))
}

/// The Euclidean norm, safe from overflow and the same for any number of threads.
pub fn norm(values: &[f64]) -> f64 {
    let scale = largest(values);
    if !scale.is_normal() {
        return scale;
    }
    let inverse = 1.0 / scale;
    let squares = |chunk: &[f64]| {
        let mut sums = [0.0; 8];
        chunk
            .chunks(8)
            .for_each(|values| sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += (value * inverse).powi(2)));
        sums.iter().sum::<f64>()
    };
    scale * values.par_chunks(GRAIN).map(squares).collect_vec().iter().sum::<f64>().sqrt()
}

/// `x + factor * y`.
pub fn plus_scaled(x: &[f64], factor: f64, y: &[f64]) -> Vec<f64> {
    x.par_iter().zip(y).with_min_len(GRAIN).map(|(x, y)| x + factor * y).collect_vec()
}

/// `x = factor * x + y`.
pub fn scale_and_add(x: &mut [f64], factor: f64, y: &[f64]) {
    x.par_iter_mut().zip(y).with_min_len(GRAIN).spread().for_each(|(x, y)| *x = factor * *x + y);
}

/// `x = x / divisor`.
pub fn divide(x: &mut [f64], divisor: f64) {
    x.par_iter_mut().with_min_len(GRAIN).spread().for_each(|x| *x /= divisor);
}

/// `|x - reference| / |reference|`, or the plain difference where the reference is zero.
pub fn relative_difference(x: &[f64], reference: &[f64]) -> f64 {
    let scale = norm(reference);
    norm(&plus_scaled(x, -1.0, reference)) / if scale > 0.0 { scale } else { 1.0 }
}
