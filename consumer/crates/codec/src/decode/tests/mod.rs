//! The decoders' tests, and what they share.

mod avro;
mod connect;
mod debezium;
mod dialects;
mod framing;
mod hostile;
mod json;
mod protobuf;

use std::sync::Arc;

use proptest::test_runner::{Config, RngSeed};
use strait_shared::non_finite::StrictJson;

use super::*;

/// The id under which [`registry_with`] knows its schema.
const ID: u32 = 7;

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(20_250_309), failure_persistence: None, ..Config::default() }
}

fn of_value(id: u32) -> SchemaRef {
    SchemaRef { id: SchemaId::Number(id), part: Part::Value }
}

fn of_key(id: u32) -> SchemaRef {
    SchemaRef { part: Part::Key, ..of_value(id) }
}

fn registry_with(schema: &str) -> Schemas {
    answering(SchemaAnswer::Avro(Arc::new(AvroSchema::compile(schema, &[]).unwrap())))
}

/// Knows `answer` under [`ID`], for keys and for values.
fn answering(answer: SchemaAnswer) -> Schemas {
    let mut schemas = Schemas::new(true);
    schemas.learn(of_key(ID), answer.clone());
    schemas.learn(of_value(ID), answer);
    schemas
}

fn framed(id: u32, body: impl AsRef<[u8]>) -> Vec<u8> {
    [&[0], &id.to_be_bytes()[..], body.as_ref()].concat()
}

/// A value as its index gives it, with each logical type after a `~`. It checks each container's text on the way.
fn show(value: Value) -> String {
    let shown = match value.shape {
        Shape::Array(array) => format!("[{}]", array.elements().map(show).collect::<Vec<_>>().join(",")),
        Shape::Object(object) => {
            let fields =
                object.fields().map(|(name, value)| format!("\"{}\":{}", name.escaped(), show(value)));
            format!("{{{}}}", fields.collect::<Vec<_>>().join(","))
        }
        Shape::Raw(bytes) => return format!("raw {}", bytes.escape_ascii()),
        _ => value.json().into(),
    };
    serde_json::from_str::<serde::de::IgnoredAny>(StrictJson::new(&value.json()).text()).unwrap();
    match value.logical_type {
        LogicalType::Plain => shown,
        LogicalType::Decimal { scale } => format!("{shown}~Decimal({scale})"),
        logical_type => format!("{shown}~{logical_type:?}"),
    }
}

fn read_with(bytes: impl AsRef<[u8]>, format: Format, schemas: &Schemas) -> Result<String, DecodeError> {
    Ok(match payload(Some(bytes.as_ref()), &Headers::default(), format, schemas, &mut Tape::default())? {
        Payload::Tombstone => "tombstone".into(),
        Payload::Housekeeping => "housekeeping".into(),
        Payload::Plain(value) => show(value),
        Payload::Change(Change { row, kind: ChangeKind::Delete, .. }) => format!("delete {}", show(row)),
        Payload::Change(Change { row, .. }) => format!("write {}", show(row)),
    })
}

fn read(bytes: impl AsRef<[u8]>, format: Format) -> Result<String, DecodeError> {
    read_with(bytes, format, &Schemas::new(false))
}

fn read_key(bytes: impl AsRef<[u8]>, format: Format, schemas: &Schemas) -> Result<String, DecodeError> {
    key(
        bytes.as_ref(),
        &Headers::default(),
        KeyRules { format, ..KeyRules::default() },
        schemas,
        &mut Tape::default(),
    )
    .map(show)
}

#[track_caller]
fn assert_malformed(result: Result<String, DecodeError>, words: &str) {
    assert!(matches!(&result, Err(DecodeError::Malformed(why)) if why.contains(words)), "{result:?}");
}

#[track_caller]
fn assert_too_large(result: Result<String, DecodeError>, words: &str) {
    let result = result.map(|shown| shown.len());
    assert!(matches!(&result, Err(DecodeError::TooLarge(why)) if why.contains(words)), "{result:?}");
}
