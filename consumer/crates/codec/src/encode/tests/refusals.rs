//! What a refusal says, and where it points.

use super::column;
use crate::decode::Value;

#[test]
fn a_refusal_names_the_value_the_type_and_what_was_expected() {
    let refusal = column("int", "").encode("5000000000").unwrap_err();
    assert_eq!(
        refusal.to_string(),
        "5000000000 is not an int: expected a whole number from -2147483648 to 2147483647"
    );
    assert_eq!(refusal.path(), "");
    column("date", "").refuses(r#""03/09/2025""#, "`pattern`");
    column("vector<float, 3>", "")
        .refuses("[1,2]", "[1,2] is not a vector<float, 3>: expected 3 elements, not 2");
}

#[test]
fn a_refusal_points_into_the_value_as_it_was_sent() {
    let path = |name, json| column(name, "").encode(json).unwrap_err().path().to_owned();
    assert_eq!(path("list<part>", r#"[{},{},{"Sizes":[1,"x"]}]"#), "[2].Sizes[1]");
    assert_eq!(path("map<text, tuple<int, int>>", r#"{"a b":[1,"x"]}"#), r#"["a b"][1]"#);
    assert_eq!(path("map<int, int>", r#"[[1,1],{"key":2,"value":null}]"#), "[1].value");
}

#[test]
fn a_refusal_is_one_short_line() {
    let int = column("int", "");
    let refusals = [
        int.encode(&format!("\"{}\"", "é".repeat(100_000))),
        int.encode("[\n\"\u{7f}\u{85}\u{2028}\u{202e}\"\r]"),
        int.cell(Value::raw(b"\x1b[2J\n\xff")),
        column("map<int, int>", "").encode(&format!("{{\"\u{85}{}\":1}}", "k".repeat(100_000))),
    ];
    for refusal in refusals.map(Result::unwrap_err) {
        let line = format!("{}{refusal}", refusal.path());
        assert!(line.len() < 250, "{line}");
        assert!(
            !line.contains(|char: char| char.is_control() || "\u{2028}\u{202e}".contains(char)),
            "{line:?}"
        );
    }
}

#[test]
fn a_cell_has_a_limit() {
    let blob = column("blob", "");
    let bytes = vec![0; (16 << 20) + 1];
    assert!(blob.cell(Value::raw(&bytes[1..])).is_ok());
    assert!(blob.cell(Value::raw(&bytes)).unwrap_err().to_string().contains("16 MiB"));
}
