//! What a media file holds, from the description with which FFmpeg's log opens. That needs no second program.
//!
//! ```text
//! Input #0, mov,mp4,m4a,3gp,3g2,mj2, from 'file:clip.mov':
//!   Stream #0:0[0x1]: Video: prores (HQ), yuv422p10le(tv, bt709), 1920x1080, 29.97 fps, 29.97 tbr, 30k tbn
//!       timecode        : 10:00:00;00
//!   Stream #0:1[0x2](deu): Audio: pcm_s24le (in24 / 0x34326E69), 48000 Hz, 5.1, s32 (24 bit), 6912 kb/s
//! ```

use super::{Arguments, Process, Setup};
use crate::error::{Result, unsupported};
use crate::time::Rate;

/// Two rates further apart than this share are not one rate, rounded differently.
const RATES_DIFFER: f64 = 0.005;
/// What sound from a lossy codec is given.
const USUAL_DEPTH: u8 = 24;

#[derive(Clone, Debug, PartialEq)]
pub struct Pictures {
    pub stream: usize,
    pub rate: Option<Rate>,
    pub has_uneven_rate: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sound {
    pub stream: usize,
    pub layout: String,
    pub depth: u8,
    pub is_float: bool,
    pub language: Option<String>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Contents {
    /// The first video that is not a cover picture.
    pub pictures: Option<Pictures>,
    pub sounds: Vec<Sound>,
    pub timecode: Option<String>,
    pub unused_streams: u64,
    /// In an MPEG stream FFmpeg counts time from the first of the streams that it is asked for, not of all.
    pub starts_with_chosen_streams: bool,
}

impl Contents {
    /// `input` are the options that open the file.
    pub fn of(input: &Arguments) -> Result<Contents> {
        // With no output to make FFmpeg fails, but only after it has described the input.
        let mut process = Process::start(Setup { arguments: input.clone(), ..Setup::default() })?;
        let log = process.finish_however()?;

        // It would show any text file as pictures of a terminal.
        let container = log.opening.iter().find_map(|line| line.strip_prefix("Input #0, "));
        match container {
            None => return Err(unsupported!("FFmpeg can't read it ({})", log.last_words())),
            Some(name) if name.starts_with("tty,") => return Err(unsupported!("it seems to be text")),
            Some(_) => {}
        }

        let contents = Contents::read(&log.opening);
        if contents.pictures.is_none() && contents.sounds.is_empty() {
            return Err(unsupported!("FFmpeg finds no pictures or sound in it"));
        }
        Ok(contents)
    }

    fn read(lines: &[String]) -> Contents {
        let mut contents = Contents::default();
        let mut streams_seen = Vec::new();
        for line in lines.iter().map(|line| line.trim()) {
            if let Some(container) = line.strip_prefix("Input #0, ") {
                contents.starts_with_chosen_streams = container.starts_with("mpeg");
            } else if let Some((name, label)) = line.split_once(" : ").or(line.split_once(": "))
                && name.trim().eq_ignore_ascii_case("timecode")
            {
                contents.timecode.get_or_insert(label.into());
            } else if let Some((heading, description)) = line.strip_prefix("Stream #0:").and_then(|rest| rest.split_once(": "))
                && let Some(number) = heading.split(['[', '(']).next().and_then(|digits| digits.parse().ok())
                // A stream that is in two programs is listed twice.
                && !streams_seen.contains(&number)
            {
                streams_seen.push(number);
                contents.add_stream(number, heading, description);
            }
        }
        contents.sounds.sort_by_key(|sound| sound.stream);
        contents
    }

    fn add_stream(&mut self, stream: usize, heading: &str, description: &str) {
        match description.split_once(": ") {
            Some(("Video", facts)) if facts.contains("(attached pic)") => {}
            Some(("Video", facts)) if self.pictures.is_none() => self.pictures = Some(Pictures::read(stream, facts)),
            Some(("Audio", facts)) => self.sounds.extend(Sound::read(stream, heading, facts)),
            Some(("Video" | "Subtitle", _)) => self.unused_streams += 1,
            _ => {}
        }
    }
}

impl Pictures {
    /// `fps` is the average rate, and `tbr` the one on whose grid all pictures lie: of the fields, if there are any.
    fn read(stream: usize, facts: &str) -> Pictures {
        let rate_in = |unit: &str| facts.split(", ").find_map(|fact| fact.strip_suffix(unit)?.parse::<Rate>().ok());
        let is_near = |one: Rate, other: Rate| (one.as_f64() / other.as_f64() - 1.0).abs() < RATES_DIFFER;

        let (rate, has_uneven_rate) = match (rate_in(" fps"), rate_in(" tbr")) {
            (Some(average), Some(grid)) if is_near(average, grid) => (Some(grid), false),
            (Some(average), Some(grid)) if is_near(average.scaled(2, 1), grid) => (Some(grid.scaled(1, 2)), false),
            (Some(average), Some(_)) => (Rate::nearest_standard(average.as_f64()), true),
            (average, grid) => (average.or(grid), false),
        };
        Pictures { stream, rate, has_uneven_rate }
    }
}

impl Sound {
    /// `None` for a stream that is announced and has no sound.
    fn read(stream: usize, heading: &str, facts: &str) -> Option<Sound> {
        let mut after_rate = facts.split_once(" Hz, ")?.1.split(", ");
        let layout = after_rate.next()?.into();
        let samples = after_rate.next().unwrap_or_default();

        let is_float = facts.starts_with("pcm_f");
        let depth = match samples {
            _ if is_float => 32,
            _ if samples.starts_with("s16") || samples.starts_with("u8") => 16,
            _ if samples.starts_with("s32") && !samples.contains(" bit)") => 32,
            _ => USUAL_DEPTH,
        };

        let language = heading.split_once('(').and_then(|(_, rest)| rest.strip_suffix(')'));
        let language = language.filter(|code| *code != "und").map(str::to_owned);
        Some(Sound { stream, layout, depth, is_float, language })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn streams_are_read_from_their_lines() {
        let log = [
            "Input #0, mpegts, from 'file:a.ts':",
            "  Stream #0:0[0x100]: Video: h264 (High), yuv420p(tv, top first), 1920x1080, 29.97 fps, 59.94 tbr, 90k tbn",
            "      timecode        : 10:00:00;00",
            "  Stream #0:1[0x101](deu): Audio: pcm_s24le (in24 / 0x34326E69), 48000 Hz, 5.1(side), s32 (24 bit), 6912 kb/s",
            "  Stream #0:2(und): Audio: mp3, 0 channels, fltp",
            "  Stream #0:3: Subtitle: dvb_teletext",
        ];
        let contents = Contents::read(&log.map(String::from));

        let rate = Rate::new(30_000, 1001);
        assert_eq!(contents.pictures, Some(Pictures { stream: 0, rate, has_uneven_rate: false }));
        let language = Some("deu".into());
        assert_eq!(
            contents.sounds,
            [Sound { stream: 1, layout: "5.1(side)".into(), depth: 24, is_float: false, language }]
        );
        assert_eq!(contents.timecode.as_deref(), Some("10:00:00;00"));
        assert_eq!(contents.unused_streams, 1);
    }
}
