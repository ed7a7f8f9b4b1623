//! Writes a cell of any type, and recurses into the types that hold other values.

use smallvec::{SmallVec, smallvec};

use super::conversion::Conversion;
use super::kind::{Field, Kind, Target};
use super::names::loose_chars;
use super::refusal::{Reason, Refusal, excerpt};
use super::text::{UNAVAILABLE, string};
use super::{order, scalar, wire};
use crate::decode::{self, Container, LogicalType, Shape, Tape, Text, Value};

/// The largest cell. No request to Cassandra may be larger, and this bounds what a short text can grow into.
pub(super) const MAX_CELL_BYTES: usize = 16 << 20;

/// Appends a value with its length.
#[inline(never)]
pub(super) fn cell(
    target: &Target,
    value: &Value<'_>,
    conversion: &Conversion,
    out: &mut Vec<u8>,
) -> Result<(), Refusal> {
    let limit = out.len() + 4 + MAX_CELL_BYTES;
    Writer { conversion, out, limit }.cell(target, *value)
}

struct Writer<'a> {
    conversion: &'a Conversion,
    out: &'a mut Vec<u8>,
    /// The length of `out` at which the outermost cell is full.
    limit: usize,
}

/// How to sort the entries of a set or a map.
struct SortKey<'a> {
    /// The type of each entry's first cell.
    key: &'a Target,
    cells_per_entry: usize,
}

