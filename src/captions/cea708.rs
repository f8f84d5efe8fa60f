//! The visible windows of DTVCC service 1 (CEA-708). The crate cea708-types reads the codes.

use super::screen::Screen;
use cea708_types::tables::{Code, Ext1, WindowBits};

const WINDOWS: usize = 8;
const PRIMARY_SERVICE: u8 = 1;
/// A block with this service number has the true one in a second byte.
const EXTENDED_SERVICE: u8 = 7;
const MOST_PAIRS: usize = 64;

#[derive(Clone, Default)]
struct Window {
    is_visible: bool,
    last_row: u8,
    row: u8,
    screen: Screen,
}

/// A packet arrives two bytes at a time, and holds blocks of several services (sections 5 and 6):
///
/// ```text
/// +-------------------+---------------+ +------------------+---------------+-------+
/// | sequence (2 bits) | pairs (6 bits)| | service (3 bits) | size (5 bits) | codes | ...
/// +-------------------+---------------+ +------------------+---------------+-------+
/// ```
#[derive(Default)]
pub struct Decoder {
    packet: Vec<u8>,
    windows: [Window; WINDOWS],
    current: usize,
}

impl Decoder {
    pub fn start_packet(&mut self, pair: [u8; 2]) {
        self.packet.clear();
        self.add(pair);
    }

    pub fn continue_packet(&mut self, pair: [u8; 2]) {
        if !self.packet.is_empty() {
            self.add(pair);
        }
    }

    pub fn text(&self) -> String {
        let texts = self.windows.iter().filter(|window| window.is_visible).map(|window| window.screen.text());
        texts.filter(|text| !text.is_empty()).collect::<Vec<_>>().join("\n")
    }

    fn add(&mut self, pair: [u8; 2]) {
        self.packet.extend(pair);
        let pairs = match self.packet[0] & 0x3F {
            0 => MOST_PAIRS,
            stated => stated.into(),
        };
        if self.packet.len() == 2 * pairs {
            let packet = std::mem::take(&mut self.packet);
            self.read_blocks(&packet[1..]);
        }
    }

    /// The crate's own walk loses its place after a character that it doesn't know, and fails for any service.
    fn read_blocks(&mut self, mut blocks: &[u8]) {
        while let Some((&header, rest)) = blocks.split_first() {
            let service = header >> 5;
            let size = usize::from(header & 0x1F);
            let is_padding = service == 0;
            if is_padding {
                return;
            }

            let has_second_byte = service == EXTENDED_SERVICE && size > 0;
            let Some((block, after)) = rest.split_at_checked(size + usize::from(has_second_byte)) else { return };
            if service == PRIMARY_SERVICE {
                for code in Code::from_data(block).unwrap_or_default() {
                    self.obey(&code);
                }
            }
            blocks = after;
        }
    }

    fn obey(&mut self, code: &Code) {
        match code {
            Code::DefineWindow(defined) => {
                self.current = usize::from(defined.window_id) % WINDOWS;
                let window = &mut self.windows[self.current];
                window.is_visible = defined.visible;
                window.last_row = defined.row_count;
            }
            Code::SetCurrentWindow0 => self.current = 0,
            Code::SetCurrentWindow1 => self.current = 1,
            Code::SetCurrentWindow2 => self.current = 2,
            Code::SetCurrentWindow3 => self.current = 3,
            Code::SetCurrentWindow4 => self.current = 4,
            Code::SetCurrentWindow5 => self.current = 5,
            Code::SetCurrentWindow6 => self.current = 6,
            Code::SetCurrentWindow7 => self.current = 7,

            Code::ClearWindows(named) => self.change_windows(*named, |window| window.screen.clear()),
            Code::DisplayWindows(named) => self.change_windows(*named, |window| window.is_visible = true),
            Code::HideWindows(named) => self.change_windows(*named, |window| window.is_visible = false),
            Code::ToggleWindows(named) => self.change_windows(*named, |window| window.is_visible = !window.is_visible),
            Code::DeleteWindows(named) => self.change_windows(*named, |window| *window = Window::default()),
            Code::Reset => self.windows = Default::default(),

            _ => self.windows[self.current].write(code),
        }
    }

    fn change_windows(&mut self, named: WindowBits, change: impl Fn(&mut Window)) {
        for (id, window) in (0..).zip(&mut self.windows) {
            if named & WindowBits::from_window_id(id) != WindowBits::NONE {
                change(window);
            }
        }
    }
}

impl Window {
    /// Obeys a code that moves the pen or writes with it.
    fn write(&mut self, code: &Code) {
        match code {
            Code::SetPenLocation(place) => self.row = place.row,
            Code::FF => {
                self.screen.clear();
                self.row = 0;
            }
            Code::BS => self.screen.rub_out(self.row),
            Code::HCR => self.screen.clear_row(self.row),
            Code::CR if self.row < self.last_row => self.row += 1,
            Code::CR => self.screen.scroll(1),

            Code::Ext1(Ext1::TransparentSpace | Ext1::NonBreakingTransparentSpace) => self.screen.put(self.row, ' '),
            Code::P16(code) => self.screen.put(self.row, char::from_u32((*code).into()).unwrap_or(' ')),
            _ => {
                if let Some(letter) = code.char() {
                    self.screen.put(self.row, letter);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cea_708_reads_past_an_unknown_character_and_another_services_damage() {
        let packet = b"\x0A\x30\x98\x20\0\0\x01\x1F\0H\x10\x20\x18\x04\x16I\x10\x3D\x41\x90";
        let (first, rest) = packet.as_chunks().0.split_first().unwrap();

        let mut decoder = Decoder::default();
        decoder.start_packet(*first);
        for pair in rest {
            decoder.continue_packet(*pair);
        }
        assert_eq!(decoder.text(), "H ЖI");
    }
}
