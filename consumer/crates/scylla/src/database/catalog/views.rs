//! Works out the keys that a table's secondary indexes and materialized views make of its rows.
//!
//! An index is described as ScyllaDB builds it, which is as a view. Cassandra's limit on an indexed value is a few
//! bytes higher, so what fits here fits there.

use scylla::cluster::metadata::Keyspace;
use strait_codec::cql;
use strait_codec::table::{CollectionType, ColumnType, Component, Table, View};

use super::options::Index;

/// The views and the `indexes` of `table`, sorted by name.
pub(super) fn of(table: &Table, indexes: &[Index], keyspace: &Keyspace) -> Vec<View> {
    let mut views: Vec<_> = indexes.iter().filter_map(|index| of_global_index(table, index)).collect();
    for (name, view) in keyspace.views.iter().filter(|(_, view)| view.base_table_name == table.name) {
        let components = |names: &[String]| -> Option<Vec<_>> {
            names.iter().map(|name| place_of(table, name).map(Component::Column)).collect()
        };
        // ScyllaDB lists the view behind each index too. That of a global one has columns which the table lacks.
        let Some(partition_key) = components(&view.view_metadata.partition_key) else { continue };
        let Some(clustering_key) = components(&view.view_metadata.clustering_key) else { continue };
        let local_index = indexes.iter().find(|index| name.strip_suffix("_index") == Some(&index.name));
        let name =
            local_index.map_or_else(|| format!("view {name}"), |index| format!("index {}", index.name));
        views.push(View { name, partition_key, clustering_key });
    }
    views.sort_by(|a, b| a.name.cmp(&b.name));
    views
}

/// `None` for a local index, whose target is a JSON object.
fn of_global_index(table: &Table, index: &Index) -> Option<View> {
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
    use strait_pipeline::testing::table;

    use super::*;

    #[test]
    fn an_index_is_keyed_by_its_target_and_then_by_the_rest_of_the_rows_key() {
        let table = table("id int key, seq int cluster, Tag text, owner text static, m map, s set");
        let keys = |target: &str| {
            let view = of_global_index(&table, &Index { name: "i".into(), target: target.into() })?;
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
