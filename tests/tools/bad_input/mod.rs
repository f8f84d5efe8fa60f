//! Bad input gets one clear message and exit 2, and costs nothing that was whole.

mod limits;

use crate::support::*;
use crate::wire::*;

#[test]
fn empty_missing_and_mistyped_inputs() {
    let folder = Folder::new();
    folder.write("empty", "");
    folder.write("text", "hello, this is not media\n".repeat(40));
    folder.ok("cp $FIXTURES/studio.pcap capture; gccg-ingest capture -o flow");

    let inputs = [("empty", "empty: "), ("text", "text: "), ("absent", "absent: No such file"), (".", "directory")];
    for tool in ["gccg-ingest", "gccg-inspect", "gccg-linearize", "gccg-pack", "gccg-unpack"] {
        for (input, words) in inputs {
            let run = folder.fails(&format!("{tool} {input} -o out"), words);
            assert_eq!(run.stderr.lines().count(), 1, "{tool} {input}: {}", run.stderr);
            assert!(!folder.path("out").exists(), "{tool} {input}");
        }
    }

    folder.fails("gccg-unpack capture", "gccg-ingest");
    folder.fails("gccg-ingest flow", "it is an element stream");
    folder.fails("gccg-unpack flow --essence 3", "no essence 3");
    folder.fails("gccg-unpack flow --audio --format v210", "can't hold");
}

#[test]
fn a_capture_with_no_media() {
    const DNS_PORT: u16 = 53;
    let mut packets = Vec::new();
    for sequence in 0..9 {
        let like_rtp = vec![RTP_VERSION_2, PAYLOAD_TYPE, 0, sequence, 0, 0, 0, 0, 0, 0, 0, 0, 1, 2];
        packets.push(Udp { port: DNS_PORT, ..Udp::new(START, like_rtp) });
    }
    packets.push(announce(START, 1));
    let folder = Folder::new();
    folder.write("in.pcap", pcap(&packets));

    let run = folder.fails("gccg-ingest in.pcap", "gccg-inspect lists");
    assert_eq!(run.stderr.lines().count(), 1);
    assert!(folder.json("gccg-inspect --json in.pcap")["streams"][0]["ssrc"].is_null());
}

#[test]
fn a_cut_input_still_gives_what_was_whole() {
    let folder = Folder::new();
    let frames = pictures(5);
    let capture = pcap(&Sender::new(1).video(START, &frames));
    folder.write("cut.pcap", &capture[..capture.len() - 1000]);

    folder.fails("gccg-ingest cut.pcap -o a.gccg", "packet 72 (byte");
    assert_same(&folder.bytes("gccg-unpack a.gccg --format pgroup"), &frames[..4].concat(), "capture");

    let run = folder.fails("head -c -100 a.gccg | gccg-unpack --format pgroup", "is cut");
    assert_same(&run.stdout, &frames[..3].concat(), "elements");

    folder.fails("gccg-unpack a.gccg | head -c -100 | gccg-pack -o b.gccg", "cut inside picture 4");
    assert_eq!(folder.elements("cat b.gccg").len(), 3);

    folder.fails("gzip <cut.pcap | head -c -500 | gccg-ingest", "gzip data is cut");
}

/// The tool can't get far before the file is cut, because its output is not read until then.
#[test]
fn an_input_that_shrinks_while_it_is_read() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --size 1280x720 --frames 40 -o flow");
    folder.ok("gccg-linearize flow --to st2110 -o capture");
    folder.ok("gccg-unpack flow -o pictures");

    for (tool, input) in [("ingest", "capture"), ("linearize", "flow"), ("pack", "pictures")] {
        let cutter = format!("dd bs=1 count=1 status=none; truncate -s 60M {input}; cat");
        folder.fails(&format!("gccg-{tool} {input} | {{ {cutter}; }} >out"), "shrank");
        assert!(folder.elements("cat out").len() > 10, "{tool}");
    }
}

