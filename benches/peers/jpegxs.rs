//! JPEG XS at 1080p, 4:2:2, 10 bits and 3 bits a pixel, beside SVT-JPEG-XS if its programs are on PATH.
//!
//! Each program is timed whole, with its input in memory. gccg reads and writes pgroups in elements, and SVT planes.

use crate::files::{medians, peak_megabytes};
use crate::{command, shell};
use std::path::Path;

const FRAMES: f64 = 120.0;
const RAW: &str = "-f rawvideo -s 1920x1080 -pix_fmt yuv422p10le";

/// Ten pictures of fine detail and noise, twelve times over.
const SETUP: &str = "
    ffmpeg -v error -f lavfi -i mandelbrot=s=1920x1080:start_scale=0.4,format=yuv444p16le,noise=alls=6:all_seed=1 \\
        -frames:v 10 -pix_fmt yuv422p10le -f rawvideo ten.yuv
    for _ in $(seq 12); do cat ten.yuv; done >source.yuv
    gccg-pack --video source.yuv --size 1920x1080 --rate 60 --pixel-format yuv422p10le -o source.gccg";

const SVT_ENCODE: &str = "SvtJpegxsEncApp -i source.yuv -w 1920 -h 1080 --input-depth 10 --colour-format yuv422 \
    --bpp 3 --lp 1 --no-progress 1";
const SVT_DECODE: &str = "SvtJpegxsDecApp -i svt.jxs --lp 1";

struct Setting {
    name: &'static str,
    ours: &'static str,
    svt: &'static str,
}

const SETTINGS: [Setting; 2] = [
    Setting { name: "default", ours: "", svt: "" },
    Setting { name: "slow", ours: "--slow", svt: "--quantization 1 --coding-signs 2 --coding-vpred 2 --rc 2" },
];

pub fn run(folder: &Path) {
    shell(folder, SETUP);
    let has_svt = command(folder, "type SvtJpegxsEncApp SvtJpegxsDecApp").output().unwrap().status.success();
    if !has_svt {
        println!("SvtJpegxsEncApp and SvtJpegxsDecApp are not on PATH, so there is no peer.\n");
    }

    println!("| job | one core | two cores | SVT, one core | times faster | peak memory |\n|---|---|---|---|---|---|");
    let mut qualities = Vec::new();
    for Setting { name, ours, svt } in SETTINGS {
        let encode = format!("gccg-encode source.gccg --video jpegxs {ours}");
        let svt_encode = format!("{SVT_ENCODE} {svt}");
        shell(folder, &format!("{encode} >coded.gccg"));
        let decoded = "gccg-decode coded.gccg | gccg-unpack --format yuv422p10le >copy.yuv";
        qualities.push(format!("gccg, {name}: {}", luma_psnr(folder, decoded)));

        if has_svt {
            shell(folder, &format!("{svt_encode} -b svt.jxs"));
            qualities.push(format!("SVT, {name}: {}", luma_psnr(folder, &format!("{SVT_DECODE} -o copy.yuv"))));
        }

        print_row(folder, &format!("encode, {name}"), &encode, has_svt.then_some(&svt_encode));
        print_row(folder, &format!("decode, {name}"), "gccg-decode coded.gccg", has_svt.then_some(SVT_DECODE));
    }
    println!("\nLuma PSNR. {}.", qualities.join("; "));
}

fn print_row(folder: &Path, job: &str, ours: &str, peer: Option<&str>) {
    let one_core = |script: &str| format!("taskset -c 0 {script}");
    let scripts = [one_core(ours), format!("taskset -c 0,1 {ours}"), one_core(peer.unwrap_or("true"))];
    let [one, two, theirs] = medians(folder, scripts.each_ref().map(String::as_str)).map(|time| FRAMES * 1e3 / time);

    let comparison = if peer.is_some() { format!("{theirs:.0} fps | {:.2}", one / theirs) } else { "- | -".into() };
    println!("| {job} | {one:.0} fps | {two:.0} fps | {comparison} | {:.0} MB |", peak_megabytes(folder, ours));
}

/// Of the first ten pictures that `decode` writes to `copy.yuv`.
fn luma_psnr(folder: &Path, decode: &str) -> String {
    shell(folder, decode);
    let script = format!(
        "ffmpeg {RAW} -i copy.yuv {RAW} -i ten.yuv -lavfi psnr=shortest=1 -f null - 2>&1 | sed -n 's/.*PSNR y:\\([0-9.]*\\).*/\\1/p'
        rm copy.yuv"
    );
    let output = command(folder, &script).output().unwrap().stdout;
    format!("{:.2} dB", String::from_utf8_lossy(&output).trim().parse::<f64>().unwrap())
}
