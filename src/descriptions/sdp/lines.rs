//! SDP text as numbered lines in sessions and media sections, however it was saved or pasted.

#[derive(Clone, Debug)]
pub struct Line {
    pub number: usize,
    pub kind: char,
    pub value: String,
}

impl Line {
    /// The lower-case name and the value of an `a=` line.
    pub fn attribute(&self) -> Option<(String, &str)> {
        let (name, value) = self.value.split_once(':').unwrap_or((&self.value, ""));
        (self.kind == 'a').then(|| (name.trim().to_ascii_lowercase(), value.trim()))
    }
}

/// The lines of a session before its first `m=`, or those of one media section.
#[derive(Clone, Debug, Default)]
pub struct Section(pub Vec<Line>);

impl Section {
    /// `b=AS`, in kilobits a second.
    pub fn bandwidth(&self) -> Option<u64> {
        self.all('b').find_map(|line| line.value.to_ascii_uppercase().strip_prefix("AS:")?.trim().parse().ok())
    }

    pub fn all(&self, kind: char) -> impl Iterator<Item = &Line> {
        self.0.iter().filter(move |line| line.kind == kind)
    }

    pub fn first(&self, kind: char) -> Option<&Line> {
        self.all(kind).next()
    }

    pub fn direction(&self) -> Option<&'static str> {
        DIRECTIONS.into_iter().find(|name| self.attribute(name).is_some())
    }

    /// The line numbers and values of one attribute.
    pub fn attributes<'a>(&'a self, name: &'a str) -> impl Iterator<Item = (usize, &'a str)> {
        self.0
            .iter()
            .filter_map(move |line| line.attribute().filter(|(found, _)| found == name).map(|(_, v)| (line.number, v)))
    }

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
}

pub const LINE_TYPES: &[u8] = b"vosiuepcbtrzkam";
pub const DIRECTIONS: [&str; 4] = ["sendrecv", "sendonly", "recvonly", "inactive"];

/// RFC 8866 section 9.
pub fn is_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic() && !br#""(),/:;<=>?@[\]"#.contains(&byte))
}

pub fn is_host_name(text: &str) -> bool {
    text.contains(|c: char| c.is_ascii_alphabetic())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte))
}

/// The type letter and the value of a line such as `a=...`.
pub fn split(line: &str) -> Option<(char, &str)> {
    let (kind, value) = line.split_once('=')?;
    let [letter] = kind.trim().as_bytes() else { return None };
    LINE_TYPES.contains(&letter.to_ascii_lowercase()).then(|| (letter.to_ascii_lowercase() as char, value.trim()))
}

pub fn sessions(text: &str) -> Vec<Session> {
    let mut sessions: Vec<Session> = Vec::new();
    let mut in_fmtp = false;
    for (index, text) in text.lines().enumerate() {
        let text = text.trim().trim_end_matches('\\');
        let tidy = |value: &str| value.split_whitespace().collect::<Vec<_>>().join(" ");
        let Some((kind, value)) = split(text) else {
            if let (Some(session), [b'a'..=b'z', b'=', ..]) = (sessions.last_mut(), text.as_bytes()) {
                (session.unknown, in_fmtp) = (session.unknown.or(Some(index + 1)), false);
            }
            // Protocol headers and comments are not part of a folded line.
            let word = text.split([';', '=', ' ']).next().unwrap_or_default();
            in_fmtp &= word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
            let last = sessions.last_mut().and_then(|session| session.media.last_mut()?.0.last_mut());
            if let Some(fmtp) = last.filter(|_| in_fmtp && !text.is_empty()) {
                fmtp.value.extend([" ", &tidy(text)]);
            }
            continue;
        };
        if kind == 'v' || sessions.is_empty() {
            sessions.push(Session::default());
        }
        let line = Line { number: index + 1, kind, value: tidy(value) };
        in_fmtp = line.attribute().is_some_and(|(name, _)| name == "fmtp");
        let last = sessions.len() - 1;
        let session = &mut sessions[last];
        if kind == 'm' {
            session.media.push(Section::default());
        }
        session.media.last_mut().unwrap_or(&mut session.head).0.push(line);
    }
    sessions
}

/// The names and values of format parameters, parted by semicolons or only by spaces.
pub fn parameters(text: &str) -> Vec<(String, String)> {
    let mut found: Vec<(String, String)> = Vec::new();
    for part in text.replace(" =", "=").split(';') {
        let mut value_is_open = false;
        for word in part.split_whitespace() {
            match found.last_mut().filter(|_| value_is_open) {
                Some((_, value)) => value.push_str(word),
                None => {
                    found.push(word.split_once('=').map_or((word.into(), String::new()), |(n, v)| (n.into(), v.into())))
                }
            }
            value_is_open = word.ends_with(',') || word.find('=') == Some(word.len() - 1);
        }
    }
    found.retain(|(name, _)| !name.is_empty());
    found
}
