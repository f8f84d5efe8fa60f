//! The transport parameters of `tcp://` and `shm://`, as the GCCG API (TR-11 section 8) and IS-05 give them.
//! `schemas/` has their schemas.

use crate::descriptions::json::{get, parsed};
use crate::error::{Result, invalid};
use crate::io::link::Address;
use serde::Serialize;
use serde_json::Value;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;

pub const TCP: &str = "urn:x-gccg:transport:tcp";
pub const SHM: &str = "urn:x-gccg:transport:shm";

/// The keys of the address that one end listens on.
struct Keys {
    host: &'static str,
    port: &'static str,
}

const SENDER_KEYS: Keys = Keys { host: "source_ip", port: "source_port" };
const RECEIVER_KEYS: Keys = Keys { host: "destination_ip", port: "destination_port" };

#[derive(Serialize)]
#[serde(untagged)]
enum Parameters<'a> {
    Shm { transport: &'static str, name: &'a str },
    SenderListens { transport: &'static str, source_ip: IpAddr, source_port: u16 },
    ReceiverListens { transport: &'static str, destination_ip: IpAddr, destination_port: u16 },
}

/// The end whose address is given listens. What is left open is TCP, on loopback, at a port that the system chooses.
pub fn read(parameters: &Value, is_sender: bool) -> Result<Address> {
    match get(parameters, "transport").as_str() {
        Some(SHM) => Address::shm(&parsed::<String>(parameters, "name")?.unwrap_or_default()),
        Some(TCP) => read_tcp(parameters, is_sender),
        None if parameters.get("transport").is_none() => read_tcp(parameters, is_sender),
        _ => Err(invalid!("\"transport\" must be {TCP} or {SHM}")),
    }
}

fn read_tcp(parameters: &Value, is_sender: bool) -> Result<Address> {
    let sender_listens = get(parameters, RECEIVER_KEYS.host).is_null() && get(parameters, RECEIVER_KEYS.port).is_null();
    let keys = if sender_listens { SENDER_KEYS } else { RECEIVER_KEYS };
    let listens = sender_listens == is_sender;

    let host = chosen(parameters, keys.host)?.unwrap_or(IpAddr::V4(Ipv4Addr::LOCALHOST));
    let port = chosen(parameters, keys.port)?.unwrap_or(0);
    if port == 0 && !listens {
        return Err(invalid!("\"{}\" must be the port that the other end listens on", keys.port));
    }
    Ok(Address::Tcp { place: SocketAddr::new(host, port), listens })
}

/// `None` if the value is missing, or is IS-05's `auto`.
fn chosen<T: FromStr>(parameters: &Value, key: &str) -> Result<Option<T>> {
    if get(parameters, key) == "auto" { Ok(None) } else { parsed(parameters, key) }
}

pub fn write(address: &Address, is_sender: bool) -> Value {
    let parameters = match address {
        Address::Shm(name) => Parameters::Shm { transport: SHM, name },
        Address::Tcp { place, listens } if *listens == is_sender => {
            Parameters::SenderListens { transport: TCP, source_ip: place.ip(), source_port: place.port() }
        }
        Address::Tcp { place, .. } => {
            Parameters::ReceiverListens { transport: TCP, destination_ip: place.ip(), destination_port: place.port() }
        }
    };
    serde_json::to_value(parameters).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    #[test]
    fn the_end_whose_address_is_given_listens() {
        let given = json!({"transport": TCP, "destination_ip": "192.0.2.1", "destination_port": 9000});
        assert_eq!(read(&given, true).unwrap().to_string(), "tcp://192.0.2.1:9000");
        assert_eq!(read(&given, false).unwrap().to_string(), "tcp://@192.0.2.1:9000");
        assert_eq!(write(&read(&given, true).unwrap(), true), given);

        assert_eq!(read(&json!({"source_port": "auto"}), true).unwrap().to_string(), "tcp://@127.0.0.1:0");
    }
}
