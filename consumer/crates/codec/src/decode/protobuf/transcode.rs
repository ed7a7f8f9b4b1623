//! Rewrites a Protobuf message as indexed JSON text, with every field of its schema in the order of their numbers.

use smallvec::SmallVec;

use super::form::Form;
use super::gather::{Found, Gatherer};
use super::schema::{Field, Kind, Label, Message, MessageId, ProtobufSchema, Scalar};
use super::wire::Raw;
use crate::decode::draft::Draft;
use crate::decode::error::DecodeError;
use crate::decode::logical::LogicalType;
use crate::decode::tape::{Buffers, Tape};
use crate::decode::value::Value;
use crate::decode::writer::{Step, Writer};

/// Reads `bytes`, which are a `message` with no prefix, into the empty `buffers`.
pub(in crate::decode) fn transcode<'a>(
    bytes: &[u8],
    schema: &ProtobufSchema,
    message: MessageId,
    buffers: &'a mut Buffers,
) -> Result<Draft<'a>, DecodeError> {
    let Buffers { nodes, text, occurrences } = buffers;
    let mut transcoder = Transcoder {
        input: Gatherer::new(schema, bytes, occurrences),
        writer: Writer::new(text, nodes, bytes.len()),
    };
    transcoder.message(message, Gatherer::ROOT)?;
    if transcoder.input.has_unread {
        transcoder.input.check(message, Raw::span(0, bytes.len()), 0)?;
    }
    transcoder.writer.finish("Protobuf")
}

impl ProtobufSchema {
    /// Decodes a bare `message`, which has no registry's prefix.
    pub fn decode<'a>(
        &self,
        bytes: &[u8],
        message: MessageId,
        tape: &'a mut Tape,
    ) -> Result<Value<'a>, DecodeError> {
        tape.reset(bytes)?;
        transcode(bytes, self, message, &mut tape.buffers).map(Draft::finish)
    }
}

pub(super) struct Transcoder<'t, 'a> {
    pub input: Gatherer<'t>,
    pub writer: Writer<'a>,
}

/// The key of a map's entry.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Key<'t> {
    Bool(bool),
    Signed(i64),
    Unsigned(u64),
    Text(&'t [u8]),
}

