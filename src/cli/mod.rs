//! The command-line tools. Not a stable interface: scripts use the programs.

mod align;
mod coding;
mod decode;
mod encode;
mod impair;
mod ingest;
mod inspect;
mod linearize;
mod live_input;
mod live_output;
mod nmos_ctl;
mod nmos_node;
mod options;
mod pack;
mod retime;
mod sdp2json;
mod step;
mod switch;
mod unpack;

pub use crate::io::stop::ToolAllocator;
use crate::io::url::without_secrets;
use crate::pipeline::console::Console;
use clap::{Command, CommandFactory, Parser};
use std::io::{ErrorKind, Write};
use std::process::ExitCode;

/// How a job that could be done came out.
enum Verdict {
    Done,
    /// A `--check` found an error.
    CheckFailed,
}

trait Tool: Parser {
    fn verbosity(&self) -> options::Verbosity;

    fn run(self, console: &Console) -> anyhow::Result<Verdict>;
}

const CHECK_FAILED: u8 = 1;
const JOB_FAILED: u8 = 2;

fn run<T: Tool>() -> ExitCode {
    let command = T::command().mut_args(|flag| {
        let takes_values = flag.get_action().takes_values();
        flag.ignore_case(takes_values)
    });
    let name = command.get_name().to_owned();
    let tool = match command.try_get_matches().and_then(|arguments| T::from_arg_matches(&arguments)) {
        Ok(tool) => tool,
        Err(words) => return print_usage(&name, &words),
    };

    let console = Console::new(&name, tool.verbosity());
    let outcome = tool.run(&console);
    console.end_progress();

    match outcome {
        Ok(Verdict::Done) => ExitCode::SUCCESS,
        Ok(Verdict::CheckFailed) => ExitCode::from(CHECK_FAILED),
        Err(error) if error.downcast_ref().is_some_and(crate::Error::is_closed_pipe) => ExitCode::SUCCESS,
        Err(error) => {
            console.error(&format!("{error:#}"));
            ExitCode::from(JOB_FAILED)
        }
    }
}

/// Prints help, the version, or what is wrong with the arguments.
fn print_usage(tool: &str, words: &clap::Error) -> ExitCode {
    // An argument that is quoted back may hold a passphrase.
    let plain = words.to_string();
    let printed = match without_secrets(&plain) {
        safe if words.use_stderr() && safe != plain => std::io::stderr().write_all(safe.as_bytes()),
        _ => words.print(),
    };

    // clap's own exit would report success for help that could not be written.
    match printed {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            Console::new(tool, Default::default()).error(&format!("standard output: {cause}"));
            ExitCode::from(JOB_FAILED)
        }
        _ => ExitCode::from(words.exit_code() as u8),
    }
}

macro_rules! tools {
    ($($name:ident),*) => {
        $(pub fn $name() -> ExitCode {
            run::<$name::Arguments>()
        })*

        /// Every tool's arguments, from which its manual page and completions are made.
        pub fn commands() -> Vec<Command> {
            vec![$($name::Arguments::command()),*]
        }
    };
}

tools!(
    align, decode, encode, impair, ingest, inspect, linearize, nmos_ctl, nmos_node, pack, retime, sdp2json, step,
    switch, unpack
);
