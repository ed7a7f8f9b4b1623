//! Looks sources up in a record.

use std::cell::{Cell, OnceCell, RefCell};

use strait_codec::decode::{
    self, Arena, Change, ChangeKind, Connector, Container, Declared, DecodeError, Format, KeyFormat,
    KeyRules, LogicalType, Payload, SchemaRef, Schemas, Shape, Tape, Text, TimeUnit, Value,
};
use strait_codec::record::Record;
use strait_codec::timeuuid;

use super::computed::SharedLookup;
use super::{Code, Rejection};
use crate::config::{Root, Source, Step};
use crate::expression::Budget;

/// The buffers that the values of one record borrow.
#[derive(Default)]
pub(super) struct Buffers {
    value: Tape,
    key: Tape,
    memory: bumpalo::Bump,
}

/// Which row of a change `value` stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    /// The record's own.
    Current,
    /// The row as it was before the change.
    Before,
}

/// A record with its value decoded. A key or a value that does not decode rejects the record only if a route looks
/// at it, and the key is not decoded before then.
pub(super) struct Inputs<'a> {
    pub record: &'a Record<'a>,
    pub arena: Arena<'a>,
    pub budget: Budget,
    /// What expressions found outside the elements of `each`, by the address of their source.
    pub shared_lookups: RefCell<Vec<SharedLookup<'a>>>,
    payload: Result<Payload<'a>, Rejection>,
    formats: (Format, KeyFormat),
    schemas: &'a Schemas,
    key: OnceCell<Result<Value<'a>, DecodeError>>,
    key_tape: Cell<Option<&'a mut Tape>>,
    needed_schema: Cell<Option<SchemaRef>>,
    /// The type that the value's schema gives its row, once that is asked for.
    declared_row: OnceCell<Option<Declared>>,
}

impl<'a> Inputs<'a> {
    /// Fails only with the value's schema, if that is needed.
    #[inline]
    pub fn new(
        record: &'a Record<'a>,
        formats: (Format, KeyFormat),
        schemas: &'a Schemas,
        buffers: &'a mut Buffers,
    ) -> Result<Self, SchemaRef> {
        let payload = match decode::payload(
            record.value.as_deref(),
            &record.headers,
            formats.0,
            schemas,
            &mut buffers.value,
        ) {
            Err(DecodeError::NeedsSchema(schema)) => return Err(schema),
            decoded => decoded.map_err(|error| rejection("value", &error)),
        };
        decode::reset_memory(&mut buffers.memory);
        Ok(Self {
            record,
            arena: Arena::new(&buffers.memory),
            budget: Budget::default(),
            shared_lookups: RefCell::default(),
            payload,
            formats,
            schemas,
            key: OnceCell::new(),
            key_tape: Cell::new(Some(&mut buffers.key)),
            needed_schema: Cell::new(None),
            declared_row: OnceCell::new(),
        })
    }

    /// The schema for lack of which the key could not be read. Whatever came of the record then is void.
    pub fn needed_schema(&self) -> Option<SchemaRef> {
        self.needed_schema.get()
    }

    pub fn format(&self) -> Format {
        self.formats.0
    }

    pub fn is_tombstone(&self) -> bool {
        matches!(self.payload, Ok(Payload::Tombstone))
    }

    /// Whether it is a tombstone, or a change that deletes its row.
    pub fn is_delete(&self) -> bool {
        self.is_tombstone() || self.change().is_some_and(|change| change.kind == ChangeKind::Delete)
    }

