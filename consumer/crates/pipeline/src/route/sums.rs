//! What a `sum` route needs of its table, and of the other routes into it.

use strait_codec::amount::zero;
use strait_codec::encode::{Conversion, Encoder};
use strait_codec::mutation::Cell;
use strait_codec::table::{BLOCK_COLUMN, Table};

use super::plan::{ColumnPlan, Feed, RoutePlan};
use crate::config::{Action, ColumnRule, ConfigError, Op, Route};

/// Why `route` cannot write `table`, as far as sums and counters go.
pub(super) fn misfit(route: &Route, table: &Table) -> Option<String> {
    let blocks = format!("an ordinary table whose last clustering column is `{BLOCK_COLUMN} text`");
    Some(match (table.has_counters(), route.accepts_double_counts, route.action) {
        (true, false, _) => format!(
            "{table} is a counter table, which counts twice whenever a write is repeated; for exact sums use \
             action = \"sum\" and {blocks}, or accept that with counters = \"at-least-once\""
        ),
        (false, true, _) => format!("{table} has no counter column; remove `counters`"),
        (false, false, Action::Sum) if !table.has_blocks() => format!(
            "a sum needs {blocks}, and {table} is not one; create it with a key such as PRIMARY KEY (id, {BLOCK_COLUMN})"
        ),
        _ => return None,
    })
}

/// The zero of a column that a `sum` route can add to.
pub(super) fn zero_of(table: &Table, column: usize) -> Option<&'static [u8]> {
    let definition = &table.columns[column];
    zero(&definition.column_type).filter(|_| !definition.is_static || table.has_counters())
}

/// The plan of a column that a `sum` route takes nothing from the record for, or `None` for any other.
pub(super) fn fixed_column(
    table: &Table,
    column: usize,
    rule: Option<&ColumnRule>,
) -> Result<Option<ColumnPlan>, String> {
    let feed = if table.has_blocks() && column == table.key_columns - 1 {
        // The block is known only where the totals are.
        let mut empty = Vec::new();
        Cell::Value(&[]).append_to(&mut empty);
        rule.map_or(Ok(Feed::Const(empty)), |_| Err("Strait fills it; remove this entry"))?
    } else if column >= table.key_columns && zero_of(table, column).is_none() {
        let cause =
            "only whole numbers and decimals add up exactly, and not in a static column; remove this entry";
        rule.map_or(Ok(Feed::Nothing), |_| Err(cause))?
    } else {
        return Ok(None);
    };
    let encoder = Encoder::new(&table.columns[column].column_type, &Conversion::default())?;
    Ok(Some(ColumnPlan { feed, encoder, op: Op::Set }))
}

/// The errors of `plan` that show only once its columns and the other routes are known.
pub(super) fn error(plan: &RoutePlan, table: &Table, all: &[RoutePlan]) -> Option<ConfigError> {
    let is_sum = |plan: &RoutePlan| plan.route.action == Action::Sum;
    let mut amounts = plan.columns.iter().skip(table.key_columns);
    let message = if is_sum(plan) && amounts.all(|column| matches!(column.feed, Feed::Nothing)) {
        format!(
            "the route adds to no column of {table}; give a bigint, varint or decimal column a source under \
             [route.columns], such as n = {{ const = 1 }}"
        )
    } else if !is_sum(plan) && all.iter().any(|other| other.table == plan.table && is_sum(other)) {
        format!(
            "{table} holds sums, which the next total would write over this route's work; add a negative amount instead"
        )
    } else {
        return None;
    };
    Some(ConfigError::at(plan.route.line, message))
}
