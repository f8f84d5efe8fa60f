//! Small inputs that claim to be huge are refused before their memory is asked for.

use crate::network::ports;
use crate::support::*;
use crate::wire::record::{ELEMENT_RECORD, preamble};
use crate::wire::{PCAPNG_BYTE_ORDER, PCAPNG_SECTION, pcap};
use gccg::element::Element;
use gccg::essence::{AudioFormat, Essence, Format};

/// The script, with 1 GB of memory.
fn capped(script: &str) -> String {
    format!("ulimit -v 1000000; {script}")
}

/// Sound at the highest rate, of which a second takes 1.5 MB a channel.
fn fast_sound(channels: u16) -> Format {
    Format::Audio(AudioFormat::pcm(384_000, channels, 24))
}

/// Changes the size that the first essence claims, and not its payload.
fn claim_size(element: &mut Element, width: u32, height: u32) {
    let Format::Video(video) = &mut element.essences[0].format else { panic!("no picture") };
    video.width = width;
    video.height = height;
}

#[test]
fn lengths_that_claim_too_much_are_refused_under_a_memory_cap() {
    let folder = Folder::new();
    let record_header = [0, 0, u32::MAX, u32::MAX].map(u32::to_le_bytes).concat();
    folder.write("a.pcap", [pcap(&[]), record_header].concat());
    let section_header = [PCAPNG_SECTION, 0xFFFF_FFF0, PCAPNG_BYTE_ORDER, 1, 0, 0, 0].map(u32::to_le_bytes).concat();
    folder.write("a.pcapng", section_header);
    folder.write("fields", preamble(1, ELEMENT_RECORD, u32::MAX, 0, 0));
    folder.write("payload", preamble(1, ELEMENT_RECORD, 32, 1 << 31, 0));

    for (script, words) in [
        ("gccg-ingest a.pcap", "claims 4294967295 bytes"),
        ("gccg-inspect a.pcapng", "claims 4294967280 bytes"),
        ("gccg-unpack fields", "claims more than the limits"),
        ("gccg-linearize payload", "claims more than the limits"),
        ("echo 'YUV4MPEG2 W16000 H16000 F25:1' | gccg-pack", "outside the limits"),
        ("gccg-ingest a.pcap --sdp /dev/zero", "over the limit of 1 MiB"),
        ("gccg-nmos-node --config /dev/zero", "over the limit of 1 MiB"),
    ] {
        folder.fails(&capped(script), words);
    }
}

/// slow.gccg has grains of 5 s. The others have its times, and claim far more sound than they hold.
fn write_slow_flows(folder: &Folder) {
    folder.ok("gccg-pack --pattern tone --channels 1 --sample-rate 8000 --rate 1/5 --frames 3 -o slow.gccg");
    let mut flow = folder.elements("cat slow.gccg");
    for element in &mut flow {
        element.essences[0] = Essence::new(fast_sound(256), [0; 1024][..].into());
    }
    folder.write("short.gccg", stream_of(&flow[..1]));
    folder.write("sound.gccg", stream_of(&flow));

    // It takes three of these to pass the limit.
    flow[0].essences[0].format = fast_sound(32);
    folder.write("third.gccg", stream_of(&flow[..1]));
}

/// parts.gccg has a small part of each of 200 pictures in 8K.
fn write_partial_frames(folder: &Folder) {
    folder.ok("gccg-pack --pattern bars --size 16x8 --channels 0 --frames 1 --partial-frame 16x2+0+0 -o part.gccg");
    let mut flow = folder.elements("cat part.gccg");
    claim_size(&mut flow[0], 8192, 4320);
    flow[0].essences = vec![flow[0].essences[0].clone(); 200];
    folder.write("parts.gccg", stream_of(&flow));
}

#[test]
fn a_small_element_that_names_a_huge_grain_is_refused_before_one_is_made_up() {
    let folder = Folder::new();
    write_slow_flows(&folder);
    write_partial_frames(&folder);

    for script in [
        "gccg-pack --pattern tone --channels 256 --rate 1/60",
        "gccg-pack --audio /dev/zero --audio-format s16be --channels 256 --timing-ref slow.gccg --sample-rate 384000",
        "gccg-align slow.gccg short.gccg",
        "gccg-align slow.gccg third.gccg third.gccg third.gccg",
        "gccg-retime sound.gccg",
        "gccg-unpack parts.gccg",
        "gccg-linearize parts.gccg --to st2110",
    ] {
        folder.fails(&capped(&format!("{script} >/dev/null")), "over the limit of 512 MiB");
    }
}

#[test]
fn flags_and_inputs_beyond_a_limit_are_told_that_limit() {
    let folder = Folder::new();
    for (flag, words) in [
        ("--channels 257", "--channels: 257 audio channels is outside the limits (1 to 256)"),
        ("--size 16386x2", "1 to 16384 a side"),
    ] {
        folder.ok(&format!("gccg-ingest $FIXTURES/studio.pcap {flag}")).assert_says(words);
    }

    folder.ok("gccg-pack --pattern tone --frames 1 -o a.gccg; gccg-unpack a.gccg -o a.wav");
    folder.fails("gccg-pack $(printf -- '--audio a.wav %.0s' $(seq 257))", "257 essences are over the limit of 256");
}

