//! Fits one route to its table.

use std::time::Duration;

use strait_codec::encode::type_name;
use strait_codec::mutation::Operation;
use strait_codec::table::Table;

use super::column_plan::{Binding, ColumnPlan};
use super::sums;
use super::warnings::{Evidence, watched_columns};
use crate::config::{Action, ColumnRule, ConfigError, Lifetime, Op, Route, nearest};

/// How one route's records become writes.
#[derive(Debug)]
pub(super) struct RoutePlan {
    pub route: Route,
    /// Its position among the pipeline's routes.
    pub index: usize,
    /// The index of its table in the plan.
    pub table: u16,
    /// One plan for each column of the table.
    pub columns: Vec<ColumnPlan>,
    /// How many leading key columns have a source. A delete uses exactly these, so a record that lacks a field
    /// never deletes more rows than the route meant.
    pub key_columns: usize,
    /// Whether any column has an `op`.
    pub has_ops: bool,
    /// Whether every upsert into its table has the same fixed `ttl` and no `version`. If so, the table's writes
    /// expire in the order of their records' times.
    pub has_uniform_ttl: bool,
    /// Whether any column has a `null_if`.
    pub has_null_if: bool,
    /// The columns whose values may have been misread, by their indexes.
    pub watched_columns: Vec<usize>,
    /// What its records have shown so far.
    pub evidence: Evidence,
}

impl RoutePlan {
    /// Adds all that is wrong to `errors`. If it adds any, the plan must not be used.
    pub fn new(
        route: &Route,
        index: usize,
        table: &Table,
        table_index: u16,
        errors: &mut Vec<ConfigError>,
    ) -> Option<Self> {
        if let Some(message) = sums::table_mismatch(route, table) {
            errors.push(ConfigError::at(route.table_line, message));
            return None;
        }
        let rules = rules_by_column(route, table, errors);
        let block_column = (route.action == Action::Sum && table.has_blocks()).then(|| table.key_columns - 1);
        let has_source = |column: usize| {
            rules[column].is_some() || !route.fields.is_empty() || block_column == Some(column)
        };
        let key_columns = (0..table.key_columns).take_while(|column| has_source(*column)).count();
        errors.extend(missing_key_columns(route, table, has_source));
        let mut columns = Vec::new();
        for (index, (column, rule)) in table.columns.iter().zip(&rules).enumerate() {
            match ColumnPlan::new(route, table, index, *rule) {
                Ok(plan) => columns.push(plan),
                Err(cause) => {
                    let message =
                        format!("column {column} ({}) of {table}: {cause}", type_name(&column.column_type));
                    errors.push(ConfigError::at(rule.map_or(route.line, |rule| rule.line), message));
                }
            }
        }
        let has_ops = columns.iter().any(|column| column.op != Op::Set);
        Some(Self {
            route: route.clone(),
            index,
            table: table_index,
            has_null_if: columns.iter().any(|column| !column.null_if.is_empty()),
            watched_columns: watched_columns(table, &columns),
            evidence: Evidence::new(route, table),
            columns,
            key_columns,
            has_ops,
            has_uniform_ttl: false,
        })
    }

    /// Whether it writes a table of sums, rather than counters.
    pub fn is_exact_sum(&self) -> bool {
        self.route.action == Action::Sum && !self.route.accepts_double_counts
    }

    /// The key columns that it takes from the record's value, which are those that an update can change.
    pub fn key_columns_from_value(&self) -> impl Iterator<Item = usize> {
        (0..self.key_columns).filter(|column| match &self.columns[*column].binding {
            Binding::SameName => true,
            Binding::From(source) => source.reads_value() || source.reads_item(),
            Binding::Unbound | Binding::Const(_) => false,
        })
    }

    /// Whether it has a fixed TTL, and every upsert of `all` into the same table has that TTL too.
    pub fn shares_ttl_with(&self, all: &[Self]) -> bool {
        let Some(ttl) = self.fixed_ttl() else { return false };
        let mut upserts =
            all.iter().filter(|other| other.table == self.table && other.route.action == Action::Upsert);
        upserts.all(|other| other.fixed_ttl() == Some(ttl))
    }

