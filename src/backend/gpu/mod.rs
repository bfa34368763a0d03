//! The WGSL back end. Only this folder names wgpu.

pub mod device;
mod kernels;
mod layout;
mod matrices;
mod products;
mod queue;
mod registers;
pub mod warmup;

pub use super::usage::GpuUsage;

use super::scalars::{IterationState, ONE, Register, ScalarInstruction, Status};
use super::{Advance, Backend, DeviceMatrix, Dot, Float, Pairing, Product, Vector};
use crate::error::{Error, Result};
use crate::sparse::{Matrix, NumberKind};
use device::Context;
use kernels::{Arguments, COLUMNS, EntryPoint, GROUP, HISTORY, Progress, SPAN, SUMS};
use matrices::Matrices;
use queue::{Buffer, Launch, Queue};
use registers::Program;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// A vector that two back ends on one device both use.
pub struct SharedVector {
    context: Arc<Context>,
    buffer: Buffer,
    vector: Vector,
}

/// An operation that is not yet queued, because the next one may share its kernel.
#[derive(Clone, Copy)]
enum Deferred {
    Product { a: DeviceMatrix, x: Vector, y: Vector, product: Product },
    Advance(Advance, Arguments),
}

pub struct Gpu {
    queue: Queue,
    field: NumberKind,
    /// The width of the registers, and so of every vector that meets one.
    float: Float,
    vectors: Vec<Buffer>,
    /// Stands in for a vector that a launch could write and does not.
    unused: Vector,
    interleaved: FxHashMap<(usize, Float, bool), Vector>,
    matrices: Matrices,
    /// Where the partial sums begin, and the room for those of one dot product.
    first_partial: usize,
    stride: usize,
    program: Program,
    deferred: Option<Deferred>,
    iterations_seen: u32,
}

impl Gpu {
    /// `longest` bounds the vectors of dot products.
    pub fn new(
        context: Arc<Context>,
        field: NumberKind,
        float: Float,
        registers: usize,
        longest: usize,
    ) -> Result<Self> {
        if float == Float::F64 && !context.info.f64 {
            let error = Error::gpu(format!("{} has no f64 kernels", context.info.name));
            return Err(error.with_remedy("set `solver.precision` to `mixed`, which reaches the same tolerance"));
        }
        // A product whose long rows have several lanes takes more workgroups than its rows would fill.
        let stride = 4 * longest.div_ceil(GROUP);
        let number_bytes = field.width() * float.bytes();
        let mut queue = Queue::new(context, (registers + SUMS * stride) * number_bytes);
        let mut gpu = Self {
            matrices: Matrices::new(&queue, number_bytes),
            vectors: vec![queue.allocate(number_bytes)],
            unused: Vector { id: 0, length: 1, float },
            queue,
            field,
            float,
            interleaved: FxHashMap::default(),
            first_partial: registers,
            stride,
            program: Program::default(),
            deferred: None,
            iterations_seen: 0,
        };
        gpu.load(ONE, 1.0);
        Ok(gpu)
    }

    /// `y = x` by the plainest kernel.
    pub fn stream(&mut self, x: Vector, y: Vector) {
        self.launch(EntryPoint::Stream, Arguments::default(), &[Some(y), Some(x)]);
    }

    fn bytes_of(&self, vector: Vector) -> usize {
        vector.length * self.field.width() * vector.float.bytes()
    }

    /// `None` is a vector that the launch does not read.
    fn launch_of(&self, entry: EntryPoint, float: Float, arguments: Arguments, vectors: &[Option<Vector>]) -> Launch {
        let buffer = |vector: &Option<Vector>| vector.map_or(&self.queue.script, |vector| &self.vectors[vector.id]);
        Launch {
            kernel: entry.on(float, self.field),
            arguments,
            buffers: vectors.iter().map(buffer).cloned().collect(),
        }
    }

    /// Queues a kernel over the entries of the first vector.
    fn launch(&mut self, entry: EntryPoint, arguments: Arguments, vectors: &[Option<Vector>]) {
        self.launch_deferred();
        let first = vectors[0].expect("every kernel has a vector to work on");
        let launch = self.launch_of(entry, first.float, Arguments { count: first.length as u32, ..arguments }, vectors);
        self.queue.dispatch(launch, &[]);
    }

    /// A kernel on `y` and up to four more vectors.
    fn launch_on_terms(&mut self, entry: EntryPoint, arguments: Arguments, y: Vector, terms: &[(Register, Vector)]) {
        let factors = std::array::from_fn(|index| terms.get(index).map_or(0, |term| term.0.0));
        let term = |index: usize| terms.get(index).map(|term| term.1);
        let arguments = Arguments { terms: terms.len() as u32, factors, ..arguments };
        self.launch(entry, arguments, &[Some(y), term(0), term(1), term(2), term(3)]);
    }

