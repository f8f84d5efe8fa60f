//! Works out what an RTP stream carries from its packets alone.

pub mod anc;
pub mod audio;
pub mod coded;
mod raster;
pub mod video;

use super::history::History;
use super::sequence::Order;
use crate::codec::NalCodec;
use crate::rtp::Packet;
use crate::time::Rate;
use crate::ts::datagrams::is_whole_packets;

/// The packets that vote on a stream's kind.
const VOTERS: u32 = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StreamKind {
    Video,
    JpegXs,
    Audio,
    Aes3,
    Anc,
    TransportStream,
    H264,
    H265,
    Ptp,
    Other,
}

impl StreamKind {
    pub fn name(self) -> &'static str {
        match self {
            StreamKind::Video => "st2110-20",
            StreamKind::JpegXs => "st2110-22",
            StreamKind::Audio => "st2110-30",
            StreamKind::Aes3 => "st2110-31",
            StreamKind::Anc => "st2110-40",
            StreamKind::TransportStream => "mp2t",
            StreamKind::H264 => "h264",
            StreamKind::H265 => "h265",
            StreamKind::Ptp => "ptp",
            StreamKind::Other => "other",
        }
    }

    pub fn of_encoding(encoding: &str) -> StreamKind {
        match encoding {
            "raw" => StreamKind::Video,
            "jxsv" => StreamKind::JpegXs,
            "L16" | "L24" => StreamKind::Audio,
            "AM824" => StreamKind::Aes3,
            "smpte291" => StreamKind::Anc,
            "MP2T" => StreamKind::TransportStream,
            "H264" => StreamKind::H264,
            "H265" => StreamKind::H265,
            _ => StreamKind::Other,
        }
    }
}

#[derive(Default)]
pub struct Evidence {
    voters: u32,
    votes: [u32; 6],
    pub video: video::VideoEvidence,
    pub audio: audio::AudioEvidence,
    pub anc: anc::AncEvidence,
    pub coded: coded::CodedEvidence,
}

/// In the order of trust: a packet that fits an earlier kind may fit a later one by chance.
const VOTED: [StreamKind; 6] = [
    StreamKind::Anc,
    StreamKind::Video,
    StreamKind::TransportStream,
    StreamKind::JpegXs,
    StreamKind::H265,
    StreamKind::H264,
];

/// RFC 9134 section 4.3: the L bit ends a unit, and with the marker it must be set.
fn is_jpeg_xs(packet: &Packet, previous: Option<u32>) -> bool {
    let Some(word) = packet.payload.first_chunk().map(|&word| u32::from_be_bytes(word)) else { return false };
    let counts_on = previous
        .is_some_and(|previous| (previous ^ word) >> 30 == 0 && word & 0x7FF == previous.wrapping_add(1) & 0x7FF);
    let starts =
        word & 0x7FF == 0 && matches!(packet.payload[4..], [0xFF, 0x10 | 0x20, ..] | [0, 0, _, _, b'j', b'p', ..]);
    (starts || counts_on) && (word >> 29 & 1 == 1 || !packet.header.marker) && word >> 27 & 3 != 1
}

/// RFC 7798 section 4.4: layer 0, a temporal id, and a type that is in use.
fn is_h265(payload: &[u8]) -> bool {
    let in_use = |kind: u8| matches!(kind, 0..=9 | 16..=21 | 32..=40);
    match *payload {
        [0x62, 1..=7, fragment, ..] => in_use(fragment & 0x3F) && fragment >> 6 != 3,
        [first, 1..=7, ..] => first & 0x81 == 0 && (in_use(first >> 1) || first >> 1 == 48),
        _ => false,
    }
}

/// RFC 6184 section 5.2.
fn is_h264(payload: &[u8]) -> bool {
    let in_use = |header: u8| matches!(header & 0x9F, 1 | 5..=12);
    match *payload {
        [first, fragment, ..] if matches!(first & 0x9F, 28 | 29) => in_use(fragment & 0x1F) && fragment >> 6 != 3,
        [first, _, ..] => in_use(first) || matches!(first & 0x9F, 24..=27),
        _ => false,
    }
}

