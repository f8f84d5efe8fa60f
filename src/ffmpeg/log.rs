//! Reads FFmpeg's log, which has what NUT can't carry: field order, colour, channel layout, and damage.
//!
//! ```text
//! [h264 @ 0x55d0] [error] error while decoding MB 3 7, bytestream -5
//! [Parsed_showinfo_0 @ 0x55e0] [info] n:   0 pts:    512 pts_time:0.04 fmt:yuv420p s:320x180 i:B iskey:1 type:I
//! [Parsed_showinfo_0 @ 0x55e0] [info] color_range:tv color_space:bt709 color_primaries:bt709 color_trc:bt709
//! [Parsed_ashowinfo_0 @ 0x55f0] [info] n:0 pts:0 pts_time:0 fmt:s32 channels:6 chlayout:5.1 rate:48000
//! ```

use super::colour::Colour;
use crate::essence::Scan;
use crate::time::{Nanos, SECOND};
use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read};
use std::sync::mpsc::SyncSender;

const MOST_LINE_BYTES: u64 = 1000;
const MOST_LAST_WORDS: usize = 4;
const MOST_OPENING_LINES: usize = 2000;

/// Errors that harm no picture.
const HARMLESS_COMPLAINTS: [&str; 5] = [
    // H.264's decoder, of references from before the first keyframe.
    "mmco:",
    "co located POCs unavailable",
    "reference picture missing",
    "Missing reference picture",
    // Of a NUT file with no index, as gccg writes it.
    "read_timestamp failed",
];
/// Signs of damage that don't have the level of an error.
const SIGNS_OF_DAMAGE: [&str; 2] = ["concealing ", "corrupt decoded frame"];

/// What the log says of one frame of pictures or sound.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sighting {
    /// `None` for sound.
    pub scan: Option<Scan>,
    pub colour: Colour,
    /// Of a picture, to six digits.
    pub time: Option<Nanos>,
    /// As `PAR` has it. `None` if pixels are square, or nothing is known.
    pub pixel_aspect: Option<String>,
    /// FFmpeg's name for the channel layout.
    pub layout: String,
    /// A picture's size or a sound's layout and rate, before FFmpeg makes it like the first.
    pub shape: String,
    /// The decoder has met damage since the frame before.
    pub follows_damage: bool,
}

#[derive(Default)]
pub struct Log {
    /// The first lines, which describe the input.
    pub opening: Vec<String>,
    errors: VecDeque<String>,
    last_line: String,
    has_met_damage: bool,
    /// Since the last sighting.
    has_seen_damage: bool,
    /// A picture whose line of colours is still to come.
    picture: Option<Sighting>,
}

/// The value after `name:` among the words of a line.
fn value<'a>(line: &'a str, name: &str) -> &'a str {
    line.split(' ').find_map(|word| word.strip_prefix(name)?.strip_prefix(':')).unwrap_or_default()
}

/// A line's level, and what follows it. Lines from a library that logs by itself have none.
fn split_level(line: &str) -> (&str, &str) {
    for level in ["[info] ", "[warning] ", "[error] ", "[fatal] ", "[panic] "] {
        if let Some((_, text)) = line.split_once(level) {
            return (level.trim_end(), text);
        }
    }
    ("", line)
}

impl Log {
    /// Reads to the end, and sends each sighting on.
    pub fn read(lines: impl Read, sighted: &SyncSender<Sighting>) -> Log {
        let mut log = Log::default();
        let mut lines = BufReader::new(lines);
        let mut line = Vec::new();
        while lines.by_ref().take(MOST_LINE_BYTES).read_until(b'\n', &mut line).is_ok_and(|length| length > 0) {
            if let Some(sighting) = log.add(String::from_utf8_lossy(&line).trim_end()) {
                // FFmpeg must never wait for its log to be read, even if nobody wants the sightings.
                let _ = sighted.try_send(sighting);
            }
            line.clear();
        }
        log
    }

    /// Its last errors, or failing those its last line.
    pub fn last_words(&self) -> String {
        match (self.errors.is_empty(), self.last_line.is_empty()) {
            (false, _) => Vec::from(self.errors.clone()).join("; "),
            (true, false) => self.last_line.clone(),
            (true, true) => "it said nothing".into(),
        }
    }

    /// Whether it met damage anywhere, even if it then went on.
    pub fn has_met_damage(&self) -> bool {
        self.has_met_damage
    }