impl Writer<'_> {
    fn cell(&mut self, target: &Target, value: Value<'_>) -> Result<(), Refusal> {
        if value.is_null() && value.logical_type != LogicalType::Unavailable {
            self.out.extend_from_slice(&wire::NULL);
            return Ok(());
        }
        self.element(target, value)
    }

    /// Writes a cell that may not be null.
    fn element(&mut self, target: &Target, value: Value<'_>) -> Result<(), Refusal> {
        let at = wire::reserve_int(self.out);
        self.body(target, value)?;
        let size = self.out.len() - at - 4;
        wire::fill_int(self.out, at, size);
        Ok(())
    }

    fn body(&mut self, target: &Target, value: Value<'_>) -> Result<(), Refusal> {
        let refuse = |reason: Reason| Refusal::new(value, &target.name, reason);
        match (&target.kind, value.shape) {
            _ if value.logical_type == LogicalType::Unavailable => {
                return Err(refuse(UNAVAILABLE.into()));
            }
            (_, Shape::Null) => return Err(refuse("a list, set, map or vector cannot hold null".into())),
            (Kind::Scalar(kind), _) => {
                scalar::write(*kind, value, self.conversion, self.out).map_err(refuse)?
            }
            (_, Shape::Text(_) | Shape::Raw(_)) => self.embedded(target, value)?,
            _ => self.structure(target, value)?,
        }
        if self.out.len() > self.limit {
            return Err(refuse(format!("a column's value may take {} MiB", MAX_CELL_BYTES >> 20).into()));
        }
        Ok(())
    }

    /// Writes an array or an object that was sent as JSON inside a string.
    fn embedded(&mut self, target: &Target, value: Value<'_>) -> Result<(), Refusal> {
        let text = string(value).map_err(|reason| Refusal::new(value, &target.name, reason))?;
        match decode::json(text.unwrap_or_default().as_bytes(), &mut Tape::default()) {
            Ok(inner @ Value { shape: Shape::Array(_) | Shape::Object(_), .. }) => {
                self.structure(target, inner)
            }
            _ => Err(mismatch(target, value)),
        }
    }

    fn structure(&mut self, target: &Target, value: Value<'_>) -> Result<(), Refusal> {
        match (&target.kind, value.shape) {
            (Kind::List(element), Shape::Array(array)) => {
                self.counted(None, array.elements().enumerate(), |writer, (index, item)| {
                    writer.element(element, item).map_err(|refusal| refusal.in_element(index))
                })
            }
            (Kind::Set(element), Shape::Array(array)) => {
                let sorted = Some(SortKey { key: element, cells_per_entry: 1 });
                self.counted(sorted, array.elements().enumerate(), |writer, (index, item)| {
                    writer.element(element, item).map_err(|refusal| refusal.in_element(index))
                })
            }
            (Kind::Map(key, entry), Shape::Object(object)) => {
                let sorted = Some(SortKey { key, cells_per_entry: 2 });
                self.counted(sorted, object.fields(), |writer, (name, item)| {
                    let written = writer.name(key, name).and_then(|()| writer.element(entry, item));
                    written.map_err(|refusal| refusal.in_field(name.escaped()))
                })
            }
            (Kind::Map(key, entry), Shape::Array(array)) => {
                let sorted = Some(SortKey { key, cells_per_entry: 2 });
                self.counted(sorted, array.elements().enumerate(), |writer, (index, pair)| {
                    writer.pair(key, entry, pair).map_err(|refusal| refusal.in_element(index))
                })
            }
            (Kind::Tuple(parts), Shape::Array(array)) if array.elements().count() == parts.len() => {
                parts.iter().zip(array.elements().enumerate()).try_for_each(|(part, (index, item))| {
                    self.cell(part, item).map_err(|refusal| refusal.in_element(index))
                })
            }
            (Kind::Tuple(parts), Shape::Object(object)) if is_numbered(object, parts.len()) => {
                parts.iter().zip(object.fields()).try_for_each(|(part, (name, item))| {
                    self.cell(part, item).map_err(|refusal| refusal.in_field(name.escaped()))
                })
            }
            (Kind::Vector(element, size), Shape::Array(array)) if array.elements().count() == *size => {
                array.elements().enumerate().try_for_each(|(index, item)| {
                    self.vector_element(element, item).map_err(|refusal| refusal.in_element(index))
                })
            }
            (Kind::UserType(fields), Shape::Object(object)) => {
                let found = match_fields(fields, object)
                    .map_err(|reason| Refusal::new(value, &target.name, reason))?;
                fields.iter().zip(found).try_for_each(|(field, found)| match found {
                    None => self.cell(&field.target, Value::plain(Shape::Null)),
                    Some((name, item)) => {
                        self.cell(&field.target, item).map_err(|refusal| refusal.in_field(name.escaped()))
                    }
                })
            }
            _ => Err(mismatch(target, value)),
        }
    }

    /// Writes a count and then the entries. They are sorted if `sorted` is given.
    fn counted<T>(
        &mut self,
        sorted: Option<SortKey<'_>>,
        entries: impl Iterator<Item = T>,
        mut write: impl FnMut(&mut Self, T) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        let at = wire::reserve_int(self.out);
        let mut count = 0;
        for entry in entries {
            write(self, entry)?;
            count += 1;
        }
        if let Some(SortKey { key, cells_per_entry }) = sorted {
            count = order::sort_entries(key, cells_per_entry, at + 4, count, self.out);
        }
        wire::fill_int(self.out, at, count);
        Ok(())
    }

    /// Writes a field's name as a map's key. JSON makes it a string whatever its type, so `scale` does not apply.
    fn name(&mut self, key: &Target, name: Text<'_>) -> Result<(), Refusal> {
        let name = Value::plain(Shape::Text(name));
        if self.conversion.scale.is_none() {
            return self.element(key, name);
        }
        let conversion = &Conversion { scale: None, ..self.conversion.clone() };
        Writer { conversion, out: self.out, limit: self.limit }.element(key, name)
    }

    fn pair(&mut self, key: &Target, entry: &Target, pair: Value<'_>) -> Result<(), Refusal> {
        let halves = match pair.shape {
            Shape::Array(array) if array.elements().count() == 2 => pair.element(0).zip(pair.element(1)),
            Shape::Object(object) if object.fields().count() == 2 => {
                pair.field("key").zip(pair.field("value"))
            }
            _ => None,
        };
        let Some((first, second)) = halves else {
            return Err(Refusal::new(
                pair,
                "map entry",
                r#"expected [key, value] or {"key": key, "value": value}"#,
            ));
        };
        let locate = |refusal: Refusal, index, name| match pair.shape {
            Shape::Array(_) => refusal.in_element(index),
            _ => refusal.in_field(name),
        };
        self.element(key, first).map_err(|refusal| locate(refusal, 0, "key"))?;
        self.element(entry, second).map_err(|refusal| locate(refusal, 1, "value"))
    }

    #[inline]
    fn vector_element(&mut self, element: &Target, value: Value<'_>) -> Result<(), Refusal> {
        let start = self.out.len();
        self.body(element, value)?;
        if element.fixed_size.is_none() {
            let size = self.out.len() - start;
            wire::put_vint(size as u64, self.out);
            self.out[start..].rotate_left(size);
        }
        Ok(())
    }
}

