//! Colour, between the code points of H.273 and the SDP parameters `colorimetry`, `TCS` and `RANGE` (ST 2110-20 7.5).

use crate::essence::{Parameters, Sampling, VideoFormat};
use crate::pixel::planes::{colorimetry, is_full_range};

// Primaries, transfer characteristics and matrix coefficients, where they share a number.
const BT_709: u32 = 1;
const UNSPECIFIED: u32 = 2;
const BT_601_625: u32 = 5;
const BT_601: u32 = 6;
const BT_2020: u32 = 9;
// Transfer characteristics.
const LINEAR: u32 = 8;
const BT_2020_TRANSFER: u32 = 14;
const PQ: u32 = 16;
const ST_428_1: u32 = 17;
const HLG: u32 = 18;
/// Those that `TCS` has a name for, other than SDR.
const TRANSFER_SYSTEMS: [(&str, u32); 4] = [("PQ", PQ), ("HLG", HLG), ("LINEAR", LINEAR), ("ST428-1", ST_428_1)];
/// The matrix of RGB.
pub const IDENTITY: u32 = 0;

/// Where the code points are kept as they came, when the three parameters would give others back.
const CODE_POINTS: &str = "gccg-colour";

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Colour {
    pub primaries: u32,
    pub transfer: u32,
    pub matrix: u32,
}

impl Colour {
    fn colorimetry(&self) -> Option<&'static str> {
        match (self.primaries, self.transfer) {
            (BT_709, _) => Some("BT709"),
            (BT_601_625 | BT_601, _) => Some("BT601"),
            (BT_2020, PQ | HLG) => Some("BT2100"),
            (BT_2020, _) => Some("BT2020"),
            _ => None,
        }
    }

    fn transfer_system(&self) -> Option<&'static str> {
        TRANSFER_SYSTEMS.iter().find(|(_, code)| *code == self.transfer).map(|(name, _)| *name)
    }

    /// Sets `colorimetry` and, unless it is SDR, `TCS`.
    pub fn name(&self, parameters: &mut Parameters) {
        if let Some(name) = self.colorimetry() {
            parameters.set("colorimetry", name);
        }
        if let Some(name) = self.transfer_system() {
            parameters.set("TCS", name);
        }
    }

    /// Like [`Colour::name`], and keeps the code points themselves: several have one name, and some have none.
    pub fn keep(&self, is_full_range: bool, parameters: &mut Parameters) {
        forget(parameters);
        self.name(parameters);
        if is_full_range {
            parameters.set("RANGE", "FULL");
        }
        parameters.set(CODE_POINTS, format!("{}/{}/{}", self.primaries, self.transfer, self.matrix));
    }

    /// The code points that were kept, unless a step has given the parameters other values since.
    fn kept(parameters: &Parameters) -> Option<Colour> {
        let mut numbers =
            parameters.get(CODE_POINTS)?.split('/').map(|number| number.parse::<u8>().ok().map(u32::from));
        let colour = Colour { primaries: numbers.next()??, transfer: numbers.next()??, matrix: numbers.next()?? };
        let transfer_system = parameters.get("TCS").filter(|name| *name != "SDR");
        (colour.colorimetry() == parameters.get("colorimetry") && colour.transfer_system() == transfer_system)
            .then_some(colour)
    }

    pub fn of(picture: &VideoFormat, parameters: &Parameters) -> Colour {
        if let Some(kept) = Colour::kept(parameters) {
            return kept;
        }
        let mut colour = match colorimetry(picture, parameters) {
            "BT601" | "BT601-5" if picture.height == 576 => {
                Colour { primaries: BT_601_625, transfer: BT_601, matrix: BT_601 }
            }
            "BT601" | "BT601-5" => Colour { primaries: BT_601, transfer: BT_601, matrix: BT_601 },
            "BT2020" | "BT2100" => Colour { primaries: BT_2020, transfer: BT_2020_TRANSFER, matrix: BT_2020 },
            "BT709" | "BT709-2" => Colour { primaries: BT_709, transfer: BT_709, matrix: BT_709 },
            _ => Colour { primaries: UNSPECIFIED, transfer: UNSPECIFIED, matrix: UNSPECIFIED },
        };
        if let Some(stated) = parameters.get("TCS").filter(|name| *name != "SDR") {
            let known = TRANSFER_SYSTEMS.iter().find(|(name, _)| *name == stated);
            colour.transfer = known.map_or(UNSPECIFIED, |(_, code)| *code);
        }
        if picture.sampling == Sampling::Rgb {
            colour.matrix = IDENTITY;
        }
        colour
    }
}

/// Takes out the three parameters.
pub fn forget(parameters: &mut Parameters) {
    for name in ["colorimetry", "TCS", "RANGE"] {
        parameters.take(name);
    }
}

/// As a flag in the top bit of a byte.
pub fn range_flag(parameters: &Parameters) -> u8 {
    u8::from(is_full_range(parameters)) << 7
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::Rate;

    #[test]
    fn no_other_colour_is_passed_off_as_bt_709() {
        let picture = VideoFormat::new(1920, 1080, Rate::hz(50), Sampling::Yuv422, 10);
        for (name, value, expected) in [
            ("colorimetry", "BT601-5", [6, 6, 6]),
            ("colorimetry", "ST2065-1", [2, 2, 2]),
            ("TCS", "LINEAR", [1, 8, 1]),
            ("TCS", "ST2115LOGS3", [1, 2, 1]),
        ] {
            let mut parameters = Parameters::default();
            parameters.set(name, value);
            let Colour { primaries, transfer, matrix } = Colour::of(&picture, &parameters);
            assert_eq!([primaries, transfer, matrix], expected, "{value}");
        }
    }
}
