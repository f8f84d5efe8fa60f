//! Jobs on files, each beside its peer, beside `cat` of the file and beside a bare loop.

mod bare;
mod jobs;

use crate::shell;
use jobs::{JOBS, Job};
use std::path::Path;
use std::time::Instant;

const RUNS: usize = 5;

fn median(mut times: Vec<f64>) -> f64 {
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

/// The median time in milliseconds of each script, run in turns so that all meet the same load.
pub fn medians<const N: usize>(folder: &Path, scripts: [&str; N]) -> [f64; N] {
    let mut times = [const { Vec::new() }; N];
    for _ in 0..RUNS {
        for (script, times) in scripts.iter().zip(&mut times) {
            let start = Instant::now();
            shell(folder, script);
            times.push(start.elapsed().as_secs_f64() * 1e3);
        }
    }
    times.map(median)
}

/// The resident memory of the script's largest process.
pub fn peak_megabytes(folder: &Path, script: &str) -> f64 {
    shell(folder, &format!("/usr/bin/time -f %M -o peak bash -c '{script}'"));
    let kilobytes: f64 = std::fs::read_to_string(folder.join("peak")).unwrap().trim().parse().unwrap();
    kilobytes / 1e3
}

fn print_row(folder: &Path, job: &Job) {
    let Job { name, peer_name, .. } = job;
    let peak = peak_megabytes(folder, job.ours);
    let [ours, peer, cat] = medians(folder, [job.ours, job.peer, &format!("cat {}", job.file)]);

    let bare = job.bare_loop.map_or(String::new(), |bare_loop| {
        let bare = median((0..RUNS).map(|_| bare_loop.milliseconds(&folder.join(job.file))).collect());
        format!("{bare:.0} ms, {:.1} times faster", peer / bare)
    });

    let faster = peer / ours;
    let slower = ours / cat;
    println!(
        "| {name} | {ours:.0} ms | {peer_name} {peer:.0} ms | {faster:.1} | {slower:.2} | {bare} | {peak:.0} MB |"
    );
}

/// Runs the jobs whose names have `word`.
pub fn run(folder: &Path, word: &str) {
    let jobs: Vec<&Job> = JOBS.iter().filter(|job| job.name.contains(word)).collect();
    if jobs.is_empty() {
        return;
    }

    let mut made = Vec::new();
    for job in &jobs {
        if !made.contains(&job.inputs) {
            shell(folder, job.inputs.script());
            made.push(job.inputs);
        }
    }

    println!("| job | gccg | peer | times faster | times cat | bare loop | peak memory |");
    println!("|---|---|---|---|---|---|---|");
    for job in jobs {
        print_row(folder, job);
    }
}