#[test]
fn a_system_that_gives_no_thread_is_named() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern bars --frames 2 -o a.gccg; gccg-unpack a.gccg -o a.y4m");

    for job in [
        "gccg-align a.gccg a.gccg",
        "gccg-pack a.y4m",
        "gccg-unpack a.gccg",
        "gccg-step a.gccg",
        "gccg-step a.gccg -- cat",
        "gccg-inspect $FIXTURES/studio.pcap --html a.html",
        "gccg-ingest udp://127.0.0.1:$PORT",
        "gccg-linearize a.gccg -o srt://127.0.0.1:$PORT",
        "gccg-linearize a.gccg -o rist://127.0.0.1:$PORT",
    ] {
        let job = job.replace("$PORT", &ports().to_string());
        folder.fails(&format!("{NO_THREADS} {job}"), "the system gives no more threads");
    }
}

#[test]
fn sound_that_is_short_or_absent_is_not_refused_for_the_grain_that_it_would_fill() {
    let folder = Folder::new();
    folder.ok("gccg-pack --pattern tone --channels 64 --frames 2 | gccg-unpack -o a.wav");
    let unpack = "gccg-unpack --format s24le";
    folder.same(&format!("gccg-pack a.wav --rate 1/60 | {unpack}"), &format!("gccg-pack a.wav | {unpack}"));

    // Each step must make up the middle element, but not the essence that was never there.
    let mut flow = folder.elements("gccg-pack --pattern tone --channels 1 --sample-rate 8000 --rate 1/2 --frames 3");
    flow.remove(1);
    for element in &mut flow {
        element.essences.push(Essence::new(fast_sound(256), Default::default()));
    }
    folder.write("flow", stream_of(&flow));

    for tool in ["linearize", "align", "retime"] {
        assert_eq!(folder.elements(&format!("gccg-{tool} flow")).len(), 3, "{tool}");
    }
}

#[test]
fn what_waits_in_a_step_stays_bounded() {
    let folder = Folder::new();
    many_pictures_wait(&folder);
    many_absent_pictures_are_not_made_up(&folder);
    long_gaps_in_sound_are_not_filled(&folder);
    too_many_stripes_are_not_waited_for(&folder);
}

fn many_pictures_wait(folder: &Folder) {
    let mut flow =
        folder.elements("gccg-pack --pattern bars --channels 0 --size 16x8 --partial-frame 16x1+0+0 --frames 300");
    for element in &mut flow {
        claim_size(element, 1920, 1080);
    }
    folder.write("hd", stream_of(&flow));
    assert_eq!(folder.elements(&capped("gccg-retime hd --rate 1/5")).len(), 2);

    for element in &mut flow {
        element.essences[0].offset = 3000 * SECOND;
    }
    folder.write("later", stream_of(&flow));
    folder.fails(&capped("gccg-linearize later --to st2110 >/dev/null"), "pictures wait to be sent");
}

fn many_absent_pictures_are_not_made_up(folder: &Folder) {
    let mut flow = folder.elements("gccg-pack --pattern bars --channels 0 --size 16x8 --frames 1");
    claim_size(&mut flow[0], 2304, 16384);
    let absent = Essence::new(flow[0].essences[0].format.clone(), Default::default());
    flow[0].essences = vec![absent; 256];
    folder.write("absent", stream_of(&flow));

    folder.fails(&capped("gccg-linearize absent --to st2110"), "no essence to send");
}

fn long_gaps_in_sound_are_not_filled(folder: &Folder) {
    let mut flow = folder.elements("gccg-pack --pattern tone --channels 64 --frames 60");
    for (index, element) in flow.iter_mut().enumerate() {
        element.essences[0].offset = index as i64 * 3 * SECOND;
    }
    folder.write("gaps", stream_of(&flow));

    assert_eq!(folder.elements(&capped("gccg-retime gaps")).len(), 60);
}

fn too_many_stripes_are_not_waited_for(folder: &Folder) {
    let mut flow = folder.elements("gccg-pack --pattern tone --frames 2");
    for element in &mut flow {
        element.stripe.count = u16::MAX;
    }
    folder.write("stripes", stream_of(&flow));

    folder.fails("gccg-linearize stripes >/dev/null", "over the limit of 4320");
}

#[test]
fn streams_that_would_not_fit_an_element_together_are_left_out() {
    let folder = Folder::new();
    let twice = "gccg-pack --pattern tone --channels 64 --frames 10 | gccg-align - --essence 0:0 --essence 0:0";
    folder.ok(&format!("{twice} | gccg-linearize -o in.pcap --sdp-out ."));
    let ingest = |rate| format!("gccg-ingest in.pcap --sdp 0-audio.sdp --sdp 1-audio.sdp --rate {rate}");

    let run = folder.ok(&ingest("1/30"));
    run.assert_says("left out 239.100.0.2:5006: an element would take 704 MiB");
    assert_eq!(elements(&run.stdout)[0].essences.len(), 1);

    folder.fails(&ingest("1/60"), "over the limit of 512 MiB");
}
