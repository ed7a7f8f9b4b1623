//! Values that are written in unusual ways, and the hints for those that cannot be read.

use serde_json::json;
use strait_tests::Record;

use super::{Stream, case_of};
use crate::formats::assert_dead_letters;

#[test]
fn unusual_values_are_read_or_refused_with_a_hint_that_helps() {
    let records = [
        r#"{"id":1,"payload":"{\"name\":\"ann\"}","v":-Infinity,"n":"","at":1741515330,"made":"09/03/2025"}"#,
        r#"{"id":2,"unused":NaN,"n":5,"ends":"infinity","made":"2025-03-10"}"#,
        r#"{"id":3,"at":1741515330000000}"#,
        r#"{"id":4,"at":"infinity"}"#,
    ];
    let columns = "[route.columns]\nname = 'value.payload.name'\nn = { null_if = [''] }\nends = { null_if = ['infinity'] }\n\
                   made = { pattern = ['%d/%m/%Y', '%Y-%m-%d'] }";
    let table =
        "odd (id int PRIMARY KEY, name text, v double, n int, at timestamp, ends timestamp, made date)";
    let case = case_of(vec![
        Stream(table, columns, records.map(Record::new).into()),
        Stream("unsplit (id int PRIMARY KEY)", "", vec![json!([{"id": 1}]).into()]),
    ]);
    case.catch_up().says(&["January 1970", "unit = \"s\""]);
    assert_eq!(
        case.rows(
            "SELECT id, name, cast(v AS text), n, toUnixTimestamp(at), ends, cast(made AS text) FROM odd"
        ),
        json!([
            [1, "ann", "-Infinity", null, 1_741_515_330, null, "2025-03-09"],
            [2, null, null, 5, null, null, "2025-03-10"]
        ])
    );
    assert_dead_letters(&case, &["Set `unit`", r#"null_if = ["infinity"]"#, r#"each = "value""#]);
}
