//! Measures each job beside its peer and beside the limit, in one run: `cargo bench [-- WORD]`.
//!
//! Needs the peers that `.ci/run` installs, and about 12 GB in `/dev/shm` (or `GCCG_BENCH_DIR`).

mod coding;
mod files;
mod handover;
mod jpegxs;
mod sizes;

use std::path::Path;
use std::process::{Command, Stdio};

fn command(folder: &Path, script: &str) -> Command {
    let tools = Path::new(env!("CARGO_BIN_EXE_gccg-pack")).parent().unwrap();
    let path = format!("{}:{}", tools.display(), std::env::var("PATH").unwrap());
    let mut command = Command::new("bash");
    command.args(["-eo", "pipefail", "-c", script]).current_dir(folder).env("PATH", path);
    command
}

fn shell(folder: &Path, script: &str) {
    let output = command(folder, script).stdout(Stdio::null()).output().unwrap();
    assert!(output.status.success(), "{script}\n{}", String::from_utf8_lossy(&output.stderr));
}

fn in_folder(job: impl FnOnce(&Path)) {
    let [used, stolen] = processor_ticks();
    job(tempfile::tempdir_in(std::env::var("GCCG_BENCH_DIR").unwrap_or("/dev/shm".into())).unwrap().path());
    let [used_after, stolen_after] = processor_ticks();
    if used_after > used + 100 {
        let share = 100 * (stolen_after - stolen) / (used_after - used);
        println!("\nA hypervisor held back {share}% of the processor time that was wanted.");
    }
}

/// The ticks that were not idle, and those of them that went to other virtual machines.
fn processor_ticks() -> [u64; 2] {
    let text = std::fs::read_to_string("/proc/stat").unwrap();
    let ticks: Vec<u64> = text.split_whitespace().skip(1).take(8).map(|word| word.parse().unwrap()).collect();
    [ticks.iter().sum::<u64>() - ticks[3] - ticks[4], ticks[7]]
}

fn main() {
    let word = std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default();
    in_folder(|folder| files::run(folder, &word));
    let is_asked = |name: &str| name.contains(&word) && print_heading(name);
    if is_asked("sizes") {
        in_folder(sizes::run);
    }
    if is_asked("hand-over") {
        in_folder(handover::run);
    }
    if is_asked("jpegxs") {
        in_folder(jpegxs::run);
    }
    if is_asked("coding") {
        in_folder(coding::run);
    }
    for name in ["loopback", "node", "gateway", "wan_links", "round_trip"].into_iter().filter(|name| is_asked(name)) {
        let here = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peers");
        let script = format!("source '{here}/prelude.sh'; source '{here}/{name}.sh'");
        in_folder(|folder| assert!(command(folder, &script).status().unwrap().success(), "{name}"));
    }
}

fn print_heading(name: &str) -> bool {
    println!("\n{name}\n");
    true
}
