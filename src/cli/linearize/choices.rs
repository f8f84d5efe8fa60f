//! The words that the flags of `gccg-linearize` take, and what each means to the layers below.

use crate::rtp::pacing;
use crate::steps::send;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Kind {
    /// An element stream whose `ready` is T_drain
    Elements,
    /// A capture of RTP streams, one for each essence
    St2110,
    /// A constant-rate MPEG transport stream; for a .pcap name, in RTP in a capture
    Ts,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum SenderType {
    /// Type W: small bursts, by the clock, a few milliseconds ahead of the receiver
    Wide,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Pacing {
    /// Packets pause in the vertical blanking, as SDI does (sender type N)
    Gapped,
    /// Packets are spread over the whole frame (sender type NL)
    Linear,
}

impl From<Pacing> for pacing::Pacing {
    fn from(choice: Pacing) -> Self {
        match choice {
            Pacing::Gapped => Self::Gapped,
            Pacing::Linear => Self::Linear,
        }
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Packing {
    /// Each row in equal packets (2110GPM)
    General,
    /// 1260 bytes a packet, running on from row to row (2110BPM)
    Block,
}

impl From<Packing> for send::Packing {
    fn from(choice: Packing) -> Self {
        match choice {
            Packing::General => Self::General,
            Packing::Block => Self::Block,
        }
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum RtpTime {
    /// The content's origin time, as it came in
    Cot,
    /// The time of sending, for receivers that refuse old timestamps
    Drain,
}

impl From<RtpTime> for send::RtpTime {
    fn from(choice: RtpTime) -> Self {
        match choice {
            RtpTime::Cot => Self::Cot,
            RtpTime::Drain => Self::Drain,
        }
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Packetization {
    /// H.264: one NAL unit a packet, so none may be longer
    Single,
    /// H.264 and H.265: long NAL units in fragments
    NonInterleaved,
    /// JPEG XS: each picture as one unit
    Codestream,
    /// JPEG XS: a unit for each slice
    Slice,
}

impl From<Packetization> for send::Packetization {
    fn from(choice: Packetization) -> Self {
        match choice {
            Packetization::Single => Self::Single,
            Packetization::NonInterleaved => Self::NonInterleaved,
            Packetization::Codestream => Self::Codestream,
            Packetization::Slice => Self::Slice,
        }
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum ParameterSets {
    /// In the stream only
    InBand,
    /// In the SDP only
    OutOfBand,
    /// In the stream and in the SDP
    Both,
}

impl From<ParameterSets> for send::ParameterSets {
    fn from(choice: ParameterSets) -> Self {
        match choice {
            ParameterSets::InBand => Self::InBand,
            ParameterSets::OutOfBand => Self::OutOfBand,
            ParameterSets::Both => Self::Both,
        }
    }
}
