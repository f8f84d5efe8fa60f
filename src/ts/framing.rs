//! How the packets lay in a file or pipe, and the damage between them. `io::ts_file` finds that out.

/// How often one kind of damage was met, and where first.
#[derive(Clone, Copy, Default)]
pub struct Damage {
    pub count: u64,
    pub first_byte: u64,
    pub first_packet: u64,
}

impl Damage {
    pub fn note(&mut self, byte: u64, packet: u64) {
        if self.count == 0 {
            self.first_byte = byte;
            self.first_packet = packet;
        }
        self.count += 1;
    }
}

#[derive(Default)]
pub struct Framing {
    pub packet_size: usize,
    pub sync_losses: Damage,
    /// Packets that are in their place, but for their first byte.
    pub bad_syncs: Damage,
    pub trailing_bytes: usize,
    pub packets: u64,
}
