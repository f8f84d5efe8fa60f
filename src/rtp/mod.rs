//! RTP (RFC 3550) and its payload formats. Nothing here does I/O.
//!
//! Each payload format has a folder with its detection, its depacketizer, its sender, what that puts in an SDP, and its
//! measurements. To add one, write that folder with a [`PayloadFormat`], name it here, and give it a line below.
//! The other modules serve them all.

pub mod anc;
pub mod audio;
pub mod jpegxs;
pub mod metadata;
pub mod mp2t;
pub mod nal;
pub mod parity;
pub mod sdi;
pub mod video;

// The kind => its format, and the field for its evidence. In the order of trust: a packet that fits an earlier format
// may fit a later one by chance.
formats::payload_formats! {
    Anc => anc::Ancillary, anc: anc::AncEvidence;
    Video => video::Uncompressed, video: video::VideoEvidence;
    TransportStream => mp2t::TransportStream;
    Sdi => sdi::Sdi, sdi: sdi::SdiEvidence;
    Fec => parity::Parity, fec: parity::ParityEvidence;
    FastMetadata => metadata::FastMetadata, metadata: metadata::MetadataEvidence;
    Audio => audio::Sound, audio: audio::AudioEvidence;
    JpegXs => jpegxs::JpegXs, jpegxs: jpegxs::JpegXsEvidence;
    H265 => nal::H265, h265: nal::NalEvidence;
    H264 => nal::H264, h264: nal::NalEvidence;
}

pub mod depacketize;
mod election;
pub mod faults;
pub mod fec;
pub mod formats;
pub mod history;
pub mod media;
pub mod pacing;
mod packet;
pub mod packet_rate;
pub mod probe;
pub mod rist;
pub mod send;
pub mod sequence;
pub mod sequencer;
mod timestamps;

pub use depacketize::{MAX_UNIT_BYTES, Received};
pub use formats::PayloadFormat;
pub use media::sender::MAX_PAYLOAD;
pub use packet::{Header, Packet};
pub use timestamps::{
    LOCK_RANGE, SEQUENCE_LAP, shift_to_tai, steps_between, ticks_between, ticks_near, video_timestamp,
};
