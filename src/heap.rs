//! The program's allocator on Linux: large blocks share one heap, and mimalloc serves the rest.
//!
//! The first touch of memory is a large part of a short run. Best fit with merging lets each stage reuse what the last
//! one freed, which halves what a run touches, and the heap takes huge pages only while they prove quick.
//! `docs/performance.md` has the gain that this `unsafe` buys. The library has none.

use mimalloc::MiMalloc;
use range_alloc::RangeAllocator;
use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

const LEAST_BLOCK: usize = 8 << 10;
/// A larger block is left to mimalloc, which gives it back to the system.
const MOST_BLOCK: usize = 256 << 20;
/// The address space that the heap reserves. What does not fit is left to mimalloc too.
const RESERVED: usize = 64 << 30;
const CACHE_LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;
/// A multiple of every system's small page.
const PAGE: usize = 64 << 10;
/// A job that stays within this has too little to gain from huge pages to risk a slow one.
const SMALL_JOB: usize = 6 << 20;
/// A huge page that takes longer than this is slower than small pages. That happens where a virtual machine has
/// returned its idle pages to its host.
const SLOW_HUGE_PAGE: Duration = Duration::from_millis(2);
/// Between the jobs of a sweep, most of the heap is idle. From this much on it goes back to the system, since the next
/// job's estimate of its memory is held against what the system has free.
const LEAST_RETURNED: usize = 128 << 20;
/// Once this many huge pages have come quickly, the rest are left for the threads to touch, in parallel.
const TIMED_HUGE_PAGES: usize = 128;

pub struct Allocator;

/// Offsets from `base`. The invariant: `RESERVED` bytes from there on are mapped for good and for nothing else, the
/// first `backed` of them are writable, and those beyond `used` are still zero.
struct Heap {
    base: usize,
    state: Mutex<State>,
}

struct State {
    free: RangeAllocator<usize>,
    used: usize,
    backed: usize,
    /// The bytes now allocated, and their peak since idle pages were last returned.
    live: usize,
    peak: usize,
}

static HEAP: OnceLock<Option<Heap>> = OnceLock::new();

thread_local! {
    /// The free list's own memory must not come from the heap, whose lock is held while the list grows.
    static HOLDS_LOCK: Cell<bool> = const { Cell::new(false) };
}

fn advise(addresses: Range<usize>, advice: libc::c_int) {
    let start = addresses.start / PAGE * PAGE;
    if !addresses.is_empty() {
        // SAFETY: no advice that is given here changes what memory holds, and advice that is refused does no harm.
        unsafe { libc::madvise(start as *mut _, addresses.end - start, advice) };
    }
}

/// Asks for huge pages here, unless one has been slow to come, and says whether it did.
fn try_huge_pages(pages: Range<usize>) -> bool {
    static ARE_SLOW: AtomicBool = AtomicBool::new(false);
    static TIMED: AtomicUsize = AtomicUsize::new(0);
    let is_worth_timing = |_: &usize| !ARE_SLOW.load(Relaxed) && TIMED.fetch_add(1, Relaxed) < TIMED_HUGE_PAGES;
    for page in pages.clone().step_by(HUGE_PAGE).take_while(is_worth_timing) {
        let started = Instant::now();
        advise(page..page + HUGE_PAGE, libc::MADV_HUGEPAGE);
        advise(page..page + HUGE_PAGE, libc::MADV_POPULATE_WRITE);
        ARE_SLOW.fetch_or(started.elapsed() > SLOW_HUGE_PAGE, Relaxed);
    }
    let are_quick = !ARE_SLOW.load(Relaxed);
    advise(pages, if are_quick { libc::MADV_HUGEPAGE } else { libc::MADV_NOHUGEPAGE });
    are_quick
}

/// Readies memory that nothing has touched: `pages` are new to the process, and `zeros` are to be read as they are.
fn prepare(pages: Range<usize>, may_be_huge: bool, zeros: Range<usize>) {
    if !(may_be_huge && try_huge_pages(pages)) {
        // A small page that is read before it is written is mapped twice, at several times the cost.
        advise(zeros, libc::MADV_POPULATE_WRITE);
    }
}

