//! A RIST sender, to one receiver. Media leaves from the caller's thread; a second one reports and answers requests.

use super::{
    ANSWER_TIME, KEEP_ALIVE_INTERVAL, REPORT_INTERVAL, check_port, no_answer, obstacle, rtcp_address, shared_key,
    stated_profile,
};
use crate::error::{Error, Result, invalid};
use crate::io::network::{Losses, Outlet, Teller, random};
use crate::io::udp::{Settings, UdpOutlet};
use crate::io::url::{Profile, Url};
use crate::io::{clock, lock};
use crate::rtp::rist::rtcp::{Compound, Echo};
use crate::rtp::rist::tunnel::{End, Envelope, Opener, Sealer};
use crate::rtp::rist::{History, null_packets};
use crate::threads;
use crate::time::{MILLISECOND, Nanos, SECOND};
use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

const LISTENING_TIME: Duration = Duration::from_millis(10);
/// A receiver that has called keeps its place until it has been silent for this long, and is sent to for this long.
const HOLDING_TIME: Nanos = SECOND;
const SENDING_TIME: Nanos = 10 * SECOND;
/// A receiver reports at least every 100 ms, so this is ten reports.
const SILENCE: Nanos = SECOND;
/// libRIST takes no media until a second report has named the sender, and one may be lost.
const FIRST_REPORTS: usize = 3;
/// No later packet shows that the last ones were lost, so the very last is repeated.
const LAST_PACKET_REPEATS: u32 = 5;
const REPEAT_INTERVAL: Nanos = 10 * MILLISECOND;

/// How packets are put on the wire.
enum Wrapping {
    Simple { rtcp: UdpSocket },
    Main { sealer: Sealer, sealed: Vec<u8> },
}

/// What both threads use.
struct Shared {
    media: UdpOutlet,
    wrapping: Wrapping,
    history: History,
    /// A listener has none until it is called.
    peer: Option<SocketAddr>,
    listens: bool,
    last_heard: Nanos,
    /// Since when media has left with no report from the receiver.
    unanswered_since: Option<Nanos>,
    next_report: Nanos,
    next_keep_alive: Nanos,
    repeats_left: u32,
    next_repeat: Nanos,
    losses: Losses,
    is_closed: bool,
}

fn send_wrapped(media: &mut UdpOutlet, wrapping: &mut Wrapping, packet: &[u8]) {
    match wrapping {
        Wrapping::Simple { .. } => media.send(0, &[packet]),
        Wrapping::Main { sealer, sealed } => {
            sealer.seal(packet, sealed);
            media.send(0, &[sealed]);
        }
    }
}

impl Shared {
    fn send_media(&mut self, packet: &[u8], now: Nanos) {
        let ssrc_before = self.history.ssrc();
        self.history.remember(packet, now);
        if self.peer.is_none() {
            self.losses.failed += 1;
            return;
        }
        self.unanswered_since.get_or_insert(now);
        if self.history.ssrc() != ssrc_before {
            (0..FIRST_REPORTS).for_each(|_| self.send_report(None, now));
        }
        send_wrapped(&mut self.media, &mut self.wrapping, packet);
    }

    fn send_report(&mut self, echo: Option<Echo>, now: Nanos) {
        let Some(report) = self.history.report(now) else { return };
        let mut compound = report.to_bytes();
        if let Some(echo) = echo {
            echo.add_answer(&mut compound);
        }
        self.next_report = now + REPORT_INTERVAL;

        match &mut self.wrapping {
            // A report that is refused, because nobody listens yet, is followed by the next.
            Wrapping::Simple { rtcp } => drop(rtcp.send(&compound)),
            Wrapping::Main { sealer, sealed } => {
                sealer.seal(&compound, sealed);
                self.media.send(0, &[sealed]);
                if now >= self.next_keep_alive {
                    sealer.keep_alive(report.ssrc, sealed);
                    self.media.send(0, &[sealed]);
                    self.next_keep_alive = now + KEEP_ALIVE_INTERVAL;
                }
            }
        }
    }

