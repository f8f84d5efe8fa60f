//! The element stream against `docs/stream-format.md` and the golden file of each format version.

use crate::support::*;
use gccg::stream::Reader;

fn golden() -> Vec<u8> {
    std::fs::read(project().join("fixtures/golden-v1.gccg")).unwrap()
}

fn record_starts(bytes: &[u8]) -> Vec<usize> {
    let length = |at: usize| {
        32 + u32::from_le_bytes(bytes[at + 12..at + 16].try_into().unwrap()) as usize
            + u64::from_le_bytes(bytes[at + 16..at + 24].try_into().unwrap()) as usize
    };
    std::iter::successors(Some(0), |&at| Some(at + length(at)).filter(|&next| next < bytes.len())).collect()
}

fn record(version: u16, kind: u16, fields: &[u8], payload_bytes: u64) -> Vec<u8> {
    let mut fields = fields.to_vec();
    fields.resize((fields.len() + 32).next_multiple_of(64) - 32, 0);
    let lengths = [
        &(fields.len() as u32).to_le_bytes()[..],
        &payload_bytes.to_le_bytes(),
        &crc32fast::hash(&fields).to_le_bytes(),
    ]
    .concat();
    let preamble = [&b"GCCG\r\n\x1a\n"[..], &version.to_le_bytes(), &kind.to_le_bytes(), &lengths].concat();
    [&preamble[..], &crc32fast::hash(&preamble).to_le_bytes(), &fields].concat()
}

#[test]
fn the_version_1_golden_file_reads_as_it_always_did() {
    let folder = Folder::new();
    let parse =
        |text: String| text.lines().map(|line| serde_json::from_str(line).unwrap()).collect::<Vec<serde_json::Value>>();
    let (found, expected) = (
        parse(folder.text("gccg-inspect --elements $FIXTURES/golden-v1.gccg")),
        parse(folder.text("cat $FIXTURES/golden-v1.jsonl")),
    );
    assert_eq!(found.len(), expected.len());
    found.iter().zip(&expected).for_each(|(found, expected)| assert_contains(found, expected, "element"));
    let first_stream = &golden()[..record_starts(&golden())[4]];
    assert_same(&stream_of(&elements(first_stream)), first_stream, "rewritten");
}

#[test]
fn records_and_payloads_are_aligned_to_64_bytes() {
    assert!(record_starts(&golden()).iter().all(|start| start % 64 == 0));
    assert!(
        elements(&golden())
            .iter()
            .flat_map(|element| &element.essences)
            .all(|essence| essence.payload.is_empty() || essence.payload.as_ptr().addr() % 64 == 0)
    );
}

#[test]
fn fields_and_records_added_later_are_skipped() {
    let (bytes, starts) = (golden(), record_starts(&golden()));
    let fields_end = 32 + u32::from_le_bytes(bytes[12..16].try_into().unwrap()) as usize;
    let fields = [&[99, 0, 3, 0, 0, 0, 1, 2, 3], &bytes[32..fields_end]].concat();
    let extended = [
        &record(1, 1, &fields, (starts[1] - fields_end) as u64),
        &bytes[fields_end..starts[1]],
        &record(1, 77, b"new", 64),
        &[5; 64],
        &bytes[starts[1]..],
    ];
    assert_eq!(elements(&extended.concat()), elements(&bytes));
    let folder = Folder::new();
    folder.write("v2", record(2, 1, &[], 0));
    folder.fails("gccg-inspect v2", "format version 2 needs a newer gccg");
    folder.write("huge", record(1, 1, &[], 1 << 40));
    folder.fails("gccg-inspect huge", "more than the limits");
}

#[test]
fn streams_join_with_a_discontinuity() {
    let elements = Folder::new().elements("for i in 1 2; do gccg-pack --pattern tone --frames 3; done");
    assert_eq!((indices(&elements, |element| element.discontinuity), elements.len()), (vec![3], 6));
}

#[test]
fn any_damage_costs_only_the_element_that_it_hits() {
    let bytes = Folder::new().bytes("gccg-pack --pattern bars --size 32x16 --channels 0 --frames 4");
    let (whole, starts) = (elements(&bytes), record_starts(&bytes));
    for at in starts[1]..starts[2] {
        let mut flipped = bytes.clone();
        flipped[at] ^= 0x10;
        for damaged in
            [flipped, [&bytes[..at + 1], &bytes[starts[2]..]].concat()].iter().filter(|damaged| **damaged != bytes)
        {
            let (read, errors): (Vec<_>, Vec<_>) = Reader::new(&damaged[..], "x").partition(Result::is_ok);
            let read: Vec<_> = read.into_iter().flatten().collect();
            assert!(read.iter().map(|element| element.cot).eq([0, 2, 3].map(|index| whole[index].cot)), "byte {at}");
            assert!(errors.len() == 1 && read[1].discontinuity && read[1].essences == whole[2].essences, "byte {at}");
        }
    }
}

#[test]
fn a_cut_anywhere_is_an_error_and_a_reader_can_join_anywhere() {
    let bytes = Folder::new().bytes("gccg-pack --pattern bars --size 8x4 --channels 0 --frames 3");
    let starts = record_starts(&bytes);
    for at in 0..bytes.len() {
        let (read, errors): (Vec<_>, Vec<_>) = Reader::new(&bytes[..at], "x").partition(Result::is_ok);
        assert_eq!(
            (read.len(), errors.len()),
            (starts[1..].iter().filter(|&&end| end <= at).count(), 1),
            "cut at {at}"
        );
        assert_eq!(
            Reader::new(&bytes[at..], "x").flatten().count(),
            starts[..3].iter().filter(|&&start| start >= at).count()
        );
    }
}

#[test]
fn large_pictures_in_a_file_are_read_as_from_a_pipe_even_when_damaged() {
    let folder = Folder::new();
    let mut bytes = folder.bytes("gccg-pack --pattern bars --frames 5");
    bytes[9_000_000] ^= 1;
    folder.write("in.gccg", &bytes[..bytes.len() - 1_000_000]);
    let [file, pipe] = ["gccg-step < in.gccg", "cat in.gccg | gccg-step"].map(|script| folder.run(script));
    assert!(file.stdout == pipe.stdout && file.stderr == pipe.stderr && file.stderr.contains("checksum differs"));
    assert_eq!(elements(&file.stdout).len(), 3);
}
