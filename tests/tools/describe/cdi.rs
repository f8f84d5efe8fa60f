//! The configuration strings and the payloads of AWS CDI.

use super::studio;
use crate::support::*;

#[test]
fn cdi_strings_have_the_spellings_of_each_profile() {
    let folder = studio();
    let video = "depth=10; width=1920; height=1080; exactframerate=30000/1001; colorimetry=BT709; interlace; TCS=SDR;";

    let second = format!(
        "cdi_profile_version=02.00; sampling=YCbCr-4:2:2; {video}\n\
         cdi_profile_version=02.00; order=SMPTE2110.(51); rate=48kHz;\n\
         cdi_profile_version=02.00; order=SMPTE2110.(ST); rate=48kHz;\n\
         cdi_profile_version=02.00;\n"
    );
    assert_eq!(folder.text("gccg-sdp2json v.sdp a.sdp d.sdp --to cdi"), second);

    let first = folder.text("gccg-sdp2json v.sdp a.sdp --to cdi --cdi-profile 01.00");
    assert!(first.contains(&format!("YCbCr422; {video}\ncdi_profile_version=01.00; order=51;")));

    let across_fields = format!("cdi_profile_version=02.00; sampling=RGB; {video} partial_frame=1920x76+0+500");
    folder.fails(&format!("echo '{across_fields}' | gccg-sdp2json"), "inside the 1920x540 first field");
}

// In a picture of two pixels by four rows, every sample is the mark of its plane plus its row.
const Y: u8 = 0x10;
const CB: u8 = 0x20;
const CR: u8 = 0x30;
const ALPHA: u8 = 0x40;

fn planar_picture() -> Vec<u8> {
    let rows = [0, 0, 1, 1, 2, 2, 3, 3];
    [Y, CB, CR, ALPHA].map(|plane| rows.map(|row| plane + row)).concat()
}

/// These rows of the picture, as CDI holds them.
fn cdi_payload(rows: &[u8]) -> Vec<u8> {
    let colour = rows.iter().flat_map(|row| [CB + row, Y + row, CR + row].repeat(2));
    let alpha = rows.iter().flat_map(|row| [ALPHA + row; 2]);
    colour.chain(alpha).collect()
}

#[test]
fn cdi_payloads_hold_both_fields_then_alpha_and_partial_frames() {
    let folder = Folder::new();
    folder.write("planar", planar_picture());
    let format = "--size 2x4 --pixel-format yuva444p --scan interlaced";
    folder.ok(&format!("gccg-pack --video planar {format} --timecode 01:00:00:00 --rate 25 -o a.gccg"));
    assert_eq!(folder.bytes("gccg-unpack a.gccg --video --format cdi"), cdi_payload(&[0, 2, 1, 3]));

    folder.ok("gccg-pack a.gccg --partial-frame 2x1+0+1 -o b.gccg; gccg-sdp2json b.gccg --to cdi -o config");
    folder.ok("gccg-unpack b.gccg --video --format cdi -o video; gccg-unpack b.gccg --anc --format cdi -o anc");
    assert_eq!(folder.read("video"), cdi_payload(&[2, 3]));
    assert!(folder.text("cat config").contains("alpha_included=enabled; partial_frame=2x1+0+1;"));

    // Each field has a header with its count of packets and its F bits.
    let anc = folder.read("anc");
    assert_eq!(anc[..4], [0, 1, 0x80, 0]);
    assert_eq!(anc[36..], [0, 0, 0xC0, 0]);

    let packed = folder.elements("gccg-pack --cdi config --video video --anc anc").remove(0).essences;
    let original = folder.elements("cat b.gccg").remove(0).essences;
    assert_eq!(packed.len(), original.len());
    for (packed, original) in packed.iter().zip(&original) {
        assert_eq!(packed.format, original.format);
        assert_eq!(packed.region, original.region);
        assert_eq!(packed.units, original.units);
        assert_eq!(packed.payload, original.payload);
    }
}

#[test]
fn cdi_sound_comes_back_identical() {
    let folder = Folder::new();
    folder.write("sound", Random(1).bytes(6000));

    let pack = "gccg-pack --cdi 'cdi_profile_version=01.00; order=st; rate=48kHz;' --audio sound";
    folder.same(&format!("{pack} | gccg-unpack --format cdi"), "cat sound");
}
