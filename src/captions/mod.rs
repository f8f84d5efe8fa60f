//! The text of captions and subtitles in ancillary data (SMPTE ST 334 and OP-47). Colours and positions are left out.

mod cea608;
mod cea708;
mod screen;
mod teletext;

use crate::essence::anc::AncPacket;

// The DID and SDID of each kind of packet.
const CAPTION_DISTRIBUTION: (u8, u8) = (0x61, 0x01);
const CEA_608: (u8, u8) = (0x61, 0x02);
const SUBTITLING_DISTRIBUTION: (u8, u8) = (0x43, 0x02);

/// In the first byte of a CEA-608 packet.
const IS_FIRST_FIELD: u8 = 0x80;

// The low three bits of a triplet's first byte: that it is valid, and its type.
const TRIPLET_KIND: u8 = 0b111;
const CEA_608_FIRST_FIELD: u8 = 0b100;
const DTVCC_CONTINUATION: u8 = 0b110;
const DTVCC_START: u8 = 0b111;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Service {
    /// CC1
    Cea608,
    /// Service 1
    Cea708,
    /// The first subtitle page in OP-47
    Teletext,
}

impl Service {
    const ALL: [Service; 3] = [Service::Cea608, Service::Cea708, Service::Teletext];

    pub fn name(self) -> &'static str {
        match self {
            Service::Cea608 => "CEA-608",
            Service::Cea708 => "CEA-708",
            Service::Teletext => "Teletext",
        }
    }
}

/// Decodes all services of one flow of ancillary data.
#[derive(Default)]
pub struct Captions {
    cea608: cea608::Decoder,
    cea708: cea708::Decoder,
    teletext: teletext::Decoder,
    /// In the order of [`Service::ALL`].
    shown: [String; Service::ALL.len()],
}

impl Captions {
    /// Tells `changed` of each service whose text is now different. Empty text clears the screen.
    pub fn add(&mut self, packet: &AncPacket, changed: &mut dyn FnMut(Service, &str)) {
        match ((packet.did(), packet.sdid()), &packet.user_bytes()[..]) {
            (CAPTION_DISTRIBUTION, bytes) => self.add_triplets(triplets(bytes).unwrap_or_default()),
            (CEA_608, &[line, first, second]) if line & IS_FIRST_FIELD != 0 => self.cea608.add([first, second]),
            (SUBTITLING_DISTRIBUTION, bytes) => self.teletext.add(bytes),
            _ => return,
        }

        for (service, shown) in Service::ALL.into_iter().zip(&mut self.shown) {
            let text = match service {
                Service::Cea608 => self.cea608.text(),
                Service::Cea708 => self.cea708.text(),
                Service::Teletext => self.teletext.text(),
            };
            if text != *shown {
                changed(service, &text);
                *shown = text;
            }
        }
    }

    fn add_triplets(&mut self, triplets: &[[u8; 3]]) {
        for &[kind, first, second] in triplets {
            match kind & TRIPLET_KIND {
                CEA_608_FIRST_FIELD => self.cea608.add([first, second]),
                DTVCC_START => self.cea708.start_packet([first, second]),
                DTVCC_CONTINUATION => self.cea708.continue_packet([first, second]),
                _ => {}
            }
        }
    }
}

/// The cc_data triplets of a caption distribution packet (ST 334-2):
///
/// ```text
/// header               96 69 | length | frame rate | flags | sequence (2 bytes)
/// time code, optional  71    | 4 bytes
/// caption data         72    | 111, count (5 bits) | count x (11111, valid, type (2 bits) | 2 bytes)
/// ```
fn triplets(packet: &[u8]) -> Option<&[[u8; 3]]> {
    const IDENTIFIER: [u8; 2] = [0x96, 0x69];
    const REST_OF_HEADER: usize = 5;
    const TIME_CODE: u8 = 0x71;
    const TIME_CODE_BYTES: usize = 4;
    const CAPTION_DATA: u8 = 0x72;

    let mut sections = packet.strip_prefix(&IDENTIFIER)?.get(REST_OF_HEADER..)?;
    if let Some(time_code) = sections.strip_prefix(&[TIME_CODE]) {
        sections = time_code.get(TIME_CODE_BYTES..)?;
    }

    let (count, data) = sections.strip_prefix(&[CAPTION_DATA])?.split_first()?;
    data.as_chunks().0.get(..usize::from(count & 0x1F))
}
