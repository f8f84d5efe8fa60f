//! The transport parameters of IS-05: their values, their constraints, what `auto` becomes, and the sockets they mean.

use super::diagnosis::LegPlan;
use super::face::{Face, Side};
use super::port::Port;
use crate::descriptions::json::text;
use crate::io::link::{self, Address};
use crate::io::udp::Listen;
use crate::io::udp::{Settings, USUAL_DSCP};
use crate::nmos::config::{Role, Transport};
use crate::nmos::is05::{Constraint, Leg, Parameter, address_in, enabled_legs, port_in};
use crate::nmos::media::send::Paths;
use crate::nmos::refusal::{Outcome, refusal};
use crate::text::excerpt;
use serde::Serialize;
use serde_json::{Value, json};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, UdpSocket};

/// Each port has two legs, and each leg a UDP port for RTP and the next for RTCP.
const UDP_PORTS_A_LEG: usize = 2;
const UDP_PORTS_A_SLOT: usize = 2 * UDP_PORTS_A_LEG;
const LAST_EVEN_PORT: usize = 65_534;

/// What a parameter holds.
#[derive(Clone, Copy, PartialEq)]
enum Field {
    /// The address of the leg's interface.
    Interface,
    Destination,
    Group,
    SourcePort,
    DestinationPort,
    Flag,
    Name,
    // These are of the other end, so they may be null, and can't be `auto`.
    FarAddress,
    FarPort,
    FarName,
}

fn fields(port: &Port) -> &'static [(Parameter, Field)] {
    use Field::*;
    match (port.config.transport, port.role) {
        (Transport::Rtp, Role::Sender) => &[
            (Parameter::SourceIp, Interface),
            (Parameter::DestinationIp, Destination),
            (Parameter::SourcePort, SourcePort),
            (Parameter::DestinationPort, DestinationPort),
            (Parameter::RtpEnabled, Flag),
        ],
        (Transport::Rtp, Role::Receiver) => &[
            (Parameter::SourceIp, FarAddress),
            (Parameter::MulticastIp, Group),
            (Parameter::InterfaceIp, Interface),
            (Parameter::DestinationPort, DestinationPort),
            (Parameter::RtpEnabled, Flag),
        ],
        (Transport::Tcp, Role::Sender) => &[(Parameter::SourceIp, Interface), (Parameter::SourcePort, SourcePort)],
        (Transport::Tcp, Role::Receiver) => &[(Parameter::SourceIp, FarAddress), (Parameter::SourcePort, FarPort)],
        (Transport::Shm, Role::Sender) => &[(Parameter::Name, Name)],
        (Transport::Shm, Role::Receiver) => &[(Parameter::Name, FarName)],
    }
}

/// Makes a `transport_params` list, from the value of each parameter of each leg.
fn each_leg<T>(port: &Port, value: impl Fn(usize, Parameter, Field) -> T) -> Vec<Leg<T>> {
    let leg = |leg| fields(port).iter().map(|&(parameter, field)| (parameter, value(leg, parameter, field))).collect();
    (0..port.config.legs()).map(leg).collect()
}

pub fn initial(port: &Port) -> Vec<Leg> {
    each_leg(port, |_, _, field| match field {
        Field::Flag => json!(true),
        Field::Group | Field::FarAddress | Field::FarPort | Field::FarName => Value::Null,
        _ => json!("auto"),
    })
}

