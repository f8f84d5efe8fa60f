//! Captions as SubRip text.

use super::Unpacker;
use crate::captions::{Captions, Service};
use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::essence::{Essence, anc};
use crate::io::output::Output;
use crate::time::{MILLISECOND, Nanos};
use crate::user_notes::Notes;

/// Text that grows within this time is one cue: rows and letters come a few to a frame.
const SETTLING: Nanos = 500 * MILLISECOND;

#[derive(Default)]
pub struct SubRipUnpacker {
    /// If none is asked for, the first that shows text.
    service: Option<Service>,
    captions: Captions,
    /// The start and text of the cue on screen, and when it last grew.
    cue: Option<(Nanos, String, Nanos)>,
    cues: u64,
    end: Nanos,
}

fn clock(time: Nanos) -> String {
    let milliseconds = time.max(0) / MILLISECOND;
    let seconds = milliseconds / 1000;
    format!("{:02}:{:02}:{:02},{:03}", seconds / 3600, seconds / 60 % 60, seconds % 60, milliseconds % 1000)
}

impl SubRipUnpacker {
    pub fn new(service: Option<Service>) -> SubRipUnpacker {
        SubRipUnpacker { service, ..SubRipUnpacker::default() }
    }

    fn end_cue(&mut self, end: Nanos, output: &mut Output) -> Result<()> {
        let Some((start, text, _)) = self.cue.take().filter(|(start, ..)| *start < end) else { return Ok(()) };
        self.cues += 1;
        // Players read tags and arrows in the text as their own.
        let text = text.replace('<', "‹").replace('>', "›").replace("{\\", "{ \\");
        output.write(format!("{}\n{} --> {}\n{text}\n\n", self.cues, clock(start), clock(end)).as_bytes())
    }
}

impl Unpacker for SubRipUnpacker {
    fn write(
        &mut self,
        grain: u64,
        element: &Element,
        essence: &Essence,
        output: &mut Output,
        notes: &mut Notes,
    ) -> Result<()> {
        let (now, mut shown) = (element.rate.time_of(grain as i64), None);
        self.end = now + element.rate.period();
        for packet in anc::packets(&essence.payload).filter(|packet| packet.checksum_ok()) {
            self.captions.add(&packet, &mut |service, text| {
                if self.service.is_none() {
                    notes.info(format!("captions from {} (--captions)", service.name()));
                }
                if *self.service.get_or_insert(service) == service {
                    shown = Some(text.to_string());
                }
            });
        }
        match (shown, &mut self.cue) {
            (Some(text), Some((_, old, grown))) if text.starts_with(old.as_str()) && now - *grown < SETTLING => {
                (*old, *grown) = (text, now)
            }
            (Some(text), _) => {
                self.end_cue(now, output)?;
                self.cue = (!text.is_empty()).then_some((now, text, now));
            }
            (None, _) => {}
        }
        Ok(())
    }

    fn finish(&mut self, output: &mut Output) -> Result<()> {
        self.end_cue(self.end, output)?;
        match self.cues {
            0 => Err(unsupported!("the ancillary data shows no caption text; gccg-inspect lists what it holds")),
            _ => Ok(()),
        }
    }
}
