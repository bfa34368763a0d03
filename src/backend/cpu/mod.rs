//! The tuned CPU back end: threads over fixed chunks, SIMD inside them, and fused passes that stay in cache.
//!
//! Sums are taken chunk by chunk in a fixed order, so results do not depend on the number of threads.

mod runs;
mod slices;
mod stored;

use super::scalars::{HostScalars, Register, ScalarInstruction, Status, ZERO};
use super::{Advance, Backend, DeviceMatrix, Dot, Float, Pairing, Product, Vector};
use crate::error::Result;
use crate::parallel::Spread;
use crate::ragged::zeros;
use crate::simd::widest;
use crate::sparse::{C64, GRAIN, Matrix, Number, NumberKind, dot};
use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex;
use rayon::prelude::*;
use slices::SliceLayouts;
use stored::Stored;

/// Rows in one chunk: a few vectors' worth fit in the first-level cache.
const ROWS: usize = 512;
/// Fewest chunks worth a task, in an operation on vectors alone.
const LIGHT_TASK: usize = 16;

pub struct Cpu {
    field: NumberKind,
    /// Each vector's reals, of either width.
    vectors: Vec<Vec<f64>>,
    operators: Vec<Stored>,
    layouts: SliceLayouts,
    scalars: HostScalars,
}

/// Calls a method with the number type of a vector.
macro_rules! typed {
    ($this:ident.$method:ident for $vector:expr, $($argument:expr),*) => {
        match ($this.field, $vector.float) {
            (NumberKind::Real, Float::F32) => $this.$method::<f32>($($argument),*),
            (NumberKind::Real, Float::F64) => $this.$method::<f64>($($argument),*),
            (NumberKind::Complex, Float::F32) => $this.$method::<Complex<f32>>($($argument),*),
            (NumberKind::Complex, Float::F64) => $this.$method::<C64>($($argument),*),
        }
    };
}

fn cast_reals<A: Number, B: Number>(from: &[A], to: &mut [B]) {
    to.par_chunks_mut(GRAIN).zip(from.par_chunks(GRAIN)).spread().for_each(|(to, from)| {
        widest!(to.iter_mut().zip(from).for_each(|(to, from)| *to = B::from_complex(from.to_complex())))
    });
}

impl Cpu {
    pub fn new(field: NumberKind, registers: usize) -> Self {
        Self {
            field,
            vectors: Vec::new(),
            operators: Vec::new(),
            layouts: SliceLayouts::default(),
            scalars: HostScalars::new(registers),
        }
    }

    /// About what storing a matrix takes.
    pub fn bytes_for(matrix: &Matrix, float: Float) -> usize {
        if matrix.is_stencil() { 0 } else { matrix.values.len() * float.bytes() + 4 * matrix.nonzeros() }
    }

    #[inline(always)]
    fn whole<V: Number>(&self, vector: Vector) -> &[V] {
        &cast_slice(&self.vectors[vector.id])[..vector.length]
    }

    #[inline(always)]
    fn chunk<V: Number>(&self, vector: Vector, chunk: usize) -> &[V] {
        &self.whole(vector)[chunk * ROWS..vector.length.min((chunk + 1) * ROWS)]
    }

    /// Runs `kernel` on each chunk of `y`, then takes the chunk's share of a fused dot product.
    fn update<V: Number>(
        &mut self,
        y: Vector,
        task: usize,
        fused: Option<Dot>,
        kernel: impl Fn(&Self, usize, &mut [V]) + Sync,
    ) {
        let mut words = std::mem::take(&mut self.vectors[y.id]);
        let chunks =
            cast_slice_mut::<f64, V>(&mut words)[..y.length].par_chunks_mut(ROWS).enumerate().with_min_len(task);
        match fused {
            None => chunks.spread().for_each(|(chunk, y)| kernel(self, chunk, y)),
            Some(Dot { with, pairing, into }) => {
                let share = |(chunk, y): (usize, &mut [V])| {
                    kernel(self, chunk, y);
                    widest!(dot(self.chunk(with, chunk), y, pairing))
                };
                let shares: Vec<C64> = chunks.map(share).collect_vec();
                self.scalars.set(into, shares.iter().sum());
            }
        }
        self.vectors[y.id] = words;
    }

