//! Rows of caption text, as a decoder builds them up.

use std::collections::BTreeMap;

// No service has more than these. They bound the memory that a damaged one takes.
const LAST_ROW: u8 = 31;
const MOST_ROW_BYTES: usize = 256;

#[derive(Clone, Default)]
pub struct Screen {
    rows: BTreeMap<u8, String>,
}

impl Screen {
    /// Adds a letter at the end of a row.
    pub fn put(&mut self, row: u8, letter: char) {
        let text = self.rows.entry(row.min(LAST_ROW)).or_default();
        if text.len() < MOST_ROW_BYTES && !letter.is_control() {
            text.push(letter);
        }
    }

    /// Takes away the last letter of a row.
    pub fn rub_out(&mut self, row: u8) {
        if let Some(text) = self.rows.get_mut(&row) {
            text.pop();
        }
    }

    pub fn replace_row(&mut self, row: u8, text: String) {
        self.rows.insert(row, text);
    }

    pub fn clear_row(&mut self, row: u8) {
        self.rows.remove(&row);
    }

    pub fn clear(&mut self) {
        self.rows.clear();
    }

    /// Moves the rows from `first_kept` on up by one, and drops those above.
    pub fn scroll(&mut self, first_kept: u8) {
        let kept = self.rows.split_off(&first_kept);
        self.rows = kept.into_iter().map(|(row, text)| (row.saturating_sub(1), text)).collect();
    }

    /// The rows that have words, with one space between words.
    pub fn text(&self) -> String {
        let rows = self.rows.values().map(|row| row.split_whitespace().collect::<Vec<_>>().join(" "));
        rows.filter(|row| !row.is_empty()).collect::<Vec<_>>().join("\n")
    }
}
