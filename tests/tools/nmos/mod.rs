//! `gccg-nmos-node`, driven through its APIs.

mod harness;

mod config;
mod connection;
mod facility;
mod gateway;
mod media;
mod settings;
mod wan;
