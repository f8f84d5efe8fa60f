//! Joins what a survey saw with what SDP files and flags state, into the format and legs of each essence.

use super::StreamKind;
use super::survey::{Stream, Survey};
use crate::descriptions::{Leg, Media, Stated, format_milliseconds};
use crate::error::{Result, unsupported};
use crate::essence::{Format, Parameters, SampleType};
use crate::rtp::video::RowNumbering;
use crate::time::{MILLISECOND, Nanos, Rate};

/// What a stream carries.
#[derive(Clone, Debug, PartialEq)]
pub struct Carried {
    pub format: Format,
    pub parameters: Parameters,
    pub numbering: RowNumbering,
    /// Of compressed video: frames a second, and how many pictures wait to be shown in order.
    pub cadence: Option<(Rate, usize)>,
    /// What the packets left open.
    pub doubt: Option<String>,
}

pub struct Identified {
    /// Its index in the survey.
    pub stream: usize,
    pub kind: StreamKind,
    /// The index of the SDP media section that describes it.
    pub media: Option<usize>,
    /// Or why it can't be carried.
    pub carried: Result<Carried>,
    /// The index, in the list of these, of the first leg of the same essence.
    pub twin_of: Option<usize>,
}

fn family(kind: StreamKind) -> StreamKind {
    if kind == StreamKind::Aes3 { StreamKind::Audio } else { kind }
}

/// The section for each stream: by address; failing that by port; failing that as the only one of its kind.
fn match_sections(streams: &[&Stream], media: &[Media]) -> Vec<Option<usize>> {
    let by_source = |leg: &Leg, stream: &Stream| leg.sources.is_empty() || leg.sources.contains(&stream.source.ip());
    let by_address = |leg: &Leg, stream: &Stream| leg.destination() == Some(stream.destination);
    type Test<'a> = &'a dyn Fn(&Leg, &Stream) -> bool;
    let tests: [Test; 4] = [
        &|leg, stream| by_address(leg, stream) && by_source(leg, stream),
        &by_address,
        &|leg, stream| leg.port == stream.destination.port(),
        &|_, _| true,
    ];
    let kinds: Vec<StreamKind> = streams.iter().map(|stream| stream.kind()).collect();
    let mut matched = vec![None; streams.len()];
    for (round, test) in tests.into_iter().enumerate() {
        for (index, section) in media.iter().enumerate() {
            let is_loose = round >= 2;
            let fits = |&at: &usize| {
                matched[at].is_none()
                    && (!is_loose || kinds[at] == family(StreamKind::of_encoding(section.encoding)))
                    && section.legs.iter().any(|leg| test(leg, streams[at]))
            };
            let found: Vec<usize> = (0..streams.len()).filter(fits).collect();
            let is_one_essence = || found.iter().skip(1).all(|&other| streams[found[0]].is_twin_of(streams[other]));
            if !matched.contains(&Some(index)) && (!is_loose || is_one_essence()) {
                found.into_iter().for_each(|at| matched[at] = Some(index));
            }
        }
    }
    matched
}

fn carried(
    stream: &Stream,
    kind: StreamKind,
    stated: &Stated,
    mut parameters: Parameters,
    video_rate: Rate,
) -> Result<Carried> {
    let mut cadence = None;
    let (format, numbering, doubt) = match kind {
        StreamKind::H264 | StreamKind::H265 | StreamKind::JpegXs => {
            let guess = stream.evidence.coded.guess(stream, kind, stated, &mut parameters);
            cadence = Some((guess.rate, guess.reorder_depth));
            (guess.format, RowNumbering::default(), guess.doubt.map(String::from))
        }
        StreamKind::Video => {
            let guess = stream.evidence.video.guess(stream, stated)?;
            (Format::Video(guess.format), guess.numbering, guess.doubt.map(String::from))
        }
        StreamKind::Audio | StreamKind::Aes3 => {
            let guess = stream.evidence.audio.guess(stream, stated)?;
            if let Some(samples) = guess.samples_a_packet {
                parameters.set("ptime", format_milliseconds(guess.format.clock().time_of(samples as i64)));
            }
            let doubt = guess.rival.map(|rival| format!("{rival} fits its packets as well; set it with --channels"));
            (Format::Audio(guess.format), RowNumbering::default(), doubt)
        }
        StreamKind::Anc => {
            (Format::Anc(stream.evidence.anc.format(stream, stated, video_rate)), RowNumbering::default(), None)
        }
        StreamKind::Other => {
            return Err(unsupported!("its payload (type {}) is not one that gccg knows", stream.payload_type));
        }
        StreamKind::TransportStream | StreamKind::Ptp => {
            return Err(unsupported!(
                "a transport stream is a flow of its own; take it with --select {}",
                stream.destination
            ));
        }
    };
    Ok(Carried { format, parameters, numbering, cadence, doubt })
}

