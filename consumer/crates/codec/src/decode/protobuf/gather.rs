//! Finds the fields of a message, which may come in any order, any number of times, and in several parts.
//!
//! The occurrences of each message that is being written lie on one stack, the innermost last.

use std::ops::Range;

use smallvec::{SmallVec, smallvec};

use super::schema::{Field, Kind, Label, Message, MessageId, ProtobufSchema, Scalar};
use super::wire::{Raw, Reader, WireType};
use crate::decode::error::{DecodeError, MAX_DEPTH, MAX_NODES};
use crate::decode::tape::Occurrence;

/// Each level of a `Struct` is three messages.
const MAX_MESSAGE_DEPTH: usize = 3 * MAX_DEPTH;
/// The `field` of an occurrence that a later member of its `oneof` has replaced. It sorts last.
const REPLACED: u32 = u32::MAX;

/// Some occurrences on the stack.
pub(super) type Found = Range<usize>;

pub(super) struct Gatherer<'t> {
    pub schema: &'t ProtobufSchema,
    pub record: &'t [u8],
    stack: &'t mut Vec<Occurrence>,
    /// Whether some part of the record was never read, so that only [`Self::check`] would find a fault in it.
    pub has_unread: bool,
}

impl<'t> Gatherer<'t> {
    /// The whole record, which is the only part of the outermost message.
    pub const ROOT: Found = 0..1;

    #[inline]
    pub fn new(schema: &'t ProtobufSchema, record: &'t [u8], stack: &'t mut Vec<Occurrence>) -> Self {
        stack.push(Occurrence { field: 0, is_packed: false, bits: Raw::span(0, record.len()).0 });
        Self { schema, record, stack, has_unread: false }
    }

    /// The fields that count in the `parts` of a message, in the order of their numbers. [`Self::release`] frees them.
    #[inline]
    pub fn gather(&mut self, message: &Message, parts: Found) -> Result<Found, DecodeError> {
        let start = self.stack.len();
        for part in parts {
            self.read(message, self.raw(part))?;
        }
        let found = &mut self.stack[start..];
        let replaced = if message.oneofs > 0 && found.len() > 1 { settle_oneofs(message, found) } else { 0 };
        // Nearly every writer sends its fields in order.
        if !found.is_sorted_by_key(|occurrence| occurrence.field) {
            found.sort_by_key(|occurrence| occurrence.field);
        }
        self.has_unread |= replaced > 0;
        Ok(start..self.stack.len() - replaced)
    }

    #[inline]
    pub fn release(&mut self, found: Found) {
        self.stack.truncate(found.start);
    }

    /// Takes the occurrences of the field at `position` off the front of `found`.
    #[inline(always)]
    pub fn take(&self, found: &mut Found, position: usize) -> Found {
        let start = found.start;
        while found.start < found.end && self.stack[found.start].field as usize == position {
            found.start += 1;
        }
        start..found.start
    }

    /// The value of a scalar that has these occurrences. The last one counts.
    #[inline(always)]
    pub fn last(&mut self, occurrences: Found) -> Option<Raw> {
        self.has_unread |= occurrences.len() > 1;
        occurrences.last().map(|last| self.raw(last))
    }

    /// Takes the first `N` fields of a message off the front of `found`. They are scalars whose default is zero.
    pub fn take_scalars<const N: usize>(&mut self, found: &mut Found) -> [Raw; N] {
        std::array::from_fn(|position| self.last(self.take(found, position)).unwrap_or_default())
    }

    #[inline(always)]
    pub fn raw(&self, occurrence: usize) -> Raw {
        Raw(self.stack[occurrence].bits)
    }

    /// The position of the field that `occurrence` belongs to.
    pub fn position(&self, occurrence: usize) -> usize {
        self.stack[occurrence].field as usize
    }

    /// A reader of the elements of `occurrence`, if it is a packed run of them.
    #[inline]
    pub fn packed(&self, occurrence: usize) -> Option<Reader<'t>> {
        self.stack[occurrence].is_packed.then(|| Reader::new(self.record, self.raw(occurrence)))
    }

    /// Reads all of the message in `span`, as other readers do, also the values that later ones replace.
    #[cold]
    pub fn check(&mut self, id: MessageId, span: Raw, depth: usize) -> Result<(), DecodeError> {
        if depth > MAX_MESSAGE_DEPTH {
            return Err(DecodeError::too_deep());
        }
        let message = self.schema.get(id);
        let start = self.stack.len();
        self.read(message, span)?;
        for occurrence in start..self.stack.len() {
            let field = &message.fields[self.position(occurrence)];
            let raw = self.raw(occurrence);
            match (field.kind, self.packed(occurrence)) {
                (Kind::Message(inner), _) => self.check(inner, raw, depth + 1)?,
                (Kind::Scalar(Scalar::String), _) if str::from_utf8(raw.bytes(self.record)).is_err() => {
                    let what = format_args!("`{}` is not UTF-8", field.name.text());
                    return Err(Reader::new(self.record, raw).error(what));
                }
                (Kind::Scalar(_), Some(mut elements)) => {
                    while !elements.is_done() {
                        elements.value(field.number, field.wire_type)?;
                    }
                }
                (Kind::Scalar(_), None) => {}
            }
        }
        self.stack.truncate(start);
        Ok(())
    }

    /// Pushes the occurrences in `span` of the fields that `message` has.
    #[inline]
    fn read(&mut self, message: &Message, span: Raw) -> Result<(), DecodeError> {
        let mut reader = Reader::new(self.record, span);
        while !reader.is_done() {
            let (number, wire_type) = reader.tag()?;
            let Some(position) = message.position(number) else {
                reader.value(number, wire_type)?;
                continue;
            };
            let field = &message.fields[position];
            let is_packed = wire_type != field.wire_type;
            if is_packed && !(wire_type == WireType::Delimited && is_packable(field)) {
                return Err(wrong_wire_type(&reader, message, field));
            }
            if self.stack.len() > MAX_NODES {
                return Err(DecodeError::too_many_nodes());
            }
            let Raw(bits) = reader.value(number, wire_type)?;
            self.stack.push(Occurrence { field: position as u32, is_packed, bits });
        }
        Ok(())
    }
}

fn is_packable(field: &Field) -> bool {
    matches!((&field.label, field.kind), (Label::List, Kind::Scalar(_)))
}

/// Other readers skip such a field. But it shows that the record is of another message, and a row of defaults would
/// then overwrite a good one.
#[cold]
fn wrong_wire_type(reader: &Reader<'_>, message: &Message, field: &Field) -> DecodeError {
    reader.error(format_args!(
        "field {} has the wrong wire type for `{}.{}`",
        field.number,
        message.full_name,
        field.name.text()
    ))
}

/// Marks each occurrence that comes before one of another member of its `oneof`, and returns how many it marked.
fn settle_oneofs(message: &Message, found: &mut [Occurrence]) -> usize {
    // Going backwards, the member that may still occur in each `oneof`.
    let mut winners: SmallVec<[Option<u32>; 8]> = smallvec![None; message.oneofs];
    let mut replaced = 0;
    for occurrence in found.iter_mut().rev() {
        let Some(oneof) = message.fields[occurrence.field as usize].oneof else { continue };
        let winner = winners[oneof as usize].get_or_insert(occurrence.field);
        if *winner != occurrence.field {
            *winner = REPLACED;
            occurrence.field = REPLACED;
            replaced += 1;
        }
    }
    replaced
}
