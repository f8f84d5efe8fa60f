//! `gccg-decode`. Its flags and its work are in `cli/decode.rs`.

#[global_allocator]
static ALLOCATOR: gccg::cli::ToolAllocator = gccg::cli::ToolAllocator(env!("CARGO_BIN_NAME"));

fn main() -> std::process::ExitCode {
    gccg::cli::decode()
}
