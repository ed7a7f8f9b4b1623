//! Timestamps and durations. They are read as a column reads them, and the machine's own zone plays no part.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::fmt::strtime::BrokenDownTime;
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::{Offset, TimeZone};
use strait_codec::decode::{Shape, TimeUnit, Value};
use strait_codec::encode::{Conversion, check_instant, typed};

use super::Parameter::{Any, TimeFormat, TimePattern, Unit, Zone};
use super::{Arguments, Function, to_string};
use crate::expression::budget::Budget;
use crate::expression::datum::{Datum, NANOS_PER_SECOND, Outcome};
use crate::expression::error::Failure;
use crate::expression::number::Number;

/// What it costs to look up a zone whose name comes from the record. An unknown name is searched for on disk.
const ZONE_STEPS: usize = 1_000;
/// What it costs to read or write a time, for each byte of the pattern.
const STEPS_PER_PATTERN_BYTE: usize = 10;
const OUT_OF_RANGE: &str = "the timestamp lies outside the years -9999 to 9999";

pub(super) const FUNCTIONS: &[Function] = &[
    Function::new("timestamp", &[Any, Unit], timestamp).optional(1),
    Function::new("duration", &[Any, Unit], duration).optional(1),
    Function::new("parseTimestamp", &[Any, TimePattern, Zone], parse_timestamp).optional(1),
    Function::new("formatTimestamp", &[Any, TimeFormat, Zone], format_timestamp).optional(1),
    Function::new("inUnits", &[Any, Unit], in_units),
    part("getFullYear", |call| of_date(call, |time| time.year().into())),
    part("getMonth", |call| of_date(call, |time| i64::from(time.month()) - 1)),
    part("getDate", |call| of_date(call, |time| time.day().into())),
    part("getDayOfMonth", |call| of_date(call, |time| i64::from(time.day()) - 1)),
    part("getDayOfYear", |call| of_date(call, |time| i64::from(time.day_of_year()) - 1)),
    part("getDayOfWeek", |call| of_date(call, |time| time.weekday().to_sunday_zero_offset().into())),
    part("getHours", |call| of_clock(call, |time| time.hour().into(), |millis| millis / 3_600_000)),
    part("getMinutes", |call| of_clock(call, |time| time.minute().into(), |millis| millis / 60_000)),
    part("getSeconds", |call| of_clock(call, |time| time.second().into(), |millis| millis / 1_000)),
    part("getMilliseconds", |call| of_clock(call, |time| time.millisecond().into(), |millis| millis % 1_000)),
];

const fn part(name: &'static str, body: super::Body) -> Function {
    Function::new(name, &[Any, Zone], body).optional(1)
}

pub(super) fn unit(name: &str) -> Result<TimeUnit, Failure> {
    Ok(match name {
        "d" => TimeUnit::Days,
        "s" => TimeUnit::Seconds,
        "ms" => TimeUnit::Millis,
        "us" => TimeUnit::Micros,
        "ns" => TimeUnit::Nanos,
        _ => return Err(Datum::Text(name).is_not("\"d\", \"s\", \"ms\", \"us\" or \"ns\" as the unit")),
    })
}

pub(super) fn zone(name: &str) -> Result<TimeZone, Failure> {
    // CEL lets an offset go without its plus sign.
    let sign = if name.starts_with(|first: char| first.is_ascii_digit()) { "+" } else { "" };
    DateTimeParser::new().parse_time_zone(format!("{sign}{name}")).map_err(|_| {
        Datum::Text(name).is_not(
            "a time zone known to this machine, such as \"Europe/Oslo\" (names need the tzdata package) or \"+02:00\"",
        )
    })
}

fn zone_argument(call: &Arguments, index: usize) -> Result<TimeZone, Failure> {
    if let Some(zone) = &call.prepared.zone {
        return Ok(zone.clone());
    }
    match call.optional_string(index)? {
        Some(name) => call.context.budget.spend(ZONE_STEPS).and_then(|()| zone(name)),
        None => Ok(TimeZone::UTC),
    }
}

pub(super) fn check_pattern(pattern: &str, budget: &Budget) -> Result<(), Failure> {
    budget.spend(pattern.len().saturating_mul(2 * STEPS_PER_PATTERN_BYTE))?;
    let conversion = Conversion { patterns: vec![pattern.to_owned()], ..Conversion::default() };
    check_instant(&conversion).map_err(|error| error.to_string().into())
}

/// The first argument as a column's reader takes it, with that reader paid for.
fn count_or_text<'a>(call: &Arguments<'_, 'a>, read: Datum<'a>) -> Result<Value<'a>, Failure> {
    let value = match read {
        Datum::Number(number) => Value::plain(Shape::Number(number.to_text(call.context)?)),
        Datum::Text(text) => Value::raw(text.as_bytes()),
        other => return Err(other.is_not("a string or a number")),
    };
    call.context.pay_reader(value).map(|()| value)
}

/// Refuses a count without a unit here, where the advice can be put in the language's own terms.
fn require_unit(value: Value, unit: Option<TimeUnit>) -> Result<(), Failure> {
    if unit.is_none() && typed::number(value, None).is_ok() {
        return Err(
            "nothing says what this number counts. Add \"d\", \"s\", \"ms\", \"us\" or \"ns\" as a second \
            argument"
                .into(),
        );
    }
    Ok(())
}

