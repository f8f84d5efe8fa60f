//! The checks of each format parameter by itself, whatever the encoding.

use super::problem::Problems;
use crate::descriptions::sdp::fmtp::MOST_PARAMETERS;
use crate::descriptions::sdp::lines;
use crate::rtp::media::stated::DIMENSIONS;
use crate::text::excerpt;
use crate::time::{Rate, gcd};
use std::ops::RangeInclusive;

pub const VIDEO: &str = "ST 2110-20 section 7";
pub const SENDER_TYPE: &str = "ST 2110-21 section 8.1";
pub const JPEG_XS: &str = "RFC 9134 section 7.1";
pub const ANC_PAYLOAD: &str = "RFC 8331 section 4";

/// The two values of `MAXUDP` in ST 2110-10:2017.
pub const STANDARD_UDP_SIZE: u32 = 1460;
const EXTENDED_UDP_SIZE: u32 = 8960;

/// A parameter that has one of some values, which are parted by spaces.
struct Choice {
    name: &'static str,
    rule: &'static str,
    values: &'static str,
}

const CHOICES: [Choice; 11] = [
    Choice {
        name: "sampling",
        rule: VIDEO,
        values: "YCbCr-4:4:4 YCbCr-4:2:2 YCbCr-4:2:0 CLYCbCr-4:4:4 CLYCbCr-4:2:2 CLYCbCr-4:2:0 \
                 ICtCp-4:4:4 ICtCp-4:2:2 ICtCp-4:2:0 RGB XYZ KEY",
    },
    Choice { name: "depth", rule: VIDEO, values: "8 10 12 16 16f" },
    Choice {
        name: "colorimetry",
        rule: VIDEO,
        values: "BT601 BT709 BT2020 BT2100 ST2065-1 ST2065-3 UNSPECIFIED XYZ ALPHA",
    },
    Choice {
        name: "TCS",
        rule: VIDEO,
        values: "SDR PQ HLG LINEAR BT2100LINPQ BT2100LINHLG ST2065-1 ST428-1 DENSITY ST2115LOGS3 UNSPECIFIED",
    },
    Choice { name: "RANGE", rule: VIDEO, values: "NARROW FULL FULLPROTECT" },
    Choice { name: "PM", rule: VIDEO, values: "2110GPM 2110BPM" },
    Choice { name: "TP", rule: SENDER_TYPE, values: "2110TPN 2110TPNL 2110TPW" },
    Choice { name: "TSMODE", rule: "ST 2110-10 section 8.7", values: "SAMP NEW PRES" },
    Choice { name: "TM", rule: "ST 2110-40 section 7", values: "LLTM CTM" },
    Choice { name: "packetmode", rule: JPEG_XS, values: "0 1" },
    Choice { name: "transmode", rule: JPEG_XS, values: "0 1" },
];

/// What RFC 9134 allows beside those.
fn more_for_jpeg_xs(name: &str) -> Option<&'static str> {
    match name {
        "sampling" => Some("UNSPECIFIED"),
        "depth" => Some("9 11 13 14 15"),
        "colorimetry" => Some("BT601-5 BT709-2 SMPTE240M"),
        _ => None,
    }
}

/// A parameter that is a whole number.
struct Number {
    name: &'static str,
    rule: &'static str,
    range: RangeInclusive<u32>,
}

const NUMBERS: [Number; 7] = [
    Number { name: "width", rule: VIDEO, range: DIMENSIONS },
    Number { name: "height", rule: VIDEO, range: DIMENSIONS },
    Number { name: "MAXUDP", rule: "ST 2110-10 section 8.6", range: 1..=EXTENDED_UDP_SIZE },
    Number { name: "TROFF", rule: "ST 2110-21 section 8.2", range: 0..=u32::MAX },
    Number { name: "CMAX", rule: "ST 2110-21 section 8.2", range: 1..=u32::MAX },
    Number { name: "TSDELAY", rule: "ST 2110-10 section 8.7", range: 0..=u32::MAX },
    Number { name: "VPID_Code", rule: ANC_PAYLOAD, range: 0..=255 },
];

/// The format parameters of a section as they are written, and the line to blame.
pub struct Fmtp<'a> {
    pub line: usize,
    text: &'a str,
    pub parameters: Vec<(String, String)>,
}

