//! Rows of pgroups in the vector instructions of this processor.
//!
//! Each function converts as much as suits it and says how much, and the scalar code does the rest. Those for 4:2:2 at
//! 10 bits, the commonest format by far, count pgroups. Those for plain runs of samples count samples.

/// The pgroups of 4:2:2 that the vector code takes at once, and their bytes.
const STEP: usize = 8;
const STEP_BYTES: usize = 5 * STEP;

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
pub use avx2::{pack_422_10, pack_samples, unpack_422_10, unpack_samples};

#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
mod neon;
#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
pub use neon::{pack_422_10, unpack_422_10};

#[cfg(not(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little"))))]
pub use none::{pack_422_10, unpack_422_10};
#[cfg(not(target_arch = "x86_64"))]
pub use none::{pack_samples, unpack_samples};

#[cfg(not(target_arch = "x86_64"))]
#[allow(dead_code, reason = "Arm has some of these in NEON")]
mod none {
    pub fn unpack_422_10(_pgroups: &[u8], _y: &mut [u8], _cb: &mut [u8], _cr: &mut [u8]) -> usize {
        0
    }

    pub fn pack_422_10(_y: &[u8], _cb: &[u8], _cr: &[u8], _pgroups: &mut [u8]) -> usize {
        0
    }

    pub fn unpack_samples(_bytes: &[u8], _depth: u8, _samples: &mut [u16]) -> usize {
        0
    }

    pub fn pack_samples(_samples: &[u16], _depth: u8, _bytes: &mut [u8]) -> usize {
        0
    }
}