#[test]
#[ignore = "needs root"]
fn a_long_look_ahead_in_a_pipe_goes_to_var_tmp_or_tmpdir() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --frames 8 | gccg-linearize -o in.pcap; gccg-ingest in.pcap -o whole");
    let with_a_small_var_tmp = |script: &str| {
        format!("unshare --mount bash -ec 'mount -t tmpfs -o size=1M none /var/tmp; cat in.pcap | {script}'")
    };

    folder.fails(&with_a_small_var_tmp("env -u TMPDIR gccg-ingest"), "(set TMPDIR): No space left");
    folder.same(&with_a_small_var_tmp("TMPDIR=. gccg-ingest"), "cat whole");
}

/// 200 ms of video, sound and ANC.
fn three_streams() -> Vec<Udp> {
    let mut packets = Sender::new(1).video(START, &pictures(10));
    packets.extend(Sender::new(2).audio(START, 48_000, 6, 48, &sines(9600, 2, 3)));

    let mut anc = Sender::new(3);
    for frame in 0..10 {
        packets.push(anc.anc(START + frame * 20 * MS, 0, &[(0x60, 0x60, &[0x10; 16])]));
    }
    packets
}

/// Changes a byte of the packet's headers, and one time in eight moves it by up to half a minute.
fn damage(packet: &mut Udp, random: &mut Random) {
    let byte = random.below(256) as u8;
    let at = random.below(20) as usize;
    packet.payload[at] = byte;

    let is_moved = random.below(8) == 0;
    let shift = random.below(1 << 36) as i64 - (1 << 35);
    if is_moved {
        packet.time += shift;
    }
}

#[test]
fn damaged_captures_never_panic() {
    let rounds: u32 = std::env::var("GCCG_ROUNDS").map_or(60, |rounds| rounds.parse().unwrap());
    let folder = Folder::new();
    let clean = three_streams();
    let mut random = Random(11);

    for round in 0..rounds {
        let mut packets = clean.clone();
        for _ in 0..1 + round % 40 {
            let index = random.below(clean.len() as u64) as usize;
            damage(&mut packets[index], &mut random);
        }

        // In two rounds of three, the file is damaged too.
        let mut bytes = pcap_of(LINK_ETHERNET, packets.iter().map(|udp| (udp.time, udp.frame())));
        for _ in 0..round % 3 * 10 {
            let at = random.below(bytes.len() as u64) as usize;
            bytes[at] = random.below(256) as u8;
        }
        folder.write("in.pcap", bytes);

        for script in ["gccg-inspect in.pcap", "gccg-ingest in.pcap | gccg-linearize -o out.pcap"] {
            assert!(matches!(folder.run(script).code, 0 | 2), "round {round}: {script}");
        }
    }
}

#[test]
fn a_cut_palette_is_refused() {
    let mut png = Vec::new();
    let mut encoder = png::Encoder::new(&mut png, 2, 2);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_palette(vec![1, 2, 3, 4]);
    encoder.write_header().unwrap().write_image_data(&[0; 4]).unwrap();

    let folder = Folder::new();
    folder.write("in.png", png);
    folder.fails("gccg-pack in.png", "palette");
}

#[test]
fn bw64_is_read_and_samples_in_larger_containers_are_refused() {
    const BLOCK_ALIGN_AT: usize = 32;
    let folder = Folder::new();
    let mut wav = folder.bytes("gccg-pack --pattern tone --frames 2 | gccg-unpack -o in.wav; cat in.wav");

    wav[..4].copy_from_slice(b"BW64");
    folder.write("broadcast.wav", &wav);
    folder.same("gccg-pack broadcast.wav", "gccg-pack in.wav");

    wav[BLOCK_ALIGN_AT] = 8;
    folder.write("in.wav", wav);
    folder.fails("gccg-pack in.wav", "larger containers");
}
