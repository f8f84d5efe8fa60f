//! The GCCG API, from Rust and from C, against the command-line tools.

use crate::network::*;
use crate::support::*;
use gccg::api::{Receiver, Transmitter};
use gccg::element::Element;
use gccg::time::Rate;
use serde_json::{Value, json};
use std::time::Duration;

const LONG: Duration = Duration::from_secs(60);

fn schema(transport: &str) -> jsonschema::Validator {
    let text = std::fs::read_to_string(project().join(format!("schemas/transport-{transport}.json"))).unwrap();
    jsonschema::validator_for(&serde_json::from_str(&text).unwrap()).unwrap()
}

fn shm_connection(name: &str) -> String {
    json!({"transportParameters": {"transport": "urn:x-gccg:transport:shm", "name": name}}).to_string()
}

fn shm_receiver(name: &str) -> Receiver {
    Receiver::create(&shm_connection(name)).unwrap()
}

#[test]
fn a_transmitter_returns_its_port_and_latency_and_a_tool_receives_from_it() {
    let folder = Folder::new();
    let flow = folder.elements(&format!("{BARS} --frames 20"));
    let transmitter = Transmitter::create(r#"{"timing": {"tMinAccumulated": 3, "t99Accumulated": 7}}"#).unwrap();

    let answer: Value = serde_json::from_str(transmitter.connection()).unwrap();
    let parameters = &answer["transportParameters"];
    assert!(schema("tcp").is_valid(parameters));
    assert!(!schema("shm").is_valid(parameters));
    assert_contains(&answer["timing"], &json!({"tMinAccumulated": 3, "t99Accumulated": 17}), "timing");
    assert!(!transmitter.send(&flow[0], Duration::from_millis(1)).unwrap(), "nobody receives yet");

    let port = &parameters["source_port"];
    let mut tool = folder.command(&format!("gccg-step tcp://127.0.0.1:{port} -o out.gccg")).spawn().unwrap();
    for element in &flow {
        assert!(transmitter.send(element, LONG).unwrap());
    }
    drop(transmitter);
    assert!(tool.wait().unwrap().success());

    let received = elements(&folder.read("out.gccg"));
    assert_eq!(received.len(), flow.len());
    assert!(received.iter().zip(&flow).all(|(received, sent)| received.essences == sent.essences));
}

#[test]
fn a_receiver_takes_a_tools_flow_from_shared_memory() {
    let folder = Folder::new();
    let name = shared_name();
    let mut receiver = shm_receiver(&name);
    let answer: Value = serde_json::from_str(receiver.connection()).unwrap();
    assert!(schema("shm").is_valid(&answer["transportParameters"]));
    assert!(receiver.receive(Duration::from_millis(1)).unwrap().is_none());
    assert!(!receiver.has_ended());

    let bars = "gccg-pack --pattern bars --size 640x360 --frames 40";
    let mut tool = folder.command(&format!("{bars} -o shm://{name}")).spawn().unwrap();
    let received: Vec<_> = std::iter::from_fn(|| receiver.receive(LONG).unwrap()).collect();

    assert!(receiver.has_ended());
    assert!(tool.wait().unwrap().success());
    assert!(received == folder.elements(bars));
}

#[test]
fn a_live_element_does_not_arrive_before_its_lat() {
    let name = shared_name();
    let transmitter = Transmitter::create(&shm_connection(&name)).unwrap();
    let mut receiver = shm_receiver(&name);
    let mut element = Element::new(Rate::hz(50), gccg::api::now() + 200 * MS);
    element.live = true;

    std::thread::scope(|threads| {
        threads.spawn(|| assert!(transmitter.send(&element, LONG).unwrap()));
        assert!(receiver.receive(LONG).unwrap().unwrap().lat <= gccg::api::now());
    });
}

#[test]
fn a_bad_connection_is_refused_with_its_cause() {
    for (json, words) in [
        ("[1]", "JSON object"),
        (r#"{"transportParameters": {"transport": "urn:x-nmos:transport:rtp"}}"#, "must be urn:x-gccg"),
        (r#"{"transportParameters": {"source_port": 70000}}"#, "source_port"),
        ("{}", "the port that the other end listens on"),
    ] {
        let error = Receiver::create(json).err().unwrap().to_string();
        assert!(error.contains(words), "{json}: {error}");
    }
}

/// Builds `./program`, against the library that is beside this test.
fn compile(folder: &Folder, source: &str) {
    let project = project().display();
    let library = std::env::current_exe().unwrap().with_file_name("");
    let library = library.display();

    let linking = format!("-L'{library}' -Wl,-rpath,'{library}' -lgccg");
    let flags = format!("-std=c11 -Wall -Wextra -Werror -O2 -I'{project}/include'");
    folder.ok(&format!("cc {flags} '{project}/{source}' {linking} -o program"));
}

#[test]
#[ignore = "needs a C compiler"]
fn the_c_example_stands_between_two_tools_threaded_or_polled_with_frames_or_segments() {
    let folder = Folder::new();
    compile(&folder, "examples/invert.c");
    let bars = "gccg-pack --pattern bars --size 640x360 --pixel-format uyvy422 --channels 0 --frames 12";
    let pictures = folder.bytes(&format!("{bars} | gccg-unpack --format pgroup"));
    let negative: Vec<u8> = pictures.iter().map(|byte| !byte).collect();

    for (mode, stripes) in [("", 1), ("polled", 1), ("", 8), ("polled", 8)] {
        let name = shared_name();
        let payloads = 12 * stripes;
        let script = format!(
            "{bars} --stripes {stripes} -o shm://{name} &
            ./program {name} {name}.out {payloads} {mode} & program=$!
            gccg-unpack shm://{name}.out --format pgroup -o out; wait $program"
        );
        on_loopback(&folder, &script);
        assert_same(&folder.read("out"), &negative, &format!("{mode} {stripes}"));
    }
}

#[test]
#[ignore = "needs a C compiler"]
fn the_c_library_keeps_its_pools_and_timeouts_and_lets_the_flow_win() {
    let folder = Folder::new();
    compile(&folder, "tests/c/contract.c");
    folder.ok("./program");
}

#[test]
#[ignore = "needs a C compiler"]
fn floats_alone_arrive_on_time_as_the_same_sound_with_no_silence_added() {
    let folder = Folder::new();
    compile(&folder, "tests/c/media.c");
    let name = shared_name();

    let received: Vec<_> = std::thread::scope(|threads| {
        let mut receiver = shm_receiver(&name);
        threads.spawn(|| folder.ok(&format!("./program floats {name}")));

        let mut received = Vec::new();
        while let Some(element) = receiver.receive(LONG).unwrap() {
            assert!(element.lat <= gccg::api::now(), "before its LAT");
            received.push(element);
        }
        received
    });

    let json: Value = serde_json::from_str(&gccg::api::payload_json(&received[9])).unwrap();
    let expected = json!({"traceId": "take 7", "audioAttributes": {"activeChannels": 1, "totalChannels": 2}});
    assert_contains(&json["mediaFlow"]["mediaElement"][0], &expected, "payload");

    folder.write("flow", stream_of(&received));
    let two_samples = [[0x20, 0, 0], [0; 3], [0xE0, 0, 0], [0; 3]].concat();
    for script in ["cat flow", "gccg-linearize flow --margin 60s --to st2110 | gccg-ingest"] {
        let sound = folder.bytes(&format!("{script} | gccg-unpack --format s24be"));
        let start = sound.iter().position(|&byte| byte != 0).unwrap();
        assert_same(&sound[start..][..10_000 * 6], &two_samples.repeat(5000), script);
    }
}

#[test]
#[ignore = "needs a C compiler"]
fn segments_of_1080i_with_sound_join_to_whole_frames() {
    let folder = Folder::new();
    compile(&folder, "tests/c/media.c");
    let name = shared_name();
    on_loopback(&folder, &format!("./program segments {name} & gccg-step shm://{name} -o flow; wait $!"));

    assert_same(&folder.bytes("gccg-unpack flow --format pgroup"), &[0x80; 2 * 128 * 1080], "pictures");
    assert_same(&folder.bytes("gccg-unpack flow --format s24be"), &[0x11; 2 * 1920 * 6], "sound");
}

#[test]
#[ignore = "needs a C compiler"]
fn a_c_receiver_may_write_to_its_buffer_and_the_sender_never_sees_it() {
    let folder = Folder::new();
    compile(&folder, "tests/c/media.c");
    let name = shared_name();
    let mut picture = folder.elements("gccg-pack --pattern bars --size 640x360 --channels 0 --frames 1").remove(0);

    // A new buffer is shared memory once a transmitter is open, so this very one is lent every time.
    let transmitter = Transmitter::create(&shm_connection(&name)).unwrap();
    let bytes = picture.essences[0].payload.to_vec();
    picture.essences[0].payload = bytes[..].into();

    let printed = std::thread::scope(|threads| {
        let program = threads.spawn(|| folder.bytes(&format!("./program scribble {name}")));
        for _ in 0..10 {
            assert!(transmitter.send(&picture, LONG).unwrap());
        }
        program.join().unwrap()
    });
    assert_same(&printed, &bytes.repeat(10), "pictures");
}
