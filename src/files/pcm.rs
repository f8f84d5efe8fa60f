//! Files of uncompressed sound, in and out.

use super::pcm_format::PcmFormat;
use super::{LONGEST_PADDING, Unpacker, wav};
use crate::element::Element;
use crate::error::{Result, invalid, unsupported};
use crate::essence::{AudioFormat, Essence, Format, Parameters, audio};
use crate::io::input::Input;
use crate::io::output::Output;
use crate::steps::grain_size;
use crate::steps::pack::{Feed, Slot};
use crate::time::{MILLISECOND, Nanos};
use crate::user_notes::Notes;
use std::os::unix::fs::FileExt;

pub struct PcmFeed {
    pub input: Input,
    pub format: AudioFormat,
    pub stored: PcmFormat,
    /// Bytes that the header promises and that are not read yet.
    pub remaining: Option<u64>,
    pub parameters: Parameters,
}

impl Feed for PcmFeed {
    fn format(&self) -> Format {
        Format::Audio(self.format)
    }

    fn parameters(&self) -> Parameters {
        self.parameters.clone()
    }

    fn fill(&mut self, slot: &Slot, essence: &mut Essence) -> Result<bool> {
        let frame_bytes = self.stored.width * self.format.channels as usize;
        let wanted = (slot.samples(self.format.clock()) * frame_bytes)
            .min(self.remaining.map_or(usize::MAX, |left| left as usize));
        let room = self.input.size.map_or(wanted, |size| wanted.min(size as usize));
        grain_size::check_bytes(room / frame_bytes * self.format.frame_bytes())?;
        let mut bytes = vec![0; room];
        let read = self.input.fill(&mut bytes)?;
        self.remaining = self.remaining.map(|left| left - read as u64);
        essence.payload = self.stored.decode(&bytes[..read - read % frame_bytes]);
        // A streamed WAV of odd length ends in a pad byte.
        let is_cut = if self.remaining.is_some() { read < wanted } else { read % frame_bytes > frame_bytes % 2 };
        if is_cut {
            return Err(invalid!("{}: byte {}: the sound is cut short", self.input.name, self.input.offset()));
        }
        Ok(!essence.is_absent())
    }
}

#[derive(Default)]
pub struct PcmUnpacker {
    /// `None` for WAV.
    raw: Option<PcmFormat>,
    written: Option<(AudioFormat, PcmFormat)>,
    data_bytes: u64,
    /// When the next sample is due.
    due: Option<Nanos>,
    bytes: Vec<u8>,
}

impl PcmUnpacker {
    pub fn new(raw: Option<PcmFormat>) -> PcmUnpacker {
        PcmUnpacker { raw, ..PcmUnpacker::default() }
    }
}

impl Unpacker for PcmUnpacker {
    fn write(
        &mut self,
        grain: u64,
        element: &Element,
        essence: &Essence,
        output: &mut Output,
        _: &mut Notes,
    ) -> Result<()> {
        let changed = || {
            unsupported!(
                "element {grain}: the audio changes to {}, and the file can hold only one layout; --skip {grain} gives the rest",
                essence.format
            )
        };
        let Format::Audio(format) = &essence.format else { return Err(changed()) };
        let is_first = self.written.is_none();
        let (first, stored) = *self.written.get_or_insert((*format, self.raw.unwrap_or(PcmFormat::holding(format))));
        if (first.rate, first.channels) != (format.rate, format.channels) {
            return Err(changed());
        }
        if is_first && self.raw.is_none() {
            output.write(&wav::header(format, stored, None))?;
        }
        // Sound that the flow lacks becomes silence, so that the file keeps time.
        let (clock, start, frame_bytes) =
            (format.clock(), element.cot + essence.offset, stored.width * format.channels as usize);
        let gap = self
            .due
            .map(|due| start - due)
            .filter(|gap| (2 * MILLISECOND..LONGEST_PADDING).contains(gap) && !element.discontinuity);
        let mut silence = gap.map_or(0, |gap| clock.nearest_index(gap) as usize * frame_bytes);
        self.data_bytes += silence as u64;
        while silence > 0 {
            output.write(&[0; 1 << 14][..silence.min(1 << 14)])?;
            silence -= silence.min(1 << 14);
        }
        self.due = Some(start + clock.time_of(essence.sample_count() as i64));
        self.bytes.clear();
        let position = (self.data_bytes / frame_bytes as u64) as i64;
        stored.encode(&audio::convert(format, &essence.payload, stored.sample_type, position), &mut self.bytes);
        self.data_bytes += self.bytes.len() as u64;
        output.write(&self.bytes)
    }

    fn finish(&mut self, output: &mut Output) -> Result<()> {
        let Some((format, stored)) = self.written.filter(|_| self.raw.is_none() && output.is_seekable()) else {
            return Ok(());
        };
        output.write(&[0][..self.data_bytes as usize % 2])?;
        output
            .file()?
            .write_all_at(&wav::header(&format, stored, Some(self.data_bytes)), 0)
            .map_err(|cause| output.error(cause))
    }
}
