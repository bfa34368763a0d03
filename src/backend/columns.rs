//! Several right-hand sides as one long vector, so that any method solves for them together and they share each pass
//! over a matrix. The system is then block diagonal, and has the spectrum of one block.

use super::gpu::{GpuUsage, SharedVector};
use super::scalars::{Operation, Register, ScalarInstruction, Status};
use super::{Advance, Backend, DeviceMatrix, Dot, Float, Product, Vector};
use crate::error::Result;
use crate::sparse::{Matrix, Pairing};
use rustc_hash::FxHashMap;

pub const MOST_COLUMNS: usize = 4;

/// A back end in which each vector stands for `count` vectors. Diagonals are the same for all of them.
pub struct Columns {
    inner: Box<dyn Backend>,
    pub count: usize,
    /// A vector's columns after the first, made when they are first needed.
    others: FxHashMap<(Vector, usize), Vector>,
    /// The first of `MOST_COLUMNS` registers for the shares of a dot product.
    shares: Register,
}

impl Columns {
    pub fn new(inner: Box<dyn Backend>, shares: Register) -> Self {
        Self { inner, count: 1, others: FxHashMap::default(), shares }
    }

    fn column(&mut self, vector: Vector, column: usize) -> Vector {
        if column == 0 {
            return vector;
        }
        *self.others.entry((vector, column)).or_insert_with(|| self.inner.vector(vector.length, vector.float))
    }

    /// Where a column leaves its share of what goes into `total`.
    fn share_of(&self, total: Register, column: usize) -> Register {
        if column == 0 { total } else { Register(self.shares.0 + column as u32) }
    }

    fn add_shares(&mut self, total: Register) {
        for column in 1..self.count {
            self.inner.scalar(Operation::Add.of(total, total, self.share_of(total, column)));
        }
    }

    fn dot_of(&mut self, dot: Option<Dot>, column: usize) -> Option<Dot> {
        dot.map(|dot| Dot { with: self.column(dot.with, column), into: self.share_of(dot.into, column), ..dot })
    }
}

impl Backend for Columns {
    fn vector(&mut self, length: usize, float: Float) -> Vector {
        self.inner.vector(length, float)
    }

    fn operator(&mut self, matrix: &Matrix, scale: f64, float: Float) -> DeviceMatrix {
        self.inner.operator(matrix, scale, float)
    }

    fn replace_values(&mut self, stored: DeviceMatrix, matrix: &Matrix, scale: f64, float: Float) -> bool {
        self.inner.replace_values(stored, matrix, scale, float)
    }

    /// The columns follow one another in `values`.
    fn write(&mut self, vector: Vector, values: &[f64]) {
        let length = values.len() / self.count;
        for column in 0..self.count {
            let vector = self.column(vector, column);
            self.inner.write(vector, &values[column * length..][..length]);
        }
    }

    fn read(&mut self, vector: Vector) -> Result<Vec<f64>> {
        let mut values = self.inner.read(vector)?;
        for column in 1..self.count {
            let vector = self.column(vector, column);
            values.extend(self.inner.read(vector)?);
        }
        Ok(values)
    }

    fn multiply(&mut self, a: DeviceMatrix, x: Vector, y: Vector, product: Product) {
        if self.count == 1 {
            return self.inner.multiply(a, x, y, product);
        }
        let mut products = Vec::with_capacity(self.count);
        for column in 0..self.count {
            let own = match product {
                Product::Assign(dot) => Product::Assign(self.dot_of(dot, column)),
                Product::Add => Product::Add,
                Product::Residual { b } => Product::Residual { b: self.column(b, column) },
                Product::Smooth { b, diagonal, weight } => {
                    Product::Smooth { b: self.column(b, column), diagonal, weight }
                }
            };
            products.push((self.column(x, column), self.column(y, column), own));
        }
        self.inner.multiply_many(a, &products);
        if let Product::Assign(Some(dot)) = product {
            self.add_shares(dot.into);
        }
    }

    fn scale(&mut self, diagonal: Vector, weight: f32, x: Vector, y: Vector, dot: Option<Dot>) {
        for column in 0..self.count {
            let x = self.column(x, column);
            let y = self.column(y, column);
            let dot = self.dot_of(dot, column);
            self.inner.scale(diagonal, weight, x, y, dot);
        }
        if let Some(dot) = dot {
            self.add_shares(dot.into);
        }
    }

    fn combine(&mut self, y: Vector, keep: Register, terms: &[(Register, Vector)]) {
        self.inner.combine(y, keep, terms);
        for column in 1..self.count {
            let terms: Vec<_> = terms.iter().map(|&(factor, x)| (factor, self.column(x, column))).collect();
            let y = self.column(y, column);
            self.inner.combine(y, keep, &terms);
        }
    }

    fn dots(&mut self, pairs: &[(Register, Vector)], y: Vector, pairing: Pairing) {
        self.inner.dots(pairs, y, pairing);
        for &(total, x) in pairs {
            for column in 1..self.count {
                let x = self.column(x, column);
                let y = self.column(y, column);
                self.inner.dots(&[(self.share_of(total, column), x)], y, pairing);
            }
            self.add_shares(total);
        }
    }

    fn advance(&mut self, step: Advance) {
        for column in 0..self.count {
            let [direction, image, x, r] =
                [step.direction, step.image, step.x, step.r].map(|vector| self.column(vector, column));
            self.inner.advance(Advance { direction, image, x, r, norm: self.share_of(step.norm, column), ..step });
        }
        self.add_shares(step.norm);
    }

    fn convert(&mut self, x: Vector, y: Vector) {
        for column in 0..self.count {
            let x = self.column(x, column);
            let y = self.column(y, column);
            self.inner.convert(x, y);
        }
    }

    fn scalar(&mut self, instruction: ScalarInstruction) {
        self.inner.scalar(instruction);
    }

    fn set_register(&mut self, register: Register, value: f64) {
        self.inner.set_register(register, value);
    }

    fn read_register(&mut self, register: Register) -> Result<f64> {
        self.inner.read_register(register)
    }

    fn adopt(&mut self, shared: &SharedVector) -> Option<Vector> {
        self.inner.adopt(shared)
    }

    fn flush(&mut self) {
        self.inner.flush();
    }

    fn start(&mut self, target: f64) {
        self.inner.start(target);
    }

    fn status(&mut self) -> Result<Status> {
        self.inner.status()
    }

    fn bytes(&self) -> usize {
        self.inner.bytes()
    }

    fn lookahead(&self) -> usize {
        self.inner.lookahead()
    }

    fn gpu_usage(&self) -> Option<GpuUsage> {
        self.inner.gpu_usage()
    }
}