/// Every RTP stream of the survey, in its order. `flags` win over `media`, which wins over the packets.
pub fn identify(survey: &Survey, media: &[Media], flags: &Stated) -> Vec<Identified> {
    let (indices, streams): (Vec<usize>, Vec<&Stream>) =
        survey.streams.iter().enumerate().filter(|(_, stream)| survey.is_rtp(stream)).unzip();
    let sections = match_sections(&streams, media);
    let video_rate = streams.iter().find(|stream| stream.kind() == StreamKind::Video);
    let video_rate = video_rate
        .and_then(|video| video.evidence.video.guess(video, flags).ok())
        .map_or(Rate::hz(50), |guess| guess.format.rate);
    let mut all: Vec<Identified> = Vec::new();
    for (at, stream) in streams.iter().enumerate() {
        let section = sections[at].map(|index| &media[index]);
        // A few retransmissions say less of a stream than its originals do.
        let original =
            streams[..at].iter().rfind(|other| other.flow == stream.flow && other.is_twin_of(stream)).unwrap_or(stream);
        let kind = section.map_or_else(|| original.kind(), |section| StreamKind::of_encoding(section.encoding));
        let stated = flags.or(section.and_then(|section| section.stated().ok()).unwrap_or_default());
        let carried =
            carried(stream, kind, &stated, section.map(Media::essence_parameters).unwrap_or_default(), video_rate);
        let kind = match carried.as_ref().map(|carried| &carried.format) {
            Ok(Format::Audio(audio)) if audio.sample_type == SampleType::Am824 => StreamKind::Aes3,
            _ => family(kind),
        };
        let is_twin = |&earlier: &usize| {
            let other = streams[earlier];
            let declared = sections[at] == sections[earlier] && section.is_some_and(|section| section.legs.len() > 1);
            let side_by_side = stream.destination != other.destination || stream.first_time < other.last_time;
            let described_apart = sections[at].zip(sections[earlier]).is_some_and(|(ours, theirs)| ours != theirs);
            all[earlier].twin_of.is_none()
                && family(all[earlier].kind) == family(kind)
                && ((declared && side_by_side && stream.runs_beside(other))
                    || (!described_apart && stream.is_twin_of(other)))
        };
        let twin_of = (0..at).find(is_twin);
        all.push(Identified { stream: indices[at], kind, media: sections[at], carried, twin_of });
    }
    all
}

/// A stream that has been silent for this long is going to tell no more.
const QUIET: Nanos = 100 * MILLISECOND;

/// Whether more packets, after `now`, would change nothing that [`identify`] says.
pub fn is_sure(survey: &Survey, media: &[Media], flags: &Stated, now: Nanos) -> bool {
    let streams: Vec<&Stream> = survey.streams.iter().filter(|stream| survey.is_rtp(stream)).collect();
    let sections = match_sections(&streams, media);
    let kind_of = |at: usize| {
        sections[at].map_or_else(|| streams[at].kind(), |section| StreamKind::of_encoding(media[section].encoding))
    };
    let has_video = (0..streams.len()).any(|at| kind_of(at) == StreamKind::Video);

    let knows_format = |at: usize| {
        let stream = streams[at];
        let stated = flags.or(sections[at].and_then(|section| media[section].stated().ok()).unwrap_or_default());
        match kind_of(at) {
            StreamKind::Video => stream.evidence.video.is_sure(stream, &stated),
            StreamKind::Audio | StreamKind::Aes3 => stream.evidence.audio.is_sure(stream, &stated),
            StreamKind::Anc => stated.rate.is_some() || has_video || stream.marks.len() > 2,
            StreamKind::TransportStream => true,
            kind @ (StreamKind::H264 | StreamKind::H265 | StreamKind::JpegXs) => {
                stream.evidence.coded.is_sure(stream, kind, &stated)
            }
            _ => now - stream.first_time > QUIET && (stream.packets > 64 || now - stream.last_time > QUIET),
        }
    };
    // Legs that no SDP pairs show themselves only when the slower has brought a packet that the quicker had.
    let may_be_leg = |at: usize| {
        let stream = streams[at];
        let is_alike = |other: &&&Stream| other.ssrc == stream.ssrc && other.kind() == stream.kind();
        let mut alike = streams[..at].iter().filter(is_alike).filter(|other| other.runs_beside(stream)).peekable();
        sections[at].is_none() && alike.peek().is_some() && !alike.any(|other| other.is_twin_of(stream))
    };
    let has_sure_leg = |at: usize| {
        sections[at].is_some() && (0..streams.len()).any(|other| sections[other] == sections[at] && knows_format(other))
    };

    let has_media = !streams.is_empty() || survey.has_transport_stream();
    let is_too_new =
        |stream: &Stream| !survey.is_rtp(stream) && stream.packets < 3 && now - stream.last_time < MILLISECOND;
    has_media
        && !survey.streams.iter().any(is_too_new)
        && (0..streams.len()).all(|at| (knows_format(at) || has_sure_leg(at)) && !may_be_leg(at))
}
