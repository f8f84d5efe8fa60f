//! What a capture shows of one direction of a link. `gccg-inspect --json` gives these fields as they are.

use crate::datagram::Datagram;
use crate::time::Nanos;
use crate::user_notes::{Notes, count};
use serde::Serialize;
use std::net::SocketAddr;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Protocol {
    Srt,
    RistMain,
}

impl Protocol {
    pub fn name(self) -> &'static str {
        match self {
            Protocol::Srt => "SRT",
            Protocol::RistMain => "RIST Main Profile",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Encryption {
    None,
    Decrypted,
    NoPassphrase,
    WrongPassphrase,
    /// SRT sends its key once, when it connects, and the capture began later.
    NoKeyExchange,
}

#[derive(Clone, Debug, Serialize)]
pub struct LinkFigures {
    pub protocol: Protocol,
    pub source: SocketAddr,
    pub destination: SocketAddr,
    /// Wireshark's number.
    pub first_packet: u64,
    #[serde(skip)]
    pub first_time: Nanos,
    #[serde(skip)]
    pub last_time: Nanos,
    /// All datagrams in this direction, with those of the protocol itself.
    pub packets: u64,
    pub bytes: u64,
    /// Media packets whose first sending is not in the capture.
    pub lost: u64,
    pub retransmitted: u64,
    /// Those of the lost that never came, or came too late.
    pub unrecovered: u64,
    pub round_trip_ns: Option<Nanos>,
    /// As SRT's handshake agreed it.
    pub latency_ns: Option<Nanos>,
    pub stream_id: Option<String>,
    pub encryption: Encryption,
    pub key_bits: Option<u16>,
    pub is_transport_stream: bool,
    #[serde(skip)]
    pub(super) has_media: bool,
    /// Some of it has come out, as a transport stream or as RTP.
    #[serde(skip)]
    pub(super) is_carried: bool,
}

impl LinkFigures {
    pub fn new(protocol: Protocol, source: SocketAddr, destination: SocketAddr) -> LinkFigures {
        LinkFigures {
            protocol,
            source,
            destination,
            first_packet: 0,
            first_time: 0,
            last_time: 0,
            packets: 0,
            bytes: 0,
            lost: 0,
            retransmitted: 0,
            unrecovered: 0,
            round_trip_ns: None,
            latency_ns: None,
            stream_id: None,
            encryption: Encryption::None,
            key_bits: None,
            is_transport_stream: false,
            has_media: false,
            is_carried: false,
        }
    }

    pub(super) fn count(&mut self, datagram: &Datagram) {
        if self.packets == 0 {
            self.first_packet = datagram.number;
            self.first_time = datagram.time;
        }
        self.last_time = datagram.time;
        self.packets += 1;
        self.bytes += (datagram.payload.len() + datagram.missing) as u64;
    }

    /// Once anything has been decrypted, the passphrase is known to be right.
    pub(super) fn note_encryption(&mut self, encryption: Encryption) {
        if self.encryption != Encryption::Decrypted {
            self.encryption = encryption;
        }
    }

    fn name(&self) -> String {
        format!("{} from {} to {}", self.protocol.name(), self.source, self.destination)
    }

    /// Why nothing came out of it.
    pub(super) fn obstacle(&self) -> Option<String> {
        let cause = match self.encryption {
            _ if self.is_carried => return None,
            Encryption::NoPassphrase => "is encrypted; give its passphrase with --passphrase-file",
            Encryption::WrongPassphrase => "can't be decrypted: wrong passphrase",
            Encryption::NoKeyExchange => {
                "is encrypted, and its key was sent before the capture began; capture its start"
            }
            Encryption::None | Encryption::Decrypted if self.has_media => "carries neither a transport stream nor RTP",
            Encryption::None | Encryption::Decrypted => "carries no media",
        };
        Some(format!("{} {cause}", self.name()))
    }

    pub(super) fn report(&self, notes: &mut Notes) {
        if let Some(obstacle) = self.obstacle() {
            notes.warn(obstacle);
            return;
        }

        let decrypted = if self.encryption == Encryption::Decrypted { ", decrypted" } else { "" };
        let totals = format!("{}{decrypted}: {} lost", self.name(), count(self.lost, "packet"));
        match self.unrecovered {
            0 if self.lost == 0 => notes.info(totals),
            0 => notes.info(format!("{totals}, and all recovered")),
            unrecovered => notes.warn(format!("{totals}, and {unrecovered} of them not recovered")),
        }
    }
}
