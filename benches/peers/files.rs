//! Jobs on files, each beside its peer and beside reading the file.

use crate::shell;
use std::path::Path;
use std::time::Instant;

const RUNS: usize = 5;

struct Job {
    name: &'static str,
    ours: String,
    peer_name: &'static str,
    peer: String,
    /// Reading this file is the limit.
    limit: &'static str,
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
    times.map(|mut times| {
        times.sort_by(f64::total_cmp);
        times[RUNS / 2]
    })
}

pub fn peak_megabytes(folder: &Path, script: &str) -> f64 {
    shell(folder, &format!("/usr/bin/time -f %M -o peak bash -c '{script}'"));
    std::fs::read_to_string(folder.join("peak")).unwrap().trim().parse::<f64>().unwrap() / 1e3
}

const SETUP: &str = "
    gccg-pack --pattern bars --channels 0 --rate 60 --frames 120 -o hd.gccg
    gccg-linearize hd.gccg -o hd.pcap
    gccg-unpack hd.gccg -o hd.pgroup
    gccg-unpack hd.gccg --format yuv422p10le -o hd.planar
    ffmpeg -v error -f lavfi -i testsrc2=size=1920x1080:rate=25:duration=4,noise=alls=20:allf=t -f lavfi -i sine=d=4 \\
        -c:v libx264 -preset ultrafast -b:v 20M -c:a mp2 clip.ts
    ffmpeg -v error -stream_loop 29 -i clip.ts -c copy hd.ts
    gccg-pack --pattern tone --frames 40 |
        gccg-align - $(printf -- '--essence 0:0 %.0s' $(seq 250)) -o tones.gccg
    for part in 1 2 3 4; do
        gccg-linearize tones.gccg -o part$part.pcap $(printf -- \"--dest 239.1.$part.%d:5004 \" $(seq 250))
    done
    mergecap -F nsecpcap -w many.pcap part?.pcap";

fn jobs() -> Vec<Job> {
    let caps = "application/x-rtp,media=video,clock-rate=90000,encoding-name=RAW,sampling=YCbCr-4:2:2,depth=(string)10,width=(string)1920,height=(string)1080";
    let job = |name, ours: &str, peer_name, peer: &str, limit| Job {
        name,
        ours: ours.into(),
        peer_name,
        peer: peer.into(),
        limit,
    };
    vec![
        job(
            "capture to elements",
            "gccg-ingest hd.pcap",
            "GStreamer",
            &format!(
                "gst-launch-1.0 -q filesrc location=hd.pcap blocksize=262144 ! pcapparse ! '{caps}' ! rtpvrawdepay ! fakesink"
            ),
            "hd.pcap",
        ),
        job(
            "elements to capture",
            "gccg-linearize hd.gccg --to st2110",
            "GStreamer",
            "gst-launch-1.0 -q filesrc location=hd.pgroup blocksize=5184000 ! rawvideoparse format=uyvp width=1920 height=1080 framerate=60/1 ! rtpvrawpay ! fakesink",
            "hd.gccg",
        ),
        job(
            "planar to pgroup",
            "gccg-pack --video hd.planar --size 1920x1080 --pixel-format yuv422p10le",
            "FFmpeg",
            "ffmpeg -v error -f rawvideo -s 1920x1080 -pix_fmt yuv422p10le -i hd.planar -c:v bitpacked -f rawvideo -",
            "hd.planar",
        ),
        job(
            "pgroup to planar",
            "gccg-unpack hd.gccg --format yuv422p10le",
            "FFmpeg",
            "ffmpeg -v error -f bitpacked -video_size 1920x1080 -pixel_format yuv422p10le -i hd.pgroup -f rawvideo -",
            "hd.planar",
        ),
        job(
            "inspect a capture",
            "gccg-inspect hd.pcap",
            "tshark",
            "tshark -r hd.pcap -d udp.port==5004,rtp -q -z rtp,streams",
            "hd.pcap",
        ),
        job(
            "inspect 1,000 streams",
            "gccg-inspect many.pcap",
            "tshark",
            "tshark -r many.pcap -d udp.port==5004,rtp -q -z rtp,streams",
            "many.pcap",
        ),
        job(
            "TS to elements",
            "gccg-ingest hd.ts",
            "FFmpeg",
            "ffmpeg -v error -i hd.ts -map 0 -c copy -f null -",
            "hd.ts",
        ),
        job("relay between pipes", "cat hd.gccg | gccg-step | cat", "cat", "cat hd.gccg | cat | cat", "hd.gccg"),
    ]
}

pub fn run(folder: &Path, word: &str) {
    let jobs: Vec<Job> = jobs().into_iter().filter(|job| job.name.contains(word)).collect();
    if jobs.is_empty() {
        return;
    }
    shell(folder, SETUP);
    println!("| job | gccg | peer | times faster | times the limit | peak memory |\n|---|---|---|---|---|---|");
    for Job { name, ours, peer_name, peer, limit } in jobs {
        let peak = peak_megabytes(folder, &ours);
        let [ours, peer, limit] = medians(folder, [&ours, &peer, &format!("cat {limit}")]);
        let (faster, slower) = (peer / ours, ours / limit);
        println!("| {name} | {ours:.0} ms | {peer_name} {peer:.0} ms | {faster:.1} | {slower:.2} | {peak:.0} MB |");
    }
}
