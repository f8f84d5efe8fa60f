//! Asks the processor for memory before it is needed. None of this changes a result.

/// A parser that passes a packet is likely to pass more of that size, so this one after it is fetched early.
const PREFETCHED_PACKET: usize = 8;
const CACHE_LINE: usize = 64;

/// Fetches all of a value, but not what it points to.
#[inline]
pub fn prefetch<T: ?Sized>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<u8>();
    let into_line = start.addr() % CACHE_LINE;
    prefetch_lines(start.wrapping_sub(into_line), into_line + size_of_val(value));
}

/// For a parser that reads only headers: fetches one that it will soon come to.
#[inline]
pub fn prefetch_header(unread: *const u8, packet_bytes: usize) {
    let header = unread.wrapping_add(PREFETCHED_PACKET * packet_bytes);
    prefetch_line(header);
    prefetch_line(header.wrapping_add(CACHE_LINE));
}

/// For a picture that is sent from its start: fetches the part that the packet after next will take.
#[inline]
pub fn prefetch_after(packet: &[u8]) {
    prefetch_lines(packet.as_ptr().wrapping_add(2 * packet.len()), packet.len());
}

/// For a loop over every byte of small packets: fetches the whole of one that it will soon come to.
#[inline]
pub fn prefetch_ahead(unread: &[u8], packet_bytes: usize) {
    prefetch_lines(unread.as_ptr().wrapping_add(PREFETCHED_PACKET * packet_bytes), packet_bytes);
}

/// For a loop that goes through several long rows at once, a few bytes at a time. The processor's own prefetcher stops
/// at the end of every page.
#[cfg(target_arch = "x86_64")]
#[inline]
pub fn prefetch_far(unread: &[u8]) {
    const DISTANCE: usize = 16 * CACHE_LINE;
    prefetch_line(unread.as_ptr().wrapping_add(DISTANCE));
}

#[inline]
pub fn prefetch_lines(start: *const u8, bytes: usize) {
    for offset in (0..bytes).step_by(CACHE_LINE) {
        prefetch_line(start.wrapping_add(offset));
    }
}

#[cfg(target_arch = "x86_64")]
#[inline]
fn prefetch_line(address: *const u8) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: every x86-64 processor has the instruction, and it faults at no address.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
}

#[cfg(not(target_arch = "x86_64"))]
fn prefetch_line(_address: *const u8) {}
