//! Loss and bursts of one stream, and what ST 2022-7 legs or RIST retransmissions give when merged.
//!
//! Which streams are legs is known only at the end, so each keeps a bounded log that can be held against another's.

mod blocks;
pub mod log;

pub use log::{Gap, LegLog};

use crate::inspect::json::{BurstsJson, MergedJson, SkewJson};
use crate::measure::Measured;
use crate::measure::finding::{Code, Finding, codes};
use crate::measure::series::Spread;
use crate::time::{MICROSECOND, MILLISECOND, Nanos, format_duration};
use crate::user_notes::count;

codes! {
    LOSS = Error "rtp-loss" "Sequence numbers are missing, and no other leg or retransmission has them: essence is lost.";
    LEG_LOSS = Warning "leg-loss" "One ST 2022-7 leg loses packets, so the stream is not protected at those times.";
    RECOVERED = Info "rist-recovered" "Lost packets were sent again, and came.";
    LEGS_DIFFER = Error "legs-differ" "The legs carry different payloads under one sequence number, so a switch between them is not seamless.";
    SKEW = Error "leg-skew" "The legs are further apart than any ST 2022-7 receiver class allows: 450 ms, or 150 ms from 270 Mb/s up.";
}

/// The tightest receiver class of ST 2022-7 that takes this skew.
fn receiver_class(skew: Nanos, bit_rate: f64) -> Option<&'static str> {
    const HIGH_BIT_RATE: f64 = 270e6;
    let class_c = if bit_rate < HIGH_BIT_RATE { 450 * MILLISECOND } else { 150 * MILLISECOND };

    let classes = [("D", 150 * MICROSECOND), ("A", 10 * MILLISECOND), ("B", 50 * MILLISECOND), ("C", class_c)];
    classes.into_iter().find(|(_, limit)| skew <= *limit).map(|(name, _)| name)
}

pub fn packets_in(gaps: &[Gap]) -> u64 {
    gaps.iter().map(Gap::packets).sum()
}

/// A finding that is marked at each gap. `None` with no gaps.
pub fn finding_at(gaps: &[Gap], code: &'static Code, message: String) -> Option<Finding> {
    let (first, later) = gaps.split_first()?;
    Some(Finding::new(code, first.number, message).also_at(later.iter().map(|gap| gap.number)))
}

fn longest_burst(log: &LegLog) -> u64 {
    log.gaps.iter().map(Gap::packets).max().unwrap_or(0)
}

pub fn report_bursts(log: &LegLog, measured: &mut Measured) {
    measured.json.bursts = Some(BurstsJson { loss_bursts: log.gaps.len(), longest_burst: longest_burst(log) });
}

/// Reports the `lost` packets of a whole stream, which may be more than its log has.
pub fn report_loss(log: &LegLog, code: &'static Code, lost: u64, first_number: u64, measured: &mut Measured) {
    if lost == 0 {
        return;
    }

    let mut message = format!("{} lost in {}", count(lost, "packet"), count(log.gaps.len().max(1) as u64, "burst"));
    if log.gaps.len() > 1 {
        message += &format!(", the longest of {}", longest_burst(log));
    }
    let finding = finding_at(&log.gaps, code, message.clone());
    measured.findings.push(finding.unwrap_or_else(|| Finding::new(code, first_number, message)));
}

/// Reports the `lost` packets that FEC can't rebuild.
pub fn report_loss_after_fec(log: &LegLog, lost: u64, measured: &mut Measured) {
    if lost > 0
        && let Some(finding) = finding_at(&log.gaps, LOSS, format!("{} lost after FEC", count(lost, "packet")))
    {
        measured.findings.push(finding);
    }
}

/// The parts of `gaps`, in the indices of `log`, that none of the `others` has.
fn unfilled(log: &LegLog, others: &[&LegLog], gaps: Vec<Gap>) -> Vec<Gap> {
    others.iter().fold(gaps, |gaps, other| log.not_filled_by(other, &gaps))
}

