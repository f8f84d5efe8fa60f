//! Transport streams as real multiplexers make them, and what gccg keeps of them.

mod borders;
mod keeping;
mod origin;
mod packets;

use gccg::element::Element;

/// The presentation time, the decode time and the bytes of a unit.
type TimedBytes = (i64, i64, Vec<u8>);

/// When each unit of an essence is shown and decoded, and its bytes.
fn units(flow: &[Element], essence: usize) -> Vec<TimedBytes> {
    let mut all = Vec::new();
    for element in flow {
        let Some(essence) = element.essences.get(essence) else { continue };
        let mut rest = &essence.payload[..];
        for unit in &essence.units {
            let shown = element.cot + unit.offset;
            all.push((shown, shown - unit.decode_lead, rest.split_off(..unit.length as usize).unwrap().to_vec()));
        }
    }
    all
}