    fn launch_deferred(&mut self) {
        match self.deferred.take() {
            Some(Deferred::Product { a, x, y, product }) => self.launch_product(a, x, y, product, None),
            Some(Deferred::Advance(Advance { x, r, direction, image, .. }, arguments)) => {
                let vectors = [Some(x), Some(r), Some(self.unused), Some(direction), Some(image), None];
                self.launch(EntryPoint::Advance, arguments, &vectors);
            }
            None => {}
        }
    }

    /// Launches the deferred advance with this scaling of its residual, if they can share a kernel.
    fn join_advance(&mut self, diagonal: Vector, weight: f32, x: Vector, z: Vector, dot: Option<Dot>) -> bool {
        let Some(Deferred::Advance(step, mut arguments)) = self.deferred else { return false };
        let joins = x == step.r
            && ![step.x, step.direction].contains(&z)
            && ![step.x, step.r].contains(&diagonal)
            && dot.is_none_or(|dot| dot.with == x && self.has_room_for_sums(1));
        if joins {
            self.deferred = None;
            if let Some(dot) = dot {
                let sums = self.reserve_sums(&[dot.into], z.length.div_ceil(SPAN), dot.pairing);
                arguments.second_partial = sums.partial;
                arguments.conjugated = sums.conjugated;
            }
            // One buffer cannot be bound both to be read and to be written.
            let image = Some(step.image).filter(|&image| image != z);
            arguments.mode = if image.is_some() { 1 } else { 2 };
            arguments.weight_bits = weight.to_bits();
            let vectors = [Some(step.x), Some(x), Some(z), Some(step.direction), image, Some(diagonal)];
            self.launch(EntryPoint::Advance, arguments, &vectors);
        }
        joins
    }
}

impl Backend for Gpu {
    fn vector(&mut self, length: usize, float: Float) -> Vector {
        let vector = Vector { id: self.vectors.len(), length, float };
        self.vectors.push(self.queue.allocate(self.bytes_of(vector)));
        vector
    }

    fn operator(&mut self, matrix: &Matrix, scale: f64, float: Float) -> DeviceMatrix {
        self.matrices.add(&mut self.queue, matrix, scale, float)
    }

    fn replace_values(&mut self, stored: DeviceMatrix, matrix: &Matrix, scale: f64, float: Float) -> bool {
        self.launch_deferred();
        self.matrices.replace(&mut self.queue, stored, matrix, scale, float);
        true
    }

    fn write(&mut self, vector: Vector, values: &[f64]) {
        self.launch_deferred();
        self.queue.write(&self.vectors[vector.id], 0, &layout::encode(values, 1.0, vector.float));
    }

    fn read(&mut self, vector: Vector) -> Result<Vec<f64>> {
        self.launch_deferred();
        self.queue.read(&self.vectors[vector.id], 0, self.bytes_of(vector), |bytes| layout::decode(bytes, vector.float))
    }

    fn share(&mut self, vector: Vector) -> Option<SharedVector> {
        Some(SharedVector { context: self.queue.context.clone(), buffer: self.vectors[vector.id].clone(), vector })
    }

    fn adopt(&mut self, shared: &SharedVector) -> Option<Vector> {
        Arc::ptr_eq(&shared.context, &self.queue.context).then(|| {
            let known = self.vectors.iter().position(|buffer| *buffer == shared.buffer);
            if known.is_none() {
                self.vectors.push(shared.buffer.clone());
            }
            Vector { id: known.unwrap_or(self.vectors.len() - 1), ..shared.vector }
        })
    }

    fn flush(&mut self) {
        self.launch_deferred();
        self.queue.flush();
    }

    fn multiply(&mut self, a: DeviceMatrix, x: Vector, y: Vector, product: Product) {
        self.defer_product(a, x, y, product);
    }

    fn multiply_many(&mut self, a: DeviceMatrix, products: &[(Vector, Vector, Product)]) {
        for products in products.chunks(COLUMNS) {
            let (x, y, _) = products[0];
            if products.len() > 1 && self.can_interleave(x) && self.can_interleave(y) {
                self.multiply_columns(a, products);
            } else {
                products.iter().for_each(|&(x, y, product)| self.multiply(a, x, y, product));
            }
        }
    }

    fn scale(&mut self, diagonal: Vector, weight: f32, x: Vector, y: Vector, dot: Option<Dot>) {
        if !self.join_advance(diagonal, weight, x, y, dot) {
            let sums = dot.map(|dot| self.reserve_sums(&[dot.into], y.length.div_ceil(SPAN), dot.pairing));
            let arguments = Arguments { weight_bits: weight.to_bits(), ..sums.unwrap_or_default() };
            self.launch(EntryPoint::Scale, arguments, &[y, diagonal, x, dot.map_or(x, |dot| dot.with)].map(Some));
        }
    }

