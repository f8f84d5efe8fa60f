//! `gccg-retime`: the flags for moving a flow onto another timebase. The step is `steps/retime/`.

use super::options::{OutputPath, Verbosity, or_standard, run_step};
use super::{Console, Tool, Verdict};
use crate::element::ProductionTimestamp;
use crate::steps::retime::plan::{Plan, Timebase};
use crate::time::{Nanos, Rate, parse_duration, parse_time};
use crate::user_notes::Notes;
use std::path::PathBuf;

fn parse_production(text: &str) -> Result<ProductionTimestamp, String> {
    let (label, time) = text.rsplit_once('=').ok_or_else(|| format!("'{text}' is not LABEL=TAI"))?;
    Ok(ProductionTimestamp { label: label.into(), time: parse_time(time)? })
}

/// Move a flow to another timebase, restamp it, or hold it to a T99
///
/// By default the flow is retimed to the Local Timebase (TR-11 7.5): frames are skipped or repeated, ANC goes with its
/// frames, and sound is resampled unless it holds data. COT starts as the input's and stays continuous.
#[derive(clap::Parser)]
#[command(name = "gccg-retime", version, group = clap::ArgGroup::new("timebase").multiple(false), after_help = "Examples:
  gccg-align studio.gccg <(gccg-retime remote.gccg --timing-ref studio.gccg) -o both.gccg
  gccg-retime flow.gccg --keep --t99 40ms --production kickoff=0:0 -o conformed.gccg")]
pub struct Arguments {
    /// An element stream; standard input if left out
    input: Option<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    /// Retime to this flow's timebase, rate and phase
    #[arg(long, value_name = "FLOW", group = "timebase")]
    timing_ref: Option<PathBuf>,
    /// Retime to this rate on the Local Timebase [default: the input's]
    #[arg(long, group = "timebase")]
    rate: Option<Rate>,
    /// Leave the content alone, and stamp COT and LAT anew with LAT + T99; the path's latency starts again
    #[arg(long, group = "timebase")]
    restamp: bool,
    /// Leave the timebase alone: for --t99 or --production by themselves
    #[arg(long, group = "timebase")]
    keep: bool,
    /// Temporal Conformance: advertise this accumulated T99, and conceal what would miss it
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    t99: Option<Nanos>,
    /// Add a Production Timestamp that has this value at the first element; repeatable
    #[arg(long, value_name = "LABEL=TAI", value_parser = parse_production)]
    production: Vec<ProductionTimestamp>,
    #[command(flatten)]
    verbosity: Verbosity,
}

impl Arguments {
    fn timebase(&self) -> Timebase {
        if self.keep {
            Timebase::Kept
        } else if self.restamp {
            Timebase::Restamped
        } else {
            Timebase::New(self.rate)
        }
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        let plan = Plan { timebase: self.timebase(), production: self.production, t99: self.t99 };
        let mut paths = vec![or_standard(&self.input).to_owned()];
        paths.extend(self.timing_ref);

        run_step(console, &self.output, &paths, |inputs, sink| {
            let mut notes = Notes::default();
            plan.run(inputs, sink, &mut notes)?;
            console.report(&mut notes);
            Ok(())
        })?;
        Ok(Verdict::Done)
    }
}
