//! The sockets of a RIST receiver. It takes either profile on one port, as the first byte of a datagram tells them apart.

use super::session::{Carriage, Session};
use super::{
    ANSWER_TIME, KEEP_ALIVE_INTERVAL, check_port, no_answer, obstacle, rtcp_address, shared_key, stated_profile,
};
use crate::error::{Error, Result};
use crate::io::clock;
use crate::io::network::{Batch, Counts, Inlet, Teller, random};
use crate::io::udp::{Arrival, Listen, Ports};
use crate::io::url::{Profile, Url};
use crate::rtp::rist::media_header;
use crate::rtp::rist::tunnel::{End, Envelope, Opener, Sealer, Unopened};
use crate::time::Nanos;
use std::io::ErrorKind;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

const GATHERING: Duration = Duration::from_millis(1);
/// Short, so that requests go out on time.
const WAIT_MILLISECONDS: u8 = 5;

/// One address of the input.
struct Link {
    listen: Listen,
    /// The address is the sender's, and this end calls it.
    calls: bool,
    /// Indices in `Ports`. Only Simple Profile needs the second.
    media_port: usize,
    rtcp_port: Option<usize>,
    opener: Opener,
    sealer: Sealer,
    /// The profile that the user has been told of.
    announced: Option<Profile>,
    last_heard: Nanos,
}

pub struct RistInlet {
    name: String,
    profile: Option<Profile>,
    is_keyed: bool,
    ports: Ports,
    links: Vec<Link>,
    session: Session,
    next_keep_alive: Nanos,
    teller: Teller,
}

fn calling_socket(peer: SocketAddr) -> std::io::Result<UdpSocket> {
    let any = if peer.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    Listen::on(SocketAddr::new(any, 0)).open()
}

struct MediaSocket {
    socket: UdpSocket,
    calls: bool,
}

/// Only Main Profile lets a receiver call. So a URL with no `@` and no profile listens, if that can be done.
fn open_media_socket(url: &Url, listen: &Listen) -> std::io::Result<MediaSocket> {
    let address = listen.address;
    let can_be_called = !address.ip().is_unspecified() && !address.ip().is_multicast();
    if url.listens || !can_be_called || stated_profile(url) == Some(Profile::Simple) {
        return Ok(MediaSocket { socket: listen.open()?, calls: false });
    }
    if stated_profile(url).is_none() && url.options.listens.is_none() {
        match listen.open() {
            Err(cause) if matches!(cause.kind(), ErrorKind::AddrInUse | ErrorKind::AddrNotAvailable) => {}
            opened => return Ok(MediaSocket { socket: opened?, calls: false }),
        }
    }
    Ok(MediaSocket { socket: calling_socket(address)?, calls: true })
}

impl Link {
    /// Adds its sockets to `sockets`.
    fn open(url: &Url, listen: Listen, sockets: &mut Vec<UdpSocket>) -> Result<Link> {
        let address = listen.address;
        check_port(url, address).map_err(|error| error.at(address))?;
        let MediaSocket { socket, calls } = open_media_socket(url, &listen)
            .map_err(|cause| Error::io(format!("{url}: listening on {address}"), cause))?;
        let media_port = sockets.len();
        sockets.push(socket);

        let mut rtcp_port = None;
        if !calls && stated_profile(url) != Some(Profile::Main) {
            let rtcp = Listen { address: rtcp_address(address), ..listen.clone() };
            rtcp_port = Some(sockets.len());
            sockets.push(rtcp.open().map_err(|cause| Error::io(format!("{url}: its RTCP port"), cause))?);
        }

        Ok(Link {
            listen,
            calls,
            media_port,
            rtcp_port,
            opener: Opener::new(shared_key(url)),
            sealer: Sealer::new(End::Receiver, shared_key(url), random),
            announced: None,
            last_heard: clock::now(),
        })
    }

    fn takes(&self, source: SocketAddr) -> bool {
        let sources = &self.listen.sources;
        if self.calls {
            source.port() == self.listen.address.port()
        } else {
            sources.is_empty() || sources.contains(&source.ip())
        }
    }
}

/// What is needed of an inlet while its ports are being read.
struct Intake<'a> {
    profile: Option<Profile>,
    is_keyed: bool,
    links: &'a mut [Link],
    session: &'a mut Session,
    counts: &'a Counts,
    teller: &'a Teller,
}

