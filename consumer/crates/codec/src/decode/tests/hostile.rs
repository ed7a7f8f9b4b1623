//! No record or schema may panic a decoder, or take unbounded time or memory.

use proptest::prelude::*;
use proptest::sample::Index;
use serde_json::{Value as Json, json};

use super::avro::{encoded, tree_schema, trees};
use super::*;

fn capacity_bytes(tape: &Tape) -> usize {
    tape.buffers.text.capacity() + tape.buffers.nodes.capacity() * size_of::<value::Node>()
}

/// Checks that a small Avro record is refused, and what that cost.
#[track_caller]
fn assert_refused_cheaply(schema: &Json, body: &[u8], words: &str) {
    let record = framed(ID, body);
    let mut tape = Tape::default();
    let result = payload(
        Some(&record),
        &Headers::default(),
        Format::Avro,
        &registry_with(&schema.to_string()),
        &mut tape,
    );
    assert_too_large(result.map(|_| String::new()), words);
    assert!(capacity_bytes(&tape) <= 12 << 20, "{} bytes", capacity_bytes(&tape));
}

#[test]
fn json_is_read_up_to_each_limit_and_refused_past_it() {
    let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
    assert!(read(nested(MAX_DEPTH), Format::Json).is_ok());
    assert_too_large(read(nested(MAX_DEPTH + 1), Format::Json), "nested more than 100 deep");
    assert_too_large(read("[".repeat(10_000), Format::Json), "nested");
    assert_too_large(read("{\"a\":".repeat(10_000), Format::Debezium), "nested");
    assert_too_large(read(format!("[{}", "0,".repeat(MAX_NODES)), Format::Json), "2000000 values");
    assert_too_large(read(vec![0; MAX_BYTES + 1], Format::Json), "larger than 64 MiB");
}

#[test]
fn avro_items_of_no_size_cannot_be_multiplied() {
    let nulls = json!({"type": "array", "items": "null"});
    let count = |count: i64| encoded(&json!("long"), count.into())[5..].to_vec();
    assert_refused_cheaply(&nulls, &count(i64::MAX), "values");
    assert_refused_cheaply(&nulls, &[count(i64::MIN), count(0)].concat(), "values");
    assert_refused_cheaply(&nulls, &count(1_000).repeat(1_000), "as JSON");
    let named =
        json!({"type": "record", "name": "R", "fields": [{"name": "n".repeat(100_000), "type": "null"}]});
    assert_refused_cheaply(&json!({"type": "array", "items": named}), &count(100_000), "as JSON");
}

#[test]
fn an_avro_schema_cannot_double_itself_or_recurse_without_end() {
    let doubling = (1..30).fold(json!({"type": "record", "name": "R0", "fields": []}), |inner, level| {
        let fields = json!([{"name": "a", "type": inner}, {"name": "b", "type": format!("R{}", level - 1)}]);
        json!({"type": "record", "name": format!("R{level}"), "fields": fields})
    });
    assert_refused_cheaply(&doubling, &[], "as JSON");
    let list = |next| json!({"type": "record", "name": "R", "fields": [{"name": "next", "type": next}]});
    assert_refused_cheaply(&list(json!("R")), &[], "nested");
    assert_refused_cheaply(&list(json!(["null", "R"])), &[2; 100_000], "nested");
}

#[test]
fn the_type_of_a_wide_schema_that_contains_itself_stays_small() {
    fn size(declared: &Declared) -> usize {
        if let Declared::Struct(fields) = declared { 1 + fields.values().map(size).sum::<usize>() } else { 1 }
    }
    let numbers = 1..=300;
    let fields: Json =
        numbers.clone().map(|n| json!({"name": format!("f{n}"), "type": ["null", "R"]})).collect();
    let avro =
        AvroSchema::compile(&json!({"type": "record", "name": "R", "fields": fields}).to_string(), &[])
            .unwrap();
    let fields: String = numbers.map(|n| format!("optional R f{n} = {n};")).collect();
    let protobuf = ProtobufSchema::compile(&format!("message R {{ {fields} }}"), &[]).unwrap();
    for declared in [avro.declared(), protobuf.declared(protobuf.message("R").unwrap())] {
        assert!(size(&declared) < 2 * declared::MAX_DECLARED_TYPES, "{}", size(&declared));
    }
}

