//! The entries of SRT and RIST Main Profile links. `io::network::captured` follows the protocols.

use super::report::Entry;
use crate::detect::StreamKind;
use crate::inspect::json::LinkJson;
use crate::io::network::captured::{Encryption, LinkFigures, Protocol};
use crate::measure::Measured;
use crate::measure::finding::codes;
use crate::time::format_duration;
use crate::user_notes::count;

codes! {
    LOSS = Error "link-loss" "Packets were lost and never came again: essence is lost. A longer latency gives retransmissions more time.";
    RECOVERED = Info "link-recovered" "Lost packets were sent again, and came.";
    SEALED = Info "link-encrypted" "The link is encrypted and could not be read, so only the link was judged, not what it carries.";
    WRONG_PASSPHRASE = Error "link-wrong-passphrase" "The passphrase that was given is not the link's.";
}

/// Adds a link's entry. A transport stream that came out of the link has an entry already, which becomes the link's.
pub fn add_entry(link: &LinkFigures, entries: &mut Vec<Entry>) {
    let (kind, protocol, heading) = match link.protocol {
        Protocol::Srt => (StreamKind::Srt, "srt", "SRT"),
        Protocol::RistMain => (StreamKind::Rist, "rist-main", "RIST Main"),
    };
    let if_known = |count: u64| shows_recovery(link).then_some(count);
    let mut entry = Entry::of_flow(link.source, link.destination, kind, link.packets, link.first_packet);
    entry.counts.lost = if_known(link.unrecovered);
    entry.length = Some(link.last_time - link.first_time);
    entry.payload_bytes = link.bytes;

    let is_carried = |other: &Entry| {
        (other.counts.src, other.counts.dst) == (link.source, link.destination) && other.counts.rtp.is_none()
    };
    if let Some(place) = entries.iter().position(is_carried) {
        let carried = entries.remove(place);
        entry.measured = carried.measured;
        entry.clips_from = carried.clips_from;
    }

    let secrecy = secrecy(link);
    let payload = if link.is_transport_stream { ", a transport stream" } else { "" };
    entry.summary = format!("{heading}, {secrecy}{payload}");
    entry.title = entry.summary.clone();

    let carried_lines = std::mem::take(&mut entry.measured.lines);
    describe(link, heading, &mut entry.measured);
    entry.measured.lines.extend(carried_lines);
    judge(link, &mut entry.measured);

    entry.link = Some(LinkJson {
        protocol,
        lost: link.lost,
        retransmitted: if_known(link.retransmitted),
        unrecovered: if_known(link.unrecovered),
        round_trip_ns: link.round_trip_ns,
        latency_ns: link.latency_ns,
        stream_id: link.stream_id.clone(),
        encrypted: link.encryption != Encryption::None,
        encryption: link.encryption,
        key_bits: link.key_bits,
    });
    entries.push(entry);
}

fn secrecy(link: &LinkFigures) -> String {
    match (link.encryption, link.key_bits) {
        (Encryption::None, _) => "not encrypted".into(),
        (_, Some(bits)) => format!("encrypted with AES-{bits}"),
        (_, None) => "encrypted".into(),
    }
}

/// RIST's own sequence numbers are encrypted. The tunnel's show a loss, but not whether it was made good.
fn shows_recovery(link: &LinkFigures) -> bool {
    link.protocol == Protocol::Srt || matches!(link.encryption, Encryption::None | Encryption::Decrypted)
}

fn describe(link: &LinkFigures, heading: &'static str, measured: &mut Measured) {
    let LinkFigures { lost, retransmitted, unrecovered, .. } = link;
    let losses = match link.encryption {
        _ if shows_recovery(link) => {
            format!("{lost} missed at first, {retransmitted} sent again, {unrecovered} never came")
        }
        Encryption::WrongPassphrase => "losses can't be counted with a wrong passphrase".into(),
        _ => format!("{lost} missed at first; only the passphrase shows whether they came again"),
    };
    measured.line(heading, losses);

    if let Some(round_trip) = link.round_trip_ns {
        measured.line("Round trip", format_duration(round_trip));
    }
    if let Some(latency) = link.latency_ns {
        measured.line("Link latency", format_duration(latency));
    }
    if let Some(stream_id) = &link.stream_id {
        measured.line("Stream id", stream_id);
    }
}

fn judge(link: &LinkFigures, measured: &mut Measured) {
    let findings = &mut measured.findings;
    let place = link.first_packet;

    if link.unrecovered > 0 {
        findings.add(LOSS, place, || count(link.unrecovered, "packet"));
    }
    if link.lost > link.unrecovered && shows_recovery(link) {
        findings.add(RECOVERED, place, || count(link.lost - link.unrecovered, "packet"));
    }

    match link.encryption {
        Encryption::None | Encryption::Decrypted => {}
        Encryption::NoPassphrase => findings.add(SEALED, place, || "--passphrase-file opens it".into()),
        Encryption::NoKeyExchange => findings.add(SEALED, place, || "the capture starts after the key was sent".into()),
        Encryption::WrongPassphrase => findings.add(WRONG_PASSPHRASE, place, || "check --passphrase-file".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rist_that_cannot_be_read_is_not_said_to_have_recovered() {
        let address = ([192, 0, 2, 1], 5000).into();
        let mut link = LinkFigures::new(Protocol::RistMain, address, address);
        link.lost = 8;

        for (encryption, unrecovered) in [(Encryption::NoPassphrase, None), (Encryption::Decrypted, Some(0))] {
            link.encryption = encryption;
            let mut entries = Vec::new();
            add_entry(&link, &mut entries);
            assert_eq!(entries[0].counts.lost, unrecovered);
            assert_eq!(entries[0].link.as_ref().unwrap().unrecovered, unrecovered);
        }
    }
}
