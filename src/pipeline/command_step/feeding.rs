//! Writes the flow, or one essence of it, to the program of `gccg-step`.

use super::{Round, Sent, Share, Via};
use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::essence::{Essence, Format, Kind, Payload};
use crate::files::Unpacker;
use crate::files::pcm::PcmUnpacker;
use crate::files::pictures::{PictureFile, PictureUnpacker};
use crate::io::lock;
use crate::io::output::Output;
use crate::pipeline::flow_input::FlowInput;
use crate::steps::stripes::Joiner;
use crate::time::Nanos;
use crate::user_notes::Notes;
use std::sync::mpsc::Sender;
use std::time::Instant;

/// A program that holds back more than this is not a step with a bounded latency.
const MOST_SPOOLED_BYTES: u64 = 16 << 30;

pub struct Feeder {
    pipe: Output,
    via: Via,
    /// The essence that the user named.
    essence: Option<usize>,
    round: Round,
    sent: Sender<Sent>,
    grains: u64,
    has_fed: bool,
    has_seen_compressed: bool,
}

impl Feeder {
    pub(super) fn new(pipe: Output, via: Via, essence: Option<usize>, round: Round, sent: Sender<Sent>) -> Feeder {
        Feeder { pipe, via, essence, round, sent, grains: 0, has_fed: false, has_seen_compressed: false }
    }

    pub fn feed(self, input: FlowInput) -> Result<()> {
        match self.via {
            Via::Elements => self.feed_elements(input),
            Via::Y4m => self.feed_essence(input, &mut PictureUnpacker::new(PictureFile::Y4m, None)),
            Via::Wav => self.feed_essence(input, &mut PcmUnpacker::new(None)),
        }
    }

    fn note_sent(&self, cot: Nanos, share: Option<Share>) {
        // A receiver that has gone is reported by the thread that it was on.
        let _ = self.sent.send(Sent { at: Instant::now(), cot, share });
    }

    fn feed_elements(self, mut input: FlowInput) -> Result<()> {
        let mut writer = self.pipe.elements()?;
        for element in &mut input {
            self.note_sent(element.cot, None);
            writer.write(&element)?;
        }
        writer.finish().and(input.finish())
    }

    fn feed_essence(mut self, mut input: FlowInput, unpacker: &mut dyn Unpacker) -> Result<()> {
        let mut joiner = Joiner::default();
        for element in &mut input {
            joiner.push(element, &mut |whole| self.feed_grain(whole, unpacker))?;
        }
        joiner.finish(&mut |whole| self.feed_grain(whole, unpacker))?;
        input.finish()?;

        if !self.has_fed {
            let advice = if self.has_seen_compressed { "; put gccg-decode before this step" } else { "" };
            return Err(unsupported!("the flow has no uncompressed essence for that --via{advice}"));
        }
        Ok(())
    }

    /// The number of the essence that goes through the program.
    fn choose(&mut self, element: &Element) -> Option<usize> {
        let kind = if self.via == Via::Y4m { Kind::Video } else { Kind::Audio };
        for (index, essence) in element.essences.iter().enumerate() {
            if essence.format.kind() != kind || self.essence.is_some_and(|named| named != index) {
                continue;
            }
            match essence.format {
                Format::Coded(_) => self.has_seen_compressed = true,
                _ => return Some(index),
            }
        }
        None
    }

    fn feed_grain(&mut self, mut element: Element, unpacker: &mut dyn Unpacker) -> Result<()> {
        let grain = self.grains;
        self.grains += 1;
        // Marked as a jump, so that the file gets no filling for a gap.
        let timing = Element { discontinuity: true, ..element.timing() };

        let Some(index) = self.choose(&element).filter(|&index| !element.essences[index].is_absent()) else {
            self.send_round(element)?;
            self.note_sent(timing.cot, None);
            return Ok(());
        };

        let essence: Essence = element.essences[index].clone();
        element.essences[index].payload = Payload::default();
        self.send_round(element)?;
        self.note_sent(timing.cot, Some(Share { essence: index, samples: essence.sample_count() }));

        self.has_fed = true;
        unpacker.write(grain, &timing, &essence, &mut self.pipe, &mut Notes::default())
    }

    fn send_round(&self, element: Element) -> Result<()> {
        let mut round = lock(&self.round);
        round.push(element)?;
        if round.bytes() > MOST_SPOOLED_BYTES {
            return Err(unsupported!("{} has held back {} GiB of the flow", self.pipe.name, MOST_SPOOLED_BYTES >> 30));
        }
        Ok(())
    }
}