/// A reservation would count in full against `ulimit -v`, and the heap never shrinks to stay within `ulimit -d`.
fn is_limited() -> bool {
    [libc::RLIMIT_AS, libc::RLIMIT_DATA].into_iter().any(|resource| {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: it writes to `limit` alone.
        unsafe { libc::getrlimit(resource, &mut limit) };
        limit.rlim_cur != libc::RLIM_INFINITY
    })
}

impl Heap {
    fn reserve() -> Option<Self> {
        if is_limited() {
            return None;
        }
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: a new mapping at a place of the system's choice overlaps nothing.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), RESERVED + HUGE_PAGE, libc::PROT_NONE, flags, -1, 0) };
        (start != libc::MAP_FAILED).then(|| Self {
            base: (start as usize).next_multiple_of(HUGE_PAGE),
            state: Mutex::new(State { free: RangeAllocator::new(0..RESERVED), used: 0, backed: 0, live: 0, peak: 0 }),
        })
    }

    fn with_state<T>(&self, work: impl FnOnce(&mut State) -> T) -> T {
        HOLDS_LOCK.set(true);
        let outcome = work(&mut self.state.lock().unwrap_or_else(PoisonError::into_inner));
        HOLDS_LOCK.set(false);
        outcome
    }

    fn take(&self, size: usize, zeroed: bool) -> Option<*mut u8> {
        let (block, used, fresh) = self.with_state(|state| {
            let block = state.free.allocate_range(size.next_multiple_of(CACHE_LINE)).ok()?;
            let fresh = state.backed..block.end.next_multiple_of(HUGE_PAGE).max(state.backed);
            let start = (self.base + fresh.start) as *mut _;
            let access = libc::PROT_READ | libc::PROT_WRITE;
            // SAFETY: these pages are the heap's own, and hold no block yet.
            if !fresh.is_empty() && unsafe { libc::mprotect(start, fresh.len(), access) } != 0 {
                state.free.free_range(block);
                return None;
            }
            let used = state.used;
            state.live += block.len();
            state.peak = state.peak.max(state.live);
            state.used = used.max(block.end);
            state.backed = fresh.end;
            Some((block, used, fresh))
        })?;
        let start = self.base + block.start;
        let dirty = if zeroed { used.saturating_sub(block.start).min(size) } else { 0 };
        let zeros = if zeroed { start + dirty..start + size } else { 0..0 };
        prepare(self.base + fresh.start..self.base + fresh.end, fresh.end > SMALL_JOB, zeros);
        // SAFETY: the block is writable and is no one else's, and `dirty` is within its size.
        unsafe { (start as *mut u8).write_bytes(0, dirty) };
        Some(start as *mut u8)
    }

    /// The heap and the block's offset in it, if the block is the heap's.
    fn holding(block: *mut u8, layout: Layout) -> Option<(&'static Self, usize)> {
        if layout.size() < LEAST_BLOCK {
            return None;
        }
        let heap = HEAP.get()?.as_ref()?;
        let offset = (block as usize).wrapping_sub(heap.base);
        (offset < RESERVED).then_some((heap, offset))
    }

    /// Frees all of a block but its first `kept` bytes.
    fn release(&self, offset: usize, size: usize, kept: usize) {
        let [start, end] = [kept, size].map(|size| offset + size.next_multiple_of(CACHE_LINE));
        if start == end {
            return;
        }
        self.with_state(|state| {
            state.free.free_range(start..end);
            state.live -= end - start;
            if state.peak - state.live > LEAST_RETURNED.max(2 * state.live) {
                self.return_idle_pages(state);
            }
        });
    }

    fn return_idle_pages(&self, state: &mut State) {
        let mut idle_from = 0usize;
        for blocks in state.free.allocated_ranges().chain(std::iter::once(state.backed..state.backed)) {
            let pages = idle_from.next_multiple_of(PAGE)..blocks.start / PAGE * PAGE;
            if !pages.is_empty() {
                // SAFETY: these whole pages hold no block, and the lock keeps it so. They come back as zeros.
                unsafe { libc::madvise((self.base + pages.start) as *mut _, pages.len(), libc::MADV_DONTNEED) };
            }
            idle_from = blocks.end;
        }
        state.peak = state.live;
    }
}

