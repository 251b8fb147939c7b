//! Hints that make large tables faster or smaller. None changes any result.

/// Starts to bring a value into the processor's cache, without waiting for it.
#[inline(always)]
pub(crate) fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // A value may lie across two cache lines.
    for offset in [0, size_of::<T>().saturating_sub(1)] {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 has SSE, and a prefetch reads nothing that the program can see.
        unsafe {
            _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast::<i8>().wrapping_add(offset))
        };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}

/// An empty vector whose room, if that is large, Linux may back with huge pages. Reads at random
/// then seldom wait for the page tables.
pub(crate) fn on_huge_pages<T>(capacity: usize) -> Vec<T> {
    const PAGE: usize = 4096;
    let mut vector = Vec::<T>::with_capacity(capacity);
    let (start, bytes) = (vector.as_mut_ptr().cast::<libc::c_void>(), capacity * size_of::<T>());
    if bytes >= 4 << 20 {
        let before = start.addr() % PAGE;
        // SAFETY: these are the pages of a live allocation, and this advice leaves their contents alone.
        unsafe {
            libc::madvise(start.wrapping_byte_sub(before), before + bytes, libc::MADV_HUGEPAGE)
        };
    }
    vector
}

/// Gives the pages that hold only freed memory back to Linux. glibc keeps them otherwise.
pub(crate) fn release_free_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it touches no live allocation, and may be called from any thread.
    unsafe {
        libc::malloc_trim(0)
    };
}
