//! Element streams, and what the later tools do with elements.

use super::{MOST_STEPS, is_small};
use crate::descriptions::{gccg, sdp};
use crate::element::Element;
use crate::error::{Result, unsupported};
use crate::inspect::flow_report::FlowReport;
use crate::steps::conceal::LatePolicy;
use crate::steps::linearize::Linearizer;
use crate::steps::{send, send_ts::TsSender, stripes::Joiner};
use crate::stream::{self, Reader};
use crate::user_notes::Notes;
use std::hint::black_box;

fn at_most(steps: usize) -> impl FnMut() -> Result<()> {
    let mut left = 0..steps;
    move || left.next().map(drop).ok_or_else(|| unsupported!("enough"))
}

/// Takes elements through what the later tools do with them.
pub fn pass_on(all: impl Iterator<Item = Element>) {
    let (mut report, mut joiner, notes) = (FlowReport::default(), Joiner::default(), &mut Notes::default());
    let (mut sender, mut mux) = (send::Sender::new(send::Options::default()), TsSender::new(None));
    let (mut linearizer, mut step) = (Linearizer::new(0, LatePolicy::Black), at_most(MOST_STEPS));
    let [mut datagram, mut packet] = [at_most(5000), at_most(5000)];
    let mut send = |element: Element| {
        step()?;
        sender.push(&element, &mut |_, _, _| datagram(), notes)?;
        mux.push(&element, &mut |_, _| packet(), notes)
    };
    let mut is_sending = true;
    for element in all.filter(is_small).take(MOST_STEPS) {
        gccg::payload(&element);
        report.add(element.clone());
        is_sending = is_sending && linearizer.push(element, &mut |element| joiner.push(element, &mut send)).is_ok();
    }
    if report.elements > 0 {
        black_box((report.to_json(), report.to_text(true)));
    }
    sender.descriptions().iter().for_each(|(_, description)| drop(sdp::write(description)));
}

pub fn elements(bytes: &[u8]) {
    Reader::new(bytes, "input").count();
    if stream::message::length(bytes).is_ok_and(|length| length <= bytes.len()) {
        drop(stream::message::parse(&bytes.into(), &[]));
    }
    pass_on(stream::unchecked_elements(bytes));
}
