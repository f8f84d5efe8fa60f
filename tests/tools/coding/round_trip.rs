//! The whole way from a plant to the cloud and back, from files and live.

use super::*;
use crate::network::in_namespace;

/// Three seconds of moving pictures, with a beep that starts on every 25th.
fn make_source(folder: &Folder) -> Vec<Element> {
    folder.elements(&format!(
        "{FFMPEG} -f lavfi -i testsrc2=s=320x180:r=50:d=3 -pix_fmt yuv420p source.y4m \
            -f lavfi -i 'aevalsrc=0.8*cos(2000*PI*t)*lt(mod(t+0.00001\\,0.5)\\,0.02):s=48000:d=3:c=stereo' -map 1 -c:a pcm_s24le source.wav
        gccg-pack source.y4m --audio source.wav --pixel-format yuv422p10le --gmid 39-A7-94-FF-FE-07-CB-D0 | tee source.gccg"
    ))
}

fn check_what_came_back(folder: &Folder, back: &[Element], log: &str) {
    assert_eq!(back.len(), 150, "{log}");
    assert_eq!(indices(back, |element| element.concealed), [0; 0], "{log}");

    folder.write("back.gccg", stream_of(back));
    folder.ok("gccg-unpack back.gccg -o back.y4m");
    assert!(worst_psnr(folder, "back.y4m", "source.y4m") > 30.0);

    let beeps = onsets(back, 1);
    assert_eq!(beeps.len(), 6);
    for (beep, element) in beeps.iter().zip(back.iter().step_by(25)) {
        assert!((beep - element.cot).abs() <= MS, "a beep is {} ns off its frame", beep - element.cot);
    }
}

#[test]
#[ignore = "needs FFmpeg"]
fn a_capture_goes_to_the_cloud_and_comes_back_with_its_origin_time() {
    let folder = Folder::new();
    let source = make_source(&folder);
    let run = folder.ok(
        "gccg-linearize source.gccg -o plant.pcap --sdp-out sdp
        gccg-ingest plant.pcap --sdp sdp/0-video.sdp --sdp sdp/1-audio.sdp | gccg-encode --audio aac | gccg-linearize -o up.ts
        gccg-ingest up.ts | gccg-decode | gccg-step | gccg-encode | gccg-linearize --to ts -o down.pcap
        gccg-ingest down.pcap | gccg-decode | gccg-linearize -o back.pcap --sdp-out back
        gccg-ingest back.pcap --sdp back/0-video.sdp --sdp back/1-audio.sdp",
    );

    let back = elements(&run.stdout);
    assert_eq!(cots(&back), cots(&source), "{}", run.stderr);
    assert!(back.iter().all(|element| element.gmid == source[0].gmid));
    check_what_came_back(&folder, &back, &run.stderr);
}

/// `.ci/run` runs this one alone: it has four FFmpegs and a dozen tools on the clock.
#[test]
#[ignore = "needs root, FFmpeg and nftables"]
fn alone_the_live_round_trip_survives_two_percent_loss_on_both_links() {
    let folder = Folder::new();
    make_source(&folder);
    let run = in_namespace(
        &folder,
        "nft -f - <<<'table ip wan { chain input { type filter hook input priority 0;
            udp dport 5008-5011 numgen random mod 100 < 2 counter drop
            udp sport 5008-5011 numgen random mod 100 < 2 drop
        }; }'
        gccg-unpack source.gccg -o source.nut
        PORT=5004 BUFFER=400ms MARGIN=200ms SOURCE=source.nut SENT=sent.gccg MONITOR='cat >live.gccg' $FIXTURES/../examples/round-trip.sh 3
        nft list table ip wan | grep -o 'packets [0-9]*' | cut -d ' ' -f 2",
    );
    let dropped: u32 = String::from_utf8(run.stdout).unwrap().trim().parse().unwrap();
    assert!(dropped > 20, "only {dropped} packets were dropped");

    let back = elements(&folder.read("live.gccg"));
    assert_eq!(cots(&back), cots(&elements(&folder.read("sent.gccg"))), "{}", run.stderr);
    check_what_came_back(&folder, &back, &run.stderr);
}
