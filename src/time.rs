//! Integer nanoseconds of TAI and exact rates.

use std::fmt;
use std::str::FromStr;
use time::{OffsetDateTime, format_description::well_known::Rfc3339};

/// A duration, or a time since the SMPTE epoch (1970-01-01 00:00:00 TAI), in nanoseconds.
pub type Nanos = i64;

/// One microsecond.
pub const MICROSECOND: Nanos = 1_000;
/// One millisecond.
pub const MILLISECOND: Nanos = 1_000_000;
/// One second.
pub const SECOND: Nanos = 1_000_000_000;

/// The times that inputs may hold. Sums and differences of these can't overflow.
pub(crate) const TIME_RANGE: std::ops::RangeInclusive<Nanos> = -(1 << 58)..=(1 << 62);
/// The longest duration that inputs may hold: about a year.
pub(crate) const MAX_DURATION: Nanos = 1 << 55;

/// Events a second, as a ratio in lowest terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Rate {
    num: u32,
    den: u32,
}

pub(crate) fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

impl Rate {
    /// The RTP and MPEG-TS video clock.
    pub(crate) const KHZ_90: Rate = Rate::hz(90_000);

    /// `num / den` a second. `None` when either is zero or too large for 32 bits.
    pub fn new(num: u64, den: u64) -> Option<Rate> {
        if num == 0 || den == 0 {
            return None;
        }
        let common = gcd(num, den);
        Some(Rate { num: (num / common).try_into().ok()?, den: (den / common).try_into().ok()? })
    }

    /// A whole number a second, at least one.
    pub const fn hz(num: u32) -> Rate {
        Rate { num: if num == 0 { 1 } else { num }, den: 1 }
    }

    /// The numerator.
    pub fn numerator(self) -> u32 {
        self.num
    }

    /// The denominator.
    pub fn denominator(self) -> u32 {
        self.den
    }

    /// The time of event `index`, rounded down.
    #[inline]
    pub fn time_of(self, index: i64) -> Nanos {
        // Packets ask this several times each. Dividing by a constant is quickest, and dividing 128 bits is slowest.
        const THREE_SAMPLES_AT_48_KHZ: Nanos = 3 * SECOND / 48_000;
        if self == Rate::hz(48_000)
            && let Some(thrice) = index.checked_mul(THREE_SAMPLES_AT_48_KHZ)
        {
            return thrice.div_euclid(3);
        }

        let cycle = i64::from(self.den) * SECOND;
        if let Some(scaled) = index.checked_mul(cycle) {
            return scaled.div_euclid(self.num.into());
        }

        // Ticks since the epoch come here. Each `num` of them take exactly `den` seconds.
        let cycles = index.div_euclid(self.num.into());
        let rest = index.rem_euclid(self.num.into());
        match rest.checked_mul(cycle) {
            Some(scaled) => cycles.wrapping_mul(cycle).wrapping_add(scaled / i64::from(self.num)),
            None => (index as i128 * cycle as i128).div_euclid(self.num as i128) as Nanos,
        }
    }

    /// The last event at or before `time`; the inverse of [`Rate::time_of`].
    pub fn index_at(self, time: Nanos) -> i64 {
        ((time as i128 + 1) * self.num as i128 - 1).div_euclid(self.den as i128 * SECOND as i128) as i64
    }

    /// The event at exactly `time`, if there is one.
    pub(crate) fn index_exactly_at(self, time: Nanos) -> Option<i64> {
        let index = self.index_at(time);
        (self.time_of(index) == time).then_some(index)
    }

    /// The event nearest to `time`.
    pub fn nearest_index(self, time: Nanos) -> i64 {
        self.index_at(time + self.period() / 2)
    }

    /// The time between events, rounded down. Never add these up: use [`Rate::time_of`].
    pub fn period(self) -> Nanos {
        self.time_of(1)
    }

    pub(crate) fn scaled(self, times: u32, over: u32) -> Rate {
        Rate::new(self.num as u64 * times as u64, self.den as u64 * over as u64).unwrap_or(self)
    }

    pub(crate) fn as_f64(self) -> f64 {
        self.num as f64 / self.den as f64
    }

    /// Whether this can be the rate of pictures or elements: one a minute to 1000 a second.
    pub(crate) fn is_grain_rate(self) -> bool {
        (MILLISECOND..=60 * SECOND).contains(&self.period())
    }

