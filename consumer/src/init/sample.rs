//! Detects the format of the sampled records, and decodes them.

use strait_codec::decode::{
    self, Change, ChangeKind, Declared, DecodeError, Format, KeyFormat, KeyRules, LogicalType, Payload,
    Schemas, Shape, Tape, Value,
};
use strait_codec::record::Record;

/// How many versions of a topic's schema are considered.
const MAX_SCHEMAS: usize = 20;

/// The sampled records that could be decoded.
pub(super) struct Sample<'a> {
    pub format: Format,
    pub key_format: KeyFormat,
    /// The different types that schemas give the rows, the newest first.
    pub schemas: Vec<Declared>,
    /// There is always at least one.
    pub rows: Vec<Row<'a>>,
    /// The keys of tombstones and of Debezium's delete events.
    pub deleted_keys: Vec<Value<'a>>,
}

/// A record that writes a row.
pub(super) struct Row<'a> {
    pub record: &'a Record<'a>,
    pub key: Option<Value<'a>>,
    pub value: Value<'a>,
}

/// The format that decodes the most values. Debezium's events are valid in their encoding too, so Debezium is chosen
/// if it decodes more than half as many as that. Text and bytes take anything, and so are the last resort.
pub(super) fn find_format(records: &[Record<'_>], schemas: &Schemas) -> Format {
    let mut tape = Tape::default();
    let mut count = |format| {
        let has_value = |record: &&Record<'_>| {
            let payload =
                decode::payload(record.value.as_deref(), &record.headers, format, schemas, &mut tape);
            matches!(payload, Ok(Payload::Plain(_) | Payload::Change(_)))
        };
        records.iter().filter(has_value).count()
    };
    let binary_format = if schemas.has_protobuf() { Format::Protobuf } else { Format::Avro };
    let [changes, json, binary, text, all] =
        [Format::Debezium, Format::Json, binary_format, Format::Text, Format::Bytes].map(&mut count);
    // Truncations and heartbeats do not count as changes, and a few of them must not make the topic a plain one.
    match json.max(binary) {
        most if changes * 2 > most => Format::Debezium,
        0 if schemas.has_protobuf() || records.iter().any(has_schema_id) => binary_format,
        _ if binary > json => binary_format,
        // A line of text may happen to be a number, but an object shows that the topic is meant to be JSON.
        _ if json * 2 >= all || records.iter().any(|record| is_json_object(record, &mut tape)) => {
            Format::Json
        }
        _ if text == all && !records.iter().any(has_control_character) => Format::Text,
        _ => Format::Bytes,
    }
}

fn is_json_object(record: &Record<'_>, tape: &mut Tape) -> bool {
    let value = record.value.as_deref().map(|bytes| decode::json(bytes, tape));
    matches!(value, Some(Ok(Value { shape: Shape::Object(_), .. })))
}

/// Short Protobuf is often valid UTF-8. Logs may hold the escapes that colour them.
fn has_control_character(record: &Record<'_>) -> bool {
    let bytes = record.value.as_deref().unwrap_or_default();
    bytes.iter().any(|byte| byte.is_ascii_control() && !b"\t\n\r\x1b".contains(byte))
}

/// The `key_format` for keys that are binary, by their size. A few of them may happen to look like text, or as if they
/// named a schema, so the majority decides.
fn find_key_format(records: &[Record<'_>], format: Format, schemas: &Schemas) -> KeyFormat {
    let mut tape = Tape::default();
    let rules = KeyRules { format, ..KeyRules::default() };
    let keys: Vec<_> = records.iter().filter_map(|record| record.key.as_deref()).collect();
    let is_binary = |record: &&Record<'_>| {
        record.key.as_deref().is_some_and(|key| {
            match decode::key(key, &record.headers, rules, schemas, &mut tape) {
                Ok(key) => key.logical_type == LogicalType::BinaryKey,
                Err(_) => matches!(key.len(), 8 | 16),
            }
        })
    };
    let binary = records.iter().filter(is_binary).count();
    match keys.first().map(|first| first.len()).filter(|size| keys.iter().all(|key| key.len() == *size)) {
        _ if binary * 2 <= keys.len() => KeyFormat::Auto,
        Some(4) => KeyFormat::Int32,
        Some(8) => KeyFormat::Int64,
        Some(16) => KeyFormat::Uuid,
        _ => KeyFormat::Bytes,
    }
}

