//! Avro records and schemas, and the cache of the registry's answers.

use std::error::Error;

use apache_avro::types::Value as Avro;
use apache_avro::writer::datum::GenericDatumWriter;
use apache_avro::{Days, Duration, Millis, Months, Schema};
use proptest::prelude::*;
use serde_json::{Value as Json, json};

use super::*;

/// Writes with the `apache-avro` crate, which shares no code with the decoder.
pub(super) fn encoded(schema: &Json, value: Avro) -> Vec<u8> {
    let schema = Schema::parse(schema.clone()).unwrap();
    let writer = GenericDatumWriter::builder(&schema).build().unwrap();
    framed(ID, writer.write_value_to_vec(value.resolve(&schema).unwrap()).unwrap())
}

/// The value is the branch of a union, because bytes that are a whole record are sent in another way.
fn round_trip(schema: &Json, value: Avro) -> String {
    let body = [&[0], &encoded(schema, value)[5..]].concat();
    read_body(json!([schema]), &body).unwrap()
}

fn read_body(schema: Json, body: &[u8]) -> Result<String, DecodeError> {
    read_with(framed(ID, body), Format::Avro, &registry_with(&schema.to_string()))
}

fn record(fields: impl IntoIterator<Item = (&'static str, Avro)>) -> Avro {
    Avro::Record(fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
}

/// A tree that holds every kind of container.
pub(super) fn tree_schema() -> Json {
    json!({"type": "record", "name": "Tree", "namespace": "a.b", "fields": [
        {"name": "flag", "type": "boolean"},
        {"name": "int", "type": "int"},
        {"name": "long", "type": "long"},
        {"name": "text", "type": ["null", "string"]},
        {"name": "colour", "type": {"type": "enum", "name": "Colour", "symbols": ["RED", "BLUE"]}},
        {"name": "map", "type": {"type": "map", "values": "a.b.Colour"}},
        {"name": "children", "type": {"type": "array", "items": "Tree"}},
    ]})
}

pub(super) fn trees() -> impl Strategy<Value = Json> {
    let text = r#"[a,"\\\x00\né😀]{0,5}"#;
    let map = prop::collection::btree_map(text, "RED|BLUE", 0..3);
    let leaf = (any::<(bool, i32, i64)>(), 0..64, prop::option::of(text), "RED|BLUE", map)
        .prop_map(|((flag, int, long), shift, text, colour, map)| {
            json!({
                "flag": flag, "int": int, "long": long >> shift, "text": text, "colour": colour, "map": map,
                "children": [],
            })
        })
        .boxed();
    leaf.clone().prop_recursive(3, 10, 3, move |inner| {
        (leaf.clone(), prop::collection::vec(inner, 0..3)).prop_map(|(mut tree, children)| {
            tree["children"] = children.into();
            tree
        })
    })
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn reads_what_another_library_wrote(tree in trees()) {
        let shown = round_trip(&tree_schema(), tree.clone().try_into().unwrap());
        prop_assert_eq!(serde_json::from_str::<Json>(&shown).unwrap(), tree);
    }

    #[test]
    fn strings_are_escaped_as_serde_json_does(text in r#"([a-z]{0,40}[\x00-\x20"\\\x7fé😀]?){0,4}"#) {
        prop_assert_eq!(round_trip(&json!("string"), text.as_str().into()), json!(text).to_string());
    }

    #[test]
    fn floats_keep_every_bit(float in prop::num::f32::NORMAL, double in prop::num::f64::NORMAL) {
        prop_assert_eq!(round_trip(&json!("float"), float.into()).parse(), Ok(float));
        prop_assert_eq!(round_trip(&json!("double"), double.into()).parse(), Ok(double));
    }
}

#[test]
fn extremes_survive() {
    assert_eq!(round_trip(&json!("long"), i64::MIN.into()), i64::MIN.to_string());
    assert_eq!(round_trip(&json!("long"), i64::MAX.into()), i64::MAX.to_string());
    assert_eq!(round_trip(&json!("float"), f32::NAN.into()), r#""NaN""#);
    assert_eq!(round_trip(&json!("float"), f32::INFINITY.into()), r#""Infinity""#);
    assert_eq!(round_trip(&json!("double"), f64::NEG_INFINITY.into()), r#""-Infinity""#);
}

#[test]
fn logical_times_give_their_unit() {
    for (base, logical, value, shown) in [
        ("int", "date", Avro::Date(-1), "-1~Instant(Days)"),
        ("int", "time-millis", Avro::TimeMillis(5), "5~TimeOfDay(Millis)"),
        ("long", "time-micros", Avro::TimeMicros(5), "5~TimeOfDay(Micros)"),
        ("long", "timestamp-millis", Avro::TimestampMillis(5), "5~Instant(Millis)"),
        ("long", "timestamp-micros", Avro::TimestampMicros(5), "5~Instant(Micros)"),
        ("long", "timestamp-nanos", Avro::TimestampNanos(5), "5~Instant(Nanos)"),
        ("long", "local-timestamp-millis", Avro::LocalTimestampMillis(5), "5~Instant(Millis)"),
        ("long", "local-timestamp-micros", Avro::LocalTimestampMicros(5), "5~Instant(Micros)"),
        ("long", "local-timestamp-nanos", Avro::LocalTimestampNanos(5), "5~Instant(Nanos)"),
        ("long", "furlongs", Avro::Long(5), "5"),
    ] {
        assert_eq!(round_trip(&json!({"type": base, "logicalType": logical}), value), shown);
    }
}

#[test]
fn logical_types_on_bytes_are_understood() {
    let fixed = |size: usize, logical: &str| {
        json!({
            "type": "fixed", "name": "F", "size": size, "logicalType": logical, "precision": 6, "scale": 2,
        })
    };
    let decimal = || Avro::Decimal(apache_avro::Decimal::new([0x01, 0xe2, 0x3a]).unwrap());
    let uuid = "0a0b0c0d-0e0f-4011-9213-141516171819";
    let duration = Duration::new(Months::new(1), Days::new(2), Millis::new(3004));
    for (schema, value, shown) in [
        (json!("bytes"), Avro::Bytes(vec![0xca, 0xfe, 0, 1]), r#""yv4AAQ=="~Bytes"#),
        (json!("bytes"), Avro::Bytes(vec![]), r#"""~Bytes"#),
        (fixed(2, "other"), Avro::Fixed(2, vec![0xca, 0xfe]), r#""yv4="~Bytes"#),
        (
            json!({"type": "bytes", "logicalType": "decimal", "precision": 6}),
            decimal(),
            r#""AeI6"~Decimal(0)"#,
        ),
        (fixed(3, "decimal"), decimal(), r#""AeI6"~Decimal(2)"#),
        (fixed(12, "duration"), Avro::Duration(duration), r#""1mo2d3004ms""#),
        (fixed(16, "uuid"), Avro::Uuid(uuid.parse().unwrap()), &format!("\"{uuid}\"~Hex")),
        (
            json!({"type": "string", "logicalType": "uuid"}),
            Avro::Uuid(uuid.parse().unwrap()),
            &format!("\"{uuid}\"~Hex"),
        ),
        (
            json!({"type": "bytes", "logicalType": "big-decimal"}),
            Avro::BigDecimal("-0.001".parse().unwrap()),
            r#"{"scale":3,"value":"/w=="~Bytes}~VariableDecimal"#,
        ),
    ] {
        assert_eq!(round_trip(&schema, value), shown);
    }
}

#[test]
fn bytes_that_are_the_whole_record_have_no_length() {
    assert_eq!(read_body(json!("bytes"), &[0xca, 0xfe, 0, 1]).unwrap(), r#""yv4AAQ=="~Bytes"#);
    assert_eq!(read_body(json!({"type": "bytes"}), &[]).unwrap(), r#"""~Bytes"#);
    let decimal = json!({"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2});
    assert_eq!(read_body(decimal, &[0x01, 0xe2, 0x3a]).unwrap(), r#""AeI6"~Decimal(2)"#);
}

#[test]
fn an_invalid_logical_type_is_ignored() {
    let decimal = |precision: Json, scale: Json| json!({"type": "fixed", "name": "F", "size": 1, "logicalType": "decimal", "precision": precision, "scale": scale});
    assert_eq!(read_body(decimal(json!(2), json!(2)), &[2]).unwrap(), r#""Ag=="~Decimal(2)"#);
    let without_precision =
        json!({"type": "array", "items": {"type": "bytes", "logicalType": "decimal", "scale": 2}});
    assert_eq!(read_body(without_precision, &[2, 2, 2, 0]).unwrap(), r#"["Ag=="~Decimal(2)]"#);
    for (precision, scale) in [(json!(null), 0), (json!(0), 0), (json!(3), 0), (json!(1), 2), (json!(2), -1)]
    {
        assert_eq!(read_body(decimal(precision, json!(scale)), &[2]).unwrap(), r#""Ag=="~Bytes"#);
    }
    for (base, logical) in [("long", "date"), ("int", "timestamp-micros"), ("long", "time-millis")] {
        assert_eq!(read_body(json!({"type": base, "logicalType": logical}), &[2]).unwrap(), "1");
    }
    let mut connects = decimal(json!(2), json!(-1));
    connects["connect.name"] = "org.apache.kafka.connect.data.Decimal".into();
    assert_eq!(read_body(connects, &[2]).unwrap(), r#""Ag=="~Decimal(-1)"#);
}

#[test]
fn debezium_in_avro_has_connects_logical_types() {
    let row = json!({"type": "record", "name": "Value", "fields": [
        {"name": "seen", "type": {"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"}},
        {"name": "total", "type": {
            "type": "bytes", "connect.name": "org.apache.kafka.connect.data.Decimal", "connect.parameters": {"scale": "2"},
        }},
        {"name": "rate", "type": {"type": "record", "name": "VariableScaleDecimal", "namespace": "io.debezium.data",
            "fields": [{"name": "scale", "type": "int"}, {"name": "value", "type": "bytes"}]}},
        {"name": "photo", "type": "bytes"},
    ]});
    let schema = json!({"type": "record", "name": "Envelope", "namespace": "shop.orders", "fields": [
        {"name": "before", "type": ["null", row]}, {"name": "after", "type": ["null", "Value"]},
        {"name": "op", "type": "string"},
    ]});
    let after = record([
        ("seen", Avro::Long(5)),
        ("total", Avro::Bytes(vec![0x01, 0xe2, 0x3a])),
        ("rate", record([("scale", Avro::Int(3)), ("value", Avro::Bytes(vec![0xff]))])),
        ("photo", Avro::Bytes(b"__debezium_unavailable_value".into())),
    ]);
    let event = encoded(&schema, record([("before", Avro::Null), ("after", after), ("op", "u".into())]));
    let expected = [
        r#"write {"seen":5~Instant(Micros),"total":"AeI6"~Decimal(2),"rate":{"scale":3,"value":"/w=="~Bytes}"#,
        r#"~VariableDecimal,"photo":"X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ=="~Unavailable}"#,
    ];
    assert_eq!(
        read_with(event, Format::Debezium, &registry_with(&schema.to_string())).unwrap(),
        expected.concat()
    );
}

#[test]
fn one_short_name_means_a_type_in_each_namespace() {
    let fixed = |namespace, size| json!({"type": "fixed", "name": "F", "namespace": namespace, "size": size});
    let schema = json!({"type": "record", "name": "a.R", "fields": [
        {"name": "p", "type": fixed("a", 1)}, {"name": "q", "type": fixed("b", 0)},
        {"name": "r", "type": "F"}, {"name": "s", "type": {"type": "b.F"}},
    ]});
    let expected = r#"{"p":"AQ=="~Bytes,"q":""~Bytes,"r":"Ag=="~Bytes,"s":""~Bytes}"#;
    assert_eq!(read_body(schema, &[1, 2]).unwrap(), expected);
}

#[test]
fn blocks_may_be_several_and_carry_their_size() {
    assert_eq!(
        read_body(json!({"type": "array", "items": "int"}), &[3, 4, 2, 4, 2, 6, 0]).unwrap(),
        "[1,2,3]"
    );
}

#[test]
fn a_key_is_avro_under_any_format_if_it_has_the_prefix() {
    let key = encoded(&json!("string"), "seventeen letters".into());
    let schemas = registry_with(r#""string""#);
    for format in [Format::Avro, Format::Debezium, Format::Json] {
        assert_eq!(read_key(&key, format, &schemas).unwrap(), r#""seventeen letters""#);
        assert_eq!(read_key(&key, format, &Schemas::new(true)), Err(DecodeError::NeedsSchema(of_key(ID))));
    }
}

#[test]
fn bytes_that_do_not_fit_the_schema_are_refused() {
    let cases: [(Json, &[u8], &str); 9] = [
        (json!("int"), &[2, 2], "1 bytes are left over"),
        (json!("int"), &[0xff, 0xff, 0xff, 0xff, 0x1f], "more than 32 bits"),
        (json!("long"), &[0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x02], "more than 64 bits"),
        (json!("boolean"), &[2], "a boolean is 2"),
        (json!("string"), &[2, 0xff], "not UTF-8"),
        (json!("string"), &[1], "negative"),
        (json!(["bytes"]), &[0, 0xfe, 0xff, 0xff, 0xff, 0xff, 0x7f], "ends too soon"),
        (json!(["null", "int"]), &[4], "a union of 2 has no choice 2"),
        (json!({"type": "enum", "name": "E", "symbols": ["A"]}), &[1], "an enum of 1 has no choice -1"),
    ];
    for (schema, body, words) in cases {
        assert_malformed(read_body(schema, body), words);
    }
}

#[test]
fn an_invalid_schema_says_what_is_wrong() {
    for (schema, words) in [
        ("{", "not JSON"),
        (r#""Address""#, "`Address` is not defined"),
        (r#"{"type":"array"}"#, "a type is missing"),
        (r#"{"type":"record","name":"R"}"#, "`fields`"),
        (r#"{"type":"fixed","name":"F","size":-1}"#, "`size`"),
        (r#"{"type":"bytes","connect.name":"org.apache.kafka.connect.data.Decimal"}"#, "scale"),
        (r#"[["int"]]"#, "inside a union"),
        (&"[".repeat(10_000), "recursion limit"),
    ] {
        let error = AvroSchema::compile(schema, &[]).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}

#[test]
fn a_schema_that_is_not_json_keeps_the_parsers_error() {
    let error = AvroSchema::compile("{", &[]).unwrap_err();
    assert!(error.source().unwrap().is::<serde_json::Error>());
}
