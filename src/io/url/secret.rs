//! Passphrases, and keeping them out of everything that is shown.

use crate::error::{Error, Result, invalid};
use std::borrow::Cow;
use std::fmt;
use std::io::Read;
use std::path::Path;

/// The options whose values are secret, in SRT's and in RIST's spelling.
const SECRET_OPTIONS: [&str; 2] = ["passphrase=", "secret="];
const LONGEST_FILE: u64 = 1024;

/// It has no `Display`, and its `Debug` shows nothing.
#[derive(Clone, PartialEq)]
pub struct Passphrase(String);

impl fmt::Debug for Passphrase {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Passphrase(hidden)")
    }
}

impl Passphrase {
    /// An empty one is refused: it is usually an unset variable, and would leave the link in the clear.
    pub fn new(text: &str) -> Result<Passphrase> {
        if text.is_empty() {
            return Err(invalid!("the passphrase is empty"));
        }
        Ok(Passphrase(text.into()))
    }

    /// The one line of a file, less its line ending and any byte order mark.
    pub fn read(path: &Path) -> Result<Passphrase> {
        let name = path.display().to_string();
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(LONGEST_FILE + 1).read_to_end(&mut bytes))
            .map_err(|cause| Error::io(&name, cause))?;

        let text = crate::text::decode(&bytes);
        let line = text.trim_start_matches('\u{FEFF}').trim_end_matches(['\r', '\n']);
        if bytes.len() as u64 > LONGEST_FILE || line.contains('\n') {
            return Err(invalid!("{name}: a passphrase file holds one short line"));
        }
        Passphrase::new(line).map_err(|error| error.at(&name))
    }

    /// Only for making keys.
    pub fn reveal(&self) -> &str {
        &self.0
    }
}

/// The name of an input or an output for a message: a URL loses its options.
pub fn printable(path: &Path) -> String {
    let text = path.to_string_lossy();
    match super::split_scheme(&text) {
        Some(_) => text.split(['?', '&', '=']).next().unwrap_or_default().into(),
        None => text.into(),
    }
}

/// Blanks passphrases in text that may quote a whole argument.
pub fn without_secrets(text: &str) -> Cow<'_, str> {
    let value_start = |text: &str| {
        let lower = text.to_ascii_lowercase();
        SECRET_OPTIONS.iter().filter_map(|option| Some(lower.find(option)? + option.len())).min()
    };

    let mut rest = text;
    let mut shown = String::new();
    while let Some(start) = value_start(rest) {
        let (before, value) = rest.split_at(start);
        shown.push_str(before);
        rest = value;

        // Advice such as "give passphrase= or ..." has no value.
        if value.starts_with([' ', ',']) || value.is_empty() {
            continue;
        }

        // A passphrase may hold spaces, so it ends only with the quotation or the line.
        let line = value.lines().next().unwrap_or_default();
        let end = line.rfind('\'').or(line.rfind(": ")).unwrap_or(line.len());
        shown.push_str("***");
        rest = &value[end..];
    }
    if shown.is_empty() { text.into() } else { (shown + rest).into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quoted_url_loses_its_passphrase_and_advice_stays() {
        for (text, shown) in [
            ("argument 'srt://a:1?passphrase=two words' found", "argument 'srt://a:1?passphrase=***' found"),
            ("rist://a:2?secret=x&aes-type=128: no such file", "rist://a:2?secret=***: no such file"),
            ("give secret= or --passphrase-file", "give secret= or --passphrase-file"),
        ] {
            assert_eq!(without_secrets(text), shown);
        }
    }
}
