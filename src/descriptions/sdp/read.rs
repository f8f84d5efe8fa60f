use super::lines::{self, Section, Session};
use crate::descriptions::{Description, Leg, Media, encoding_name, parameter_name, protocol_name};
use crate::error::{Error, Result, invalid, unsupported};
use crate::essence::audio::AUDIO_ENCODINGS;
use crate::essence::{Kind, MAX_ESSENCES, Parameters, Sampling};
use crate::text::excerpt;
use crate::time::{MILLISECOND, Rate, SECOND, parse_decimal};
use crate::user_notes::Notes;
use std::net::IpAddr;

/// Attributes that have a field of their own, or that the writer makes anew.
pub(super) const MODELLED: [&str; 10] =
    ["rtpmap", "fmtp", "ptime", "framerate", "ts-refclk", "mediaclk", "source-filter", "mid", "ssrc", "ssrc-group"];
const MAX_PARAMETERS: usize = 512;

/// The RTCP port that RFC 8866 5.14 has an SDP state, because RTP's is odd.
pub(super) fn control_port(port: u16) -> Option<u16> {
    port.checked_add(1).filter(|next| next % 2 == 0)
}

/// Whether it has a media section, however untidy.
pub fn is_sdp(text: &str) -> bool {
    crate::descriptions::json::parse(text).is_none()
        && lines::sessions(text).iter().any(|session| !session.media.is_empty())
}

/// RFC 8866 section 5 has a parser refuse an SDP with a type letter that it doesn't know. Case counts in that.
pub fn refuse_unknown_lines(text: &str, name: &str) -> Result<()> {
    let is_unknown = |line: &str| matches!(line.trim().as_bytes(), [letter, b'=', ..] if letter.is_ascii_alphabetic() && !lines::LINE_TYPES.contains(letter));
    match text.lines().position(is_unknown).filter(|_| is_sdp(text)) {
        Some(index) => {
            Err(invalid!("{name}: line {}: SDP has no such type of line, so the file is refused", index + 1))
        }
        None => Ok(()),
    }
}

/// Reads every section that can be carried, and names the others in `notes`. `name` is the file's.
pub fn read(text: &str, name: &str, notes: &mut Notes) -> Result<Description> {
    let sessions = lines::sessions(text);
    if sessions.iter().map(|session| session.media.len()).sum::<usize>() > 2 * MAX_ESSENCES {
        return Err(unsupported!("{name}: more than {} media sections", 2 * MAX_ESSENCES));
    }
    let title = sessions.first().and_then(|session| session.head.first('s'));
    let mut description = Description {
        name: title.filter(|line| line.value != "-").map_or(String::new(), |line| line.value.clone()),
        ..Default::default()
    };
    let mut skipped = Vec::new();
    for session in &sessions {
        if let Some(line) = session.unknown {
            notes.warn(format!("{name}: line {line}: SDP has no such type of line; it is skipped, where a strict receiver refuses the file"));
        }
        let mut media = Vec::new();
        for section in &session.media {
            match read_media(session, section, name, notes) {
                Ok(one) => media.push(one),
                Err(Error::Unsupported(reason)) => skipped.push(reason),
                Err(error) => return Err(error),
            }
        }
        join_duplicates(&session.head, &mut media, notes);
        description.media.extend(media);
    }
    match (description.media.is_empty(), skipped.is_empty()) {
        (true, true) => return Err(invalid!("{name}: no m= line: this is not an SDP that describes media")),
        (true, false) => return Err(unsupported!("{}", skipped.join("; "))),
        _ => skipped.into_iter().for_each(|reason| notes.warn(format!("{reason}; section skipped"))),
    }
    Ok(description)
}

