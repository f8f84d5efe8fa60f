//! Single rules of the RFCs, ST 2110 and AMWA's registers, in descriptions.

use super::{VIDEO, section};
use crate::support::*;
use crate::wire::{Sender, pcap, pictures};
use serde_json::json;

const RAW: &str = "width=1920; height=1080; exactframerate=25; depth=10; SSN=ST2110-20:2017; TP=2110TPN";

fn rewritten(text: &str) -> Run {
    let folder = Folder::new();
    folder.write("in", text);
    folder.ok("gccg-sdp2json in --to sdp")
}

fn as_sdp(text: &str) -> String {
    String::from_utf8(rewritten(text).stdout).unwrap()
}

/// An NMOS flow of 16x8 with these components, each a name and a width.
fn nmos_flow(components: &[(&str, u32)]) -> String {
    let component = |(name, width): &(&str, u32)| json!({"name": name, "width": width, "height": 8, "bit_depth": 10});
    let components: Vec<_> = components.iter().map(component).collect();

    let flow = json!({
        "media_type": "video/raw",
        "frame_width": 16,
        "frame_height": 8,
        "grain_rate": {"numerator": 50},
        "colorspace": "BT709",
        "transfer_characteristic": "SDR",
        "components": components,
    });
    flow.to_string()
}

#[test]
fn nmos_components_are_known_by_name_in_any_order() {
    let chroma_first = nmos_flow(&[("Cb", 8), ("Y", 16), ("Cr", 8)]);
    assert!(as_sdp(&chroma_first).contains("sampling=YCbCr-4:2:2"));

    let numbers_in_quotes = nmos_flow(&[("Y", 16), ("Cb", 8), ("Cr", 8)]).replace(":8,", ":\"8\",");
    assert!(as_sdp(&numbers_in_quotes).contains("sampling=YCbCr-4:2:2"));

    let constant_luminance = nmos_flow(&[("Yc", 16), ("Cbc", 16), ("Crc", 16)]);
    assert!(as_sdp(&constant_luminance).contains("sampling=CLYCbCr-4:4:4"));

    let key = as_sdp(&nmos_flow(&[("Key", 16)]));
    assert!(key.contains("sampling=KEY"), "{key}");
    assert!(key.contains("colorimetry=ALPHA"), "{key}");
    assert!(!key.contains("TCS"), "{key}");

    let folder = Folder::new();
    folder.write("in", nmos_flow(&[("DepthMap", 16)]));
    folder.fails("gccg-sdp2json in", "components");
}

#[test]
fn a_receiver_is_held_only_to_what_the_description_states() {
    const FITS: i32 = 0;
    const DOES_NOT_FIT: i32 = 1;
    let folder = Folder::new();
    let verdict = |sdp: &str, name: &str, constraint| {
        folder.write("in.sdp", sdp);
        folder.write("caps.json", json!([{format!("urn:x-nmos:cap:{name}"): constraint}]).to_string());
        folder.run("gccg-sdp2json in.sdp --receiver caps.json").code
    };

    let lines = "a=rtpmap:97 H264/90000\na=fmtp:97 profile-level-id=640028";
    let h264 = section("video", lines);
    let h264_with_rate = section("video", &format!("b=TIAS:1\nb=AS:24000\n{lines}"));
    assert_eq!(verdict(&h264, "format:bit_rate", json!({"maximum": 20_000})), FITS);
    assert_eq!(verdict(&h264_with_rate, "format:bit_rate", json!({"maximum": 20_000})), DOES_NOT_FIT);

    assert_eq!(verdict(&h264, "format:colorspace", json!({"enum": ["BT2020"]})), FITS);
    assert_eq!(verdict(VIDEO, "format:colorspace", json!({"enum": ["BT2020"]})), DOES_NOT_FIT);

    let sound = section("audio", "a=rtpmap:97 L24/48000/2\na=ptime:1\na=maxptime:4");
    assert_eq!(verdict(&sound, "transport:max_packet_time", json!({"maximum": 1})), DOES_NOT_FIT);

    // SDP doesn't say which field comes first, though an element stream does.
    assert_eq!(verdict(VIDEO, "format:interlace_mode", json!({"enum": ["interlaced_bff"]})), FITS);
    let bottom_first = "gccg-pack --pattern bars --size 32x16 --scan bottom-first --frames 2";
    let resources = folder.json(&format!("{bottom_first} | gccg-sdp2json --to nmos"));
    assert_eq!(resources["flows"][0]["interlace_mode"], "interlaced_bff");
}

