//! Raw pictures in files, under FFmpeg's pixel format names.

use super::planes::Planes;
use crate::essence::{Layout, Payload, Sampling, VideoFormat};
use crate::payload::Buffer;
use std::str::FromStr;

// The planes of a planar payload.
const Y: usize = 0;
const CB: usize = 1;
const CR: usize = 2;
const GREEN: usize = 0;
const BLUE: usize = 1;
const RED: usize = 2;
const ALPHA: usize = 3;

const UYVY: &[usize] = &[CB, Y, CR, Y];

/// A row of v210 is a whole number of blocks.
const V210_BLOCK_PIXELS: usize = 48;
const V210_BLOCK_BYTES: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PixelFormat {
    pub sampling: Sampling,
    pub depth: u8,
    pub alpha: bool,
    /// `None` for planes, which lie in a file as they do in a payload.
    packing: Option<Packing>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Packing {
    /// The plane of each sample of the pixels that share chroma.
    order: &'static [usize],
    storage: Storage,
}

/// How the samples of a packed row are stored.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Storage {
    Bytes,
    LittleEndianWords,
    BigEndianWords,
    /// Three samples of 10 bits in each little-endian word of 32, the first at the bottom.
    V210,
}

impl Storage {
    fn depth(self) -> u8 {
        match self {
            Storage::Bytes => 8,
            Storage::V210 => 10,
            Storage::LittleEndianWords | Storage::BigEndianWords => 16,
        }
    }

    #[inline]
    fn get(self, row: &[u8], index: usize) -> u16 {
        match self {
            Storage::Bytes => row[index].into(),
            Storage::LittleEndianWords => u16::from_le_bytes(row.as_chunks().0[index]),
            Storage::BigEndianWords => u16::from_be_bytes(row.as_chunks().0[index]),
            Storage::V210 => (u32::from_le_bytes(row.as_chunks().0[index / 3]) >> (index % 3 * 10)) as u16 & 0x3FF,
        }
    }

    /// The row must have started as zeros.
    #[inline]
    fn put(self, row: &mut [u8], index: usize, sample: u16) {
        match self {
            Storage::Bytes => row[index] = sample as u8,
            Storage::LittleEndianWords => row.as_chunks_mut().0[index] = sample.to_le_bytes(),
            Storage::BigEndianWords => row.as_chunks_mut().0[index] = sample.to_be_bytes(),
            Storage::V210 => {
                let word = &mut row.as_chunks_mut().0[index / 3];
                *word = (u32::from_le_bytes(*word) | u32::from(sample) << (index % 3 * 10)).to_le_bytes();
            }
        }
    }
}

/// Where a sample of a packed row belongs.
#[derive(Clone, Copy)]
struct Place {
    index_in_row: usize,
    plane: usize,
    column: usize,
}

impl FromStr for PixelFormat {
    type Err = String;

    fn from_str(text: &str) -> Result<PixelFormat, String> {
        let name = text.to_ascii_lowercase();
        PixelFormat::packed_named(&name).or_else(|| PixelFormat::planar_named(&name)).ok_or_else(|| {
            format!(
                "'{text}' is not a pixel format that gccg knows: yuv[a]420p, yuv[a]422p, yuv[a]444p, gbr[a]p or gray, \
                 alone or with 10le, 12le or 16le; uyvy422, yuyv422, v210, rgb24, bgr24, rgba, bgra, rgb48le, rgb48be"
            )
        })
    }
}