/// Makes the sections of each `a=group:DUP` the legs of one essence (RFC 7104 section 4.2).
fn join_duplicates(head: &Section, media: &mut Vec<Media>, notes: &mut Notes) {
    for (_, group) in head.attributes("group") {
        let mut words = group.split(' ');
        if !words.next().is_some_and(|semantics| semantics.eq_ignore_ascii_case("DUP")) {
            continue;
        }
        let position = |media: &[Media], mid: &str| {
            media.iter().position(|one| one.legs[0].mid.as_deref().is_some_and(|own| own.eq_ignore_ascii_case(mid)))
        };
        let Some(primary) = words.next() else { continue };
        for mid in words {
            let pair = position(media, primary).zip(position(media, mid)).filter(|(first, other)| first != other);
            let Some((first, other)) = pair else { continue };
            if media[first].encoding != media[other].encoding
                || media[first].stated().ok() != media[other].stated().ok()
            {
                notes.warn(format!(
                    "{}: its format differs from its DUP twin's, so it stays an essence of its own",
                    media[other].place
                ));
                continue;
            }
            let Media { legs, reference_clocks, attributes, .. } = media[other].clone();
            let reference_clocks =
                Some(reference_clocks).filter(|own| !own.is_empty() && *own != media[first].reference_clocks);
            let attributes = Some(attributes).filter(|own| *own != media[first].attributes);
            let own = |leg| Leg { reference_clocks: reference_clocks.clone(), attributes: attributes.clone(), ..leg };
            media[first].legs.extend(legs.into_iter().map(own));
            media.remove(other);
        }
    }
}

/// The line number and the rest of the `rtpmap` or `fmtp` for `payload_type`, or of the only one there is.
fn for_payload<'a>(section: &'a Section, attribute: &'a str, payload_type: &str, alone: bool) -> Vec<(usize, &'a str)> {
    let split = |(number, value): (usize, &'a str)| {
        let (stated, rest) = value.split_at(value.find(|c: char| !c.is_ascii_digit()).unwrap_or(value.len()));
        (number, stated, rest.trim())
    };
    let all: Vec<_> = section.attributes(attribute).map(split).collect();
    let lenient = alone && all.len() == 1;
    all.into_iter()
        .filter(|(_, stated, _)| lenient || *stated == payload_type)
        .map(|(number, _, rest)| (number, rest))
        .collect()
}

fn connection<'a>(session: &'a Session, section: &'a Section) -> impl Iterator<Item = &'a str> {
    session.connection(section).and_then(|line| line.value.split(' ').nth(2)).unwrap_or_default().split('/')
}

/// What a section says of its transport that gccg can't act on.
fn cautions(session: &Session, section: &Section, port: &str, protocol: &str) -> impl Iterator<Item = String> {
    let (fields, upper, protocol) =
        (Vec::from_iter(connection(session, section)), protocol.to_ascii_uppercase(), excerpt(protocol));
    let counts = [port.split('/').nth(1), fields.get(if fields[0].contains(':') { 1 } else { 2 }).copied()];
    let is_layered = section.all('c').count() > 1 || counts.into_iter().flatten().any(|count| count != "1");
    let cautions = [
        (upper.contains("SAVP"), format!("{protocol} is encrypted RTP, which gccg can describe but not read or send")),
        (
            upper.starts_with("TCP/"),
            format!("{protocol} is RTP over TCP, which gccg can describe but not read or send"),
        ),
        (upper != "RTP/AVP" && protocol_name(&upper).is_none(), format!("the protocol {protocol} is taken as RTP/AVP")),
        (
            !fields[0].is_empty() && fields[0].parse::<IpAddr>().is_err(),
            format!("c= has {} where an IP address is needed, so the stream has no address", excerpt(fields[0])),
        ),
        (is_layered, "of its several addresses or ports, only the first is used".into()),
    ];
    cautions.into_iter().filter(|(applies, _)| *applies).map(|(_, caution)| caution)
}

