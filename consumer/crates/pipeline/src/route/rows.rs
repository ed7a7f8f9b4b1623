//! Gathers the values for each row that a route makes of a record, and builds the writes. Whatever the database is
//! known to refuse is rejected here, before it is sent.

use smallvec::{SmallVec, smallvec};
use strait_codec::decode::{Format, Payload, Shape, Value};
use strait_codec::mutation::{Cell, Expiry, Operation, Target, Write};
use strait_codec::table::Table;

use super::column_plan::Binding;
use super::fields::{FieldIndex, Slot, Slots};
use super::inputs::Inputs;
use super::key::{KeyPurpose, RowKey};
use super::route_plan::RoutePlan;
use super::row::Row;
use super::sums::zero_of;
use super::times::Times;
use super::{Code, Rejection, Stamp, UnusedFields, views};
use crate::config::{Action, Op, Root, Source};

/// The servers take a mutation or a frame of at most 16 MiB, including their own overhead.
const MAX_ROW_BYTES: usize = 15 << 20;
/// `each` can multiply a record. Its rows together may take this many times `record_bytes`.
const MAX_GROWTH: usize = 4;
/// The memory that a row takes beside its cells, until it is sent.
const ROW_OVERHEAD_BYTES: usize = 256;
/// Toward that limit, this many bytes that are read again for each row count as one byte that is written.
const READ_BYTES_PER_WRITTEN_BYTE: usize = 4;

/// Builds the writes of one record.
pub(super) struct Rows<'r, 'a> {
    inputs: &'r Inputs<'a>,
    stamp: Stamp,
    /// What is left of the record's budget. See [`MAX_GROWTH`].
    bytes_left: usize,
    /// The cells of the write that is being built.
    cells: &'r mut Vec<u8>,
    writes: &'r mut Vec<Write>,
    unused: UnusedFields,
    /// The objects whose unused fields were counted, so that a second route does not count them again.
    counted: SmallVec<[&'r Source; 2]>,
}

impl<'r, 'a> Rows<'r, 'a> {
    pub fn new(
        inputs: &'r Inputs<'a>,
        stamp: Stamp,
        record_bytes: usize,
        cells: &'r mut Vec<u8>,
        writes: &'r mut Vec<Write>,
    ) -> Self {
        let bytes_left = record_bytes.saturating_mul(MAX_GROWTH);
        Self {
            inputs,
            stamp,
            bytes_left,
            cells,
            writes,
            unused: UnusedFields::default(),
            counted: SmallVec::new(),
        }
    }

    pub fn into_unused(self) -> UnusedFields {
        self.unused
    }

    /// Adds the writes that one route makes of the record.
    pub fn add_route(
        &mut self,
        plan: &'r RoutePlan,
        table: &Table,
        fields: &mut FieldIndex,
    ) -> Result<(), Rejection> {
        let mut slots: Slots<'a> = smallvec![Slot::Empty; table.columns.len()];
        let mut times = Times::default();
        times.find(&plan.route, self.inputs, None)?;
        if self.inputs.is_tombstone() {
            return self.add_tombstone(&Row { plan, table, slots: &slots, times: &times });
        }
        self.gather(plan, fields, None, &mut slots)?;
        let Some(each) = &plan.route.each else {
            return self.add_row(&Row { plan, table, slots: &slots, times: &times });
        };
        let elements = match self.inputs.get(each, None)?.map(|value| value.shape) {
            None | Some(Shape::Null) => return Ok(()),
            Some(Shape::Array(array)) => array.elements(),
            Some(other) => {
                let reason = format!("{each} is {}, and `each` expected an array", kind(other));
                return Err(Rejection::new(Code::BadValue, reason));
            }
        };
        let item_first = plan.route.fields.first().is_some_and(|source| source.root == Root::Item);
        // Each row reads the shared values again, however little it keeps of them, so that work is charged too.
        let shared = slots
            .iter()
            .filter_map(|slot| slot.value().copied())
            .chain(times.values())
            .chain(self.inputs.key().ok().flatten());
        let shared_bytes =
            shared.map(|value| value.json().len()).sum::<usize>() / READ_BYTES_PER_WRITTEN_BYTE;
        for item in elements {
            let mut own: Slots<'a> = smallvec![Slot::Empty; slots.len()];
            self.gather(plan, fields, Some(item), &mut own)?;
            let (mut merged, fallback) = if item_first { (own, &slots) } else { (slots.clone(), &own) };
            fill_gaps(&mut merged, fallback);
            times.find(&plan.route, self.inputs, Some(&item))?;
            self.charge(shared_bytes, table)?;
            self.add_row(&Row { plan, table, slots: &merged, times: &times })?;
        }
        Ok(())
    }

