//! Checks a column's options against its type, so that none is ignored without a word.

use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::TimeZone;

use super::clock::{NANOS_PER_DAY, nanos_in};
use super::kind::{Kind, Scalar, Target, Width};
use super::refusal::shown;
use super::{Conversion, Encoding};
use crate::decode::TimeUnit;

/// Returns the type as the options make it, or says which of them does not fit.
pub(super) fn fit(mut target: Target, conversion: &Conversion) -> Result<Target, String> {
    let Conversion { unit, pattern, zone, encoding, scale, bucket, spread } = conversion;
    if let Kind::Scalar(Scalar::Integer(width)) = target.kind {
        match (spread, bucket) {
            (Some(_), Some(_)) => return Err("`spread` and `bucket` exclude each other: keep one".into()),
            (Some(count), None) => target.kind = Kind::Scalar(spread_over(*count, width, &target.name)?),
            (None, Some(_)) => target.kind = Kind::Scalar(Scalar::Bucket(width)),
            (None, None) => {}
        }
    }
    let check = |given: bool, option: &str, fits: fn(Scalar) -> bool, types: &str| {
        if given && !target.holds(fits) {
            return Err(format!("`{option}` does not fit {}: it is for {types}. Remove it", target.name));
        }
        Ok(())
    };
    check(spread.is_some(), "spread", |scalar| matches!(scalar, Scalar::Spread(..)), "integer columns")?;
    check(bucket.is_some(), "bucket", Scalar::is_instant, "timestamp, date and integer columns")?;
    check(zone.is_some(), "zone", Scalar::is_instant, "timestamp, date, and integers with `bucket`")?;
    let reads_text = |scalar: Scalar| scalar.is_instant() || scalar == Scalar::Time;
    check(pattern.is_some(), "pattern", reads_text, "timestamp, date, time, and integers with `bucket`")?;
    let counts = |scalar: Scalar| scalar.is_instant() || matches!(scalar, Scalar::Time | Scalar::Duration);
    check(unit.is_some(), "unit", counts, "timestamp, date, time, duration, and integers with `bucket`")?;
    check(scale.is_some(), "scale", Scalar::is_number, "numbers")?;
    match (encoding, scale) {
        (Some(Encoding::Utf8), Some(_)) => {
            return Err(
                "`scale` is for a number sent as bytes, `encoding = \"utf8\"` for one sent as text: \
                        keep one"
                    .into(),
            );
        }
        (Some(Encoding::Utf8), None) => {
            check(
                true,
                "encoding",
                |scalar| scalar == Scalar::Blob || scalar.is_number(),
                "blob and numbers",
            )?;
        }
        (Some(_), None) => {
            check(true, "encoding", |scalar| scalar == Scalar::Blob, "blob, and numbers with `scale`")?;
        }
        (Some(_), Some(_)) | (None, _) => {}
    }
    if let Some(pattern) = pattern {
        check_pattern(pattern, target.holds(Scalar::is_instant))?;
    }
    if let Some(bucket) = bucket {
        check_bucket(bucket.as_nanos(), &target, *unit)?;
    }
    Ok(target)
}

/// Checks the options that [`read_instant`](super::read_instant) will be given.
pub fn check_instant(conversion: &Conversion) -> Result<(), String> {
    let target = Target { kind: Kind::Scalar(Scalar::Timestamp), name: "a time".into(), fixed_size: None };
    fit(target, conversion).map(drop)
}

fn spread_over(count: u32, width: Width, type_name: &str) -> Result<Scalar, String> {
    let most = width.max().unwrap_or(i64::MAX).min(i64::from(u32::MAX) - 1) + 1;
    if count == 0 || i64::from(count) > most {
        return Err(format!("`spread = {count}` does not fit {type_name}: give a number from 1 to {most}"));
    }
    Ok(Scalar::Spread(width, count))
}

fn check_bucket(nanos: u128, target: &Target, unit: Option<TimeUnit>) -> Result<(), String> {
    let (step, steps) = if target.holds(|scalar| scalar == Scalar::Date) {
        (NANOS_PER_DAY, "days, which a date holds")
    } else if let (Kind::Scalar(Scalar::Bucket(_)), Some(unit)) = (&target.kind, unit) {
        (nanos_in(unit), "the `unit` that this column counts in")
    } else {
        (nanos_in(TimeUnit::Millis), "milliseconds")
    };
    if nanos == 0 || !nanos.is_multiple_of(step.unsigned_abs()) {
        return Err(format!("`bucket` must be above zero, and a whole number of {steps}"));
    }
    Ok(())
}

/// A pattern is sound if it reads back a time that was written with it.
fn check_pattern(pattern: &str, needs_date: bool) -> Result<(), String> {
    let bad_pattern = |cause: &str| {
        let example = if needs_date { "%d/%m/%Y %H:%M:%S" } else { "%H:%M:%S" };
        format!("`pattern` \"{}\" {cause}. Write it as for strftime, such as \"{example}\"", shown(pattern))
    };
    let sample = jiff::civil::date(2025, 11, 23).at(22, 15, 30, 123_000_000);
    let read = TimeZone::UTC
        .to_zoned_datetime(sample)
        .and_then(|zoned| BrokenDownTime::from(&zoned).to_string(pattern))
        .and_then(|text| BrokenDownTime::parse(pattern, text))
        .map_err(|error| bad_pattern(&format!("cannot be used: {error}")))?;
    if needs_date && read.timestamp().is_some() {
        return Ok(());
    }
    if needs_date && read.to_date().ok() != Some(sample.date()) {
        return Err(bad_pattern("does not give a year, a month and a day"));
    }
    if !needs_date && (read.offset().is_some() || read.iana_time_zone().is_some()) {
        return Err(bad_pattern("has a zone, which a time column cannot hold"));
    }
    let hour = read
        .to_time()
        .map_err(|_| bad_pattern("gives a part of the time without the parts above it"))?
        .hour();
    if (read.hour().is_some() || !needs_date) && hour != sample.hour() {
        return Err(bad_pattern("does not give the hour: that takes %H, or %I with %p"));
    }
    Ok(())
}