    pub fn payload(&self) -> Result<&Payload<'a>, Rejection> {
        self.payload.as_ref().map_err(Rejection::clone)
    }

    /// The fields of the record's value, or of the row of its change.
    #[inline]
    pub fn row(&self) -> Option<&Container<'a>> {
        match &self.payload {
            Ok(Payload::Plain(Value { shape: Shape::Object(row), .. }))
            | Ok(Payload::Change(Change { row: Value { shape: Shape::Object(row), .. }, .. })) => Some(row),
            _ => None,
        }
    }

    /// The record's change, if it is one.
    #[inline]
    pub fn change(&self) -> Option<&Change<'a>> {
        if let Ok(Payload::Change(change)) = &self.payload { Some(change) } else { None }
    }

    pub fn key(&self) -> Result<Option<Value<'a>>, Rejection> {
        match self.decoded_key() {
            None => Ok(None),
            Some(Ok(key)) => Ok(Some(*key)),
            Some(Err(error)) => {
                if let DecodeError::NeedsSchema(schema) = error {
                    self.needed_schema.set(Some(*schema));
                }
                Err(rejection("key", error))
            }
        }
    }

    /// Whether [`Self::key`] would have the registry asked.
    pub fn key_needs_schema(&self) -> bool {
        matches!(self.decoded_key(), Some(Err(DecodeError::NeedsSchema(_))))
    }

    fn decoded_key(&self) -> Option<&Result<Value<'a>, DecodeError>> {
        let bytes = self.record.key.as_deref()?;
        Some(self.key.get_or_init(|| {
            let (format, key_format) = self.formats;
            let connector = self.payload.as_ref().map(Payload::connector).unwrap_or_default();
            let tape = self.key_tape.take().expect("the key is decoded once");
            decode::key(
                bytes,
                &self.record.headers,
                KeyRules { key_format, format, connector },
                self.schemas,
                tape,
            )
        }))
    }

    /// Reads a field of a key that came without a schema as the value's schema says, if that has one.
    pub fn typed_by_value(&self, name: Text<'_>, field: Value<'a>) -> Value<'a> {
        if field.logical_type == LogicalType::Undeclared
            && self.change().is_some_and(|change| change.has_schema)
            && let Some(row) = self.declared_row.get_or_init(|| {
                decode::declared(self.record, self.formats.0, self.schemas, &mut Tape::default())
            })
            && let Some(Declared::Scalar(_, logical_type)) =
                name.unescaped().and_then(|name| row.field(&name))
            && logical_type.describes(field.shape)
        {
            return Value { logical_type: *logical_type, ..field };
        }
        field
    }

    /// The value at `source`, or `None` if it is absent. `item` is the element of `each`.
    #[inline]
    pub fn get(&self, source: &'a Source, item: Option<Value<'a>>) -> Result<Option<Value<'a>>, Rejection> {
        self.get_on(Side::Current, source, item)
    }

    /// Like [`Self::get`], for either row of a change.
    #[inline]
    pub fn get_on(
        &self,
        side: Side,
        source: &'a Source,
        item: Option<Value<'a>>,
    ) -> Result<Option<Value<'a>>, Rejection> {
        match source.expression() {
            Some(expression) => self.compute(expression, side, item),
            None => self.get_path(side, source, item),
        }
    }

    /// Like [`Self::get_on`], for a source that is not computed.
    #[inline]
    pub fn get_path(
        &self,
        side: Side,
        source: &Source,
        item: Option<Value<'a>>,
    ) -> Result<Option<Value<'a>>, Rejection> {
        Ok(self.find(side, &source.root, &source.steps, item)?.filter(is_available))
    }

    /// The last value on the way to `source` that is there, and the number of steps that lead to it.
    #[cold]
    pub fn nearest_parent(&self, source: &Source, item: Option<Value<'a>>) -> Option<(usize, Value<'a>)> {
        (0..source.steps.len()).rev().find_map(|depth| {
            let parent = self.find(Side::Current, &source.root, &source.steps[..depth], item).ok()??;
            Some((depth, self.arena.open(parent)))
        })
    }

    /// What stands at the end of `steps`, which may be Debezium's placeholder.
    pub fn find(
        &self,
        side: Side,
        root: &Root,
        steps: &[Step],
        item: Option<Value<'a>>,
    ) -> Result<Option<Value<'a>>, Rejection> {
        let integer = |number| Value::plain(Shape::Integer(number));
        let start = match root {
            Root::Value => match self.payload()? {
                Payload::Plain(value) => Some(*value),
                Payload::Change(change) => return Ok(self.find_in_change(side, change, steps)),
                Payload::Tombstone | Payload::Housekeeping => None,
            },
            Root::Key => self.key()?,
            Root::Item => item,
            Root::Header(name) => {
                let header = self.record.headers.last(name.as_bytes());
                header.map(|value| value.map_or(Value::plain(Shape::Null), Value::raw))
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
            Root::Timeuuid => self.timeuuid(),
            Root::Computed(_) => None,
        };
        Ok(start.and_then(|value| self.follow(value, steps)))
    }

    #[inline(never)]
    fn timeuuid(&self) -> Option<Value<'a>> {
        let Record { topic, partition, offset, time_ms, .. } = self.record;
        let id = timeuuid::of_record((*time_ms)?, topic, *partition, *offset)?;
        Some(Value {
            logical_type: LogicalType::Hex,
            ..self.arena.text(id.hyphenated().encode_lower(&mut [0; 36]))
        })
    }

    /// `value.total` is found in the row, and `value.source.ts_ms` or `value.after.total` in the envelope. What was
    /// once `value.after.total` is now in `before`.
    fn find_in_change(&self, side: Side, change: &Change<'a>, steps: &[Step]) -> Option<Value<'a>> {
        let row = match side {
            Side::Current => change.row,
            Side::Before => change.envelope.field("before").unwrap_or(Value::plain(Shape::Null)),
        };
        let find = |steps: &[Step]| {
            self.follow(row, steps).or_else(|| match (side, steps) {
                (Side::Before, [Step::Field(name), rest @ ..]) if name == "after" => self.follow(row, rest),
                _ => self.follow(change.envelope, steps),
            })
        };
        // A source may step into the `value` of a cell, which has been unwrapped.
        find(steps).or_else(|| {
            let has_cells = matches!(change.connector, Connector::Scylla | Connector::Cassandra);
            let is_value = |step: &Step| has_cells && matches!(step, Step::Field(name) if name == "value");
            let at = 1 + steps.iter().skip(1).take(2).position(is_value)?;
            find(&[&steps[..at], &steps[at + 1..]].concat())
        })
    }

    /// Whether a plain value looks like one of Debezium's events.
    pub fn looks_like_change(&self, value: Value<'a>) -> bool {
        let outer = self.arena.open(value);
        let event =
            outer.field("payload").or(outer.field("data")).map_or(outer, |inner| self.arena.open(inner));
        let has_op = event.field("op").is_some_and(|op| op.escaped_text().is_some());
        (has_op && event.field("after").is_some()) || outer.field("iodebeziumop").is_some()
    }

    /// Follows `steps` into `value`. Everything within a null field is null, so clearing an object clears its fields.
    #[inline]
    pub fn follow(&self, value: Value<'a>, steps: &[Step]) -> Option<Value<'a>> {
        steps.iter().enumerate().try_fold(value, |value, (depth, step)| match step {
            _ if depth > 0 && value.is_null() => Some(value),
            Step::Field(name) => self.arena.open(value).field(name),
            Step::Index(index) => self.arena.open(value).element(*index),
        })
    }
}

/// Whether `step` leads from a change event to one of its rows.
pub(super) fn leads_to_row(step: &Step) -> bool {
    matches!(step, Step::Field(name) if name == "after" || name == "before")
}

#[cold]
fn rejection(part: &str, error: &DecodeError) -> Rejection {
    let code = if let DecodeError::TooLarge(_) = error { Code::TooLarge } else { Code::Malformed };
    Rejection::new(code, format!("{part}: {error}"))
}

/// Debezium's placeholder for an unchanged value counts as absent.
#[inline]
pub(super) fn is_available(value: &Value<'_>) -> bool {
    !matches!(value.logical_type, LogicalType::Unavailable)
}

/// How a message calls a value of this shape.
pub(super) fn kind_of(shape: Shape<'_>) -> &'static str {
    match shape {
        Shape::Null => "null",
        Shape::Bool(_) => "a boolean",
        Shape::Number(_) | Shape::Integer(_) => "a number",
        Shape::Text(_) | Shape::Raw(_) => "text",
        Shape::Array(_) => "an array",
        Shape::Object(_) => "an object",
    }
}
