//! Checks an SDP against RFC 8866 and ST 2110, strictly: what the reader forgives, a receiver may not.

use super::lines::{self, Section, Session};
use super::problem::{Problem, Problems};
use super::{lint_formats, lint_grammar};
use std::net::IpAddr;

pub fn lint(bytes: &[u8]) -> Vec<Problem> {
    let (mut problems, text) = (Problems::default(), crate::text::decode(bytes));
    lint_grammar::check_text(bytes, &text, &mut problems);
    for session in lines::sessions(&text).iter().take(512) {
        lint_grammar::check_session(session, &mut problems);
        for section in session.media.iter().take(512) {
            check_connection(session, section, &mut problems);
            check_clocks(section, &mut problems);
            lint_formats::check(section, &mut problems);
        }
        check_duplication(session, &mut problems);
    }
    problems.0.sort_by_key(|problem| problem.line);
    problems.0
}

fn connection<'a>(session: &'a Session, section: &'a Section) -> Option<(usize, Vec<&'a str>)> {
    session.connection(section).map(|line| (line.number, line.value.split([' ', '/']).collect()))
}

fn check_connection(session: &Session, section: &Section, problems: &mut Problems) {
    let start = section.0[0].number;
    let Some((line, words)) = connection(session, section) else {
        return problems.error(
            start,
            "RFC 8866 section 5.7",
            "the section has no c= line",
            "add c=IN IP4 <address>/<TTL>",
        );
    };
    if matches!(words[..], ["IN", "IP4" | "IP6", name] if lines::is_host_name(name)) {
        return problems.warn(line, "RFC 8866 section 5.7", "few receivers look up a name in c=", "write the address");
    }
    let address = words.get(2).and_then(|address| address.parse::<IpAddr>().ok());
    let Some(address) = address.filter(|address| words[..2] == ["IN", if address.is_ipv4() { "IP4" } else { "IP6" }])
    else {
        return problems.error(
            line,
            "RFC 8866 section 5.7",
            "c= has no valid address of its type",
            "write c=IN IP4 <address>/<TTL>",
        );
    };
    if let IpAddr::V4(v4) = address {
        match (v4.is_multicast(), words.get(3).map(|ttl| ttl.parse::<u8>())) {
            (true, None | Some(Err(_))) => problems.error(
                line,
                "RFC 8866 section 5.7",
                "a multicast address needs a TTL up to 255",
                format!("write {address}/64"),
            ),
            (false, Some(_)) => problems.error(
                line,
                "RFC 8866 section 5.7",
                "a unicast address takes no TTL",
                format!("write {address} alone"),
            ),
            _ => {}
        }
        if matches!(v4.octets(), [224, 0, 0 | 1, _]) {
            problems.error(
                line,
                "ST 2110-10 section 6.5",
                "the group is in a block reserved for network control",
                "use one in 232.0.0.0/8 or 239.0.0.0/8",
            );
        }
    }
    let filters: Vec<_> = section.attributes("source-filter").chain(session.head.attributes("source-filter")).collect();
    let example = format!("a=source-filter: incl IN IP4 {address} <source>");
    if filters.is_empty() && address.is_multicast() {
        problems.warn(
            start,
            "ST 2110-10 section 8.4, RFC 4570",
            "a multicast stream has no source-filter",
            format!("add {example}"),
        );
    }
    for (line, filter) in section.attributes("source-filter") {
        match filter.split(' ').collect::<Vec<_>>()[..] {
            ["incl" | "excl", "IN", "IP4" | "IP6" | "*", group, _, ..]
                if group == "*" || group.parse() == Ok(address) => {}
            _ => problems.error(
                line,
                "RFC 4570 section 3",
                "the source-filter is malformed, or for another address than c=",
                format!("write {example}"),
            ),
        }
    }
}

fn is_hex_groups(text: &str, count: usize) -> bool {
    text.split('-').count() == count
        && text.split('-').all(|pair| pair.len() == 2 && pair.bytes().all(|digit| digit.is_ascii_hexdigit()))
}

