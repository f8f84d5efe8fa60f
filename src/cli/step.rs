use super::child::{Child, Via};
use super::options::{OutputPath, OwnLatency, Verbosity, or_standard};
use super::{Console, Tool, Verdict};
use crate::pipeline::flow_input::FlowInput;
use crate::pipeline::flow_output::{with_output, write_flow};
use crate::time::format_duration;
use std::ffi::OsString;
use std::path::PathBuf;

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
    #[arg(long, value_enum, value_name = "FORM", default_value_t = Via::Elements)]
    via: Via,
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
        let (own, path) = (self.own.latency()?, or_standard(&self.input));
        if self.essence.is_some() && matches!(self.via, Via::Elements) {
            console.warn("--essence applies only with --via; the command gets whole elements");
        }
        let mut input = FlowInput::open(path)?;
        with_output(self.output.path(), &[path], true, |output| {
            write_flow(console, output, |sink| {
                let mut pass = |mut element: crate::element::Element| {
                    element.pass_step(own);
                    sink(element)
                };
                if self.command.is_empty() {
                    return input.try_for_each(pass).and(input.finish());
                }
                let measured = Child::run(&self.command, self.via, self.essence, input, &mut pass)?;
                if measured.least <= measured.most {
                    let [least, most, tmin, t99] =
                        [measured.least, measured.t99(), own.tmin, own.t99].map(format_duration);
                    let report = format!(
                        "measured minimum {least} and 99.9th percentile {most}; declared Tmin {tmin} and T99 {t99}"
                    );
                    if measured.t99() > own.t99 {
                        console.warn(&format!("{report}, which it missed (--t99)"))
                    } else {
                        console.info(&report)
                    }
                }
                Ok(())
            })
        })?;
        Ok(Verdict::Done)
    }
}