impl PixelFormat {
    fn packed_named(name: &str) -> Option<PixelFormat> {
        let packed = |sampling, order: &'static [usize], storage: Storage| {
            let packing = Some(Packing { order, storage });
            Some(PixelFormat { sampling, depth: storage.depth(), alpha: order.contains(&ALPHA), packing })
        };
        match name {
            "v210" => packed(Sampling::Yuv422, UYVY, Storage::V210),
            "uyvy422" | "uyvy" => packed(Sampling::Yuv422, UYVY, Storage::Bytes),
            "yuyv422" | "yuy2" => packed(Sampling::Yuv422, &[Y, CB, Y, CR], Storage::Bytes),
            "rgb24" => packed(Sampling::Rgb, &[RED, GREEN, BLUE], Storage::Bytes),
            "bgr24" => packed(Sampling::Rgb, &[BLUE, GREEN, RED], Storage::Bytes),
            "rgba" => packed(Sampling::Rgb, &[RED, GREEN, BLUE, ALPHA], Storage::Bytes),
            "bgra" => packed(Sampling::Rgb, &[BLUE, GREEN, RED, ALPHA], Storage::Bytes),
            "rgb48le" => packed(Sampling::Rgb, &[RED, GREEN, BLUE], Storage::LittleEndianWords),
            "rgb48be" => packed(Sampling::Rgb, &[RED, GREEN, BLUE], Storage::BigEndianWords),
            "rgba64le" => packed(Sampling::Rgb, &[RED, GREEN, BLUE, ALPHA], Storage::LittleEndianWords),
            "rgba64be" => packed(Sampling::Rgb, &[RED, GREEN, BLUE, ALPHA], Storage::BigEndianWords),
            "gray16be" => packed(Sampling::Key, &[Y], Storage::BigEndianWords),
            _ => None,
        }
    }

    /// A name is a family, such as `yuva422p`, and above 8 bits a depth, such as `10le`.
    fn planar_named(name: &str) -> Option<PixelFormat> {
        let without_order = name.strip_suffix("le").unwrap_or(name);
        let split_depth = |depth: u8| Some((without_order.strip_suffix(&depth.to_string())?, depth));
        let (family, depth) = [10, 12, 16].into_iter().find_map(split_depth).unwrap_or((name, 8));

        let planar = |sampling, alpha| Some(PixelFormat { sampling, depth, alpha, packing: None });
        match family {
            "gray" => planar(Sampling::Key, false),
            "gbrp" => planar(Sampling::Rgb, false),
            "gbrap" => planar(Sampling::Rgb, true),
            _ => {
                let ratio = family.strip_prefix("yuv")?.strip_suffix('p')?;
                planar(ratio.trim_start_matches('a').parse().ok()?, ratio.starts_with('a'))
            }
        }
    }

    /// The planar format that holds the same samples at the size, rate and scan of `like`.
    pub fn planar(&self, like: &VideoFormat) -> VideoFormat {
        VideoFormat { sampling: self.sampling, depth: self.depth, alpha: self.alpha, layout: Layout::Planar, ..*like }
    }

    pub fn frame_bytes(&self, like: &VideoFormat) -> usize {
        match self.packing {
            Some(packing) => self.row_bytes(packing, like) * like.height as usize,
            None => self.planar(like).payload_bytes(),
        }
    }

    fn row_samples(&self, packing: Packing, like: &VideoFormat) -> usize {
        let (across, _) = self.sampling.chroma_step();
        (like.width as usize).div_ceil(across) * packing.order.len()
    }

    fn row_bytes(&self, packing: Packing, like: &VideoFormat) -> usize {
        match packing.storage {
            Storage::V210 => (like.width as usize).div_ceil(V210_BLOCK_PIXELS) * V210_BLOCK_BYTES,
            storage => self.row_samples(packing, like) * usize::from(storage.depth() / 8),
        }
    }

    /// The samples of a packed row, but for the luma that pads an odd width.
    fn places(&self, packing: Packing, like: &VideoFormat) -> Vec<Place> {
        let mut places = Vec::new();
        let mut next_columns = [0; ALPHA + 1];
        for (index_in_row, &plane) in packing.order.iter().cycle().take(self.row_samples(packing, like)).enumerate() {
            let column = next_columns[plane];
            next_columns[plane] += 1;
            if column < like.width as usize {
                places.push(Place { index_in_row, plane, column });
            }
        }
        places
    }

    /// Turns one frame of a file into the [`PixelFormat::planar`] payload.
    pub fn unpack(&self, like: &VideoFormat, frame: Payload) -> Payload {
        let Some(packing) = self.packing else { return frame };
        let format = self.planar(like);
        let places = self.places(packing, like);

        let mut planes = vec![Vec::new(); format.sections().len()];
        for row in frame.chunks_exact(self.row_bytes(packing, like)) {
            for place in &places {
                planes[place.plane].push(packing.storage.get(row, place.index_in_row));
            }
        }
        Planes { format, planes }.write()
    }

    /// The inverse of [`PixelFormat::unpack`].
    pub fn pack(&self, like: &VideoFormat, planar: Payload) -> Payload {
        let Some(packing) = self.packing else { return planar };
        let Planes { planes, .. } = Planes::read(&self.planar(like), &planar);
        // Its buffer may serve for the frame.
        drop(planar);

        let widths: Vec<usize> = planes.iter().map(|plane| plane.len() / like.height as usize).collect();
        let places = self.places(packing, like);
        let mut frame = Buffer::zeroed(self.frame_bytes(like));
        for (y, row) in frame.chunks_exact_mut(self.row_bytes(packing, like)).enumerate() {
            for &Place { index_in_row, plane, column } in &places {
                packing.storage.put(row, index_in_row, planes[plane][y * widths[plane] + column]);
            }
        }
        frame.freeze()
    }
}
