//! The checks of a media section that depend on its encoding.

use super::lines::{self, Section};
use super::problem::Problems;
use crate::descriptions::channels;
use crate::descriptions::sender::needs_2022_edition;
use crate::essence::audio::AUDIO_ENCODINGS;
use crate::text::excerpt;
use crate::time::{MILLISECOND, Rate, gcd, parse_decimal};

const VIDEO: &str = "ST 2110-20 section 7";
const COMPRESSED: &str = "ST 2110-22 section 7";
const AUDIO: &str = "ST 2110-30 section 6";

/// The values that each parameter may have, and the rule that says so.
const CHOICES: [(&str, &str, &str); 11] = [
    (
        "sampling",
        VIDEO,
        "YCbCr-4:4:4 YCbCr-4:2:2 YCbCr-4:2:0 CLYCbCr-4:4:4 CLYCbCr-4:2:2 CLYCbCr-4:2:0 ICtCp-4:4:4 ICtCp-4:2:2 ICtCp-4:2:0 RGB XYZ KEY",
    ),
    ("depth", VIDEO, "8 10 12 16 16f"),
    ("colorimetry", VIDEO, "BT601 BT709 BT2020 BT2100 ST2065-1 ST2065-3 UNSPECIFIED XYZ ALPHA"),
    ("TCS", VIDEO, "SDR PQ HLG LINEAR BT2100LINPQ BT2100LINHLG ST2065-1 ST428-1 DENSITY ST2115LOGS3 UNSPECIFIED"),
    ("RANGE", VIDEO, "NARROW FULL FULLPROTECT"),
    ("PM", VIDEO, "2110GPM 2110BPM"),
    ("TP", "ST 2110-21 section 8.1", "2110TPN 2110TPNL 2110TPW"),
    ("TSMODE", "ST 2110-10 section 8.7", "SAMP NEW PRES"),
    ("TM", "ST 2110-40 section 7", "LLTM CTM"),
    ("packetmode", "RFC 9134 section 7.1", "0 1"),
    ("transmode", "RFC 9134 section 7.1", "0 1"),
];

/// What RFC 9134 section 7.1 allows beside those.
const JPEG_XS_CHOICES: [(&str, &str); 3] =
    [("sampling", "UNSPECIFIED"), ("depth", "9 11 13 14 15"), ("colorimetry", "BT601-5 BT709-2 SMPTE240M")];

/// The format parameters of a section, and the line to blame.
struct Fmtp {
    line: usize,
    parameters: Vec<(String, String)>,
}

