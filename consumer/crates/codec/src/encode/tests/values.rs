//! The edges of each type, beyond the manual's examples.

use super::{Column, Conversion, column, conversion, cql, user_type, with_json};
use crate::decode::{LogicalType, Shape, Value};
use crate::encode::{loose_name, read_instant, read_seconds, render};

const T: &str = r#""2025-03-09T10:15:30Z""#;

#[test]
fn whole_numbers_are_whole_in_any_spelling() {
    column("tinyint", "").stores("-1.28e2", "-128").stores("12700e-2", "127").refuses("-129", "-128 to 127");
    column("int", "")
        .stores("-0", "0")
        .stores("0e30000", "0")
        .stores(r#""+007""#, "7")
        .refuses("1.0000000000000000000000000000000000000000001", "whole")
        .refuses("1e-400", "whole")
        .refuses(r#""0x10""#, "a number")
        .refuses(r#""1_000""#, "a number")
        .refuses(r#""1e""#, "a number")
        .refuses(r#""-""#, "a number");
    column("bigint", "").stores("-9223372036854775808", "-9223372036854775808").refuses("1e19", "whole");
}

#[test]
fn numbers_reach_their_limits_and_no_further() {
    let nines = "9".repeat(1000);
    for name in ["varint", "decimal"] {
        column(name, "")
            .stores(&nines, &nines)
            .stores(&format!("-{nines}"), &format!("-{nines}"))
            .refuses(&format!("{nines}9"), "1000 digits");
    }
    column("varint", "").stores("1e999", &format!("1{}", "0".repeat(999)));
    column("decimal", "").stores("1e32768", "1e32768").stores("1e-32768", "1e-32768").stores("0.00", "0.00");
    for name in ["int", "varint", "decimal", "double", "timestamp"] {
        for json in ["1e32769", "1e-32769", "1e999999999", "1e99999999999999999999", &"7".repeat(100_000)] {
            column(name, "").refuses(json, "a number may have");
        }
    }
}

#[test]
fn floats_round_once_and_only_fractions() {
    // Through a double, this lands on a tie and then on 1.0.
    column("float", "").stores("1.00000005960464477539062500001", "1.0000001");
    column("float", "").stores("16777216", "16777216.0").refuses(r#""-16777217""#, "become -16777216");
    column("double", "")
        .stores("9007199254740994", "9007199254740994.0")
        .stores("18446744073709551616", "1.8446744073709552e19")
        .stores("18446744073709552000", "1.8446744073709552e19")
        .stores("-0.0", "-0.0")
        .stores("5e-324", "5e-324")
        .stores(r#""-inf""#, r#""-Infinity""#)
        .refuses("-2e-324", "become 0")
        .refuses(r#""1e999""#, "expected a number from")
        .refuses(r#""none""#, "a number");
    column("set<double>", "").stores(r#"["-nan",0,"NaN",-0.0,"-inf"]"#, r#"["-Infinity",-0.0,0.0,"NaN"]"#);
}

#[test]
fn times_round_down_on_both_sides_of_1970() {
    column("timestamp", "")
        .stores("0", r#""1970-01-01T00:00:00Z""#)
        .stores("-0.5", r#""1969-12-31T23:59:59.999Z""#)
        .stores(r#""1969-12-31T23:59:59.9999999999999Z""#, r#""1969-12-31T23:59:59.999Z""#)
        .stores(r#""2025-03-09 10:15:30.000000+0000""#, T)
        .stores(r#""2025-03-09T11:15:30[Europe/Oslo]""#, T)
        .stores(r#""1741515330000""#, T)
        .stores("1741515330", r#""1970-01-21T03:45:15.33Z""#)
        .stores(r#""9999-12-31T23:59:59.999Z""#, r#""9999-12-31T23:59:59.999Z""#)
        .stores("9223372036854775807", "9223372036854775807")
        .refuses("9223372036854775808", "`unit`")
        .refuses(r#""20250309101530""#, "`pattern`")
        .refuses(r#""20161231T235960Z""#, "leap");
    column("timestamp", "unit = ns").stores("-1", r#""1969-12-31T23:59:59.999Z""#);
    column("time", "").refuses(r#""23:59:60""#, "leap").refuses(r#""2025-03-09T10:15:30""#, "`pattern`");
    column("time", "unit = ns")
        .stores("86399999999999", r#""23:59:59.999999999""#)
        .refuses("0.5", "expected");
}

#[test]
fn a_pattern_keeps_the_offset_and_the_time_that_it_reads() {
    column("timestamp", "pattern = %d/%b/%Y:%H:%M:%S %z, zone = Asia/Tokyo")
        .stores(r#""09/Mar/2025:12:15:30 +0200""#, T);
    column("timestamp", "pattern = %F %T %Q").stores(r#""2025-03-09 11:15:30 Europe/Oslo""#, T);
    column("timestamp", "pattern = %s").stores(r#""1741515330""#, T);
    column("timestamp", "pattern = %d.%m.%Y, unit = s").stores("1741515330", T);
    column("date", "pattern = %F %H:%M").refuses(r#""2025-03-09 10:15""#, "bucket");
    column("time", "pattern = %I:%M %p").stores(r#""10:15 PM""#, r#""22:15:00""#);
}

#[test]
fn days_follow_the_zone_through_its_changes() {
    let oslo = column("timestamp", "bucket = 1d, zone = Europe/Oslo");
    oslo.stores(r#""2025-03-30T21:59:59Z""#, r#""2025-03-29T23:00:00Z""#)
        .stores(r#""2025-03-30T22:00:00Z""#, r#""2025-03-30T22:00:00Z""#)
        .stores(r#""2025-10-26T02:30:00""#, r#""2025-10-25T22:00:00Z""#);
    // That day began at one o'clock.
    column("timestamp", "zone = America/Sao_Paulo").stores(r#""2018-11-04""#, r#""2018-11-04T03:00:00Z""#);
    column("date", "zone = Asia/Tokyo").stores(r#""2025-03-08T15:00:00Z""#, r#""2025-03-09""#);
    column("date", "unit = d, zone = America/Los_Angeles").stores("20156", r#""2025-03-09""#);
    column("date", "bucket = 7d").stores(T, r#""2025-03-06""#).stores("-1", r#""1969-12-25""#);
    column("int", "bucket = 1d, unit = d, zone = Asia/Tokyo").stores(r#""2025-03-09T16:00:00Z""#, "20157");
    column("bigint", "bucket = 1m").stores(T, "1741515300000").stores("-1", "-60000");
    column("int", "bucket = 1m").refuses(T, "starts at 1741515300000");
}

#[test]
fn durations_have_one_sign_and_fit_their_fields() {
    column("duration", "")
        .stores(r#""P-1Y-2M0DT-4H0M-6.78S""#, r#""-1y2mo4h6s780ms""#)
        .stores(r#""PT-6H3M""#, r#""-5h57m""#)
        .stores(r#""1MO2µs""#, r#""1mo2us""#)
        .stores(r#""-9223372036854775808ns""#, r#""-2562047h47m16s854ms775us808ns""#)
        .refuses(r#""9223372036854775808ns""#, "292 years")
        .refuses(r#""2147483648d""#, "2147483647")
        .refuses(r#""P1DT-1H""#, "one sign");
    for text in ["", "P", "PT", "P1DT", "h", "1h1h", "1h-1m", "1 h", "0.5ns", "P1H"] {
        column("duration", "").refuses(&format!("\"{text}\""), "expected a length");
    }
    column("duration", "unit = d").stores("3", r#""3d""#);
}

#[test]
fn equal_values_are_one_element() {
    column("set<decimal>", "").stores("[10,1.0,-2,1.00,0.5,-10,0.0,0]", "[-10,-2,0,0.5,1.00,10]");
    column("set<set<int>>", "").stores("[[2,1],[1,2,1],[1],[]]", "[[],[1],[1,2]]");
    column("map<tuple<int, int>, int>", "").stores(r#"{"[1,2]":1,"[1,null]":2}"#, "[[[1,null],2],[[1,2],1]]");
}

#[test]
fn options_reach_the_parts_that_they_fit() {
    column("map<text, blob>", "encoding = hex").stores(r#"{"ab":"ab"}"#, r#"{"ab":"0xab"}"#);
    column("map<int, decimal>", "scale = 2").stores(r#"{"1234":"AeI6"}"#, r#"{"1234":1234.50}"#);
    column("map<timestamp, int>", "unit = s, bucket = 1h")
        .stores(r#"{"3601":3601}"#, r#"{"1970-01-01T01:00:00Z":3601}"#);
}

#[test]
fn an_exact_name_beats_a_loose_one() {
    assert_eq!(loose_name("User_ID - Å"), "useridå");
    column("part", "").stores(r#"{"Code":"a","code":"b","CODE":"c"}"#, r#"{"code":"b","sizes":null}"#);
    column("part", "").stores("{}", r#"{"code":null,"sizes":null}"#);
    let twins = user_type("twins", [("a_b", cql("int")), ("ab", cql("int"))]);
    Column::new(twins, &Conversion::default()).stores(r#"{"ab":1,"AB":2}"#, r#"{"a_b":null,"ab":1}"#);
}

#[test]
fn headers_and_positions_are_values_too() {
    let show = |name, options, value| column(name, options).show(value).ok();
    assert_eq!(show("blob", "", Value::raw(b"0x\xff")).unwrap(), r#""0x3078ff""#);
    assert_eq!(show("blob", "encoding = hex", Value::raw(b"ff")).unwrap(), r#""0xff""#);
    assert_eq!(show("int", "", Value::raw(b"42")).unwrap(), "42");
    assert_eq!(show("list<int>", "", Value::raw(b"[1]")).unwrap(), "[1]");
    assert_eq!(show("text", "", Value::raw(b"\xff")), None);
    let integer = |number| Value::plain(Shape::Integer(number));
    assert_eq!(show("timestamp", "", integer(1_741_515_330_000)).unwrap(), T);
    assert_eq!(show("text", "", integer(-7)).unwrap(), r#""-7""#);
    assert_eq!(show("decimal", "", integer(i64::MIN)).unwrap(), "-9223372036854775808");
    assert_eq!(show("tinyint", "", integer(128)), None);
    assert_eq!(show("double", "", integer(i64::MAX)), None);
}

/// The shards were computed with the line of Python in the manual.
#[test]
fn spread_never_changes() {
    let shards = column("bigint", "spread = 4294967295");
    for (spellings, shard) in [
        (["42", r#""42""#], "2107501377"),
        (["42.0", r#""042""#], "2107501377"),
        (["0", "-0"], "1605720735"),
        (["-7", r#""-7""#], "3020857620"),
        (["1.5", r#""1.5""#], "3803521607"),
        (["true", r#""true""#], "572580760"),
        ([r#""é""#, r#""\u00e9""#], "2328697041"),
        (
            [r#""f81d4fae-7dec-11d0-a765-00a0c91e6bf6""#, r#""F81D4FAE7DEC11D0A76500A0C91E6BF6""#],
            "2823856248",
        ),
    ] {
        for json in spellings {
            shards.stores(json, shard);
        }
    }
    assert_eq!(shards.show(Value::raw(b"42")), shards.show(Value::plain(Shape::Integer(42))));
    shards.stores("null", "null");
}

#[test]
fn a_version_keeps_its_microseconds() {
    let read = |json, options| {
        with_json(json, LogicalType::Plain, |value| read_instant(value, &conversion(options)).ok())
    };
    assert_eq!(read(r#""2025-03-09T10:15:30.1234567Z""#, ""), Some(1_741_515_330_123_456));
    assert_eq!(read("1741515330000", ""), Some(1_741_515_330_000_000));
    assert_eq!(read("-1", "unit = ns"), Some(-1));
    assert_eq!([read("1e16", ""), read("null", "")], [None, None]);
}

#[test]
fn a_time_to_live_never_rounds_to_for_ever() {
    let read = |json, options| {
        with_json(json, LogicalType::Plain, |value| read_seconds(value, &conversion(options)).ok())
    };
    assert_eq!([read("60", ""), read(r#""60""#, ""), read("60000", "unit = ms")], [Some(60); 3]);
    assert_eq!([read("1", "unit = ms"), read("1e-20", "")], [Some(1); 2]);
    assert_eq!([read("2", "unit = d"), read(r#""1d24h""#, "")], [Some(172_800); 2]);
    assert_eq!(read("0", ""), Some(0));
    assert_eq!([read("-0.5", ""), read(r#""1mo""#, ""), read("1e19", ""), read("null", "")], [None; 4]);
}

#[test]
fn stored_bytes_that_are_no_value_are_shown_in_hex() {
    assert_eq!(render(&cql("int"), Some(&[1, 2])), r#""0x0102""#);
    assert_eq!(render(&cql("list<int>"), Some(&[0x7f, 0, 0, 0])), r#""0x7f000000""#);
    assert_eq!(render(&cql("part"), Some(&[0, 0, 0, 1, b'p'])), r#"{"code":"p","sizes":null}"#);
}
