//! The checks of a media section that depend on its encoding: ST 2110-20, -22, -30, -31 and -40.

use super::parameters::{ANC_PAYLOAD, Fmtp, JPEG_XS, SENDER_TYPE, STANDARD_UDP_SIZE, VIDEO};
use super::problem::Problems;
use crate::descriptions::channels;
use crate::descriptions::sdp::lines::Section;
use crate::descriptions::sdp::parse_ptime;
use crate::essence::AudioFormat;
use crate::essence::audio::AUDIO_ENCODINGS;
use crate::rtp::media::MP2T_PAYLOAD_TYPE;
use crate::rtp::media::encoding_name;
use crate::rtp::media::sender::{MAX_PAYLOAD, needs_2022_edition};
use crate::text::excerpt;
use std::ops::RangeInclusive;

const RTP: &str = "ST 2110-10 section 6.2";
const PAYLOAD_ATTRIBUTES: &str = "RFC 8866 section 6.6";
const COMPRESSED: &str = "ST 2110-22 section 7";
const ANC: &str = "ST 2110-40 section 7";

const DYNAMIC_PAYLOAD_TYPES: RangeInclusive<u8> = 96..=127;
/// How the names start of the encodings that a plant may have and gccg doesn't carry.
const UNCHECKED_ENCODINGS: [&str; 3] = ["SMPTE2022-6", "ST2110-41", "VC2"];
const MOST_PCM_CHANNELS: u16 = 64;
const MOST_AES3_CHANNELS: u16 = 80;

/// `a=rtpmap:<type> <name>/<clock rate>[/<channels>]`
struct Map<'a> {
    line: usize,
    name: &'a str,
    numbers: Vec<&'a str>,
}

impl<'a> Map<'a> {
    fn new(line: usize, text: &'a str) -> Map<'a> {
        let mut fields = text.split('/');
        Map { line, name: fields.next().unwrap_or_default(), numbers: fields.collect() }
    }
}

pub fn check(section: &Section, problems: &mut Problems) {
    let start = section.start();
    let [media_type, port, "RTP/AVP", payload_type] = section.media_line().split(' ').collect::<Vec<_>>()[..] else {
        problems
            .at(start, RTP)
            .error("m= is not <media> <port> RTP/AVP <one payload type>", "write it like m=video 5004 RTP/AVP 96");
        return;
    };
    check_port_and_payload_type(start, port, payload_type, problems);

    let stated_map = payload_attribute(section, "rtpmap", payload_type, problems);
    let (fmtp_line, fmtp) = payload_attribute(section, "fmtp", payload_type, problems).unwrap_or((start, ""));
    let map = match stated_map {
        Some((line, text)) => Map::new(line, text),
        None if payload_type == MP2T_PAYLOAD_TYPE.to_string() => Map::new(start, "MP2T/90000"),
        None => {
            let fix = format!("add a=rtpmap:{payload_type} <encoding>/<clock rate>");
            problems.at(start, PAYLOAD_ATTRIBUTES).error("the section has no rtpmap", fix);
            return;
        }
    };
    check_encoding(section, media_type, &map, &Fmtp::new(fmtp_line, fmtp), problems);
}

fn check_port_and_payload_type(line: usize, port: &str, payload_type: &str, problems: &mut Problems) {
    let mut report = problems.at(line, RTP);
    let first_port = port.split('/').next().and_then(|port| port.parse::<u16>().ok());
    if first_port.is_none_or(|port| port == 0) {
        report.error("the port is not from 1 to 65535", "state the UDP port");
    }

    let is_allowed = |number| DYNAMIC_PAYLOAD_TYPES.contains(&number) || number == MP2T_PAYLOAD_TYPE;
    if !payload_type.parse().is_ok_and(is_allowed) {
        report.error("the payload type is not a dynamic one", "use 96 to 127");
    }
}

/// The line of the section's one `rtpmap` or `fmtp`, and what follows the payload type in it.
fn payload_attribute<'a>(
    section: &'a Section,
    name: &'a str,
    payload_type: &str,
    problems: &mut Problems,
) -> Option<(usize, &'a str)> {
    let mut all = section.attributes(name);
    let (line, value) = all.next()?;

    let (stated_type, rest) = value.split_once(' ').unwrap_or((value, ""));
    if stated_type != payload_type {
        let message = format!("{name} is for payload type {}, but m= has {payload_type}", excerpt(stated_type));
        problems.at(line, PAYLOAD_ATTRIBUTES).error(message, "make them agree");
    }
    for (later_line, _) in all {
        problems.at(later_line, PAYLOAD_ATTRIBUTES).error(format!("a second {name}"), "keep one");
    }
    Some((line, rest))
}

