//! The SDP or GCCG JSON that a sender gives and a receiver takes (IS-05; TR-11 8.3).

use super::face::{Face, Side};
use super::parameters;
use super::port::{Port, SdpVersion};
use crate::descriptions::json::get;
use crate::descriptions::{self, Description, Leg, Media, gccg, sdp};
use crate::element::Gmid;
use crate::error::{Result, invalid};
use crate::io::link::{self, Address};
use crate::io::{clock, lock};
use crate::nmos::host::Grandmaster;
use crate::nmos::is05::{self, Parameter};
use crate::nmos::media::capabilities;
use crate::rtp::media::media_clock;
use crate::time::MILLISECOND;
use crate::user_notes::Notes;
use serde_json::Value;
use std::net::SocketAddr;

/// Marks the SDP of a gateway's sender that has no source yet. Its addresses are true, and it states no format.
const NO_SOURCE_YET: &str = "x-gccg-no-source-yet";
/// What errors call a file that came in a PATCH.
const NAME: &str = "transport_file";

pub fn awaits_its_source(media: &Media) -> bool {
    media.attributes.iter().any(|attribute| attribute == NO_SOURCE_YET)
}

pub fn own_timebase(face: &Face, grandmaster: Option<Grandmaster>) -> Gmid {
    grandmaster.map_or(Gmid::from_mac(face.legs[0].mac), |grandmaster| grandmaster.gmid)
}

fn own_reference_clock(face: &Face, grandmaster: Option<Grandmaster>) -> String {
    match grandmaster {
        Some(Grandmaster { gmid, domain, .. }) => media_clock::Kind::Domain(domain).clock(gmid),
        None => media_clock::Kind::LocalMac.clock(own_timebase(face, None)),
    }
}

/// The legs of a sender's SDP: those that are turned on, or all if none is.
fn sent_legs(port: &Port, face: &Face, payload_type: u8) -> Vec<Leg> {
    let legs = &port.active.transport_params;
    let is_any_enabled = legs.iter().any(is05::Leg::is_rtp_enabled);

    let describe = |(index, leg): (usize, &is05::Leg)| {
        let to = leg.destination()?;
        // Multicast doesn't pass NAT.
        let source = if to.ip().is_multicast() { face.legs[index].address } else { face.public_address(index) };
        Some(Leg { sources: vec![source], ttl: Some(port.config.ttl()), ..Leg::to(to, 0, payload_type) })
    };
    legs.iter().enumerate().filter(|(_, leg)| leg.is_rtp_enabled() || !is_any_enabled).filter_map(describe).collect()
}

/// Adds to an essence how this sender puts it on RTP.
fn as_sent(media: &mut Media, port: &Port, face: &Face, grandmaster: Option<Grandmaster>) {
    // Only a relay's essence comes with a leg, for the payload type of the packets that it passes on.
    let relayed_type = media.legs.first().map(|leg| leg.payload_type);
    media.legs = sent_legs(port, face, relayed_type.unwrap_or(media.default_payload_type()));

    if port.feeders.is_empty() || media.gmid() == Some(Gmid::LOCAL) {
        media.reference_clocks = vec![own_reference_clock(face, grandmaster)];
    }
    if relayed_type.is_none() {
        media.declare_sender(false, "");
        media.seen.flow_mode = Some(port.config.flow_mode.name());
    }

    // The packets of the feed had a sender type, perhaps; these have one only if the configuration says so.
    media.parameters.take("TP");
    if let Some(name) = port.config.sender_type.and_then(|sender_type| sender_type.parameter(media.encoding)) {
        media.parameters.set("TP", name);
    }
}

/// The essences of a sender as they leave it.
pub fn description(port: &Port, face: &Face, grandmaster: Option<Grandmaster>) -> Description {
    let mut media = port.described.media.clone();
    if port.config.is_rtp() {
        media.iter_mut().for_each(|media| as_sent(media, port, face, grandmaster));
    }
    Description { name: port.config.label().into(), latency: Some(port.described.latency), media }
}

/// RFC 8866 5.2: a sender's session keeps its id, and its version rises with each change, also across a restart.
fn identify(port: &Port, checksum: u32) -> [u64; 2] {
    let name = port.config.label();
    let last = &mut *lock(&port.last_sdp);
    if last.checksum != checksum || last.name != name {
        let version = ((clock::now() / MILLISECOND) as u64).max(last.version + 1);
        *last = SdpVersion { checksum, name: name.into(), version };
    }
    [port.id.as_fields().0.into(), last.version]
}

/// Whether it is a gateway's sender, and knows what its source sends.
pub fn relays_a_source(port: &Port) -> bool {
    port.described.media.iter().any(|media| !media.legs.is_empty())
}

/// `None` while a WAN sender has no source: another facility would take a stand-in for the truth.
pub fn write(port: &Port, face: &Face, grandmaster: Option<Grandmaster>) -> Option<String> {
    let mut description = description(port, face, grandmaster);
    if !port.config.is_rtp() {
        return write_gccg(port, face, &description, grandmaster);
    }

    if port.booked.is_some() && !relays_a_source(port) {
        if port.side == Side::Wan {
            return None;
        }
        for media in &mut description.media {
            media.parameters = Default::default();
            media.attributes.push(NO_SOURCE_YET.into());
        }
    }
    if description.media.is_empty() {
        return None;
    }
    Some(sdp::write_version(&description, |checksum| identify(port, checksum)))
}

