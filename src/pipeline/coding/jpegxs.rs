//! JPEG XS, by gccg's own codec. It holds no picture back, so each slot is finished as soon as it is submitted.

use super::coder::Coder;
use super::grains::Slot;
use super::picture_queue::{Picture, PictureQueue};
use super::settings::{DecodeSettings, EncodeSettings};
use crate::codec::jpegxs::MEDIA_TYPE;
use crate::codec::tracker::Tracker;
use crate::element::Latency;
use crate::error::{Error, Result, unsupported};
use crate::essence::{CodedFormat, Essence, Format, Layout, Parameters, Payload, Sampling, Scan, Unit, VideoFormat};
use crate::jpegxs::{Budget, Decoder, Effort, Encoder, Hints, Settings};
use crate::pixel;
use crate::time::Nanos;
use crate::user_notes::Notes;
use std::collections::VecDeque;

const MOST_DEPTH: u8 = 12;
const A_THREAD_FOR_EACH_CORE: usize = 0;
const SECOND_FIELD: u8 = 2;

/// A machine that keeps up takes less than a frame. The second is for the times when it is held up.
fn latency_at(period: Nanos) -> Latency {
    Latency { tmin: 0, t99: 2 * period }
}

pub fn encoder(settings: &EncodeSettings, source: &VideoFormat) -> Result<Box<dyn Coder>> {
    let asked = settings.pixel_format.map_or(*source, |pixels| pixels.planar(source).with_layout(source.layout));
    let coded = VideoFormat { depth: asked.depth.min(MOST_DEPTH), alpha: false, ..asked };
    coded.check()?;

    let budget = match (settings.bit_rate, settings.bits_a_pixel) {
        (Some(rate), _) => Budget::BitsPerSecond(rate),
        (None, Some(bits)) => Budget::BitsPerPixel(bits),
        (None, None) => Settings::default().budget,
    };
    let effort = if settings.is_slow { Effort::Best } else { Effort::Fast };
    let encoder = Encoder::new(&coded, Settings { budget, effort, threads: A_THREAD_FOR_EACH_CORE });
    let encoder = encoder.map_err(|error| unsupported!("{error}; see --bpp, --bitrate and --pixel-format"))?;

    let tracker = Tracker::new(MEDIA_TYPE);
    Ok(Box::new(JpegXsEncoder {
        source: *source,
        coded,
        encoder,
        tracker,
        frames: VecDeque::new(),
        has_described: false,
    }))
}

pub fn decoder(settings: &DecodeSettings) -> Result<Box<dyn Coder>> {
    let decoder = Decoder::new(A_THREAD_FOR_EACH_CORE);
    Ok(Box::new(JpegXsDecoder {
        settings: *settings,
        decoder,
        coded: None,
        period: 0,
        queue: PictureQueue::default(),
        has_decoded: false,
        has_met_unknown: false,
    }))
}

struct Frame {
    offset: Nanos,
    /// One, or one for each field.
    codestreams: Payload,
}

struct JpegXsEncoder {
    source: VideoFormat,
    coded: VideoFormat,
    encoder: Encoder,
    tracker: Tracker,
    /// One for each slot.
    frames: VecDeque<Option<Frame>>,
    has_described: bool,
}

impl JpegXsEncoder {
    fn bit_rate(&self) -> u64 {
        let rate = self.coded.rate;
        (self.encoder.frame_bytes() as u64 * 8 * u64::from(rate.numerator())).div_ceil(rate.denominator().into())
    }

    fn describe(&self, parameters: &Parameters, notes: &mut Notes) {
        let names = ["profile", "level", "sublevel"].map(|name| parameters.get(name).unwrap_or("unrestricted"));
        let megabits = self.bit_rate() as f64 / 1e6;
        let bits = self.encoder.bits_per_pixel();
        notes.info(format!("JPEG XS {} at {bits:.2} bpp, {megabits:.1} Mb/s: {}", names.join(" "), self.coded));

        match &self.encoder.tr08_objections()[..] {
            [] => notes.info("the flow fits TR-08"),
            objections => notes.info(format!("the flow doesn't fit TR-08: {}", objections.join("; "))),
        }
        if (self.source.sampling, self.source.depth) != (self.coded.sampling, self.coded.depth) {
            let [from, to] = [self.source, self.coded].map(|one| format!("{} {}-bit", one.sampling.name(), one.depth));
            notes.info(format!("{from} is converted to {to}"));
        }
        if self.source.alpha {
            notes.warn("alpha is left out");
        }
    }