fn read_media(session: &Session, section: &Section, name: &str, notes: &mut Notes) -> Result<Media> {
    let at = |number: usize| format!("{name}: line {number}");
    let first = &section.0[0];
    let place = at(first.number);
    let words: Vec<&str> = first.value.split(' ').collect();
    let [_, port, protocol, payload_types @ ..] = &words[..] else {
        return Err(invalid!("{place}: expected m=<media> <port> RTP/AVP <payload type>"));
    };
    let alone = payload_types.len() == 1;
    let mapped = |payload_type: &str| match (for_payload(section, "rtpmap", payload_type, alone).first(), payload_type)
    {
        (Some(&(number, map)), _) => (number, map),
        (None, "33") => (first.number, "MP2T/90000"),
        (None, "10") => (first.number, "L16/44100/2"),
        (None, "11") => (first.number, "L16/44100/1"),
        (None, _) => (first.number, ""),
    };
    let carried = payload_types.iter().find_map(|&payload_type| {
        let (number, map) = mapped(payload_type);
        Some((payload_type, number, map, encoding_name(map.split('/').next()?.trim())?))
    });
    let Some((payload_type, map_line, map, encoding)) = carried else {
        return Err(match payload_types.first().map(|payload_type| mapped(payload_type).1).unwrap_or_default() {
            "" => {
                unsupported!("{place}: m={} has no a=rtpmap for an encoding that gccg carries", excerpt(&first.value))
            }
            map => unsupported!("{place}: {} is not an encoding that gccg carries", excerpt(map)),
        });
    };
    if section.attributes("rtpmap").any(|(number, value)| number == map_line && !value.starts_with(payload_type)) {
        notes.warn(format!("{}: a=rtpmap names another payload type than m= does; using {payload_type}", at(map_line)));
    }
    if for_payload(section, "rtpmap", payload_type, alone).iter().any(|(_, other)| !other.eq_ignore_ascii_case(map)) {
        return Err(invalid!(
            "{}: payload type {payload_type} has two different a=rtpmap lines; remove one",
            at(map_line)
        ));
    }
    let bad_map = || invalid!("{}: expected a=rtpmap:<type> <encoding>/<clock rate>[/<channels>]", at(map_line));
    let mut numbers = map.split('/').skip(1).map(str::trim);
    let inherited = |attribute| if section.attribute(attribute).is_some() { section } else { &session.head };
    let clocks = |attribute| inherited(attribute).attributes(attribute).map(|(_, clock)| normal_clock(clock));
    let unmodelled = section.0.iter().filter_map(lines::Line::attribute);
    let is_implied = |rtcp: &str| port.parse().ok().and_then(control_port).is_some_and(|own| rtcp.parse() == Ok(own));
    let unmodelled = unmodelled
        .filter(|(name, value)| !(MODELLED.contains(&name.as_str()) || (name == "rtcp" && is_implied(value))));
    // A leg has room only for the sources that are included.
    let exclusions = inherited("source-filter")
        .attributes("source-filter")
        .filter(|(_, filter)| filter.to_ascii_lowercase().starts_with("excl"))
        .map(|(_, filter)| format!("source-filter: {filter}"));
    cautions(session, section, port, protocol).for_each(|caution| notes.warn(format!("{place}: {caution}")));
    let mut media = Media {
        encoding,
        clock_rate: numbers.next().and_then(|rate| rate.parse().ok()).filter(|&rate| rate > 0).ok_or_else(bad_map)?,
        channels: numbers
            .next()
            .or(Some("1"))
            .filter(|_| AUDIO_ENCODINGS.contains(&encoding))
            .map(|channels| channels.parse().map_err(|_| bad_map()))
            .transpose()?,
        parameters: Parameters::default(),
        ptime: None,
        protocol: protocol_name(protocol),
        direction: session.head.direction().filter(|_| section.direction().is_none()),
        // The session's is that of all its sections together.
        bandwidth: section.bandwidth().or(session.head.bandwidth().filter(|_| session.media.len() == 1)),
        reference_clocks: clocks("ts-refclk").collect(),
        media_clock: clocks("mediaclk").next(),
        attributes: unmodelled
            .map(|(name, value)| if value.is_empty() { name } else { format!("{name}:{value}") })
            .chain(exclusions)
            .collect(),
        legs: read_legs(session, section, port, payload_type).map_err(|error| error.at(&place))?,
        place,
        seen: Default::default(),
    };
    if let Some((number, ptime)) = inherited("ptime").attributes("ptime").next().filter(|_| media.kind() == Kind::Audio)
    {
        let nanos = parse_decimal(&ptime.replace(',', "."), MILLISECOND).filter(|nanos| (1..=SECOND).contains(nanos));
        media.ptime =
            Some(nanos.ok_or_else(|| invalid!("{}: a=ptime:{} is not in milliseconds", at(number), excerpt(ptime)))?);
    }
    let fmtp = for_payload(section, "fmtp", payload_type, alone);
    for &(number, text) in &fmtp {
        let add = |(name, value): &(String, String)| add_parameter(&mut media.parameters, name, value);
        lines::parameters(text).iter().try_for_each(add).map_err(|error| error.at(at(number)))?;
    }
    // RFC 8866 6.13: it is only a maximum, so any other word on the rate wins.
    let frame_rate = section.attribute("framerate").and_then(|rate| rate.parse::<Rate>().ok());
    if let Some(rate) =
        frame_rate.filter(|_| media.kind() != Kind::Audio && media.stated().is_ok_and(|stated| stated.rate.is_none()))
    {
        media.parameters.set("exactframerate", rate);
    }
    if let Some(sampling @ ("RGBA" | "BGR" | "BGRA" | "YCbCr-4:1:1")) = media.parameters.get("sampling") {
        return Err(unsupported!("{}: sampling={sampling} is not a value that gccg can carry", at(fmtp[0].0)));
    }
    let format_line = fmtp.first().filter(|_| media.kind() != Kind::Audio).map_or(map_line, |(number, _)| *number);
    media.check().map_err(|error| error.at(at(format_line)))?;
    Ok(media)
}