fn report_missing(missing: &[Gap], measured: &mut Measured) -> u64 {
    let lost = packets_in(missing);
    if let Some(finding) = finding_at(missing, LOSS, format!("{} lost after merging", count(lost, "packet"))) {
        measured.findings.push(finding);
    }
    lost
}

/// Merges RIST's retransmissions into their stream.
pub fn report_retransmitted(log: &LegLog, retransmissions: &[&LegLog], measured: &mut Measured) {
    let lost = report_missing(&unfilled(log, retransmissions, log.gaps.clone()), measured);
    let recovered = packets_in(&log.gaps) - lost;
    if recovered > 0
        && let Some(finding) = finding_at(&log.gaps, RECOVERED, count(recovered, "packet"))
    {
        measured.findings.push(finding);
    }

    measured.line("RIST", format!("{recovered} recovered, {lost} lost"));
    measured.json.merged =
        Some(MergedJson { lost, recovered, recovered_by_retransmission: Some(recovered), skew: None });
}

/// Merges the other ST 2022-7 legs into the first.
pub fn report_merged(log: &LegLog, others: &[&LegLog], measured: &mut Measured) {
    let mut missing = unfilled(log, others, log.gaps.clone());
    let recovered = packets_in(&log.gaps) - packets_in(&missing);
    if let Some(second) = others.first() {
        missing.extend(unfilled(log, others, gaps_beyond(log, second)));
    }
    let lost = report_missing(&missing, measured);

    let mut skew = None;
    for other in others {
        skew = Some(compare(log, other, measured));
    }

    let mut line = format!("{recovered} recovered, {lost} lost");
    if let Some(SkewJson { skew_ns: Some(spread), class }) = skew {
        let widest = format_duration(spread.min.abs().max(spread.max.abs()));
        line += &format!(", skew up to {widest}, class {}", class.unwrap_or("none"));
    }
    measured.line("ST 2022-7", line);
    measured.json.merged = Some(MergedJson { lost, recovered, recovered_by_retransmission: None, skew });
}

/// The other's gaps from before `log` starts and after it ends, in the indices of `log`.
fn gaps_beyond(log: &LegLog, other: &LegLog) -> Vec<Gap> {
    let laps = log.laps_from(other);
    let mut beyond = Vec::new();
    for gap in &other.gaps {
        let gap = Gap { indices: gap.indices.start + laps..gap.indices.end + laps, number: gap.number };
        beyond.extend(gap.within(i64::MIN..log.span.start));
        beyond.extend(gap.within(log.span.end..i64::MAX));
    }
    beyond
}

/// Compares the payloads and the arrivals of two legs.
fn compare(log: &LegLog, other: &LegLog, measured: &mut Measured) -> SkewJson {
    let bits = log.blocks.bits.max(other.blocks.bits);
    let ours = log.blocks.coarsened(bits);
    let theirs = other.blocks.coarsened(bits);
    let laps = log.laps_from(other);

    let mut skew = Spread::default();
    for (index, their_block) in theirs.indexed() {
        let Some(our_block) = ours.holding(index + laps) else { continue };
        if let (Some(our_head), Some(their_head)) = (our_block.head, their_block.head) {
            skew.add((their_head.arrival - our_head.arrival) as f64);
        }
        if our_block.contradicts(their_block) {
            measured.findings.add(LEGS_DIFFER, their_block.number, || "here or soon after".into());
        }
    }

    let Some(spread) = skew.to_json() else { return SkewJson { skew_ns: None, class: None } };
    let widest = spread.min.abs().max(spread.max.abs());
    let class = receiver_class(widest, log.bit_rate());
    if class.is_none() {
        measured.findings.add(SKEW, theirs.blocks[0].number, || format_duration(widest));
    }
    SkewJson { skew_ns: Some(spread), class }
}
