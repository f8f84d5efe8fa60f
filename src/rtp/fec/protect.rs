//! The sender's half of ST 2022-1: FEC packets for the columns and rows of a matrix.

use super::{Direction, Parity};
use crate::rtp::Header;
use std::collections::VecDeque;
use std::str::FromStr;

const PAYLOAD_TYPE: u8 = 96;
/// With fewer columns a matrix has no row FEC (ST 2022-1 7.1).
const FEWEST_COLUMNS_FOR_ROWS: u8 = 4;

/// L and D of the standard.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Matrix {
    columns: u8,
    rows: u8,
}

impl FromStr for Matrix {
    type Err = String;

    fn from_str(text: &str) -> Result<Matrix, String> {
        let (columns, rows) = text.split_once(['x', 'X']).unwrap_or_default();
        match (columns.parse::<u8>(), rows.parse::<u8>()) {
            (Ok(columns @ 1..=20), Ok(rows @ 4..=20)) if u16::from(columns) * u16::from(rows) <= 100 => {
                Ok(Matrix { columns, rows })
            }
            _ => {
                Err(format!("'{text}' is not COLUMNSxROWS with 1 to 20 columns, 4 to 20 rows and 100 packets at most"))
            }
        }
    }
}

pub struct FecPacket {
    pub direction: Direction,
    pub header: Header,
    pub payload: Vec<u8>,
}

pub struct Protector {
    matrix: Matrix,
    /// Media packets in the matrix so far.
    filled: u8,
    row: Parity,
    columns: Vec<Parity>,
    /// Those of the last matrix. They are spread over this one, so that one burst of loss can't take them all.
    columns_to_send: VecDeque<Parity>,
    next_column_sequence: u16,
    next_row_sequence: u16,
    timestamp: u32,
}

impl Protector {
    pub fn new(matrix: Matrix) -> Protector {
        Protector {
            matrix,
            filled: 0,
            row: Parity::default(),
            columns: vec![Parity::default(); matrix.columns.into()],
            columns_to_send: VecDeque::new(),
            next_column_sequence: 0,
            next_row_sequence: 0,
            timestamp: 0,
        }
    }

    /// Takes a media packet, and gives the FEC packets that are to follow it.
    pub fn push(&mut self, header: Header, payload: &[u8]) -> Vec<FecPacket> {
        let Matrix { columns, rows } = self.matrix;
        let column = usize::from(self.filled % columns);
        cover(&mut self.row, 1, header, payload);
        cover(&mut self.columns[column], columns, header, payload);
        self.timestamp = header.timestamp;
        self.filled += 1;

        let mut due = Vec::new();
        if self.filled.is_multiple_of(columns) {
            let row = std::mem::take(&mut self.row);
            if columns >= FEWEST_COLUMNS_FOR_ROWS {
                due.push(self.packet(Direction::Row, &row));
            }
        }
        if self.filled.is_multiple_of(rows)
            && let Some(column) = self.columns_to_send.pop_front()
        {
            due.push(self.packet(Direction::Column, &column));
        }
        if self.filled == columns * rows {
            self.columns_to_send.extend(self.columns.iter_mut().map(std::mem::take));
            self.filled = 0;
        }
        due
    }

    /// The columns of the last whole matrix that are still to go.
    pub fn finish(&mut self) -> Vec<FecPacket> {
        let columns = std::mem::take(&mut self.columns_to_send);
        columns.iter().map(|column| self.packet(Direction::Column, column)).collect()
    }

    fn packet(&mut self, direction: Direction, parity: &Parity) -> FecPacket {
        let next = match direction {
            Direction::Column => &mut self.next_column_sequence,
            Direction::Row => &mut self.next_row_sequence,
        };
        let sequence = std::mem::replace(next, next.wrapping_add(1));
        let header = Header { payload_type: PAYLOAD_TYPE, sequence, timestamp: self.timestamp, ..Header::default() };
        FecPacket { direction, header, payload: parity.to_payload(direction) }
    }
}

fn cover(parity: &mut Parity, step: u8, header: Header, payload: &[u8]) {
    if parity.packets == 0 {
        parity.first_sequence = header.sequence;
        parity.step = step;
    }
    parity.packets += 1;
    parity.toggle(header, payload);
}