fn row_schemas(records: &[Record<'_>], format: Format, schemas: &Schemas) -> Vec<Declared> {
    let mut tape = Tape::default();
    let mut newest_first: Vec<_> = records.iter().collect();
    newest_first.sort_by_key(|record| std::cmp::Reverse((record.time_ms, record.offset)));
    let mut found = Vec::new();
    for record in newest_first {
        found.extend(
            decode::declared(record, format, schemas, &mut tape).filter(|schema| !found.contains(schema)),
        );
        if found.len() == MAX_SCHEMAS {
            break;
        }
    }
    found
}

/// Whether the value names a schema in a header, or starts as if it did. Ids count from 1, and stay small.
fn has_schema_id(record: &Record<'_>) -> bool {
    matches!(record.value.as_deref(), Some([0, 0, id @ ..]) if id.get(..3).is_some_and(|id| id != [0; 3]))
        || record.headers.last(b"__value_schema_id").is_some()
}

impl<'a> Sample<'a> {
    /// Decodes `records`. `tapes` must have a pair for each record, one for its key and one for its value.
    pub fn decode(
        records: &'a [Record<'a>],
        format: Format,
        schemas: &Schemas,
        has_registry: bool,
        tapes: &'a mut [[Tape; 2]],
    ) -> Result<Self, String> {
        let key_format = find_key_format(records, format, schemas);
        let mut sample = Self {
            format,
            key_format,
            schemas: row_schemas(records, format, schemas),
            rows: Vec::new(),
            deleted_keys: Vec::new(),
        };
        let mut first_error = None;
        for (record, [key_tape, value_tape]) in records.iter().zip(tapes) {
            let payload =
                decode::payload(record.value.as_deref(), &record.headers, format, schemas, value_tape);
            let rules = KeyRules {
                key_format,
                format,
                connector: payload.as_ref().map(Payload::connector).unwrap_or_default(),
            };
            let key = record
                .key
                .as_deref()
                .and_then(|key| decode::key(key, &record.headers, rules, schemas, key_tape).ok());
            match payload {
                Ok(Payload::Tombstone | Payload::Change(Change { kind: ChangeKind::Delete, .. })) => {
                    // Debezium's tombstone only repeats the delete before it, and names no connector to read its key by.
                    let is_repeat = format == Format::Debezium && record.value.is_none();
                    sample.deleted_keys.extend(key.filter(|_| !is_repeat));
                }
                Ok(Payload::Plain(value) | Payload::Change(Change { row: value, .. })) => {
                    sample.rows.push(Row { record, key: key.filter(|key| !key.is_null()), value });
                }
                Ok(Payload::Housekeeping) => {}
                Err(error) => {
                    first_error.get_or_insert((record, error));
                }
            }
        }
        if !sample.rows.is_empty() {
            return Ok(sample);
        }
        match first_error {
            None => {
                Err("the sample holds only deletes and heartbeats; send some rows, or raise --sample-size"
                    .into())
            }
            Some((record, _)) if has_schema_id(record) && !has_registry => {
                Err("the values look like Avro or Protobuf, which need their schemas; give --registry URL"
                    .into())
            }
            Some((record, error)) => Err(explain(record, format, &error)),
        }
    }

    /// Whether the records are Debezium events that came without their schema.
    pub fn lacks_debezium_schema(&self) -> bool {
        let has_undeclared = |row: &Row<'_>| match row.value.shape {
            Shape::Object(object) => {
                object.fields().any(|(_, field)| field.logical_type == LogicalType::Undeclared)
            }
            _ => false,
        };
        self.rows.iter().any(has_undeclared)
    }
}

fn explain(record: &Record<'_>, format: Format, error: &DecodeError) -> String {
    let Record { partition, offset, .. } = record;
    let hint = if format == Format::Protobuf {
        "check --protobuf-files and --protobuf-message"
    } else {
        "choose another --format"
    };
    let format = format.name();
    format!(
        "no sampled value can be read as {format}; {hint}. At partition {partition}, offset {offset}: {error}"
    )
}