fn timestamp<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let mut unit = call.optional_string(1)?.map(unit).transpose()?;
    let read = call.read(0)?;
    match read {
        Datum::Timestamp(_) => return Ok(read),
        Datum::Number(_) if !call.context.read_undeclared_number.get() => {
            unit = unit.or(Some(TimeUnit::Seconds))
        }
        _ => {}
    }
    let value = count_or_text(call, read)?;
    let nanos = typed::instant_nanos(value, &Conversion { unit, ..Conversion::default() });
    Datum::timestamp(nanos.or_else(|refusal| require_unit(value, unit).and(Err(refusal.into())))?)
}

fn duration<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let unit = call.optional_string(1)?.map(unit).transpose()?;
    let value = match call.read(0)? {
        duration @ Datum::Duration(_) => return Ok(duration),
        Datum::Text("0") => return Ok(Datum::Duration(0)),
        read => count_or_text(call, read)?,
    };
    let nanos = typed::duration_nanos(value, unit);
    Datum::duration(nanos.or_else(|refusal| require_unit(value, unit).and(Err(refusal.into())))?)
}

fn parse_timestamp<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let (text, pattern) = (to_string(call.values[0], call.context)?, call.string(1)?);
    if !call.prepared.has_checked_pattern {
        check_pattern(pattern, call.context.budget)?;
    }
    call.context.budget.spend(pattern.len().saturating_mul(STEPS_PER_PATTERN_BYTE))?;
    let (pattern, zone) = (Some(pattern.to_owned()), Some(zone_argument(call, 2)?));
    let value = count_or_text(call, Datum::Text(text))?;
    Datum::timestamp(typed::instant_nanos(
        value,
        &Conversion { patterns: pattern.into_iter().collect(), zone, ..Conversion::default() },
    )?)
}

fn instant(call: &Arguments) -> Result<i128, Failure> {
    match call.read(0)? {
        Datum::Timestamp(nanos) => Ok(nanos),
        other => Err(other.is_not("a timestamp, which timestamp(x) gives")),
    }
}

/// What the clocks of `zone` show at an instant, and their offset.
fn local(nanos: i128, zone: &TimeZone) -> Result<(DateTime, Offset), Failure> {
    // A `Timestamp` ends a day before the calendar does, and no offset changes on that day.
    let nearest = nanos.clamp(Timestamp::MIN.as_nanosecond(), Timestamp::MAX.as_nanosecond());
    let offset = zone.to_offset(Timestamp::from_nanosecond(nearest).map_err(|_| OUT_OF_RANGE)?);
    let time = typed::civil(nanos + i128::from(offset.seconds()) * NANOS_PER_SECOND).ok_or(OUT_OF_RANGE)?;
    Ok((time, offset))
}

pub(super) fn write(nanos: i128, pattern: &str, zone: &TimeZone, budget: &Budget) -> Result<String, Failure> {
    budget.spend(pattern.len().saturating_mul(STEPS_PER_PATTERN_BYTE))?;
    let (time, offset) = local(nanos, zone)?;
    let mut parts = BrokenDownTime::from(time);
    parts.set_offset(Some(offset));
    parts.to_string(pattern).map_err(|_| Datum::Text(pattern).is_not("a strftime pattern, such as \"%Y-%m\""))
}

fn format_timestamp<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    call.context.text(&write(instant(call)?, call.string(1)?, &zone_argument(call, 2)?, call.context.budget)?)
}

fn of_date<'a>(call: &Arguments<'_, 'a>, part: fn(DateTime) -> i64) -> Outcome<'a> {
    Ok(Datum::integer(part(local(instant(call)?, &zone_argument(call, 1)?)?.0)))
}

fn of_clock<'a>(
    call: &Arguments<'_, 'a>,
    part: fn(DateTime) -> i64,
    of_millis: fn(i128) -> i128,
) -> Outcome<'a> {
    match (call.read(0)?, call.values.len()) {
        (Datum::Duration(nanos), 1) => {
            Number::from_wide(of_millis(nanos / 1_000_000), 0, call.context).map(Datum::Number)
        }
        _ => of_date(call, part),
    }
}

/// The whole units since 1970, or in a duration, rounded down.
fn in_units<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let nanos = match call.read(0)? {
        Datum::Timestamp(nanos) | Datum::Duration(nanos) => nanos,
        other => return Err(other.is_not("a timestamp or a duration")),
    };
    let count = nanos.div_euclid(typed::nanos_in(unit(call.string(1)?)?));
    Number::from_wide(count, 0, call.context).map(Datum::Number)
}

pub(super) fn timestamp_text(nanos: i128) -> Result<String, Failure> {
    Ok(format!("{}Z", typed::civil(nanos).ok_or(OUT_OF_RANGE)?))
}

/// Seconds, as CEL writes them and as a column reads them: `90s`, `-0.25s`.
pub(super) fn duration_text(nanos: i128) -> String {
    let sign = if nanos < 0 { "-" } else { "" };
    let seconds = format!("{}.{:09}", nanos.abs() / NANOS_PER_SECOND, nanos.abs() % NANOS_PER_SECOND);
    format!("{sign}{}s", seconds.trim_end_matches('0').trim_end_matches('.'))
}
