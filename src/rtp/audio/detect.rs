//! Recognises ST 2110-30 and -31.
//!
//! Packet lengths and timestamps give the bytes of one sample of every channel. Of the layouts that fit those bytes,
//! the right one makes the smoothest sound.

use super::excerpt::{Excerpt, Judgement};
use super::sample_rate;
use crate::error::{Error, Result, unsupported};
use crate::essence::AudioFormat;
use crate::rtp::history::History;
use crate::rtp::media::Stated;
use crate::rtp::sequence::Order;
use crate::rtp::{Header, Packet, ticks_between};
use crate::time::{MILLISECOND, Nanos};

const PAIRS_EXAMINED: u32 = 4096;
/// A shape that so many pairs agree on stands, so that a later change of format doesn't blur it.
const PAIRS_TO_SETTLE: u32 = 64;
const MOST_SHAPES: usize = 16;
/// ST 2110-30's most.
const MOST_USUAL_CHANNELS: u16 = 64;
/// L16 in stereo and in mono, at 44.1 kHz (RFC 3551 table 4).
pub const STATIC_PAYLOAD_TYPES: [u8; 2] = [10, 11];
/// A live stream is watched this long to see how unevenly it comes, and at most this long for sound to show a layout.
const SHORTEST_WATCH: Nanos = 10 * MILLISECOND;
const LONGEST_WATCH: Nanos = 100 * MILLISECOND;

/// What two packets in a row say of the first one's layout.
#[derive(Clone, Copy, PartialEq)]
struct Shape {
    /// Of one sample of every channel.
    frame_bytes: usize,
    samples: usize,
}

struct Tally {
    shape: Shape,
    pairs: u32,
}

struct Previous {
    header: Header,
    length: usize,
}

#[derive(Default)]
pub struct AudioEvidence {
    previous: Option<Previous>,
    pairs: u32,
    shapes: Vec<Tally>,
    is_settled: bool,
    sound: Excerpt,
}

pub struct AudioGuess {
    pub format: AudioFormat,
    pub samples_a_packet: Option<usize>,
    /// Another layout that fits as well.
    pub rival: Option<AudioFormat>,
    /// The arrival times fit no sample rate, so the commonest is taken.
    pub is_rate_assumed: bool,
}

impl AudioEvidence {
    /// Whether the stream can be sound so far.
    #[inline]
    pub fn add(&mut self, packet: &Packet, order: Order) -> bool {
        self.sound.add(packet.payload);
        if self.is_settled {
            return true;
        }

        let previous = self.previous.replace(Previous { header: packet.header, length: packet.length() });
        if let Some(previous) = previous
            && previous.header.sequence.wrapping_add(1) == packet.header.sequence
            && order != Order::Restart
            && self.pairs < PAIRS_EXAMINED
        {
            self.add_pair(previous.length, ticks_between(previous.header.timestamp, packet.header.timestamp));
        }
        self.pairs == 0 || self.is_plausible()
    }

    fn add_pair(&mut self, length: usize, ticks: i64) {
        self.pairs += 1;
        let samples = ticks.max(0) as usize;
        if samples == 0 || length < 2 * samples || !length.is_multiple_of(samples) {
            return;
        }

        let shape = Shape { frame_bytes: length / samples, samples };
        if let Some(tally) = self.shapes.iter_mut().find(|tally| tally.shape == shape) {
            tally.pairs += 1;
            self.is_settled = tally.pairs >= PAIRS_TO_SETTLE.max(self.pairs * 9 / 10);
        } else if self.shapes.len() < MOST_SHAPES {
            self.shapes.push(Tally { shape, pairs: 1 });
        }
    }

    fn commonest_shape(&self) -> Option<Shape> {
        self.shapes.iter().rev().max_by_key(|tally| tally.pairs).map(|tally| tally.shape)
    }

    /// Of the commonest packets.
    pub fn samples_a_packet(&self) -> Option<usize> {
        self.commonest_shape().map(|shape| shape.samples)
    }

    pub fn is_plausible(&self) -> bool {
        let Some(commonest) = self.commonest_shape() else { return false };
        let agreeing = self.shapes.iter().filter(|tally| tally.shape.frame_bytes == commonest.frame_bytes);
        agreeing.map(|tally| tally.pairs).sum::<u32>() * 2 > self.pairs
    }

