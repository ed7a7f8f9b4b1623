//! A route's `when`.

use strait_codec::decode::{Shape, Value};

use super::Rejection;
use super::inputs::Inputs;
use crate::config::{Condition, Literal, Root, Source};

/// What a condition last found in the record in hand. Routes mostly ask the same source, one after another.
pub(super) type LastAsked<'c, 'a> = Option<(&'c Source, Option<Value<'a>>)>;

impl<'a> Inputs<'a> {
    /// Whether all `conditions` hold. A tombstone stands for whatever its key held, so it passes those on the value.
    pub fn meets<'c>(
        &self,
        conditions: &'c [Condition],
        last: &mut LastAsked<'c, 'a>,
    ) -> Result<bool, Rejection> {
        for Condition { source, any_of } in conditions {
            if source.root == Root::Value && self.is_tombstone() {
                continue;
            }
            let value = match *last {
                Some((asked, value)) if asked == source => value,
                Some(_) | None => last.insert((source, self.get(source, None)?)).1,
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
        // Two whole numbers never meet as doubles, where long ids would run together.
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
