//! `gccg-nmos-node`, driven through its APIs.

mod harness;

mod authorization;
mod bad_requests;
mod coding;
mod config;
mod connection;
mod discovery;
mod facility;
mod gateway;
mod health;
mod links;
mod mdns;
mod media;
mod messages;
mod protection;
mod settings;
mod sign_in;
mod steering;
mod wan;
