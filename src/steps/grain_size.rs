//! A small input can name formats whose whole grain is huge, so a step asks here before it makes one up.

use crate::error::{Result, unsupported};
use crate::essence::Format;
use crate::stream::MAX_PAYLOAD_BYTES;
use crate::time::Rate;
use std::borrow::Borrow;

/// Refuses formats whose pictures and sound for one grain at `rate` would not fit an element.
pub fn check(rate: Rate, formats: impl Iterator<Item = impl Borrow<Format>>) -> Result<()> {
    let whole = |format: &Format| match format {
        Format::Video(video) => video.payload_bytes(),
        Format::Audio(audio) => audio.clock().index_at(rate.period()) as usize * audio.frame_bytes(),
        _ => 0,
    };
    check_bytes(formats.map(|format| whole(format.borrow())).sum())
}

pub fn check_bytes(bytes: usize) -> Result<()> {
    const MIB: usize = 1 << 20;
    let needed = bytes.div_ceil(MIB);
    let limit = MAX_PAYLOAD_BYTES / MIB;
    if needed > limit {
        return Err(unsupported!("an element would take {needed} MiB, which is over the limit of {limit} MiB"));
    }
    Ok(())
}
