//! What `gccg-encode` and `gccg-decode` share.

use super::Console;
use super::options::{OutputPath, checked_latency, or_standard};
use crate::error::Result;
use crate::pipeline::coding::{self, Job, Wishes};
use crate::pipeline::flow_input::FlowInput;
use crate::pipeline::flow_output::{with_output, write_flow};
use crate::time::{Nanos, parse_duration};
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct CodingStep {
    /// An element stream; standard input if left out
    input: Option<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    /// Work only on the essence with this number, from 0 [default: all]
    #[arg(long, value_name = "N")]
    essence: Option<usize>,
    /// The least latency to advertise for this step [default: what the codecs hold back]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    tmin: Option<Nanos>,
    /// The latency to advertise that this step keeps 99.9% of the time [default: 200ms with FFmpeg, two frames for
    /// JPEG XS, and what the codecs hold back; live, more if the first element needs it]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    t99: Option<Nanos>,
}

impl CodingStep {
    pub fn run(&self, job: &Job, console: &Console) -> Result<()> {
        if let (Some(tmin), Some(t99)) = (self.tmin, self.t99) {
            checked_latency(tmin, t99)?;
        }
        let wishes = Wishes { essence: self.essence, tmin: self.tmin, t99: self.t99 };

        let path = or_standard(&self.input);
        let input = FlowInput::open(path)?;
        with_output(self.output.path(), &[path], true, |output| {
            write_flow(console, output, |sink| {
                coding::run(job, wishes, input, sink, &mut |notes| console.report(notes))?.finish()
            })
        })
    }
}
