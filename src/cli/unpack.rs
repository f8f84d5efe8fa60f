use super::options::{OutputPath, Verbosity, or_standard};
use super::{Console, Tool, Verdict};
use crate::captions::Service;
use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::essence::{Format, Kind};
use crate::files::Unpacker;
use crate::files::anc_json::AncUnpacker;
use crate::files::cdi::CdiUnpacker;
use crate::files::elementary::ElementaryUnpacker;
use crate::files::pcm::PcmUnpacker;
use crate::files::pictures::{PictureFile, PictureUnpacker, numbered_name};
use crate::files::subrip::SubRipUnpacker;
use crate::io::output::Output;
use crate::pipeline::flow_input::FlowInput;
use crate::pipeline::flow_output::with_output;
use crate::steps::stripes::Joiner;
use crate::user_notes::{Notes, count};
use std::path::{Path, PathBuf};

/// Write one essence of an element stream as an ordinary file
///
/// Video comes out as Y4M, audio as WAV and ancillary data as JSON Lines, unless --format or the output's name says
/// otherwise. Compressed essence comes out as its elementary stream. FFmpeg reads all but ANC from a pipe with no flags.
#[derive(clap::Parser)]
#[command(name = "gccg-unpack", version, group = clap::ArgGroup::new("which").multiple(false), after_help = "Examples:
  gccg-unpack flow.gccg --video | ffplay -
  gccg-unpack flow.gccg --audio -o sound.wav
  gccg-unpack flow.gccg --skip 100 -o still.png")]
pub struct Arguments {
    /// An element stream; standard input if left out
    input: Option<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    /// The first video essence
    #[arg(long, group = "which")]
    video: bool,
    /// The first audio essence
    #[arg(long, group = "which")]
    audio: bool,
    /// The first ancillary data essence
    #[arg(long, group = "which")]
    anc: bool,
    /// The essence with this number, from 0, as gccg-inspect lists them
    #[arg(long, value_name = "N", group = "which")]
    essence: Option<usize>,
    /// Video: y4m, yuv (its own planes), pgroup, v210, png or an FFmpeg pixel format. Audio: wav, s16be, s24be, s32le, f32le (each in either
    /// byte order) or am824. ANC: jsonl, or srt for its captions. Any: cdi
    #[arg(long, aliases = ["to", "pixel-format", "audio-format"])]
    format: Option<String>,
    /// Write these captions as SRT [default with --format srt: the first that show text]
    #[arg(long, value_enum, value_name = "SERVICE")]
    captions: Option<Service>,
    /// Pass over this many frames first
    #[arg(long, value_name = "N", default_value_t = 0)]
    skip: u64,
    /// Stop after this many frames [default: all; for one PNG file, 1. A name such as f%04d.png gets them all]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    frames: Option<u64>,
    #[command(flatten)]
    verbosity: Verbosity,
}

type Chosen = (Kind, Box<dyn Unpacker>);

impl Arguments {
    fn numbered_output(&self) -> Option<String> {
        let name = self.output.path()?.to_str().filter(|_| self.output.extension() == "png")?;
        numbered_name(name, 0).map(|_| name.into())
    }

    fn format_name(&self) -> Option<String> {
        let by_name = match self.output.extension().as_str() {
            name @ ("y4m" | "yuv" | "png" | "v210" | "pgroup" | "uyvy" | "wav" | "jsonl" | "srt") => {
                Some(name.to_string())
            }
            _ => None,
        };
        self.format
            .as_ref()
            .map(|format| format.to_ascii_lowercase())
            .or(by_name)
            .or(self.captions.map(|_| "srt".into()))
    }

    fn unpacker(&self, name: &str) -> Result<Chosen> {
        let pictures =
            |file| Ok::<Chosen, _>((Kind::Video, Box::new(PictureUnpacker::new(file, self.numbered_output()))));
        match (name, name.parse(), name.parse()) {
            ("y4m", ..) => pictures(PictureFile::Y4m),
            ("png", ..) => pictures(PictureFile::Png),
            ("yuv", ..) => pictures(PictureFile::Planar),
            ("pgroup", ..) => pictures(PictureFile::Pgroup),
            ("wav", ..) => Ok((Kind::Audio, Box::new(PcmUnpacker::new(None)))),
            ("srt", ..) => Ok((Kind::Data, Box::new(SubRipUnpacker::new(self.captions)))),
            ("jsonl" | "json", ..) => Ok((Kind::Data, Box::new(AncUnpacker))),
            (_, Ok(samples), _) => Ok((Kind::Audio, Box::new(PcmUnpacker::new(Some(samples))))),
            (_, _, Ok(pixels)) => pictures(PictureFile::Raw(pixels)),
            (_, Err(_), Err(cause)) => Err(unsupported!("--format: {cause}; --help lists the others")),
        }
    }

