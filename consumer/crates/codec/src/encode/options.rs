//! Checks a column's options against its type, so that none is silently ignored.

use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::TimeZone;

use super::clock::{NANOS_PER_DAY, nanos_in};
use super::conversion::{Bucket, Conversion, Encoding};
use super::error::{EncoderError, PatternError};
use super::kind::{Kind, Scalar, Target, Width};
use super::refusal::excerpt;
use crate::decode::TimeUnit;

/// Returns the type as `spread` or `bucket` changes it, or says which option does not fit.
pub(super) fn apply(mut target: Target, conversion: &Conversion) -> Result<Target, EncoderError> {
    if let Kind::Scalar(Scalar::Integer(width)) = target.kind {
        match (conversion.spread, conversion.bucket) {
            (Some(_), Some(_)) => return Err(EncoderError::SpreadWithBucket),
            (Some(count), None) => target.kind = Kind::Scalar(spread_over(count, width, &target.name)?),
            (None, Some(_)) => target.kind = Kind::Scalar(Scalar::Bucket(width)),
            (None, None) => {}
        }
    }
    check_applicable(&target, conversion)?;
    for pattern in &conversion.patterns {
        let needs_date = target.contains(Scalar::is_instant);
        check_pattern(pattern, needs_date).map_err(|cause| EncoderError::InvalidPattern {
            pattern: excerpt(pattern),
            cause,
            example: if needs_date { "%d/%m/%Y %H:%M:%S" } else { "%H:%M:%S" },
        })?;
    }
    if let Some(Bucket::Fixed(length)) = conversion.bucket {
        check_bucket(length.as_nanos(), &target, conversion.unit)?;
    }
    Ok(target)
}

/// Checks the options that [`read_instant`](super::read_instant) will be given.
pub fn check_instant(conversion: &Conversion) -> Result<(), EncoderError> {
    let target = Target { kind: Kind::Scalar(Scalar::Timestamp), name: "a time".into(), fixed_size: None };
    apply(target, conversion).map(drop)
}

/// Checks that each option that is set has an effect on some part of the type.
fn check_applicable(target: &Target, conversion: &Conversion) -> Result<(), EncoderError> {
    let Conversion { unit, patterns, zone, encoding, scale, bucket, spread } = conversion;
    let require = |option, takes_option: fn(Scalar) -> bool, valid_types| {
        if target.contains(takes_option) {
            return Ok(());
        }
        Err(EncoderError::InapplicableOption { option, type_name: target.name.clone(), valid_types })
    };
    if spread.is_some() {
        require("spread", |scalar| matches!(scalar, Scalar::Spread(..)), "integer columns")?;
    }
    if bucket.is_some() {
        require("bucket", Scalar::is_instant, "timestamp, date and integer columns")?;
    }
    if zone.is_some() {
        require("zone", Scalar::is_instant, "timestamp, date, and integers with `bucket`")?;
    }
    if !patterns.is_empty() {
        let takes_pattern = |scalar: Scalar| scalar.is_instant() || scalar == Scalar::Time;
        require("pattern", takes_pattern, "timestamp, date, time, and integers with `bucket`")?;
    }
    if unit.is_some() {
        let takes_unit =
            |scalar: Scalar| scalar.is_instant() || matches!(scalar, Scalar::Time | Scalar::Duration);
        require("unit", takes_unit, "timestamp, date, time, duration, and integers with `bucket`")?;
    }
    if scale.is_some() {
        require("scale", Scalar::is_number, "numbers")?;
    }
    match (encoding, scale) {
        (Some(Encoding::Bits), Some(_)) => Err(EncoderError::ScaleWithBits),
        (Some(Encoding::Bits), None) => require("encoding", Scalar::is_number, "numbers, if it is \"bits\""),
        (Some(Encoding::Utf8), Some(_)) => Err(EncoderError::ScaleWithUtf8),
        (Some(Encoding::Utf8), None) => {
            require("encoding", |scalar| scalar == Scalar::Blob || scalar.is_number(), "blob and numbers")
        }
        (Some(_), None) => {
            require("encoding", |scalar| scalar == Scalar::Blob, "blob, and numbers with `scale`")
        }
        (Some(_), Some(_)) | (None, _) => Ok(()),
    }
}

fn spread_over(count: u32, width: Width, type_name: &str) -> Result<Scalar, EncoderError> {
    // The stored values run from 0 to `count - 1`.
    let max_value = width.max().unwrap_or(i64::MAX).min(i64::from(u32::MAX) - 1);
    let max = max_value + 1;
    if count == 0 || i64::from(count) > max {
        return Err(EncoderError::SpreadOutOfRange { count, type_name: type_name.into(), max });
    }
    Ok(Scalar::Spread(width, count))
}

fn check_bucket(nanos: u128, target: &Target, unit: Option<TimeUnit>) -> Result<(), EncoderError> {
    let (unit_nanos, unit_name) = if target.contains(|scalar| scalar == Scalar::Date) {
        (NANOS_PER_DAY, "days, which a date holds")
    } else if let (Kind::Scalar(Scalar::Bucket(_)), Some(unit)) = (&target.kind, unit) {
        (nanos_in(unit), "the `unit` that this column counts in")
    } else {
        (nanos_in(TimeUnit::Millis), "milliseconds")
    };
    if nanos == 0 || !nanos.is_multiple_of(unit_nanos.unsigned_abs()) {
        return Err(EncoderError::InvalidBucket { unit: unit_name });
    }
    Ok(())
}

/// A pattern is valid if it reads back a time that was written with it.
fn check_pattern(pattern: &str, needs_date: bool) -> Result<(), PatternError> {
    let sample = jiff::civil::date(2025, 11, 23).at(22, 15, 30, 123_000_000);
    let read = TimeZone::UTC
        .to_zoned_datetime(sample)
        .and_then(|zoned| BrokenDownTime::from(&zoned).to_string(pattern))
        .and_then(|text| BrokenDownTime::parse(pattern, text))
        .map_err(PatternError::Unusable)?;
    if needs_date && read.timestamp().is_some() {
        return Ok(());
    }
    if needs_date && read.to_date().ok() != Some(sample.date()) {
        return Err(PatternError::NoDate);
    }
    if !needs_date && (read.offset().is_some() || read.iana_time_zone().is_some()) {
        return Err(PatternError::HasZone);
    }
    let hour = read.to_time().map_err(PatternError::IncompleteTime)?.hour();
    if (read.hour().is_some() || !needs_date) && hour != sample.hour() {
        return Err(PatternError::NoHour);
    }
    Ok(())
}
