//! Reads SDP into a description. It forgives what it can, and says what it skips or can't act on.

use super::legs::{self, Connection};
use super::lines::{self, Line, Section, Session};
use super::{MODELLED, add_parameter, control_port, parse_ptime};
use crate::descriptions::{Description, Media, json};
use crate::error::{Error, Result, invalid, unsupported};
use crate::essence::audio::AUDIO_ENCODINGS;
use crate::essence::{Kind, MAX_ESSENCES};
use crate::rtp::media::{encoding_name, protocol_name};
use crate::text::excerpt;
use crate::time::{Nanos, Rate};
use crate::user_notes::Notes;
use std::net::IpAddr;

/// Two legs for each essence.
const MOST_SECTIONS: usize = 2 * MAX_ESSENCES;
/// Those of RFC 4175 that ST 2110-20 lacks.
const FOREIGN_SAMPLINGS: [&str; 4] = ["RGBA", "BGR", "BGRA", "YCbCr-4:1:1"];

/// Whether it has a media section, however untidy.
pub fn is_sdp(text: &str) -> bool {
    json::parse(text).is_none() && lines::sessions(text).iter().any(|session| !session.media.is_empty())
}

/// RFC 8866 section 5 has a parser refuse an SDP with a type letter that it doesn't know. Case counts in that.
pub fn refuse_unknown_lines(text: &str, name: &str) -> Result<()> {
    let is_unknown = |line: &str| match line.trim().as_bytes() {
        [letter, b'=', ..] => letter.is_ascii_alphabetic() && !lines::LINE_TYPES.contains(letter),
        _ => false,
    };
    match text.lines().position(is_unknown) {
        Some(index) if is_sdp(text) => {
            Err(invalid!("{name}: line {}: SDP has no such type of line, so the file is refused", index + 1))
        }
        _ => Ok(()),
    }
}

/// Reads every section that can be carried, and names the others in `notes`. `name` is the file's.
pub fn read(text: &str, name: &str, notes: &mut Notes) -> Result<Description> {
    let sessions = lines::sessions(text);
    if sessions.iter().map(|session| session.media.len()).sum::<usize>() > MOST_SECTIONS {
        return Err(unsupported!("{name}: more than {MOST_SECTIONS} media sections"));
    }

    let mut media = Vec::new();
    let mut skipped = Vec::new();
    for session in &sessions {
        media.extend(read_session(session, name, &mut skipped, notes)?);
    }

    if media.is_empty() && skipped.is_empty() {
        return Err(invalid!("{name}: no m= line: this is not an SDP that describes media"));
    }
    if media.is_empty() {
        return Err(unsupported!("{}", skipped.join("; ")));
    }
    for reason in skipped {
        notes.warn(format!("{reason}; section skipped"));
    }
    Ok(Description { name: title(&sessions), latency: None, media })
}

/// `s=-` is how a session says that it has no name.
fn title(sessions: &[Session]) -> String {
    match sessions.first().and_then(|session| session.head.first('s')) {
        Some(line) if line.value != "-" => line.value.clone(),
        _ => String::new(),
    }
}

/// Adds to `skipped` why each section that gccg can't carry is left out.
fn read_session(session: &Session, file: &str, skipped: &mut Vec<String>, notes: &mut Notes) -> Result<Vec<Media>> {
    if let Some(line) = session.unknown {
        notes.warn(format!(
            "{file}: line {line}: SDP has no such type of line; it is skipped, where a strict receiver refuses the file"
        ));
    }

    let mut media = Vec::new();
    for section in &session.media {
        match (SectionReader { session, section, file }).read(notes) {
            Ok(one) => media.push(one),
            Err(Error::Unsupported(reason)) => skipped.push(reason),
            Err(error) => return Err(error),
        }
    }
    legs::join_duplicates(&session.head, &mut media, notes);
    Ok(media)
}

/// `m=<media> <port> <protocol> <payload type> ...`
struct MediaLine<'a> {
    port: &'a str,
    protocol: &'a str,
    payload_types: Vec<&'a str>,
}

/// What follows the payload type in an `a=rtpmap` or an `a=fmtp`.
#[derive(Clone, Copy)]
struct PayloadLine<'a> {
    number: usize,
    text: &'a str,
}

/// The first payload type of a section that gccg carries.
struct Payload<'a> {
    payload_type: &'a str,
    encoding: &'static str,
    /// `<encoding>/<clock rate>[/<channels>]`
    map: PayloadLine<'a>,
}

/// The payload types of RFC 3551 section 6 that gccg carries, which need no `a=rtpmap`.
fn static_map(payload_type: &str) -> &'static str {
    match payload_type {
        "10" => "L16/44100/2",
        "11" => "L16/44100/1",
        "33" => "MP2T/90000",
        _ => "",
    }
}

struct SectionReader<'a> {
    session: &'a Session,
    section: &'a Section,
    file: &'a str,
}

impl<'a> SectionReader<'a> {
    fn at(&self, line: usize) -> String {
        format!("{}: line {line}", self.file)
    }

    fn place(&self) -> String {
        self.at(self.section.start())
    }

