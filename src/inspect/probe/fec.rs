//! The forward error correction beside a stream (ST 2022-1 and ST 2022-5), and how much of its loss that can mend.
//!
//! Each FEC packet covers a column or a row of media packets, and rebuilds one of them if it has all the others. That
//! can be worked out from sequence numbers alone.

use super::legs::{Gap, LegLog, finding_at, packets_in};
use crate::inspect::json::FecJson;
use crate::measure::Measured;
use crate::measure::finding::codes;
use crate::rtp::fec::Direction;
use crate::rtp::parity::Coverage;
use crate::user_notes::count;
use std::collections::BTreeSet;

codes! {
    RECOVERABLE = Info "fec-recoverable" "Packets are lost that the FEC in the capture can rebuild; a receiver that doesn't use it loses them.";
}

const MOST_GROUPS: usize = 1 << 16;
/// A column or row that lacks more than this is past help.
const MOST_MISSING: usize = 32;
/// Rebuilding by a column may complete a row, and so on in turn. A matrix is done in far fewer rounds than this.
const MOST_ROUNDS: usize = 32;

/// One stream of FEC packets.
pub struct FecProbe {
    /// The survey's index of the stream that it protects.
    pub media: usize,
    direction: Direction,
    packets: u64,
    last: Option<Coverage>,
    /// For each FEC packet that came while some of its media packets had not: their indices.
    incomplete: Vec<Vec<i64>>,
}

impl FecProbe {
    pub fn new(media: usize, direction: Direction) -> FecProbe {
        FecProbe { media, direction, packets: 0, last: None, incomplete: Vec::new() }
    }

    pub fn add(&mut self, coverage: Coverage, media: &LegLog) {
        self.packets += 1;
        self.last = Some(coverage);

        let first = media.index_of(coverage.base);
        let covered = (0..i64::from(coverage.count)).map(|place| first + place * i64::from(coverage.offset));
        let missing: Vec<i64> = covered.filter(|&index| !media.has(index)).take(MOST_MISSING + 1).collect();
        if (1..=MOST_MISSING).contains(&missing.len()) && self.incomplete.len() < MOST_GROUPS {
            self.incomplete.push(missing);
        }
    }
}

/// The indices that the FEC can rebuild, of those that never came.
fn rebuildable(log: &LegLog, probes: &[&FecProbe]) -> BTreeSet<i64> {
    let mut rebuilt = BTreeSet::new();
    for _ in 0..MOST_ROUNDS {
        let before = rebuilt.len();
        for group in probes.iter().flat_map(|probe| &probe.incomplete) {
            let mut missing = group.iter().filter(|index| !log.has(**index) && !rebuilt.contains(*index));
            if let (Some(&only), None) = (missing.next(), missing.next()) {
                rebuilt.insert(only);
            }
        }
        if rebuilt.len() == before {
            break;
        }
    }
    rebuilt
}

/// Reports the FEC of a stream, and gives the number of lost packets that it can rebuild.
pub fn report(log: &LegLog, probes: &[&FecProbe], measured: &mut Measured) -> u64 {
    let rebuilt = rebuildable(log, probes);
    let rebuilt_in = |gap: &Gap| rebuilt.range(gap.indices.clone()).count() as u64;
    let recoverable: u64 = log.gaps.iter().map(rebuilt_in).sum();
    let unrecoverable = packets_in(&log.gaps) - recoverable;

    let mended: Vec<Gap> = log.gaps.iter().filter(|gap| rebuilt_in(gap) > 0).cloned().collect();
    if let Some(finding) = finding_at(&mended, RECOVERABLE, count(recoverable, "packet")) {
        measured.findings.push(finding);
    }

    let going = |direction| probes.iter().filter(move |probe| probe.direction == direction);
    let column = going(Direction::Column).find_map(|probe| probe.last);
    let row = going(Direction::Row).find_map(|probe| probe.last);
    let json = FecJson {
        columns: column.map(|column| column.offset).or(row.map(|row| row.count)),
        rows: column.map(|column| column.count),
        column_packets: going(Direction::Column).map(|probe| probe.packets).sum(),
        row_packets: going(Direction::Row).map(|probe| probe.packets).sum(),
        recoverable,
        unrecoverable,
    };

    let matrix = match (column, row) {
        (Some(column), Some(_)) => format!("{}x{}, by columns and rows", column.offset, column.count),
        (Some(column), None) => format!("{}x{}, by columns", column.offset, column.count),
        (None, _) => format!("by rows of {}", json.columns.unwrap_or(0)),
    };
    measured.line("FEC", format!("{matrix}; {recoverable} recoverable, {unrecoverable} not"));
    measured.json.fec = Some(json);
    recoverable
}

#[cfg(test)]
mod tests {
    use super::super::legs::log::tests::log_of;
    use super::*;

    /// What can be rebuilt of a 4x4 matrix, from index 4 on, that has lost these.
    fn rebuilt(lost: &[i64]) -> Vec<i64> {
        let log = log_of((0..24).filter(|index| !lost.contains(index)));
        let mut columns = FecProbe::new(0, Direction::Column);
        let mut rows = FecProbe::new(0, Direction::Row);
        for place in 0..4 {
            columns.add(Coverage { base: 4 + place, offset: 4, count: 4 }, &log);
            rows.add(Coverage { base: 4 + 4 * place, offset: 1, count: 4 }, &log);
        }
        rebuildable(&log, &[&columns, &rows]).into_iter().collect()
    }

    #[test]
    fn rows_and_columns_take_turns() {
        assert_eq!(rebuilt(&[4, 5, 9, 10, 14]), [4, 5, 9, 10, 14]);
    }

    #[test]
    fn the_corners_of_a_rectangle_stay_lost() {
        assert_eq!(rebuilt(&[4, 5, 8, 9, 19]), [19]);
    }
}
