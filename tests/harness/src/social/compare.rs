//! Compares every table with the model. It checks all columns, and finds both missing and extra rows.

use std::collections::BTreeSet;
use std::fmt;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::Model;
use super::table::{Table, cell};
use crate::Database;

const DIFFERENCES_SHOWN: usize = 10;

/// One way in which a table is not what the log says. `row` is the primary key, as text.
#[derive(Debug, PartialEq)]
pub enum Difference {
    /// The log has the row, and the table does not.
    Missing { table: &'static str, row: String },
    /// The table has the row, and the log does not.
    Extra { table: &'static str, row: String },
    /// Both have the row, and disagree on a cell.
    Changed { table: &'static str, row: String, column: String, expected: Value, found: Value },
}

impl fmt::Display for Difference {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing { table, row } => write!(out, "{table} lacks {row}"),
            Self::Extra { table, row } => write!(out, "{table} should not have {row}"),
            Self::Changed { table, row, column, expected, found } => {
                write!(out, "{table} {row}: {column} should be {expected}, but is {found}")
            }
        }
    }
}

/// The result of reading every table.
#[derive(Debug, Default)]
pub struct Comparison {
    /// Each table, with the number of rows that it has.
    pub rows: Vec<(&'static str, usize)>,
    /// Every difference.
    pub differences: Vec<Difference>,
}

impl Comparison {
    /// Reads the tables of `keyspace`. A table that the model does not know is an error, so that none goes unchecked.
    pub fn of(model: &Model, database: &Database, keyspace: &str) -> Result<Self> {
        let listing =
            format!("SELECT table_name FROM system_schema.tables WHERE keyspace_name = '{keyspace}'");
        for name in database.rows(&listing)?.iter().filter_map(|row| row[0].as_str()) {
            let known = name.starts_with("strait_") || model.tables().iter().any(|table| table.name == name);
            ensure!(known, "the model has no table {name}; add it to tests/harness/src/social/model.rs");
        }
        let mut comparison = Self::default();
        for table in model.tables() {
            comparison.add(table, database, keyspace)?;
        }
        Ok(comparison)
    }

    /// Reads only the table `name`.
    pub fn of_table(model: &Model, database: &Database, keyspace: &str, name: &str) -> Result<Self> {
        let table = model.tables().into_iter().find(|table| table.name == name);
        let table = table.with_context(|| format!("the model has no table {name}"))?;
        let mut comparison = Self::default();
        comparison.add(table, database, keyspace)?;
        Ok(comparison)
    }

    /// Fails with the first differences, if there are any.
    pub fn require_equal(self) -> Result<Self> {
        let shown: Vec<_> =
            self.differences.iter().take(DIFFERENCES_SHOWN).map(Difference::to_string).collect();
        let count = self.differences.len();
        ensure!(count == 0, "the tables differ from the log in {count} places:\n  {}", shown.join("\n  "));
        Ok(self)
    }

    fn add(&mut self, expected: &Table, database: &Database, keyspace: &str) -> Result<()> {
        let table = expected.name;
        let mut unseen: BTreeSet<_> = expected.rows.keys().collect();
        let mut rows = 0;
        database.scan(&expected.query(keyspace), |columns, values| {
            rows += 1;
            let found =
                |column: &str| columns.iter().position(|name| name == column).map(|index| &values[index]);
            let row = expected.key(found);
            let Some(cells) = expected.rows.get(&row) else {
                self.differences.push(Difference::Extra { table, row });
                return;
            };
            unseen.remove(&row);
            let only_modelled =
                cells.iter().map(|(column, _)| *column).filter(|column| found(column).is_none());
            for column in columns.iter().map(String::as_str).chain(only_modelled) {
                let expected = cell(cells, column).unwrap_or(&Value::Null);
                let found = found(column).unwrap_or(&Value::Null);
                if expected != found {
                    self.differences.push(Difference::Changed {
                        table,
                        row: row.clone(),
                        column: column.to_owned(),
                        expected: expected.clone(),
                        found: found.clone(),
                    });
                }
            }
        })?;
        self.differences
            .extend(unseen.into_iter().map(|row| Difference::Missing { table, row: row.clone() }));
        self.rows.push((table, rows));
        Ok(())
    }
}
