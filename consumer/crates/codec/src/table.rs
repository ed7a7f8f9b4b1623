//! The shape of a live table.

use std::fmt;

pub use scylla::cluster::metadata::{CollectionType, ColumnType, NativeType};

/// The last clustering column of a table of sums.
pub const BLOCK_COLUMN: &str = "strait_block";
/// The longest value of [`BLOCK_COLUMN`]. It starts with a topic's name, which has at most 249 bytes.
pub const MAX_BLOCK_NAME_BYTES: usize = 320;

/// A table, as the database describes it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[doc(hidden)]
pub struct Table {
    /// Its keyspace.
    pub keyspace: String,
    /// Its name.
    pub name: String,
    /// The partition key's columns in order, then the clustering columns in order, then the rest by name.
    pub columns: Vec<Column>,
    /// How many columns make the partition key.
    pub partition_columns: usize,
    /// How many columns make the primary key.
    pub key_columns: usize,
    /// What else decides how it may be written.
    pub options: TableOptions,
}

/// What a table has, beyond its columns, that affects a write.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[doc(hidden)]
pub struct TableOptions {
    /// Whether ScyllaDB logs its changes, because CDC is enabled or it has a vector or full-text index.
    pub has_cdc: bool,
    /// Its materialized views, and those of its indexes that make a value part of a key.
    pub views: Vec<View>,
}

/// A materialized view or a secondary index. It has an entry for each row that gives every part of its key.
#[derive(Debug, Clone, PartialEq, Eq)]
#[doc(hidden)]
pub struct View {
    /// `view NAME` or `index NAME`.
    pub name: String,
    /// What makes its partition key.
    pub partition_key: Vec<Component>,
    /// What makes its clustering key.
    pub clustering_key: Vec<Component>,
}

/// One component of the key of a [`View`]. Columns are named by their index in the table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[doc(hidden)]
pub enum Component {
    /// The token of the row's partition.
    Token,
    /// The whole value of a column.
    Column(usize),
    /// What identifies each element of a collection: a map's key, a set's element, or the id of a list's.
    Key(usize),
    /// Each value of a map or a list.
    Value(usize),
    /// Each key of a map, paired with its value.
    Entry(usize),
}

impl Component {
    /// The column that it is taken from.
    pub fn column(self) -> Option<usize> {
        match self {
            Self::Token => None,
            Self::Column(column) | Self::Key(column) | Self::Value(column) | Self::Entry(column) => {
                Some(column)
            }
        }
    }
}

/// A table's column.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Column {
    /// Its name.
    pub name: String,
    /// Its type.
    pub column_type: ColumnType<'static>,
    /// Whether the rows of a partition share it.
    pub is_static: bool,
}

impl Table {
    /// The columns outside the primary key.
    pub fn value_columns(&self) -> &[Column] {
        &self.columns[self.key_columns..]
    }

    /// Whether its value columns are counters.
    pub fn has_counters(&self) -> bool {
        self.value_columns()
            .iter()
            .any(|column| column.column_type == ColumnType::Native(NativeType::Counter))
    }

    /// Whether its last clustering column is the one that names the block of a sum.
    pub fn has_blocks(&self) -> bool {
        self.columns[self.partition_columns..self.key_columns].last().is_some_and(|last| {
            last.name == BLOCK_COLUMN && last.column_type == ColumnType::Native(NativeType::Text)
        })
    }

    /// The index of the column that a file or a command line means by `name`. The name is tried as written first,
    /// and then without its quotes, or in lower case if it has none.
    pub fn place_of(&self, name: &str) -> Option<usize> {
        let exact = |name: &str| self.columns.iter().position(|column| column.name == name);
        let unquoted = name.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        exact(name).or_else(|| match unquoted {
            Some(unquoted) => exact(unquoted),
            None => exact(&name.to_lowercase()),
        })
    }

    /// Whether any column is static.
    pub fn has_static(&self) -> bool {
        self.columns.iter().any(|column| column.is_static)
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}.{}", self.keyspace, self.name)
    }
}

impl Column {
    /// The same as [`Self::is_open_list`], which is the name that was released.
    #[doc(hidden)]
    pub fn is_non_frozen_list(&self) -> bool {
        matches!(self.column_type, ColumnType::Collection { frozen: false, typ: CollectionType::List(_) })
    }

    /// Whether it is a non-frozen list. If such a list is written twice at one timestamp, it gets its elements twice.
    pub fn is_open_list(&self) -> bool {
        self.is_non_frozen_list()
    }

    /// Whether its elements or fields are cells of their own. Assigning to it deletes those that were there.
    pub fn is_multi_cell(&self) -> bool {
        matches!(
            self.column_type,
            ColumnType::Collection { frozen: false, .. } | ColumnType::UserDefinedType { frozen: false, .. }
        )
    }

    /// The type of what `op = "remove"` takes from it: a set of keys for a map, and otherwise its own type.
    pub fn removal_type(&self) -> ColumnType<'static> {
        match &self.column_type {
            ColumnType::Collection { frozen, typ: CollectionType::Map(key, _) } => {
                ColumnType::Collection { frozen: *frozen, typ: CollectionType::Set(key.clone()) }
            }
            other => other.clone(),
        }
    }
}

impl fmt::Display for Column {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "`{}`", self.name.escape_debug())
    }
}

/// The tables that exist.
#[doc(hidden)]
pub trait Catalog {
    /// The table of exactly these names.
    fn table(&self, keyspace: &str, name: &str) -> Option<Table>;

    /// The names of a keyspace's tables, or `None` if there is no such keyspace.
    fn table_names(&self, keyspace: &str) -> Option<Vec<String>>;

    /// Whether there is a materialized view of exactly these names.
    fn is_view(&self, _keyspace: &str, _name: &str) -> bool {
        false
    }
}

impl Catalog for Vec<Table> {
    fn table(&self, keyspace: &str, name: &str) -> Option<Table> {
        self.iter().find(|table| table.keyspace == keyspace && table.name == name).cloned()
    }

    fn table_names(&self, keyspace: &str) -> Option<Vec<String>> {
        let names: Vec<_> =
            self.iter().filter(|table| table.keyspace == keyspace).map(|table| table.name.clone()).collect();
        (!names.is_empty()).then_some(names)
    }
}
