//! Where the essence of a track waits for its grains.

use super::study::sound_format;
use crate::essence::{AudioFormat, Essence, Format, Unit};
use crate::steps::ingest::queue::{Grain, Provenance, Queue, Samples, TimedUnit, Units};
use crate::time::{MILLISECOND, Nanos};
use crate::ts::kinds::st302;
use std::collections::VecDeque;

/// Each format takes an element of its own, so a stream that changes faster than that loses sound.
const MOST_WAITING_FORMATS: usize = 8;

/// When a unit is presented and decoded, and a time within the grain that it belongs to.
#[derive(Clone, Copy)]
pub struct UnitTimes {
    pub presented: Nanos,
    pub decode_lead: Nanos,
    pub in_grain: Nanos,
}

/// Units that each name their own grain.
pub struct UnitStore {
    /// They choose their grain by `decode_lead`, so the true one waits in `decode_leads`.
    pub units: Units,
    decode_leads: VecDeque<Nanos>,
}

impl UnitStore {
    pub fn new() -> UnitStore {
        UnitStore { units: Units::new(0), decode_leads: VecDeque::new() }
    }

    pub fn timed(times: UnitTimes, field: u8, bytes: Vec<u8>, provenance: Provenance) -> TimedUnit {
        let unit =
            Unit { offset: times.presented, decode_lead: times.presented - times.in_grain, field, ..Unit::default() };
        TimedUnit { unit, bytes, start: 0, checksum: None, provenance, after_loss: provenance.concealed }
    }

    pub fn push_picture(&mut self, picture: TimedUnit, decode_lead: Nanos) {
        self.decode_leads.push_back(decode_lead);
        self.units.push(picture);
    }

    pub fn take(&mut self, grain: &Grain, essence: &mut Essence) -> Provenance {
        let provenance = self.units.take(grain, essence);
        for unit in &mut essence.units {
            unit.decode_lead = self.decode_leads.pop_front().unwrap_or(0);
        }
        provenance
    }
}

struct Stretch {
    format: AudioFormat,
    samples: Samples,
}

impl Stretch {
    fn new(format: AudioFormat) -> Stretch {
        Stretch { format, samples: Samples::in_frames(format.clock(), format.channels.into()) }
    }
}

/// The samples of ST 302 sound, whose depth and channels may change.
pub struct SoundStore {
    current: Stretch,
    /// Sound that still waits in the formats that the stream had before.
    earlier: VecDeque<Stretch>,
    /// The index after the last sample.
    next: Option<i64>,
    pub format_changes: u64,
}

impl SoundStore {
    pub fn new(format: AudioFormat) -> SoundStore {
        SoundStore { current: Stretch::new(format), earlier: VecDeque::new(), next: None, format_changes: 0 }
    }

    pub fn format(&self) -> AudioFormat {
        self.current.format
    }

    /// Gives the time after its last sample. `channels` is what the PMT says.
    pub fn push(
        &mut self,
        payload: &[u8],
        channels: Option<u16>,
        time: Nanos,
        mut provenance: Provenance,
    ) -> Option<Nanos> {
        let format = sound_format(payload, channels, self.format().sample_type)?;
        if format != self.format() {
            if self.earlier.len() == MOST_WAITING_FORMATS {
                return None;
            }
            self.earlier.push_back(std::mem::replace(&mut self.current, Stretch::new(format)));
            self.format_changes += 1;
            provenance.jump = Some(0);
        }
        let count = self.decode(payload);

        // Timestamps are rounded, so sound that nearly follows on does.
        let clock = format.clock();
        let stamped = clock.nearest_index(time);
        let start = self.next.filter(|next| stamped - next <= clock.index_at(MILLISECOND)).unwrap_or(stamped);
        self.next = Some(start + count);
        // What was lost shows as a gap, which is flagged in its own grain.
        self.current.samples.push(start..start + count, Provenance { concealed: false, ..provenance });
        Some(clock.time_of(start + count))
    }

    /// Interleaves the channels of each PID's frame, and counts the samples.
    fn decode(&mut self, payload: &[u8]) -> i64 {
        let AudioFormat { sample_type, channels, .. } = self.format();
        let decode = |(format, frame): (AudioFormat, &[u8])| {
            (usize::from(format.channels), st302::decode(&format, frame, sample_type))
        };
        let parts: Vec<(usize, Vec<u32>)> = st302::frames(payload).map(decode).collect();
        let count = parts.iter().map(|(width, words)| words.len() / width).min().unwrap_or(0);

        let all = &mut self.current.samples.words;
        match &parts[..] {
            [(width, words)] if *width == usize::from(channels) => all.extend(words),
            _ => {
                for sample in 0..count {
                    let instant = parts.iter().flat_map(|(width, words)| &words[sample * width..][..*width]);
                    all.extend(instant.take(channels.into()));
                }
            }
        }
        count as i64
    }

    fn oldest(&mut self) -> &mut Stretch {
        self.earlier.retain(|stretch| stretch.samples.first_time().is_some());
        self.earlier.front_mut().unwrap_or(&mut self.current)
    }

    pub fn queue(&mut self) -> &mut Samples {
        &mut self.oldest().samples
    }

    pub fn take(&mut self, grain: &Grain, essence: &mut Essence) -> Provenance {
        let oldest = self.oldest();
        essence.format = Format::Audio(oldest.format);
        oldest.samples.take(grain, essence)
    }
}
