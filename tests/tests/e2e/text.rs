//! Topics whose values are plain text, or any bytes.

use serde_json::json;
use strait_tests::{Case, Record};

use crate::formats::{assert_dead_letters, example};

#[test]
fn a_text_is_the_whole_value_whatever_it_looks_like() {
    let case =
        Case::with_table("lines (id text PRIMARY KEY, line text)", "format = 'text'\ncolumns.line = 'value'");
    let lines: [(&str, &[u8]); 6] = [
        ("k", b"hello world"),
        ("q", b"\"quoted\""),
        ("e", b""),
        ("j", br#"{"id":"other"}"#),
        ("x", b"gone"),
        ("b", b"caf\xe9"),
    ];
    case.send(lines.map(|(key, line)| Record::new(line).key(key)));
    case.send([Record::tombstone("x")]);
    case.catch_up();
    let expected = json!([["e", ""], ["j", r#"{"id":"other"}"#], ["k", "hello world"], ["q", "\"quoted\""]]);
    assert_eq!(case.rows("SELECT id, line FROM lines"), expected);
    assert_dead_letters(&case, &["format = \"bytes\""]);
    case.consumer("verify").succeed();
}

#[test]
fn init_keeps_each_line_that_the_producer_sent() {
    let case = Case::empty();
    case.producer("send - --topic $CASE --format text").stdin("one line\n17\nanother\n").succeed();
    case.consumer("init --topic $CASE --name $CASE --keyspace $CASE --table lines").succeed();
    case.consumer("--until-caught-up").succeed();
    assert_eq!(case.rows("SELECT value FROM lines"), json!([["17"], ["another"], ["one line"]]));
}

#[test]
fn the_bytes_example_runs() {
    let case = Case::empty();
    example(&case, "bytes").succeed();
    let expected =
        json!([["empty.txt", "text/plain", 0, "0x"], ["logo.png", "image/png", 8, "0x89504e470d0a1a0a"]]);
    assert_eq!(case.rows("SELECT name, media_type, size, content FROM files"), expected);
}