impl Intake<'_> {
    fn take(&mut self, arrival: Arrival) {
        let Arrival { port, time, source, payload } = arrival;
        let is_its = |link: &Link| link.media_port == port || link.rtcp_port == Some(port);
        let Some(index) = self.links.iter().position(is_its) else { return };
        let link = &mut self.links[index];
        if !link.takes(source) {
            self.counts.ignore_one();
            return;
        }

        let (profile, opened) = match Envelope::parse(payload) {
            Some(envelope) => (Profile::Main, link.opener.open(envelope, self.session.knows(source), time)),
            None if self.is_keyed && media_header(payload).is_some() => (Profile::Simple, Err(Unopened::InTheClear)),
            None => (Profile::Simple, Ok(payload)),
        };
        let packet = match opened {
            Ok(packet) => packet,
            Err(unopened) => {
                if let Some(text) = obstacle(unopened, source) {
                    self.teller.obstacle(text);
                    self.counts.ignore_one();
                }
                return;
            }
        };

        let is_media = media_header(packet).is_some();
        if self.profile.is_some_and(|stated| stated != profile) {
            if is_media {
                self.teller.obstacle(format!("RIST from {} is {profile:?} Profile; leave profile= out", source.ip()));
            }
            self.counts.ignore_one();
            return;
        }
        let carriage = Carriage { link: index, profile, peer: source };
        if !self.session.take(carriage, link.listen.address, packet, time) {
            if is_media {
                self.teller.warn(format!("RIST from {} is refused, as another sender is connected", source.ip()));
            }
            self.counts.ignore_one();
            return;
        }

        link.last_heard = time;
        if is_media {
            self.counts.show_to_tap(index, packet);
            if link.announced.replace(profile) != Some(profile) {
                let encrypted = if self.is_keyed { ", encrypted" } else { "" };
                self.teller.info(format!("RIST {profile:?} Profile from {source}{encrypted}"));
            }
        }
    }
}

impl RistInlet {
    pub fn open(url: &Url, listens: Vec<Listen>, counts: &Counts, teller: Teller) -> Result<RistInlet> {
        let mut sockets = Vec::new();
        let links =
            listens.into_iter().map(|listen| Link::open(url, listen, &mut sockets)).collect::<Result<Vec<_>>>()?;
        let mut session = Session::new(url.options.buffer(), random());
        counts.set_delay(url.options.buffer());

        for (index, link) in links.iter().enumerate() {
            let address = link.listen.address;
            if link.calls {
                session.call(Carriage { link: index, profile: Profile::Main, peer: address });
                teller.info(format!("calling {address} in RIST Main Profile"));
            } else {
                teller.info(format!("listening on {address}"));
            }
        }
        Ok(RistInlet {
            name: url.to_string(),
            profile: stated_profile(url),
            is_keyed: url.options.passphrase.is_some(),
            ports: Ports::new(sockets, GATHERING),
            links,
            session,
            next_keep_alive: 0,
            teller,
        })
    }

    /// What is lost here is made up for by the next report.
    fn send_reports(&mut self, now: Nanos) {
        let is_keep_alive_due = now >= self.next_keep_alive;
        let mut sealed = Vec::new();
        for (Carriage { link, profile, peer }, report) in self.session.reports(now) {
            let link = &mut self.links[link];
            if profile == Profile::Simple {
                let _ = self.ports.socket(link.rtcp_port.unwrap_or(link.media_port)).send_to(&report, peer);
                continue;
            }

            let socket = self.ports.socket(link.media_port);
            link.sealer.seal(&report, &mut sealed);
            let _ = socket.send_to(&sealed, peer);
            if is_keep_alive_due {
                link.sealer.keep_alive(self.session.own_ssrc, &mut sealed);
                let _ = socket.send_to(&sealed, peer);
                self.next_keep_alive = now + KEEP_ALIVE_INTERVAL;
            }
        }
    }
}

impl Inlet for RistInlet {
    fn receive(&mut self, batch: &mut Batch, counts: &Counts) -> Result<()> {
        let RistInlet { profile, is_keyed, links, session, teller, .. } = self;
        let mut intake = Intake { profile: *profile, is_keyed: *is_keyed, links, session, counts, teller };
        let received = self.ports.receive(WAIT_MILLISECONDS, counts, |arrival| intake.take(arrival));
        received.map_err(|cause| Error::io(&self.name, cause))?;

        let now = clock::now();
        self.send_reports(now);
        self.session.deliver(now, batch);
        counts.recovered.store(self.session.recovered, Relaxed);

        for link in self.links.iter_mut().filter(|link| link.calls && now - link.last_heard > ANSWER_TIME) {
            self.teller.obstacle(no_answer(link.listen.address));
            link.last_heard = now;
        }
        Ok(())
    }
}