    fn combine(&mut self, y: Vector, keep: Register, terms: &[(Register, Vector)]) {
        self.run_scalars();
        let (now, later) = terms.split_at(terms.len().min(4));
        self.launch_on_terms(EntryPoint::Combine, Arguments { keep: keep.0, ..Default::default() }, y, now);
        if !later.is_empty() {
            self.combine(y, ONE, later);
        }
    }

    fn dots(&mut self, pairs: &[(Register, Vector)], y: Vector, pairing: Pairing) {
        if let &[(into, with)] = pairs
            && self.join_product(Dot { with, pairing, into }, y)
        {
            return;
        }
        for pairs in pairs.chunks(4) {
            let registers: Vec<Register> = pairs.iter().map(|pair| pair.0).collect();
            let sums = self.reserve_sums(&registers, y.length.div_ceil(SPAN), pairing);
            self.launch_on_terms(EntryPoint::Dots, sums, y, pairs);
        }
    }

    fn advance(&mut self, step: Advance) {
        let Arguments { factors, first, terms, .. } = self.step_length(step.length);
        let sums = self.reserve_sums(&[step.norm], step.r.length.div_ceil(SPAN), Pairing::Hermitian);
        self.deferred = Some(Deferred::Advance(step, Arguments { factors, first, terms, ..sums }));
    }

    fn convert(&mut self, x: Vector, y: Vector) {
        self.launch_deferred();
        let narrows = y.float == Float::F32;
        let count = (y.length * self.field.width()) as u32;
        let arguments = Arguments { count, mode: narrows.into(), ..Default::default() };
        let wide_and_narrow = if narrows { [x, y] } else { [y, x] };
        let mut launch = self.launch_of(EntryPoint::Convert, Float::F64, arguments, &wide_and_narrow.map(Some));
        launch.kernel.field = NumberKind::Real;
        self.queue.dispatch(launch, &[]);
    }

    fn scalar(&mut self, ScalarInstruction { operation, into, a, b }: ScalarInstruction) {
        self.push_instruction([operation as u32, into.0, a.0, b.0]);
    }

    fn set_register(&mut self, register: Register, value: f64) {
        self.load(register, value);
    }

    fn read_register(&mut self, register: Register) -> Result<f64> {
        Ok(self.read_registers(register, 1)?[0])
    }

    fn read_registers(&mut self, first: Register, count: usize) -> Result<Vec<f64>> {
        self.run_scalars();
        let registers = self.queue.registers.clone();
        let float = self.float;
        let width = self.field.width();
        let size = width * float.bytes();
        let real_parts = |bytes: &[u8]| layout::decode(bytes, float).into_iter().step_by(width).collect();
        self.queue.read(&registers, first.0 as usize * size, count * size, real_parts)
    }

    fn start(&mut self, target: f64) {
        self.run_scalars();
        self.iterations_seen = 0;
        self.queue.write_progress(&Progress { goal: target as f32, ..Default::default() });
    }

    fn status(&mut self) -> Result<Status> {
        self.run_scalars();
        let progress = self.queue.read_progress()?;
        let fresh = std::mem::replace(&mut self.iterations_seen, progress.iterations)..progress.iterations;
        let state = match progress.state {
            0 => IterationState::Running,
            1 => IterationState::Converged,
            _ => IterationState::BrokeDown,
        };
        let norms = fresh.take(HISTORY).map(|iteration| progress.norms[iteration as usize % HISTORY].into()).collect();
        Ok(Status { state, norms })
    }

    fn bytes(&self) -> usize {
        self.queue.bytes
    }

    fn lookahead(&self) -> usize {
        HISTORY
    }

    fn gpu_usage(&self) -> Option<GpuUsage> {
        Some(self.queue.usage.clone())
    }
}

#[cfg(test)]
pub mod testing {
    use super::*;

    /// A device with no features and WebGPU's default limits, or a smaller binding. With no adapter, the test fails.
    pub fn baseline(binding_bytes: Option<u64>) -> Arc<Context> {
        let mut limits = wgpu::Limits::default();
        limits.max_storage_buffer_binding_size = binding_bytes.unwrap_or(limits.max_storage_buffer_binding_size);
        Context::open_with(device::chosen_adapter().unwrap(), false, limits).unwrap()
    }

    pub fn lose(context: &Context) {
        context.device.destroy();
    }

    /// Throws away what is queued, as a failed command buffer does.
    pub fn drop_queued_work(gpu: &mut Gpu) {
        gpu.queue.discard();
    }
}