#[test]
fn a_tape_keeps_its_buffers_for_large_records_and_frees_them_afterwards() {
    let schema = json!({"type": "array", "items": "string"});
    let items = json!(vec!["0123456789"; 100_000]);
    let large = [
        (Format::Json, items.to_string().into_bytes()),
        (Format::Avro, encoded(&schema, items.try_into().unwrap())),
    ];
    let schemas = registry_with(&schema.to_string());
    for (format, record) in large {
        let mut tape = Tape::default();
        payload(Some(&record), &Headers::default(), format, &schemas, &mut tape).unwrap();
        let capacity = capacity_bytes(&tape);
        tape.reset(&record).unwrap();
        assert!(capacity > 1 << 20 && capacity_bytes(&tape) == capacity);
        json(b"{}", &mut tape).unwrap();
        assert!(capacity_bytes(&tape) < 1 << 10);
    }
}

/// Records of every format, whole.
fn records() -> impl Strategy<Value = Vec<u8>> {
    let schema = json!({"type": "struct", "fields": [{"field": "after", "type": "map",
        "keys": {"type": "int32", "name": "io.debezium.time.Date"},
        "values": {"type": "array", "items": {"type": "bytes"}}}]});
    let event = (json::texts(), "[cudmt]")
        .prop_map(|(row, op)| format!(r#"{{"op":"{op}","before":{row},"after":{row}}}"#));
    let text = prop_oneof![json::texts(), event].boxed();
    prop_oneof![
        any::<Vec<u8>>(),
        any::<Vec<u8>>().prop_map(|body| framed(ID, body)),
        text.clone().prop_map(String::into_bytes),
        text.clone().prop_map(|text| framed(ID, text)),
        text.clone().prop_map(move |text| format!(r#"{{"schema":{schema},"payload":{text}}}"#).into_bytes()),
        (text.clone(), text).prop_map(|(fields, text)| {
            format!(r#"{{"schema":{{"type":"struct","fields":{fields}}},"payload":{text}}}"#).into_bytes()
        }),
        trees().prop_map(|tree| encoded(&tree_schema(), tree.try_into().unwrap())),
    ]
}

/// Avro schemas, of which some are invalid.
fn avro_schemas() -> impl Strategy<Value = Json> {
    let kind = "null|boolean|int|long|float|double|string|bytes|fixed|enum|R|x\\.R";
    let logical = "decimal|big-decimal|uuid|duration|date|";
    let leaf = (kind, logical, prop::sample::select(&[0_u64, 12, 16, u64::MAX])).prop_map(|(kind, logical, size)| {
        json!({"type": kind, "name": "F", "logicalType": logical, "size": size, "symbols": ["A", "\""]})
    });
    leaf.prop_recursive(4, 12, 3, |inner| {
        (prop::collection::vec(inner, 1..3), "array|map|record|union").prop_map(|(all, kind)| {
            let fields: Json = all.iter().map(|kind| json!({"name": "f", "type": kind})).collect();
            let named =
                json!({"type": kind, "name": "x.R", "items": all[0], "values": all[0], "fields": fields});
            if kind == "union" { all.into() } else { named }
        })
    })
}

proptest! {
    #![proptest_config(seeded(1_000))]

    #[test]
    fn no_record_panics_a_decoder(
        mut record in records(),
        damage in prop::collection::vec(any::<(Index, Option<u8>)>(), 0..3),
    ) {
        for (place, byte) in damage {
            let place = place.index(record.len() + 1);
            record.splice(place..record.len().min(place + 1), byte);
        }
        for schemas in [Schemas::new(false), registry_with(&tree_schema().to_string())] {
            for format in [Format::Json, Format::Debezium, Format::Avro] {
                // Showing a value walks all of its index, and checks that its text is JSON.
                for outcome in [read_with(&record, format, &schemas), read_key(&record, format, &schemas)] {
                    prop_assert!(schemas.has_registry || !matches!(outcome, Err(DecodeError::NeedsSchema(_))));
                }
            }
        }
    }

    #[test]
    fn no_avro_schema_panics_the_decoder(
        schema in avro_schemas(),
        body in prop::collection::vec(prop_oneof![5 => 0..5_u8, 1 => any::<u8>()], 0..24),
    ) {
        let mut schemas = Schemas::new(true);
        let answer = match AvroSchema::compile(&schema.to_string(), &[]) {
            Ok(schema) => SchemaAnswer::Avro(schema.into()),
            Err(error) => SchemaAnswer::Unusable(error.to_string()),
        };
        schemas.learn(of_key(ID), answer.clone());
        schemas.learn(of_value(ID), answer);
        for length in 0..=body.len() {
            let outcome = read_with(framed(ID, &body[..length]), Format::Avro, &schemas);
            prop_assert!(!matches!(outcome, Err(DecodeError::NeedsSchema(_))));
        }
    }
}