#[test]
fn a_senders_own_clock_does_not_become_a_grandmaster() {
    let folder = Folder::new();
    folder.write("in.pcap", pcap(&Sender::new(1).video(START, &pictures(10))));
    let format = "sampling=YCbCr-4:2:2; width=32; height=8; exactframerate=50; depth=10; IPMX; htotal=40";
    let grandmaster = "ptp=IEEE1588-2008:39-A7-94-FF-FE-07-CB-D0";

    for (given, written) in [
        ("localmac=40-A3-6B-A0-2B-D2", "localmac=40-A3-6B-A0-2B-D2"),
        ("ptp=IEEE1588-2008:traceable", "ptp=IEEE1588-2008:traceable"),
        (&format!("{grandmaster}:domain-nmbr=5"), &format!("{grandmaster}:5")),
        ("local", "localmac=00-11-22-33-44-01"),
    ] {
        let lines = format!("a=rtpmap:96 raw/90000\na=fmtp:96 {format}\na=ts-refclk:{given}");
        folder.write("in.sdp", format!("v=0\nm=video 5000 RTP/AVP 96\nc=IN IP4 239.0.0.1/1\n{lines}\n"));

        let sdp = folder.text("gccg-ingest in.pcap --sdp in.sdp | gccg-linearize -o out.pcap --sdp-out sdp; cat sdp/*");
        assert!(sdp.contains(&format!("a=ts-refclk:{written}\r")), "{sdp}");
        assert!(!sdp.to_lowercase().contains("ipmx"), "{sdp}");
    }
}

#[test]
fn legs_keep_their_own_lines_and_every_section_of_a_grouped_session_has_a_mid() {
    let clock = "ptp=IEEE1588-2008:39-A7-94-FF-FE-07-CB-D0:37";
    let legs = VIDEO
        .replacen(clock, "localmac=40-00-00-00-00-01\na=rtcp:6000", 1)
        .replace(clock, "localmac=40-00-00-00-00-02");
    let folder = Folder::new();
    folder.write("in.sdp", legs + &section("audio", "a=rtpmap:97 L24/48000/2"));

    let sdp = folder.text("gccg-sdp2json in.sdp | gccg-sdp2json --to sdp");
    for (words, count) in [("00-01\r", 1), ("00-02\r", 1), ("a=rtcp:", 1), ("a=mid:", 3)] {
        assert_eq!(sdp.matches(words).count(), count, "{words}: {sdp}");
    }
}

#[test]
fn what_cannot_be_carried_is_named_and_the_rest_is_read() {
    let sound = section("audio", "a=rtpmap:97 L24/48000/2");
    let rgba = section("video", "a=rtpmap:97 raw/90000\na=fmtp:97 sampling=RGBA");
    let run = rewritten(&(rgba + &sound));
    run.assert_says("sampling=RGBA");
    run.assert_says("skipped");

    rewritten(&sound.replace("RTP/AVP", "RTP/SAVP")).assert_says("encrypted");

    let lines = format!("a=rtpmap:97 raw/90000\na=fmtp:97 sampling=RGB; segmented; {RAW}");
    let segmented = as_sdp(&section("video", &lines));
    assert!(segmented.contains("interlace; segmented"), "{segmented}");
}

#[test]
fn the_check_knows_the_rules_between_parameters() {
    let folder = Folder::new();
    let raw = |more: &str| format!("raw/90000\na=fmtp:97 colorimetry=BT709; {RAW}; {more}");
    let jpeg_xs = "jxsv/90000\na=fmtp:97 packetmode=0; width=8; height=8; exactframerate=50; TP=2110TPN";

    for (lines, code) in [
        (raw("PM=2110GPM; sampling=YCbCr-4:2:0"), 0),
        (raw("PM=2110GPM; sampling=YCbCr-4:2:0; interlace"), 1),
        (raw("PM=2110GPM; sampling=RGB; MAXUDP=4000"), 0),
        (raw("PM=2110BPM; sampling=RGB; MAXUDP=8960"), 1),
        (format!("{jpeg_xs}; sampling=UNSPECIFIED; depth=14; colorimetry=BT709-2"), 0),
        ("smpte291/90000\na=fmtp:97 SSN=ST2110-40:2018; TM=CTM; exactframerate=50".into(), 1),
        ("smpte291/90000\na=fmtp:97 SSN=ST2110-40:2023".into(), 1),
    ] {
        folder.write("in.sdp", section("video", &format!("b=AS:9\na=rtpmap:97 {lines}")));
        let run = folder.run("gccg-sdp2json in.sdp --check");
        assert_eq!(run.code, code, "{lines}\n{}", run.stderr);
    }
}

