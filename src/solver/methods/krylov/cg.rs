//! Conjugate gradients. With unconjugated dot products the same steps are COCG.

use super::{Inverse, Krylov, Method, Monitor, Termination, registers};
use crate::backend::scalars::{ONE, Operation::Divide, ZERO};
use crate::backend::{Advance, Backend, Dot};
use crate::error::Result;
use crate::sparse::Pairing;

impl Krylov {
    pub(super) fn conjugate_gradients(&mut self, monitor: &mut Monitor) -> Result<Termination> {
        let pairing = if self.method == Method::Cocg { Pairing::Bilinear } else { Pairing::Hermitian };
        let [rho, last_rho, beta, curvature, alpha, norm] = registers();
        let x = self.x;
        let r = self.r;
        // `z` holds the preconditioned residual, and then the image of the direction.
        let [direction, z] = self.work_vectors();
        self.backend.combine(direction, ZERO, &[]);
        self.assign(last_rho, ONE);
        loop {
            self.precondition(Inverse::Whole, r, z, Some(Dot { with: r, pairing, into: rho }))?;
            self.compute(beta, rho, Divide, last_rho);
            self.assign(last_rho, rho);
            self.extend(direction, beta, z);
            self.multiply(direction, z, Some(Dot { with: direction, pairing, into: curvature }));
            self.compute(alpha, rho, Divide, curvature);
            self.backend.advance(Advance { length: alpha, direction, image: z, x, r, norm });
            if let Some(end) = self.end_iteration(norm, monitor, false)? {
                return Ok(end);
            }
        }
    }
}
