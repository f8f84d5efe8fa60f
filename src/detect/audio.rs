//! Recognises ST 2110-30 and -31. Packet lengths and timestamps give the bytes of one sample of every channel;
//! of the layouts that fit those bytes, the right one makes the smoothest sound.

use crate::descriptions::Stated;
use crate::detect::history::{History, Mark};
use crate::detect::sequence::Order;
use crate::error::{Result, unsupported};
use crate::essence::{AudioFormat, SampleType};
use crate::rtp::{Header, Packet, ticks_between};
use crate::time::{MILLISECOND, Rate, SECOND};

const SOUND_BYTES: usize = 12 << 10;
const PAIRS_EXAMINED: u32 = 4096;
/// A shape that so many pairs agree on stands, so that a later change of format doesn't blur it.
const PAIRS_TO_SETTLE: u32 = 64;

#[derive(Default)]
pub struct AudioEvidence {
    previous: Option<(Header, usize, Option<u32>)>,
    pairs: u32,
    /// How often each (bytes a tick, ticks a packet) was seen.
    shapes: Vec<((usize, usize), u32)>,
    /// The first payloads that are not silent.
    sound: Vec<Vec<u8>>,
    sound_bytes: usize,
}

impl AudioEvidence {
    pub fn previous_word(&self) -> Option<u32> {
        self.previous?.2
    }

    pub fn add(&mut self, packet: &Packet, order: Order) {
        let word = packet.payload.first_chunk().map(|&word| u32::from_be_bytes(word));
        let previous = self.previous.replace((packet.header, packet.length(), word));
        let follows = |(header, ..): &(Header, usize, _)| header.sequence.wrapping_add(1) == packet.header.sequence;
        let is_settled = self.shapes.iter().any(|(_, count)| *count >= PAIRS_TO_SETTLE.max(self.pairs * 9 / 10));
        if let Some((header, length, _)) =
            previous.filter(follows).filter(|_| !is_settled && self.pairs < PAIRS_EXAMINED && order != Order::Restart)
        {
            self.pairs += 1;
            let ticks = ticks_between(header.timestamp, packet.header.timestamp).max(0) as usize;
            if ticks > 0 && length >= 2 * ticks && length.is_multiple_of(ticks) {
                match self.shapes.iter().position(|(shape, _)| *shape == (length / ticks, ticks)) {
                    Some(index) => self.shapes[index].1 += 1,
                    None if self.shapes.len() < 16 => self.shapes.push(((length / ticks, ticks), 1)),
                    None => {}
                }
            }
        }
        if self.sound_bytes < SOUND_BYTES && packet.payload.iter().any(|&byte| byte != 0) {
            self.sound_bytes += packet.payload.len().max(32);
            self.sound.push(packet.payload.to_vec());
        }
    }

    /// The commonest bytes a sample of every channel, and samples a packet.
    pub fn shape(&self) -> Option<(usize, usize)> {
        self.shapes.iter().rev().max_by_key(|(_, count)| *count).map(|(shape, _)| *shape)
    }

    pub fn is_plausible(&self) -> bool {
        let agreeing =
            |bytes: usize| self.shapes.iter().filter(|((b, _), _)| *b == bytes).map(|(_, count)| count).sum::<u32>();
        self.shape().is_some_and(|(bytes, _)| agreeing(bytes) * 2 > self.pairs)
    }

    fn frames(&self, frame_bytes: usize) -> Vec<&[u8]> {
        let whole: Vec<&[u8]> = self.sound.iter().flat_map(|payload| payload.chunks_exact(frame_bytes)).collect();
        // In a cut capture only the first channels are left.
        if whole.is_empty() { self.sound.iter().map(Vec::as_slice).collect() } else { whole }
    }
}

/// The mean step between samples, summed over the channels, where each sample's top 16 bits start at byte `skip`.
fn roughness<const WIDTH: usize>(frames: &[&[u8]], skip: usize) -> f64 {
    let top = |sample: &[u8; WIDTH]| i16::from_be_bytes([sample[skip], sample[skip + 1]]);
    let steps = frames.windows(2).flat_map(|pair| pair[0].as_chunks().0.iter().zip(pair[1].as_chunks().0));
    steps.map(|(before, after)| top(before).abs_diff(top(after)) as u64).sum::<u64>() as f64
        / frames.len().max(1) as f64
}

/// Every fourth byte is an ST 2110-31 label: two zero bits, and F on the first subframe of each pair.
fn is_am824(frames: &[&[u8]]) -> bool {
    let labels = || frames.iter().flat_map(|frame| frame.iter().step_by(4).enumerate());
    let framed = labels().all(|(channel, label)| (label & 0x10 != 0) == (channel % 2 == 0));
    let smoother = || roughness::<4>(frames, 1) * 4.0 < roughness::<2>(frames, 0);
    !frames.is_empty() && labels().all(|(_, label)| label >> 6 == 0) && (framed || smoother())
}

pub struct AudioGuess {
    pub format: AudioFormat,
    pub samples_a_packet: Option<usize>,
    /// Another layout that fits as well.
    pub rival: Option<AudioFormat>,
}

