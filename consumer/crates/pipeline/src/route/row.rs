//! Holds the values that one route found for one row, and encodes them. A value that does not fit its column gives a
//! rejection that names both.

use strait_codec::decode::Value;
use strait_codec::encode::{Refusal, type_name};
use strait_codec::table::Table;

use super::column_plan::Binding;
use super::fields::Slot;
use super::inputs::is_available;
use super::route_plan::RoutePlan;
use super::times::Times;
use super::{Code, Rejection};
use crate::config::Op;

/// One row of one route.
pub(super) struct Row<'r, 'a> {
    pub plan: &'r RoutePlan,
    pub table: &'r Table,
    pub slots: &'r [Slot<'a>],
    pub times: &'r Times<'a>,
}

impl<'a> Row<'_, 'a> {
    /// Whether the record has something for value column `column`.
    #[inline]
    pub fn is_given(&self, column: usize) -> bool {
        let plan = &self.plan.columns[column];
        let writes_null = self.plan.route.nulls_clear && plan.op == Op::Set;
        matches!(plan.binding, Binding::Const(_))
            || self.slots[column]
                .value()
                .is_some_and(|value| is_available(value) && (writes_null || !value.is_null()))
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
        Rejection::new(
            Code::BadValue,
            format!("{field}{path} into column {target} ({column_type}) of {table}: {refusal}"),
        )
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
