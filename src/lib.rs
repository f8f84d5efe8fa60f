//! Moves live television between a broadcast plant and the cloud, as VSF TR-11 describes.
//!
//! The public interface is the model ([`element`], [`essence`], [`time`]), the [`stream`] that carries it between the
//! command-line tools, and the [`api`] that sends and receives it. Modules depend only on those listed after them.

#![warn(missing_docs)]

#[doc(hidden)]
#[allow(missing_docs)]
pub mod cli;

#[doc(hidden)]
#[allow(missing_docs)]
pub mod fuzz;

mod capi;
mod nmos;

pub mod api;

mod pipeline;

mod files;
mod steps;

mod ffmpeg;
mod inspect;

mod descriptions;
mod detect;
mod io;
mod nut;

mod ptp;
mod rtp;
pub mod stream;
mod ts;

#[cfg(feature = "jpegxs")]
mod jpegxs;

mod captions;
mod codec;
mod datagram;
mod frame_rate;
mod pixel;

mod measure;

pub mod element;
pub mod essence;

mod bits;
mod checksum;
mod error;
mod payload;
mod prefetch;
mod shared_memory;
mod text;
mod threads;
pub mod time;
mod user_notes;

pub use error::{Error, Result};
