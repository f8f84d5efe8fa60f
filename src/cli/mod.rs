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
mod nmos_node;
mod options;
mod pack;
mod retime;
mod sdp2json;
mod step;
mod switch;
mod unpack;

use crate::pipeline::console::Console;
use clap::{Command, CommandFactory, Parser};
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

fn run<T: Tool>() -> ExitCode {
    let command =
        T::command().mut_args(|flag| if flag.get_action().takes_values() { flag.ignore_case(true) } else { flag });
    let name = command.get_name().to_owned();
    let tool = match command.try_get_matches().and_then(|arguments| T::from_arg_matches(&arguments)) {
        Ok(tool) => tool,
        // clap's own exit reports success for help that could not be written.
        Err(words) => match words.print() {
            Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
                Console::new(&name, Default::default()).error(&format!("standard output: {cause}"));
                return ExitCode::from(2);
            }
            _ => return ExitCode::from(words.exit_code() as u8),
        },
    };
    let console = Console::new(&name, tool.verbosity());
    let outcome = tool.run(&console);
    console.end_progress();
    match outcome {
        Ok(Verdict::Done) => ExitCode::SUCCESS,
        Ok(Verdict::CheckFailed) => ExitCode::from(1),
        Err(error) if error.downcast_ref().is_some_and(crate::Error::is_closed_pipe) => ExitCode::SUCCESS,
        Err(error) => {
            console.error(&format!("{error:#}"));
            ExitCode::from(2)
        }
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
    align, decode, encode, impair, ingest, inspect, linearize, nmos_node, pack, retime, sdp2json, step, switch, unpack
);
