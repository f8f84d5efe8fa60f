//! Files of uncompressed sound, in and out: WAV, and raw samples.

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
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;

/// Sound that starts later than this after the last has a gap before it.
const SHORTEST_GAP: Nanos = 2 * MILLISECOND;
const BLOCK_BYTES: usize = 1 << 20;

pub struct PcmFeed {
    pub input: Input,
    pub format: AudioFormat,
    pub stored: PcmFormat,
    /// Bytes that the header promises and that are not read yet.
    pub remaining: Option<u64>,
    pub parameters: Parameters,
}

impl PcmFeed {
    /// `input` stands at the first sample.
    pub fn of_wav(header: wav::Header, input: Input) -> PcmFeed {
        let wav::Header { format, stored, parameters, length } = header;
        PcmFeed { input, format, stored, remaining: length, parameters }
    }

    pub fn of_raw(input: Input, format: AudioFormat, stored: PcmFormat) -> PcmFeed {
        PcmFeed { input, format, stored, remaining: None, parameters: Parameters::default() }
    }
}

impl Feed for PcmFeed {
    fn format(&self) -> Format {
        Format::Audio(self.format)
    }

    fn parameters(&self) -> Parameters {
        self.parameters.clone()
    }

    fn fill(&mut self, slot: &Slot, essence: &mut Essence) -> Result<bool> {
        let frame_bytes = self.stored.width * usize::from(self.format.channels);
        let grain_bytes = slot.samples(self.format.clock()) * frame_bytes;
        let wanted = self.remaining.map_or(grain_bytes, |left| grain_bytes.min(left as usize));

        // A small file takes little memory, however long its grain is said to be.
        let room = self.input.size.map_or(wanted, |size| wanted.min(size as usize));
        grain_size::check_bytes(room / frame_bytes * self.format.frame_bytes())?;
        let mut bytes = vec![0; room];
        let read = self.input.fill(&mut bytes)?;
        self.remaining = self.remaining.map(|left| left - read as u64);

        let left_over = read % frame_bytes;
        essence.payload = self.stored.decode(&bytes[..read - left_over]);

        // A streamed WAV of odd length ends in a pad byte.
        let is_cut = if self.remaining.is_some() { read < wanted } else { left_over > frame_bytes % 2 };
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
    /// The first sound fixes it.
    layout: Option<wav::Layout>,
    data_bytes: u64,
    /// When the next sample is due.
    due: Option<Nanos>,
    /// Kept to save allocating it for each grain.
    bytes: Vec<u8>,
}

impl PcmUnpacker {
    pub fn new(raw: Option<PcmFormat>) -> PcmUnpacker {
        PcmUnpacker { raw, ..PcmUnpacker::default() }
    }

    fn start(&mut self, format: &AudioFormat, parameters: &Parameters, output: &mut Output) -> Result<wav::Layout> {
        let stored = self.raw.unwrap_or(PcmFormat::holding(format));
        let layout = wav::Layout { format: *format, stored, mask: wav::mask_of(parameters, format.channels) };
        if self.raw.is_none() {
            output.write(&layout.header(None))?;
        }
        Ok(*self.layout.insert(layout))
    }

    /// Sound that the flow lacks becomes silence, so that the file keeps time.
    fn fill_gap(&mut self, gap: Nanos, layout: &wav::Layout, output: &mut Output) -> Result<()> {
        if !(SHORTEST_GAP..LONGEST_PADDING).contains(&gap) {
            return Ok(());
        }

        let mut left = layout.format.clock().nearest_index(gap) as usize * layout.frame_bytes();
        self.data_bytes += left as u64;
        let silence = vec![0; left.min(BLOCK_BYTES)];
        while left > 0 {
            let block = left.min(silence.len());
            output.write(&silence[..block])?;
            left -= block;
        }
        Ok(())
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
        let layout = match self.layout {
            Some(layout) => layout,
            None => self.start(format, &essence.parameters, output)?,
        };
        if (layout.format.rate, layout.format.channels) != (format.rate, format.channels) {
            return Err(changed());
        }

        let start = element.cot + essence.offset;
        if !element.discontinuity
            && let Some(due) = self.due
        {
            self.fill_gap(start - due, &layout, output)?;
        }
        self.due = Some(start + format.clock().time_of(essence.sample_count() as i64));

        let position = (self.data_bytes / layout.frame_bytes() as u64) as i64;
        let words = audio::convert(format, &essence.payload, layout.stored.sample_type, position);
        self.bytes.clear();
        layout.stored.encode(&words, &mut self.bytes);
        self.data_bytes += self.bytes.len() as u64;
        output.write(&self.bytes)
    }

    /// Puts the true lengths in the header of a WAV file.
    fn finish(&mut self, output: &mut Output) -> Result<()> {
        let Some(layout) = self.layout else { return Ok(()) };
        if self.raw.is_some() || !output.is_seekable() {
            return Ok(());
        }

        if !self.data_bytes.is_multiple_of(2) {
            output.write(&[0])?;
        }
        let header = layout.header(Some(self.data_bytes));
        replace_start(&output.file()?, layout.header(None).len(), &header).map_err(|cause| output.error(cause))
    }
}

/// Puts `header` in place of the first `old_bytes` of the file. If it is longer, as RF64's is, the rest moves up.
fn replace_start(file: &File, old_bytes: usize, header: &[u8]) -> io::Result<()> {
    let growth = (header.len() - old_bytes) as u64;
    if growth > 0 {
        // The output may be open only for writing.
        let reading = File::open(format!("/proc/self/fd/{}", file.as_raw_fd()))?;
        let mut block = vec![0; BLOCK_BYTES];
        let mut end = file.metadata()?.len();
        while end > old_bytes as u64 {
            let start = end.saturating_sub(BLOCK_BYTES as u64).max(old_bytes as u64);
            let block = &mut block[..(end - start) as usize];
            reading.read_exact_at(block, start)?;
            file.write_all_at(block, start + growth)?;
            end = start;
        }
    }
    file.write_all_at(header, 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_longer_header_moves_the_samples_up() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let samples: Vec<u8> = (0..BLOCK_BYTES * 5 / 2).map(|index| (index % 251) as u8).collect();
        std::fs::write(&file, [&b"old"[..], &samples].concat()).unwrap();

        replace_start(file.as_file(), 3, b"longer").unwrap();
        assert!(std::fs::read(&file).unwrap() == [&b"longer"[..], &samples].concat());
    }
}
