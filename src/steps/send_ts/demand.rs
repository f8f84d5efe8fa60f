//! What an essence asks of a live multiplex, known from its first element: a bit rate, and time to reach its decoder.

use crate::codec::jpegxs;
use crate::codec::tracker::Tracker;
use crate::essence::{Essence, Format, Kind};
use crate::time::{MILLISECOND, Nanos, Rate, SECOND};
use crate::ts::PACKET;
use crate::ts::kinds::{Content, LONG_ADVANCE, StreamKind, st302};

/// Of compressed sound that states no rate: the most of AC-3.
const SOUND_BIT_RATE: u64 = 640_000;
const SOUND_FRAMES_A_SECOND: u64 = 50;
/// An encoder of sound gives a frame up to this long after it starts.
const SOUND_LAG: Nanos = 50 * MILLISECOND;
const ANC_BIT_RATE: u64 = 300_000;
const DATA_BIT_RATE: u64 = 100_000;
/// The first guess for video that states no rate.
const PIXELS_A_BIT: u64 = 10;
/// What a PES packet takes beside its payload: its header, its mark and the stuffing at its end.
const PES_BITS: u64 = 3 * PACKET as u64 * 8 / 2;

pub struct Demand {
    /// With its packets' headers.
    pub bit_rate: u64,
    /// How long before its element's time it must be in hand.
    pub delay: Nanos,
}

/// The most that a picture or a sound of the essence is decoded before its element's time.
pub fn lag(essence: &Essence) -> Nanos {
    if matches!(essence.format, Format::Coded(_)) && essence.format.kind() == Kind::Data {
        return 0;
    }
    let units = essence.units.iter().map(|unit| unit.decode_lead - unit.offset);
    units.fold(-essence.offset, Nanos::max).max(0)
}

/// `rate` is that of the elements.
pub fn of(essence: &Essence, kind: &StreamKind, tracker: &Tracker, rate: Rate) -> Demand {
    let grains_a_second = rate.as_f64().ceil() as u64;
    let stated = essence.parameters.get("bitrate").and_then(|bits| bits.parse::<u32>().ok()).map(u64::from);
    let of_this_grain = essence.payload.len() as u64 * 8 * grains_a_second;
    let demand = |payload_bit_rate: u64, pes_a_second: u64, delay: Nanos| Demand {
        bit_rate: payload_bit_rate * PACKET as u64 / (PACKET as u64 - 4) + pes_a_second * PES_BITS,
        delay,
    };
    // What comes evenly takes up to a grain to send.
    let even_delay = lag(essence) + rate.period().min(LONG_ADVANCE);

    match (&essence.format, kind.content) {
        (Format::Audio(audio), _) => {
            let channels = u64::from(audio.channels.next_multiple_of(2));
            let subframe_bits = u64::from(audio.depth.clamp(16, 24).next_multiple_of(4)) + 4;
            let pids = channels.div_ceil(st302::MAX_CHANNELS as u64);
            demand(u64::from(audio.rate) * channels * subframe_bits, pids * grains_a_second, even_delay)
        }

        (_, Content::Pictures(_)) if kind.media_type == jpegxs::MEDIA_TYPE => {
            demand(stated.unwrap_or(0).max(of_this_grain), grains_a_second, even_delay)
        }
        (format, Content::Pictures(_)) => {
            let hrd = tracker.hrd().filter(|hrd| hrd.bit_rate <= u32::MAX.into());
            let pixels = format.picture().map_or(0, |picture| u64::from(picture.width) * u64::from(picture.height));
            let bit_rate = stated.or(hrd.map(|hrd| hrd.bit_rate)).unwrap_or(pixels * grains_a_second / PIXELS_A_BIT);
            // The largest picture is as large as the buffer.
            let filling = hrd.map_or(f64::MAX, |hrd| hrd.buffer_bits as f64 / hrd.bit_rate as f64 * SECOND as f64);
            demand(bit_rate, grains_a_second, even_delay.max(lag(essence) + (filling as Nanos).min(LONG_ADVANCE)))
        }

        (_, Content::SoundFrames(_)) => {
            let delay = even_delay.max(SOUND_LAG + rate.period().min(LONG_ADVANCE));
            demand(stated.unwrap_or(SOUND_BIT_RATE), SOUND_FRAMES_A_SECOND, delay)
        }
        (Format::Anc(_), _) => demand(ANC_BIT_RATE.max(2 * of_this_grain), 2 * grains_a_second, even_delay),
        _ => demand(DATA_BIT_RATE, 0, even_delay),
    }
}
