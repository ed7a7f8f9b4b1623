//! Keeps a table right whose key is not that of the change stream's source, such as a query table.

use smallvec::smallvec;
use strait_codec::decode::{ChangeKind, Connector, LogicalType, Shape, Value};
use strait_codec::encode::loose_name;
use strait_codec::mutation::{Expiry, Operation};

use super::column_plan::Binding;
use super::fields::{FieldIndex, Slot, Slots};
use super::inputs::{Inputs, Side, is_available, leads_to_row};
use super::key::{KeyPurpose, RowKey, STRUCT_PREFIX};
use super::route_plan::RoutePlan;
use super::row::Row;
use super::rows::Rows;
use super::warnings::WarningKind;
use super::{Code, Rejection};
use crate::config::{Action, Source, Step};

impl<'a> Rows<'_, 'a> {
    /// Deletes each row that the route made of an update's `before`, and no longer makes of its `after`.
    pub fn delete_moved_rows(
        &mut self,
        plan: &'a RoutePlan,
        current: &Row<'_, 'a>,
        fields: &mut FieldIndex,
    ) -> Result<(), Rejection> {
        let table = current.table;
        if plan.route.action != Action::Upsert
            || !plan.route.moves_rows
            || plan.key_columns < table.key_columns
        {
            return Ok(());
        }
        // An update that leaves the array out has not changed it.
        if let Some(each) = &plan.route.each
            && self.inputs.change().is_some_and(|change| change.kind == ChangeKind::Update)
            && self.inputs.get(each, None)?.is_none()
        {
            return Ok(());
        }
        let mut slots: Slots<'a> = smallvec![Slot::Empty; table.columns.len()];
        let has_before = self
            .inputs
            .change()
            .and_then(|change| change.envelope.field("before"))
            .is_some_and(|row| !row.is_null());
        if has_before && let Err(rejection) = self.gather(plan, fields, Side::Before, None, &mut slots) {
            return unless_never_written(rejection);
        }
        // What `before` does not tell is taken to be unchanged.
        for column in plan.key_columns_from_value() {
            if !slots[column].value().is_some_and(is_available) {
                slots[column] = current.slots[column];
                if !has_before || slots[column].value().is_some() {
                    self.warn_if_it_can_change(current, column);
                }
            }
        }
        if !has_before {
            return Ok(());
        }
        // Another route into the table may have written one of those rows.
        let written = self
            .writes
            .iter()
            .filter(|write| write.table == plan.table && write.operation != Operation::Delete);
        let mut kept: Vec<Vec<u8>> = written.map(|write| write.key().to_vec()).collect();
        kept.sort();
        self.for_each_row(
            plan,
            &Row { slots: &slots, ..*current },
            true,
            fields,
            Side::Before,
            |rows, row| {
                let key = RowKey { inputs: rows.inputs, row, purpose: KeyPurpose::Upsert };
                // A row that had no valid key was never written.
                let Ok(target) = rows.encode_key(&key, table.key_columns, Expiry::TableDefault) else {
                    return Ok(());
                };
                if kept.binary_search(rows.cells).is_ok() {
                    return Ok(());
                }
                rows.warn_of_lost_values(current);
                rows.push(row, &target, Operation::Delete)
            },
        )
        .or_else(unless_never_written)
    }

    /// Warns if a delete has to take its key from what may be stand-ins. `shared` holds what is outside `each`.
    pub fn warn_of_stand_ins(&mut self, shared: &Row<'_, 'a>) {
        let plan = shared.plan;
        if !self.may_have_stand_ins(plan) {
            return;
        }
        let lacks_elements = plan.route.each.as_ref().map(|each| {
            self.inputs.get_on(Side::Before, each, None).is_ok_and(|array| array.is_none_or(is_blank))
        });
        for column in plan.key_columns_from_value() {
            let is_stand_in = |source: &Source| self.is_stand_in(source);
            // What is computed from a stand-in need not look like one.
            let binding = &plan.columns[column].binding;
            if matches!(binding, Binding::From(source) if source.expression().is_some() && source.paths().any(is_stand_in))
                || shared.slots[column]
                    .value()
                    .map_or(lacks_elements.unwrap_or(true), |value| is_blank(*value))
            {
                self.warn_if_it_can_change(shared, column);
            }
        }
    }

    /// Warns if a delete fails `when` by what may be a stand-in, and its tombstone will not make up for that.
    #[cold]
    pub fn warn_of_skipped_delete(&mut self, plan: &'a RoutePlan) {
        let route = &plan.route;
        if (route.takes_tombstones() && route.version.is_none())
            || route.action != Action::Upsert
            || !self.may_have_stand_ins(plan)
        {
            return;
        }
        let inputs = self.inputs;
        let Ok(Some(unmet)) = inputs.first_unmet(&route.when, &mut None) else { return };
        let condition = &route.when[unmet];
        if condition.source.paths().any(|source| self.is_stand_in(source)) {
            self.findings.note(WarningKind::MissingBefore, plan, "when", || {
                format!(
                    "a delete was skipped because its `before` does not meet {condition}, but that may hold stand-ins \
                     for the true values, so the row stays; {}",
                    hint_for_before(inputs)
                )
            });
        }
    }

    fn may_have_stand_ins(&self, plan: &RoutePlan) -> bool {
        self.inputs.change().is_some_and(|change| {
            let is_postgres = matches!(change.connector, Connector::PostgreSql | Connector::Unnamed);
            change.row.is_null() || (is_postgres && !plan.evidence.has_whole_rows())
        })
    }

    fn is_stand_in(&self, source: &Source) -> bool {
        let found = self.inputs.get_path(Side::Before, source, None);
        source.reads_value() && found.is_ok_and(|value| value.is_some_and(is_blank))
    }

    fn warn_if_it_can_change(&mut self, row: &Row<'_, 'a>, column: usize) {
        if self.is_source_key(row, column) {
            return;
        }
        let inputs = self.inputs;
        self.findings.note(WarningKind::MissingBefore, row.plan, column, || {
            format!(
                "key column {} of {} is not in the record's key, and an event does not tell what it was before. So an \
                 update of it leaves the old row behind, and a delete misses; {}",
                row.table.columns[column],
                row.table,
                hint_for_before(inputs)
            )
        });
    }

    /// Whether `column` is in the source's own key, which no update changes. Where the record's key names no columns,
    /// a table's only key column is taken to be, unless it has another value.
    fn is_source_key(&self, row: &Row<'_, 'a>, column: usize) -> bool {
        match self.inputs.key() {
            Ok(Some(Value { shape: Shape::Object(_), .. })) => {
                let key = RowKey { inputs: self.inputs, row, purpose: KeyPurpose::Tombstone };
                (key.takes_field_of_row(column) && matches!(key.field_of_record_key(column), Ok(Some(_))))
                    || self.is_from_envelope(row, column)
            }
            Ok(Some(Value { shape: Shape::Raw(text), .. })) if text.starts_with(STRUCT_PREFIX) => {
                let name = match &row.plan.columns[column].binding {
                    Binding::From(Source { steps, .. }) if let Some(Step::Field(name)) = steps.last() => name,
                    _ => &row.table.columns[column].name,
                };
                let fields = String::from_utf8_lossy(&text[STRUCT_PREFIX.len()..]);
                fields
                    .split(',')
                    .filter_map(|field| field.split_once('='))
                    .any(|(own, _)| loose_name(own) == loose_name(name))
            }
            key => {
                let key = key.ok().flatten().filter(|key| key.logical_type != LogicalType::BinaryKey);
                let own = row.slots[column].value().filter(|value| !is_blank(**value));
                let differs = key
                    .zip(own)
                    .is_some_and(|(key, own)| key.json().trim_matches('"') != own.json().trim_matches('"'));
                row.plan.key_columns_from_value().count() == 1 && !differs
            }
        }
    }

    /// Whether `column` describes the event, as its time does. Each event then has a row of its own.
    fn is_from_envelope(&self, row: &Row<'_, 'a>, column: usize) -> bool {
        let Binding::From(source) = &row.plan.columns[column].binding else { return false };
        let (Some(change), Some(step @ Step::Field(name))) = (self.inputs.change(), source.steps.first())
        else {
            return false;
        };
        !leads_to_row(step) && change.row.field(name).is_none() && change.envelope.field(name).is_some()
    }

    /// Warns if a row that moves lacks a value, because the event left it out as unchanged.
    fn warn_of_lost_values(&mut self, row: &Row<'_, 'a>) {
        let is_left_out = |slot: &Slot<'_>| slot.value().is_some_and(|value| !is_available(value));
        let Some(column) = row.slots.iter().position(is_left_out) else { return };
        let inputs = self.inputs;
        self.findings.note(WarningKind::MissingBefore, row.plan, column, || {
            format!(
                "a row of {} moved to another key without its column {}, which the event left out as unchanged; {}",
                row.table,
                row.table.columns[column],
                hint_for_before(inputs)
            )
        });
    }
}

