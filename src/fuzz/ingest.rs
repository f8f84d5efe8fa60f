//! Ingest of a capture or a transport stream.

use super::elements::pass_on;
use super::{MOST_STEPS, input, is_small};
use std::ops::ControlFlow;

pub fn ingest(bytes: &[u8]) {
    let mut all = Vec::new();
    let mut take = |element| {
        let goes_on = all.len() < MOST_STEPS && is_small(&element);
        all.push(element);
        if goes_on { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    drop(crate::pipeline::from_file::ingest(input(bytes), Default::default(), &mut take, &mut |_| {}));
    pass_on(all.into_iter());
}
