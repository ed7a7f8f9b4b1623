//! Tests a record against a route's `when`.

use strait_codec::decode::{Shape, Value};

use super::Rejection;
use super::inputs::Inputs;
use crate::config::{Condition, Literal, Root, Source};

/// The source that a condition last looked up in the current record, and its value. It saves work, because one
/// route after another mostly tests the same source.
pub(super) type LastLookup<'c, 'a> = Option<(&'c Source, Option<Value<'a>>)>;

impl<'a> Inputs<'a> {
    /// Whether all `conditions` hold. A tombstone passes every condition on the value, because it stands for
    /// whatever value its key had.
    pub fn meets<'c>(
        &self,
        conditions: &'c [Condition],
        last: &mut LastLookup<'c, 'a>,
    ) -> Result<bool, Rejection> {
        for Condition { source, any_of } in conditions {
            if source.root == Root::Value && self.is_tombstone() {
                continue;
            }
            let value = match *last {
                Some((last_source, value)) if last_source == source => value,
                Some(_) | None => {
                    let value = self.get(source, None)?;
                    *last = Some((source, value));
                    value
                }
            };
            if !value.is_some_and(|value| any_of.iter().any(|literal| equals(value, literal))) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Compares by text, so `2` equals `"2"`, as it must in a header.
fn equals(value: Value<'_>, literal: &Literal) -> bool {
    match value.shape {
        Shape::Text(text) => text.is(&literal.text),
        Shape::Raw(bytes) => bytes == literal.text.as_bytes(),
        // Two whole numbers are never compared as doubles, which cannot tell long ids apart.
        Shape::Number(digits)
            if literal.number.is_some() && !(is_whole(digits) && is_whole(&literal.text)) =>
        {
            digits.parse().ok() == literal.number
        }
        Shape::Number(_) | Shape::Integer(_) | Shape::Bool(_) => value.json() == literal.text,
        Shape::Null | Shape::Array(_) | Shape::Object(_) => false,
    }
}

fn is_whole(digits: &str) -> bool {
    !digits.contains(['.', 'e', 'E'])
}