    #[inline(never)]
    fn multiply_chunk<V: Number>(&self, a: DeviceMatrix, x: Vector, product: Product, chunk: usize, y: &mut [V]) {
        widest!({
            let mut old = [std::mem::MaybeUninit::<V>::uninit(); ROWS];
            let old: &[V] = if matches!(product, Product::Add) { old[..y.len()].write_copy_of_slice(y) } else { &[] };
            self.operators[a.0].multiply(chunk, self.whole(x), y);
            match product {
                Product::Assign(_) => {}
                Product::Add => y.iter_mut().zip(old).for_each(|(y, &old)| *y += old),
                Product::Residual { b } => y.iter_mut().zip(self.chunk::<V>(b, chunk)).for_each(|(y, &b)| *y = b - *y),
                Product::Smooth { b, diagonal, weight } => {
                    let weight = V::Real::from_f64(weight.into());
                    let [x, b, diagonal] = [x, b, diagonal].map(|vector| &self.chunk::<V>(vector, chunk)[..y.len()]);
                    for i in 0..y.len() {
                        y[i] = x[i] + diagonal[i] * (b[i] - y[i]) * weight;
                    }
                }
            }
        })
    }

    fn multiply_as<V: Number>(&mut self, a: DeviceMatrix, x: Vector, y: Vector, product: Product) {
        self.operators[a.0].prepare_product(&mut self.layouts);
        let fused = if let Product::Assign(dot) = product { dot } else { None };
        self.update(y, 1, fused, |this, chunk, y: &mut [V]| this.multiply_chunk(a, x, product, chunk, y));
    }

    /// A chunk of the matrix stays in the cache while it meets each vector.
    fn multiply_many_as<V: Number>(&mut self, a: DeviceMatrix, products: &[(Vector, Vector, Product)]) {
        for _ in products {
            self.operators[a.0].prepare_product(&mut self.layouts);
        }
        let length = products[0].1.length;
        let mut results: Vec<Vec<f64>> =
            products.iter().map(|(_, y, _)| std::mem::take(&mut self.vectors[y.id])).collect();
        let mut by_chunk: Vec<Vec<&mut [V]>> = (0..length.div_ceil(ROWS)).map(|_| Vec::new()).collect();
        for words in &mut results {
            let pieces = cast_slice_mut::<f64, V>(words)[..length].chunks_mut(ROWS);
            by_chunk.iter_mut().zip(pieces).for_each(|(chunk, piece)| chunk.push(piece));
        }
        by_chunk.into_par_iter().enumerate().spread().for_each(|(chunk, pieces)| {
            for (&(x, _, product), y) in products.iter().zip(pieces) {
                self.multiply_chunk(a, x, product, chunk, y);
            }
        });
        for (&(_, y, product), words) in products.iter().zip(results) {
            self.vectors[y.id] = words;
            if let Product::Assign(dot) = product {
                self.dot(dot, y);
            }
        }
    }

    fn scale_as<V: Number>(&mut self, diagonal: Vector, weight: f32, x: Vector, y: Vector, fused: Option<Dot>) {
        let weight = V::Real::from_f64(weight.into());
        self.update(y, LIGHT_TASK, fused, |this, chunk, y: &mut [V]| {
            let factors = this.chunk::<V>(diagonal, chunk).iter().zip(this.chunk::<V>(x, chunk));
            widest!(y.iter_mut().zip(factors).for_each(|(y, (&diagonal, &x))| *y = diagonal * x * weight))
        });
    }

    fn combine_as<V: Number>(&mut self, y: Vector, keep: Register, terms: &[(Register, Vector)]) {
        self.update(y, LIGHT_TASK, None, |this, chunk, y: &mut [V]| {
            widest!({
                let value = |register: Register| V::from_complex(this.scalars.get(register));
                if keep == ZERO || terms.is_empty() {
                    let keep = (keep != ZERO).then(|| value(keep));
                    y.iter_mut().for_each(|y| *y = keep.map_or(V::zero(), |keep| keep * *y));
                }
                for (index, &(factor, x)) in terms.iter().enumerate() {
                    let factor = value(factor);
                    let pairs = y.iter_mut().zip(this.chunk::<V>(x, chunk));
                    if index == 0 && keep != ZERO {
                        let keep = value(keep);
                        pairs.for_each(|(y, &x)| *y = keep * *y + factor * x);
                    } else {
                        pairs.for_each(|(y, &x)| *y += factor * x);
                    }
                }
            })
        });
    }

    fn dots_as<V: Number>(&mut self, pairs: &[(Register, Vector)], y: Vector, pairing: Pairing) {
        let mut shares = vec![C64::ZERO; y.length.div_ceil(ROWS) * pairs.len()];
        shares.par_chunks_mut(pairs.len()).enumerate().with_min_len(LIGHT_TASK).spread().for_each(|(chunk, shares)| {
            for (share, &(_, x)) in shares.iter_mut().zip(pairs) {
                *share = widest!(dot::<V>(self.chunk(x, chunk), self.chunk(y, chunk), pairing));
            }
        });
        for (index, &(into, _)) in pairs.iter().enumerate() {
            self.scalars.set(into, shares.iter().skip(index).step_by(pairs.len()).sum());
        }
    }

