//! Files of uncompressed pictures, in and out: Y4M, PNG and raw.

use super::{LONGEST_PADDING, Unpacker, y4m};
use crate::element::Element;
use crate::error::{Result, invalid, unsupported};
use crate::essence::{Essence, Format, Layout, Parameters, Payload, Region, Sampling, VideoFormat};
use crate::io::input::{Input, Stretch};
use crate::io::output::{Output, write_small_file};
use crate::io::read_ahead::one_ahead;
use crate::pixel::packed::PixelFormat;
use crate::pixel::{self, png};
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
fn read_picture(input: &mut Input, file: PictureFile, whole: usize, number: u64) -> Result<Option<Stretch>> {
    let is_y4m = file == PictureFile::Y4m;
    if is_y4m && !y4m::read_frame_mark(input)? {
        return Ok(None);
    }

    let frame = input.take_stretch(whole)?;
    match frame.len() {
        0 if !is_y4m => Ok(None),
        read if read < whole => {
            let advice = if is_y4m { "" } else { "; check --size and --pixel-format" };
            Err(invalid!("{}: cut inside picture {number}, after {read} of {whole} bytes{advice}", input.name))
        }
        _ => Ok(Some(frame)),
    }
}

/// How far a feed has got.
#[derive(Default)]
pub enum Pictures {
    /// The one picture of a PNG, as it is stored.
    UnconvertedStill(Payload),
    Still(Payload),
    Unread(Box<Input>),
    /// A second thread reads one picture ahead.
    BeingRead(IntoIter<Result<Stretch>>),
    #[default]
    Ended,
}

pub struct PictureFeed {
    pub pictures: Pictures,
    pub file: PictureFile,
    /// As the pictures lie in the file, once unpacked.
    pub stored: VideoFormat,
    pub wanted: VideoFormat,
    pub parameters: Parameters,
    /// The part of each picture that the file holds.
    pub region: Option<Region>,
}

impl PictureFeed {
    fn start_reading(&self, mut input: Box<Input>) -> Result<IntoIter<Result<Stretch>>> {
        let file = self.file;
        let frame_bytes = match file {
            PictureFile::Raw(packing) => packing.frame_bytes(&self.stored),
            _ => self.stored.covered(self.region)?.payload_bytes(),
        };
        let read = move |number| read_picture(&mut input, file, frame_bytes, number).transpose();
        one_ahead((1..).map_while(read))
    }

    fn convert(&self, frame: Payload) -> Result<Payload> {
        let picture = match self.file {
            PictureFile::Raw(packing) => packing.unpack(&self.stored, frame),
            _ => frame,
        };
        let stored = self.stored.covered(self.region)?;
        let wanted = self.wanted.covered(self.region)?;
        Ok(pixel::convert(&stored, &picture, &wanted, &self.parameters))
    }

    fn next_picture(&mut self) -> Result<Option<Payload>> {
        self.pictures = match std::mem::take(&mut self.pictures) {
            Pictures::UnconvertedStill(picture) => Pictures::Still(self.convert(picture)?),
            Pictures::Unread(input) => Pictures::BeingRead(self.start_reading(input)?),
            started => started,
        };

        match &mut self.pictures {
            Pictures::Still(picture) => Ok(Some(picture.clone())),
            Pictures::BeingRead(frames) => match frames.next() {
                Some(Ok(frame)) => frame.convert(|frame| self.convert(frame)).map(Some),
                end => {
                    self.pictures = Pictures::Ended;
                    end.transpose().map(|_| None)
                }
            },
            _ => Ok(None),
        }
    }
}

impl Feed for PictureFeed {
    fn format(&self) -> Format {
        Format::Video(self.wanted)
    }

    fn parameters(&self) -> Parameters {
        self.parameters.clone()
    }

    fn fill(&mut self, _: &Slot, essence: &mut Essence) -> Result<bool> {
        let Some(picture) = self.next_picture()? else { return Ok(false) };
        essence.payload = picture;
        essence.region = self.region;
        Ok(true)
    }

    fn is_endless(&self) -> bool {
        matches!(self.pictures, Pictures::UnconvertedStill(_) | Pictures::Still(_))
    }
}

/// `name` with its `%d` or `%04d` filled in.
pub fn numbered_name(name: &str, number: u64) -> Option<String> {
    let (before, rest) = name.rsplit_once('%')?;
    let (digits, after) = rest.split_once('d')?;
    let width = if digits.is_empty() { 0 } else { usize::from(digits.parse::<u8>().ok()?) };
    Some(format!("{before}{number:0width$}{after}"))
}

struct WrittenPicture {
    time: Nanos,
    bytes: Payload,
}

pub struct PictureUnpacker {
    file: PictureFile,
    /// A name such as `frame%04d.png`, for a file a picture.
    numbered: Option<String>,
    /// The format in the file, which the first picture fixes.
    written: Option<VideoFormat>,
    last: Option<WrittenPicture>,
}

impl PictureUnpacker {
    pub fn new(file: PictureFile, numbered: Option<String>) -> PictureUnpacker {
        PictureUnpacker { file, numbered, written: None, last: None }
    }

    fn start(
        &mut self,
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
        Ok(*self.written.insert(written))
    }

    fn write_png(&self, grain: u64, video: &VideoFormat, essence: &Essence, output: &mut Output) -> Result<()> {
        let bytes = png::encode(video, &essence.payload, &essence.parameters)?;
        match self.numbered.as_ref().and_then(|name| numbered_name(name, grain)) {
            Some(name) => write_small_file(Path::new(&name), &bytes, &output.inputs),
            None => output.write(&bytes),
        }
    }

    fn write_frame(&self, bytes: &[u8], output: &mut Output) -> Result<()> {
        if self.file == PictureFile::Y4m {
            output.write(b"FRAME\n")?;
        }
        output.write(bytes)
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
            return self.write_png(grain, video, essence, output);
        }

        let written = match self.written {
            Some(written) => written,
            None => self.start(video, essence, output, notes)?,
        };
        if (video.width, video.height) != (written.width, written.height) {
            return Err(unsupported!(
                "element {grain}: the video changes to {video}, and the file can hold only one size; --skip {grain} gives the rest"
            ));
        }

        let mut bytes =
            pixel::convert(video, &essence.payload, &VideoFormat { scan: video.scan, ..written }, &essence.parameters);
        if let PictureFile::Raw(packing) = self.file {
            bytes = packing.pack(&written, bytes);
        }

        // Pictures that the flow lacks are repeated, so that the file keeps time.
        let time = element.cot + essence.offset;
        if let Some(last) = self.last.take()
            && time - last.time < LONGEST_PADDING
            && !element.discontinuity
        {
            for _ in 1..video.rate.nearest_index(time - last.time) {
                self.write_frame(&last.bytes, output)?;
            }
        }

        self.write_frame(&bytes, output)?;
        self.last = Some(WrittenPicture { time, bytes });
        Ok(())
    }
}
