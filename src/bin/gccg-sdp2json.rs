fn main() -> std::process::ExitCode {
    gccg::cli::sdp2json()
}
