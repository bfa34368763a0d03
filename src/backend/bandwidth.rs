//! Times the kernels, and the plainest streaming loops that a device can run, to judge them by.

use super::cpu::Cpu;
use super::gpu::{Gpu, device::Context};
use super::scalars::{FIRST_FREE, ONE, Register};
use super::{Backend, Float, Product};
use crate::error::Result;
use crate::parallel::Spread;
use crate::simd::widest;
use crate::sparse::{Matrix, NumberKind, Pairing};
use rayon::prelude::*;
use std::sync::Arc;
use std::time::Instant;

/// Each streamed array is well beyond a cache.
const STREAM_BYTES: usize = 256 << 20;

pub enum Target {
    Cpu,
    Gpu(Arc<Context>),
}

pub struct Timing {
    pub name: &'static str,
    pub seconds: f64,
    /// The least that the work must read and write.
    pub bytes: f64,
}

impl Timing {
    pub fn rate(&self) -> f64 {
        self.bytes / self.seconds
    }
}

impl Target {
    pub fn float(&self) -> Float {
        if matches!(self, Self::Cpu) { Float::F64 } else { Float::F32 }
    }

    fn backend(&self, rows: usize) -> Result<Box<dyn Backend>> {
        let registers = FIRST_FREE as usize + 1;
        Ok(match self {
            Self::Cpu => Box::new(Cpu::new(NumberKind::Real, registers)),
            Self::Gpu(context) => Box::new(Gpu::new(context.clone(), NumberKind::Real, self.float(), registers, rows)?),
        })
    }
}

/// The best time of one repetition. `work` runs that many and waits for them; a batch is long enough to hide the wait.
fn best_time(name: &'static str, bytes: usize, mut work: impl FnMut(usize) -> Result<()>) -> Result<Timing> {
    let mut time = |repetitions: usize| {
        let started = Instant::now();
        work(repetitions).map(|()| started.elapsed().as_secs_f64() / repetitions as f64)
    };
    time(1)?;
    let repetitions = ((0.05 / time(1)?) as usize).clamp(1, 500);
    let seconds = (0..16)
        .map(|_| time(repetitions))
        .try_fold(f64::MAX, |best, seconds| seconds.map(|seconds| best.min(seconds)))?;
    Ok(Timing { name, seconds, bytes: bytes as f64 })
}

/// First the stream that others are judged by: on a GPU a copy, on the CPU the faster of reading two arrays and adding one
/// to the other. On the CPU, next, the reading alone, which is nearly all that a product does.
pub fn streams(target: &Target) -> Result<Vec<Timing>> {
    #[cfg(feature = "gpu")]
    if let Target::Gpu(context) = target {
        let length = STREAM_BYTES.min(context.info.max_binding_bytes as usize).min(128 << 20) / 4;
        let mut gpu = Gpu::new(context.clone(), NumberKind::Real, Float::F32, FIRST_FREE as usize, 1)?;
        let x = gpu.vector(length, Float::F32);
        let y = gpu.vector(length, Float::F32);
        let copy = best_time("stream", 8 * length, |repetitions| {
            (0..repetitions).for_each(|_| gpu.stream(x, y));
            gpu.status().map(drop)
        })?;
        return Ok(vec![copy]);
    }
    const CHUNK: usize = 1 << 16;
    let x = vec![1u64; STREAM_BYTES / 8];
    let mut y = vec![1u64; STREAM_BYTES / 8];
    let read = best_time("read", 2 * STREAM_BYTES, |repetitions| {
        let mix = |(x, y): (&[u64], &[u64])| widest!(x.iter().zip(y).fold(0, |all, (x, y)| all ^ x ^ y));
        (0..repetitions).for_each(|_| {
            _ = std::hint::black_box(x.par_chunks(CHUNK).zip(y.par_chunks(CHUNK)).map(mix).spread().max())
        });
        Ok(())
    })?;
    let add = best_time("stream", 3 * STREAM_BYTES, |repetitions| {
        let add = |(y, x): (&mut [u64], &[u64])| widest!(y.iter_mut().zip(x).for_each(|(y, x)| *y += x));
        (0..repetitions).for_each(|_| y.par_chunks_mut(CHUNK).zip(x.par_chunks(CHUNK)).spread().for_each(add));
        Ok(())
    })?;
    Ok(vec![if read.rate() > add.rate() { Timing { name: "stream", ..read } } else { add }, read])
}

/// First the product with a real matrix in the back end's own format, then a dot product and an update of its size.
/// On the CPU, last, the product in plain CSR, as the true residual takes it.
pub fn kernels(target: &Target, matrix: &Matrix) -> Result<Vec<Timing>> {
    let rows = matrix.rows();
    let float = target.float();
    let result = Register(FIRST_FREE);
    let mut backend = target.backend(rows)?;
    let empty = backend.bytes();
    let a = backend.operator(matrix, 1.0, float);
    let [x, y] = [(); 2].map(|()| backend.upload(&vec![1.0; rows], rows, float));
    // A back end that holds nothing of its own reads the matrix where it lies.
    let held = backend.bytes() - empty;
    let vector = rows * float.bytes();
    let product = if held > 3 * vector { held } else { matrix.bytes() + 2 * vector };
    let mut time = |name: &'static str, bytes: usize, kernel: &dyn Fn(&mut dyn Backend)| {
        best_time(name, bytes, |repetitions| {
            (0..repetitions).for_each(|_| kernel(backend.as_mut()));
            backend.status().map(drop)
        })
    };
    let mut timings = vec![
        time("spmv", product, &|backend| backend.multiply(a, x, y, Product::Assign(None)))?,
        time("dot", 2 * vector, &|backend| backend.dots(&[(result, x)], y, Pairing::Hermitian))?,
        time("update", 3 * vector, &|backend| backend.combine(y, ONE, &[(ONE, x)]))?,
    ];
    if matches!(target, Target::Cpu) {
        let x = vec![1.0; rows];
        let mut y = vec![0.0; rows];
        timings.push(best_time("spmv-csr", matrix.bytes() + 2 * vector, |repetitions| {
            (0..repetitions).for_each(|_| matrix.multiply_into(&x, &mut y));
            Ok(())
        })?);
    }
    Ok(timings)
}