    /// Finds the columns' values within `item`. Without an item, finds those that all rows of the record share.
    fn gather(
        &mut self,
        plan: &'r RoutePlan,
        fields: &mut FieldIndex,
        item: Option<Value<'a>>,
        slots: &mut [Slot<'a>],
    ) -> Result<(), Rejection> {
        let is_in_scope = |source: &&Source| (source.root == Root::Item) == item.is_some();
        for (position, source) in plan.route.fields.iter().filter(is_in_scope).enumerate() {
            match self.inputs.get(source, item)?.map(|value| value.shape) {
                Some(Shape::Object(object)) => {
                    let is_counted = plan.route.action == Action::Delete || self.counted.contains(&source);
                    let unused = (!is_counted).then_some(&mut self.unused);
                    if position == 0 {
                        fields.fill(object, slots, unused);
                    } else {
                        let mut fallback: Slots<'a> = smallvec![Slot::Empty; slots.len()];
                        fields.fill(object, &mut fallback, unused);
                        fill_gaps(slots, &fallback);
                    }
                    if !is_counted && item.is_none() {
                        self.counted.push(source);
                    }
                }
                other => self.check_without_object(plan, source, other)?,
            }
        }
        for (slot, column) in slots.iter_mut().zip(&plan.columns) {
            if let Binding::From(source) = &column.binding
                && is_in_scope(&source)
            {
                *slot = self.inputs.get(source, item)?.map_or(Slot::Empty, Slot::Exact);
            }
        }
        Ok(())
    }

    /// Decides whether a route can go on although `source`, one of its `fields`, is not an object. An upsert that has
    /// nowhere else to take values from cannot, as it would write an empty row and hide the error.
    fn check_without_object(
        &self,
        plan: &RoutePlan,
        source: &Source,
        found: Option<Shape<'_>>,
    ) -> Result<(), Rejection> {
        let route = &plan.route;
        let mut others = route.fields.iter().filter(|other| *other != source).chain(route.column_sources());
        let deletes = self.is_deleted_change()? || route.action == Action::Delete;
        if deletes || others.any(|other| matches!(other.root, Root::Value | Root::Item)) {
            return Ok(());
        }
        let reason = format!(
            "{source} is {}, and an object with the fields of the row was expected; set `fields` to where they are, \
             or name sources under [route.columns]",
            found.map_or("absent", kind)
        );
        Err(Rejection::new(Code::BadValue, reason))
    }

    /// Whether the record is a delete from Debezium.
    fn is_deleted_change(&self) -> Result<bool, Rejection> {
        Ok(matches!(self.inputs.payload()?, Payload::Change { deleted: true, .. }))
    }

    fn add_tombstone(&mut self, row: &Row<'_, 'a>) -> Result<(), Rejection> {
        let route = &row.plan.route;
        // Debezium's tombstone only repeats the delete before it, and lacks the time that a `version` needs.
        let is_debezium = route.format == Format::Debezium;
        if !route.takes_tombstones() || (is_debezium && route.version.is_some()) {
            return Ok(());
        }
        let deleted = self.add_delete(row, KeyPurpose::Tombstone, row.table.key_columns);
        // A route that takes only some of the topic's values may key its rows differently from the topic. A tombstone
        // whose key does not fit such a route is not meant for it.
        let is_selective = route.when.iter().any(|condition| condition.source.root == Root::Value);
        match deleted {
            Err(Rejection { code: Code::MissingKey | Code::BadValue, .. }) if is_debezium || is_selective => {
                Ok(())
            }
            other => other,
        }
    }

    fn add_row(&mut self, row: &Row<'_, 'a>) -> Result<(), Rejection> {
        row.check_event_time(self.stamp)?;
        let is_deleted_change = self.is_deleted_change()?;
        match row.plan.route.action {
            Action::Sum => self.add_amounts(row),
            Action::Upsert | Action::Delete if is_deleted_change => {
                self.add_delete(row, KeyPurpose::DeletedChange, row.plan.key_columns)
            }
            Action::Upsert => self.add_upsert(row),
            Action::Delete => self.add_delete(row, KeyPurpose::Delete, row.plan.key_columns),
        }
    }

    fn add_delete(
        &mut self,
        row: &Row<'_, 'a>,
        purpose: KeyPurpose,
        key_columns: usize,
    ) -> Result<(), Rejection> {
        // A route of static columns has no row of its own to delete.
        if row.plan.route.action == Action::Upsert && row.plan.key_columns < row.table.key_columns {
            return Ok(());
        }
        let key = RowKey { inputs: self.inputs, row, purpose };
        let target = self.encode_key(&key, key_columns, Expiry::TableDefault)?;
        self.push(row, &target, Operation::Delete)
    }

    fn add_upsert(&mut self, row: &Row<'_, 'a>) -> Result<(), Rejection> {
        let table = row.table;
        let key = RowKey { inputs: self.inputs, row, purpose: KeyPurpose::Upsert };
        let key_columns = if key.is_static_only()? { table.partition_columns } else { table.key_columns };
        let expiry = row.expiry(self.stamp)?;
        let target = self.encode_key(&key, key_columns, expiry)?;
        let is_assigned = |column: usize| row.plan.columns[column].op == Op::Set && row.is_given(column);
        // A route that only adds to a collection, or removes from one, does not make its row exist.
        if !row.plan.has_ops || (table.key_columns..table.columns.len()).any(is_assigned) {
            self.encode_values(row, &target, is_assigned)?;
            self.push(row, &target, Operation::Insert)?;
        }
        if !row.plan.has_ops {
            return Ok(());
        }
        // Each `op` needs a statement of its own.
        for column in table.key_columns..table.columns.len() {
            let operation = row.plan.columns[column].collection_operation(column - table.key_columns);
            let Some(operation) = operation else { continue };
            if !row.is_given(column) {
                continue;
            }
            let key_columns =
                if table.columns[column].is_static { table.partition_columns } else { key_columns };
            let target = self.encode_key(&key, key_columns, expiry)?;
            self.encode_values(row, &target, |other| other == column)?;
            self.push(row, &target, operation)?;
        }
        Ok(())
    }

    /// An amount that is absent or null adds nothing, and a record that has none makes no row.
    fn add_amounts(&mut self, row: &Row<'_, 'a>) -> Result<(), Rejection> {
        let table = row.table;
        let key = RowKey { inputs: self.inputs, row, purpose: KeyPurpose::Upsert };
        let target = self.encode_key(&key, table.key_columns, Expiry::TableDefault)?;
        let mut has_amount = false;
        for column in table.key_columns..table.columns.len() {
            let amount = row.slots[column].value().filter(|value| !value.is_null());
            match (&row.plan.columns[column].binding, amount) {
                (Binding::Const(cell), _) => self.cells.extend_from_slice(cell),
                (_, Some(value)) => row.encode(column, value, self.cells)?,
                (_, None) => {
                    zero_of(table, column).map_or(Cell::Unset, Cell::Value).append_to(self.cells);
                    continue;
                }
            }
            has_amount = true;
        }
        if has_amount { self.push(row, &target, Operation::Increment) } else { Ok(()) }
    }

    fn encode_key(
        &mut self,
        key: &RowKey<'_, 'a>,
        key_columns: usize,
        expiry: Expiry,
    ) -> Result<Target, Rejection> {
        let partition_key_end = key.encode(key_columns, self.cells)?;
        Ok(Target {
            table: key.row.plan.table,
            key_columns,
            partition_key_end,
            key_end: self.cells.len(),
            timestamp_us: key.row.timestamp_us(self.stamp, self.inputs.is_tombstone())?,
            expiry,
            record_time_ms: self.stamp.record_time_ms,
        })
    }

    /// Puts a cell for each value column after the key of `target`. Those that are not `wanted` are left unset.
    fn encode_values(
        &mut self,
        row: &Row<'_, 'a>,
        target: &Target,
        wanted: impl Fn(usize) -> bool,
    ) -> Result<(), Rejection> {
        self.cells.truncate(target.key_end);
        for column in row.table.key_columns..row.table.columns.len() {
            match (&row.plan.columns[column].binding, row.slots[column].value()) {
                (Binding::Const(cell), _) if wanted(column) => self.cells.extend_from_slice(cell),
                (_, Some(value)) if wanted(column) => row.encode(column, value, self.cells)?,
                _ => Cell::Unset.append_to(self.cells),
            }
        }
        Ok(())
    }

    /// Makes a write of the cells that were encoded.
    fn push(&mut self, row: &Row<'_, 'a>, target: &Target, operation: Operation) -> Result<(), Rejection> {
        let size = self.cells.len();
        let table = row.table;
        if size > MAX_ROW_BYTES {
            let reason =
                format!("its row in {table} has {size} bytes, and the database takes {MAX_ROW_BYTES}");
            return Err(Rejection::new(Code::TooLarge, reason));
        }
        if size >= views::MIN_CHECKED_BYTES {
            views::check(table, operation, target.key_columns, self.cells)?;
        }
        self.charge(size + ROW_OVERHEAD_BYTES, table)?;
        self.writes.push(Write::new(target, operation, self.cells));
        Ok(())
    }

    /// Takes `bytes` from the record's budget, and rejects the record once that is used up.
    fn charge(&mut self, bytes: usize, table: &Table) -> Result<(), Rejection> {
        self.bytes_left = self.bytes_left.checked_sub(bytes).ok_or_else(|| {
            let reason =
                format!("its rows in {table} take more than {MAX_GROWTH} times `record_bytes` of [limits]");
            Rejection::new(Code::TooLarge, reason)
        })?;
        Ok(())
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

fn kind(shape: Shape<'_>) -> &'static str {
    match shape {
        Shape::Null => "null",
        Shape::Bool(_) => "a boolean",
        Shape::Number(_) | Shape::Integer(_) => "a number",
        Shape::Text(_) | Shape::Raw(_) => "text",
        Shape::Array(_) => "an array",
        Shape::Object(_) => "an object",
    }
}
