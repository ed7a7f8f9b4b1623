//! Models a keyspace's schema as the server describes it, and works out the migration from one schema to another.
//! It does no I/O.

mod diff;
#[cfg(test)]
mod tests;
pub mod views;
mod wanted;

use std::collections::BTreeMap;

pub use diff::{Change, diff};
use strait_codec::cql::{self, identifier, literal};
pub use wanted::{Wanted, WantedError};

/// Options by name, each with its value as CQL.
pub type Options = BTreeMap<String, String>;

/// What a keyspace holds, by name, without Strait's own tables and those that the server makes by itself.
#[derive(Debug, Clone, Default)]
pub struct Schema {
    /// Each user type's fields in order, as name and type.
    pub types: BTreeMap<String, Vec<(String, String)>>,
    pub tables: BTreeMap<String, Relation>,
    pub views: BTreeMap<String, View>,
    pub indexes: BTreeMap<String, Index>,
}

/// What tables and views have in common.
#[derive(Debug, Clone, Default)]
pub struct Relation {
    /// The primary key's columns in key order, and then the others by name.
    pub columns: Vec<Column>,
    pub options: Options,
    /// ScyllaDB's own options, which can be compared but not printed.
    pub binary_options: BTreeMap<String, Vec<u8>>,
}

/// A column of a table or a view.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Column {
    pub name: String,
    /// Its type, as CQL.
    pub column_type: String,
    pub role: Role,
}

/// The part that a column plays. A clustering column is `Ascending` or `Descending`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Partition,
    Ascending,
    Descending,
    Static,
    Regular,
}

/// A materialized view.
#[derive(Debug, Clone, Default)]
pub struct View {
    /// Its base table.
    pub table: String,
    /// Whether it selects `*`.
    pub has_all_columns: bool,
    /// What follows `WHERE`.
    pub condition: String,
    pub relation: Relation,
}

/// A secondary index.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Index {
    pub table: String,
    /// What is indexed: the CQL in the parentheses after the table.
    pub target: String,
    /// The class of a custom index.
    pub class: Option<String>,
    pub options: BTreeMap<String, String>,
}

impl Column {
    fn is_key(&self) -> bool {
        !matches!(self.role, Role::Static | Role::Regular)
    }

    /// Its type, and whether it is static.
    fn kind(&self) -> String {
        format!("{}{}", self.column_type, if self.role == Role::Static { " STATIC" } else { "" })
    }

    /// Its name and type, as `CREATE TABLE` lists them.
    pub fn definition(&self) -> String {
        format!("{} {}", identifier(&self.name), self.kind())
    }
}

impl Relation {
    fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }

    fn key(&self) -> Vec<&Column> {
        self.columns.iter().filter(|column| column.is_key()).collect()
    }

    /// `PRIMARY KEY ((a, b), c)`.
    pub fn primary_key(&self) -> String {
        let (partition, clustering): (Vec<_>, Vec<_>) =
            self.key().into_iter().partition(|column| column.role == Role::Partition);
        let first = if partition.len() == 1 { names(&partition) } else { format!("({})", names(&partition)) };
        let comma = if clustering.is_empty() { "" } else { ", " };
        format!("PRIMARY KEY ({first}{comma}{})", names(&clustering))
    }

    /// The ` WITH` clause that ends its definition, with `options` and any clustering order but the default. It is
    /// empty if there is neither.
    pub fn with(&self, options: &Options) -> String {
        let direction = |column: &Column| match column.role {
            Role::Ascending => Some(format!("{} ASC", identifier(&column.name))),
            Role::Descending => Some(format!("{} DESC", identifier(&column.name))),
            Role::Partition | Role::Static | Role::Regular => None,
        };
        let order = self.columns.iter().any(|column| column.role == Role::Descending).then(|| {
            let directions: Vec<_> = self.columns.iter().filter_map(direction).collect();
            format!("CLUSTERING ORDER BY ({})", directions.join(", "))
        });
        with(order, options)
    }

    fn create_table(&self, name: &str, options: &Options) -> String {
        let columns: String =
            self.columns.iter().map(|column| format!("    {},\n", column.definition())).collect();
        format!(
            "CREATE TABLE {} (\n{columns}    {}\n){}",
            identifier(name),
            self.primary_key(),
            self.with(options)
        )
    }
}

impl View {
    /// Its definition without its name and options. Views with the same query hold the same rows.
    fn query(&self) -> String {
        let listed = || names(&self.relation.columns.iter().collect::<Vec<_>>());
        let columns = if self.has_all_columns { "*".to_owned() } else { listed() };
        let table = identifier(&self.table);
        let key = self.relation.primary_key();
        format!("SELECT {columns} FROM {table}\n    WHERE {}\n    {key}", self.condition)
    }

    fn create(&self, name: &str, options: &Options) -> String {
        let with = self.relation.with(options);
        format!("CREATE MATERIALIZED VIEW {} AS\n    {}{with}", identifier(name), self.query())
    }
}

impl Index {
    fn create(&self, name: &str) -> String {
        let subject = format!("INDEX {} ON {} ({})", identifier(name), identifier(&self.table), self.target);
        let Some(class) = &self.class else { return format!("CREATE {subject}") };
        let create = format!("CREATE CUSTOM {subject} USING {}", literal(class));
        if self.options.is_empty() {
            return create;
        }
        format!("{create} WITH OPTIONS = {}", cql::map(&self.options))
    }
}

fn names(columns: &[&Column]) -> String {
    columns.iter().map(|column| identifier(&column.name)).collect::<Vec<_>>().join(", ")
}

/// A ` WITH` clause of `first` and `options`, or nothing if there is neither.
fn with(first: Option<String>, options: &Options) -> String {
    let terms: Vec<_> =
        first.into_iter().chain(options.iter().map(|(name, value)| format!("{name} = {value}"))).collect();
    if terms.is_empty() { String::new() } else { format!(" WITH {}", terms.join("\n    AND ")) }
}

/// `CREATE TYPE`, from the fields' names and types.
fn create_type(name: &str, fields: &[(String, String)]) -> String {
    let fields: Vec<_> =
        fields.iter().map(|(name, kind)| format!("    {} {kind}", identifier(name))).collect();
    format!("CREATE TYPE {} (\n{}\n)", cql::type_identifier(name), fields.join(",\n"))
}