    /// Whether the rate and the layout have shown themselves, and how unevenly packets come.
    pub fn is_sure(&self, stream: &History, stated: &Stated) -> bool {
        if stream.duration() < SHORTEST_WATCH || stream.packets < 3 {
            return false;
        }
        let has_watched_enough = stream.duration() > LONGEST_WATCH;
        let Ok(guess) = self.guess(stream, stated) else { return has_watched_enough };

        let knows_rate = stated.sample_rate.is_some() || sample_rate::is_beyond_doubt(stream, guess.format.rate);
        knows_rate && (guess.rival.is_none() || has_watched_enough)
    }

    pub fn guess(&self, stream: &History, stated: &Stated) -> Result<AudioGuess> {
        let shape = if self.is_plausible() { self.commonest_shape() } else { None };
        let frame_bytes = shape.map(|shape| shape.frame_bytes);
        let samples_a_packet = shape.map(|shape| shape.samples);

        let mut stated = *stated;
        if STATIC_PAYLOAD_TYPES.contains(&stream.payload_type) {
            stated = stated.or(Stated { sample_rate: Some(44_100), audio_encoding: Some("L16"), ..Stated::default() });
        }

        let shown_rate = stated.sample_rate.or_else(|| sample_rate::measure(stream));
        let rate = shown_rate.unwrap_or(if matches!(samples_a_packet, Some(44 | 45 | 441)) { 44_100 } else { 48_000 });
        let is_rate_assumed = shown_rate.is_none() && sample_rate::should_show(stream);

        let [l24, l16, am824] = ["L24", "L16", "AM824"].map(|encoding| layout(encoding, rate, frame_bytes, &stated));
        let l16 = l16.filter(|format| format.channels <= MOST_USUAL_CHANNELS || l24.is_none());
        let judgement = self.sound.judge(frame_bytes.unwrap_or(usize::MAX));
        let (format, rival) = match (l24, l16, am824) {
            (_, _, Some(am824)) if judgement.is_am824 => (am824, None),
            (Some(l24), Some(l16), _) => smoother_of(l24, l16, judgement),
            (Some(only), None, _) | (None, Some(only), _) | (None, None, Some(only)) => (only, None),
            (None, None, None) => return Err(no_layout_fits(frame_bytes, &stated)),
        };
        Ok(AudioGuess { format, samples_a_packet, rival, is_rate_assumed })
    }
}

/// The format in this encoding that agrees with the packets and with what is stated.
fn layout(encoding: &str, rate: u32, frame_bytes: Option<usize>, stated: &Stated) -> Option<AudioFormat> {
    let sample_bytes = AudioFormat::of_encoding(encoding, rate, 1)?.wire_bytes();
    let channels = match stated.channels {
        Some(channels) => channels,
        None => u16::try_from(frame_bytes? / sample_bytes).ok()?,
    };

    let fits_packets = frame_bytes.is_none_or(|bytes| bytes == usize::from(channels) * sample_bytes);
    let is_allowed = stated.audio_encoding.is_none_or(|stated| stated == encoding);
    AudioFormat::of_encoding(encoding, rate, channels)
        .filter(|format| fits_packets && is_allowed && format.check().is_ok())
}

/// The likelier layout, and the other if it is nearly as smooth.
fn smoother_of(l24: AudioFormat, l16: AudioFormat, judgement: Judgement) -> (AudioFormat, Option<AudioFormat>) {
    let as_l24 = judgement.roughness_as_l24;
    let as_l16 = judgement.roughness_as_l16;
    let (likelier, other) = if as_l16 < as_l24 * 0.8 { (l16, l24) } else { (l24, l16) };
    let is_close = as_l24.max(as_l16) <= 2.0 * as_l24.min(as_l16);
    (likelier, is_close.then_some(other))
}

fn no_layout_fits(frame_bytes: Option<usize>, stated: &Stated) -> Error {
    let seen = match frame_bytes {
        Some(bytes) => format!("{bytes} bytes a sample period"),
        None => "too few packets to show a layout".into(),
    };
    let fault = if stated.audio_encoding.is_some() || stated.channels.is_some() {
        "the stated layout doesn't fit"
    } else {
        "no layout of L16, L24 or AM824 fits"
    };
    unsupported!("its audio has {seen}, which {fault}; see --sdp, --audio-encoding and --channels")
}