    /// The whole or NTSC (x/1.001) rate nearest to `per_second`.
    pub(crate) fn nearest_standard(per_second: f64) -> Option<Rate> {
        let whole = Rate::new(per_second.round() as u64, 1)?;
        let ntsc = [24, 30, 48, 60, 120, 240].map(|n| Rate::hz(n).scaled(1000, 1001));
        let distance = |rate: &Rate| (rate.as_f64() - per_second).abs();
        ntsc.into_iter().chain([whole]).min_by(|a, b| distance(a).total_cmp(&distance(b)))
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.den == 1 { write!(f, "{}", self.num) } else { write!(f, "{}/{}", self.num, self.den) }
    }
}

impl FromStr for Rate {
    type Err = String;

    /// Reads a picture rate: `50`, `60000/1001` or `59.94`.
    fn from_str(text: &str) -> Result<Rate, String> {
        let rate = match text.split_once(['/', ':']) {
            Some((numerator, denominator)) => match (numerator.trim().parse(), denominator.trim().parse()) {
                (Ok(numerator), Ok(denominator)) => Rate::new(numerator, denominator),
                _ => None,
            },
            None => rate_of_decimal(text.trim()),
        };
        rate.filter(|rate| rate.is_grain_rate())
            .ok_or_else(|| format!("'{text}' is not a rate such as 50, 60000/1001 or 59.94 (1/60 to 1000)"))
    }
}

/// A decimal that rounds from a standard rate means that one: 29.97 is 30000/1001.
fn rate_of_decimal(text: &str) -> Option<Rate> {
    const MILLION: i64 = 1_000_000;
    const ROUNDING: f64 = 0.005;
    let millionths = parse_decimal(text, MILLION).filter(|&millionths| millionths > 0)?;

    let written = millionths as f64 / MILLION as f64;
    match Rate::nearest_standard(written) {
        Some(standard) if (standard.as_f64() - written).abs() < ROUNDING => Some(standard),
        _ => Rate::new(millionths as u64, MILLION as u64),
    }
}

/// Reads a decimal number times `unit`, with no float in between.
pub(crate) fn parse_decimal(text: &str, unit: i64) -> Option<i64> {
    let (sign, digits) = match text.strip_prefix('-') {
        Some(rest) => (-1, rest),
        None => (1, text.strip_prefix('+').unwrap_or(text)),
    };
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    if !whole.bytes().chain(fraction.bytes()).all(|b| b.is_ascii_digit()) {
        return None;
    }

    const MOST_DECIMALS: usize = 12;
    let fraction = &fraction[..fraction.len().min(MOST_DECIMALS)];
    let scaled: i128 = format!("{whole}{fraction}").parse().ok()?;
    (sign * scaled.checked_mul(unit as i128)? / 10i128.pow(fraction.len() as u32)).try_into().ok()
}

/// Reads `40ms`, `1.5s`, `-125us` and the like.
pub(crate) fn parse_offset(text: &str) -> Result<Nanos, String> {
    const UNITS: [(&str, Nanos); 8] = [
        ("ns", 1),
        ("us", MICROSECOND),
        ("µs", MICROSECOND),
        ("ms", MILLISECOND),
        ("s", SECOND),
        ("min", 60 * SECOND),
        ("m", 60 * SECOND),
        ("h", 3600 * SECOND),
    ];

    let text = text.trim();
    if text == "0" {
        return Ok(0);
    }
    let with_unit = UNITS.iter().find_map(|(name, unit)| parse_decimal(text.strip_suffix(name)?.trim(), *unit));
    with_unit
        .filter(|nanos| (-MAX_DURATION..=MAX_DURATION).contains(nanos))
        .ok_or_else(|| format!("'{text}' is not a duration with a unit, such as 40ms or 1.5s"))
}

/// Like [`parse_offset`], but never negative.
pub(crate) fn parse_duration(text: &str) -> Result<Nanos, String> {
    parse_offset(text).and_then(|nanos| if nanos < 0 { Err(format!("'{text}' is negative")) } else { Ok(nanos) })
}

/// Reads a TAI time: `seconds:nanoseconds` as in NMOS, or decimal seconds.
pub(crate) fn parse_time(text: &str) -> Result<Nanos, String> {
    let time = match text.trim().split_once(':') {
        Some((seconds, nanos)) => match (seconds.parse::<u32>(), nanos.parse::<u32>()) {
            (Ok(seconds), Ok(nanos)) if Nanos::from(nanos) < SECOND => {
                Some(Nanos::from(seconds) * SECOND + Nanos::from(nanos))
            }
            _ => None,
        },
        None => parse_decimal(text.trim(), SECOND),
    };
    time.filter(|time| (0..=u32::MAX as Nanos * SECOND).contains(time))
        .ok_or_else(|| format!("'{text}' is not a TAI time such as 1700000000:0 (seconds:nanoseconds)"))
}

