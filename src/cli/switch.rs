//! `gccg-switch`: the flags and the schedule for cutting between flows. The step is `steps/switch/`.

use super::options::{OutputPath, OwnLatency, TextFile, Verbosity, read_text, run_step};
use super::{Console, Tool, Verdict};
use crate::io::output::check_distinct_from;
use crate::pipeline::switch_commands::{listen, read_schedule};
use crate::steps::switch::{Command, Switcher};
use crate::time::{Nanos, parse_duration};
use crate::user_notes::count;
use anyhow::bail;
use std::collections::VecDeque;
use std::path::PathBuf;

/// Put out one of several flows at a time
///
/// Starts on input 0. With --budget the inputs are Planned Switching Inputs (TR-11 7.4): the output advertises input
/// 0's T99 plus the budget, and a switch inside that changes nothing but the content. One outside it, or across
/// timebases, is refused, and the run ends with exit 2. With no budget they are Simple Inputs: the output takes on
/// each input's timing, and a switch that changes it is flagged as a discontinuity.
#[derive(clap::Parser)]
#[command(
    name = "gccg-switch",
    version,
    after_help = "Examples:
  gccg-switch cam1.gccg cam2.gccg --budget 20ms --at 100=1 --at 10:00:08:00=0 -o cut.gccg
  mkfifo ctl; gccg-switch cam1.fifo cam2.fifo --control ctl | ... & echo 1 >ctl"
)]
pub struct Arguments {
    /// Element streams: files, FIFOs, or - for standard input
    #[arg(value_name = "FLOW", required = true)]
    flows: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputPath,
    /// Switch at an output frame (100), a COT (1700000004:0) or a timecode of the input on air (10:00:04:00);
    /// repeatable, in order
    #[arg(long, value_name = "WHEN=INPUT")]
    at: Vec<Command>,
    /// A file of such commands, one a line
    #[arg(long, value_name = "FILE")]
    schedule: Option<PathBuf>,
    /// A FIFO to take such commands from while running; an input's number alone means now
    #[arg(long, value_name = "FIFO")]
    control: Option<PathBuf>,
    /// How far an input's Tmin and T99 may be from input 0's
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    budget: Option<Nanos>,
    /// Make a switch that is outside the budget, flagged as a discontinuity
    #[arg(long, requires = "budget")]
    force: bool,
    #[command(flatten)]
    own: OwnLatency,
    #[command(flatten)]
    verbosity: Verbosity,
}

impl Arguments {
    /// Those of --at, and then those of the file.
    fn scheduled_commands(&self) -> anyhow::Result<VecDeque<Command>> {
        let mut commands = self.at.clone();
        if let Some(path) = &self.schedule {
            check_distinct_from(self.output.path(), &[path])?;
            let TextFile { name, text } = read_text(path)?;
            commands.extend(read_schedule(&name, &text)?);
        }

        if let Some(command) = commands.iter().find(|command| command.input >= self.flows.len()) {
            bail!("there is no input {}; they count from 0", command.input);
        }
        Ok(commands.into())
    }
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(self, console: &Console) -> anyhow::Result<Verdict> {
        let schedule = self.scheduled_commands()?;
        let fifo = self.control.as_deref().map(listen).transpose()?;
        let mut control = || {
            for line in fifo.as_ref()?.try_iter() {
                match line {
                    Ok(command) => return Some(command),
                    Err(cause) => console.warn(&format!("--control: {cause}")),
                }
            }
            None
        };

        let mut switcher =
            Switcher { own: self.own.latency()?, budget: self.budget, force: self.force, schedule, refused: 0 };
        run_step(console, &self.output, &self.flows, |inputs, sink| {
            switcher.run(inputs, &mut control, sink, &mut |notes| console.report(notes))
        })?;

        if switcher.refused > 0 {
            bail!("{} to switch refused; see --budget and --force", count(switcher.refused, "command"));
        }
        Ok(Verdict::Done)
    }
}
