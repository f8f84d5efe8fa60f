//! How a format follows its source: from a receiver's transport file to the senders that it feeds, and from a
//! gateway's sender to the receivers of this node that are connected to it.

use super::face::Side;
use super::port::Port;
use super::transport_file::{self, awaits_its_source};
use super::{Node, State};
use crate::descriptions::{Leg, Media};
use crate::element::Gmid;
use crate::essence::Kind;
use crate::nmos::media::{Described, foresight};
use crate::rtp::media::{OF_TRANSPORT, is_standard_parameter, media_clock};
use std::sync::Arc;
use uuid::Uuid;

/// An essence with nothing of the packets that it came in.
fn unpacked(media: &Media) -> Media {
    let mut media = Media {
        legs: Vec::new(),
        attributes: Vec::new(),
        media_clock: None,
        protocol: None,
        direction: None,
        ..media.clone()
    };
    media.parameters.retain(|name, _| !OF_TRANSPORT.contains(&name));
    media
}

/// Whether a transport file tells what a receiver passes on. If not, only the stream can.
fn tells_the_output(receiver: &Port, media: &Media) -> bool {
    let is_recoded = media.kind() == Kind::Video && !receiver.config.coding().is_empty();
    let is_demultiplexed = media.encoding == "MP2T" && receiver.booked.is_none();
    !(awaits_its_source(media) || receiver.ignores_file || is_recoded || is_demultiplexed)
}

/// Whether two SDP files describe the same packets, wherever those go.
fn is_same_stream(one: &Media, other: &Media) -> bool {
    let payload_type = |media: &Media| media.legs.first().map(|leg| leg.payload_type);
    let bare = |media: &Media| Media { legs: Vec::new(), place: String::new(), ..media.clone() };
    payload_type(one) == payload_type(other) && bare(one) == bare(other)
}

impl Node {
    /// Only what describes the essence crosses a gateway.
    fn relayed(&self, sender: &Port, media: &Media) -> Media {
        let leg = media.legs.first().map(|leg| Leg { payload_type: leg.payload_type, ..Leg::default() });
        let mut media = Media { legs: Vec::from_iter(leg), attributes: Vec::new(), direction: None, ..media.clone() };
        if sender.side == Side::Inside {
            return media;
        }

        media.parameters.retain(|name, _| is_standard_parameter(name));
        if media.media_clock.as_deref() != Some("sender") {
            media.media_clock = Some(format!("direct={}", media.timestamp_offset()));
        }
        let alias = media.gmid().map(|gmid| self.alias_of(gmid));
        media.reference_clocks.retain(|clock| clock == media_clock::TRACEABLE);
        media.reference_clocks.extend(alias.map(media_clock::reference_clock));
        media
    }

    /// On the WAN a clock has another name, always the same: a unicast MAC address that is locally administered.
    fn alias_of(&self, gmid: Gmid) -> Gmid {
        const GROUP_BIT: u8 = 0b01;
        const LOCAL_BIT: u8 = 0b10;
        let [a, b, c, d, e, f, ..] = *self.face(Side::Wan).id_of("clock", &gmid.to_string()).as_bytes();
        Gmid::from_mac([(a & !GROUP_BIT) | LOCAL_BIT, b, c, d, e, f])
    }

    /// What a sender will put out, by the transport files of its receivers. `None` leaves its description as it is.
    pub(super) fn expected(&self, state: &State, sender: &Port) -> Option<Described> {
        let config = &sender.config;
        let is_remade = sender.booked.is_none() && (config.is_transport_stream() || !config.coding().is_empty());
        if is_remade {
            return None;
        }

        // A consuming gateway knows the format ahead of the booking.
        let feeders = state.feeders(sender).filter(|receiver| receiver.is_enabled() || receiver.side == Side::Wan);
        let declared = feeders.flat_map(|receiver| receiver.declared.iter().map(move |media| (receiver, media)));
        let mut media = Vec::new();
        for (index, (receiver, one)) in declared.enumerate() {
            if config.takes(index, one.kind()) && tells_the_output(receiver, one) {
                media.push(if sender.booked.is_some() { self.relayed(sender, one) } else { unpacked(one) });
            }
        }
        if config.is_rtp() {
            media.truncate(1);
        }

        let Some(first) = media.first() else {
            return sender.booked.is_some().then(|| foresight::stand_in(config));
        };
        let gmid = first.gmid();
        let rate = media.iter().find_map(|media| media.stated().ok()?.rate).or(sender.described.rate);
        Some(Described { media, rate, gmid, latency: sender.described.latency })
    }

    /// A gateway's source is connected in another facility, where no controller of this one sees it change. So the
    /// node does for its own receivers what that controller would: it gives them the new SDP.
    pub(super) fn update_own_receivers(self: &Arc<Self>, state: &mut State, sender: Uuid) {
        let Some(port) = state.ports.get(&sender) else { return };
        if port.side != Side::Inside || !transport_file::relays_a_source(port) {
            return;
        }
        let Some(text) = transport_file::write(port, self.face(port.side), state.surroundings.grandmaster) else {
            return;
        };

        let is_connected = |port: &&Port| port.booked.is_none() && port.sender() == Some(sender);
        let receivers: Vec<Uuid> = state.ports.values().filter(is_connected).map(|port| port.id).collect();
        for id in receivers {
            self.give_file(state, id, &text);
        }
    }

    fn give_file(self: &Arc<Self>, state: &mut State, id: Uuid, text: &str) {
        let Some(port) = state.ports.get_mut(&id) else { return };
        // With no file, it follows the packets already.
        let [current] = &port.declared[..] else { return };
        let declared = match transport_file::read(port, text) {
            Ok(declared) if declared.iter().all(|new| is_same_stream(new, current)) => return,
            Ok(declared) => declared,
            Err(error) => return self.disable(state, id, &format!("its sender has a new source: {error}")),
        };

        if port.staged.transport_file == port.active.transport_file {
            port.staged.replace_file(text);
        }
        port.active.replace_file(text);
        port.declared = declared;
        port.ignores_file = false;
        self.log.info(format!("{}: its sender has a new source, and it has taken the new SDP", port.name()));
        self.rewire(state, id);
    }
}
