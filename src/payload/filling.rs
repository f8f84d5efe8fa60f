//! A picture's buffer while packets are copied into it.
//!
//! A large picture has left the near caches before anybody reads it. Ordinary stores would first fetch each line that
//! they overwrite, which takes as long as the copy, so whole lines are streamed past the caches.

use super::Buffer;

/// A smaller picture is better off in the caches, for its reader.
const STREAMED_FROM: usize = 4 << 20;

/// It stays on one thread until it is finished or dropped, which is when streamed stores become visible to others.
pub struct Filling {
    buffer: Buffer,
    /// Of the last write.
    end: usize,
}

impl Filling {
    /// Holds whatever the memory's last user left.
    pub fn new(len: usize) -> Filling {
        Filling { buffer: Buffer::dirty(len), end: 0 }
    }

    pub fn len(&self) -> usize {
        self.buffer.len()
    }

    /// It is fastest where each write starts at the end of the last.
    #[inline(always)]
    pub fn write(&mut self, at: usize, bytes: &[u8]) {
        // These bytes may overlap some that are still on their way.
        if at < self.end {
            lines::settle();
        }
        self.end = at + bytes.len();

        let is_streamed = self.len() >= STREAMED_FROM;
        let target = &mut self.buffer[at..self.end];
        if is_streamed {
            // SAFETY: they are settled before any of them is written again, and before the buffer is given up.
            unsafe { lines::stream(bytes, target) };
        } else {
            target.copy_from_slice(bytes);
        }
    }

    pub fn finish(mut self) -> Buffer {
        std::mem::take(&mut self.buffer)
    }
}

impl Drop for Filling {
    fn drop(&mut self) {
        lines::settle();
    }
}

#[cfg(target_arch = "x86_64")]
mod lines {
    use crate::prefetch::prefetch_lines;
    use std::arch::x86_64::*;

    const LINE: usize = 64;
    const VECTOR: usize = 16;
    /// In a capture, the packets that come next lie there. The processor's own prefetcher stops at every page's end.
    const READ_AHEAD: usize = 4096;

    /// Copies `bytes` to `target`, which is as long.
    ///
    /// # Safety
    /// This thread must call [`settle`] before anything else reads or writes `target`.
    #[inline(always)]
    pub unsafe fn stream(bytes: &[u8], target: &mut [u8]) {
        let head = target.as_ptr().align_offset(LINE).min(bytes.len());
        target[..head].copy_from_slice(&bytes[..head]);
        let (lines, tail) = bytes[head..].as_chunks::<LINE>();
        let (target_lines, target_tail) = target[head..].as_chunks_mut::<LINE>();

        // SAFETY: every x86-64 processor has SSE2. Each vector lies within its line, the target's lines are aligned,
        // and a prefetch faults at no address.
        unsafe {
            for (line, target_line) in lines.iter().zip(target_lines) {
                _mm_prefetch::<_MM_HINT_NTA>(line.as_ptr().wrapping_add(READ_AHEAD).cast());
                for at in (0..LINE).step_by(VECTOR) {
                    let vector = _mm_loadu_si128(line.as_ptr().add(at).cast());
                    _mm_stream_si128(target_line.as_mut_ptr().add(at).cast(), vector);
                }
            }
        }

        // A line that two packets share takes ordinary stores, so the next such line is fetched now.
        prefetch_lines(target_tail.as_ptr().wrapping_add(bytes.len()), 2 * LINE);
        target_tail.copy_from_slice(tail);
    }

    pub fn settle() {
        // SAFETY: every x86-64 processor has the instruction.
        unsafe { _mm_sfence() }
    }
}

/// Other processors get an ordinary copy.
#[cfg(not(target_arch = "x86_64"))]
mod lines {
    pub unsafe fn stream(bytes: &[u8], target: &mut [u8]) {
        target.copy_from_slice(bytes);
    }

    pub fn settle() {}
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writes_of_any_length_and_order_land_and_the_later_wins() {
        let mut expected = vec![0; STREAMED_FROM];
        let mut filling = Filling::new(STREAMED_FROM);
        filling.write(0, &expected);

        let writes = [(3, 1200), (1203, 1), (1204, 63), (1267, 0), (1280, 128), (700, 900), (STREAMED_FROM - 70, 70)];
        for (at, len) in writes {
            let bytes: Vec<u8> = (0..len).map(|index| (at + 7 * index) as u8).collect();
            filling.write(at, &bytes);
            expected[at..at + len].copy_from_slice(&bytes);
        }
        assert!(*filling.finish() == *expected);
    }
}
