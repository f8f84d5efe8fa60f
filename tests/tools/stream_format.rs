//! The element stream against `docs/stream-format.md` and the golden file of each format version.

use crate::support::*;
use crate::wire::record::{ELEMENT_RECORD, PREAMBLE_BYTES, header_length, preamble, record_starts};
use gccg::element::Element;
use gccg::stream::Reader;

const ALIGNMENT: usize = 64;

fn golden() -> Vec<u8> {
    std::fs::read(project().join("fixtures/golden-v1.gccg")).unwrap()
}

/// A record up to its payloads, made from the specification alone.
fn record(version: u16, kind: u16, fields: &[u8], payload_bytes: u64) -> Vec<u8> {
    let mut fields = fields.to_vec();
    fields.resize((PREAMBLE_BYTES + fields.len()).next_multiple_of(ALIGNMENT) - PREAMBLE_BYTES, 0);

    let preamble = preamble(version, kind, fields.len() as u32, payload_bytes, crc32fast::hash(&fields));
    [preamble, fields].concat()
}

/// What is left of a damaged stream.
#[derive(Default)]
struct Salvage {
    whole: Vec<Element>,
    errors: usize,
}

fn read_damaged(bytes: &[u8]) -> Salvage {
    let mut salvage = Salvage::default();
    for result in Reader::new(bytes, "damaged") {
        match result {
            Ok(element) => salvage.whole.push(element),
            Err(_) => salvage.errors += 1,
        }
    }
    salvage
}

fn json_lines(text: &str) -> Vec<serde_json::Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn the_version_1_golden_file_reads_as_it_always_did() {
    let folder = Folder::new();
    let found = json_lines(&folder.text("gccg-inspect --elements $FIXTURES/golden-v1.gccg"));
    let expected = json_lines(&folder.text("cat $FIXTURES/golden-v1.jsonl"));
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(&expected) {
        assert_contains(found, expected, "element");
    }

    let first_stream = &golden()[..record_starts(&golden())[4]];
    assert_same(&stream_of(&elements(first_stream)), first_stream, "rewritten");
}

#[test]
fn records_and_payloads_are_aligned_to_64_bytes() {
    assert!(record_starts(&golden()).iter().all(|start| start % ALIGNMENT == 0));

    for essence in elements(&golden()).iter().flat_map(|element| &element.essences) {
        assert!(essence.payload.is_empty() || essence.payload.as_ptr().addr() % ALIGNMENT == 0);
    }
}

#[test]
fn fields_and_records_added_later_are_skipped() {
    let bytes = golden();
    let (first, rest) = bytes.split_at(record_starts(&bytes)[1]);
    let (header, payloads) = first.split_at(header_length(first));

    let unknown_field = [99, 0, 3, 0, 0, 0, 1, 2, 3];
    let fields = [&unknown_field, &header[PREAMBLE_BYTES..]].concat();
    let extended_header = record(1, ELEMENT_RECORD, &fields, payloads.len() as u64);
    let unknown_record = [&record(1, 77, b"new", 64)[..], &[5; 64]].concat();
    assert_eq!(elements(&[&extended_header, payloads, &unknown_record, rest].concat()), elements(&bytes));

    let folder = Folder::new();
    folder.write("v2", record(2, ELEMENT_RECORD, &[], 0));
    folder.fails("gccg-inspect v2", "format version 2 needs a newer gccg");
    folder.write("huge", record(1, ELEMENT_RECORD, &[], 1 << 40));
    folder.fails("gccg-inspect huge", "more than the limits");
}

#[test]
fn streams_join_with_a_discontinuity() {
    let elements = Folder::new().elements("for i in 1 2; do gccg-pack --pattern tone --frames 3; done");
    assert_eq!(elements.len(), 6);
    assert_eq!(indices(&elements, |element| element.discontinuity), [3]);
}

#[test]
fn any_damage_costs_only_the_element_that_it_hits() {
    let bytes = Folder::new().bytes("gccg-pack --pattern bars --size 32x16 --channels 0 --frames 4");
    let whole = elements(&bytes);
    let starts = record_starts(&bytes);

    for at in starts[1]..starts[2] {
        let mut flipped = bytes.clone();
        flipped[at] ^= 0x10;
        let shortened = [&bytes[..at + 1], &bytes[starts[2]..]].concat();

        for damaged in [flipped, shortened].iter().filter(|damaged| **damaged != bytes) {
            let Salvage { whole: read, errors } = read_damaged(damaged);
            assert_eq!(errors, 1, "byte {at}");

            let cots: Vec<i64> = read.iter().map(|element| element.cot).collect();
            assert_eq!(cots, [whole[0].cot, whole[2].cot, whole[3].cot], "byte {at}");
            assert!(read[1].discontinuity, "byte {at}");
            assert!(read[1].essences == whole[2].essences, "byte {at}");
        }
    }
}

#[test]
fn a_cut_anywhere_is_an_error_and_a_reader_can_join_anywhere() {
    let bytes = Folder::new().bytes("gccg-pack --pattern bars --size 8x4 --channels 0 --frames 3");
    let starts = record_starts(&bytes);

    for at in 0..bytes.len() {
        let before = read_damaged(&bytes[..at]);
        let ended_before = starts[1..].iter().filter(|&&end| end <= at).count();
        assert_eq!(before.whole.len(), ended_before, "cut at {at}");
        assert_eq!(before.errors, 1, "cut at {at}");

        let after = read_damaged(&bytes[at..]);
        let started_after = starts[..3].iter().filter(|&&start| start >= at).count();
        assert_eq!(after.whole.len(), started_after, "joined at {at}");
    }
}

#[test]
fn large_pictures_in_a_file_are_read_as_from_a_pipe_even_when_damaged() {
    let folder = Folder::new();
    let mut bytes = folder.bytes("gccg-pack --pattern bars --frames 5");
    bytes[9_000_000] ^= 1;
    folder.write("in.gccg", &bytes[..bytes.len() - 1_000_000]);

    let file = folder.run("gccg-step < in.gccg");
    let pipe = folder.run("cat in.gccg | gccg-step");
    assert!(file.stdout == pipe.stdout);
    assert_eq!(file.stderr, pipe.stderr);
    file.assert_says("checksum differs");
    assert_eq!(elements(&file.stdout).len(), 3);
}
