//! Files of uncompressed pictures, in and out.

use super::{LONGEST_PADDING, Unpacker, y4m};
use crate::element::Element;
use crate::error::{Result, invalid, unsupported};
use crate::essence::{Essence, Format, Layout, Parameters, Payload, Region, Sampling, VideoFormat};
use crate::io::input::Input;
use crate::io::output::{Output, write_file};
use crate::io::read_ahead::one_ahead;
use crate::payload::Buffer;
use crate::pixel::{self, packed::PixelFormat, png};
use crate::steps::pack::{Feed, Slot};
use crate::time::Nanos;
use crate::user_notes::Notes;
use std::path::Path;
use std::sync::mpsc::IntoIter;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PictureFile {
    Y4m,
    Png,
    Pgroup,
    /// Planes, of whatever sampling and depth the first picture has.
    Planar,
    Raw(PixelFormat),
}

/// The next picture of `whole` bytes, in the form that it has in the file.
fn read_picture(input: &mut Input, file: PictureFile, whole: usize, number: u64) -> Result<Option<Payload>> {
    if file == PictureFile::Y4m && !y4m::read_frame_mark(input)? {
        return Ok(None);
    }
    let mut frame = Buffer::dirty(whole);
    match input.fill(&mut frame)? {
        0 if file != PictureFile::Y4m => Ok(None),
        read if read < whole => {
            let advice = if file == PictureFile::Y4m { "" } else { "; check --size and --pixel-format" };
            Err(invalid!("{}: cut inside picture {number}, after {read} of {whole} bytes{advice}", input.name))
        }
        _ => Ok(Some(frame.freeze())),
    }
}

#[derive(Default)]
pub enum Pictures {
    #[default]
    Ended,
    /// The one picture of a PNG, as stored; `true` once converted.
    Still(Payload, bool),
    Unread(Box<Input>),
    Read(IntoIter<Result<Payload>>),
}

pub struct PictureFeed {
    pub name: String,
    pub pictures: Pictures,
    pub file: PictureFile,
    /// As the pictures lie in the file, once unpacked.
    pub stored: VideoFormat,
    pub wanted: VideoFormat,
    pub parameters: Parameters,
    /// The part of each picture that the file holds.
    pub region: Option<Region>,
}

impl Feed for PictureFeed {
    fn format(&self) -> Format {
        Format::Video(self.wanted)
    }

    fn parameters(&self) -> Parameters {
        self.parameters.clone()
    }

    fn fill(&mut self, _: &Slot, essence: &mut Essence) -> Result<bool> {
        let part = |format: VideoFormat| format.covered(self.region);
        let (stored, wanted) = (part(self.stored)?, part(self.wanted)?);
        let convert = |picture: &Payload| pixel::convert(&stored, picture, &wanted, &self.parameters);
        let (file, unpack) = (self.file, if let PictureFile::Raw(packing) = self.file { Some(packing) } else { None });
        let frame_bytes = unpack.map_or(stored.payload_bytes(), |packing| packing.frame_bytes(&self.stored));
        let mut frames = match std::mem::take(&mut self.pictures) {
            Pictures::Ended => return Ok(false),
            Pictures::Still(picture, is_converted) => {
                essence.payload = if is_converted { picture } else { convert(&picture) };
                self.pictures = Pictures::Still(essence.payload.clone(), true);
                return Ok(true);
            }
            Pictures::Unread(mut input) => one_ahead(
                (1..).map_while(move |number| read_picture(&mut input, file, frame_bytes, number).transpose()),
            ),
            Pictures::Read(frames) => frames,
        };
        let Some(frame) = frames.next().transpose()? else { return Ok(false) };
        self.pictures = Pictures::Read(frames);
        essence.region = self.region;
        essence.payload = convert(&match unpack {
            Some(packing) => packing.unpack(&self.stored, frame),
            None => frame,
        });
        Ok(true)
    }

