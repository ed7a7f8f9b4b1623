//! Finds the values for each row that a route makes of a record.

use smallvec::smallvec;
use strait_codec::decode::{Change, ChangeKind, Connector, Shape, Value};

use super::column_plan::Binding;
use super::condition::equals;
use super::fields::{FieldIndex, Slot, Slots};
use super::inputs::{Side, is_available, kind_of};
use super::route_plan::RoutePlan;
use super::row::Row;
use super::rows::Rows;
use super::warnings::WarningKind;
use super::{Code, Rejection};
use crate::config::{Action, Root, Route, Source};

/// Toward a record's budget, this many bytes that are read again for each row count as one byte that is written.
const READ_BYTES_PER_WRITTEN_BYTE: usize = 4;

impl<'a> Rows<'_, 'a> {
    /// Visits `shared`, or with `each` a row for each element. `has_fields` says whether `shared` found one of the
    /// objects of `fields`.
    #[inline]
    pub fn for_each_row(
        &mut self,
        plan: &'a RoutePlan,
        shared: &Row<'_, 'a>,
        has_fields: bool,
        fields: &mut FieldIndex,
        side: Side,
        mut visit: impl FnMut(&mut Self, &Row<'_, 'a>) -> Result<(), Rejection>,
    ) -> Result<(), Rejection> {
        let table = shared.table;
        let Some(each) = &plan.route.each else {
            if !has_fields {
                self.check_without_fields(&plan.route, side, None)?;
            }
            return visit(self, shared);
        };
        let elements =
            match self.inputs.get_on(side, each, None)?.map(|value| self.inputs.arena.open(value).shape) {
                None | Some(Shape::Null) => return Ok(()),
                Some(Shape::Array(array)) => array.elements(),
                Some(other) => {
                    let reason = format!("{each} is {}, and `each` expected an array", kind_of(other));
                    return Err(Rejection::new(Code::BadValue, reason));
                }
            };
        let item_first = plan.route.fields.first().is_some_and(|source| source.root == Root::Item);
        // Each row reads the shared values again, however little it keeps of them, so that work is charged too.
        let values =
            shared.slots.iter().filter_map(|slot| slot.value().copied()).chain(shared.times.values());
        let key_bytes = self.inputs.record.key.as_ref().map_or(0, |key| key.len());
        let shared_bytes =
            (values.map(|value| value.json().len()).sum::<usize>() + key_bytes) / READ_BYTES_PER_WRITTEN_BYTE;
        let mut times = *shared.times;
        for item in elements {
            let mut own: Slots<'a> = smallvec![Slot::Empty; shared.slots.len()];
            if !self.gather(plan, fields, side, Some(item), &mut own)? && !has_fields {
                self.check_without_fields(&plan.route, side, Some(item))?;
            }
            if side == Side::Current && !plan.route.names_fields {
                self.findings.examine_element(shared, &own);
            }
            let (mut merged, fallback) =
                if item_first { (own, shared.slots) } else { (shared.slots.into(), &own[..]) };
            fill_gaps(&mut merged, fallback);
            if side == Side::Current {
                self.complete_change(plan, &mut merged);
            }
            times.find(&plan.route, self.inputs, Some(&item))?;
            self.charge(shared_bytes, table)?;
            visit(self, &Row { plan, table, slots: &merged, times: &times })?;
        }
        Ok(())
    }

    /// Finds the columns' values within `item`. Without an item, finds those that all rows of the record share. Returns
    /// whether any of `fields` was an object.
    pub fn gather(
        &mut self,
        plan: &'a RoutePlan,
        fields: &mut FieldIndex,
        side: Side,
        item: Option<Value<'a>>,
        slots: &mut [Slot<'a>],
    ) -> Result<bool, Rejection> {
        let inputs = self.inputs;
        let is_in_scope = |source: &&Source| source.reads_item() == item.is_some();
        let mut has_fields = false;
        for source in
            plan.route.fields.iter().filter(|source| is_in_scope(source) && plan.route.searches(source))
        {
            let found = inputs.get_on(side, source, item)?.map(|value| inputs.arena.open(value).shape);
            let Some(Shape::Object(object)) = found else { continue };
            let is_counted =
                plan.route.action == Action::Delete || side == Side::Before || self.counted.contains(&source);
            let unused = (!is_counted).then_some(&mut self.findings.unused);
            if has_fields {
                let mut fallback: Slots<'a> = smallvec![Slot::Empty; slots.len()];
                fields.fill(object, &mut fallback, unused);
                fill_gaps(slots, &fallback);
            } else {
                fields.fill(object, slots, unused);
            }
            if !is_counted && item.is_none() {
                self.counted.push(source);
            }
            has_fields = true;
        }
        for (index, (slot, column)) in slots.iter_mut().zip(&plan.columns).enumerate() {
            if let Binding::From(source) = &column.binding
                && is_in_scope(&source)
                // Only the key of a row that is gone matters, and its other values may be stand-ins.
                && (side == Side::Current || index < plan.key_columns || source.expression().is_none())
            {
                *slot = inputs.get_on(side, source, item)?.map_or(Slot::Empty, Slot::Exact);
                if matches!(slot, Slot::Empty) && side == Side::Current {
                    self.findings.examine_absent(inputs, plan, index, source, item);
                }
            }
        }
        if plan.has_null_if {
            apply_null_if(plan, slots);
        }
        if side == Side::Current && plan.route.each.is_none() {
            self.complete_change(plan, slots);
        }
        Ok(has_fields)
    }

    /// Applies what a change says by leaving a field out, or by a null that is none.
    #[inline]
    fn complete_change(&mut self, plan: &RoutePlan, slots: &mut [Slot<'a>]) {
        let values = &mut slots[plan.key_columns..];
        match self.inputs.change() {
            Some(Change { kind: ChangeKind::Replace, .. }) => {
                for (slot, column) in values.iter_mut().zip(&plan.columns[plan.key_columns..]) {
                    let is_in_document = match &column.binding {
                        Binding::SameName => true,
                        Binding::From(source) => source.reads_value(),
                        Binding::Unbound | Binding::Const(_) => false,
                    };
                    if is_in_document && matches!(slot, Slot::Empty) {
                        *slot = Slot::Exact(Value::plain(Shape::Null));
                    }
                }
            }
            // An INSERT of the key alone touches no cell. In the legacy format, it is the one event that wraps none.
            Some(Change { kind: ChangeKind::Insert, connector: Connector::ScyllaWithoutCells, .. })
                if values.iter().all(|slot| slot.value().is_none_or(Value::is_null)) =>
            {
                values.fill(Slot::Empty);
            }
            Some(Change { kind: ChangeKind::Update, connector: Connector::ScyllaWithoutCells, .. })
                if plan.route.nulls_clear
                    && !values.is_empty()
                    && values.iter().all(|slot| slot.value().is_some_and(Value::is_null)) =>
            {
                self.findings.note(WarningKind::UnchangedAsNull, plan, "scylla", || {
                    "an update from ScyllaDB's connector has only nulls and no schema, and was taken to clear every column. \
                     In the legacy format it touches none; send the events with their schema"
                        .into()
                });
            }
            _ => {}
        }
    }

    /// Decides whether a route can go on although none of its `fields` is an object. An upsert would write a row without
    /// them and hide the error. Only a whole value or element may be something else, if it is used in another way.
    #[cold]
    fn check_without_fields(
        &self,
        route: &'a Route,
        side: Side,
        item: Option<Value<'a>>,
    ) -> Result<(), Rejection> {
        let named = route.fields.iter().find(|source| !source.steps.is_empty());
        let Some(source) = named.or(route.fields.first()) else { return Ok(()) };
        let is_used = route.each.is_some()
            || !route.searches(source)
            || route.column_sources().any(|other| other.reads_value() || other.reads_item());
        if route.action == Action::Delete || side == Side::Before || (named.is_none() && is_used) {
            return Ok(());
        }
        let found = self.inputs.get(source, item)?.map(|value| self.inputs.arena.open(value).shape);
        let hint = match found {
            Some(Shape::Array(_)) => format!("set each = \"{source}\" to write a row for each element"),
            _ => "set `fields` to where they are, or set fields = \"none\" and name sources under [route.columns]".into(),
        };
        let reason = format!(
            "{source} is {}, and an object with the fields of the row was expected; {hint}",
            found.map_or("absent", kind_of)
        );
        Err(Rejection::new(Code::BadValue, reason))
    }
}

fn apply_null_if(plan: &RoutePlan, slots: &mut [Slot<'_>]) {
    for (slot, column) in slots.iter_mut().zip(&plan.columns) {
        let is_listed = |value: &Value<'_>| {
            is_available(value) && column.null_if.iter().any(|listed| equals(*value, listed))
        };
        if slot.value().is_some_and(is_listed) {
            *slot = Slot::Exact(Value::plain(Shape::Null));
        }
    }
}

/// Gives each slot that has no value what `fallback` found for it.
fn fill_gaps<'a>(slots: &mut [Slot<'a>], fallback: &[Slot<'a>]) {
    for (slot, fallback) in slots.iter_mut().zip(fallback) {
        if slot.value().is_none() && !matches!(fallback, Slot::Empty) {
            *slot = *fallback;
        }
    }
}
