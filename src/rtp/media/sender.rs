//! What ST 2110 has a sender say of itself: -10 section 8, -20 section 7, -22 section 7, -30 section 6, -40 section 7.

use super::{Media, media_clock};
use crate::essence::{AudioFormat, Scan, VideoFormat};
use crate::pixel::planes::usual_colorimetry;
use crate::time::{MICROSECOND, Nanos, Rate, SECOND};

/// The RTP payload that fits the standard UDP size limit (ST 2110-10 section 6.3).
pub const MAX_PAYLOAD: usize = 1440;
/// Level A of ST 2110-30, the one with packets of 1 ms, has up to 8 channels at 48 kHz.
const MOST_SAMPLES_A_SECOND_AT_1_MS: usize = 8 * 48_000;

/// How a sender makes and paces its packets.
#[derive(Clone, Copy)]
pub struct Sending<'a> {
    pub block_packed: bool,
    /// The value of `TP`.
    pub sender_type: &'a str,
}

/// Only these values call for the 2022 edition of ST 2110-20.
pub fn needs_2022_edition(colorimetry: Option<&str>, transfer: Option<&str>) -> bool {
    colorimetry == Some("ALPHA") || transfer == Some("ST2115LOGS3")
}

/// Samples a packet: the packet time asked for, else 1 ms where a level of ST 2110-30 has it, else 125 us, else
/// 83 us, else the most that fits.
pub fn samples_a_packet(format: &AudioFormat, asked: Option<Nanos>) -> usize {
    let most = MAX_PAYLOAD / format.wire_frame_bytes();
    // As in AES67, 44.1 kHz uses the sample counts of 48 kHz.
    let nominal_rate = if format.rate.is_multiple_of(44_100) { format.rate / 147 * 160 } else { format.rate } as usize;

    let mut choices = Vec::new();
    if let Some(ptime) = asked {
        choices.push(format.clock().nearest_index(ptime.clamp(0, SECOND)) as usize);
    }
    if format.channels as usize * nominal_rate <= MOST_SAMPLES_A_SECOND_AT_1_MS {
        choices.push(nominal_rate / 1000);
    }
    choices.extend([nominal_rate / 8000, nominal_rate / 12_000]);
    choices.into_iter().find(|samples| (1..=most).contains(samples)).unwrap_or(most.max(1))
}

/// The first byte of the ST 352 payload identifier of the SDI that carries such pictures.
fn vpid_code(video: &VideoFormat) -> Option<u8> {
    let is_progressive = video.scan == Scan::Progressive;
    let is_fast = video.rate.as_f64() > 30.0;
    match (video.width, video.height) {
        (720, 480..=487 | 576) if !is_progressive => Some(129),
        (1280, 720) if is_progressive => Some(132),
        (1920 | 2048, 1080) if is_progressive && is_fast => Some(137),
        (1920 | 2048, 1080) => Some(133),
        (3840 | 4096, 2160) if is_fast => Some(206),
        (3840 | 4096, 2160) => Some(192),
        (7680 | 8192, 4320) if is_progressive && is_fast => Some(210),
        (7680 | 8192, 4320) if is_progressive => Some(208),
        _ => None,
    }
}

impl Media {
    /// Sets the packet time. ST 2110-31 names its own to two decimals, rounded down from a half: 125 us is 0.12.
    pub fn set_samples_a_packet(&mut self, samples: usize) {
        const STEP: Nanos = 10 * MICROSECOND;
        let clock = Rate::hz(self.clock_rate);
        let exact = clock.time_of(samples as i64);
        let rounded = (exact + STEP / 2 - 1) / STEP * STEP;

        let is_rounded = self.encoding == "AM824" && clock.nearest_index(rounded) == samples as i64;
        self.ptime = Some(if is_rounded { rounded } else { exact });
    }

    /// Says, by its code in ST 352, which SDI raster the line numbers of ancillary data count in.
    pub fn name_raster(&mut self, video: &VideoFormat) {
        if let Some(code) = vpid_code(video) {
            self.set_unless_stated("VPID_Code", &code.to_string());
        }
    }

    /// Adds what ST 2110 requires a sender to say, where it is not said yet. `sender_type` is the value of `TP`.
    pub fn declare_sender(&mut self, block_packed: bool, sender_type: &str) {
        if self.reference_clocks.is_empty() {
            self.reference_clocks.push(media_clock::TRACEABLE.into());
        }
        self.media_clock.get_or_insert("direct=0".into());

        if self.ptime.is_none()
            && let Some(audio) = self.audio()
        {
            self.set_samples_a_packet(samples_a_packet(&audio, None));
        }
        if let Some(format) = self.format() {
            format.declare(self, Sending { block_packed, sender_type });
        }
    }

    pub fn declare_colours(&mut self) {
        let size = self.stated().ok().and_then(|stated| stated.size);
        self.set_unless_stated("colorimetry", usual_colorimetry(size));

        if self.parameters.get("sampling") != Some("KEY") {
            self.set_unless_stated("TCS", "SDR");
        }
        if self.parameters.get("colorimetry") == Some("BT2100") {
            self.set_unless_stated("RANGE", "NARROW");
        }
    }

    pub fn set_unless_stated(&mut self, name: &str, value: &str) {
        if self.parameters.get(name).is_none() {
            self.parameters.set(name, value);
        }
    }
}
