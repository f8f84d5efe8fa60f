//! The flags of `gccg-linearize` for the network.

use super::Console;
use super::live_input::{LinkFlags, teller_for};
use crate::error::Result;
use crate::io::network::Sender;
use crate::io::stop;
use crate::io::udp::{Interface, Settings, USUAL_DSCP, USUAL_TTL};
use crate::io::url::Url;

const UNUSED_SOCKET_FLAGS: &str = "--ttl, --dscp and --interface apply only to udp://, rtp:// and rist://";

#[derive(clap::Args)]
#[command(next_help_heading = "Network")]
pub struct LiveOutput {
    /// The interface that multicast leaves by, by name or address; a second one is for second ST 2022-7 legs
    #[arg(long, value_name = "NAME")]
    interface: Vec<String>,
    /// The time to live of packets
    #[arg(long, value_name = "HOPS", default_value_t = USUAL_TTL, value_parser = clap::value_parser!(u8).range(1..))]
    ttl: u8,
    /// The DSCP of packets; 34 is AF41
    #[arg(long, value_name = "N", default_value_t = USUAL_DSCP, value_parser = clap::value_parser!(u8).range(..64))]
    dscp: u8,
    #[command(flatten)]
    link: LinkFlags,
}

impl LiveOutput {
    fn has_socket_flags(&self) -> bool {
        self.ttl != USUAL_TTL || self.dscp != USUAL_DSCP || !self.interface.is_empty()
    }

    pub fn warn_if_unused(&self, console: &Console) {
        if self.has_socket_flags() {
            console.warn(UNUSED_SOCKET_FLAGS);
        }
        if self.link.has_passphrase() {
            console.warn("--passphrase-file applies only to rist:// and srt://; this output is not encrypted");
        }
    }

    pub fn open(&self, console: &Console, mut url: Url, has_two_legs: bool) -> Result<Sender> {
        stop::catch_signals();
        self.link.add_to(&mut url)?;
        if !url.transport.takes_socket_flags && self.has_socket_flags() {
            console.warn(UNUSED_SOCKET_FLAGS);
        }
        let interfaces = Interface::find_all(&self.interface)?;
        let settings = Settings { ttl: self.ttl, dscp: self.dscp, interfaces, has_two_legs, ..Settings::default() };
        Sender::over(Some(url), settings, teller_for(console))
    }
}
