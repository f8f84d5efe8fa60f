//! The checks of RFC 8866's grammar. A fault that can't change what a file means is a warning.

use super::lines::{self, DIRECTIONS, Line, Section, Session, is_token};
use super::problem::Problems;
use std::net::IpAddr;

const RULE: &str = "RFC 8866 section 5";
const GRAMMAR: &str = "RFC 8866 section 9";

/// `text` is `bytes`, decoded.
pub fn check_text(bytes: &[u8], text: &str, problems: &mut Problems) {
    let has_charset = text.lines().any(|line| line.starts_with("a=charset:"));
    let is_plain = !bytes.starts_with("\u{FEFF}".as_bytes()) && !bytes.iter().take(4).any(|&byte| byte == 0);
    if !is_plain || !(has_charset || str::from_utf8(bytes).is_ok()) {
        problems.warn(1, RULE, "the file is not plain UTF-8", "save it as UTF-8 with no byte-order mark");
    } else if !bytes.ends_with(b"\n") {
        problems.warn(text.lines().count(), RULE, "the line doesn't end with CRLF", "end every line with it");
    }
    for (line, number) in text.trim_end().lines().zip(1..) {
        match line.as_bytes() {
            [] => problems.error(number, RULE, "the line is blank", "remove it"),
            _ if line.contains('\0') => problems.error(number, GRAMMAR, "the line has a zero byte", "remove it"),
            b"s= " => {}
            [b's' | b'i', b'=', b' ' | b'\t', ..] => problems.warn(
                number,
                "RFC 4566 section 5",
                "older receivers refuse white space after the =",
                "remove it",
            ),
            [_, b'=', b' ' | b'\t', ..] => {
                problems.error(number, RULE, "there is white space after the =", "remove it")
            }
            [kind @ b'a'..=b'z', b'=', _, ..] if lines::split(line).is_some() => {
                let has_fields = b"votrzmcb".contains(kind) || line.starts_with("a=rtpmap:");
                if has_fields && (line.ends_with(' ') || ["  ", "\t", ": "].iter().any(|space| line.contains(space))) {
                    problems.warn(number, GRAMMAR, "the line has spare white space", "part its fields by one space");
                }
            }
            [kind @ b'a'..=b'z', b'=', _, ..] => problems.error(
                number,
                RULE,
                format!("SDP has no line of the type {}=", *kind as char),
                "remove it, or make it an attribute",
            ),
            _ => problems.error(
                number,
                RULE,
                "the line is not <letter>=<value>",
                "join a folded line to the one before, and remove indentation and other text",
            ),
        }
    }
}

pub fn check_session(session: &Session, problems: &mut Problems) {
    check_required(session, problems);
    check_section(&session.head, "vosiuepcbtrzka", "osiuc", problems);
    session.media.iter().for_each(|section| check_section(section, "micbka", "i", problems));
}

fn check_required(session: &Session, problems: &mut Problems) {
    let start = session.head.0.first().map_or(1, |line| line.number);
    for (kind, example, words) in
        [('v', "v=0", 1), ('o', "o=- 1 1 IN IP4 192.0.2.1", 6), ('s', "s=<name>", 0), ('t', "t=0 0", 2)]
    {
        match session.head.first(kind) {
            None => problems.error(start, RULE, format!("the session has no {kind}= line"), format!("add {example}")),
            Some(line)
                if (words > 0 && line.value.split(' ').count() != words) || (kind == 'v' && line.value != "0") =>
            {
                problems.error(
                    line.number,
                    RULE,
                    format!("the {kind}= line is malformed"),
                    format!("write it like {example}"),
                )
            }
            Some(_) => {}
        }
    }
}

/// The types of line in `single` stand at most once.
fn check_section(section: &Section, order: &str, single: &str, problems: &mut Problems) {
    let (mut reached, mut before, mut has_direction) = (0, ' ', false);
    for line in &section.0 {
        // A session may have several of t=, each with its own r= and z=.
        let rank = order.find(if "rz".contains(line.kind) { 't' } else { line.kind });
        let follows =
            [('r', "tr"), ('z', "r")].iter().all(|(kind, after)| line.kind != *kind || after.contains(before));
        match rank.filter(|&rank| rank >= reached && follows) {
            Some(_) if line.kind == before && single.contains(before) => {
                problems.error(line.number, RULE, format!("a second {before}="), "keep one")
            }
            Some(rank) => reached = rank,
            None => problems.error(
                line.number,
                RULE,
                format!("{}= is out of place", line.kind),
                format!("keep to the order {order}"),
            ),
        }
        let is_direction = line.kind == 'a' && DIRECTIONS.contains(&line.value.as_str());
        if is_direction && std::mem::replace(&mut has_direction, true) {
            problems.error(line.number, "RFC 8866 section 6.7", "a second direction", "keep one");
        }
        check_value(line, section.0[0].kind == 'm', problems);
        before = line.kind;
    }
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Only a media section may have a number of groups. What else the address needs is checked for the stream that uses it.
fn is_connection(words: &[&str], is_media: bool) -> bool {
    let [_, _, address] = words else { return false };
    let mut fields = address.split('/');
    let most = match fields.next().and_then(|address| address.parse().ok()) {
        Some(IpAddr::V6(address)) => (is_media && address.is_multicast()) as usize,
        _ => 1 + is_media as usize,
    };
    fields.clone().count() <= most && fields.all(is_number)
}

fn check_value(line: &Line, is_media: bool, problems: &mut Problems) {
    let words: Vec<&str> = line.value.split(' ').collect();
    let (name, value) =
        line.value.split_once(':').map_or((&line.value[..], None), |(name, value)| (name, Some(value.trim())));
    let is_time = |word: &&str| is_number(word) && (*word == "0" || word.len() >= 10);
    let has_fields = |text: &str, most| text.split('/').count() <= most;
    let (is_error, example) = match (line.kind, name) {
        ('k', _) => return problems.error(line.number, "RFC 8866 section 5.12", "k= is obsolete", "remove it"),
        ('o', _) if !words.iter().skip(1).take(2).all(|word| is_number(word)) => {
            (false, "o=- 1 1 IN IP4 192.0.2.1, in decimal")
        }
        ('t', _) if !words.iter().all(is_time) => (false, "t=0 0"),
        ('c', _) if !is_connection(&words, is_media) => (true, "c=IN IP4 239.1.1.1/64 or c=IN IP6 ff3e::1"),
        ('b', _) if !is_token(name) || !value.is_some_and(is_number) => (true, "b=AS:116000"),
        ('m', _) if words.get(1).is_some_and(|port| !has_fields(port, 2) || !port.split('/').all(is_number)) => {
            (true, "m=video 5004 RTP/AVP 96")
        }
        ('a', "rtpmap") if !has_fields(&line.value, 3) => (true, "a=rtpmap:97 L24/48000/2"),
        ('a', "fmtp") if !value.is_some_and(|value| value.contains(' ')) => {
            (false, "a=fmtp:<type> <parameters>, or remove it")
        }
        ('a', "ptime") if value.is_some_and(|value| value.contains('.') && value.ends_with('0')) => {
            (false, "a=ptime:1, with no zeros at the end")
        }
        ('a', _) if !is_token(name) || value == Some("") => (!is_token(name), "a=<name> or a=<name>:<value>"),
        _ => return,
    };
    let report = if is_error { Problems::error } else { Problems::warn };
    report(
        problems,
        line.number,
        GRAMMAR,
        format!("the {}= line is malformed", line.kind),
        format!("write it like {example}"),
    );
}
