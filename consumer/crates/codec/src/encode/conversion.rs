//! A column's options, which say how to read its values.

use std::time::Duration;

use super::calendar::Period;
use crate::decode::TimeUnit;

/// How a column's values are written in the record, and what is derived from them.
#[derive(Debug, Clone, Default)]
pub struct Conversion {
    /// What a number of time counts, where no schema says.
    pub unit: Option<TimeUnit>,
    /// The strftime forms of a time in text. The first that fits counts.
    pub patterns: Vec<String>,
    /// The time zone of whole days, and of times without an offset. The default is UTC.
    pub zone: Option<jiff::tz::TimeZone>,
    /// How a string holds bytes.
    pub encoding: Option<Encoding>,
    /// Strings hold a decimal's unscaled bytes, with this many digits after the point.
    pub scale: Option<i16>,
    /// Store the start of the interval that contains the time.
    pub bucket: Option<Bucket>,
    /// Store a hash of the value, below this number.
    pub spread: Option<u32>,
}

/// How time is cut into intervals.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Bucket {
    /// Into this length, counted from the start of 1970.
    Fixed(Duration),
    /// As the calendar does.
    Calendar(Period),
}

/// How a string holds bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    /// In base64, with either alphabet.
    Base64,
    /// In hexadecimal, with or without `0x`.
    Hex,
    /// The string is its own bytes.
    Utf8,
    /// The string is base64 of an unsigned number, lowest byte first, as Debezium sends a BIT column.
    Bits,
}
