//! Reading and writing fields that don't lie on byte boundaries, most significant bit first.

pub struct BitReader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        BitReader { bytes, position: 0 }
    }

    /// Up to 32 bits, or `None` past the end.
    pub fn read(&mut self, count: usize) -> Option<u32> {
        let end = self.position + count;
        let covering = self.bytes.get(self.position / 8..end.div_ceil(8))?;
        let window = covering.iter().fold(0u64, |window, &byte| window << 8 | byte as u64);
        self.position = end;

        let bits_after = end.next_multiple_of(8) - end;
        Some((window >> bits_after & ((1 << count) - 1)) as u32)
    }

    pub fn skip(&mut self, count: usize) -> Option<()> {
        self.position += count;
        if self.position > self.bytes.len() * 8 { None } else { Some(()) }
    }

    /// An unsigned exponential-Golomb number.
    pub fn golomb(&mut self) -> Option<u32> {
        let mut zeros = 0;
        while !self.flag()? {
            zeros += 1;
            if zeros == u32::BITS as usize {
                return None;
            }
        }
        Some((1 << zeros) - 1 + self.read(zeros)?)
    }

    pub fn golomb_up_to(&mut self, most: u32) -> Option<u32> {
        self.golomb().filter(|&number| number <= most)
    }

    pub fn signed_golomb(&mut self) -> Option<i64> {
        self.golomb().map(|code| if code % 2 == 1 { code as i64 / 2 + 1 } else { -(code as i64 / 2) })
    }

    /// Passes over a flag and, if it is set, the `count` bits that it announces.
    pub fn skip_if_flagged(&mut self, count: usize) -> Option<()> {
        if self.flag()? { self.skip(count) } else { Some(()) }
    }

    pub fn skip_golombs(&mut self, count: u32) -> Option<()> {
        (0..count).try_for_each(|_| self.golomb().map(drop))
    }

    pub fn flag(&mut self) -> Option<bool> {
        Some(self.read(1)? == 1)
    }
}

pub struct BitWriter<'a> {
    bytes: &'a mut Vec<u8>,
    /// The unwritten bits of the last byte.
    free: usize,
}

impl<'a> BitWriter<'a> {
    /// Appends to `bytes`; an unfinished last byte ends in zeros.
    pub fn new(bytes: &'a mut Vec<u8>) -> Self {
        BitWriter { bytes, free: 0 }
    }

    pub fn write(&mut self, count: usize, value: u32) {
        for bit in (0..count).rev() {
            if self.free == 0 {
                self.bytes.push(0);
                self.free = 8;
            }
            self.free -= 1;
            let last = self.bytes.len() - 1;
            self.bytes[last] |= ((value >> bit & 1) as u8) << self.free;
        }
    }
}
