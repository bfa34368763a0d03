//! Matrices on the device. Those on one portrait share their indices, and equal ones their values too.

use super::kernels::{Arguments, GROUP};
use super::layout::{self, Slices};
use super::queue::{Buffer, Queue};
use crate::backend::{DeviceMatrix, Float};
use crate::ragged::Ragged;
use crate::sparse::{Matrix, NumberKind};
use std::sync::{Arc, Weak};

/// The host packs no more than this at a time.
const LARGEST_CHUNK_BYTES: u64 = 128 << 20;

/// What one dispatch multiplies by.
#[derive(Clone)]
pub struct Chunk {
    pub arguments: Arguments,
    pub indices: Buffer,
    pub entries: Buffer,
}

#[derive(Clone)]
pub struct Stored {
    pub field: NumberKind,
    pub chunks: Vec<Chunk>,
    /// Absent from stencils.
    slices: Option<Arc<Slices>>,
    /// What it was made from. These only keep the addresses from being used again.
    portrait: Weak<Ragged>,
    values: Weak<Vec<f64>>,
    scale: f64,
    float: Float,
}

impl Stored {
    pub fn groups(&self) -> usize {
        self.chunks.iter().map(|chunk| (chunk.arguments.count as usize).div_ceil(GROUP)).sum()
    }

    fn has_portrait_of(&self, matrix: &Matrix) -> bool {
        self.portrait.as_ptr() == Arc::as_ptr(&matrix.portrait)
    }

    fn buffers(&self) -> impl Iterator<Item = &Buffer> {
        self.chunks.iter().flat_map(|chunk| [&chunk.indices, &chunk.entries])
    }
}

pub struct Matrices {
    stored: Vec<Stored>,
    /// Entries in a chunk.
    capacity: usize,
}

impl Matrices {
    /// No matrix will have larger entries than `entry_bytes`.
    pub fn new(queue: &Queue, entry_bytes: usize) -> Self {
        let chunk_bytes = queue.context.info.max_binding_bytes.min(LARGEST_CHUNK_BYTES) as usize;
        Self { stored: Vec::new(), capacity: chunk_bytes / entry_bytes }
    }

    pub fn get(&self, matrix: DeviceMatrix) -> &Stored {
        &self.stored[matrix.0]
    }

    pub fn add(&mut self, queue: &mut Queue, matrix: &Matrix, scale: f64, float: Float) -> DeviceMatrix {
        let stored = self.upload(queue, matrix, scale, float, None);
        self.stored.push(stored);
        DeviceMatrix(self.stored.len() - 1)
    }

    /// Gives a matrix new values on the same portrait.
    pub fn replace(&mut self, queue: &mut Queue, which: DeviceMatrix, matrix: &Matrix, scale: f64, float: Float) {
        let new = self.upload(queue, matrix, scale, float, Some(which));
        let old = std::mem::replace(&mut self.stored[which.0], new);
        old.buffers().filter(|buffer| self.users(buffer) == 0).for_each(|buffer| queue.release(buffer));
    }

    fn users(&self, buffer: &Buffer) -> usize {
        self.stored.iter().flat_map(Stored::buffers).filter(|&used| used == buffer).count()
    }

    fn upload(
        &self,
        queue: &mut Queue,
        matrix: &Matrix,
        scale: f64,
        float: Float,
        old: Option<DeviceMatrix>,
    ) -> Stored {
        let values = Arc::downgrade(&matrix.values);
        let relatives = || self.stored.iter().filter(|other| other.has_portrait_of(matrix));
        let is_equal = |other: &&Stored| other.values.ptr_eq(&values) && (other.scale, other.float) == (scale, float);
        if let Some(equal) = relatives().find(is_equal) {
            return equal.clone();
        }
        let portrait = Arc::downgrade(&matrix.portrait);
        let mut new = Stored { field: matrix.field, chunks: Vec::new(), slices: None, portrait, values, scale, float };
        if let Some((indices, values)) = layout::stencils(matrix, self.capacity) {
            new.chunks.push(Chunk {
                arguments: indices.arguments,
                indices: queue.store(bytemuck::cast_slice(&indices.words)),
                entries: queue.store(&layout::encode(&values, scale, float)),
            });
            return new;
        }
        let old = old.map(|old| self.get(old)).filter(|old| old.slices.is_some());
        let model = old.or(relatives().find(|other| other.slices.is_some()));
        let slices = model.and_then(|model| model.slices.clone());
        let slices = slices.unwrap_or_else(|| Arc::new(Slices::new(&matrix.portrait, self.capacity)));
        for chunk in 0..slices.chunks.len() {
            let (arguments, indices) = match model {
                Some(model) => (model.chunks[chunk].arguments, model.chunks[chunk].indices.clone()),
                None => {
                    let indices = slices.indices(chunk, &matrix.portrait);
                    (indices.arguments, queue.store(bytemuck::cast_slice(&indices.words)))
                }
            };
            // A preconditioner that shares the old values keeps them.
            let reusable = old.map(|old| &old.chunks[chunk].entries).filter(|entries| self.users(entries) == 1);
            let entries = slices.values(chunk, matrix, scale, float, |bytes| match reusable {
                Some(entries) => {
                    queue.write(entries, 0, bytes);
                    entries.clone()
                }
                None => queue.store(bytes),
            });
            new.chunks.push(Chunk { arguments, indices, entries });
        }
        Stored { slices: Some(slices), ..new }
    }
}
