//! Turns linearized elements into paced ST 2110 packets, and describes them.

use super::send_coded::{CodedSender, Packetization, ParameterSets};
use crate::datagram::Route;
use crate::descriptions::{Description, Leg, Media, default_destination, format_milliseconds};
use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::essence::{Essence, Format, Layout, SampleType, Sampling, Scan, VideoFormat, audio};
use crate::pixel;
use crate::rtp::audio::{AudioPacketizer, samples_a_packet};
use crate::rtp::pacing::Pacing;
use crate::rtp::video::{Packing, VideoPacketizer};
use crate::rtp::{self, Header, PacketQueue, Packetizer};
use crate::time::{MICROSECOND, MILLISECOND, Nanos, parse_decimal};
use crate::user_notes::Notes;
use std::net::SocketAddr;

const MOST_BACKLOG_BYTES: usize = 512 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RtpTime {
    /// The content's origin time, as it came in
    Cot,
    /// The time of sending, for receivers that refuse old timestamps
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

/// Takes a datagram: its time, its route, and its payload in parts.
pub type Wire<'a> = dyn FnMut(Nanos, &Route, &[&[u8]]) -> Result<()> + 'a;

enum Writer {
    Video(VideoPacketizer),
    Audio(AudioPacketizer),
    Anc(PacketQueue),
    Coded(Box<CodedSender>),
    /// The essence has no RTP form.
    None(PacketQueue),
}

struct Stream {
    format: Format,
    writer: Writer,
    media: Media,
    routes: Vec<Route>,
    ssrc: u32,
    sequence: u32,
}

impl Stream {
    #[inline]
    fn packetizer(&mut self) -> &mut dyn Packetizer {
        match &mut self.writer {
            Writer::Video(packetizer) => packetizer,
            Writer::Audio(packetizer) => packetizer,
            Writer::Anc(queue) | Writer::None(queue) => queue,
            Writer::Coded(coded) => &mut coded.queue,
        }
    }
}

pub struct Sender {
    options: Options,
    streams: Vec<Stream>,
    /// From T_drain to the start of the frame in which the element goes out.
    alignment: Nanos,
    /// Added to COT, so that timestamps run on where the flow's go back.
    media_shift: Nanos,
    /// The start, the COT and the latency of the next element if nothing changes.
    expected: Option<(Nanos, Nanos, Nanos)>,
    pub packets: u64,
    pub ssrc_salt: u32,
}

/// ST 2110-20 has no alpha, so alpha goes as a KEY stream of its own, after all the others.
pub fn wire_essences(element: &Element) -> Vec<Essence> {
    let (mut essences, mut keys) = (element.essences.clone(), Vec::new());
    for essence in &mut essences {
        match essence.format {
            Format::Video(video) => {
                let fill = VideoFormat { alpha: false, layout: Layout::Pgroup, ..video };
                if !essence.is_absent() {
                    essence.payload = pixel::relayout(&video, &essence.payload, Layout::Pgroup);
                }
                if video.alpha {
                    let (picture, alpha) = essence.payload.split_at(fill.payload_bytes().min(essence.payload.len()));
                    let key =
                        Essence::new(Format::Video(VideoFormat { sampling: Sampling::Key, ..fill }), alpha.into());
                    keys.push(Essence { offset: essence.offset, ..key });
                    essence.payload = picture.into();
                }
                essence.format = Format::Video(fill);
            }
            Format::Audio(format) if format.sample_type == SampleType::Float => {
                essence.payload = audio::convert(&format, &essence.payload, SampleType::Pcm, 0);
                essence.format = Format::Audio(audio::AudioFormat { sample_type: SampleType::Pcm, ..format });
            }
            _ => {}
        }
    }
    essences.extend(keys);
    essences
}

impl Sender {
    pub fn new(options: Options) -> Sender {
        Sender { options, streams: Vec::new(), alignment: 0, media_shift: 0, expected: None, packets: 0, ssrc_salt: 0 }
    }

    /// Takes a whole grain whose `ready` is T_drain, and sends all that is due before the next.
    pub fn push(&mut self, element: &Element, wire: &mut Wire, notes: &mut Notes) -> Result<()> {
        let (start, media_time) = self.place(element);
        let essences = wire_essences(element);
        let given = self.options.destinations.len();
        if self.streams.is_empty() && given > essences.len() {
            return Err(unsupported!("--dest is given {given} times, but the flow has {} streams", essences.len()));
        }
        self.send_before(start, wire)?;
        for (index, essence) in essences.into_iter().enumerate() {
            // Compressed video tells a receiver of its changes in band.
            let is_same = |stream: &Stream| {
                stream.format == essence.format
                    || matches!(&essence.format, Format::Coded(coded) if coded.media_type == stream.format.media_type())
            };
            if !self.streams.get(index).is_some_and(is_same) {
                self.open(index, &essence, element, wire, notes)?;
            } else if self.streams[index].format != essence.format && essence.format.picture().is_some() {
                let media = self.media(index, &essence, element)?;
                (self.streams[index].media, self.streams[index].format) = (media, essence.format.clone());
            }
            match &mut self.streams[index].writer {
                _ if essence.is_absent() => {}
                Writer::Video(video) => {
                    video.push(start + essence.offset.max(0), media_time + essence.offset, essence.payload)
                }
                Writer::Audio(audio) => {
                    audio.push(start + essence.offset, media_time + essence.offset, &essence.payload)
                }
                Writer::Anc(anc) => {
                    for (unit, bytes) in essence.unit_payloads() {
                        anc.push(
                            start + unit.offset.max(0) + 20 * MICROSECOND,
                            200 * MICROSECOND,
                            media_time + unit.offset,
                            rtp::anc::payloads(unit.field, bytes),
                        );
                    }
                }
                Writer::Coded(coded) => coded.push(&essence, (start, element.rate.period()), media_time)?,
                Writer::None(_) => {}
            }
        }
        self.send_before(start + element.rate.period() - MILLISECOND, wire)?;
        let backlog = |stream: &Stream| if let Writer::Video(video) = &stream.writer { video.backlog() } else { 0 };
        match self.streams.iter().map(backlog).sum() {
            ..=MOST_BACKLOG_BYTES => Ok(()),
            _ => Err(unsupported!(
                "over {} MiB of pictures wait to be sent: their offset or their rate doesn't fit the flow's",
                MOST_BACKLOG_BYTES >> 20
            )),
        }
    }

    /// The time at which a grain starts on the wire, and the time that its timestamps show. ST 2110-21 counts frames
    /// from the epoch, so the first grain waits for a frame to start and the others keep its delay.
    fn place(&mut self, element: &Element) -> (Nanos, Nanos) {
        let (rate, latency) = (element.rate, element.ready - element.lat);
        let free_from = self.expected.map_or(Nanos::MIN, |(start, ..)| start - rate.period() / 4);
        let runs_on = self.expected.is_some_and(|(.., expected)| expected == latency) && !element.discontinuity;
        if !runs_on || element.ready + self.alignment < free_from {
            self.alignment = rate.time_of(rate.index_at(element.ready.max(free_from) - 1) + 1) - element.ready;
        }
        let start = element.ready + self.alignment;
        if let Some((_, cot, _)) =
            self.expected.filter(|(_, cot, _)| element.cot + self.media_shift < cot - rate.period() / 2)
        {
            self.media_shift = cot - element.cot;
        }
        let cot = element.cot + self.media_shift;
        self.expected = Some((start + rate.period(), cot + rate.period(), latency));
        (start, if self.options.rtp_time == RtpTime::Cot { cot } else { start })
    }

    fn legs(&self, index: usize, payload_type: u8) -> Result<Vec<Leg>> {
        let Options { destinations, second_destinations, two_legs, .. } = &self.options;
        let leg = |(leg, (flag, given)): (usize, (&str, &Vec<SocketAddr>))| {
            let destination =
                if given.is_empty() { Some(default_destination(index, leg)) } else { given.get(index).copied() };
            let destination = destination
                .ok_or_else(|| unsupported!("stream {index} has no destination: give {flag} once for each essence"))?;
            Ok(Leg::to(destination, leg, payload_type))
        };
        [("--dest", destinations), ("--dest2", second_destinations)]
            .into_iter()
            .take(1 + *two_legs as usize)
            .enumerate()
            .map(leg)
            .collect()
    }

    fn media(&self, index: usize, essence: &Essence, element: &Element) -> Result<Media> {
        let mut media = Media::of_essence(&essence.format, &essence.parameters, element.gmid).unwrap_or_default();
        media.declare_sender(self.options.packing == Packing::Block, self.options.pacing.sender_type());
        if let Format::Anc(_) = essence.format {
            element.essences.iter().find_map(|other| other.format.picture()).inspect(|video| media.name_raster(video));
        }
        media.legs = self.legs(index, media.default_payload_type())?;
        Ok(media)
    }

    fn open(
        &mut self,
        index: usize,
        essence: &Essence,
        element: &Element,
        wire: &mut Wire,
        notes: &mut Notes,
    ) -> Result<()> {
        let mut media = self.media(index, essence, element)?;
        let writer = match &essence.format {
            Format::Video(video) => {
                if video.scan == Scan::BottomFirst {
                    notes.warn(format!(
                        "essence {index} is bottom field first, but ST 2110-20 sends the top field first"
                    ));
                }
                if video.sampling == Sampling::Yuv420 && (video.scan != Scan::Progressive || video.depth > 12) {
                    notes.warn(format!(
                        "essence {index}: ST 2110-20 has 4:2:0 only for progressive video of up to 12 bits, so other \
                         receivers may misread it; gccg-pack --pixel-format yuv422p10le converts it"
                    ));
                }
                Writer::Video(VideoPacketizer::new(*video, self.options.packing, self.options.pacing)?)
            }
            Format::Audio(audio) => {
                let inherited = essence.parameters.get("ptime").and_then(|ptime| parse_decimal(ptime, MILLISECOND));
                let samples = samples_a_packet(audio, self.options.ptime.or(inherited));
                let ptime = audio.clock().time_of(samples as i64);
                if self.options.ptime.is_some_and(|asked| audio.clock().nearest_index(asked) != samples as i64) {
                    notes.warn(format!(
                        "essence {index}: that --ptime doesn't fit a packet; using {} ms",
                        format_milliseconds(ptime)
                    ));
                }
                media.set_samples_a_packet(samples);
                Writer::Audio(AudioPacketizer::new(*audio, samples))
            }
            Format::Anc(_) => Writer::Anc(PacketQueue::with_extended_sequence()),
            Format::Coded(coded) => {
                match CodedSender::new(&coded.media_type, self.options.packetization, self.options.parameter_sets) {
                    Some(sender) => Writer::Coded(Box::new(sender)),
                    None => {
                        notes.warn(format!(
                            "left out essence {index}: gccg doesn't send {} as RTP; put gccg-decode before this step, or use --to ts",
                            coded.media_type
                        ));
                        Writer::None(PacketQueue::default())
                    }
                }
            }
        };
        let routes = Leg::routes(&media.legs);
        // A new format gets a new SSRC, which tells a receiver to look again. RIST keeps the odd ones for retransmissions.
        let named = format!("{index} {} {}", routes[0].destination, essence.format);
        let ssrc = (crc32fast::hash(named.as_bytes()) ^ self.ssrc_salt) & !1;
        let stream = Stream { format: essence.format.clone(), writer, media, routes, ssrc, sequence: 0 };
        if index < self.streams.len() {
            notes.warn(format!("essence {index} changes to {}; its SDP describes the last format", essence.format));
            self.flush(index..index + 1, wire)?;
            self.streams[index] = stream;
        } else {
            self.streams.push(stream);
        }
        Ok(())
    }

    /// Sends, in time order, every packet that is due before `limit`.
    fn send_before(&mut self, limit: Nanos, wire: &mut Wire) -> Result<()> {
        self.send_streams(0..self.streams.len(), limit, wire)
    }

    fn send_streams(&mut self, range: std::ops::Range<usize>, limit: Nanos, wire: &mut Wire) -> Result<()> {
        let streams = &mut self.streams[range];
        let mut due: Vec<Nanos> =
            streams.iter_mut().map(|stream| stream.packetizer().next_time().unwrap_or(Nanos::MAX)).collect();
        while let Some((index, &time)) =
            due.iter().enumerate().min_by_key(|(_, time)| **time).filter(|(_, time)| **time < limit)
        {
            let stream = &mut streams[index];
            let (routes, sequence) = (std::mem::take(&mut stream.routes), stream.sequence);
            let header = Header {
                payload_type: stream.media.legs[0].payload_type,
                sequence: sequence as u16,
                ssrc: stream.ssrc,
                ..Header::default()
            };
            if let Some(packet) = stream.packetizer().next_packet(sequence) {
                let header = Header { marker: packet.marker, timestamp: packet.timestamp, ..header }.to_bytes();
                for route in &routes {
                    wire(time, route, &[&header, packet.parts[0], packet.parts[1]])?;
                }
            }
            self.packets += routes.len() as u64;
            (stream.routes, stream.sequence) = (routes, sequence.wrapping_add(1));
            due[index] = stream.packetizer().next_time().unwrap_or(Nanos::MAX);
        }
        Ok(())
    }

    fn flush(&mut self, range: std::ops::Range<usize>, wire: &mut Wire) -> Result<()> {
        for stream in &mut self.streams[range.clone()] {
            if let Writer::Audio(audio) = &mut stream.writer {
                audio.flush();
            }
        }
        self.send_streams(range, Nanos::MAX, wire)
    }

    pub fn finish(&mut self, wire: &mut Wire) -> Result<()> {
        self.flush(0..self.streams.len(), wire)
    }

    /// A file name and a description for each stream.
    pub fn descriptions(&self) -> Vec<(String, Description)> {
        let describe = |(index, stream): (usize, &Stream)| {
            let name = format!("{index}-{}", stream.format.kind().name());
            let mut media = stream.media.clone();
            if let Writer::Coded(coded) = &stream.writer {
                coded.describe(&mut media);
            }
            (format!("{name}.sdp"), Description { name: format!("gccg {name}"), latency: None, media: vec![media] })
        };
        self.streams
            .iter()
            .enumerate()
            .filter(|(_, stream)| !matches!(stream.writer, Writer::None(_)))
            .map(describe)
            .collect()
    }
}