fn check_encoding(section: &Section, media_type: &str, map: &Map, fmtp: &Fmtp, problems: &mut Problems) {
    let encoding = encoding_name(map.name);
    fmtp.check(encoding.unwrap_or_default(), problems);

    let Some(encoding) = encoding else {
        if !UNCHECKED_ENCODINGS.iter().any(|known| map.name.to_ascii_uppercase().starts_with(known)) {
            let message = format!("{} is not an ST 2110 encoding", excerpt(map.name));
            problems.at(map.line, "ST 2110-10 section 6").error(message, "use raw, jxsv, L16, L24, AM824 or smpte291");
        }
        return;
    };
    let is_audio = AUDIO_ENCODINGS.contains(&encoding);
    match encoding {
        "raw" => check_video(fmtp, problems),
        "jxsv" => check_jpeg_xs(section, fmtp, problems),
        "smpte291" => check_anc(fmtp, problems),
        _ if is_audio => check_audio(section, map, fmtp, problems),
        // ST 2110 has no rules for H.264, H.265 and transport streams.
        _ => return,
    }

    let right_type = if is_audio { "audio" } else { "video" };
    if media_type != right_type {
        let message = format!("{encoding} is not of the media type {}", excerpt(media_type));
        problems.at(section.start(), "RFC 8866 section 5.14").error(message, format!("write m={right_type}"));
    }
    if !is_audio && map.numbers != ["90000"] {
        problems.at(map.line, VIDEO).error("the clock rate is not 90000", format!("write {encoding}/90000"));
    }
}

fn check_video(fmtp: &Fmtp, problems: &mut Problems) {
    let required = ["sampling", "depth", "width", "height", "exactframerate", "colorimetry", "PM", "SSN"];
    fmtp.require(&required, VIDEO, problems);
    check_edition_and_colours(fmtp, problems);

    let is_420 = fmtp.get("sampling").is_some_and(|sampling| sampling.ends_with("4:2:0"));
    let has_16_bits = fmtp.get("depth").is_some_and(|depth| depth.starts_with("16"));
    if is_420 && (fmtp.has("interlace") || has_16_bits) {
        problems
            .at(fmtp.line, "ST 2110-20 section 6.2.5")
            .error("4:2:0 is only for progressive video of up to 12 bits", "use 4:2:2");
    }

    let udp_size = fmtp.get("MAXUDP").and_then(|size| size.parse().ok()).unwrap_or(STANDARD_UDP_SIZE);
    if fmtp.get("PM") == Some("2110BPM") && udp_size > STANDARD_UDP_SIZE {
        problems
            .at(fmtp.line, "ST 2110-20 section 6.3.3")
            .error("block packing has no extended packet size", "remove MAXUDP");
    }

    if !fmtp.has("TP") {
        problems
            .at(fmtp.line, SENDER_TYPE)
            .warn("with no TP, the sender claims no traffic shape", "add TP=2110TPN, 2110TPNL or 2110TPW");
    }
}

fn check_edition_and_colours(fmtp: &Fmtp, problems: &mut Problems) {
    let colorimetry = fmtp.get("colorimetry");
    let needs_2022 = needs_2022_edition(colorimetry, fmtp.get("TCS"));
    let editions = if needs_2022 { "ST2110-20:2022" } else { "ST2110-20:2017 ST2110-20:2022" };
    fmtp.restrict("SSN", VIDEO, editions, problems);

    let mut report = problems.at(fmtp.line, VIDEO);
    if colorimetry == Some("BT2100") && fmtp.get("RANGE") == Some("FULLPROTECT") {
        report.error("BT2100 has no FULLPROTECT range", "use NARROW or FULL");
    }
    if !needs_2022 && fmtp.get("SSN") == Some("ST2110-20:2022") {
        report.warn("only ALPHA and ST2115LOGS3 call for the 2022 SSN", "write SSN=ST2110-20:2017");
    }
    if fmtp.get("sampling") == Some("KEY") && (colorimetry != Some("ALPHA") || fmtp.has("TCS")) {
        report.warn("since the 2022 edition, a key has no colours", "write colorimetry=ALPHA, and no TCS");
    }
}

fn check_jpeg_xs(section: &Section, fmtp: &Fmtp, problems: &mut Problems) {
    fmtp.require(&["width", "height", "TP"], COMPRESSED, problems);
    fmtp.require(&["packetmode"], JPEG_XS, problems);
    fmtp.restrict("SSN", COMPRESSED, "ST2110-22:2019 ST2110-22:2022", problems);

    if section.bandwidth().is_none() {
        problems.at(section.start(), COMPRESSED).error("the section has no bit rate", "add b=AS:<kilobits a second>");
    }
    if fmtp.has("exactframerate") == section.attribute("framerate").is_some() {
        problems
            .at(fmtp.line, COMPRESSED)
            .error("the frame rate must be stated in exactly one way", "use exactframerate or a=framerate");
    }
}

