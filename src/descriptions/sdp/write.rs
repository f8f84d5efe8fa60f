use super::lines::is_token;
use super::read::{MODELLED, control_port};
use crate::descriptions::{Description, Leg, Media, format_milliseconds};
use crate::essence::{Kind, Parameters};
use crate::text::one_line;
use std::net::{IpAddr, Ipv4Addr};

fn typed(address: IpAddr) -> String {
    format!("IN {} {address}", if address.is_ipv4() { "IP4" } else { "IP6" })
}

/// `name=value; name`, with no last semicolon. Text that could pass for another parameter is joined up.
pub fn format_parameters(parameters: &Parameters) -> String {
    let word = |text: &str| one_line(text).replace([';', ' '], "_");
    let one = |(name, value): &(String, String)| match value.as_str() {
        "" if !name.starts_with("sprop-") => word(name),
        value => format!("{}={}", word(name), word(value)),
    };
    parameters.0.iter().map(one).collect::<Vec<_>>().join("; ")
}

/// The legs of each media section: legs that share a destination share a section.
fn sections(media: &Media) -> Vec<&[Leg]> {
    media.legs.chunk_by(|a, b| a.destination() == b.destination() && a.ssrc != b.ssrc).collect()
}

/// A session of its own, whose id and version are made of its content, so that two runs give the same bytes.
pub fn write(description: &Description) -> String {
    write_version(description, |checksum| [checksum.into(); 2])
}

/// One session, with a media section for each destination. `identify` gives its id and version, from a checksum of those.
pub fn write_version(description: &Description, identify: impl FnOnce(u32) -> [u64; 2]) -> String {
    compose(description, true, identify)
}

/// What identifiers are made of. Users store those, so it has nothing that releases write differently.
pub fn seed(description: &Description) -> String {
    let media =
        description.media.iter().map(|media| Media { direction: None, protocol: None, ..media.clone() }).collect();
    compose(&Description { media, ..description.clone() }, false, |checksum| [checksum.into(); 2])
}

fn control_line(media: &Media, leg: &Leg) -> Option<String> {
    let is_stated = media.attributes_of(leg).iter().any(|one| one.starts_with("rtcp:"));
    control_port(leg.port).filter(|_| !is_stated && media.protocol != Some("udp")).map(|port| format!("a=rtcp:{port}"))
}

fn compose(description: &Description, states_control: bool, identify: impl FnOnce(u32) -> [u64; 2]) -> String {
    let legs = description.media.iter().flat_map(|media| &media.legs);
    let origin = legs.flat_map(|leg| &leg.sources).next().copied().unwrap_or(Ipv4Addr::LOCALHOST.into());
    let (mut groups, mut body, mut mids) = (Vec::new(), Vec::new(), Vec::<String>::new());
    // RFC 5888 section 6: one section with no mid undoes every group.
    let has_groups = description.media.iter().any(|media| sections(media).len() > 1);
    let shared = description.media.first().and_then(|first| first.direction);
    let shared = shared.filter(|_| description.media.iter().all(|media| media.direction == shared));
    for media in &description.media {
        let (sections, first_mid) = (sections(media), mids.len());
        for (index, legs) in sections.iter().enumerate() {
            write_section(media, legs, &mut body);
            body.extend(control_line(media, &legs[0]).filter(|_| states_control));
            body.extend(media.direction.filter(|_| shared.is_none()).map(|direction| format!("a={direction}")));
            let usual = has_groups.then(|| if index == 0 { "primary" } else { "secondary" }.into());
            let own = legs[0].mid.as_ref().map(|mid| mid.replace(|c: char| !is_token(&c.to_string()), "_"));
            if let Some(mid) = own.filter(|mid| !mid.is_empty()).or(usual) {
                mids.push(if mids.contains(&mid) { format!("{mid}-{}", mids.len()) } else { mid });
                body.push(format!("a=mid:{}", mids[mids.len() - 1]));
            }
        }
        if sections.len() > 1 {
            groups.push(format!("a=group:DUP {}", mids[first_mid..].join(" ")));
        }
    }
    let [id, version] = identify(crc32fast::hash(body.concat().as_bytes()));
    let name = Some(one_line(&description.name).trim().to_string()).filter(|name| !name.is_empty());
    let head = [
        "v=0".into(),
        format!("o=- {id} {version} {}", typed(origin)),
        format!("s={}", name.as_deref().unwrap_or("-")),
        "t=0 0".into(),
    ];
    head.into_iter()
        .chain(shared.map(|direction| format!("a={direction}")))
        .chain(groups)
        .chain(body)
        .map(|line| one_line(&line) + "\r\n")
        .collect()
}

fn write_section(media: &Media, legs: &[Leg], lines: &mut Vec<String>) {
    let Leg { port, payload_type, ttl, .. } = legs[0];
    let address = legs[0].address.unwrap_or(Ipv4Addr::UNSPECIFIED.into());
    lines.push(format!(
        "m={} {port} {} {payload_type}",
        if media.kind() == Kind::Audio { "audio" } else { "video" },
        media.protocol.unwrap_or("RTP/AVP")
    ));
    let scope =
        if address.is_ipv4() && address.is_multicast() { format!("/{}", ttl.unwrap_or(64)) } else { String::new() };
    lines.push(format!("c={}{scope}", typed(address)));
    lines.extend(media.bandwidth.map(|kilobits| format!("b=AS:{kilobits}")));
    let mut sources: Vec<String> = legs.iter().flat_map(|leg| &leg.sources).map(IpAddr::to_string).collect();
    sources.dedup();
    if !sources.is_empty() {
        lines.push(format!("a=source-filter: incl {} {}", typed(address), sources.join(" ")));
    }
    let channels = media.channels.map_or(String::new(), |channels| format!("/{channels}"));
    lines.push(format!("a=rtpmap:{payload_type} {}/{}{channels}", media.encoding, media.clock_rate));
    if !media.parameters.0.is_empty() {
        lines.push(format!("a=fmtp:{payload_type} {}", format_parameters(&media.parameters)));
    }
    lines.extend(media.ptime.map(|ptime| format!("a=ptime:{}", format_milliseconds(ptime))));
    let clocks = legs[0].reference_clocks.as_ref().unwrap_or(&media.reference_clocks);
    lines.extend(clocks.iter().map(|clock| format!("a=ts-refclk:{clock}")));
    lines.extend(media.media_clock.iter().map(|clock| format!("a=mediaclk:{clock}")));
    let ssrcs: Vec<String> = legs.iter().filter_map(|leg| leg.ssrc).map(|ssrc| ssrc.to_string()).collect();
    if ssrcs.len() > 1 {
        lines.push(format!("a=ssrc-group:DUP {}", ssrcs.join(" ")));
    }
    lines.extend(ssrcs.iter().map(|ssrc| format!("a=ssrc:{ssrc} cname:gccg")));
    let attributes = media.attributes_of(&legs[0]);
    let may_stand = |attribute: &&String| {
        let name = attribute.split(':').next().unwrap_or_default().to_ascii_lowercase();
        is_token(&name) && (name == "source-filter" || !MODELLED.contains(&name.as_str()))
    };
    lines.extend(attributes.iter().filter(may_stand).map(|attribute| {
        format!("a={}", attribute.strip_suffix(':').filter(|name| is_token(name)).unwrap_or(attribute))
    }));
}
