//! Colour, between the parameters of ST 2110-20 (section 7.5 and 7.6) and FFmpeg's names for H.273's code points.

use crate::essence::{Parameters, Sampling, VideoFormat};
use crate::pixel::planes::{colorimetry, is_full_range};
use crate::user_notes::Notes;

const UNKNOWN: &str = "unknown";
/// Of PAL. NTSC has other primaries under the same colorimetry.
const ROWS_OF_625_LINES: u32 = 576;

/// `TCS`, and the transfer that FFmpeg knows it by. That of SDR depends on the colorimetry.
const TRANSFERS: [(&str, &str); 5] = [
    ("PQ", "smpte2084"),
    ("HLG", "arib-std-b67"),
    ("LINEAR", "linear"),
    ("ST428-1", "smpte428"),
    ("SRGB", "iec61966-2-1"),
];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Colour {
    pub range: String,
    pub matrix: String,
    pub primaries: String,
    pub transfer: String,
}

impl Colour {
    /// What an essence states, or what is usual for its size. A value that a codec can't signal is named.
    pub fn of(format: &VideoFormat, parameters: &Parameters, notes: &mut Notes) -> Colour {
        let stated = colorimetry(format, parameters).to_ascii_uppercase();
        let [primaries, matrix, standard_transfer] = match stated.as_str() {
            name if name.starts_with("BT601") && format.height == ROWS_OF_625_LINES => {
                ["bt470bg", "bt470bg", "smpte170m"]
            }
            name if name.starts_with("BT601") => ["smpte170m"; 3],
            name if name.starts_with("BT709") => ["bt709"; 3],
            "BT2020" | "BT2100" => ["bt2020", "bt2020nc", "bt2020-10"],
            "ALPHA" | "UNSPECIFIED" => [UNKNOWN; 3],
            other => {
                notes.warn(format!("colorimetry {other} can't be signalled, and is left unspecified"));
                [UNKNOWN; 3]
            }
        };

        let stated_transfer = parameters.get("TCS").unwrap_or("SDR").to_ascii_uppercase();
        let transfer = match TRANSFERS.iter().find(|(name, _)| *name == stated_transfer) {
            Some((_, transfer)) => transfer,
            None if stated_transfer == "SDR" => standard_transfer,
            None if stated_transfer == "UNSPECIFIED" => UNKNOWN,
            None => {
                notes.warn(format!("TCS {stated_transfer} can't be signalled, and is left unspecified"));
                UNKNOWN
            }
        };

        let is_rgb = format.sampling == Sampling::Rgb;
        let is_full = is_full_range(parameters) || (is_rgb && parameters.get("RANGE").is_none());
        Colour {
            range: if is_full { "pc" } else { "tv" }.into(),
            matrix: if is_rgb { "gbr" } else { matrix }.into(),
            primaries: primaries.into(),
            transfer: transfer.into(),
        }
    }

    /// Sets the parameters that this says something of, and that the essence doesn't state already.
    pub fn describe(&self, format: &VideoFormat, parameters: &mut Parameters) {
        let mut state = |name: &str, value: Option<&str>| {
            if let (None, Some(value)) = (parameters.get(name), value) {
                parameters.set(name, value);
            }
        };

        // ST 2110-20 has no name for sRGB, and takes it as SDR.
        let transfer = TRANSFERS.iter().find(|(name, own)| *own == self.transfer && *name != "SRGB");
        let transfer = transfer.map(|(name, _)| *name);
        state("TCS", transfer);

        let family = if self.primaries == UNKNOWN { &self.matrix } else { &self.primaries };
        state(
            "colorimetry",
            match family.as_str() {
                "bt709" => Some("BT709"),
                "bt470bg" | "smpte170m" => Some("BT601"),
                "bt2020" | "bt2020nc" if matches!(transfer, Some("PQ" | "HLG")) => Some("BT2100"),
                "bt2020" | "bt2020nc" => Some("BT2020"),
                _ => None,
            },
        );

        if self.range == "pc" && format.sampling != Sampling::Rgb {
            state("RANGE", Some("FULL"));
        }
    }

    /// Warns if the essence's `parameters` don't mean these primaries and this matrix. One colorimetry names both.
    pub fn warn_if_mislabelled(&self, format: &VideoFormat, parameters: &Parameters, notes: &mut Notes) {
        let label = Colour::of(format, parameters, &mut Notes::default());
        let is_bt601 = |name: &str| matches!(name, "bt470bg" | "smpte170m");
        let differs = |own: &str, labelled: &str| {
            !matches!(own, "" | "reserved" | UNKNOWN) && own != labelled && !(is_bt601(own) && is_bt601(labelled))
        };

        let has_other_primaries = format.sampling != Sampling::Key && differs(&self.primaries, &label.primaries);
        let has_other_matrix = super::names::is_ycbcr(format) && differs(&self.matrix, &label.matrix);
        if has_other_primaries || has_other_matrix {
            notes.warn(format!(
                "ST 2110-20 has no name for the primaries {} with the matrix {}; the pictures are marked {} and not \
                 converted, so their colours will be off",
                self.primaries,
                self.matrix,
                colorimetry(format, parameters)
            ));
        }
    }

    pub fn is_high_dynamic_range(&self) -> bool {
        matches!(self.transfer.as_str(), "smpte2084" | "arib-std-b67")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::Rate;

    #[test]
    fn a_colour_that_no_colorimetry_names_is_warned_of() {
        let format = VideoFormat::new(1920, 1080, Rate::hz(50), Sampling::Yuv420, 8);
        for (primaries, matrix, warnings) in
            [("bt709", "bt709", 0), (UNKNOWN, "bt470bg", 0), ("bt709", "smpte170m", 1), ("smpte432", "bt709", 1)]
        {
            let colour = Colour { primaries: primaries.into(), matrix: matrix.into(), ..Colour::default() };
            let mut parameters = Parameters::default();
            colour.describe(&format, &mut parameters);

            let mut notes = Notes::default();
            colour.warn_if_mislabelled(&format, &parameters, &mut notes);
            assert_eq!(notes.take().len(), warnings, "{primaries} {matrix}");
        }
    }

    #[test]
    fn high_dynamic_range_comes_back_under_its_own_names() {
        let format = VideoFormat::new(1920, 1080, Rate::hz(50), Sampling::Yuv422, 10);
        let mut stated = Parameters::default();
        stated.set("TCS", "HLG");
        stated.set("colorimetry", "BT2100");
        stated.set("RANGE", "FULL");

        let colour = Colour::of(&format, &stated, &mut Notes::default());
        assert_eq!([&colour.matrix, &colour.transfer, &colour.range], ["bt2020nc", "arib-std-b67", "pc"]);

        let mut back = Parameters::default();
        colour.describe(&format, &mut back);
        assert_eq!(back, stated);
    }
}
