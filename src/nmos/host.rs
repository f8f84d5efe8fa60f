//! What belongs to the host: its interfaces, its LLDP neighbours and its PTP grandmaster (TR-1001-1 10.2).
//!
//! The node runs neither protocol. It asks lldpd and linuxptp, through their own programs.

use crate::element::Gmid;
use crate::error::{Result, invalid};
use crate::io::udp::{Interface, std_address};
use nix::ifaddrs::{InterfaceAddress, getifaddrs};
use nix::net::if_::InterfaceFlags;
use serde::Serialize;
use std::collections::{BTreeMap, HashSet};
use std::net::{IpAddr, UdpSocket};
use std::path::Path;
use std::time::Duration;

const LLDP_SOCKET: &str = "/var/run/lldpd.socket";
/// The first is linuxptp 4's, which any user may read from.
const PTP_SOCKETS: [&str; 2] = ["/var/run/ptp4lro", "/var/run/ptp4l"];
const LONGEST_ANSWER: Duration = Duration::from_secs(2);

/// One for each address of each interface.
fn interface_addresses() -> impl Iterator<Item = InterfaceAddress> {
    getifaddrs().into_iter().flatten()
}

fn ip_of(entry: &InterfaceAddress) -> Option<IpAddr> {
    std_address(entry.address.as_ref()?).map(|address| address.ip())
}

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
        let all: Vec<InterfaceAddress> = interface_addresses().collect();
        let asked = text.and_then(|text| text.parse::<IpAddr>().ok());
        let is_it = |name: &str, address: IpAddr| match asked {
            // All of 127.0.0.0/8 is the host's own.
            Some(asked) => asked == address || (asked.is_loopback() && address.is_loopback()),
            None => text.is_none_or(|text| text == name),
        };

        let addressed = all.iter().filter_map(|entry| Some((&entry.interface_name, ip_of(entry)?)));
        let (name, address) = addressed
            .filter(|(name, address)| is_it(name, *address))
            .min_by_key(|(_, address)| (address.is_ipv6(), address.is_loopback()))
            .ok_or_else(|| invalid!("this host has no interface {} with an address", text.unwrap_or("at all")))?;

        let mut own_entries = all.iter().filter(|entry| entry.interface_name == *name);
        let mac = own_entries.find_map(|entry| entry.address.as_ref()?.as_link_addr()?.addr());
        let interface = Interface::find(&address.to_string())?;
        Ok(Nic { name: name.clone(), address: asked.unwrap_or(address), mac: mac.unwrap_or_default(), interface })
    }

    /// Whether an address is in one of the interface's subnets.
    pub fn is_on_link(&self, other: IpAddr) -> bool {
        let is_in_subnet = |entry: &InterfaceAddress| {
            let mask = bits(std_address(entry.netmask.as_ref()?)?.ip());
            Some(differing_bits(ip_of(entry)?, other)? & mask == 0)
        };
        interface_addresses().any(|entry| entry.interface_name == self.name && is_in_subnet(&entry) == Some(true))
    }

    pub fn port_id(&self) -> String {
        self.mac.map(|byte| format!("{byte:02x}")).join("-")
    }
}

/// The names of those that are turned off or have no carrier.
pub fn interfaces_down() -> HashSet<String> {
    let down = interface_addresses().filter(|entry| !entry.flags.contains(InterfaceFlags::IFF_RUNNING));
    down.map(|entry| entry.interface_name).collect()
}

pub fn is_own_address(address: IpAddr) -> bool {
    UdpSocket::bind((address, 0)).is_ok()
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

/// The switch port at the other end of a cable, as IS-04's `attached_network_device`.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Neighbour {
    chassis_id: String,
    port_id: String,
}

/// What lldpd and linuxptp say, where they run.
#[derive(Clone, Default, PartialEq)]
pub struct Surroundings {
    /// By the name of the interface.
    pub neighbours: BTreeMap<String, Neighbour>,
    /// The host's own, in LLDP.
    pub chassis: Option<String>,
    pub has_ptp: bool,
    pub grandmaster: Option<Grandmaster>,
}

