//! Checks what a `sum` route needs of its table, and of the other routes into it.

use strait_codec::amount::zero;
use strait_codec::mutation::Cell;
use strait_codec::table::{BLOCK_COLUMN, Table};

use super::column_plan::Binding;
use super::route_plan::RoutePlan;
use crate::config::{Action, ColumnRule, ConfigError, Route};

/// Why `route` cannot write `table`, if the reason has to do with sums or counters.
pub(super) fn table_mismatch(route: &Route, table: &Table) -> Option<String> {
    let blocks = format!("an ordinary table whose last clustering column is `{BLOCK_COLUMN} text`");
    if table.has_counters() && !route.accepts_double_counts {
        Some(format!(
            "{table} is a counter table, which counts twice whenever a write is repeated; for exact sums use \
             action = \"sum\" and {blocks}, or accept that with counters = \"at-least-once\""
        ))
    } else if !table.has_counters() && route.accepts_double_counts {
        Some(format!("{table} has no counter column; remove `counters`"))
    } else if !table.has_counters() && !table.has_blocks() && route.action == Action::Sum {
        Some(format!(
            "a sum needs {blocks}, and {table} is not one; create it with a key such as PRIMARY KEY (id, {BLOCK_COLUMN})"
        ))
    } else {
        None
    }
}

/// The column's encoded zero, or `None` if a `sum` route cannot add to it.
pub(super) fn zero_of(table: &Table, column: usize) -> Option<&'static [u8]> {
    let definition = &table.columns[column];
    if definition.is_static && !table.has_counters() {
        return None;
    }
    zero(&definition.column_type)
}

/// The binding of a column for which a `sum` route takes nothing from the record, or `None` for any other column.
pub(super) fn fixed_binding(
    table: &Table,
    column: usize,
    rule: Option<&ColumnRule>,
) -> Result<Option<Binding>, &'static str> {
    let is_block = table.has_blocks() && column == table.key_columns - 1;
    if is_block {
        if rule.is_some() {
            return Err("Strait fills it; remove this entry");
        }
        // Only the engine knows the block, as it keeps the totals. It replaces this placeholder.
        let mut empty = Vec::new();
        Cell::Value(&[]).append_to(&mut empty);
        return Ok(Some(Binding::Const(empty)));
    }
    if column >= table.key_columns && zero_of(table, column).is_none() {
        if rule.is_some() {
            return Err(
                "only whole numbers and decimals add up exactly, and not in a static column; remove this entry",
            );
        }
        return Ok(Some(Binding::Unbound));
    }
    Ok(None)
}

/// An error of `plan` that can be found only once its columns and the other routes are known.
pub(super) fn plan_error(plan: &RoutePlan, table: &Table, all: &[RoutePlan]) -> Option<ConfigError> {
    let is_sum = |plan: &RoutePlan| plan.route.action == Action::Sum;
    let mut amounts = plan.columns.iter().skip(table.key_columns);
    let message = if is_sum(plan) && amounts.all(|column| matches!(column.binding, Binding::Unbound)) {
        format!(
            "the route adds to no column of {table}; give a bigint, varint or decimal column a source under \
             [route.columns], such as n = {{ const = 1 }}"
        )
    } else if !is_sum(plan) && all.iter().any(|other| other.table == plan.table && is_sum(other)) {
        format!(
            "{table} holds sums, and the next total would overwrite what this route writes; add a negative amount instead"
        )
    } else {
        return None;
    };
    Some(ConfigError::at(plan.route.line, message))
}
