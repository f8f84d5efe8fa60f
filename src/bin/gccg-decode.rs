fn main() -> std::process::ExitCode {
    gccg::cli::decode()
}
