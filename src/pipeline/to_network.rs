//! ST 2110 on the network, for a caller that has its own packetizer.

use super::live_clock::Playout;
use crate::descriptions::Description;
use crate::element::Element;
use crate::error::Result;
use crate::io::clock;
use crate::io::network::{self, random};
use crate::steps::send::Sender;
use crate::time::MILLISECOND;
use crate::user_notes::Notes;

pub enum Form {
    St2110(Sender),
}

pub struct OnAir {
    packetizer: Sender,
    pub socket: network::Sender,
    playout: Playout,
}

impl OnAir {
    pub fn new(Form::St2110(mut packetizer): Form, socket: network::Sender) -> OnAir {
        packetizer.ssrc_salt = random();
        OnAir { packetizer, socket, playout: Playout::default() }
    }

    pub fn push(&mut self, mut element: Element, notes: &mut Notes) -> Result<()> {
        self.playout.make_live(&mut element);
        if self.socket.sent == 0 && clock::now() - element.ready > 20 * MILLISECOND {
            return Ok(());
        }
        let socket = &mut self.socket;
        let sent = self.packetizer.push(
            &element,
            &mut |time, route, parts| socket.send(time, route.leg, route.destination, parts),
            notes,
        );
        socket.flush();
        sent
    }

    pub fn descriptions(&self) -> Vec<(String, Description)> {
        let mut all = self.packetizer.descriptions();
        all.iter_mut().flat_map(|(_, one)| &mut one.media).for_each(|media| drop(media.parameters.take("TP")));
        all
    }
}
