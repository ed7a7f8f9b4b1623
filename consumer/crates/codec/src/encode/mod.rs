//! Turns decoded values into CQL's wire bytes.
//!
//! A value is stored to its column's full precision or refused, and the server refuses no value that passes
//! here. Sets and maps come out in the server's own order, so a key hashes here as it does there.
//!
//! Each module imports only from the rows below its own:
//!
//! ```text
//! fast_path, remark           the most common cells, in one step; values that may have been misread
//! nested                      any cell; all recursion into collections while encoding
//! scalar                      picks the reader for a type that has no parts
//! options, render             checks a column's options; turns wire bytes back into JSON
//! duration, instant           lengths of time; points in time
//! clock, spread               time units and the time of day; the hash behind `spread`
//! numeric, order              the number types; the servers' sort order
//! bytes, number               base64 and hex; exact decimal numbers
//! text, wire                  a value's text; lengths and variable-length integers
//! kind                        a column's type, as encoding sees it
//! conversion, error           a column's options; why a column cannot be encoded
//! calendar, names, refusal    weeks, months and years; the names of types; why one value cannot be encoded
//! ```

mod bytes;
mod calendar;
mod clock;
mod conversion;
mod duration;
mod error;
mod fast_path;
mod instant;
mod kind;
mod names;
mod nested;
mod number;
mod numeric;
mod options;
mod order;
mod refusal;
mod remark;
mod render;
mod scalar;
mod spread;
#[cfg(test)]
mod tests;
mod text;
pub mod typed;
mod wire;

pub use calendar::Period;
pub use conversion::{Bucket, Conversion, Encoding};
pub use error::{EncoderError, PatternError};
pub use instant::lands_in_january_1970;
use kind::Target;
pub use names::{loose_name, type_name};
pub use options::check_instant;
pub use order::Order;
pub use refusal::Refusal;
pub use remark::Remark;
pub use render::render;
use scylla::cluster::metadata::ColumnType;

use crate::decode::{TimeUnit, Value};

/// Encodes the values of one column.
#[derive(Debug, Clone)]
pub struct Encoder {
    target: Target,
    conversion: Conversion,
    can_remark: bool,
}

impl Encoder {
    /// Fails, naming the cause and the fix, if the type cannot be written or an option does not fit it.
    pub fn new(column_type: &ColumnType<'_>, conversion: &Conversion) -> Result<Self, EncoderError> {
        let target = options::apply(Target::new(column_type)?, conversion)?;
        Ok(Self { can_remark: remark::is_possible(&target), target, conversion: conversion.clone() })
    }

    /// Appends one cell: its length as a big-endian `i32` (-1 for null), then its bytes.
    /// After an error `out` may end in part of a cell.
    #[inline(always)]
    pub fn encode(&self, value: &Value<'_>, out: &mut Vec<u8>) -> Result<(), Refusal> {
        if fast_path::cell(&self.target, value, out).is_some() {
            return Ok(());
        }
        nested::cell(&self.target, value, &self.conversion, out)
    }

    /// Whether [`Self::remarks`] can find anything in a column of this type.
    pub fn can_remark(&self) -> bool {
        self.can_remark
    }

    /// Passes `note` each way in which `value` may have been stored otherwise than its sender meant.
    #[inline]
    pub fn remarks(&self, value: Value<'_>, note: &mut dyn FnMut(Remark)) {
        remark::find(&self.target, value, &self.conversion, note);
    }
}

/// Reads a time as microseconds since 1970, as a `timestamp` column would. Null is refused.
pub fn read_instant(value: Value<'_>, conversion: &Conversion) -> Result<i64, Refusal> {
    instant::count(value, conversion, TimeUnit::Micros).map_err(|reason| Refusal::new(value, "time", reason))
}

/// Reads a length of time as seconds, rounding up: a short TTL must not become 0, which means for ever.
/// Numbers count seconds unless `unit` says otherwise. Null and negative lengths are refused.
pub fn read_seconds(value: Value<'_>, conversion: &Conversion) -> Result<i64, Refusal> {
    duration::seconds(value, conversion).map_err(|reason| Refusal::new(value, "time to live", reason))
}
