//! The one interface of matrices, preconditioners and multigrid cycles, which lets them nest.

use crate::backend::{Backend, DeviceMatrix, Dot, Float, Product, Vector};
use crate::error::Result;
use std::sync::Arc;

/// A linear map between vectors of one back end.
pub trait Operator: Send + Sync {
    /// Makes `y` from `x`, which is another vector and is left as it was, and then takes the dot product.
    fn apply(&self, backend: &mut dyn Backend, x: Vector, y: Vector, dot: Option<Dot>) -> Result<()>;

    /// Whether vectors go to the host and back, so that each application waits for the device.
    fn runs_on_host(&self) -> bool {
        false
    }
}

impl Operator for DeviceMatrix {
    fn apply(&self, backend: &mut dyn Backend, x: Vector, y: Vector, dot: Option<Dot>) -> Result<()> {
        backend.multiply(*self, x, y, Product::Assign(dot));
        Ok(())
    }
}

pub struct Identity;

impl Operator for Identity {
    fn apply(&self, backend: &mut dyn Backend, x: Vector, y: Vector, dot: Option<Dot>) -> Result<()> {
        backend.copy(x, y);
        backend.dot(dot, y);
        Ok(())
    }
}

/// The diagonal matrix with these entries.
pub struct Diagonal(pub Vector);

impl Operator for Diagonal {
    fn apply(&self, backend: &mut dyn Backend, x: Vector, y: Vector, dot: Option<Dot>) -> Result<()> {
        backend.scale(self.0, 1.0, x, y, dot);
        Ok(())
    }
}

/// A function that overwrites a vector on the host with its image, as substitution does.
pub struct OnHost<F>(pub F);

impl<F: Fn(&mut [f64]) + Send + Sync> Operator for OnHost<F> {
    fn apply(&self, backend: &mut dyn Backend, x: Vector, y: Vector, dot: Option<Dot>) -> Result<()> {
        let mut values = backend.read(x)?;
        self.0(&mut values);
        backend.write(y, &values);
        backend.dot(dot, y);
        Ok(())
    }

    fn runs_on_host(&self) -> bool {
        true
    }
}

/// A square operator on f32 vectors, applied to f64 ones.
pub struct InF32 {
    inner: Arc<dyn Operator>,
    x: Vector,
    y: Vector,
}

impl InF32 {
    pub fn new(backend: &mut dyn Backend, inner: Arc<dyn Operator>, length: usize) -> Self {
        Self { inner, x: backend.vector(length, Float::F32), y: backend.vector(length, Float::F32) }
    }
}

impl Operator for InF32 {
    fn apply(&self, backend: &mut dyn Backend, x: Vector, y: Vector, dot: Option<Dot>) -> Result<()> {
        backend.convert(x, self.x);
        self.inner.apply(backend, self.x, self.y, None)?;
        backend.convert(self.y, y);
        backend.dot(dot, y);
        Ok(())
    }

    fn runs_on_host(&self) -> bool {
        self.inner.runs_on_host()
    }
}
