//! The marker segments before the first slice (ISO/IEC 21122-1 annex A): reading, checking and writing.

use crate::error::{Result, invalid, unsupported};
use crate::essence::Sampling;
use byteorder::{BE, ByteOrder};

pub const START_OF_CODESTREAM: [u8; 2] = [0xFF, 0x10];
pub const END_OF_CODESTREAM: [u8; 2] = [0xFF, 0x11];
/// The marker and length of a slice header. The slice's number follows in two bytes.
pub const SLICE_START: [u8; 4] = [0xFF, SLICE, 0, 4];
pub const SLICE_HEADER_BYTES: usize = 6;

// The second byte of each marker; the first is 0xFF.
const PICTURE: u8 = 0x12;
const COMPONENTS: u8 = 0x13;
const WEIGHTS: u8 = 0x14;
pub const COMMENT: u8 = 0x15;
const NONLINEARITY: u8 = 0x16;
const DECOMPOSITION: u8 = 0x17;
const COLOUR_TRANSFORM: u8 = 0x18;
const REGISTRATION: u8 = 0x19;
const TEMPORAL_PREDICTION: u8 = 0x1A;
const TEMPORAL_WEIGHTS: u8 = 0x1B;
pub const SLICE: u8 = 0x20;
pub const CAPABILITIES: u8 = 0x50;

/// The capability that 4:2:0 needs, in the first byte of that segment.
const VERTICAL_SUBSAMPLING: u8 = 0x08;
const PICTURE_HEADER_BYTES: usize = 24;

/// Coefficients in a group (Ng).
pub const GROUP: usize = 4;
/// Groups in a run (Ss).
pub const RUN: usize = 8;
/// The bits of a count in raw mode (Br) in every profile up to High.
pub const RAW_COUNT_BITS: usize = 4;
/// The most bit planes that a coefficient has, which is also the largest truncation.
pub const MOST_PLANES: u8 = 15;

/// How a quantized value is turned back into a coefficient (Qpih).
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantizer {
    Deadzone,
    Uniform,
}

/// Where the signs of coefficients are (Fs).
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Signs {
    /// Four before the bit planes of each group.
    WithData,
    /// In their own part of the packet, one for each coefficient that is not zero.
    Separate,
}

/// What the flag of an insignificant run says (Rm).
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RunMode {
    AsPredicted,
    AllZero,
}

/// How a band's truncation follows from a precinct's quantization and refinement.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Weight {
    pub gain: u8,
    pub priority: u8,
}

impl Weight {
    /// Table C.10.
    #[inline]
    pub fn truncation(self, quantization: u8, refinement: u8) -> u8 {
        let extra_plane = u8::from(self.priority < refinement);
        quantization.saturating_sub(self.gain).saturating_sub(extra_plane).min(MOST_PLANES)
    }
}

/// What decides the size of every band and buffer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    pub width: usize,
    pub height: usize,
    /// `Rgb` only with the reversible colour transform.
    pub sampling: Sampling,
    pub depth: u8,
    pub horizontal_levels: usize,
    pub vertical_levels: usize,
    /// Cw: the width of a precinct, in eights of the lowest band's coefficients. 0 is the whole width.
    pub column_width: usize,
    /// Hsl: the height of a slice, in precincts.
    pub slice_height: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Header {
    /// Of the whole codestream; 0 if it isn't stated.
    pub length: usize,
    pub profile: u16,
    pub level: u16,
    pub shape: Shape,
    /// Bw: samples are scaled to this many bits for the wavelet transform.
    pub wavelet_bits: u8,
    /// Fq: this many of those bits are below the lowest bit plane.
    pub fraction_bits: u8,
    pub raw_count_bits: usize,
    pub forces_long_packet_headers: bool,
    pub quantizer: Quantizer,
    pub signs: Signs,
    pub run_mode: RunMode,
    /// One a band.
    pub weights: Vec<Weight>,
}

