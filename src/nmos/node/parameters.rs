//! The transport parameters of IS-05: their values, their constraints, what `auto` becomes, and the sockets they mean.

use super::face::{Face, Side};
use super::port::Port;
use crate::io::link::{self, Address};
use crate::io::udp::receive::Listen;
use crate::io::udp::{Settings, USUAL_DSCP};
use crate::nmos::config::{Role, Transport};
use crate::nmos::refusal::{Outcome, refusal};
use serde_json::{Value, json};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, UdpSocket};

#[derive(Clone, Copy, PartialEq)]
enum Field {
    /// The address of the leg's interface.
    Interface,
    Destination,
    Group,
    /// An address of the other end, or null.
    Far,
    SourcePort,
    DestinationPort,
    FarPort,
    Flag,
    Name,
    FarName,
}

fn fields(port: &Port) -> &'static [(&'static str, Field)] {
    use Field::*;
    match (port.config.transport, port.role) {
        (Transport::Rtp, Role::Sender) => &[
            ("source_ip", Interface),
            ("destination_ip", Destination),
            ("source_port", SourcePort),
            ("destination_port", DestinationPort),
            ("rtp_enabled", Flag),
        ],
        (Transport::Rtp, Role::Receiver) => &[
            ("source_ip", Far),
            ("multicast_ip", Group),
            ("interface_ip", Interface),
            ("destination_port", DestinationPort),
            ("rtp_enabled", Flag),
        ],
        (Transport::Tcp, Role::Sender) => &[("source_ip", Interface), ("source_port", SourcePort)],
        (Transport::Tcp, Role::Receiver) => &[("source_ip", Far), ("source_port", FarPort)],
        (Transport::Shm, Role::Sender) => &[("name", Name)],
        (Transport::Shm, Role::Receiver) => &[("name", FarName)],
    }
}

fn each_leg(port: &Port, value: impl Fn(usize, &str, Field) -> Value) -> Value {
    let leg = |leg| fields(port).iter().map(|&(name, field)| (name, value(leg, name, field))).collect::<Value>();
    (0..port.config.legs()).map(leg).collect()
}

pub fn initial(port: &Port) -> Value {
    each_leg(port, |_, _, field| match field {
        Field::Flag => json!(true),
        Field::Group | Field::Far | Field::FarPort | Field::FarName => Value::Null,
        _ => json!("auto"),
    })
}

pub fn constraints(port: &Port, face: &Face) -> Value {
    each_leg(
        port,
        |leg, _, field| if field == Field::Interface { json!({"enum": [face.legs[leg].address]}) } else { json!({}) },
    )
}

pub fn address(value: &Value) -> Option<IpAddr> {
    value.as_str()?.parse().ok()
}

fn number(value: &Value) -> Option<u16> {
    value.as_u64()?.try_into().ok()
}

pub fn check(port: &Port, face: &Face, leg: usize, name: &str, value: &Value) -> Outcome<()> {
    let known = fields(port).iter().find(|(known, _)| *known == name);
    let (_, field) = known.ok_or_else(|| refusal!(400, "transport_params has no {}", crate::text::excerpt(name)))?;
    let (own, is_auto, is_null) = (face.legs[leg].address, value == "auto", value.is_null());
    let like_own = address(value).filter(|address| address.is_ipv4() == own.is_ipv4());
    let is_name = value.as_str().is_some_and(|name| Address::shm(name).is_ok());
    let (is_good, wanted) = match field {
        Field::Interface => (is_auto || like_own == Some(own), format!("{own} or auto")),
        Field::Destination => {
            (is_auto || like_own.is_some(), format!("an address of the same family as {own}, or auto"))
        }
        // 0.0.0.0 is the disconnect convention of TR-1001-1.
        Field::Group => (
            is_null || like_own.is_some_and(|group| group.is_multicast() || group.is_unspecified()),
            "a multicast address or null".into(),
        ),
        Field::Far => (is_null || address(value).is_some(), "an address or null".into()),
        Field::SourcePort => (is_auto || number(value).is_some(), "a port or auto".into()),
        Field::DestinationPort => (is_auto || number(value) > Some(0), "a port or auto".into()),
        Field::FarPort => (is_null || number(value) > Some(0), "a port or null".into()),
        Field::Flag => (value.is_boolean(), "true or false".into()),
        Field::Name | Field::FarName => (
            is_name || (is_null && *field == Field::FarName),
            "1 to 64 letters, digits, dots, dashes and underscores".into(),
        ),
    };
    if is_good { Ok(()) } else { Err(refusal!(400, "transport_params[{leg}].{name} must be {wanted}")) }
}