/// What a program prints. One that fails has printed nothing.
async fn ask(program: &str, arguments: &[&str]) -> String {
    let mut command = tokio::process::Command::new(program);
    match tokio::time::timeout(LONGEST_ANSWER, command.args(arguments).kill_on_drop(true).output()).await {
        Ok(Ok(output)) => String::from_utf8_lossy(&output.stdout).into(),
        _ => String::new(),
    }
}

/// Reads `lldpcli -f keyvalue`, whose lines are like `lldp.eth0.chassis.mac=00:11:22:33:44:55`.
fn neighbours(report: &str) -> BTreeMap<String, Neighbour> {
    let mut found = BTreeMap::<String, Neighbour>::new();
    for (key, value) in report.lines().filter_map(|line| line.strip_prefix("lldp.")?.split_once('=')) {
        // The name of an interface may have dots.
        let [subtype, part, name] = key.rsplitn(3, '.').collect::<Vec<_>>()[..] else { continue };
        let id = match subtype {
            "mac" => value.replace(':', "-"),
            "ifname" | "local" | "ifalias" | "ip" => value.into(),
            _ => continue,
        };
        match part {
            "chassis" => found.entry(name.into()).or_default().chassis_id = id,
            "port" => found.entry(name.into()).or_default().port_id = id,
            _ => {}
        }
    }
    found.retain(|_, neighbour| !neighbour.chassis_id.is_empty() && !neighbour.port_id.is_empty());
    found
}

/// Reads what `pmc` prints. A clock that is its own grandmaster follows none.
fn grandmaster(report: &str, domain: u8) -> Option<Grandmaster> {
    let field = |name: &str| report.lines().find_map(|line| Some(line.trim().strip_prefix(name)?.trim()));
    if field("gmPresent") != Some("true") {
        return None;
    }
    let gmid = field("gmIdentity")?.parse().ok()?;
    Some(Grandmaster { gmid, domain, is_traceable: field("timeTraceable") == Some("1") })
}

async fn ask_pmc(socket: &str, domain: u8) -> Option<Grandmaster> {
    // Without root, pmc can't put its own socket in /var/run.
    let own_socket = std::env::temp_dir().join(format!("gccg-pmc-{}", uuid::Uuid::new_v4())).display().to_string();
    let connection = ["-u", "-b", "0", "-s", socket, "-i", &own_socket, "-d", &domain.to_string()];
    let questions = ["GET TIME_STATUS_NP", "GET TIME_PROPERTIES_DATA_SET"];
    grandmaster(&ask("pmc", &[&connection[..], &questions].concat()).await, domain)
}

impl Surroundings {
    pub async fn read_lldp(&mut self) {
        let show = async |what| {
            let is_running = Path::new(LLDP_SOCKET).exists();
            if is_running { ask("lldpcli", &["-f", "keyvalue", "show", what]).await } else { String::new() }
        };
        self.neighbours = neighbours(&show("neighbors").await);

        let own = show("chassis").await;
        let mac = own.lines().find_map(|line| line.strip_prefix("local-chassis.chassis.mac="));
        self.chassis = mac.map(|mac| mac.replace(':', "-"));
    }

    pub async fn read_ptp(&mut self, domain: u8) {
        let socket = PTP_SOCKETS.into_iter().find(|path| Path::new(path).exists());
        self.has_ptp = socket.is_some();

        let Some(socket) = socket else {
            self.grandmaster = None;
            return;
        };
        let mut found = ask_pmc(socket, domain).await;
        // pmc waits only 100 ms for its answer, which a busy host may miss, and a lost grandmaster changes every SDP.
        if found.is_none() && self.grandmaster.is_some() {
            found = ask_pmc(socket, domain).await;
        }
        self.grandmaster = found;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_neighbour_needs_both_its_ids_and_an_interface_may_have_a_dot() {
        let report = "lldp.eth0.5.chassis.mac=00:11:22:33:44:55\nlldp.eth0.5.chassis.name=x\n\
                      lldp.eth0.5.port.ifname=Ethernet1\nlldp.eth1.port.ifname=Ethernet2";
        let switch = Neighbour { chassis_id: "00-11-22-33-44-55".into(), port_id: "Ethernet1".into() };
        assert_eq!(neighbours(report), BTreeMap::from([("eth0.5".into(), switch)]));
    }
}
