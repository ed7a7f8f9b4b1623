//! Holds the tables of one keyspace, and turns each into the [`Table`] that the live catalog would give.

use std::collections::BTreeMap;

use strait_codec::cql::identifier;
use strait_codec::table::{Column, Table, TableOptions};

use super::clauses::PrimaryKey;
use super::cursor::{Condition, Outcome, missing};
use super::types::{self, COUNTER};
use super::user_types::UserTypes;
use crate::schema::views::{self, KeyedIndex, ViewKey};

/// ScyllaDB keeps the changes of a table with CDC in another table, whose name ends in this.
const CDC_LOG_SUFFIX: &str = "_scylla_cdc_log";

#[derive(Debug)]
pub(super) struct Keyspace {
    pub name: String,
    pub types: UserTypes,
    pub tables: BTreeMap<String, BaseTable>,
}

/// A table, with its indexes and views.
#[derive(Debug)]
pub(super) struct BaseTable {
    /// In no particular order. Their user types have no fields.
    pub columns: Vec<Column>,
    pub key: PrimaryKey,
    pub has_cdc_option: bool,
    /// Whether it has had CDC at any time, because the log outlasts that.
    pub has_cdc_log: bool,
    pub indexes: BTreeMap<String, Index>,
    pub views: BTreeMap<String, View>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Index {
    /// The class of a custom index.
    pub class: Option<String>,
    /// Whether it indexes each partition apart, as ScyllaDB can.
    pub is_local: bool,
    pub targets: Vec<Target>,
}

/// A column that an index covers.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Target {
    pub column: String,
    /// `keys`, `values`, `entries` or `full`, for a collection.
    pub part: Option<&'static str>,
}

/// A materialized view.
#[derive(Debug)]
pub(super) struct View {
    pub key: PrimaryKey,
    /// The columns that it selects, or `None` for `*`.
    pub selected: Option<Vec<String>>,
}

impl Keyspace {
    pub fn new(name: &str) -> Self {
        Self { name: name.to_owned(), types: UserTypes::new(name), tables: BTreeMap::new() }
    }

    pub fn describe(&self, name: &str) -> Option<Table> {
        let base = self.tables.get(name)?;
        let mut columns = base.columns.clone();
        let place_in_key = |column: &Column| base.key.columns().position(|name| *name == column.name);
        columns
            .sort_by_cached_key(|column| (place_in_key(column).unwrap_or(usize::MAX), column.name.clone()));
        for column in &mut columns {
            self.types.fill(&mut column.column_type);
        }
        let mut table = Table {
            keyspace: self.name.clone(),
            name: name.to_owned(),
            columns,
            partition_columns: base.key.partition.len(),
            key_columns: base.key.columns().count(),
            options: TableOptions::default(),
        };
        let (indexes, view_keys) = base.indexes_and_views();
        table.options =
            TableOptions { has_cdc: base.has_cdc(), views: views::of(&table, &indexes, view_keys) };
        Some(table)
    }

    pub fn table_mut(&mut self, name: &str) -> Outcome<&mut BaseTable> {
        let obstacle = if self.tables.contains_key(name) { String::new() } else { self.missing_table(name) };
        self.tables.get_mut(name).ok_or(obstacle)
    }

    pub fn missing_table(&self, name: &str) -> String {
        if self.has_view(name) {
            return format!("`{name}` is a materialized view; name a table, or write MATERIALIZED VIEW");
        }
        missing("table", name, self.tables.keys().map(String::as_str))
    }

    pub fn has_view(&self, name: &str) -> bool {
        self.tables.values().any(|table| table.views.contains_key(name))
    }

    /// Tables and views share one set of names.
    pub fn has_table_or_view(&self, name: &str) -> bool {
        self.tables.contains_key(name) || self.has_view(name)
    }

    /// Whether ScyllaDB has made a table `name` by itself. `DESCRIBE` prints an `ALTER TABLE` for it, and no `CREATE`.
    pub fn has_cdc_log(&self, name: &str) -> bool {
        let base = name.strip_suffix(CDC_LOG_SUFFIX).and_then(|base| self.tables.get(base));
        base.is_some_and(|base| base.has_cdc_log)
    }

