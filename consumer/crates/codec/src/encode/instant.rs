//! Reads points in time, days and buckets. The machine's own zone plays no part.

use std::ops::Range;

use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::temporal::Pieces;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

use super::clock::{self, NANOS_PER_DAY, NANOS_PER_SECOND, NEEDS_UNIT, TimeInput, nanos_in};
use super::conversion::{Bucket, Conversion};
use super::number::{Number, split_sign};
use super::refusal::{Reason, excerpt};
use crate::decode::{LogicalType, Shape, TimeUnit, Value};

const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
/// What a `date` column holds for 1 January 1970.
pub(super) const EPOCH_DATE: i64 = 1 << 31;
/// The most digits of a second that the parser takes.
const FRACTION_DIGITS: usize = 9;
/// The years 0 to 9999. A number without a unit that lies outside them does not count milliseconds.
const PLAUSIBLE_MILLIS: Range<i64> = -62_167_219_200_000..253_402_300_800_000;
const JANUARY_MILLIS: f64 = 31.0 * 86_400_000.0;
/// The PostgreSQL driver's own stand-ins, which Debezium passes on.
const POSTGRES_INFINITIES: [i128; 2] = [9_223_372_036_825_200_000, -9_223_372_036_832_400_000];
/// PostgreSQL's last date lies in the year 5874897.
const MAX_FINITE_DAYS: i128 = 2_145_042_905;

const IMPLAUSIBLE: &str = "as milliseconds it lies outside the years 0 to 9999. Set `unit` to what it counts, such as \"us\" or \"ns\"";
const EXPECTED: &str = "expected a real date or time in ISO 8601, such as \"2025-03-09\" or \
    \"2025-03-09T10:15:30Z\". Set `pattern` for other forms, such as \"%m/%d/%Y\"";
const OUT_OF_RANGE: &str = "it lies too far from 1970. Is `unit` right?";
const UNKNOWN_ZONE: &str = "its time zone is not in this machine's zone database";

/// A time as it was sent, counted from the start of 1970.
#[derive(Clone, Copy)]
enum Moment {
    /// Nanoseconds in UTC.
    Utc(i128),
    /// Nanoseconds on the clock of the column's zone.
    Local(i128),
    /// A day in the column's zone.
    Day(i128),
}

/// Whole units since 1970, rounded down, of the time or of its bucket's start.
#[inline]
pub(super) fn count(value: Value<'_>, conversion: &Conversion, unit: TimeUnit) -> Result<i64, Reason> {
    if let (Shape::Number(text), LogicalType::Plain, TimeUnit::Millis) =
        (value.shape, value.logical_type, unit)
        && let Conversion { unit: None | Some(TimeUnit::Millis), bucket: None, .. } = conversion
        && conversion.patterns.is_empty()
        && let Ok(millis) = text.parse()
        && PLAUSIBLE_MILLIS.contains(&millis)
    {
        return Ok(millis);
    }
    let zone = conversion.zone.as_ref();
    let moment = read(value, conversion, Some(TimeUnit::Millis))?.bucket(conversion)?;
    let count = match unit {
        TimeUnit::Days => moment.day(zone).0,
        _ => moment.utc(zone)?.div_euclid(nanos_in(unit)),
    };
    i64::try_from(count).map_err(|_| OUT_OF_RANGE.into())
}

/// What a `date` column holds.
pub(super) fn date(value: Value<'_>, conversion: &Conversion) -> Result<u32, Reason> {
    // A bare number may count days, but what goes into a bucket is a time.
    let default_unit = conversion.bucket.is_some().then_some(TimeUnit::Millis);
    let moment = read(value, conversion, default_unit)?.bucket(conversion)?;
    let (day, is_midnight) = moment.day(conversion.zone.as_ref());
    if !is_midnight {
        return Err(
            "it has a time of day. Set `bucket = \"1d\"` to drop that, and `zone` unless the days are UTC's"
                .into(),
        );
    }
    civil(day * NANOS_PER_DAY).ok_or(OUT_OF_RANGE)?;
    Ok((day as i64 + EPOCH_DATE) as u32)
}

/// A count that a schema describes, in ISO 8601.
pub(super) fn text(value: Value<'_>, unit: TimeUnit) -> Result<String, Reason> {
    let nanos = read(value, &Conversion::default(), None)?.utc(None)?;
    let time = civil(nanos).ok_or(OUT_OF_RANGE)?;
    Ok(if unit == TimeUnit::Days { time.date().to_string() } else { format!("{time}Z") })
}

/// The date and time at `nanos` since 1970, within the years -9999 to 9999.
pub(super) fn civil(nanos: i128) -> Option<DateTime> {
    let seconds = i64::try_from(nanos.div_euclid(NANOS_PER_SECOND)).ok()?;
    EPOCH.checked_add(SignedDuration::new(seconds, nanos.rem_euclid(NANOS_PER_SECOND) as i32)).ok()
}

