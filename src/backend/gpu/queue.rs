//! The one place that allocates, dispatches and reads back, and so the one place that counts.

use super::device::Context;
use super::kernels::{Arguments, Kernel, MOST_GROUPS, Progress, Receipt};
use crate::backend::usage::GpuUsage;
use crate::error::Result;
use crate::limits::show_bytes;
use rustc_hash::FxHashMap;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
use wgpu::BufferUsages as Usage;

pub use wgpu::Buffer;

/// A submit is cut at this much memory traffic or this many dispatches, far below what a 2 s watchdog allows.
const SUBMIT_BYTES: u64 = 4 << 30;
const SUBMIT_DISPATCHES: usize = 2048;
/// Staging memory is released after this much upload, since running out of it loses the device.
const STAGED_BYTES: usize = 64 << 20;
/// Room for the arguments and scalar programs of one submit.
const SCRIPT_BYTES: u64 = 256 << 10;
/// WebGPU's alignment of uniform bindings.
const SCRIPT_ALIGNMENT: usize = 256;
const RECEIPT_BYTES: usize = size_of::<Receipt>();

pub struct Launch {
    pub kernel: Kernel,
    pub arguments: Arguments,
    /// One for each of the entry point's bindings, beyond the control block and the registers.
    pub buffers: Vec<Buffer>,
}

#[derive(Clone)]
struct Bound {
    pipeline: wgpu::ComputePipeline,
    bind_group: wgpu::BindGroup,
}

struct Dispatch {
    bound: Bound,
    arguments_at: u32,
    groups: u32,
}

/// What the next submit holds.
#[derive(Default)]
struct Batch {
    dispatches: Vec<Dispatch>,
    script: Vec<u8>,
    /// Where each piece of the script begins. Iterations repeat the same few.
    places: FxHashMap<Vec<u8>, usize>,
    traffic: u64,
    staged_bytes: usize,
}

impl Batch {
    fn place(&mut self, piece: &[u8]) -> usize {
        if let Some(&place) = self.places.get(piece) {
            return place;
        }
        let place = self.script.len().next_multiple_of(SCRIPT_ALIGNMENT);
        self.script.resize(place, 0);
        self.script.extend_from_slice(piece);
        self.places.insert(piece.to_vec(), place);
        place
    }
}

pub struct Queue {
    pub context: Arc<Context>,
    pub usage: GpuUsage,
    /// Memory held.
    pub bytes: usize,
    /// With the partial sums after them.
    pub registers: Buffer,
    /// No kernel writes it, so it also stands in for a vector that a launch does not read.
    pub script: Buffer,
    control: Buffer,
    bound: FxHashMap<(Kernel, Vec<Buffer>), Bound>,
    batch: Batch,
    readback_buffer: Option<Buffer>,
}

const STORAGE: Usage = Usage::STORAGE.union(Usage::COPY_DST).union(Usage::COPY_SRC);

impl Queue {
    pub fn new(context: Arc<Context>, register_bytes: usize) -> Self {
        let script_bytes = SCRIPT_BYTES.min(context.info.max_binding_bytes);
        Self {
            usage: GpuUsage { adapter: context.info.name.clone(), ..Default::default() },
            bytes: register_bytes + script_bytes as usize,
            registers: storage(&context, register_bytes),
            script: create(&context, script_bytes, Usage::UNIFORM | STORAGE),
            control: storage(&context, RECEIPT_BYTES + size_of::<Progress>()),
            context,
            bound: FxHashMap::default(),
            batch: Batch::default(),
            readback_buffer: None,
        }
    }

    /// A storage buffer of zeros.
    pub fn allocate(&mut self, bytes: usize) -> Buffer {
        let buffer = storage(&self.context, bytes);
        self.bytes += buffer.size() as usize;
        self.usage.buffers += 1;
        buffer
    }

    /// Lets a buffer go, once the kernels that are queued have run.
    pub fn release(&mut self, buffer: &Buffer) {
        self.bound.retain(|(_, buffers), _| !buffers.contains(buffer));
        self.bytes -= buffer.size() as usize;
    }

