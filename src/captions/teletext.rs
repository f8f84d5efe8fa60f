//! Teletext subtitles (ETSI EN 300 706) in the subtitling distribution packets of OP-47, in the English character set.

use super::Screen;

#[derive(Default)]
pub struct Decoder {
    /// The magazine and number of the first page flagged as subtitles.
    page: Option<(u8, u8)>,
    is_open: bool,
    screen: Screen,
}

/// The data bits of Hamming 8/4.
fn nibble(byte: u8) -> u8 {
    (0..4).map(|bit| (byte >> (2 * bit + 1) & 1) << bit).sum()
}

fn letter(byte: u8) -> char {
    match byte & 0x7F {
        0..0x20 | 0x7F => ' ',
        b'#' => '£',
        b'_' => '#',
        b'`' => '-',
        plain => plain.into(),
    }
}

impl Decoder {
    /// Two identifier bytes, a length, a format code and five descriptors come before the lines.
    pub fn add(&mut self, packet: &[u8]) {
        let Some(lines) = packet.strip_prefix(&[0x51, 0x15]).and_then(|rest| rest.get(7..)) else { return };
        // Each line starts with two bytes of run-in and the framing code.
        for line in lines.as_chunks::<45>().0.iter().filter(|line| line[2] == 0x27) {
            let (address, data) = (nibble(line[3]) | nibble(line[4]) << 4, &line[5..]);
            let is_ours = self.page.is_some_and(|(magazine, _)| magazine == address & 7);
            match address >> 3 {
                0 => {
                    let page = (address & 7, nibble(data[0]) | nibble(data[1]) << 4);
                    let [erases, is_subtitle] = [3, 5].map(|at| nibble(data[at]) & 8 != 0);
                    self.page = self.page.or((is_subtitle && page.1 != 0xFF).then_some(page));
                    self.is_open = self.page == Some(page) || (self.is_open && !is_ours);
                    if self.page == Some(page) && erases {
                        self.screen = Screen::default();
                    }
                }
                row @ 1..=23 if is_ours && self.is_open => {
                    drop(self.screen.0.insert(row, data.iter().copied().map(letter).collect()))
                }
                _ => {}
            }
        }
    }

    pub fn text(&self) -> String {
        self.screen.text()
    }
}