    fn add(&mut self, line: &str) -> Option<Sighting> {
        let (level, text) = split_level(line);
        if line.starts_with("[Parsed_showinfo") {
            return self.add_picture_line(text);
        }
        if line.starts_with("[Parsed_ashowinfo") {
            return self.add_sound_line(text);
        }

        let is_error = matches!(level, "[error]" | "[fatal]" | "[panic]");
        if is_error {
            self.errors.push_back(text.into());
            if self.errors.len() > MOST_LAST_WORDS {
                self.errors.pop_front();
            }
        }
        let says_any = |phrases: &[&str]| phrases.iter().any(|phrase| text.contains(phrase));
        self.has_seen_damage |= (is_error && !says_any(&HARMLESS_COMPLAINTS)) || says_any(&SIGNS_OF_DAMAGE);
        self.has_met_damage |= self.has_seen_damage;

        if self.opening.len() < MOST_OPENING_LINES {
            self.opening.push(text.into());
        }
        if !text.is_empty() {
            self.last_line = text.trim().into();
        }
        None
    }

    fn add_picture_line(&mut self, text: &str) -> Option<Sighting> {
        if text.starts_with("n:") {
            let scan = match value(text, "i") {
                "T" => Scan::Interlaced,
                "B" => Scan::BottomFirst,
                _ => Scan::Progressive,
            };
            let time = value(text, "pts_time").parse().ok().map(|seconds: f64| (seconds * SECOND as f64) as Nanos);
            let pixel_aspect = match value(text, "sar").split_once('/') {
                Some((width, height)) if width != "0" && width != height => Some(format!("{width}:{height}")),
                _ => None,
            };
            let shape = value(text, "s").into();
            self.picture = Some(Sighting { scan: Some(scan), time, pixel_aspect, shape, ..Sighting::default() });
        }
        if !text.contains("color_trc:") {
            return None;
        }

        let colour = Colour {
            range: value(text, "color_range").into(),
            matrix: value(text, "color_space").into(),
            primaries: value(text, "color_primaries").into(),
            transfer: value(text, "color_trc").into(),
        };
        let picture = self.picture.take()?;
        Some(Sighting { colour, follows_damage: std::mem::take(&mut self.has_seen_damage), ..picture })
    }

    fn add_sound_line(&mut self, text: &str) -> Option<Sighting> {
        if !text.starts_with("n:") {
            return None;
        }
        Some(Sighting {
            layout: value(text, "chlayout").into(),
            shape: format!("{} channels at {} Hz", value(text, "channels"), value(text, "rate")),
            follows_damage: std::mem::take(&mut self.has_seen_damage),
            ..Sighting::default()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> (Log, Vec<Sighting>) {
        let (sighted, sightings) = std::sync::mpsc::sync_channel(9);
        let log = Log::read(text.as_bytes(), &sighted);
        (log, sightings.try_iter().collect())
    }

    fn picture(scan: char) -> String {
        format!(
            "[Parsed_showinfo_0 @ 0x1] [info] n:   0 pts:      0 fmt:yuv420p sar:1/1 s:320x180 i:{scan} iskey:1\n\
             [Parsed_showinfo_0 @ 0x1] [info] color_range:pc color_space:bt709 color_primaries:bt709 color_trc:linear\n"
        )
    }

    #[test]
    fn damage_belongs_to_the_next_picture_alone() {
        let harmless = "[h264 @ 0x2] [error] mmco: unref short failure\n";
        let damage = "[h264 @ 0x2] [info] concealing 9 DC, 9 AC, 9 MV errors in P frame\n";
        let (_, seen) = read(&[harmless, &picture('B'), damage, &picture('T'), &picture('P')].concat());

        let found: Vec<_> = seen.iter().map(|one| (one.scan.unwrap(), one.follows_damage)).collect();
        assert_eq!(found, [(Scan::BottomFirst, false), (Scan::Interlaced, true), (Scan::Progressive, false)]);
        assert_eq!(seen[0].shape, "320x180");
        assert_eq!(seen[0].colour.transfer, "linear");
    }

    #[test]
    fn the_last_words_are_the_errors_where_there_are_any() {
        assert_eq!(
            read("[fatal] Unknown encoder 'x'\n[info] Conversion failed!\n").0.last_words(),
            "Unknown encoder 'x'"
        );
        assert_eq!(read("one\nout of memory\n\n").0.last_words(), "out of memory");
    }
}
