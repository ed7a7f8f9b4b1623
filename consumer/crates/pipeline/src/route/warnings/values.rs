//! Notices the values in one record that may have been misread.

use strait_codec::decode::{Format, LogicalType, PLACEHOLDER, Payload, Shape, Value};
use strait_codec::encode::{Remark, lands_in_january_1970};
use strait_codec::table::{ColumnType, NativeType, Table};

use super::{Findings, WarningKind};
use crate::config::{Action, Lifetime, Source, Step};
use crate::route::column_plan::{Binding, ColumnPlan};
use crate::route::fields::Slot;
use crate::route::inputs::{Inputs, kind_of, leads_to_row};
use crate::route::route_plan::RoutePlan;
use crate::route::row::Row;

/// The columns that take values which need a second look: text, times and user types.
pub(in crate::route) fn watched_columns(table: &Table, plans: &[ColumnPlan]) -> Vec<usize> {
    let is_watched = |index: &usize| {
        matches!(plans[*index].binding, Binding::SameName | Binding::From(_))
            && (plans[*index].encoder.can_remark() || is_text(&table.columns[*index].column_type))
    };
    (0..plans.len()).filter(is_watched).collect()
}

fn is_text(column_type: &ColumnType<'_>) -> bool {
    matches!(column_type, ColumnType::Native(NativeType::Text | NativeType::Ascii))
}

impl Findings {
    /// Looks at the values of a row that was written.
    #[inline]
    pub fn examine_values(&mut self, row: &Row<'_, '_>) {
        let is_delete = row.plan.route.action == Action::Delete;
        for &column in &row.plan.watched_columns {
            let Some(value) = row.slots[column].value() else { continue };
            let encoder = &row.plan.columns[column].encoder;
            match value.shape {
                _ if is_delete && column >= row.plan.key_columns => {}
                _ if encoder.can_remark() => {
                    encoder.remarks(*value, &mut |remark| self.note_remark(row, column, remark))
                }
                Shape::Object(_) => self.note_object(row, column, *value),
                Shape::Text(text) if text.is_written_as(PLACEHOLDER) => self.note_placeholder(row, column),
                _ => {}
            }
        }
        if self.is_sampled && !is_delete {
            self.examine_parts(row);
        }
        let route = &row.plan.route;
        if route.version.is_some() || matches!(route.lifetime, Some(Lifetime::Until(_))) {
            self.examine_times(row);
        }
        if std::mem::take(&mut self.unused.marks_a_delete) {
            self.note(WarningKind::UnreadChange, row.plan, "__deleted", || {
                "a record says that it is a delete, in `__deleted` or `__op`, and its row was written all the same. After \
                 this route, add one with when = { \"value.__deleted\" = \"true\" } and action = \"delete\", or send Debezium's \
                 events unflattened and set format = \"debezium\""
                    .into()
            });
        }
    }

    /// Looks for a field that both the record and one of its elements offer to a column.
    pub fn examine_element(&mut self, shared: &Row<'_, '_>, element: &[Slot<'_>]) {
        for (column, (outer, inner)) in shared.slots.iter().zip(element).enumerate() {
            let is_by_name = matches!(shared.plan.columns[column].binding, Binding::SameName);
            let is_written = column < shared.plan.key_columns || shared.plan.route.action != Action::Delete;
            if is_by_name && is_written && outer.value().is_some() && inner.value().is_some() {
                self.note(WarningKind::ShadowedField, shared.plan, column, || {
                    let name = &shared.table.columns[column].name;
                    format!(
                        "both the record and the element of `each` have a field for column `{name}` of {}, and the \
                         record's is used. Choose under [route.columns]: {name} = \"item.{name}\" or \"value.{name}\"",
                        shared.table
                    )
                });
            }
        }
    }

    /// Looks for the reason why the `source` of `column` is absent.
    #[inline(never)]
    pub fn examine_absent<'a>(
        &mut self,
        inputs: &Inputs<'a>,
        plan: &RoutePlan,
        column: usize,
        source: &Source,
        item: Option<Value<'a>>,
    ) {
        let Some((depth, parent)) = inputs.nearest_parent(source, item) else { return };
        if is_dead_end(parent, &source.steps[depth]) && parent.logical_type != LogicalType::Unavailable {
            self.note(WarningKind::ScalarInPath, plan, column, || {
                format!(
                    "{source} gives nothing, as {}; correct it under [route.columns]",
                    dead_end(source, depth, parent)
                )
            });
        }
    }

