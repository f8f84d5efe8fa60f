//! Teletext subtitles (ETSI EN 300 706) in the subtitling distribution packets of OP-47, in the English character set.
//!
//! ```text
//! packet  51 15 | length | format | 5 descriptors | up to 5 lines | footer
//! line    2 bytes of run-in | framing code 27 | magazine (3 bits), row (5 bits) in 2 bytes | 40 bytes of data
//! ```
//!
//! An address byte holds four bits under Hamming 8/4, the low ones first. Row 0 starts a page.

use super::screen::Screen;

const IDENTIFIER: [u8; 2] = [0x51, 0x15];
const REST_OF_HEADER: usize = 7;
const LINE_BYTES: usize = 45;
const FRAMING_CODE: u8 = 0x27;

const HEADER_ROW: u8 = 0;
const LAST_TEXT_ROW: u8 = 23;
/// A header with this page number only fills time.
const NO_PAGE: u8 = 0xFF;
// The bytes of a page header (9.3.1) whose top data bits are the control bits C4 and C6.
const ERASE_PAGE_BYTE: usize = 3;
const SUBTITLE_BYTE: usize = 5;

#[derive(Clone, Copy, PartialEq)]
struct Page {
    magazine: u8,
    number: u8,
}

#[derive(Default)]
pub struct Decoder {
    /// The first that was flagged as subtitles.
    page: Option<Page>,
    /// The rows of its magazine belong to it, until that magazine's next header.
    is_open: bool,
    screen: Screen,
}

impl Decoder {
    pub fn add(&mut self, packet: &[u8]) {
        let Some(lines) = packet.strip_prefix(&IDENTIFIER).and_then(|rest| rest.get(REST_OF_HEADER..)) else { return };

        for line in lines.as_chunks::<LINE_BYTES>().0 {
            let [_, _, FRAMING_CODE, low, high, data @ ..] = line else { continue };
            let address = hamming_byte(*low, *high);
            let magazine = address & 0b111;
            match address >> 3 {
                HEADER_ROW => self.read_page_header(magazine, data),
                row @ 1..=LAST_TEXT_ROW if self.is_open && self.is_in(magazine) => {
                    self.screen.replace_row(row, data.iter().copied().map(letter).collect());
                }
                _ => {}
            }
        }
    }

    pub fn text(&self) -> String {
        self.screen.text()
    }

    fn is_in(&self, magazine: u8) -> bool {
        self.page.is_some_and(|page| page.magazine == magazine)
    }

    fn read_page_header(&mut self, magazine: u8, data: &[u8]) {
        let page = Page { magazine, number: hamming_byte(data[0], data[1]) };
        let control_bit = |byte: usize| hamming_nibble(data[byte]) & 0b1000 != 0;
        if self.page.is_none() && control_bit(SUBTITLE_BYTE) && page.number != NO_PAGE {
            self.page = Some(page);
        }

        if self.is_in(magazine) {
            self.is_open = self.page == Some(page);
            if self.is_open && control_bit(ERASE_PAGE_BYTE) {
                self.screen.clear();
            }
        }
    }
}

/// The data bits of Hamming 8/4, which are the odd ones. Errors are not corrected.
fn hamming_nibble(byte: u8) -> u8 {
    (0..4).map(|bit| (byte >> (2 * bit + 1) & 1) << bit).sum()
}

fn hamming_byte(low: u8, high: u8) -> u8 {
    hamming_nibble(low) | hamming_nibble(high) << 4
}

/// The top bit is parity. A control code takes the place of a space.
fn letter(byte: u8) -> char {
    match byte & 0x7F {
        0..0x20 | 0x7F => ' ',
        b'#' => '£',
        b'_' => '#',
        b'`' => '-',
        plain => plain.into(),
    }
}
