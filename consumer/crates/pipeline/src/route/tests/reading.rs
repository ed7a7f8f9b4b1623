//! How keys, strings of JSON and nulls are read.

use super::{ONE_KEY, outcome};

#[test]
fn key_format_says_what_a_tombstone_names() {
    let cases = [
        ("int32", "\0\0\0*", r#"id="42""#),
        ("int64", "\0\0\0\0\0\0\0*", r#"id="42""#),
        ("uuid", "0123456789abcdef", r#"id="30313233-3435-3637-3839-616263646566""#),
        ("text", r#""a""#, r#"id="\"a\"""#),
        ("json", r#""a""#, r#"id="a""#),
        ("json", " 42", r#"id="42""#),
        ("bytes", "[1]", r#"id="[1]""#),
        ("auto", "ab\u{1f}cd", r#"id="ab\u001fcd""#),
        ("auto", "\0\0\0*", "Set `key_format`"),
        ("auto", "a\0\0*", "Set `key_format`"),
        ("int64", "42", "expects 8 bytes"),
        ("json", "a", "not JSON"),
    ];
    for (key_format, key, expected) in cases {
        let found = outcome("id text key", &format!("key_format = '{key_format}'"), Some(key), None);
        assert!(found.contains(expected), "{key_format} {key:?}: {found}");
    }
}

#[test]
fn a_string_of_json_serves_wherever_an_object_or_an_array_is_wanted() {
    let cases = [
        ("columns = { n = 'value.a.b[1]' }", r#"{"id":1,"a":"{\"b\":\"[1,2]\"}"}"#),
        ("fields = 'value.a'", r#"{"a":"{\"id\":1,\"n\":2}"}"#),
        ("", r#""{\"id\":1,\"n\":2}""#),
        ("each = 'value.a'", r#"{"a":"[\"{\\\"id\\\":1,\\\"n\\\":2}\"]"}"#),
        ("when = { 'value.a.b' = 1 }", r#"{"id":1,"n":2,"a":"{\"b\":1}"}"#),
    ];
    for (rest, value) in cases {
        assert_eq!(outcome(ONE_KEY, rest, None, Some(value)), "Insert@100 id=1 n=2", "{rest}");
    }
}

#[test]
fn a_missing_object_of_fields_is_refused_although_other_columns_have_sources() {
    for rest in [
        "fields = 'value.data'",
        "fields = ['value.data', 'value.more']",
        "fields = ['value.data', 'item']\neach = 'value.l'",
    ] {
        let found = outcome(
            ONE_KEY,
            &format!("{rest}\ncolumns = {{ id = 'value.id' }}"),
            None,
            Some(r#"{"id":1,"l":[1]}"#),
        );
        assert!(found.starts_with("bad_value: value.data is absent"), "{rest}: {found}");
    }
    assert_eq!(outcome(ONE_KEY, "columns = { n = 'value' }", Some("1"), Some("2")), "Insert@100 id=1 n=2");
}

#[test]
fn a_column_can_have_its_own_nulls() {
    let value = Some(r#"{"id":1,"user_name":null,"n":-1.0}"#);
    assert_eq!(
        outcome(ONE_KEY, "columns.n = { null_if = ['', -1] }", None, value),
        "Insert@100 id=1 user_name=null n=null"
    );
    assert_eq!(
        outcome(ONE_KEY, "columns.n = { null_if = -1, nulls = 'unset' }", None, value),
        "Insert@100 id=1 user_name=null"
    );
    assert_eq!(
        outcome(ONE_KEY, "nulls = 'unset'\ncolumns.n = { null_if = -1, nulls = 'clear' }", None, value),
        "Insert@100 id=1 n=null"
    );
}
