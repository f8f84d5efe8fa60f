//! `gccg-linearize` to the network.

use crate::descriptions::Description;
use crate::error::Result;
use crate::io::stop;
use crate::io::udp::Interface;
use crate::io::udp::{Settings, USUAL_DSCP, USUAL_TTL, send::UdpSender};
use crate::io::url::{Scheme, Url};
use crate::time::{Nanos, parse_duration};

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
    /// The RIST receiver's buffer: packets can be sent again for twice this time
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, default_value = "1s")]
    buffer: Nanos,
}

impl LiveOutput {
    pub fn warn_if_unused(&self, console: &super::Console) {
        if (self.ttl, self.dscp, self.interface.len()) != (USUAL_TTL, USUAL_DSCP, 0) {
            console.warn("--ttl, --dscp and --interface apply only to udp://, rtp:// and rist://");
        }
    }

    pub fn open(&self, url: Url, has_two_legs: bool) -> Result<UdpSender> {
        stop::catch_signals();
        let interfaces = self.interface.iter().map(|name| Interface::find(name)).collect::<Result<_>>()?;
        let rist_buffer = (url.scheme == Scheme::Rist).then_some(self.buffer);
        UdpSender::new(Settings {
            ttl: self.ttl,
            dscp: self.dscp,
            interfaces,
            has_two_legs,
            rist_buffer,
            sources: Vec::new(),
        })
    }

    /// Names the true source and time to live.
    pub fn correct(&self, description: &mut Description, sender: &UdpSender) -> Result<()> {
        for media in &mut description.media {
            for (index, leg) in media.legs.iter_mut().enumerate() {
                leg.sources = leg
                    .destination()
                    .map(|destination| sender.source_of(index, destination))
                    .into_iter()
                    .collect::<Result<_>>()?;
                leg.ttl = Some(self.ttl);
            }
        }
        Ok(())
    }
}
