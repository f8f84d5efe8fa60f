use super::options::{OutputPath, OwnLatency, Verbosity, read_text, run_step};
use super::{Console, Tool, Verdict};
use crate::error::{Error, Result, invalid};
use crate::steps::switch::{Command, Switcher};
use crate::time::{Nanos, parse_duration};
use crate::user_notes::count;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, sync_channel};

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

/// `None` for a blank line or a comment.
fn parse_line(line: &str) -> Option<Result<Command, String>> {
    line.split('#').next().map(str::trim).filter(|text| !text.is_empty()).map(str::parse)
}

fn listen(path: &Path) -> Result<Receiver<Result<Command, String>>> {
    let failed = |cause| Error::io(path.display().to_string(), cause);
    if !path.metadata().map_err(failed)?.file_type().is_fifo() {
        return Err(invalid!("{}: --control needs a FIFO (see mkfifo); --schedule reads a file", path.display()));
    }
    // Open for writing too, so that it doesn't end when a sender closes it.
    let mut fifo = BufReader::new(File::options().read(true).write(true).open(path).map_err(failed)?);
    let (sender, receiver) = sync_channel(64);
    std::thread::spawn(move || {
        let mut line = Vec::new();
        while fifo.by_ref().take(4096).read_until(b'\n', &mut line).is_ok_and(|read| read > 0) {
            parse_line(&crate::text::decode(&std::mem::take(&mut line)))
                .map_or(Ok(()), |command| sender.send(command))
                .ok()?;
        }
        Some(())
    });
    Ok(receiver)
}

impl Tool for Arguments {
    fn verbosity(&self) -> Verbosity {
        self.verbosity
    }

    fn run(mut self, console: &Console) -> anyhow::Result<Verdict> {
        crate::io::output::check_distinct_from(self.output.path(), self.schedule.as_slice())?;
        if let Some((name, text)) = self.schedule.as_deref().map(read_text).transpose()? {
            for (index, command) in
                text.lines().enumerate().filter_map(|(index, line)| Some((index, parse_line(line)?)))
            {
                self.at.push(command.map_err(|cause| invalid!("{name}: line {}: {cause}", index + 1))?);
            }
        }
        if let Some(command) = self.at.iter().find(|command| command.input >= self.flows.len()) {
            anyhow::bail!("there is no input {}; they count from 0", command.input);
        }
        let commands = self.control.as_deref().map(listen).transpose()?;
        let mut control = || {
            commands
                .as_ref()?
                .try_iter()
                .find_map(|command| command.inspect_err(|cause| console.warn(&format!("--control: {cause}"))).ok())
        };
        let mut switcher = Switcher {
            own: self.own.latency()?,
            budget: self.budget,
            force: self.force,
            schedule: self.at.into(),
            refused: 0,
        };
        run_step(console, &self.output, &self.flows, |inputs, sink| {
            switcher.run(inputs, &mut control, sink, &mut |notes| console.report(notes))
        })?;
        anyhow::ensure!(
            switcher.refused == 0,
            "{} to switch refused; see --budget and --force",
            count(switcher.refused, "command")
        );
        Ok(Verdict::Done)
    }
}
