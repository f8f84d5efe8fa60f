//! Where the commands of `gccg-switch` come from: a schedule, and a FIFO that is read while the flow runs.

use crate::error::{Error, Result, invalid};
use crate::steps::switch::Command;
use crate::threads;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::sync::mpsc::{Receiver, sync_channel};

const MOST_LINE_BYTES: u64 = 4096;
const MOST_WAITING_COMMANDS: usize = 64;

pub fn read_schedule(name: &str, text: &str) -> Result<Vec<Command>> {
    let mut commands = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        if let Some(command) = Command::of_line(line) {
            commands.push(command.map_err(|cause| invalid!("{name}: line {number}: {cause}"))?);
        }
    }
    Ok(commands)
}

/// Gives each command that is written to the FIFO, or what is wrong with it.
pub fn listen(path: &Path) -> Result<Receiver<Result<Command, String>>> {
    let failed = |cause| Error::io(path.display().to_string(), cause);
    if !path.metadata().map_err(failed)?.file_type().is_fifo() {
        return Err(invalid!("{}: --control needs a FIFO (see mkfifo); --schedule reads a file", path.display()));
    }

    // Open for writing too, so that it doesn't end when a sender closes it.
    let mut fifo = BufReader::new(File::options().read(true).write(true).open(path).map_err(failed)?);
    let (sender, commands) = sync_channel(MOST_WAITING_COMMANDS);
    threads::start(move || {
        let mut line = Vec::new();
        while fifo.by_ref().take(MOST_LINE_BYTES).read_until(b'\n', &mut line).is_ok_and(|read| read > 0) {
            if let Some(command) = Command::of_line(&crate::text::decode(&line))
                && sender.send(command).is_err()
            {
                break;
            }
            line.clear();
        }
    })?;
    Ok(commands)
}
