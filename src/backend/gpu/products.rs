//! Launches of the sparse product.

use super::kernels::{Arguments, COLUMNS, EntryPoint, GROUP, MOST_GROUPS};
use super::{Deferred, Gpu};
use crate::backend::{Backend, DeviceMatrix, Dot, Float, Product, Vector};

/// How the shader ends a product: its mode and weight, and the vectors `b` and `diagonal`.
fn ending(product: Product) -> (u32, f32, [Option<Vector>; 2]) {
    match product {
        Product::Assign(_) => (0, 0.0, [None, None]),
        Product::Add => (1, 0.0, [None, None]),
        Product::Residual { b } => (2, 0.0, [Some(b), None]),
        Product::Smooth { b, diagonal, weight } => (3, weight, [Some(b), Some(diagonal)]),
    }
}

impl Gpu {
    /// Holds the product back, so that a dot product with its result can join it.
    pub(super) fn defer_product(&mut self, a: DeviceMatrix, x: Vector, y: Vector, product: Product) {
        self.launch_deferred();
        self.deferred = Some(Deferred::Product { a, x, y, product });
        if let Product::Assign(dot) = product {
            self.dot(dot, y);
        }
    }

    /// Launches the deferred product with this dot product of `result`, if they can share a kernel.
    pub(super) fn join_product(&mut self, dot: Dot, result: Vector) -> bool {
        let Some(Deferred::Product { a, x, y, product }) = self.deferred else { return false };
        let groups = self.matrices.get(a).groups();
        let [b, _] = ending(product).2;
        let joins = y == result && dot.with != y && b.is_none_or(|b| b == dot.with) && groups <= self.stride;
        if joins {
            self.deferred = None;
            let sums = self.reserve_sums(&[dot.into], groups, dot.pairing);
            self.launch_product(a, x, y, product, Some((dot.with, sums)));
        }
        joins
    }

    pub(super) fn launch_product(
        &mut self,
        a: DeviceMatrix,
        x: Vector,
        y: Vector,
        product: Product,
        dot: Option<(Vector, Arguments)>,
    ) {
        let (mode, weight, [b, diagonal]) = ending(product);
        let (b, sums) = dot.map_or((b, Arguments::default()), |(with, sums)| (Some(with), sums));
        let arguments = Arguments { mode, weight_bits: weight.to_bits(), ..sums };
        self.launch_chunks(EntryPoint::Multiply, a, y.float, arguments, &[Some(y), Some(x), b, diagonal]);
    }

    fn launch_chunks(
        &mut self,
        entry_point: EntryPoint,
        a: DeviceMatrix,
        float: Float,
        Arguments { mode, weight_bits, conjugated, mut partial, .. }: Arguments,
        vectors: &[Option<Vector>],
    ) {
        let matrix = self.matrices.get(a);
        for chunk in &matrix.chunks {
            let arguments = Arguments { mode, weight_bits, conjugated, partial, ..chunk.arguments };
            let mut launch = self.launch_of(entry_point, float, arguments, vectors);
            launch.kernel.entries = matrix.field;
            launch.buffers.extend([chunk.indices.clone(), chunk.entries.clone()]);
            self.queue.dispatch(launch, &[]);
            if partial != 0 {
                partial += arguments.count.div_ceil(GROUP as u32);
            }
        }
    }

    /// Whether `COLUMNS` such vectors fit in one binding and one dispatch.
    pub(super) fn can_interleave(&self, vector: Vector) -> bool {
        (COLUMNS * self.bytes_of(vector)) as u64 <= self.queue.context.info.max_binding_bytes
            && vector.length <= MOST_GROUPS * GROUP
    }

    /// Room for `COLUMNS` vectors like this one. Inputs and outputs each have their own.
    fn interleaved(&mut self, like: Vector, is_output: bool) -> Vector {
        let key = (like.length, like.float, is_output);
        if let Some(&known) = self.interleaved.get(&key) {
            return known;
        }
        let new = self.vector(COLUMNS * like.length, like.float);
        *self.interleaved.entry(key).or_insert(new)
    }

    /// Up to `COLUMNS` products in one pass over the matrix.
    pub(super) fn multiply_columns(&mut self, a: DeviceMatrix, products: &[(Vector, Vector, Product)]) {
        let (x, y, _) = products[0];
        let inputs = self.interleaved(x, false);
        let outputs = self.interleaved(y, true);
        let column = |index: usize| Some(products.get(index).map_or(x, |product| product.0));
        let vectors = [Some(inputs), column(0), column(1), column(2), column(3)];
        self.launch(EntryPoint::Interleave, Arguments::default(), &vectors);
        self.launch_chunks(
            EntryPoint::MultiplyColumns,
            a,
            y.float,
            Arguments::default(),
            &[Some(outputs), Some(inputs)],
        );
        for (column, &(x, y, product)) in products.iter().enumerate() {
            let (mode, weight, [mut b, diagonal]) = ending(product);
            let mut sums = Arguments::default();
            if let Product::Assign(Some(dot)) = product {
                b = Some(dot.with);
                sums = self.reserve_sums(&[dot.into], y.length.div_ceil(GROUP), dot.pairing);
            }
            let arguments = Arguments { mode, weight_bits: weight.to_bits(), first: column as u32, ..sums };
            self.launch(EntryPoint::FinishColumn, arguments, &[Some(y), Some(x), b, diagonal, Some(outputs)]);
        }
    }
}
