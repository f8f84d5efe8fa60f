//! gccg-pack and gccg-unpack.

use crate::support::*;

fn little_endian(samples: &[u16]) -> Vec<u8> {
    samples.iter().flat_map(|sample| sample.to_le_bytes()).collect()
}

#[test]
fn pgroups_have_the_sample_order_of_st_2110_20() {
    let folder = Folder::new();
    let pgroup_of = |format: &str, size: &str, planar: &[u8]| {
        folder.write("in", planar);
        let pack = format!("gccg-pack --video in --size {size} --pixel-format {format}");
        folder.bytes(&format!("{pack} | gccg-unpack --format pgroup"))
    };

    let planar = little_endian(&[0x155, 0x001, 0x3FF, 0x200]);
    assert_eq!(pgroup_of("yuv422p10le", "2x1", &planar), [0xFF, 0xD5, 0x58, 0x00, 0x01]);

    assert_eq!(pgroup_of("yuv420p", "2x2", &[1, 2, 3, 4, 5, 6]), [1, 2, 3, 4, 5, 6]);
    assert_eq!(pgroup_of("yuv444p", "1x1", &[1, 2, 3]), [2, 1, 3]);

    let planar = little_endian(&[0x222, 0x555, 0x333, 0x666, 0x111, 0x444]);
    assert_eq!(pgroup_of("gbrp12le", "2x1", &planar), [0x11, 0x12, 0x22, 0x33, 0x34, 0x44, 0x55, 0x56, 0x66]);
}

#[test]
fn raw_formats_survive_every_form_of_element() {
    let folder = Folder::new();
    for format in ["v210", "uyvy422", "yuyv422", "rgb24", "bgra", "rgb48be", "yuv420p10le", "yuva444p12le", "gray16le"]
    {
        let shape = format!("--size 100x24 --pixel-format {format} --scan interlaced");
        folder.ok(&format!("gccg-pack --pattern bars {shape} --frames 3 | gccg-unpack --format {format} -o raw"));
        let chain = "gccg-pack --layout planar --stripes 3 | gccg-pack --layout pgroup";
        folder.same(&format!("gccg-pack --video raw {shape} | {chain} | gccg-unpack --format {format}"), "cat raw");
    }
}

#[test]
fn y4m_wav_png_and_anc_come_back_the_same() {
    let folder = Folder::new();
    let bars = "gccg-pack --pattern bars --size 64x36 --rate 29.97 --scan interlaced --frames 7";
    folder.ok(&format!("{bars} --timecode 00:00:59:27 -o a.gccg"));

    folder.ok("for name in a.y4m a.wav a.jsonl; do gccg-unpack a.gccg -o $name; done");
    folder.ok("gccg-pack --video a.y4m --audio a.wav --anc a.jsonl -o b.gccg");
    folder.same("cat a.gccg", "cat b.gccg");

    // Drop-frame timecode has no frames 0 and 1 in this minute.
    assert!(folder.text("cat a.jsonl").lines().nth(3).unwrap().contains("00:01:00;02"));

    folder.ok("gccg-unpack a.gccg -o f%02d.png; gccg-unpack a.gccg --skip 6 -o still.png");
    folder.same("cat f06.png", "gccg-pack still.png | gccg-unpack --format png");
}

#[test]
fn sound_survives_pcm_am824_and_float_to_its_last_sample() {
    let folder = Folder::new();
    folder.write("in", Random(1).bytes(3 * 6 * 2001));

    let pack = "gccg-pack --audio in --audio-format s24be --channels 6 --rate 59.94";
    let chain = "gccg-pack --sample-type am824 | gccg-pack --sample-type float | gccg-pack --sample-type pcm";
    folder.same(&format!("{pack} | {chain} | gccg-unpack --format s24be"), "cat in");
}

#[test]
fn synthetic_content_is_stamped_from_its_start_and_every_frame_differs() {
    let bars = "gccg-pack --pattern bars --size 64x36 --rate 60000/1001 --frames 30 --start 1000:5";
    let elements = Folder::new().elements(bars);
    assert_eq!(elements.len(), 30);

    for (index, element) in elements.iter().enumerate() {
        let time = 1000 * SECOND + 5 + index as i64 * 1001 * SECOND / 60_000;
        assert_eq!([element.cot, element.lat, element.ready], [time; 3]);
        assert!(elements[..index].iter().all(|earlier| earlier.essences[0].payload != element.essences[0].payload));
    }
}

#[test]
fn a_timing_reference_flow_is_made_and_followed() {
    let folder = Folder::new();
    folder.ok("gccg-ingest $FIXTURES/studio.pcap -o a.gccg; gccg-pack --timing-ref a.gccg -o ref.gccg");
    assert!(folder.elements("cat ref.gccg").iter().all(|element| element.essences.is_empty()));

    let original = folder.elements("cat a.gccg");
    let followed = folder.elements("gccg-pack --pattern bars --size 32x18 --timing-ref ref.gccg");
    assert_eq!(followed.len(), original.len());
    assert_eq!(followed[0].essences.len(), 2);
    for (followed, original) in followed.iter().zip(&original) {
        assert_eq!(followed.cot, original.cot);
        assert_eq!(followed.lat, original.lat);
        assert_eq!(followed.gmid, original.gmid);
        assert_eq!(followed.rate, original.rate);
    }
}

#[test]
fn anc_lines_are_read_as_people_save_them() {
    let folder = Folder::new();
    let first = r#"{"frame":0,"did":"0x41","sdid":5,"data":[8, 0]}"#;
    let second = r#"{"frame":2,"did":65,"sdid":5,"data":"10 00"}"#;
    let plain = format!("{first}\r\n\r\n {second}");
    let with_mark = format!("\u{FEFF}{plain}");
    let utf16: Vec<u8> = with_mark.encode_utf16().flat_map(u16::to_le_bytes).collect();
    folder.write("plain", plain);
    folder.write("bom", with_mark);
    folder.write("wide", utf16);

    assert_eq!(folder.elements("gccg-pack --anc plain").len(), 3);
    folder.same("gccg-pack --anc bom", "gccg-pack --anc plain");
    folder.same("gccg-pack --anc wide", "gccg-pack --anc plain");
    folder.fails("echo '{\"frame\":0,\"did\":256,\"sdid\":1}' | gccg-pack --anc -", "line 1: \"did\" must be");
}
