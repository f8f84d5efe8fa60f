//! Our formats against GStreamer, FFmpeg and Wireshark.

use crate::support::*;
use crate::wire::*;

pub const FFMPEG: &str = "ffmpeg -v warning -y";

/// Part of a GStreamer pipeline, which keeps what passes it in the file `raw`.
const KEEP_RAW: &str = "tee name=t ! queue ! filesink location=raw t. ! queue";

/// Writes in.pcap with the packets of a GStreamer pipeline that ends in a payloader, whose RTP clock is `clock` Hz.
pub fn gstreamer_sends(folder: &Folder, pipeline: &str, clock: i64) {
    const LEAST_GAP: i64 = 1000;
    folder.ok(&format!("gst-launch-1.0 -q {pipeline} ! rtpstreampay ! filesink location=rtp"));
    let stored = folder.read("rtp");

    // Each packet comes at the time of its timestamp, but never before the one ahead of it.
    let mut packets: Vec<Udp> = Vec::new();
    for payload in unframe(&stored) {
        let mut packet = Udp::new(START, payload.to_vec());
        if let Some(last) = packets.last() {
            let ticks = packet.timestamp().wrapping_sub(packets[0].timestamp()) as i32;
            let due = START + i64::from(ticks) * SECOND / clock;
            packet.time = due.max(last.time + LEAST_GAP);
        }
        packets.push(packet);
    }
    folder.write("in.pcap", pcap(&packets));
}

/// What `videotestsrc` is to draw.
struct Clip {
    pattern: &'static str,
    width: u32,
    height: u32,
    rate: &'static str,
    is_interlaced: bool,
}

const CLIPS: [Clip; 4] = [
    Clip { pattern: "smpte", width: 1280, height: 720, rate: "60000/1001", is_interlaced: false },
    Clip { pattern: "snow", width: 320, height: 240, rate: "25/1", is_interlaced: false },
    Clip { pattern: "ball", width: 64, height: 48, rate: "24000/1001", is_interlaced: false },
    Clip { pattern: "smpte", width: 720, height: 576, rate: "25/1", is_interlaced: true },
];

/// `theirs` and `ours` are the two names of one pixel format.
fn assert_clip_comes_back(folder: &Folder, clip: &Clip, theirs: &str, ours: &str) {
    let Clip { pattern, width, height, rate, is_interlaced } = *clip;
    let scan = if is_interlaced { ",interlace-mode=interleaved" } else { "" };
    let caps = format!("video/x-raw,format={theirs},width={width},height={height},framerate={rate}{scan}");
    let source = format!("videotestsrc num-buffers=4 pattern={pattern} horizontal-speed=3 ! {caps}");
    gstreamer_sends(folder, &format!("{source} ! {KEEP_RAW} ! rtpvrawpay"), 90_000);

    let mut script = String::from("gccg-ingest in.pcap");
    if ours == "pgroup" {
        // GStreamer's file has the fields woven, and a trip through planar pictures weaves ours.
        script += " | gccg-unpack --format yuv422p10le";
        script += &format!(" | gccg-pack --video - --pixel-format yuv422p10le --size {width}x{height}");
    }
    script += &format!(" | gccg-unpack --format {ours}");
    assert_same(&folder.bytes(&script), &folder.read("raw"), &source);

    let stream = &folder.json("gccg-inspect --json in.pcap")["streams"][0];
    assert_eq!(stream["rate"], rate.strip_suffix("/1").unwrap_or(rate), "{source}: {stream}");
    assert_eq!(stream["interlace"], is_interlaced, "{source}: {stream}");
}

#[test]
#[ignore = "needs GStreamer"]
fn pictures_sent_by_gstreamer_come_back_identical() {
    let folder = Folder::new();
    for (theirs, ours) in [("UYVP", "pgroup"), ("UYVY", "uyvy422"), ("RGB", "rgb24"), ("I420", "yuv420p")] {
        for clip in &CLIPS {
            if theirs == "I420" && clip.is_interlaced {
                continue;
            }
            assert_clip_comes_back(&folder, clip, theirs, ours);
        }
    }
}