fn automatic_destination(port: &Port, face: &Face, leg: usize) -> IpAddr {
    let allowed = port.booked.iter().flat_map(|booked| &booked.destinations).filter(|_| port.side == Side::Wan);
    let [a, b, c, ..] = *port.id.as_bytes();
    allowed.take(leg + 1).last().map_or_else(
        || match face.legs[leg].address {
            IpAddr::V4(_) => Ipv4Addr::new(239, 192 + 32 * leg as u8 + a % 31, b, c).into(),
            IpAddr::V6(_) => {
                Ipv6Addr::new(0xFF35, 0, 0, 0, 0, 0, 0x8000 + 256 * leg as u16 + a as u16, u16::from_be_bytes([b, c]))
                    .into()
            }
        },
        |network| network.address,
    )
}

/// The usual 5004 would stand in the way of a receiver on the same host.
fn free_port(transport: Transport, own: IpAddr) -> Option<u16> {
    let bound = match transport {
        Transport::Rtp => UdpSocket::bind((own, 0)).and_then(|socket| socket.local_addr()),
        _ => TcpListener::bind((own, 0)).and_then(|listener| listener.local_addr()),
    };
    bound.ok().map(|bound| bound.port())
}

/// `staged` with nothing left to `auto`.
pub fn resolve(port: &Port, face: &Face, staged: &Value) -> Value {
    each_leg(port, |leg, name, field| {
        let (value, own) = (&staged[leg][name], face.legs[leg].address);
        match field {
            // The port that it has is kept, so that its receivers find it again.
            Field::SourcePort if value == "auto" || value == 0 => {
                let kept = number(&port.active["transport_params"][leg][name]).filter(|_| port.is_enabled());
                json!(kept.or_else(|| free_port(port.config.transport, own)).unwrap_or(0))
            }
            _ if value != "auto" => value.clone(),
            Field::Interface => json!(own),
            Field::Destination => json!(automatic_destination(port, face, leg)),
            Field::DestinationPort => json!((face.first_port as usize + 4 * port.slot + 2 * leg).min(65_534)),
            _ => json!(port.id.to_string()),
        }
    })
}

/// The legs that are turned on, by their numbers.
pub fn enabled_legs(settings: &Value) -> impl Iterator<Item = (usize, &Value)> {
    settings["transport_params"]
        .as_array()
        .into_iter()
        .flatten()
        .enumerate()
        .filter(|(_, leg)| leg["rtp_enabled"] == true)
}

pub fn destination(leg: &Value) -> Option<SocketAddr> {
    Some(SocketAddr::new(address(&leg["destination_ip"])?, number(&leg["destination_port"])?))
}

pub fn listens(port: &Port, face: &Face) -> Vec<Listen> {
    let listen = |(index, leg): (usize, &Value)| {
        let to = address(&leg["multicast_ip"]).or(address(&leg["interface_ip"])).filter(|to| !to.is_unspecified())?;
        let sources = address(&leg["source_ip"]).filter(|source| !source.is_unspecified()).into_iter().collect();
        Some(Listen {
            address: SocketAddr::new(to, number(&leg["destination_port"])?),
            sources,
            excluded: Vec::new(),
            interface: face.legs[index].interface,
        })
    };
    let mut listens: Vec<Listen> = enabled_legs(&port.active).filter_map(listen).collect();
    listens.dedup_by(|second, first| second.address == first.address && !first.address.ip().is_multicast());
    listens
}

/// Where an RTP sender's packets go, and how they leave.
pub fn paths(port: &Port, face: &Face) -> (Vec<SocketAddr>, Settings) {
    let mut settings =
        Settings { ttl: port.config.ttl(), dscp: port.config.dscp.unwrap_or(USUAL_DSCP), ..Settings::default() };
    let mut destinations = Vec::new();
    for (index, leg) in enabled_legs(&port.active) {
        if let Some(to) = destination(leg).filter(|to| !to.ip().is_unspecified()) {
            destinations.push(to);
            settings.interfaces.push(face.legs[index].interface);
            settings.sources.push(SocketAddr::new(face.legs[index].address, number(&leg["source_port"]).unwrap_or(0)));
        }
    }
    settings.has_two_legs = destinations.len() > 1;
    (destinations, settings)
}

pub fn link_address(port: &Port) -> Option<Address> {
    let mut leg = port.active["transport_params"][0].clone();
    leg.as_object()?.values().all(|value| !value.is_null()).then_some(())?;
    leg["transport"] = json!(port.config.transport.urn());
    link::parameters::read(&leg, port.role == Role::Sender).ok()
}
