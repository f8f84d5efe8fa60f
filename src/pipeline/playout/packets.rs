//! Whole grains into datagrams, each with its time and its route, in the form that a plan asks for.

use super::{Descriptions, Form, Plan};
use crate::datagram::Route;
use crate::element::{Element, Gmid};
use crate::error::Result;
use crate::rtp::pacing::Pacing;
use crate::steps::send::{self, Wire};
use crate::steps::send_ts::TsSender;
use crate::steps::send_ts_rtp::TsInRtp;
use crate::time::Nanos;
use crate::user_notes::Notes;

pub struct TsPackets {
    pub mux: TsSender,
    rtp: TsInRtp,
    is_bare: bool,
    gmid: Option<Gmid>,
}

pub enum Packets {
    St2110(Box<send::Sender>),
    Ts(Box<TsPackets>),
}

/// A wire that leaves out the first part of each datagram, its RTP header, if the stream is bare.
fn unwrapping<'a>(is_bare: bool, wire: &'a mut Wire) -> impl FnMut(Nanos, &Route, &[&[u8]]) -> Result<()> + 'a {
    move |time, route, parts| wire(time, route, if is_bare { &parts[1..] } else { parts })
}

impl Packets {
    pub fn new(plan: &Plan) -> Packets {
        match plan.form {
            Form::St2110 => {
                // ST 2110-21 7.1.4: a wide sender has the linear schedule.
                let pacing = if plan.wide { Pacing::Linear } else { plan.rtp.pacing };
                Packets::St2110(send::Sender::new(send::Options { pacing, ..plan.rtp.clone() }).into())
            }
            Form::TsInRtp | Form::BareTs => Packets::Ts(Box::new(TsPackets {
                mux: TsSender::new(plan.ts_rate),
                rtp: TsInRtp::new(plan.legs_of(0), plan.fec),
                is_bare: plan.form == Form::BareTs,
                gmid: None,
            })),
        }
    }

    /// Changes every SSRC. Without it they are the same in every run, as a capture's must be.
    pub fn salt_ssrcs(&mut self, salt: u32) {
        match self {
            Packets::St2110(sender) => sender.ssrc_salt = salt,
            Packets::Ts(ts) => ts.rtp.ssrc_salt = salt,
        }
    }

    pub fn push(&mut self, element: &Element, wire: &mut Wire, notes: &mut Notes) -> Result<()> {
        match self {
            Packets::St2110(sender) => sender.push(element, wire, notes),
            Packets::Ts(ts) => {
                ts.gmid = Some(element.gmid);
                let mut wire = unwrapping(ts.is_bare, wire);
                ts.mux.push(element, &mut |time, packet| ts.rtp.push(time, packet, &mut wire), notes)
            }
        }
    }

    pub fn finish(&mut self, wire: &mut Wire, notes: &mut Notes) -> Result<()> {
        match self {
            Packets::St2110(sender) => sender.finish(wire),
            Packets::Ts(ts) => {
                let mut wire = unwrapping(ts.is_bare, wire);
                let multiplexed = ts.mux.finish(&mut |time, packet| ts.rtp.push(time, packet, &mut wire), notes);
                multiplexed.and(ts.rtp.finish(&mut wire))
            }
        }
    }

    /// A bare transport stream has none.
    pub fn descriptions(&self) -> Descriptions {
        match self {
            Packets::St2110(sender) => sender.descriptions(),
            Packets::Ts(ts) => match ts.gmid {
                Some(gmid) if !ts.is_bare => ts.rtp.descriptions(gmid, ts.mux.rate()),
                _ => Vec::new(),
            },
        }
    }
}