#[test]
fn sent_sound_and_anc_are_described_as_st_2110_asks() {
    let folder = Folder::new();
    let sent = |flags: &str| {
        let send = "gccg-linearize -o out.pcap --sdp-out sdp";
        folder.ok(&format!("rm -rf sdp; gccg-pack --frames 2 {flags} | {send}; cat sdp/*"))
    };

    for (flags, line) in [
        ("--pattern tone --channels 8", "a=ptime:1\r"),
        ("--pattern tone --channels 10", "a=ptime:0.125\r"),
        ("--pattern tone --channels 16 --sample-type am824", "a=ptime:0.12\r"),
        ("--pattern bars --size 1280x720 --timecode 01:00:00:00", "VPID_Code=132"),
        ("--pattern bars --size 3840x2160 --timecode 01:00:00:00", "VPID_Code=206"),
    ] {
        assert!(sent(flags).text().contains(line), "{flags}");
    }

    sent("--pattern bars --size 32x16 --scan interlaced --pixel-format yuv420p").assert_says("only for progressive");
}

#[test]
fn what_rfc_8866_says_of_a_stream_is_kept_or_named() {
    let sound = section("audio", "a=rtpmap:97 L24/48000/2\na=fmtp:97 channel-order=SMPTE2110.(ST)");
    let folder = Folder::new();
    for (from, to, written, warning) in [
        ("RTP/AVP", "RTP/SAVP", "5006 RTP/SAVP 97", "encrypted"),
        ("RTP/AVP", "RTP/AVPF", "5006 RTP/AVPF 97", ""),
        ("t=0 0", "b=AS:2500\nt=0 0\na=inactive", "b=AS:2500\r", ""),
        ("t=0 0", "t=0 0\na=inactive", "a=inactive\r", ""),
        ("5006", "5005", "a=rtcp:5006\r", ""),
        ("5006", "5006/2", "5006 RTP", "only the first"),
        ("IP4 192.0.2.9", "IP4 rx.example.com", "IP4 0.0.0.0", "rx.example.com"),
        ("(ST)", "(ST)\ny=0100000001", "(ST)\r", "no such type"),
        ("(ST)", "(ST)\na=framerate:25\na=:\na=my name:1\na=mid:", "(ST)\r\na=ts-refclk", ""),
    ] {
        folder.write("in.sdp", sound.replace(from, to));
        let run = folder.ok("gccg-sdp2json in.sdp | gccg-sdp2json --to sdp | tee out.sdp");
        let sdp = run.text();
        assert!(sdp.contains(written), "{to}: {sdp}");

        if warning.is_empty() {
            assert_eq!(run.stderr, "", "{to}");
        } else {
            run.assert_says(warning);
        }
        assert!(!folder.text("gccg-sdp2json out.sdp --check || true").contains("8866"), "{sdp}");
    }
}

#[test]
fn a_framerate_line_counts_unless_the_parameter_sets_give_the_rate() {
    let coded = section("video", "a=rtpmap:97 H264/90000\na=framerate:30");
    assert!(as_sdp(&coded).contains("exactframerate=30"));

    let at_25 = "a=fmtp:97 sprop-parameter-sets=Z0LAHtkBQfsBEAAAAwAQAAADAyDxYuSA,aMuDyyA=\n";
    assert!(!as_sdp(&(coded + at_25)).contains("exactframerate=30"));
}

