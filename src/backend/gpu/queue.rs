//! The one place that allocates, dispatches and reads back, and so the one place that counts.

use super::device::Context;
use super::kernels::{Arguments, Kernel};
use crate::error::Result;
use crate::limits::show_bytes;
use rustc_hash::FxHashMap;
use serde::Serialize;
use std::sync::{Arc, mpsc};
use wgpu::BufferUsages as Usage;

/// A submit is cut at this much memory traffic or this many dispatches, far below what a 2 s watchdog allows.
const SUBMIT_BYTES: u64 = 4 << 30;
const SUBMIT_DISPATCHES: usize = 2048;
/// Staging memory is released after this much upload, since running out of it loses the device.
const STAGED_BYTES: usize = 64 << 20;

/// What a solve asked of the GPU.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct GpuUsage {
    /// The adapter's name.
    pub adapter: String,
    /// Kernel launches.
    pub dispatches: u64,
    /// Command buffers sent.
    pub submits: u64,
    /// Times that the host waited for data.
    pub readbacks: u64,
    /// Bytes from the device to the host.
    pub bytes_downloaded: u64,
    /// Bytes from the host to the device.
    pub bytes_uploaded: u64,
}

impl GpuUsage {
    pub(crate) fn add(&mut self, other: &Self) {
        self.dispatches += other.dispatches;
        self.submits += other.submits;
        self.readbacks += other.readbacks;
        self.bytes_downloaded += other.bytes_downloaded;
        self.bytes_uploaded += other.bytes_uploaded;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Buffer(usize);

#[derive(PartialEq, Eq, Hash)]
pub struct Launch {
    pub kernel: Kernel,
    pub arguments: Arguments,
    /// Binding numbers and their buffers: exactly those that the entry point uses.
    pub bindings: Vec<(u32, Buffer)>,
    pub groups: usize,
}

#[derive(Clone)]
struct Prepared {
    pipeline: wgpu::ComputePipeline,
    bind_group: wgpu::BindGroup,
    groups: u32,
    traffic: u64,
}

pub struct Queue {
    pub context: Arc<Context>,
    pub usage: GpuUsage,
    buffers: Vec<wgpu::Buffer>,
    prepared: FxHashMap<Launch, Prepared>,
    pending: Vec<Prepared>,
    pending_traffic: u64,
    staged: usize,
    landing: Option<wgpu::Buffer>,
}

impl Queue {
    pub fn new(context: Arc<Context>) -> Self {
        let usage = GpuUsage { adapter: context.info.name.clone(), ..Default::default() };
        Self {
            context,
            usage,
            buffers: Vec::new(),
            prepared: FxHashMap::default(),
            pending: Vec::new(),
            pending_traffic: 0,
            staged: 0,
            landing: None,
        }
    }

    pub fn bytes(&self) -> usize {
        self.buffers.iter().map(|buffer| buffer.size() as usize).sum()
    }

    fn create(&self, size: u64, usage: Usage) -> wgpu::Buffer {
        self.context.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size,
            usage,
            mapped_at_creation: false,
        })
    }

    /// A storage buffer of zeros.
    pub fn allocate(&mut self, bytes: usize) -> Buffer {
        let (size, limit) = ((bytes as u64).max(16), self.context.info.max_binding_bytes);
        if size > limit {
            self.context.fail(format!(
                "a buffer of {} is more than the {} that it can bind",
                show_bytes(size as f64),
                show_bytes(limit as f64)
            ));
        }
        self.buffers.push(self.create(size.min(limit), Usage::STORAGE | Usage::COPY_DST | Usage::COPY_SRC));
        Buffer(self.buffers.len() - 1)
    }

    pub fn store(&mut self, data: &[u8]) -> Buffer {
        let buffer = self.allocate(data.len());
        // No queued kernel can use a new buffer, so they need not be sent first.
        self.stage(buffer, data);
        buffer
    }

    pub fn write(&mut self, buffer: Buffer, data: &[u8]) {
        if !self.pending.is_empty() {
            self.submit(|_| ());
        }
        self.stage(buffer, data);
    }

    fn stage(&mut self, buffer: Buffer, data: &[u8]) {
        if self.context.check().is_ok() {
            self.context.queue.write_buffer(&self.buffers[buffer.0], 0, data);
            self.usage.bytes_uploaded += data.len() as u64;
            self.staged += data.len();
        }
        if self.staged > STAGED_BYTES {
            self.submit(|_| ());
            self.wait();
        }
    }

