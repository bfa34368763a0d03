//! What is told of a GPU and asked of it, in a build with the feature `gpu` or without.

use crate::sparse::NumberKind;
use serde::Serialize;

pub const NO_HARDWARE: &str = "no hardware GPU was found";

/// What `wgfem devices` shows of an adapter.
#[derive(Clone, Debug, Serialize)]
pub struct AdapterInfo {
    pub name: String,
    pub api: String,
    pub kind: &'static str,
    pub driver: String,
    pub hardware: bool,
    pub f64: bool,
    pub max_binding_bytes: u64,
}

/// What a job is likely to ask of the GPU.
#[derive(Clone, Copy)]
pub struct Needs {
    pub field: NumberKind,
    pub time_steps: bool,
    /// The CPU may do the job, so the device is opened only if it is hardware and prepared only if it is fast.
    pub is_optional: bool,
}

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
    /// Buffers made for vectors and matrices.
    pub buffers: u64,
    /// Time spent waiting for kernels to compile.
    #[serde(skip)]
    pub(crate) compile_seconds: f64,
}

impl GpuUsage {
    pub(crate) fn add(&mut self, other: &Self) {
        self.adapter.clone_from(&other.adapter);
        self.dispatches += other.dispatches;
        self.submits += other.submits;
        self.readbacks += other.readbacks;
        self.bytes_downloaded += other.bytes_downloaded;
        self.bytes_uploaded += other.bytes_uploaded;
        self.buffers += other.buffers;
        self.compile_seconds += other.compile_seconds;
    }
}
