//! What an input holds, by its first bytes.

/// Enough to tell every type but a transport stream.
pub const MAGIC_BYTES: usize = 12;

/// pcap in microseconds and in nanoseconds, each in both byte orders, and pcapng.
const CAPTURE_MAGICS: [[u8; 4]; 5] = [
    [0xA1, 0xB2, 0xC3, 0xD4],
    [0xD4, 0xC3, 0xB2, 0xA1],
    [0xA1, 0xB2, 0x3C, 0x4D],
    [0x4D, 0x3C, 0xB2, 0xA1],
    [0x0A, 0x0D, 0x0D, 0x0A],
];

/// The last two are the forms of WAV that can pass 4 GiB.
const WAV_MAGICS: [&[u8; 4]; 3] = [b"RIFF", b"RF64", b"BW64"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Content {
    Empty,
    Capture,
    Elements,
    TransportStream,
    Y4m,
    Wav,
    Png,
    Other,
}

impl Content {
    /// `None` if the bytes have no magic that is known.
    pub(super) fn by_magic(start: &[u8]) -> Option<Content> {
        let is_wav = WAV_MAGICS.iter().any(|magic| start.starts_with(*magic)) && start.get(8..12) == Some(b"WAVE");

        if start.is_empty() {
            Some(Content::Empty)
        } else if CAPTURE_MAGICS.iter().any(|magic| start.starts_with(magic)) {
            Some(Content::Capture)
        } else if start.starts_with(crate::stream::MAGIC) {
            Some(Content::Elements)
        } else if start.starts_with(b"YUV4MPEG2") {
            Some(Content::Y4m)
        } else if start.starts_with(b"\x89PNG") {
            Some(Content::Png)
        } else if is_wav {
            Some(Content::Wav)
        } else {
            None
        }
    }

    /// For a message about an input of the wrong type.
    pub fn describe(self) -> &'static str {
        match self {
            Content::Empty => "it is empty",
            Content::Capture => "it is a capture, which gccg-ingest reads",
            Content::Elements => "it is an element stream, which gccg-unpack and gccg-linearize read",
            Content::TransportStream => "it is an MPEG transport stream, which gccg-ingest reads",
            Content::Y4m => "it is Y4M, which gccg-pack --video reads",
            Content::Wav => "it is WAV, which gccg-pack --audio reads",
            Content::Png => "it is a PNG picture, which gccg-pack --video reads",
            Content::Other => "its type is not one that gccg knows",
        }
    }
}
