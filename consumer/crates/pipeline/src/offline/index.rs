//! Applies the statements about secondary indexes.

use strait_codec::encode::type_name;
use strait_codec::table::{CollectionType, ColumnType};

use super::clauses::Options;
use super::cursor::{Condition, Cursor, Outcome, missing, taken};
use super::keyspace::{BaseTable, Index, Keyspace, Target};

const PARTS: [&str; 4] = ["keys", "values", "entries", "full"];
const SAI_CLASSES: [&str; 3] =
    ["sai", "StorageAttachedIndex", "org.apache.cassandra.index.sai.StorageAttachedIndex"];
/// What Cassandra calls an index that has no class.
const PLAIN_CLASS: &str = "legacy_local_table";

/// What an SAI index on a vector stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    /// The statements are meant for ScyllaDB, which builds its own vector index in place of it.
    Scylla,
    /// A server printed the statements, so each index is what it says.
    Described,
}

/// `CREATE INDEX`, up to the name of its table.
pub(super) struct CreateIndex {
    pub is_custom: bool,
    pub condition: Condition,
    pub name: Option<String>,
    pub table: String,
    pub dialect: Dialect,
}

impl CreateIndex {
    /// Applies the statement from after the table's name.
    pub fn apply(self, keyspace: &mut Keyspace, cursor: &mut Cursor) -> Outcome {
        let index = self.read(keyspace.table_mut(&self.table)?, cursor)?;
        let name = self.name.clone().unwrap_or_else(|| default_name(keyspace, &self.table, &index));
        if names(keyspace).any(|other| other == name) {
            return self.condition.pass_over(taken("index", &name));
        }
        let table = keyspace.table_mut(&self.table)?;
        // Two custom indexes may differ in their options, which are not kept.
        let may_repeat = index.class.is_some() && (self.name.is_some() || !self.condition.0);
        if !may_repeat && let Some((twin, _)) = table.indexes.iter().find(|(_, other)| **other == index) {
            return self.condition.pass_over(format!("index `{twin}` already indexes the same; remove one"));
        }
        table.indexes.insert(name, index);
        table.has_cdc_log |= table.has_cdc();
        Ok(())
    }

    fn read(&self, table: &BaseTable, cursor: &mut Cursor) -> Outcome<Index> {
        cursor.expect("(")?;
        let partition = if cursor.is_at("(") { Some(cursor.parenthesized(Cursor::name)?) } else { None };
        if partition.is_some() {
            cursor.expect(",")?;
        }
        let targets = if cursor.is_at(")") {
            Vec::new()
        } else {
            cursor.list(",", |cursor| read_target(table, cursor))?
        };
        cursor.expect(")")?;
        let mut class = None;
        if cursor.take("USING") {
            class = Some(cursor.string().ok_or_else(|| cursor.expected("a class in single quotes"))?);
        } else if self.is_custom {
            return Err(cursor.expected("`USING`"));
        }
        Options::read_to_end(cursor)?;
        let class = class.and_then(|class| self.stored_class(class, table, &targets));
        let index = Index { class, is_local: partition.is_some(), targets };
        if index.class.is_none() {
            check_plain(table, &index, partition.as_deref())?;
        }
        Ok(index)
    }

    fn stored_class(&self, class: String, table: &BaseTable, targets: &[Target]) -> Option<String> {
        let is_vector = |target: &Target| {
            table
                .column(&target.column)
                .is_ok_and(|column| matches!(column.column_type, ColumnType::Vector { .. }))
        };
        let is_sai = SAI_CLASSES.iter().any(|sai| class.eq_ignore_ascii_case(sai));
        if is_sai && self.dialect == Dialect::Scylla && targets.iter().any(is_vector) {
            return Some("vector_index".to_owned());
        }
        Some(class).filter(|class| !class.eq_ignore_ascii_case(PLAIN_CLASS))
    }
}

/// `DROP INDEX`.
pub(super) fn remove(keyspace: &mut Keyspace, name: &str, condition: Condition) -> Outcome {
    if keyspace.tables.values_mut().any(|table| table.indexes.remove(name).is_some()) {
        return Ok(());
    }
    condition.pass_over(missing("index", name, names(keyspace)))
}

fn names(keyspace: &Keyspace) -> impl Iterator<Item = &str> {
    keyspace.tables.values().flat_map(|table| table.indexes.keys().map(String::as_str))
}

/// The name that the servers give an index that has none.
fn default_name(keyspace: &Keyspace, table: &str, index: &Index) -> String {
    let mut stem = match &index.targets[..] {
        [target] => format!("{table}_{}_idx", target.column),
        _ => format!("{table}_idx"),
    };
    stem.retain(|c| c.is_ascii_alphanumeric() || c == '_');
    let mut name = stem.clone();
    let mut number = 0;
    while names(keyspace).any(|other| other == name) {
        number += 1;
        name = format!("{stem}_{number}");
    }
    name
}

fn read_target(table: &BaseTable, cursor: &mut Cursor) -> Outcome<Target> {
    let part = PARTS.into_iter().find(|part| cursor.take(&format!("{part} (")));
    let column = cursor.name()?;
    if part.is_some() {
        cursor.expect(")")?;
    }
    let is_open = matches!(table.column(&column)?.column_type, ColumnType::Collection { frozen: false, .. });
    Ok(Target { column, part: part.or(is_open.then_some("values")) })
}

/// Fails if the servers build no such index without a class. `partition` is what a local index has in parentheses.
fn check_plain(table: &BaseTable, index: &Index, partition: Option<&[String]>) -> Outcome {
    let [Target { column: name, part }] = &index.targets[..] else {
        return Err("an index that is not CUSTOM covers one column; create one for each".into());
    };
    if partition.is_some_and(|partition| partition != table.key.partition) {
        return Err(
            "a local index starts with the table's partition key; list all its columns in order".into()
        );
    }
    if table.key.partition == [name.as_str()] {
        return Err(format!(
            "column `{name}` is the whole partition key and needs no index; remove this one"
        ));
    }
    let column_type = &table.column(name)?.column_type;
    let (fits, fix) = match column_type {
        ColumnType::Collection { frozen: true, .. } => (*part == Some("full"), "use FULL()"),
        ColumnType::Collection { typ: CollectionType::Map(..), .. } => {
            (*part != Some("full"), "use KEYS(), VALUES() or ENTRIES()")
        }
        ColumnType::Collection { .. } => (*part == Some("values"), "use VALUES()"),
        ColumnType::UserDefinedType { frozen: false, .. } => (false, "put its type in frozen<>"),
        _ => (part.is_none(), "name the column alone"),
    };
    if fits {
        return Ok(());
    }
    Err(format!(
        "column `{name}` is a {}, which cannot be indexed in this way; {fix}",
        type_name(column_type)
    ))
}
