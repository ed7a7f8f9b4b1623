//! Finds the values that a column takes, but perhaps not as their sender meant them.

use super::conversion::Conversion;
use super::instant::lands_in_january_1970;
use super::kind::{Kind, Scalar, Target};
use super::nested::match_fields;
use super::refusal::excerpt;
use super::text::string;
use crate::decode::{self, Shape, Tape, Value};

/// What may be wrong with a value that was stored.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Remark {
    /// A number without a unit gave a time in January 1970.
    January1970,
    /// A user type has no place for a field, whose value is lost.
    DroppedField {
        /// The start of the field's name, escaped for a log line.
        field: String,
        /// The user type.
        type_name: String,
    },
}

/// Whether any value of the type can earn a remark.
pub(super) fn is_possible(target: &Target) -> bool {
    match &target.kind {
        Kind::Scalar(scalar) => Scalar::is_instant(*scalar),
        Kind::List(element) | Kind::Set(element) | Kind::Vector(element, _) => is_possible(element),
        Kind::Map(key, value) => is_possible(key) || is_possible(value),
        Kind::Tuple(parts) => parts.iter().any(is_possible),
        Kind::UserType(_) => true,
    }
}

/// Passes `note` each remark on `value`, which `target` has taken.
#[inline]
pub(super) fn find(target: &Target, value: Value<'_>, conversion: &Conversion, note: &mut dyn FnMut(Remark)) {
    match target.kind {
        Kind::Scalar(scalar) if scalar.is_instant() && lands_in_january_1970(value, conversion) => {
            note(Remark::January1970)
        }
        Kind::Scalar(_) => {}
        _ => find_in_parts(target, value, conversion, note),
    }
}

fn find_in_parts(target: &Target, value: Value<'_>, conversion: &Conversion, note: &mut dyn FnMut(Remark)) {
    match (&target.kind, value.shape) {
        (_, Shape::Text(_) | Shape::Raw(_)) => {
            let text = string(value).ok().flatten().unwrap_or_default();
            if let Ok(inner @ Value { shape: Shape::Array(_) | Shape::Object(_), .. }) =
                decode::json(text.as_bytes(), &mut Tape::default())
            {
                find_in_parts(target, inner, conversion, note);
            }
        }
        (Kind::List(element) | Kind::Set(element) | Kind::Vector(element, _), Shape::Array(array)) => {
            array.elements().for_each(|item| find(element, item, conversion, note));
        }
        (Kind::Map(key, entry), Shape::Object(object)) => {
            for (name, item) in object.fields() {
                find(key, Value::plain(Shape::Text(name)), conversion, note);
                find(entry, item, conversion, note);
            }
        }
        (Kind::Map(key, entry), Shape::Array(pairs)) => {
            for pair in pairs.elements() {
                for (index, name, part) in [(0, "key", key), (1, "value", entry)] {
                    pair.element(index)
                        .or(pair.field(name))
                        .into_iter()
                        .for_each(|item| find(part, item, conversion, note));
                }
            }
        }
        (Kind::Tuple(parts), Shape::Array(array)) => {
            parts.iter().zip(array.elements()).for_each(|(part, item)| find(part, item, conversion, note));
        }
        (Kind::UserType(fields), Shape::Object(object)) => {
            let Ok(found) = match_fields(fields, object) else { return };
            for (field, (_, item)) in
                fields.iter().zip(&found).filter_map(|(field, found)| Some((field, (*found)?)))
            {
                find(&field.target, item, conversion, note);
            }
            let is_taken = |name: &str| found.iter().flatten().any(|(taken, _)| taken.is_written_as(name));
            if let Some((name, _)) =
                object.fields().find(|(name, item)| !item.is_null() && !is_taken(name.escaped()))
            {
                note(Remark::DroppedField { field: excerpt(name.escaped()), type_name: target.name.clone() });
            }
        }
        _ => {}
    }
}
