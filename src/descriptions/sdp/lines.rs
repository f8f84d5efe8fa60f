//! SDP text as numbered lines in sessions and media sections, however it was saved or pasted (RFC 8866 section 5).
//!
//! ```text
//! v=0                          ┐
//! s=Camera 1                   │ the head of a session
//! a=group:DUP red blue         ┘
//! m=video 5004 RTP/AVP 96      ┐
//! c=IN IP4 239.1.1.1/32        │ a media section
//! a=rtpmap:96 raw/90000        ┘
//! ```

use crate::rtp::media::DIRECTIONS;

pub const LINE_TYPES: &[u8] = b"vosiuepcbtrzkam";

#[derive(Clone, Debug)]
pub struct Line {
    /// In the file, from 1.
    pub number: usize,
    /// The letter before the `=`, in lower case.
    pub kind: char,
    /// With one space between its words.
    pub value: String,
}

impl Line {
    /// The lower-case name and the value of an `a=` line.
    pub fn attribute(&self) -> Option<(String, &str)> {
        if self.kind != 'a' {
            return None;
        }
        let (name, value) = self.value.split_once(':').unwrap_or((&self.value, ""));
        Some((name.trim().to_ascii_lowercase(), value.trim()))
    }
}

/// The lines of a session before its first `m=`, or those of one media section.
#[derive(Clone, Debug, Default)]
pub struct Section {
    pub lines: Vec<Line>,
}

impl Section {
    /// The number of its first line.
    pub fn start(&self) -> usize {
        self.lines.first().map_or(1, |line| line.number)
    }

    /// The value of a media section's `m=`.
    pub fn media_line(&self) -> &str {
        self.first('m').map_or("", |line| &line.value)
    }

    /// `b=AS`, in kilobits a second.
    pub fn bandwidth(&self) -> Option<u64> {
        self.all('b').find_map(|line| line.value.to_ascii_uppercase().strip_prefix("AS:")?.trim().parse().ok())
    }

    pub fn all(&self, kind: char) -> impl Iterator<Item = &Line> {
        self.lines.iter().filter(move |line| line.kind == kind)
    }

    pub fn first(&self, kind: char) -> Option<&Line> {
        self.all(kind).next()
    }

    pub fn direction(&self) -> Option<&'static str> {
        DIRECTIONS.into_iter().find(|name| self.attribute(name).is_some())
    }

    /// The line numbers and values of one attribute.
    pub fn attributes<'a>(&'a self, name: &'a str) -> impl Iterator<Item = (usize, &'a str)> {
        self.lines.iter().filter_map(move |line| match line.attribute() {
            Some((found, value)) if found == name => Some((line.number, value)),
            _ => None,
        })
    }

    /// The first value of an attribute.
    pub fn attribute<'a>(&'a self, name: &'a str) -> Option<&'a str> {
        self.attributes(name).next().map(|(_, value)| value)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Session {
    pub head: Section,
    pub media: Vec<Section>,
    /// The number of the first line with a type letter that SDP doesn't have.
    pub unknown: Option<usize>,
}

impl Session {
    /// The `c=` line that holds for `section`.
    pub fn connection<'a>(&'a self, section: &'a Section) -> Option<&'a Line> {
        section.first('c').or(self.head.first('c'))
    }

    /// The lines of an attribute that hold for `section`: its own, or if it has none the session's.
    pub fn inherited<'a>(&'a self, section: &'a Section, name: &'a str) -> impl Iterator<Item = (usize, &'a str)> {
        let holder = if section.attribute(name).is_some() { section } else { &self.head };
        holder.attributes(name)
    }
}

/// RFC 8866 section 9.
pub fn is_token(text: &str) -> bool {
    const SEPARATORS: &[u8] = br#""(),/:;<=>?@[\]"#;
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic() && !SEPARATORS.contains(&byte))
}

pub fn is_host_name(text: &str) -> bool {
    text.contains(|c: char| c.is_ascii_alphabetic())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte))
}

