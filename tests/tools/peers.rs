//! Our formats against GStreamer, FFmpeg and Wireshark.

use crate::support::*;
use crate::wire::*;

pub const FFMPEG: &str = "ffmpeg -v warning -y";

/// A capture of the packets that a GStreamer pipeline, ending in a payloader, sends.
pub fn gstreamer_sends(folder: &Folder, pipeline: &str, clock: i64) {
    folder.ok(&format!("gst-launch-1.0 -q {pipeline} ! rtpstreampay ! filesink location=rtp"));
    let (framed, mut packets, mut at) = (folder.read("rtp"), Vec::<Udp>::new(), 0);
    while at < framed.len() {
        let end = at + 2 + u16::from_be_bytes([framed[at], framed[at + 1]]) as usize;
        let mut packet = Udp { time: START, source: 1, group: 1, port: 5000, payload: framed[at + 2..end].to_vec() };
        if let (Some(first), Some(last)) = (packets.first(), packets.last()) {
            packet.time = (last.time + 1000)
                .max(START + packet.timestamp().wrapping_sub(first.timestamp()) as i32 as i64 * SECOND / clock);
        }
        packets.push(packet);
        at = end;
    }
    folder.write("in.pcap", pcap(&packets));
}

#[test]
#[ignore = "needs GStreamer"]
fn pictures_sent_by_gstreamer_come_back_identical() {
    let folder = Folder::new();
    let formats = [("UYVP", "pgroup"), ("UYVY", "uyvy422"), ("RGB", "rgb24"), ("I420", "yuv420p")];
    for (format, ours) in formats {
        for (pattern, shape) in [
            ("smpte", "width=1280,height=720,framerate=60000/1001"),
            ("snow", "width=320,height=240,framerate=25/1"),
            ("ball", "width=64,height=48,framerate=24000/1001"),
            ("smpte", "width=720,height=576,framerate=25/1,interlace-mode=interleaved"),
        ] {
            if format == "I420" && shape.contains("interlace") {
                continue;
            }
            let source = format!(
                "videotestsrc num-buffers=4 pattern={pattern} horizontal-speed=3 ! video/x-raw,format={format},{shape}"
            );
            gstreamer_sends(
                &folder,
                &format!("{source} ! tee name=t ! queue ! filesink location=raw t. ! queue ! rtpvrawpay"),
                90_000,
            );
            let woven = if ours == "pgroup" {
                format!(
                    "--format yuv422p10le | gccg-pack --video - --pixel-format yuv422p10le --size {}",
                    shape.replace("width=", "").replace(",height=", "x").split(',').next().unwrap()
                ) + " | gccg-unpack"
            } else {
                String::new()
            };
            let found = folder.bytes(&format!("gccg-ingest in.pcap | gccg-unpack {woven} --format {ours}"));
            assert_same(&found, &folder.read("raw"), &source);
            let stream = &folder.json("gccg-inspect --json in.pcap")["streams"][0];
            assert!(
                shape.contains(&format!("framerate={}", stream["rate"].as_str().unwrap()))
                    && stream["interlace"] == shape.contains("interlace"),
                "{source}: {stream}"
            );
        }
    }
    gstreamer_sends(
        &folder,
        "videotestsrc num-buffers=3 ! video/x-raw,format=Y444,width=320,height=240 ! tee name=t ! queue ! filesink location=raw t. ! queue ! videoconvert ! video/x-raw,format=AYUV ! rtpvrawpay",
        90_000,
    );
    folder.same("gccg-ingest in.pcap | gccg-unpack --format yuv444p", "cat raw");
}

#[test]
#[ignore = "needs GStreamer"]
fn sound_sent_by_gstreamer_comes_back_identical() {
    let folder = Folder::new();
    for (bits, rate, channels, ptime) in [
        (24, 48_000, 2, 1_000_000),
        (16, 48_000, 6, 1_000_000),
        (24, 96_000, 8, 125_000),
        (16, 44_100, 2, -1),
        (24, 48_000, 1, -1),
    ] {
        let source = format!(
            "audiotestsrc num-buffers=30 ! audioconvert ! audio/x-raw,format=S{bits}BE,rate={rate},channels={channels}"
        );
        let source = if channels > 2 { format!("{source},channel-mask=\\(bitmask\\)0x0") } else { source };
        let limits = if ptime > 0 { format!("min-ptime={ptime} max-ptime={ptime}") } else { String::new() };
        gstreamer_sends(
            &folder,
            &format!("{source} ! tee name=t ! queue ! filesink location=raw t. ! queue ! rtpL{bits}pay {limits}"),
            rate,
        );
        folder.same(&format!("gccg-ingest in.pcap | gccg-unpack --format s{bits}be"), "cat raw");
        assert_eq!(folder.json("gccg-inspect --json in.pcap")["streams"][0]["rate"], rate);
    }
}

