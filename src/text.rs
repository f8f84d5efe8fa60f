//! Text as people save it, and text that must stay text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// By the byte-order mark, else UTF-16 where every other byte is zero, else UTF-8 if it is that.
fn evident_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, _)), _) => Some(encoding),
        (_, [1..=0x7F, 0, 1..=0x7F, 0, ..]) => Some(UTF_16LE),
        (_, [0, 1..=0x7F, 0, 1..=0x7F, ..]) => Some(UTF_16BE),
        _ => str::from_utf8(bytes).is_ok().then_some(UTF_8),
    }
}

/// The first line that makes [`decode`] guess.
pub fn guessed_line(bytes: &[u8]) -> Option<usize> {
    if evident_encoding(bytes).is_some() {
        return None;
    }
    let sound = str::from_utf8(bytes).err()?.valid_up_to();
    Some(memchr::memchr_iter(b'\n', &bytes[..sound]).count() + 1)
}

/// Takes Windows-1252 where no encoding is evident. Every kind of line end becomes `\n`, and no-break spaces become spaces.
pub fn decode(bytes: &[u8]) -> String {
    let encoding = evident_encoding(bytes).unwrap_or(WINDOWS_1252);
    let text = encoding.decode(bytes).0.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");

    // A byte-order mark in mid-text, a space of no width, and DOS's end of file.
    const INVISIBLE: [char; 3] = ['\u{FEFF}', '\u{200B}', '\u{1A}'];
    text.replace('\u{A0}', " ").replace(INVISIBLE, "").trim_end_matches('\0').into()
}

/// Replaces whatever could start a line or steer a terminal.
pub fn one_line(text: &str) -> String {
    // Beside the controls: the line and paragraph separators, and what changes the direction of writing.
    let steers = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    text.chars().map(|c| if steers(c) { ' ' } else { c }).collect()
}

/// The start of a user's text, for a message.
pub fn excerpt(text: &str) -> String {
    const MOST_CHARACTERS: usize = 60;
    match text.char_indices().nth(MOST_CHARACTERS) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.into(),
    }
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn parse_hex(text: &str) -> Option<Vec<u8>> {
    let digits: Vec<u32> = text.chars().filter(|c| *c != ' ').map(|c| c.to_digit(16)).collect::<Option<_>>()?;
    let (pairs, []) = digits.as_chunks() else { return None };
    Some(pairs.iter().map(|[high, low]| (high << 4 | low) as u8).collect())
}

/// Lays rows out in columns. The last column is not padded.
pub fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max();
    let widths: Vec<usize> = (0..).map_while(width).collect();
    let line = |row: &Vec<String>| {
        let cells: Vec<String> =
            row.iter().zip(&widths).map(|(cell, width)| format!("{:width$}", one_line(cell))).collect();
        format!("{}\n", cells.join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}

/// Bits a second, with k, M or G.
pub fn parse_bit_rate(text: &str) -> Option<u64> {
    let (digits, unit) = [("k", 1000), ("M", 1_000_000), ("G", 1_000_000_000)]
        .into_iter()
        .find_map(|(name, unit)| Some((text.strip_suffix(name)?, unit)))
        .unwrap_or((text, 1));
    crate::time::parse_decimal(digits, unit).and_then(|rate| u64::try_from(rate).ok())
}