    fn advance_as<V: Number>(&mut self, step: Advance) {
        let length = V::from_complex(self.scalars.get(step.length));
        let mut words = [step.x, step.r].map(|vector| std::mem::take(&mut self.vectors[vector.id]));
        let [x, r] =
            words.each_mut().map(|words| cast_slice_mut::<f64, V>(words)[..step.x.length].par_chunks_mut(ROWS));
        let advance = |(chunk, (x, r)): (usize, (&mut [V], &mut [V]))| {
            widest!({
                x.iter_mut()
                    .zip(self.chunk::<V>(step.direction, chunk))
                    .for_each(|(x, &direction)| *x += length * direction);
                r.iter_mut().zip(self.chunk::<V>(step.image, chunk)).for_each(|(r, &image)| *r -= length * image);
                dot::<V::Real>(cast_slice(r), cast_slice(r), Pairing::Hermitian)
            })
        };
        let shares: Vec<C64> = x.zip(r).enumerate().with_min_len(LIGHT_TASK).map(advance).collect_vec();
        self.scalars.set(step.norm, shares.iter().sum());
        [self.vectors[step.x.id], self.vectors[step.r.id]] = words;
    }
}

impl Backend for Cpu {
    fn vector(&mut self, length: usize, float: Float) -> Vector {
        self.vectors.push(zeros((length * self.field.width() * float.bytes()).div_ceil(8)));
        Vector { id: self.vectors.len() - 1, length, float }
    }

    fn operator(&mut self, matrix: &Matrix, scale: f64, float: Float) -> DeviceMatrix {
        self.operators.push(Stored::new(matrix, scale, float, &mut self.layouts));
        DeviceMatrix(self.operators.len() - 1)
    }

    fn replace_values(&mut self, stored: DeviceMatrix, matrix: &Matrix, scale: f64, float: Float) -> bool {
        self.operators[stored.0] = Stored::new(matrix, scale, float, &mut self.layouts);
        true
    }

    fn set_register(&mut self, register: Register, value: f64) {
        self.scalars.set(register, value.into());
    }

    fn read_register(&mut self, register: Register) -> Result<f64> {
        Ok(self.scalars.get(register).re)
    }

    fn write(&mut self, vector: Vector, values: &[f64]) {
        let words = &mut self.vectors[vector.id];
        if vector.float == Float::F32 {
            cast_reals::<f64, f32>(values, cast_slice_mut(words))
        } else {
            cast_reals(values, words)
        }
    }

    fn read(&mut self, vector: Vector) -> Result<Vec<f64>> {
        let words = &self.vectors[vector.id];
        let mut values = zeros(vector.length * self.field.width());
        if vector.float == Float::F32 {
            cast_reals::<f32, f64>(cast_slice(words), &mut values)
        } else {
            cast_reals(words, &mut values)
        }
        Ok(values)
    }

    fn multiply(&mut self, a: DeviceMatrix, x: Vector, y: Vector, product: Product) {
        typed!(self.multiply_as for y, a, x, y, product)
    }

    fn multiply_many(&mut self, a: DeviceMatrix, products: &[(Vector, Vector, Product)]) {
        typed!(self.multiply_many_as for products[0].1, a, products)
    }

    fn scale(&mut self, diagonal: Vector, weight: f32, x: Vector, y: Vector, dot: Option<Dot>) {
        typed!(self.scale_as for y, diagonal, weight, x, y, dot)
    }

    fn combine(&mut self, y: Vector, keep: Register, terms: &[(Register, Vector)]) {
        typed!(self.combine_as for y, y, keep, terms)
    }

    fn dots(&mut self, pairs: &[(Register, Vector)], y: Vector, pairing: Pairing) {
        typed!(self.dots_as for y, pairs, y, pairing)
    }

    fn advance(&mut self, step: Advance) {
        typed!(self.advance_as for step.x, step)
    }

    fn convert(&mut self, x: Vector, y: Vector) {
        let mut words = std::mem::take(&mut self.vectors[y.id]);
        match y.float {
            Float::F32 => cast_reals::<f64, f32>(&self.vectors[x.id], cast_slice_mut(&mut words)),
            Float::F64 => cast_reals::<f32, f64>(cast_slice(&self.vectors[x.id]), &mut words),
        }
        self.vectors[y.id] = words;
    }

    fn scalar(&mut self, instruction: ScalarInstruction) {
        self.scalars.run(instruction);
    }

    fn start(&mut self, target: f64) {
        self.scalars.start(target);
    }

    fn status(&mut self) -> Result<Status> {
        Ok(self.scalars.status())
    }

    fn bytes(&self) -> usize {
        let vectors: usize = self.vectors.iter().map(|words| 8 * words.len()).sum();
        vectors + self.layouts.bytes() + self.operators.iter().map(Stored::bytes).sum::<usize>()
    }
}