/// Adds a format parameter in the spellings of the standards.
pub fn add_parameter(parameters: &mut Parameters, name: &str, value: &str) -> Result<()> {
    let name = parameter_name(if name.eq_ignore_ascii_case("interlaced") { "interlace" } else { name });
    let (upper, is_off) =
        (value.to_ascii_uppercase(), ["0", "false", "no", "disabled"].contains(&value.to_ascii_lowercase().as_str()));
    let value = match name.as_str() {
        "interlace" | "segmented" | "alpha_included" if is_off => return Ok(()),
        "progressive" => return Ok(()),
        "interlace" => String::new(),
        // ST 2110-20 7.3: it never stands alone.
        "segmented" => add_parameter(parameters, "interlace", "").map(|()| String::new())?,
        "alpha_included" => "enabled".into(),
        "sampling" => normal_sampling(value),
        "exactframerate" => value.parse().map_or(value.into(), |rate: Rate| rate.to_string()),
        "colorimetry" => upper.replace("BT709-2", "BT709").replace("BT601-5", "BT601"),
        "TCS" | "RANGE" | "PM" | "SSN" | "TP" | "TSMODE" | "TM" | "profile-level-id" => upper,
        "depth" | "partial_frame" => value.to_ascii_lowercase(),
        "channel-order" if upper.starts_with("SMPTE2110") => upper.replace("LTRT", "LtRt"),
        _ => value.into(),
    };
    match parameters.get(&name).filter(|_| name != "DID_SDID") {
        Some(earlier) if earlier != value => {
            return Err(invalid!(
                "{} is given as both {} and {}; remove one",
                excerpt(&name),
                excerpt(earlier),
                excerpt(&value)
            ));
        }
        Some(_) => {}
        None if parameters.0.len() == MAX_PARAMETERS => return Err(invalid!("more than {MAX_PARAMETERS} parameters")),
        None => parameters.0.push((name, value)),
    }
    Ok(())
}