    pub fn drop_table(&mut self, name: &str, condition: Condition) -> Outcome {
        if let Some(view) = self.tables.get(name).and_then(|table| table.views.keys().next()) {
            return Err(format!("table `{name}` still has materialized view `{view}`; drop that first"));
        }
        if self.tables.remove(name).is_some() || self.has_cdc_log(name) {
            return Ok(());
        }
        condition.pass_over(self.missing_table(name))
    }

    pub fn drop_type(&mut self, name: &str, condition: Condition) -> Outcome {
        for (table_name, table) in &self.tables {
            if let Some(column) = table.columns.iter().find(|column| types::names(&column.column_type, name))
            {
                return Err(format!(
                    "type `{name}` is still used by column {column} of table `{table_name}`; drop that first"
                ));
            }
        }
        self.types.remove(name, condition)
    }
}

impl BaseTable {
    pub fn place_of(&self, name: &str) -> Outcome<usize> {
        let names = || self.columns.iter().map(|column| column.name.as_str());
        names().position(|column| column == name).ok_or_else(|| missing("column", name, names()))
    }

    pub fn column(&self, name: &str) -> Outcome<&Column> {
        Ok(&self.columns[self.place_of(name)?])
    }

    /// Fails if the columns do not go with the key or with each other.
    pub fn check_columns(&self) -> Outcome {
        for name in self.key.columns() {
            let column = self.column(name)?;
            types::check_key(name, &column.column_type)?;
            if column.is_static {
                return Err(format!(
                    "column {column} is in the primary key and cannot be static; remove STATIC"
                ));
            }
        }
        let values = || self.columns.iter().filter(|column| !self.key.contains(&column.name));
        if let Some(column) = values().find(|column| column.is_static && self.key.clustering.is_empty()) {
            return Err(format!(
                "column {column} is static in a table with no clustering column; remove STATIC"
            ));
        }
        let counter = values().find(|column| column.column_type == COUNTER);
        if let Some((counter, other)) = counter.zip(values().find(|column| column.column_type != COUNTER)) {
            return Err(format!(
                "column {counter} is a counter and {other} is not; put them in separate tables"
            ));
        }
        Ok(())
    }

    pub fn set_cdc_option(&mut self, is_enabled: bool) {
        self.has_cdc_option = is_enabled;
        self.has_cdc_log |= is_enabled;
    }

    pub fn has_cdc(&self) -> bool {
        let mut classes = self.indexes.values().filter_map(|index| index.class.as_deref());
        self.has_cdc_option || classes.any(views::turns_on_cdc)
    }

    /// Its indexes and views as ScyllaDB lists them, where the key of a local index is that of the view behind it.
    fn indexes_and_views(&self) -> (Vec<KeyedIndex>, Vec<ViewKey>) {
        let view_key = |name, key: PrimaryKey| ViewKey {
            name,
            partition_key: key.partition,
            clustering_key: key.clustering,
        };
        let mut view_keys: Vec<_> =
            self.views.iter().map(|(name, view)| view_key(name.clone(), view.key.clone())).collect();
        let mut indexes = Vec::new();
        for (name, index) in &self.indexes {
            let (None, [target]) = (&index.class, &index.targets[..]) else { continue };
            if index.is_local {
                let mut key = self.key.clone();
                key.clustering.retain(|column| *column != target.column);
                key.clustering.insert(0, target.column.clone());
                view_keys.push(view_key(views::behind_index(name), key));
            }
            let target = if index.is_local { String::new() } else { target.cql() };
            indexes.push(KeyedIndex { name: name.clone(), target });
        }
        (indexes, view_keys)
    }
}

impl Target {
    fn cql(&self) -> String {
        let column = identifier(&self.column);
        self.part.map_or_else(|| column.clone(), |part| format!("{part}({column})"))
    }
}
