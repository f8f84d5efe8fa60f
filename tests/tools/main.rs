//! Tests that run the programs. Those that need a peer or the corpus are ignored; `.ci/run` runs them.

mod support;
mod wire;

mod bad_input;
mod captures;
mod corpus;
mod describe;
mod docs;
mod generated;
mod ingest;
mod ingest_timing;
mod linearize;
mod pack;
mod peers;
mod stream_format;
mod workflow;
