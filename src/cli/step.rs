//! `gccg-step`: the flags for making a Workflow Step of any command. The work is in `pipeline/command_step/`.

use super::options::{OutputPath, OwnLatency, Verbosity, or_standard};
use super::{Console, Tool, Verdict};
use crate::pipeline::command_step::{CommandStep, Via};
use crate::pipeline::flow_input::FlowInput;
use crate::pipeline::flow_output::{with_output, write_flow};
use crate::user_notes::Notes;
use std::ffi::OsString;
use std::path::PathBuf;

#[derive(Clone, Copy, clap::ValueEnum)]
enum ViaName {
    /// The element stream
    Elements,
    /// One video essence, a picture out for each picture in
    Y4m,
    /// One audio essence as WAV, a sample out for each sample in
    Wav,
}

/// Make any program a Workflow Step
///
/// Adds the declared Tmin and T99 to the path's. With a command, the element stream goes through it, or with --via
/// only the pictures or the sound do, while timestamps and the other essences go round. The command's real latency is
/// measured and reported, and its failure is this program's. With no command, it relays.
#[derive(clap::Parser)]
#[command(
    name = "gccg-step",
    version,
    after_help = "Examples:
  gccg-step flow.gccg --tmin 2ms --t99 10ms | gccg-inspect
  gccg-step flow.gccg --via y4m --t99 100ms -- ffmpeg -v error -i - -vf hflip -f yuv4mpegpipe -strict -1 -"
)]
pub struct Arguments {
    /// An element stream; standard input if left out
    input: Option<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    #[command(flatten)]
    own: OwnLatency,
    /// What the command reads and writes
    #[arg(long, value_enum, value_name = "FORM", default_value = "elements")]
    via: ViaName,
    /// The essence that goes through the command [default: the first of its kind]
    #[arg(long, value_name = "N")]
    essence: Option<usize>,
    /// The program and its arguments, run with no shell
    #[arg(last = true, value_name = "COMMAND")]
    command: Vec<OsString>,
    #[command(flatten)]
    verbosity: Verbosity,
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        let via = match self.via {
            ViaName::Elements => Via::Elements,
            ViaName::Y4m => Via::Y4m,
            ViaName::Wav => Via::Wav,
        };
        let step = CommandStep { command: &self.command, via, essence: self.essence, declared: self.own.latency()? };
        if self.essence.is_some() && via == Via::Elements {
            console.warn("--essence applies only with --via; the command gets whole elements");
        }

        let path = or_standard(&self.input);
        let input = FlowInput::open(path)?;
        with_output(self.output.path(), &[path], true, |output| {
            write_flow(console, output, |sink| {
                let mut notes = Notes::default();
                let outcome = step.run(input, sink, &mut notes);
                console.report(&mut notes);
                outcome
            })
        })?;
        Ok(Verdict::Done)
    }
}
