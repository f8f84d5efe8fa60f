//! What a look at a stream's first access units tells: its format, its rate and its reordering.

use super::streams::Wanted;
use crate::codec::tracker::Tracker;
use crate::essence::timecode::Timecode;
use crate::essence::{AncFormat, AudioFormat, CodedFormat, Format, SampleType, VideoFormat, audio::MAX_CHANNELS};
use crate::frame_rate::rate_of_decode_times;
use crate::steps::ingest::Options;
use crate::time::{Nanos, Rate};
use crate::ts::kinds::{Content, StreamKind, st302, st2038};
use crate::ts::units::{AccessUnit, VideoHeaders};
use crate::ts::{TICKS_A_SECOND, ticks_between, time_of_ticks};

/// Of a flow that has no pictures to give it one.
pub const USUAL_RATE: Rate = Rate::hz(50);
const USUAL_PICTURE_RATE: Rate = Rate::hz(25);
/// ANC that comes more seldom than this doesn't come with every frame.
const LEAST_ANC_RATE: f64 = 10.0;
/// The picture that is shown first is among this many.
const PICTURES_FOR_REORDERING: usize = 32;
/// Fewer timestamps than this don't show a rate.
pub const LEAST_TIMESTAMPS: usize = 3;

/// How the pictures, or the frames of ANC, follow each other.
#[derive(Clone, Copy, Default)]
pub struct Cadence {
    pub rate: Option<Rate>,
    /// From the first picture's decoding to the first showing.
    pub reordering: Nanos,
    /// Those that it was measured under.
    pub headers: VideoHeaders,
}

impl Cadence {
    pub fn measure(kind: &StreamKind, units: &[&AccessUnit], options: &Options) -> Cadence {
        let Some(first) = units.iter().find_map(|unit| unit.times) else { return Cadence::default() };
        if !matches!(kind.content, Content::Pictures(_) | Content::Ancillary) {
            return Cadence::default();
        }

        let headers = units.iter().map(|unit| unit.video).find(|video| video.picture.is_some()).unwrap_or_default();
        let alike = units.iter().take_while(|unit| unit.video.picture.is_none() || unit.video == headers);
        let since_first = |ticks| ticks_between(first.dts, ticks);
        let times: Vec<_> = alike
            .filter_map(|unit| unit.times)
            .take_while(|times| (0..30 * TICKS_A_SECOND).contains(&since_first(times.dts)))
            .collect();

        let of_elements = units.iter().find_map(|unit| unit.mark.as_ref()).map(|mark| mark.origin.rate);
        let measured = rate_of_decode_times(times.iter().map(|times| since_first(times.dts)), headers.stated_rate);
        let rate = match of_elements {
            Some(rate) if times.len() < LEAST_TIMESTAMPS || !kind.is_video() => Some(rate),
            _ => measured.filter(|rate| kind.is_video() || rate.as_f64() >= LEAST_ANC_RATE),
        };
        let rate = options.stated.rate.or(rate);

        let first_shown = times.iter().take(PICTURES_FOR_REORDERING).map(|times| since_first(times.pts)).min();
        let reordering = time_of_ticks(first_shown.unwrap_or(0).clamp(0, 5 * TICKS_A_SECOND));
        Cadence { rate, reordering: rate.map_or(0, |rate| rate.time_of(rate.nearest_index(reordering))), headers }
    }

    pub fn picture_rate(&self) -> Rate {
        self.rate.unwrap_or(USUAL_PICTURE_RATE)
    }
}

/// Of a unit of ST 302, which may have a frame from each of several PIDs. `channels` is what the PMT says.
pub fn sound_format(payload: &[u8], channels: Option<u16>, sample_type: SampleType) -> Option<AudioFormat> {
    let (first, _) = st302::frames(payload).next()?;
    let carried = st302::frames(payload).fold(0u16, |sum, (format, _)| sum.saturating_add(format.channels));
    let channels = channels.filter(|&stated| stated == carried - 1).unwrap_or(carried);
    (channels <= MAX_CHANNELS).then_some(AudioFormat { channels, sample_type, ..first })
}

/// `None` if it takes units that are not there.
pub fn format(wanted: &Wanted, units: &[&AccessUnit], cadence: &Cadence, options: &Options) -> Option<Format> {
    let coded = |picture| Format::Coded(CodedFormat::new(wanted.kind.media_type, picture));
    match wanted.kind.content {
        Content::Samples => {
            let is_am824 = options.stated.audio_encoding == Some("AM824");
            let sample_type = if is_am824 { SampleType::Am824 } else { SampleType::Pcm };
            units.iter().find_map(|unit| sound_format(unit.payload(), wanted.channels, sample_type)).map(Format::Audio)
        }
        Content::Ancillary => Some(Format::Anc(AncFormat::new(cadence.rate.unwrap_or(USUAL_RATE), false))),
        Content::Packets | Content::Sections(_) => Some(coded(None)),
        Content::Pictures(_) | Content::SoundFrames(_) if units.iter().all(|unit| unit.times.is_none()) => None,
        Content::Pictures(_) | Content::SoundFrames(_) => {
            let rate = cadence.picture_rate();
            Some(coded(cadence.headers.picture.map(|picture| VideoFormat { rate, ..picture })))
        }
    }
}

/// A timecode as a time of day, and the PTS at which it shows.
pub struct TimeOfDay {
    pub time: Nanos,
    pub pts: i64,
}

pub fn first_time_of_day(kind: &StreamKind, units: &[&AccessUnit], rate: Rate) -> Option<TimeOfDay> {
    let mut tracker = Tracker::new(kind.media_type);
    let mut all = units.iter().filter_map(|unit| {
        let time = match kind.content {
            Content::Ancillary => Timecode::among(st2038::decode(unit.payload()))?.time_of_day(rate),
            _ => tracker.observe(unit.payload(), 0, rate).time_of_day?,
        };
        Some(TimeOfDay { time, pts: unit.times?.pts })
    });

    let first = all.next()?;
    // Above 30 frames a second an ATC label covers two frames, and the stream may start on the second.
    if !kind.is_video()
        && let Some(next_label) = all.find(|later| later.time != first.time)
    {
        return Some(next_label);
    }
    Some(first)
}