impl Allocator {
    /// # Safety
    /// As for [`GlobalAlloc::alloc`].
    #[inline(never)]
    unsafe fn large(layout: Layout, zeroed: bool) -> *mut u8 {
        let fits = layout.size() <= MOST_BLOCK && layout.align() <= CACHE_LINE && !HOLDS_LOCK.get();
        if let Some(heap) = HEAP.get_or_init(Heap::reserve)
            && fits
            && let Some(block) = heap.take(layout.size(), zeroed)
        {
            return block;
        }
        // SAFETY: the caller's promises are passed on.
        let block = unsafe { if zeroed { MiMalloc.alloc_zeroed(layout) } else { MiMalloc.alloc(layout) } };
        let start = (block as usize).next_multiple_of(HUGE_PAGE);
        // A block with a wider alignment is a dense kernel's workspace, of which little is ever touched.
        if !block.is_null() && layout.size() > SMALL_JOB && layout.align() <= CACHE_LINE {
            let pages = start..start + (layout.size() / HUGE_PAGE - 1) * HUGE_PAGE;
            prepare(pages.clone(), true, if zeroed { pages } else { 0..0 });
        }
        block
    }
}

// SAFETY: the free list hands out disjoint ranges that begin on cache lines, and each block goes back to where it came from.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unsafe { if layout.size() < LEAST_BLOCK { MiMalloc.alloc(layout) } else { Self::large(layout, false) } }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe { if layout.size() < LEAST_BLOCK { MiMalloc.alloc_zeroed(layout) } else { Self::large(layout, true) } }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        match Heap::holding(block, layout) {
            Some((heap, offset)) => heap.release(offset, layout.size(), 0),
            None => unsafe { MiMalloc.dealloc(block, layout) },
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        match Heap::holding(block, layout) {
            Some((heap, offset)) if (LEAST_BLOCK..=layout.size()).contains(&size) => {
                heap.release(offset, layout.size(), size);
                block
            }
            None if size < LEAST_BLOCK => unsafe { MiMalloc.realloc(block, layout, size) },
            _ => unsafe {
                let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                if !moved.is_null() {
                    moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                    self.dealloc(block, layout);
                }
                moved
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rayon::prelude::*;

    /// The tests' own vectors come from this allocator.
    #[test]
    fn blocks_start_as_zeros_and_keep_their_contents_through_growth_and_shrinking() {
        (1..=8u8).into_par_iter().for_each(|mark| {
            let mut blocks: Vec<Vec<u8>> = Vec::new();
            for round in 0..200 {
                let size = 1 + (round * 7919 + usize::from(mark) * 104_729) % (8 * LEAST_BLOCK);
                let mut block = vec![0; size];
                assert!(block.iter().all(|&byte| byte == 0));
                block.fill(mark);
                blocks.push(block);
                let other = &mut blocks[round * 31 % (round + 1) / 2];
                other.resize(size / 2 + round % 3 * size, mark);
                other.shrink_to_fit();
                blocks[round * 17 / 23] = vec![mark; size / 3];
            }
            assert!(blocks.iter().flatten().all(|&byte| byte == mark));
        });
    }

    #[test]
    fn an_idle_heap_returns_its_pages_and_keeps_its_blocks() {
        let Some(heap) = Heap::reserve() else { return assert!(is_limited()) };
        let sizes = [LEAST_BLOCK + 1, MOST_BLOCK, LEAST_BLOCK];
        let [before, idle, after] = sizes.map(|size| heap.take(size, false).unwrap());
        let marked = [before.wrapping_add(LEAST_BLOCK), idle.wrapping_add(HUGE_PAGE), after];
        // SAFETY: all three bytes are in this heap's writable part, which no other thread knows.
        marked.iter().for_each(|byte| unsafe { byte.write(7) });
        heap.release(idle as usize - heap.base, MOST_BLOCK, 0);
        assert_eq!(marked.map(|byte| unsafe { byte.read() }), [7, 0, 7]);
    }

    #[test]
    fn freed_neighbours_are_merged_and_reused() {
        let Some(heap) = Heap::reserve() else { return assert!(is_limited()) };
        let [first, second] = [(); 2].map(|()| heap.take(HUGE_PAGE, false).unwrap());
        assert_eq!(second as usize - first as usize, HUGE_PAGE);
        heap.release(0, HUGE_PAGE, 0);
        heap.release(HUGE_PAGE, HUGE_PAGE, 0);
        assert_eq!(heap.take(3 * HUGE_PAGE, true), Some(first));
    }
}
