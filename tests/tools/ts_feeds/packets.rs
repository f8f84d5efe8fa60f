//! Takes a transport stream apart and puts it together again, with none of gccg's code.

pub const VIDEO: u16 = 256;
pub const SOUND: u16 = 257;
pub const PMT: u16 = 4096;

/// A PES packet, or a section with its pointer field.
#[derive(Clone, Default)]
pub struct Unit {
    pub pid: u16,
    pub pcr: Option<i64>,
    /// `None` for a section.
    pub stream_id: Option<u8>,
    /// PTS and DTS.
    pub times: Option<(i64, i64)>,
    pub payload: Vec<u8>,
}

pub fn pid_of(packet: &[u8]) -> u16 {
    u16::from_be_bytes([packet[1], packet[2]]) & 0x1FFF
}

fn read_time(bytes: &[u8]) -> i64 {
    let [a, b, c, d, e] = [0, 1, 2, 3, 4].map(|at| i64::from(bytes[at]));
    (a >> 1 & 7) << 30 | b << 22 | c >> 1 << 15 | d << 7 | e >> 1
}

fn write_time(prefix: u8, ticks: i64) -> [u8; 5] {
    let top = prefix << 4 | (ticks >> 29) as u8 & 0xE | 1;
    [top, (ticks >> 22) as u8, (ticks >> 14) as u8 | 1, (ticks >> 7) as u8, (ticks << 1) as u8 | 1]
}

pub fn read(stream: &[u8]) -> Vec<Unit> {
    let mut units: Vec<Unit> = Vec::new();
    for packet in stream.chunks(188).filter(|packet| packet[3] & 0x10 != 0 && pid_of(packet) != 0x1FFF) {
        let field = if packet[3] & 0x20 != 0 { &packet[4..5 + packet[4] as usize] } else { &[] };
        if packet[1] & 0x40 != 0 {
            let has_pcr = field.len() > 7 && field[1] & 0x10 != 0;
            let pcr = has_pcr.then(|| field[2..7].iter().fold(0, |bits, &byte| bits << 8 | i64::from(byte)) >> 7);
            units.push(Unit { pid: pid_of(packet), pcr, ..Unit::default() });
        }
        if let Some(unit) = units.iter_mut().rfind(|unit| unit.pid == pid_of(packet)) {
            unit.payload.extend(&packet[4 + field.len()..]);
        }
    }

    for unit in units.iter_mut().filter(|unit| unit.payload.starts_with(&[0, 0, 1])) {
        let header: Vec<u8> = unit.payload.drain(..9 + unit.payload[8] as usize).collect();
        unit.stream_id = Some(header[3]);
        let dts_at = if header[7] & 0x40 != 0 { 14 } else { 9 };
        unit.times = (header[7] & 0x80 != 0).then(|| (read_time(&header[9..]), read_time(&header[dts_at..])));
    }
    units
}

impl Unit {
    /// A length of more than 16 bits wraps, as some multiplexers let it.
    fn bytes(&self) -> Vec<u8> {
        let Some(stream_id) = self.stream_id else { return self.payload.clone() };
        let (flags, stamps) = match self.times {
            Some((pts, dts)) => (0xC0, [write_time(3, pts), write_time(1, dts)].concat()),
            None => (0, Vec::new()),
        };
        let [high, low] = ((3 + stamps.len() + self.payload.len()) as u16).to_be_bytes();
        [&[0, 0, 1, stream_id, high, low, 0x80, flags, stamps.len() as u8], &stamps[..], &self.payload].concat()
    }

    pub fn section(pid: u16, mut bytes: Vec<u8>) -> Unit {
        let length = bytes.len() as u16 + 1;
        bytes[1] = bytes[1] & 0xF0 | (length >> 8) as u8;
        bytes[2] = length as u8;
        bytes.extend(crc(&bytes).to_be_bytes());
        Unit { pid, payload: [vec![0], bytes].concat(), ..Unit::default() }
    }

    /// Of a section: all before its checksum, which must be right.
    pub fn section_bytes(&self) -> Vec<u8> {
        let length = 3 + (u16::from_be_bytes([self.payload[2], self.payload[3]]) & 0xFFF) as usize;
        assert_eq!(crc(&self.payload[1..=length]), 0);
        self.payload[1..=length - 4].to_vec()
    }
}

fn crc(bytes: &[u8]) -> u32 {
    let shift = |crc: u32, _| if crc >> 31 == 1 { crc << 1 ^ 0x04C1_1DB7 } else { crc << 1 };
    bytes.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte) << 24, shift))
}

pub fn write(units: &[Unit]) -> Vec<u8> {
    let mut stream = Vec::new();
    let mut counters = [0u8; 0x2000];
    for unit in units {
        let bytes = unit.bytes();
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let is_first = rest.len() == bytes.len();
            let mut field = match unit.pcr.filter(|_| is_first) {
                Some(pcr) => [&[0, 0x10], &(pcr << 15 | 0x7E00).to_be_bytes()[2..]].concat(),
                None => Vec::new(),
            };
            let payload = rest.split_off(..rest.len().min(184 - field.len())).unwrap();
            if field.is_empty() {
                field = vec![0; 2];
            }
            field.resize(184 - payload.len(), 0xFF);
            if !field.is_empty() {
                field[0] = field.len() as u8 - 1;
            }

            let counter = &mut counters[unit.pid as usize];
            let control = if field.is_empty() { 0x10 } else { 0x30 } | *counter;
            *counter = (*counter + 1) % 16;
            stream.extend([0x47, u8::from(is_first) << 6 | (unit.pid >> 8) as u8, unit.pid as u8, control]);
            stream.extend(field);
            stream.extend(payload);
        }
    }
    stream
}

/// Changes each PMT section.
pub fn edit_pmt(units: &mut [Unit], edit: impl Fn(&mut Vec<u8>)) {
    for unit in units.iter_mut().filter(|unit| unit.pid == PMT) {
        let mut section = unit.section_bytes();
        edit(&mut section);
        *unit = Unit::section(PMT, section);
    }
}
