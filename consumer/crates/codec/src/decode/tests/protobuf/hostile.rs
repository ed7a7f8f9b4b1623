//! No message may take unbounded time or memory, and one that is broken says how.

use super::*;
use crate::decode::{MAX_DEPTH, MAX_NODES};

#[test]
fn bytes_that_do_not_fit_the_schema_are_refused() {
    let sample = Sample::with_fields("int32 n = 1; string s = 2; repeated fixed32 list = 3;");
    let cases: [(&[u8], &str); 12] = [
        (&[0x00, 1], "no valid number"),
        (&[0x0f], "no valid wire type"),
        (&[0x08], "cut short"),
        (&[0x08, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x02], "more than 64 bits"),
        (&[0x0a, 0], "field 1 has the wrong wire type for `M.n`"),
        (&[0x0c], "field 1 has the wrong wire type for `M.n`"),
        (&[0x12, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x01], "cut short"),
        (&[0x12, 1, 0xff], "a string at or after \"s\" is not UTF-8"),
        (&[0x12, 1, 0xff, 0x12, 0], "`s` is not UTF-8"),
        (&[0x1a, 3, 0, 0, 0], "cut short"),
        (&[0x4b, 0x54], "a group ends that did not begin"),
        (br#"{"n":1}"#, "not Protobuf of its schema"),
    ];
    for (bytes, words) in cases {
        assert_malformed(sample.read(bytes), words);
    }
}

#[test]
fn nesting_is_bounded_in_what_is_read_skipped_or_replaced() {
    let sample = Sample::with_fields("oneof o { M next = 1; bool end = 2; }");
    let nested = |depth| (1..depth).fold(Vec::new(), |inner, _| delimited(1, &inner));
    assert!(sample.read(&nested(MAX_DEPTH)).is_ok());
    assert_too_large(sample.read(&nested(MAX_DEPTH + 1)), "nested");
    assert_too_large(sample.read(&[nested(5_000), vec![0x10, 1]].concat()), "nested");
    assert_too_large(sample.read(&[0x4b; 100_000]), "nested");

    let lists = (0..5_000).fold(Vec::new(), |inner, _| delimited(6, &delimited(1, &inner)));
    assert_too_large(
        Sample::with_fields("google.protobuf.Value x = 1;").read(&delimited(1, &lists)),
        "nested",
    );
}

#[test]
fn empty_messages_cannot_be_multiplied() {
    let sample = Sample::with_fields(&format!("repeated M all = 1; int32 {} = 2;", "n".repeat(100_000)));
    assert_too_large(sample.read(&[0x0a, 0].repeat(1_000)), "as JSON");
}

#[test]
fn the_number_of_values_is_bounded_also_where_they_replace_each_other() {
    let sample = Sample::with_fields("int32 n = 1; repeated bool flags = 2;");
    assert_too_large(sample.read(&[0x08, 0].repeat(MAX_NODES + 1)), "values");
    assert_too_large(sample.read(&delimited(2, &vec![1; MAX_NODES])), "values");
}

#[test]
fn an_entry_type_that_is_no_maps_is_a_list() {
    let sample = Sample::with_fields(
        "repeated ConnectDefault1Entry x = 1; message ConnectDefault1Entry { M key = 3; }",
    );
    assert_eq!(sample.read(&[0x0a, 0]).unwrap(), r#"{"x":[{"key":null}]}"#);
}