    pub fn dispatch(&mut self, launch: Launch) {
        if launch.groups > 65_535 {
            self.context.fail("the system has more rows than one dispatch covers".into());
        }
        if self.context.check().is_err() {
            return;
        }
        let prepared = match self.prepared.get(&launch) {
            Some(prepared) => prepared.clone(),
            None => {
                let prepared = self.prepare(&launch);
                self.prepared.entry(launch).or_insert(prepared).clone()
            }
        };
        self.usage.dispatches += 1;
        self.pending_traffic += prepared.traffic;
        self.pending.push(prepared);
        if self.pending_traffic > SUBMIT_BYTES || self.pending.len() >= SUBMIT_DISPATCHES {
            self.submit(|_| ());
        }
    }

    fn prepare(&self, launch: &Launch) -> Prepared {
        let pipeline = self.context.pipeline(launch.kernel);
        let arguments = self.create(size_of::<Arguments>() as u64, Usage::UNIFORM | Usage::COPY_DST);
        self.context.queue.write_buffer(&arguments, 0, bytemuck::bytes_of(&launch.arguments));
        let storage = launch.bindings.iter().map(|&(binding, buffer)| (binding, &self.buffers[buffer.0]));
        let entry =
            |(binding, buffer)| wgpu::BindGroupEntry { binding, resource: wgpu::Buffer::as_entire_binding(buffer) };
        let entries: Vec<wgpu::BindGroupEntry> =
            [(0, &arguments)].into_iter().chain(storage.clone()).map(entry).collect();
        let layout = pipeline.get_bind_group_layout(0);
        let bind_group = self.context.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &layout,
            entries: &entries,
        });
        Prepared {
            pipeline,
            bind_group,
            groups: launch.groups as u32,
            traffic: storage.map(|(_, buffer)| buffer.size()).sum(),
        }
    }

    /// Sends the queued kernels in one pass, and after them whatever `then` encodes.
    fn submit(&mut self, then: impl FnOnce(&mut wgpu::CommandEncoder)) {
        let pending = std::mem::take(&mut self.pending);
        (self.pending_traffic, self.staged) = (0, 0);
        if self.context.check().is_err() {
            return;
        }
        let mut encoder = self.context.device.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_compute_pass(&Default::default());
        for launch in &pending {
            pass.set_pipeline(&launch.pipeline);
            pass.set_bind_group(0, &launch.bind_group, &[]);
            pass.dispatch_workgroups(launch.groups, 1, 1);
        }
        drop(pass);
        then(&mut encoder);
        self.context.queue.submit([encoder.finish()]);
        self.usage.submits += 1;
    }

    fn wait(&self) {
        if self.context.check().is_ok()
            && let Err(error) = self.context.device.poll(wgpu::PollType::wait_indefinitely())
        {
            self.context.fail(error.to_string());
        }
    }

    /// Waits for everything queued, then hands the first `bytes` of a buffer to `decode`.
    pub fn read<T>(&mut self, buffer: Buffer, bytes: usize, decode: impl FnOnce(&[u8]) -> T) -> Result<T> {
        self.context.check()?;
        let size = bytes as u64;
        let reusable = self.landing.take().filter(|landing| landing.size() >= size);
        let landing = reusable.unwrap_or_else(|| self.create(size, Usage::MAP_READ | Usage::COPY_DST));
        let source = self.buffers[buffer.0].clone();
        self.submit(|encoder| encoder.copy_buffer_to_buffer(&source, 0, &landing, 0, size));
        self.context.check()?;
        let (sender, receiver) = mpsc::channel();
        landing.map_async(wgpu::MapMode::Read, ..size, move |mapped| drop(sender.send(mapped)));
        self.wait();
        self.context.check()?;
        // Another thread's poll may be the one that delivers the answer, a moment later.
        let mapped = receiver.recv_timeout(std::time::Duration::from_secs(60));
        let view = mapped.ok().and_then(|mapped| mapped.ok()).and_then(|()| landing.get_mapped_range(..size).ok());
        let Some(value) = view.map(|view| decode(&view)) else {
            self.context.fail("the device was lost before its results could be read".into());
            return Err(self.context.check().expect_err("the failure was just recorded"));
        };
        landing.unmap();
        self.landing = Some(landing);
        self.usage.readbacks += 1;
        self.usage.bytes_downloaded += size;
        Ok(value)
    }
}
