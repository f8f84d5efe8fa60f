//! Turns linearized elements into paced ST 2110 packets, and describes them.
//!
//! Each essence is an RTP stream, whose payloads come from the sender of its format in [`crate::rtp`]. This step gives
//! each element its place on the wire (ST 2110-21 section 6), numbers the packets, and sends those of all streams in
//! the order of their times. It reads no clock.

pub use crate::rtp::send::{Packetization, ParameterSets};
pub use crate::rtp::video::Packing;

use crate::datagram::Route;
use crate::descriptions::{Description, Leg, Media};
use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::essence::{AudioFormat, Essence, Format, Layout, SampleType, Sampling, VideoFormat, audio};
use crate::pixel;
use crate::rtp::Header;
use crate::rtp::formats::carrier_of;
use crate::rtp::media::default_destination;
use crate::rtp::pacing::Pacing;
use crate::rtp::send::{EssenceSender, Opening, Settings, Slot};
use crate::time::{MILLISECOND, Nanos};
use crate::user_notes::Notes;
use std::net::SocketAddr;

const MOST_BACKLOG_BYTES: usize = 512 << 20;
/// Packets this close to the end of an element's slot wait for the next, which may have earlier ones.
const OVERLAP: Nanos = MILLISECOND;

/// What RTP timestamps show.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RtpTime {
    /// The content's origin time, as it came in.
    Cot,
    /// The time of sending, for receivers that refuse old timestamps.
    Drain,
}

#[derive(Clone)]
pub struct Options {
    /// One for each essence, or none for the defaults.
    pub destinations: Vec<SocketAddr>,
    pub second_destinations: Vec<SocketAddr>,
    pub two_legs: bool,
    pub pacing: Pacing,
    pub packing: Packing,
    pub ptime: Option<Nanos>,
    pub rtp_time: RtpTime,
    pub packetization: Option<Packetization>,
    pub parameter_sets: ParameterSets,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            destinations: Vec::new(),
            second_destinations: Vec::new(),
            two_legs: false,
            pacing: Pacing::Gapped,
            packing: Packing::General,
            ptime: None,
            rtp_time: RtpTime::Cot,
            packetization: None,
            parameter_sets: ParameterSets::Both,
        }
    }
}

impl Options {
    fn settings(&self) -> Settings {
        let Options { pacing, packing, ptime, packetization, parameter_sets, .. } = *self;
        Settings { pacing, packing, ptime, packetization, parameter_sets }
    }

    fn legs(&self, index: usize, payload_type: u8) -> Result<Vec<Leg>> {
        let leg = |leg: usize, flag: &str, given: &[SocketAddr]| {
            let destination = match given.get(index) {
                Some(&destination) => destination,
                None if given.is_empty() => default_destination(index, leg),
                None => {
                    return Err(unsupported!("stream {index} has no destination: give {flag} once for each essence"));
                }
            };
            Ok(Leg::to(destination, leg, payload_type))
        };

        let mut legs = vec![leg(0, "--dest", &self.destinations)?];
        if self.two_legs {
            legs.push(leg(1, "--dest2", &self.second_destinations)?);
        }
        Ok(legs)
    }
}

/// Takes a datagram: its time, its route, and its payload in parts.
pub type Wire<'a> = dyn FnMut(Nanos, &Route, &[&[u8]]) -> Result<()> + 'a;

/// Whether such an essence can be sent as a stream of its own.
pub fn has_rtp_form(format: &Format) -> bool {
    carrier_of(format).is_some()
}

/// An element's essences as they are sent: pictures as pgroups, and sound as integers. ST 2110-20 has no alpha, so
/// alpha goes as a KEY stream of its own, after all the others.
pub fn wire_essences(element: &Element) -> Vec<Essence> {
    let mut essences = element.essences.clone();
    let mut keys = Vec::new();
    for essence in &mut essences {
        match essence.format {
            Format::Video(video) => keys.extend(make_pgroups(essence, video)),
            Format::Audio(format) if format.sample_type == SampleType::Float => {
                essence.payload = audio::convert(&format, &essence.payload, SampleType::Pcm, 0);
                essence.format = Format::Audio(AudioFormat { sample_type: SampleType::Pcm, ..format });
            }
            _ => {}
        }
    }
    essences.extend(keys);
    essences
}

/// Gives the alpha that it takes off.
fn make_pgroups(essence: &mut Essence, video: VideoFormat) -> Option<Essence> {
    let fill = VideoFormat { alpha: false, layout: Layout::Pgroup, ..video };
    essence.format = Format::Video(fill);
    if !essence.is_absent() {
        essence.payload = pixel::relayout(&video, &essence.payload, Layout::Pgroup);
    }
    if !video.alpha {
        return None;
    }

    let (picture, alpha) = essence.payload.split_at(fill.payload_bytes().min(essence.payload.len()));
    let mut key = Essence::new(Format::Video(VideoFormat { sampling: Sampling::Key, ..fill }), alpha.into());
    key.offset = essence.offset;
    essence.payload = picture.into();
    Some(key)
}

