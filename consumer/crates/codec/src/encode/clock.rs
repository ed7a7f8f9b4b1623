//! What the time types share: counts of a unit, and the time of day.

use std::borrow::Cow;

use jiff::SignedDuration;
use jiff::civil::Time;
use jiff::fmt::strtime::BrokenDownTime;

use super::conversion::Conversion;
use super::number::{Number, NumberError};
use super::numeric;
use super::refusal::{Reason, excerpt};
use super::text::string;
use crate::decode::{LogicalType, Shape, TimeUnit, Value};

pub(super) const NANOS_PER_SECOND: i128 = 1_000_000_000;
pub(super) const NANOS_PER_DAY: i128 = 86_400 * NANOS_PER_SECOND;

pub(super) const NEEDS_UNIT: &str =
    "nothing says what this number counts. Set `unit` to \"d\", \"s\", \"ms\", \"us\" or \"ns\"";
pub(super) const EXPECTED_TIME: &str = "expected a time from 00:00:00 to 23:59:59.999999999";

const STRUCTURED: &str = "expected a number or a string. If it is a time that Debezium has split into fields, give \
    the connector another time.precision.mode than structured";

pub(super) fn nanos_in(unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Days => NANOS_PER_DAY,
        TimeUnit::Seconds => NANOS_PER_SECOND,
        TimeUnit::Millis => 1_000_000,
        TimeUnit::Micros => 1_000,
        TimeUnit::Nanos => 1,
    }
}

/// `count` units as nanoseconds, rounded down, and whether that is exact. Days must be whole.
pub(super) fn nanos(count: &Number, unit: TimeUnit) -> Option<(i128, bool)> {
    match unit {
        TimeUnit::Days => Some((count.whole(0)?.checked_mul(NANOS_PER_DAY)?, true)),
        _ => count.floor(nanos_in(unit).ilog10() as i32),
    }
}

/// How a time was sent.
pub(super) enum TimeInput<'a> {
    Count(Number),
    Text(Cow<'a, str>),
    /// Neither a number nor a string.
    Other,
}

/// Tells a count from text. With a pattern, strings are text, and so are numbers that have no unit.
#[inline]
pub(super) fn classify(value: Value<'_>, has_pattern: bool, has_unit: bool) -> Result<TimeInput<'_>, Reason> {
    if numeric::is_packed_decimal(value) {
        return numeric::read(value, &Conversion::default()).map(TimeInput::Count);
    }
    Ok(match value.shape {
        _ if matches!(value.logical_type, LogicalType::Bytes | LogicalType::Bits | LogicalType::Hex) => {
            TimeInput::Other
        }
        _ if value.logical_type == LogicalType::Year => {
            return Err("the schema says that it is a year. An integer column holds it".into());
        }
        Shape::Object(_) => return Err(STRUCTURED.into()),
        Shape::Integer(count) => TimeInput::Count(i128::from(count).into()),
        Shape::Number(text) if has_pattern && !has_unit => TimeInput::Text(text.into()),
        Shape::Number(text) => TimeInput::Count(Number::parse(text)?),
        _ => match string(value)? {
            None => TimeInput::Other,
            Some(text) if has_pattern || text.contains(':') => TimeInput::Text(text),
            Some(text) => match Number::parse(&text) {
                Err(NumberError::Syntax) => TimeInput::Text(text),
                count => TimeInput::Count(count?),
            },
        },
    })
}

/// The unit of a length of time: the schema's, else the one given.
pub(super) fn length_unit(value: Value<'_>, given: Option<TimeUnit>) -> Result<Option<TimeUnit>, Reason> {
    match value.logical_type {
        LogicalType::TimeOfDay(unit) | LogicalType::Duration(unit) => Ok(Some(unit)),
        LogicalType::Instant(_) => Err("the schema says that it is a point in time".into()),
        _ => Ok(given),
    }
}

/// Nanoseconds since midnight.
pub(super) fn time_of_day(value: Value<'_>, conversion: &Conversion) -> Result<i64, Reason> {
    let unit = length_unit(value, conversion.unit)?;
    let text = match classify(value, !conversion.patterns.is_empty(), unit.is_some())? {
        TimeInput::Text(text) => text,
        TimeInput::Other => return Err(EXPECTED_TIME.into()),
        TimeInput::Count(count) => {
            return match nanos(&count, unit.ok_or(NEEDS_UNIT)?) {
                Some((nanos @ 0..NANOS_PER_DAY, true)) => Ok(nanos as i64),
                _ => Err(EXPECTED_TIME.into()),
            };
        }
    };
    let time = match &conversion.patterns[..] {
        [] => {
            // An ISO parser would also take a date or an offset, and drop it. Debezium ends its times in `Z`.
            let clock = text.strip_suffix('Z').unwrap_or(&text);
            let form = if clock.len() <= "00:00".len() { "%H:%M" } else { "%H:%M:%S%.f" };
            Time::strptime(form, clock)
                .map_err(|_| format!("{EXPECTED_TIME}. Set `pattern` for other forms"))?
        }
        patterns => first_that_fits(patterns, |pattern| {
            by_pattern(pattern, &text)?.to_time().map_err(|_| EXPECTED_TIME.into())
        })?,
    };
    refuse_leap_second(time, &text)?;
    Ok(time.duration_since(Time::midnight()).as_nanos() as i64)
}

pub(super) fn time_text(nanos: i64) -> Option<String> {
    Time::midnight().checked_add(SignedDuration::from_nanos(nanos)).ok().map(|time| time.to_string())
}

/// What `read` gives for the first of `patterns` that it succeeds with.
pub(super) fn first_that_fits<T>(
    patterns: &[String],
    read: impl Fn(&str) -> Result<T, Reason>,
) -> Result<T, Reason> {
    if let [only] = patterns {
        return read(only);
    }
    patterns.iter().find_map(|pattern| read(pattern).ok()).ok_or_else(|| {
        let shown: Vec<_> = patterns.iter().map(|pattern| format!("\"{}\"", excerpt(pattern))).collect();
        format!("expected a real time in a `pattern` of {}", shown.join(", ")).into()
    })
}

pub(super) fn by_pattern(pattern: &str, text: &str) -> Result<BrokenDownTime, Reason> {
    BrokenDownTime::parse(pattern, text).map_err(|_| expected_pattern(pattern))
}

#[cold]
pub(super) fn expected_pattern(pattern: &str) -> Reason {
    format!("expected a real time in the `pattern` \"{}\"", excerpt(pattern)).into()
}

/// The parser silently reads second 60 as 59, so the text itself is searched for a leap second.
#[inline]
pub(super) fn refuse_leap_second(time: Time, text: &str) -> Result<(), Reason> {
    let ends_in_60 = |part: &str| matches!(part.len(), 6 | 14) && part.ends_with("5960");
    let is_leap = || {
        text.contains(":60")
            || text
                .split(['T', 't', ' ', 'Z', 'z', '+', '-'])
                .any(|part| ends_in_60(part.split(['.', ',']).next().unwrap_or(part)))
    };
    if time.second() == 59 && is_leap() {
        return Err("CQL has no leap seconds".into());
    }
    Ok(())
}
