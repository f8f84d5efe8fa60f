//! Transport streams as real multiplexers make them, and what gccg keeps of them.

mod borders;
mod keeping;
mod origin;
mod packets;

use gccg::element::Element;

/// A compressed picture or frame of sound.
#[derive(PartialEq)]
struct TimedBytes {
    shown: i64,
    decoded: i64,
    bytes: Vec<u8>,
}

/// The units of one essence, in the order of the flow.
fn units(flow: &[Element], essence: usize) -> Vec<TimedBytes> {
    let mut all = Vec::new();
    for element in flow {
        let Some(essence) = element.essences.get(essence) else { continue };
        let mut rest = &essence.payload[..];
        for unit in &essence.units {
            let shown = element.cot + unit.offset;
            let bytes = rest.split_off(..unit.length as usize).unwrap().to_vec();
            all.push(TimedBytes { shown, decoded: shown - unit.decode_lead, bytes });
        }
    }
    all
}
