//! The checks of RFC 8866's grammar. A fault that can't change what a file means is a warning.

use super::problem::{Problems, Severity};
use crate::descriptions::sdp::lines::{self, Line, Section, Session, is_token};
use crate::rtp::media::DIRECTIONS;
use std::net::IpAddr;

const STRUCTURE: &str = "RFC 8866 section 5";
const GRAMMAR: &str = "RFC 8866 section 9";
/// An NTP time has at least this many.
const TIME_DIGITS: usize = 10;

/// The types of line that a part of an SDP may have.
struct Layout {
    order: &'static str,
    at_most_once: &'static str,
}

const OF_SESSION: Layout = Layout { order: "vosiuepcbtrzka", at_most_once: "osiuc" };
const OF_MEDIA: Layout = Layout { order: "micbka", at_most_once: "i" };

/// The lines that every session has, each with an example.
const REQUIRED: [(char, &str); 4] =
    [('v', "v=0"), ('o', "o=- 1 1 IN IP4 192.0.2.1"), ('s', "s=<name>"), ('t', "t=0 0")];

/// Checks the file as it was saved. `text` is `bytes`, decoded.
pub fn check_text(bytes: &[u8], text: &str, problems: &mut Problems) {
    let has_mark = bytes.starts_with("\u{FEFF}".as_bytes());
    let is_utf16 = bytes.iter().take(4).any(|&byte| byte == 0);
    let names_its_charset = text.lines().any(|line| line.starts_with("a=charset:"));

    if has_mark || is_utf16 || (!names_its_charset && str::from_utf8(bytes).is_err()) {
        problems.at(1, STRUCTURE).warn("the file is not plain UTF-8", "save it as UTF-8 with no byte-order mark");
    } else if !bytes.ends_with(b"\n") {
        problems.at(text.lines().count(), STRUCTURE).warn("the line doesn't end with CRLF", "end every line with it");
    }

    for (line, number) in text.trim_end().lines().zip(1..) {
        check_line_as_written(number, line, problems);
    }
}

fn check_line_as_written(number: usize, line: &str, problems: &mut Problems) {
    match line.as_bytes() {
        [] => problems.at(number, STRUCTURE).error("the line is blank", "remove it"),
        _ if line.contains('\0') => problems.at(number, GRAMMAR).error("the line has a zero byte", "remove it"),

        // The RFC's own way to say that a session has no name.
        b"s= " => {}
        [b's' | b'i', b'=', b' ' | b'\t', ..] => {
            problems
                .at(number, "RFC 4566 section 5")
                .warn("older receivers refuse white space after the =", "remove it");
        }
        [_, b'=', b' ' | b'\t', ..] => {
            problems.at(number, STRUCTURE).error("there is white space after the =", "remove it");
        }

        [kind @ b'a'..=b'z', b'=', _, ..] if !lines::LINE_TYPES.contains(kind) => {
            let message = format!("SDP has no line of the type {}=", char::from(*kind));
            problems.at(number, STRUCTURE).error(message, "remove it, or make it an attribute");
        }
        [kind @ b'a'..=b'z', b'=', _, ..] => {
            // The other lines are free text.
            let has_fields = b"votrzmcb".contains(kind) || line.starts_with("a=rtpmap:");
            let has_spare_space = line.ends_with(' ') || ["  ", "\t", ": "].iter().any(|space| line.contains(space));
            if has_fields && has_spare_space {
                problems.at(number, GRAMMAR).warn("the line has spare white space", "part its fields by one space");
            }
        }
        _ => problems.at(number, STRUCTURE).error(
            "the line is not <letter>=<value>",
            "join a folded line to the one before, and remove indentation and other text",
        ),
    }
}

pub fn check_session(session: &Session, problems: &mut Problems) {
    check_required(&session.head, problems);
    check_section(&session.head, &OF_SESSION, problems);
    for section in &session.media {
        check_section(section, &OF_MEDIA, problems);
    }
}

fn check_required(head: &Section, problems: &mut Problems) {
    for (kind, example) in REQUIRED {
        let Some(line) = head.first(kind) else {
            problems
                .at(head.start(), STRUCTURE)
                .error(format!("the session has no {kind}= line"), format!("add {example}"));
            continue;
        };

        let is_sound = match kind {
            'v' => line.value == "0",
            's' => true,
            _ => line.value.split(' ').count() == example.split(' ').count(),
        };
        if !is_sound {
            problems
                .at(line.number, STRUCTURE)
                .error(format!("the {kind}= line is malformed"), format!("write it like {example}"));
        }
    }
}

/// The place of a line in the order; `None` if it may not stand here, or not after the line before.
fn rank(kind: char, kind_before: char, layout: &Layout) -> Option<usize> {
    // A session may have several of t=, each with its own r= and z=.
    match (kind, kind_before) {
        ('r', 't' | 'r') | ('z', 'r') => layout.order.find('t'),
        ('r' | 'z', _) => None,
        _ => layout.order.find(kind),
    }
}

