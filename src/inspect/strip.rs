//! A strip of thumbnails, spread over a video essence of any length.

use crate::error::Result;
use crate::essence::{Essence, Format, Kind, Layout, Parameters, Sampling, VideoFormat};
use crate::measure::{Pictures, Thumbnail};
use crate::pixel::{self, planes::Planes};

const THUMBNAIL_WIDTH: u32 = 320;
const THUMBNAILS: usize = 6;
/// A decoder gets this many elements from a keyframe on, which covers a second field.
const CODED_ELEMENTS: usize = 3;

/// Gives the first picture of some compressed essences that start at a keyframe.
pub type Decoder<'a> = dyn Fn(&[Essence]) -> Result<Essence> + 'a;

enum Content {
    Png(Vec<u8>),
    /// Decoding is slow, and waits until the shot is known to be in the strip.
    Coded(Vec<Essence>),
}

struct Shot {
    seconds: f32,
    content: Content,
}

/// Takes every picture at first, and ever fewer as the essence goes on.
#[derive(Default)]
pub struct Strip {
    shots: Vec<Shot>,
    /// The least time between two shots.
    spacing: f32,
    /// How many more essences the last shot takes.
    wanted: usize,
}

impl Strip {
    pub fn add(&mut self, seconds: f32, essence: &Essence) {
        if essence.format.kind() != Kind::Video || essence.is_absent() || essence.region.is_some() {
            return;
        }
        if self.wanted > 0
            && let Some(Shot { content: Content::Coded(essences), .. }) = self.shots.last_mut()
        {
            essences.push(essence.clone());
            self.wanted -= 1;
            return;
        }
        if self.shots.last().is_some_and(|last| essence.concealed || seconds <= last.seconds + self.spacing) {
            return;
        }

        if self.shots.len() == 2 * THUMBNAILS {
            self.thin();
        }
        if matches!(essence.format, Format::Video(_)) {
            self.shots.extend(png_of(essence).map(|png| Shot { seconds, content: Content::Png(png) }));
        } else if essence.units.iter().any(|unit| unit.key) {
            self.shots.push(Shot { seconds, content: Content::Coded(vec![essence.clone()]) });
            self.wanted = CODED_ELEMENTS - 1;
        }
    }

    /// What comes next does not follow on from what came before.
    pub fn cut(&mut self) {
        self.wanted = 0;
    }

    fn thin(&mut self) {
        let spacing = (self.shots[self.shots.len() - 1].seconds - self.shots[0].seconds) / THUMBNAILS as f32;
        self.shots.dedup_by(|later, earlier| later.seconds <= earlier.seconds + spacing);
        self.spacing = spacing;
    }

    pub fn finish(self, decode: &Decoder) -> Pictures {
        let last = self.shots.len().saturating_sub(1);
        let is_chosen = |index: usize| (0..THUMBNAILS).any(|place| place * last / (THUMBNAILS - 1) == index);

        let mut pictures = Pictures::default();
        for (_, shot) in self.shots.into_iter().enumerate().filter(|(index, _)| is_chosen(*index)) {
            let png = match shot.content {
                Content::Png(png) => Ok(Some(png)),
                Content::Coded(essences) => decode(&essences).map(|picture| png_of(&picture)),
            };
            match png {
                Ok(png) => pictures.thumbnails.extend(png.map(|png| Thumbnail { seconds: shot.seconds, png })),
                Err(error) => pictures.failure = Some(error.to_string()),
            }
        }

        if !pictures.thumbnails.is_empty() {
            pictures.failure = None;
        }
        pictures
    }
}

/// A small PNG of an uncompressed picture.
fn png_of(essence: &Essence) -> Option<Vec<u8>> {
    let Format::Video(format) = &essence.format else { return None };
    let rgb =
        |width, height| VideoFormat::new(width, height, format.rate, Sampling::Rgb, 8).with_layout(Layout::Planar);

    let whole = rgb(format.width, format.height);
    let planes = Planes::read(&whole, &pixel::convert(format, &essence.payload, &whole, &essence.parameters)).planes;

    let step = format.width.div_ceil(THUMBNAIL_WIDTH);
    let shrink = |plane: &Vec<u16>| {
        let rows = plane.chunks(format.width as usize).step_by(step as usize);
        rows.flat_map(|row| row.iter().step_by(step as usize)).copied().collect()
    };
    let small = rgb(format.width.div_ceil(step), format.height.div_ceil(step));
    let picture = Planes { format: small, planes: planes.iter().map(shrink).collect() }.write();

    pixel::png::encode(&small, &picture, &Parameters::default()).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::Rate;

    #[test]
    fn a_long_essence_gives_a_few_thumbnails_from_end_to_end() {
        let format = VideoFormat::new(16, 2, Rate::hz(50), Sampling::Yuv422, 8);
        let picture = Essence::new(Format::Video(format), vec![128; format.payload_bytes()][..].into());

        let mut strip = Strip::default();
        (0..50_000).for_each(|frame| strip.add(frame as f32 / 50.0, &picture));

        let thumbnails = strip.finish(&|_| unreachable!()).thumbnails;
        let times: Vec<f32> = thumbnails.iter().map(|thumbnail| thumbnail.seconds).collect();
        assert_eq!((times.len(), times[0]), (THUMBNAILS, 0.0));
        assert!(times[THUMBNAILS - 1] > 800.0 && times.windows(2).all(|pair| pair[1] - pair[0] > 50.0), "{times:?}");
    }
}
