//! Gathers a route's values for each of its rows, and encodes them. All that the servers are known to refuse
//! is refused here.

use smallvec::{SmallVec, smallvec};
use strait_codec::decode::{Format, Payload, Shape, Value};
use strait_codec::encode::{Refusal, type_name};
use strait_codec::mutation::{Cell, Expiry, Operation, Target, Write};
use strait_codec::table::Table;

use super::fields::{FieldIndex, Slot, Slots};
use super::inputs::{Inputs, is_available};
use super::key::{Naming, RowKey};
use super::plan::{Feed, RoutePlan};
use super::sums::zero_of;
use super::times::Times;
use super::{Code, Rejection, Stamp, UnusedFields};
use crate::config::{Action, Op, Root, Source};

/// The servers take a mutation or a frame of 16 MiB, their own overhead included.
const MAX_ROW_BYTES: usize = 15 << 20;
/// `each` can multiply a record. Its rows together may take this many times `record_bytes`.
const MAX_GROWTH: usize = 4;
/// What a row takes beside its cells, until it is sent.
const ROW_OVERHEAD_BYTES: usize = 256;
/// Bytes that are read again for each row count this much less than those that are written.
const READ_TO_WRITTEN: usize = 4;

/// The writes of one record, in the making.
pub(super) struct Rows<'r, 'a> {
    inputs: &'r Inputs<'a>,
    stamp: Stamp,
    bytes_left: usize,
    cells: &'r mut Vec<u8>,
    writes: &'r mut Vec<Write>,
    unused: UnusedFields,
    /// The objects whose unused fields were counted, so that a second route does not count them again.
    counted: SmallVec<[&'r Source; 2]>,
}

/// One row of one route.
pub(super) struct Row<'r, 'a> {
    pub plan: &'r RoutePlan,
    pub table: &'r Table,
    pub slots: &'r [Slot<'a>],
    pub times: &'r Times<'a>,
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
        // Each row reads these again, however little it keeps of them.
        let shared = slots
            .iter()
            .filter_map(|slot| slot.value().copied())
            .chain(times.values())
            .chain(self.inputs.key().ok().flatten());
        let shared_bytes = shared.map(|value| value.json().len()).sum::<usize>() / READ_TO_WRITTEN;
        for item in elements {
            let mut own: Slots<'a> = smallvec![Slot::Empty; slots.len()];
            self.gather(plan, fields, Some(item), &mut own)?;
            let (mut first, second) = if item_first { (own, &slots) } else { (slots.clone(), &own) };
            fill_gaps(&mut first, second);
            times.find(&plan.route, self.inputs, Some(&item))?;
            self.spend(shared_bytes, table)?;
            self.add_row(&Row { plan, table, slots: &first, times: &times })?;
        }
        Ok(())
    }

    /// Finds the columns' values: those within `item` if there is one, else those that all rows share.
    fn gather(
        &mut self,
        plan: &'r RoutePlan,
        fields: &mut FieldIndex,
        item: Option<Value<'a>>,
        slots: &mut [Slot<'a>],
    ) -> Result<(), Rejection> {
        let is_in_scope = |source: &&Source| (source.root == Root::Item) == item.is_some();
        for (place, source) in plan.route.fields.iter().filter(is_in_scope).enumerate() {
            match self.inputs.get(source, item)?.map(|value| value.shape) {
                Some(Shape::Object(object)) => {
                    let is_counted = plan.route.action == Action::Delete || self.counted.contains(&source);
                    let unused = (!is_counted).then_some(&mut self.unused);
                    if place == 0 {
                        fields.fill(object, slots, unused);
                    } else {
                        let mut further: Slots<'a> = smallvec![Slot::Empty; slots.len()];
                        fields.fill(object, &mut further, unused);
                        fill_gaps(slots, &further);
                    }
                    self.counted.extend((!is_counted && item.is_none()).then_some(source));
                }
                other => self.do_without_fields(plan, source, other)?,
            }
        }
        for (slot, column) in slots.iter_mut().zip(&plan.columns) {
            if let Feed::From(source) = &column.feed
                && is_in_scope(&source)
            {
                *slot = self.inputs.get(source, item)?.map_or(Slot::Empty, Slot::Exact);
            }
        }
        Ok(())
    }

    /// An upsert that has only `source` to take values from must not pass for a row with nothing in it.
    fn do_without_fields(
        &self,
        plan: &RoutePlan,
        source: &Source,
        found: Option<Shape<'_>>,
    ) -> Result<(), Rejection> {
        let route = &plan.route;
        let mut others = route.fields.iter().filter(|other| *other != source).chain(route.column_sources());
        if self.deletes(plan)? || others.any(|other| matches!(other.root, Root::Value | Root::Item)) {
            return Ok(());
        }
        let reason = format!(
            "{source} is {}, and an object with the fields of the row was expected; set `fields` to where they are, \
             or name sources under [route.columns]",
            found.map_or("absent", kind)
        );
        Err(Rejection::new(Code::BadValue, reason))
    }

    fn deletes(&self, plan: &RoutePlan) -> Result<bool, Rejection> {
        let is_deleted_change = matches!(self.inputs.payload()?, Payload::Change { deleted: true, .. });
        Ok(plan.route.action == Action::Delete || is_deleted_change)
    }

    fn add_tombstone(&mut self, row: &Row<'_, 'a>) -> Result<(), Rejection> {
        let route = &row.plan.route;
        // Debezium's tombstone only repeats the delete before it, and without the time that a `version` needs.
        let is_echo = route.format == Format::Debezium;
        if !route.takes_tombstones() || (is_echo && route.version.is_some()) {
            return Ok(());
        }
        let deleted = self.add_delete(row, Naming::Tombstone, row.table.key_columns);
        // A route for some of the topic's values need not be one whose rows the topic's keys name.
        let is_selective = route.when.iter().any(|condition| condition.source.root == Root::Value);
        match deleted {
            Err(Rejection { code: Code::MissingKey | Code::BadValue, .. }) if is_echo || is_selective => {
                Ok(())
            }
            other => other,
        }
    }

    fn add_row(&mut self, row: &Row<'_, 'a>) -> Result<(), Rejection> {
        row.check_event_time(self.stamp)?;
        match self.inputs.payload()? {
            _ if row.plan.route.action == Action::Sum => self.add_amounts(row),
            _ if !self.deletes(row.plan)? => self.add_upsert(row),
            Payload::Change { deleted: true, .. } => {
                self.add_delete(row, Naming::DeletedChange, row.plan.key_columns)
            }
            _ => self.add_delete(row, Naming::Delete, row.plan.key_columns),
        }
    }

    fn add_delete(&mut self, row: &Row<'_, 'a>, naming: Naming, key_columns: usize) -> Result<(), Rejection> {
        // A route of static columns has no row of its own to delete.
        if row.plan.route.action == Action::Upsert && row.plan.key_columns < row.table.key_columns {
            return Ok(());
        }
        let key = RowKey { inputs: self.inputs, row, naming };
        let target = self.encode_key(&key, key_columns, Expiry::TableDefault)?;
        self.push(row, &target, Operation::Delete)
    }

    fn add_upsert(&mut self, row: &Row<'_, 'a>) -> Result<(), Rejection> {
        let (table, key) = (row.table, RowKey { inputs: self.inputs, row, naming: Naming::Upsert });
        let key_columns = if key.is_static_only()? { table.partition_columns } else { table.key_columns };
        let expiry = row.expiry(self.stamp)?;
        let target = self.encode_key(&key, key_columns, expiry)?;
        let is_assigned = |column: usize| row.plan.columns[column].op == Op::Set && row.is_given(column);
        // A route that only adds to a collection, or takes from one, does not make its row exist.
        if !row.plan.has_ops || (table.key_columns..table.columns.len()).any(is_assigned) {
            self.encode_values(row, &target, is_assigned)?;
            self.push(row, &target, Operation::Insert)?;
        }
        for column in (table.key_columns..table.columns.len()).filter(|_| row.plan.has_ops) {
            let operation = row.plan.columns[column].op_operation(column - table.key_columns);
            let Some(operation) = operation.filter(|_| row.is_given(column)) else { continue };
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
        let (table, key) = (row.table, RowKey { inputs: self.inputs, row, naming: Naming::Upsert });
        let (target, mut has_amount) =
            (self.encode_key(&key, table.key_columns, Expiry::TableDefault)?, false);
        for column in table.key_columns..table.columns.len() {
            match (&row.plan.columns[column].feed, row.slots[column].value().filter(|value| !value.is_null()))
            {
                (Feed::Const(cell), _) => self.cells.extend_from_slice(cell),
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

    fn encode_values(
        &mut self,
        row: &Row<'_, 'a>,
        target: &Target,
        wanted: impl Fn(usize) -> bool,
    ) -> Result<(), Rejection> {
        self.cells.truncate(target.key_end);
        for column in row.table.key_columns..row.table.columns.len() {
            match (&row.plan.columns[column].feed, row.slots[column].value()) {
                (Feed::Const(cell), _) if wanted(column) => self.cells.extend_from_slice(cell),
                (_, Some(value)) if wanted(column) => row.encode(column, value, self.cells)?,
                _ => Cell::Unset.append_to(self.cells),
            }
        }
        Ok(())
    }

    fn push(&mut self, row: &Row<'_, 'a>, target: &Target, operation: Operation) -> Result<(), Rejection> {
        let (size, table) = (self.cells.len(), row.table);
        if size > MAX_ROW_BYTES {
            let reason =
                format!("its row in {table} has {size} bytes, and the database takes {MAX_ROW_BYTES}");
            return Err(Rejection::new(Code::TooLarge, reason));
        }
        self.spend(size + ROW_OVERHEAD_BYTES, table)?;
        self.writes.push(Write::new(target, operation, self.cells));
        Ok(())
    }

    fn spend(&mut self, bytes: usize, table: &Table) -> Result<(), Rejection> {
        self.bytes_left = self.bytes_left.checked_sub(bytes).ok_or_else(|| {
            let reason =
                format!("its rows in {table} take more than {MAX_GROWTH} times `record_bytes` of [limits]");
            Rejection::new(Code::TooLarge, reason)
        })?;
        Ok(())
    }
}

impl<'a> Row<'_, 'a> {
    /// Whether the record has something for value column `column`.
    #[inline]
    pub fn is_given(&self, column: usize) -> bool {
        let plan = &self.plan.columns[column];
        let null_counts = self.plan.route.nulls_clear && plan.op == Op::Set;
        matches!(plan.feed, Feed::Const(_))
            || self.slots[column]
                .value()
                .is_some_and(|value| is_available(value) && (null_counts || !value.is_null()))
    }

    #[inline(always)]
    pub fn encode(&self, column: usize, value: &Value<'a>, cells: &mut Vec<u8>) -> Result<(), Rejection> {
        let encoded = self.plan.columns[column].encoder.encode(value, cells);
        encoded.map_err(|refusal| self.rejection(column, &refusal))
    }

    #[cold]
    fn rejection(&self, column: usize, refusal: &Refusal) -> Rejection {
        let (field, path, target) = (self.field_name(column), refusal.path(), &self.table.columns[column]);
        let (column_type, table) = (type_name(&target.column_type), self.table);
        Rejection::new(
            Code::BadValue,
            format!("{field}{path} into column {target} ({column_type}) of {table}: {refusal}"),
        )
    }

    /// What a reason calls the field that `column` takes.
    fn field_name(&self, column: usize) -> String {
        match (&self.plan.columns[column].feed, self.slots[column]) {
            (_, Slot::Empty | Slot::Ambiguous) => "the record's key".to_owned(),
            (Feed::From(source), _) => source.to_string(),
            (_, Slot::Near(_, name)) => format!("field `{name:.100}`"),
            (_, Slot::Exact(_)) => format!("field {}", self.table.columns[column]),
        }
    }
}

fn fill_gaps<'a>(slots: &mut [Slot<'a>], further: &[Slot<'a>]) {
    for (slot, further) in slots.iter_mut().zip(further).filter(|(slot, _)| slot.value().is_none()) {
        *slot = if matches!(further, Slot::Empty) { *slot } else { *further };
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
