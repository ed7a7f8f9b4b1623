//! Puts ScyllaDB's options into the rows that Cassandra returns from `system_schema`.

use std::collections::HashMap;

use super::tables::Table;
use crate::proxy::wire::{Frame, Reader, long_bytes};

const ROWS_RESULT: i32 = 2;
const MORE_PAGES_FLAG: i32 = 0x02;
const NO_METADATA_FLAG: i32 = 0x04;

/// `named` is the table that the request asked about, for rows that do not say which table they describe. None if
/// `response` has no rows with their column names.
pub(super) fn amend(response: &Frame, named: Option<&str>, tables: &HashMap<String, Table>) -> Option<Frame> {
    let (ROWS_RESULT, mut body) = response.result()? else { return None };
    let flags = body.int().filter(|flags| flags & NO_METADATA_FLAG == 0)?;
    let count = body.int()?;
    if flags & MORE_PAGES_FLAG != 0 {
        let _paging_state = body.value()?;
    }
    let (schema_table, columns) = body.columns(flags, count)?;
    let name_index = columns.iter().position(|column| column == "table_name");
    let rows = body.int()?;
    let mut amended = body.read_of(response.body()).to_vec();
    let plain = Table::default();
    for _ in 0..rows {
        let cells: Vec<_> = columns.iter().map(|_| cell(&mut body)).collect::<Option<_>>()?;
        let name = name_index.and_then(|index| str::from_utf8(Reader(cells[index]).value()?).ok());
        let table = name.or(named).and_then(|name| tables.get(name)).unwrap_or(&plain);
        for (column, cell) in columns.iter().zip(cells) {
            amended.extend(match (schema_table.as_str(), column.as_str()) {
                ("tables", "extensions") => extensions(table),
                ("indexes", "options") if table.has_vector_index => as_vector_index(cell)?,
                _ => cell.to_vec(),
            });
        }
    }
    Some(response.with_body(&amended))
}

/// A value together with its length, so that a null stays one.
fn cell<'a>(body: &mut Reader<'a>) -> Option<&'a [u8]> {
    let start = body.0;
    body.value()?;
    Some(body.read_of(start))
}

/// Follows `to_map` in `cdc/log.cc` and in `tombstone_gc_options.cc`.
fn extensions(table: &Table) -> Vec<u8> {
    let cdc = serialized(&[
        ("delta", "full"),
        ("enabled", "true"),
        ("postimage", "false"),
        ("preimage", "false"),
        ("ttl", "86400"),
    ]);
    let mode = table.tombstone_gc.unwrap_or("repair");
    let tombstone_gc = serialized(&[("mode", mode), ("propagation_delay_in_seconds", "3600")]);
    let mut entries: Vec<(&[u8], &[u8])> = vec![(b"tombstone_gc", &tombstone_gc)];
    if table.has_cdc_option {
        entries.insert(0, (b"cdc", &cdc));
    }
    map_cell(&entries)
}

/// An extension's options as `serializer_impl.hh` writes a map of strings, with little-endian sizes.
fn serialized(options: &[(&str, &str)]) -> Vec<u8> {
    let size = |size: usize| (size as u32).to_le_bytes();
    let texts = options.iter().flat_map(|(name, value)| [name, value]);
    let texts = texts.flat_map(|text| [&size(text.len()), text.as_bytes()].concat());
    size(options.len()).into_iter().chain(texts).collect()
}

/// The options of an index, with ScyllaDB's class in place of Cassandra's. See `index/vector_index.cc`.
fn as_vector_index(options: &[u8]) -> Option<Vec<u8>> {
    let mut map = Reader(Reader(options).value()?);
    let mut entries = Vec::new();
    for _ in 0..map.int()? {
        let name = map.value()?;
        let value = map.value()?;
        entries.push((name, if name == b"class_name" { b"vector_index" } else { value }));
    }
    Some(map_cell(&entries))
}

fn map_cell(entries: &[(&[u8], &[u8])]) -> Vec<u8> {
    let mut map = (entries.len() as u32).to_be_bytes().to_vec();
    for (key, value) in entries {
        map.extend(long_bytes(key));
        map.extend(long_bytes(value));
    }
    long_bytes(&map)
}