    fn unpack(
        &self,
        console: &Console,
        mut input: FlowInput,
        mut chosen: Option<Chosen>,
        kind: Option<Kind>,
        output: &mut Output,
    ) -> Result<()> {
        let is_one_still = self.format_name().as_deref() == Some("png") && self.numbered_output().is_none();
        let is_cdi = self.format_name().as_deref() == Some("cdi");
        let limit = self.frames.unwrap_or(if is_one_still { 1 } else { u64::MAX });
        let (mut grains, mut notes, mut formats) = (0, Notes::default(), Vec::new());
        let written = std::cell::Cell::new(0);
        let mut write = |element: Element| {
            grains += 1;
            if formats.len() < element.essences.len() {
                formats = element
                    .essences
                    .iter()
                    .enumerate()
                    .map(|(index, essence)| format!("{index} is {}", essence.format))
                    .collect();
            }
            let essence = match self.essence {
                Some(index) => element.essences.get(index),
                None => element.essences.iter().find(|essence| kind.is_none_or(|kind| essence.format.kind() == kind)),
            };
            let Some(essence) =
                essence.filter(|essence| !essence.is_absent() && grains > self.skip && written.get() < limit)
            else {
                return Ok(());
            };
            let (fits, unpacker) = match &mut chosen {
                Some(chosen) => chosen,
                None => chosen.insert(match (&essence.format, is_cdi) {
                    (Format::Audio(_), _) => self.unpacker(if is_cdi { "s24be" } else { "wav" })?,
                    (Format::Video(_) | Format::Anc(_), true) => (essence.format.kind(), Box::new(CdiUnpacker)),
                    (Format::Video(_), false) => self.unpacker("y4m")?,
                    (Format::Coded(_), _) => (essence.format.kind(), Box::new(ElementaryUnpacker)),
                    _ => self.unpacker("jsonl")?,
                }),
            };
            if let (Format::Coded(coded), Some(name)) = (&essence.format, self.format_name()) {
                return Err(unsupported!(
                    "the essence is {}, which gccg doesn't decode to {name}; leave the format out, and pipe it to FFmpeg",
                    coded.media_type
                ));
            }
            if *fits != essence.format.kind() {
                return Err(unsupported!(
                    "the essence is {}, which that format can't hold; see --format",
                    essence.format
                ));
            }
            unpacker.write(grains - 1, &element, essence, output, &mut notes)?;
            written.set(written.get() + 1);
            console.report(&mut notes);
            console.progress(|| count(written.get(), "frame"));
            Ok(())
        };
        let mut joiner = Joiner::default();
        let mut outcome = Ok(());
        while outcome.is_ok()
            && written.get() < limit
            && let Some(element) = input.next()
        {
            // A CDI payload may be a partial frame.
            outcome =
                if is_cdi && element.stripe.count == 1 { write(element) } else { joiner.push(element, &mut write) };
        }
        outcome = outcome.and_then(|()| joiner.finish(&mut write));
        console.say_if_stopped(grains);
        let name = input.name.clone();
        outcome.and(chosen.map_or(Ok(()), |(_, mut unpacker)| unpacker.finish(output))).and(input.finish())?;
        if written.get() == 0 {
            let wanted = self
                .essence
                .map(|index| format!("essence {index}"))
                .or(kind.map(|kind| kind.name().into()))
                .unwrap_or("essence".into());
            let has = if formats.is_empty() { "none at all".into() } else { format!("essence {}", formats.join(", ")) };
            let skipped = if self.skip > 0 { format!(" after --skip {}", self.skip) } else { String::new() };
            return Err(unsupported!("{name}: no {wanted} in its {}{skipped} ({has})", count(grains, "frame")));
        }
        Ok(())
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        let chosen = self.format_name().filter(|name| name != "cdi").map(|name| self.unpacker(&name)).transpose()?;
        let flags = [(self.video, Kind::Video), (self.audio, Kind::Audio), (self.anc, Kind::Data)];
        let kind = flags
            .into_iter()
            .find(|(is_set, _)| *is_set)
            .map(|(_, kind)| kind)
            .or(chosen.as_ref().map(|(kind, _)| *kind));
        let path = or_standard(&self.input);
        let input = FlowInput::open(path)?.ahead();
        let output = if self.numbered_output().is_some() { Some(Path::new("/dev/null")) } else { self.output.path() };
        with_output(
            output,
            &[path],
            kind != Some(Kind::Data) || self.format.is_some() && chosen.is_none(),
            |output| self.unpack(console, input, chosen, kind, output),
        )?;
        Ok(Verdict::Done)
    }
}
