use super::options::{OutputPath, Verbosity, or_standard, run_step};
use super::{Console, Tool, Verdict};
use crate::element::{Element, ProductionTimestamp};
use crate::steps::linearize::Linearizer;
use crate::steps::ports::{Inputs, Sink};
use crate::steps::retime::{Retimer, restamp};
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
    fn retime(&self, inputs: &mut dyn Inputs, sink: &mut Sink, notes: &mut Notes) -> crate::Result<()> {
        let (mut conformer, mut first_cot) = (self.t99.map(Linearizer::conforming), None);
        let mut finish = |mut element: Element| {
            let elapsed = element.cot - *first_cot.get_or_insert(element.cot);
            element.production.retain(|stamp| self.production.iter().all(|added| added.label != stamp.label));
            element.production.extend(
                self.production.iter().map(|stamp| ProductionTimestamp { time: stamp.time + elapsed, ..stamp.clone() }),
            );
            match &mut conformer {
                Some(conformer) => conformer.push(element, sink),
                None => sink(element),
            }
        };
        if self.keep || self.restamp {
            while let Some(mut element) = inputs.next(0, None) {
                element.pass_step(Default::default());
                if self.restamp {
                    restamp(&mut element);
                }
                finish(element)?;
            }
        } else {
            Retimer::new(self.rate).run(inputs, &mut finish, notes)?;
        }
        conformer.inspect(|conformer| conformer.report(notes));
        Ok(())
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        let (paths, mut notes): (Vec<PathBuf>, _) =
            ([or_standard(&self.input).into()].into_iter().chain(self.timing_ref.clone()).collect(), Notes::default());
        run_step(console, &self.output, &paths, |inputs, sink| {
            self.retime(inputs, sink, &mut notes).map(|()| console.report(&mut notes))
        })?;
        Ok(Verdict::Done)
    }
}
