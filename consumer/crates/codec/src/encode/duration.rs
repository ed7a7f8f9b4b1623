//! Reads and writes lengths of time: CQL's `1h30m`, ISO 8601's `PT1H30M`, and counts of a unit.

use std::fmt;

use super::clock::{self, NANOS_PER_DAY, NANOS_PER_SECOND, NEEDS_UNIT, TimeInput};
use super::conversion::Conversion;
use super::number::{Number, is_digits, split_sign};
use super::refusal::Reason;
use super::wire;
use crate::decode::{LogicalType, TimeUnit, Value};

const EXPECTED: &str = "expected a length of time, such as \"1h30m\" or \"PT1H30M\"";
const OUT_OF_RANGE: &str =
    "expected whole months and days up to 2147483647, and whole nanoseconds up to 292 years";

const MONTHS: usize = 0;
const DAYS: usize = 1;
const NANOS: usize = 2;

/// A unit's name, the part that it adds to, and how much.
type Unit = (&'static str, usize, i128);

const CQL_UNITS: [Unit; 11] = [
    ("y", MONTHS, 12),
    ("mo", MONTHS, 1),
    ("w", DAYS, 7),
    ("d", DAYS, 1),
    ("h", NANOS, 3_600 * NANOS_PER_SECOND),
    ("m", NANOS, 60 * NANOS_PER_SECOND),
    ("s", NANOS, NANOS_PER_SECOND),
    ("ms", NANOS, 1_000_000),
    ("us", NANOS, 1_000),
    ("µs", NANOS, 1_000),
    ("ns", NANOS, 1),
];
const ISO_DATE_UNITS: [Unit; 4] = [("y", MONTHS, 12), ("m", MONTHS, 1), ("w", DAYS, 7), ("d", DAYS, 1)];
const ISO_TIME_UNITS: [Unit; 3] = [CQL_UNITS[4], CQL_UNITS[5], CQL_UNITS[6]];

/// Months, days and nanoseconds. They stay apart, since months and days vary in length.
pub(super) struct Duration([i64; 3]);

pub(super) fn read(value: Value<'_>, unit: Option<TimeUnit>) -> Result<Duration, Reason> {
    let unit = clock::length_unit(value, unit)?;
    let parts = match clock::classify(value, false, true)? {
        TimeInput::Text(text) => parse(&text).ok_or(EXPECTED)?,
        TimeInput::Other => return Err(EXPECTED.into()),
        TimeInput::Count(count) => {
            let unit = unit.ok_or(NEEDS_UNIT)?;
            match (unit, clock::nanos(&count, unit)) {
                (TimeUnit::Days, Some((nanos, _))) => [0, nanos / NANOS_PER_DAY, 0],
                (_, Some((nanos, true))) => [0, 0, nanos],
                _ => return Err(OUT_OF_RANGE.into()),
            }
        }
    };
    if parts.iter().any(|&part| part < 0) && parts.iter().any(|&part| part > 0) {
        return Err("CQL needs its months, days and time to have one sign".into());
    }
    match (i32::try_from(parts[MONTHS]), i32::try_from(parts[DAYS]), i64::try_from(parts[NANOS])) {
        (Ok(months), Ok(days), Ok(nanos)) => Ok(Duration([months.into(), days.into(), nanos])),
        _ => Err(OUT_OF_RANGE.into()),
    }
}

/// Whole seconds, rounded up.
pub(super) fn seconds(value: Value<'_>, conversion: &Conversion) -> Result<i64, Reason> {
    let default = (value.logical_type != LogicalType::Undeclared).then_some(TimeUnit::Seconds);
    let unit = clock::length_unit(value, conversion.unit.or(default))?;
    let (nanos, exact) = match clock::classify(value, false, true)? {
        TimeInput::Count(count) => clock::nanos(&count, unit.ok_or(NEEDS_UNIT)?).ok_or(OUT_OF_RANGE)?,
        TimeInput::Text(_) | TimeInput::Other => match read(value, unit)?.0 {
            [0, days, nanos] => (i128::from(days) * NANOS_PER_DAY + i128::from(nanos), true),
            _ => return Err("months and years vary in length. Give it in days".into()),
        },
    };
    let nanos = u128::try_from(nanos).map_err(|_| "it is negative")? + u128::from(!exact);
    i64::try_from(nanos.div_ceil(NANOS_PER_SECOND.unsigned_abs())).map_err(|_| OUT_OF_RANGE.into())
}

fn parse(text: &str) -> Option<[i128; 3]> {
    let (negative, text) = split_sign(text);
    let mut parts = [0; 3];
    match text.strip_prefix(['P', 'p']) {
        None if text.is_empty() || text.contains(['-', '+']) => return None,
        None => add_terms(text, &CQL_UNITS, &mut parts)?,
        Some(iso) if iso.is_empty() || iso.ends_with(['T', 't']) => return None,
        Some(iso) => match iso.split_once(['T', 't']).unwrap_or((iso, "")) {
            (date, time) if time.contains(':') => {
                let [years, months, days] = three_numbers(date, '-')?;
                let [hours, minutes, seconds] = three_numbers(time, ':')?;
                parts =
                    [years * 12 + months, days, (hours * 3_600 + minutes * 60 + seconds) * NANOS_PER_SECOND];
            }
            (date, time) => {
                add_terms(date, &ISO_DATE_UNITS, &mut parts)?;
                add_terms(time, &ISO_TIME_UNITS, &mut parts)?;
            }
        },
    }
    Some(parts.map(|part| if negative { -part } else { part }))
}

/// Reads the date or the time of `P0001-02-03T04:05:06`.
fn three_numbers(text: &str, separator: char) -> Option<[i128; 3]> {
    let mut numbers =
        text.split(separator).map(|part| if is_digits(part) { part.parse::<u16>().ok() } else { None });
    let three = [numbers.next()??, numbers.next()??, numbers.next()??];
    numbers.next().is_none().then(|| three.map(i128::from))
}

/// Adds up terms such as `90m`. Each unit comes at most once, the larger first.
fn add_terms(mut text: &str, units: &[Unit], parts: &mut [i128; 3]) -> Option<()> {
    let mut units = units.iter();
    while !text.is_empty() {
        let (count, rest) = text.split_at(text.find(char::is_alphabetic)?);
        let (name, rest) = rest.split_at(rest.find(|char: char| !char.is_alphabetic()).unwrap_or(rest.len()));
        let &(_, part, size) = units.find(|unit| unit.0.eq_ignore_ascii_case(name))?;
        let billionths = Number::parse(count).ok()?.whole(9)?.checked_mul(size)?;
        if billionths % 1_000_000_000 != 0 {
            return None;
        }
        parts[part] += billionths / 1_000_000_000;
        text = rest;
    }
    Some(())
}

impl Duration {
    pub fn write(&self, out: &mut Vec<u8>) {
        for part in self.0 {
            wire::put_signed_vint(part, out);
        }
    }

    pub fn from_wire(bytes: &[u8]) -> Option<Self> {
        let mut reader = wire::Reader(bytes);
        Some(Self([reader.signed_vint()?, reader.signed_vint()?, reader.signed_vint()?]))
    }
}

/// Writes it in the form that CQL uses.
impl fmt::Display for Duration {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 == [0; 3] {
            return formatter.write_str("0s");
        }
        if self.0.iter().any(|&part| part < 0) {
            formatter.write_str("-")?;
        }
        let mut left = self.0.map(|part| i128::from(part).abs());
        for (name, part, size) in CQL_UNITS {
            if name != "w" && left[part] >= size {
                write!(formatter, "{}{name}", left[part] / size)?;
                left[part] %= size;
            }
        }
        Ok(())
    }
}
