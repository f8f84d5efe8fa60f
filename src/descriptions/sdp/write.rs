//! Writes a description as one SDP session that keeps to RFC 8866 and ST 2110. No text of an input can add a line.

use super::lines::is_token;
use super::{MODELLED, USUAL_TTL, control_port, format_parameters};
use crate::descriptions::{Description, Leg, Media};
use crate::rtp::media::format_milliseconds;
use crate::text::one_line;
use std::net::{IpAddr, Ipv4Addr};

/// A session of its own, whose id and version are made of its content, so that two runs give the same bytes.
pub fn write(description: &Description) -> String {
    write_version(description, by_content)
}

/// One session, with a media section for each destination. `identify` gives its id and version, from a checksum of
/// those sections.
pub fn write_version(description: &Description, identify: impl FnOnce(u32) -> [u64; 2]) -> String {
    Writer::new(description).finish(identify)
}

/// What identifiers are made of. Users store those, so it has nothing that releases write differently.
pub fn seed(description: &Description) -> String {
    let mut plain = description.clone();
    for media in &mut plain.media {
        media.direction = None;
        media.protocol = None;
    }
    Writer { states_control_ports: false, ..Writer::new(&plain) }.finish(by_content)
}

fn by_content(checksum: u32) -> [u64; 2] {
    [checksum.into(); 2]
}

/// Such as `IN IP4 192.0.2.1`.
fn typed(address: IpAddr) -> String {
    format!("IN {} {address}", if address.is_ipv4() { "IP4" } else { "IP6" })
}

/// The legs of each media section: copies that go to one destination share a section.
fn sections(media: &Media) -> Vec<&[Leg]> {
    media.legs.chunk_by(|one, next| one.destination() == next.destination() && one.ssrc != next.ssrc).collect()
}

struct Writer<'a> {
    description: &'a Description,
    states_control_ports: bool,
    /// A direction that every essence has is the session's.
    session_direction: Option<&'static str>,
    /// RFC 5888 section 6: one section with no mid undoes every group.
    needs_mids: bool,
    mids: Vec<String>,
    group_lines: Vec<String>,
    media_lines: Vec<String>,
}