impl Fmtp {
    fn get(&self, name: &str) -> Option<&str> {
        self.parameters.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    fn require(&self, names: &[&str], rule: &'static str, problems: &mut Problems) {
        for name in names.iter().filter(|name| self.get(name).is_none()) {
            let example = CHOICES
                .iter()
                .find(|(own, ..)| own == name)
                .and_then(|(.., values)| values.split(' ').next())
                .unwrap_or("<value>");
            problems.error(
                self.line,
                rule,
                format!("the required parameter {name} is missing"),
                format!("add it to a=fmtp, such as {name}={example}"),
            );
        }
    }

    fn choose(&self, name: &str, rule: &'static str, values: &str, problems: &mut Problems) {
        if let Some(value) = self.get(name).filter(|value| !values.split(' ').any(|allowed| allowed == *value)) {
            problems.error(
                self.line,
                rule,
                format!("{name}={} is not a permitted value", excerpt(value)),
                format!("use one of {values}"),
            );
        }
    }
}

pub fn check(section: &Section, problems: &mut Problems) {
    let start = section.0[0].number;
    let words: Vec<&str> = section.0[0].value.split(' ').collect();
    let [kind, port, "RTP/AVP", payload_type] = words[..] else {
        return problems.error(
            start,
            "ST 2110-10 section 6.2",
            "m= is not <media> <port> RTP/AVP <one payload type>",
            "write it like m=video 5004 RTP/AVP 96",
        );
    };
    if port.split('/').next().and_then(|port| port.parse::<u16>().ok()).is_none_or(|port| port == 0) {
        problems.error(start, "ST 2110-10 section 6.2", "the port is not from 1 to 65535", "state the UDP port");
    }
    if !payload_type.parse().is_ok_and(|number: u8| (96..=127).contains(&number) || number == 33) {
        problems.error(start, "ST 2110-10 section 6.2", "the payload type is not a dynamic one", "use 96 to 127");
    }
    let mut own = |name: &'static str| {
        let mut all =
            section.attributes(name).map(|(line, value)| (line, value.split_once(' ').unwrap_or((value, ""))));
        let (line, (stated, rest)) = all.next()?;
        if stated != payload_type {
            problems.error(
                line,
                "RFC 8866 section 6.6",
                format!("{name} is for payload type {}, but m= has {payload_type}", excerpt(stated)),
                "make them agree",
            );
        }
        all.for_each(|(line, _)| problems.error(line, "RFC 8866 section 6.6", format!("a second {name}"), "keep one"));
        Some((line, rest))
    };
    let (map, (line, parameters)) = (own("rtpmap"), own("fmtp").unwrap_or((start, "")));
    let Some((map_line, map)) = map.or((payload_type == "33").then_some((start, "MP2T/90000"))) else {
        return problems.error(
            start,
            "RFC 8866 section 6.6",
            "the section has no rtpmap",
            format!("add a=rtpmap:{payload_type} <encoding>/<clock rate>"),
        );
    };
    let fmtp = Fmtp { line, parameters: lines::parameters(parameters).into_iter().take(512).collect() };
    let map: Vec<&str> = map.split('/').collect();
    let encoding = crate::descriptions::encoding_name(map[0]).unwrap_or_default();
    check_parameters(&fmtp, parameters, encoding, problems);
    let is_audio = AUDIO_ENCODINGS.contains(&encoding);
    match encoding {
        "raw" => check_video(&fmtp, problems),
        "jxsv" => check_jpeg_xs(section, &fmtp, problems),
        "smpte291" => check_anc(&fmtp, problems),
        _ if is_audio => check_audio(section, map_line, &map, &fmtp, problems),
        "" if !["SMPTE2022-6", "ST2110-41", "VC2"]
            .iter()
            .any(|known| map[0].to_ascii_uppercase().starts_with(known)) =>
        {
            return problems.error(
                map_line,
                "ST 2110-10 section 6",
                format!("{} is not an ST 2110 encoding", excerpt(map[0])),
                "use raw, jxsv, L16, L24, AM824 or smpte291",
            );
        }
        _ => return,
    }
    if kind != if is_audio { "audio" } else { "video" } {
        problems.error(
            start,
            "RFC 8866 section 5.14",
            format!("{encoding} is not of the media type {}", excerpt(kind)),
            format!("write m={}", if is_audio { "audio" } else { "video" }),
        );
    }
    if !is_audio && map[1..] != ["90000"] {
        problems.error(map_line, VIDEO, "the clock rate is not 90000", format!("write {encoding}/90000"));
    }
}

fn check_parameters(fmtp: &Fmtp, text: &str, encoding: &str, problems: &mut Problems) {
    if text.split(';').any(|part| part.trim().contains(' ')) {
        problems.error(
            fmtp.line,
            VIDEO,
            "a parameter has white space inside it",
            "write name=value, with a semicolon between parameters",
        );
    }
    for (index, (name, _)) in fmtp.parameters.iter().enumerate().filter(|(_, (name, _))| name != "DID_SDID") {
        if fmtp.parameters[..index].iter().any(|(earlier, _)| earlier.eq_ignore_ascii_case(name)) {
            problems.error(fmtp.line, VIDEO, format!("{} appears more than once", excerpt(name)), "keep one");
        }
    }
    for (name, rule, values) in CHOICES {
        let more = JPEG_XS_CHOICES.iter().filter(|(own, _)| *own == name && encoding == "jxsv").map(|(_, more)| *more);
        fmtp.choose(name, rule, &[values].into_iter().chain(more).collect::<Vec<_>>().join(" "), problems);
    }
    if fmtp.get("MAXUDP").is_some_and(|size| !["1460", "8960"].contains(&size)) {
        problems.warn(
            fmtp.line,
            VIDEO,
            "receivers of the 2017 edition know only two values of MAXUDP",
            "use 1460 or 8960",
        );
    }
    if fmtp.get("TSMODE") == Some("SAMP") && fmtp.get("TSDELAY").is_none() {
        problems.warn(fmtp.line, "ST 2110-10 section 7.9", "TSMODE=SAMP calls for TSDELAY", "add it, in microseconds");
    }
    let numbers = [
        ("width", 1..=32_767, VIDEO),
        ("height", 1..=32_767, VIDEO),
        ("MAXUDP", 1..=8960, "ST 2110-10 section 8.6"),
        ("TROFF", 0..=u32::MAX, "ST 2110-21 section 8.2"),
        ("CMAX", 1..=u32::MAX, "ST 2110-21 section 8.2"),
        ("TSDELAY", 0..=u32::MAX, "ST 2110-10 section 8.7"),
        ("VPID_Code", 0..=255, "RFC 8331 section 4"),
    ];
    for (name, range, rule) in numbers
        .into_iter()
        .filter(|(name, range, _)| fmtp.get(name).is_some_and(|value| !value.parse().is_ok_and(|n| range.contains(&n))))
    {
        problems.error(
            fmtp.line,
            rule,
            format!("{name} is not a whole number in its range"),
            format!("use {} to {}", range.start(), range.end()),
        );
    }
    if let Some(written) = fmtp
        .get("exactframerate")
        .filter(|written| written.parse::<Rate>().ok().is_none_or(|rate| rate.to_string() != *written))
    {
        let right = written.parse::<Rate>().map_or("50 or 60000/1001".into(), |rate| rate.to_string());
        problems.error(
            fmtp.line,
            VIDEO,
            "exactframerate is not a whole number or a ratio in lowest terms",
            format!("write {right}"),
        );
    }
    let in_lowest_terms =
        |ratio: &str| Some(gcd(ratio.split_once(':')?.0.parse().ok()?, ratio.split_once(':')?.1.parse().ok()?) == 1);
    if fmtp.get("PAR").is_some_and(|ratio| in_lowest_terms(ratio) != Some(true)) {
        problems.error(fmtp.line, VIDEO, "PAR is not a ratio in lowest terms", "write it like 12:11");
    }
    for name in
        ["interlace", "segmented"].into_iter().filter(|name| fmtp.get(name).is_some_and(|value| !value.is_empty()))
    {
        problems.error(fmtp.line, VIDEO, format!("{name} takes no value"), "write the name alone, or leave it out");
    }
    if fmtp.get("interlaced").is_some() {
        problems.error(
            fmtp.line,
            VIDEO,
            "a receiver ignores 'interlaced', and takes the video as progressive",
            "write interlace",
        );
    }
    if fmtp.get("segmented").is_some() && fmtp.get("interlace").is_none() {
        problems.error(fmtp.line, VIDEO, "segmented needs interlace as well", "add interlace");
    }
}

