//! Works out what an RTP stream carries from its packets alone.

pub mod anc;
pub mod audio;
pub mod coded;
pub mod history;
pub mod identify;
mod raster;
mod rate;
mod selector;
pub mod sequence;
pub mod survey;
pub mod video;

pub use rate::{frame_rate, rate_of_decode_times, timestamp_rate};
pub use selector::Selector;

use crate::codec::NalCodec;
use crate::rtp::Packet;
use crate::rtp::jpegxs::PayloadHeader;
use crate::ts::datagrams::is_whole_packets;
use history::History;
use sequence::Order;

/// The packets that vote on a stream's kind.
const VOTERS: u32 = 512;
/// After these, the votes so far tell something.
const FIRST_VOTERS: u32 = 32;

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

fn is_jpeg_xs(packet: &Packet, previous: Option<u32>) -> bool {
    let Some((header, bytes)) = PayloadHeader::parse(packet.payload) else { return false };
    let starts =
        header.packet_counter() == 0 && matches!(bytes, [0xFF, 0x10 | 0x20, ..] | [0, 0, _, _, b'j', b'p', ..]);
    (starts || previous.is_some_and(|previous| header.follows(PayloadHeader(previous))))
        && header.is_sound(packet.header.marker)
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
            // Sound looks like a parameter set now and then, and each of those is kept.
            let is_likely = |index: usize| self.voters < FIRST_VOTERS || self.votes[index] * 3 > self.voters;
            [(4, NalCodec::H265), (5, NalCodec::H264)]
                .into_iter()
                .filter(|(index, _)| leads(*index) && is_likely(*index))
                .for_each(|(_, codec)| self.coded.add_nal(codec, packet));
            if leads(3) {
                self.coded.add_jpeg_xs(packet);
            }
        }
        if voting {
            let (payload, previous_word) = (packet.payload, self.audio.previous_word());
            // RIST may delete every packet of a datagram, if all are null packets.
            let is_ts =
                is_whole_packets(payload, packet.missing) || (packet.length() == 0 && packet.header.payload_type == 33);
            let fits = [is_anc, is_video, is_ts, is_jpeg_xs(packet, previous_word), is_h265(payload), is_h264(payload)];
            // FEC starts with a sequence number, which for hundreds of packets may look like any other header.
            let is_media = is_anc || is_video || !crate::rtp::fec::is_fec(payload);
            self.votes.iter_mut().zip(fits).for_each(|(votes, fits)| *votes += (fits && is_media) as u32);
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
