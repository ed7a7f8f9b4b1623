//! Rejects a row that would give a secondary index or a materialized view too long a key. ScyllaDB fails such a write
//! on the replica, with an error that looks like an outage, so it would be retried for ever.

use strait_codec::mutation::{Cell, Cells, LENGTH_BYTES, Operation};
use strait_codec::table::{CollectionType, ColumnType, Component, Table, View};

use super::key::{KeyPart, MAX_KEY_BYTES};
use super::{Code, Rejection};

/// A smaller write cannot make too long a key. The margin is for a token, a list's id and the lengths in an entry.
pub(super) const MIN_CHECKED_BYTES: usize = MAX_KEY_BYTES - 64;
const TOKEN_BYTES: usize = 8;
/// Each element of a list is stored under a `timeuuid`.
const LIST_ID_BYTES: usize = 16;

/// Checks a write whose `cells` are the first `key_columns` of the key, and then one for each value column.
#[cold]
pub(super) fn check(
    table: &Table,
    operation: Operation,
    key_columns: usize,
    cells: &[u8],
) -> Result<(), Rejection> {
    if table.options.views.is_empty() || matches!(operation, Operation::Delete | Operation::Remove(_)) {
        return Ok(());
    }
    let mut values: Vec<_> = Cells(cells).map(Cell::value).collect();
    // A write of static cells has no clustering key.
    values.splice(key_columns..key_columns, (key_columns..table.key_columns).map(|_| None));
    table.options.views.iter().try_for_each(|view| check_view(table, view, &values))
}

fn check_view(table: &Table, view: &View, values: &[Option<&[u8]>]) -> Result<(), Rejection> {
    let size_of = |key: &[Component]| key.iter().map(|component| max_size(table, *component, values)).sum();
    let sizes: (Option<usize>, Option<usize>) = (size_of(&view.partition_key), size_of(&view.clustering_key));
    // A write that lacks a part of the key adds no entry to the view.
    let (Some(partition_size), Some(clustering_size)) = sizes else { return Ok(()) };
    let parts = [
        (KeyPart::Partition, &view.partition_key, partition_size),
        (KeyPart::Clustering, &view.clustering_key, clustering_size),
    ];
    for (part, key, size) in parts {
        let max = part.max_bytes(key.len());
        if size > max {
            let columns = key.iter().filter_map(|component| component.column());
            let names: Vec<_> = columns.map(|column| table.columns[column].to_string()).collect();
            let reason = format!(
                "{} of {table} makes a {} key of {size} bytes from {}, and the database takes {max}",
                view.name,
                part.name(),
                names.join(", ")
            );
            return Err(Rejection::new(Code::BadKey, reason));
        }
    }
    Ok(())
}

/// The size of `component`, for the element that makes it largest. `None` if the write does not give it.
fn max_size(table: &Table, component: Component, values: &[Option<&[u8]>]) -> Option<usize> {
    let Some(column) = component.column() else { return Some(TOKEN_BYTES) };
    let bytes = (*values.get(column)?)?;
    let elements = || element_sizes(&table.columns[column].column_type, bytes);
    match component {
        Component::Token | Component::Column(_) => Some(bytes.len()),
        Component::Key(_) => elements().map(|(key, _)| key).max(),
        Component::Value(_) => elements().map(|(_, value)| value).max(),
        Component::Entry(_) => elements().map(|(key, value)| key + value + 2 * LENGTH_BYTES).max(),
    }
}

