//! A configured command, which ends with its job.

use crate::error::{Error, Result, invalid};
use crate::io::stop;
use crate::nmos::config::Words;
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};
use std::fs::File;
use std::os::fd::OwnedFd;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc::{Sender, TryRecvError, channel};
use std::thread::JoinHandle;

/// How long a command has to finish by itself, in steps of [`stop::PATIENCE`].
const GRACE_STEPS: usize = 40;

pub struct Process {
    /// Dropped when the pipe is done with.
    in_use: Sender<()>,
    watcher: JoinHandle<std::io::Result<ExitStatus>>,
}

impl Process {
    /// Gives a pipe to the command's input if `is_fed`, else from its output.
    pub fn start(words: &Words, folder: &std::path::Path, is_fed: bool) -> Result<(Process, File)> {
        let (words, stdio) = (words.list(), |is_piped| if is_piped { Stdio::piped() } else { Stdio::null() });
        let mut command = Command::new(words[0]);
        command.args(&words[1..]).current_dir(folder).process_group(0).stdin(stdio(is_fed)).stdout(stdio(!is_fed));
        let mut child = command.spawn().map_err(|cause| Error::io(words[0], cause))?;
        let pipe = child.stdin.take().map(OwnedFd::from).or(child.stdout.take().map(OwnedFd::from));
        let (in_use, used) = channel::<()>();
        let watcher = stop::spawn(move || {
            let (group, mut grace) = (Pid::from_child(&child), if is_fed { GRACE_STEPS } else { 2 });
            // It is not reaped yet, so its id can't pass to another process before the signal.
            let exited = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
            while grace > 0 && matches!(waitid(WaitId::Pid(group), exited), Ok(None)) {
                grace -= (stop::is_requested() || used.try_recv() == Err(TryRecvError::Disconnected)) as usize;
                std::thread::sleep(stop::PATIENCE);
            }
            let _ = kill_process_group(group, Signal::KILL);
            child.wait()
        });
        Ok((Process { in_use, watcher }, pipe.ok_or_else(|| invalid!("the command has no pipe"))?.into()))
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
