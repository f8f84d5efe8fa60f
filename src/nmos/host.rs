//! What belongs to the host: its interfaces, its LLDP neighbours and its PTP grandmaster.

use crate::element::Gmid;
use crate::error::{Result, invalid};
use crate::io::udp::{Interface, std_address};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

/// A network interface, with the address that the node uses on it.
#[derive(Clone)]
pub struct Nic {
    pub name: String,
    pub address: IpAddr,
    pub mac: [u8; 6],
    pub interface: Interface,
}

impl Nic {
    /// By its name or an address of it; with neither, the first that is not loopback, if there is one.
    pub fn find(text: Option<&str>) -> Result<Nic> {
        let all: Vec<_> = nix::ifaddrs::getifaddrs().into_iter().flatten().collect();
        let mut addressed: Vec<_> = all
            .iter()
            .filter_map(|one| Some((&one.interface_name, std_address(one.address.as_ref()?)?.ip())))
            .collect();
        addressed.sort_by_key(|(_, address)| (address.is_ipv6(), address.is_loopback()));
        let asked = text.and_then(|text| text.parse::<IpAddr>().ok());
        // All of 127.0.0.0/8 is the host's own.
        let is_it = |(name, address): &&(&String, IpAddr)| match asked {
            Some(asked) => asked == *address || (asked.is_loopback() && address.is_loopback()),
            None => text.is_none_or(|text| text == *name),
        };
        let (name, address) = addressed
            .iter()
            .find(is_it)
            .ok_or_else(|| invalid!("this host has no interface {} with an address", text.unwrap_or("at all")))?;
        let mac = all
            .iter()
            .filter(|one| one.interface_name == **name)
            .find_map(|one| one.address.as_ref()?.as_link_addr()?.addr());
        let interface = Interface::find(&address.to_string())?;
        Ok(Nic { name: name.to_string(), address: asked.unwrap_or(*address), mac: mac.unwrap_or_default(), interface })
    }

    /// Whether an address is in one of the interface's subnets.
    pub fn is_on_link(&self, other: IpAddr) -> bool {
        let all = nix::ifaddrs::getifaddrs().into_iter().flatten().filter(|one| one.interface_name == self.name);
        let mut subnets =
            all.filter_map(|one| Some((std_address(&one.address?)?.ip(), std_address(&one.netmask?)?.ip())));
        subnets.any(|(own, mask)| differing_bits(own, other).is_some_and(|differing| differing & bits(mask) == 0))
    }

    pub fn port_id(&self) -> String {
        self.mac.map(|byte| format!("{byte:02x}")).join("-")
    }
}

fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

/// `None` for addresses of two families.
pub fn differing_bits(one: IpAddr, other: IpAddr) -> Option<u128> {
    (one.is_ipv4() == other.is_ipv4()).then(|| bits(one) ^ bits(other))
}

pub fn hostname() -> String {
    rustix::system::uname().nodename().to_string_lossy().into()
}

#[derive(Clone, Copy, PartialEq)]
pub struct Grandmaster {
    pub gmid: Gmid,
    pub domain: u8,
    pub is_traceable: bool,
}

/// What lldpd and linuxptp say, where they run.
#[derive(Clone, Default, PartialEq)]
pub struct Surroundings {
    /// The `attached_network_device` of each interface.
    pub neighbours: BTreeMap<String, Value>,
    /// The host's own, in LLDP.
    pub chassis: Option<String>,
    pub grandmaster: Option<Grandmaster>,
}

async fn ask(socket: &str, program: &str, arguments: &[&str]) -> Option<String> {
    Path::new(socket).exists().then_some(())?;
    let mut command = tokio::process::Command::new(program);
    let output = tokio::time::timeout(Duration::from_secs(2), command.args(arguments).kill_on_drop(true).output());
    Some(String::from_utf8_lossy(&output.await.ok()?.ok()?.stdout).into())
}

/// Reads `lldpcli -f keyvalue`.
fn neighbours(report: &str) -> BTreeMap<String, Value> {
    let mut found = BTreeMap::<String, Value>::new();
    for (key, value) in report.lines().filter_map(|line| line.strip_prefix("lldp.")?.split_once('=')) {
        let [subtype, part, name] = key.rsplitn(3, '.').collect::<Vec<_>>()[..] else { continue };
        if ["chassis", "port"].contains(&part) && ["mac", "ifname", "local", "ifalias", "ip"].contains(&subtype) {
            let id = if subtype == "mac" { value.replace(':', "-") } else { value.into() };
            found.entry(name.into()).or_default()[format!("{part}_id")] = json!(id);
        }
    }
    found.retain(|_, device| device["chassis_id"].is_string() && device["port_id"].is_string());
    found
}

/// Reads what `pmc` prints. A clock that is its own grandmaster follows none.
fn grandmaster(report: &str, domain: u8) -> Option<Grandmaster> {
    let field = |name: &str| report.lines().find_map(|line| Some(line.trim().strip_prefix(name)?.trim()));
    let gmid = field("gmIdentity")?.parse().ok().filter(|_| field("gmPresent") == Some("true"))?;
    Some(Grandmaster { gmid, domain, is_traceable: field("timeTraceable") == Some("1") })
}

impl Surroundings {
    pub async fn read(domain: u8) -> Surroundings {
        let show = async |what| {
            ask("/var/run/lldpd.socket", "lldpcli", &["-f", "keyvalue", "show", what]).await.unwrap_or_default()
        };
        let (lldp, own_chassis) = (show("neighbors").await, show("chassis").await);
        let mac = own_chassis.lines().find_map(|line| line.strip_prefix("local-chassis.chassis.mac="));
        let socket = ["/var/run/ptp4lro", "/var/run/ptp4l"]
            .into_iter()
            .find(|path| Path::new(path).exists())
            .unwrap_or_default();
        // Without root, pmc can't put its own socket in /var/run.
        let own = std::env::temp_dir().join(format!("gccg-pmc-{}", uuid::Uuid::new_v4())).display().to_string();
        let flags = [
            "-u",
            "-b",
            "0",
            "-s",
            socket,
            "-i",
            &own,
            "-d",
            &domain.to_string(),
            "GET TIME_STATUS_NP",
            "GET TIME_PROPERTIES_DATA_SET",
        ];
        let ptp = ask(socket, "pmc", &flags).await;
        Surroundings {
            neighbours: neighbours(&lldp),
            chassis: mac.map(|mac| mac.replace(':', "-")),
            grandmaster: ptp.and_then(|report| grandmaster(&report, domain)),
        }
    }
}
