//! The checks of where a stream goes and comes from: `c=` and source filters.

use super::problem::Problems;
use crate::descriptions::sdp::lines::{self, Section, Session};
use std::net::{IpAddr, Ipv4Addr};

const CONNECTION: &str = "RFC 8866 section 5.7";

/// The `c=` that holds for a section.
pub struct Connection<'a> {
    line: usize,
    /// Network, family, address, and what follows slashes.
    pub words: Vec<&'a str>,
}

pub fn connection_of<'a>(session: &'a Session, section: &'a Section) -> Option<Connection<'a>> {
    let line = session.connection(section)?;
    Some(Connection { line: line.number, words: line.value.split([' ', '/']).collect() })
}

/// The address, if it is of the family that the line names.
fn typed_address(words: &[&str]) -> Option<IpAddr> {
    match words {
        ["IN", "IP4", address, ..] => address.parse().ok().map(IpAddr::V4),
        ["IN", "IP6", address, ..] => address.parse().ok().map(IpAddr::V6),
        _ => None,
    }
}

pub fn check(session: &Session, section: &Section, problems: &mut Problems) {
    let Some(Connection { line, words }) = connection_of(session, section) else {
        problems.at(section.start(), CONNECTION).error("the section has no c= line", "add c=IN IP4 <address>/<TTL>");
        return;
    };
    if matches!(words[..], ["IN", "IP4" | "IP6", name] if lines::is_host_name(name)) {
        problems.at(line, CONNECTION).warn("few receivers look up a name in c=", "write the address");
        return;
    }
    let Some(address) = typed_address(&words) else {
        problems.at(line, CONNECTION).error("c= has no valid address of its type", "write c=IN IP4 <address>/<TTL>");
        return;
    };

    if let IpAddr::V4(address) = address {
        check_ipv4(line, address, words.get(3).copied(), problems);
    }
    check_source_filters(session, section, address, problems);
}

fn check_ipv4(line: usize, address: Ipv4Addr, ttl: Option<&str>, problems: &mut Problems) {
    let mut report = problems.at(line, CONNECTION);
    if address.is_multicast() && ttl.is_none_or(|ttl| ttl.parse::<u8>().is_err()) {
        report.error("a multicast address needs a TTL up to 255", format!("write {address}/64"));
    }
    if !address.is_multicast() && ttl.is_some() {
        report.error("a unicast address takes no TTL", format!("write {address} alone"));
    }

    if let [224, 0, 0 | 1, _] = address.octets() {
        problems
            .at(line, "ST 2110-10 section 6.5")
            .error("the group is in a block reserved for network control", "use one in 232.0.0.0/8 or 239.0.0.0/8");
    }
}

fn check_source_filters(session: &Session, section: &Section, address: IpAddr, problems: &mut Problems) {
    let family = if address.is_ipv4() { "IP4" } else { "IP6" };
    let example = format!("a=source-filter: incl IN {family} {address} <source>");

    if address.is_multicast() && session.inherited(section, "source-filter").next().is_none() {
        problems
            .at(section.start(), "ST 2110-10 section 8.4, RFC 4570")
            .warn("a multicast stream has no source-filter", format!("add {example}"));
    }

    for (line, filter) in section.attributes("source-filter") {
        let is_sound = match filter.split(' ').collect::<Vec<_>>()[..] {
            ["incl" | "excl", "IN", "IP4" | "IP6" | "*", group, _, ..] => group == "*" || group.parse() == Ok(address),
            _ => false,
        };
        if !is_sound {
            problems
                .at(line, "RFC 4570 section 3")
                .error("the source-filter is malformed, or for another address than c=", format!("write {example}"));
        }
    }
}
