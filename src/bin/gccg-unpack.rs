//! `gccg-unpack`. Its flags and its work are in `cli/unpack.rs`.

#[global_allocator]
static ALLOCATOR: gccg::cli::ToolAllocator = gccg::cli::ToolAllocator(env!("CARGO_BIN_NAME"));

fn main() -> std::process::ExitCode {
    gccg::cli::unpack()
}
