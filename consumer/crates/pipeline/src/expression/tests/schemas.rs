//! Logical types on the way in, and columns on the way out.

use strait_codec::encode::{Conversion, Encoder, read_instant, read_seconds, render};
use strait_codec::table::{CollectionType, ColumnType, NativeType};

use super::{Format, check, compile, on_record};

const CONNECT: &str = r#"{"schema": {"type": "struct", "fields": [
    {"field": "price", "type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}},
    {"field": "at", "type": "int64", "name": "io.debezium.time.MicroTimestamp"},
    {"field": "never", "type": "int64", "name": "io.debezium.time.MicroTimestamp"},
    {"field": "day", "type": "int32", "name": "io.debezium.time.Date"},
    {"field": "took", "type": "int64", "name": "io.debezium.time.MicroDuration"},
    {"field": "raw", "type": "bytes"}]},
    "payload": {"price": "AeI6", "at": 1741515330000001, "never": 9223372036825200000, "day": 20156,
    "took": 1500000, "raw": "yv4="}}"#;

const SCHEMALESS: &str = r#"{"op": "u", "before": null, "source": {}, "after": {"price": "1234", "tax": "AeI6",
    "at": 1741515330, "rate": {"scale": 3, "value": "/w=="}, "bio": "__debezium_unavailable_value"}}"#;

/// What a column stores, or `None` if it refuses the result.
fn stored(text: &str, format: Format, json: &str, column: &ColumnType) -> Option<String> {
    on_record(&compile(text).unwrap(), format, json, |expression, record| {
        let (value, mut cell) = (expression.evaluate(record).unwrap().unwrap(), Vec::new());
        Encoder::new(column, &Conversion::default()).unwrap().encode(&value, &mut cell).ok()?;
        Some(render(column, Some(&cell[4..])))
    })
}

#[test]
fn a_value_keeps_the_meaning_that_its_schema_gave_it() {
    let cases = [
        ("value.price * 2", "2469.00"),
        (
            "[value.price == 1234.5, string(value.price), decimal(value.price, 5)]",
            "[true,\"1234.50\",1234.50]",
        ),
        ("value.at + value.took", "\"2025-03-09T10:15:31.500001Z\""),
        ("value.at - value.day", "\"36930.000001s\""),
        ("timestamp(value.at, 's') < value.never", "true"),
        ("value.never.getFullYear()", "!outside the years"),
        ("value.at + 1", "!cannot take a timestamp and the number 1"),
        ("[hex(value.raw), decimal(value.raw, 1)]", "[\"cafe\",-1357.0]"),
    ];
    check(Format::Json, CONNECT, &cases);
}

#[test]
fn debezium_without_a_schema_is_never_guessed() {
    let guessed = "!may be a decimal's bytes";
    let cases = [
        ("int(value.price)", guessed),
        ("double(value.price)", guessed),
        ("value.price * 2", guessed),
        ("value.price == 1234", guessed),
        ("value.price in [1, 2]", guessed),
        ("value.price + value.tax", guessed),
        ("value.price < value.tax", guessed),
        ("round(value.price)", guessed),
        ("[value.price].sum()", guessed),
        ("decimal(value.tax, 2) * value.rate", "-1.23450"),
        ("decimal(string(value.price))", "1234"),
        ("value.price + '!'", "\"1234!\""),
        ("timestamp(value.at)", "!nothing says what this number counts"),
        ("timestamp(value.at, 's')", "\"2025-03-09T10:15:30Z\""),
        ("value.bio.trim()", "absent"),
        ("has(value['b' + 'io'])", "false"),
    ];
    check(Format::Debezium, SCHEMALESS, &cases);
    let stored = |native| stored("value.at + 1", Format::Debezium, SCHEMALESS, &ColumnType::Native(native));
    assert_eq!(stored(NativeType::Timestamp), None);
    assert_eq!(stored(NativeType::BigInt).as_deref(), Some("1741515331"));
}

#[test]
fn columns_take_results() {
    use NativeType::*;
    let list = |native| ColumnType::Collection {
        frozen: false,
        typ: CollectionType::List(Box::new(ColumnType::Native(native))),
    };
    let cases = [
        ("true ? value.price : 0", ColumnType::Native(Decimal), Some("1234.50")),
        ("value.day.orValue(0)", ColumnType::Native(Date), Some("\"2025-03-09\"")),
        ("value.price * 2", ColumnType::Native(Int), Some("2469")),
        ("value.price / 4", ColumnType::Native(Int), None),
        ("value.raw + b'0x'", ColumnType::Native(Blob), Some("\"0xcafe3078\"")),
        ("value.at + value.took", ColumnType::Native(Timestamp), Some("\"2025-03-09T10:15:31.5Z\"")),
        ("value.at + value.took", ColumnType::Native(BigInt), None),
        ("value.day + duration('1d')", ColumnType::Native(Date), Some("\"2025-03-10\"")),
        ("-value.took - duration('1h')", ColumnType::Native(Duration), Some("\"-1h1s500ms\"")),
        ("true ? hex('hi') : ''", ColumnType::Native(Blob), Some("\"0x6869\"")),
        ("hex('hi')", ColumnType::Native(Text), Some("\"6869\"")),
        ("[value.price, value.price + 1]", list(Decimal), Some("[1234.50,1235.50]")),
        ("[value.raw, header.binary, b'a']", list(Blob), Some("[\"0xcafe\",\"0xff00\",\"0x61\"]")),
    ];
    for (text, column, expected) in cases {
        assert_eq!(stored(text, Format::Json, CONNECT, &column).as_deref(), expected, "{text}");
    }
}

#[test]
fn a_version_and_a_ttl_take_results() {
    let read = |text, reader: fn(super::Value, &Conversion) -> _| {
        on_record(&compile(text).unwrap(), Format::Json, CONNECT, |expression, record| {
            reader(expression.evaluate(record).unwrap().unwrap(), &Conversion::default())
        })
    };
    assert_eq!(read("value.at + value.took", read_instant), Ok(1_741_515_331_500_001));
    assert_eq!(read("duration('30d') + value.took", read_seconds), Ok(2_592_002));
}