impl Evidence {
    #[inline]
    pub fn add(&mut self, packet: &Packet, order: Order) {
        let voting = self.voters < VOTERS;
        let leads = |index: usize| voting || self.votes[index] * 2 > VOTERS;
        let (is_video, is_anc) = (leads(1) && self.video.add(packet), leads(0) && self.anc.add(packet));
        if !is_video && !is_anc {
            [(4, NalCodec::H265), (5, NalCodec::H264)]
                .into_iter()
                .filter(|(index, _)| leads(*index))
                .for_each(|(_, codec)| self.coded.add_nal(codec, packet));
            if leads(3) {
                self.coded.add_jpeg_xs(packet);
            }
        }
        if voting {
            let (payload, previous_word) = (packet.payload, self.audio.previous_word());
            let is_ts = is_whole_packets(payload, packet.missing);
            let fits = [is_anc, is_video, is_ts, is_jpeg_xs(packet, previous_word), is_h265(payload), is_h264(payload)];
            self.votes.iter_mut().zip(fits).for_each(|(votes, fits)| *votes += fits as u32);
            self.voters += 1;
        }
        if voting || self.audio.is_plausible() {
            self.audio.add(packet, order);
        }
    }

    /// [`StreamKind::Audio`] stands for AM824 too, until the layout is known.
    pub fn kind(&self, stream: &History) -> StreamKind {
        let Evidence { voters, votes, audio, .. } = self;
        let elected = VOTED.into_iter().zip(votes).find(|(_, votes)| **votes * 4 > voters * 3).map(|(kind, _)| kind);
        let dynamic = stream.payload_type >= 35;
        match elected {
            Some(kind @ (StreamKind::Video | StreamKind::Anc | StreamKind::TransportStream)) => kind,
            _ if (dynamic || matches!(stream.payload_type, 10 | 11)) && audio.is_plausible() => StreamKind::Audio,
            Some(kind) if dynamic && stream.ticks().len() > 1 => kind,
            _ => StreamKind::Other,
        }
    }
}

/// Timestamps a second, from 90 kHz ticks in rising order, some of which may be missing.
pub fn timestamp_rate(ticks: &[i64]) -> Option<Rate> {
    let mut steps: Vec<i64> = ticks.windows(2).map(|pair| pair[1] - pair[0]).collect();
    steps.sort_unstable();
    let usual = *steps.get(steps.len().checked_sub(1)? / 2)?;
    steps.retain(|step| (step - usual).abs() * 8 <= usual);
    let (sum, count) = (steps.iter().sum::<i64>(), steps.len() as i64);
    let mean = sum as f64 / count as f64;
    let slack = 1.0 + (steps[steps.len() - 1] - steps[0]) as f64;
    let standard =
        Rate::nearest_standard(90_000.0 / mean).filter(|rate| (90_000.0 / rate.as_f64() - mean).abs() <= slack);
    standard.or(Rate::new(90_000 * count as u64, sum as u64)).filter(|rate| rate.is_grain_rate())
}

/// The frame rate of compressed video, which may have `stamps_a_frame` timestamps to a frame. The rate that the stream
/// states of itself wins if the timestamps bear it out, as frames or as fields.
pub fn frame_rate(ticks: &[i64], stated: Option<Rate>, stamps_a_frame: u32) -> Option<Rate> {
    let Some(measured) =
        timestamp_rate(ticks).map(|rate| rate.scaled(1, stamps_a_frame)).filter(|rate| rate.is_grain_rate())
    else {
        return stated;
    };
    let is_near =
        |rate: &Rate| [1.0, 2.0].iter().any(|stamps| (measured.as_f64() / rate.as_f64() / stamps - 1.0).abs() < 0.02);
    // A camera's timestamps are too uneven to give an exact ratio.
    stated
        .filter(is_near)
        .or(if measured.denominator() > 2 { Rate::nearest_standard(measured.as_f64()) } else { None })
        .or(Some(measured))
}