impl<'t> Transcoder<'t, '_> {
    /// Writes the message that `parts` give when they are merged.
    fn message(&mut self, id: MessageId, parts: Found) -> Step {
        let message = self.input.schema.get(id);
        let found = self.input.gather(message, parts)?;
        if message.form == Form::Object {
            self.object(message, found.clone(), LogicalType::Plain)?;
        } else {
            self.well_known(message, found.clone())?;
        }
        self.input.release(found);
        Ok(())
    }

    pub fn object(&mut self, message: &Message, mut found: Found, logical_type: LogicalType) -> Step {
        let object = self.writer.begin_object(logical_type)?;
        for (position, field) in message.fields.iter().enumerate() {
            self.writer.field(&field.name);
            self.field(message, field, self.input.take(&mut found, position))?;
            self.writer.end_item()?;
        }
        self.writer.end(object);
        Ok(())
    }

    #[inline(always)]
    pub fn field(&mut self, message: &Message, field: &Field, occurrences: Found) -> Step {
        match (&field.label, field.kind) {
            (Label::List, _) => self.list(field, occurrences),
            (Label::Map(entry, key), _) => self.map(*entry, *key, occurrences),
            (Label::Required, _) if occurrences.is_empty() => Err(lacks(message, field)),
            (Label::Optional, _) if occurrences.is_empty() => {
                self.writer.null();
                Ok(())
            }
            (_, Kind::Message(id)) => self.message(id, occurrences),
            (label, Kind::Scalar(scalar)) => {
                let raw = match (self.input.last(occurrences), label) {
                    (None, Label::Defaulted(raw)) => *raw,
                    (raw, _) => raw.unwrap_or_default(),
                };
                self.scalar(scalar, raw)
            }
        }
    }

    /// A 32-bit type keeps the low bits of a varint, as the format says.
    #[inline(always)]
    fn scalar(&mut self, scalar: Scalar, raw: Raw) -> Step {
        let record = self.input.record;
        let writer = &mut self.writer;
        match scalar {
            Scalar::Double => writer.float(f64::from_bits(raw.0)),
            Scalar::Float => writer.float(f32::from_bits(raw.0 as u32)),
            Scalar::Int32 | Scalar::Int64 | Scalar::Uint32 | Scalar::Sint32 | Scalar::Sint64 => {
                writer.integer(signed(scalar, raw), LogicalType::Plain)
            }
            Scalar::Uint64 => writer.integer(raw.0, LogicalType::Plain),
            Scalar::Bool => writer.boolean(raw.0 != 0),
            Scalar::String => writer.string(raw.bytes(record), LogicalType::Plain)?,
            Scalar::Bytes => writer.base64(raw.bytes(record), LogicalType::Bytes)?,
            Scalar::Enum(id) => match self.input.schema.enum_value(id, raw.0 as i32) {
                Some((name, logical_type)) => writer.name(name, logical_type),
                None => writer.integer(raw.0 as i32, LogicalType::Plain),
            },
        }
        Ok(())
    }

    fn list(&mut self, field: &Field, occurrences: Found) -> Step {
        let array = self.writer.begin_array()?;
        for occurrence in occurrences {
            match (field.kind, self.input.packed(occurrence)) {
                (Kind::Message(id), _) => self.message(id, occurrence..occurrence + 1)?,
                (Kind::Scalar(scalar), None) => self.scalar(scalar, self.input.raw(occurrence))?,
                (Kind::Scalar(scalar), Some(mut elements)) => {
                    while !elements.is_done() {
                        self.scalar(scalar, elements.value(field.number, field.wire_type)?)?;
                        self.writer.end_item()?;
                    }
                    continue;
                }
            }
            self.writer.end_item()?;
        }
        self.writer.end(array);
        Ok(())
    }

    /// Writes the last entry of each key, in the order of the keys. Writers send them in any order.
    fn map(&mut self, entry: MessageId, key_type: Scalar, occurrences: Found) -> Step {
        let entry = self.input.schema.get(entry);
        let mut keys: SmallVec<[(Key<'t>, usize); 8]> = SmallVec::new();
        for occurrence in occurrences {
            keys.push((self.key(entry, key_type, occurrence)?, occurrence));
        }
        keys.sort_unstable();
        let object = self.writer.begin_object(LogicalType::Plain)?;
        for same_key in keys.chunk_by(|one, other| one.0 == other.0) {
            self.input.has_unread |= same_key.len() > 1;
            let (key, occurrence) = same_key[same_key.len() - 1];
            let mut digits = itoa::Buffer::new();
            let name = match key {
                Key::Bool(true) => b"true",
                Key::Bool(false) => "false".as_bytes(),
                Key::Signed(number) => digits.format(number).as_bytes(),
                Key::Unsigned(number) => digits.format(number).as_bytes(),
                Key::Text(text) => text,
            };
            self.writer.string(name, LogicalType::Plain)?;
            self.writer.end_name();
            let found = self.input.gather(entry, occurrence..occurrence + 1)?;
            let mut value = found.clone();
            self.input.take(&mut value, 0);
            self.field(entry, &entry.fields[1], value)?;
            self.input.release(found);
            self.writer.end_item()?;
        }
        self.writer.end(object);
        Ok(())
    }

    fn key(&mut self, entry: &Message, key_type: Scalar, occurrence: usize) -> Result<Key<'t>, DecodeError> {
        let found = self.input.gather(entry, occurrence..occurrence + 1)?;
        let [raw] = self.input.take_scalars(&mut found.clone());
        self.input.release(found);
        Ok(match key_type {
            Scalar::String => Key::Text(raw.bytes(self.input.record)),
            Scalar::Bool => Key::Bool(raw.0 != 0),
            Scalar::Uint64 => Key::Unsigned(raw.0),
            _ => Key::Signed(signed(key_type, raw)),
        })
    }
}

/// The value of an integer of any type that fits an `i64`.
#[inline(always)]
fn signed(scalar: Scalar, raw: Raw) -> i64 {
    match scalar {
        Scalar::Int32 => (raw.0 as i32).into(),
        Scalar::Uint32 => (raw.0 as u32).into(),
        Scalar::Sint32 => Raw((raw.0 as u32).into()).zigzag(),
        Scalar::Sint64 => raw.zigzag(),
        _ => raw.0.cast_signed(),
    }
}

#[cold]
fn lacks(message: &Message, field: &Field) -> DecodeError {
    DecodeError::Malformed(format!(
        "not Protobuf of its schema: it lacks the required field `{}.{}`",
        message.full_name,
        field.name.text()
    ))
}