fn check_clocks(section: &Section, problems: &mut Problems) {
    const REFERENCE: &str = "ST 2110-10 section 8.2";
    const EXAMPLE: &str = "a=ts-refclk:ptp=IEEE1588-2008:39-A7-94-FF-FE-07-CB-D0:127";
    let start = section.0[0].number;
    if section.attribute("ts-refclk").is_none() {
        problems.error(start, REFERENCE, "the section has no ts-refclk of its own", format!("add one like {EXAMPLE}"));
    }
    for (line, clock) in section.attributes("ts-refclk") {
        match clock.split([':', '=']).collect::<Vec<_>>()[..] {
            ["ptp", "IEEE1588-2008", "traceable"] => {}
            ["ptp", "IEEE1588-2008", gmid, domain]
                if is_hex_groups(gmid, 8) && domain.parse::<u8>().is_ok_and(|domain| domain < 128) => {}
            ["localmac", mac] if is_hex_groups(mac, 6) => {}
            ["ptp", "IEEE1588-2008", gmid] if is_hex_groups(gmid, 8) => {
                problems.error(line, REFERENCE, "the PTP domain is missing", "add it after a colon, such as :127")
            }
            _ => problems.error(
                line,
                REFERENCE,
                "ts-refclk is not PTP with a grandmaster and a domain to 127, traceable, or localmac",
                format!("write it like {EXAMPLE}"),
            ),
        }
    }
    match section.attributes("mediaclk").next().map(|(line, clock)| (line, clock.split(' ').next().unwrap_or_default()))
    {
        None => problems.error(
            start,
            "ST 2110-10 section 8.3",
            "the section has no mediaclk of its own",
            "add a=mediaclk:direct=0",
        ),
        Some((_, "direct=0" | "sender")) => {}
        Some((line, _)) => problems.error(
            line,
            "ST 2110-10 section 8.3",
            "the media clock must have no offset",
            "make the sender's offset zero, and write a=mediaclk:direct=0",
        ),
    }
}

fn check_duplication(session: &Session, problems: &mut Problems) {
    const RULE: &str = "ST 2022-7, RFC 7104";
    let mut mids: Vec<(&str, &Section)> = Vec::new();
    for section in session.media.iter().take(512) {
        for (line, mid) in section.attributes("mid").take(8) {
            if mids.iter().any(|(known, _)| *known == mid) {
                problems.error(
                    line,
                    "RFC 5888 section 4",
                    format!("mid {mid} is used twice"),
                    "give each section its own",
                );
            }
            mids.push((mid, section));
        }
        for (line, group) in section.attributes("ssrc-group").take(8) {
            for ssrc in group
                .split(' ')
                .skip(1)
                .take(8)
                .filter(|ssrc| !section.attributes("ssrc").any(|(_, own)| own.split(' ').next() == Some(ssrc)))
            {
                problems.error(
                    line,
                    RULE,
                    format!("SSRC {ssrc} has no a=ssrc line"),
                    format!("add a=ssrc:{ssrc} cname:<name>"),
                );
            }
        }
    }
    let unnamed = session.media.iter().take(512).filter(|section| section.attribute("mid").is_none());
    for section in unnamed.filter(|_| session.head.attribute("group").is_some() && mids.len() > 1) {
        problems.warn(
            section.0[0].number,
            "RFC 5888 section 6",
            "with no mid here, a receiver must ignore every group",
            "add a=mid",
        );
    }
    for (line, group) in session.head.attributes("group").filter(|(_, group)| group.starts_with("DUP")).take(512) {
        let names: Vec<&str> = group.split(' ').skip(1).take(8).collect();
        let legs: Vec<&Section> = names
            .iter()
            .filter_map(|name| mids.iter().find(|(mid, _)| mid == name).map(|(_, section)| *section))
            .collect();
        let [first, second, ..] = legs[..legs.len() * (legs.len() == names.len()) as usize] else {
            problems.error(
                line,
                RULE,
                "the DUP group must name two or more sections by their a=mid",
                "add the missing a=mid, or correct the names",
            );
            continue;
        };
        let format = |section: &Section| {
            let mut words: Vec<String> = ["rtpmap", "fmtp"]
                .iter()
                .flat_map(|name| section.attribute(name).unwrap_or_default().split([' ', ';']).skip(1))
                .map(String::from)
                .collect();
            words.retain(|word| !word.is_empty());
            words.sort();
            words
        };
        let path = |section: &Section| {
            let (address, port) = (
                connection(session, section).and_then(|(_, words)| words.get(2).map(|word| word.to_string())),
                section.0[0].value.split(' ').nth(1).map(String::from),
            );
            (address, port, section.attribute("source-filter").map(String::from))
        };
        if format(first) != format(second) {
            problems.error(
                second.0[0].number,
                RULE,
                "the legs of a DUP group differ in format",
                "give both the same rtpmap and fmtp",
            );
        }
        if path(first) == path(second) {
            problems.error(
                second.0[0].number,
                "ST 2110-10 section 8.5",
                "the legs of a DUP group have the same source and destination",
                "send the second to another group",
            );
        }
    }
}
