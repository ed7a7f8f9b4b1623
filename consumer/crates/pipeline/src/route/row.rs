//! Holds the values that one route found for one row, and encodes them. A value that does not fit its column gives a
//! rejection that names both.

use strait_codec::decode::Value;
use strait_codec::encode::{Refusal, type_name};
use strait_codec::table::{ColumnType, Table};

use super::column_plan::Binding;
use super::fields::Slot;
use super::inputs::is_available;
use super::route_plan::RoutePlan;
use super::times::Times;
use super::{Code, Rejection};
use crate::config::{Root, Source, Step};

/// One row of one route.
pub(super) struct Row<'r, 'a> {
    pub plan: &'a RoutePlan,
    pub table: &'r Table,
    pub slots: &'r [Slot<'a>],
    pub times: &'r Times<'a>,
}

impl<'a> Row<'_, 'a> {
    /// Whether the record has something for value column `column`.
    #[inline]
    pub fn is_given(&self, column: usize) -> bool {
        let plan = &self.plan.columns[column];
        matches!(plan.binding, Binding::Const(_))
            || self.slots[column]
                .value()
                .is_some_and(|value| is_available(value) && (plan.nulls_clear || !value.is_null()))
    }

    #[inline(always)]
    pub fn encode(&self, column: usize, value: &Value<'a>, cells: &mut Vec<u8>) -> Result<(), Rejection> {
        let encoded = self.plan.columns[column].encoder.encode(value, cells);
        encoded.map_err(|refusal| self.rejection(column, &refusal))
    }

    #[cold]
    fn rejection(&self, column: usize, refusal: &Refusal) -> Rejection {
        let field = self.field_name(column);
        let path = refusal.path();
        let table = self.table;
        let target = &table.columns[column];
        let column_type = type_name(&target.column_type);
        let hint = self.hint_for_wrapper(column).unwrap_or_default();
        Rejection::new(
            Code::BadValue,
            format!("{field}{path} into column {target} ({column_type}) of {table}: {refusal}{hint}"),
        )
    }

    /// A column of single values that is given an object of one field probably wants that field.
    fn hint_for_wrapper(&self, column: usize) -> Option<String> {
        let ColumnType::Native(_) = self.table.columns[column].column_type else { return None };
        let (inner, _) = self.slots[column].value()?.only_field()?;
        let mut source = match &self.plan.columns[column].binding {
            Binding::From(source) if source.expression().is_some() => return None,
            Binding::From(source) => source.clone(),
            _ => self.source_by_name(column),
        };
        source.steps.push(Step::Field(format!("{inner:.60}")));
        Some(format!(". To take what it wraps, give the column the source {source}"))
    }

    /// The source that would name the field which `column` found by its name.
    pub fn source_by_name(&self, column: usize) -> Source {
        let name = match self.slots[column] {
            Slot::Near(_, name) => name,
            _ => &self.table.columns[column].name,
        };
        let mut source = self.plan.route.fields.first().cloned().unwrap_or(Source::whole(Root::Value));
        source.steps.push(Step::Field(name.to_owned()));
        source
    }

    /// How a rejection names the field that `column` takes.
    fn field_name(&self, column: usize) -> String {
        match (&self.plan.columns[column].binding, self.slots[column]) {
            (_, Slot::Empty | Slot::Ambiguous) => "the record's key".to_owned(),
            (Binding::From(source), _) => source.to_string(),
            (_, Slot::Near(_, name)) => format!("field `{name:.100}`"),
            (_, Slot::Exact(_)) => format!("field {}", self.table.columns[column]),
        }
    }
}
