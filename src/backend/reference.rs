//! The plain back end: serial, complex f64 throughout, one formula an operation. The others are tested against it.

use super::scalars::{HostScalars, Register, ScalarInstruction, Status, ZERO};
use super::{Backend, DeviceMatrix, Dot, Float, Pairing, Product, Vector};
use crate::error::Result;
use crate::sparse::{C64, Matrix, NumberKind};

pub struct Reference {
    field: NumberKind,
    vectors: Vec<Vec<C64>>,
    operators: Vec<(Matrix, f64)>,
    scalars: HostScalars,
}

impl Reference {
    pub fn new(field: NumberKind, registers: usize) -> Self {
        Self { field, vectors: Vec::new(), operators: Vec::new(), scalars: HostScalars::new(registers) }
    }

    fn at(&self, vector: Vector, index: usize) -> C64 {
        self.vectors[vector.id][index]
    }

    fn fill(&mut self, y: Vector, entry: impl Fn(&Self, usize) -> C64) {
        self.vectors[y.id] = (0..y.length).map(|i| entry(self, i)).collect();
    }
}

impl Backend for Reference {
    fn vector(&mut self, length: usize, float: Float) -> Vector {
        self.vectors.push(vec![C64::ZERO; length]);
        Vector { id: self.vectors.len() - 1, length, float }
    }

    fn operator(&mut self, matrix: &Matrix, scale: f64, _: Float) -> DeviceMatrix {
        self.operators.push((matrix.clone(), scale));
        DeviceMatrix(self.operators.len() - 1)
    }

    fn replace_values(&mut self, stored: DeviceMatrix, matrix: &Matrix, scale: f64, _: Float) -> bool {
        self.operators[stored.0] = (matrix.clone(), scale);
        true
    }

    fn write(&mut self, vector: Vector, values: &[f64]) {
        self.fill(vector, |this, i| this.field.get(values, i));
    }

    fn read(&mut self, vector: Vector) -> Result<Vec<f64>> {
        Ok(self.field.flatten(self.vectors[vector.id].iter().copied()))
    }

    fn multiply(&mut self, a: DeviceMatrix, x: Vector, y: Vector, product: Product) {
        self.fill(y, |this, i| {
            let (matrix, scale) = &this.operators[a.0];
            let ax: C64 = matrix.complex_row(i).map(|(j, value)| value * scale * this.at(x, j)).sum();
            match product {
                Product::Assign(_) => ax,
                Product::Add => this.at(y, i) + ax,
                Product::Residual { b } => this.at(b, i) - ax,
                Product::Smooth { b, diagonal, weight } => {
                    this.at(x, i) + f64::from(weight) * this.at(diagonal, i) * (this.at(b, i) - ax)
                }
            }
        });
        if let Product::Assign(dot) = product {
            self.dot(dot, y);
        }
    }

    fn scale(&mut self, diagonal: Vector, weight: f32, x: Vector, y: Vector, dot: Option<Dot>) {
        self.fill(y, |this, i| f64::from(weight) * this.at(diagonal, i) * this.at(x, i));
        self.dot(dot, y);
    }

    fn combine(&mut self, y: Vector, keep: Register, terms: &[(Register, Vector)]) {
        self.fill(y, |this, i| {
            let kept = if keep == ZERO { C64::ZERO } else { this.scalars.get(keep) * this.at(y, i) };
            kept + terms.iter().map(|&(factor, x)| this.scalars.get(factor) * this.at(x, i)).sum::<C64>()
        });
    }

    fn dots(&mut self, pairs: &[(Register, Vector)], y: Vector, pairing: Pairing) {
        for &(into, x) in pairs {
            let first = |i: usize| if pairing == Pairing::Hermitian { self.at(x, i).conj() } else { self.at(x, i) };
            let sum = (0..y.length).map(|i| first(i) * self.at(y, i)).sum();
            self.scalars.set(into, sum);
        }
    }

    fn convert(&mut self, x: Vector, y: Vector) {
        self.fill(y, |this, i| this.at(x, i));
    }

    fn scalar(&mut self, instruction: ScalarInstruction) {
        self.scalars.run(instruction);
    }

    fn set_register(&mut self, register: Register, value: f64) {
        self.scalars.set(register, value.into());
    }

    fn read_register(&mut self, register: Register) -> Result<f64> {
        Ok(self.scalars.get(register).re)
    }

    fn start(&mut self, target: f64) {
        self.scalars.start(target);
    }

    fn status(&mut self) -> Result<Status> {
        Ok(self.scalars.status())
    }

    fn bytes(&self) -> usize {
        self.vectors.iter().map(|vector| size_of_val(&vector[..])).sum()
    }
}
