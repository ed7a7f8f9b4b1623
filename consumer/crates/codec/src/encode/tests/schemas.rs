//! Values that a schema describes, and Debezium's without theirs.

use super::{Conversion, column, with_json};
use crate::decode::LogicalType::{self, *};
use crate::decode::TimeUnit::{Days, Micros, Millis};
use crate::decode::{self, Format, Payload, Schemas, Shape, Tape, Value};
use crate::encode::read_seconds;

fn given(logical_type: LogicalType, name: &str) -> super::Column {
    column(name, "").given(logical_type)
}

#[test]
fn a_decimal_goes_wherever_it_is_exact() {
    let cents = Decimal { scale: 2 };
    given(cents, "decimal")
        .stores(r#""AeI6""#, "1234.50")
        .stores("12.5", "12.5")
        .refuses(r#""""#, "a number");
    given(cents, "double").stores(r#""/Ss=""#, "-7.25");
    given(cents, "text").stores(r#""/Ss=""#, r#""-7.25""#);
    given(cents, "int").stores(r#""ASw=""#, "3").refuses(r#""AeI6""#, "whole");
    given(cents, "blob").refuses(r#""AeI6""#, "a decimal");
    column("decimal", "scale = 5").given(cents).stores(r#""AeI6""#, "1234.50");
    given(Decimal { scale: -2 }, "varint").stores(r#""Bw==""#, "700");
    given(Decimal { scale: 0 }, "double").refuses(r#""IAAAAAAAAQ==""#, "become 9007199254740992");
    given(Decimal { scale: 0 }, "varint")
        .stores(r#""/wAAAAAAAAAAAAAAAAAAAAA=""#, "-340282366920938463463374607431768211456")
        .refuses(&format!("\"{}\"", "B".repeat(1000)), "1000 digits");
    given(VariableDecimal, "text").stores(r#"{"scale":3,"value":"/w=="}"#, r#""-0.001""#);
    given(VariableDecimal, "float").stores(r#"{"scale":3,"value":"/w=="}"#, "-0.001");
}

#[test]
fn a_time_is_counted_in_its_schemas_unit() {
    let micros = "1741515330123456";
    column("timestamp", "unit = s").given(Instant(Micros)).stores(micros, r#""2025-03-09T10:15:30.123Z""#);
    given(Instant(Micros), "text").stores(micros, r#""2025-03-09T10:15:30.123456Z""#);
    given(Instant(Micros), "bigint").stores(micros, micros);
    given(Instant(Micros), "date").refuses(micros, "bucket");
    column("date", "bucket = 1d").given(Instant(Micros)).stores(micros, r#""2025-03-09""#);
    column("bigint", "bucket = 1h, unit = s").given(Instant(Micros)).stores(micros, "1741514400");
    given(Instant(Days), "date")
        .stores("20156", r#""2025-03-09""#)
        .refuses("-2147472692", "null_if = [-2147472692]");
    given(Instant(Days), "text").stores("20156", r#""2025-03-09""#);
    given(Instant(Days), "timestamp").stores("20156", r#""2025-03-09T00:00:00Z""#);
    let record_time = Value { shape: Shape::Integer(1_000), logical_type: Instant(Millis) };
    assert_eq!(column("text", "").show(record_time).unwrap(), r#""1970-01-01T00:00:01Z""#);
    given(TimeOfDay(Millis), "time").stores("36930000", r#""10:15:30""#);
    given(TimeOfDay(Millis), "text").stores("36930000", r#""10:15:30""#);
    given(TimeOfDay(Millis), "duration").stores("-90000000", r#""-25h""#);
    given(Duration(Micros), "duration").stores("90000000", r#""1m30s""#);
    given(Duration(Micros), "text").stores("90000000", r#""1m30s""#);
}

#[test]
fn bits_are_unsigned_and_start_with_their_lowest_byte() {
    given(Bits, "int").stores(r#""VQE=""#, "341").stores(r#""/w==""#, "255").stores(r#""""#, "0");
    given(Bits, "varint").stores(r#""//////////8=""#, "18446744073709551615");
    given(Bits, "double").stores(r#""VQE=""#, "341.0");
    given(Bits, "blob").stores(r#""VQE=""#, r#""0x5501""#);
    given(Bits, "text").refuses(r#""VQE=""#, "bits");
    column("int", "scale = 0").given(Bits).stores(r#""VQE=""#, "341");
    given(Undeclared, "int").refuses(r#""VQE=""#, r#"`encoding = "bits"`"#);
    column("int", "encoding = bits").given(Undeclared).stores(r#""VQE=""#, "341");
}

#[test]
fn an_id_a_year_and_infinity_are_taken_for_nothing_else() {
    given(Hex, "blob").stores(r#""00ff-10""#, r#""0x00ff10""#);
    given(Hex, "varint").refuses(r#""596127582640812730779112""#, "an id");
    given(Year, "int").stores("2025", "2025");
    column("date", "unit = d").given(Year).refuses("2025", "a year");
    given(Instant(Micros), "timestamp").refuses("9223372036825200000", "null_if = [9223372036825200000]");
    given(Instant(Millis), "timestamp").refuses("-9223372036832400000", "infinity");
    given(Plain, "date").refuses(r#""-infinity""#, r#"null_if = ["-infinity"]"#);
    given(Plain, "date").refuses(r#"{"year":2025,"month":3,"day":9}"#, "time.precision.mode");
}

#[test]
fn one_kind_of_time_is_not_taken_for_another() {
    given(TimeOfDay(Millis), "timestamp").refuses("1", "a time of day");
    given(Duration(Millis), "date").refuses("0", "a length of time");
    given(Instant(Millis), "time").refuses("1", "a point in time");
    given(Instant(Millis), "duration").refuses("1", "a point in time");
}

#[test]
fn bytes_are_base64_whatever_they_look_like() {
    given(Bytes, "blob").stores(r#""0xca""#, r#""0xd3171a""#);
    given(Undeclared, "blob").stores(r#""0xca""#, r#""0xd3171a""#);
    given(Bytes, "text").stores(r#""T3Nsbw==""#, r#""Oslo""#).refuses(r#""/w==""#, "not UTF-8");
    given(Bytes, "uuid").stores(r#""+B1Prn3sEdCnZQCgyR5r9g==""#, r#""f81d4fae-7dec-11d0-a765-00a0c91e6bf6""#);
    given(Bytes, "inet").stores(r#""wAACAQ==""#, r#""192.0.2.1""#).refuses(r#""/w==""#, "4 or 16");
    given(Bytes, "int").refuses(r#""1234""#, "`scale`");
    given(Bytes, "timestamp").refuses(r#""1234""#, "expected");
}

#[test]
fn nothing_is_assumed_of_debezium_without_its_schema() {
    for name in ["int", "varint", "decimal", "double"] {
        given(Undeclared, name)
            .refuses(r#""1234""#, "`scale`")
            .refuses(r#""1234""#, r#"`encoding = "utf8"`"#);
    }
    for name in ["timestamp", "date", "time", "duration"] {
        given(Undeclared, name).refuses("20156", "`unit`");
    }
    column("date", "bucket = 1d").given(Undeclared).refuses("20156", "`unit`");
    assert!(with_json("60", Undeclared, |value| read_seconds(value, &Conversion::default())).is_err());
}

#[test]
fn what_explains_itself_needs_no_schema() {
    column("decimal", "scale = 2").given(Undeclared).stores(r#""AeI6""#, "1234.50");
    column("decimal", "encoding = utf8").given(Undeclared).stores(r#""1234""#, "1234");
    column("date", "unit = d").given(Undeclared).stores("20156", r#""2025-03-09""#);
    given(Undeclared, "decimal").stores(r#"{"scale":3,"value":"/w=="}"#, "-0.001");
    given(Undeclared, "double").stores("1.5", "1.5").stores(r#""NaN""#, r#""NaN""#);
    given(Undeclared, "timestamp").stores(r#""2025-03-09T10:15:30Z""#, r#""2025-03-09T10:15:30Z""#);
    given(Undeclared, "list<int>").stores(r#""[\"1\"]""#, "[1]");
}

#[test]
fn a_placeholder_inside_a_value_is_never_stored() {
    let event = br#"{"op":"u","after":{"code":"__debezium_unavailable_value","sizes":[1]}}"#;
    let mut tape = Tape::default();
    let payload =
        decode::payload(Some(event), &Default::default(), Format::Debezium, &Schemas::new(false), &mut tape);
    let Ok(Payload::Change(decode::Change { row, .. })) = payload else { panic!("{payload:?}") };
    for (name, options) in [("part", ""), ("map<text, text>", ""), ("text", ""), ("blob", "encoding = utf8")]
    {
        let refusal = column(name, options).cell(row).unwrap_err();
        assert!(refusal.to_string().contains("REPLICA IDENTITY FULL"), "{name}: {refusal}");
    }
}