fn sample_rate(stream: &History, samples_a_packet: Option<usize>) -> u32 {
    const RATES: [u32; 3] = [48_000, 44_100, 96_000];
    let (Some(first), Some(last)) = (stream.marks.first(), stream.marks.last()) else { return RATES[0] };
    let is_locked = |rate: &u32| {
        let transit = first.first_arrival
            - Rate::hz(*rate).time_of(crate::rtp::ticks_near(
                first.first.timestamp,
                Rate::hz(*rate),
                first.first_arrival,
            ));
        (-38 * SECOND..SECOND).contains(&transit) && (transit + SECOND / 10).rem_euclid(37 * SECOND) < SECOND
    };
    let elapsed = last.last_arrival - first.first_arrival;
    let measured = ticks_between(first.first.timestamp, last.last_timestamp) as f64 * 1e9 / elapsed.max(1) as f64;
    let tolerance = if elapsed < 50 * MILLISECOND { 0.03 } else { 0.04 };
    // An early or late packet at an end misleads the mean, but not the median of each half.
    let drift = |rate: u32| {
        let transit = |mark: &Mark| {
            mark.first_arrival - Rate::hz(rate).time_of(ticks_between(first.first.timestamp, mark.first.timestamp))
        };
        let (early, late) = stream.marks.split_at(stream.marks.len() / 2);
        let median = |half: &[Mark]| {
            let mut transits: Vec<_> = half.iter().map(transit).collect();
            transits.sort_unstable();
            transits.get(half.len() / 2).copied()
        };
        median(early).zip(median(late)).map(|(early, late)| early.abs_diff(late))
    };
    let near = RATES
        .into_iter()
        .find(|&rate| (measured / rate as f64 - 1.0).abs() < tolerance && drift(rate) <= drift(RATES[0]));
    let by_packet = if matches!(samples_a_packet, Some(44 | 45 | 441)) { 44_100 } else { 48_000 };
    RATES.into_iter().find(is_locked).or(near).unwrap_or(by_packet)
}

impl AudioEvidence {
    /// Whether the rate and the layout have shown themselves, and how unevenly packets come.
    pub fn is_sure(&self, stream: &History, stated: &Stated) -> bool {
        let elapsed = stream.last_time - stream.first_time;
        if elapsed < 10 * MILLISECOND || stream.packets < 3 {
            return false;
        }
        let Ok(guess) = self.guess(stream, stated) else { return elapsed > 100 * MILLISECOND };
        let first = stream.marks[0].first.timestamp;
        let transits = stream
            .marks
            .iter()
            .map(|mark| mark.first_arrival - guess.format.clock().time_of(ticks_between(first, mark.first.timestamp)));
        let jitter = transits.clone().max().unwrap_or(0) - transits.min().unwrap_or(0);
        let knows_rate = stated.sample_rate.is_some() || jitter * 25 < elapsed;
        knows_rate && (guess.rival.is_none() || elapsed > 100 * MILLISECOND)
    }

    pub fn guess(&self, stream: &History, stated: &Stated) -> Result<AudioGuess> {
        let (frame_bytes, samples_a_packet) = self.shape().filter(|_| self.is_plausible()).unzip();
        let is_static = matches!(stream.payload_type, 10 | 11);
        let rate =
            stated.sample_rate.or(is_static.then_some(44_100)).unwrap_or_else(|| sample_rate(stream, samples_a_packet));
        let encoding = stated.audio_encoding.or(is_static.then_some("L16"));
        let layout = |name: &str| {
            let width = AudioFormat::of_encoding(name, rate, 1)?.wire_bytes();
            let channels = stated.channels.or(frame_bytes.and_then(|bytes| u16::try_from(bytes / width).ok()))?;
            let fits = frame_bytes.is_none_or(|bytes| bytes == channels as usize * width)
                && encoding.is_none_or(|stated| stated == name);
            AudioFormat::of_encoding(name, rate, channels).filter(|format| fits && format.check().is_ok())
        };
        let frames = self.frames(frame_bytes.unwrap_or(usize::MAX));
        let usual = |format: &AudioFormat| format.channels <= 64 || layout("L24").is_none();
        let (format, rival) = match (layout("L24"), layout("L16").filter(usual), layout("AM824")) {
            (_, _, Some(am824)) if is_am824(&frames) => (am824, None),
            (Some(l24), Some(l16), _) => {
                let (as_l24, as_l16) = (roughness::<3>(&frames, 0), roughness::<2>(&frames, 0));
                let (format, other) = if as_l16 < as_l24 * 0.8 { (l16, l24) } else { (l24, l16) };
                (format, (as_l24.max(as_l16) <= 2.0 * as_l24.min(as_l16)).then_some(other))
            }
            (Some(only), None, _) | (None, Some(only), _) | (None, None, Some(only)) => (only, None),
            (None, None, None) => {
                let seen = frame_bytes.map_or("too few packets to show a layout".into(), |bytes| {
                    format!("{bytes} bytes a sample period")
                });
                let fault = if encoding.is_some() || stated.channels.is_some() {
                    "the stated layout doesn't fit"
                } else {
                    "no layout of L16, L24 or AM824 fits"
                };
                return Err(unsupported!(
                    "its audio has {seen}, which {fault}; see --sdp, --audio-encoding and --channels"
                ));
            }
        };
        let rival = rival.filter(|_| format.sample_type == SampleType::Pcm);
        Ok(AudioGuess { format, samples_a_packet, rival })
    }
}
