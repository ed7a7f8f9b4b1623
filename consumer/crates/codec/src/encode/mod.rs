//! Turns decoded values into CQL's wire bytes. Pure.
//!
//! A value is stored to its column's full precision or refused, and the server refuses no value that passes
//! here. Sets and maps come out in the server's own order, so a key hashes here as it does there.

mod bytes;
mod clock;
mod duration;
mod instant;
mod kind;
mod names;
mod nested;
mod number;
mod numeric;
mod options;
mod order;
mod refusal;
mod render;
mod scalar;
mod shortcut;
mod spread;
#[cfg(test)]
mod tests;
mod wire;

use kind::Target;
pub use names::{loose_name, type_name};
pub use options::check_instant;
pub use order::Order;
pub use refusal::Refusal;
pub use render::render;
use scylla::cluster::metadata::ColumnType;

use crate::decode::{TimeUnit, Value};

/// How a column's values are written in the record, and what is derived from them.
#[derive(Debug, Clone, Default)]
pub struct Conversion {
    /// What a number of time counts, where no schema says.
    pub unit: Option<TimeUnit>,
    /// The strftime form of a time in text.
    pub pattern: Option<String>,
    /// Where times without an offset, and whole days, lie. UTC if none.
    pub zone: Option<jiff::tz::TimeZone>,
    /// How a string holds bytes.
    pub encoding: Option<Encoding>,
    /// Strings hold a decimal's unscaled bytes, with this many digits after the point.
    pub scale: Option<i16>,
    /// Store the start of the stretch of this length that the time lies in.
    pub bucket: Option<std::time::Duration>,
    /// Store a hash of the value, below this number.
    pub spread: Option<u32>,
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
}

/// Encodes the values of one column.
#[derive(Debug, Clone)]
pub struct Encoder {
    target: Target,
    conversion: Conversion,
}

impl Encoder {
    /// Fails, naming the cause and the fix, if the type cannot be written or an option does not fit it.
    pub fn new(column_type: &ColumnType<'_>, conversion: &Conversion) -> Result<Self, String> {
        let target = options::fit(Target::new(column_type)?, conversion)?;
        Ok(Self { target, conversion: conversion.clone() })
    }

    /// Appends one cell: its length as a big-endian `i32` (-1 for null), then its bytes.
    /// After an error `out` may end in part of a cell.
    #[inline(always)]
    pub fn encode(&self, value: &Value<'_>, out: &mut Vec<u8>) -> Result<(), Refusal> {
        if shortcut::cell(&self.target, value, out).is_some() {
            return Ok(());
        }
        nested::cell(&self.target, value, &self.conversion, out)
    }
}

/// Reads a time as microseconds since 1970, as a `timestamp` column would. Null is refused.
pub fn read_instant(value: Value<'_>, conversion: &Conversion) -> Result<i64, Refusal> {
    instant::count(value, conversion, TimeUnit::Micros).map_err(|why| Refusal::new(value, "time", why))
}

/// Reads a length of time as seconds, rounding up: a short life must not become 0, which means for ever.
/// Numbers count seconds unless `unit` says otherwise. Null and negative lengths are refused.
pub fn read_seconds(value: Value<'_>, conversion: &Conversion) -> Result<i64, Refusal> {
    duration::seconds(value, conversion).map_err(|why| Refusal::new(value, "time to live", why))
}