    pub fn store(&mut self, data: &[u8]) -> Buffer {
        let buffer = self.allocate(data.len());
        // No queued kernel can use a new buffer, so they need not be sent first.
        self.stage(&buffer, 0, data);
        buffer
    }

    pub fn write(&mut self, buffer: &Buffer, offset: usize, data: &[u8]) {
        self.flush();
        self.stage(buffer, offset, data);
    }

    pub fn write_progress(&mut self, progress: &Progress) {
        self.write(&self.control.clone(), RECEIPT_BYTES, bytemuck::bytes_of(progress));
    }

    fn stage(&mut self, buffer: &Buffer, offset: usize, data: &[u8]) {
        self.context.guarded(|| self.context.queue.write_buffer(buffer, offset as u64, data));
        self.usage.bytes_uploaded += data.len() as u64;
        self.batch.staged_bytes += data.len();
        if self.batch.staged_bytes > STAGED_BYTES {
            self.submit(|_| ());
            self.context.wait();
        }
    }

    /// Queues a kernel. If it has a program, `arguments.first` becomes that program's place in the script.
    pub fn dispatch(&mut self, Launch { kernel, mut arguments, buffers }: Launch, program: &[u32]) {
        let groups = (arguments.count as usize).div_ceil(kernel.entry_point.share()).max(1);
        if groups > MOST_GROUPS {
            self.context.fail("the system has more rows than one dispatch covers".into());
        }
        let traffic: u64 = buffers.iter().map(Buffer::size).sum();
        let Some(bound) = self.bind((kernel, buffers)) else { return };
        if self.batch.script.len() + size_of_val(program) + 3 * SCRIPT_ALIGNMENT > self.script.size() as usize {
            self.flush();
        }
        if !program.is_empty() {
            arguments.first = (self.batch.place(bytemuck::cast_slice(program)) / size_of::<u32>()) as u32;
        }
        let arguments_at = self.batch.place(bytemuck::bytes_of(&arguments)) as u32;
        self.batch.dispatches.push(Dispatch { bound, arguments_at, groups: groups as u32 });
        self.batch.traffic += traffic;
        self.usage.dispatches += 1;
        if self.batch.traffic > SUBMIT_BYTES || self.batch.dispatches.len() >= SUBMIT_DISPATCHES {
            self.flush();
        }
    }