/// A `before` that does not fit the route was a dead letter in its time, and so left no row. One that exceeds a limit
/// may have.
fn unless_never_written(rejection: Rejection) -> Result<(), Rejection> {
    if rejection.code == Code::TooLarge { Err(rejection) } else { Ok(()) }
}

/// What Debezium puts into `before` for a column that the database's log lacks.
fn is_blank(value: Value<'_>) -> bool {
    matches!(
        &*value.json(),
        "null" | "\"\"" | "0" | "0.0" | "false" | "\"AA==\"" | "\"1970-01-01T00:00:00.000000Z\""
    )
}

/// How to make the record's source send whole rows.
pub(super) fn hint_for_before(inputs: &Inputs<'_>) -> &'static str {
    match inputs.change().map(|change| change.connector).unwrap_or_default() {
        Connector::MongoDb => "give the connector capture.mode=change_streams_update_full_with_pre_image",
        Connector::Scylla | Connector::ScyllaWithoutCells => {
            "give the connector cdc.output.format=advanced, cdc.include.before=full and cdc.include.after=full"
        }
        Connector::Unnamed | Connector::PostgreSql | Connector::Cassandra | Connector::Other => {
            "set REPLICA IDENTITY FULL on the source table, or have another database log whole rows"
        }
    }
}
