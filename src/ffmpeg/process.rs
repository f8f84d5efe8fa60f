//! Starts FFmpeg, follows its log, and sees that it ends when gccg does.

use super::Arguments;
use super::log::{Log, Sighting};
use crate::error::{Error, Result, invalid, unsupported};
use crate::threads;
use rustix::process::{Pid, Signal};
use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread::JoinHandle;

const PROGRAM_VARIABLE: &str = "GCCG_FFMPEG";
const HOW_TO_INSTALL: &str = "install FFmpeg 5.1 or later (on Debian and Ubuntu: apt install ffmpeg), or name the \
                              program in GCCG_FFMPEG";

/// A picture then takes few system calls.
const PIPE_BYTES: usize = 1 << 20;
/// Far more than can lie in FFmpeg and its output pipe at once.
const MOST_WAITING_SIGHTINGS: usize = 1 << 16;

/// How FFmpeg is run.
#[derive(Default)]
pub struct Setup {
    pub arguments: Arguments,
    /// The encoder or decoder that the job can't do without.
    pub needs: Option<String>,
    /// Standard output; a pipe if there is none.
    pub output: Option<File>,
}

pub struct Process {
    child: Child,
    name: String,
    needs: Option<String>,
    pub input: Option<File>,
    pub output: Option<File>,
    /// What `showinfo` and `ashowinfo` say of each frame, before the frame is written.
    pub sightings: Option<Receiver<Sighting>>,
    log: Option<JoinHandle<Log>>,
    status: Option<ExitStatus>,
}

fn large_pipe(end: impl Into<OwnedFd>) -> File {
    let pipe = File::from(end.into());
    // A user over the system's limit keeps the small pipe, which is only slower.
    let _ = rustix::pipe::fcntl_setpipe_size(&pipe, PIPE_BYTES);
    pipe
}

impl Process {
    /// The child is killed if the calling thread ends, however that comes about.
    pub fn start(setup: Setup) -> Result<Process> {
        let program = std::env::var_os(PROGRAM_VARIABLE).filter(|name| !name.is_empty()).unwrap_or("ffmpeg".into());
        let name = program.to_string_lossy().into_owned();

        let mut command = Command::new(&program);
        command.args(["-hide_banner", "-nostdin", "-nostats", "-loglevel", "repeat+level+info"]);
        command.args(&setup.arguments.0).env("AV_LOG_FORCE_NOCOLOR", "1");
        command.stdin(Stdio::piped()).stdout(setup.output.map_or(Stdio::piped(), Stdio::from)).stderr(Stdio::piped());

        // In a group of its own it doesn't get the terminal's Ctrl-C, and so can finish what it holds.
        command.process_group(0);
        let end_with_parent = || Ok(rustix::process::set_parent_process_death_signal(Some(Signal::KILL))?);
        // SAFETY: the closure makes one system call, and neither allocates nor takes a lock.
        unsafe { command.pre_exec(end_with_parent) };

        let mut child = command.spawn().map_err(|cause| match cause.kind() {
            io::ErrorKind::NotFound => unsupported!("{name} was not found; {HOW_TO_INSTALL}"),
            _ => unsupported!("{name} can't be run: {cause}; {HOW_TO_INSTALL}"),
        })?;

        let (sighted, sightings) = sync_channel(MOST_WAITING_SIGHTINGS);
        let log = child.stderr.take().map(|lines| threads::start(move || Log::read(lines, &sighted)));
        let mut process = Process {
            input: child.stdin.take().map(large_pipe),
            output: child.stdout.take().map(large_pipe),
            child,
            name,
            needs: setup.needs,
            sightings: Some(sightings),
            log: None,
            status: None,
        };
        // After a failure, dropping it ends the child.
        process.log = log.transpose()?;
        Ok(process)
    }

    /// Waits for FFmpeg to end. Its failure is an error with its last words.
    pub fn finish(&mut self) -> Result<Log> {
        let log = self.finish_however()?;
        let Some(status) = self.status.filter(|status| !status.success()) else { return Ok(log) };

        let name = &self.name;
        let last_words = log.last_words();
        if let Some(needed) = &self.needs
            && (last_words.contains("Unknown encoder") || last_words.contains("Unknown decoder"))
        {
            return Err(unsupported!(
                "{name} has no {needed}; install an FFmpeg that is built with it (Debian's and Ubuntu's package \
                 ffmpeg has all that gccg uses by default), or name one in {PROGRAM_VARIABLE}"
            ));
        }
        if last_words.contains("Unrecognized option 'fps_mode'") {
            return Err(unsupported!("{name} is too old; {HOW_TO_INSTALL}"));
        }
        Err(invalid!("{name} failed ({status}): {last_words}"))
    }

    /// Waits for FFmpeg to end, with whatever status.
    pub fn finish_however(&mut self) -> Result<Log> {
        self.input = None;
        self.status = Some(self.child.wait().map_err(|cause| Error::io(&self.name, cause))?);
        Ok(self.log.take().and_then(|thread| thread.join().ok()).unwrap_or_default())
    }

    /// The error for output that is cut or can't be read. If FFmpeg died, that is the cause to give.
    pub fn fail(&mut self, cause: io::Error) -> Error {
        let has_closed_pipe = matches!(cause.kind(), io::ErrorKind::UnexpectedEof | io::ErrorKind::BrokenPipe);
        if has_closed_pipe && let Err(error) = self.finish() {
            return error;
        }
        invalid!("{}: {cause}", self.name)
    }

    pub fn name(&self) -> &str {
        &self.name
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.status.is_some() {
            return;
        }
        // The whole group, since the program may be a script that runs FFmpeg. It may have gone already.
        let _ = rustix::process::kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        let _ = self.child.wait();
    }
}