pub fn constraints(port: &Port, face: &Face) -> Vec<Leg<Constraint>> {
    each_leg(port, |leg, _, field| match field {
        Field::Interface => Constraint::OneOf { r#enum: vec![face.legs[leg].address] },
        _ => Constraint::Any {},
    })
}

impl Field {
    /// `own` is the address of the leg's interface.
    fn admits(self, value: &Value, own: IpAddr) -> bool {
        let is_auto = value == "auto";
        let like_own = address_in(value).filter(|address| address.is_ipv4() == own.is_ipv4());
        let is_name = value.as_str().is_some_and(|name| Address::shm(name).is_ok());
        match self {
            Field::Interface => is_auto || like_own == Some(own),
            Field::Destination => is_auto || like_own.is_some(),
            // 0.0.0.0 is the disconnect convention of TR-1001-1.
            Field::Group => value.is_null() || like_own.is_some_and(|ip| ip.is_multicast() || ip.is_unspecified()),
            Field::SourcePort => is_auto || port_in(value).is_some(),
            Field::DestinationPort => is_auto || port_in(value) > Some(0),
            Field::Flag => value.is_boolean(),
            Field::Name => is_name,
            Field::FarAddress => value.is_null() || address_in(value).is_some(),
            Field::FarPort => value.is_null() || port_in(value) > Some(0),
            Field::FarName => value.is_null() || is_name,
        }
    }

    fn rule(self, own: IpAddr) -> String {
        match self {
            Field::Interface => format!("{own} or auto"),
            Field::Destination => format!("an address of the same family as {own}, or auto"),
            Field::Group => "a multicast address or null".into(),
            Field::SourcePort | Field::DestinationPort => "a port or auto".into(),
            Field::Flag => "true or false".into(),
            Field::Name | Field::FarName => "1 to 64 letters, digits, dots, dashes and underscores".into(),
            Field::FarAddress => "an address or null".into(),
            Field::FarPort => "a port or null".into(),
        }
    }
}

/// Gives the parameter of that name, if it may have that value.
pub fn check(port: &Port, face: &Face, leg: usize, name: &str, value: &Value) -> Outcome<Parameter> {
    let Some(&(parameter, field)) = fields(port).iter().find(|(known, _)| known.key() == name) else {
        return Err(refusal!(400, "transport_params has no {}", excerpt(name)));
    };
    let own = face.legs[leg].address;
    if field.admits(value, own) {
        return Ok(parameter);
    }
    Err(refusal!(400, "transport_params[{leg}].{name} must be {}", field.rule(own)))
}

/// On the WAN, an address of the consumer. Inside, a group that is made from the sender's id.
fn automatic_destination(port: &Port, face: &Face, leg: usize) -> IpAddr {
    if port.side == Side::Wan
        && let Some(booked) = &port.booked
        && let Some(allowed) = booked.destinations.get(leg).or(booked.destinations.last())
        && let Some(address) = allowed.first_address()
    {
        return address;
    }

    let [a, b, c, ..] = *port.id.as_bytes();
    match face.legs[leg].address {
        // In 239.192.0.0/10, of organization scope (RFC 2365).
        IpAddr::V4(_) => Ipv4Addr::new(239, 192 + 32 * leg as u8 + a % 31, b, c).into(),
        // In FF35::8000:0/97: source-specific, of site scope, for hosts to choose from (RFC 4607).
        IpAddr::V6(_) => {
            let group = [0x8000 + 256 * leg as u16 + u16::from(a), u16::from_be_bytes([b, c])];
            Ipv6Addr::new(0xFF35, 0, 0, 0, 0, 0, group[0], group[1]).into()
        }
    }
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
pub fn resolve(port: &Port, face: &Face, staged: &[Leg]) -> Vec<Leg> {
    each_leg(port, |leg, parameter, field| {
        let value = &staged[leg][parameter];
        let own = face.legs[leg].address;
        match field {
            // The port that it has is kept, so that its receivers find it again.
            Field::SourcePort if value == "auto" || value == 0 => {
                let in_use = &port.active.transport_params[leg];
                let kept = if port.is_enabled() { in_use.port(parameter) } else { None };
                json!(kept.or_else(|| free_port(port.config.transport, own)).unwrap_or(0))
            }
            _ if value != "auto" => value.clone(),
            Field::Interface => json!(own),
            Field::Destination => json!(automatic_destination(port, face, leg)),
            Field::DestinationPort => {
                let number = usize::from(face.first_port) + UDP_PORTS_A_SLOT * port.slot + UDP_PORTS_A_LEG * leg;
                json!(number.min(LAST_EVEN_PORT))
            }
            _ => json!(port.id.to_string()),
        }
    })
}

/// Where a leg's packets go, whether it sends or receives them. `None` if it is turned off or disconnected.
fn place(role: Role, leg: &Leg) -> Option<SocketAddr> {
    let host = match role {
        Role::Sender => leg.address(Parameter::DestinationIp)?,
        Role::Receiver => leg.address(Parameter::MulticastIp).or(leg.address(Parameter::InterfaceIp))?,
    };
    let is_in_use = leg.is_rtp_enabled() && !host.is_unspecified();
    is_in_use.then_some(SocketAddr::new(host, leg.port(Parameter::DestinationPort)?))
}

/// An RTP leg that has a socket of its own.
struct UsedLeg<'a> {
    index: usize,
    parameters: &'a Leg,
    place: SocketAddr,
}

fn used_legs(port: &Port) -> Vec<UsedLeg<'_>> {
    let used = |(index, parameters)| Some(UsedLeg { index, parameters, place: place(port.role, parameters)? });
    let mut legs: Vec<UsedLeg> = enabled_legs(&port.active.transport_params).filter_map(used).collect();
    // Only one socket can listen at a unicast address.
    if port.role == Role::Receiver {
        legs.dedup_by(|second, first| second.place == first.place && !first.place.ip().is_multicast());
    }
    legs
}

