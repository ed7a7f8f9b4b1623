//! What `consumer read` prints is what the table holds.

use strait_tests::{Case, Must};

/// Each type, with values in CQL. They reach the table without Strait.
const TYPES: &[(&str, &[&str])] = &[
    ("tinyint", &["-128", "127"]),
    ("smallint", &["-32768", "32767"]),
    ("int", &["-2147483648", "0"]),
    ("bigint", &["9223372036854775807", "-9007199254740993"]),
    ("varint", &["-123456789012345678901234567890123456789012345", "0"]),
    ("decimal", &["0.10", "12345678901234567.891", "1e3", "0.000", "-1e-300"]),
    ("float", &["NaN", "-Infinity", "-0.0", "3.4028235e38", "1.4e-45"]),
    ("double", &["NaN", "Infinity", "0.1", "9007199254740994.0", "4.9e-324"]),
    ("boolean", &["true", "false"]),
    ("text", &["''", "'null'", "'\u{1b}[2J\u{9b}\u{7f}\u{202e}\n\"\\'", "'{\"a\": 1}'", "'Tromsø 🦀'"]),
    ("ascii", &["''", "'1.50'"]),
    ("blob", &["0x", "0x00ff", "0x3078"]),
    ("uuid", &["5f0c1a52-93d4-4c0e-8b6a-0d2f7c9e41b3"]),
    ("timeuuid", &["f81d4fae-7dec-11d0-a765-00a0c91e6bf6"]),
    ("inet", &["'192.0.2.1'", "'2001:db8::1'"]),
    ("timestamp", &["-1", "1741515330123", "9223372036854775807", "-99999999999999"]),
    ("date", &["'2025-03-09'", "'0001-01-01'"]),
    ("time", &["'23:59:59.999999999'", "'00:00:00'"]),
    ("duration", &["1y2mo3d4h5m6s7ms8us9ns", "-90m", "0s", "36h"]),
    ("list<int>", &["[2, 1, 2]"]),
    ("frozen<list<text>>", &["[]", "['']"]),
    ("set<double>", &["{NaN, -1.5, 0.0}"]),
    ("frozen<set<blob>>", &["{}", "{0x, 0x01}"]),
    ("map<text, decimal>", &["{'key': 1.0, 'value': 2.00}", "{'': 0, '\"': 1}"]),
    ("map<decimal, boolean>", &["{1.50: true, 1e3: false}"]),
    ("map<double, duration>", &["{NaN: 1d, 1e300: 1ns}"]),
    ("frozen<map<timestamp, blob>>", &["{}", "{0: 0x, 1741515330000: 0xca}"]),
    ("map<frozen<list<int>>, text>", &["{[1, 2]: 'a', []: ''}"]),
    ("tuple<int, text>", &["(1, null)", "(null, '')", "(null, null)"]),
    ("vector<float, 2>", &["[0.5, -0.0]"]),
    ("vector<text, 2>", &["['a', 'bc']"]),
    ("part", &["{code: 'p', sizes: []}", "{code: ''}"]),
    ("frozen<list<frozen<part>>>", &["[{code: null, sizes: null}, {code: 'q', sizes: [1]}]"]),
];
/// The last of these is null in every column.
const ROWS: usize = 6;

/// Reads `source`, and feeds that through the producer and the consumer into the table of the case's route.
fn feed_back(case: &Case, source: &str) -> String {
    let json = case.consumer(&format!("read {source} --json")).succeed().stdout.clone();
    case.producer("send --topic $CASE").arg(case.file("rows.jsonl", &json)).succeed();
    case.catch_up();
    json
}

#[test]
fn json_feeds_back_with_no_value_changed() {
    let case = Case::empty();
    case.cql("CREATE TYPE part (code text, sizes frozen<list<int>>)");
    let columns: String = TYPES.iter().enumerate().map(|(n, (name, _))| format!(", c{n} {name}")).collect();
    case.cql(&format!("CREATE TABLE original (id int PRIMARY KEY{columns})"));
    case.cql(&format!("CREATE TABLE copy (id int PRIMARY KEY{columns})"));
    let names: String = (0..TYPES.len()).map(|n| format!(", c{n}")).collect();
    for id in 0..ROWS {
        let values: String =
            TYPES.iter().map(|(_, values)| format!(", {}", values.get(id).unwrap_or(&"null"))).collect();
        case.cql(&format!("INSERT INTO original (id{names}) VALUES ({id}{values})"));
    }
    case.create_topic("$CASE", 1, &[]);
    case.route("copy", "");
    let json = feed_back(&case, "original");

    // As text, since -0.0 equals 0.0.
    let stored = |table: &str| {
        let rows = case.database.rows(&format!("SELECT * FROM {table}")).must();
        rows.iter().map(|row| format!("{row:?}")).collect::<Vec<_>>()
    };
    assert_eq!((stored("copy").len(), stored("copy")), (ROWS, stored("original")));
    assert_eq!(case.consumer("read copy --json").succeed().stdout, json);

    let as_text = case.consumer("read original").succeed().says(&[r"\u{1b}[2J\u{9b}", "Tromsø 🦀"]);
    for (output, lines) in [(&json, ROWS), (&as_text.stdout, 1 + ROWS)] {
        assert_eq!(output.lines().count(), lines);
        assert!(!output.contains(|c: char| (c.is_control() && c != '\n') || c == '\u{202e}'), "{output:?}");
    }
}

#[test]
fn a_row_that_looks_like_an_envelope_feeds_back_as_a_row() {
    let case = Case::with_table("notes (payload text PRIMARY KEY, \"schema\" text)", "");
    case.cql("CREATE TABLE original (payload text PRIMARY KEY, \"schema\" text)");
    case.cql("INSERT INTO original (payload) VALUES ('p')");
    feed_back(&case, "original");
    assert_eq!(case.rows("SELECT payload, \"schema\" FROM notes"), serde_json::json!([["p", null]]));
}