#[test]
#[ignore = "needs GStreamer"]
fn pictures_in_444_sent_by_gstreamer_come_back_identical() {
    let folder = Folder::new();
    let source = "videotestsrc num-buffers=3 ! video/x-raw,format=Y444,width=320,height=240";
    let pipeline = format!("{source} ! {KEEP_RAW} ! videoconvert ! video/x-raw,format=AYUV ! rtpvrawpay");
    gstreamer_sends(&folder, &pipeline, 90_000);

    folder.same("gccg-ingest in.pcap | gccg-unpack --format yuv444p", "cat raw");
}

#[test]
#[ignore = "needs GStreamer"]
fn sound_sent_by_gstreamer_comes_back_identical() {
    let folder = Folder::new();
    for (bits, rate, channels, packet_time) in [
        (24, 48_000, 2, Some(MS)),
        (16, 48_000, 6, Some(MS)),
        (24, 96_000, 8, Some(MS / 8)),
        (16, 44_100, 2, None),
        (24, 48_000, 1, None),
    ] {
        let mut caps = format!("audio/x-raw,format=S{bits}BE,rate={rate},channels={channels}");
        if channels > 2 {
            caps += ",channel-mask=\\(bitmask\\)0x0";
        }
        let mut payloader = format!("rtpL{bits}pay");
        if let Some(time) = packet_time {
            payloader += &format!(" min-ptime={time} max-ptime={time}");
        }
        let pipeline = format!("audiotestsrc num-buffers=30 ! audioconvert ! {caps} ! {KEEP_RAW} ! {payloader}");
        gstreamer_sends(&folder, &pipeline, rate);

        folder.same(&format!("gccg-ingest in.pcap | gccg-unpack --format s{bits}be"), "cat raw");
        assert_eq!(folder.json("gccg-inspect --json in.pcap")["streams"][0]["rate"], rate);
    }
}

/// A command that prints what GStreamer finds on a port of a.pcap.
fn gstreamer_reads(port: u16, caps: &str, depayloader: &str) -> String {
    format!(
        "gst-launch-1.0 -q filesrc location=a.pcap ! pcapparse dst-port={port} \
         ! 'application/x-rtp,{caps}' ! {depayloader} ! fdsink"
    )
}

#[test]
#[ignore = "needs GStreamer"]
fn gstreamer_reads_our_captures_back_to_the_same_bytes() {
    let folder = Folder::new();
    let bars = "gccg-pack --pattern bars --size 1280x720 --rate 59.94 --frames 4";
    for (pixels, sampling, depth, ours, packing) in [
        ("yuv422p10le", "YCbCr-4:2:2", 10, "pgroup", "general"),
        ("yuv422p10le", "YCbCr-4:2:2", 10, "pgroup", "block"),
        ("yuv422p", "YCbCr-4:2:2", 8, "uyvy422", "general"),
        ("gbrp", "RGB", 8, "rgb24", "block"),
        ("yuv420p", "YCbCr-4:2:0", 8, "yuv420p", "general"),
    ] {
        folder.ok(&format!("{bars} --pixel-format {pixels} -o a.gccg"));
        folder.ok(&format!("gccg-linearize a.gccg --packing {packing} -o a.pcap"));

        let caps = format!(
            "media=video,clock-rate=90000,encoding-name=RAW,sampling={sampling},\
             depth=(string){depth},width=(string)1280,height=(string)720"
        );
        folder.same(&format!("gccg-unpack a.gccg --format {ours}"), &gstreamer_reads(5004, &caps, "rtpvrawdepay"));
    }

    let caps = "media=audio,clock-rate=48000,encoding-name=L24,channels=2";
    folder.same("gccg-unpack a.gccg --format s24be", &gstreamer_reads(5006, caps, "rtpL24depay"));
}

const TSHARK: &str = "tshark -r a.pcap -d udp.port==5004-5008,rtp -o ip.check_checksum:TRUE -o udp.check_checksum:TRUE";

