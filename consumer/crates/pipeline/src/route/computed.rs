//! Evaluates a route's expressions on a record.

use strait_codec::decode::{Arena, Shape, Value};

use super::Rejection;
use super::fields::key_field;
use super::inputs::{Inputs, Side};
use crate::config::{Root, Source, Step};
use crate::expression::{Budget, Expression, Scope};

/// A record, and the element of `each`, as an expression sees them.
struct RecordScope<'i, 'a> {
    inputs: &'i Inputs<'a>,
    /// Where `value` is looked for. `None` stands for the record's key.
    side: Option<Side>,
    item: Option<Value<'a>>,
}

impl<'a> Scope<'a> for RecordScope<'_, 'a> {
    #[inline]
    fn get(&self, source: &Source) -> Result<Option<Value<'a>>, Rejection> {
        match (self.side, &source.root) {
            (None, Root::Value) => self.inputs.repeated_in_key(source),
            (side, _) => self.inputs.get_path(side.unwrap_or(Side::Current), source, self.item),
        }
    }

    fn arena(&self) -> &Arena<'a> {
        &self.inputs.arena
    }

    fn budget(&self) -> &Budget {
        &self.inputs.budget
    }
}

impl<'a> Inputs<'a> {
    #[inline(never)]
    pub fn compute(
        &self,
        expression: &'a Expression,
        side: Side,
        item: Option<Value<'a>>,
    ) -> Result<Option<Value<'a>>, Rejection> {
        expression.evaluate(&RecordScope { inputs: self, side: Some(side), item })
    }

    /// Whether a `when` holds. A tombstone stands for whatever value its key had, so it fails only a condition that
    /// would be false for any value. One that tests for absent fields cannot show that.
    #[inline(never)]
    pub fn satisfies(&self, condition: &'a Expression) -> Result<bool, Rejection> {
        let scope = RecordScope { inputs: self, side: Some(Side::Current), item: None };
        let mut of_value = condition.sources().iter().filter(|used| used.source.reads_value());
        if !self.is_tombstone() || of_value.clone().next().is_none() {
            return condition.holds(&scope);
        }
        let is_false = |result: Value<'_>| matches!(result.shape, Shape::Bool(false));
        Ok(of_value.any(|used| used.is_optional)
            || !condition.evaluate(&scope).ok().flatten().is_some_and(is_false))
    }

    /// Computes a key column from the record's key, if that repeats every field of the value which `expression` reads.
    pub fn compute_from_key(&self, expression: &'a Expression) -> Result<Option<Value<'a>>, Rejection> {
        for source in expression.sources().iter().map(|used| &used.source) {
            if source.reads_item() || (source.reads_value() && self.repeated_in_key(source)?.is_none()) {
                return Ok(None);
            }
        }
        expression.evaluate(&RecordScope { inputs: self, side: None, item: None })
    }

    /// The field of the record's key at the path of `source`, or under the last name of that path.
    fn repeated_in_key(&self, source: &Source) -> Result<Option<Value<'a>>, Rejection> {
        let (Some(key), Some(Step::Field(name))) = (self.key()?, source.steps.last()) else {
            return Ok(None);
        };
        let Shape::Object(fields) = key.shape else { return Ok(None) };
        let by_name = || key_field(fields, name).map(|(name, field)| self.typed_by_value(name, field));
        Ok(if source.steps.len() == 1 { by_name() } else { self.follow(key, &source.steps).or_else(by_name) })
    }
}
