//! Finds and encodes a row's primary key, and refuses one that the servers would.

use strait_codec::decode::{Shape, Value};
use strait_codec::mutation::LENGTH_BYTES;
use strait_codec::table::MAX_BLOCK_NAME_BYTES;

use super::fields::{Slot, key_field};
use super::inputs::{Inputs, follow, is_available};
use super::plan::Feed;
use super::row::Row;
use super::{Code, Rejection};
use crate::config::{Root, Step};

/// For the partition key, and again for the clustering key. Older ScyllaDB answers a longer one with an
/// error that looks like an outage.
const MAX_KEY_BYTES: usize = 65_535;

/// What a key is wanted for, which decides where to look.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Naming {
    Upsert,
    Delete,
    /// Debezium fills a deleted row with stand-ins, so the record's key is believed first.
    DeletedChange,
    /// The record's key is all there is.
    Tombstone,
}

pub(super) struct RowKey<'r, 'a> {
    pub inputs: &'r Inputs<'a>,
    pub row: &'r Row<'r, 'a>,
    pub naming: Naming,
}

impl<'a> RowKey<'_, 'a> {
    /// Replaces `cells` with the first `key_columns` of the key. Returns where the partition key ends.
    pub fn encode(&self, key_columns: usize, cells: &mut Vec<u8>) -> Result<usize, Rejection> {
        let partition_columns = self.row.table.partition_columns;
        cells.clear();
        self.encode_part("partition", 0..partition_columns, cells)?;
        let partition_key_end = cells.len();
        if partition_key_end == LENGTH_BYTES {
            let (column, table) = (&self.row.table.columns[0], self.row.table);
            let reason = format!("column {column} of {table} is empty, and a partition key may not be");
            return Err(Rejection::new(Code::BadKey, reason));
        }
        self.encode_part("clustering", partition_columns..key_columns, cells)?;
        Ok(partition_key_end)
    }

    fn encode_part(
        &self,
        part: &str,
        columns: std::ops::Range<usize>,
        cells: &mut Vec<u8>,
    ) -> Result<(), Rejection> {
        let (start, count) = (cells.len(), columns.len());
        for column in columns.clone() {
            match (&self.row.plan.columns[column].feed, self.naming, self.own(column)) {
                (Feed::Const(cell), ..) => cells.extend_from_slice(cell),
                (_, Naming::Upsert | Naming::Delete, Some(own)) => self.row.encode(column, own, cells)?,
                _ => self.row.encode(
                    column,
                    &self.value(column)?.ok_or_else(|| self.missing(column))?,
                    cells,
                )?,
            }
        }
        // ScyllaDB counts two bytes beside each column. Cassandra counts three in a partition key of several.
        let overhead = if part == "partition" && count > 1 { 3 } else { 2 };
        let has_block = part == "clustering" && self.row.plan.is_exact_sum();
        let size =
            cells.len() - start - count * LENGTH_BYTES + if has_block { MAX_BLOCK_NAME_BYTES } else { 0 };
        if size + count * overhead > MAX_KEY_BYTES {
            let names: Vec<_> = self.row.table.columns[columns].iter().map(ToString::to_string).collect();
            let (names, table, most) = (names.join(", "), self.row.table, MAX_KEY_BYTES - count * overhead);
            let reason = format!(
                "the {part} key ({names}) of {table} has {size} bytes, and the database takes {most}"
            );
            return Err(Rejection::new(Code::BadKey, reason));
        }
        Ok(())
    }

    /// Whether the record names no row and gives only static cells, which need none.
    pub fn is_static_only(&self) -> Result<bool, Rejection> {
        let (row, table) = (self.row, self.row.table);
        if row.plan.key_columns < table.key_columns {
            return Ok(true);
        }
        let given = || (table.key_columns..table.columns.len()).filter(|column| row.is_given(*column));
        if given().any(|column| !table.columns[column].is_static) || given().next().is_none() {
            return Ok(false);
        }
        for column in table.partition_columns..table.key_columns {
            if matches!(row.plan.columns[column].feed, Feed::Const(_)) || self.value(column)?.is_some() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// What the route found for `column`, if that can be part of a key.
    #[inline]
    fn own(&self, column: usize) -> Option<&Value<'a>> {
        self.row.slots[column].value().filter(|value| is_usable(value))
    }

    fn value(&self, column: usize) -> Result<Option<Value<'a>>, Rejection> {
        let usable = |value: Option<Value<'a>>| value.filter(is_usable);
        let own = self.own(column).copied();
        let by_key = || self.in_record_key(column).map(usable);
        match (&self.row.plan.columns[column].feed, self.naming) {
            (Feed::From(source), Naming::Tombstone) if source.root != Root::Value => {
                Ok(usable(self.inputs.get(source, None)?))
            }
            (Feed::SameName, Naming::DeletedChange) => Ok(by_key()?.or(own)),
            (Feed::SameName, _) | (Feed::From(_), Naming::Tombstone | Naming::DeletedChange)
                if own.is_none() =>
            {
                by_key()
            }
            _ => Ok(own),
        }
    }

    fn in_record_key(&self, column: usize) -> Result<Option<Value<'a>>, Rejection> {
        let Some(key) = self.inputs.key()? else { return Ok(None) };
        let Shape::Object(fields) = key.shape else {
            let named_columns = self.row.table.key_columns - usize::from(self.row.plan.is_exact_sum());
            return Ok((named_columns == 1).then_some(key));
        };
        let by_column = || key_field(fields, &self.row.table.columns[column].name);
        let Feed::From(source) = &self.row.plan.columns[column].feed else { return Ok(by_column()) };
        // The value's field may have a twin in the key: at the same path, or by the same last name.
        let by_last_name = || match source.steps.last() {
            Some(Step::Field(name)) => key_field(fields, name),
            Some(Step::Index(_)) | None => None,
        };
        Ok(follow(key, &source.steps).or_else(by_column).or_else(by_last_name))
    }

    #[cold]
    fn missing(&self, column: usize) -> Rejection {
        let (table, slot) = (self.row.table, self.row.slots[column]);
        let state = if slot.value().is_some() { "null" } else { "absent" };
        let cause = match (&self.row.plan.columns[column].feed, slot) {
            _ if self.naming == Naming::Tombstone => {
                "the record is a tombstone and its key does not give it; set tombstones = \"ignore\" on a route \
                 whose rows the keys do not name"
                    .to_owned()
            }
            (Feed::From(source), _) => format!("{source} is {state}"),
            (_, Slot::Ambiguous) => "several fields nearly have its name; choose one under [route.columns]".to_owned(),
            _ if self.naming == Naming::Delete && column >= table.partition_columns => format!(
                "its field is {state}; to delete more than one row, set fields = \"none\" and give only the leading key \
                 columns under [route.columns]"
            ),
            _ => format!("its field is {state} and the record's key does not give it; name its source under [route.columns]"),
        };
        Rejection::new(
            Code::MissingKey,
            format!("key column {} of {table} has no value: {cause}", table.columns[column]),
        )
    }
}

#[inline]
fn is_usable(value: &Value<'_>) -> bool {
    is_available(value) && !value.is_null()
}
