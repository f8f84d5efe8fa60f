//! A small PNG of a picture.

use crate::essence::{Layout, Parameters, Payload, Sampling, VideoFormat};
use crate::pixel::{self, planes::Planes};
use crate::rtp::video::{RowNumbering, VideoDepacketizer};
use crate::rtp::{Header, Received};

const WIDTH: u32 = 320;

pub fn of_picture(format: &VideoFormat, picture: &Payload, parameters: &Parameters) -> Option<Vec<u8>> {
    let rgb =
        |width, height| VideoFormat::new(width, height, format.rate, Sampling::Rgb, 8).with_layout(Layout::Planar);
    let (whole, step) = (rgb(format.width, format.height), format.width.div_ceil(WIDTH) as usize);
    let planes = Planes::read(&whole, &pixel::convert(format, picture, &whole, parameters)).planes;
    let shrink = |plane: &Vec<u16>| {
        plane.chunks(format.width as usize).step_by(step).flat_map(|row| row.iter().step_by(step)).copied().collect()
    };
    let small = rgb(format.width.div_ceil(step as u32), format.height.div_ceil(step as u32));
    let picture = Planes { format: small, planes: planes.iter().map(shrink).collect() }.write();
    crate::pixel::png::encode(&small, &picture, &Parameters::default()).ok()
}

/// Of the first whole picture in these ST 2110-20 packets.
pub fn of_packets(format: &VideoFormat, numbering: RowNumbering, packets: &[(Header, Vec<u8>)]) -> Option<Vec<u8>> {
    let mut depacketizer = VideoDepacketizer::new(*format, numbering);
    let picture = packets.iter().find_map(|(header, payload)| {
        depacketizer.push(Received { header: *header, payload, arrival: 0, after_loss: false, restart: false });
        depacketizer.done.pop_front()
    })?;
    of_picture(format, &picture.payload, &Parameters::default())
}
