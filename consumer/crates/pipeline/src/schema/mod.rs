//! A keyspace's schema as the server describes it, and the migration from one schema to another. Pure.

mod diff;
#[cfg(test)]
mod tests;
mod wanted;

use std::collections::BTreeMap;

pub use diff::{Change, diff};
use strait_codec::cql::{self, identifier, literal};
pub use wanted::Wanted;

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
    /// The primary key's in order, and then the rest by name.
    pub columns: Vec<Column>,
    pub options: Options,
    /// ScyllaDB's own options, which can be compared and not printed.
    pub binary_options: BTreeMap<String, Vec<u8>>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Column {
    pub name: String,
    /// As CQL.
    pub column_type: String,
    pub role: Role,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Partition,
    Ascending,
    Descending,
    Static,
    Regular,
}

#[derive(Debug, Clone, Default)]
pub struct View {
    pub table: String,
    pub has_all_columns: bool,
    /// What follows `WHERE`.
    pub condition: String,
    pub relation: Relation,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Index {
    pub table: String,
    /// What stands in the brackets, as CQL.
    pub target: String,
    /// Of a custom index.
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

    /// As a table's definition lists it.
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

    /// What ends its definition: ` WITH`, an order that is not the default, and `options`. May be empty.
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
    /// Its definition, but for its name and options. Views that agree in this hold the same rows.
    fn query(&self) -> String {
        let listed = || names(&self.relation.columns.iter().collect::<Vec<_>>());
        let columns = if self.has_all_columns { "*".to_owned() } else { listed() };
        let (table, key) = (identifier(&self.table), self.relation.primary_key());
        format!("SELECT {columns} FROM {table}\n    WHERE {}\n    {key}", self.condition)
    }

    fn create(&self, name: &str, options: &Options) -> String {
        let (name, query, with) = (identifier(name), self.query(), self.relation.with(options));
        format!("CREATE MATERIALIZED VIEW {name} AS\n    {query}{with}")
    }
}

impl Index {
    fn create(&self, name: &str) -> String {
        let subject = format!("INDEX {} ON {} ({})", identifier(name), identifier(&self.table), self.target);
        let Some(class) = &self.class else { return format!("CREATE {subject}") };
        let options =
            (!self.options.is_empty()).then(|| format!(" WITH OPTIONS = {}", cql::map(&self.options)));
        format!("CREATE CUSTOM {subject} USING {}{}", literal(class), options.unwrap_or_default())
    }
}

fn names(columns: &[&Column]) -> String {
    columns.iter().map(|column| identifier(&column.name)).collect::<Vec<_>>().join(", ")
}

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
