//! Between a description and the essence of an element, in both directions.
//!
//! An essence's [`Format`] holds the structure of its payload, and its [`Parameters`] say how to interpret that. A
//! description has both as format parameters, beside those that are true only of one sender's packets.

use super::VIDEO_CLOCK_RATE;
use super::media_clock::Reference;
use super::names::{OF_TRANSPORT, STRUCTURAL};
use super::{Media, encoding_name, format_milliseconds, is_own_parameter, media_clock};
use crate::element::Gmid;
use crate::essence::{Format, Parameters, Sampling, Scan, VideoFormat};
use crate::pixel::planes::colorimetry;
use crate::time::{MILLISECOND, parse_decimal};

/// Whether a format parameter says something of the essence that its [`Format`] doesn't.
fn says_more_than_the_format(name: &str, value: &str) -> bool {
    match name {
        // Such as ICtCp-4:2:2, whose structure is that of YCbCr-4:2:2.
        "sampling" => value.parse().is_ok_and(|sampling: Sampling| sampling.name() != value),
        "depth" => value == "16f",
        _ => !STRUCTURAL.contains(&name) && !OF_TRANSPORT.contains(&name) && !is_own_parameter(name),
    }
}

impl Media {
    /// The parameters that travel with the essence.
    pub fn essence_parameters(&self) -> Parameters {
        let mut parameters = self.parameters.clone();
        parameters.retain(says_more_than_the_format);

        if let Some(ptime) = self.ptime {
            parameters.set("ptime", format_milliseconds(ptime));
        }
        if let Some(Reference { gmid, kind: Some(kind) }) = self.reference() {
            media_clock::note(&mut parameters, gmid, kind);
        }
        parameters
    }

    /// Describes an essence on the timebase `gmid`, with no addresses yet. `None` for what RTP can't carry here.
    pub fn of_essence(format: &Format, interpretive: &Parameters, gmid: Gmid) -> Option<Media> {
        let mut media =
            Media { clock_rate: VIDEO_CLOCK_RATE, media_clock: Some("direct=0".into()), ..Media::default() };
        if let Some(video) = format.picture() {
            media.describe_picture(video, interpretive);
        }
        media.adopt_parameters(interpretive, gmid);

        match format {
            Format::Audio(audio) => {
                media.encoding = audio.encoding();
                media.clock_rate = audio.rate;
                media.channels = Some(audio.channels);
            }
            Format::Anc(anc) => {
                media.encoding = "smpte291";
                media.parameters.set("exactframerate", anc.rate);
            }
            _ => {
                let (_, subtype) = format.media_type().split_once('/')?;
                media.encoding = encoding_name(subtype)?;
                media.clock_rate = media.format()?.clock().numerator();
            }
        }
        Some(media)
    }

    fn describe_picture(&mut self, video: &VideoFormat, interpretive: &Parameters) {
        self.seen.is_bottom_first = Some(video.scan == Scan::BottomFirst);

        let parameters = &mut self.parameters;
        parameters.set("sampling", video.sampling.name());
        parameters.set("width", video.width);
        parameters.set("height", video.height);
        parameters.set("exactframerate", video.rate);
        parameters.set("depth", video.depth);
        parameters.set("colorimetry", colorimetry(video, interpretive));

        if video.scan != Scan::Progressive {
            parameters.set("interlace", "");
        }
        if video.alpha {
            parameters.set("alpha_included", "enabled");
        }
        if video.scan == Scan::Psf {
            parameters.set("segmented", "");
        }
    }

    /// Undoes [`Media::essence_parameters`].
    fn adopt_parameters(&mut self, interpretive: &Parameters, gmid: Gmid) {
        for (name, value) in interpretive.iter() {
            match name {
                own if is_own_parameter(own) => {}
                // The one parameter that may stand several times.
                "DID_SDID" => self.parameters.push(name, value),
                _ => self.parameters.set(name, value),
            }
        }

        // These two are attributes in SDP, not format parameters.
        self.reference_clocks.push(media_clock::take(&mut self.parameters, gmid));
        self.ptime = self.parameters.take("ptime").and_then(|ptime| parse_decimal(&ptime, MILLISECOND));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::essence::CodedFormat;

    #[test]
    fn notes_between_tools_neither_reach_a_description_nor_come_from_one() {
        let mut given = Parameters::default();
        for name in ["bitrate", "mp2t-pid", "gccg-trace-id", "level"] {
            given.set(name, "1");
        }
        let format = Format::Coded(CodedFormat::new("video/jxsv", None));
        let only_level = [("level".to_string(), "1".to_string())];

        assert_eq!(Media::of_essence(&format, &given, Gmid::LOCAL).unwrap().parameters.0, only_level);
        assert_eq!(Media { parameters: given, ..Media::default() }.essence_parameters().0, only_level);
    }
}