/// Whether the object is a tuple as ScyllaDB's connector sends it, with the fields `field_0`, `field_1` and so on.
fn is_numbered(object: Container<'_>, size: usize) -> bool {
    let numbers = object.entries().map(|entry| entry.name.escaped().strip_prefix("field_")?.parse().ok());
    numbers.eq((0..size).map(Some))
}

pub(super) type Found<'a> = SmallVec<[Option<(Text<'a>, Value<'a>)>; 8]>;

/// Finds the object's field for each field of a user type. An exact name wins. Failing that, a field with the same
/// loose name is taken, provided that there is only one.
pub(super) fn match_fields<'a>(fields: &[Field], object: Container<'a>) -> Result<Found<'a>, Reason> {
    let position = |name: &Text<'_>| fields.iter().position(|field| name.is(&field.name));
    let mut exact: Found<'a> = smallvec![None; fields.len()];
    let mut has_others = false;
    for (name, value) in object.fields() {
        match position(&name) {
            Some(index) => exact[index] = Some((name, value)),
            None => has_others = true,
        }
    }
    if !has_others {
        return Ok(exact);
    }
    let mut found = exact.clone();
    for (name, value) in object.fields().filter(|(name, _)| position(name).is_none()) {
        let Some(text) = name.unescaped() else { continue };
        let fits = |field: &Field| {
            field.loose_name.as_ref().is_some_and(|loose| loose_chars(&text).eq(loose.chars()))
        };
        let Some(index) = fields.iter().position(fits) else { continue };
        if exact[index].is_some() {
            continue;
        }
        if let Some((previous, _)) = found[index].replace((name, value))
            && !previous.is(&text)
        {
            let [one, other, field] = [previous.escaped(), name.escaped(), &fields[index].name].map(excerpt);
            return Err(format!("\"{one}\" and \"{other}\" could both be its field {field}").into());
        }
    }
    if found.iter().all(Option::is_none) {
        let names: Vec<_> = fields.iter().map(|field| field.name.as_str()).collect();
        return Err(format!("expected at least one of its fields: {}", excerpt(&names.join(", "))).into());
    }
    Ok(found)
}

#[cold]
fn mismatch(target: &Target, value: Value<'_>) -> Refusal {
    let sized = |size: usize| match value.shape {
        Shape::Array(array) => format!("expected {size} elements, not {}", array.elements().count()),
        _ => format!("expected an array of {size} elements"),
    };
    let reason = match &target.kind {
        Kind::Scalar(_) => "expected a single value".into(),
        Kind::List(_) | Kind::Set(_) => "expected an array".into(),
        Kind::Map(..) => "expected an object, or an array of pairs".into(),
        Kind::UserType(_) => "expected an object".into(),
        Kind::Tuple(parts) => sized(parts.len()),
        Kind::Vector(_, size) => sized(*size),
    };
    Refusal::new(value, &target.name, reason)
}