pub fn listens(port: &Port, face: &Face) -> Vec<Listen> {
    let listen = |leg: UsedLeg| Listen {
        address: leg.place,
        sources: Vec::from_iter(leg.parameters.address(Parameter::SourceIp).filter(|source| !source.is_unspecified())),
        excluded: Vec::new(),
        interface: face.legs[leg.index].interface,
    };
    used_legs(port).into_iter().map(listen).collect()
}

pub fn paths(port: &Port, face: &Face) -> Paths {
    let legs = used_legs(port);
    let source = |leg: &UsedLeg| {
        SocketAddr::new(face.legs[leg.index].address, leg.parameters.port(Parameter::SourcePort).unwrap_or(0))
    };
    let settings = Settings {
        ttl: port.config.ttl(),
        dscp: port.config.dscp.unwrap_or(USUAL_DSCP),
        interfaces: legs.iter().map(|leg| face.legs[leg.index].interface).collect(),
        sources: legs.iter().map(source).collect(),
        has_two_legs: legs.len() > 1,
        ..Settings::default()
    };
    Paths { destinations: legs.iter().map(|leg| leg.place).collect(), settings }
}

/// A leg as the GCCG API has it (TR-11 section 8).
#[derive(Serialize)]
struct LinkParameters<'a> {
    #[serde(flatten)]
    leg: &'a Leg,
    transport: &'static str,
}

/// Of a GCCG transport, once all its parameters are set.
pub fn link_address(port: &Port) -> Option<Address> {
    let leg = port.active.transport_params.first()?;
    if leg.has_a_null() {
        return None;
    }
    let parameters = LinkParameters { leg, transport: port.config.transport.urn() };
    link::parameters::read(&json!(parameters), port.role == Role::Sender).ok()
}

/// A leg's address as the status shows it.
fn shown_address(leg: &Leg) -> String {
    use Parameter::*;
    let first_of = |parameters: &[Parameter]| parameters.iter().find_map(|&parameter| text(&leg[parameter]));
    let host = first_of(&[DestinationIp, MulticastIp, InterfaceIp, SourceIp, Name]);
    let number = first_of(&[DestinationPort, SourcePort]);
    Vec::from_iter(host.into_iter().chain(number)).join(":")
}

/// What the monitor needs to know of each leg.
pub fn leg_plans(port: &Port, face: &Face) -> Vec<LegPlan> {
    let used = used_legs(port);
    let plan = |(index, leg): (usize, &Leg)| {
        let own_socket = used.iter().position(|used| used.index == index);
        let shared_socket = || used.iter().position(|used| Some(used.place) == place(port.role, leg));
        LegPlan {
            address: shown_address(leg),
            interface: (port.config.transport != Transport::Shm).then(|| face.legs[index].name.clone()),
            is_enabled: leg[Parameter::RtpEnabled] != false,
            socket: if port.config.is_rtp() { own_socket.or_else(shared_socket) } else { Some(0) },
        }
    };
    port.active.transport_params.iter().enumerate().map(plan).collect()
}
