//! `gccg-ingest`. Its flags and its work are in `cli/ingest.rs`.

#[global_allocator]
static ALLOCATOR: gccg::cli::ToolAllocator = gccg::cli::ToolAllocator(env!("CARGO_BIN_NAME"));

fn main() -> std::process::ExitCode {
    gccg::cli::ingest()
}
