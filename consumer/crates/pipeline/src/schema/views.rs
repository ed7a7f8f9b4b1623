//! Works out the keys that a table's secondary indexes and materialized views make of its rows.
//!
//! An index is described as ScyllaDB builds it, which is as a view. Cassandra's limit on an indexed value is a few
//! bytes higher, so what fits here fits there.

use strait_codec::cql;
use strait_codec::table::{CollectionType, ColumnType, Component, Table, View};

/// ScyllaDB feeds indexes of these classes from the table's CDC log, which it turns on for them.
const CLASSES_WITH_CDC: [&str; 2] = ["vector_index", "fulltext_index"];

/// A secondary index without a class. Custom indexes, such as SAI, do not make a value part of a key.
#[derive(Debug, Clone)]
pub struct KeyedIndex {
    pub name: String,
    /// What it indexes, as in `keys(tags)`.
    pub target: String,
}

/// The primary key of a materialized view, as the names of its columns.
#[derive(Debug, Clone)]
pub struct ViewKey {
    /// The view's name.
    pub name: String,
    pub partition_key: Vec<String>,
    pub clustering_key: Vec<String>,
}

/// Whether a custom index of `class` turns on CDC for its table.
pub fn turns_on_cdc(class: &str) -> bool {
    CLASSES_WITH_CDC.iter().any(|with_cdc| class.eq_ignore_ascii_case(with_cdc))
}

/// The name of the view that ScyllaDB builds for `index`.
pub fn behind_index(index: &str) -> String {
    format!("{index}_index")
}

/// The `indexes` of `table` and its views, which have `keys`, sorted by name.
pub fn of(table: &Table, indexes: &[KeyedIndex], keys: impl IntoIterator<Item = ViewKey>) -> Vec<View> {
    let mut views: Vec<_> = indexes.iter().filter_map(|index| of_global_index(table, index)).collect();
    for ViewKey { name, partition_key, clustering_key } in keys {
        let components = |names: &[String]| -> Option<Vec<_>> {
            names.iter().map(|name| place_of(table, name).map(Component::Column)).collect()
        };
        // ScyllaDB lists the view behind each index too. That of a global one has columns which the table lacks.
        let Some(partition_key) = components(&partition_key) else { continue };
        let Some(clustering_key) = components(&clustering_key) else { continue };
        let local_index = indexes.iter().find(|index| name == behind_index(&index.name));
        let name =
            local_index.map_or_else(|| format!("view {name}"), |index| format!("index {}", index.name));
        views.push(View { name, partition_key, clustering_key });
    }
    views.sort_by(|a, b| a.name.cmp(&b.name));
    views
}

/// `None` for a local index, whose target is a JSON object.
fn of_global_index(table: &Table, index: &KeyedIndex) -> Option<View> {
    let indexed = indexed_component(table, &index.target)?;
    let column = indexed.column()?;
    let key_columns =
        if table.columns[column].is_static { table.partition_columns } else { table.key_columns };
    let mut clustering_key = vec![Component::Token];
    clustering_key.extend((0..key_columns).filter(|other| *other != column).map(Component::Column));
    if indexed == Component::Value(column) {
        clustering_key.push(Component::Key(column));
    }
    Some(View { name: format!("index {}", index.name), partition_key: vec![indexed], clustering_key })
}

fn indexed_component(table: &Table, target: &str) -> Option<Component> {
    // Older ScyllaDB does not quote a name that needs it.
    if let Some(column) = place_of(table, target) {
        return Some(Component::Column(column));
    }
    let tokens = cql::tokens(target);
    let (kind, name) = match &tokens[..] {
        [name] => return place_of(table, &name.name()).map(Component::Column),
        [kind, open, name, _] if open.is("(") => (kind.text, name.name()),
        _ => return None,
    };
    let column = place_of(table, &name)?;
    let is_set = matches!(
        table.columns[column].column_type,
        ColumnType::Collection { typ: CollectionType::Set(_), .. }
    );
    match kind {
        "full" => Some(Component::Column(column)),
        "keys" => Some(Component::Key(column)),
        "values" if is_set => Some(Component::Key(column)),
        "values" => Some(Component::Value(column)),
        "entries" => Some(Component::Entry(column)),
        _ => None,
    }
}

fn place_of(table: &Table, name: &str) -> Option<usize> {
    table.columns.iter().position(|column| column.name == name)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::table;

    #[test]
    fn an_index_is_keyed_by_its_target_and_then_by_the_rest_of_the_rows_key() {
        let table = table("id int key, seq int cluster, Tag text, owner text static, m map, s set");
        let keys = |target: &str| {
            let view = of_global_index(&table, &KeyedIndex { name: "i".into(), target: target.into() })?;
            Some(format!("{:?} {:?}", view.partition_key, view.clustering_key))
        };
        let cases = [
            ("\"Tag\"", "[Column(2)] [Token, Column(0), Column(1)]"),
            ("Tag", "[Column(2)] [Token, Column(0), Column(1)]"),
            ("seq", "[Column(1)] [Token, Column(0)]"),
            ("owner", "[Column(3)] [Token, Column(0)]"),
            ("keys(m)", "[Key(4)] [Token, Column(0), Column(1)]"),
            ("values(m)", "[Value(4)] [Token, Column(0), Column(1), Key(4)]"),
            ("entries(m)", "[Entry(4)] [Token, Column(0), Column(1)]"),
            ("values(s)", "[Key(5)] [Token, Column(0), Column(1)]"),
        ];
        for (target, expected) in cases {
            assert_eq!(keys(target).as_deref(), Some(expected), "{target}");
        }
        assert_eq!(keys(r#"{"pk":["id"],"ck":["seq"]}"#), None);
        assert_eq!(keys("dropped"), None);
    }
}
