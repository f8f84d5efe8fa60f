//! `gccg-align`: the flags of the Aligning Operation. The step is `steps/align.rs`.

use super::options::{OutputPath, OwnLatency, Verbosity, run_step};
use super::{Console, Tool, Verdict};
use crate::steps::align::{Aligner, EssenceOfInput};
use crate::user_notes::Notes;
use std::path::PathBuf;

fn parse_essence(text: &str) -> Result<EssenceOfInput, String> {
    let (input, essence) = text.split_once(':').unwrap_or(("0", text));
    match (input.parse(), essence.parse()) {
        (Ok(input), Ok(essence)) => Ok(EssenceOfInput { input, essence }),
        _ => Err(format!("'{text}' is not INPUT:ESSENCE, such as 1:0")),
    }
}

/// Join flows into one multiplex, by COT
///
/// Each element leaves as soon as all its parts are there. A part that misses the worst T99 of the inputs, or whose
/// input has not begun or has ended, is concealed and flagged. The flows must share a timebase and a rate; gccg-retime
/// sees to that.
#[derive(clap::Parser)]
#[command(
    name = "gccg-align",
    version,
    after_help = "Examples:
  gccg-align <(gccg-ingest video.pcap) <(gccg-ingest audio.pcap) -o both.gccg
  gccg-align flow.gccg --essence 2 --essence 0 -o reordered.gccg"
)]
pub struct Arguments {
    /// Element streams: files, FIFOs, or - for standard input
    #[arg(value_name = "FLOW", default_value = "-")]
    flows: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    /// Put out this essence of this input, both from 0; repeatable, in the order wanted [default: all]
    #[arg(long, value_name = "[INPUT:]N", value_parser = parse_essence)]
    essence: Vec<EssenceOfInput>,
    #[command(flatten)]
    own: OwnLatency,
    #[command(flatten)]
    verbosity: Verbosity,
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        let aligner = Aligner { own: self.own.latency()?, selection: self.essence };
        run_step(console, &self.output, &self.flows, |inputs, sink| {
            let mut notes = Notes::default();
            let outcome = aligner.run(inputs, sink, &mut notes);
            console.report(&mut notes);
            outcome
        })?;
        Ok(Verdict::Done)
    }
}
