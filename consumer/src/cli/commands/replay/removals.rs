//! Finds the dead letters whose cells a later write covers with a tombstone, or with a cell that will expire.

use std::collections::BTreeMap;

use strait_codec::mutation::{Cell, Expiry, Operation, Write};
use strait_codec::table::Table;

/// The cells that some dead letters write, by table and key.
#[derive(Default)]
pub(super) struct WrittenCells(BTreeMap<(u16, Vec<u8>), Vec<WrittenRow>>);

struct WrittenRow {
    letter: usize,
    /// For each value column, whether the letter gives it a value.
    has_value: Vec<bool>,
}

impl WrittenCells {
    /// Adds `write`, as one of the letter that the caller knows by the number `letter`.
    pub fn add(&mut self, letter: usize, write: &Write) {
        let has_value = write.values().map(|cell| cell.value().is_some()).collect();
        self.0.entry((write.table, write.key().to_vec())).or_default().push(WrittenRow { letter, has_value });
    }

    /// The letters of which `later`, a write to `table`, removes something.
    pub fn removed_by(&self, later: &Write, table: &Table, has_default_ttl: bool) -> Vec<usize> {
        let expires =
            later.expiry.time_ms().is_some() || (has_default_ttl && later.expiry == Expiry::TableDefault);
        let columns = table.value_columns();
        let removes = |(column, cell): &(usize, Cell<'_>)| match later.operation {
            _ if !cell.is_set() => false,
            Operation::Add(_) => expires,
            _ => expires || *cell == Cell::Null || columns[*column].is_multi_cell(),
        };
        let removed: Vec<_> = later.values().enumerate().filter(removes).map(|(column, _)| column).collect();
        let has_static = removed.iter().any(|column| columns[*column].is_static);
        let prefix = if has_static { later.partition_key() } else { later.key() };
        let within = self.0.range((later.table, prefix.to_vec())..);
        let mut letters = Vec::new();
        for ((_, key), rows) in
            within.take_while(|((table, key), _)| *table == later.table && key.starts_with(prefix))
        {
            let is_same_row = key == later.key();
            // A write that expires takes the marker of its row with it.
            let removes_row = later.operation == Operation::Delete || (is_same_row && expires);
            let loses_cell = |row: &WrittenRow| {
                removed
                    .iter()
                    .any(|column| row.has_value[*column] && (is_same_row || columns[*column].is_static))
            };
            letters.extend(rows.iter().filter(|row| removes_row || loses_cell(row)).map(|row| row.letter));
        }
        letters
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use strait_codec::record::Record;
    use strait_pipeline::route::{Router, Stamp};
    use strait_pipeline::testing::{plan_for, table};

    use super::*;

    const COLUMNS: &str = "id int key, seq int cluster, a int, b int, s set, owner text static";

    fn writes(route: &str, value: &str) -> Vec<Write> {
        let mut router = Router::new(Arc::new(plan_for(COLUMNS, route)));
        let topic = router.open("t").unwrap();
        let record = Record { value: Some(value.as_bytes().into()), ..Record::default() };
        let mut writes = Vec::new();
        router
            .route(topic, &record, Stamp { timestamp_us: 1, record_time_ms: 1, now_ms: 1 }, &mut writes)
            .unwrap();
        writes
    }

    #[test]
    fn a_later_write_matters_only_if_it_removes_something_that_the_letter_writes() {
        let mut cells = WrittenCells::default();
        cells.add(7, &writes("", r#"{"id":1,"seq":1,"a":1,"s":["x"],"owner":"o"}"#)[0]);
        let is_removed = |route, value, has_default_ttl| {
            let removed_by = |write| cells.removed_by(write, &table(COLUMNS), has_default_ttl) == [7];
            writes(route, value).iter().any(removed_by)
        };
        let whole_partition = "action = 'delete'\nfields = 'none'\ncolumns.id = 'value.id'";
        let cases = [
            ("", r#"{"id":1,"seq":1,"a":2,"b":null}"#, false),
            ("", r#"{"id":1,"seq":1,"a":null}"#, true),
            ("", r#"{"id":1,"seq":2,"a":null}"#, false),
            ("", r#"{"id":1,"seq":2,"a":null,"owner":null}"#, true),
            ("", r#"{"id":1,"seq":1,"s":["y"]}"#, true),
            ("columns.s = { from = 'value.s', op = 'add' }", r#"{"id":1,"seq":1,"s":["y"]}"#, false),
            ("columns.s = { from = 'value.s', op = 'remove' }", r#"{"id":1,"seq":1,"s":["x"]}"#, true),
            ("ttl = '1h'", r#"{"id":1,"seq":1}"#, true),
            ("action = 'delete'", r#"{"id":1,"seq":1}"#, true),
            ("action = 'delete'", r#"{"id":1,"seq":2}"#, false),
            (whole_partition, r#"{"id":1}"#, true),
            (whole_partition, r#"{"id":2}"#, false),
        ];
        for (route, value, expected) in cases {
            assert_eq!(is_removed(route, value, false), expected, "{route} {value}");
        }
        assert!(is_removed("", r#"{"id":1,"seq":1,"b":1}"#, true));
    }
}
