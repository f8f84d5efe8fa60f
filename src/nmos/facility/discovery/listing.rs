//! What DNS-SD lists of one service, and whether that service will do (IS-04, Discovery: DNS-SD TXT Records).

use super::{AUTHORIZATION, NODE, SYSTEM, Service};
use crate::nmos::config::Url;
use crate::nmos::host::differing_bits;
use crate::text::excerpt;
use std::cmp::Reverse;
use std::collections::HashMap;
use std::net::IpAddr;

/// What is asked of a service. `None` takes either.
pub struct Needs {
    pub is_tls: Option<bool>,
    pub uses_tokens: Option<bool>,
    /// An address of our own. Of a host's addresses, the one most like it is on our network, if any is.
    pub near: IpAddr,
}

/// The SRV, TXT and address records of one instance.
#[derive(Clone)]
pub struct Listing {
    pub host: String,
    pub port: u16,
    pub addresses: Vec<IpAddr>,
    /// Of its SRV record; 0 in mDNS.
    pub priority: u16,
    /// Of its SRV record; 0 in mDNS.
    pub weight: u16,
    /// By [`by_key`].
    pub text: HashMap<String, String>,
}

/// The pairs of a TXT record. Keys ignore case, and the first of each counts (RFC 6763 6.4).
pub fn by_key<'a>(pairs: impl Iterator<Item = (&'a str, &'a str)>) -> HashMap<String, String> {
    let mut text = HashMap::new();
    for (key, value) in pairs {
        text.entry(key.to_ascii_lowercase()).or_insert_with(|| value.to_string());
    }
    text
}

/// The least is the best. The fields are compared in this order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    version: Reverse<String>,
    advertised_priority: Option<u32>,
    srv_priority: u16,
    turn: u64,
}

impl Listing {
    pub fn name(&self) -> String {
        format!("{}:{}", excerpt(self.host.trim_end_matches('.')), self.port)
    }

    fn text(&self, key: &str) -> Option<&str> {
        self.text.get(key).map(String::as_str)
    }

    /// The service, or what is wrong with it, in words that follow "which".
    pub fn service(&self, needs: &Needs, kinds: &[&str], versions: &[&str]) -> Result<Service, String> {
        let is_tls = self.check_security(needs, kinds)?;

        let offered = self.text("api_ver").ok_or("states no api_ver")?;
        let common = offered.split(',').map(str::trim).filter(|version| versions.contains(version));
        let versions: Vec<String> = common.map(String::from).collect();
        if versions.is_empty() {
            return Err(format!("has only api_ver={}", excerpt(offered)));
        }

        let priority = self.text("pri").and_then(|priority| priority.parse().ok());
        if priority.is_none() && kinds != NODE {
            return Err("states no pri".into());
        }

        let address = self.nearest_address(needs.near);
        // A certificate is for a name. With none to check, the address spares a second lookup.
        let host = match address {
            _ if is_tls => self.host.trim_end_matches('.').into(),
            Some(address) => address.to_string(),
            None => return Err("has no address".into()),
        };
        let url = Url { is_tls, host, port: self.port, path: self.path(kinds) };
        Ok(Service { url, address, versions, priority })
    }

    /// Tells whether it uses TLS.
    fn check_security(&self, needs: &Needs, kinds: &[&str]) -> Result<bool, String> {
        let protocol = self.text("api_proto").unwrap_or("http");
        let is_tls = protocol == "https";
        if !matches!(protocol, "http" | "https") || needs.is_tls.is_some_and(|needed| needed != is_tls) {
            return Err(format!("has api_proto={}", excerpt(protocol)));
        }

        // IS-09 and IS-10 choose by version and protocol alone.
        let uses_tokens = self.text("api_auth") == Some("true");
        if kinds != SYSTEM && kinds != AUTHORIZATION && needs.uses_tokens.is_some_and(|needed| needed != uses_tokens) {
            return Err(format!("has api_auth={uses_tokens}"));
        }
        Ok(is_tls)
    }

    fn nearest_address(&self, own: IpAddr) -> Option<IpAddr> {
        self.addresses.iter().copied().min_by_key(|address| differing_bits(*address, own).unwrap_or(u128::MAX))
    }

    /// Only an authorization server may be at a path (IS-10, Discovery).
    fn path(&self, kinds: &[&str]) -> String {
        match self.text("api_selector").unwrap_or_default().trim_matches('/') {
            selector if kinds == AUTHORIZATION && !selector.is_empty() => format!("/{selector}"),
            _ => String::new(),
        }
    }

    pub fn rank(&self, service: &Service) -> Rank {
        Rank {
            version: Reverse(service.version().into()),
            advertised_priority: service.priority,
            srv_priority: self.priority,
            turn: self.random_turn(),
        }
    }

    /// Equals are taken at random by their weights (RFC 2782), which spreads a facility's nodes over them. Each draws
    /// a wait from an exponential distribution, at the rate of its weight, and the shortest wins.
    fn random_turn(&self) -> u64 {
        /// Gives a weight of 0 the very small chance that the RFC asks for.
        const LEAST_WEIGHT: f64 = 0.01;

        let (random, ..) = uuid::Uuid::new_v4().as_fields();
        let chance = (f64::from(random) + 1.0) / (f64::from(u32::MAX) + 2.0);
        let wait = -chance.ln() / (f64::from(self.weight) + LEAST_WEIGHT);
        // The bits of positive floats sort as the floats do.
        wait.to_bits()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nmos::facility::discovery::REGISTRY;

    fn judged(text: &str) -> Result<String, String> {
        let listing = Listing {
            host: "registry.plant.test.".into(),
            port: 80,
            addresses: vec![[192, 0, 2, 1].into(), [198, 51, 100, 1].into()],
            priority: 0,
            weight: 0,
            text: by_key(text.split(' ').filter_map(|pair| pair.split_once('='))),
        };
        let needs = Needs { is_tls: Some(false), uses_tokens: Some(false), near: [198, 51, 100, 7].into() };
        listing.service(&needs, REGISTRY, &["v1.2", "v1.3"]).map(|service| service.api("registration").to_string())
    }

    #[test]
    fn a_service_is_taken_at_its_nearest_address_or_passed_over_for_a_named_cause() {
        let taken = judged("API_VER=v1.1,v1.2 api_ver=v1.3 pri=0");
        assert_eq!(taken.unwrap(), "http://198.51.100.1:80/x-nmos/registration/v1.2");

        for (text, why) in [
            ("api_ver=v1.3 pri=0 api_proto=https", "has api_proto=https"),
            ("api_ver=v1.3 pri=0 api_auth=true", "has api_auth=true"),
            ("api_ver=v2.0 pri=0", "has only api_ver=v2.0"),
            ("api_ver=v1.3 pri=first", "states no pri"),
        ] {
            assert_eq!(judged(text).unwrap_err(), why);
        }
    }
}