fn check_sender_type(fmtp: &Fmtp, problems: &mut Problems) {
    if fmtp.get("TP").is_none() {
        problems.warn(
            fmtp.line,
            "ST 2110-21 section 8.1",
            "with no TP, the sender claims no traffic shape",
            "add TP=2110TPN, 2110TPNL or 2110TPW",
        );
    }
}

fn check_video(fmtp: &Fmtp, problems: &mut Problems) {
    fmtp.require(
        &["sampling", "depth", "width", "height", "exactframerate", "colorimetry", "PM", "SSN"],
        VIDEO,
        problems,
    );
    let is_2022 = needs_2022_edition(fmtp.get("colorimetry"), fmtp.get("TCS"));
    fmtp.choose("SSN", VIDEO, if is_2022 { "ST2110-20:2022" } else { "ST2110-20:2017 ST2110-20:2022" }, problems);
    if fmtp.get("colorimetry") == Some("BT2100") && fmtp.get("RANGE") == Some("FULLPROTECT") {
        problems.error(fmtp.line, VIDEO, "BT2100 has no FULLPROTECT range", "use NARROW or FULL");
    }
    if !is_2022 && fmtp.get("SSN") == Some("ST2110-20:2022") {
        problems.warn(fmtp.line, VIDEO, "only ALPHA and ST2115LOGS3 call for the 2022 SSN", "write SSN=ST2110-20:2017");
    }
    if fmtp.get("sampling") == Some("KEY") && (fmtp.get("colorimetry") != Some("ALPHA") || fmtp.get("TCS").is_some()) {
        problems.warn(
            fmtp.line,
            VIDEO,
            "since the 2022 edition, a key has no colours",
            "write colorimetry=ALPHA, and no TCS",
        );
    }
    if fmtp.get("sampling").is_some_and(|sampling| sampling.ends_with("4:2:0"))
        && (fmtp.get("interlace").is_some() || fmtp.get("depth").is_some_and(|depth| depth.starts_with("16")))
    {
        problems.error(
            fmtp.line,
            "ST 2110-20 section 6.2.5",
            "4:2:0 is only for progressive video of up to 12 bits",
            "use 4:2:2",
        );
    }
    if fmtp.get("PM") == Some("2110BPM") && fmtp.get("MAXUDP").and_then(|size| size.parse().ok()) > Some(1460) {
        problems.error(
            fmtp.line,
            "ST 2110-20 section 6.3.3",
            "block packing has no extended packet size",
            "remove MAXUDP",
        );
    }
    check_sender_type(fmtp, problems);
}

fn check_jpeg_xs(section: &Section, fmtp: &Fmtp, problems: &mut Problems) {
    fmtp.require(&["width", "height", "TP"], COMPRESSED, problems);
    fmtp.require(&["packetmode"], "RFC 9134 section 7.1", problems);
    fmtp.choose("SSN", COMPRESSED, "ST2110-22:2019 ST2110-22:2022", problems);
    if section.bandwidth().is_none() {
        problems.error(section.0[0].number, COMPRESSED, "the section has no bit rate", "add b=AS:<kilobits a second>");
    }
    if fmtp.get("exactframerate").is_some() == section.attribute("framerate").is_some() {
        problems.error(
            fmtp.line,
            COMPRESSED,
            "the frame rate must be stated in exactly one way",
            "use exactframerate or a=framerate",
        );
    }
}

