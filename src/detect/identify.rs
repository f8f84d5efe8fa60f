//! Joins what a survey saw with what SDP files and flags state, into the format and the legs of each essence.
//!
//! Flags win over an SDP, which wins over the packets.

pub use super::relations::{HANDOVER, takes_over};
pub use crate::rtp::formats::Carried;

use super::survey::{Stream, Survey};
use super::{StreamKind, relations, sections};
use crate::descriptions::{Media, Stated};
use crate::error::{Result, unsupported};
use crate::essence::{Format, SampleType};
use crate::rtp::formats::Hints;
use crate::time::{MILLISECOND, Nanos, Rate};

/// A stream of no known kind is given up after this long, if it has had enough packets or has fallen silent.
const LONGEST_UNKNOWN: Nanos = 100 * MILLISECOND;
const ENOUGH_PACKETS: u64 = 64;

/// One RTP stream. The indices of other streams are into the list of these.
pub struct Identified {
    /// Its index in the survey.
    pub stream: usize,
    pub kind: StreamKind,
    /// The index of the SDP media section that describes it.
    pub media: Option<usize>,
    /// Or why it can't be carried.
    pub carried: Result<Carried>,
    /// What it holds, where it is named but not carried.
    pub summary: Option<String>,
    /// The first leg of the same essence.
    pub twin_of: Option<usize>,
    /// It brings packets of its twin again, as in RIST.
    pub is_retransmission: bool,
    /// The stream whose address it took over, after that one stopped.
    pub follows: Option<usize>,
    /// A stream from another host that goes to the same address and port at the same time.
    pub rival_of: Option<usize>,
    /// An SDP describes its address, with a source filter that leaves its sender out.
    pub is_filtered_out: bool,
}

/// The RTP streams of a survey, each with what is said of it.
struct Lineup<'a> {
    /// In the survey.
    indices: Vec<usize>,
    streams: Vec<&'a Stream>,
    /// As the packets show them.
    seen_kinds: Vec<StreamKind>,
    sections: Vec<Option<usize>>,
    media: &'a [Media],
    flags: &'a Stated,
    video_rate: Option<Rate>,
}

