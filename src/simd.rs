//! Vector instructions chosen at run time, so that one binary suits every CPU.

/// Compiles a block once for each instruction set and runs the widest that the CPU has.
/// Only code inlined into the block gains, so its helpers are `#[inline(always)]`.
macro_rules! widest {
    ($body:expr) => {
        $crate::simd::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use widest;

/// The bound makes the closure a true `FnOnce`. Any other kind is called through a shim that is not inlined, and its
/// body is then compiled for the narrowest instructions only.
#[inline(always)]
pub fn dispatch<T>(body: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(body)
}

/// Asks for `count` items from `first` on to be brought into the cache. They need not exist.
#[inline(always)]
pub fn prefetch<T>(items: &[T], first: usize, count: usize) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        for line in 0..(count * size_of::<T>()).div_ceil(64) {
            let address = items.as_ptr().wrapping_add(first).cast::<i8>().wrapping_add(64 * line);
            sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address);
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (items, first, count);
}

/// Indices that a hot loop loads before it stores through any. Virtual machines often forbid a load to pass a store whose
/// address is unknown, and one index at a time then takes more than twice as long.
pub const GROUP: usize = 8;

/// Hands `put` each of some distinct values, all below 2^31, with the number of lower ones. It may reorder them, and
/// may hand one over twice.
#[inline(always)]
pub fn rank_distinct(values: &mut [u32], mut put: impl FnMut(u32, usize)) {
    /// Up to this many, counting beats sorting, since it has no branch to mispredict.
    const FEW: usize = 128;
    if values.len() > FEW {
        values.sort_unstable();
        return values.iter().enumerate().for_each(|(place, &value)| put(value, place));
    }
    if values.len() < GROUP {
        let group = std::array::from_fn(|lane| values.get(lane).copied().unwrap_or(0));
        return values.iter().zip(count_below(values, &group)).for_each(|(&value, place)| put(value, place as usize));
    }
    // The last group overlaps the one before.
    for first in (0..values.len()).step_by(GROUP).map(|first| first.min(values.len() - GROUP)) {
        let group: [u32; GROUP] = *values[first..].first_chunk().expect("there is a whole group");
        let places = count_below(values, &group);
        for lane in 0..GROUP {
            put(group[lane], places[lane] as usize);
        }
    }
}

/// For each of eight bounds, how many of some values are below it, with all of them read as signed. Left to itself, the
/// compiler takes the values eight at a time in place of the bounds, which does not pay on short lists.
#[inline(always)]
pub fn count_below(values: &[u32], bounds: &[u32; 8]) -> [u32; 8] {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        // Outside such a block each instruction would be a call, which triples the time of an assembly.
        return simd.vectorize(
            #[inline(always)]
            || {
                let bounds = pulp::cast(*bounds);
                let mut counts = simd.avx._mm256_setzero_si256();
                for &value in values {
                    let below = simd.avx2._mm256_cmpgt_epi32(bounds, simd.avx._mm256_set1_epi32(value as i32));
                    counts = simd.avx2._mm256_sub_epi32(counts, below);
                }
                pulp::cast(counts)
            },
        );
    }
    bounds.map(|bound| values.iter().map(|&value| u32::from((value as i32) < bound as i32)).sum())
}

/// Cells, or points, that are worked on at once.
pub const LANES: usize = 32;

/// One number for each of several cells. The compiler turns these loops into vector instructions.
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    pub const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    pub fn map(mut self, function: impl Fn(f64) -> f64) -> Self {
        for lane in 0..LANES {
            self.0[lane] = function(self.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub fn zip(mut self, other: Self, function: impl Fn(f64, f64) -> f64) -> Self {
        for lane in 0..LANES {
            self.0[lane] = function(self.0[lane], other.0[lane]);
        }
        self
    }
}

macro_rules! lane_operators {
    ($($name:ident $method:ident $operator:tt),*) => {$(
        impl std::ops::$name for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, |a, b| a $operator b)
            }
        }
    )*};
}
lane_operators!(Add add +, Sub sub -, Mul mul *, Div div /);

impl std::ops::Mul<f64> for Lanes {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        self * Self::splat(factor)
    }
}

impl std::ops::AddAssign for Lanes {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}
