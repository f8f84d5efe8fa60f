//! The transport parameters of `tcp://` and `shm://`, as the GCCG API and IS-05 give them. `schemas/` has their schemas.

use crate::descriptions::json::{get, parsed};
use crate::error::{Result, invalid};
use crate::io::link::Address;
use serde_json::{Value, json};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

pub const TCP: &str = "urn:x-gccg:transport:tcp";
pub const SHM: &str = "urn:x-gccg:transport:shm";

fn keys(sender_listens: bool) -> [&'static str; 2] {
    if sender_listens { ["source_ip", "source_port"] } else { ["destination_ip", "destination_port"] }
}

/// The end whose address is given listens. What is left open is TCP, on loopback, at a port that the system chooses.
pub fn read(parameters: &Value, is_sender: bool) -> Result<Address> {
    match get(parameters, "transport").as_str().or(parameters.get("transport").is_none().then_some(TCP)) {
        Some(SHM) => Address::shm(&parsed::<String>(parameters, "name")?.unwrap_or_default()),
        Some(TCP) => {
            let sender_listens = keys(false).iter().all(|key| get(parameters, key).is_null());
            let ([host, port], listens) = (keys(sender_listens), sender_listens == is_sender);
            let is_set = |key: &&str| get(parameters, key) != "auto";
            let host = Some(host).filter(is_set).map_or(Ok(None), |key| parsed::<IpAddr>(parameters, key))?;
            let number = Some(port).filter(is_set).map_or(Ok(None), |key| parsed(parameters, key))?.unwrap_or(0);
            if number == 0 && !listens {
                return Err(invalid!("\"{port}\" must be the port that the other end listens on"));
            }
            Ok(Address::Tcp { place: SocketAddr::new(host.unwrap_or(Ipv4Addr::LOCALHOST.into()), number), listens })
        }
        _ => Err(invalid!("\"transport\" must be {TCP} or {SHM}")),
    }
}

pub fn write(address: &Address, is_sender: bool) -> Value {
    match address {
        Address::Shm(name) => json!({"transport": SHM, "name": name}),
        Address::Tcp { place, listens } => {
            let [host, port] = keys(*listens == is_sender);
            json!({"transport": TCP, host: place.ip(), port: place.port()})
        }
    }
}