    /// Its `ttl`, if that is a constant and the log orders its writes.
    fn fixed_ttl(&self) -> Option<Duration> {
        match (&self.route.lifetime, &self.route.version) {
            (Some(Lifetime::Fixed(ttl)), None) => Some(*ttl),
            _ => None,
        }
    }

    /// Every statement that its writes can need, as an operation and a number of key columns.
    pub fn statements(&self, table: &Table) -> Vec<(Operation, usize)> {
        // Tombstones, Debezium's deletes and expired writes all delete a row.
        let delete_row = (Operation::Delete, table.key_columns);
        match self.route.action {
            Action::Upsert => [vec![delete_row], self.upsert_statements(table)].concat(),
            Action::Delete => vec![delete_row, (Operation::Delete, self.key_columns)],
            Action::Sum if self.is_exact_sum() => vec![(Operation::Insert, table.key_columns)],
            Action::Sum => vec![(Operation::Increment, table.key_columns)],
        }
    }

    fn upsert_statements(&self, table: &Table) -> Vec<(Operation, usize)> {
        let mut statements = vec![(Operation::Insert, table.key_columns)];
        if table.has_static() {
            statements.push((Operation::Insert, table.partition_columns));
        }
        // An insert becomes an update if it loses its row marker. That happens when it has expired, or when a later
        // write of its record has another expiry.
        if table.value_columns().iter().any(|column| !column.is_static) {
            statements.push((Operation::Update, table.key_columns));
        }
        let values = table.value_columns().iter().zip(&self.columns[table.key_columns..]);
        for (index, (column, plan)) in values.enumerate() {
            if let Some(operation) = plan.collection_operation(index) {
                let key_columns = if column.is_static { table.partition_columns } else { table.key_columns };
                statements.push((operation, key_columns));
            }
        }
        statements
    }
}

/// For each column of `table`, the rule that names it.
fn rules_by_column<'r>(
    route: &'r Route,
    table: &Table,
    errors: &mut Vec<ConfigError>,
) -> Vec<Option<&'r ColumnRule>> {
    let mut rules = vec![None; table.columns.len()];
    for rule in &route.columns {
        let Some(index) = table.place_of(&rule.column) else {
            let hint = nearest(&rule.column, table.columns.iter().map(|column| column.name.as_str()));
            let message = format!("{table} has no column `{}`; {hint}", rule.column.escape_debug());
            errors.push(ConfigError::at(rule.line, message));
            continue;
        };
        if rules[index].is_some() {
            let message = format!("column {} is given twice; keep one", table.columns[index]);
            errors.push(ConfigError::at(rule.line, message));
        }
        rules[index] = Some(rule);
    }
    rules
}

/// An error for each key column that the route needs and has no source for.
fn missing_key_columns(route: &Route, table: &Table, has_source: impl Fn(usize) -> bool) -> Vec<ConfigError> {
    let needs_row = |column: usize| has_source(column) && !table.columns[column].is_static;
    let is_static_only = table.has_static() && !(table.partition_columns..table.columns.len()).any(needs_row);
    let needed = match route.action {
        // A delete may leave out the last clustering columns, but none before one that it gives.
        Action::Delete => {
            let last_given = (0..table.key_columns).rfind(|column| has_source(*column));
            last_given.map_or(0, |column| column + 1).max(table.partition_columns)
        }
        Action::Upsert if is_static_only => table.partition_columns,
        Action::Upsert | Action::Sum => table.key_columns,
    };
    let error = |column: usize| {
        let hint = "name one under [route.columns], or remove fields = \"none\"";
        ConfigError::at(
            route.line,
            format!("key column {} of {table} has no source; {hint}", table.columns[column]),
        )
    };
    (0..needed).filter(|column| !has_source(*column)).map(error).collect()
}