/// The RTP payloads that tshark finds on a port, in hex, each without its first `header` bytes.
fn tshark_payloads(folder: &Folder, port: u16, header: usize) -> String {
    let lines = folder.text(&format!("{TSHARK} -Y udp.port=={port} -T fields -e rtp.payload"));
    lines.lines().map(|line| &line[2 * header..]).collect()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[test]
#[ignore = "needs tshark and editcap"]
fn tshark_reads_our_captures_whole_and_we_read_editcaps() {
    const HEADER_OF_ONE_ROW: usize = 8;
    let folder = Folder::new();
    for destinations in ["", "--dest [ff3e::1]:5004 --dest [ff3e::2]:5006 --dest [2001:db8::9]:5008"] {
        folder.ok("gccg-ingest $FIXTURES/studio.pcap -o a.gccg");
        folder.ok(&format!("set -f; gccg-linearize a.gccg -o a.pcap {destinations}"));

        let faults = folder.text(&format!("{TSHARK} -Y '_ws.malformed || _ws.expert.severity >= warning || !rtp'"));
        assert_eq!(faults, "");
        let streams = folder.text(&format!("{TSHARK} -q -z rtp,streams"));
        assert_eq!(streams.matches(" 0 (0.0%)").count(), 3, "streams with no loss");

        let video = folder.bytes("gccg-unpack a.gccg --format pgroup");
        assert!(tshark_payloads(&folder, 5004, HEADER_OF_ONE_ROW) == hex(&video));
        let sound = folder.bytes("gccg-unpack a.gccg --format s24be");
        assert!(tshark_payloads(&folder, 5006, 0) == hex(&sound));

        folder.same("editcap -F pcapng a.pcap - | gccg-ingest", "gccg-ingest a.pcap");
    }
}

const THREE_PICTURES: &str = "-f lavfi -i testsrc2=size=200x120:rate=30000/1001 -frames:v 3";

#[test]
#[ignore = "needs FFmpeg"]
fn ffmpeg_pipes_pictures_in_and_out_with_no_format_flags() {
    let folder = Folder::new();
    let through = format!("-f yuv4mpegpipe -strict -1 - | gccg-pack | gccg-unpack --video | {FFMPEG} -i -");
    for (pixels, filter) in [
        ("yuv422p10le", "null"),
        ("yuv420p", "setfield=tff"),
        ("yuv444p12le", "setfield=bff"),
        ("gray", "null"),
        ("yuva444p", "null"),
    ] {
        let source = format!("{FFMPEG} {THREE_PICTURES} -vf {filter} -pix_fmt {pixels}");
        folder.same(&format!("{source} {through} -f rawvideo -"), &format!("{source} -f rawvideo -"));
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn ffmpeg_agrees_on_pgroups_v210_and_png() {
    let folder = Folder::new();
    folder.ok(&format!("{FFMPEG} {THREE_PICTURES} -pix_fmt yuv422p10le -strict -1 a.y4m; gccg-pack a.y4m -o a.gccg"));
    folder.same("gccg-unpack a.gccg --format pgroup", &format!("{FFMPEG} -i a.y4m -c:v bitpacked -f rawvideo -"));

    let read_v210 = format!("{FFMPEG} -f v210 -s 200x120 -i - -f rawvideo -");
    folder.same(&format!("gccg-unpack a.gccg --format v210 | {read_v210}"), "gccg-unpack a.gccg --format yuv422p10le");

    folder.ok(&format!("{FFMPEG} -i a.y4m -c:v v210 -f rawvideo a.v210"));
    let ours = "gccg-pack a.v210 --size 200x120 --pixel-format v210 | gccg-unpack --format yuv422p10le";
    folder.same(ours, &format!("<a.v210 {read_v210}"));

    let through_png = format!("gccg-unpack a.gccg --format png | {FFMPEG} -i - -f rawvideo -");
    folder.same(&through_png, "gccg-unpack a.gccg --frames 1 --format rgb48be");
}

#[test]
#[ignore = "needs FFmpeg"]
fn ffmpeg_pipes_sound_in_and_out_with_no_format_flags() {
    let folder = Folder::new();
    let source = format!("{FFMPEG} -f lavfi -i anoisesrc=d=0.21:seed=1 -ac 6");
    for codec in ["s16le", "s24le", "s32le", "f32le"] {
        let through = format!("-c:a pcm_{codec} -f wav - | gccg-pack | gccg-unpack --audio | {FFMPEG} -i -");
        folder.same(&format!("{source} {through} -f {codec} -"), &format!("{source} -f {codec} -"));
    }
}
