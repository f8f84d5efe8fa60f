//! Drives the operations from files, links and sockets: what the tools and the NMOS node have in common.

pub mod analyse;
pub mod coding;
pub mod command_step;
pub mod console;
pub mod flow_input;
pub mod flow_inputs;
pub mod flow_output;
pub mod from_file;
pub mod from_network;
mod from_ts_file;
pub mod impair;
pub mod live_clock;
pub mod pack;
pub mod playout;
pub mod switch_commands;
pub mod unpack;