struct Stream {
    format: Format,
    /// `None` where the essence has no RTP form.
    sender: Option<Box<dyn EssenceSender>>,
    media: Media,
    routes: Vec<Route>,
    ssrc: u32,
    sequence: u32,
}

impl Stream {
    /// Compressed video tells a receiver of its changes in band.
    fn can_carry(&self, format: &Format) -> bool {
        let is_same_codec = matches!(format, Format::Coded(coded) if coded.media_type == self.format.media_type());
        is_same_codec || self.format == *format
    }

    #[inline]
    fn next_time(&self) -> Nanos {
        self.sender.as_ref().and_then(|sender| sender.next_time()).unwrap_or(Nanos::MAX)
    }

    /// Sends the packet that is due at `time`, on every leg.
    #[inline]
    fn send_next(&mut self, time: Nanos, wire: &mut Wire) -> Result<()> {
        let Some(packet) = self.sender.as_mut().and_then(|sender| sender.next_packet(self.sequence)) else {
            return Ok(());
        };
        let header = Header {
            marker: packet.marker,
            payload_type: self.media.legs[0].payload_type,
            sequence: self.sequence as u16,
            timestamp: packet.timestamp,
            ssrc: self.ssrc,
        };
        self.sequence = self.sequence.wrapping_add(1);

        let parts = [&header.to_bytes(), packet.parts[0], packet.parts[1]];
        self.routes.iter().try_for_each(|route| wire(time, route, &parts))
    }
}

/// What the next element has if nothing changes.
#[derive(Clone, Copy)]
struct Expected {
    start: Nanos,
    cot: Nanos,
    latency: Nanos,
}

pub struct Sender {
    options: Options,
    streams: Vec<Stream>,
    /// From T_drain to the start of the frame in which the element goes out.
    alignment: Nanos,
    /// Added to COT, so that timestamps run on where the flow's go back.
    media_shift: Nanos,
    expected: Option<Expected>,
    pub packets: u64,
    /// Makes the SSRCs of one live run differ from those of the last.
    pub ssrc_salt: u32,
}

impl Sender {
    pub fn new(options: Options) -> Sender {
        Sender { options, streams: Vec::new(), alignment: 0, media_shift: 0, expected: None, packets: 0, ssrc_salt: 0 }
    }

    /// Takes a whole grain whose `ready` is T_drain, and sends all that is due before the next.
    pub fn push(&mut self, element: &Element, wire: &mut Wire, notes: &mut Notes) -> Result<()> {
        let slot = self.place(element);
        let essences = wire_essences(element);
        let given = self.options.destinations.len();
        if self.streams.is_empty() && given > essences.len() {
            return Err(unsupported!("--dest is given {given} times, but the flow has {} streams", essences.len()));
        }

        self.packets += send_before(&mut self.streams, slot.start, wire)?;
        for (index, essence) in essences.into_iter().enumerate() {
            self.follow_format(index, &essence, element, wire, notes)?;
            if let Some(sender) = &mut self.streams[index].sender
                && !essence.is_absent()
            {
                sender.push(essence, slot)?;
            }
        }
        self.packets += send_before(&mut self.streams, slot.start + slot.length - OVERLAP, wire)?;
        self.check_backlog()
    }

    /// ST 2110-21 counts frames from the epoch, so the first grain waits for a frame to start and the others keep its
    /// delay.
    fn place(&mut self, element: &Element) -> Slot {
        let rate = element.rate;
        let length = rate.period();
        let latency = element.ready - element.lat;

        let free_from = self.expected.map_or(Nanos::MIN, |expected| expected.start - length / 4);
        let runs_on = !element.discontinuity && self.expected.is_some_and(|expected| expected.latency == latency);
        if !runs_on || element.ready + self.alignment < free_from {
            let next_frame = rate.index_at(element.ready.max(free_from) - 1) + 1;
            self.alignment = rate.time_of(next_frame) - element.ready;
        }
        let start = element.ready + self.alignment;

        if let Some(expected) = self.expected
            && element.cot + self.media_shift < expected.cot - length / 2
        {
            self.media_shift = expected.cot - element.cot;
        }
        let cot = element.cot + self.media_shift;
        self.expected = Some(Expected { start: start + length, cot: cot + length, latency });

        let media_time = match self.options.rtp_time {
            RtpTime::Cot => cot,
            RtpTime::Drain => start,
        };
        Slot { start, length, media_time }
    }

