//! Counts the bytes that each thread has allocated.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static LIVE: Cell<isize> = const { Cell::new(0) };
    static PEAK: Cell<isize> = const { Cell::new(0) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn count(allocated: usize, freed: usize) {
    LIVE.set(LIVE.get() + allocated.cast_signed() - freed.cast_signed());
    PEAK.set(PEAK.get().max(LIVE.get()));
}

// SAFETY: every request goes to `System` as it came.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size(), 0);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(0, layout.size());
        unsafe { System.dealloc(pointer, layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size, layout.size());
        unsafe { System.realloc(pointer, layout, size) }
    }
}

/// Runs `work`, and also returns the most bytes that it held at once.
pub fn peak<T>(work: impl FnOnce() -> T) -> (T, usize) {
    let start = LIVE.get();
    PEAK.set(start);
    (work(), (PEAK.get() - start).cast_unsigned())
}

#[test]
fn the_peak_counts_memory_that_was_freed() {
    let allocate = |bytes| drop(std::hint::black_box(vec![1u8; bytes]));
    let (_, bytes) = peak(|| [5000, 3000].map(allocate));
    assert_eq!(bytes, 5000);
}
