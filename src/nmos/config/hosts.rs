//! Where media may go: addresses, ranges of them, and host names.

use crate::descriptions::sdp::lines::is_host_name;
use crate::io::lock;
use crate::nmos::host::differing_bits;
use serde::{Deserialize, Deserializer, de::Error};
use std::net::IpAddr;
use std::str::FromStr;
use std::sync::{Arc, Mutex};

/// An address, or a name with the addresses that it was last found to have. Clones share those.
#[derive(Clone)]
pub struct Host {
    pub name: String,
    addresses: Arc<Mutex<Vec<IpAddr>>>,
}

impl Host {
    pub fn is_name(&self) -> bool {
        self.name.parse::<IpAddr>().is_err()
    }

    pub fn addresses(&self) -> Vec<IpAddr> {
        lock(&self.addresses).clone()
    }

    /// The first of its addresses that a socket on `own` can reach.
    pub fn address_like(&self, own: IpAddr) -> Option<IpAddr> {
        self.addresses().into_iter().find(|address| address.is_ipv4() == own.is_ipv4())
    }

    /// Asks the system's resolver, and tells whether the answer is new. After a failure the last answer stands.
    pub async fn look_up(&self) -> std::io::Result<bool> {
        let found = tokio::net::lookup_host((self.name.as_str(), 0)).await?;
        let mut found: Vec<IpAddr> = found.map(|address| address.ip()).collect();
        // DNS servers rotate their answers.
        found.sort();

        let mut known = lock(&self.addresses);
        let is_new = *known != found;
        *known = found;
        Ok(is_new)
    }
}

impl FromStr for Host {
    type Err = String;

    fn from_str(text: &str) -> Result<Host, String> {
        let address = text.parse::<IpAddr>().ok();
        // Digits alone are a mistyped address.
        let is_name = is_host_name(text) && text.bytes().any(|byte| byte.is_ascii_alphabetic());
        if address.is_none() && !is_name {
            return Err(format!("'{text}' is not an address or a host name"));
        }
        Ok(Host { name: text.into(), addresses: Arc::new(Mutex::new(Vec::from_iter(address))) })
    }
}

/// The `media_address` key: where others reach the media of each leg. One host stands for both legs.
#[derive(Default)]
pub struct MediaAddresses(Vec<Host>);

impl MediaAddresses {
    pub fn of_leg(&self, leg: usize) -> Option<&Host> {
        self.0.get(leg).or(self.0.last())
    }
}

impl<'de> Deserialize<'de> for MediaAddresses {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let values = match toml::Value::deserialize(deserializer)? {
            toml::Value::Array(values) => values,
            one => vec![one],
        };
        let host = |value: &toml::Value| match value.as_str() {
            Some(text) if values.len() <= 2 => text.trim().parse().map_err(D::Error::custom),
            _ => Err(D::Error::custom("media_address is an address or a host name, or a list with one for each leg")),
        };
        values.iter().map(host).collect::<Result<_, _>>().map(MediaAddresses)
    }
}

/// Where a consumer may have media sent.
#[derive(Clone)]
pub enum Destination {
    Range { start: IpAddr, host_bits: u32 },
    Host(Host),
}

impl Destination {
    pub fn contains(&self, address: IpAddr) -> bool {
        match self {
            Destination::Host(host) => host.addresses().contains(&address),
            Destination::Range { start, host_bits } => {
                differing_bits(address, *start).is_some_and(|bits| bits.checked_shr(*host_bits).unwrap_or(0) == 0)
            }
        }
    }

    /// What `auto` becomes.
    pub fn first_address(&self) -> Option<IpAddr> {
        match self {
            Destination::Host(host) => host.addresses().first().copied(),
            Destination::Range { start, .. } => Some(*start),
        }
    }
}

impl FromStr for Destination {
    type Err = String;

    fn from_str(text: &str) -> Result<Destination, String> {
        let range = |start: &str, length: &str| {
            let start: IpAddr = start.parse().ok()?;
            let all_bits: u32 = if start.is_ipv4() { 32 } else { 128 };
            Some(Destination::Range { start, host_bits: all_bits.checked_sub(length.parse().ok()?)? })
        };
        let destination = match text.split_once('/') {
            Some((start, length)) => range(start, length),
            None => text.parse().ok().map(Destination::Host),
        };
        destination.ok_or_else(|| format!("'{text}' is not an address, a host name, or a range such as 10.0.0.0/24"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_holds_only_its_own_addresses() {
        let holds =
            |range: &str, address: &str| range.parse::<Destination>().unwrap().contains(address.parse().unwrap());
        assert!(holds("10.1.2.0/23", "10.1.3.255") && !holds("10.1.2.0/23", "10.1.4.0"));
        assert!(holds("10.0.0.1", "10.0.0.1") && !holds("10.0.0.1", "10.0.0.2") && !holds("0.0.0.0/0", "::1"));
        assert!(holds("::/0", "2001:db8::1") && "10.0.0.0/33".parse::<Destination>().is_err());
    }

    #[test]
    fn a_name_holds_no_address_until_it_is_looked_up_and_a_mistyped_address_is_no_name() {
        let Ok(Destination::Host(host)) = "gateway.example.com".parse() else { panic!("not a host") };
        assert!(host.is_name() && host.addresses().is_empty());
        assert!("10.0.0.256".parse::<Destination>().is_err() && "10.0.1".parse::<Host>().is_err());
    }
}
