//! The sampled records, decoded.

use strait_codec::decode::{self, DecodeError, Format, LogicalType, Payload, Schemas, Shape, Tape, Value};
use strait_codec::record::Record;

/// Those that could be read.
pub(super) struct Sample<'a> {
    pub format: Format,
    /// Never empty.
    pub rows: Vec<Row<'a>>,
    /// The keys of tombstones and of deleted changes.
    pub deleted_keys: Vec<Value<'a>>,
}

/// A record that writes a row.
pub(super) struct Row<'a> {
    pub record: &'a Record<'a>,
    pub key: Option<Value<'a>>,
    pub value: Value<'a>,
}

/// The format that reads the most values. Change events are also plain JSON or Avro, so a majority decides for them.
pub(super) fn find_format(records: &[Record<'_>], schemas: &Schemas) -> Format {
    let mut tape = Tape::default();
    let mut count = |format| {
        let read = records.iter().map(|record| {
            match decode::payload(record.value.as_deref(), format, schemas, &mut tape) {
                Ok(Payload::Plain(_) | Payload::Change { .. }) => 1,
                Ok(Payload::Tombstone | Payload::Housekeeping) | Err(_) => 0,
            }
        });
        read.sum::<usize>()
    };
    let (changes, json, avro) = (count(Format::Debezium), count(Format::Json), count(Format::Avro));
    // A truncation or a heartbeat is no change, and does not make the topic a plain one.
    match json.max(avro) {
        most if changes * 2 > most => Format::Debezium,
        0 if records.iter().any(has_schema_id) => Format::Avro,
        most if most == json => Format::Json,
        _ => Format::Avro,
    }
}

fn has_schema_id(record: &Record<'_>) -> bool {
    matches!(record.value.as_deref(), Some([0, _, _, _, _, ..]))
}

impl<'a> Sample<'a> {
    /// Takes a pair of `tapes` for each record.
    pub fn decode(
        records: &'a [Record<'a>],
        format: Format,
        schemas: &Schemas,
        has_registry: bool,
        tapes: &'a mut [[Tape; 2]],
    ) -> Result<Self, String> {
        let (mut sample, mut unreadable) =
            (Self { format, rows: Vec::new(), deleted_keys: Vec::new() }, None);
        for (record, [key_tape, value_tape]) in records.iter().zip(tapes) {
            let key = record.key.as_deref().and_then(|key| decode::key(key, format, schemas, key_tape).ok());
            match decode::payload(record.value.as_deref(), format, schemas, value_tape) {
                Ok(Payload::Plain(value) | Payload::Change { row: value, deleted: false, .. }) => {
                    sample.rows.push(Row { record, key: key.filter(|key| !key.is_null()), value });
                }
                Ok(Payload::Tombstone | Payload::Change { .. }) => sample.deleted_keys.extend(key),
                Ok(Payload::Housekeeping) => {}
                Err(error) => drop(unreadable.get_or_insert((record, error))),
            }
        }
        match unreadable {
            _ if !sample.rows.is_empty() => Ok(sample),
            None => {
                Err("the sample holds only deletes and heartbeats; send some rows, or raise --sample-size"
                    .into())
            }
            Some((record, _)) if has_schema_id(record) && !has_registry => {
                Err("the values look like Avro, which needs its schemas; give --registry URL".into())
            }
            Some((record, error)) => Err(explain(record, error)),
        }
    }

    /// Whether Debezium sent it without its schema.
    pub fn is_undeclared(&self) -> bool {
        let has_undeclared = |row: &Row<'_>| match row.value.shape {
            Shape::Object(object) => {
                object.fields().any(|(_, field)| field.logical_type == LogicalType::Undeclared)
            }
            _ => false,
        };
        self.rows.iter().any(has_undeclared)
    }
}

fn explain(record: &Record<'_>, error: DecodeError) -> String {
    let cause = match error {
        DecodeError::Malformed(cause) | DecodeError::TooLarge(cause) => cause,
        DecodeError::NeedsSchema(id) => format!("schema {id} is not known"),
    };
    let (partition, offset) = (record.partition, record.offset);
    format!(
        "no sampled value can be read, and Strait reads JSON, Debezium and Avro. At partition {partition}, offset \
         {offset}: {cause}"
    )
}
