//! Finds and encodes a row's primary key, and rejects a key that the database would refuse.

use std::ops::Range;

use strait_codec::decode::{Format, Payload, Shape, Value};
use strait_codec::mutation::LENGTH_BYTES;
use strait_codec::table::MAX_BLOCK_NAME_BYTES;

use super::changes::hint_for_before;
use super::column_plan::Binding;
use super::fields::{Slot, key_field};
use super::inputs::{Inputs, is_available, leads_to_row};
use super::row::Row;
use super::{Code, Rejection};
use crate::config::{Root, Source, Step};

/// The limit on the partition key, and separately on the clustering key. Older ScyllaDB answers a longer key with
/// an error that looks like an outage.
pub(super) const MAX_KEY_BYTES: usize = 65_535;

/// Connect's StringConverter writes a key as `Struct{id=1,city=Oslo}`.
pub(super) const STRUCT_PREFIX: &[u8] = b"Struct{";

/// What a key is needed for, which decides where its values are looked for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum KeyPurpose {
    /// A write of cells. A column that no field matches by name falls back on the record's key.
    Upsert,
    /// A route with `action = "delete"`. It looks where an upsert does.
    Delete,
    /// A delete from Debezium, which fills the deleted row with placeholders. So the record's key comes first.
    DeletedChange,
    /// A Kafka tombstone, which has no value to look in.
    Tombstone,
}

/// One of the two parts of a primary key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum KeyPart {
    Partition,
    Clustering,
}

impl KeyPart {
    pub fn name(self) -> &'static str {
        match self {
            Self::Partition => "partition",
            Self::Clustering => "clustering",
        }
    }

    /// The most bytes that the values of `count` columns may have together.
    #[inline]
    pub fn max_bytes(self, count: usize) -> usize {
        // ScyllaDB counts two extra bytes for each column. Cassandra counts three in a composite partition key.
        let overhead = if self == Self::Partition && count > 1 { 3 } else { 2 };
        MAX_KEY_BYTES.saturating_sub(count * overhead)
    }
}

/// The primary key of one row.
pub(super) struct RowKey<'r, 'a> {
    pub inputs: &'r Inputs<'a>,
    pub row: &'r Row<'r, 'a>,
    pub purpose: KeyPurpose,
}

