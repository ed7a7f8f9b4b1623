//! A table in memory, with CQL's rules for a write and a delete.

use std::collections::BTreeMap;

use serde_json::Value;

/// Cells by column. A column that is not listed is null.
pub(super) type Cells = Vec<(&'static str, Value)>;

#[derive(Debug)]
pub(super) struct Table {
    pub(super) name: &'static str,
    primary_key: &'static [&'static str],
    /// The columns that the database adds up over a key's blocks.
    sums: &'static [&'static str],
    /// By primary key as text, so that the rows under a prefix of the key lie together.
    pub(super) rows: BTreeMap<String, Cells>,
}

impl Table {
    pub(super) fn new(name: &'static str, primary_key: &'static [&'static str]) -> Self {
        Self { name, primary_key, sums: &[], rows: BTreeMap::new() }
    }

    pub(super) fn of_sums(
        name: &'static str,
        key: &'static [&'static str; 1],
        sums: &'static [&'static str],
    ) -> Self {
        Self { sums, ..Self::new(name, key) }
    }

    /// The query that returns the real table's rows in the model's shape.
    pub(super) fn query(&self, keyspace: &str) -> String {
        let name = self.name;
        let key = self.primary_key.join(", ");
        if self.sums.is_empty() {
            return format!("SELECT * FROM {keyspace}.{name}");
        }
        let sums: Vec<_> = self.sums.iter().map(|column| format!("sum({column}) AS {column}")).collect();
        format!("SELECT {key}, {} FROM {keyspace}.{name} GROUP BY {key}", sums.join(", "))
    }

    /// Adds to one of the sums of `key`, which all start at zero.
    pub(super) fn add(&mut self, key: &Value, column: &str, amount: i64) {
        let zeros = || {
            let mut cells: Cells = self.sums.iter().map(|sum| (*sum, 0.into())).collect();
            cells.push((self.primary_key[0], key.clone()));
            cells
        };
        let row = self.rows.entry(self.key(|_| Some(key))).or_insert_with(zeros);
        for (_, sum) in row.iter_mut().filter(|(name, _)| *name == column) {
            *sum = (sum.as_i64().unwrap_or_default() + amount).into();
        }
    }

    /// Sets these cells in the row that they name, and leaves its others alone.
    pub(super) fn upsert(&mut self, cells: Cells) {
        let row = self.rows.entry(self.key(|column| cell(&cells, column))).or_default();
        row.retain(|(column, _)| cell(&cells, column).is_none());
        row.extend(cells);
    }

    /// Removes every row whose primary key starts with these values.
    pub(super) fn delete(&mut self, key: &[&Value]) {
        let prefix = key_text(self.primary_key.iter().copied().zip(key.iter().copied()));
        let keys = self.rows.range(prefix.clone()..).map(|(key, _)| key);
        for key in keys.take_while(|key| key.starts_with(&prefix)).cloned().collect::<Vec<_>>() {
            self.rows.remove(&key);
        }
    }

    /// The primary key of a row, given its cells.
    pub(super) fn key<'a>(&self, cell: impl Fn(&str) -> Option<&'a Value>) -> String {
        key_text(self.primary_key.iter().map(|&column| (column, cell(column).unwrap_or(&Value::Null))))
    }
}

pub(super) fn cell<'a>(cells: &'a Cells, column: &str) -> Option<&'a Value> {
    cells.iter().find(|(name, _)| *name == column).map(|(_, value)| value)
}

fn key_text<'a>(parts: impl Iterator<Item = (&'a str, &'a Value)>) -> String {
    parts.map(|(column, value)| format!("[{column} {value}]")).collect()
}
