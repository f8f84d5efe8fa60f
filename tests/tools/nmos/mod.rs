//! `gccg-nmos-node`, driven through its APIs.

mod harness;

mod authorization;
mod coding;
mod config;
mod connection;
mod facility;
mod gateway;
mod health;
mod mdns;
mod media;
mod messages;
mod protection;
mod settings;
mod steering;
mod wan;