    /// `None` once the device has failed.
    fn bind(&mut self, key: (Kernel, Vec<Buffer>)) -> Option<Bound> {
        self.context.check().ok()?;
        if let Some(bound) = self.bound.get(&key) {
            return Some(bound.clone());
        }
        let started = Instant::now();
        let compiled = self.context.guarded(|| self.context.compiled(key.0))?;
        self.usage.compile_seconds += started.elapsed().as_secs_f64();
        let size = wgpu::BufferSize::new(size_of::<Arguments>() as u64);
        let arguments = wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer: &self.script, offset: 0, size });
        let mut entries = vec![wgpu::BindGroupEntry { binding: 0, resource: arguments }];
        let buffers = [&self.control, &self.registers].into_iter().chain(&key.1);
        for (binding, buffer) in key.0.entry_point.bindings().zip(buffers) {
            entries.push(wgpu::BindGroupEntry { binding, resource: buffer.as_entire_binding() });
        }
        let descriptor = wgpu::BindGroupDescriptor { label: None, layout: &compiled.layout, entries: &entries };
        let bound =
            Bound { pipeline: compiled.pipeline, bind_group: self.context.device.create_bind_group(&descriptor) };
        Some(self.bound.entry(key).or_insert(bound).clone())
    }

    /// Sends the queued kernels, without waiting for them.
    pub fn flush(&mut self) {
        if !self.batch.dispatches.is_empty() {
            self.submit(|_| ());
        }
    }

    #[cfg(test)]
    pub fn discard(&mut self) {
        self.batch = Batch::default();
    }

    /// Sends the queued kernels in one pass, and after them whatever `then` encodes.
    fn submit(&mut self, then: impl FnOnce(&mut wgpu::CommandEncoder)) {
        let Batch { dispatches, script, .. } = std::mem::take(&mut self.batch);
        self.context.guarded(|| {
            self.context.queue.write_buffer(&self.script, 0, &script);
            let mut encoder = self.context.device.create_command_encoder(&Default::default());
            let mut pass = encoder.begin_compute_pass(&Default::default());
            for dispatch in &dispatches {
                pass.set_pipeline(&dispatch.bound.pipeline);
                pass.set_bind_group(0, &dispatch.bound.bind_group, &[dispatch.arguments_at]);
                pass.dispatch_workgroups(dispatch.groups, 1, 1);
            }
            drop(pass);
            then(&mut encoder);
            self.context.queue.submit([encoder.finish()]);
        });
        self.usage.bytes_uploaded += script.len() as u64;
        self.usage.submits += 1;
    }

    pub fn read_progress(&mut self) -> Result<Progress> {
        self.read(&self.control.clone(), RECEIPT_BYTES, size_of::<Progress>(), bytemuck::pod_read_unaligned)
    }

    /// Waits for everything queued, then hands some bytes of a buffer to `decode`.
    pub fn read<T>(
        &mut self,
        from: &Buffer,
        offset: usize,
        bytes: usize,
        decode: impl FnOnce(&[u8]) -> T,
    ) -> Result<T> {
        self.context.check()?;
        let size = (RECEIPT_BYTES + bytes) as u64;
        let control = self.control.clone();
        let reusable = self.readback_buffer.take().filter(|readback_buffer| readback_buffer.size() >= size);
        let readback_buffer =
            reusable.unwrap_or_else(|| create(&self.context, size, Usage::MAP_READ | Usage::COPY_DST));
        // Kernels count themselves, which shows a submit that never ran. The ticket shows a copy that never did.
        self.usage.readbacks += 1;
        let expected = Receipt { launches: self.usage.dispatches as u32, ticket: self.usage.readbacks as u32 };
        self.stage(&control, std::mem::offset_of!(Receipt, ticket), &expected.ticket.to_le_bytes());
        self.submit(|encoder| {
            encoder.copy_buffer_to_buffer(from, offset as u64, &readback_buffer, RECEIPT_BYTES as u64, bytes as u64);
            encoder.copy_buffer_to_buffer(&control, 0, &readback_buffer, 0, RECEIPT_BYTES as u64);
        });
        let (sender, receiver) = mpsc::channel();
        self.context.guarded(|| {
            readback_buffer.map_async(wgpu::MapMode::Read, ..size, move |mapped| drop(sender.send(mapped)))
        });
        self.context.wait();
        self.context.check()?;
        // Another thread's poll may be the one that delivers the answer, a moment later.
        let mapped = receiver.recv_timeout(Duration::from_secs(60)).ok().and_then(|mapped| mapped.ok());
        let Some(view) = mapped.and_then(|()| readback_buffer.get_mapped_range(..size).ok()) else {
            return Err(self.context.fail("the device was lost before its results could be read".into()));
        };
        let (receipt, data) = view.split_at(RECEIPT_BYTES);
        if bytemuck::pod_read_unaligned::<Receipt>(receipt) != expected {
            return Err(self.context.fail("its driver reported work as done that never ran, as after a reset".into()));
        }
        let value = decode(data);
        drop(view);
        readback_buffer.unmap();
        self.readback_buffer = Some(readback_buffer);
        self.usage.bytes_downloaded += size;
        Ok(value)
    }
}

fn create(context: &Context, size: u64, usage: Usage) -> Buffer {
    context.device.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false })
}

fn storage(context: &Context, bytes: usize) -> Buffer {
    /// The largest number: a binding holds at least one.
    const LEAST_BYTES: u64 = 16;
    let size = (bytes as u64).max(LEAST_BYTES);
    let limit = context.info.max_binding_bytes;
    if size > limit {
        let [size, limit] = [size, limit].map(|bytes| show_bytes(bytes as f64));
        context.fail(format!("a buffer of {size} is more than the {limit} that it can bind"));
    }
    create(context, size.min(limit), STORAGE)
}