impl<'a> Lineup<'a> {
    fn of(survey: &'a Survey, media: &'a [Media], flags: &'a Stated) -> Lineup<'a> {
        let (indices, streams): (Vec<usize>, Vec<&Stream>) =
            survey.streams.iter().enumerate().filter(|(_, stream)| survey.is_rtp(stream)).unzip();
        let seen_kinds: Vec<StreamKind> = streams.iter().map(|stream| stream.kind()).collect();
        let sections = sections::match_sections(&streams, &seen_kinds, media);
        Lineup { indices, streams, seen_kinds, sections, media, flags, video_rate: None }
    }

    fn first_video(&self) -> Option<usize> {
        self.seen_kinds.iter().position(|&kind| kind == StreamKind::Video)
    }

    /// The stream whose packets the one at `at` sends again.
    fn original_of(&self, at: usize) -> Option<usize> {
        let stream = self.streams[at];
        if stream.ssrc.is_none_or(|ssrc| ssrc % 2 == 0) {
            return None;
        }
        self.streams.iter().position(|other| stream.retransmits(other))
    }

    /// A few retransmissions say less of a stream than its `original` does.
    fn kind(&self, at: usize, original: Option<usize>) -> StreamKind {
        match self.sections[at] {
            Some(section) => StreamKind::of_encoding(self.media[section].encoding),
            None => self.seen_kinds[original.unwrap_or(at)],
        }
    }

    fn hints(&self, at: usize) -> Hints {
        let section = self.sections[at].map(|index| &self.media[index]);
        Hints {
            stated: self.flags.or(section.and_then(|section| section.stated().ok()).unwrap_or_default()),
            parameters: section.map(Media::essence_parameters).unwrap_or_default(),
            video_rate: self.video_rate,
        }
    }

    fn identify(&self, at: usize) -> Identified {
        let stream = self.streams[at];
        let original = self.original_of(at);
        let kind = self.kind(at, original);
        let carried = match kind.format() {
            Some(format) => format.identify(stream.observed(), &self.hints(at)),
            None => Err(unsupported!("its payload (type {}) is not one that gccg knows", stream.payload_type)),
        };
        let is_am824 = matches!(
            &carried,
            Ok(Carried { format: Format::Audio(audio), .. }) if audio.sample_type == SampleType::Am824
        );

        Identified {
            stream: self.indices[at],
            kind: if is_am824 { StreamKind::Aes3 } else { kind.family() },
            media: self.sections[at],
            carried,
            summary: kind.format().and_then(|format| format.summary(&stream.evidence)),
            twin_of: None,
            is_retransmission: original.is_some(),
            follows: None,
            rival_of: None,
            is_filtered_out: self.sections[at].is_none() && sections::is_filtered_out(stream, self.media),
        }
    }

    fn knows_format(&self, at: usize, now: Nanos) -> bool {
        let stream = self.streams[at];
        match self.kind(at, self.original_of(at)).format() {
            Some(format) => format.is_sure(stream.observed(), &self.hints(at)),
            None => {
                let has_told_all = stream.packets > ENOUGH_PACKETS || now - stream.last_time > LONGEST_UNKNOWN;
                has_told_all && now - stream.first_time > LONGEST_UNKNOWN
            }
        }
    }

    /// Legs that no SDP pairs show themselves only when the slower has brought a packet that the quicker had.
    fn may_be_unpaired_leg(&self, at: usize) -> bool {
        let stream = self.streams[at];
        let is_alike = |&other: &usize| {
            self.streams[other].ssrc == stream.ssrc
                && self.seen_kinds[other] == self.seen_kinds[at]
                && self.streams[other].runs_beside(stream)
        };
        let mut alike = (0..at).filter(is_alike).peekable();
        self.sections[at].is_none()
            && alike.peek().is_some()
            && !alike.any(|other| self.streams[other].is_twin_of(stream))
    }
}

/// Every RTP stream of the survey, in its order.
pub fn identify(survey: &Survey, media: &[Media], flags: &Stated) -> Vec<Identified> {
    let mut lineup = Lineup::of(survey, media, flags);
    if let Some(video) = lineup.first_video().map(|at| lineup.streams[at]) {
        lineup.video_rate = video.evidence.video.guess(video, flags).ok().map(|guess| guess.format.rate);
    }

    let mut all: Vec<Identified> = (0..lineup.streams.len()).map(|at| lineup.identify(at)).collect();
    relations::pair_legs(&mut all, survey, media);
    relations::compare_senders(&mut all, survey);
    all
}

/// Whether more packets, after `now`, would change nothing that [`identify`] says.
pub fn is_sure(survey: &Survey, media: &[Media], flags: &Stated, now: Nanos) -> bool {
    let has_just_begun =
        |stream: &Stream| !survey.is_rtp(stream) && stream.packets < 3 && now - stream.last_time < MILLISECOND;
    if survey.streams.iter().any(has_just_begun) {
        return false;
    }

    let mut lineup = Lineup::of(survey, media, flags);
    if lineup.streams.is_empty() {
        return survey.has_transport_stream();
    }
    // Which rate doesn't matter here, only that the video is going to give one.
    lineup.video_rate = lineup.first_video().map(|_| Rate::hz(50));

    let sure: Vec<bool> = (0..lineup.streams.len()).map(|at| lineup.knows_format(at, now)).collect();
    let has_sure_leg = |at: usize| {
        let section = lineup.sections[at];
        section.is_some() && (0..sure.len()).any(|other| sure[other] && lineup.sections[other] == section)
    };
    (0..sure.len()).all(|at| (sure[at] || has_sure_leg(at)) && !lineup.may_be_unpaired_leg(at))
}