/// The size of the key and of the value under which the database stores each element of a collection.
fn element_sizes(column_type: &ColumnType<'_>, collection: &[u8]) -> impl Iterator<Item = (usize, usize)> {
    let after_count = collection.get(LENGTH_BYTES..).unwrap_or_default();
    let mut sizes = Cells(after_count).map(|cell| cell.value().map_or(0, <[u8]>::len));
    std::iter::from_fn(move || match column_type {
        ColumnType::Collection { typ: CollectionType::Map(..), .. } => Some((sizes.next()?, sizes.next()?)),
        ColumnType::Collection { typ: CollectionType::List(_), .. } => Some((LIST_ID_BYTES, sizes.next()?)),
        _ => Some((sizes.next()?, 0)),
    })
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use strait_codec::record::Record;
    use strait_codec::table::Component::{Column, Entry, Key, Token, Value};

    use super::*;
    use crate::route::{Plan, RouteError, Router, Stamp};
    use crate::testing::{parse, table};

    /// Routes `value`, in which `@` stands for `length` letters. Returns the reason if it is rejected.
    fn rejection(keys: [&[Component]; 2], rest: &str, value: &str, length: usize) -> Option<String> {
        let mut table =
            table("id text key, seq int cluster, tag text, l list, m map, s set, owner text static");
        let [partition_key, clustering_key] = keys.map(<[_]>::to_vec);
        table.options.views.push(View { name: "index i".into(), partition_key, clustering_key });
        let mut router = Router::new(Arc::new(Plan::new(&parse(rest).0, &vec![table]).unwrap()));
        let topic = router.open("t").unwrap();
        let value = value.replace('@', &"x".repeat(length)).into_bytes();
        let record = Record { value: Some(value.into()), ..Record::default() };
        let stamp = Stamp { timestamp_us: 1, record_time_ms: 1, now_ms: 1 };
        match router.route(topic, &record, stamp, &mut Vec::new()) {
            Ok(_) => None,
            Err(RouteError::Rejected(Rejection { code: Code::BadKey, reason })) => Some(reason),
            Err(other) => panic!("{other:?}"),
        }
    }

    const ROW: &[Component] = &[Token, Column(0), Column(1)];

    #[test]
    fn a_key_may_be_as_long_as_the_database_takes_and_no_longer() {
        let with_map_key = &[Token, Column(0), Column(1), Key(4)];
        let cases: [([&[Component]; 2], _, _); 9] = [
            ([&[Column(2)], ROW], r#"{"id":"a","seq":1,"tag":"@"}"#, 65_533),
            ([&[Column(2)], ROW], r#"{"id":"@","seq":1,"tag":"a"}"#, 65_517),
            ([&[Column(2), Column(1)], &[Column(0)]], r#"{"id":"a","seq":1,"tag":"@"}"#, 65_525),
            ([&[Value(3)], ROW], r#"{"id":"a","seq":1,"l":["a","@","@"]}"#, 65_533),
            ([&[Key(4)], ROW], r#"{"id":"a","seq":1,"m":{"@":"@@"}}"#, 65_533),
            ([&[Value(4)], with_map_key], r#"{"id":"a","seq":1,"m":{"@":"v"}}"#, 65_514),
            ([&[Entry(4)], ROW], r#"{"id":"a","seq":1,"m":{"k":"@"}}"#, 65_524),
            ([&[Key(5)], ROW], r#"{"id":"a","seq":1,"s":["a","@"]}"#, 65_533),
            ([&[Column(6)], &[Token, Column(0)]], r#"{"id":"a","owner":"@"}"#, 65_533),
        ];
        for (keys, value, longest) in cases {
            assert_eq!(rejection(keys, "", value, longest), None, "{value}");
            let reason = rejection(keys, "", value, longest + 1).unwrap_or_else(|| panic!("{value}"));
            assert!(reason.starts_with("index i of ks.t makes a"), "{reason}");
        }
    }

    #[test]
    fn a_write_that_adds_no_entry_is_not_limited() {
        let by_tag: [&[Component]; 2] = [&[Column(2)], ROW];
        assert_eq!(rejection(by_tag, "", r#"{"id":"@","seq":1,"tag":null}"#, 65_530), None);
        assert_eq!(rejection(by_tag, "", r#"{"id":"a","seq":1,"tag":"a","owner":"@"}"#, 70_000), None);
        let with_op = |op| {
            let rest = format!("columns.s = {{ from = 'value.s', op = '{op}' }}");
            rejection([&[Key(5)], ROW], &rest, r#"{"id":"a","seq":1,"s":["@"]}"#, 70_000)
        };
        assert_eq!(with_op("remove"), None);
        assert!(with_op("add").is_some());
    }
}
