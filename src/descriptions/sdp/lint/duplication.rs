//! The checks of ST 2022-7 legs: the sections of a `DUP` group exist, agree in format and differ in path.

use super::MOST_CHECKED;
use super::addresses::connection_of;
use super::problem::Problems;
use crate::descriptions::sdp::MOST_LEGS;
use crate::descriptions::sdp::lines::{Section, Session};

const RULE: &str = "ST 2022-7, RFC 7104";

/// A section, under the name that its `a=mid` gives it.
struct Named<'a> {
    mid: &'a str,
    section: &'a Section,
}

pub fn check(session: &Session, problems: &mut Problems) {
    let mut named: Vec<Named> = Vec::new();
    for section in session.media.iter().take(MOST_CHECKED) {
        for (line, mid) in section.attributes("mid").take(MOST_LEGS) {
            if named.iter().any(|known| known.mid == mid) {
                problems
                    .at(line, "RFC 5888 section 4")
                    .error(format!("mid {mid} is used twice"), "give each section its own");
            }
            named.push(Named { mid, section });
        }
        check_ssrc_groups(section, problems);
    }

    if session.head.attribute("group").is_some() && named.len() > 1 {
        warn_of_unnamed_sections(session, problems);
    }
    let groups = session.head.attributes("group").filter(|(_, group)| group.starts_with("DUP"));
    for (line, group) in groups.take(MOST_CHECKED) {
        match members(group, &named).as_deref() {
            Some([first, second, ..]) => check_pair(session, first, second, problems),
            _ => problems.at(line, RULE).error(
                "the DUP group must name two or more sections by their a=mid",
                "add the missing a=mid, or correct the names",
            ),
        }
    }
}

/// The words of a group after its semantics.
fn listed(group: &str) -> impl Iterator<Item = &str> {
    group.split(' ').skip(1).take(MOST_LEGS)
}

/// `None` if the group names a section that isn't there.
fn members<'a>(group: &str, named: &[Named<'a>]) -> Option<Vec<&'a Section>> {
    listed(group).map(|mid| Some(named.iter().find(|one| one.mid == mid)?.section)).collect()
}

fn check_ssrc_groups(section: &Section, problems: &mut Problems) {
    let is_declared = |ssrc: &str| section.attributes("ssrc").any(|(_, own)| own.split(' ').next() == Some(ssrc));
    for (line, group) in section.attributes("ssrc-group").take(MOST_LEGS) {
        for ssrc in listed(group).filter(|ssrc| !is_declared(ssrc)) {
            problems
                .at(line, RULE)
                .error(format!("SSRC {ssrc} has no a=ssrc line"), format!("add a=ssrc:{ssrc} cname:<name>"));
        }
    }
}

fn warn_of_unnamed_sections(session: &Session, problems: &mut Problems) {
    for section in session.media.iter().take(MOST_CHECKED) {
        if section.attribute("mid").is_none() {
            problems
                .at(section.start(), "RFC 5888 section 6")
                .warn("with no mid here, a receiver must ignore every group", "add a=mid");
        }
    }
}

/// The words of its `rtpmap` and `fmtp`, sorted, and without the payload type.
fn format_of(section: &Section) -> Vec<&str> {
    let words_of = |name| section.attribute(name).unwrap_or_default().split([' ', ';']).skip(1);
    let mut words: Vec<&str> = words_of("rtpmap").chain(words_of("fmtp")).filter(|word| !word.is_empty()).collect();
    words.sort();
    words
}

#[derive(PartialEq)]
struct Path<'a> {
    address: Option<&'a str>,
    port: Option<&'a str>,
    source_filter: Option<&'a str>,
}

fn path_of<'a>(session: &'a Session, section: &'a Section) -> Path<'a> {
    Path {
        address: connection_of(session, section).and_then(|connection| connection.words.get(2).copied()),
        port: section.media_line().split(' ').nth(1),
        source_filter: section.attribute("source-filter"),
    }
}

fn check_pair(session: &Session, first: &Section, second: &Section, problems: &mut Problems) {
    if format_of(first) != format_of(second) {
        problems
            .at(second.start(), RULE)
            .error("the legs of a DUP group differ in format", "give both the same rtpmap and fmtp");
    }
    if path_of(session, first) == path_of(session, second) {
        problems
            .at(second.start(), "ST 2110-10 section 8.5")
            .error("the legs of a DUP group have the same source and destination", "send the second to another group");
    }
}