impl Header {
    /// Reads the header at the start of `codestream`, and says where it ends.
    pub fn parse(codestream: &[u8]) -> Result<(Header, usize)> {
        if !codestream.starts_with(&START_OF_CODESTREAM) {
            return Err(invalid!("a JPEG XS codestream starts with FF 10, and this does not"));
        }

        let mut picture = None;
        let mut components = None;
        let mut weights = None;
        let mut at = START_OF_CODESTREAM.len();
        // Whatever is not a whole marker segment is left to the search for slices.
        while let Some(&[0xFF, marker, high, low]) = codestream.get(at..at + 4) {
            let end = at + 2 + usize::from(u16::from_be_bytes([high, low]));
            let Some(body) = codestream.get(at + 4..end) else { break };
            match marker {
                PICTURE => picture = Some(body),
                COMPONENTS => components = Some(body),
                WEIGHTS => weights = Some(body),
                CAPABILITIES | COMMENT | COLOUR_TRANSFORM | REGISTRATION => {}
                DECOMPOSITION if body == [0] => {}
                DECOMPOSITION => return Err(refusal("components without a wavelet transform (CWD)")),
                NONLINEARITY => return Err(refusal("a non-linear transform (NLT)")),
                TEMPORAL_PREDICTION | TEMPORAL_WEIGHTS => return Err(refusal("temporal prediction (TDC)")),
                _ => break,
            }
            at = end;
        }

        let missing = |name| invalid!("the JPEG XS header has no {name} before byte {at}");
        let picture = picture.and_then(<[u8]>::first_chunk).ok_or_else(|| missing("picture header"))?;
        let components = components.ok_or_else(|| missing("component table"))?;
        let weights = weights.ok_or_else(|| missing("weights table"))?;
        Ok((Header::from_segments(picture, components, weights)?, at))
    }

    /// The picture header (A.4.4), after its marker and length:
    ///
    /// ```text
    ///  0                   1                   2                   3
    ///  0 1 2 3 4 5 6 7 8 9 0 1 2 3 4 5 6 7 8 9 0 1 2 3 4 5 6 7 8 9 0 1
    /// +---------------------------------------------------------------+
    /// |                         Lcod (length)                         |  0
    /// |        Ppih (profile)         |   Plev (level and sublevel)   |  4
    /// |          Wf (width)           |          Hf (height)          |  8
    /// |       Cw (column width)       |      Hsl (slice height)       | 12
    /// |      Nc       |      Ng       |      Ss       |      Bw       | 16
    /// |  Fq   |  Br   |S|Ppoc | Cpih  |  NLx  |  NLy  |L|R| Q |Fs |Rm | 20
    /// +---------------------------------------------------------------+
    /// S: Fslc   L: Lh   R: Rl   Q: Qpih
    /// ```
    fn from_segments(picture: &[u8; PICTURE_HEADER_BYTES], components: &[u8], weights: &[u8]) -> Result<Header> {
        let word = |at: usize| BE::read_u16(&picture[at..]);
        let [.., component_count, group, run, wavelet_bits, precision, transforms, levels, tools] = *picture;

        if components.len() != 2 * usize::from(component_count) {
            return Err(invalid!("the JPEG XS component table does not list {component_count} components"));
        }
        let (sampling, depth) = parse_components(components, transforms & 0x0F)?;

        if usize::from(group) != GROUP || usize::from(run) != RUN {
            return Err(refusal(format!("groups of {group} coefficients in runs of {run}")));
        }
        if transforms >> 4 != 0 {
            return Err(refusal("a reserved slice coding mode or progression order"));
        }
        let raw_count_bits = usize::from(precision & 0x0F);
        if !(RAW_COUNT_BITS..=8).contains(&raw_count_bits) {
            return Err(refusal(format!("raw bit plane counts of {raw_count_bits} bits")));
        }
        let fraction_bits = precision >> 4;
        if !(depth..=20).contains(&wavelet_bits) || fraction_bits > 8 {
            return Err(refusal(format!("a wavelet precision of {wavelet_bits} bits, {fraction_bits} fractional")));
        }

        Ok(Header {
            length: BE::read_u32(picture) as usize,
            profile: word(4),
            level: word(6),
            shape: Shape {
                width: word(8).into(),
                height: word(10).into(),
                sampling,
                depth,
                horizontal_levels: usize::from(levels >> 4),
                vertical_levels: usize::from(levels & 0x0F),
                column_width: word(12).into(),
                slice_height: word(14).into(),
            },
            wavelet_bits,
            fraction_bits,
            raw_count_bits,
            forces_long_packet_headers: tools & 0x80 != 0,
            quantizer: choose("quantizer", tools >> 4, [Quantizer::Deadzone, Quantizer::Uniform])?,
            signs: choose("sign coding", tools >> 2, [Signs::WithData, Signs::Separate])?,
            run_mode: choose("run mode", tools, [RunMode::AsPredicted, RunMode::AllZero])?,
            weights: weights.as_chunks().0.iter().map(|&[gain, priority]| Weight { gain, priority }).collect(),
        })
    }

