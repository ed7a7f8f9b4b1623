//! Evaluates a route's expressions on a record.

use std::cell::Cell;

use strait_codec::decode::{Arena, Format, Shape, Value};

use super::changes::hint_for_before;
use super::fields::key_field;
use super::inputs::{Inputs, Side, is_available, leads_to_row};
use super::{Code, Rejection};
use crate::config::{Root, Source, Step};
use crate::expression::{Budget, Expression, Scope};

/// A record, and the element of `each`, as an expression sees them.
struct RecordScope<'i, 'a> {
    inputs: &'i Inputs<'a>,
    /// Where `value` is looked for. `None` stands for the record's key.
    side: Option<Side>,
    item: Option<Value<'a>>,
    /// Whether a source was read that may exist, although the record does not tell what it holds: the value of a
    /// tombstone, or a column that a change left out as unchanged.
    met_unknown: Cell<bool>,
}

/// A source that is the same for all elements of `each`.
pub(super) struct SharedLookup<'a> {
    place: (usize, Option<Side>),
    found: Option<Value<'a>>,
    is_unknown: bool,
}

impl<'i, 'a> RecordScope<'i, 'a> {
    #[inline]
    fn new(inputs: &'i Inputs<'a>, side: Option<Side>, item: Option<Value<'a>>) -> Self {
        Self { inputs, side, item, met_unknown: Cell::new(false) }
    }

    #[inline]
    fn find(&self, source: &Source) -> Result<Option<Value<'a>>, Rejection> {
        let found = match (self.side, &source.root) {
            (None, Root::Value) => return self.inputs.repeated_in_key(&source.steps),
            (side, _) => self.inputs.get_path(side.unwrap_or(Side::Current), source, self.item)?,
        };
        if found.is_none() && self.is_unknown(source) {
            self.met_unknown.set(true);
        }
        Ok(found)
    }

    /// The search is not in the budget, so it must not be repeated for each element.
    #[inline(never)]
    fn find_once(&self, source: &Source) -> Result<Option<Value<'a>>, Rejection> {
        let place = (std::ptr::from_ref(source).addr(), self.side);
        let mut known = self.inputs.shared_lookups.borrow_mut();
        if let Some(lookup) = known.iter().find(|lookup| lookup.place == place) {
            self.met_unknown.set(self.met_unknown.get() || lookup.is_unknown);
            return Ok(lookup.found);
        }
        let found = self.find(source)?;
        known.push(SharedLookup { place, found, is_unknown: found.is_none() && self.is_unknown(source) });
        Ok(found)
    }

    /// Whether `source`, which gave no value, is unknown and not just absent.
    #[inline(never)]
    fn is_unknown(&self, source: &Source) -> bool {
        if self.inputs.change().is_none() {
            return source.root == Root::Value && self.inputs.is_tombstone();
        }
        (1..=source.steps.len()).any(|depth| {
            let side = self.side.unwrap_or(Side::Current);
            let found = self.inputs.find(side, &source.root, &source.steps[..depth], self.item);
            matches!(found, Ok(Some(value)) if !is_available(&value))
        })
    }
}

impl<'a> Scope<'a> for RecordScope<'_, 'a> {
    #[inline(never)]
    fn get(&self, source: &Source) -> Result<Option<Value<'a>>, Rejection> {
        if self.item.is_some() && source.root != Root::Item {
            self.find_once(source)
        } else {
            self.find(source)
        }
    }

    #[inline(always)]
    fn get_if_there(&self, source: &Source) -> Option<Value<'a>> {
        // Nearly every source is a field of the row.
        if let (Root::Value, [Step::Field(name)], Some(Side::Current), None) =
            (&source.root, &source.steps[..], self.side, &self.item)
            && let Some(row) = self.inputs.row()
            && let Some(field) = row.field(name)
        {
            return Some(field).filter(is_available);
        }
        self.get(source).ok()?
    }

    fn nulls_are_unset(&self) -> bool {
        self.inputs.format() == Format::Protobuf
    }

    fn arena(&self) -> &Arena<'a> {
        &self.inputs.arena
    }

    fn budget(&self) -> &Budget {
        &self.inputs.budget
    }
}

impl<'a> Inputs<'a> {
    /// What is computed from an unknown source is absent, so that a fallback never replaces the true value.
    #[inline(never)]
    pub fn compute(
        &self,
        expression: &'a Expression,
        side: Side,
        item: Option<Value<'a>>,
    ) -> Result<Option<Value<'a>>, Rejection> {
        let scope = RecordScope::new(self, Some(side), item);
        let result = expression.evaluate(&scope);
        if scope.met_unknown.get() { Ok(None) } else { result }
    }

    /// Whether a `when` holds. A tombstone stands for whatever value its key had, so it fails only a condition that
    /// would be false for any value. A change is rejected if it fails only for lack of an unchanged column.
    #[inline(never)]
    pub fn satisfies(&self, condition: &'a Expression) -> Result<bool, Rejection> {
        let scope = RecordScope::new(self, Some(Side::Current), None);
        let holds = condition.holds(&scope);
        if !scope.met_unknown.take() || matches!(holds, Ok(true)) {
            return holds;
        }
        let could_hold = condition.could_hold(&scope, &|| scope.met_unknown.take())?;
        if could_hold && !self.is_tombstone() {
            let reason = format!(
                "`{}` depends on a column that the event left out as unchanged; test another column, or {}",
                condition.excerpt(),
                hint_for_before(self)
            );
            return Err(Rejection::new(Code::BadValue, reason));
        }
        Ok(could_hold)
    }

    /// Computes a key column from the record's key, if that repeats every field of the value which `expression` reads.
    pub fn compute_from_key(&self, expression: &'a Expression) -> Result<Option<Value<'a>>, Rejection> {
        for source in expression.sources().iter().map(|used| &used.source) {
            if source.reads_item() || (source.reads_value() && self.repeated_in_key(&source.steps)?.is_none())
            {
                return Ok(None);
            }
        }
        expression.evaluate(&RecordScope::new(self, None, None))
    }

    /// The field of the record's key that has the same `steps` as one of the value. The last name alone would not do: the key's `id` is not
    /// `value.customer.id`.
    fn repeated_in_key(&self, steps: &[Step]) -> Result<Option<Value<'a>>, Rejection> {
        let Some(key @ Value { shape: Shape::Object(fields), .. }) = self.key()? else { return Ok(None) };
        let by_name =
            |name: &str| key_field(fields, name).map(|(name, field)| self.typed_by_value(name, field));
        Ok(match steps {
            [] => None,
            [Step::Field(name)] => by_name(name),
            [side, Step::Field(name)] if leads_to_row(side) => by_name(name),
            steps => self.follow(key, steps),
        })
    }
}