    /// Looks for a change event on a route that reads neither it nor its rows.
    pub fn examine_format<'a>(&mut self, inputs: &Inputs<'a>, plan: &RoutePlan, table: &Table) {
        if let Ok(Payload::Plain(value)) = inputs.payload()
            && plan.route.format.has_fields()
            && inputs.looks_like_change(*value)
            && plan.route.fields.iter().any(|source| source.steps.is_empty())
            && !plan.route.paths().any(|source| source.steps.iter().any(leads_to_row))
            && !table.columns.iter().any(|column| column.name == "after")
        {
            self.note(WarningKind::UnreadChange, plan, (), || {
                "a record looks like one of Debezium's events, and its row in `after` is not read; set format = \"debezium\"".into()
            });
        }
    }

    /// Looks within collections and user types for the wrappers of Avro's JSON, which a text part would store.
    #[inline(never)]
    fn examine_parts(&mut self, row: &Row<'_, '_>) {
        for (index, (column, slot)) in row.table.columns.iter().zip(row.slots).enumerate() {
            if !matches!(column.column_type, ColumnType::Native(_))
                && matches!(row.plan.columns[index].binding, Binding::SameName)
                && let Some(wrapper) = slot.value().and_then(|value| union_wrapper(*value))
            {
                self.note(WarningKind::ObjectAsText, row.plan, index, || {
                    format!(
                        "column {column} of {} stores an object of the one field `{wrapper}`, as Avro's JSON wraps a value. \
                         Send Avro or plain JSON, or unwrap it with an `expr`; if it is meant, give the column the source {}",
                        row.table,
                        row.source_by_name(index)
                    )
                });
            }
        }
    }

    #[inline(never)]
    fn examine_times(&mut self, row: &Row<'_, '_>) {
        for (key, time, value) in row.times.instants(&row.plan.route) {
            if lands_in_january_1970(value, &time.conversion) {
                self.note(WarningKind::EpochUnit, row.plan, key, || {
                    format!("`{key}` {}", in_1970(&time.source.to_string()))
                });
            }
        }
    }

    #[cold]
    fn note_remark(&mut self, row: &Row<'_, '_>, column: usize, remark: Remark) {
        let name = || format!("column {} of {}", row.table.columns[column], row.table);
        match remark {
            Remark::January1970 => self.note(WarningKind::EpochUnit, row.plan, column, || in_1970(&name())),
            Remark::DroppedField { field, type_name } => {
                self.note(WarningKind::DroppedField, row.plan, (column, &field), || {
                    format!(
                        "{} drops the field `{field}`, which its type {type_name} lacks; add it with ALTER TYPE, or give \
                         it a column under [route.columns]",
                        name()
                    )
                });
            }
        }
    }

    #[cold]
    fn note_object(&mut self, row: &Row<'_, '_>, column: usize, object: Value<'_>) {
        row.plan.evidence.note_column(column, object);
        if !matches!(row.plan.columns[column].binding, Binding::SameName)
            || object.logical_type != LogicalType::Plain
        {
            return;
        }
        self.note(WarningKind::ObjectAsText, row.plan, column, || {
            let name = &row.table.columns[column].name;
            let field = row.source_by_name(column);
            let inner = object.fields().next().and_then(|(inner, _)| inner.unescaped()).unwrap_or("FIELD".into());
            let inner = Step::Field(format!("{inner:.60}"));
            format!(
                "column `{name}` of {} stores an object as JSON text. Under [route.columns], set {name} = '{field}' if \
                 that is meant, or name what it wraps, as in {name} = '{field}{inner}'",
                row.table
            )
        });
    }

    #[cold]
    fn note_placeholder(&mut self, row: &Row<'_, '_>, column: usize) {
        if row.plan.route.format != Format::Debezium {
            self.note(WarningKind::UnreadChange, row.plan, column, || {
                format!(
                    "column {} of {} stores Debezium's placeholder for an unchanged value. Send the events unflattened \
                     and set format = \"debezium\", or give the column null_if = [\"{PLACEHOLDER}\"] and nulls = \"unset\"",
                    row.table.columns[column], row.table
                )
            });
        }
    }
}

/// The name of the first object within `value` that looks like a branch of a union in Avro's JSON.
fn union_wrapper<'a>(value: Value<'a>) -> Option<&'a str> {
    const TYPES: [&str; 9] = ["string", "int", "long", "float", "double", "boolean", "bytes", "map", "array"];
    match value.shape {
        Shape::Array(array) => array.elements().find_map(union_wrapper),
        Shape::Object(object) => {
            let own = value.only_field().map(|(name, _)| name).filter(|name| TYPES.contains(name));
            own.or_else(|| object.fields().find_map(|(_, field)| union_wrapper(field)))
        }
        _ => None,
    }
}

fn in_1970(subject: &str) -> String {
    format!(
        "{subject} has a number that, as milliseconds, lies in January 1970. If it counts seconds, set unit = \"s\"; if \
         it is right, set unit = \"ms\""
    )
}

/// Whether `parent` is there, and of a kind in which `step` can find nothing.
pub(super) fn is_dead_end(parent: Value<'_>, step: &Step) -> bool {
    !matches!(
        (parent.shape, step),
        (Shape::Null, _) | (Shape::Object(_), Step::Field(_)) | (Shape::Array(_), Step::Index(_))
    )
}

/// Says what stands at the first `depth` steps of `source`.
pub(super) fn dead_end(source: &Source, depth: usize, parent: Value<'_>) -> String {
    let path = Source { root: source.root.clone(), steps: source.steps[..depth].to_vec() };
    format!("{path} is {}", kind_of(parent.shape))
}
