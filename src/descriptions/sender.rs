//! What ST 2110 has a sender say of itself.

use super::leg::{Leg, default_destination};
use super::{Description, Media, media_clock};
use crate::essence::{Scan, VideoFormat};
use crate::pixel::planes::usual_colorimetry;
use crate::rtp::pacing::WIDE;
use crate::time::Rate;

/// Only these values call for the 2022 edition of ST 2110-20.
pub fn needs_2022_edition(colorimetry: Option<&str>, transfer: Option<&str>) -> bool {
    colorimetry == Some("ALPHA") || transfer == Some("ST2115LOGS3")
}

impl Description {
    /// Makes a sender of each essence that has no legs, and tells whether there was one.
    pub fn address_unaddressed(&mut self) -> bool {
        let unaddressed = self.media.iter_mut().enumerate().filter(|(_, media)| media.legs.is_empty());
        let address = |(index, media): (usize, &mut Media)| {
            media.legs.push(Leg::to(default_destination(index, 0), 0, media.default_payload_type()));
            media.declare_sender(false, WIDE);
        };
        unaddressed.map(address).count() > 0
    }
}

impl Media {
    /// ST 2110-31 names its packet times to two decimals, rounded down from a half.
    pub fn set_samples_a_packet(&mut self, samples: usize) {
        let clock = Rate::hz(self.clock_rate);
        let exact = clock.time_of(samples as i64);
        let named = Some((exact + 4_999) / 10_000 * 10_000).filter(|_| self.encoding == "AM824");
        self.ptime = named.filter(|&named| clock.nearest_index(named) == samples as i64).or(Some(exact));
    }

    /// Says, by its code in ST 352, which SDI raster the line numbers of ancillary data count in.
    pub fn name_raster(&mut self, video: &VideoFormat) {
        let is_fast = video.rate.as_f64() > 30.0;
        let code = match (video.width, video.height, video.scan == Scan::Progressive) {
            (720, 480..=487 | 576, false) => 129,
            (1280, 720, true) => 132,
            (1920 | 2048, 1080, true) if is_fast => 137,
            (1920 | 2048, 1080, _) => 133,
            (3840 | 4096, 2160, _) => {
                if is_fast {
                    206
                } else {
                    192
                }
            }
            (7680 | 8192, 4320, true) => {
                if is_fast {
                    210
                } else {
                    208
                }
            }
            _ => return,
        };
        if self.parameters.get("VPID_Code").is_none() {
            self.parameters.set("VPID_Code", code);
        }
    }

    /// Adds what ST 2110 requires a sender to say, where it is not said yet.
    pub fn declare_sender(&mut self, block_packed: bool, sender_type: &str) {
        if self.reference_clocks.is_empty() {
            self.reference_clocks.push(media_clock::TRACEABLE.into());
        }
        self.media_clock.get_or_insert("direct=0".into());
        if let Some(audio) = self.audio().filter(|_| self.ptime.is_none()) {
            self.set_samples_a_packet(crate::rtp::audio::samples_a_packet(&audio, None));
        }
        // ST 2110-20 7.4.1.
        if self.encoding == "raw" && self.parameters.get("sampling") == Some("KEY") {
            self.parameters.set("colorimetry", "ALPHA");
            self.parameters.take("TCS");
        }
        let is_2022 = needs_2022_edition(self.parameters.get("colorimetry"), self.parameters.get("TCS"));
        let standard = if is_2022 { "ST2110-20:2022" } else { "ST2110-20:2017" };
        let packing = if block_packed { "2110BPM" } else { "2110GPM" };
        let transfer = (self.parameters.get("sampling") != Some("KEY")).then_some(("TCS", "SDR"));
        let range = (self.parameters.get("colorimetry") == Some("BT2100")).then_some(("RANGE", "NARROW"));
        let video = [("colorimetry", usual_colorimetry(self.stated().ok().and_then(|stated| stated.size)))]
            .into_iter()
            .chain(transfer)
            .chain(range);
        let required: Vec<(&str, &str)> = match self.encoding {
            "raw" => video.chain([("PM", packing), ("SSN", standard), ("TP", sender_type)]).collect(),
            "jxsv" => video.chain([("packetmode", "0"), ("SSN", "ST2110-22:2019"), ("TP", sender_type)]).collect(),
            "H264" => vec![("packetization-mode", "1")],
            "smpte291" => vec![("SSN", "ST2110-40:2018")],
            _ => Vec::new(),
        };
        for (name, value) in required {
            if self.parameters.get(name).is_none() {
                self.parameters.set(name, value);
            }
        }
    }
}
