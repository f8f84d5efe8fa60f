//! Element streams, and what the later tools do with elements.

use super::{MOST_STEPS, is_small};
use crate::descriptions::{gccg, sdp};
use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::inspect::flow_report::FlowReport;
use crate::steps::conceal::LatePolicy;
use crate::steps::linearize::Linearizer;
use crate::steps::{send, send_ts::TsSender, stripes::Joiner};
use crate::stream::{self, Reader, message};
use crate::user_notes::Notes;
use std::hint::black_box;

/// Of each kind. One small element can stand for a great many.
const MOST_PACKETS: usize = 5000;

/// Ends a run that has done enough.
struct Budget(usize);

impl Budget {
    fn spend(&mut self) -> Result<()> {
        self.0 = self.0.checked_sub(1).ok_or_else(|| unsupported!("enough"))?;
        Ok(())
    }
}

/// Takes elements through what the later tools do with them.
pub fn pass_on(all: impl Iterator<Item = Element>) {
    let elements: Vec<Element> = all.filter(is_small).take(MOST_STEPS).collect();
    describe(&elements);
    send_out(elements);
}

fn describe(elements: &[Element]) {
    let mut report = FlowReport::default();
    for element in elements {
        black_box(gccg::payload(element));
        report.add(element.clone());
    }

    if report.elements > 0 {
        black_box((report.to_json(), report.to_text(true)));
    }
}

/// As ST 2110 and as a transport stream, until one of them refuses.
fn send_out(elements: Vec<Element>) {
    let mut linearizer = Linearizer::new(0, LatePolicy::Black);
    let mut joiner = Joiner::default();
    let mut sender = send::Sender::new(send::Options::default());
    let mut multiplexer = TsSender::new(None);
    let mut notes = Notes::default();

    let mut grains = Budget(MOST_STEPS);
    let mut datagrams = Budget(MOST_PACKETS);
    let mut ts_packets = Budget(MOST_PACKETS);
    let mut send = |element: Element| {
        grains.spend()?;
        sender.push(&element, &mut |_, _, _| datagrams.spend(), &mut notes)?;
        multiplexer.push(&element, &mut |_, _| ts_packets.spend(), &mut notes)
    };

    for element in elements {
        if linearizer.push(element, &mut |element| joiner.push(element, &mut send)).is_err() {
            break;
        }
    }
    for file in sender.descriptions() {
        black_box(sdp::write(&file.description));
    }
}

pub fn elements(bytes: &[u8]) {
    Reader::new(bytes, "input").count();
    if message::length(bytes).is_ok_and(|length| length <= bytes.len()) {
        drop(message::parse(&bytes.into(), &[]));
    }
    pass_on(stream::unchecked_elements(bytes));
}
