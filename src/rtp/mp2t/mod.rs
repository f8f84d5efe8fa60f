//! MPEG-2 transport streams in RTP (RFC 2250 section 2, SMPTE ST 2022-2): whole transport packets, and no payload header.
//!
//! This recognises them. What is inside, and its measuring, is the business of [`crate::ts`].

mod measure;

use super::formats::{Carried, Content, Hints, Observed, PayloadFormat};
use super::probe::{self, FormatProbe};
use super::sequence::Order;
use super::{Evidence, Packet};
use crate::error::{Result, unsupported};
use crate::measure::finding::Chapter;
use crate::ts::datagrams::is_whole_packets;

pub use crate::rtp::media::MP2T_PAYLOAD_TYPE as PAYLOAD_TYPE;
pub use measure::TsInDatagrams;

pub struct TransportStream;

impl PayloadFormat for TransportStream {
    fn name(&self) -> &'static str {
        "mp2t"
    }

    fn content(&self) -> Content {
        Content::GroupsOfPictures
    }

    fn encodings(&self) -> &'static [&'static str] {
        &["MP2T"]
    }

    fn examine(&self, _: &mut Evidence, packet: &Packet, _: Order) -> bool {
        // RIST deletes null packets, and a datagram may have had nothing else.
        let is_emptied = packet.length() == 0 && packet.header.payload_type == PAYLOAD_TYPE;
        is_emptied || is_whole_packets(packet.payload, packet.missing)
    }

    fn identify(&self, stream: Observed, _: &Hints) -> Result<Carried> {
        let destination = stream.history.destination;
        Err(unsupported!("a transport stream is a flow of its own; take it with --select {destination}"))
    }

    fn probe(&self, _: probe::Known) -> Option<Box<dyn FormatProbe>> {
        Some(Box::<TsInDatagrams>::default())
    }

    fn codes(&self) -> Option<Chapter> {
        Some(Chapter { heading: "Transport streams", codes: crate::ts::measure::ALL })
    }
}
