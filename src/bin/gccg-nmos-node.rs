//! `gccg-nmos-node`. Its flags and its work are in `cli/nmos_node.rs`.

#[global_allocator]
static ALLOCATOR: gccg::cli::ToolAllocator = gccg::cli::ToolAllocator(env!("CARGO_BIN_NAME"));

fn main() -> std::process::ExitCode {
    gccg::cli::nmos_node()
}