impl<'a> RowKey<'_, 'a> {
    /// Replaces `cells` with the first `key_columns` of the key. Returns where the partition key ends.
    pub fn encode(&self, key_columns: usize, cells: &mut Vec<u8>) -> Result<usize, Rejection> {
        let partition_columns = self.row.table.partition_columns;
        cells.clear();
        self.encode_part(KeyPart::Partition, 0..partition_columns, cells)?;
        let partition_key_end = cells.len();
        if partition_key_end == LENGTH_BYTES {
            let table = self.row.table;
            let column = &table.columns[0];
            let reason = format!("column {column} of {table} is empty, and a partition key may not be");
            return Err(Rejection::new(Code::BadKey, reason));
        }
        self.encode_part(KeyPart::Clustering, partition_columns..key_columns, cells)?;
        Ok(partition_key_end)
    }

    fn encode_part(
        &self,
        part: KeyPart,
        columns: Range<usize>,
        cells: &mut Vec<u8>,
    ) -> Result<(), Rejection> {
        let start = cells.len();
        for column in columns.clone() {
            match (&self.row.plan.columns[column].binding, self.purpose, self.routed_value(column)) {
                (Binding::Const(cell), ..) => cells.extend_from_slice(cell),
                (_, KeyPurpose::Upsert | KeyPurpose::Delete, Some(value)) => {
                    self.row.encode(column, value, cells)?
                }
                (_, KeyPurpose::DeletedChange, Some(before)) if self.takes_field_of_row(column) => {
                    // The record's key comes first, as `before` may hold stand-ins. It may be unreadable, though.
                    let start = cells.len();
                    let in_key = self.field_of_record_key(column).ok().flatten().filter(is_usable);
                    if in_key.is_none_or(|value| self.row.encode(column, &value, cells).is_err()) {
                        cells.truncate(start);
                        self.row.encode(column, before, cells)?;
                    }
                }
                _ => {
                    let value = self.value(column)?.ok_or_else(|| self.missing(column))?;
                    self.row.encode(column, &value, cells)?;
                }
            }
        }
        let count = columns.len();
        let mut size = cells.len() - start - count * LENGTH_BYTES;
        if part == KeyPart::Clustering && self.row.plan.is_exact_sum() {
            size += MAX_BLOCK_NAME_BYTES;
        }
        let max = part.max_bytes(count);
        if size > max {
            let table = self.row.table;
            let names: Vec<_> = table.columns[columns].iter().map(ToString::to_string).collect();
            let reason = format!(
                "the {} key ({}) of {table} has {size} bytes, and the database takes {max}",
                part.name(),
                names.join(", ")
            );
            return Err(Rejection::new(Code::BadKey, reason));
        }
        Ok(())
    }

    /// Whether the record gives only static cells and no clustering key, which such cells do not need.
    pub fn is_static_only(&self) -> Result<bool, Rejection> {
        let row = self.row;
        let table = row.table;
        if row.plan.key_columns < table.key_columns {
            return Ok(true);
        }
        let given = || (table.key_columns..table.columns.len()).filter(|column| row.is_given(*column));
        if given().any(|column| !table.columns[column].is_static) || given().next().is_none() {
            return Ok(false);
        }
        for column in table.partition_columns..table.key_columns {
            if matches!(row.plan.columns[column].binding, Binding::Const(_)) || self.value(column)?.is_some()
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// What the route found for `column`, if that can be part of a key.
    #[inline]
    fn routed_value(&self, column: usize) -> Option<&Value<'a>> {
        self.row.slots[column]
            .value()
            .filter(|value| self.purpose != KeyPurpose::Tombstone && is_usable(value))
    }

    /// The value of key column `column`, from what the route found or from the record's key.
    fn value(&self, column: usize) -> Result<Option<Value<'a>>, Rejection> {
        let usable = |value: Option<Value<'a>>| value.filter(is_usable);
        let routed = self.routed_value(column).copied();
        let by_key = || self.in_record_key(column).map(usable);
        match (&self.row.plan.columns[column].binding, self.purpose) {
            // A tombstone still has its key, its headers and its metadata.
            (Binding::From(source), KeyPurpose::Tombstone) if !source.reads_value() => {
                Ok(usable(self.inputs.get(source, None)?))
            }
            (Binding::SameName, _)
            | (Binding::From(_), KeyPurpose::Tombstone | KeyPurpose::DeletedChange)
                if routed.is_none() =>
            {
                by_key()
            }
            _ => Ok(routed),
        }
    }

    /// What the record's key holds for `column`. A key that is not an object can fill only a key of one column.
    fn in_record_key(&self, column: usize) -> Result<Option<Value<'a>>, Rejection> {
        let Some(key) = self.inputs.key()? else { return Ok(None) };
        let is_computed = matches!(&self.row.plan.columns[column].binding, Binding::From(source) if source.expression().is_some());
        if is_computed || matches!(key.shape, Shape::Object(_)) {
            return self.field_of_record_key(column);
        }
        let named_columns = self.row.table.key_columns - usize::from(self.row.plan.is_exact_sum());
        // The key of a change is its source's. That is not this column if `before` has the column, or as a whole struct.
        let is_struct = matches!(key.shape, Shape::Raw(text) if text.starts_with(STRUCT_PREFIX));
        let is_another = self.row.plan.route.format == Format::Debezium
            && (is_struct
                || (self.purpose == KeyPurpose::DeletedChange && self.row.slots[column].value().is_some()));
        Ok((named_columns == 1 && !is_another).then_some(key))
    }

    /// Whether a field that `column` finds by its name is one of a change's row, and not of an object within that.
    pub fn takes_field_of_row(&self, column: usize) -> bool {
        let is_row = |source: &Source| match &source.steps[..] {
            [] => source.root == Root::Value,
            [side] => leads_to_row(side),
            _ => false,
        };
        !matches!(self.row.plan.columns[column].binding, Binding::SameName)
            || self.row.plan.route.fields.first().is_some_and(is_row)
    }

    /// The field that holds `column`, if the record's key is an object.
    pub fn field_of_record_key(&self, column: usize) -> Result<Option<Value<'a>>, Rejection> {
        let Some(key @ Value { shape: Shape::Object(fields), .. }) = self.inputs.key()? else {
            return Ok(None);
        };
        let by_name = |name: &str| {
            key_field(fields, name).map(|(name, value)| {
                if self.purpose == KeyPurpose::Tombstone {
                    value
                } else {
                    self.inputs.typed_by_value(name, value)
                }
            })
        };
        let by_column = || by_name(&self.row.table.columns[column].name);
        let Binding::From(source) = &self.row.plan.columns[column].binding else { return Ok(by_column()) };
        if let Some(expression) = source.expression() {
            return self.inputs.compute_from_key(expression);
        }
        // The key of a change has the source's own columns, so a field of any other name is another column.
        if self.row.plan.route.format == Format::Debezium {
            return Ok(match (&source.root, &source.steps[..]) {
                (Root::Value, [Step::Field(name)]) => by_name(name),
                (Root::Value, [side, Step::Field(name)]) if leads_to_row(side) => by_name(name),
                (Root::Value, steps) => self.inputs.follow(key, steps),
                _ => None,
            });
        }
        // The record's key may repeat the value's field: at the same path, under the column's name, or under the
        // last name of the path.
        let by_last_name = || match source.steps.last() {
            Some(Step::Field(name)) => by_name(name),
            Some(Step::Index(_)) | None => None,
        };
        Ok(self.inputs.follow(key, &source.steps).or_else(by_column).or_else(by_last_name))
    }

    #[cold]
    fn missing(&self, column: usize) -> Rejection {
        let table = self.row.table;
        let slot = self.row.slots[column];
        let state = if slot.value().is_some() { "null" } else { "absent" };
        let cause = match (&self.row.plan.columns[column].binding, slot) {
            (Binding::From(source), _) if self.purpose == KeyPurpose::Tombstone && source.expression().is_some() => format!(
                "the record is a tombstone, and its key lacks a field that {source} reads; compute the column from `key`, \
                 or set tombstones = \"ignore\""
            ),
            _ if self.purpose == KeyPurpose::Tombstone => {
                "the record is a tombstone and its key does not give it; set `key_format` if the key was misread, or \
                 tombstones = \"ignore\" on a route whose rows the keys do not name"
                    .to_owned()
            }
            _ if matches!(self.inputs.payload(), Ok(Payload::Plain(value)) if self.inputs.looks_like_change(*value)) => {
                "the record looks like one of Debezium's events; set format = \"debezium\"".to_owned()
            }
            _ if self.purpose == KeyPurpose::DeletedChange => {
                format!("neither the record's key nor `before` gives it; {}", hint_for_before(self.inputs))
            }
            (Binding::From(source), _) => format!("{source} is {state}"),
            (_, Slot::Ambiguous) => "several fields nearly have its name; choose one under [route.columns]".to_owned(),
            _ if self.purpose == KeyPurpose::Delete && column >= table.partition_columns => format!(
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
