//! Ordinary media files.

use super::elements::pass_on;
use super::{MOST_STEPS, input};
use crate::error::Result;
use crate::files::{self, anc_json::AncFeed, elementary::ElementaryFeed};
use crate::steps::pack::{Feed, Packer};
use crate::time::Rate;

pub fn media_files(bytes: &[u8]) {
    fn pack(feed: Result<impl Feed + 'static>) {
        let Ok(mut packer) = feed.map(|feed| Packer::new(vec![Box::new(feed)])) else { return };
        pass_on(
            std::iter::from_fn(|| packer.fill(packer.synthetic_timing(Rate::hz(25), 0), false).ok()?).take(MOST_STEPS),
        );
    }
    drop((files::y4m::read_header(&mut input(bytes)), files::wav::read_header(&mut input(bytes))));
    pack(AncFeed::new(input(bytes), Rate::hz(25), None));
    pack(Ok(files::cdi::CdiAncFeed {
        input: input(bytes),
        format: crate::essence::AncFormat::new(Rate::hz(25), true),
    }));
    if let Some(media_type) = files::elementary::recognise(&mut input(bytes)) {
        pack(ElementaryFeed::new(input(bytes), media_type, None, crate::essence::Scan::Progressive));
    }
}
