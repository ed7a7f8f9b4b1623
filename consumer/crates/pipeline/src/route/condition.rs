//! Tests a record against a route's `when`.

use strait_codec::decode::{Payload, Shape, Value};

use super::Rejection;
use super::inputs::{Inputs, Side};
use crate::config::{Action, Condition, Literal, Root, Route, Source};

/// The source that a condition last looked up in the current record, and its value. It saves work, because one
/// route after another mostly tests the same source.
pub(super) type LastLookup<'a> = Option<(&'a Source, Option<Value<'a>>)>;

impl<'a> Inputs<'a> {
    /// Whether all `conditions` hold. A tombstone passes every condition on the value, because it stands for
    /// whatever value its key had.
    #[inline]
    pub fn meets(&self, conditions: &'a [Condition], last: &mut LastLookup<'a>) -> Result<bool, Rejection> {
        Ok(self.first_unmet(conditions, last)?.is_none())
    }

    /// The position of the first of `conditions` that does not hold.
    pub fn first_unmet(
        &self,
        conditions: &'a [Condition],
        last: &mut LastLookup<'a>,
    ) -> Result<Option<usize>, Rejection> {
        for (position, Condition { source, any_of }) in conditions.iter().enumerate() {
            if let Some(expression) = source.expression() {
                if !self.satisfies(expression)? {
                    return Ok(Some(position));
                }
                continue;
            }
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
                return Ok(Some(position));
            }
        }
        Ok(None)
    }

    /// Why `route` makes no row of the record.
    pub fn why_skipped(&self, route: &'a Route) -> String {
        if matches!(self.payload(), Ok(Payload::Housekeeping)) {
            return "the event changes no row".into();
        }
        if let Ok(Some(position)) = self.first_unmet(&route.when, &mut None) {
            let condition = &route.when[position];
            let found = |path: &Source| match self.get_path(Side::Current, path, None) {
                Ok(Some(value)) => format!("{path} is {:.60}", value.json()),
                _ => format!("{path} is absent"),
            };
            let found: Vec<_> = condition.source.paths().map(found).collect();
            return format!("it wants {condition}, and {}", found.join(", "));
        }
        match &route.each {
            _ if self.is_tombstone() => "this tombstone names none of its rows".into(),
            Some(each) if route.action != Action::Sum => format!("{each} has no element"),
            _ => "the record has nothing for it to write".into(),
        }
    }
}

/// Compares by text, so `2` equals `"2"`, as it must in a header.
pub(super) fn equals(value: Value<'_>, literal: &Literal) -> bool {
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
