//! Turns times into the values of columns. Buckets are computed by the encoder that wrote them, so the two agree.

use std::time::Duration;

use jiff::Timestamp;
use strait_codec::decode::{LogicalType, Shape, TimeUnit, Value};
use strait_codec::encode::{Bucket, Conversion, Encoder};
use strait_codec::mutation::LENGTH_BYTES;
use strait_codec::table::{Column, ColumnType, NativeType};

use super::QueryError;
use super::layout::Layout;

pub(super) const DAY: Duration = Duration::from_secs(86_400);
/// The time from a timeuuid's epoch to 1970, in its steps of 100 ns.
const UUID_EPOCH_TICKS: i128 = 122_192_928_000_000_000;

/// A column that holds a time, or the start of the bucket that a time lies in.
#[derive(Debug, Clone)]
pub(super) struct TimeColumn {
    pub index: usize,
    column: Column,
    conversion: Conversion,
}

/// Which end of a range a time is.
#[derive(Debug, Clone, Copy)]
pub(super) enum Edge {
    Since,
    Until,
}

impl TimeColumn {
    /// `unit` is what the column counts if it is a number and not a bucket.
    pub fn new(layout: &Layout<'_>, index: usize, unit: Option<TimeUnit>) -> Self {
        let own = layout.buckets(index).first().copied().or_else(|| layout.conversions(index).next());
        let Conversion { bucket, zone, unit: own_unit, .. } = own.cloned().unwrap_or_default();
        let conversion = match (bucket, layout.native(index)) {
            (Some(_), _) => Conversion { bucket, zone, unit: own_unit, ..Conversion::default() },
            (None, Some(NativeType::Timestamp | NativeType::Timeuuid)) => Conversion::default(),
            (None, Some(NativeType::Date)) => {
                Conversion { bucket: Some(Bucket::Fixed(DAY)), zone, ..Conversion::default() }
            }
            (None, _) => {
                Conversion { bucket: Some(Bucket::Fixed(length_of(unit))), unit, ..Conversion::default() }
            }
        };
        Self { index, column: layout.table.columns[index].clone(), conversion }
    }

    /// The smallest value that lies at or after `since`, or the largest that lies before `until`. A day or a
    /// bucket counts if any of it does.
    pub fn bound(&self, edge: Edge, time: Timestamp) -> Result<Vec<u8>, QueryError> {
        let nanos = edge.included_nanos(time);
        if self.column.column_type == ColumnType::Native(NativeType::Timeuuid) {
            return Ok(timeuuid(edge, nanos));
        }
        self.encode(nanos, TimeUnit::Nanos)
    }

    /// The bucket of [`Self::bound`], counted from the start of 1970.
    pub fn bucket_number(&self, edge: Edge, time: Timestamp) -> i64 {
        let nanos = edge.included_nanos(time);
        let zone = if self.whole_days().is_some() { self.conversion.zone.as_ref() } else { None };
        let at = Timestamp::from_nanosecond(nanos).unwrap_or(time);
        let offset_nanos = zone.map_or(0, |zone| i128::from(zone.to_offset(at).seconds()) * 1_000_000_000);
        let count_of = |length: Duration| (nanos + offset_nanos).div_euclid(length.as_nanos().cast_signed());
        match self.conversion.bucket {
            // No calendar has the number that stands in for a time beyond it, so `bucket` then says so.
            Some(Bucket::Calendar(period)) => period.number_of(count_of(DAY)).unwrap_or(i32::MAX.into()),
            Some(Bucket::Fixed(_)) | None => count_of(self.length()) as i64,
        }
    }

    /// The value of the bucket with this number.
    pub fn bucket(&self, number: i64) -> Result<Vec<u8>, QueryError> {
        if let Some(Bucket::Calendar(period)) = self.conversion.bucket {
            let day =
                period.start_of(number).ok_or_else(|| QueryError::TimeOutOfRange(self.column.clone()))?;
            return self.encode(day, TimeUnit::Days);
        }
        match self.whole_days() {
            Some(days) => self.encode(i128::from(number) * days, TimeUnit::Days),
            None => self.encode(i128::from(number) * self.length().as_nanos().cast_signed(), TimeUnit::Nanos),
        }
    }

    /// The length of its longest bucket.
    pub fn length(&self) -> Duration {
        match self.conversion.bucket {
            Some(Bucket::Fixed(length)) => length,
            Some(Bucket::Calendar(period)) => DAY * period.max_days(),
            None => length_of(None),
        }
    }

    pub fn conversion(&self) -> &Conversion {
        &self.conversion
    }

    fn whole_days(&self) -> Option<i128> {
        let length = self.length().as_nanos();
        let day = DAY.as_nanos();
        length.is_multiple_of(day).then_some((length / day).cast_signed())
    }

    fn encode(&self, count: i128, unit: TimeUnit) -> Result<Vec<u8>, QueryError> {
        let digits = count.to_string();
        let value = Value { shape: Shape::Number(&digits), logical_type: LogicalType::Instant(unit) };
        let column = &self.column;
        let encoder = Encoder::new(&column.column_type, &self.conversion).map_err(|error| {
            QueryError::InvalidTimeColumn { column: column.clone(), cause: error.to_string() }
        })?;
        let mut cell = Vec::new();
        encoder.encode(&value, &mut cell).map_err(|_| QueryError::TimeOutOfRange(column.clone()))?;
        Ok(cell.split_off(LENGTH_BYTES))
    }
}

impl Edge {
    /// The outermost nanosecond that is still within the range.
    fn included_nanos(self, time: Timestamp) -> i128 {
        match self {
            Self::Since => time.as_nanosecond(),
            Self::Until => time.as_nanosecond() - 1,
        }
    }
}

fn length_of(unit: Option<TimeUnit>) -> Duration {
    match unit {
        Some(TimeUnit::Days) => DAY,
        Some(TimeUnit::Seconds) => Duration::from_secs(1),
        Some(TimeUnit::Millis) | None => Duration::from_millis(1),
        Some(TimeUnit::Micros) => Duration::from_micros(1),
        Some(TimeUnit::Nanos) => Duration::from_nanos(1),
    }
}

/// The first or the last timeuuid of a time. The database compares the last eight bytes as signed numbers.
fn timeuuid(edge: Edge, nanos: i128) -> Vec<u8> {
    let ticks = (nanos.div_euclid(100) + UUID_EPOCH_TICKS).clamp(0, (1 << 60) - 1) as u64;
    // The fields are `time_low`, `time_mid`, the version (1) and `time_hi`.
    let high = ticks << 32 | (ticks >> 32 & 0xffff) << 16 | 0x1000 | ticks >> 48;
    let filler = match edge {
        Edge::Since => 0x80,
        Edge::Until => 0x7f,
    };
    [high.to_be_bytes(), [filler; 8]].concat()
}
