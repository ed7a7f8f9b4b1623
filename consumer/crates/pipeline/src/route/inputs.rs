//! Looks sources up in a decoded record.

use strait_codec::decode::{LogicalType, Payload, Shape, TimeUnit, Value};
use strait_codec::record::Record;

use super::Rejection;
use crate::config::{Root, Source, Step};

/// A record with its key and value decoded, or with the reason why one of them does not decode.
pub(super) struct Inputs<'a> {
    record: &'a Record<'a>,
    key: Result<Option<Value<'a>>, Rejection>,
    payload: Result<Payload<'a>, Rejection>,
}

impl<'a> Inputs<'a> {
    pub fn new(
        record: &'a Record<'a>,
        key: Result<Option<Value<'a>>, Rejection>,
        payload: Result<Payload<'a>, Rejection>,
    ) -> Self {
        Self { record, key, payload }
    }

    pub fn is_tombstone(&self) -> bool {
        matches!(self.payload, Ok(Payload::Tombstone))
    }

    pub fn payload(&self) -> Result<&Payload<'a>, Rejection> {
        self.payload.as_ref().map_err(Rejection::clone)
    }

    pub fn key(&self) -> Result<Option<Value<'a>>, Rejection> {
        self.key.clone()
    }

    /// The value at `source`, or `None` if it is absent. `item` is the element of `each`.
    pub fn get(&self, source: &Source, item: Option<Value<'a>>) -> Result<Option<Value<'a>>, Rejection> {
        let integer = |number| Value::plain(Shape::Integer(number));
        let start = match &source.root {
            Root::Value => match *self.payload()? {
                Payload::Plain(value) => Some(value),
                // `value.total` is found in the row, and `value.source.ts_ms` or `value.after.total` in the envelope.
                Payload::Change { row, envelope, .. } => {
                    let found = follow(row, &source.steps).or_else(|| follow(envelope, &source.steps));
                    return Ok(found.filter(is_available));
                }
                Payload::Tombstone | Payload::Housekeeping => None,
            },
            Root::Key => self.key()?,
            Root::Item => item,
            Root::Header(name) => {
                let header = self.record.headers.iter().filter(|(own, _)| *own == name.as_bytes()).last();
                header.map(|(_, value)| value.map_or(Value::plain(Shape::Null), Value::raw))
            }
            Root::Topic => Some(Value::raw(self.record.topic.as_bytes())),
            Root::Partition => Some(integer(self.record.partition.into())),
            Root::Offset => Some(integer(self.record.offset)),
            Root::Timestamp => {
                let instant = |time_ms| Value {
                    logical_type: LogicalType::Instant(TimeUnit::Millis),
                    ..integer(time_ms)
                };
                self.record.time_ms.map(instant)
            }
        };
        Ok(start.and_then(|value| follow(value, &source.steps)).filter(is_available))
    }
}

/// Follows `steps` into `value`. Everything within a null field is null, so clearing an object clears its fields.
pub(super) fn follow<'a>(value: Value<'a>, steps: &[Step]) -> Option<Value<'a>> {
    steps.iter().enumerate().try_fold(value, |value, (depth, step)| match step {
        _ if depth > 0 && value.is_null() => Some(value),
        Step::Field(name) => value.field(name),
        Step::Index(index) => value.element(*index),
    })
}

/// Debezium's placeholder for an unchanged value counts as absent.
#[inline]
pub(super) fn is_available(value: &Value<'_>) -> bool {
    !matches!(value.logical_type, LogicalType::Unavailable)
}
