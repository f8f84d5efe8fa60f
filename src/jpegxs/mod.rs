//! A JPEG XS encoder and decoder (ISO/IEC 21122-1), from pgroups to codestreams and back. It does no I/O.
//!
//! ```text
//! rows of pgroups <-> samples <-> wavelet bands <-> quantized groups <-> bit planes <-> packets
//!                     picture     wavelet           quantizer            bitplanes      layout, header
//! ```
//!
//! The words of the standard that the code uses:
//!
//! | Word | Meaning |
//! |---|---|
//! | band | one output of the wavelet transform of one component |
//! | group | four neighbouring coefficients of a band, which are sent with the same number of bit planes |
//! | count | that number; the counts of a line come before its bit planes |
//! | run | eight groups, whose counts one significance flag can stand for |
//! | truncation | how many low bit planes of a band are left out |
//! | precinct | the lines of all bands that stand for a few rows of the picture, usually four |
//! | slice | some precincts, usually 16 rows, that can be read without the ones before |
//!
//! Both directions work down the picture a few rows at a time, so that everything between the pgroups and the
//! codestream stays in the near caches. Each thread takes a stripe of whole slices.

mod bitplanes;
mod cpu;
mod decode;
mod encode;
mod header;
mod layout;
mod picture;
mod quantizer;
mod stripes;
mod wavelet;

#[cfg(test)]
mod tests;

pub use decode::{Decoder, Hints};
pub use encode::{Budget, Effort, Encoder, Settings};