    fn is_endless(&self) -> bool {
        matches!(self.pictures, Pictures::Still(..))
    }
}

pub struct PictureUnpacker {
    file: PictureFile,
    /// A name such as `frame%04d.png`, for a file a picture.
    numbered: Option<String>,
    /// The format in the file, which the first picture fixes.
    written: Option<VideoFormat>,
    last: Option<(Nanos, Payload)>,
}

/// `name` with its `%d` or `%04d` filled in.
pub fn numbered_name(name: &str, number: u64) -> Option<String> {
    let (before, rest) = name.rsplit_once('%')?;
    let (digits, after) = rest.split_once('d')?;
    let width: u8 = if digits.is_empty() { 0 } else { digits.parse().ok()? };
    Some(format!("{before}{number:00$}{after}", width as usize))
}

impl PictureUnpacker {
    pub fn new(file: PictureFile, numbered: Option<String>) -> PictureUnpacker {
        PictureUnpacker { file, numbered, written: None, last: None }
    }

    fn start(
        &self,
        video: &VideoFormat,
        essence: &Essence,
        output: &mut Output,
        notes: &mut Notes,
    ) -> Result<VideoFormat> {
        let written = match self.file {
            PictureFile::Y4m => y4m::nearest(video),
            PictureFile::Raw(packing) => packing.planar(video),
            PictureFile::Planar => video.with_layout(Layout::Planar),
            PictureFile::Pgroup | PictureFile::Png => video.with_layout(Layout::Pgroup),
        };
        if self.file == PictureFile::Y4m {
            output.write(y4m::header(&written, &essence.parameters).as_bytes())?;
            if video.sampling == Sampling::Rgb {
                notes.warn("Y4M has no RGB, so it is converted to 4:4:4; --format rgb24 or gbrp10le and the like keep it exact");
            }
        }
        if video.alpha && !written.alpha {
            notes.warn("alpha is left out; --format yuva422p10le and the like keep it");
        }
        Ok(written)
    }
}

impl Unpacker for PictureUnpacker {
    fn write(
        &mut self,
        grain: u64,
        element: &Element,
        essence: &Essence,
        output: &mut Output,
        notes: &mut Notes,
    ) -> Result<()> {
        let Format::Video(video) = &essence.format else {
            return Err(unsupported!("the essence changes to {}", essence.format));
        };
        if self.file == PictureFile::Png {
            let bytes = png::encode(video, &essence.payload, &essence.parameters)?;
            return match self.numbered.as_ref().and_then(|name| numbered_name(name, grain)) {
                Some(name) => write_file(Path::new(&name), &bytes),
                None => output.write(&bytes),
            };
        }
        let written = self.written.map_or_else(|| self.start(video, essence, output, notes), Ok)?;
        self.written = Some(written);
        if (video.width, video.height) != (written.width, written.height) {
            return Err(unsupported!(
                "element {grain}: the video changes to {video}, and the file can hold only one size; --skip {grain} gives the rest"
            ));
        }
        let picture =
            pixel::convert(video, &essence.payload, &VideoFormat { scan: video.scan, ..written }, &essence.parameters);
        let picture = if let PictureFile::Raw(packing) = self.file { packing.pack(&written, picture) } else { picture };
        // Pictures that the flow lacks are repeated, so that the file keeps time.
        let time = element.cot + essence.offset;
        let gap = self.last.take().map(|(last_time, last)| (time - last_time, last));
        let gap = gap.filter(|(gap, _)| *gap < LONGEST_PADDING && !element.discontinuity);
        let repeats = gap.iter().flat_map(|(gap, last)| (1..video.rate.nearest_index(*gap)).map(move |_| last));
        for picture in repeats.chain([&picture]) {
            if self.file == PictureFile::Y4m {
                output.write(b"FRAME\n")?;
            }
            output.write(picture)?;
        }
        self.last = Some((time, picture));
        Ok(())
    }
}
