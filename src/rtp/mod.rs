//! RTP (RFC 3550) and its payload formats. Nothing here does I/O.
//!
//! Each payload format has a folder with its detection, its depacketizer, its sender and what that puts in an SDP, and
//! a line in the table of [`formats`]. The other modules serve them all.

pub mod formats;

pub mod anc;
pub mod audio;
pub mod jpegxs;
pub mod metadata;
pub mod mp2t;
pub mod nal;
pub mod parity;
pub mod sdi;
pub mod video;

pub mod depacketize;
pub mod fec;
pub mod frame_rate;
pub mod history;
pub mod pacing;
mod packet;
pub mod packet_rate;
pub mod rist;
pub mod send;
pub mod sequence;
pub mod sequencer;
mod timestamps;

pub use crate::descriptions::sender::MAX_PAYLOAD;
pub use depacketize::{MAX_UNIT_BYTES, Received};
pub use packet::{Header, Packet};
pub use timestamps::{
    LOCK_RANGE, SEQUENCE_LAP, shift_to_tai, steps_between, ticks_between, ticks_near, video_timestamp,
};
