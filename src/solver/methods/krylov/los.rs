//! The locally optimal scheme, on `L^-1 A U^-1` for a preconditioner `L U`.
//!
//! Beside each vector under `L^-1` it keeps the plain one, so that it stops on the plain residual. Multigrid has no
//! factors: there `L` is the whole cycle, and pairing one vector of each kind measures in the cycle's own norm.

use super::{Inverse, Krylov, Monitor, Termination, registers};
use crate::backend::scalars::Operation::{ConjugateTimes, Divide, Subtract};
use crate::backend::scalars::{ONE, ZERO};
use crate::backend::{Advance, Backend};
use crate::error::Result;
use crate::sparse::Pairing::Hermitian;

impl Krylov {
    pub(super) fn locally_optimal(&mut self, monitor: &mut Monitor) -> Result<Termination> {
        let [projection, image_squared, alpha, beta, norm] = registers();
        let x = self.x;
        let r = self.r;
        let [direction, image, candidate, w, left_r, left_image, left_w] = self.work_vectors();
        let [paired_r, paired_image, paired_w] =
            if self.preconditioner.has_factors { [left_r, left_image, left_w] } else { [r, image, w] };
        self.precondition(Inverse::Left, r, left_r, None)?;
        self.precondition(Inverse::Right, left_r, direction, None)?;
        self.multiply(direction, image, None);
        self.precondition(Inverse::Left, image, left_image, None)?;
        loop {
            self.backend.dots(&[(projection, paired_r), (image_squared, paired_image)], left_image, Hermitian);
            self.compute(projection, projection, ConjugateTimes, ONE);
            self.compute(alpha, projection, Divide, image_squared);
            self.compute(beta, ZERO, Subtract, alpha);
            self.backend.advance(Advance { length: alpha, direction, image, x, r, norm });
            self.backend.combine(left_r, ONE, &[(beta, left_image)]);
            if let Some(end) = self.end_iteration(norm, monitor, false)? {
                return Ok(end);
            }

            self.precondition(Inverse::Right, left_r, candidate, None)?;
            self.multiply(candidate, w, None);
            self.precondition(Inverse::Left, w, left_w, None)?;
            self.backend.dots(&[(projection, left_image)], paired_w, Hermitian);
            self.negated_ratio(beta, projection, image_squared);
            self.extend(direction, beta, candidate);
            self.extend(image, beta, w);
            self.extend(left_image, beta, left_w);
        }
    }
}