    /// Opens the stream of an essence that is new, or that has changed its format.
    fn follow_format(
        &mut self,
        index: usize,
        essence: &Essence,
        element: &Element,
        wire: &mut Wire,
        notes: &mut Notes,
    ) -> Result<()> {
        match self.streams.get(index) {
            None => {
                let stream = self.open(index, essence, element, notes)?;
                self.streams.push(stream);
            }
            Some(stream) if !stream.can_carry(&essence.format) => {
                let stream = self.open(index, essence, element, notes)?;
                notes.warn(format!("essence {index} changes to {}; its SDP describes the last format", essence.format));
                self.packets += flush(&mut self.streams[index..=index], wire)?;
                self.streams[index] = stream;
            }
            Some(stream) if stream.format != essence.format && essence.format.picture().is_some() => {
                self.streams[index].media = self.media(index, essence, element)?;
                self.streams[index].format = essence.format.clone();
            }
            Some(_) => {}
        }
        Ok(())
    }

    fn open(&self, index: usize, essence: &Essence, element: &Element, notes: &mut Notes) -> Result<Stream> {
        let media = self.media(index, essence, element)?;
        let sender = match carrier_of(&essence.format) {
            Some(carrier) => carrier.sender(Opening { index, essence, settings: self.options.settings(), notes })?,
            None => None,
        };
        if sender.is_none() {
            let media_type = essence.format.media_type();
            let is_decodable = essence.format.kind() != crate::essence::Kind::Data;
            let advice =
                if is_decodable { "put gccg-decode before this step, or use --to ts" } else { "--to ts carries it" };
            notes.warn(format!("left out essence {index}: gccg doesn't send {media_type} as RTP; {advice}"));
        }

        let routes = Leg::routes(&media.legs);
        // A new format gets a new SSRC, which tells a receiver to look again. RIST keeps odd ones for retransmissions.
        let identity = format!("{index} {} {}", routes[0].destination, essence.format);
        let ssrc = (crc32fast::hash(identity.as_bytes()) ^ self.ssrc_salt) & !1;
        Ok(Stream { format: essence.format.clone(), sender, media, routes, ssrc, sequence: 0 })
    }

    fn media(&self, index: usize, essence: &Essence, element: &Element) -> Result<Media> {
        let mut media = Media::of_essence(&essence.format, &essence.parameters, element.gmid).unwrap_or_default();
        media.declare_sender(self.options.packing == Packing::Block, self.options.pacing.sender_type());
        if let Format::Anc(_) = essence.format
            && let Some(video) = element.essences.iter().find_map(|other| other.format.picture())
        {
            media.name_raster(video);
        }
        media.legs = self.options.legs(index, media.default_payload_type())?;
        Ok(media)
    }

    fn check_backlog(&self) -> Result<()> {
        let senders = self.streams.iter().filter_map(|stream| stream.sender.as_ref());
        if senders.map(|sender| sender.backlog()).sum::<usize>() > MOST_BACKLOG_BYTES {
            return Err(unsupported!(
                "over {} MiB of pictures wait to be sent: their offset or their rate doesn't fit the flow's",
                MOST_BACKLOG_BYTES >> 20
            ));
        }
        Ok(())
    }

    pub fn finish(&mut self, wire: &mut Wire) -> Result<()> {
        self.packets += flush(&mut self.streams, wire)?;
        Ok(())
    }

    /// One for each stream.
    pub fn descriptions(&self) -> Vec<SdpFile> {
        let mut all = Vec::new();
        for (index, stream) in self.streams.iter().enumerate() {
            let Some(sender) = &stream.sender else { continue };
            let mut media = stream.media.clone();
            sender.describe(&mut media);

            let name = format!("{index}-{}", stream.format.kind().name());
            let description = Description { name: format!("gccg {name}"), latency: None, media: vec![media] };
            all.push(SdpFile { name: format!("{name}.sdp"), description });
        }
        all
    }
}

/// The description of one stream, and the name of the file that `--sdp-out` writes it to.
pub struct SdpFile {
    pub name: String,
    pub description: Description,
}

/// Sends, in time order, every packet that is due before `limit`, and counts the datagrams.
fn send_before(streams: &mut [Stream], limit: Nanos, wire: &mut Wire) -> Result<u64> {
    let mut due: Vec<Nanos> = streams.iter().map(Stream::next_time).collect();
    let mut datagrams = 0;
    while let Some((index, &time)) = due.iter().enumerate().min_by_key(|(_, time)| **time)
        && time < limit
    {
        let stream = &mut streams[index];
        stream.send_next(time, wire)?;
        datagrams += stream.routes.len() as u64;
        due[index] = stream.next_time();
    }
    Ok(datagrams)
}

/// Sends all that is left.
fn flush(streams: &mut [Stream], wire: &mut Wire) -> Result<u64> {
    for sender in streams.iter_mut().filter_map(|stream| stream.sender.as_mut()) {
        sender.flush();
    }
    send_before(streams, Nanos::MAX, wire)
}