fn read(value: Value<'_>, conversion: &Conversion, default_unit: Option<TimeUnit>) -> Result<Moment, Reason> {
    let unit = match value.logical_type {
        LogicalType::Instant(unit) => Some(unit),
        LogicalType::TimeOfDay(_) => return Err("the schema says that it is a time of day".into()),
        LogicalType::Duration(_) => return Err("the schema says that it is a length of time".into()),
        _ => conversion.unit,
    };
    let count = match clock::classify(value, !conversion.patterns.is_empty(), unit.is_some())? {
        TimeInput::Count(count) => count,
        TimeInput::Other => return Err(EXPECTED.into()),
        TimeInput::Text(text) => {
            let moment = match &conversion.patterns[..] {
                [] => iso(&text),
                patterns => clock::first_that_fits(patterns, |pattern| by_pattern(pattern, &text)),
            };
            return moment.map_err(|reason| if is_infinity(&text) { endless(value) } else { reason });
        }
    };
    if value.logical_type != LogicalType::Plain && is_infinite_count(&count, unit) {
        return Err(endless(value));
    }
    let unit = match (unit, value.shape) {
        (Some(unit), _) => unit,
        (None, Shape::Text(_) | Shape::Raw(_)) if could_be_a_date(&count) => {
            return Err("it may be a date or a count. Set `pattern`, such as \"%Y%m%d\", or `unit`".into());
        }
        (None, _) if value.logical_type == LogicalType::Undeclared => return Err(NEEDS_UNIT.into()),
        (None, _) => {
            let unit = default_unit.ok_or(NEEDS_UNIT)?;
            let millis = count.floor(0).and_then(|(millis, _)| i64::try_from(millis).ok());
            // The extremes stand for "never" and "always", in any unit.
            millis
                .filter(|millis| PLAUSIBLE_MILLIS.contains(millis) || matches!(*millis, i64::MIN | i64::MAX))
                .ok_or(IMPLAUSIBLE)?;
            unit
        }
    };
    if unit == TimeUnit::Days && count.floor(0).is_some_and(|(_, exact)| !exact) {
        return Err("expected a whole number of days".into());
    }
    let (nanos, _) = clock::nanos(&count, unit).ok_or(OUT_OF_RANGE)?;
    i64::try_from(nanos / NANOS_PER_SECOND).map_err(|_| OUT_OF_RANGE)?;
    Ok(if unit == TimeUnit::Days { Moment::Day(nanos / NANOS_PER_DAY) } else { Moment::Utc(nanos) })
}

fn is_infinity(text: &str) -> bool {
    split_sign(text).1.eq_ignore_ascii_case("infinity")
}

/// Whether Debezium sends this number for PostgreSQL's `infinity` or `-infinity`. For a date, it sends one that lies
/// millions of years away.
fn is_infinite_count(count: &Number, unit: Option<TimeUnit>) -> bool {
    count.whole(0).is_some_and(|count| match unit {
        Some(TimeUnit::Days) => count.abs() > MAX_FINITE_DAYS,
        _ => POSTGRES_INFINITIES.iter().any(|infinity| count == *infinity || count == infinity / 1_000),
    })
}

#[cold]
fn endless(value: Value<'_>) -> Reason {
    let written = excerpt(&value.json());
    format!("it stands for infinity, which CQL lacks. Set `null_if = [{written}]` to store null instead")
        .into()
}

/// Whether `value` is a number without a unit that, as milliseconds, lies in January 1970. Seconds until 2054 do.
#[inline]
pub fn lands_in_january_1970(value: Value<'_>, conversion: &Conversion) -> bool {
    let count = match value.shape {
        // Nearly every time has more digits than a month has milliseconds.
        Shape::Number(digits)
            if digits
                .as_bytes()
                .first_chunk::<11>()
                .is_some_and(|head| head.iter().all(u8::is_ascii_digit)) =>
        {
            None
        }
        Shape::Number(digits) => digits.parse().ok(),
        Shape::Integer(count) => Some(count as f64),
        Shape::Text(text) => text.escaped().parse().ok(),
        Shape::Raw(bytes) => str::from_utf8(bytes).ok().and_then(|digits| digits.parse().ok()),
        Shape::Null | Shape::Bool(_) | Shape::Array(_) | Shape::Object(_) => None,
    };
    count.is_some_and(|count: f64| count > 0.0 && count < JANUARY_MILLIS)
        && value.logical_type == LogicalType::Plain
        && conversion.unit.is_none()
        && conversion.patterns.is_empty()
}

/// Whether the number looks like `20250309` or `20250309101530`.
fn could_be_a_date(count: &Number) -> bool {
    let digits = count.digits();
    !count.negative
        && count.scale == 0
        && matches!(digits.len(), 8 | 14)
        && Date::strptime("%Y%m%d", &digits[..8]).is_ok()
}

fn iso(text: &str) -> Result<Moment, Reason> {
    let Ok(pieces) = Pieces::parse(text) else {
        // Debezium and XML Schema may end a bare date in `Z`.
        return match text.strip_suffix('Z') {
            Some(date) if date.len() == "1970-01-01".len() => iso(date),
            _ => iso(&without_excess_digits(text).ok_or(EXPECTED)?),
        };
    };
    let offset = pieces.to_numeric_offset();
    let zone = if offset.is_some() { None } else { pieces.to_time_zone().map_err(|_| UNKNOWN_ZONE)? };
    assemble(text, pieces.date(), pieces.time(), offset, zone)
}

