//! `gccg-nmos-node`, driven through its APIs.

mod harness;

mod authorization;
mod config;
mod connection;
mod facility;
mod gateway;
mod mdns;
mod media;
mod messages;
mod settings;
mod wan;
