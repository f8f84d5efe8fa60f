//! Fills a large payload with both cores: one from its start and one from its end, until they meet.
//!
//! A core that has other work then simply takes less of it. Each chunk is summed while it is still in a near cache.

use super::Checksum;
use crate::threads;
use std::sync::{Mutex, PoisonError};

/// Has `fill` write each chunk of `target`, given its index, and gives the checksum of the whole. `None` as soon as
/// `fill` gives that.
pub fn fill_from_both_ends(
    target: &mut [u8],
    chunk_bytes: usize,
    fill: impl Fn(usize, &mut [u8]) -> Option<()> + Sync,
) -> Option<Checksum> {
    let chunks = Mutex::new(target.chunks_mut(chunk_bytes).enumerate());
    let not_begun = || chunks.lock().unwrap_or_else(PoisonError::into_inner);

    let from_start = || {
        let mut earlier = Checksum::default();
        loop {
            let Some((index, chunk)) = not_begun().next() else { return Some(earlier) };
            fill(index, chunk)?;
            earlier.add(chunk);
        }
    };
    let from_end = || {
        let mut later = Checksum::default();
        loop {
            let Some((index, chunk)) = not_begun().next_back() else { return Some(later) };
            fill(index, chunk)?;
            let mut checksum = Checksum::of(chunk);
            checksum.append(later);
            later = checksum;
        }
    };

    std::thread::scope(|scope| {
        let Ok(helper) = threads::start_in(scope, from_end) else { return from_start() };
        let mut checksum = from_start()?;

        // Sleeping would let the core go idle, and a virtual one is slow to wake.
        while !helper.is_finished() {
            std::thread::yield_now();
        }
        checksum.append(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
        Some(checksum)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_chunk_is_filled_and_summed_in_its_order_unless_one_fails() {
        let mut target = vec![0; 1_000_003];
        let fill = |index: usize, chunk: &mut [u8]| {
            chunk.fill(index as u8 + 1);
            Some(())
        };
        let checksum = fill_from_both_ends(&mut target, 5000, fill).unwrap();

        assert!(target.iter().enumerate().all(|(at, &byte)| usize::from(byte) == at / 5000 + 1));
        assert_eq!(checksum.value(), crc32fast::hash(&target));

        let fail_once = |index: usize, _: &mut [u8]| if index == 150 { None } else { Some(()) };
        assert!(fill_from_both_ends(&mut target, 5000, fail_once).is_none());
    }
}