fn write_gccg(port: &Port, face: &Face, description: &Description, grandmaster: Option<Grandmaster>) -> Option<String> {
    let mut address = parameters::link_address(port)?;
    if let Address::Tcp { place, .. } = &mut address {
        place.set_ip(face.public_address(0));
    }

    let mut json = gccg::write(description, &mut Notes::default());
    json["timing"]["GMID"] = port.described.gmid.unwrap_or(own_timebase(face, grandmaster)).to_string().into();
    json["transportParameters"] = link::parameters::write(&address, true);
    Some(format!("{json:#}\n"))
}

/// The convention of TR-1001-1 11.4. The rest of such a file is a stand-in, and is not judged.
fn is_disconnect(text: &str) -> bool {
    let connections = text.lines().filter_map(|line| line.trim().strip_prefix("c="));
    let mut addresses = connections.map(|line| line.split_whitespace().nth(2)?.split('/').next()).peekable();
    addresses.peek().is_some() && addresses.all(|address| address == Some("0.0.0.0"))
}

fn read_sdp(port: &Port, text: &str) -> Result<Vec<Media>> {
    if is_disconnect(text) {
        return Ok(Vec::new());
    }
    let mut media = sdp::read(text, NAME, &mut Notes::default())?.media;

    // Of a session with several essences, a receiver takes the first of its own format.
    let own_format = port.config.format().urn();
    match media.iter().position(|media| descriptions::nmos::format_urn(media) == own_format) {
        Some(index) => Ok(vec![media.swap_remove(index)]),
        None => Ok(media),
    }
}

/// The essences of a transport file, if the receiver can take them.
pub fn read(port: &Port, text: &str) -> Result<Vec<Media>> {
    let text = crate::text::decode(text.as_bytes());
    let media =
        if port.config.is_rtp() { read_sdp(port, &text)? } else { gccg::read(&crate::api::parse(&text)?, NAME)?.media };

    for media in &media {
        // A stream that is not known yet is judged when it comes.
        let is_unknown =
            awaits_its_source(media) && descriptions::nmos::format_urn(media) == port.config.format().urn();
        if !is_unknown {
            capabilities::check_declared(&port.config, media)?;
        }
    }
    Ok(media)
}

/// The transport parameters that a file sets.
pub fn parameters_of(port: &Port, face: &Face, text: &str) -> Result<Vec<is05::Leg>> {
    let decoded = crate::text::decode(text.as_bytes());
    if face.strict_sdp {
        sdp::refuse_unknown_lines(&decoded, NAME)?;
    }
    let media = read(port, text)?;
    if !port.config.is_rtp() {
        return link_parameters(port, &decoded);
    }

    let leg = |index: usize| match media.first() {
        Some(media) => rtp_parameters(media.legs.get(index), face, index),
        None => {
            let nowhere = if face.legs[0].address.is_ipv4() { "0.0.0.0" } else { "::" };
            is05::Leg::empty().with(Parameter::SourceIp, Value::Null).with(Parameter::MulticastIp, nowhere)
        }
    };
    Ok((0..port.config.legs()).map(leg).collect())
}

fn link_parameters(port: &Port, text: &str) -> Result<Vec<is05::Leg>> {
    let json = crate::api::parse(text)?;
    let stated = get(&json, "transportParameters");
    let own_urn = port.config.transport.urn();
    if get(stated, "transport").as_str().is_some_and(|urn| urn != own_urn) {
        return Err(invalid!("{NAME}: the receiver's transport is {own_urn}"));
    }

    let mut leg = is05::Leg::empty();
    for parameter in [Parameter::SourceIp, Parameter::SourcePort, Parameter::Name] {
        let value = get(stated, parameter.key());
        let is_stated = !value.is_null() && !value.as_array().is_some_and(Vec::is_empty);
        if is_stated {
            leg.set(parameter, value);
        }
    }
    Ok(vec![leg])
}

fn rtp_parameters(leg: Option<&Leg>, face: &Face, index: usize) -> is05::Leg {
    let Some((leg, to)) = leg.and_then(|leg| Some((leg, leg.destination()?))) else {
        return is05::Leg::turned_off();
    };
    let to =
        if to.ip() == face.public_address(index) { SocketAddr::new(face.legs[index].address, to.port()) } else { to };

    let mut parameters = is05::Leg::empty()
        .with(Parameter::SourceIp, leg.sources.first())
        .with(Parameter::MulticastIp, Value::Null)
        .with(Parameter::RtpEnabled, !leg.is_inactive);
    let host = if to.ip().is_multicast() { Parameter::MulticastIp } else { Parameter::InterfaceIp };
    parameters.set(host, to.ip());
    if to.port() > 0 {
        parameters.set(Parameter::DestinationPort, to.port());
    }
    parameters
}
