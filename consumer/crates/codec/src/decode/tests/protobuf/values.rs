//! What each kind of field is read as, and what columns make of it.

use scylla::cluster::metadata::{CollectionType, ColumnType, NativeType};
use serde_json::json;

use super::*;
use crate::decode::value::Node;
use crate::decode::{Declared, EnumNumber};
use crate::encode::{Conversion, Encoder, render};

/// What a column of `column_type` stores for the field `x` of `message`.
fn stored(sample: &Sample, message: Json, column_type: &ColumnType<'_>) -> Result<String, String> {
    let mut tape = Tape::default();
    let value = sample.schema.decode(&sample.encoded(message), sample.message, &mut tape).unwrap();
    let mut cell = Vec::new();
    let encoder = Encoder::new(column_type, &Conversion::default()).unwrap();
    encoder.encode(&value.field("x").unwrap(), &mut cell).map_err(|refusal| refusal.to_string())?;
    Ok(render(column_type, Some(&cell[4..])))
}

#[test]
fn a_message_of_zero_bytes_has_defaults_and_nulls() {
    let sample = Sample::with_fields(
        "int32 stock = 1; string name = 2; optional int32 rank = 3; M next = 4; oneof o { bool a = 5; bool b = 6; }
         repeated int32 list = 7; map<int32, int32> pairs = 8;",
    );
    let expected = r#"{"stock":0,"name":"","rank":null,"next":null,"a":null,"b":null,"list":[],"pairs":{}}"#;
    assert_eq!(sample.read(&[]).unwrap(), expected);
    let set = sample.round_trip(json!({"rank": 0, "b": false}));
    assert!(set.contains(r#""rank":0,"next":null,"a":null,"b":false"#), "{set}");
}

#[test]
fn a_member_of_a_oneof_merges_only_until_another_is_set() {
    let sample =
        Sample::with_fields("oneof o { P p = 1; int32 n = 2; } message P { int32 a = 1; int32 b = 2; }");
    let [a, b, n] =
        [json!({"p": {"a": 1}}), json!({"p": {"b": 2}}), json!({"n": 3})].map(|it| sample.encoded(it));
    assert_eq!(sample.read(&[&a[..], &b].concat()).unwrap(), r#"{"p":{"a":1,"b":2},"n":null}"#);
    assert_eq!(sample.read(&[&a[..], &n, &b].concat()).unwrap(), r#"{"p":{"a":0,"b":2},"n":null}"#);
    assert_eq!(sample.read(&[&a[..], &n].concat()).unwrap(), r#"{"p":null,"n":3}"#);
}

#[test]
fn proto2_has_nulls_groups_and_required_fields() {
    let sample = Sample::new(include_str!("legacy.proto"));
    let expected = [
        r#"{"id":1,"name":null,"greeting":null,"floor":null,"ratio":null,"magic":null,"#,
        r#""size":null,"numbers":[],"extra":{"weight":5,"line":[]},"sizes":{}}"#,
    ];
    assert_eq!(sample.read(&[0x08, 1, 0x4b, 0x50, 5, 0x4c]).unwrap(), expected.concat());
    assert_malformed(sample.read(&[]), "it lacks the required field `test.Legacy.id`");
}

#[test]
fn an_enum_is_its_name_or_its_number_as_the_column_asks() {
    let values =
        "enum E { option allow_alias = true; ZERO = 0; INF = 1; ALIAS = 1; HIGH = 1073741824; LOW = -5; }";
    let one = Sample::with_fields(&format!("E x = 1; {values}"));
    for (number, native, expected) in [
        (1, NativeType::Text, r#""INF""#),
        (1, NativeType::Ascii, r#""INF""#),
        (1, NativeType::TinyInt, "1"),
        (1, NativeType::Double, "1.0"),
        (-5, NativeType::Varint, "-5"),
        (1 << 30, NativeType::Int, "1073741824"),
        (7, NativeType::Int, "7"),
        (7, NativeType::Text, r#""7""#),
    ] {
        assert_eq!(stored(&one, json!({"x": number}), &ColumnType::Native(native)).unwrap(), expected);
    }
    let blob = stored(&one, json!({}), &ColumnType::Native(NativeType::Blob));
    assert!(blob.unwrap_err().contains("it is an enum"));

    let int = || Box::new(ColumnType::Native(NativeType::Int));
    let map = ColumnType::Collection { frozen: false, typ: CollectionType::Map(int(), int()) };
    let many = Sample::with_fields(&format!("map<int32, E> x = 1; {values}"));
    assert_eq!(stored(&many, json!({"x": {"2": "LOW", "1": "INF"}}), &map).unwrap(), r#"{"1":1,"2":-5}"#);
}

#[test]
fn the_number_of_an_enum_takes_no_more_room_in_the_index() {
    assert_eq!(size_of::<Node>(), 16);
    for number in [0, -1, (1 << 22) - 1, 1 << 22, -(1 << 22), -(1 << 22) - 1, i32::MAX, i32::MIN] {
        assert_eq!(EnumNumber::new(number).unwrap().get(), number);
    }
}

#[test]
fn well_known_types_keep_their_meaning() {
    use NativeType::{Date, Decimal, Double, Duration, Text, Time, Timestamp, Varint};
    let noon = |more: Json| {
        let mut fields = json!({"year": 2025, "month": 3, "day": 9, "hours": 12});
        fields.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        fields
    };
    for (kind, value, native, expected) in [
        ("uint64", json!(u64::MAX), Varint, "18446744073709551615"),
        ("float", json!(0.1), Double, "0.1"),
        ("google.protobuf.Timestamp", json!("0001-01-01T00:00:00Z"), Timestamp, r#""0001-01-01T00:00:00Z""#),
        (
            "google.protobuf.Timestamp",
            json!("1969-12-31T23:59:59.000000001Z"),
            Text,
            r#""1969-12-31T23:59:59.000000001Z""#,
        ),
        ("google.protobuf.Duration", json!("-90.5s"), Duration, r#""-1m30s500ms""#),
        ("google.protobuf.DoubleValue", json!(0), Double, "0.0"),
        (
            "google.protobuf.Struct",
            json!({"b": [1, 0.5, null], "a": {}}),
            Text,
            r#""{\"a\":{},\"b\":[1,0.5,null]}""#,
        ),
        ("google.type.Date", json!({"year": 1969, "month": 12, "day": 31}), Date, r#""1969-12-31""#),
        ("google.type.TimeOfDay", json!({"hours": 10, "nanos": 5}), Time, r#""10:00:00.000000005""#),
        ("google.type.DateTime", noon(json!({})), Timestamp, r#""2025-03-09T12:00:00Z""#),
        ("google.type.DateTime", noon(json!({"utcOffset": "7200s"})), Timestamp, r#""2025-03-09T10:00:00Z""#),
        (
            "google.type.DateTime",
            noon(json!({"timeZone": {"id": "Asia/Tokyo"}})),
            Timestamp,
            r#""2025-03-09T03:00:00Z""#,
        ),
        ("google.type.Decimal", json!({"value": "+.50"}), Decimal, "0.50"),
        ("google.type.Decimal", json!({"value": "-007.e1"}), Varint, "-70"),
        ("google.type.Decimal", json!({}), Decimal, "0"),
        ("confluent.type.Decimal", json!({"value": "AeI6", "precision": 6, "scale": 2}), Decimal, "1234.50"),
        ("confluent.type.Decimal", json!({}), Decimal, "0"),
    ] {
        let sample = Sample::with_fields(&format!("{kind} x = 1;"));
        let column_type = ColumnType::Native(native);
        assert_eq!(stored(&sample, json!({"x": value}), &column_type).as_deref(), Ok(expected), "{kind}");
    }
}

#[test]
fn a_well_known_type_that_is_not_valid_is_refused_by_its_column_alone() {
    for (kind, value, native) in [
        ("google.type.Date", json!({"month": 3, "day": 9}), NativeType::Date),
        ("google.type.Date", json!({"year": 2025, "month": 2, "day": 30}), NativeType::Date),
        ("google.type.TimeOfDay", json!({"hours": 24}), NativeType::Time),
        ("google.type.DateTime", json!({"year": 2025}), NativeType::Timestamp),
        ("google.type.Decimal", json!({"value": "1,5"}), NativeType::Decimal),
        ("google.type.Decimal", json!({"value": "."}), NativeType::Decimal),
        ("confluent.type.Decimal", json!({"value": "AQ==", "scale": 65538}), NativeType::Decimal),
    ] {
        let sample = Sample::with_fields(&format!("{kind} x = 1;"));
        assert!(stored(&sample, json!({"x": value}), &ColumnType::Native(native)).is_err(), "{value}");
    }
}

#[test]
fn a_well_known_type_may_be_the_whole_record() {
    let whole = |file: &str| {
        Sample::new(&format!("syntax = \"proto3\"; import public \"google/protobuf/{file}.proto\";"))
    };
    assert_eq!(whole("timestamp").read(&[0x08, 1]).unwrap(), "1000000000~Instant(Nanos)");
    assert_eq!(whole("struct").round_trip(json!({"a": true})), r#"{"a":true}"#);
    // This is how Kafka Connect's converter registers a key that is a string.
    let copy = Sample::new(
        "syntax = \"proto3\"; package google.protobuf; message StringValue { string value = 1; }",
    );
    assert_eq!(copy.read(&delimited(1, b"k")).unwrap(), r#""k""#);
}

#[test]
fn a_message_that_only_has_a_well_known_name_is_an_object() {
    let sample =
        Sample::new("syntax = \"proto3\"; package google.type; message Decimal { int64 value = 1; }");
    assert_eq!(sample.read(&[0x08, 0x7f]).unwrap(), r#"{"value":127}"#);
}

#[test]
fn the_schema_declares_a_column_type_for_each_field() {
    let sample = Sample::with_fields(
        "uint64 a = 1; repeated E b = 2; map<bool, google.protobuf.Timestamp> c = 3; google.protobuf.BytesValue d = 4;
         google.type.Decimal e = 5; google.protobuf.Struct f = 6; M g = 7; enum E { Z = 0; }",
    );
    fn spelled(declared: &Declared) -> String {
        match declared {
            Declared::Scalar(native, _) => format!("{native:?}"),
            Declared::List(element) => format!("list<{}>", spelled(element)),
            Declared::Map(key, value) => format!("map<{}, {}>", spelled(key), spelled(value)),
            Declared::Struct(fields) => format!("{} fields", fields.len()),
            Declared::Unknown | Declared::Cell(_) => "?".into(),
        }
    }
    let declared = sample.schema.declared(sample.message);
    assert_eq!(
        ["a", "b", "c", "d", "e", "f", "g"].map(|name| spelled(declared.field(name).unwrap())),
        ["Varint", "list<Text>", "map<Boolean, Timestamp>", "Blob", "Decimal", "?", "7 fields"]
    );
}

#[test]
fn a_message_is_found_by_its_name_or_as_the_only_one() {
    let sample = Sample::with_fields("map<int32, Inner> x = 1; message Inner {}");
    assert_eq!(sample.schema.only_message(), Some(sample.message));
    assert_eq!(sample.schema.message(".M"), Ok(sample.message));
    assert!(sample.schema.message("Iner").unwrap_err().ends_with("the nearest is `M.Inner`"));
    assert_eq!(Sample::new("message A {} message B {}").schema.only_message(), None);
}