fn normal_sampling(value: &str) -> String {
    let Ok(name) = value.parse().map(Sampling::name) else { return value.into() };
    match value.to_ascii_lowercase() {
        family if family.starts_with("clycbcr") => format!("CL{name}"),
        family if family.starts_with("ictcp") => name.replace("YCbCr", "ICtCp"),
        family if family == "xyz" => "XYZ".into(),
        _ => name.into(),
    }
}

fn normal_clock(clock: &str) -> String {
    let (source, value) = clock.split_once('=').unwrap_or((clock, ""));
    match (source.trim().to_ascii_lowercase(), value.trim()) {
        (source, "") => source,
        (source, value) if source == "ptp" || source == "localmac" => {
            format!(
                "{source}={}",
                value.to_ascii_uppercase().replace(": ", ":").replace(' ', "-").replace("TRACEABLE", "traceable")
            )
        }
        (source, value) if source == "direct" => format!("direct={}", value.to_ascii_lowercase()),
        (source, value) => format!("{source}={value}"),
    }
}

/// The sources that the filters of this mode name for a destination.
pub fn filtered_sources<'a>(filters: impl Iterator<Item = &'a str>, mode: &str, to: Option<IpAddr>) -> Vec<IpAddr> {
    let own = filters.map(|filter| filter.split_whitespace().collect::<Vec<_>>()).filter(|words| {
        words.len() > 4 && words[0].eq_ignore_ascii_case(mode) && (words[3] == "*" || words[3].parse().ok() == to)
    });
    own.flat_map(|words| words.into_iter().skip(4)).filter_map(|source| source.parse().ok()).take(64).collect()
}

fn read_legs(session: &Session, section: &Section, port: &str, payload_type: &str) -> Result<Vec<Leg>> {
    let mut connection = connection(session, section);
    let address: Option<IpAddr> =
        connection.next().and_then(|address| address.parse().ok()).filter(|to: &IpAddr| !to.is_unspecified());
    let filtering = if section.attribute("source-filter").is_some() { section } else { &session.head };
    let filters = || filtering.attributes("source-filter").map(|(_, filter)| filter);
    let leg = Leg {
        address,
        port: port
            .split('/')
            .next()
            .and_then(|port| port.parse().ok())
            .ok_or_else(|| invalid!("'{}' is not a port", excerpt(port)))?,
        ttl: address
            .filter(|to| to.is_ipv4() && to.is_multicast())
            .map(|_| connection.next().and_then(|ttl| ttl.parse().ok()).unwrap_or(64)),
        sources: filtered_sources(filters(), "incl", address),
        excluded: filtered_sources(filters(), "excl", address),
        is_inactive: section.direction().or(session.head.direction()) == Some("inactive"),
        payload_type: payload_type
            .parse()
            .ok()
            .filter(|&n| n < 128)
            .ok_or_else(|| invalid!("'{}' is not a payload type", excerpt(payload_type)))?,
        ssrc: section.attribute("ssrc").and_then(|ssrc| ssrc.split(' ').next()?.parse().ok()),
        mid: section.attribute("mid").map(|mid| mid.trim_end_matches(';').into()),
        ..Leg::default()
    };
    // RFC 7104 section 4.1: copies to one destination, told apart by SSRC.
    let group = section.attribute("ssrc-group").map(str::to_ascii_uppercase).unwrap_or_default();
    let ssrcs: Vec<u32> =
        group.strip_prefix("DUP").unwrap_or_default().split(' ').filter_map(|ssrc| ssrc.parse().ok()).take(8).collect();
    let copy = |(index, &ssrc): (usize, &u32)| {
        let sources = if leg.sources.len() == ssrcs.len() { vec![leg.sources[index]] } else { leg.sources.clone() };
        Leg { ssrc: Some(ssrc), sources, ..leg.clone() }
    };
    Ok(if ssrcs.is_empty() { vec![leg] } else { ssrcs.iter().enumerate().map(copy).collect() })
}