/// The type letter and the value of a line such as `a=...`.
pub fn split(line: &str) -> Option<(char, &str)> {
    let (kind, value) = line.split_once('=')?;
    let [letter] = kind.trim().as_bytes() else { return None };
    let letter = letter.to_ascii_lowercase();
    if LINE_TYPES.contains(&letter) { Some((letter.into(), value.trim())) } else { None }
}

fn with_single_spaces(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[derive(Default)]
struct Splitter {
    sessions: Vec<Session>,
    /// The last line was an `a=fmtp`, which mail programs and manuals often fold.
    is_in_fmtp: bool,
}

impl Splitter {
    fn add_line(&mut self, line: Line) {
        if line.kind == 'v' || self.sessions.is_empty() {
            self.sessions.push(Session::default());
        }
        self.is_in_fmtp = line.attribute().is_some_and(|(name, _)| name == "fmtp");

        let last = self.sessions.len() - 1;
        let session = &mut self.sessions[last];
        if line.kind == 'm' {
            session.media.push(Section::default());
        }
        session.media.last_mut().unwrap_or(&mut session.head).lines.push(line);
    }

    /// Takes text that is no SDP line: a line of an unknown type, the rest of a folded line, or something to skip.
    fn add_other(&mut self, number: usize, text: &str) {
        let Some(session) = self.sessions.last_mut() else { return };
        if let [b'a'..=b'z', b'=', ..] = text.as_bytes() {
            session.unknown.get_or_insert(number);
            self.is_in_fmtp = false;
        }

        // Protocol headers and comments are not part of a folded line.
        let first_word = text.split([';', '=', ' ']).next().unwrap_or_default();
        if !first_word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)) {
            self.is_in_fmtp = false;
        }

        if self.is_in_fmtp
            && !text.is_empty()
            && let Some(fmtp) = session.media.last_mut().and_then(|section| section.lines.last_mut())
        {
            fmtp.value.extend([" ", &with_single_spaces(text)]);
        }
    }
}

/// Each `v=` starts a session, so that files can be joined with `cat`.
pub fn sessions(text: &str) -> Vec<Session> {
    let mut splitter = Splitter::default();
    for (text, number) in text.lines().zip(1..) {
        let text = text.trim().trim_end_matches('\\');
        match split(text) {
            Some((kind, value)) => splitter.add_line(Line { number, kind, value: with_single_spaces(value) }),
            None => splitter.add_other(number, text),
        }
    }
    splitter.sessions
}

/// The names and values of format parameters, parted by semicolons or only by spaces.
pub fn parameters(text: &str) -> Vec<(String, String)> {
    let mut found: Vec<(String, String)> = Vec::new();
    for part in text.replace(" =", "=").split(';') {
        // After `name=` or a comma, the next word is more of the same value.
        let mut is_value_open = false;
        for word in part.split_whitespace() {
            match found.last_mut() {
                Some((_, value)) if is_value_open => value.push_str(word),
                _ => {
                    let (name, value) = word.split_once('=').unwrap_or((word, ""));
                    found.push((name.into(), value.into()));
                }
            }
            is_value_open = word.ends_with(',') || word.find('=') == Some(word.len() - 1);
        }
    }

    found.retain(|(name, _)| !name.is_empty());
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folded_fmtp_is_joined_up_but_a_header_after_it_is_not() {
        let text = "v=0\nm=video 1 RTP/AVP 96\na=fmtp:96 width=8; \\\n  height=4\nContent-Length: 9\ndepth=8\n";
        assert_eq!(sessions(text)[0].media[0].attribute("fmtp"), Some("96 width=8; height=4"));
    }

    #[test]
    fn spaces_part_parameters_except_inside_a_value() {
        let found = parameters("width = 8 interlace; DID_SDID={0x61, 0x01}; sets=AA== depth=8");
        let found: Vec<String> = found.iter().map(|(name, value)| format!("{name}:{value}")).collect();
        assert_eq!(found, ["width:8", "interlace:", "DID_SDID:{0x61,0x01}", "sets:AA==", "depth:8"]);
    }
}