fn check_anc(fmtp: &Fmtp, problems: &mut Problems) {
    const RULE: &str = "ST 2110-40 section 7";
    fmtp.choose("SSN", RULE, "ST2110-40:2018 ST2110-40:2021 ST2110-40:2023", problems);
    if fmtp.get("TM").is_some() && fmtp.get("SSN") == Some("ST2110-40:2018") {
        problems.error(fmtp.line, RULE, "the 2018 edition has no TM", "write SSN=ST2110-40:2023");
    }
    if fmtp.get("SSN") == Some("ST2110-40:2023") {
        fmtp.require(&["exactframerate"], RULE, problems);
    } else if fmtp.get("exactframerate").is_none() {
        problems.warn(fmtp.line, RULE, "the 2023 edition requires exactframerate", "add it to a=fmtp");
    }
    let is_byte = |hex: &str| hex.strip_prefix("0x").is_some_and(|digits| u8::from_str_radix(digits, 16).is_ok());
    let is_pair = |value: &str| {
        value
            .strip_prefix('{')
            .and_then(|rest| rest.strip_suffix('}')?.split_once(','))
            .is_some_and(|(did, sdid)| is_byte(did) && is_byte(sdid))
    };
    if fmtp.parameters.iter().any(|(name, value)| name == "DID_SDID" && !is_pair(value)) {
        problems.error(fmtp.line, "RFC 8331 section 4", "DID_SDID is malformed", "write it like DID_SDID={0x61,0x01}");
    }
}

fn check_audio(section: &Section, map_line: usize, map: &[&str], fmtp: &Fmtp, problems: &mut Problems) {
    let is_aes3 = map[0].eq_ignore_ascii_case("AM824");
    let rule = if is_aes3 { "ST 2110-31 section 6" } else { AUDIO };
    let (rate, channels) = (
        map.get(1).and_then(|rate| rate.parse::<u32>().ok()),
        map.get(2).map_or(Some(1), |count| count.parse::<u16>().ok()),
    );
    let (Some(rate @ (44_100 | 48_000 | 96_000)), Some(channels @ 1..=80)) =
        (rate, channels.filter(|&count| is_aes3 || count <= 64))
    else {
        return problems.error(
            map_line,
            rule,
            "the sample rate or the channel count is out of range",
            "use 48000, 96000 or 44100, and 1 to 64 channels",
        );
    };
    if is_aes3 && channels % 2 == 1 {
        problems.error(
            map_line,
            rule,
            "AES3 signals have two subframes each, but the count is odd",
            "state an even number",
        );
    }
    let ptime = section.attributes("ptime").next();
    match ptime.map(|(line, ptime)| {
        (line, parse_decimal(ptime, MILLISECOND).filter(|nanos| (1..=1000 * MILLISECOND).contains(nanos)))
    }) {
        None => problems.error(
            section.0[0].number,
            rule,
            "the section has no ptime",
            "add a=ptime:1, or the real packet time in milliseconds",
        ),
        Some((line, None)) => {
            problems.error(line, rule, "ptime is not a number of milliseconds", "write it like a=ptime:0.125")
        }
        Some((line, Some(ptime))) => {
            let width = if is_aes3 { 4 } else { 2 + map[0].ends_with("24") as i64 };
            let bytes = Rate::hz(rate).nearest_index(ptime) * channels as i64 * width;
            if bytes > crate::rtp::MAX_PAYLOAD as i64 {
                problems.error(
                    line,
                    "ST 2110-10 section 6.3",
                    format!("a packet would hold {bytes} bytes, over the 1440 that fit"),
                    "use a shorter ptime or fewer channels",
                );
            }
        }
    }
    match fmtp.get("channel-order").map(|order| (order, channels::groups(order))) {
        Some((_, Some(groups))) if groups.iter().map(|group| group.channels as u32).sum::<u32>() > channels as u32 => {
            problems.error(
                fmtp.line,
                rule,
                format!("channel-order names more than the {channels} channels"),
                "make the groups add up",
            )
        }
        Some((order, None)) if order.starts_with("SMPTE2110") => problems.error(
            fmtp.line,
            rule,
            "channel-order has an unknown group",
            "use M, DM, ST, LtRt, 51, 71, 222, SGRP or U01 to U64",
        ),
        Some((_, None)) => problems.warn(
            fmtp.line,
            rule,
            "channel-order is not in the SMPTE2110 convention",
            "write it like SMPTE2110.(ST)",
        ),
        _ => {}
    }
}
