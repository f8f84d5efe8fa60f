//! A configured command, which ends with its job.

use crate::error::{Error, Result, invalid};
use crate::io::stop;
use crate::nmos::config::Words;
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};
use std::fs::File;
use std::os::fd::OwnedFd;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};
use std::thread::JoinHandle;
use std::time::Duration;

/// How long a command has to finish by itself. One that reads may have a file to close.
const READER_GRACE: Duration = Duration::from_secs(2);
const WRITER_GRACE: Duration = Duration::from_millis(100);

pub struct Process {
    /// Dropped when the pipe is done with.
    in_use: Sender<()>,
    watcher: JoinHandle<std::io::Result<ExitStatus>>,
}

impl Process {
    /// Starts a receiver's command, and gives the pipe to its input.
    pub fn reading(words: &Words, folder: &Path) -> Result<(Process, File)> {
        let mut child = spawn(words, folder, Stdio::piped(), Stdio::null())?;
        let pipe = child.stdin.take().map(OwnedFd::from);
        Process::watch(child, pipe, READER_GRACE)
    }

    /// Starts a sender's command, and gives the pipe from its output.
    pub fn writing(words: &Words, folder: &Path) -> Result<(Process, File)> {
        let mut child = spawn(words, folder, Stdio::null(), Stdio::piped())?;
        let pipe = child.stdout.take().map(OwnedFd::from);
        Process::watch(child, pipe, WRITER_GRACE)
    }

    fn watch(child: Child, pipe: Option<OwnedFd>, grace: Duration) -> Result<(Process, File)> {
        let (in_use, use_ended) = channel();
        let watcher = stop::spawn(move || see_out(child, &use_ended, grace))?;
        let pipe = pipe.ok_or_else(|| invalid!("the command has no pipe"))?;
        Ok((Process { in_use, watcher }, pipe.into()))
    }

    /// Call once the pipe is closed.
    pub fn finish(self) -> Result<()> {
        drop(self.in_use);
        match self.watcher.join() {
            Ok(Ok(status)) if status.code() > Some(0) => Err(invalid!("its command failed ({status})")),
            _ => Ok(()),
        }
    }
}

/// In a process group of its own, so that a whole pipeline can be ended.
fn spawn(words: &Words, folder: &Path, input: Stdio, output: Stdio) -> Result<Child> {
    let words = words.list();
    let mut command = Command::new(words[0]);
    command.args(&words[1..]).current_dir(folder).process_group(0).stdin(input).stdout(output);
    command.spawn().map_err(|cause| Error::io(words[0], cause))
}

/// Waits until the command ends, or has outlived its use by `grace`, and then ends what is left of its group.
fn see_out(mut child: Child, use_ended: &Receiver<()>, mut grace: Duration) -> std::io::Result<ExitStatus> {
    let group = Pid::from_child(&child);

    // It is not reaped yet, so its id can't pass to another process before the signal.
    let exited = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    while !grace.is_zero() && matches!(waitid(WaitId::Pid(group), exited), Ok(None)) {
        if stop::is_requested() || use_ended.try_recv() == Err(TryRecvError::Disconnected) {
            grace = grace.saturating_sub(stop::PATIENCE);
        }
        std::thread::sleep(stop::PATIENCE);
    }

    let _ = kill_process_group(group, Signal::KILL);
    child.wait()
}
