//! Which rows a change deletes.

use super::outcome;

const DEBEZIUM: &str = "format = 'debezium'";
const BY_CITY: &str = "city text key, id int cluster, n int";

#[test]
fn a_delete_takes_the_records_key_first_and_before_where_that_fails() {
    let delete = |before: &str| format!(r#"{{"op":"d","before":{before}}}"#);
    let cases = [
        ("id int key", "", r#"{"id":1}"#, r#"{"id":0}"#, "id=1"),
        ("id int key", "columns = { id = 'value.user' }", r#"{"user":1}"#, r#"{"user":0}"#, "id=1"),
        ("id int key", "columns = { id = 'value.user' }", r#"{"id":1}"#, r#"{"id":1,"user":2}"#, "id=2"),
        (
            "id int key",
            "columns = { id = 'value.after.user' }",
            r#"{"id":1}"#,
            r#"{"id":1,"user":2}"#,
            "id=2",
        ),
        ("id int key", "", r#"{"payload":{"id":1}}"#, r#"{"id":0}"#, "id=1"),
        ("id int key", "", r#"{"id":"x"}"#, r#"{"id":2}"#, "id=2"),
        ("id int key", "key_format = 'int64'", "short", r#"{"id":2}"#, "id=2"),
        ("id text key", "", "Struct{id=a}", r#"{"id":"a"}"#, r#"id="a""#),
        ("id int key", "", "7", "null", "id=7"),
        (BY_CITY, "", r#"{"id":1}"#, r#"{"id":1,"city":"Oslo"}"#, r#"city="Oslo" id=1"#),
    ];
    for (columns, rest, key, before, expected) in cases {
        let found = outcome(columns, &format!("{DEBEZIUM}\n{rest}"), Some(key), Some(&delete(before)));
        assert_eq!(found, format!("Delete@100 {expected}"), "{rest} {key} {before}");
    }
    let by_user = format!("{DEBEZIUM}\ncolumns = {{ id = 'value.user' }}");
    assert_eq!(outcome("id int key", &by_user, Some(r#"{"id":1}"#), None), "");
}

#[test]
fn a_key_without_a_schema_is_read_by_that_of_the_value() {
    let id = r#"{"type":"bytes","name":"org.apache.kafka.connect.data.Decimal","parameters":{"scale":"2"},"field":"id"}"#;
    let schema =
        format!(r#"{{"type":"struct","fields":[{{"type":"struct","field":"before","fields":[{id}]}}]}}"#);
    let event = format!(r#"{{"schema":{schema},"payload":{{"op":"d","before":null}}}}"#);
    assert_eq!(
        outcome("id decimal key", DEBEZIUM, Some(r#"{"id":"AeI6"}"#), Some(&event)),
        "Delete@100 id=1234.50"
    );
    assert_eq!(
        outcome("id text key", DEBEZIUM, Some(r#"{"id":"AeI6"}"#), Some(&event)),
        r#"Delete@100 id="1234.50""#
    );
}

#[test]
fn an_update_deletes_the_rows_that_only_its_before_gives() {
    let update = |rest: &str, before: &str, after: &str| {
        let event = format!(r#"{{"op":"u","before":{before},"after":{after}}}"#);
        outcome(BY_CITY, &format!("{DEBEZIUM}\n{rest}"), Some(r#"{"id":1}"#), Some(&event))
    };
    let rome = r#"{"id":1,"city":"Rome"}"#;
    let written = r#"Insert@100 city="Rome" id=1"#;
    let moved = format!(r#"{written}; Delete@100 city="Oslo" id=1"#);
    assert_eq!(update("", r#"{"id":1,"city":"Oslo"}"#, rome), moved);
    assert_eq!(update("fields = 'value.after'", r#"{"city":"Oslo"}"#, rome), moved);
    for before in [rome, "null", r#"{"id":1}"#, r#"{"id":1,"city":null}"#, r#"{"id":1,"city":""}"#] {
        assert_eq!(update("", before, rome), written, "{before}");
    }
    let each = "each = 'value.cities'\ncolumns = { city = 'item' }";
    assert_eq!(update(each, r#"{"id":1,"cities":["Oslo","Rome"]}"#, r#"{"id":1,"cities":["Rome"]}"#), moved);
}

#[test]
fn an_update_deletes_no_row_that_it_leaves_alone_or_writes_by_another_route() {
    let update = |rest: &str, before: &str, after: &str| {
        let event = format!(r#"{{"op":"u","before":{{"id":1,{before}}},"after":{{"id":1,{after}}}}}"#);
        outcome(BY_CITY, &format!("{DEBEZIUM}\n{rest}"), Some(r#"{"id":1}"#), Some(&event))
    };
    let each = "each = 'value.cities'\ncolumns = { city = 'item' }";
    for after in [r#""n":1"#, r#""cities":["__debezium_unavailable_value"]"#] {
        assert_eq!(update(each, r#""cities":["Oslo"]"#, after), "", "{after}");
    }
    assert_eq!(update("old_rows = 'keep'", r#""city":"a""#, r#""city":"b""#), r#"Insert@100 city="b" id=1"#);
    let both = format!(
        "columns.city = 'value.from'\n[[route]]\ntopic = 't'\ntable = 't'\n{DEBEZIUM}\ncolumns.city = 'value.to'"
    );
    assert_eq!(
        update(&both, r#""from":"a","to":"b""#, r#""from":"b","to":"c""#),
        r#"Insert@100 city="b" id=1; Delete@100 city="a" id=1; Insert@100 city="c" id=1"#
    );
}

#[test]
fn a_delete_never_takes_the_records_key_for_another_column() {
    let delete = |rest: &str, key: &str, before: &str| {
        outcome(
            "id text key",
            &format!("{DEBEZIUM}\n{rest}"),
            Some(key),
            Some(&format!(r#"{{"op":"d","before":{before}}}"#)),
        )
    };
    let by_item = "each = 'value.l'\nfields = ['item', 'value']";
    assert_eq!(delete(by_item, r#"{"id":1}"#, r#"{"id":1,"l":[{"id":7}]}"#), r#"Delete@100 id="7""#);
    assert_eq!(
        delete("fields = 'value.doc'", r#"{"id":1}"#, r#"{"id":1,"doc":{"id":7}}"#),
        r#"Delete@100 id="7""#
    );
    assert!(delete("columns.id = 'value.email'", "7", r#"{"id":7,"email":null}"#).starts_with("missing_key"));
    assert!(delete("", "Struct{id=a}", "null").starts_with("missing_key"));
}

#[test]
fn a_source_may_step_into_the_value_of_a_cell() {
    let event = r#"{"op":"u","source":{"connector":"scylla"},"after":{"id":1,"a":{"value":2},"b":{"value":3},"c":null}}"#;
    let columns = "columns = { a = 'value.a.value', b = 'value.after.b.value', c = 'value.c.value' }";
    let found =
        outcome("id int key, a int, b int, c int", &format!("{DEBEZIUM}\n{columns}"), None, Some(event));
    assert_eq!(found, "Insert@100 id=1 a=2 b=3");
}

#[test]
fn a_field_that_an_update_removed_from_a_document_is_cleared() {
    let update = |rest: &str| {
        let event = format!(r#"{{"op":"u","source":{{"connector":"mongodb"}},{rest}}}"#);
        outcome("id int key, a int, b int", DEBEZIUM, Some(r#"{"id":"1"}"#), Some(&event))
    };
    assert_eq!(
        update(r#""after":"{\"_id\":1,\"a\":2}","updateDescription":null"#),
        "Insert@100 id=1 a=2 b=null"
    );
    assert_eq!(
        update(r#""after":null,"updateDescription":{"updatedFields":"{\"a\":2}"}"#),
        "Insert@100 id=1 a=2"
    );
    assert_eq!(
        update(r#""after":null,"updateDescription":{"removedFields":["b"]}"#),
        "Insert@100 id=1 b=null"
    );
    let nested = update(r#""after":null,"updateDescription":{"updatedFields":"{\"a.x\":2}"}"#);
    assert!(nested.contains("capture.mode=change_streams_update_full"), "{nested}");
}

#[test]
fn scyllas_insert_of_a_key_alone_clears_nothing() {
    let change = |op: &str, after: &str| {
        let event = format!(r#"{{"op":"{op}","source":{{"connector":"scylla"}},"after":{after}}}"#);
        outcome("id int key, a decimal, b int", DEBEZIUM, None, Some(&event))
    };
    assert_eq!(change("c", r#"{"id":1,"a":null,"b":null}"#), "Insert@100 id=1");
    assert_eq!(change("c", r#"{"id":1,"a":{"value":null},"b":null}"#), "Insert@100 id=1 a=null");
    assert_eq!(change("c", r#"{"id":1,"a":"1234","b":null}"#), "Insert@100 id=1 a=1234 b=null");
    assert_eq!(change("u", r#"{"id":1,"a":null,"b":null}"#), "Insert@100 id=1 a=null b=null");
}
