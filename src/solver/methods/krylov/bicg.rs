//! Biconjugate gradients, plain and stabilised.

use super::{Inverse, Krylov, Monitor, Termination, registers};
use crate::backend::scalars::Operation::{ConjugateTimes, Divide, Multiply, Subtract};
use crate::backend::scalars::{ONE, ZERO};
use crate::backend::{Advance, Backend, Dot, Product};
use crate::error::Result;
use crate::sparse::Pairing::Hermitian;

impl Krylov {
    pub(super) fn biconjugate_gradients(&mut self, monitor: &mut Monitor) -> Result<Termination> {
        let [rho, last_rho, beta, curvature, alpha, norm, mirrored] = registers();
        let x = self.x;
        let r = self.r;
        let [direction, shadow_direction, shadow, z] = self.work_vectors();
        self.backend.copy(r, shadow);
        self.backend.combine(direction, ZERO, &[]);
        self.backend.combine(shadow_direction, ZERO, &[]);
        self.assign(last_rho, ONE);
        loop {
            self.precondition(Inverse::Whole, r, z, Some(Dot { with: shadow, pairing: Hermitian, into: rho }))?;
            self.compute(beta, rho, Divide, last_rho);
            self.compute(mirrored, beta, ConjugateTimes, ONE);
            self.assign(last_rho, rho);
            self.extend(direction, beta, z);
            self.precondition(Inverse::Adjoint, shadow, z, None)?;
            self.extend(shadow_direction, mirrored, z);

            self.multiply(direction, z, Some(Dot { with: shadow_direction, pairing: Hermitian, into: curvature }));
            self.compute(alpha, rho, Divide, curvature);
            self.compute(mirrored, alpha, ConjugateTimes, ONE);
            self.compute(mirrored, ZERO, Subtract, mirrored);
            self.backend.advance(Advance { length: alpha, direction, image: z, x, r, norm });
            self.backend.multiply(self.adjoint, shadow_direction, z, Product::Assign(None));
            self.backend.combine(shadow, ONE, &[(mirrored, z)]);
            if let Some(end) = self.end_iteration(norm, monitor, false)? {
                return Ok(end);
            }
        }
    }

    pub(super) fn stabilised_biconjugate_gradients(&mut self, monitor: &mut Monitor) -> Result<Termination> {
        let [rho, beta, pivot, alpha, omega, image_squared, factor, norm] = registers();
        let x = self.x;
        let r = self.r;
        let [shadow, p, v, z, t] = self.work_vectors();
        self.backend.copy(r, shadow);
        self.backend.copy(r, p);
        self.backend.dots(&[(rho, shadow)], r, Hermitian);
        loop {
            self.precondition(Inverse::Whole, p, z, None)?;
            self.multiply(z, v, Some(Dot { with: shadow, pairing: Hermitian, into: pivot }));
            self.compute(alpha, rho, Divide, pivot);
            self.backend.advance(Advance { length: alpha, direction: z, image: v, x, r, norm });

            // After an exact first half `t` is zero, the guarded division gives zero, and the check finds convergence.
            self.precondition(Inverse::Whole, r, z, None)?;
            self.multiply(z, t, None);
            self.backend.dots(&[(omega, r), (image_squared, t)], t, Hermitian);
            self.compute(omega, omega, ConjugateTimes, ONE);
            self.compute(omega, omega, Divide, image_squared);
            self.backend.advance(Advance { length: omega, direction: z, image: t, x, r, norm });
            self.backend.dots(&[(rho, shadow)], r, Hermitian);
            if let Some(end) = self.end_iteration(norm, monitor, false)? {
                return Ok(end);
            }

            // p = r + beta (p - omega v), with beta = rho / (pivot omega).
            self.compute(beta, pivot, Multiply, omega);
            self.compute(beta, rho, Divide, beta);
            self.negated_ratio(factor, rho, pivot);
            self.backend.combine(p, beta, &[(ONE, r), (factor, v)]);
        }
    }
}