    /// Whether RTCP from `source` is the receiver's. A listener takes a caller if it has none.
    fn admits(&mut self, source: SocketAddr, now: Nanos, teller: &Teller) -> bool {
        if self.listens && self.peer != Some(source) {
            if self.peer.is_some() && now - self.last_heard < HOLDING_TIME {
                teller.warn(format!("RIST from {} is refused, as another receiver is connected", source.ip()));
                return false;
            }
            teller.info(format!("{source} has called, in RIST Main Profile"));
            self.peer = Some(source);
            self.media.aim_at(source);
        }
        self.last_heard = now;
        self.unanswered_since = None;
        true
    }

    fn answer(&mut self, compound: Compound, now: Nanos) {
        for sequence in compound.requested {
            if let Some(packet) = self.history.again(sequence, now) {
                send_wrapped(&mut self.media, &mut self.wrapping, packet);
                self.losses.resent += 1;
            }
        }
        if compound.echo.is_some() {
            self.send_report(compound.echo, now);
        }
    }

    fn do_what_is_due(&mut self, now: Nanos, teller: &Teller) {
        let Some(peer) = self.peer else { return };
        if now >= self.next_report {
            self.send_report(None, now);
        }

        let is_repeat_due = self.repeats_left > 0 && now >= self.next_repeat;
        if is_repeat_due && let Some(last) = self.history.newest() {
            send_wrapped(&mut self.media, &mut self.wrapping, last);
            self.repeats_left -= 1;
            self.next_repeat = now + REPEAT_INTERVAL;
        }

        if self.history.ssrc().is_none() {
            // A receiver has nothing to answer yet.
            self.last_heard = self.last_heard.max(now - HOLDING_TIME);
        } else if self.listens && now - self.last_heard > SENDING_TIME {
            teller.warn(format!("{peer} has gone; waiting for another call"));
            self.peer = None;
        } else if !self.listens && now - self.last_heard > ANSWER_TIME + HOLDING_TIME {
            teller.warn(no_answer(peer));
            self.last_heard = now;
        }
    }
}

/// The second thread. `opener` is for Main Profile.
fn serve(socket: &UdpSocket, mut opener: Option<Opener>, shared: &Mutex<Shared>, teller: &Teller) {
    let mut bytes = [0; 2048];
    while !lock(shared).is_closed {
        let received = socket.recv_from(&mut bytes);
        let now = clock::now();
        let peer = lock(shared).peer;

        // A key is made outside the lock, so that a stranger can't hold up the media.
        let request = received.ok().and_then(|(size, source)| {
            let packet = match &mut opener {
                None => &bytes[..size],
                Some(opener) => match opener.open(Envelope::parse(&bytes[..size])?, peer == Some(source), now) {
                    Ok(packet) => packet,
                    Err(unopened) => {
                        teller.obstacle(obstacle(unopened, source)?);
                        return None;
                    }
                },
            };
            Some((source, Compound::parse(packet)?))
        });

        let mut shared = lock(shared);
        if let Some((source, compound)) = request
            && shared.admits(source, now, teller)
        {
            shared.answer(compound, now);
        }
        shared.do_what_is_due(now, teller);
        shared.media.flush();
    }
}

pub struct RistOutlet {
    shared: Arc<Mutex<Shared>>,
    thread: Option<JoinHandle<()>>,
    buffer: Nanos,
    deletes_null_packets: bool,
    whole: Vec<u8>,
    shortened: Vec<u8>,
}

struct Sockets {
    media: UdpSocket,
    /// Where RTCP comes to.
    control: UdpSocket,
}

