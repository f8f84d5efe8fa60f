//! Captions as SubRip text.
//!
//! ```text
//! 1
//! 00:00:01,200 --> 00:00:03,040
//! Good evening.
//! ```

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

struct Cue {
    start: Nanos,
    text: String,
    last_grown: Nanos,
}

#[derive(Default)]
pub struct SubRipUnpacker {
    /// If none is asked for, the first that shows text.
    service: Option<Service>,
    captions: Captions,
    on_screen: Option<Cue>,
    cues_written: u64,
    /// Of the last frame.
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

    /// The text on screen after these packets, if they change it.
    fn decode(&mut self, packets: &[u8], notes: &mut Notes) -> Option<String> {
        let mut shown = None;
        for packet in anc::packets(packets).filter(|packet| packet.checksum_ok()) {
            self.captions.add(&packet, &mut |service, text| {
                if self.service.is_none() {
                    notes.info(format!("captions from {} (--captions)", service.name()));
                    self.service = Some(service);
                }
                if self.service == Some(service) {
                    shown = Some(text.to_string());
                }
            });
        }
        shown
    }

    fn end_cue(&mut self, end: Nanos, output: &mut Output) -> Result<()> {
        let Some(cue) = self.on_screen.take().filter(|cue| cue.start < end) else { return Ok(()) };
        self.cues_written += 1;

        // Players read tags and arrows in the text as their own.
        let text = cue.text.replace('<', "‹").replace('>', "›").replace("{\\", "{ \\");
        output.write(format!("{}\n{} --> {}\n{text}\n\n", self.cues_written, clock(cue.start), clock(end)).as_bytes())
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
        let now = element.rate.time_of(grain as i64);
        self.end = now + element.rate.period();
        let Some(text) = self.decode(&essence.payload, notes) else { return Ok(()) };

        if let Some(cue) = &mut self.on_screen
            && text.starts_with(&cue.text)
            && now - cue.last_grown < SETTLING
        {
            cue.text = text;
            cue.last_grown = now;
            return Ok(());
        }

        self.end_cue(now, output)?;
        if !text.is_empty() {
            self.on_screen = Some(Cue { start: now, text, last_grown: now });
        }
        Ok(())
    }

    fn finish(&mut self, output: &mut Output) -> Result<()> {
        self.end_cue(self.end, output)?;
        if self.cues_written == 0 {
            return Err(unsupported!("the ancillary data shows no caption text; gccg-inspect lists what it holds"));
        }
        Ok(())
    }
}