    fn units(&self, frame: &Frame) -> Vec<Unit> {
        let unit =
            Unit { length: self.encoder.codestream_bytes() as u32, offset: frame.offset, key: true, ..Unit::default() };
        if self.coded.scan == Scan::Progressive {
            return vec![unit];
        }
        let second_offset = frame.offset + self.coded.rate.period() / 2;
        vec![Unit { field: 1, ..unit }, Unit { field: SECOND_FIELD, offset: second_offset, ..unit }]
    }
}

impl Coder for JpegXsEncoder {
    fn accepts(&self, _: &Slot, essence: &Essence) -> bool {
        essence.format == Format::Video(self.source)
    }

    fn submit(&mut self, _: &Slot, essence: Essence, _: &mut Notes) -> Result<()> {
        if essence.is_absent() {
            self.frames.push_back(None);
            return Ok(());
        }

        let picture = pixel::convert(&self.source, &essence.payload, &self.coded, &essence.parameters);
        self.frames.push_back(Some(Frame { offset: essence.offset, codestreams: self.encoder.encode(&picture)? }));
        Ok(())
    }

    fn has_finished(&mut self, _: &Slot) -> Result<bool> {
        Ok(true)
    }

    fn take(&mut self, _: &Slot, essence: &mut Essence, _: Option<&Essence>, notes: &mut Notes) -> Result<()> {
        if let Some(frame) = self.frames.pop_front().flatten() {
            essence.units = self.units(&frame);
            essence.payload = frame.codestreams;
        }

        // The tracker names the profile and level. The codestream doesn't say all that is known of the picture.
        self.tracker.apply(essence, self.coded.rate);
        essence.format = Format::Coded(CodedFormat::new(MEDIA_TYPE, Some(self.coded.with_layout(Layout::Pgroup))));
        essence.parameters.set("bitrate", self.bit_rate());

        if !essence.is_absent() && !self.has_described {
            self.describe(&essence.parameters, notes);
            self.has_described = true;
        }
        Ok(())
    }

    fn latency(&self) -> Latency {
        latency_at(self.coded.rate.period())
    }
}

struct JpegXsDecoder {
    settings: DecodeSettings,
    decoder: Decoder,
    coded: Option<VideoFormat>,
    period: Nanos,
    queue: PictureQueue,
    has_decoded: bool,
    has_met_unknown: bool,
}

impl JpegXsDecoder {
    fn hints(&self, slot: &Slot) -> Hints {
        match self.coded {
            Some(coded) => Hints { rate: coded.rate, scan: coded.scan, is_rgb: coded.sampling == Sampling::Rgb },
            None => Hints { rate: slot.rate, scan: Scan::Progressive, is_rgb: false },
        }
    }
}

impl Coder for JpegXsDecoder {
    fn accepts(&self, _: &Slot, _: &Essence) -> bool {
        true
    }

    fn submit(&mut self, slot: &Slot, essence: Essence, notes: &mut Notes) -> Result<()> {
        self.coded = essence.format.picture().copied().or(self.coded);
        self.period = slot.period;

        let mut rest = &essence.payload[..];
        for units in essence.units.chunk_by(|first, next| first.field == 1 && next.field == SECOND_FIELD) {
            let length = units.iter().map(|unit| unit.length as usize).sum();
            let Some((frame, after)) = rest.split_at_checked(length) else { break };
            rest = after;

            // A second field whose first is lost makes no picture, nor does a frame with no header.
            let time = slot.start + units[0].offset;
            if units[0].field == SECOND_FIELD {
                continue;
            }
            self.queue.expect(time);
            let decoded = match self.decoder.decode(frame, self.hints(slot)) {
                Err(Error::Invalid(_)) => continue,
                // Among pictures that can be decoded, one that claims an unknown tool is more likely damaged.
                Err(error) if self.has_decoded => {
                    if !std::mem::replace(&mut self.has_met_unknown, true) {
                        notes.warn(format!("a picture is concealed: {error}"));
                    }
                    continue;
                }
                other => other?,
            };
            self.has_decoded = true;

            self.queue.push(Picture {
                time,
                format: decoded.format,
                bytes: decoded.picture,
                parameters: Parameters::default(),
                is_key: true,
                is_flagged: essence.concealed,
                is_damaged: decoded.concealed_slices > 0,
            });
        }
        Ok(())
    }

    fn has_finished(&mut self, _: &Slot) -> Result<bool> {
        Ok(true)
    }

    fn take(&mut self, slot: &Slot, essence: &mut Essence, before: Option<&Essence>, notes: &mut Notes) -> Result<()> {
        self.queue.take(slot, essence, before, self.coded, &self.settings, notes)
    }

    fn latency(&self) -> Latency {
        latency_at(self.period)
    }

    fn report(&self, notes: &mut Notes) {
        self.queue.report(notes);
    }
}
