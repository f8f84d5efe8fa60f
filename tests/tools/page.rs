//! The HTML report.

use crate::support::*;
use crate::wire::*;

// CEA-608 commands.
const START_LOADING: &[u8] = b"\x14\x20";
const BOTTOM_ROW: &[u8] = b"\x14\x70";
const SHOW: &[u8] = b"\x14\x2F";
const ERASE: &[u8] = b"\x14\x2C";
const NOTHING: &[u8] = b"\0\0";

fn with_odd_parity(byte: u8) -> u8 {
    if byte.count_ones().is_multiple_of(2) { byte | 0x80 } else { byte }
}

/// Writes a capture whose name and caption are markup, and its report as hostile.html.
fn hostile(folder: &Folder) {
    const LINE_21: u8 = 0x8C;
    let captions = [START_LOADING, BOTTOM_ROW, b"<img src=x>&amp;", SHOW, NOTHING, NOTHING, ERASE, NOTHING].concat();

    let mut sender = Sender::new(1);
    let mut packets = Vec::new();
    for (frame, pair) in (1..).zip(captions.chunks(2)) {
        let data = [LINE_21, with_odd_parity(pair[0]), with_odd_parity(pair[1])];
        packets.push(sender.anc(START + frame * 40 * MS, 0, &[(0x61, 0x02, &data)]));
    }

    folder.write("<i>.pcap", pcap(&packets));
    folder.ok("gccg-inspect '<i>.pcap' --html hostile.html");
}

#[test]
fn text_from_the_capture_stays_text() {
    let folder = Folder::new();
    hostile(&folder);

    let page = folder.text("cat hostile.html");
    assert!(page.contains("&lt;img src=x&gt;&amp;amp;"), "{page}");
    assert!(!page.contains("<img"), "{page}");
    assert!(!page.contains("<i>"), "{page}");

    let srt = folder.text("gccg-ingest '<i>.pcap' | gccg-unpack --format srt");
    assert_eq!(srt, "1\n00:00:00,400 --> 00:00:00,520\n‹img src=x›&amp;\n\n");
    folder.fails("gccg-inspect '<i>.pcap' --html '<i>.pcap'", "input");
}

/// The chart with this title.
fn chart<'a>(page: &'a str, title: &str) -> &'a str {
    let start = page.find(&format!("aria-label=\"{title}\"")).unwrap_or_else(|| panic!("no chart {title}"));
    page[start..].split("</svg>").next().unwrap()
}

#[test]
fn charts_have_ticks_limits_readings_and_findings_in_their_place() {
    let mut packets = Sender::new(1).audio(START, 48_000, 6, 48, &sines(48 * 1001, 2, 3));
    packets[250].time += 400_000;
    packets.remove(749);

    let folder = Folder::new();
    folder.write("a.pcap", pcap(&packets));
    let page = folder.text("gccg-inspect a.pcap --html - -o report");

    let ts_df = chart(&page, "TS-DF");
    for words in [">0.4 s<", ">600<", ">packet time 1000<", "s: 400 µs<", "rtp-loss at 0.750 s, packet 750"] {
        assert!(ts_df.contains(words), "{words}: {ts_df}");
    }
    // Three quarters of the way from 52 to 368.
    assert!(ts_df.contains("class=\"mark error\" d=\"M289 "), "{ts_df}");
}

#[test]
fn video_has_a_strip_of_different_pictures_and_histograms() {
    let folder = Folder::new();
    let page = folder.text(
        "gccg-pack --pattern bars --size 160x90 --rate 50 --channels 0 --frames 100 | gccg-linearize --to st2110 |
            gccg-inspect --html - -o report",
    );

    let mut pictures: Vec<&str> = page.split("base64,").skip(1).filter_map(|rest| rest.split('"').next()).collect();
    pictures.dedup();
    assert_eq!(pictures.len(), 6);
    assert!(chart(&page, "Cinst histogram").contains("0 packets: 100.00% of the time"));
    assert!(chart(&page, "VRX histogram").contains("narrow 8"));
}

#[test]
#[ignore = "needs FFmpeg"]
fn compressed_video_has_thumbnails_in_every_kind_of_input() {
    let folder = Folder::new();
    folder.ok(
        "ffmpeg -v error -f lavfi -i testsrc2=size=160x90:rate=25:duration=0.4 -c:v libx264 -preset ultrafast a.ts",
    );
    folder.ok("gccg-ingest a.ts -o a.gccg");
    folder.ok("gccg-linearize a.gccg --to st2110 -o rtp.pcap; gccg-linearize a.gccg --to ts -o ts.pcap");

    for input in ["a.ts", "a.gccg", "rtp.pcap", "ts.pcap"] {
        assert!(folder.text(&format!("gccg-inspect {input} --html - -o report")).contains("<img"), "{input}");
    }

    let without = folder.text("GCCG_FFMPEG=no-such-program gccg-inspect a.ts --html - -o report");
    assert!(without.contains("No pictures: "));
    assert!(!without.contains("<img"));
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_shows_pictures_and_plots_and_no_markup_from_the_capture() {
    let folder = Folder::new();
    hostile(&folder);
    folder.ok("gccg-inspect $FIXTURES/studio.pcap --html capture.html
        gccg-ingest $FIXTURES/studio.pcap | gccg-inspect --html flow.html");

    let measure = "<script>onload = () => { const page = frames[0].document; document.title = JSON.stringify({\
        pictures: [...new Set([...page.images].map(one => one.naturalWidth > 0))],\
        links: page.querySelectorAll('[href], script, i').length,\
        plots: [...page.querySelectorAll('polygon')].filter(one => one.getBBox().width > 100).length}) }</script>";
    for (name, expected) in [
        ("capture", r#"{"pictures":[true],"links":0,"plots":12}"#),
        ("flow", r#"{"pictures":[true],"links":0,"plots":4}"#),
        ("hostile", r#"{"pictures":[],"links":0,"plots":1}"#),
    ] {
        folder.write("frame.html", format!("<iframe src={name}.html></iframe>{measure}"));
        let chromium = "unshare --net chromium --headless --no-sandbox --disable-gpu --user-data-dir=profile";
        let page = folder.text(&format!("{chromium} --allow-file-access-from-files --dump-dom file://$PWD/frame.html"));
        assert!(page.contains(expected), "{name}: {page}");
    }
}