/// Such as `{0x61,0x01}`.
fn is_did_sdid(value: &str) -> bool {
    let is_byte = |hex: &str| hex.strip_prefix("0x").is_some_and(|digits| u8::from_str_radix(digits, 16).is_ok());
    let pair = value.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')?.split_once(','));
    pair.is_some_and(|(did, sdid)| is_byte(did) && is_byte(sdid))
}

fn check_anc(fmtp: &Fmtp, problems: &mut Problems) {
    fmtp.restrict("SSN", ANC, "ST2110-40:2018 ST2110-40:2021 ST2110-40:2023", problems);
    if fmtp.has("TM") && fmtp.get("SSN") == Some("ST2110-40:2018") {
        problems.at(fmtp.line, ANC).error("the 2018 edition has no TM", "write SSN=ST2110-40:2023");
    }

    if fmtp.get("SSN") == Some("ST2110-40:2023") {
        fmtp.require(&["exactframerate"], ANC, problems);
    } else if !fmtp.has("exactframerate") {
        problems.at(fmtp.line, ANC).warn("the 2023 edition requires exactframerate", "add it to a=fmtp");
    }

    if fmtp.parameters.iter().any(|(name, value)| name == "DID_SDID" && !is_did_sdid(value)) {
        problems.at(fmtp.line, ANC_PAYLOAD).error("DID_SDID is malformed", "write it like DID_SDID={0x61,0x01}");
    }
}

/// `None` for a sample rate or a channel count that ST 2110 doesn't have.
fn audio_format(map: &Map, most_channels: u16) -> Option<AudioFormat> {
    let rate = map.numbers.first()?.parse().ok().filter(|rate| matches!(rate, 44_100 | 48_000 | 96_000))?;
    let channels =
        map.numbers.get(1).unwrap_or(&"1").parse().ok().filter(|count| (1..=most_channels).contains(count))?;
    AudioFormat::of_encoding(map.name, rate, channels)
}

fn check_audio(section: &Section, map: &Map, fmtp: &Fmtp, problems: &mut Problems) {
    let is_aes3 = map.name.eq_ignore_ascii_case("AM824");
    let rule = if is_aes3 { "ST 2110-31 section 6" } else { "ST 2110-30 section 6" };

    let mut report = problems.at(map.line, rule);
    let Some(format) = audio_format(map, if is_aes3 { MOST_AES3_CHANNELS } else { MOST_PCM_CHANNELS }) else {
        report.error(
            "the sample rate or the channel count is out of range",
            "use 48000, 96000 or 44100, and 1 to 64 channels",
        );
        return;
    };
    if is_aes3 && format.channels % 2 == 1 {
        report.error("AES3 signals have two subframes each, but the count is odd", "state an even number");
    }

    check_packet_time(section, &format, rule, problems);
    check_channel_order(fmtp, format.channels, rule, problems);
}

fn check_packet_time(section: &Section, format: &AudioFormat, rule: &'static str, problems: &mut Problems) {
    let Some((line, text)) = section.attributes("ptime").next() else {
        problems
            .at(section.start(), rule)
            .error("the section has no ptime", "add a=ptime:1, or the real packet time in milliseconds");
        return;
    };
    let Some(ptime) = parse_ptime(text) else {
        problems.at(line, rule).error("ptime is not a number of milliseconds", "write it like a=ptime:0.125");
        return;
    };

    let bytes = format.clock().nearest_index(ptime) as usize * format.wire_frame_bytes();
    if bytes > MAX_PAYLOAD {
        let message = format!("a packet would hold {bytes} bytes, over the {MAX_PAYLOAD} that fit");
        problems.at(line, "ST 2110-10 section 6.3").error(message, "use a shorter ptime or fewer channels");
    }
}

fn check_channel_order(fmtp: &Fmtp, channel_count: u16, rule: &'static str, problems: &mut Problems) {
    let Some(order) = fmtp.get("channel-order") else { return };
    let mut report = problems.at(fmtp.line, rule);
    match channels::groups(order) {
        Some(groups) if channels::count(&groups) > channel_count.into() => {
            report
                .error(format!("channel-order names more than the {channel_count} channels"), "make the groups add up");
        }
        Some(_) => {}
        None if order.starts_with("SMPTE2110") => {
            report.error("channel-order has an unknown group", "use M, DM, ST, LtRt, 51, 71, 222, SGRP or U01 to U64");
        }
        None => report.warn("channel-order is not in the SMPTE2110 convention", "write it like SMPTE2110.(ST)"),
    }
}
