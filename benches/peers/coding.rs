//! What `gccg-encode | gccg-decode` add to FFmpeg's own time for a live picture, at 720p50.
//!
//! FFmpeg's own time is that of the very commands that the two steps run, joined by a pipe and fed at the same rate.

use gccg::api::now;
use gccg::stream::Reader;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Stdio;
use std::sync::mpsc::channel;
use std::time::{Duration, Instant};

const FRAMES: usize = 500;
/// The first pictures wait for FFmpeg to start.
const WARM_UP: usize = 50;
const PERIOD: Duration = Duration::from_millis(20);
const PICTURE_BYTES: usize = 1280 * 720 * 3 / 2;

/// Stands in for FFmpeg, and writes down each command. An encoder's has `-maxrate`.
const NOTING_FFMPEG: &str = r#"#!/bin/bash
[[ " $* " == *" -maxrate "* ]] && file=encoder || file=decoder
printf '%q ' ffmpeg "$@" >$file
exec ffmpeg "$@"
"#;

fn print_row(name: &str, mut waits: Vec<i64>) -> f64 {
    assert_eq!(waits.len(), FRAMES, "{name}");
    waits.drain(..WARM_UP);
    waits.sort_unstable();

    let [median, usual] = [0.5, 0.99].map(|part| waits[(waits.len() as f64 * part) as usize] as f64 / 1e6);
    println!("| {name} | {median:.1} ms | {usual:.1} ms |");
    median
}

fn through_the_steps(folder: &Path) -> Vec<i64> {
    let script = "export GCCG_FFMPEG=./noting; gccg-pack -q card.y4m --realtime | gccg-encode -q | gccg-decode -q";
    let mut pipeline = crate::command(folder, script).stdout(Stdio::piped()).spawn().unwrap();
    let elements = Reader::new(pipeline.stdout.take().unwrap(), "the steps");

    // The source lets each picture go at its LAT.
    let waits = elements.map(|element| now() - element.unwrap().lat).collect();
    assert!(pipeline.wait().unwrap().success());
    waits
}

/// Y4M goes in and raw pictures come out, so that this needs no container.
fn through_ffmpeg_alone(folder: &Path) -> Vec<i64> {
    let noted = |name: &str| std::fs::read_to_string(folder.join(name)).unwrap();
    let encoder = noted("encoder").replacen("-f nut", "-f yuv4mpegpipe", 1);
    let decoder = noted("decoder").replace("-write_index 0 -f nut", "-f rawvideo");
    let mut pipeline = crate::command(folder, &format!("{encoder} | {decoder}"));
    let mut pipeline = pipeline.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();

    let mut input = pipeline.stdin.take().unwrap();
    let mut output = pipeline.stdout.take().unwrap();
    rustix::pipe::fcntl_setpipe_size(&input, 1 << 20).unwrap();
    rustix::pipe::fcntl_setpipe_size(&output, 1 << 20).unwrap();

    let mut card = BufReader::new(std::fs::File::open(folder.join("card.y4m")).unwrap());
    let (sent, sent_times) = channel();
    std::thread::spawn(move || {
        let mut header = Vec::new();
        card.read_until(b'\n', &mut header).unwrap();
        input.write_all(&header).unwrap();

        let start = Instant::now();
        let mut frame = vec![0; "FRAME\n".len() + PICTURE_BYTES];
        for number in 0..FRAMES {
            card.read_exact(&mut frame).unwrap();
            std::thread::sleep((start + PERIOD * number as u32).saturating_duration_since(Instant::now()));
            sent.send(now()).unwrap();
            input.write_all(&frame).unwrap();
        }
    });

    let mut picture = vec![0; PICTURE_BYTES];
    let mut waits = Vec::new();
    while output.read_exact(&mut picture).is_ok() {
        waits.push(now() - sent_times.recv().unwrap());
    }
    assert!(pipeline.wait().unwrap().success());
    waits
}

pub fn run(folder: &Path) {
    let noting = folder.join("noting");
    std::fs::write(&noting, NOTING_FFMPEG).unwrap();
    std::fs::set_permissions(&noting, PermissionsExt::from_mode(0o755)).unwrap();
    crate::shell(
        folder,
        &format!("ffmpeg -f lavfi -i testsrc2=s=1280x720:r=50 -frames {FRAMES} -pix_fmt yuv420p card.y4m"),
    );

    println!("| 720p50 H.264, encoded and decoded | median | 99% |\n|---|---|---|");
    let ours = print_row("gccg-encode and gccg-decode", through_the_steps(folder));
    let theirs = print_row("their two FFmpeg commands alone", through_ffmpeg_alone(folder));
    println!("\nThe two steps add {:.1} ms.", ours - theirs);
}
