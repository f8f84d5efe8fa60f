//! The SDP or GCCG JSON that a sender gives and a receiver takes.

use super::face::{Face, Side};
use super::parameters;
use super::port::{Port, SdpVersion};
use crate::descriptions::json::{get, merge, present};
use crate::descriptions::{self, Description, Leg, Media, gccg, media_clock, sdp};
use crate::element::Gmid;
use crate::error::{Result, invalid};
use crate::io::{clock::now, link, lock};
use crate::nmos::config::Transport;
use crate::nmos::host::Grandmaster;
use crate::nmos::media::guard;
use crate::user_notes::Notes;
use serde_json::{Value, json};

pub fn own_timebase(face: &Face, grandmaster: Option<Grandmaster>) -> Gmid {
    grandmaster.map_or(Gmid::from_mac(face.legs[0].mac), |grandmaster| grandmaster.gmid)
}

/// The essences of a sender as they leave it.
pub fn description(port: &Port, face: &Face, grandmaster: Option<Grandmaster>) -> Description {
    let (config, mut media) = (&port.config, port.described.media.clone());
    let own_clock = match grandmaster {
        Some(Grandmaster { gmid, domain, .. }) => media_clock::Kind::Domain(domain).clock(gmid),
        None => media_clock::Kind::LocalMac.clock(own_timebase(face, None)),
    };
    let mut legs: Vec<&Value> = parameters::enabled_legs(&port.active).map(|(_, leg)| leg).collect();
    if legs.is_empty() {
        legs.extend(port.active["transport_params"].as_array().into_iter().flatten());
    }
    for media in media.iter_mut().filter(|_| config.transport == Transport::Rtp) {
        // A relay keeps the payload type of the packets that it passes on.
        let payload_type = media.legs.first().map_or(media.default_payload_type(), |leg| leg.payload_type);
        let leg = |leg: &&Value| {
            let (to, sources) =
                (parameters::destination(leg)?, parameters::address(&leg["source_ip"]).into_iter().collect());
            Some(Leg { sources, ttl: Some(config.ttl()), ..Leg::to(to, 0, payload_type) })
        };
        let is_relayed = !media.legs.is_empty();
        media.legs = legs.iter().filter_map(leg).collect();
        if port.feeders.is_empty() || media.gmid() == Some(Gmid::LOCAL) {
            media.reference_clocks = vec![own_clock.clone()];
        }
        if !is_relayed {
            media.declare_sender(false, "");
            media.seen.flow_mode = config.flow_mode.admitted().last().copied();
        }
        // Neither a program that sleeps between packets nor a relay can promise a sender type.
        media.parameters.take("TP");
        if let Some(claimed) = config.sender_type.as_ref().filter(|_| ["raw", "jxsv"].contains(&media.encoding)) {
            media.parameters.set("TP", claimed);
        }
    }
    Description { name: config.label().into(), latency: Some(port.described.latency), media }
}

/// RFC 8866 5.2: a sender's session keeps its id, and its version rises with each change, also across a restart.
fn identify(port: &Port, checksum: u32) -> [u64; 2] {
    let (name, last) = (port.config.label(), &mut *lock(&port.last_sdp));
    if (last.checksum, last.name.as_str()) != (checksum, name) {
        *last = SdpVersion { checksum, name: name.into(), version: (now() as u64 / 1_000_000).max(last.version + 1) };
    }
    [port.id.as_fields().0.into(), last.version]
}

/// `None` while a WAN sender has no source: another facility would take a stand-in for the truth.
pub fn write(port: &Port, face: &Face, grandmaster: Option<Grandmaster>) -> Option<String> {
    let description = description(port, face, grandmaster);
    if port.config.transport == Transport::Rtp {
        let has_source = port.side == Side::Inside || port.described.media.iter().any(|media| !media.legs.is_empty());
        return (has_source && !description.media.is_empty())
            .then(|| sdp::write_version(&description, |checksum| identify(port, checksum)));
    }
    let mut json = gccg::write(&description, &mut Notes::default());
    json["timing"]["GMID"] = json!(port.described.gmid.unwrap_or(own_timebase(face, grandmaster)).to_string());
    json["transportParameters"] = link::parameters::write(&parameters::link_address(port)?, true);
    Some(format!("{json:#}\n"))
}

/// The convention of TR-1001-1 11.4. The rest of such a file is a stand-in, and is not judged.
fn is_disconnect(text: &str) -> bool {
    let connections = text.lines().filter_map(|line| line.trim().strip_prefix("c="));
    let mut addresses = connections.map(|line| line.split_whitespace().nth(2)?.split('/').next()).peekable();
    addresses.peek().is_some() && addresses.all(|address| address == Some("0.0.0.0"))
}

/// The essences of a transport file, if the receiver can take them.
pub fn read(port: &Port, text: &str) -> Result<Vec<Media>> {
    let (text, is_rtp) = (crate::text::decode(text.as_bytes()), port.config.transport == Transport::Rtp);
    let mut media = match is_rtp {
        true if is_disconnect(&text) => Vec::new(),
        true => sdp::read(&text, "transport_file", &mut Notes::default())?.media,
        false => gccg::read(&crate::api::parse(&text)?, "transport_file")?.media,
    };
    // Of a session with several essences, an RTP receiver takes the first of its own format.
    if is_rtp
        && let Some(index) =
            media.iter().position(|media| descriptions::nmos::format_urn(media).ends_with(port.config.format().name()))
    {
        media = vec![media.swap_remove(index)];
    }
    media.iter().try_for_each(|media| guard::check_declared(&port.config, media))?;
    Ok(media)
}

/// The transport parameters that a file sets.
pub fn parameters_of(port: &Port, face: &Face, text: &str) -> Result<Value> {
    let decoded = crate::text::decode(text.as_bytes());
    if face.strict_sdp {
        sdp::refuse_unknown_lines(&decoded, "transport_file")?;
    }
    let media = read(port, text)?;
    if port.config.transport != Transport::Rtp {
        let json = crate::api::parse(&decoded)?;
        let stated = get(&json, "transportParameters");
        if get(stated, "transport").as_str().is_some_and(|urn| urn != port.config.transport.urn()) {
            return Err(invalid!("transport_file: the receiver's transport is {}", port.config.transport.urn()));
        }
        return Ok(json!([present(
            ["source_ip", "source_port", "name"].map(|key| (key, get(stated, key).clone())).into_iter().collect()
        )]));
    }
    let leg = |index| {
        if media.is_empty() {
            let nowhere = if face.legs[0].address.is_ipv4() { "0.0.0.0" } else { "::" };
            return json!({"source_ip": null, "multicast_ip": nowhere});
        }
        let Some(Leg { address: Some(to), port, sources, .. }) =
            media.first().and_then(|media| media.legs.get::<usize>(index))
        else {
            return json!({"rtp_enabled": false});
        };
        let is_group = to.is_multicast();
        let mut leg =
            json!({"source_ip": sources.first(), "multicast_ip": is_group.then_some(to), "rtp_enabled": true});
        merge(
            &mut leg,
            present(
                json!({"interface_ip": (!is_group).then_some(to), "destination_port": (*port > 0).then_some(port)}),
            ),
        );
        leg
    };
    Ok((0..port.config.legs()).map(leg).collect())
}