    /// Everything before the first slice. It asks for no capability but 4:2:0: some hardware refuses the others.
    pub fn to_bytes(&self) -> Vec<u8> {
        let shape = &self.shape;
        let capabilities: &[u8] = if shape.sampling == Sampling::Yuv420 { &[VERTICAL_SUBSAMPLING] } else { &[] };

        let mut picture = (self.length as u32).to_be_bytes().to_vec();
        let sizes = [shape.width, shape.height, shape.column_width, shape.slice_height].map(|size| size as u16);
        picture.extend([self.profile, self.level].into_iter().chain(sizes).flat_map(u16::to_be_bytes));
        picture.extend([
            shape.components() as u8,
            GROUP as u8,
            RUN as u8,
            self.wavelet_bits,
            self.fraction_bits << 4 | self.raw_count_bits as u8,
            u8::from(shape.sampling == Sampling::Rgb),
            (shape.horizontal_levels << 4 | shape.vertical_levels) as u8,
            u8::from(self.forces_long_packet_headers) << 7
                | (self.quantizer as u8) << 4
                | (self.signs as u8) << 2
                | self.run_mode as u8,
        ]);

        let mut components = Vec::new();
        for component in 0..shape.components() {
            let (across, down) = shape.subsampling(component);
            components.extend([shape.depth, (across << 4 | down) as u8]);
        }
        let weights: Vec<u8> = self.weights.iter().flat_map(|weight| [weight.gain, weight.priority]).collect();

        let mut bytes = START_OF_CODESTREAM.to_vec();
        for (marker, body) in
            [(CAPABILITIES, capabilities), (PICTURE, &picture), (COMPONENTS, &components), (WEIGHTS, &weights)]
        {
            bytes.extend([0xFF, marker]);
            bytes.extend((body.len() as u16 + 2).to_be_bytes());
            bytes.extend(body);
        }
        bytes
    }
}

impl Shape {
    pub fn components(&self) -> usize {
        if self.sampling == Sampling::Key { 1 } else { 3 }
    }

    /// Pixels across and down that share one sample of the component.
    pub fn subsampling(&self, component: usize) -> (usize, usize) {
        if component == 0 { (1, 1) } else { self.sampling.chroma_step() }
    }
}

/// The component table (A.4.5) has two bytes a component: its depth, then its subsampling across and down.
fn parse_components(table: &[u8], colour_transform: u8) -> Result<(Sampling, u8)> {
    const NONE: u8 = 0;
    const REVERSIBLE: u8 = 1;
    const STAR_TETRIX: u8 = 3;

    let components = table.as_chunks::<2>().0;
    let subsampling: Vec<u8> = components.iter().map(|&[_, steps]| steps).collect();
    let sampling = match (colour_transform, &subsampling[..]) {
        (NONE, [0x11]) => Sampling::Key,
        (NONE, [0x11, 0x11, 0x11]) => Sampling::Yuv444,
        (NONE, [0x11, 0x21, 0x21]) => Sampling::Yuv422,
        (NONE, [0x11, 0x22, 0x22]) => Sampling::Yuv420,
        (REVERSIBLE, [0x11, 0x11, 0x11]) => Sampling::Rgb,
        (STAR_TETRIX, _) => return Err(refusal("Bayer samples (the Star-Tetrix transform)")),
        (_, [_] | [_, _, _]) => {
            return Err(refusal(format!("subsampling {subsampling:02X?} and colour transform {colour_transform}")));
        }
        _ => return Err(refusal(format!("{} components", components.len()))),
    };

    let [depth, _] = components[0];
    if components.iter().any(|&[other, _]| other != depth) {
        return Err(refusal("components of different depths"));
    }
    Ok((sampling, depth))
}

/// Reads a field of two bits, at the bottom of `bits`, of which only the values 0 and 1 have a meaning.
fn choose<T: Copy>(name: &str, bits: u8, meanings: [T; 2]) -> Result<T> {
    let value = usize::from(bits & 0b11);
    meanings.get(value).copied().ok_or_else(|| refusal(format!("the reserved {name} {value}")))
}

pub fn refusal(what: impl std::fmt::Display) -> crate::error::Error {
    unsupported!("JPEG XS with {what} is not supported")
}
