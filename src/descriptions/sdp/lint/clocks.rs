//! The checks of `a=ts-refclk` and `a=mediaclk`, which ST 2110-10 wants in every media section.

use super::problem::Problems;
use crate::descriptions::sdp::lines::Section;

const REFERENCE_CLOCK: &str = "ST 2110-10 section 8.2";
const MEDIA_CLOCK: &str = "ST 2110-10 section 8.3";
const EXAMPLE: &str = "a=ts-refclk:ptp=IEEE1588-2008:39-A7-94-FF-FE-07-CB-D0:127";
const MOST_DOMAIN: u8 = 127;

pub fn check(section: &Section, problems: &mut Problems) {
    if section.attribute("ts-refclk").is_none() {
        problems
            .at(section.start(), REFERENCE_CLOCK)
            .error("the section has no ts-refclk of its own", format!("add one like {EXAMPLE}"));
    }
    for (line, clock) in section.attributes("ts-refclk") {
        check_reference_clock(line, clock, problems);
    }
    check_media_clock(section, problems);
}

/// Such as `39-A7-94`, for three.
fn is_hex_bytes(text: &str, count: usize) -> bool {
    let is_byte = |pair: &str| pair.len() == 2 && pair.bytes().all(|digit| digit.is_ascii_hexdigit());
    text.split('-').count() == count && text.split('-').all(is_byte)
}

fn check_reference_clock(line: usize, clock: &str, problems: &mut Problems) {
    let is_gmid = |text| is_hex_bytes(text, 8);
    let is_domain = |text: &str| text.parse::<u8>().is_ok_and(|domain| domain <= MOST_DOMAIN);

    let mut report = problems.at(line, REFERENCE_CLOCK);
    match clock.split([':', '=']).collect::<Vec<_>>()[..] {
        ["ptp", "IEEE1588-2008", "traceable"] => {}
        ["ptp", "IEEE1588-2008", gmid, domain] if is_gmid(gmid) && is_domain(domain) => {}
        ["localmac", mac] if is_hex_bytes(mac, 6) => {}
        ["ptp", "IEEE1588-2008", gmid] if is_gmid(gmid) => {
            report.error("the PTP domain is missing", "add it after a colon, such as :127");
        }
        _ => report.error(
            "ts-refclk is not PTP with a grandmaster and a domain to 127, traceable, or localmac",
            format!("write it like {EXAMPLE}"),
        ),
    }
}

fn check_media_clock(section: &Section, problems: &mut Problems) {
    let Some((line, clock)) = section.attributes("mediaclk").next() else {
        problems
            .at(section.start(), MEDIA_CLOCK)
            .error("the section has no mediaclk of its own", "add a=mediaclk:direct=0");
        return;
    };

    if !matches!(clock.split(' ').next(), Some("direct=0" | "sender")) {
        problems.at(line, MEDIA_CLOCK).error(
            "the media clock must have no offset",
            "make the sender's offset zero, and write a=mediaclk:direct=0",
        );
    }
}
