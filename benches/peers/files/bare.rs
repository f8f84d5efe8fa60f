//! The least work that each job needs, on one core, with no checks and the file mapped before the clock starts.
//!
//! No parser that runs on one thread can beat these, so they show which ratios the processor allows.

use memmap2::MmapOptions;
use std::fs::File;
use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

const PCAP_HEADER_BYTES: usize = 24;
const RECORD_HEADER_BYTES: usize = 16;
/// Ethernet, IPv4, UDP and RTP, and RFC 4175's header for one row.
const PACKET_HEADER_BYTES: usize = 14 + 20 + 8 + 12 + 8;
const TS_PACKET_BYTES: usize = 188;
const TS_HEADER_BYTES: usize = 4;

/// Three 1080p pictures: one being filled, one being written and one kept for concealment.
const OUTPUT_BYTES: usize = 3 * 5_184_000;

#[derive(Clone, Copy)]
pub enum BareLoop {
    /// Finds each packet of a capture.
    Headers,
    /// Copies the payload of each packet of a capture.
    Payloads,
    /// Copies the payload of each packet of a transport stream.
    TsPayloads,
    /// Reads all of a file, and writes 5 bytes for every 8, as packing 10-bit samples does.
    Repack,
}

/// The frames of a little-endian pcap file.
fn frames(capture: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = &capture[PCAP_HEADER_BYTES..];
    std::iter::from_fn(move || {
        let header = rest.split_off(..RECORD_HEADER_BYTES)?;
        let captured = u32::from_le_bytes(header[8..12].try_into().unwrap());
        rest.split_off(..captured as usize)
    })
}

fn copy_all<'a>(payloads: impl Iterator<Item = &'a [u8]>, output: &mut [u8]) {
    let mut at = 0;
    for payload in payloads {
        if at + payload.len() > output.len() {
            black_box(&mut *output);
            at = 0;
        }
        output[at..at + payload.len()].copy_from_slice(payload);
        at += payload.len();
    }
}

/// Every cache line of the input is read, and no sample is shifted.
fn repack(input: &[u8], output: &mut [u8]) {
    let (lines, _) = input.as_chunks::<64>();
    copy_all(lines.iter().map(|line| &line[..40]), output);
}

impl BareLoop {
    pub fn milliseconds(self, path: &Path) -> f64 {
        // SAFETY: the file is the benchmark's own, and nothing changes it meanwhile.
        let input = unsafe { MmapOptions::new().populate().map(&File::open(path).unwrap()) }.unwrap();
        let mut output = vec![1; OUTPUT_BYTES];

        let start = Instant::now();
        match self {
            BareLoop::Headers => {
                let last_bytes = frames(&input).filter_map(|frame| frame.get(PACKET_HEADER_BYTES - 1));
                black_box(last_bytes.fold(0, |all, byte| all ^ byte));
            }
            BareLoop::Payloads => {
                copy_all(frames(&input).filter_map(|frame| frame.get(PACKET_HEADER_BYTES..)), &mut output)
            }
            BareLoop::TsPayloads => {
                let (packets, _) = input.as_chunks::<TS_PACKET_BYTES>();
                copy_all(packets.iter().map(|packet| &packet[TS_HEADER_BYTES..]), &mut output);
            }
            BareLoop::Repack => repack(&input, &mut output),
        }
        black_box(&output);
        start.elapsed().as_secs_f64() * 1e3
    }
}
