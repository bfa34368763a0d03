//! First-order functions for a vector potential about an axis, which hold both `r` and `1 / r` exactly.
//!
//! A uniform field has the potential `B r / 2`, and the empty window around a core has `flux / (2 pi r)`. Linear functions
//! cannot hold the second, so they put a false field in the window, whose energy may exceed that of the core.
//!
//! With `N` the linear or bilinear functions, vertex `j` has the function `N_j sum_k (N_k H_jk) / r`, where `H_jk` is the
//! harmonic mean of the radii of vertices `j` and `k`. Then `r A` is linear in `r^2` along every side, and on a rectangle it
//! is bilinear in `r^2` and `z`. The cells keep their straight sides, and the field stays bounded on the axis.

use crate::mesh::lagrange::Jet;
use crate::mesh::{Mesh, Point, Shape, toward};
use crate::sparse::C64;
use std::ops::{Add, Div, Mul, Sub};

/// Keeps a quotient finite on the axis, where its numerator is zero too.
const TINY: f64 = 1e-100;

/// Each vertex's function at a point of the reference triangle or square. The numbers may be formulas.
pub fn functions<T>(shape: Shape, [s, t]: [T; 2], radii: &[T]) -> Vec<T>
where
    T: Clone + From<f64> + Add<T, Output = T> + Sub<T, Output = T> + Mul<T, Output = T> + Div<T, Output = T>,
{
    let complement = |share: &T| T::from(1.0) - share.clone();
    let linear = match shape {
        Shape::Triangle => vec![complement(&s) - t.clone(), s, t],
        _ => {
            vec![complement(&s) * complement(&t), s.clone() * complement(&t), s.clone() * t.clone(), complement(&s) * t]
        }
    };
    let interpolated = |values: Vec<T>| {
        linear.iter().zip(values).fold(T::from(0.0), |sum, (weight, value)| sum + weight.clone() * value)
    };
    let radius = interpolated(radii.to_vec()) + T::from(TINY);
    let harmonic_mean = |a: &T, b: &T| T::from(2.0) * (a.clone() * b.clone()) / (a.clone() + b.clone() + T::from(TINY));
    let function = |(weight, own): (&T, &T)| {
        let means = radii.iter().map(|other| harmonic_mean(own, other)).collect();
        weight.clone() * interpolated(means) / radius.clone()
    };
    linear.iter().zip(radii).map(function).collect()
}

/// The functions' values and their gradients by the reference coordinates, at one point of a cell.
pub fn jets(mesh: &Mesh, cell: usize, reference: Point) -> Vec<Jet> {
    /// An imaginary step gives a derivative with no cancellation.
    const STEP: f64 = 1e-30;
    /// On the axis the gradient is a limit, so it is taken this share of the way to the centre.
    const INSET: f64 = 1e-9;
    let shape = mesh.shapes[cell];
    let radii: Vec<C64> = mesh.vertices(cell).iter().map(|&vertex| mesh.points[vertex as usize][0].into()).collect();
    let largest_radius = radii.iter().fold(0.0, |largest: f64, radius| largest.max(radius.re));
    let is_on_axis = mesh.frame(cell, reference).position[0] < INSET * largest_radius;
    let inside = if is_on_axis { toward(reference, shape.centre(), INSET) } else { reference };
    let [along_first, along_second] = [0, 1].map(|moved| {
        functions(shape, [0, 1].map(|axis| C64::new(inside[axis], if axis == moved { STEP } else { 0.0 })), &radii)
    });
    let jet = |(first, second): (C64, C64)| {
        let value = if is_on_axis { 0.0 } else { first.re };
        [value, first.im / STEP, second.im / STEP, 0.0]
    };
    along_first.into_iter().zip(along_second).map(jet).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn they_interpolate_and_hold_a_uniform_field_and_a_constant_flux() {
        for (shape, radii) in [(Shape::Triangle, vec![0.2, 1.0, 0.5]), (Shape::Quad, vec![0.3, 1.1, 1.7, 0.1])] {
            for vertex in 0..radii.len() {
                let [s, t, _] = shape.vertex(vertex);
                let values = functions(shape, [s, t], &radii);
                assert!((0..radii.len()).all(|other| (values[other] - f64::from(other == vertex)).abs() < 1e-14));
            }
            let linear = crate::mesh::lagrange(shape, 1).evaluate([0.2, 0.3, 0.0]);
            let radius: f64 = linear.iter().zip(&radii).map(|(jet, radius)| jet[0] * radius).sum();
            let values = functions(shape, [0.2, 0.3], &radii);
            for power in [1, -1] {
                let found: f64 = values.iter().zip(&radii).map(|(value, radius)| value * radius.powi(power)).sum();
                assert!((found - radius.powi(power)).abs() < 1e-14);
            }
        }
    }
}
