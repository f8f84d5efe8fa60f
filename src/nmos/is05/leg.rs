//! One entry of `transport_params` or of `/constraints`.

use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use std::net::{IpAddr, SocketAddr};
use std::ops::Index;

/// The keys of a leg. Which of them a port has depends on its transport and its role.
#[derive(Clone, Copy, PartialEq)]
pub enum Parameter {
    SourceIp,
    DestinationIp,
    MulticastIp,
    InterfaceIp,
    SourcePort,
    DestinationPort,
    RtpEnabled,
    /// Of shared memory.
    Name,
}

impl Parameter {
    pub fn key(self) -> &'static str {
        match self {
            Parameter::SourceIp => "source_ip",
            Parameter::DestinationIp => "destination_ip",
            Parameter::MulticastIp => "multicast_ip",
            Parameter::InterfaceIp => "interface_ip",
            Parameter::SourcePort => "source_port",
            Parameter::DestinationPort => "destination_port",
            Parameter::RtpEnabled => "rtp_enabled",
            Parameter::Name => "name",
        }
    }
}

/// What one parameter may be set to.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Constraint {
    OneOf { r#enum: Vec<IpAddr> },
    Any {},
}

/// An object with a `T` for each of some parameters, in the order in which they were first set.
///
/// A setting is a `Value`, since it may be `auto` or null too, and an address is shown as it was spelt.
#[derive(Clone)]
pub struct Leg<T = Value>(Vec<(Parameter, T)>);

impl<T> FromIterator<(Parameter, T)> for Leg<T> {
    fn from_iter<I: IntoIterator<Item = (Parameter, T)>>(parameters: I) -> Leg<T> {
        Leg(Vec::from_iter(parameters))
    }
}

impl<T: Serialize> Serialize for Leg<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(parameter, value)| (parameter.key(), value)))
    }
}

impl Index<Parameter> for Leg {
    type Output = Value;

    /// Null if the leg has no such parameter.
    fn index(&self, parameter: Parameter) -> &Value {
        let found = self.0.iter().find(|(known, _)| *known == parameter);
        found.map_or(&Value::Null, |(_, value)| value)
    }
}

pub fn address_in(value: &Value) -> Option<IpAddr> {
    value.as_str()?.parse().ok()
}

pub fn port_in(value: &Value) -> Option<u16> {
    value.as_u64()?.try_into().ok()
}

impl Leg {
    pub fn empty() -> Leg {
        Leg(Vec::new())
    }

    pub fn turned_off() -> Leg {
        Leg::empty().with(Parameter::RtpEnabled, false)
    }

    /// As much of another node's leg as tells where it sends to.
    pub fn of_foreign_sender(json: &Value) -> Leg {
        let parameters = [Parameter::DestinationIp, Parameter::DestinationPort, Parameter::RtpEnabled];
        parameters.into_iter().map(|parameter| (parameter, json[parameter.key()].clone())).collect()
    }

    pub fn set(&mut self, parameter: Parameter, value: impl Serialize) {
        let value = json!(value);
        match self.0.iter_mut().find(|(known, _)| *known == parameter) {
            Some((_, old)) => *old = value,
            None => self.0.push((parameter, value)),
        }
    }

    pub fn with(mut self, parameter: Parameter, value: impl Serialize) -> Leg {
        self.set(parameter, value);
        self
    }

    pub fn has_a_null(&self) -> bool {
        self.0.iter().any(|(_, value)| value.is_null())
    }

    pub fn address(&self, parameter: Parameter) -> Option<IpAddr> {
        address_in(&self[parameter])
    }

    pub fn port(&self, parameter: Parameter) -> Option<u16> {
        port_in(&self[parameter])
    }

    pub fn is_rtp_enabled(&self) -> bool {
        self[Parameter::RtpEnabled] == true
    }

    /// Of a sender's leg.
    pub fn destination(&self) -> Option<SocketAddr> {
        Some(SocketAddr::new(self.address(Parameter::DestinationIp)?, self.port(Parameter::DestinationPort)?))
    }
}

/// The RTP legs that are turned on, by their numbers.
pub fn enabled_legs(legs: &[Leg]) -> impl Iterator<Item = (usize, &Leg)> {
    legs.iter().enumerate().filter(|(_, leg)| leg.is_rtp_enabled())
}

/// Of a sender's legs that are turned on.
pub fn destinations(legs: &[Leg]) -> impl Iterator<Item = SocketAddr> {
    enabled_legs(legs).filter_map(|(_, leg)| leg.destination())
}
