//! The one place that knows how the decoders are called on a record.

use strait_codec::decode::{
    self, Format, KeyRules, Part, Payload, SchemaAnswer, SchemaId, SchemaRef, Schemas, Tape, Value,
};
use strait_codec::record::{Headers, Record};

const SCHEMA_ID: u32 = 7;

/// Passes `inspect` each value that the JSON `bytes` give.
pub fn json(bytes: &[u8], inspect: fn(Value<'_>)) {
    read(bytes, Format::Json, &Schemas::new(false), inspect);
}

/// Passes `inspect` each value that `body` gives, after a prefix for which the registry has `answer`.
pub fn registered(answer: SchemaAnswer, format: Format, body: &[u8], inspect: fn(Value<'_>)) {
    let mut schemas = Schemas::new(true);
    for part in [Part::Key, Part::Value] {
        schemas.learn(SchemaRef { id: SchemaId::Number(SCHEMA_ID), part }, answer.clone());
    }
    read(&[&[0], &SCHEMA_ID.to_be_bytes()[..], body].concat(), format, &schemas, inspect);
}

/// Passes `inspect` the row of a change event, or else the plain JSON, that `bytes` hold.
pub fn row(bytes: &[u8], inspect: impl FnOnce(Value<'_>)) {
    let schemas = Schemas::new(false);
    let mut tape = Tape::default();
    for format in [Format::Debezium, Format::Json] {
        match decode::payload(Some(bytes), &Headers::default(), format, &schemas, &mut tape) {
            Ok(Payload::Change(change)) => return inspect(change.row),
            Ok(Payload::Plain(value)) => return inspect(value),
            Ok(Payload::Tombstone | Payload::Housekeeping) | Err(_) => {}
        }
    }
}

/// Reads `bytes` as a value and as a key, both in `format` and as a change event.
fn read(bytes: &[u8], format: Format, schemas: &Schemas, inspect: fn(Value<'_>)) {
    let record = Record { value: Some(bytes.into()), ..Record::default() };
    let mut tape = Tape::default();
    for format in [format, Format::Debezium] {
        let payload = decode::payload(Some(bytes), &record.headers, format, schemas, &mut tape);
        let connector = payload.as_ref().map(Payload::connector).unwrap_or_default();
        match payload {
            Ok(Payload::Plain(value)) => inspect(value),
            Ok(Payload::Change(change)) => inspect(change.envelope),
            Ok(Payload::Tombstone | Payload::Housekeeping) | Err(_) => {}
        }
        decode::declared(&record, format, schemas, &mut tape);
        let rules = KeyRules { format, connector, ..KeyRules::default() };
        // In `format`, a key is read as the value was.
        if let Ok(key) = decode::key(bytes, &record.headers, rules, schemas, &mut tape)
            && format == Format::Debezium
        {
            inspect(key);
        }
    }
}