impl<'a> Writer<'a> {
    fn new(description: &'a Description) -> Writer<'a> {
        let first_direction = description.media.first().and_then(|first| first.direction);
        let is_shared = description.media.iter().all(|media| media.direction == first_direction);
        Writer {
            description,
            states_control_ports: true,
            session_direction: if is_shared { first_direction } else { None },
            needs_mids: description.media.iter().any(|media| sections(media).len() > 1),
            mids: Vec::new(),
            group_lines: Vec::new(),
            media_lines: Vec::new(),
        }
    }

    fn finish(mut self, identify: impl FnOnce(u32) -> [u64; 2]) -> String {
        for media in &self.description.media {
            self.add_essence(media);
        }

        let [id, version] = identify(crc32fast::hash(self.media_lines.concat().as_bytes()));
        let mut lines = vec![
            "v=0".into(),
            format!("o=- {id} {version} {}", typed(self.origin())),
            format!("s={}", self.title()),
            "t=0 0".into(),
        ];
        lines.extend(self.session_direction.map(|direction| format!("a={direction}")));
        lines.extend(self.group_lines);
        lines.extend(self.media_lines);

        lines.iter().map(|line| one_line(line) + "\r\n").collect()
    }

    fn origin(&self) -> IpAddr {
        let legs = self.description.media.iter().flat_map(|media| &media.legs);
        legs.flat_map(|leg| &leg.sources).next().copied().unwrap_or(Ipv4Addr::LOCALHOST.into())
    }

    fn title(&self) -> String {
        match one_line(&self.description.name).trim() {
            "" => "-".into(),
            name => name.into(),
        }
    }

    fn add(&mut self, line: String) {
        self.media_lines.push(line);
    }

    fn add_essence(&mut self, media: &Media) {
        let sections = sections(media);
        let first_mid = self.mids.len();
        for (index, legs) in sections.iter().enumerate() {
            self.add_addresses(media, legs);
            self.add_format(media, &legs[0]);
            self.add_ssrcs(legs);
            self.add_other_attributes(media, &legs[0]);
            self.add_mid(&legs[0], if index == 0 { "primary" } else { "secondary" });
        }

        if sections.len() > 1 {
            self.group_lines.push(format!("a=group:DUP {}", self.mids[first_mid..].join(" ")));
        }
    }

    fn add_addresses(&mut self, media: &Media, legs: &[Leg]) {
        let Leg { port, payload_type, ttl, address, .. } = legs[0];
        let protocol = media.protocol.unwrap_or("RTP/AVP");
        self.add(format!("m={} {port} {protocol} {payload_type}", media.top_level_type()));

        let address = address.unwrap_or(Ipv4Addr::UNSPECIFIED.into());
        if address.is_ipv4() && address.is_multicast() {
            self.add(format!("c={}/{}", typed(address), ttl.unwrap_or(USUAL_TTL)));
        } else {
            self.add(format!("c={}", typed(address)));
        }
        if let Some(kilobits) = media.bandwidth {
            self.add(format!("b=AS:{kilobits}"));
        }

        let mut sources: Vec<String> = legs.iter().flat_map(|leg| &leg.sources).map(IpAddr::to_string).collect();
        sources.dedup();
        if !sources.is_empty() {
            self.add(format!("a=source-filter: incl {} {}", typed(address), sources.join(" ")));
        }
    }

    fn add_format(&mut self, media: &Media, leg: &Leg) {
        let payload_type = leg.payload_type;
        let channels = media.channels.map_or(String::new(), |channels| format!("/{channels}"));
        self.add(format!("a=rtpmap:{payload_type} {}/{}{channels}", media.encoding, media.clock_rate));
        if !media.parameters.is_empty() {
            self.add(format!("a=fmtp:{payload_type} {}", format_parameters(&media.parameters)));
        }
        if let Some(ptime) = media.ptime {
            self.add(format!("a=ptime:{}", format_milliseconds(ptime)));
        }

        for clock in leg.reference_clocks.as_ref().unwrap_or(&media.reference_clocks) {
            self.add(format!("a=ts-refclk:{clock}"));
        }
        if let Some(clock) = &media.media_clock {
            self.add(format!("a=mediaclk:{clock}"));
        }
    }

    fn add_ssrcs(&mut self, legs: &[Leg]) {
        let ssrcs: Vec<String> = legs.iter().filter_map(|leg| leg.ssrc).map(|ssrc| ssrc.to_string()).collect();
        if ssrcs.len() > 1 {
            self.add(format!("a=ssrc-group:DUP {}", ssrcs.join(" ")));
        }
        for ssrc in ssrcs {
            self.add(format!("a=ssrc:{ssrc} cname:gccg"));
        }
    }

    fn add_other_attributes(&mut self, media: &Media, leg: &Leg) {
        let attributes = media.attributes_of(leg);
        for attribute in attributes.iter().filter(|attribute| may_be_copied(attribute)) {
            // The grammar has no colon without a value.
            let bare_name = attribute.strip_suffix(':').filter(|name| is_token(name));
            self.add(format!("a={}", bare_name.unwrap_or(attribute)));
        }

        if let Some(port) = control_port(leg.port)
            && self.states_control_ports
            && media.protocol != Some("udp")
            && !attributes.iter().any(|attribute| attribute.starts_with("rtcp:"))
        {
            self.add(format!("a=rtcp:{port}"));
        }
        if self.session_direction.is_none()
            && let Some(direction) = media.direction
        {
            self.add(format!("a={direction}"));
        }
    }

    /// The leg's own mid, or `usual` where it has none and a group needs one. No two sections get the same.
    fn add_mid(&mut self, leg: &Leg, usual: &str) {
        let mut mid = match leg.mid.as_deref() {
            Some(own) if !own.is_empty() => own.replace(|c: char| !is_token(&c.to_string()), "_"),
            _ if self.needs_mids => usual.into(),
            _ => return,
        };
        if self.mids.contains(&mid) {
            mid = format!("{mid}-{}", self.mids.len());
        }

        self.add(format!("a=mid:{mid}"));
        self.mids.push(mid);
    }
}

/// An attribute from JSON may be malformed, or stand against one that the writer makes. Exclusions are kept.
fn may_be_copied(attribute: &str) -> bool {
    let name = attribute.split(':').next().unwrap_or_default().to_ascii_lowercase();
    is_token(&name) && (name == "source-filter" || !MODELLED.contains(&name.as_str()))
}