#[test]
fn the_check_knows_the_grammar_of_rfc_8866() {
    let folder = Folder::new();
    let sound = section("audio", "a=rtpmap:97 L24/48000/2\na=ptime:1");
    for (from, to, verdict) in [
        ("s=x", "s= Camera 1\ni= ", "0 errors, 2 warnings"),
        ("t=0 0", "t=3034423619 0\nr=7d 1h 0\nz=3034423619 -1h\nt=0 0", "0 errors, 0 warnings"),
        ("IP4 192.0.2.9", "IP4 rx.example.com", "0 errors, 1 warning"),
        ("v=0", "\u{FEFF}v=0", "0 errors, 1 warning"),
        ("direct=0\n", "direct=0", "0 errors, 1 warning"),
        ("o=- 1", "o=- 0x1F", "0 errors, 1 warning"),
        ("t=0 0", "t=now never", "0 errors, 1 warning"),
        ("audio 5006", "audio  5006", "0 errors, 1 warning"),
        ("ptime:1", "ptime:1.000\na=fmtp:97\na=tool:", "0 errors, 3 warnings"),
        ("t=0 0", "t=0 0\nk=clear:abc", "1 error, 0 warnings"),
        ("t=0 0", "t=0 0\nz=3034423619 -1h", "1 error, 0 warnings"),
        ("s=x", "s=x\ns=y\nc=IN IP4 239.1.1.1/32/2\nb=AS:2.5", "3 errors, 0 warnings"),
        ("IP4 192.0.2.9", "IP6 2001:db8::2/64", "1 error, 0 warnings"),
        ("ptime:1", "ptime:1\na=my name:1\na=sendonly\na=recvonly", "2 errors, 0 warnings"),
        ("48000/2", "48000/2/7", "1 error, 0 warnings"),
        ("5006", "5006/x", "1 error, 0 warnings"),
    ] {
        folder.write("in.sdp", sound.replace(from, to));
        let report = folder.text("gccg-sdp2json in.sdp --check || true");
        assert_eq!(report.lines().last(), Some(verdict), "{to}: {report}");
    }
}

#[test]
fn an_interleaved_nmos_sender_gets_the_buffer_sizes_that_its_sdp_needs() {
    for (codec, needed) in [("H264", "sprop-deint-buf-req=4294967295"), ("H265", "sprop-depack-buf-nalus=32767")] {
        let sender = json!({"flow_id": "f", "packet_transmission_mode": "interleaved_nal_units"});
        let flow = json!({"id": "f", "media_type": format!("video/{codec}")});
        let resources = json!({"flows": [flow], "senders": [sender]});
        assert!(as_sdp(&resources.to_string()).contains(needed));
    }
}

#[test]
fn strict_reading_refuses_an_unknown_type_of_line() {
    let folder = Folder::new();
    folder.ok("cp $FIXTURES/studio.pcap .; gccg-sdp2json studio.pcap -o good.sdp");
    folder.ok("gccg-sdp2json good.sdp | gccg-sdp2json --strict-sdp");
    let added_line = folder.text("cat good.sdp").lines().count() + 1;
    let refusal = format!("odd.sdp: line {added_line}: SDP has no");

    for tool in ["sdp2json", "ingest studio.pcap --sdp", "inspect studio.pcap --sdp"] {
        folder.same(&format!("gccg-{tool} good.sdp --strict-sdp"), &format!("gccg-{tool} good.sdp"));
        for line in ["y=1", "A=tool:x"] {
            folder.ok(&format!("(cat good.sdp; echo {line}) > odd.sdp; gccg-{tool} odd.sdp"));
            folder.fails(&format!("gccg-{tool} odd.sdp --strict-sdp"), &refusal);
        }
    }

    let run = folder.run("(cat good.sdp; echo y=1) | gccg-sdp2json --check");
    run.assert_code(1);
    assert!(run.text().contains("SDP has no line of the type y="));
}

#[test]
fn a_missing_source_filter_is_only_a_warning() {
    let folder = Folder::new();
    folder.write("in.sdp", VIDEO.replacen("a=source-filter: incl IN IP4 239.1.1.1 192.0.2.1\n", "", 1));

    let report = folder.text("gccg-sdp2json in.sdp --check");
    assert!(report.contains("line 6: warning"), "{report}");
    assert!(report.contains("has no source-filter"), "{report}");
    assert!(report.ends_with("0 errors, 1 warning\n"), "{report}");
}