fn open_sockets(
    listens: bool,
    profile: Profile,
    settings: &Settings,
    leg: usize,
    address: SocketAddr,
) -> std::io::Result<Sockets> {
    let media = if listens { settings.bind(leg, address)? } else { settings.connect(leg, address)? };
    let control = match profile {
        Profile::Simple => settings.connect(leg, rtcp_address(address))?,
        Profile::Main => media.try_clone()?,
    };
    control.set_read_timeout(Some(LISTENING_TIME))?;
    Ok(Sockets { media, control })
}

impl RistOutlet {
    pub fn open(url: &Url, settings: &Settings, leg: usize, address: SocketAddr, teller: Teller) -> Result<RistOutlet> {
        check_port(url, address).map_err(|error| error.at(address))?;
        let profile = match (stated_profile(url), url.listens) {
            (Some(Profile::Simple), true) => return Err(invalid!("{url}: only in Main Profile can a sender listen")),
            (Some(stated), _) => stated,
            (None, true) => Profile::Main,
            (None, false) => Profile::Simple,
        };

        let failure = |cause| Error::io(address.to_string(), cause);
        let Sockets { media, control } = open_sockets(url.listens, profile, settings, leg, address).map_err(failure)?;
        if url.listens {
            teller.info(format!("listening on {address}, in RIST Main Profile"));
        }

        let (wrapping, opener) = match profile {
            Profile::Simple => (Wrapping::Simple { rtcp: control.try_clone().map_err(failure)? }, None),
            Profile::Main => {
                let sealer = Sealer::new(End::Sender, shared_key(url), random);
                (Wrapping::Main { sealer, sealed: Vec::new() }, Some(Opener::new(shared_key(url))))
            }
        };
        let shared = Arc::new(Mutex::new(Shared {
            media: UdpOutlet::on(media, teller.clone()),
            wrapping,
            history: History::new(2 * url.options.buffer()),
            peer: if url.listens { None } else { Some(address) },
            listens: url.listens,
            last_heard: clock::now(),
            unanswered_since: None,
            next_report: 0,
            next_keep_alive: 0,
            repeats_left: 0,
            next_repeat: 0,
            losses: Losses::default(),
            is_closed: false,
        }));

        let served = shared.clone();
        Ok(RistOutlet {
            shared,
            thread: Some(threads::start(move || serve(&control, opener, &served, &teller))?),
            buffer: url.options.buffer(),
            deletes_null_packets: url.options.deletes_null_packets,
            whole: Vec::new(),
            shortened: Vec::new(),
        })
    }
}

impl Outlet for RistOutlet {
    fn send(&mut self, _: Nanos, parts: &[&[u8]]) {
        self.whole.clear();
        for part in parts {
            self.whole.extend_from_slice(part);
        }
        let is_shortened = self.deletes_null_packets && null_packets::delete(&self.whole, &mut self.shortened);
        lock(&self.shared).send_media(if is_shortened { &self.shortened } else { &self.whole }, clock::now());
    }

    fn flush(&mut self) {
        lock(&self.shared).media.flush();
    }

    fn losses(&self) -> Losses {
        let shared = lock(&self.shared);
        Losses { failed: shared.losses.failed + shared.media.losses().failed, ..shared.losses }
    }

    fn is_connected(&mut self) -> Result<bool> {
        Ok(lock(&self.shared).peer.is_some())
    }

    fn is_unanswered(&self) -> bool {
        let shared = lock(&self.shared);
        // The reports of a group's receivers don't come to this socket.
        let can_answer = shared.peer.is_some_and(|peer| !peer.ip().is_multicast());
        can_answer && shared.unanswered_since.is_some_and(|since| clock::now() - since > SILENCE)
    }

    fn end(&mut self) -> Nanos {
        let mut shared = lock(&self.shared);
        shared.repeats_left = LAST_PACKET_REPEATS;
        shared.next_repeat = clock::now() + REPEAT_INTERVAL;
        self.buffer
    }
}

impl Drop for RistOutlet {
    /// Frees its port, for whoever listens next.
    fn drop(&mut self) {
        lock(&self.shared).is_closed = true;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