impl<'a> Fmtp<'a> {
    pub fn new(line: usize, text: &'a str) -> Fmtp<'a> {
        let mut parameters = lines::parameters(text);
        parameters.truncate(MOST_PARAMETERS);
        Fmtp { line, text, parameters }
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.parameters.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn require(&self, names: &[&str], rule: &'static str, problems: &mut Problems) {
        for name in names.iter().filter(|name| !self.has(name)) {
            let choice = CHOICES.iter().find(|choice| choice.name == *name);
            let example = choice.and_then(|choice| choice.values.split(' ').next()).unwrap_or("<value>");
            problems.at(self.line, rule).error(
                format!("the required parameter {name} is missing"),
                format!("add it to a=fmtp, such as {name}={example}"),
            );
        }
    }

    /// If the parameter is there, it must have one of `values`, which are parted by spaces.
    pub fn restrict(&self, name: &str, rule: &'static str, values: &str, problems: &mut Problems) {
        if let Some(value) = self.get(name)
            && !values.split(' ').any(|allowed| allowed == value)
        {
            let message = format!("{name}={} is not a permitted value", excerpt(value));
            problems.at(self.line, rule).error(message, format!("use one of {values}"));
        }
    }

    pub fn check(&self, encoding: &str, problems: &mut Problems) {
        self.check_syntax(problems);
        self.check_choices(encoding, problems);
        self.check_packet_size_and_delay(problems);
        self.check_numbers(problems);
        self.check_ratios(problems);
        self.check_scan(problems);
    }

    fn check_syntax(&self, problems: &mut Problems) {
        let mut report = problems.at(self.line, VIDEO);
        if self.text.split(';').any(|part| part.trim().contains(' ')) {
            report.error(
                "a parameter has white space inside it",
                "write name=value, with a semicolon between parameters",
            );
        }

        for (index, (name, _)) in self.parameters.iter().enumerate() {
            let is_repeated = self.parameters[..index].iter().any(|(earlier, _)| earlier.eq_ignore_ascii_case(name));
            if is_repeated && name != "DID_SDID" {
                report.error(format!("{} appears more than once", excerpt(name)), "keep one");
            }
        }
    }

    fn check_choices(&self, encoding: &str, problems: &mut Problems) {
        for Choice { name, rule, values } in CHOICES {
            let values = match more_for_jpeg_xs(name) {
                Some(more) if encoding == "jxsv" => format!("{values} {more}"),
                _ => values.into(),
            };
            self.restrict(name, rule, &values, problems);
        }
    }

    fn check_packet_size_and_delay(&self, problems: &mut Problems) {
        let is_known_size =
            |size: &str| [STANDARD_UDP_SIZE, EXTENDED_UDP_SIZE].iter().any(|one| one.to_string() == size);
        if self.get("MAXUDP").is_some_and(|size| !is_known_size(size)) {
            problems
                .at(self.line, VIDEO)
                .warn("receivers of the 2017 edition know only two values of MAXUDP", "use 1460 or 8960");
        }
        if self.get("TSMODE") == Some("SAMP") && !self.has("TSDELAY") {
            problems
                .at(self.line, "ST 2110-10 section 7.9")
                .warn("TSMODE=SAMP calls for TSDELAY", "add it, in microseconds");
        }
    }

    fn check_numbers(&self, problems: &mut Problems) {
        for Number { name, rule, range } in NUMBERS {
            if let Some(value) = self.get(name)
                && !value.parse().is_ok_and(|number| range.contains(&number))
            {
                let fix = format!("use {} to {}", range.start(), range.end());
                problems.at(self.line, rule).error(format!("{name} is not a whole number in its range"), fix);
            }
        }
    }

    fn check_ratios(&self, problems: &mut Problems) {
        let mut report = problems.at(self.line, VIDEO);
        if let Some(written) = self.get("exactframerate") {
            let right = written.parse::<Rate>().ok().map(|rate| rate.to_string());
            if right.as_deref() != Some(written) {
                let fix = format!("write {}", right.as_deref().unwrap_or("50 or 60000/1001"));
                report.error("exactframerate is not a whole number or a ratio in lowest terms", fix);
            }
        }

        let common_divisor = |ratio: &str| {
            let (width, height) = ratio.split_once(':')?;
            Some(gcd(width.parse().ok()?, height.parse().ok()?))
        };
        if self.get("PAR").is_some_and(|ratio| common_divisor(ratio) != Some(1)) {
            report.error("PAR is not a ratio in lowest terms", "write it like 12:11");
        }
    }

    fn check_scan(&self, problems: &mut Problems) {
        let mut report = problems.at(self.line, VIDEO);
        for name in ["interlace", "segmented"] {
            if self.get(name).is_some_and(|value| !value.is_empty()) {
                report.error(format!("{name} takes no value"), "write the name alone, or leave it out");
            }
        }

        if self.has("interlaced") {
            report.error("a receiver ignores 'interlaced', and takes the video as progressive", "write interlace");
        }
        if self.has("segmented") && !self.has("interlace") {
            report.error("segmented needs interlace as well", "add interlace");
        }
    }
}
