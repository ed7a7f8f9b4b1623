//! Builds the writes of each row that a route makes of a record. Whatever the database is known to refuse is rejected
//! here, before it is sent.

use smallvec::{SmallVec, smallvec};
use strait_codec::decode::{ChangeKind, Format};
use strait_codec::mutation::{Cell, Expiry, Operation, Target, Write};
use strait_codec::table::Table;

use super::column_plan::Binding;
use super::fields::{FieldIndex, Slot, Slots};
use super::inputs::{Inputs, Side};
use super::key::{KeyPurpose, RowKey};
use super::route_plan::RoutePlan;
use super::row::Row;
use super::sums::zero_of;
use super::times::Times;
use super::warnings::Findings;
use super::{Code, Rejection, Stamp, views};
use crate::config::{Action, Op, Source};

/// The servers take a mutation or a frame of at most 16 MiB, including their own overhead.
const MAX_ROW_BYTES: usize = 15 << 20;
/// `each` can multiply a record. Its rows together may take this many times `record_bytes`.
const MAX_GROWTH: usize = 4;
/// The memory that a row takes beside its cells, until it is sent.
const ROW_OVERHEAD_BYTES: usize = 256;

/// Builds the writes of one record.
pub(super) struct Rows<'r, 'a> {
    pub inputs: &'r Inputs<'a>,
    stamp: Stamp,
    /// What is left of the record's budget. See [`MAX_GROWTH`].
    bytes_left: usize,
    /// The cells of the write that is being built.
    pub cells: &'r mut Vec<u8>,
    pub writes: &'r mut Vec<Write>,
    pub findings: &'r mut Findings,
    /// The objects whose unused fields were counted, so that a second route does not count them again.
    pub counted: SmallVec<[&'a Source; 2]>,
}

impl<'r, 'a> Rows<'r, 'a> {
    pub fn new(
        inputs: &'r Inputs<'a>,
        stamp: Stamp,
        record_bytes: usize,
        cells: &'r mut Vec<u8>,
        writes: &'r mut Vec<Write>,
        findings: &'r mut Findings,
    ) -> Self {
        let bytes_left = record_bytes.saturating_mul(MAX_GROWTH);
        Self { inputs, stamp, bytes_left, cells, writes, findings, counted: SmallVec::new() }
    }

    /// Adds the writes that one route makes of the record.
    pub fn add_route(
        &mut self,
        plan: &'a RoutePlan,
        table: &Table,
        fields: &mut FieldIndex,
    ) -> Result<(), Rejection> {
        let mut slots: Slots<'a> = smallvec![Slot::Empty; table.columns.len()];
        let mut times = Times::default();
        times.find(&plan.route, self.inputs, None)?;
        if self.inputs.is_tombstone() {
            return self.add_tombstone(&Row { plan, table, slots: &slots, times: &times });
        }
        let kind = self.inputs.change().map(|change| change.kind);
        let side = if kind == Some(ChangeKind::Delete) { Side::Before } else { Side::Current };
        let has_fields = self.gather(plan, fields, side, None, &mut slots)?;
        let shared = Row { plan, table, slots: &slots, times: &times };
        if side == Side::Before {
            self.warn_of_stand_ins(&shared);
        }
        self.for_each_row(plan, &shared, has_fields, fields, side, Self::add_row)?;
        if matches!(kind, Some(ChangeKind::Update | ChangeKind::Replace)) {
            self.delete_moved_rows(plan, &shared, fields)?;
        }
        Ok(())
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
        match deleted {
            Err(Rejection { code: Code::MissingKey | Code::BadValue, .. })
                if is_debezium || route.is_selective() =>
            {
                Ok(())
            }
            other => other,
        }
    }

    fn add_row(&mut self, row: &Row<'_, 'a>) -> Result<(), Rejection> {
        row.check_event_time(self.stamp)?;
        if self.inputs.change().is_some_and(|change| change.kind == ChangeKind::Delete) {
            return self.add_delete(row, KeyPurpose::DeletedChange, row.plan.key_columns);
        }
        match row.plan.route.action {
            Action::Sum => self.add_amounts(row)?,
            Action::Upsert => self.add_upsert(row)?,
            Action::Delete => self.add_delete(row, KeyPurpose::Delete, row.plan.key_columns)?,
        }
        self.findings.examine_values(row);
        Ok(())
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
        if key_columns == table.key_columns {
            self.findings.examine_key(self.inputs, row, self.cells);
        }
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

    pub fn encode_key(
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
    pub fn push(
        &mut self,
        row: &Row<'_, 'a>,
        target: &Target,
        operation: Operation,
    ) -> Result<(), Rejection> {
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
    pub fn charge(&mut self, bytes: usize, table: &Table) -> Result<(), Rejection> {
        self.bytes_left = self.bytes_left.checked_sub(bytes).ok_or_else(|| {
            let reason =
                format!("its rows in {table} take more than {MAX_GROWTH} times `record_bytes` of [limits]");
            Rejection::new(Code::TooLarge, reason)
        })?;
        Ok(())
    }
}