    fn read(&self, notes: &mut Notes) -> Result<Media> {
        let SectionReader { session, section, .. } = *self;
        let media_line = self.media_line()?;
        let payload = self.choose_payload(&media_line)?;
        self.check_map(&media_line, &payload, notes)?;
        for caution in self.cautions(&media_line) {
            notes.warn(format!("{}: {caution}", self.place()));
        }

        let mut media = self.read_map(&payload)?;
        media.legs = legs::read(session, section, media_line.port, payload.payload_type)
            .map_err(|error| error.at(self.place()))?;
        media.protocol = protocol_name(media_line.protocol);
        media.attributes = self.other_attributes(media_line.port);
        media.reference_clocks = self.clocks("ts-refclk").collect();
        media.media_clock = self.clocks("mediaclk").next();

        if section.direction().is_none() {
            media.direction = session.head.direction();
        }
        media.bandwidth = section.bandwidth();
        // The session's bandwidth is that of all its sections together.
        if media.bandwidth.is_none() && session.media.len() == 1 {
            media.bandwidth = session.head.bandwidth();
        }
        if media.kind() == Kind::Audio {
            media.ptime = self.ptime()?;
        }

        self.read_format(&media_line, &payload, &mut media)?;
        Ok(media)
    }

    fn media_line(&self) -> Result<MediaLine<'a>> {
        let words: Vec<&str> = self.section.media_line().split(' ').collect();
        match &words[..] {
            [_, port, protocol, types @ ..] => Ok(MediaLine { port, protocol, payload_types: types.to_vec() }),
            _ => Err(invalid!("{}: expected m=<media> <port> RTP/AVP <payload type>", self.place())),
        }
    }

    /// The lines of `attribute` that are for a payload type. Where there is one line and one type, they belong
    /// together even if their numbers differ.
    fn payload_lines(&self, attribute: &'a str, payload_type: &str, media_line: &MediaLine) -> Vec<PayloadLine<'a>> {
        let is_only_pair = media_line.payload_types.len() == 1 && self.section.attributes(attribute).count() == 1;
        let own_line = |(number, value): (usize, &'a str)| {
            let digits = value.find(|c: char| !c.is_ascii_digit()).unwrap_or(value.len());
            let (stated, rest) = value.split_at(digits);
            (is_only_pair || stated == payload_type).then_some(PayloadLine { number, text: rest.trim() })
        };
        self.section.attributes(attribute).filter_map(own_line).collect()
    }

    /// Its text is empty if the payload type has no map.
    fn map_of(&self, payload_type: &str, media_line: &MediaLine) -> PayloadLine<'a> {
        let stated = self.payload_lines("rtpmap", payload_type, media_line).first().copied();
        stated.unwrap_or(PayloadLine { number: self.section.start(), text: static_map(payload_type) })
    }

    fn choose_payload(&self, media_line: &MediaLine<'a>) -> Result<Payload<'a>> {
        for &payload_type in &media_line.payload_types {
            let map = self.map_of(payload_type, media_line);
            let name = map.text.split('/').next().unwrap_or_default();
            if let Some(encoding) = encoding_name(name.trim()) {
                return Ok(Payload { payload_type, encoding, map });
            }
        }

        let place = self.place();
        let first_map = media_line.payload_types.first().map_or("", |first| self.map_of(first, media_line).text);
        if first_map.is_empty() {
            let line = excerpt(self.section.media_line());
            return Err(unsupported!("{place}: m={line} has no a=rtpmap for an encoding that gccg carries"));
        }
        Err(unsupported!("{place}: {} is not an encoding that gccg carries", excerpt(first_map)))
    }

    fn check_map(&self, media_line: &MediaLine, payload: &Payload, notes: &mut Notes) -> Result<()> {
        let Payload { payload_type, map, .. } = *payload;
        let place = self.at(map.number);

        let mut maps = self.section.attributes("rtpmap");
        if maps.any(|(number, value)| number == map.number && !value.starts_with(payload_type)) {
            notes.warn(format!("{place}: a=rtpmap names another payload type than m= does; using {payload_type}"));
        }

        let own_maps = self.payload_lines("rtpmap", payload_type, media_line);
        if own_maps.iter().any(|other| !other.text.eq_ignore_ascii_case(map.text)) {
            return Err(invalid!("{place}: payload type {payload_type} has two different a=rtpmap lines; remove one"));
        }
        Ok(())
    }

    /// What the section says of its transport that gccg can't act on.
    fn cautions(&self, media_line: &MediaLine) -> Vec<String> {
        let protocol = excerpt(media_line.protocol);
        let upper = media_line.protocol.to_ascii_uppercase();
        let mut cautions = Vec::new();

        if upper.contains("SAVP") {
            cautions.push(format!("{protocol} is encrypted RTP, which gccg can describe but not read or send"));
        }
        if upper.starts_with("TCP/") {
            cautions.push(format!("{protocol} is RTP over TCP, which gccg can describe but not read or send"));
        }
        if upper != "RTP/AVP" && protocol_name(&upper).is_none() {
            cautions.push(format!("the protocol {protocol} is taken as RTP/AVP"));
        }

        let connection = Connection::of(self.session, self.section);
        if !connection.host.is_empty() && connection.host.parse::<IpAddr>().is_err() {
            let host = excerpt(connection.host);
            cautions.push(format!("c= has {host} where an IP address is needed, so the stream has no address"));
        }

        let is_several = |count: Option<&str>| count.is_some_and(|count| count != "1");
        let port_count = media_line.port.split('/').nth(1);
        if self.section.all('c').count() > 1 || is_several(port_count) || is_several(connection.count) {
            cautions.push("of its several addresses or ports, only the first is used".into());
        }
        cautions
    }

    /// The encoding, the clock rate and the channels.
    fn read_map(&self, payload: &Payload) -> Result<Media> {
        let place = self.at(payload.map.number);
        let malformed = || invalid!("{place}: expected a=rtpmap:<type> <encoding>/<clock rate>[/<channels>]");
        let mut numbers = payload.map.text.split('/').skip(1).map(str::trim);

        let clock_rate = numbers.next().and_then(|rate| rate.parse().ok()).filter(|&rate| rate > 0);
        let clock_rate = clock_rate.ok_or_else(malformed)?;
        let channels = if AUDIO_ENCODINGS.contains(&payload.encoding) {
            Some(numbers.next().unwrap_or("1").parse().map_err(|_| malformed())?)
        } else {
            None
        };
        Ok(Media { encoding: payload.encoding, clock_rate, channels, place: self.place(), ..Media::default() })
    }

    fn clocks(&self, attribute: &'a str) -> impl Iterator<Item = String> {
        self.session.inherited(self.section, attribute).map(|(_, clock)| standard_clock(clock))
    }

    /// The attributes that a description has no field for, which are written out again as they came.
    fn other_attributes(&self, port: &str) -> Vec<String> {
        let implied_rtcp = port.parse().ok().and_then(control_port);
        let mut others = Vec::new();

        for (name, value) in self.section.lines.iter().filter_map(Line::attribute) {
            let is_implied = name == "rtcp" && implied_rtcp.is_some_and(|port| value.parse() == Ok(port));
            if !is_implied && !MODELLED.contains(&name.as_str()) {
                others.push(if value.is_empty() { name } else { format!("{name}:{value}") });
            }
        }

        // The writer makes filters anew only of the sources that are included.
        for (_, filter) in self.session.inherited(self.section, "source-filter") {
            if filter.to_ascii_lowercase().starts_with("excl") {
                others.push(format!("source-filter: {filter}"));
            }
        }
        others
    }

    fn ptime(&self) -> Result<Option<Nanos>> {
        let Some((number, text)) = self.session.inherited(self.section, "ptime").next() else { return Ok(None) };
        // Some devices write the decimal comma of their locale.
        match parse_ptime(&text.replace(',', ".")) {
            Some(ptime) => Ok(Some(ptime)),
            None => Err(invalid!("{}: a=ptime:{} is not in milliseconds", self.at(number), excerpt(text))),
        }
    }

    /// Reads the format parameters, and checks them.
    fn read_format(&self, media_line: &MediaLine, payload: &Payload, media: &mut Media) -> Result<()> {
        let fmtp_lines = self.payload_lines("fmtp", payload.payload_type, media_line);
        for line in &fmtp_lines {
            for (name, value) in lines::parameters(line.text) {
                add_parameter(&mut media.parameters, &name, &value).map_err(|error| error.at(self.at(line.number)))?;
            }
        }

        // RFC 8866 6.13: it is only a maximum, so any other word on the rate wins.
        if let Some(rate) = self.section.attribute("framerate").and_then(|rate| rate.parse::<Rate>().ok())
            && media.kind() != Kind::Audio
            && media.stated().is_ok_and(|stated| stated.rate.is_none())
        {
            media.parameters.set("exactframerate", rate);
        }

        let fmtp_place = self.at(fmtp_lines.first().unwrap_or(&payload.map).number);
        if let Some(sampling) = media.parameters.get("sampling")
            && FOREIGN_SAMPLINGS.contains(&sampling)
        {
            return Err(unsupported!("{fmtp_place}: sampling={sampling} is not a value that gccg can carry"));
        }
        // The format of sound is in its map.
        let format_place = if media.kind() == Kind::Audio { self.at(payload.map.number) } else { fmtp_place };
        media.check().map_err(|error| error.at(format_place))
    }
}

/// A `ts-refclk` or a `mediaclk` in the letter case and with the separators of RFC 7273.
fn standard_clock(clock: &str) -> String {
    let (source, value) = clock.split_once('=').unwrap_or((clock, ""));
    let source = source.trim().to_ascii_lowercase();
    let value = value.trim();
    if value.is_empty() {
        return source;
    }

    let value = match source.as_str() {
        "ptp" | "localmac" => {
            value.to_ascii_uppercase().replace(": ", ":").replace(' ', "-").replace("TRACEABLE", "traceable")
        }
        "direct" => value.to_ascii_lowercase(),
        _ => value.into(),
    };
    format!("{source}={value}")
}