/// The text without the digits below a nanosecond, if it has any.
#[cold]
fn without_excess_digits(text: &str) -> Option<String> {
    let (before, after) = text.split_once('.')?;
    let digits = after.bytes().take_while(u8::is_ascii_digit).count();
    (digits > FRACTION_DIGITS).then(|| format!("{before}.{}{}", &after[..FRACTION_DIGITS], &after[digits..]))
}

fn by_pattern(pattern: &str, text: &str) -> Result<Moment, Reason> {
    let parts = clock::by_pattern(pattern, text)?;
    if let Some(timestamp) = parts.timestamp() {
        return Ok(Moment::Utc(timestamp.as_nanosecond()));
    }
    let invalid = |_| clock::expected_pattern(pattern);
    let time = parts.hour().map(|_| parts.to_time()).transpose().map_err(invalid)?;
    let zone = parts.iana_time_zone().map(TimeZone::get).transpose().map_err(|_| UNKNOWN_ZONE)?;
    assemble(text, parts.to_date().map_err(invalid)?, time, parts.offset(), zone)
}

/// Joins the parts of a time. The text's offset takes precedence over its zone, and that over the column's zone.
fn assemble(
    text: &str,
    date: Date,
    time: Option<Time>,
    offset: Option<Offset>,
    zone: Option<TimeZone>,
) -> Result<Moment, Reason> {
    let clock = time.unwrap_or(Time::midnight());
    clock::refuse_leap_second(clock, text)?;
    let nanos = date.to_datetime(clock).duration_since(EPOCH).as_nanos();
    let local = if time.is_some() { Moment::Local(nanos) } else { Moment::Day(nanos / NANOS_PER_DAY) };
    match (offset, zone) {
        (Some(offset), _) => Ok(Moment::Utc(nanos - offset_nanos(offset))),
        (None, Some(zone)) => local.utc(Some(&zone)).map(Moment::Utc),
        (None, None) => Ok(local),
    }
}

fn offset_nanos(offset: Offset) -> i128 {
    i128::from(offset.seconds()) * NANOS_PER_SECOND
}

impl Moment {
    /// The start of its bucket.
    fn bucket(self, conversion: &Conversion) -> Result<Self, Reason> {
        let zone = conversion.zone.as_ref();
        let size = match conversion.bucket {
            Some(Bucket::Fixed(size)) if !size.is_zero() => size.as_nanos() as i128,
            Some(Bucket::Calendar(period)) => {
                return Ok(Self::Day(period.first_day(self.day(zone).0).ok_or(OUT_OF_RANGE)?));
            }
            Some(Bucket::Fixed(_)) | None => return Ok(self),
        };
        let floor = |count: i128, step: i128| count - count.rem_euclid(step);
        if size % NANOS_PER_DAY == 0 {
            Ok(Self::Day(floor(self.day(zone).0, size / NANOS_PER_DAY)))
        } else {
            Ok(Self::Utc(floor(self.utc(zone)?, size)))
        }
    }

    /// The day in `zone` that it lies in, and whether it is that day's midnight.
    fn day(self, zone: Option<&TimeZone>) -> (i128, bool) {
        let local = match (self, zone) {
            (Self::Day(day), _) => return (day, true),
            (Self::Local(nanos), _) | (Self::Utc(nanos), None) => nanos,
            (Self::Utc(nanos), Some(zone)) => {
                let second = i64::try_from(nanos.div_euclid(NANOS_PER_SECOND)).ok();
                let edge = if nanos < 0 { Timestamp::MIN } else { Timestamp::MAX };
                let at = second.and_then(|second| Timestamp::from_second(second).ok()).unwrap_or(edge);
                nanos + offset_nanos(zone.to_offset(at))
            }
        };
        (local.div_euclid(NANOS_PER_DAY), local % NANOS_PER_DAY == 0)
    }

    /// Nanoseconds in UTC. A day stands for its first moment, which exists even if its midnight does not.
    fn utc(self, zone: Option<&TimeZone>) -> Result<i128, Reason> {
        let local = match self {
            Self::Utc(nanos) => return Ok(nanos),
            Self::Local(nanos) => nanos,
            Self::Day(day) => day * NANOS_PER_DAY,
        };
        let Some(zone) = zone else { return Ok(local) };
        let offset = match (zone.to_ambiguous_timestamp(civil(local).ok_or(OUT_OF_RANGE)?).offset(), self) {
            (AmbiguousOffset::Unambiguous { offset }, _) => offset,
            (AmbiguousOffset::Gap { before, .. } | AmbiguousOffset::Fold { before, .. }, Self::Day(_)) => {
                before
            }
            (AmbiguousOffset::Gap { .. }, _) => {
                return Err("the clocks skip this time in its zone. Is `zone` right?".into());
            }
            (AmbiguousOffset::Fold { .. }, _) => {
                return Err("the clocks show this time twice in its zone. Send it with its offset".into());
            }
        };
        Ok(local - offset_nanos(offset))
    }
}
