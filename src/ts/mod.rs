//! MPEG-2 transport streams (H.222.0), and the SMPTE mappings of audio and ANC into them.

pub mod datagrams;
pub mod decoder;
pub mod demux;
pub mod jpegxs;
pub mod mux;
pub mod pcr;
pub mod psi;
pub mod st2038;
pub mod st302;

pub const PACKET: usize = 188;
pub const SYNC: u8 = 0x47;
pub const NULL_PID: u16 = 0x1FFF;
/// The sizes in use: plain, with a timestamp before (M2TS), and with Reed-Solomon bytes after.
const SIZES: [usize; 3] = [188, 192, 204];
const SYNCS_TO_LOCK: usize = 5;
/// Bytes in which [`find_sync`] can tell.
pub const SYNC_SPAN: usize = 204 * (SYNCS_TO_LOCK + 1);

/// The first place, within a packet of the start, where five sync bytes stand at one distance, and that distance.
/// Near the end of the data fewer do, if they lead exactly to that end.
pub fn find_sync(bytes: &[u8]) -> Option<(usize, usize)> {
    let locks = |&(at, size): &(usize, usize)| {
        let syncs = bytes[at..].iter().step_by(size).take(SYNCS_TO_LOCK);
        let is_enough = syncs.len() == SYNCS_TO_LOCK || [0, PACKET].contains(&((bytes.len() - at) % size));
        is_enough && syncs.into_iter().all(|&byte| byte == SYNC)
    };
    let (at, size) = (0..bytes.len().min(204)).flat_map(|at| SIZES.map(|size| (at, size))).find(locks)?;
    // The top bytes of an M2TS timestamp change slowly, and may hold that value too.
    let later = [4, 3].map(|step| (at + step, size));
    later.into_iter().find(|place| size == 192 && place.0 < bytes.len() && locks(place)).or(Some((at, size)))
}

/// Ticks from `from` to `to` on the 33-bit clock of PTS, DTS and the PCR's base.
pub fn ticks_between(from: i64, to: i64) -> i64 {
    (to - from + (1 << 32)).rem_euclid(1 << 33) - (1 << 32)
}
