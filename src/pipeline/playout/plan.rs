//! What a playout sends, and to which addresses.

use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::essence::{Essence, Format};
use crate::io::network::Transport;
use crate::io::url::Url;
use crate::rtp::fec::Matrix;
use crate::rtp::media::default_destination;
use crate::steps::send;
use std::net::SocketAddr;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Form {
    /// An RTP stream for each essence.
    #[default]
    St2110,
    /// One transport stream, as ST 2022-2.
    TsInRtp,
    /// One transport stream, with no RTP header.
    BareTs,
}

#[derive(Clone, Default)]
pub struct Plan {
    pub form: Form,
    /// Its destinations and legs serve a transport stream too.
    pub rtp: send::Options,
    /// Bits a second.
    pub ts_rate: Option<u64>,
    pub fec: Option<Matrix>,
    /// Uncompressed video is sent as an ST 2110-21 wide sender does.
    pub wide: bool,
}

/// Whether a URL's usual form for such an essence is a transport stream.
fn needs_transport_stream(transport: &Transport, essence: &Essence) -> bool {
    if transport.is_wan_link {
        true
    } else if transport.has_rtp {
        !send::has_rtp_form(&essence.format)
    } else {
        matches!(essence.format, Format::Coded(_))
    }
}

/// One address stands for itself and every second port after it.
fn spread(given: &[SocketAddr], streams: usize) -> Result<Vec<SocketAddr>> {
    let [first] = given else { return Ok(given.to_vec()) };
    let address_of = |index: usize| {
        let port = u16::try_from(usize::from(first.port()) + 2 * index).ok()?;
        Some(SocketAddr::new(first.ip(), port))
    };
    let all: Option<Vec<SocketAddr>> = (0..streams).map(address_of).collect();
    all.ok_or_else(|| unsupported!("{streams} streams need every second port, which run out at 65535; see --dest"))
}

impl Plan {
    /// Sets the form and the destinations for a URL, from the flow's first element.
    ///
    /// Streams go to the URL's address and every second port after it, unless the plan has destinations already.
    /// `is_ts` overrides the URL's usual form.
    pub fn aim_at(&mut self, url: &Url, is_ts: Option<bool>, first: &Element) -> Result<()> {
        let transport = url.transport;
        let is_usually_ts = first.essences.iter().any(|essence| needs_transport_stream(transport, essence));
        self.form = match is_ts.unwrap_or(self.fec.is_some() || is_usually_ts) {
            false => Form::St2110,
            true if transport.has_rtp => Form::TsInRtp,
            true => Form::BareTs,
        };

        if self.fec.is_some() && (transport.is_wan_link || !transport.has_rtp) {
            return Err(unsupported!("--fec needs rtp://; rist:// and srt:// send lost packets again instead"));
        }
        if self.wide && url.is_wan_link() {
            return Err(unsupported!("--sender-type is for ST 2110 in a plant, over rtp:// or udp://"));
        }

        let streams = if self.form == Form::St2110 { send::wire_essences(first).len() } else { 1 };
        if self.rtp.destinations.is_empty() {
            self.rtp.destinations.push(url.address);
        }
        self.rtp.destinations = spread(&self.rtp.destinations, streams)?;
        self.rtp.second_destinations = spread(&self.rtp.second_destinations, streams)?;
        if self.rtp.two_legs && self.rtp.second_destinations.is_empty() {
            return Err(unsupported!("on the network, a second leg needs --dest2"));
        }
        Ok(())
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.fec.is_some() && self.form != Form::TsInRtp {
            return Err(unsupported!(
                "--fec protects a transport stream in RTP: use --to ts, with rtp:// or a .pcap name"
            ));
        }
        if self.wide && self.form != Form::St2110 {
            return Err(unsupported!("--sender-type is for ST 2110-20, and this output is a transport stream"));
        }
        Ok(())
    }

    /// Where a stream goes on each leg. A transport stream is stream 0.
    pub(super) fn legs_of(&self, stream: usize) -> Vec<SocketAddr> {
        let given = [&self.rtp.destinations, &self.rtp.second_destinations];
        let legs = if self.rtp.two_legs { 2 } else { 1 };
        (0..legs).map(|leg| given[leg].get(stream).copied().unwrap_or(default_destination(stream, leg))).collect()
    }
}