/// Writes `seconds:nanoseconds`, as in NMOS.
pub(crate) fn format_time(time: Nanos) -> String {
    let sign = if time < 0 { "-" } else { "" };
    format!("{sign}{}:{}", (time / SECOND).abs(), (time % SECOND).abs())
}

/// Writes a duration for people, in a form that [`parse_offset`] reads.
pub(crate) fn format_duration(nanos: Nanos) -> String {
    let (unit, name) = match nanos.abs() {
        0 => (MILLISECOND, "ms"),
        ..MILLISECOND => (MICROSECOND, "us"),
        MILLISECOND..SECOND => (MILLISECOND, "ms"),
        _ => (SECOND, "s"),
    };
    let number = format!("{:.3}", nanos as f64 / unit as f64);
    format!("{}{name}", number.trim_end_matches('0').trim_end_matches('.'))
}

pub(crate) fn round_up(nanos: Nanos, unit: Nanos) -> Nanos {
    (nanos + unit - 1).div_euclid(unit) * unit
}

/// TAI less UTC at a Unix time. Before 1999 it is taken as zero: such a clock was never set.
pub(crate) fn tai_minus_utc(unix: Nanos) -> Nanos {
    const LEAPS: [(i64, i64); 6] = [
        (1_483_228_800, 37),
        (1_435_708_800, 36),
        (1_341_100_800, 35),
        (1_230_768_000, 34),
        (1_136_073_600, 33),
        (915_148_800, 32),
    ];
    LEAPS.iter().find(|(since, _)| unix / SECOND >= *since).map_or(0, |(_, offset)| offset * SECOND)
}

/// A date, or TAI as [`parse_time`] takes it.
pub(crate) fn parse_moment(text: &str) -> Result<Nanos, String> {
    tai_of_date(text)
        .or_else(|| parse_time(text).ok())
        .ok_or_else(|| format!("'{text}' is not a time such as 2027-01-31T18:00:00Z, or TAI as seconds:nanoseconds"))
}

fn tai_of_date(text: &str) -> Option<Nanos> {
    let date = OffsetDateTime::parse(text, &Rfc3339).ok()?;
    let unix = Nanos::try_from(date.unix_timestamp_nanos()).ok()?;
    let tai = unix.checked_add(tai_minus_utc(unix))?;
    (unix >= 0 && tai / SECOND < u32::MAX.into()).then_some(tai)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn grain_times_come_from_the_index() {
        let rate: Rate = "59.94".parse().unwrap();
        assert_eq!(rate.to_string(), "60000/1001");
        assert_eq!(rate.time_of(60_000 * 86_400), 1001 * 86_400 * SECOND);
        for index in [-7, 0, 1, 2, 3, 107_892_107_892] {
            assert_eq!(rate.index_at(rate.time_of(index)), index);
            assert_eq!(rate.index_at(rate.time_of(index) - 1), index - 1);
        }
    }

    #[test]
    fn rates_are_read_as_people_write_them() {
        for (text, rate) in [("23.98", "24000/1001"), ("29.97", "30000/1001"), ("12.5", "25/2"), ("50/1", "50")] {
            assert_eq!(text.parse::<Rate>().unwrap().to_string(), rate);
        }
        for text in ["0", "1/0", "-5", "fast", "", "1e9", "99999999999999999999"] {
            assert!(text.parse::<Rate>().is_err(), "{text}");
        }
    }

    #[test]
    fn durations_and_times_are_exact() {
        assert_eq!(parse_offset("-1.5s"), Ok(-1_500_000_000));
        assert_eq!(parse_duration("0.125ms"), Ok(125_000));
        assert!(parse_duration("5").is_err());
        assert!(parse_duration("-5ms").is_err());
        assert_eq!(parse_time("1700000000:5"), Ok(1_700_000_000_000_000_005));
        assert_eq!(format_time(1_700_000_000_000_000_005), "1700000000:5");
        assert_eq!(format_duration(16_683_333), "16.683ms");
    }

    #[test]
    fn each_quick_way_to_an_events_time_is_exact() {
        let awkward = Rate { num: 4_000_037, den: 100_003 };
        for rate in [Rate::hz(48_000), Rate::KHZ_90, Rate::hz(44_100), Rate { num: 60_000, den: 1001 }, awkward] {
            for seconds in [0, 1, -1, 1_800_000_000, -1_800_000_000, 4_200_000_000] {
                for index in (0..7).map(|step| rate.index_at(seconds * SECOND) + step) {
                    let scaled = i128::from(index) * i128::from(rate.den) * i128::from(SECOND);
                    assert_eq!(i128::from(rate.time_of(index)), scaled.div_euclid(rate.num.into()), "{index}");
                }
            }
        }
    }
}
