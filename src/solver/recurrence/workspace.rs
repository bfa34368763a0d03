//! A real f64 back end whose factors may be plain numbers from the host.

use crate::backend::cpu::Cpu;
use crate::backend::gpu::{Gpu, device::Context};
use crate::backend::scalars::{FIRST_FREE, ONE, Register, ZERO};
use crate::backend::{Backend, DeviceMatrix, Float, Product, Vector};
use crate::error::Result;
use crate::sparse::{Matrix, NumberKind, Pairing};

/// The most factors or dot products in one operation.
pub const MOST_TERMS: usize = 64;
/// Neighbouring registers that no operation of the workspace overwrites.
pub const NORM_REGISTERS: [Register; 5] =
    [norm_register(0), norm_register(1), norm_register(2), norm_register(3), norm_register(4)];
const REGISTERS: usize = FIRST_FREE as usize + MOST_TERMS + NORM_REGISTERS.len();

pub struct Workspace {
    pub backend: Box<dyn Backend>,
    /// Each number that the host reads then costs a wait.
    pub is_on_gpu: bool,
    length: usize,
}

const fn norm_register(index: u32) -> Register {
    Register(FIRST_FREE + MOST_TERMS as u32 + index)
}

/// That of one factor or dot product.
pub fn register(index: usize) -> Register {
    debug_assert!(index < MOST_TERMS);
    Register(FIRST_FREE + index as u32)
}

impl Workspace {
    pub fn new(length: usize, is_on_gpu: bool) -> Result<Self> {
        let backend: Box<dyn Backend> = if is_on_gpu {
            Box::new(Gpu::new(Context::shared()?, NumberKind::Real, Float::F64, REGISTERS, length)?)
        } else {
            Box::new(Cpu::new(NumberKind::Real, REGISTERS))
        };
        Ok(Self { backend, is_on_gpu, length })
    }

    pub fn vector(&mut self) -> Vector {
        self.backend.vector(self.length, Float::F64)
    }

    pub fn upload(&mut self, values: &[f64]) -> Vector {
        self.backend.upload(values, self.length, Float::F64)
    }

    pub fn store(&mut self, matrix: &Matrix) -> DeviceMatrix {
        self.backend.operator(matrix, 1.0, Float::F64)
    }

    /// `y = A x`
    pub fn multiply(&mut self, a: DeviceMatrix, x: Vector, y: Vector) {
        self.backend.multiply(a, x, y, Product::Assign(None));
    }

    /// `y = sum of factor * x`
    pub fn assign(&mut self, y: Vector, terms: &[(f64, Vector)]) {
        self.combine(y, ZERO, terms);
    }

    /// `y += sum of factor * x`
    pub fn add(&mut self, y: Vector, terms: &[(f64, Vector)]) {
        self.combine(y, ONE, terms);
    }

    fn combine(&mut self, y: Vector, keep: Register, terms: &[(f64, Vector)]) {
        let (now, later) = terms.split_at(terms.len().min(MOST_TERMS));
        let mut in_registers = Vec::with_capacity(now.len());
        for (index, &(factor, x)) in now.iter().enumerate().filter(|(_, term)| term.0 != 0.0) {
            self.backend.set_register(register(index), factor);
            in_registers.push((register(index), x));
        }
        if keep == ZERO || !in_registers.is_empty() {
            self.backend.combine(y, keep, &in_registers);
        }
        if !later.is_empty() {
            self.combine(y, ONE, later);
        }
    }

    /// `y *= factor`
    pub fn rescale(&mut self, y: Vector, factor: f64) {
        self.backend.set_register(register(0), factor);
        self.backend.combine(y, register(0), &[]);
    }

    /// `into = (x, y)`
    pub fn dot(&mut self, into: Register, x: Vector, y: Vector) {
        self.backend.dots(&[(into, x)], y, Pairing::Hermitian);
    }
}