#[test]
#[ignore = "needs GStreamer"]
fn gstreamer_reads_our_captures_back_to_the_same_bytes() {
    let folder = Folder::new();
    let read = |port: u16, caps: &str, depayloader: &str| {
        format!(
            "gst-launch-1.0 -q filesrc location=a.pcap ! pcapparse dst-port={port} ! 'application/x-rtp,{caps}' ! {depayloader} ! fdsink"
        )
    };
    for (pixels, sampling, depth, ours, packing) in [
        ("yuv422p10le", "YCbCr-4:2:2", 10, "pgroup", "general"),
        ("yuv422p10le", "YCbCr-4:2:2", 10, "pgroup", "block"),
        ("yuv422p", "YCbCr-4:2:2", 8, "uyvy422", "general"),
        ("gbrp", "RGB", 8, "rgb24", "block"),
        ("yuv420p", "YCbCr-4:2:0", 8, "yuv420p", "general"),
    ] {
        folder.ok(&format!("gccg-pack --pattern bars --size 1280x720 --rate 59.94 --frames 4 --pixel-format {pixels} -o a.gccg; gccg-linearize a.gccg --packing {packing} -o a.pcap"));
        let caps = format!(
            "media=video,clock-rate=90000,encoding-name=RAW,sampling={sampling},depth=(string){depth},width=(string)1280,height=(string)720"
        );
        folder.same(&format!("gccg-unpack a.gccg --format {ours}"), &read(5004, &caps, "rtpvrawdepay"));
    }
    folder.same(
        "gccg-unpack a.gccg --format s24be",
        &read(5006, "media=audio,clock-rate=48000,encoding-name=L24,channels=2", "rtpL24depay"),
    );
}

#[test]
#[ignore = "needs tshark and editcap"]
fn tshark_reads_our_captures_whole_and_we_read_editcaps() {
    let folder = Folder::new();
    for destinations in ["", "--dest [ff3e::1]:5004 --dest [ff3e::2]:5006 --dest [2001:db8::9]:5008"] {
        folder.ok(&format!(
            "set -f; gccg-ingest $FIXTURES/studio.pcap -o a.gccg; gccg-linearize a.gccg -o a.pcap {destinations}"
        ));
        let tshark = "tshark -r a.pcap -d udp.port==5004-5008,rtp -o ip.check_checksum:TRUE -o udp.check_checksum:TRUE";
        assert_eq!(folder.text(&format!("{tshark} -Y '_ws.malformed || _ws.expert.severity >= warning || !rtp'")), "");
        assert_eq!(folder.text(&format!("{tshark} -q -z rtp,streams")).matches(" 0 (0.0%)").count(), 3);
        let hex = |bytes: Vec<u8>| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
        let payloads = |port: u16, skip: usize| {
            folder
                .text(&format!("{tshark} -Y udp.port=={port} -T fields -e rtp.payload"))
                .lines()
                .map(|line| &line[2 * skip..])
                .collect::<String>()
        };
        assert!(payloads(5004, 8) == hex(folder.bytes("gccg-unpack a.gccg --format pgroup")));
        assert!(payloads(5006, 0) == hex(folder.bytes("gccg-unpack a.gccg --format s24be")));
        folder.same("editcap -F pcapng a.pcap - | gccg-ingest", "gccg-ingest a.pcap");
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn ffmpeg_pipes_in_and_out_with_no_format_flags() {
    let folder = Folder::new();
    let picture = format!("{FFMPEG} -f lavfi -i testsrc2=size=200x120:rate=30000/1001 -frames:v 3");
    for (pixels, filter) in [
        ("yuv422p10le", "null"),
        ("yuv420p", "setfield=tff"),
        ("yuv444p12le", "setfield=bff"),
        ("gray", "null"),
        ("yuva444p", "null"),
    ] {
        let through =
            format!("-f yuv4mpegpipe -strict -1 - | gccg-pack | gccg-unpack --video | {FFMPEG} -i - -f rawvideo -");
        folder.same(
            &format!("{picture} -vf {filter} -pix_fmt {pixels} {through}"),
            &format!("{picture} -vf {filter} -pix_fmt {pixels} -f rawvideo -"),
        );
    }
    folder.ok(&format!("{picture} -pix_fmt yuv422p10le -strict -1 a.y4m; gccg-pack a.y4m -o a.gccg"));
    folder.same("gccg-unpack a.gccg --format pgroup", &format!("{FFMPEG} -i a.y4m -c:v bitpacked -f rawvideo -"));
    let v210 = format!("{FFMPEG} -f v210 -s 200x120 -i - -f rawvideo -");
    folder.same(&format!("gccg-unpack a.gccg --format v210 | {v210}"), "gccg-unpack a.gccg --format yuv422p10le");
    folder.ok(&format!("{FFMPEG} -i a.y4m -c:v v210 -f rawvideo a.v210"));
    folder.same(
        "gccg-pack a.v210 --size 200x120 --pixel-format v210 | gccg-unpack --format yuv422p10le",
        &format!("<a.v210 {v210}"),
    );
    folder.same(
        &format!("gccg-unpack a.gccg --format png | {FFMPEG} -i - -f rawvideo -"),
        "gccg-unpack a.gccg --frames 1 --format rgb48be",
    );
    let sound = format!("{FFMPEG} -f lavfi -i anoisesrc=d=0.21:seed=1 -ac 6");
    for codec in ["s16le", "s24le", "s32le", "f32le"] {
        let through =
            format!("-c:a pcm_{codec} -f wav - | gccg-pack | gccg-unpack --audio | {FFMPEG} -i - -f {codec} -");
        folder.same(&format!("{sound} {through}"), &format!("{sound} -f {codec} -"));
    }
}
