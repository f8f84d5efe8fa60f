fn main() -> std::process::ExitCode {
    gccg::cli::nmos_node()
}
