//! The HTML report.

use crate::support::*;
use crate::wire::*;

/// A capture whose name and caption are markup.
fn hostile(folder: &Folder) {
    let with_parity = |byte: u8| byte | (byte.count_ones().is_multiple_of(2) as u8) << 7;
    let (mut sender, mut frame) = (Sender::new(1), 0);
    let packet = |pair: &[u8]| {
        frame += 1;
        sender.anc(START + frame * 40 * MS, 0, &[(0x61, 0x02, &[0x8C, with_parity(pair[0]), with_parity(pair[1])])])
    };
    let captions = b"\x14\x20\x14\x70<img src=x>&amp;\x14\x2F\0\0\0\0\x14\x2C\0\0";
    folder.write("<i>.pcap", pcap(&captions.chunks(2).map(packet).collect::<Vec<_>>()));
    folder.ok("gccg-inspect '<i>.pcap' --html hostile.html");
}

#[test]
fn text_from_the_capture_stays_text() {
    let folder = Folder::new();
    hostile(&folder);
    let page = folder.text("cat hostile.html");
    assert!(page.contains("&lt;img src=x&gt;&amp;amp;") && !page.contains("<img") && !page.contains("<i>"), "{page}");
    let srt = folder.text("gccg-ingest '<i>.pcap' | gccg-unpack --format srt");
    assert_eq!(srt, "1\n00:00:00,400 --> 00:00:00,520\n‹img src=x›&amp;\n\n");
    folder.fails("gccg-inspect '<i>.pcap' --html '<i>.pcap'", "input");
}

#[test]
#[ignore = "needs Chromium"]
fn chromium_shows_pictures_and_plots_and_no_markup_from_the_capture() {
    let folder = Folder::new();
    hostile(&folder);
    folder.ok("gccg-inspect $FIXTURES/studio.pcap --html capture.html
        gccg-ingest $FIXTURES/studio.pcap | gccg-inspect --html flow.html");
    let measure = "<script>onload = () => { const page = frames[0].document; document.title = JSON.stringify({\
        pictures: [...page.images].map(one => one.naturalWidth > 0), links: page.querySelectorAll('[href], script, i').length,\
        plots: [...page.querySelectorAll('polygon')].filter(one => one.getBBox().width > 100).length}) }</script>";
    for (name, expected) in [
        ("capture", r#"{"pictures":[true],"links":0,"plots":8}"#),
        ("flow", r#"{"pictures":[true],"links":0,"plots":3}"#),
        ("hostile", r#"{"pictures":[],"links":0,"plots":1}"#),
    ] {
        folder.write("frame.html", format!("<iframe src={name}.html></iframe>{measure}"));
        let chromium = "unshare --net chromium --headless --no-sandbox --disable-gpu --user-data-dir=profile";
        let page = folder.text(&format!("{chromium} --allow-file-access-from-files --dump-dom file://$PWD/frame.html"));
        assert!(page.contains(expected), "{name}: {page}");
    }
}
