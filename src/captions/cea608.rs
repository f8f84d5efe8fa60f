//! Pop-on, roll-up and paint-on captions of CC1 (CEA-608). The crate cea608-types reads the codes.

use super::screen::Screen;
use cea608_types::tables::Channel;
use cea608_types::{Cea608, Cea608State, Mode};

const PARITY: u8 = 0x80;
// The codes of channel 1 that the crate passes over.
const TEXT_RESTART: [u8; 2] = [0x14, 0x2A];
const RESUME_TEXT_DISPLAY: [u8; 2] = [0x14, 0x2B];
const TRANSPARENT_SPACE: [u8; 2] = [0x11, 0x39];

const BOTTOM_ROW: u8 = 14;

#[derive(Default)]
pub struct Decoder {
    state: Cea608State,
    mode: Option<Mode>,
    row: u8,
    /// The text service T1 shares the channel, and has it for now.
    is_text: bool,
    shown: Screen,
    /// Where a pop-on caption is built up.
    hidden: Screen,
}

impl Decoder {
    pub fn add(&mut self, pair: [u8; 2]) {
        // The crate must see every pair, to know the channel and which codes are repeats.
        let code = self.state.decode(pair).ok().flatten().filter(|code| code.channel() == Channel::ONE);

        match (pair.map(|byte| byte & !PARITY), code) {
            (TEXT_RESTART | RESUME_TEXT_DISPLAY, _) => self.is_text = true,
            (TRANSPARENT_SPACE, _) if self.is_text => {}
            (TRANSPARENT_SPACE, _) => self.put(' '),
            (_, Some(code)) => self.obey(code),
            (_, None) => {}
        }
    }

    pub fn text(&self) -> String {
        self.shown.text()
    }

    fn obey(&mut self, code: Cea608) {
        if matches!(code, Cea608::NewMode(..) | Cea608::EndOfCaption(_)) {
            self.is_text = false;
        }

        let rolling_rows = self.mode.and_then(|mode| mode.rollup_rows());
        match code {
            // These two are for the captions, whoever has the channel.
            Cea608::EraseDisplay(_) => self.shown.clear(),
            Cea608::EraseNonDisplay(_) => self.hidden.clear(),
            _ if self.is_text => {}

            Cea608::Text(text) => {
                if text.needs_backspace {
                    self.rub_out();
                }
                for letter in [text.char1, text.char2].into_iter().flatten() {
                    self.put(letter);
                }
            }
            Cea608::NewMode(_, mode) => {
                if mode.is_rollup() && rolling_rows.is_none() {
                    self.shown.clear();
                    self.row = BOTTOM_ROW;
                }
                self.mode = Some(mode);
            }
            Cea608::CarriageReturn(_) => {
                if let Some(rows) = rolling_rows {
                    let second_row_of_window = (self.row + 2).saturating_sub(rows);
                    self.shown.scroll(second_row_of_window);
                }
            }
            Cea608::Preamble(_, preamble) if rolling_rows.is_none() => {
                self.row = preamble.row();
                self.put(' ');
            }
            Cea608::MidRowChange(..) => self.put(' '),
            Cea608::Backspace(_) => self.rub_out(),
            Cea608::EndOfCaption(_) => std::mem::swap(&mut self.shown, &mut self.hidden),
            _ => {}
        }
    }

    fn written_screen(&mut self) -> &mut Screen {
        match self.mode {
            None | Some(Mode::PopOn) => &mut self.hidden,
            Some(_) => &mut self.shown,
        }
    }

    fn put(&mut self, letter: char) {
        let row = self.row;
        self.written_screen().put(row, letter);
    }

    fn rub_out(&mut self) {
        let row = self.row;
        self.written_screen().rub_out(row);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text_after(bytes: &[u8]) -> String {
        let with_odd_parity = |byte: u8| if byte.count_ones().is_multiple_of(2) { byte | PARITY } else { byte };
        let mut decoder = Decoder::default();
        for pair in bytes.as_chunks::<2>().0 {
            decoder.add(pair.map(with_odd_parity));
        }
        decoder.text()
    }

    #[test]
    fn cea_608_keeps_a_transparent_space_and_leaves_the_text_service_out() {
        assert_eq!(text_after(b"\x14\x25HI\x11\x39YO\x14\x2Awww.tv\x14\x25U!"), "HI YOU!");
    }

    #[test]
    fn roll_up_keeps_only_the_rows_of_its_window() {
        assert_eq!(text_after(b"\x14\x25AA\x14\x2DBB\x14\x2DCC"), "BB\nCC");
    }
}
