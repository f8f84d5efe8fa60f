//! Each ETSI TR 101 290 finding on a transport stream with that one fault, beside its clean twin.

use crate::forensics::codes;
use crate::support::*;
use crate::wire::*;
use serde_json::Value;

type Packet = [u8; ts::PACKET];

/// A stream with no fault, and what is needed to plant one in a copy of it.
struct Clean {
    folder: Folder,
    packets: Vec<Packet>,
    pmt_pid: u16,
    sound_pid: u16,
    bit_rate: f64,
}

fn inspect(folder: &Folder, bytes: &[u8]) -> Value {
    folder.write("a.ts", bytes);
    folder.run("gccg-inspect --json a.ts").json()
}

impl Clean {
    fn new() -> Clean {
        let folder = Folder::new();
        folder.write("a.s24be", sines(48_000 * 9, 2, 3));
        let bytes =
            folder.bytes("gccg-pack --audio a.s24be --audio-format s24be --channels 2 | gccg-linearize --to ts");

        let report = inspect(&folder, &bytes);
        assert!(codes(&report).is_empty());

        let program = &report["programs"][0];
        Clean {
            folder,
            packets: bytes.as_chunks().0.to_vec(),
            pmt_pid: program["pmt_pid"].as_u64().unwrap() as u16,
            sound_pid: program["streams"][0]["pid"].as_u64().unwrap() as u16,
            bit_rate: report["bit_rate"].as_f64().unwrap(),
        }
    }

    /// The place of a packet that passes `test`, after `skipped` others that do.
    fn find(&self, skipped: usize, test: impl Fn(&[u8]) -> bool) -> usize {
        (0..self.packets.len()).filter(|&at| test(&self.packets[at])).nth(skipped).unwrap()
    }

    fn a_null_packet(&self) -> usize {
        self.find(50, |packet| ts::pid(packet) == ts::NULL_PID)
    }

    fn with(&self, plant: impl Fn(&mut [Packet])) -> Vec<Packet> {
        let mut packets = self.packets.clone();
        plant(&mut packets);
        packets
    }

    /// A file with this fault gets the finding `code`, and no other.
    #[track_caller]
    fn assert_finds(&self, code: &str, plant: impl Fn(&mut [Packet])) {
        let report = inspect(&self.folder, self.with(plant).as_flattened());
        let mut found = codes(&report);
        found.dedup();
        assert_eq!(found, [code], "{}", report["findings"]);
    }

    /// The report on a capture of the packets, which takes `stretch` times as long as their PCRs say.
    fn inspect_capture(&self, packets: &[Packet], stretch: f64) -> Value {
        let packet_time = ts::PACKET as f64 * 8e9 / self.bit_rate;
        let mut datagrams = Vec::new();
        for (index, packet) in packets.iter().enumerate() {
            let time = START + (index as f64 * packet_time * stretch) as i64;
            datagrams.push(Udp::new(time, packet.to_vec()));
        }
        inspect(&self.folder, &pcap(&datagrams))
    }
}

fn move_to_null_pid(packet: &mut Packet) {
    packet[1..3].copy_from_slice(&ts::NULL_PID.to_be_bytes());
}

/// Turns the packets of `pid` into null packets, after the first tenth of the stream.
fn blank(packets: &mut [Packet], pid: u16) {
    let start = packets.len() / 10;
    for packet in &mut packets[start..] {
        if ts::pid(packet) == pid {
            move_to_null_pid(packet);
            packet[3] = ts::HAS_PAYLOAD;
        }
    }
}

fn with_pcr(packets: &mut [Packet]) -> impl Iterator<Item = &mut Packet> {
    packets.iter_mut().filter(|packet| ts::has_pcr(&packet[..]))
}

#[test]
fn each_fault_gives_its_code() {
    let clean = Clean::new();
    faults_of_packets(&clean);
    faults_of_tables(&clean);
    faults_of_sound(&clean);
    faults_of_the_pcr(&clean);
    faults_in_a_capture(&clean);
}

fn faults_of_packets(clean: &Clean) {
    let null = clean.a_null_packet();
    clean.assert_finds("ts-sync-byte", |packets| packets[null][0] = 0);
    clean.assert_finds("ts-transport-error", |packets| packets[null][1] |= ts::TRANSPORT_ERROR);

    // Sync is lost with two bad bytes in a row.
    let next_null = clean.find(51, |packet| ts::pid(packet) == ts::NULL_PID);
    clean.assert_finds("ts-sync-loss", |packets| {
        packets[next_null + 1][0] = 0;
        packets[next_null + 2][0] = 0;
    });
}

fn faults_of_tables(clean: &Clean) {
    clean.assert_finds("ts-pat", |packets| blank(packets, ts::PAT_PID));
    clean.assert_finds("ts-pmt", |packets| blank(packets, clean.pmt_pid));

    const STREAM_ID_LOW_AT: usize = 9;
    let pat = clean.find(9, |packet| ts::pid(packet) == ts::PAT_PID);
    clean.assert_finds("ts-crc", |packets| packets[pat][STREAM_ID_LOW_AT] ^= 1);
}

fn faults_of_sound(clean: &Clean) {
    let sound = clean.find(500, |packet| ts::pid(packet) == clean.sound_pid && !ts::has_pcr(packet));
    clean.assert_finds("ts-continuity", |packets| move_to_null_pid(&mut packets[sound]));
    clean.assert_finds("ts-cat", |packets| packets[sound][3] |= ts::SCRAMBLED);

    // Where no PES packet starts, there is no PTS.
    clean.assert_finds("ts-pts", |packets| {
        for packet in &mut packets[sound..][..4000] {
            if ts::pid(packet) == clean.sound_pid {
                packet[1] &= !ts::UNIT_START;
            }
        }
    });
}

fn faults_of_the_pcr(clean: &Clean) {
    let pcr = clean.find(40, ts::has_pcr);

    // One of the highest bits of the base, and then its lowest.
    clean.assert_finds("ts-pcr-discontinuity", |packets| {
        for packet in with_pcr(&mut packets[pcr..]) {
            packet[ts::PCR_AT] ^= 0x40;
        }
    });
    clean.assert_finds("ts-pcr-accuracy", |packets| packets[pcr][ts::PCR_AT + 4] ^= 0x80);

    clean.assert_finds("ts-pcr-repetition", |packets| {
        for packet in with_pcr(&mut packets[pcr..]).take(8) {
            packet[ts::FIELD_FLAGS_AT] &= !ts::HAS_PCR;
        }
    });
}

fn faults_in_a_capture(clean: &Clean) {
    assert!(codes(&clean.inspect_capture(&clean.packets, 1.0)).is_empty());

    let slow = clean.inspect_capture(&clean.packets, 1.0001);
    assert_eq!(codes(&slow), ["ts-pcr-drift"]);
    let drift_ppm = slow["streams"][0]["ts"]["pcr"][0]["drift_ppm"].as_f64().unwrap();
    assert!((drift_ppm + 100.0).abs() < 1.0);

    let silent = clean.with(|packets| blank(packets, clean.sound_pid));
    assert!(codes(&clean.inspect_capture(&silent, 1.0)).contains(&"ts-pid"));

    let unsynced = clean.with(|packets| packets[clean.a_null_packet()][0] = 0);
    assert_eq!(codes(&clean.inspect_capture(&unsynced, 1.0)), ["ts-sync-byte"]);
}
