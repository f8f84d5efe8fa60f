//! `gccg-linearize` to the network.

use super::Console;
use super::flow::Playout;
use crate::describe::Description;
use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::note::count;
use crate::time::{MILLISECOND, Nanos, format_duration, parse_duration};
use crate::transport::udp::Interface;
use crate::transport::udp::send::{Settings, UdpSender};
use crate::transport::url::{Scheme, Url};
use crate::transport::{clock, stop};
use std::net::SocketAddr;

#[derive(clap::Args)]
#[command(next_help_heading = "Network")]
pub struct LiveOutput {
    /// The interface that multicast leaves by, by name or address; a second one is for second ST 2022-7 legs
    #[arg(long, value_name = "NAME")]
    interface: Vec<String>,
    /// The time to live of packets
    #[arg(long, value_name = "HOPS", default_value_t = 32, value_parser = clap::value_parser!(u8).range(1..))]
    ttl: u8,
    /// The DSCP of packets; 34 is AF41
    #[arg(long, value_name = "N", default_value_t = 34, value_parser = clap::value_parser!(u8).range(..64))]
    dscp: u8,
    /// The RIST receiver's buffer: packets can be sent again for twice this time
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, default_value = "1s")]
    buffer: Nanos,
}

/// Puts a linearized flow on the clock.
#[derive(Default)]
pub struct OnAir {
    playout: Playout,
    pub has_started: bool,
    skipped: u64,
}

impl OnAir {
    /// A recorded flow starts now. A live one starts at its first element whose time has not passed.
    pub fn admit(&mut self, element: &mut Element) -> Result<bool> {
        self.playout.make_live(element);
        let wait = element.ready - clock::now();
        if wait > 60_000 * MILLISECOND {
            return Err(unsupported!("an element is due in {}; the hosts' clocks disagree", format_duration(wait)));
        }
        self.has_started |= wait > -20 * MILLISECOND;
        self.skipped += !self.has_started as u64;
        Ok(self.has_started)
    }
}

impl LiveOutput {
    pub fn open(&self, url: Url, second_legs: &[SocketAddr]) -> Result<UdpSender> {
        stop::catch_signals();
        let interfaces = self.interface.iter().map(|name| Interface::find(name)).collect::<Result<_>>()?;
        let rist_buffer = (url.scheme == Scheme::Rist).then_some(self.buffer);
        UdpSender::new(Settings {
            ttl: self.ttl,
            dscp: self.dscp,
            interfaces,
            second_legs: second_legs.into(),
            rist_buffer,
        })
    }

    /// Names the true source, and no sender type: a program that sleeps between packets can't promise one.
    pub fn correct(&self, description: &mut Description, sender: &UdpSender) -> Result<()> {
        for media in &mut description.media {
            media.parameters.take("TP");
            for leg in &mut media.legs {
                leg.sources = leg
                    .destination()
                    .map(|destination| sender.source_of(destination))
                    .into_iter()
                    .collect::<Result<_>>()?;
                leg.ttl = Some(self.ttl);
            }
        }
        Ok(())
    }
}

pub fn finish(console: &Console, mut sender: UdpSender, on_air: &OnAir) -> Result<()> {
    let resent = sender.finish();
    if sender.sent == 0 && on_air.skipped > 0 {
        return Err(unsupported!(
            "every element's time had passed; a stored live flow plays again through gccg-retime"
        ));
    }
    if on_air.skipped > 0 {
        console.info(&format!("skipped {} whose time had passed at the start", count(on_air.skipped, "element")));
    }
    let [median, most] = [0.5, 0.999].map(|part| format_duration(sender.lateness.value_at_quantile(part) as Nanos));
    let again = if resent > 0 { format!(", {resent} of them again") } else { String::new() };
    console.info(&format!(
        "{} sent{again}; drain error: median {median}, 99.9% within {most}",
        count(sender.sent, "datagram")
    ));
    match sender.failed {
        0 => Ok(()),
        failed if failed == sender.sent => Err(unsupported!("the network took none of the datagrams")),
        failed => {
            console.warn(&format!("the network didn't take {}", count(failed, "datagram")));
            Ok(())
        }
    }
}