fn check_section(section: &Section, layout: &Layout, problems: &mut Problems) {
    let is_media = section.first('m').is_some();
    let mut rank_reached = 0;
    let mut kind_before = ' ';
    let mut has_direction = false;

    for line in &section.lines {
        let kind = line.kind;
        let mut report = problems.at(line.number, STRUCTURE);
        match rank(kind, kind_before, layout).filter(|&rank| rank >= rank_reached) {
            None => report.error(format!("{kind}= is out of place"), format!("keep to the order {}", layout.order)),
            Some(_) if kind == kind_before && layout.at_most_once.contains(kind) => {
                report.error(format!("a second {kind}="), "keep one");
            }
            Some(rank) => rank_reached = rank,
        }
        kind_before = kind;

        if kind == 'a' && DIRECTIONS.contains(&line.value.as_str()) {
            if has_direction {
                problems.at(line.number, "RFC 8866 section 6.7").error("a second direction", "keep one");
            }
            has_direction = true;
        }
        check_value(line, is_media, problems);
    }
}

fn check_value(line: &Line, is_media: bool, problems: &mut Problems) {
    if line.kind == 'k' {
        problems.at(line.number, "RFC 8866 section 5.12").error("k= is obsolete", "remove it");
    } else if let Some(Malformation { severity, example }) = malformation(line, is_media) {
        let message = format!("the {}= line is malformed", line.kind);
        problems.at(line.number, GRAMMAR).add(severity, message, format!("write it like {example}"));
    }
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_time(text: &str) -> bool {
    is_number(text) && (text == "0" || text.len() >= TIME_DIGITS)
}

/// `PORT` or `PORT/COUNT`.
fn is_port(text: &str) -> bool {
    text.split('/').count() <= 2 && text.split('/').all(is_number)
}

/// `TYPE:NUMBER`.
fn is_bandwidth(text: &str) -> bool {
    text.split_once(':').is_some_and(|(name, value)| is_token(name) && is_number(value.trim()))
}

/// Only a media section may have a number of groups. What else the address needs is checked for the stream that uses it.
fn is_connection(words: &[&str], is_media: bool) -> bool {
    let [_, _, address] = words else { return false };
    let fields: Vec<&str> = address.split('/').collect();
    let numbers = &fields[1..];

    let most_numbers = match fields[0].parse() {
        Ok(IpAddr::V6(address)) if is_media && address.is_multicast() => 1,
        Ok(IpAddr::V6(_)) => 0,
        // A TTL, and a number of groups.
        _ if is_media => 2,
        _ => 1,
    };
    numbers.len() <= most_numbers && numbers.iter().all(|number| is_number(number))
}

/// What is said of a value that is malformed.
struct Malformation {
    severity: Severity,
    /// Of a sound one.
    example: &'static str,
}

impl Malformation {
    fn error(example: &'static str) -> Malformation {
        Malformation { severity: Severity::Error, example }
    }

    fn warning(example: &'static str) -> Malformation {
        Malformation { severity: Severity::Warning, example }
    }
}

fn malformation(line: &Line, is_media: bool) -> Option<Malformation> {
    let words: Vec<&str> = line.value.split(' ').collect();
    match line.kind {
        'o' if !words.iter().skip(1).take(2).all(|word| is_number(word)) => {
            Some(Malformation::warning("o=- 1 1 IN IP4 192.0.2.1, in decimal"))
        }
        't' if !words.iter().all(|word| is_time(word)) => Some(Malformation::warning("t=0 0")),
        'c' if !is_connection(&words, is_media) => {
            Some(Malformation::error("c=IN IP4 239.1.1.1/64 or c=IN IP6 ff3e::1"))
        }
        'b' if !is_bandwidth(&line.value) => Some(Malformation::error("b=AS:116000")),
        'm' if words.get(1).is_some_and(|port| !is_port(port)) => Some(Malformation::error("m=video 5004 RTP/AVP 96")),
        'a' => malformation_of_attribute(&line.value),
        _ => None,
    }
}

fn malformation_of_attribute(attribute: &str) -> Option<Malformation> {
    const FORMS: &str = "a=<name> or a=<name>:<value>";
    let (name, value) = match attribute.split_once(':') {
        Some((name, value)) => (name, Some(value.trim())),
        None => (attribute, None),
    };

    match name {
        "rtpmap" if attribute.split('/').count() > 3 => Some(Malformation::error("a=rtpmap:97 L24/48000/2")),
        "fmtp" if !value.is_some_and(|value| value.contains(' ')) => {
            Some(Malformation::warning("a=fmtp:<type> <parameters>, or remove it"))
        }
        "ptime" if value.is_some_and(|value| value.contains('.') && value.ends_with('0')) => {
            Some(Malformation::warning("a=ptime:1, with no zeros at the end"))
        }
        _ if !is_token(name) => Some(Malformation::error(FORMS)),
        _ if value == Some("") => Some(Malformation::warning(FORMS)),
        _ => None,
    }
}
