//! The names of ANC packets, and the meaning of AFD and SCTE 104.

/// From SMPTE's register of ST 291 identifiers.
pub fn name(did: u8, sdid: u8) -> &'static str {
    match (did, sdid) {
        (0x80, _) => "marked for deletion",
        (0x84, _) => "end marker",
        (0x88, _) => "start marker",
        (0xA0..=0xA7, _) => "3G audio (ST 299-2)",
        (0xE0..=0xE3, _) => "HD audio control (ST 299-1)",
        (0xE4..=0xE7, _) => "HD audio (ST 299-1)",
        (0xEC..=0xEF | 0xF8..=0xFF, _) => "SD audio (ST 272)",
        (0xF4, _) => "error detection (RP 165)",
        (0x50..=0x5F | 0xC0..=0xCF, _) => "user application",
        (0x41, 0x01) => "payload identifier (ST 352)",
        (0x41, 0x05) => "AFD and bar data (ST 2016-3)",
        (0x41, 0x06) => "pan and scan (ST 2016-4)",
        (0x41, 0x07) => "SCTE 104 (ST 2010)",
        (0x41, 0x08) => "DVB/SCTE VBI (ST 2031)",
        (0x41, 0x0C) => "HDR metadata (ST 2108-1)",
        (0x41, 0x09) => "SDI transport stream (ST 2056)",
        (0x41, 0x0A) => "stereoscopic packing (ST 2068)",
        (0x41, 0x0B) => "lip sync fingerprints (ST 2064)",
        (0x41, 0x0D) => "HDR metadata (ST 2108-2)",
        (0x43, 0x04) => "monitoring metadata (ARIB TR-B29)",
        (0x43, 0x05) => "camera metadata (RDD 18)",
        (0x44, 0x44) => "UMID and program identifiers (RP 223)",
        (0x46, 0x01) => "two-frame marker (ST 2051)",
        (0x60, 0x62) => "generic time label (ST 2103)",
        (0x64, 0x64 | 0x7F) => "timecode (RP 196)",
        (0xF0, _) => "camera position (ST 315)",
        (0x43, 0x01) => "inter-station control (BT.1685)",
        (0x43, 0x02) => "OP-47 subtitles (RDD 8)",
        (0x43, 0x03) => "OP-47 multipacket (RDD 8)",
        (0x44, 0x04 | 0x14) => "KLV metadata (RP 214)",
        (0x45, 0x01..=0x09) => "audio metadata (ST 2020)",
        (0x60, 0x60) => "timecode (ST 12-2)",
        (0x60, 0x61) => "high frame rate timecode (ST 12-3)",
        (0x61, 0x01) => "CEA-708 captions (ST 334)",
        (0x61, 0x02) => "CEA-608 captions (ST 334)",
        (0x62, 0x01) => "program description (RP 207)",
        (0x62, 0x02) => "data broadcast (ST 334)",
        (0x62, 0x03) => "VBI data (RP 208)",
        _ => "unknown",
    }
}

/// The first word of ST 2016-3 holds the code in bits 6 to 3, and the coded frame's shape in bit 2.
pub fn afd(bytes: &[u8]) -> Option<String> {
    let (code, is_wide) = (bytes.first()? >> 3 & 0xF, bytes[0] & 4 != 0);
    let picture = match code {
        0 => "undefined",
        2 => "16:9 at the top",
        3 => "14:9 at the top",
        4 => "wider than 16:9",
        8 => "full frame",
        9 => "4:3",
        10 => "16:9",
        11 => "14:9",
        13 => "4:3, 14:9 protected",
        14 => "16:9, 14:9 protected",
        15 => "16:9, 4:3 protected",
        _ => "reserved",
    };
    Some(format!("{code:04b} ({picture}) in a {} frame", if is_wide { "16:9" } else { "4:3" }))
}

fn operation(id: u16, data: &[u8]) -> String {
    match (id, data) {
        (0x0101, &[kind, a, b, c, d, _, _, roll_high, roll_low, high, low, ..]) => {
            let kinds = ["start", "start now", "end", "end now", "cancel"];
            let kind = kinds.get((kind as usize).wrapping_sub(1)).unwrap_or(&"of a reserved type");
            let (event, roll) = (u32::from_be_bytes([a, b, c, d]), u16::from_be_bytes([roll_high, roll_low]));
            let seconds = u16::from_be_bytes([high, low]) as f64 / 10.0;
            format!("splice {kind}, event {event}, pre-roll {roll}ms, break {seconds}s")
        }
        (0x0102, _) => "splice null".into(),
        (0x0104, _) => "time signal".into(),
        (0x010B, _) => "segmentation descriptor".into(),
        _ => format!("operation 0x{id:04X}"),
    }
}

/// An SCTE 104 message behind ST 2010's payload descriptor. One that spans packets gives the operations of its first.
pub fn scte_104(bytes: &[u8]) -> Option<String> {
    let (descriptor, message) = bytes.split_first()?;
    match u16::from_be_bytes(*message.first_chunk().filter(|_| descriptor & 0x02 == 0)?) {
        0xFFFF => {}
        0x0003 => return Some("alive request".into()),
        id => return Some(format!("single operation 0x{id:04X}")),
    }
    let timestamp_bytes = [0, 6, 4, 2].get(*message.get(10)? as usize)?;
    let (count, mut rest) = message.get(11 + timestamp_bytes..)?.split_first()?;
    let next = || {
        let (&[a, b, c, d], after) = rest.split_first_chunk()?;
        let data;
        (data, rest) = after.split_at_checked(u16::from_be_bytes([c, d]).into())?;
        Some(operation(u16::from_be_bytes([a, b]), data))
    };
    Some(std::iter::from_fn(next).take(*count as usize).collect::<Vec<_>>().join("; ")).filter(|text| !text.is_empty())
}
